"""Warnings about arguments that are valid, but seldom what was meant."""

import inspect
import operator
import os
import traceback
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .types import PathLike

# From these values on, a share is more likely a percentage without its sign. Textbooks and high layers have loadings
# of up to about 4. No ordinary rate reaches 100% in a unit of time, and no ordinary asset a volatility of 200%.
_PERCENTAGE_FROM = {
    "loading": 5,
    **dict.fromkeys(("interest", "debit_interest", "inflation", "investment.drift"), 1),
    "investment.volatility": 2,
}
_TABLES = "csv tsv txt dat xlsx xlsm xls ods html htm json xml md tex parquet feather"
_PICTURES = "png svg pdf eps jpg jpeg gif tif tiff"
_OTHERS = "pkl pickle npy npz rds rdata toml yaml yml docx zip gz"


def percentage_cautions(model: Any) -> dict[str, str]:
    """A caution for each of the model's shares and rates that looks like a percentage, by the argument's name."""
    found = {}
    for name, least in _PERCENTAGE_FROM.items():
        with suppress(AttributeError):
            given = operator.attrgetter(name)(model) or 0
            if (value := getattr(given, "typical", given)) >= least:
                found[name] = f"{name} is {value:g}, which means {100 * value:g}%; for {value:g}% give {value / 100:g}"
    return found


def level_cautions(p: ArrayLike, name: str = "p") -> list[str]:
    """A caution if a probability of ruin looks like a level of safety, such as 0.995."""
    level = float(np.max(np.asarray(p, dtype=float), initial=0.0))
    remedy = "for 1% give 0.01" if level == 1 else f"for {100 * level:g}% safety give {1 - level:g}"
    return [f"{name} is the probability of ruin; {remedy}"] if 0.5 < level <= 1 else []


def name_cautions(path: PathLike, table: str, picture: str) -> list[str]:
    """A caution if an HDF5 file is named as another format, with the given way to get a `table` or a `picture`."""
    name = os.fsdecode(path)
    ending = os.path.splitext(name)[1][1:].lower()
    for endings, way in (
        (_TABLES, f". For a table use {table}"),
        (_PICTURES, f". For a picture use {picture}"),
        (_OTHERS, ""),
    ):
        if ending in endings.split():
            return [f"{name} is written as HDF5, whatever its name says; end the name in .h5{way}"]
    return []


def caution(texts: Iterable[str], *, direct: int = 0) -> None:
    """Warn of each text, at the user's line.

    With `direct`, only if no more than so many of the package's frames lead here, as when the user made the call.
    So a sweep or a search can try any value, even through a function of the user's.
    """
    for text in texts:
        frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
        are_ours = [str(frame.f_globals.get("__name__")).partition(".")[0] == "ruinfd" for frame in frames]
        if not (direct and any(are_ours[direct + 1 :])):
            warnings.warn(text, stacklevel=[*are_ours, False].index(False) + 1)
