"""The best policy if no jump goes up, in one pass from the ruin level outwards.

The surplus then passes every level on its way up, so the chance of survival φ solves an equation of Volterra type,

    max over a of  { D·φ″ + μ·φ′ − rate·(φ(0)·F̄(x) + ∫₀ˣ φ′(y)·F̄(x − y) dy) } = 0,

up to a factor that φ(∞) = 1 sets afterwards. φ′ is collocated at the Radau nodes of one cell after another. Each node
has a number of its own, with that number's own problem, so nothing is assumed of how the law depends on the number.
"""

import math
from collections import Counter
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre as series

from ..._base.errors import OutOfReach
from ..._base.types import Array, joined
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.projection import Profile
from ..._problem.tolerance import Tolerance
from ..solution import Solution
from . import Optimum, changes, with_error
from .choices import Policy
from .numbers import Choice, Numbers
from .search import Search

_NODES = 6
_INSIDE = 1 - 1e-13  # The last node stays short of an edge, where the coefficients or F̄ may step.
_FIRST, _TIGHTER, _MOST_PASSES = 1.0, 5.0, 6  # the first pass's aim in tolerances, and its ratio to the next one's
_SEARCH_SHARE = 0.04  # of the aim, for what a better number could gain. It adds up over each factor e that ψ falls.
_UNSEEN = 1.5  # times the aim: what two passes may share, since they can end on the same cells and numbers
_MOST_SEARCHES, _MOST_SWEEPS = 24, 8
_FOR_POLICY = 100.0  # The search goes on until ψ is so far below atol, for the sake of the policy there.
_LEAST_ERROR = 0.9  # tolerances. Beside kinks the passes converge unevenly, and two may agree by chance.
_SLOW = 1e-3  # A gain is judged against the net drift, or this share of the other speeds if that is about 0.
_HOPELESS = 20.0  # A cell that misses its aim by this factor is not searched to the end.
_MOST_ROWS = 150_000  # of one number on one cell, in all passes: about half a minute
_DEFAULT_ROWS = 15_000  # A default tolerance starts no further pass after so many.
_BETWEEN = np.linspace(0, 1, 32, endpoint=False)  # where on a cell a choice is sought that the nodes miss
_THINNEST = 1e-10  # of x
_FARTHEST = 2.0**200  # typical claims
_NEGLIGIBLE = 1e-2  # of atol, for all that lies beyond the last cell
_LEAP, _STEEPER = 0.02, 4.0  # The number jumps if it changes by this share, and so much faster than on either side.
_MOST_NEW = 4  # numbers that a pass hands to the next
TOO_ROUGH = "the best number changes too often with the surplus"


class _Rule(NamedTuple):
    """On the unit cell. A polynomial is given by its values at the left edge and at the `nodes`."""

    nodes: Array
    slopes: Array  # its slopes at the nodes
    own: Array  # for each node, from a kernel's coefficients between there and the edge to the convolution with it
    values: Array  # from coefficients to values at the nodes
    fit: Array  # from values at the nodes alone to coefficients, which have the same mean
    mirrored: Array  # ∫ P_k(ξ)·P_k(1 − ξ) dξ


@cache
def _rule() -> _Rule:
    nodes = (np.sort(series.legroots([0] * (_NODES - 1) + [-1, 1])) + 1) / 2 * _INSIDE
    lagrange = np.linalg.inv(legendre.basis(np.append(0.0, nodes), terms := _NODES + 1))
    values, mirrored = legendre.basis(nodes, terms), legendre.left_end(terms) / (2 * np.arange(terms) + 1)
    own = legendre.to_parts(0 * nodes, nodes, terms) @ lagrange * mirrored[:, None] * nodes[:, None, None]
    fit = np.vstack((np.linalg.inv(values[:, :-1]), np.zeros(_NODES)))
    return _Rule(nodes, values @ legendre.derivative(terms) @ lagrange, own, values, fit, mirrored)


class Start(NamedTuple):
    """What a march must know beforehand."""

    numbers: list[float]  # that are tried on every cell
    scale: float
    cuts: Array
    end: float  # the safe level, or infinity


class _Cell:
    """The equations of the numbers that were tried on a cell, after the cells between `edges` with these `slopes`."""

    def __init__(
        self, edges: Array, slopes: Array, width: float, at_level: float, usual: list[Choice], scale: float
    ) -> None:
        rule, self.left, self.width, self._at_level = _rule(), float(edges[-1]), width, at_level
        offsets, widths = width * rule.nodes[:, None], np.diff(edges)
        self.x, self._scale = self.left + offsets[:, 0], scale
        # For each node, F̄ is needed across every earlier cell, from the edge to the node, and across this cell.
        self._near = np.hstack((self.left - edges[1:] + offsets, 0 * offsets, self.left + 0 * offsets))
        self._widths = np.hstack((widths + 0 * offsets, offsets, width + 0 * offsets))
        self._past, self._gaps = slopes * rule.mirrored * widths[:, None], edges[1:] - self.left
        self.rows: dict[float, Array] = {}
        self.beyond: dict[float, Array] = {}  # the rate of ruin by an atom
        self.ruin: dict[float, Array] = {}  # that by any claim, as the rows have it
        # Atoms that move with the number can be chosen to tie. Those that several numbers share cannot.
        firsts = Counter(first for choice in usual for first in {self._first(atoms.steps) for atoms in choice.atoms})
        self._standing = {first for first, count in firsts.items() if count > 1} | {math.inf}

    def _first(self, atoms: Array) -> float:
        """Return the first of the sorted atoms within the cell, or infinity."""
        k = atoms.searchsorted(self.left, side="right")
        return float(atoms[k]) if k < atoms.size and atoms[k] <= self.x[-1] else math.inf

    def add(self, number: float, choice: Choice) -> None:
        """Keep the weights of φ′ at the edge and at the nodes, then the constant, then the speed that matters."""
        rule, (drift, diffusion) = _rule(), choice.local(self.x)
        rows = np.zeros((_NODES, _NODES + 3))
        rows[:, :-2] = diffusion[:, None] / self.width * rule.slopes
        rows.ravel()[1 :: _NODES + 4] += drift
        self.ruin[number] = np.zeros(_NODES)
        for term in choice.claims:
            is_sharp = self._first(choice.marked) < math.inf or self._first(term.law.atoms[0]) not in self._standing
            struck, tail = self._struck(term.law.survival(), None, is_sharp)
            rows[:, :-1] -= term.rate * struck
            self.ruin[number] += term.rate * tail
        for jump in choice.jumps:
            rate, scale = jump.at(self.x)
            if (rate * scale > 0).any():
                raise OutOfReach("some jumps go up")
            size = np.maximum(-scale, 1e-100 * self.x)[:, None]
            rows[:, :-1] -= (rate * (scale < 0))[:, None] * self._struck(jump.law.survival(), size, True)[0]
        rows[(drift <= 0) & (diffusion == 0), -2] = -np.inf  # From there the surplus would never rise.
        spread = diffusion / (self.x + self._scale)
        rows[:, -1] = np.abs(drift - choice.outgo) + np.minimum(spread, np.abs(drift)) + _SLOW * (choice.outgo + spread)
        self.rows[number], self.beyond[number] = rows, choice.atoms_beyond(self.x)

    def _struck(self, survival: Profile, size: Array | None, is_sharp: bool) -> tuple[Array, Array]:
        """Return φ(0)·F̄ + ∫ φ′·F̄ as such rows, and F̄. Unless that `is_sharp`, its steps count by their projection."""
        rule, first = _rule(), 0 if size is not None else int(self._gaps.searchsorted(-survival.end))
        near, widths = self._near[:, first:], self._widths[:, first:]
        if size is not None:
            near, widths = near / size, widths / size
        kernel = survival.project(near.ravel(), widths.ravel(), _NODES + 1).reshape(_NODES, -1, _NODES + 1)
        if is_sharp:
            tail = survival(self.x if size is None else self.x / size[:, 0])
        else:
            tail = rule.values[:, :-1] @ kernel[0, -1, :-1]
        rows = np.empty((_NODES, _NODES + 2))
        rows[:, :-1] = self.width * (kernel[:, -2:-1] @ rule.own)[:, 0]
        rows[:, -1] = kernel[:, :-2].reshape(_NODES, -1) @ self._past[first:].ravel() + self._at_level * tail
        return rows, tail

    def overlooked(self, numbers: Numbers, values: dict[float, Array], chosen: list[float], atoms: Array) -> float:
        """Return about how much less φ would rise by choices that are the best only between the nodes.

        A choice gains by a step where one of its `atoms` stops being ruin, and may lose that before the next node.
        """
        atoms = atoms[atoms.searchsorted(self.left) : atoms.searchsorted(self.x[-1])]
        if not (atoms.size and self._at_level):
            return 0.0
        x = np.union1d(self.left + self.width * _BETWEEN, atoms[:: 1 + atoms.size // _BETWEEN.size])
        between = legendre.basis((x - self.left) / self.width, _NODES + 1) @ _rule().fit

        def value(number: float) -> Array:
            ruin = sum(term.rate * term.law.survival()(x) for term in numbers[number].claims)
            return np.asarray(between @ (values[number] + self._at_level * self.ruin[number]) - self._at_level * ruin)

        own, most = value(chosen[0]) if len(set(chosen)) == 1 else 0 * x, np.zeros(x.size)
        for number in {numbers.low, numbers.high, *(chosen if own.any() else ())} | self._rivals(values, chosen):
            if np.isfinite(values[number]).all():
                most = np.maximum(most, (value(number) - own) / abs(self.rows[number][-1, _NODES]))
        return float(most @ np.diff(x, append=self.x[-1]))

    @staticmethod
    def _rivals(values: dict[float, Array], chosen: list[float]) -> set[float]:
        """Return the next best of the numbers that are far from the one that is chosen throughout."""
        if len(set(chosen)) > 1:
            return set()
        others = [number for number in values if not 0.5 < number / (chosen[0] or math.nan) < 2]
        return set(sorted(others, key=lambda number: -values[number].max())[:2])


class _March:
    """One pass, in which each cell adds an error of at most the `aim`."""

    def __init__(self, numbers: Numbers, start: Start, aim: Tolerance, work: int) -> None:
        self.numbers, self.start, self.aim, self.work = numbers, start, aim, work
        self.edges, self.slopes, self.errors = np.zeros(1), np.zeros((0, _NODES + 1)), list[float]()
        self.chosen: list[float] = []
        self._is_at_cut = False
        self._search, self._usual = Search(numbers), [numbers[number] for number in start.numbers]
        ends = numbers[numbers.low], numbers[numbers.high]
        self._atoms = np.unique(joined(atoms.steps for choice in ends for atoms in choice.atoms))
        self._marked = np.union1d(*(choice.marked for choice in ends))
        self.at_level, self.slope = self._at_ruin_level()
        self.total, self.steepest = self.at_level, self.slope

    def _at_ruin_level(self) -> tuple[float, float]:
        """Return φ and φ′. φ is 0 unless some choice leaves that level with no variance."""
        x, slopes, creeps = np.array([1e-30 * self.start.scale]), [], False
        for choice in self._usual:
            drift, diffusion = (float(each[0]) for each in choice.local(x))
            creeps |= diffusion > 1e-20 * abs(drift) * self.start.scale
            if drift > 0 and diffusion <= 1e-20 * drift * self.start.scale:
                slopes.append(sum(term.rate * term.law.survival()(x)[0] for term in choice.claims) / drift)
        if not (slopes or creeps):
            raise OutOfReach("no choice leaves the ruin level")
        return (1.0, min(slopes)) if slopes else (0.0, 1 / self.start.scale)

    def run(self) -> tuple[Piecewise, Policy]:
        width, start = self.start.scale / 8, self.start
        while not self._is_over():
            left = float(self.edges[-1])
            cuts = [start.cuts, np.array([start.end])]
            if self.chosen and self.chosen[-1] == self.chosen[-2]:
                cuts.append(self.numbers[self.chosen[-1]].marked)
            ahead = joined(cuts)
            right = min(left + width, ahead[ahead > left * (1 + _THINNEST)].min(initial=math.inf))
            self._is_at_cut = bool((np.abs(ahead - left) <= _THINNEST * left).any())
            cell = _Cell(self.edges, self.slopes, right - left, self.at_level, self._usual, start.scale)
            slopes, chosen, ratio, error = self._solved(cell)
            self.work += len(cell.rows)
            if self.work > _MOST_ROWS:
                raise OutOfReach(TOO_ROUGH)
            if ratio > 1 and cell.width > _THINNEST * max(left, 1e-6 * start.scale):
                width = cell.width * min(max(0.8 / ratio**0.3, 0.1), 0.6)
                if (
                    atoms := self._marked[(self._marked > left + width / 4) & (self._marked < left + width * 1.5)]
                ).size:
                    width = float(atoms[-1]) - left
                continue
            if not np.isfinite(slopes).all():
                raise OutOfReach(f"no choice lets the surplus rise beyond {left:.6g} above the ruin level")
            self.edges, self.slopes = np.append(self.edges, right), np.vstack((self.slopes, _rule().fit @ slopes))
            self.errors.append(error)
            self.chosen += chosen
            self.slope, self.steepest = float(slopes[-1]), max(self.steepest, float(slopes.max()))
            self.total += self.slopes[-1, 0] * cell.width
            width = max(cell.width * min(0.85 / max(ratio, 1e-9) ** 0.18, 3.0), width * (cell.width < 0.99 * width))
        return self._curve(), self._policy()

    def _is_over(self) -> bool:
        x, start = float(self.edges[-1]), self.start
        if x > _FARTHEST * start.scale or self.total > 1e250:
            raise OutOfReach("the least probability of ruin falls too slowly to tell it from certain ruin")
        if start.end < math.inf or x < start.scale:
            return x >= start.end * (1 - 2 * _THINNEST)
        return self._beyond() < _NEGLIGIBLE * self.aim.floor * self.total and x > start.cuts.max(initial=0.0)

    def _beyond(self) -> float:
        """Return what φ has yet to rise at most, if x·φ′ goes on falling like the power of x that it does."""
        (left, right), values = self.edges[-2:], abs(self.slopes[-1].sum())
        before = abs(self.slopes[-1] @ legendre.left_end(_NODES + 1))
        power = math.log(max(before * left, 1e-300) / max(values * right, 1e-300)) / math.log(right / max(left, 1e-300))
        return float(max(values, 1e-3 * before) * right / min(max(power, 1e-3), 1.0))

    def _solved(self, cell: _Cell) -> tuple[Array, list[float], float, float]:
        """Return φ′ and the best numbers at the nodes, and the cell's error in units of its aim and in those of φ."""
        new, slopes = {*self.start.numbers, *self.chosen[-1:]}, np.full(_NODES, self.slope)
        for search in range(_MOST_SEARCHES):
            for number in new:
                cell.add(number, self.numbers[number])
            tried = sorted(cell.rows)
            rows = np.array([cell.rows[number] for number in tried])
            slopes, best, values, enough = self._best_among(rows, slopes)
            if not np.isfinite(slopes).all():
                return slopes, [], math.inf, math.inf
            error, allowed = self._judged(cell, slopes)
            beyond = np.array([cell.beyond[number] for number in tried])
            new = self._search.promising(tried, cell.x, values, beyond, self.at_level, enough) - cell.rows.keys()
            if not new or (search > 1 and error > _HOPELESS * allowed):
                break
        chosen = [tried[k] for k in best]
        missed = cell.overlooked(self.numbers, dict(zip(tried, values, strict=True)), chosen, self._atoms)
        # φ′ may step at a cut. Any other gap at the left edge shows a change that came before the first node.
        if self.chosen and not (chosen[0] == self.chosen[-1] and self._is_at_cut):
            missed += abs(_rule().fit @ slopes @ legendre.left_end(_NODES + 1) - self.slope) * (cell.x[0] - cell.left)
        return slopes, chosen, (error + missed) / allowed, error + missed

    def _best_among(self, rows: Array, slopes: Array) -> tuple[Array, Array, Array, Array]:
        """Return φ′, each node's best row, the rows' values and the gain that matters, by policy iteration."""
        weights, known = rows[..., 1:-2], rows[..., 0] * self.slope + rows[..., -2]
        nodes, best = np.arange(_NODES), np.full(_NODES, -1)
        values, enough = weights @ slopes + known, np.zeros(_NODES)
        length = _FOR_POLICY * min(self.edges[-1] + self.start.scale, self.start.end - self.edges[-1])
        for _ in range(_MOST_SWEEPS):
            values[-1] += enough / 8  # The end of the range stands for all that are as good, such as no cover.
            best, before = values.argmax(axis=0), best
            if (best == before).all() or np.isinf(known[best, nodes]).any():
                break
            slopes = np.linalg.solve(weights[best, nodes], -known[best, nodes])
            values = weights @ slopes + known
            size = np.abs(slopes) + self.aim.floor / self.aim.rtol * self.total / length
            enough = _SEARCH_SHARE * self.aim.rtol * rows[best, nodes, -1] * size + 1e-300
        return slopes if np.isfinite(known[best, nodes]).all() else slopes * np.nan, best, values, enough

    def _judged(self, cell: _Cell, slopes: Array) -> tuple[float, float]:
        """Return the error that the cell adds to φ, and what it may add."""
        coefficients = np.abs(_rule().fit @ slopes)
        error = cell.width * max(coefficients[-2], coefficients[-3] ** 1.25 / (coefficients[0] + 1e-300) ** 0.25 / 4)
        # About what φ has yet to rise after this cell, for a slope that falls like a power or faster.
        last, x = abs(float(slopes[-1])) + 1e-300, cell.left + cell.width
        length = min((x + self.start.scale) / (1 + math.log(max(self.steepest / last, 1.0))), self.start.end - x)
        allowed = self.aim.rtol * last * length + self.aim.floor * (self.total + coefficients[0] * cell.width)
        return float(error / _NODES), float(allowed)

    def _curve(self) -> Piecewise:
        """Return ψ, summed from the far end so that it keeps its relative accuracy. Its errors are each cell's own."""
        widths = np.diff(self.edges)[:, None]
        coefficients = -series.legint(self.slopes[:, :-1], lbnd=1, axis=1) * widths / 2
        rises = self.slopes[:, 0] * widths[:, 0]
        coefficients[:-1, 0] += rises[:0:-1].cumsum()[::-1]
        beyond = 0.0 if self.start.end < math.inf else self._beyond() / self.total
        errors = np.array(self.errors) / self.total + beyond
        return Piecewise(self.edges, coefficients / self.total, errors, Tail(error=beyond))

    def _policy(self) -> Policy:
        """Return the numbers at the nodes, with a step wherever they leap."""
        x = (self.edges[:-1, None] + np.diff(self.edges)[:, None] * _rule().nodes).ravel()
        chosen, limits = np.array(self.chosen), (self.numbers.low, self.numbers.high)
        finite = np.minimum(chosen, 1e200)
        steps, gaps = np.diff(finite), np.diff(x)
        ties = np.array([self._search.slopes.get(node, math.nan) for node in zip(self.chosen, x.tolist(), strict=True)])
        slopes = np.pad(np.abs(steps / gaps), 1)
        is_leap = (slopes[1:-1] > _STEEPER * np.minimum(slopes[:-2], slopes[2:])) & (
            np.abs(steps) > _LEAP * np.abs(finite[1:])
        )
        # A straight line to or from a tie would pass it, and make its atom ruin, unless it is the tie's own line.
        is_tie = ~np.isnan(ties)
        is_along = np.abs(steps / gaps - (ties[:-1] + ties[1:]) / 2) < _LEAP * np.abs(ties[1:])
        is_leap = np.where(is_tie[:-1] | is_tie[1:], ~is_along, is_leap)
        chosen = np.clip(chosen - np.nan_to_num(ties) * self._overshoots(x, chosen, is_along), *limits)
        first = chosen[0] - (0.0 if is_leap[0] else x[0] * steps[0] / gaps[0])
        places, values = [np.zeros(1), x], [np.clip([first], *limits), chosen]
        for k in np.flatnonzero(is_leap) + 1:
            # An edge may be just where an atom stops being ruin.
            place = self.edges[k // _NODES] if k % _NODES == 0 else (x[k - 1] + x[k]) / 2
            if is_tie[k] and k % _NODES and not limits[0] <= chosen[k] + ties[k] * (place - x[k]) <= limits[1]:
                place = x[k]
            places.append(np.array([np.nextafter(place, 0), place]))
            values.append(
                np.clip(
                    chosen[k - 1 : k + 1] + np.nan_to_num(ties[k - 1 : k + 1]) * (place - x[k - 1 : k + 1]), *limits
                )
            )
        x, kept = np.unique(joined(places), return_index=True)
        return Policy(x, joined(values)[kept])

    def new_peaks(self) -> list[float]:
        """Return the numbers to which the policy leaps, unless they are ties, or close to one that is always tried."""
        ties, known = {number for number, _ in self._search.slopes}, list(self.start.numbers)
        for before, number in pairwise(self.chosen):
            is_far = all(abs(number - other) > _LEAP * abs(number) for other in known)
            if abs(number - before) > 4 * _LEAP * abs(number) and number not in ties and is_far:
                known.append(number)
        return known[len(self.start.numbers) :][:_MOST_NEW]

    def _overshoots(self, x: Array, chosen: Array, is_along: Array) -> Array:
        """Return for each node by how far its atom must fall short, lest it pass x between two ties on a curve."""
        over = np.zeros(x.size + 1)
        for k in np.flatnonzero(is_along).tolist():
            middle, gap = (x[k] + x[k + 1]) / 2, x[k + 1] - x[k]
            atoms = joined(each.steps for each in self.numbers[float(chosen[k] + chosen[k + 1]) / 2].atoms)
            nearest = float(atoms[np.abs(atoms - middle).argmin()]) - middle if atoms.size else 0.0
            over[k + 1] = 1.5 * nearest if 0 < nearest < _LEAP * gap else 0.0
        return np.maximum(over[:-1], over[1:])


def marched(numbers: Numbers, start: Start, tolerance: Tolerance) -> Optimum:
    """Return the best policy. The error is the change from a rougher pass, and what the last one's cells leave open."""
    rtol = min(_FIRST * max(tolerance.rtol, tolerance.atol), 1e-3)
    atol, work, before, found = min(_FIRST * tolerance.floor, rtol / 100), 0, None, None
    for _ in range(_MOST_PASSES):
        try:
            function, policy = (march := _March(numbers, start, Tolerance(rtol, atol), work)).run()
        except OutOfReach:
            if found is None:
                raise
            break
        if before:
            allowed = tolerance.allowed(np.abs(function(function.edges[1:])))
            own = function.errors / allowed
            left = _UNSEEN * rtol / max(tolerance.rtol, tolerance.atol)
            ratios = changes(function, before, tolerance)[-1] + np.maximum.accumulate(own)[-1] + left
            solution = Solution(functions=[[function]], method="a march from the ruin level", tolerance=tolerance)
            solution = with_error(solution, max(ratios, _LEAST_ERROR)).hindered(TOO_ROUGH)
            if found is None or solution.verdict.ratio < found.solution.verdict.ratio:
                found = Optimum(solution, policy)
            if solution.verdict.ratio <= 1 or (tolerance.is_default and march.work > _DEFAULT_ROWS):
                break
        # A peak that one pass came upon late is tried from the start in the next.
        start = start._replace(numbers=sorted({*start.numbers, *march.new_peaks()}))
        rtol, atol, work, before = rtol / _TIGHTER, atol / _TIGHTER, march.work, function
    assert found
    return found
