"""Time steps on nodes that move with the drift, by Adams's predictor and corrector along each node's path.

A fixed mesh needs a short step and a fine cell wherever a kink or a jump passes. Here those keep to their nodes.
Each node carries the rates K that its path has had at the last few times. A node that is added takes them from its
neighbours.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...._base.types import Array, Indices, joined
from ...._numerics.interpolants.arcs import Arcs, distinct
from ...._numerics.interpolants.paths import Legs, Level, Route
from ...._numerics.polynomials.panels import octaves
from ...._problem.terms import Term
from ...._problem.tolerance import Tolerance
from . import placing
from .equation import PathEquation, heaviest

_MEMORY = 3  # rates of earlier times. The steps are then of order 4 where K is smooth, and of order 2 at its kinks.
_REDO = 3.0  # A bend this many times too large is mended by repeating the step, and a smaller one in the next step.
_MOST_REDOS = 12
_FIRST_PER_OCTAVE, _DETAIL = 8, 1 / 16  # of the first nodes, and in scales the length below which they are even
_FRONT_WIDTH = 1e-8  # of the distance that a front can travel. Rounding then moves 1e-8 of its height in a step.
_INSTANT = 1e-9  # of a step: terms are taken this far inside it, since they may jump at its ends
_NODE_WORK, _CALL_WORK = 60, 40_000  # of a step for one state, in values of a function, as measured


def forecast_work(nodes: float, shifts: int) -> float:
    """About the work for one state and one step, with its share of a solution that is twice as coarse."""
    return 1.5 * (_CALL_WORK + nodes * (2 * _NODE_WORK + 2 * shifts))


class State(NamedTuple):
    """One state's solution at the nodes `x`, the `rates` of their paths, newest first, and the nodes to be added."""

    x: Array
    values: Array
    rates: Sequence[Array]
    wanted: Array


class _Earlier(NamedTuple):
    solution: Arcs
    rates: Sequence[Arcs]
    fronts: Array


class MovingNodes:
    """One solution from t = 0. Between nodes it may stray by what `bend` allows.

    No cell is split to less than the share `narrowest` of its x.
    """

    def __init__(self, equation: PathEquation, horizon: float, bend: Tolerance, narrowest: float) -> None:
        self.equation, self.time, self.bend, self.narrowest = equation, 0.0, bend, narrowest
        features, top = equation.features, equation.top
        self.length = _DETAIL * features.scale
        # What is worth `creeping` at 0 starts a jump there whenever the drift turns negative. Two nodes hold it.
        front = _FRONT_WIDTH * min(features.scale + horizon * np.abs(features.drift[:, 0]).max(), top)
        fixed = [features.breakpoints, equation.side.cuts, *(heaviest(law) for law in features.laws)]
        standing = joined([*fixed, np.array([0.0, front, top * (1 - _FRONT_WIDTH), top])])
        self._standing = distinct(standing[standing <= top])
        first = octaves(self.length, top + self.length, _FIRST_PER_OCTAVE)[2:-1] - self.length
        self.states = [self._first_state(np.append(first, self._standing))] * equation.states
        self._times: list[float] = []  # of the rates
        self.routes: list[Route] = []
        self.levels: list[Level] = []  # at the start of the last step

    def _first_state(self, x: Array) -> State:
        """Return the solution at t = 0, on these nodes and as many more as a payoff needs."""
        equation = self.equation
        if payoff := equation.side.payoff:  # Two nodes hold each of its jumps.
            x = np.append(x, np.outer(payoff.cuts, 1 + self.narrowest * np.array([-0.5, 0.5])))
        x = distinct(x[x <= equation.top])
        for _ in range(_MOST_REDOS):
            state = State(x, equation.first_values(x), (), x[:0])
            if not (payoff and (wanted := self._splits(state)[0]).size):
                break
            x = np.union1d(x, wanted)
        return state

    def advance(self, time: float, is_fresh: bool = False) -> None:
        """Step to this time. If it `is_fresh`, the terms have just jumped, and earlier rates say nothing."""
        equation, step, terms_at = self.equation, time - self.time, self.equation.features.problem.terms_at
        middle = terms_at(self.time + step / 2)
        flows, prize = equation.flows(middle), math.nan if equation.prize is None else equation.prize
        now, later = (equation.side.ends_at(equation.features.problem.date_at(each))[0] for each in (time, self.time))
        ends = now, prize, equation.payout, (later - now) / step
        self.routes = [Route(flow, equation.tables, equation.integrals, *ends) for flow in flows]
        earlier = self._remember(terms_at(self.time + _INSTANT * step), step, is_fresh)
        kept = [distinct(np.append(self._beside(each.fronts, step), self._standing)) for each in earlier]
        nodes = [
            distinct(np.append(flow.carried(np.append(state.x, state.wanted), -step)[0], own))
            for flow, state, own in zip(flows, self.states, kept, strict=True)
        ]
        last = terms_at(time - _INSTANT * step)
        for redos in range(_MOST_REDOS + 1):
            states, weights = self._stepped(earlier, nodes, middle, last, step)
            splits = [self._splits(state) for state in states]
            if redos == _MOST_REDOS or max(excess for _, excess in splits) < _REDO:
                break
            # Something has grown between the nodes. New ones must come from before it did.
            nodes = [np.union1d(x, wanted) for x, (wanted, _) in zip(nodes, splits, strict=True)]
        self.levels = [self._level(*each) for each in zip(self.states, weights, earlier, strict=True)]
        self.states = [
            self._thinned(state, own, wanted) for state, own, (wanted, _) in zip(states, kept, splits, strict=True)
        ]
        self.time = time

    def _remember(self, terms: Sequence[Term], step: float, is_fresh: bool) -> list[_Earlier]:
        """Add the present rates to each state, and give the states as functions."""
        states = [self._with_ends(state, route, step) for state, route in zip(self.states, self.routes, strict=True)]
        jumps = [self._jumps(state, route, step) for state, route in zip(states, self.routes, strict=True)]
        all_fronts = self.equation.fronts(terms, jumps)
        states = [_with_nodes(state, self._beside(each, 0.0)) for state, each in zip(states, all_fronts, strict=True)]
        solutions = [Arcs.through(state.x, state.values) for state in states]
        rates = self.equation.rates(terms, solutions)
        self._times = [self.time, *self._times][: 1 if is_fresh else _MEMORY]
        self.states = [
            state._replace(rates=[new, *state.rates][: len(self._times)])
            for state, new in zip(states, rates, strict=True)
        ]
        return [
            _Earlier(solution, [Arcs.through(state.x, row) for row in state.rates], fronts)
            for solution, state, fronts in zip(solutions, self.states, all_fronts, strict=True)
        ]

    def jump_cells(self, state: State) -> Indices:
        """The cells across which the solution changes markedly, though they are too narrow to be split."""
        x, size = state.x, np.abs(state.values)
        cells = np.flatnonzero(np.diff(x) < 2 * self.narrowest * np.maximum(x[1:], self.length))
        least = np.minimum(size[cells], size[cells + 1])
        allowed = self.bend.allowed(least) + least * np.diff(x)[cells] / self.length  # A kink has narrow cells too.
        return cells[np.abs(state.values[cells + 1] - state.values[cells]) > allowed]

    def _beside(self, fronts: Array, later: float) -> Array:
        """A node on each side of each front of K, this much later, so that no rate is interpolated across one."""
        places, speeds, widths, _ = fronts
        x = (places + later * speeds + np.outer([-0.5, 0.5], widths)).ravel()
        return np.asarray(x[(x > 0) & (x < self.equation.top)])

    def _jumps(self, state: State, route: Route, step: float) -> Array:
        """The place, the speed, the width and the height of each jump."""
        cells = self.jump_cells(state)
        places = (state.x[cells] + state.x[cells + 1]) / 2
        speeds = (route.flow.carried(places, -step)[0] - places) / step
        return np.stack((places, speeds, np.diff(state.x)[cells], state.values[cells + 1] - state.values[cells]))

    @staticmethod
    def _with_ends(state: State, route: Route, step: float) -> State:
        """The state with what a path is worth at an end through which it leaves at once."""
        values = state.values.copy()
        if route.flow.left[0] < 0:
            values[0] = route.creeping + route.delay * step
        if route.flow.right[-1] > 0 and not math.isnan(route.prize):
            values[-1] = route.prize
        return state._replace(values=values)

    def _stepped(
        self, earlier: list[_Earlier], nodes: list[Array], middle: Sequence[Term], last: Sequence[Term], step: float
    ) -> tuple[list[State], Array]:
        """The states at these `nodes` a step later, and for each the weights of its `Level`."""
        equation, shares = self.equation, tuple(round((time - self.time) / step, 10) for time in self._times)
        legs = [route.legs(x, step) for route, x in zip(self.routes, nodes, strict=True)]
        paths = []
        for leg, x, each in zip(legs, nodes, earlier, strict=True):
            # The rates from before a front are raised by its jump, so that they lie on one smooth curve with the next.
            jumps, added = leg.crossings(each.fronts, x, step)
            start = leg.inherited(each.solution) + added - jumps * leg.lasting
            paths.append((leg, start, [row(leg.ends) + jumps for row in each.rates]))
        before = np.array([state.values[0] for state in self.states])

        def completed(known: list[Array]) -> tuple[list[Array], Array]:
            # The weights are straight in the solutions at 0, which they change only by a share of order `step`.
            at_zero = before
            for _ in range(2):
                weights = equation.weights(middle, (before + at_zero) / 2, self.time + step / 2)
                at_zero = np.array(
                    [v[0] + w @ leg.collected[:, 0] for v, w, leg in zip(known, weights, legs, strict=True)]
                )
            weights = equation.weights(middle, (before + at_zero) / 2, self.time + step / 2)
            return [v + w @ leg.collected for v, w, leg in zip(known, weights, legs, strict=True)], weights

        predicted, _ = completed([start + _integral(shares, rows, leg, step) for leg, start, rows in paths])
        solutions = [Arcs.through(*each) for each in zip(nodes, predicted, strict=True)]
        latest = equation.rates(last, solutions)
        corrected, weights = completed(
            [
                start + _integral((1.0, *shares), [new, *rows], leg, step)
                for new, (leg, start, rows) in zip(latest, paths, strict=True)
            ]
        )
        equation.work += sum(_NODE_WORK * x.size + _CALL_WORK for x in nodes)
        first = equation.weights(middle, before, self.time)
        states = [State(x, values, rows, x[:0]) for x, values, (*_, rows) in zip(nodes, corrected, paths, strict=True)]
        return states, np.stack((first, 2 * (weights - first) / step), axis=1)

    def _splits(self, state: State) -> tuple[Array, float]:
        """The nodes to add, and by what factor the worst of their cells bends too much."""
        excess = self._excess(state)
        counts = placing.parts(state.x, excess, self.length, self.narrowest)
        return placing.added(state.x, counts), float(excess[counts > 1].max(initial=0.0))

    def _excess(self, state: State) -> Array:
        """The bend of each cell, in units of what is allowed."""
        size = np.abs(state.values)
        return placing.bends(state.x, state.values) / self.bend.allowed(np.minimum(size[1:], size[:-1]))

    def _thinned(self, state: State, kept: Array, wanted: Array) -> State:
        is_kept = ~placing.needless(state.x, state.values, self.bend.allowed(np.abs(state.values)), self.length)
        is_kept[np.minimum(state.x.searchsorted(kept), state.x.size - 1)] = True
        return State(state.x[is_kept], state.values[is_kept], [row[is_kept] for row in state.rates], wanted)

    def _level(self, state: State, weights: Array, earlier: _Earlier) -> Level:
        change = np.zeros(state.x.size)
        if len(self._times) > 1:
            change = (state.rates[0] - state.rates[1]) / (self._times[0] - self._times[1])
        return Level(state.x, np.stack((state.values, state.rates[0], change)), weights, earlier.fronts)


def _with_nodes(state: State, more: Array) -> State:
    if not more.size:
        return state
    x = distinct(np.append(state.x, more))
    values, *rates = (Arcs.through(state.x, row)(x) for row in (state.values, *state.rates))
    return State(x, values, rates, state.wanted)


def _integral(shares: tuple[float, ...], rates: Sequence[Array], legs: Legs, step: float) -> Array:
    """The integral of the polynomial with these `rates` at these `shares` of the step, for as long as a path lasts."""
    rule, rows = _antiderivatives(shares), np.array(rates)
    total = rule.sum(axis=0) @ rows
    # A path that ends early lasts only for the last part of the step, since t runs against the surplus.
    if (ended := np.flatnonzero(legs.lasting < step * (1 - _INSTANT))).size:
        powers = (1 - legs.lasting[ended] / step) ** np.arange(1, len(shares) + 1)[:, None]
        total[ended] -= (rule @ rows[:, ended] * powers).sum(axis=0)
    return np.asarray(step * total)


@lru_cache(maxsize=64)
def _antiderivatives(shares: tuple[float, ...]) -> Array:
    """In each column, the coefficients of s, s², … in the integral from 0 of one Lagrange polynomial."""
    return np.asarray(np.linalg.inv(np.vander(shares, increasing=True)) / np.arange(1, len(shares) + 1)[:, None])
