"""A sweep's file: taking up what it holds, and saving to it as the work goes on."""

import dataclasses
import os
import secrets
import time
import warnings
from pathlib import Path

import numpy as np

from ..._base.types import PathLike
from ..._results.base import load
from ..._results.sweep import Sweep
from ..._storage.atomic import check_writable

# Starts every stored fingerprint. Release 1.0 wrote bare digests, by a rule that gave some different laws the same one.
SCHEME = "2:"
_SHARE_OF_TIME = 0.02  # spent on saving
_LONGEST_PAUSE = 10.0  # seconds of work that a kill may lose, however slow the last save was
_PAUSE_AFTER_REFUSAL = 30.0  # seconds; a refused save has already waited for the reader
_ROUNDING = 1e-12  # relative; by this much two runs may differ even where they report no error


def stored_sweep(fresh: Sweep, path: PathLike) -> Sweep | None:
    """What the file holds, if it exists. Raises if that is known to be other work than `fresh`."""
    check_writable(path)
    if not os.path.exists(path) or not os.path.getsize(path):
        return None
    stored = load(path)
    if not isinstance(stored, Sweep) or not _same_axes(stored, fresh):
        raise _another(path)
    if stored._identity.startswith(SCHEME) and stored._identity != fresh._identity:
        raise _another(path)
    return dataclasses.replace(stored, failures={})  # Failed points get another try.


def check_agreement(stored: Sweep, solved: Sweep, index: tuple[int, ...], path: PathLike) -> None:
    """Raise unless a stored point has come out again, within the two errors."""
    if not solved.finished[index]:
        raise _another(path, f" (a stored point now fails: {solved.failures[index]})")
    slack = stored.errors[index] + solved.errors[index]
    if not np.isclose(stored.values[index], solved.values[index], rtol=_ROUNDING, atol=np.nan_to_num(slack)).all():
        raise _another(path, " (a stored point does not come out the same when solved again)")


def _same_axes(stored: Sweep, fresh: Sweep) -> bool:
    """Text labels are left to the other checks: they describe objects, in words that may change."""
    if list(stored.axes) != list(fresh.axes) or stored.values.shape != fresh.values.shape:
        return False
    pairs = zip(stored.axes.values(), fresh.axes.values(), strict=True)
    return all(a.dtype == b.dtype and (a.dtype == object or np.array_equal(a, b, equal_nan=True)) for a, b in pairs)


def _another(path: PathLike, evidence: str = "") -> ValueError:
    return ValueError(
        f"{os.fspath(path)} holds another result, or a sweep with another model, parameters, points or tolerance"
        f"{evidence}; choose another path, or delete that file"
    )


class Checkpoints:
    """Saves a sweep now and then. Windows refuses while the file is being read, which must not end the work."""

    def __init__(self, result: Sweep, path: PathLike) -> None:
        import h5py  # noqa: F401 (or its import would be timed as a part of the first save)

        self.result, self.path = result, path
        self.due, self.is_behind = -np.inf, False

    def note_progress(self) -> None:
        self.is_behind = True
        if (start := time.monotonic()) < self.due:
            return
        try:
            self.result.save(self.path)
        except PermissionError:
            self.due = time.monotonic() + _PAUSE_AFTER_REFUSAL
        else:
            end = time.monotonic()
            self.due, self.is_behind = min(start + (end - start) / _SHARE_OF_TIME, end + _LONGEST_PAUSE), False

    def close(self) -> None:
        if not self.is_behind:
            return
        try:
            self.result.save(self.path)
        except PermissionError as fault:
            path = Path(self.path)
            spare = path.with_stem(f"{path.stem}-{secrets.token_hex(4)}")
            self.result.save(spare)
            warnings.warn(f"{fault}; another program may have it open. The sweep is in {spare} instead", stacklevel=4)
