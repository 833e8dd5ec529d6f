"""The expected penalty from one claim X at the distance x above the ruin level u₀:

    A(x) = E[ w(u₀ + x, z − u₀);  z > 0 ],     z = X − growth·x.

`growth` is 1 in continuous time, and 1 + r over a period with interest. A is tabulated once, as panels.
"""

import copy

import numpy as np

from .._base.errors import ConvergenceError
from .._base.types import NOTHING, Array, Function, Indices
from .._numerics.polynomials.panels import (
    NO_PANELS,
    TERMS,
    Panels,
    evaluate,
    octaves,
    singular_points,
    subdivide,
    with_knots,
)
from .._numerics.polynomials.projection import Profile
from ..claims._table import LawTable
from .bands import NARROW, subdivide_for_bands
from .penalties import Penalty, infinite
from .rests import Rest

# The place of a jump is known to about this, relatively. The penalty is sampled no closer to it.
_MARGIN = 3e-14
_ROUNDED = 1e-12  # of x. Over so small a deficit the claim x + z takes few values, and its steps are not the penalty's.
_BATCH = 150  # values of x at a time, to bound the memory
_MOST_CALLS = 5e8  # about half a minute
_CALLS_AN_ATOM = 3000  # allowed on top of those, since each atom has a table of its own
_ATOM_BATCH = 5000  # atoms at a time
_DEEPEST = 1e-300  # The law is tabulated down to underflow, since a penalty may grow as fast as it falls.
_OVERFLOW = 1e300  # a term this large counts as infinite
_NO_CLAIM = 1e-30  # a probability at which a penalty need not be a number any more
_SPENT_TAIL = 1e-100  # A table that ends above this ends with the support, unless it has a power tail.
_POWER_TAIL = 2.0**100  # typical claims: only a power tail has not underflowed by then
_COMPLETE = 2.0**-30  # of such a table's end: from below this x, the integral over the claim is complete
_TOP_PARTS = 20  # The last four octaves of the claims show whether the integral converges.
_DIVERGENT = 1 - 1e-6  # Octaves that fall by no more than this ratio do not add up.
_ROUGH_RTOL = 1e-5  # of the sizes on the log grid, which only set tolerances
_SKIPPED = 1e-2  # of the allowed error: a panel that adds less is left out
_DIED_AWAY = 1e-3  # of the allowed error: after a term this small, an overflow is no divergence
_AT_POLE = 2.0**-90  # of a panel: an integral that has more than
_POLE_SHARE = 1e-2  # this share of its mass so close to 0 is infinite.
_MOST_CUTS = 100  # kinks found in the table of the law's continuous part that get a cut cell
_MOST_ATOM_CUTS = 300  # and in that of its heavy atoms
_SAME_CUT = 1e-7  # relative: the accuracy to which a kink is found


class ExpectedPenalty:
    """If the surplus is sticky at the ruin level, A matters there point by point, from `pointwise_from` on."""

    def __init__(
        self,
        law: LawTable,
        penalty: Penalty,
        level: float,
        accuracy: float,
        growth: float,
        pointwise_from: float,
        lengths: tuple[float, float] | None = None,
    ) -> None:
        """`lengths` are a typical loss and the largest, if those are not the law's own."""
        self.pointwise_from, self.calls = pointwise_from, 0
        self.law, self.penalty, self.level, self.accuracy, self.growth = law, penalty, level, accuracy, growth
        table = law.survival(_DEEPEST).panels
        self.table = table.select(table.coefficients[:, 0] > 1e-285 * np.maximum(table.right, 1e-5))  # no underflow
        self.slope = self.table.slope()
        typical, largest = lengths or (law.scale, max(law.survival().end, law.scale))
        jumps = penalty.jumps(level, typical, 1.1 * largest)
        self.x_jumps, self.z_jumps, self.sum_jumps = jumps.before - level, jumps.deficit + level, jumps.claim
        end = self.table.right[-1] if self.table.left.size else 0.0
        self.has_power_tail = end > _POWER_TAIL * law.scale
        self.known_until = end * _COMPLETE / growth if self.has_power_tail else np.inf
        self.bands: list[Array] = []  # that are not judged yet
        self.negligible: Function | None = None  # the error in A that has no effect, once `tabulate` is told

    def _threshold(self, x: Array) -> Array:
        """The claim beyond which x is ruined."""
        return self.growth * x

    def _unit(self, x: Array) -> Array:
        """The amount that a claim of 1 takes from x. Each z is in this unit."""
        return np.ones(x.shape)

    def _w(self, x: Array, z: Array, matters: object = True) -> Array:
        self.calls += np.size(z)
        if self.calls > _MOST_CALLS + _CALLS_AN_ATOM * self.law.atoms[0].size:
            raise ConvergenceError(
                "the penalty is too rough to integrate, because of narrow bands or many jumps; smooth it, loosen "
                "rtol, or take a band as the difference of two values of a distribution in at_ruin"
            )
        return self.penalty.checked(self.level + x, z * self._unit(x) - self.level, matters)

    def _sight(self, x: Array, z: Array, width: Array, effect: Array) -> None:
        """Notes bands that change A by about `effect`. The scans see one that is wide beside its place."""
        is_narrow = (width < NARROW * np.maximum(x, z)) & (z > _ROUNDED * x)
        if is_narrow.any():
            self.bands.append(np.array([x, z, width, effect])[:, is_narrow])
            self._judge_bands()

    def _judge_bands(self) -> None:
        """Hands the noted bands to the penalty, as soon as it is known which of them matter."""
        if self.bands and self.negligible:
            (x, z, width, effect), self.bands = np.hstack(self.bands), []
            self.penalty.sight(np.column_stack((self.level + x, z - self.level, width)), effect > self.negligible(x))

    def at_rest(self, rest: Rest) -> float:
        """A at a point of rest, where the surplus before ruin is exactly that point."""
        values, probabilities = self.law.atoms
        ruins = values > rest.edges[0]
        deficits = values[ruins] - rest.u
        total = (
            probabilities[ruins] @ self.penalty.checked(np.full(deficits.size, rest.u), deficits)
            if ruins.any()
            else 0.0
        )
        if self.table.left.size:
            there = copy.copy(self)
            there.penalty = Penalty(lambda before, deficit: self.penalty(0 * before + rest.u, deficit), "at rest")
            total += there._integrals(np.array([rest.x]), self.accuracy, 0.0)[0, 0]
        return float(total)

    def on_log_grid(self, x: Array) -> Array:
        """Roughly E|w| at each of the octaves x. Raises if it is infinite."""
        sizes = np.zeros(x.size)
        if self.table.left.size:
            # Far out the function is a power of x, so a few points do.
            octave = np.log2(x / self.law.scale)
            sampled = ((np.abs(octave) < 20) | (np.arange(x.size) % 10 == 0)) & (x <= self.known_until)
            logs = np.log(np.maximum(self._integrals(x[sampled], _ROUGH_RTOL, 0.0, check=True)[2], 1e-320))
            at = octave[sampled]
            beyond = np.maximum(octave - at[-1], 0.0) * (logs[-1] - logs[-2]) / (at[-1] - at[-2])
            logs = np.minimum(np.interp(octave, at, logs) + beyond, 600)
            sizes = np.where(logs > -700, np.exp(logs), 0.0)
            last = np.flatnonzero(sizes).max(initial=0)
            is_cut_short = not self.has_power_tail and self.table(self.growth * x[last : last + 1])[0] < _NO_CLAIM
            if is_cut_short and sizes[last] > sizes[last - 1] / 3 > 0:
                raise infinite("the penalty grows with the surplus before ruin as fast as the claims' tail falls")
        values, probabilities = self.law.atoms
        if values.size:
            inside = x[self.growth * x < values[-1]]
            # A coarser law, and the largest penalty below each point, since any one point may miss it.
            some = np.unique(np.linspace(0, values.size - 1, 100).astype(int))
            z = values[some] - self.growth * inside[:, None]
            largest = np.abs(self._w(inside[:, None], np.where(z > 0, z, values[-1] * 1e-3), z > 0)).max(initial=0.0)
            sizes[: inside.size] += (largest or 1.0) * probabilities.sum() * self.law.steps(self.growth * inside / 2)
        return sizes

    def _ends(self, x: Array) -> Array:
        """Shape (x.size, …): the values of z, sorted, between which the integrand is expected to be smooth."""
        edges = np.append(self.table.left, self.table.right[-1]) - self._threshold(x)[:, None]
        jumps = np.hstack((np.tile(self.z_jumps, (x.size, 1)), self.sum_jumps - x[:, None])) / self._unit(x)[:, None]
        ends = np.hstack((edges, np.minimum(jumps, edges[:, -1:])))
        return np.sort(np.maximum(ends, 0.0), axis=1) if jumps.size else np.maximum(ends, 0.0)

    def _integrals(self, x: Array, accuracy: float, negligible: Array | float, check: bool = False) -> Array:
        """Three rows, for the law's continuous part: A(x), its error, and the same for |w|."""
        floor, starts = np.broadcast_to(negligible, x.shape), range(0, x.size, _BATCH)
        return np.hstack([self._batch(x[i : i + _BATCH], accuracy, floor[i : i + _BATCH], check) for i in starts])

    def _batch(self, x: Array, accuracy: float, negligible: Array, check: bool) -> Array:
        ends = self._ends(x)
        row, column = np.nonzero(ends[:, 1:] > ends[:, :-1])
        if not row.size:
            return np.zeros((3, x.size))
        left, right, start, unit = ends[row, column], ends[row, column + 1], self._threshold(x)[row], self._unit(x)
        panel = np.clip(self.table.left.searchsorted(start + (left + right) / 2, side="right") - 1, 0, None)
        mass = np.abs(self.slope.coefficients[panel, 0]) * (right - left)
        is_needed = check & (left > ends[row, -1] / _TOP_PARTS)
        keep, allowed = self._screen(x, row, (left + right) / 2, mass, accuracy, negligible, is_needed)
        if not keep.any():
            return np.zeros((3, x.size))
        row, panel = row[keep], panel[keep]
        left, right, start, mass = left[keep], right[keep], start[keep], mass[keep]
        margin = np.minimum(
            _MARGIN * (right + (abs(self.level) + x[row] * bool(self.sum_jumps.size)) / unit[row]), (right - left) / 4
        )
        low, high = np.where(left > 0, left + margin, 0.0), right - margin

        def integrand(z: Array, origin: Indices) -> Array:
            claim = (start[origin, None] + z).ravel()
            density = -evaluate(*self.slope, np.repeat(panel[origin], z.shape[1]), claim).reshape(z.shape)
            inside = np.clip(z, low[origin, None], high[origin, None])
            return density * self._w(x[row[origin], None], inside, mass[origin, None] > _NO_CLAIM)

        parts, error, origin, bands = subdivide_for_bands(integrand, left, right, accuracy, allowed[row])
        seen = row[bands.origin]
        self._sight(x[seen], bands.place * unit[seen], bands.width * unit[seen], bands.height * bands.width)
        width, owner, integrals = parts.right - parts.left, row[origin], parts.integrals()
        total, absolute = np.bincount(owner, integrals, x.size), np.bincount(owner, np.abs(integrals), x.size)
        error = np.bincount(owner, error * width, x.size)
        if check:
            nearest = np.bincount(owner, np.abs(integrals) * (parts.right < _AT_POLE * right[origin]), x.size)
            if (nearest > _POLE_SHARE * absolute).any():
                raise infinite("the penalty grows too fast as the deficit shrinks")
        rest, rest_error = self._beyond_the_table(x, ends[:, -1], owner, parts, check)
        return np.array([total + rest, error + rest_error, absolute + np.abs(rest)])

    def _screen(
        self, x: Array, row: Indices, middle: Array, mass: Array, accuracy: float, negligible: Array, is_needed: Array
    ) -> tuple[Array, Array]:
        """Which panels can matter, from one look at the middle of each, and the error allowed at each x.

        Panel k belongs to x[row[k]]. An indicator may hide from that look, so a panel's probability `mass` counts too.
        """
        with np.errstate(invalid="ignore", over="ignore"):
            values = self.penalty(self.level + x[row], middle * self._unit(x)[row] - self.level)
            guess = np.nan_to_num(np.abs(values) * mass)
            finite = np.bincount(row, np.where(guess < _OVERFLOW, guess, 0.0), x.size)
        # An overflow is no sign of divergence after the terms have died away, or where no claim can be expected.
        overflow, usable = np.flatnonzero(guess >= _OVERFLOW), np.ones(row.size, bool)
        for first in overflow[np.diff(row[overflow], prepend=-1) > 0]:
            is_start = first == 0 or row[first - 1] != row[first]
            if mass[first] < _NO_CLAIM if is_start else guess[first - 1] < _DIED_AWAY * accuracy * finite[row[first]]:
                usable[first - (not is_start) : row.searchsorted(row[first], side="right")] = False
        allowed = (accuracy * finite + negligible) / 4
        keep = (guess > _SKIPPED * allowed[row]) | (mass > _SKIPPED * accuracy * np.bincount(row, mass)[row])
        return usable & (keep | is_needed), allowed

    def _beyond_the_table(
        self, x: Array, end: Array, owner: Indices, parts: Panels, check: bool
    ) -> tuple[Array, Array]:
        """The integral beyond the table, as the geometric series that its last three octaves begin, and its error."""
        if (
            self.table(self.table.right[-1:] * 0.9)[0] > _SPENT_TAIL and not self.has_power_tail
        ):  # The support ends here.
            return np.zeros(x.size), np.zeros(x.size)
        integrals, claim = parts.integrals(), self._threshold(x)[owner] + (parts.left + parts.right) / 2
        octave = np.floor(np.log2(self.table.right[-1] / claim))
        last, before, third = (np.bincount(owner, integrals * (octave == k), x.size) for k in range(3))
        total = np.bincount(owner, np.abs(integrals), x.size)
        matters = (np.abs(last) > 1e-17 * total) & (16 * self._threshold(x) < end) & (before != 0) & (third != 0)
        with np.errstate(all="ignore"):
            ratio, earlier = np.abs(last / before), np.abs(before / third)
            if check and (matters & (ratio > _DIVERGENT)).any():
                raise infinite("the penalty grows faster than the claims' tail falls")
            ratio = np.minimum(ratio, _DIVERGENT)
            rest = np.where(matters, last * ratio / (1 - ratio), 0.0)
            return rest, np.where(
                matters, np.abs(rest) * np.minimum(1.0, 3 * np.abs(ratio - earlier) / (1 - ratio)), 0.0
            )

    def tabulate(self, upper: float, x: Array, sizes: Array, negligible: Array) -> tuple[Profile, Profile, Array]:
        """A on [0, upper], a bound on its error, and the places where it jumps or bends.

        `sizes`, and the error that is `negligible`, are given at the octaves x.
        """
        self.negligible = lambda at: negligible[np.minimum(x.searchsorted(at), x.size - 1)]
        self._judge_bands()
        knots = np.concatenate((self.law.heavy_atoms, self.law.kinks(self.law.survival())))
        cuts = np.concatenate((self.x_jumps, self._crossings(knots).ravel(), self.sum_jumps))
        cuts = np.concatenate((cuts, (self.sum_jumps[:, None] - self.z_jumps).ravel()))
        cuts = cuts[cuts > 0]
        tables = []
        if self.table.left.size:
            tables.append(
                self._continuous_table(min(upper, self.table.right[-1] / self.growth), cuts, x, sizes, negligible)
            )
            cuts = np.concatenate((cuts, singular_points(tables[0][0])[:_MOST_CUTS]))
            rest = np.flatnonzero((x[:-1] >= upper) & (sizes[:-1] > 0))[:40]
            tables.append((Panels(x[rest], x[rest + 1], np.zeros((rest.size, TERMS))), sizes[rest]))
        if self.law.has_atoms:
            tables.append(self._atoms_table(*self.law.atoms))
            if self.law.heavy_atoms.size:
                heavy = np.sort(self.law.heavy_atoms)
                cuts = np.concatenate(
                    (cuts, singular_points(self._atoms_table(heavy, np.ones(heavy.size))[0])[:_MOST_ATOM_CUTS])
                )
        parts = Panels(
            *(np.concatenate(column) for column in zip(NO_PANELS, *(table for table, _ in tables), strict=True))
        )
        order = np.argsort(parts.left)
        parts, errors = parts.select(order), np.concatenate([NOTHING, *(error for _, error in tables)])[order]
        # Cuts that differ by rounding alone would leave slivers.
        cuts = np.sort(cuts)
        cuts = cuts[np.diff(cuts, prepend=0.0) > _SAME_CUT * cuts]
        return Profile(parts), Profile(parts._replace(coefficients=errors[:, None].copy())), cuts

    def _crossings(self, claims: Array) -> Array:
        """Shape (claims.size, …): the x at which each claim stops ruining, then those at which its penalty jumps."""
        crossings = (claims[:, None] - np.append(0.0, self.z_jumps)) / self.growth
        if self.growth != 1:
            crossings = np.hstack((crossings, (claims[:, None] - self.sum_jumps) / (self.growth - 1)))
        return crossings

    def _continuous_table(
        self, upper: float, cuts: Array, x: Array, sizes: Array, negligible: Array
    ) -> tuple[Panels, Array]:
        edges = with_knots(octaves(min(self.law.scale, upper) / 4, upper), cuts)
        margin = np.minimum(_MARGIN * (edges[1:] + abs(self.level)), np.diff(edges) / 4)
        low, high = (edges[:-1] + margin)[:, None], (edges[1:] - margin)[:, None]
        low[0] = min(_MARGIN * abs(self.level), margin[0])
        above = np.minimum(x.searchsorted(edges[1:]), x.size - 1)
        floor, local = negligible[above], self.accuracy * np.minimum(sizes[above], sizes[above - 1])
        sampled: list[tuple[Array, Array]] = []

        def function(points: Array, origin: Indices) -> Array:
            inside = np.clip(points, low[origin], high[origin]).ravel()
            value, error, _ = self._integrals(inside, self.accuracy, np.repeat(floor[origin], TERMS))
            sampled.append((points[:, 1], error.reshape(points.shape).max(axis=1)))
            return value.reshape(points.shape)

        def enough(left: Array, right: Array, origin: Indices) -> Array:
            return (
                (10 * floor + local)[origin]
                * np.minimum(edges[origin + 1], right + self.pointwise_from)
                / (right - left)
            )

        parts, error, _ = subdivide(function, edges[:-1], edges[1:], 10 * self.accuracy, enough, steepest=1e4)
        sizes = np.abs(parts.integrals())
        if sizes[parts.right < _AT_POLE * edges[1]].sum() > _POLE_SHARE * sizes[parts.right <= edges[1]].sum():
            raise infinite("the penalty grows too fast as the surplus nears the ruin level")
        order = np.argsort(parts.left)
        parts, inner_error = parts.select(order), np.zeros(order.size)
        # Each part's own samples are the last that were taken in it.
        for points, errors in sampled:
            inner_error[parts.left.searchsorted(points, side="right") - 1] = errors
        return parts, error[order] + inner_error

    def _atoms_table(self, values: Array, probabilities: Array) -> tuple[Panels, Array]:
        """Each atom's term on panels of its own. Those that share their ends are added up, which leaves few."""
        common = octaves(min(self.law.scale, values[-1]) / self.growth / 2, values[-1] / self.growth, 2)
        common = with_knots(common, np.concatenate((self.x_jumps, self.sum_jumps)))
        tables = []
        for first in range(0, values.size, _ATOM_BATCH):
            claims, weights = values[first : first + _ATOM_BATCH], probabilities[first : first + _ATOM_BATCH]
            ends = np.hstack((np.tile(common, (claims.size, 1)), self._crossings(claims)))
            ends = np.sort(np.clip(ends, 0.0, claims[:, None] / self.growth), axis=1)
            row, column = np.nonzero(ends[:, 1:] > ends[:, :-1] * (1 + 1e-14))
            if row.size:
                tables.append(self._atom_terms(claims[row], weights[row], ends[row, column], ends[row, column + 1]))
        return _merged(*(np.concatenate(column) for column in zip(*((*a, b) for a, b in tables), strict=True)))

    def _atom_terms(self, claims: Array, weights: Array, left: Array, right: Array) -> tuple[Panels, Array]:
        margin = np.minimum(_MARGIN * (claims + abs(self.level)), (right - left) / 4)[:, None]
        low, high = left[:, None] + margin, right[:, None] - margin

        def term(x: Array, origin: Indices) -> Array:
            x = np.clip(x, low[origin], high[origin])
            return weights[origin, None] * self._w(x, claims[origin, None] - self.growth * x)

        enough = self.accuracy * np.abs(term((low + high) / 2, np.arange(left.size)))[:, 0] * (right - left)
        parts, error, origin, bands = subdivide_for_bands(term, left, right, self.accuracy, enough)
        self._sight(bands.place, claims[bands.origin] - self.growth * bands.place, bands.width, bands.height)
        # Towards a pole like 1/z, every octave of z adds as much as the last.
        closest = (claims[origin] - self.growth * parts.left < 1e-9 * claims[origin]) | (
            parts.right < 1e-20 * claims[origin]
        )
        sizes = np.abs(parts.integrals())
        if sizes[closest].sum() > 0.1 * sizes.sum() > 0 and np.count_nonzero(closest) > 5:
            raise infinite("the penalty grows too fast as the deficit or the surplus shrinks")
        return _merged(*parts, error)


def _merged(left: Array, right: Array, coefficients: Array, error: Array) -> tuple[Panels, Array]:
    order = np.lexsort((right, left))
    left, right = left[order], right[order]
    starts = np.flatnonzero((np.diff(left, prepend=-1.0) != 0) | (np.diff(right, prepend=-1.0) != 0))
    parts = Panels(left[starts], right[starts], np.add.reduceat(coefficients[order], starts))
    used = np.asarray(parts.coefficients.any(axis=1))
    return parts.select(used), np.add.reduceat(error[order], starts)[used]
