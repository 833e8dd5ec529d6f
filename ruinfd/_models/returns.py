"""From what a user gives as a period's random return to its table."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._base.errors import number_list
from .._base.types import NOTHING, Array
from .._numerics.polynomials.panels import NO_PANELS, Panels, subdivide
from .._problem.returns import Returns
from ..claims import Law
from ..claims._composed import merged_atoms
from ..claims._law import table_of
from ..claims._scipy import checked_family
from ..claims._scipy.family import quietly
from .parameter_law import ParameterLaw, listed_atoms, name_of_law

_NEGLIGIBLE = 1e-11  # A total loss this unlikely, as in a normal law's tail, only counts as error.
_SCORES = np.linspace(-10.5, 10.5, 15)  # The first panels end at these normal scores, which leave out 4e-26.
_FARTHEST = 2.0**40  # G is followed from its inverse up to this.
_WIDEST = math.log(2) / 2  # of a panel, in log G: powers of G are then polynomials to rounding
_RTOL = 1e-13  # of the table of each tail
_ROUNDING = 4e-16  # of a tail that is found as 1 less the other

_OUTSIDE = 9e-16  # The table ends so far outside a support, since a pole there has mass within rounding of it.
_SLIVER = 1e-12  # of G: a narrower panel has a mass, but no shape

_Tail = Callable[[Array], Array]


def returns_of(law: Any) -> Returns:
    """Return the table of a law, or of a sample, that came in the argument `interest`."""
    if isinstance(law, Returns):
        return law
    if isinstance(law, Law):
        table = table_of(law)
        tails = partial(_up_to, law), table.continuous_sf
        return _tabulated(ParameterLaw.of("interest", law), tails, table.knots, table.draw, repr(law))
    if not hasattr(law, "cdf"):
        sample = number_list("interest", law)
        name = f"<{sample.size:,} returns with mean {sample.mean():.6g}>" if sample.size > 1 else f"{sample[0]:.12g}"
        return _of_atoms(sample, np.full(sample.size, 1 / sample.size), partial(_resampled, sample), name)
    checked_family("interest", law)
    draw = partial(_drawn, law)
    if listed := listed_atoms(law):
        rates, probabilities = listed
        return _of_atoms(rates, probabilities, draw, f"<{rates.size:,} returns with mean {rates @ probabilities:.6g}>")
    tails = law.cdf, law.sf if hasattr(law, "sf") else law.ccdf
    with quietly():
        return _tabulated(ParameterLaw.of("interest", law), tails, np.array(law.support()), draw, name_of_law(law))


def _up_to(law: Law, rate: Array) -> Array:
    return table_of(law).continuous_mass - table_of(law).continuous_sf(np.maximum(rate, 0.0))


def _resampled(sample: Array, size: int, generator: np.random.Generator) -> Array:
    return generator.choice(sample, size)


def _drawn(law: Any, size: int, generator: np.random.Generator) -> Array:
    if listed := listed_atoms(law):  # Its own sampler may round to whole numbers.
        return np.asarray(generator.choice(listed[0], size, p=listed[1]))
    return np.asarray(law.rvs(size, random_state=generator) if hasattr(law, "rvs") else law.sample(size, rng=generator))


def _checked_atoms(rates: Array, probabilities: Array) -> tuple[Array, Array]:
    rates, probabilities = np.asarray(rates, float)[probabilities > 0], probabilities[probabilities > 0]
    if rates.size and rates.min() <= -1:
        raise ValueError(
            f"interest must be above −1, a loss of 100%, but it can be {rates.min():g}; "
            "give returns as shares, such as -0.2 for a loss of 20%"
        )
    return merged_atoms(1 + rates, probabilities) if rates.size else (NOTHING, NOTHING)


def _of_atoms(rates: Array, probabilities: Array, draw: Any, name: str) -> Returns:
    factors, probabilities = _checked_atoms(rates, np.asarray(probabilities, float))
    return Returns(factors, probabilities / probabilities.sum(), NO_PANELS, 0.0, 0.0, factors[0], NOTHING, draw, name)


def _tabulated(law: ParameterLaw, tails: tuple[_Tail, _Tail], knots: Array, draw: Any, name: str) -> Returns:
    if law.mass <= 0:
        return _of_atoms(law.values, law.probabilities, draw, name)
    factors, probabilities = _checked_atoms(law.values, law.probabilities)
    if (lost := float(tails[0](np.array([-1.0]))[0])) > _NEGLIGIBLE:
        raise ValueError(
            f"interest must be above −1, a loss of 100%, but {name} is −1 or less with probability {lost:.3g}, such as "
            f"{_below_total_loss(law):.3g}; truncate it, or use a law such as stats.lognorm(0.2, loc=-1, scale=1.05)"
        )
    quantiles, knots = law.at_score(_SCORES), knots[np.isfinite(knots) & (knots > -1)]
    edges = np.unique(np.clip(np.append(quantiles[~np.isnan(quantiles)], knots), 1 / _FARTHEST - 1, _FARTHEST))
    if edges.size < 2:
        raise ValueError(f"interest: {name} has no spread that a float can hold; give its value as a number")
    logs = np.log1p(edges)
    parts = [np.linspace(a, b, 2 + int((b - a) / _WIDEST))[1:-1] for a, b in pairwise(logs)]
    edges = np.unique(1 + np.append(edges, np.expm1(np.concatenate(parts))))
    edges[[0, -1]] += _OUTSIDE * np.maximum(edges[[0, -1]], 1.0) * np.array([-1, 1])
    below, above = (max(float(tail(end - 1)[0]), 0.0) for tail, end in zip(tails, (edges[:1], edges[-1:]), strict=True))
    if not above < _NEGLIGIBLE:
        raise ValueError(f"interest: {name} exceeds {edges[-1] - 1:.3g} with probability {above:.3g}; truncate it")
    least = min(np.inf, max(1 + float(np.nan_to_num(law.at_score(np.array([-np.inf]))[0], nan=-1)), 0.0), *factors[:1])
    density = _density(tails, edges, 1 + law.typical, law.mass)
    if not above and law.at_score(np.array([np.inf]))[0] == np.inf:  # The tail has sunk into rounding, but goes on.
        above = min(max(float(density.integrals()[-1]), 1e-300), _ROUNDING)
    return Returns(factors, probabilities, density, below, above, least, 1 + knots, draw, name)


def _below_total_loss(law: ParameterLaw) -> float:
    quantiles = law.at_score(np.linspace(-8, 0, 33))
    return float(quantiles[quantiles <= -1].max(initial=-np.inf) if (quantiles <= -1).any() else -1.0)


def _density(tails: tuple[_Tail, _Tail], edges: Array, median: float, mass: float) -> Panels:
    """The slope of the nearer tail, so that both keep their digits. Each panel has exactly its probability."""
    is_upper = edges[:-1] >= median

    def rising(g: Array, origin: Any) -> Array:
        values, upper = np.empty(g.shape), is_upper[origin]
        values[~upper], values[upper] = tails[0](g[~upper] - 1), -tails[1](g[upper] - 1)
        return values

    def rise(left: Array, right: Array, origin: Any) -> Array:
        return np.diff(rising(np.column_stack((left, right)), origin))[:, 0]

    def noise(left: Array, right: Array, origin: Any) -> Array:
        return _ROUNDING * (is_upper[origin] + np.abs(rise(left, right, origin)) / (right - left))

    panels, _, origin = subdivide(rising, edges[:-1], edges[1:], _RTOL, noise)
    order = np.argsort(panels.left)
    panels, origin = panels.select(order), origin[order]
    left, right, coefficients = panels.slope()
    masses = np.maximum(rise(left, right, origin), 0.0)
    if not abs(masses.sum() - mass) < 1e-9:
        raise ValueError(f"interest: the law's cdf and sf give a total probability of {masses.sum():.12g}; mend them")
    coefficients[right - left < _SLIVER * right] = 0.0
    coefficients[:, 0] = masses * (mass / masses.sum()) / (right - left)
    return Panels(left, right, coefficients).select(masses > 0)
