"""What every scheme needs to know of a continuous-time problem: its lengths, its coefficients and its kinks."""

import math
from functools import cached_property

import numpy as np

from .._base.types import EPSILON, NOTHING, Array, joined
from .._numerics.polynomials.projection import Profile
from ..claims._table import FARTHEST_OCTAVE, NEGLIGIBLE_TAIL, LawTable
from .chains import generator_of, stationary_law
from .coefficients import Boundary, Coefficients
from .ends import Robin
from .problem import Problem
from .rests import Rest
from .terms import Claims, Gains, Local, Switch
from .ties import has_tie

_LOG_GRID = np.ldexp(1.0, np.arange(-40, FARTHEST_OCTAVE + 1))  # in scales; a cusp's tip is all that lies nearer
# Below this absolute tolerance the noise of an FFT would show, and the claims' tail must keep its relative accuracy.
DEEP_TAIL = 1e-14
# How many places get a cut cell from the start. Past these, finer blocks are cheaper.
_MOST_DENSITY_JUMPS, _MOST_SUMS, _MOST_STEPS, _MOST_TURNS = 32, 24, 200, 200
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
        self.breakpoints = joined(
            [self._killing_jumps(), self._clock_stop(), *(each.breakpoints for each in self.local)]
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

    @property
    def rests(self) -> list[Rest]:
        """The traps of all states, and the ledge at a barrier."""
        return [*(trap for traps in self.traps for trap in traps), *([self.ledge] if self.ledge else [])]

    def _scale(self) -> float:
        if self.claims or self.gains:
            return min(term.law.scale for term in self.claims or self.gains)
        lengths = [length for each in self.local if (length := each.diffusion_length())]
        return min(lengths, default=abs(self.ruin_level) or 1.0)

    def _sample(self) -> None:
        x = self.scale * _LOG_GRID
        x = x[x.searchsorted(8 * EPSILON * abs(self.ruin_level), side="right") : x.searchsorted(min(1e150, self.end))]
        if self.end < math.inf:
            x = np.append(x, self.end)
        sampled = [coefficients.on_log_grid(x, self.scale) for coefficients in self.local]
        count = min(drift.size for drift, _ in sampled)
        self.x = x[:count]
        self.drift, self.diffusion = np.empty((2, len(sampled), count))
        for state, (drift, diffusion) in enumerate(sampled):
            self.drift[state], self.diffusion[state] = drift[:count], diffusion[:count]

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
        return self.claim_rate + max((term.rate for term in self.gains), default=0.0) - float(self.generator.min())

    @property
    def has_atoms(self) -> bool:
        return any(law.has_atoms for law in self.laws)

    @property
    def can_be_ruined(self) -> bool:
        return bool(self.claims) or self.may_creep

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
        return creeps or bool(self.lasting_claims) or self.problem.schedule is not None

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
        return np.setdiff1d(self.kinks, faint)

    @property
    def is_rough(self) -> bool:
        return bool(self.kinks.size or self.breakpoints.size)

    def cuts(self, upper: float, kinks: Array | None = None) -> Array:
        """The points that belong on cell edges, on a grid that ends at `upper`. `kinks` replace the claims' own."""
        points = [self.breakpoints, self.kinks if kinks is None else kinks, *(rest.edges for rest in self.rests)]
        for coefficients in self.local:
            if coefficients.functions:
                turns = coefficients.turns[coefficients.turns < upper]
                points.append(turns if turns.size <= _MOST_TURNS else NOTHING)
        return joined(points)

    def as_typed(self, edges: Array) -> Array:
        """The edges for a result. Where the surplus stands still, atoms make the solution jump.

        A surplus of exactly the ruin level is not ruin, so u = 0.3 must fall after the jump at 0.1 + 0.1 + 0.1.
        """
        if not (self.has_atoms and ((self.drift == 0) & (self.diffusion == 0)).any()):
            return edges
        return edges - np.minimum(1e-13 * (edges + abs(self.ruin_level)), 1e-9 * edges)
