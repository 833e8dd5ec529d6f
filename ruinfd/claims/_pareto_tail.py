"""A sample whose largest claims are replaced by a fitted generalised Pareto law."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from scipy import special

from .._base.errors import number
from .._base.quiet import warn_caller
from .._base.types import NOTHING, Array
from .._plots.fits import draw_shapes
from ._composed import Empirical, Layer
from ._estimated import Estimated, capped, checked_sample, counted
from ._law import Law
from ._likelihood import Posterior, curvature, grouped, summed
from ._tails import TailClass

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_EXCESSES = 10  # With fewer, the shape's standard error (1 + shape)/√n spans light and heavy tails alike.
_STARTS = 48  # points at which the likelihood is compared, since it may have several maxima
_NEAREST_END = -30.0  # log of the relative gap between the largest excess and a bounded law's end: above rounding
_FAR_MEAN = 0.1  # A mean that differs from the sample's by this share takes up a usual loading.
_THRESHOLDS = 60  # in the plot, evenly spaced in the logarithm of the number of claims above them


def _fit(excesses: Array, weights: Array, at_limit: float = 0.0) -> tuple[float, float]:
    """The shape and scale of greatest likelihood. Below a shape of −1 it has no bound, so that is the least.

    For a given θ = shape/scale the best shape is the mean of log(1 + θ·y), which leaves a search in one variable.
    That is t = log(1 + θ), with the largest excess as the unit. The weights of the whole excesses add up to 1.
    If the largest is capped, its weight comes on top, and is also given as `at_limit`.
    """
    y = excesses / excesses[-1]

    def fitted(t: float) -> tuple[float, float]:
        theta = math.expm1(t)
        shape = float(np.log1p(theta * y) @ weights)
        return (max(shape, -1.0), max(shape, -1.0) / theta) if shape else (0.0, float(y @ weights))

    def loss(t: float) -> float:
        shape, scale = fitted(t)
        return math.log(scale) + shape + 1 - at_limit * t

    starts = np.sinh(np.linspace(math.asinh(_NEAREST_END), math.asinh(5 - math.log(y[0])), _STARTS))
    losses = np.array([math.inf, *map(loss, starts), math.inf])
    dips = np.flatnonzero((losses[1:-1] <= losses[:-2]) & (losses[1:-1] <= losses[2:]))
    brackets = [starts[np.clip([i - 1, i + 1], 0, _STARTS - 1)] for i in dips]
    found = [scipy.optimize.minimize_scalar(loss, bounds=each, options={"xatol": 1e-10}) for each in brackets]
    best = min(found, key=lambda each: each.fun)
    # The uniform law that ends at the largest excess has the loss 0, unless that excess is capped.
    shape, scale = fitted(best.x) if best.fun < 0 or at_limit else (-1.0, 1.0)
    return shape, scale * float(excesses[-1])


def _excesses(sample: Empirical, threshold: float, limit: float) -> tuple[Array, Array, float]:
    """Return the excesses in groups, how many each group holds, and how many claims of the last are capped."""
    values, counts = counted(sample)
    is_capped = capped(values, limit)
    is_whole, at_limit = (values > threshold) & ~is_capped, float(counts[is_capped].sum())
    excesses, counts = grouped(values[is_whole] - threshold, counts[is_whole])
    if at_limit:
        return np.append(excesses, limit - threshold), np.append(counts, at_limit), at_limit
    return excesses, counts, 0.0


def shape_above(sample: Empirical, count: float, limit: float = math.inf) -> tuple[float, float, float] | None:
    """Return the threshold with about `count` whole claims above it, the shape there and its standard error.

    None if too few claims are left above it.
    """
    values, counts = counted(sample)
    beyond = np.cumsum((counts * ~capped(values, limit))[::-1])[::-1]
    first = int(np.count_nonzero(beyond > count))  # of the values above the threshold
    if not 0 < first < np.count_nonzero(beyond) - 1 or beyond[first] < FEWEST_EXCESSES:
        return None
    threshold, whole = float(values[first - 1]), float(beyond[first])
    excesses, counts, at_limit = _excesses(sample, threshold, limit)
    shape, scale = _fit(excesses, counts / whole, at_limit / whole)
    found = curvature(lambda at: _log_likelihood(at, excesses / scale, counts, at_limit) / whole, np.array([shape, 0]))
    # From a shape of −1/2 down the likelihood is not regular, and its curvature tells nothing.
    return (
        threshold,
        shape,
        math.sqrt(found[1][0] ** 2 @ (1 / found[0]) / whole) if found and shape > -0.5 else math.nan,
    )


def _log_likelihood(points: Array, excesses: Array, counts: Array, at_limit: float) -> Array:
    """Return it at each pair of a shape and the logarithm of a scale."""

    def terms(batch: Array) -> Array:
        shape, log_scale = batch[:, :1], batch[:, 1:]
        y = excesses * np.exp(-log_scale)
        logs = np.log1p(shape * y)
        rate = log_scale + logs  # minus the logarithm of the hazard rate, which a capped claim does not have
        rate[:, -1] *= 1 - at_limit / counts[-1]
        return np.asarray(-rate - np.where(shape == 0, y, logs / shape))

    with np.errstate(all="ignore"):
        total = summed(terms, points, counts)
    return np.where((points[:, 0] >= -1) & np.isfinite(total), total, -np.inf)


class ParetoTail(Estimated):
    """The sample up to `threshold`, and above it a generalised Pareto law fitted by maximum likelihood.

    A claim exceeds the threshold as often as in the sample. Its excess Y then has
    P(Y > y) = (1 + shape·y/scale)^(−1/shape).

    Parameters
    ----------
    sample : array_like or Empirical
        The amounts.
    threshold : float
        At least ten amounts must lie above it. `plot_mean_excess` and `plot` help to choose it.
    limit : float
        An amount at the limit was capped there. The law is that of the whole loss; `Layer` caps it again.

    Attributes
    ----------
    shape : float
        At least −1. Below 0 the claims are bounded; from 1 on their mean is infinite.
    scale : float
        In the unit of the amounts.

    Warns
    -----
    UserWarning
        If the mean is more than 10% from the sample's, or if the shape runs to −1.

    Examples
    --------
    >>> import numpy as np
    >>> from ruinfd import claims
    >>> synthetic = np.linspace(0.0005, 0.9995, 1000) ** -0.5
    >>> law = claims.ParetoTail(synthetic, threshold=2)
    >>> print(f"{law.shape:.1f} {law.scale:.1f} {law.sf(2):.2f}")
    0.5 1.0 0.25
    """

    def __init__(self, sample: Any, threshold: float, limit: float = math.inf) -> None:
        self._sample = checked_sample(sample)
        self._threshold = number("threshold", threshold, at_least=0)
        if (limit := number("limit", limit, above=self._threshold, infinite=True)) < math.inf:
            self._limit = limit
        values, shares = self._sample._atoms
        above, is_capped = values > self._threshold, capped(values, limit)
        at_limit = math.fsum(shares[is_capped])
        whole = self._share - at_limit
        if (count := round(whole * self._sample._count)) < FEWEST_EXCESSES:
            raise ValueError(
                f"too few claims lie above the threshold {self._threshold:g}{' and below the limit' * (at_limit > 0)}: "
                f"{count}, where a fit needs {FEWEST_EXCESSES}; lower the threshold"
            )
        if above.sum() == 1:
            raise ValueError(f"all claims above the threshold are {values[-1]:g}, so no tail can be fitted; lower it")
        self.shape, self.scale = _fit(values[above] - self._threshold, shares[above] / whole, at_limit / whole)
        self._warn()

    def _warn(self) -> None:
        if self.shape == -1:
            warn_caller(
                f"the tail above {self._threshold:g} runs to the least shape, −1, which is the uniform law; "
                "lower the threshold, or give the limit at which claims were capped"
            )
        mean = self.mean() if self._limit == math.inf else Layer(self, limit=self._limit).mean()
        if abs(mean / self._sample.mean() - 1) > _FAR_MEAN:
            warn_caller(
                f"with the tail above {self._threshold:g}, of shape {self.shape:.3g}, the mean claim is {mean:.6g}, "
                f"but the sample's is {self._sample.mean():.6g}; a loading is on the former. See how the shape "
                "depends on the threshold, with .plot()"
            )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the fitted shape against the threshold. It is level, within its band, where the tail's law holds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> from ruinfd import claims
        >>> synthetic = np.linspace(0.005, 0.995, 100) ** -0.5
        >>> claims.ParetoTail(synthetic, threshold=2).plot(Figure().subplots()).get_xlabel()
        'threshold'
        """
        most = max(self._share, 0.5) * self._sample._count
        counts = np.unique(np.rint(np.geomspace(min(2 * FEWEST_EXCESSES, most / 2), most, _THRESHOLDS)))
        found = {row[0]: row for count in counts[::-1] if (row := shape_above(self._sample, count, self._limit))}
        thresholds, shapes, errors = np.transpose([*found.values()] or [(self._threshold, self.shape, math.nan)])
        return draw_shapes(ax, thresholds, shapes, errors, (self._threshold, self.shape))

    @cached_property
    def _share(self) -> float:
        values, shares = self._sample._atoms
        return min(math.fsum(shares[values > self._threshold]), 1.0)

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:  # type: ignore[override]
        values, shares = self._sample._atoms
        return values[values <= self._threshold], shares[values <= self._threshold]

    @cached_property
    def _knots(self) -> Array:  # type: ignore[override]
        knots = np.append(self._threshold, self._threshold - self.scale / self.shape if self.shape < 0 else NOTHING)
        return knots[knots > 0]

    def _continuous_sf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            y = np.maximum(x - self._threshold, 0.0) / self.scale
            hazard = np.log1p(np.maximum(self.shape * y, -1.0)) / self.shape if self.shape else y
        return self._share * np.exp(-hazard)

    def _find_mean(self) -> float:
        excess = self.scale / (1 - self.shape) if self.shape < 1 else math.inf
        return float(self._atoms[0] @ self._atoms[1]) + self._share * (self._threshold + excess)

    def _tail_class(self) -> TailClass:
        if self.shape > 0:
            return TailClass("subexponential", 1 / self.shape)
        return TailClass("bounded" if self.shape else "exponential")

    def _draw(self, size: int, generator: np.random.Generator) -> Array:
        draws = self._sample._draw(size, generator)
        above = draws > self._threshold
        hazard = generator.exponential(size=int(above.sum()))
        draws[above] = self._threshold + self.scale * hazard * special.exprel(self.shape * hazard)
        return draws

    def _find_variance(self) -> float:
        if self.shape >= 0.5:
            return math.inf
        excess, (values, shares) = self.scale / (1 - self.shape), self._atoms
        in_tail = excess**2 / (1 - 2 * self.shape) + (self._threshold + excess - self.mean()) ** 2
        return float((values - self.mean()) ** 2 @ shares) + self._share * in_tail

    @cached_property
    def _posterior(self) -> Posterior:
        """With a flat prior on the shape, and on the logarithm of the scale over its estimate."""
        excesses, counts, at_limit = _excesses(self._sample, self._threshold, self._limit)
        density = partial(_log_likelihood, excesses=excesses / self.scale, counts=counts, at_limit=at_limit)
        return Posterior.of(density, np.array([self.shape, 0.0]), float(counts.sum()) - at_limit)

    def _settings(self) -> tuple[Any, ...]:
        return self._threshold, self._limit

    def _at(self, point: Array, change: Callable[[Law], Law]) -> Law:
        sample, law = change(self._sample), ParetoTail.__new__(ParetoTail)
        assert isinstance(sample, Empirical)
        law._sample, law._threshold, law._limit = sample, self._threshold, self._limit
        law.shape, law.scale = float(point[0]), self.scale * math.exp(point[1])
        return law if law._share else sample

    def __repr__(self) -> str:
        fit = f"shape {self.shape:.4g}, scale {self.scale:.4g}, from {self._share * self._sample._count:.0f} claims"
        limit = f", limit={self._limit:.12g}" if self._limit < math.inf else ""
        return f"ParetoTail({self._sample!r}, threshold={self._threshold:.12g}{limit}: {fit})"
