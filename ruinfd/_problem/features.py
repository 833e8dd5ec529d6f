"""What every scheme needs to know of a continuous-time problem: its lengths, its coefficients and its kinks."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.types import EPSILON, NOTHING, Array, joined
from .._numerics.polynomials.projection import Profile
from ..claims import Layer
from ..claims._law import table_of
from ..claims._table import FARTHEST_OCTAVE, NEGLIGIBLE_TAIL, LawTable
from .chains import generator_of, stationary_law
from .coefficients import Boundary, Coefficients
from .crossings import DOWN, UP, Crossing, breakpoints
from .ends import Robin
from .problem import Problem
from .rests import Rest
from .surplus_function import gives_out
from .terms import Claims, Gains, Jump, Local, Switch
from .ties import has_tie

_LOG_GRID = np.ldexp(1.0, np.arange(-40, FARTHEST_OCTAVE + 1))  # in scales; a cusp's tip is all that lies nearer
# Below this absolute tolerance the noise of an FFT would show, and the claims' tail must keep its relative accuracy.
DEEP_TAIL = 1e-14
# How many places get a cut cell from the start. Past these, finer blocks are cheaper.
_MOST_DENSITY_JUMPS, _MOST_SUMS, _MOST_STEPS, _MOST_TURNS = 32, 24, 200, 200
_LEAST_MOVE = 1e-9  # of the ruin level: a jump from there that is smaller is the rounding of 0
_STEADY_SCALE = 1.1  # A scale that changes by more than this factor keeps the surplus on no lattice.
_HUGE_MOVE = 1e3  # times the way that the drift makes between two jumps
_LARGEST_JUMP = 1e140  # The log grid ends before a rate or a scale grows beyond this, so that their product is finite.
_BESIDE_BARRIER = 1e-3  # relative
_STRONG_ATOM = 0.01  # Such as a policy limit. Below it, finer blocks serve the weaker kinks more cheaply than cuts.


class Features:
    """`atol` decides how far the claims' tails are followed.

    `x` is the log grid: `scale` times the powers of 2, as far as the problem goes. `drift` and `diffusion` are the
    local coefficients there, with a row for each state.
    """

    def __init__(self, problem: Problem, atol: float) -> None:
        self.problem, self.ruin_level, self.is_deep = problem, problem.ruin_level, atol < DEEP_TAIL
        self.end = problem.upper.x if isinstance(problem.upper, Robin) else math.inf
        self.claims = [term for term in problem.terms if isinstance(term, Claims)]
        self.others = [term for term in problem.terms if not isinstance(term, Local | Claims | Switch)]
        self.gains = [term for term in self.others if isinstance(term, Gains)]
        self.jumps = [term for term in self.others if isinstance(term, Jump)]
        self.generator = generator_of(problem.terms, problem.states)
        self.stationary = stationary_law(self.generator)
        local = [term for term in problem.terms if isinstance(term, Local)]
        self.local = [
            Coefficients([term for term in local if term.state == state], self.ruin_level)
            for state in range(problem.states)
        ]
        self.scale = min(self._scale(), self.end)
        self._sample()
        for state, coefficients in enumerate(self.local):
            coefficients.inspect(self.x, (self.drift[state], self.diffusion[state]), self.scale)
        self.boundaries = [coefficients.boundary for coefficients in self.local]
        found = [breakpoints(term, self.x, self.scale) for term in self._distinct_jumps()]
        self._jump_turns = joined(turns for _, turns in found)
        self.breakpoints = joined(
            [self._killing_jumps(), self._clock_stop(), *(each.breakpoints for each in self.local)]
            + [places for places, _ in found]
        )
        self.traps = [[Rest.at(x, self.ruin_level) for x in each.traps.tolist()] for each in self.local]
        self.ledge = self._ledge()
        if self.ledge:
            self.end = float(self.ledge.edges[1])

    def _ledge(self) -> Rest | None:
        """The barrier, if the surplus can rest there and a tie could matter."""
        problem, upper = self.problem, self.problem.upper
        if not (isinstance(upper, Robin) and problem.is_reflected):
            return None
        if self.diffusion[:, -1].all() and not problem.schedule:
            return None
        rest = Rest.at(upper.x, self.ruin_level, upper.surplus)
        return rest if has_tie(problem, rest, self.laws, self.scale) else None

    def _distinct_jumps(self) -> list[Jump]:
        return list(dict.fromkeys(replace(term, state=0) for term in self.jumps))

    def crossings_of(self, term: Jump) -> list[Crossing]:
        """Return its moves down and its moves up."""
        survival, ends = self.survival(term.law), {DOWN: 0.0, UP: self.end}
        return [Crossing(term, direction, end, survival, self.rests) for direction, end in ends.items()]

    @cached_property
    def _probes(self) -> Array:
        """The log grid, and a point in every stretch between the places where a function changes."""
        if not self.jumps:
            return self.x
        x = np.union1d(self.x, joined([self.breakpoints, self._jump_turns]))
        x = x[x <= self.x[-1]]
        return np.union1d(self.x, x[:-1, None] + np.diff(x)[:, None] * np.array([0.01, 0.3, 0.6, 0.99]))

    @cached_property
    def crossings(self) -> list[Crossing]:
        """Of all the `jumps`, in the directions that they take."""
        return [way for term in self.jumps for way in self.crossings_of(term) if way(self._probes)[0].any()]

    @cached_property
    def ruinous(self) -> list[Crossing]:
        """Those that can ruin. Under inflation, any that goes down may come to."""
        falls = [way for way in self.crossings if way.direction == DOWN]
        return [way for way in falls if self.problem.inflation or way.true_rate(self._probes).any()]

    @property
    def like_claims(self) -> list[Claims]:
        """Claims that stand for those `ruinous` jumps with atoms whose scale hardly changes near the ruin level."""
        claims, is_near = [], self.x <= 16 * self.scale
        for way in (way for way in self.ruinous if way.term.law.has_atoms):
            rate, size = way(self.x[is_near])
            if rate.any() and size.max() <= _STEADY_SCALE * size[rate > 0].min():
                law = table_of(Layer(way.term.law.law, share=float(size[rate > 0][-1])))
                claims.append(Claims(state=way.term.state, rate=float(rate[rate > 0].min()), law=law))
        return claims

    @cached_property
    def is_struck_everywhere(self) -> bool:
        """Whether, in the states that last, a run of claims or jumps can ruin from any surplus."""
        lasting = [way for way in self.crossings if way.direction == DOWN and self.stationary[way.term.state]]
        if self.lasting_claims or not lasting:
            return bool(self.lasting_claims)
        sizes = np.max([way(self._probes)[1] for way in lasting], axis=0)
        return bool(sizes.all()) and any(way.true_rate(self.x[:1])[0] > 0 for way in lasting)

    @property
    def rests(self) -> list[Rest]:
        """The traps of all states, and the ledge at a barrier."""
        return [*(trap for traps in self.traps for trap in traps), *([self.ledge] if self.ledge else [])]

    def _scale(self) -> float:
        if self.claims or self.gains:
            return min(term.law.scale for term in self.claims or self.gains)
        moves = map(self._first_move, self.jumps)
        lengths = [move for move in moves if _LEAST_MOVE * abs(self.ruin_level) < move < math.inf]
        lengths = lengths or [length for each in self.local if (length := each.diffusion_length())]
        return min(lengths, default=abs(self.ruin_level) or 1.0)

    def _first_move(self, term: Jump) -> float:
        """Return a typical jump from the ruin level. One may be huge, so as to stand for bankruptcy."""
        with np.errstate(all="ignore"):
            at = np.zeros(1)
            way = np.abs(self.local[term.state].unchecked(at)[0]) / term.rate.unchecked(at)  # between two jumps
            move = np.abs(term.scale.unchecked(at)) * term.law.scale
        return float(way[0] if 0 < _HUGE_MOVE * way[0] < move[0] else move[0])

    def _sample(self) -> None:
        x = self.scale * _LOG_GRID
        x = x[x.searchsorted(8 * EPSILON * abs(self.ruin_level), side="right") : x.searchsorted(min(1e150, self.end))]
        if self.end < math.inf:
            x = np.append(x, self.end)
        sampled = [coefficients.on_log_grid(x, self.scale) for coefficients in self.local]
        count = min(drift.size for drift, _ in sampled)
        for term in self._distinct_jumps():
            count = self._followed(term, x[:count])
        self.x = x[:count]
        self.drift, self.diffusion = np.empty((2, len(sampled), count))
        for state, (drift, diffusion) in enumerate(sampled):
            self.drift[state], self.diffusion[state] = drift[:count], diffusion[:count]

    def _followed(self, term: Jump, x: Array) -> int:
        """Return on how many of the rising x floating point can follow the term."""
        with np.errstate(all="ignore"):
            is_usable = (term.rate.unchecked(x) < _LARGEST_JUMP) & (np.abs(term.scale.unchecked(x)) < _LARGEST_JUMP)
        count = x.size if is_usable.all() else int(is_usable.argmin())
        functions = [term.rate.function, term.scale.function]
        if count < x.size and (count == 0 or not gives_out(functions, self.ruin_level, x[count], self.scale)):
            term.at(x[count : count + 1])
        return count

    def _killing_jumps(self) -> Array:
        if (rate := self.problem.killing.function) is None:
            return NOTHING
        size = float(np.abs(rate(self.x[self.x <= 16 * max(self.scale, abs(self.ruin_level))])).max())
        return np.concatenate(rate.irregularities(self.scale, self.x[-1], size))

    def _clock_stop(self) -> Array:
        return np.array([self.problem.runs_below]) if self.problem.runs_below < self.end else NOTHING

    @property
    def rises_at_end(self) -> list[bool]:
        """For each state, whether drift or variance can take the surplus to a finite upper end."""
        return [each.rises_at(float(self.x[-1])) for each in self.local]

    @property
    def is_still(self) -> bool:
        """Whether the surplus seems to move by jumps alone."""
        return not (self.drift.any() or self.diffusion.any())

    @property
    def is_steady(self) -> bool:
        """Whether the terms stay as they are, and time passes everywhere."""
        return self.problem.schedule is None and self.problem.runs_below == math.inf

    def survival(self, law: LawTable) -> Profile:
        return law.survival(1e-300 if self.is_deep else NEGLIGIBLE_TAIL)

    @cached_property
    def laws(self) -> list[LawTable]:
        return list(dict.fromkeys(term.law for term in self.claims))

    @cached_property
    def claim_rate(self) -> float:
        """In the state where it is highest."""
        return max(sum(term.rate for term in self.claims if term.state == state) for state in range(len(self.local)))

    @property
    def jump_rate(self) -> float:
        """About the highest rate of jumps of any kind."""
        gains = max((term.rate for term in self.gains), default=0.0)
        return self.claim_rate + gains + self._near_rate - float(self.generator.min())

    @cached_property
    def _near_rate(self) -> float:
        """The highest rate of the `jumps` near the ruin level."""
        if not self.jumps:
            return 0.0
        near = self.x[self.x <= 16 * max(self.scale, abs(self.ruin_level))]
        return max(float(term.rate(near).max()) for term in self.jumps)

    @property
    def has_atoms(self) -> bool:
        return any(law.has_atoms for law in self.laws)

    @property
    def can_be_ruined(self) -> bool:
        return bool(self.claims or self.ruinous) or self.may_creep

    @property
    def lasting_claims(self) -> list[Claims]:
        """Those of the states that the chain keeps coming back to."""
        return [claims for claims in self.claims if self.stationary[claims.state]]

    @property
    def can_be_ruined_at_last(self) -> bool:
        """Whether ruin is still possible in the states that the chain keeps coming back to."""
        creeps = any(
            share and each is Boundary.CREEPS for share, each in zip(self.stationary, self.boundaries, strict=True)
        )
        is_struck = bool(self.lasting_claims) or any(self.stationary[way.term.state] for way in self.ruinous)
        return creeps or is_struck or self.problem.schedule is not None

    @property
    def may_creep(self) -> bool:
        return Boundary.CREEPS in self.boundaries or self.problem.schedule is not None

    @property
    def finest(self) -> float:
        """No cell next to the ruin level need be smaller: rounding u hides what a cusp does below this."""
        share = 2.0**-32 if Boundary.STICKY in self.boundaries else 2.0**-50
        return max(2.0**-80 * self.scale, share * abs(self.ruin_level))

    @cached_property
    def atoms(self) -> Array:
        """Each leaves a kink in the solution, though most are too faint for a cut of their own."""
        return np.unique(joined(law.atoms[0] for law in self.laws))

    @cached_property
    def kinks(self) -> Array:
        """Where the claims put a marked kink in the solution: at heavy atoms, at jumps of a density, at their sums."""
        heavy = joined(law.heavy_atoms for law in self.laws)
        points = joined([heavy, *(law.kinks(self.survival(law))[:_MOST_DENSITY_JUMPS] for law in self.laws)])
        if not heavy.size:
            return points
        # Each further claim smooths the kink by one order, unless there is no drift to do the smoothing.
        depth, most = (64, _MOST_STEPS) if self.is_still else (1, _MOST_SUMS)
        for _ in range(depth if heavy.size <= most else 0):
            more = np.union1d(points, np.concatenate((points, self.breakpoints))[:, None] + heavy)
            more = more[np.diff(more, prepend=0.0) > 1e-12 * more]
            if more.size > most:
                break
            points = more
        return points

    @property
    def strong_kinks(self) -> Array:
        """Those that still need a cell edge once the atoms' own kinks have been taken out by formula."""
        faint = joined(law.atoms[0][law.atoms[1] < _STRONG_ATOM] for law in self.laws)
        # The slope at a barrier sets the whole solution, and no order sees a kink that lies just below it.
        beside = self.atoms[(self.atoms < self.end) & (self.atoms > (1 - _BESIDE_BARRIER) * self.end)][-_MOST_SUMS:]
        return np.union1d(np.setdiff1d(self.kinks, faint), beside if self.problem.is_reflected else NOTHING)

    @property
    def is_rough(self) -> bool:
        return bool(self.kinks.size or self.breakpoints.size or self.jump_kinks.size)

    @cached_property
    def jump_kinks(self) -> Array:
        """The x from which a heavy atom or a knot of the `jumps` leads just to an end of the range, or to such an x."""
        points = []
        for way in self.crossings:
            law = way.term.law
            draws = np.union1d(law.heavy_atoms, law.kinks(way.survival)[:_MOST_DENSITY_JUMPS])
            found = way.places(draws, self.x) if way.end < math.inf else NOTHING
            points.append(found[:_MOST_STEPS])
            for _ in range(_MOST_SUMS if self.is_still else 1):
                if not 0 < found.size * law.heavy_atoms.size <= _MOST_SUMS:
                    break
                found = joined(replace(way, end=end).places(law.heavy_atoms, self.x) for end in found.tolist())
                found = np.unique(found)
                found = found[np.diff(found, prepend=0.0) > 1e-12 * found]
                points.append(found)
        return joined(points)

    def cuts(self, upper: float, kinks: Array | None = None) -> Array:
        """The points that belong on cell edges, on a grid that ends at `upper`. `kinks` replace the claims' own."""
        points = [self.breakpoints, self.kinks if kinks is None else kinks, *(rest.edges for rest in self.rests)]
        if self.jumps:
            turns = self._jump_turns[self._jump_turns < upper]
            points += [self.jump_kinks, turns if turns.size <= _MOST_TURNS else NOTHING]
        for coefficients in self.local:
            if coefficients.functions:
                turns = coefficients.turns[coefficients.turns < upper]
                points.append(turns if turns.size <= _MOST_TURNS else NOTHING)
        return joined(points)

    def as_typed(self, edges: Array) -> Array:
        """The edges for a result. Where the surplus stands still, atoms make the solution jump.

        A surplus of exactly the ruin level is not ruin, so u = 0.3 must fall after the jump at 0.1 + 0.1 + 0.1.
        """
        has_atoms = self.has_atoms or any(term.law.has_atoms for term in self.jumps)
        if not (has_atoms and ((self.drift == 0) & (self.diffusion == 0)).any()):
            return edges
        return edges - np.minimum(1e-13 * (edges + abs(self.ruin_level)), 1e-9 * edges)
