"""A model as a function of one of its numbers, which has a name such as "interest" or "claims.mean"."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from .._base.errors import suggestion
from ..claims import Law
from ..claims._arguments import arguments_of

_USE_A_FUNCTION = "give a function from the number to the model, and the number"


def _arguments(part: Any) -> dict[str, Any]:
    """Those from which `part` can be made again."""
    if isinstance(part, Mapping):
        return dict(part)
    if isinstance(part, tuple) and all(map(dataclasses.is_dataclass, part)):  # as in "jumps.0.rate"
        return {str(place): each for place, each in enumerate(part)}
    if isinstance(part, Law):
        return arguments_of(part)
    if dataclasses.is_dataclass(part):
        return {field.name: getattr(part, field.name) for field in dataclasses.fields(part) if field.init}
    return {}


def varied(part: Any, name: str) -> tuple[Callable[[float], Any], float]:
    """The function that gives `part` with another number under that name, and the number that is there now."""
    (first, _, rest), arguments = name.partition("."), _arguments(part)
    if not arguments:
        raise ValueError(f"{first!r} cannot be varied by name in {part!r:.60}; {_USE_A_FUNCTION}")
    if first not in arguments:
        raise ValueError(f"unknown parameter {first!r}; {suggestion(first, list(map(str, arguments)))}")
    given = arguments[first]
    if not rest and (not isinstance(given, float) or abs(given) == float("inf")):
        raise ValueError(f"{first} is {given!r:.60}, not a finite number; name one, or {_USE_A_FUNCTION}")
    inner, value = varied(given, rest) if rest else (float, float(given))
    make: Any = dict if isinstance(part, Mapping) else type(part)
    if isinstance(part, tuple):
        return lambda x: tuple({**arguments, first: inner(x)}.values()), value
    return lambda x: make(**{**arguments, first: inner(x)}), value
