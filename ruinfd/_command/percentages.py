"""Shares written as percentages, in options and in case files."""

import argparse
import re
from decimal import Decimal
from typing import Any

_PERCENTAGE = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))\s*%\s*")
# Only where a share is meant: a premium of "110%" is not the amount 1.1.
_SHARES = (
    *("loading", "interest", "debit_interest", "inflation", "discount", "share"),
    *("p", "confidence", "weights", "probabilities", "rtol", "atol"),
)


class Percentage(float):
    """A share that was written with its sign, and so needs no caution."""


def _percentage(text: str) -> Percentage | None:
    """The float that the same share gives in decimals, to the last bit."""
    found = _PERCENTAGE.fullmatch(text)
    return Percentage(Decimal(found[1]).scaleb(-2)) if found else None


def share(text: str) -> float:
    """The value of an option such as 0.1 or 10%."""
    try:
        return float(text) if (value := _percentage(text)) is None else value
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number such as 0.025 or 2.5%, not {text!r:.40}") from None


def with_shares(value: Any, key: str = "", table: str = "") -> Any:
    """A case file's contents, with a number for each percentage that stands for a share."""
    if isinstance(value, dict):
        return {name: with_shares(each, name, key) for name, each in value.items()}
    if isinstance(value, list):
        return [with_shares(each, key, table) for each in value]
    is_share = isinstance(value, str) and (key in _SHARES or table in ("investment", "factor"))
    return found if is_share and (found := _percentage(value)) is not None else value
