"""A table of a case file in which a letter stands for a number."""

import re
from typing import Any

import numpy as np

from .formula import Formula, without_comments

_WORDS = ("type", "law", "path", "file", "column", "sheet", "start", "dates", "rates")  # whose texts are no formulas
_ARGUMENTS = re.compile(r"\b[utxay]\b")  # of the formulas within a model


def mentions(value: Any, letter: str, key: str = "") -> bool:
    """Whether any formula within the value has the letter."""
    if isinstance(value, dict):
        return any(mentions(each, letter, name) for name, each in value.items())
    if isinstance(value, list):
        return any(mentions(each, letter) for each in value)
    return isinstance(value, str) and key not in _WORDS and bool(re.search(rf"\b{letter}\b", without_comments(value)))


def substituted(where: str, value: Any, letter: str, number: float, key: str = "") -> Any:
    """Return the value with the number in place of the letter. A formula of nothing else becomes a number."""
    if not mentions(value, letter, key):
        return value
    if isinstance(value, dict):
        return {name: substituted(f"{where}.{name}", each, letter, number, name) for name, each in value.items()}
    if isinstance(value, list):
        return [substituted(where, each, letter, number) for each in value]
    text = re.sub(rf"\b{letter}\b", f"({float(number)!r})", without_comments(value))
    return text if _ARGUMENTS.search(text) else float(Formula(where, value, letter)(np.float64(number)))
