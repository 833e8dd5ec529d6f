"""Whether the equation at a point of rest differs from its limit from below, so that the point needs a cell."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, joined
from ..claims._table import LawTable
from .penalties import Penalty
from .problem import Problem
from .rests import Rest
from .sources import Payoff, Reward, Ruin, parts_of
from .terms import Jump

_NEAR = 10  # gaps: an amount this close to the point may be meant to equal it
_ALIKE = 1e-9  # relative: a smooth function changes less over such a distance
_DEFICITS = np.geomspace(1e-6, 1e6, 241)  # in typical claims, beside those that atoms leave


def has_tie(problem: Problem, rest: Rest, laws: Sequence[LawTable], scale: float) -> bool:
    """Whether a claim can equal the point's distance from ruin, or the clock, the killing or a source steps there."""
    jumps, margin = [term for term in problem.terms if isinstance(term, Jump)], _NEAR * rest.gap
    atoms = joined([*(law.atoms[0] for law in laws), *(-term.scale.at(rest.u) * term.law.atoms[0] for term in jumps)])
    if (np.abs(np.append(atoms, problem.runs_below) - rest.x) <= margin).any():
        return True
    parts = parts_of(problem.sources)
    rates = [problem.killing.function, *(part.rate for part in parts if isinstance(part, Reward))]
    rates += [part.function for part in parts if isinstance(part, Payoff)]
    rates += [function for term in jumps for function in (term.rate, term.scale)]
    if any(rate and _differ(rate.at(rest.u), rate.at(rest.u - margin)) for rate in rates):
        return True
    claims = np.append(atoms[atoms > rest.x], rest.x + scale * _DEFICITS)
    penalties = [source.penalty for source in parts if isinstance(source, Ruin) and source.penalty]
    return any(_steps(penalty, rest, margin, claims) for penalty in penalties)


def _steps(penalty: Penalty, rest: Rest, margin: float, claims: Array) -> bool:
    """Whether it changes more over the last `margin` below the point than over the one before that."""
    at, below, further = (_at(penalty, rest.u - k * margin, claims) for k in range(3))
    with np.errstate(all="ignore"):
        return bool((np.abs(at - below) > 2 * np.abs(below - further) + _ALIKE * np.abs(at)).any())


def _at(penalty: Penalty, u: float, claims: Array) -> Array:
    with np.errstate(all="ignore"):
        return penalty(np.full(claims.size, u), claims - u)


def _differ(one: Array | float, other: Array | float) -> bool:
    return not np.allclose(one, other, rtol=_ALIKE, atol=0.0, equal_nan=True)
