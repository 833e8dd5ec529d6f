"""The law of a number in a model. Unlike a claim, that may be negative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.types import NOTHING, Array
from ..claims import Law
from ..claims._law import table_of
from ..claims._scipy import checked_family
from ..claims._scipy.family import describe, quietly

FARTHEST_SCORE = 7.5  # A law is followed to these normal scores, beyond which 3e-14 of it lies on each side.
_MOST_VALUES = 5000  # Each takes a solve.
_UNLIKELY = 1e-15  # Values with less probability are left out of a discrete law.


class ParameterLaw(NamedTuple):
    """Some `values` with their `probabilities`, and a continuous part with the rest, which is its `mass`.

    `at_score` gives that part's quantile at Φ(z), for an array of normal scores z.
    """

    values: Array
    probabilities: Array
    mass: float
    at_score: Callable[[Array], Array]

    @classmethod
    def of(cls, name: str, law: Any) -> "ParameterLaw":
        """Return the law that came in the argument `name`."""
        found = _of_ours(law) if isinstance(law, Law) else _of_scipy(name, law)
        is_likely = found.probabilities > _UNLIKELY
        if np.count_nonzero(is_likely) > _MOST_VALUES:
            raise ValueError(
                f"{name} has {np.count_nonzero(is_likely):,} values, each of which takes a solve, and the limit is "
                f"{_MOST_VALUES:,}; round them, or give a continuous law"
            )
        return found._replace(values=found.values[is_likely], probabilities=found.probabilities[is_likely])

    @property
    def typical(self) -> float:
        """The median of the continuous part, or else the likeliest value."""
        return float(self.at_score(np.zeros(1))[0] if self.mass else self.values[self.probabilities.argmax()])


def name_of_law(law: Any) -> str:
    """Return a law of ours or of SciPy's in words."""
    return repr(law) if isinstance(law, Law) else describe(law)


def _of_ours(law: Law) -> ParameterLaw:
    table = table_of(law)
    mass = max(table.continuous_mass, 0.0)
    return ParameterLaw(*table.atoms, mass, lambda z: table.continuous_isf(mass * special.ndtr(-z)))


def listed_atoms(law: Any) -> tuple[Array, Array] | None:
    """Return the values and probabilities of `rv_discrete(values=…)`, with its shift. None for any other law."""
    family = getattr(law, "dist", law)
    if not hasattr(family, "xk"):
        return None
    # `pmf` would give 0 at a value that a shift has rounded.
    return np.asarray(family.xk, float) + (law.support()[0] - family.xk[0]), np.asarray(family.pk, float)


def _of_scipy(name: str, law: Any) -> ParameterLaw:
    is_discrete = checked_family(name, law).is_discrete
    lower, upper = (law.ppf, law.isf) if hasattr(law, "ppf") else (law.icdf, law.iccdf)

    def at_score(z: Array) -> Array:
        with quietly():
            return np.where(z < 0, lower(special.ndtr(np.minimum(z, 0))), upper(special.ndtr(-np.maximum(z, 0))))

    if not is_discrete:
        return ParameterLaw(NOTHING, NOTHING, 1.0, at_score)
    if listed := listed_atoms(law):
        return ParameterLaw(*listed, 0.0, at_score)
    low, high = at_score(np.array([-FARTHEST_SCORE, FARTHEST_SCORE])).tolist()
    if not high - low < 100 * _MOST_VALUES:
        raise ValueError(f"{name} has too many values, each of which takes a solve; give a continuous law")
    values = np.arange(low, high + 1)
    # Between two values the distribution function is level, so rounding cannot lose one.
    below, above = np.diff(law.cdf(np.append(low - 0.5, values + 0.5))), np.asarray(law.pmf(values), float)
    return ParameterLaw(values, np.where(above > 0, above, below), 0.0, at_score)
