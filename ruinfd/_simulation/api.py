"""Monte Carlo simulation: a second opinion that shares the model with the solvers, and none of their numerics."""

from __future__ import annotations

import numbers
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base.errors import number, number_array, whole_number
from .._base.types import Array
from .._base.unwatched import warns_of_unwatched
from .._models import FactorModel, Model, checked_model, is_discrete
from .._plots.axes import axes
from .._questions.equation import Given
from .coefficients import DEFAULT_STEPS
from .estimates import Flags, SampleEstimate, binomial_interval, mean, share, widening
from .request import Request
from .sample import Sample, sample_of
from .state import DEBT_TIME, DIVIDENDS, HAS_REACHED, REWARD, VALUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATHS = 20_000_000  # at up to 50 bytes each, and 80 more if anything but ruin is counted
# With fewer, the coarse run is too crude to say how far off the fine one is.
_FEWEST_STEPS = 16


class Simulation:
    """What `simulate` found: the times of ruin, the probability they give, and some paths to look at.

    `probability(t)` is the share of paths ruined by the time t, `interval(t)` its confidence interval, and `plot()`
    draws the sample paths. Only `simulate` makes one.

    `dividends`, `reach_probability`, `expected_reward`, `expected_value`, `time_moment` and `debt_time_distribution`
    estimate what the functions of those names solve with this horizon. Each gives a named tuple (value, low, high).

    Attributes
    ----------
    ruin_times : ndarray
        One for each path; infinite if the path is not ruined by the horizon.
    sample_paths : tuple of (ndarray, ndarray)
        The first ten paths, as pairs (times, surplus).

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> simulation = rf.simulate(model, u=2, horizon=10, paths=20_000)
    >>> simulation.ruin_times.shape, len(simulation.sample_paths)
    ((20000,), 10)
    >>> simulation.probability([1, 5, 10]).round(1)
    array([0.1, 0.3, 0.4])
    """

    def __init__(self, sample: Sample, model: Model, u: float, horizon: float, confidence: float) -> None:
        self._u, self._horizon, self._confidence = u, horizon, confidence
        self._level, self._is_discrete = model.ruin_level, is_discrete(model)
        self._ruin_times, self._sample_paths = sample.ruin_times[0], tuple(sample.sample_paths)
        self._request, self._totals, self._twin_times = sample.request, sample.totals, sample.ruin_times
        for array in (self._ruin_times, *(part for path in self._sample_paths for part in path)):
            array.flags.writeable = False
        # When the path is ruined; with time steps, also when its twin on coarse steps is, and when both are.
        kinds = [*sample.ruin_times, sample.ruin_times.max(axis=0)] if len(sample.ruin_times) > 1 else sample.ruin_times
        self._sorted = [np.sort(times[np.isfinite(times)]) for times in kinds]
        self._batches = sample.batches
        self._has_factor = any(
            isinstance(each, FactorModel) for each in (self._batches.models if self._batches else [model])
        )

    @property
    def ruin_times(self) -> Array:
        """The time of ruin of each path; infinite if the path is not ruined by the horizon.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
        >>> simulation.ruin_times[:3].round(3).tolist()
        [2.0, 2.0, 2.0]
        """
        return self._ruin_times

    @property
    def sample_paths(self) -> tuple[tuple[Array, Array], ...]:
        """The first ten paths as pairs (times, surplus), up to ruin or the horizon. Long ones are thinned.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
        >>> times, surplus = simulation.sample_paths[0]
        >>> print(f"{surplus[0]:.1f} {times[-1]:.1f}")
        2.0 2.0
        """
        return self._sample_paths

    def probability(self, t: ArrayLike | None = None) -> Any:
        """The share of paths ruined by the time t.

        Parameters
        ----------
        t : float or array_like, optional
            Between 0 and the horizon, which is the default.

        Returns
        -------
        float or ndarray
            In the shape of t.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
        >>> simulation.probability([1, 3]).tolist()
        [0.0, 1.0]
        """
        return (self._ruined(t)[0] / self._ruin_times.size)[()]

    def interval(self, t: ArrayLike | None = None) -> tuple[Any, Any]:
        """A confidence interval for the probability of ruin by the time t, for each t on its own.

        It is the exact binomial interval of Clopper and Pearson, so it is valid for any number of ruins, none included.
        Where the simulation takes time steps or a grid of values, both ends are moved out by their measured error.

        Parameters
        ----------
        t : float or array_like, optional
            Between 0 and the horizon, which is the default.

        Returns
        -------
        low, high : float or ndarray
            In the shape of t. They hold the probability with at least the confidence given to `simulate`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
        >>> low, high = simulation.interval(1)
        >>> print(f"{low:.3f} {high:.3f}")
        0.000 0.052
        """
        bias = self._bias(t) + self._of_grids(t)
        return binomial_interval(self._ruined(t)[0], self._ruin_times.size, bias, self._confidence)

    def dividends(self) -> SampleEstimate:
        """The expected discounted dividends at the model's barrier, until ruin or the horizon.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=0, variance=1, dividend_barrier=1)
        >>> simulation = rf.simulate(model, u=0.5, horizon=50, paths=5000)
        >>> print(f"{simulation.dividends().value:.1f}")
        0.5
        """
        if self._request.barrier == np.inf:
            raise ValueError("dividends needs a model with a dividend_barrier; for dividends at a rate, give a reward")
        return mean(self._totals[DIVIDENDS], self._among(given_ruin=False), self._confidence, self._batches, least=0.0)

    def reach_probability(self) -> SampleEstimate:
        """The probability of reaching `simulate`'s target before ruin, and by the horizon.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=0, variance=1)
        >>> simulation = rf.simulate(model, u=1, horizon=100, paths=5000, target=5)
        >>> print(f"{simulation.reach_probability().value:.1f}")
        0.2
        """
        if self._request.target == np.inf:
            raise ValueError("reach_probability needs a target; call simulate with target=")
        return share(self._totals[HAS_REACHED] > 0, self._among(given_ruin=False), self._confidence, self._batches)

    def expected_reward(self) -> SampleEstimate:
        """The mean of the discounted reward, until ruin or the horizon. A target does not end it.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=1000, reward=lambda u: u)
        >>> print(f"{simulation.expected_reward().value:.1f}")
        2.0
        """
        if self._request.reward is None:
            raise ValueError("expected_reward needs a reward; call simulate with reward=")
        return mean(self._totals[REWARD], self._among(given_ruin=False), self._confidence, self._batches)

    def expected_value(self) -> SampleEstimate:
        """The mean of the discounted reward, penalty, prize and payoff, until ruin, the target or the horizon.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=1, variance=0)  # From u = 2 it is at the target at t = 3.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=1000, reward=1, target=5, prize=10)
        >>> print(f"{simulation.expected_value().value:.1f}")
        13.0
        """
        if not self._request.is_valued:
            raise ValueError(
                "expected_value needs something to collect; call simulate with reward=, penalty=, payoff= or prize="
            )
        return mean(self._totals[VALUE], self._among(given_ruin=False), self._confidence, self._batches)

    def time_moment(self, order: int, given_ruin: bool = True) -> SampleEstimate:
        """E T^order, for a time of ruin T that is at most the horizon.

        Parameters
        ----------
        order : int
            From 0 to 20.
        given_ruin : bool
            Whether to condition on ruin by the horizon. Otherwise paths that survive count as 0.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-2, variance=1)
        >>> simulation = rf.simulate(model, u=1, horizon=50, paths=5000)
        >>> print(f"{simulation.time_moment(1).value:.1f}")
        0.5
        """
        order, is_ruined = whole_number("order", order, at_least=0, at_most=20), np.isfinite(self._twin_times)
        if order == 0:
            return share(is_ruined, self._among(given_ruin), self._confidence, self._batches)
        with np.errstate(over="ignore"):
            powers = np.where(is_ruined, self._twin_times, 0.0) ** order
        if np.isinf(powers).any():
            raise ValueError(f"the moment of order {order} overflows; use a larger unit of time")
        return mean(powers, self._among(given_ruin), self._confidence, self._batches, least=0.0)

    def debt_time_distribution(self, levels: ArrayLike, given_ruin: bool = True) -> SampleEstimate:
        """P(the total time that the surplus spends below 0, until ruin, ≤ level), for ruin by the horizon.

        Parameters
        ----------
        levels : float or array_like
            Lengths of time. The results have their shape, and each interval holds on its own.
        given_ruin : bool
            Whether to condition on ruin by the horizon. Otherwise the probability is joint with it.

        Returns
        -------
        value, low, high
            The estimate and its confidence interval, as a named tuple.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.JumpDiffusion(drift=-1, variance=0, ruin_level=-2)
        >>> simulation = rf.simulate(model, u=1, horizon=5, paths=10, debt_time=True)
        >>> print(f"{simulation.debt_time_distribution(2.5).value:.1f}")
        1.0
        """
        if not self._request.debt_time:
            raise ValueError("the time in debt was not counted; call simulate with debt_time=True")
        at, among = number_array("levels", levels), self._among(given_ruin)
        is_ruined, times = np.isfinite(self._twin_times), self._totals[DEBT_TIME]
        rows = [share(is_ruined & (times <= level), among, self._confidence, self._batches) for level in at.flat]
        return SampleEstimate(*(column.reshape(at.shape)[()] for column in np.reshape(rows, (-1, 3)).T))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sample paths and the ruin level. A cross marks ruin.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import ruinfd as rf
        >>> from matplotlib.figure import Figure
        >>> model = rf.JumpDiffusion(drift=-1, variance=0)  # From u = 2 it is ruined at t = 2.
        >>> simulation = rf.simulate(model, u=2, horizon=5, paths=100)
        >>> simulation.plot(Figure().subplots()).get_ylabel()
        'surplus'
        """
        ax = axes(ax)
        style = "steps-post" if self._is_discrete else "default"
        for (times, surplus), ruin in zip(self._sample_paths, self._ruin_times, strict=False):
            (line,) = ax.plot(times, surplus, linewidth=0.9, drawstyle=style)
            if np.isfinite(ruin):
                ax.plot(times[-1], surplus[-1], "x", color=line.get_color(), clip_on=False)
        ax.axhline(self._level, color="black", linestyle="--", linewidth=1, label="ruin level")
        ax.set(xlabel="period $t$" if self._is_discrete else "time $t$", ylabel="surplus")
        ax.set_xlim(0, 1.01 * self._horizon)
        if self._is_discrete:
            ax.locator_params(axis="x", integer=True)
        ax.grid(visible=True, alpha=0.3)
        ax.legend(loc="upper left")
        return ax

    def __repr__(self) -> str:
        low, high = self.interval()
        cause = "time steps and the factor's grid" if self._has_factor else "time steps"
        steps = f"widened by {self._bias(None):.2g} for {cause}" if len(self._sorted) > 1 else "no time steps"
        if for_grids := self._of_grids(None):
            steps += f", widened by {for_grids:.2g} for the values drawn"
        return (
            f"<Simulation: ruin from u = {self._u:g} by t = {self._horizon:g} in {self._sorted[0].size:,} of "
            f"{self._ruin_times.size:,} paths, probability {self.probability():.4g}, "
            f"{100 * self._confidence:.10g}% interval {low:.4g} to {high:.4g}, {steps}>"
        )

    def _among(self, given_ruin: bool) -> Flags:
        """The paths and twins over which an average is taken."""
        among = np.isfinite(self._twin_times) if given_ruin else np.full(self._twin_times.shape, True)
        if not among[0].any():
            raise ValueError("no path was ruined, so nothing is known given ruin; raise paths or the horizon")
        return among

    def _ruined(self, t: ArrayLike | None) -> list[Any]:
        times = number_array("t", self._horizon if t is None else t)
        outside = (times < 0) | (times > self._horizon * (1 + 1e-12))
        if outside.any():
            raise ValueError(
                f"t must lie between 0 and the horizon {self._horizon:g}, got {times[outside][0]:g}; "
                "for a later time, simulate with a longer horizon"
            )
        return [np.asarray(ruins.searchsorted(times, "right")) for ruins in self._sorted]

    def _bias(self, t: ArrayLike | None) -> Any:
        """How far the coarse run may be from the fine one. Only twins that disagree add to the noise of that."""
        if len(self._sorted) == 1:
            return 0.0
        fine, coarse, both = self._ruined(t)
        noise = -special.ndtri((1 - self._confidence) / 2) * np.sqrt(fine + coarse - 2 * both)
        return (np.abs(fine - coarse) + noise) / self._ruin_times.size

    def _of_grids(self, t: ArrayLike | None) -> Any:
        """What the grids of uncertain numbers add to the radius of the interval."""
        if (batches := self._batches) is None:
            return 0.0
        times, p = number_array("t", self._horizon if t is None else t), self.probability(t)
        ordered = self._ruin_times[np.lexsort((self._ruin_times, batches.of_path))]
        own = np.split(ordered, batches.counts.cumsum()[:-1])
        sums = np.array([each.searchsorted(times, "right") - p * each.size for each in own]) / ordered.size
        return widening(p * (1 - p) / ordered.size, batches.grid_variance(sums), self._confidence)


@warns_of_unwatched
def simulate(
    model: Model,
    u: float,
    horizon: float,
    *,
    paths: int = 100_000,
    seed: int = 0,
    confidence: float = 0.99,
    steps: int | None = None,
    discount: Given = 0.0,
    reward: Given | None = None,
    penalty: Given | None = None,
    payoff: Given | None = None,
    target: float | None = None,
    prize: Given | None = None,
    debt_time: bool = False,
) -> Simulation:
    """The probability of ruin by a given time, estimated from random paths of the surplus.

    It shares no numerics with the solvers, so it can check them. Paths are exact in discrete time, without diffusion,
    and with constant drift and variance. Any other diffusion takes time steps, whose bias is measured and is part of
    the confidence interval. So is the bias of the slices of time, for a model that changes smoothly with time,
    and that of the grid on which a factor moves. Each path draws its own value of an uncertain number.

    Parameters
    ----------
    model : RiskModel, JumpDiffusion, RegimeSwitching, DiscreteTimeModel, UncertainModel or FactorModel
        Its `waits` may have any law, but within a `RegimeSwitching` they must be phase-type.
    u : float
        The initial surplus.
    horizon : float
        The finite time at which a path ends, unless ruin comes first. In discrete time, a number of periods.
    paths : int, default 100_000
        At most 20 million. The sampling error falls like 1/√paths.
    seed : int, default 0
        The same seed gives the same paths.
    confidence : float, default 0.99
        That of `Simulation.interval`.
    steps : int, default 64
        The least number of time steps, 16 or more. They are proportionally shorter where the drift or the variance
        changes quickly. More steps also refine the grid of a factor or of an uncertain number. Otherwise they have no
        effect on exact paths.
    discount : float or callable, default 0
        The force of interest, or a function of the surplus that gives it, for all that a path collects.
    reward : float or callable, optional
        The amount in a unit of time, or at the start of a period, for `Simulation.expected_reward` and
        `Simulation.expected_value`.
    penalty, payoff, prize : float or callable, optional
        Paid at ruin, at the horizon and at the target, as in `expected_value`, for `Simulation.expected_value`.
    target : float, optional
        The surplus for `Simulation.reach_probability`. It ends a path for `Simulation.expected_value` alone.
    debt_time : bool, default False
        Whether to count the time below 0, for `Simulation.debt_time_distribution`.

    Returns
    -------
    Simulation
        The probability, its confidence interval, the times of ruin and ten sample paths.

    Raises
    ------
    ValueError
        If an argument is out of range, a coefficient is not a number where a path goes, or the work would take more
        than about half an hour.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> simulation = rf.simulate(model, u=2, horizon=10, paths=20_000)
    >>> low, high = simulation.interval()
    >>> print(low < rf.ruin_probability(model, horizon=10)(2) < high)
    True
    """
    model = checked_model(model)
    if isinstance(u, list | tuple | range) or np.ndim(u) > 0:
        raise TypeError(f"u must be one number, got {u!r:.60}; call simulate once for each initial surplus")
    u = number("u", u, at_least=-1e100, at_most=1e100)
    horizon = _checked_horizon(horizon, counts_periods=is_discrete(model))
    paths = whole_number("paths", paths, at_least=1)
    if paths > _MOST_PATHS:
        raise ValueError(f"paths must be {_MOST_PATHS:,} or less, got {paths:,}; for more, pool runs with other seeds")
    # A large seed must not pass through a float, which would merge it with its neighbours.
    checked_seed = whole_number("seed", seed, at_least=0)
    seed = int(seed) if isinstance(seed, numbers.Integral) else checked_seed
    confidence = number("confidence", confidence)
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie strictly between 0 and 1, such as 0.99, got {confidence:g}")
    steps = DEFAULT_STEPS if steps is None else whole_number("steps", steps, at_least=_FEWEST_STEPS, at_most=1e9)
    request_of = partial(
        Request.of,
        discount=discount,
        reward=reward,
        penalty=penalty,
        payoff=payoff,
        target=target,
        prize=prize,
        debt_time=debt_time,
    )
    return Simulation(sample_of(model, u, horizon, paths, seed, steps, request_of), model, u, horizon, confidence)


def _checked_horizon(horizon: Any, counts_periods: bool) -> float:
    if isinstance(horizon, float) and horizon == np.inf:
        raise ValueError("horizon must be finite in a simulation; for ultimate ruin use ruin_probability")
    if counts_periods:
        return float(whole_number("horizon, which counts periods,", horizon, at_least=1, at_most=1e15))
    return number("horizon", horizon, at_least=1e-100, at_most=1e100)
