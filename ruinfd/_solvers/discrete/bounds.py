"""Atoms with interest, or on no usable lattice: a step function with countless steps, held between two chains."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from ..._base import limits as _limits
from ..._base.errors import OutOfReach
from ..._base.progress import progress
from ..._base.types import Array, Indices
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.linalg.wiener_hopf import adjustment
from ..._numerics.polynomials.panels import subdivide
from ..._problem.penalties import Penalty
from ..._problem.tolerance import Tolerance
from ..adaptivity.loop import Effort
from ..solution import Solution, Verdict
from .chain import Chain, grow_tree
from .lattice import decimal_unit
from .measures import Measure
from .period import PeriodMap, Wanted, typed
from .values import Survey, Values

METHOD = "lower and upper bounds, with the surplus rounded down and up"
_FIRST_POINTS = 4_000
_MOST_POINTS = 20_000_000
_MOST_WORK = 6e9  # lattice points × periods: about a minute
_SECONDS = 1e-8  # for one unit of that work
_HOPELESS = 30  # If the finest lattice that can be afforded would miss by this factor, it is not tried.
_NODE_WORK = 20  # of a jump in the tree, in lattice points
_CALL_WORK = 5000  # of a period's calls, in lattice points
_STALLED = 0.9  # A finer lattice that leaves this share of the error has not helped.
_NUDGE = 1e-11  # of the largest amount: above the rounding that a jump gathers on its way
_FINEST_AIM = 1e-10  # of the solution's size: bounds closer than this are beyond any lattice that fits
_BEYOND_PARTS = 50  # Ruin from beyond the lattice gets one in so many parts of the error aimed at.
_LARGE_PARTS = 6  # A jump above one in so many parts of it keeps its exact place.
_MEAN_TIME_MARGIN = 30  # Ruin from far up comes late, so it weighs more in the mean time.
_DEEPEST_TREE = 2000  # periods, for ultimate ruin. Later jumps go to the lattice.
_PERIODS_A_CHECK = 8  # between two looks at whether the chains have settled
_SAMPLES = 500  # points at which they are looked at
_SLOWEST_DECAY = 0.995  # assumed of the changes from one look to the next, unless they show a faster one
_SETTLED_BOUNDS = (0.1, 0.1)  # the change still to come at which to stop, as shares of the gap and of the aim
_SETTLED_ESTIMATES = (0.02, 0.03)  # smaller, since for an estimate that change is part of the error
_ON_POINT = 1e-7  # of a step: an edge this close to a lattice point is on it
_NEIGHBOURS = 9  # steps whose gaps count towards an estimate's error
_ROUNDING = 1e-13  # of the solution's size: that of the chains' sums
_SEARCHED_ATOM = 1e-6  # A less likely atom's term is only sampled, and not searched for jumps.
_SEARCH_RTOL = 1e-7  # at which a penalty's jump shows as a run of ever narrower panels
_JUMP_WIDTH = 1e-9  # relative: a panel this narrow holds a jump
_SAME_JUMP = 1e-8  # relative: narrow panels this close hold the same one
_LEAST_JUMP = 1e-8  # of the largest penalty: less is its slope across the nudge
_PAST_TARGET = 1.01  # A jump just beyond a target keeps its place too, since rounding might take it below.
_FLAT = 1e-9  # of a function's size: it has levelled off once it changes by less
_LEAST_RANGE, _WIDEST_RANGE = 8, 2000  # of a chain for a user's functions, in the widest moves of a period
_MOST_CALLS = 3e7  # values of a penalty for one lattice's source


def _work(chain: Chain) -> int:
    """Of one period, in lattice points."""
    return chain.small.size + _NODE_WORK * chain.large.size + _CALL_WORK


def _safe_surplus(period: PeriodMap, probability: float, horizon: float) -> float:
    """A distance x beyond which ruin has at most this probability.

    For any m, the discounted sum of the Z is at most m/r plus that of the Z − m, to which Lundberg's bound applies.
    """
    (values, probabilities), interest = period.atoms, period.interest
    annuity = -math.expm1(-horizon * math.log1p(interest)) / interest if interest else horizon
    mean = float(values @ probabilities)
    best = values[-1] * annuity
    for level in [0.0] * (mean < 0) + [max(mean, 0.0) + (values[-1] - max(mean, 0.0)) * 0.5**k for k in range(1, 10)]:
        if level < values[-1] and (rate := adjustment((values - level) / period.growth, probabilities)) > 0:
            best = min(best, (level * annuity if level else 0.0) - math.log(probability) / rate)
    return float(best) * (1 + 1e-9)


class _PenaltySource:
    """The expected penalty of ruin in one period, as exact jumps at known places and a rest that is sampled."""

    def __init__(self, period: PeriodMap, penalty: Penalty, nudge: float) -> None:
        values, probabilities = period.atoms
        self.values, self.probabilities = values[values > 0], probabilities[values > 0]
        self.penalty, self.growth, self.level = penalty, period.growth, period.ruin_level
        atom, x = self._jump_places()
        claims, weights = self.values[atom], self.probabilities[atom]
        # The value at the jump itself, with ties decided as typed, may belong to either side or to neither.
        size = 10 * (values[-1] + abs(self.level))
        below, at, above = (self._terms(x + side * nudge, claims, size * (side == 0)) for side in (-1, 0, 1))
        sizes, x = np.stack((below - at, at - above)) * weights, np.stack((x - nudge, x + nudge))
        used = (x > 0) & (np.abs(sizes) > _LEAST_JUMP * np.abs([below, above]).max() * weights)
        self.places, index = np.unique(x[used], return_inverse=True)
        self.sizes = np.bincount(index, sizes[used], self.places.size)
        inside = self._terms(np.outer(self.values / self.growth, np.linspace(1e-3, 0.999, 9)), self.values[:, None])
        self.size = max(float(np.abs([below, at]).max()), float(np.abs(inside).max()))

    def _jump_places(self) -> tuple[Indices, Array]:
        """Pairs of an atom and a place where its term jumps. A term ends where its claim no longer ruins."""
        ends = self.values / self.growth
        searched = np.flatnonzero(self.probabilities > _SEARCHED_ATOM)
        parts = np.append(0.0, np.linspace(0.0573, 1 - 1e-9, max(8, 300 // ends.size)))
        atom = np.repeat(searched, parts.size - 1)
        left, right = (np.outer(ends[searched], part).ravel() for part in (parts[:-1], parts[1:]))
        panels, _, origin = subdivide(
            lambda x, i: self._terms(np.maximum(x, 1e-9 * ends[atom[i], None]), self.values[atom[i], None]),
            left,
            right,
            _SEARCH_RTOL,
            lambda a, b, i: np.where(b < 1e-6 * ends[atom[i]], np.inf, 0.0),
            growth=40,
        )
        width = panels.right - panels.left
        narrow = np.flatnonzero(width < _JUMP_WIDTH * panels.right)
        atom = np.append(np.arange(ends.size), atom[origin[narrow]])
        x, width = np.append(ends, panels.left[narrow] + width[narrow] / 2), np.append(0 * ends, width[narrow])
        # Of each cluster of narrow panels, the narrowest holds the jump.
        order = np.lexsort((x, atom))
        cluster = np.cumsum(
            (np.diff(atom[order], prepend=-1) > 0) | (np.diff(x[order], prepend=0.0) > _SAME_JUMP * x[order])
        )
        by_width = np.lexsort((width[order], cluster))
        chosen = order[by_width[np.diff(cluster[by_width], prepend=0) > 0]]
        # A tie can also fall on x = 0 itself.
        return np.append(atom[chosen], np.arange(ends.size)), np.append(x[chosen], np.zeros(ends.size))

    def _terms(self, x: Array, claims: Array, typed_size: float = 0.0) -> Array:
        x, claims = np.broadcast_arrays(x, claims)
        before, shortfall = self.level + x, claims - self.growth * x
        deficit = shortfall - self.level
        if typed_size:
            before, shortfall, deficit = (typed(amount, typed_size) for amount in (before, shortfall, deficit))
        terms, ruins = np.zeros(x.shape), (shortfall > 0) & (x >= 0)
        if ruins.any():
            terms[ruins] = self.penalty.checked(before[ruins], deficit[ruins])
        return terms

    def rest(self, step: float) -> tuple[Array, Array]:
        """Lattice points, and by how much the source falls between each two of them apart from its known jumps."""
        last = math.ceil(self.values[-1] / self.growth / step) + 1
        cells = np.unique(np.rint(np.linspace(0, last, int(min(last + 1, _MOST_CALLS / self.values.size)))))
        x = np.maximum(cells, 1e-3) * step * (1 + math.pi * 1e-9)
        total = np.zeros(x.size)
        for value, probability in zip(self.values, self.probabilities, strict=True):
            count = x.searchsorted(value / self.growth)
            total[:count] += probability * self._terms(x[:count], value)
        total -= np.append(self.sizes[::-1].cumsum()[::-1], 0.0)[self.places.searchsorted(x)]
        return cells.astype(np.int64), -np.diff(total)


def _nudge(period: PeriodMap) -> float:
    """Jumps stand this much early, so that a surplus typed as a jump's place is past it."""
    values = period.atoms[0]
    return _NUDGE * max(values[-1], -values[0], 1e-2 * abs(period.ruin_level))


def _penalty_source(period: PeriodMap, values: Values | None) -> "_PenaltySource | None":
    return _PenaltySource(period, values.penalty, _nudge(period)) if values and values.penalty else None


def _usual_time(period: PeriodMap) -> float:
    """About the most periods for which a path stays where it may be ruined."""
    values, probabilities = period.atoms
    spread = math.sqrt(values**2 @ probabilities)
    without_interest = (spread / max(abs(float(values @ probabilities)), 1e-9 * spread)) ** 2
    return min(1 / max(period.interest, 1e-9), without_interest)


class Extent(NamedTuple):
    """A solution of about this `size` is returned up to the x `end`. The functions count up to the x `top`."""

    size: float
    end: float = math.inf
    top: float = 0.0


def extent_of(period: PeriodMap, source: Values | None, survey: Survey | None, horizon: float) -> Extent:
    """Without a `source` it is that of the mean time to ruin. Raises `ValueError` for what a chain cannot hold."""
    if source is None:
        return Extent(10 * _usual_time(period))
    sampled = _penalty_source(period, source)
    at_ruin = (sampled.size if sampled else abs(source.at_ruin)) * horizon**source.power
    if survey is None:
        return Extent(at_ruin or 1.0)
    values, probabilities = period.atoms
    span, gain = max(values[-1], 0.0) - min(values[0], 0.0), max(-values[0], 0.0)
    if source.discount:
        raise _refusal("a discount that depends on the surplus")
    time = min(horizon, -1 / math.expm1(-source.rate) if source.rate else math.inf)
    time = time if time < math.inf else 3 * _usual_time(period)
    end, top = math.inf, survey.flat_from(_FLAT * float(survey.sizes[survey.x <= _WIDEST_RANGE * span].max()))
    if source.prize:
        end, top = source.target, period.growth * source.target + gain
        time = min(time, 1 + end**2 / float(values**2 @ probabilities))
    elif top > _WIDEST_RANGE * span:
        # The functions go on changing, so the solution is known only where no path can get beyond the top.
        end = top = max(_safe_surplus(period, _FLAT, horizon), _LEAST_RANGE * span)
        for _ in range(int(min(horizon, _limits.PERIODS))):
            if (top := period.growth * top + gain) > _WIDEST_RANGE * span:
                break
        if horizon == math.inf or top > min(_WIDEST_RANGE * span, survey.known_until):
            raise _refusal("a reward or a payoff that never levels off, over so many periods,")
    x = np.append(np.linspace(0, min(end, top + span), 200)[1:], survey.cuts[survey.cuts < end] * (1 + 1e-9))
    paid = np.abs(source.start(x)).max() + time * np.abs(source.collected(x) * ~source.has_arrived(x)).max()
    return Extent(at_ruin + float(paid) or 1.0, end, top + span * 1e-3)


def _refusal(what: str) -> ValueError:
    return ValueError(
        f"{what} is not solved where claims and premium have only atoms, unless those lie on a coarse lattice and "
        "there is no interest; fit a continuous law to the claims, or use simulate"
    )


class Bounds:
    """The `Method` whose resolution is the lattice's step.

    A `source` of None stands for the mean time to ruin, and a `survey` comes with one that has functions. For a
    probability of ruin these are true bounds, and otherwise an estimate.
    """

    def __init__(
        self,
        period: PeriodMap,
        tolerance: Tolerance,
        source: Values | None,
        extent: Extent,
        wanted: Wanted | None = None,
        survey: Survey | None = None,
    ) -> None:
        horizon, self.values = wanted.horizon if wanted else None, source or Values(at_ruin=1.0)
        self.period, self.wanted, self.factor, self.effort = (
            period,
            wanted,
            math.exp(-self.values.rate),
            Effort(settles=False),
        )
        self.source, self.is_timed = _penalty_source(period, source), source is None
        self.is_probability = not self.is_timed and self.values == Values(at_ruin=1.0, rate=self.values.rate)
        (values, probabilities), self.nudge = period.atoms, _nudge(period)
        self.size, self.end = extent.size, extent.end
        self._chains: list[Chain] = []
        self._ratio = math.inf
        self.tolerance, self.aim = tolerance, max(tolerance.floor + tolerance.rtol / 100, _FINEST_AIM * self.size)
        self.beyond = self.aim / _BEYOND_PARTS
        self.top = extent.top
        if self.end == math.inf:
            is_late = self.is_timed or bool(self.values.reward)
            chance = min(self.beyond / self.size, 1e-3) / (_MEAN_TIME_MARGIN if is_late else 1)
            safe = _safe_surplus(period, chance, horizon or math.inf)
            if safe == math.inf and self.values.rate:  # Ruin is certain, but if it comes late it is discounted away.
                safe = _safe_surplus(period, chance / 2, -math.log(chance / 2) / self.values.rate)
            self.top += max(safe, 0.0)
        if self.top == math.inf:
            raise ValueError(
                "ruin is certain and the amounts lie on no decimal lattice; round them, or give a discount"
            )
        self.top = max(self.top, values[-1] * 1.01)
        roots, sizes = np.array([-self.nudge]), np.array([self.size])
        if self.source:
            roots, sizes = (
                np.append(roots, self.source.places),
                np.append(sizes, np.abs(self.source.sizes) * (horizon or 1) ** self.values.power),
            )
        self._first_node, self._measures = roots.size, list[Measure]()
        if survey:
            places = survey.suspects[survey.suspects < self.top]
            self._measures = [
                Measure(survey, each, places, self.nudge, self.top) for each in (Values.start, Values.collected)
            ]
            jumps = np.abs([each.jumps for each in self._measures]).sum(axis=0)
            self._target = int(np.abs(places - self.end).argmin())
            if self.values.prize:
                jumps[self._target] = self.size
            roots, sizes = np.append(roots, self._measures[0].nodes), np.append(sizes, jumps)
        self.tree = grow_tree(
            roots,
            sizes,
            values,
            probabilities,
            period.growth,
            self.aim / _LARGE_PARTS,
            horizon or _DEEPEST_TREE,
            min(self.top, _PAST_TARGET * self.values.target),
        )
        self.by_place, self.work = 1 + np.argsort(self.tree.places[1:]), 0.0

    def _chain(self, step: float, direction: int) -> Chain:
        """With no period left, or with a first guess if there is no horizon."""
        chain = Chain(self.tree, *self.period.atoms, self.period.growth, self.top, self.nudge, step, direction)
        if self._measures and self.wanted:
            self._measures[0].add_to(chain, self._first_node)
        elif self._measures and not self.values.prize:
            if not self.values.rate:  # The reward has vanished, or it would not add up.
                self._measures[1].level = 0.0
            chain.level = self._measures[1].level / (1 - self.factor or 1.0)
        return chain

    def first(self) -> float:
        """If it divides the amounts, only the division by g is rounded."""
        step, decimal = self.top / _FIRST_POINTS, decimal_unit(self.period.atoms[0])
        unit = decimal[0] / 10.0 ** decimal[1] if decimal else step
        return unit * 2.0 ** math.floor(math.log2(step / unit))

    def solve(self, step: float) -> list[Piecewise]:
        self._before = self.work
        with progress("bounds") as report:
            if self.wanted:
                return self._periods(step, self.wanted, report)
            self._chains = self._settled(step, self._chains)
            return [self._between(*self._chains[-2:])]

    def estimate(self, step: float, functions: list[Piecewise]) -> tuple[Solution, float]:
        self.effort.spent = self.work * _SECONDS
        held = functions[self.wanted.early :] if self.wanted else functions
        ratio = max(float((f.errors / self.tolerance.allowed(np.abs(f.coefficients[:, 0]))).max()) for f in held)
        verdict = Verdict(ratio, max(float(f.errors.max()) for f in held))
        return Solution(
            functions=[[f] for f in functions], method=METHOD, tolerance=self.tolerance, verdict=verdict
        ), ratio

    def refine(self, step: float, ratio: float) -> float:
        """Large jumps aside, the gap between the bounds is proportional to the step, and so is the work to 1/step."""
        has_stalled, self._ratio = ratio > _STALLED * self._ratio and step < 1e-6 * self.top, ratio
        affordable = min(_MOST_POINTS * step / self.top, (_MOST_WORK - self.work) / (self.work - self._before))
        if has_stalled or affordable < 2 or (ratio > _HOPELESS * affordable and self._before):
            raise OutOfReach("bounds on a step function cost in proportion to 1/atol")
        halvings = int(np.clip(math.ceil(math.log2(0.9 * ratio)), 1, 4 if ratio > 30 else 5))
        return step / 2 ** min(halvings, int(math.log2(affordable)))

    def _periods(self, step: float, wanted: Wanted, report: Callable[[float], None]) -> list[Piecewise]:
        horizon = wanted.horizon
        chains, functions, numbers = [self._chain(step, direction) for direction in (-1, 1)], [], 0
        rest = self.source.rest(step) if self.source else None
        for n in range(1, horizon + 1):
            weight = self.values.weight(horizon, n)
            self._advance(chains, rest, 0.01 * self.aim / horizon, weight)
            report(n / horizon)
            if n < wanted.first:
                continue
            functions.append(self._between(*chains))
            if (numbers := numbers + functions[-1].errors.size) > _limits.SURFACE_NUMBERS / 3:
                raise ValueError(f"{horizon:,} periods need too many steps to store; shorten the horizon or raise atol")
        return functions

    def _settled(self, step: float, coarser: list[Chain]) -> list[Chain]:
        """A lower and an upper chain for ultimate ruin, after two for the probability if the mean time is wanted."""
        chains = [self._chain(step, direction) for direction in (-1, 1) * (2 if self.is_timed else 1)]
        for chain, old in zip(chains, coarser, strict=False):
            finer = round(old.step / step)
            chain.large, chain.level, chain.dropped = old.large, old.level, old.dropped
            chain.deposit(np.minimum((old.first + np.arange(old.small.size)) * finer, chain.last), old.small)
        if not coarser and not self.source and not self._measures:
            chains[1].deposit(np.array([chains[1].last]), np.array([self.values.at_ruin]))
        rest = self.source.rest(step) if self.source else None
        changes, earlier, self.unsettled = [math.inf], None, 0.0
        of_gap, of_aim = _SETTLED_BOUNDS if self.is_probability else _SETTLED_ESTIMATES
        while self.work < _MOST_WORK:
            for _ in range(_PERIODS_A_CHECK):
                self._advance(chains, rest, 1e-6 * self.aim)
            lower, upper = self._sampled(chains[-2]), self._sampled(chains[-1])
            change = math.inf if earlier is None else float(np.abs(np.array([lower, upper]) - earlier).max())
            # What is left of a geometric series. A start from coarser bounds can rise for a while before it falls.
            ratio = min(change / changes[-1], _SLOWEST_DECAY) if 0 < changes[-1] < math.inf else _SLOWEST_DECAY
            left, gap = change * max(ratio / (1 - ratio), 1.0), float(np.abs(upper - lower).max())
            earlier, changes = np.array([lower, upper]), [*changes, change]
            self.unsettled = 0.0 if self.is_probability else 3 * min(left, self.size)
            if left < max(of_gap * gap, of_aim * self.aim):
                break
        return chains

    def _advance(
        self,
        chains: list[Chain],
        rest: tuple[Array, Array] | None,
        tiny: float,
        weight: float = 1.0,
    ) -> None:
        for k, chain in enumerate(chains):
            chain.advance(weight * self.values.at_ruin * (k < 2), self.factor, tiny)
            self.work += _work(chain)
            if self.source and rest:
                chain.large[1 : 1 + self.source.sizes.size] += weight * self.factor * self.source.sizes
                cells, falls = rest
                kept = slice(int(chain.direction < 0), None)
                chain.deposit(
                    np.minimum(cells[1:] if chain.direction > 0 else cells[:-1], chain.last)[kept],
                    weight * self.factor * falls[kept],
                )
            elif k >= 2:  # E[T; T < ∞] = ψ + K E[T; T < ∞]
                chain.large += chains[k - 2].large
                chain.add(chains[k - 2].first, chains[k - 2].small)
            if self.values.prize:
                chain.stop_at(self._first_node + self._target)
            if self._measures:
                self._measures[1].add_to(chain, self._first_node)

    def _sampled(self, chain: Chain) -> Array:
        stride = 1 + chain.last // _SAMPLES
        large = np.bincount(chain.node_cells[1:] // stride, chain.large[1:], _SAMPLES + 1)[::-1].cumsum()[::-1]
        return chain.level + large + chain.tails(stride * np.arange(_SAMPLES + 1))

    def _between(self, lower: Chain, upper: Chain) -> Piecewise:
        """The middle of the two chains, on as few steps as the tolerance allows."""
        quantum = max(self.aim / 4, self.size * 1e-6)
        marked = upper.marks(quantum) * upper.step - self.nudge
        nodes = self.by_place[(lower.large[self.by_place] != 0) | (upper.large[self.by_place] != 0)]
        nodes = nodes[self.tree.places[nodes] > 0]
        places = self.tree.places[nodes]
        edges = np.sort(np.concatenate(([0.0], places, marked[marked > 0], [self.top * (1 + 1e-3)])), kind="stable")
        edges = edges[np.diff(edges, prepend=-1.0) > 0]
        if self.end < math.inf:
            edges = np.append(edges[edges < self.end - 2 * self.nudge], self.end - self.nudge)
        position, passed = (edges + self.nudge) / lower.step, places.searchsorted(edges[:-1], side="right")
        start = np.floor(position[:-1] + _ON_POINT).astype(np.int64) + 1
        end = np.maximum(np.ceil(position[1:] - _ON_POINT).astype(np.int64), start)
        # Each chain's value at both ends of every step.
        values = np.array(
            [
                np.append(chain.large[nodes][::-1].cumsum()[::-1], 0.0)[passed] + chain.tails(cells) + chain.level
                for chain in (lower, upper)
                for cells in (start, end)
            ]
        )
        low, high = values.min(axis=0), values.max(axis=0)
        errors = (high - low) / 2
        if not self.is_probability:
            # Jumps of both signs can cancel in the gap between the chains, so the neighbours' gaps count too.
            errors = 1.5 * scipy.ndimage.maximum_filter1d(errors, _NEIGHBOURS) + quantum / 2
        shared = (
            self.beyond
            + lower.dropped
            + upper.dropped
            + (0.0 if self.wanted else self.unsettled)
            + _ROUNDING * self.size
        )
        tail = Tail(upper.level, error=shared) if self.end == math.inf else Tail(float(high[-1]), error=math.inf)
        if self.values.prize:
            edges[-1], tail = self.end, Tail(self.values.prize.at(self.period.ruin_level + self.end))
        return Piecewise(edges, ((low + high) / 2)[:, None], errors + shared, tail)
