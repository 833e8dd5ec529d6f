"""A `Jump` in one direction: how large its moves are, and where they cross the end of the range that lies that way."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import NOTHING, Array, Function, joined
from .._numerics.galerkin.mesh import runs
from .._numerics.polynomials import legendre, panels
from .._numerics.polynomials.projection import Profile
from ..claims._table import LOG_GRID
from .rests import Rest
from .terms import ORDINARY, Jump, Moments

DOWN, UP = -1, 1
_BISECTIONS = 54  # from an octave to rounding
_BETWEEN = 8  # samples between two given points, in the search for a crossing
_ROUNDING = 1e-13  # the relative accuracy of a table
_BESIDE = 0.7  # A law's table has the rounding of its values at about this share of the argument.
_NODES, _MOST_ATOMS = 8, 256  # of the discrete law that gives the moments: on each panel, and for all atoms
_ALL_BUT = 1 - 1e-6  # of the surplus: a larger loss that is no ruin counts as this in the logarithm
_DEEPEST = 1e3  # times the surplus: the mean loss counts as no more, since a path ends at ruin
_SERIES = 1e-5  # Below this, s − log(1 + s) is s²/2.


@dataclass(frozen=True, eq=False)
class Crossing:
    """The moves of the `term` in one `direction`. They leave the range at the x `end`, if X exceeds a threshold.

    On the cell of one of the `rests`, the rate and the scale are those at the very point.
    """

    term: Jump
    direction: int
    end: float
    survival: Profile
    rests: Sequence[Rest] = ()

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """Return the rate and the size of the scale. Both are 0 where the jumps do not go this way."""
        rate, scale = self.term.at(x)
        for rest in self.rests:
            if (is_own := rest.is_cell(x)).any():
                rate = np.where(is_own, self.term.rate.at(rest.u), rate)
                scale = np.where(is_own, self.term.scale.at(rest.u), scale)
        size = np.maximum(self.direction * scale, 0.0) * (rate > 0)
        return rate * (size > 0), size

    def distance(self, x: Array) -> Array:
        return np.maximum(self.direction * (self.end - x), 0.0)

    def threshold(self, x: Array, size: Array, beyond: Array | float = 0.0) -> Array:
        """Return the X that takes the surplus so far `beyond` the end. It is huge where there are no such jumps."""
        with np.errstate(all="ignore"):
            return np.fmin((self.distance(x) + beyond) / size, 1e300)

    def rate(self, x: Array) -> Array:
        """Return that of the jumps that leave the range."""
        rate, size = self(x)
        return rate * self.survival(self.threshold(x, size))

    def true_rate(self, x: Array) -> Array:
        """Return that rate by the law's own formula: however tiny, and 0 if only rounding passes the end."""
        (rate, size), law = self(x), self.term.law
        draws, which = np.unique(
            np.minimum(self.threshold(x, size) * (1 + _ROUNDING), LOG_GRID[-1]), return_inverse=True
        )
        with np.errstate(all="ignore"):
            return np.asarray(rate * (law.continuous_sf(draws) + law.steps(draws))[which])

    def excess(self, x: Array) -> Array:
        """Return by how much they pass the end, in a unit of time."""
        rate, size = self(x)
        threshold = np.clip(self.threshold(x, size), 1e-300, self.survival.end).ravel()
        within = self.survival.project(0 * threshold, threshold, 1)[:, 0] * threshold
        return rate * size * np.maximum(self.term.law.mean() - within, 0.0).reshape(x.shape)

    def places(self, draws: Array, grid: Array, beyond: float = 0.0) -> Array:
        """Return the x within the `grid` from which one of the `draws` of X leads so far `beyond` the end."""
        return level_points(lambda x: self.threshold(x, self(x)[1], beyond), draws[draws > 0], grid)

    @cached_property
    def knots(self) -> Array:
        """The X at which the survival function steps or bends."""
        return np.union1d(self.term.law.atoms[0], self.term.law.kinks(self.survival))

    def table(self, edges: Array, is_excess: bool = False) -> Profile:
        """Return the `rate`, or the `excess`, between these edges."""

        def floor(left: Array, right: Array) -> Array:
            x = left[:, None] + (right - left)[:, None] * legendre.gauss(3)[0]
            rate, size = self(x)
            tail = size * self.term.law.mean() if is_excess else self.survival(_BESIDE * self.threshold(x, size))
            return np.asarray(_ROUNDING / 10 * (rate * tail).max(axis=1))

        edges = panels.with_knots(edges, self.places(self.knots, edges))
        return Profile(panels.tabulate(self.excess if is_excess else self.rate, edges, rtol=_ROUNDING, floor=floor)[0])

    def moments(self, x: Array, scale: float) -> Moments:
        """Return moments with which x·drift − diffusion is x²·rate·E log(1 + move/x), as for a diffusion.

        So Feller's test holds for moves in proportion to x. `scale` is the problem's own length.
        """
        (rate, size), law = self(x), self.term.law
        x, (draws, probabilities) = self._felt_from(x, size, scale), self._discrete_law
        ratios, which = np.unique(size / x, return_inverse=True)
        shares = np.minimum(ratios[:, None] * draws, 1e100)
        spread, felt = self._log_loss(shares), np.minimum(shares, 1.0)
        if self.direction == DOWN:
            spread = np.where(shares > 1, 0.5, spread)
        elif law.mean() == math.inf:
            spread, felt = felt**2 / 2, np.log1p(shares) + felt**2 / 2
        mean = size * law.mean() if law.mean() < math.inf else x * (felt @ probabilities)[which]
        if self.direction == DOWN:
            mean = np.minimum(mean, _DEEPEST * x)
        with np.errstate(over="ignore"):
            diffusion = np.minimum(rate * (x * (spread @ probabilities)[which] * x), 1e300)
        return Moments(self.direction * rate * mean, diffusion)

    def within(self, x: Array, room: Array, scale: float) -> tuple[Moments, Array]:
        """Return such moments for the moves of less than `room`, and the rate of the others."""
        (rate, size), (draws, probabilities) = self(x), self._discrete_law
        with np.errstate(all="ignore"):
            most = np.clip(np.fmin(room / size, self.survival.end), 1e-300, None)
        mean, tilt = self.survival.project(np.zeros(x.size), most, 2).T
        tail, reach = self.survival(most), most * size
        # Over the X up to t, E X = ∫₀ᵗ (F̄(z) − F̄(t)) dz, and E X²/2 is the same with a factor z.
        drift, diffusion = (
            reach * np.maximum(mean - tail, 0.0),
            reach**2 * np.maximum((mean - tail) / 2 + tilt / 6, 0.0),
        )
        pairs, which = np.unique(size / self._felt_from(x, size, scale) + 1j * most, return_inverse=True)
        shares = np.minimum(pairs.real[:, None] * draws, 1e100) * (draws <= pairs.imag[:, None])
        in_logs, plain = self._log_loss(shares) @ probabilities, shares**2 / 2 @ probabilities
        factor = np.divide(in_logs, plain, out=np.ones(plain.size), where=(plain > 0) & (in_logs > 0))
        return Moments(self.direction * rate * drift, rate * diffusion * factor[which]), rate * tail

    def _felt_from(self, x: Array, size: Array, scale: float) -> Array:
        """Return x, but no less than some ordinary moves, which count as small steps however low the surplus is."""
        return np.maximum(x, ORDINARY * np.minimum(size * self.term.law.scale, scale))

    def _log_loss(self, shares: Array) -> Array:
        """Return m − log(1 + m), for the moves m that are these `shares` of x."""
        moves = np.maximum(self.direction * shares, -_ALL_BUT)
        return np.where(shares < _SERIES, moves**2 / 2, moves - np.log1p(moves))

    @cached_property
    def _discrete_law(self) -> tuple[Array, Array]:
        """Values and probabilities that stand for the law in the mean of a smooth function."""
        table, (nodes, weights) = self.survival.panels, legendre.gauss(_NODES)
        width = (table.right - table.left)[:, None]
        density = -table.slope().coefficients @ legendre.basis(nodes, table.coefficients.shape[1]).T
        atoms, masses = self.term.law.atoms
        if atoms.size > _MOST_ATOMS:  # Neighbours are merged, the more finely the larger they are.
            starts = np.unique(atoms.size - np.geomspace(1, atoms.size, _MOST_ATOMS).round().astype(int))
            amounts, masses = np.add.reduceat(atoms * masses, starts), np.add.reduceat(masses, starts)
            atoms = amounts / np.maximum(masses, 1e-300)
        return np.append(table.left[:, None] + width * nodes, atoms), np.append(density * width * weights, masses)


def level_points(function: Function, levels: Array, grid: Array) -> Array:
    """Return the x at which a function passes one of the `levels`, as far as samples between the `grid` show that."""
    if not levels.size or grid.size < 2:
        return NOTHING
    x = (grid[:-1, None] + np.diff(grid)[:, None] * np.linspace(1e-13, 1 - 1e-13, _BETWEEN)).ravel()
    levels = np.sort(levels)
    passed = levels.searchsorted(function(x), side="right")
    counts = np.abs(np.diff(passed))
    if not counts.any():
        return NOTHING
    before = np.arange(counts.size).repeat(counts)
    level, rises = levels[runs(np.minimum(passed[:-1], passed[1:]), counts)], passed[before + 1] > passed[before]
    low, high = x[before], x[before + 1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_past = (function(middle) >= level) == rises
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return np.unique(high)


def breakpoints(term: Jump, x: Array, scale: float) -> tuple[Array, Array]:
    """Return where the rate or the scale jumps, bends or changes its sign, and where they turn sharply."""
    is_near = x <= 16 * max(scale, abs(term.rate.ruin_level))
    jumps, turns = [], []
    for function, values in zip((term.rate, term.scale), term.at(x[is_near]), strict=True):
        found = function.irregularities(scale, float(x[-1]), float(np.abs(values).max(initial=0.0)))
        jumps.append(found.jumps)
        turns.append(found.turns)
    known = np.unique(joined(jumps))
    grid = np.union1d(x, joined([*jumps, *turns]))
    zeros = level_points(lambda at: np.sign(term.scale(at)), np.array([0.5]), grid[grid <= x[-1]])
    is_new = ~np.isclose(zeros[:, None], known, 1e-9, 0.0).any(axis=1)
    return np.union1d(known, zeros[is_new]), joined(turns)
