"""What all models share: how they store their checked arguments, and how they describe themselves."""

from dataclasses import fields
from functools import cache
from typing import Any

from ..claims._density import function_name


def store(model: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(model, name, value)


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return function_name(value) if callable(value) else repr(value)


@cache
def _defaults(kind: Any) -> list[tuple[str, Any]]:
    return [(field.name, field.default) for field in fields(kind)]


def describe(model: Any, mean_claim: float | None, loading: float | None) -> str:
    """The arguments that differ from their defaults, then the figures that betray a wrong parametrisation."""
    given = ((name, getattr(model, name), default) for name, default in _defaults(model.__class__))
    arguments = ", ".join(f"{name}={shown(value)}" for name, value, default in given if value != default)
    is_dated = bool(getattr(model, "inflation", 0) or (hasattr(model, "_varying") and model._varying()))
    facts = {"mean claim": mean_claim, "loading" + " at t = 0" * is_dated: loading, "ruin level": model.ruin_level}
    summary = ", ".join(f"{name} {value:.6g}" for name, value in facts.items() if value is not None)
    return f"{type(model).__name__}({arguments}) [{summary}]"


def loading_of(premium: float, expected_claims: float) -> float | None:
    return round(premium / expected_claims - 1, 14) if expected_claims > 0 else None


def debt_level(amount: float) -> float:
    """To the digits that a user would type, so that u = −12 is the level −1.2/0.1 and not just below it."""
    return 0.0 - float(f"{amount:.15g}")
