"""A family's law of greatest likelihood, for claims that may be truncated and capped."""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import number
from .._base.quiet import warn_caller
from .._base.types import Array
from .._plots.fits import draw_quantiles
from ._composed import Empirical
from ._density import invert
from ._estimated import Estimated, capped, checked_sample, counted
from ._families import FitFamily, within
from ._law import Law
from ._likelihood import Posterior, curvature, grouped, polished, searched, summed
from ._phases import Phases
from ._scipy.family import quietly
from ._tails import TailClass

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How far coordinates go: a shape from 1e-6 to 1e6, and a scale from 1e-26 to 1e26 typical claims.
_SHAPE_REACH, _SCALE_REACH = 14.0, 60.0
_LEAST_LOG_SHARE = -200.0  # of the losses above the truncation. Their own tail then has 220 decades before underflow.
_VAGUE = 30.0  # a standard error of a coordinate at which the likelihood is flat for all purposes
_SHAPE_STARTS, _SCALE_STARTS = (-2.0, -0.7, 0.0, 1.5), (-4.0, -2.0, -1.0, 0.0, 1.0, 3.0)
_RANKS_SHOWN = 200  # from each end, and as many between. More cannot be told apart.


class _Likelihood:
    """The log-likelihood for each claim, as a function of the shapes' coordinates and of log(scale/unit)."""

    def __init__(self, sample: Empirical, family: FitFamily, truncation: float, limit: float) -> None:
        values, counts = counted(sample)
        is_capped = capped(values, limit)
        self.family, self.truncation, self.limit, self.ranges = family, truncation, limit, family.ranges()
        self.claims, self.at_limit = float(counts.sum()), float(counts[is_capped].sum())
        self.whole = values[~is_capped], counts[~is_capped]
        # A Pareto law's likelihood rises with its minimum, up to the first amount that could have been seen.
        self.size = len(self.ranges) + (not family.scale_is_minimum)
        self.free = self.size + (family.scale_is_minimum and not truncation)
        self._check(values[0])
        self.groups = grouped(*self.whole)
        typical = math.exp(np.log(values) @ counts / self.claims)
        self.unit = (truncation or float(values[0])) if family.scale_is_minimum else typical
        self.reach = np.array([_SHAPE_REACH] * len(self.ranges) + [_SCALE_REACH])[: self.size]

    def _check(self, least: float) -> None:
        if least < self.truncation:
            raise ValueError(
                f"the amount {least:.12g} is below the truncation {self.truncation:.12g}, where no claim can have "
                "been seen; lower the truncation, or leave such amounts out"
            )
        if least == 0:
            raise ValueError("the sample has amounts of 0, which no family gives; leave them out, and lower claim_rate")
        if (usable := np.count_nonzero(self.whole[0] > self.truncation)) < self.free:
            raise ValueError(
                f"too few different amounts lie between the truncation and the limit: {usable}, "
                f"where a fit of {self.family.name} needs {self.free}"
            )

    def values(self, points: Array) -> list[Array]:
        """Return a column for each shape, and one for the scale."""
        shapes = [within(points[:, i, None], *ends) for i, ends in enumerate(self.ranges)]
        return [*shapes, self.unit * np.exp(points[:, len(shapes) :].sum(axis=1, keepdims=True))]

    def __call__(self, points: Array, *, exactly: bool = False) -> Array:
        amounts, counts = self.whole if exactly else self.groups

        def log_densities(batch: Array) -> Array:
            *shapes, scale = self.values(batch)
            return self.family.log_pdf(amounts / scale, shapes) - np.log(scale / self.unit)

        with quietly():
            is_allowed = (np.abs(points) - self.reach).max(axis=1) <= 0
            points = np.where(is_allowed[:, None], points, 0.0)
            total = summed(log_densities, points, counts)
            *shapes, scale = self.values(points)
            if self.at_limit:
                total += self.at_limit * self.family.dist.logsf(self.limit / scale, *shapes)[:, 0]
            if self.truncation:
                seen = self.family.dist.logsf(self.truncation / scale, *shapes)[:, 0]
                total, is_allowed = total - self.claims * seen, is_allowed & (seen > _LEAST_LOG_SHARE)
        return np.where(is_allowed & np.isfinite(total), total / self.claims, -np.inf)

    def in_money(self, point: Array) -> float:
        """Return the whole sample's log-likelihood, with densities in the unit of the amounts."""
        return float(self.claims * self(point[None], exactly=True)[0] - self.whole[1].sum() * math.log(self.unit))

    def maximum(self) -> tuple[Array, bool]:
        """Return the best point, and whether it is a maximum inside the family."""
        above_all = math.log(2 * (self.limit if self.at_limit else self.whole[0][-1]) / self.unit)
        choices = [*[_SHAPE_STARTS] * len(self.ranges), (*_SCALE_STARTS, above_all)][: self.size]
        with quietly():
            found = searched(self, np.array(list(itertools.product(*choices))))
            if found is None:
                raise ValueError(
                    f"the fit of {self.family.name} failed: no law of it that was tried can give these amounts; "
                    "try another family"
                )
            point, is_settled = found
            shape = curvature(self, point)
            if shape is None or not is_settled or (np.abs(point) > self.reach - 1).any():
                return point, False
            if self.claims * shape[0].min() < _VAGUE**-2:
                return point, False
            return polished(lambda points: self(points, exactly=True), point, *shape), True

    def parameters(self, point: Array) -> dict[str, float]:
        return self.family.parameters([value.item() for value in self.values(point[None])])


class Truncated(Law):
    """A continuous law, given that the claim exceeds `truncation`."""

    def __init__(self, law: Law, truncation: float) -> None:
        self._law, self._truncation = law, truncation
        self._share = float(law.sf(truncation)) if truncation else 1.0
        if not self._share > 0:
            raise ValueError(f"{law!r} has no claims above {truncation:g}")
        knots = np.union1d(law._knots, truncation)
        self._knots = knots[(knots >= truncation) & (knots > 0)]
        self._accuracy = law._accuracy + law._rounding / self._share
        self._rounding, self._rounded_below = law._rounding / self._share, law._rounded_below

    def _continuous_sf(self, x: Array) -> Array:
        if self._share == 1:
            return self._law._continuous_sf(x)
        return self._law._continuous_sf(np.maximum(x, self._truncation)) / self._share

    def _continuous_cdf(self, x: Array) -> Array:
        return super()._continuous_cdf(x) if self._truncation else self._law._continuous_cdf(x)

    def _find_mean(self) -> float:
        return self._law.mean() if self._share == 1 or self._law.mean() == math.inf else super()._find_mean()

    def _find_variance(self) -> float:
        return self._law.std() ** 2 if self._share == 1 or self._law.std() == math.inf else super()._find_variance()

    def _phases(self) -> Phases | None:
        return None if self._truncation else self._law._phases()

    def _lower_end(self) -> float:
        return max(self._truncation, self._law._lower_end())

    def _tail_class(self) -> TailClass:
        return self._law._tail_class()

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        if self._share == 1:
            return self._law._draw(size, generator)
        return np.maximum(invert(self._table.survival().panels, 1 - generator.random(size)), self._truncation)

    def __repr__(self) -> str:
        return f"{self._law!r} above {self._truncation:.12g}" if self._truncation else repr(self._law)


class Fit(Truncated, Estimated):
    """The law that `fit` returns."""

    def __init__(self, sample: Any, family: Any, truncation: float, limit: float) -> None:
        self._family, self._sample = FitFamily.of(family), checked_sample(sample)
        self._truncation = number("truncation", truncation, at_least=0)
        self._limit = number("limit", limit, above=self._truncation, infinite=True)
        likelihood = self._likelihood()
        self._point, is_inside = likelihood.maximum()
        self.family, self.parameters = self._family.name, likelihood.parameters(self._point)
        try:
            super().__init__(self._family.law(self.parameters), self._truncation)
        except ValueError as fault:
            raise ValueError(f"the fit of {self.family} failed: {fault}") from fault
        self.log_likelihood = likelihood.in_money(self._point)
        self.aic = 2 * likelihood.free - 2 * self.log_likelihood
        self.note = "" if is_inside else "runs to an edge of the family"

    def _likelihood(self) -> _Likelihood:
        return _Likelihood(self._sample, self._family, self._truncation, self._limit)

    @cached_property
    def _rough_likelihood(self) -> _Likelihood:
        """Without the single amounts, so that it is small to send to a worker."""
        likelihood = self._likelihood()
        likelihood.whole = likelihood.groups
        return likelihood

    @cached_property
    def _posterior(self) -> Posterior:
        likelihood = self._rough_likelihood

        def density(points: Array) -> Array:
            return likelihood.claims * likelihood(points) + self._family.log_prior(points[:, : len(likelihood.ranges)])

        # From an edge, the prior draws the mode back inside.
        found = searched(lambda at: density(at) / likelihood.claims, self._point[None]) if self.note else None
        return Posterior.of(density, found[0] if found else self._point, likelihood.claims)

    def _settings(self) -> tuple[Any, ...]:
        return self._family, self._truncation, self._limit

    def _at(self, point: Array, change: Callable[[Law], Law]) -> Law:
        return Truncated(self._family.law(self._rough_likelihood.parameters(point)), self._truncation)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the amounts against the law's quantiles. Those of a good fit follow the diagonal, within its band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from ruinfd import claims
        >>> claims.fit([1, 2, 6], claims.Exponential).plot(Figure().subplots()).get_ylabel()
        'amount in the sample'
        """
        values, counts = counted(self._sample)
        total, whole = int(counts.sum()), int(counts[~capped(values, self._limit)].sum())
        ends = np.geomspace(1, whole, _RANKS_SHOWN)
        ranks = np.unique(np.rint([ends, whole + 1 - ends, np.linspace(1, whole, _RANKS_SHOWN)]))
        amounts = values[np.cumsum(counts).searchsorted(ranks)]
        return draw_quantiles(ax, self.quantile, ranks, amounts, total, family=self.family, capped=total - whole)

    def __repr__(self) -> str:
        terms = [self.family, *(f"{key}={value:.6g}" for key, value in self.parameters.items())]
        terms += [f"truncation={self._truncation:.12g}"] if self._truncation else []
        terms += [f"limit={self._limit:.12g}"] if self._limit < math.inf else []
        return f"fit({', '.join(terms)}: from {self._sample._count} claims{self.note and ', '}{self.note})"


def fit(sample: Any, family: Any, truncation: float = 0.0, limit: float = math.inf) -> Fit:
    """The law of a family under which a sample is most likely.

    Parameters
    ----------
    sample : array_like or Empirical
        The amounts, or a law from `read`. Amounts with weights or rates are refused.
    family : class, SciPy family or str
        `Exponential`, `Gamma`, `Lognormal`, `Weibull`, `Lomax`, `Pareto` or `Burr`; a continuous SciPy family such as
        `stats.fisk`, whose location stays 0; or a name, such as "Lomax" or "scipy.fisk".
    truncation : float
        Only claims above it were seen, and the law is that of such a claim. It is a `Pareto` law's minimum.
    limit : float
        An amount at the limit was capped there. The law is that of the whole loss; `Layer` caps it again.

    Returns
    -------
    Law
        It also has `parameters`, a dict of the family's arguments, and `family`, `log_likelihood`, `aic`, `note` and
        `plot()`. If the sample was read with dates, it has its `claim_rate` and `counts`.

    Raises
    ------
    ValueError
        If an amount is 0, below the truncation or above the limit, or if the fit fails.

    Warns
    -----
    UserWarning
        If the likelihood has no maximum inside the family. The law is then the best that was found.

    Examples
    --------
    >>> from ruinfd import claims
    >>> law = claims.fit([11, 12, 15, 20], claims.Exponential, truncation=10, limit=20)
    >>> print(f"{law.parameters['mean']:.4f} {law.mean():.4f} {law.aic:.2f}")
    6.0000 16.0000 18.75
    """
    law = Fit(sample, family, truncation, limit)
    if law.note:
        found = ", ".join(f"{key} {value:.4g}" for key, value in law.parameters.items())
        warn_caller(
            f"the fit of {law.family} {law.note}, and stopped at {found}: the likelihood has no clear maximum, so "
            "the parameters say little; try another family"
        )
    return law
