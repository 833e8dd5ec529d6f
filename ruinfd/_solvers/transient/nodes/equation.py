"""The equation along the drift's paths, for a problem with no variance.

With v held at v(0) below the ruin level, and F̄ the claims' survival function, the solution changes along a path by

    dv/dt = K + f − λ·v(0)·F̄(x),        K = λ·(E v(x − X) − v) + gains + switches − killing·v.

K is continuous wherever v is. The rest jumps at every atom, but is a sum of fixed functions of x, whose means along a
path are known exactly.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._base.errors import OutOfReach
from ...._base.types import NOTHING, Array, joined
from ...._numerics.interpolants.arcs import TERMS, Arcs
from ...._numerics.interpolants.flows import Flow
from ...._numerics.nested_grids import NestedGrids
from ...._numerics.polynomials.panels import octaves, with_knots
from ...._numerics.polynomials.projection import Profile
from ...._problem.coefficients import Boundary, Coefficients
from ...._problem.crossings import DOWN
from ...._problem.ends import Robin
from ...._problem.features import Features
from ...._problem.sides import RightSide
from ...._problem.terms import Claims, Gains, Jump, Local, Switch, Term
from ....claims._table import LawTable

_NEAREST = 2.0**-30  # in scales: where the tables of the drift and the sources begin
_INSIDE = 1e-12  # of x: the drift is sampled this far inside a cell, since it may jump at the edge
_PER_OCTAVE = 1.0  # cells of those tables, times the fineness
_GRID_POINTS = 16.0  # of each nested grid, times the fineness. Its error then matches that of the time steps.
_BINS_PER_OCTAVE = 0.2  # of the law of a `Jump`, times the fineness
_FIRST_BIN, _EMPTY_BIN = 1 / 2, 1e-13  # in scales, the length below which they are even; a probability that is left out
_MOST_SHIFTS = 48  # So many cost as much as all the rest of a step.
_MOST_FRONTS = 32  # in one state's K. Lower ones are crossed unawares, which costs an error of first order.
_FINEST_GRID = 4.0  # in scales: the reach of the finest of them
_BEYOND_JUMP = 1.5  # times its place: claims and a negative drift carry its detail upwards
_MOST_STRETCH = 32.0  # It is made up to so many times longer, to hold the jumps of a payoff or from a target.


class _Cells(NamedTuple):
    left: Array
    width: Array
    ruin_rate: Array
    claim_terms: Sequence[Claims]
    date: float = 1.0  # A power of the date is left to the weights.


def heaviest(law: LawTable) -> Array:
    """The heavy atoms that get a node of their own, and shift the solution directly."""
    return law.heavy_atoms[-_MOST_SHIFTS:]


class JumpMeans:
    """E v(x ± X) for one law. Its heavy atoms shift the kinks of v exactly, and the rest goes through an FFT."""

    def __init__(self, shifts: Array, masses: Array, grids: NestedGrids | None = None) -> None:
        self.shifts, self.masses, self._grids = shifts, masses, grids
        self._last: tuple[Arcs, Arcs] | None = None

    @classmethod
    def of(cls, law: LawTable, is_gain: bool, top: float, fineness: float, detail: float) -> "JumpMeans":
        """For a solution that has detail as fine as a claim up to the x `detail`."""
        survival, grids = law.survival(), None
        is_heavy = np.isin(survival.steps, heaviest(law)) | (survival.steps == 0)
        if survival.panels.left.size or not is_heavy.all():
            rest = Profile.of(survival.panels, survival.steps[~is_heavy], survival.heights[~is_heavy])
            stretch = min(max(detail / (_FINEST_GRID * law.scale), 1.0), _MOST_STRETCH)
            points = round(stretch * _GRID_POINTS / fineness)
            grids = NestedGrids(rest, is_gain, top, stretch * _FINEST_GRID * law.scale, points)
        return cls((1 if is_gain else -1) * survival.steps[is_heavy], survival.heights[is_heavy], grids)

    def __call__(self, v: Arcs, x: Array) -> Array:
        means = v.shifted(x, self.shifts, self.masses)
        if self._grids:
            if self._last is None or self._last[0] is not v:  # With waits, the claims of all phases lead to one state.
                self._last = v, self._grids.sums(v)
            means += self._last[1](x)
        return means

    def work(self, nodes: int) -> float:
        """The cost of one mean, in values of a function."""
        return nodes * self.shifts.size + (3.0 * self._grids.size if self._grids else 0.0)


_STAYING = JumpMeans(np.zeros(1), np.ones(1))


class ScaledMeans(NamedTuple):
    """E v(x + scale·X), with X spread evenly over each bin about its mean there. So a jump of v leaves no step."""

    starts: Array
    ends: Array
    masses: Array

    @classmethod
    def of(cls, law: LawTable, fineness: float) -> "ScaledMeans":
        survival, length = law.survival(), _FIRST_BIN * law.scale
        edges = octaves(length, survival.end + length, math.ceil(_BINS_PER_OCTAVE / fineness))[1:] - length
        tails, width = np.append(1.0, survival(edges[1:])), np.diff(edges)
        masses, excess = -np.diff(tails), survival.project(edges[:-1], width, 1)[:, 0] - tails[1:]
        is_felt = masses > _EMPTY_BIN
        share = np.clip(excess[is_felt] / masses[is_felt], 0.0, 1.0)
        means, half = edges[:-1][is_felt] + share * width[is_felt], np.minimum(share, 1 - share) * width[is_felt]
        return cls(means - half, means + half, masses[is_felt] / masses[is_felt].sum())

    def __call__(self, v: Arcs, x: Array, scale: Array) -> Array:
        starts, ends = ((x + np.outer(each, scale)).ravel() for each in (self.starts, self.ends))
        return np.asarray(self.masses @ v.means(starts, ends).reshape(-1, x.size))


class PathEquation:
    """On the range from 0 to `top`. Its tables have errors in proportion to the square of the `fineness`.

    `tables` are the fixed functions of x: F̄ for each law of claims; what one claim of each adds to the source, unless
    that is a multiple of F̄; the rate of ruin by each `Jump`; and the rest of each state's source.
    """

    def __init__(self, features: Features, side: RightSide, top: float, fineness: float) -> None:
        self.features, self.side, self.top, self._fineness = features, side, top, fineness
        self.states, upper = len(features.local), features.problem.upper
        self.prize = upper.equals if isinstance(upper, Robin) and not upper.of_slope else None
        self.payout = upper.equals if isinstance(upper, Robin) and upper.of_slope else 0.0
        self._grid = octaves(_NEAREST * features.scale, top, math.ceil(_PER_OCTAVE / fineness))
        self._falls = [way for way in features.crossings if way.direction == DOWN]
        self._scaled = {term.law: ScaledMeans.of(term.law, fineness) for term in features.jumps}
        self.tables = self._tables()
        self.integrals = [table.integrals() for table in self.tables]
        self._first_fall = len(features.laws) * (1 + (side.steps is None))
        self._fixed_weights = np.eye(self.states, len(self.tables), self._first_fall + len(self._falls))
        self._jumps: dict[tuple[LawTable, bool], JumpMeans] = {}
        self._steady_flows = None if features.problem.schedule else self._flows(features.problem.terms)
        self.work = 0.0

    def _tables(self) -> list[Arcs]:
        features, side = self.features, self.side
        knots = joined([features.atoms, features.kinks, side.cuts, *(rest.edges for rest in features.rests)])
        knots = joined([knots, *(features.atoms - shift for shift in side.shifts.tolist())])
        edges = with_knots(self._grid, knots)
        left, width = edges[:-1], np.diff(edges)
        survivals = {law: features.survival(law).project(left, width, TERMS) for law in features.laws}
        falls = [way.table(edges).project(left, width, TERMS) for way in self._falls]

        def source(*claims: Claims) -> Array:
            ruin_rate = np.zeros((self.states, left.size, TERMS))
            for way, rate in zip(self._falls, falls, strict=True):
                ruin_rate[way.term.state] += rate
            for term in claims:
                ruin_rate[term.state] += term.rate * survivals[term.law]
            return side.project(_Cells(left, width, ruin_rate, claims), [])

        rest, tables = source(), list(survivals.values())
        if side.steps is None:
            tables += [(source(Claims(rate=1.0, law=law)) - rest)[0] for law in features.laws]
        return [Arcs(edges, np.ascontiguousarray(each)) for each in (*tables, *falls, *(rest if rest.any() else ()))]

    def weights(self, terms: Sequence[Term], at_zero: Array, time: float) -> Array:
        """For each state, the factor on each of the `tables`, when the states' solutions at 0 are `at_zero`."""
        factor = self.features.problem.date_at(time) ** self.side.power
        laws, steps, weights = self.features.laws, self.side.steps, self._fixed_weights.copy()
        for term in terms:
            if isinstance(term, Claims):
                after, place = at_zero @ term.after if term.after else at_zero[term.state], laws.index(term.law)
                weights[term.state, place] += term.rate * ((steps or 0.0) - after)
                if steps is None:
                    weights[term.state, len(laws) + place] += term.rate * factor
        for place, way in enumerate(self._falls, self._first_fall):
            weights[way.term.state, place] = -at_zero[way.term.state]
        return weights

    def first_values(self, x: Array) -> Array:
        """The solution at t = 0."""
        if not (payoff := self.side.payoff):
            return np.zeros(x.size)
        values = payoff.function(x)
        for rest in self.features.rests:
            values[x >= rest.x] = payoff.function.at(rest.u)
        return values

    def flows(self, terms: Sequence[Term]) -> list[Flow]:
        """The flow of each state's drift."""
        return self._steady_flows or self._flows(terms)

    def _flows(self, terms: Sequence[Term]) -> list[Flow]:
        features, flows = self.features, []
        for state, typical in enumerate(features.local):
            own = [term for term in terms if isinstance(term, Local) and term.state == state]
            local, edges = Coefficients(own, features.ruin_level), np.array([0.0, self.top])
            if not all(term.straight for term in own):
                turns = np.union1d(typical.breakpoints, typical.turns)
                shares = np.linspace(0, 1, math.ceil(_PER_OCTAVE / self._fineness) + 1)
                between = turns[:-1, None] + np.diff(turns)[:, None] * shares[1:-1]
                edges = with_knots(self._grid, np.append(turns, between))
            inside = np.minimum(_INSIDE * (edges[1:] + abs(features.ruin_level)), np.diff(edges) / 4)
            inside *= not all(term.straight for term in own)
            (left, right), diffusion = local(np.stack((edges[:-1] + inside, edges[1:] - inside)))
            if diffusion.any():
                raise OutOfReach("moving nodes need a model with no variance")
            if (boundary := local.boundary_at(features.scale)) is not Boundary.CREEPS:
                left[0] = max(left[0], 0.0) * (boundary is Boundary.LEAVES)
            flows.append(Flow(edges, left, right))
        return flows

    def rates(self, terms: Sequence[Term], solutions: Sequence[Arcs]) -> list[Array]:
        """K at the nodes of each state's solution."""
        values = [each(each.edges) for each in solutions]
        rates = [-self.features.problem.killing.rate * each for each in values]
        for term, mixture, means in self._jump_terms(terms):
            x = solutions[term.state].edges
            rates[term.state] -= term.rate * values[term.state]
            for state in np.flatnonzero(mixture).tolist():
                rates[term.state] += term.rate * mixture[state] * means(solutions[state], x)
                self.work += means.work(x.size)
        for jump in (term for term in terms if isinstance(term, Jump)):
            v, scaled = solutions[jump.state], self._scaled[jump.law]
            rate, scale = jump.at(v.edges)
            rates[jump.state] += rate * (scaled(v, v.edges, scale) - values[jump.state])
            self.work += 2 * v.edges.size * scaled.masses.size
        return rates

    def fronts(self, terms: Sequence[Term], jumps: Sequence[Array]) -> list[Array]:
        """For each state, where K jumps because the solutions do. Both come in the form of `Legs.crossings`."""
        found: list[list[Array]] = [[np.empty((4, 0))] for _ in jumps]
        for term, mixture, means in self._jump_terms(terms if any(each.size for each in jumps) else ()):
            for state in np.flatnonzero(mixture).tolist():
                places, speeds, widths, heights = jumps[state][:, :, None]
                moved = places - means.shifts, speeds, widths, heights * term.rate * mixture[state] * means.masses
                found[term.state].append(np.reshape(np.broadcast_arrays(*moved), (4, -1)))
        fronts = [np.concatenate(each, axis=1) for each in found]
        return [each[:, np.argsort(np.abs(each[3]))[-_MOST_FRONTS:]] for each in fronts]

    def _jump_terms(self, terms: Sequence[Term]) -> Iterator[tuple[Claims | Gains | Switch, Array, JumpMeans]]:
        """Each term that makes the surplus or the state jump, with the law of the next state, and its means."""
        for term in terms:
            if isinstance(term, Switch):
                yield term, term.mixture(self.states), _STAYING
            elif isinstance(term, Claims | Gains):
                mixture = term.mixture(self.states) if isinstance(term, Claims) else np.eye(self.states)[term.state]
                yield term, mixture, self._means_of(term)

    def _means_of(self, term: Claims | Gains) -> JumpMeans:
        key = term.law, isinstance(term, Gains)
        if key not in self._jumps:
            if len(self._jumps) > len(self.features.problem.terms):  # Inflation gives gains a new law at every time.
                self._jumps = {key: means for key, means in self._jumps.items() if not key[1]}
            starts = self.side.payoff.cuts if self.side.payoff else NOTHING
            detail = self.top if self.prize else _BEYOND_JUMP * float(starts.max(initial=0.0))
            self._jumps[key] = JumpMeans.of(*key, self.top, self._fineness, detail)
        return self._jumps[key]
