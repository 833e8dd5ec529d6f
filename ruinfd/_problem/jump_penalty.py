"""The expected penalty from a `Jump` across an end of the range: at ruin, or as a prize beyond a target."""

import copy

import numpy as np

from .._base.types import NOTHING, Array, Indices, joined
from .._numerics.polynomials.panels import TERMS, octaves, singular_points, subdivide, with_knots
from .._numerics.polynomials.projection import Profile
from .crossings import UP, Crossing, level_points
from .expected_penalty import ExpectedPenalty
from .penalties import Jumps, Penalty, infinite
from .rests import Rest
from .surplus_function import SurplusFunction

_ROUGH_RTOL = 1e-5  # of the sizes on the log grid, which only set tolerances
_COMPLETE = 2.0**-30  # of the end of a power tail's table: from below this threshold, the integral is complete
_PAIRS = 2**20  # of an x and an atom at a time, to bound the memory
_MARGIN = 3e-14  # The place of a jump is known to about this, relatively. The table is sampled no closer to it.
_AT_POLE, _POLE_SHARE = 2.0**-90, 1e-2  # An integral with this share of its mass so close to 0 is infinite.
_MOST_CUTS = 100
_FARTHEST_PRIZE = 2.0**16  # times the target: a jump of the prize further out is left to the integration


class Overshoot(Penalty):
    """What a `prize` adds to its value at the x `end`, by how far beyond that the surplus lands."""

    def __init__(self, prize: SurplusFunction, end: float, at_end: float) -> None:
        super().__init__(lambda _, beyond: prize(end + beyond) - at_end, prize.name)
        self._prize, self._end, self._size = prize, end, abs(at_end)

    def checked(self, before: Array, deficit: Array, matters: object = True) -> Array:
        if not np.isfinite(values := self(before, deficit)).all():
            raise infinite("the prize is infinite beyond the target")
        return values

    def jumps(self, level: float, scale: float, extent: float) -> Jumps:
        farthest = self._end + min(extent, _FARTHEST_PRIZE * self._end)
        with np.errstate(all="ignore"):
            x = self._end * np.geomspace(1, farthest / self._end, 64)
            farthest = float(x[np.isfinite(self._prize.unchecked(x)).cumprod().sum() - 1])
        places = self._prize.irregularities(scale, farthest, self._size).jumps - self._end
        return Jumps(deficit=places[places > 1e-12 * self._end])


class JumpPenalty(ExpectedPenalty):
    """A(x) = rate(x)·E[ w(u₀ + x, size(x)·z − u₀);  z > 0 ], where z is X less the threshold of the `crossing`."""

    def __init__(
        self, crossing: Crossing, penalty: Penalty, level: float, accuracy: float, x: Array, scale: float
    ) -> None:
        """`x` is the log grid, and `scale` the problem's own length."""
        self.crossing, self._x, self._scale, law = crossing, x, scale, crossing.term.law
        largest = float(crossing(x)[1].max()) * max(crossing.survival.end, law.scale)
        lengths = scale, min(max(largest, scale), 1e150)
        super().__init__(law, penalty, level, accuracy, 1.0, np.inf, lengths)
        self.known_until = np.inf

    def _threshold(self, x: Array) -> Array:
        return self.crossing.threshold(x, self.crossing(x)[1])

    def _unit(self, x: Array) -> Array:
        return np.maximum(self.crossing(x)[1], 1e-300)

    def _values(self, x: Array, accuracy: float, negligible: Array, check: bool = False) -> Array:
        """Return three rows, without the rate: A(x), its error, and the same for |w|."""
        out, threshold, (atoms, masses) = np.zeros((3, x.size)), self._threshold(x), self.law.atoms
        if self.table.left.size and (some := np.flatnonzero(threshold < self.table.right[-1])).size:
            out[:, some] = self._integrals(x[some], accuracy, negligible[some], check)
        some = np.flatnonzero(threshold < atoms.max(initial=0.0))
        for batch in np.array_split(some, 1 + some.size * atoms.size // _PAIRS) if some.size else ():
            row, atom = np.nonzero(atoms > threshold[batch, None])
            terms = masses[atom] * self._w(x[batch[row]], atoms[atom] - threshold[batch[row]])
            out[0, batch] += np.bincount(row, terms, batch.size)
            out[2, batch] += np.bincount(row, np.abs(terms), batch.size)
        return out

    def on_log_grid(self, x: Array) -> Array:
        """Return roughly E|w| at each of the octaves x, without the rate. Raises if it is infinite."""
        sizes, known = np.zeros(x.size), x.size
        if self.has_power_tail:
            is_known = self._threshold(x) <= _COMPLETE * self.table.right[-1]
            known = int(np.flatnonzero(is_known | (self.crossing(x)[0] == 0)).max(initial=0)) + 1
            self.known_until = float(x[known - 1]) if known < x.size else np.inf
        sizes[:known] = self._values(x[:known], _ROUGH_RTOL, np.zeros(known), check=True)[2]
        if 1 < known < x.size and sizes[known - 2]:  # Far out the function is a power of x.
            sizes[known:] = sizes[known - 1] * (sizes[known - 1] / sizes[known - 2]) ** np.arange(1, x.size - known + 1)
        return sizes

    def at_rest(self, rest: Rest) -> float:
        """Return A at a point of rest, where the surplus before the jump is exactly that point."""
        there, x = copy.copy(self), np.array([rest.edges.mean()])
        there.penalty = Penalty(lambda before, deficit: self.penalty(0 * before + rest.u, deficit), "at rest")
        return float(self.crossing(x)[0][0] * there._values(x, self.accuracy, np.zeros(1))[0, 0])

    def table_on(self, upper: float, known: Array, unfelt: Array) -> tuple[Profile, Profile, Array]:
        """Return A on [0, upper], a bound on its error, and the places where it jumps or bends.

        It has the `known` breakpoints. An error that is `unfelt` is given on the log grid.
        """
        crossing, edges = self.crossing, octaves(min(self._scale, upper) / 4, upper)
        if crossing.direction == UP:
            edges = with_knots(edges, upper - edges[1:-1])

        def floor(x: Array) -> Array:
            return unfelt[np.minimum(self._x.searchsorted(x), self._x.size - 1)]

        self.negligible = lambda x: floor(x) / np.maximum(crossing(x)[0], 1e-100)
        self._judge_bands()
        edges = with_knots(edges, known)
        strong = np.union1d(self.law.heavy_atoms, self.law.kinks(crossing.survival))
        cuts = joined([self.x_jumps, self._places(strong, edges), self.sum_jumps])
        cuts = np.append(cuts, np.subtract.outer(self.sum_jumps, self.z_jumps))
        edges = with_knots(edges, np.append(cuts, self._places(np.setdiff1d(crossing.knots, strong), edges)))
        margin = np.minimum(_MARGIN * (edges[1:] + abs(self.level)), np.diff(edges) / 4)
        low, high = (edges[:-1] + margin)[:, None], (edges[1:] - margin)[:, None]
        low[0] = min(_MARGIN * abs(self.level), margin[0])
        sampled: list[tuple[Array, Array]] = []

        def function(points: Array, origin: Indices) -> Array:
            x = np.clip(points, low[origin], high[origin]).ravel()
            assert self.negligible
            value, error, _ = crossing(x)[0] * self._values(x, self.accuracy, self.negligible(x))
            sampled.append((points[:, 1], error.reshape(-1, TERMS).max(axis=1)))
            return np.asarray(value.reshape(points.shape))

        # A part may have the error of its whole panel, in the mean. That ends the splitting at a step.
        whole = np.abs(function((low + high) / 2 + (high - low) * np.linspace(-0.49, 0.49, TERMS), np.arange(low.size)))
        enough = (10 * floor(edges[1:]) + self.accuracy * np.median(whole, axis=1)) * np.diff(edges)
        parts, error, _ = subdivide(
            function, edges[:-1], edges[1:], 10 * self.accuracy, lambda a, b, origin: enough[origin] / (b - a), 1e4
        )
        sizes, order = np.abs(parts.integrals()), np.argsort(parts.left)
        if sizes[parts.right < _AT_POLE * edges[1]].sum() > _POLE_SHARE * sizes[parts.right <= edges[1]].sum():
            raise infinite("the penalty grows too fast as the surplus nears the ruin level")
        parts, inner = parts.select(order), np.zeros(order.size)
        for points, errors in sampled[1:]:  # Each part's own samples are the last that were taken in it.
            inner[parts.left.searchsorted(points, side="right") - 1] = errors
        if not self.law.has_atoms:
            cuts = np.append(cuts, singular_points(parts)[:_MOST_CUTS])
        cuts = np.sort(cuts[(cuts > 0) & (cuts < upper)])
        cuts = cuts[np.diff(cuts, prepend=0.0) > 1e-7 * cuts]  # Cuts that differ by rounding alone would leave slivers.
        return Profile(parts), Profile(parts._replace(coefficients=(error[order] + inner)[:, None])), cuts

    def _places(self, draws: Array, grid: Array) -> Array:
        """Return the x at which one of the `draws` stops crossing the end, or its penalty jumps."""
        draws = draws[draws > 0]
        if not draws.size:
            return NOTHING
        places = [self.crossing.places(draws, grid, beyond) for beyond in (0.0, *self.z_jumps.tolist())]
        for move in self.sum_jumps.tolist():
            places.append(level_points(lambda x, move=move: move / self._unit(x), draws, grid))  # type: ignore[misc]
        return joined(places)
