"""Families of laws, by their names in a case file or after --fit."""

from typing import Any

from .. import claims
from .._base.errors import suggestion

_OURS = ("Burr", "Exponential", "Gamma", "Lognormal", "Lomax", "Pareto", "Weibull")


def scipy_families() -> dict[str, Any]:
    from scipy import stats

    return {
        name: each for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous | stats.rv_discrete)
    }


def family_of(where: str, name: Any) -> Any:
    """Return one of our classes, or for a name such as scipy.invgauss that family."""
    wanted, families = str(name).casefold(), {each: getattr(claims, each) for each in _OURS}
    if wanted.startswith("scipy."):
        wanted, families = wanted.rsplit(".", 1)[-1], scipy_families()
    for known, family in families.items():
        if known.casefold() == wanted:
            return family
    raise ValueError(f"unknown family {name!r:.40} for {where}; {suggestion(wanted, families)}")
