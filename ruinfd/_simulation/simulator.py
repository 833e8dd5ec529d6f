"""Feeds the compiled loops with draws and tables until all paths are done."""

import math

import numpy as np

from .._base.types import Array
from .._models import Jumps, Model, OnChain, problem_at
from .._problem.ends import Robin
from .._problem.terms import Period
from ..claims._law import table_of
from ..claims._table import LawTable
from . import paths as loops
from .coefficients import DEFAULT_STEPS
from .collector import Collector
from .events import check_followed, events_of, markov_part
from .meter import Meter
from .moves import FLOW, STEPPED
from .rates import EXACT_DEVIATIONS, Rates, without_jumps
from .request import Request
from .slices import problems_on, regimes_of, slices_of
from .state import (
    CHAIN,
    DIVIDENDS,
    ESCAPED,
    PATH,
    STATE_SIZE,
    TIME,
    USED,
    VALUE,
    VISIT_ROOM,
    VISITS,
    WORK,
    Records,
    Setting,
    Supply,
)
from .tables import RegimeTables, motions_of

SAMPLE_PATHS = 10
_LARGEST_DRAW = 2**16  # claims at a time: they stay in the cache, and the call costs nothing beside them
_SPARE_CLAIMS = 100  # beyond the expected number, so that a small simulation draws once
# Standard deviations of a coarse time step that fit between two levels. It then spans both with a chance of about 1%,
# which is part of the measured bias.
_COARSE_DEVIATIONS = 3.0


class Simulator:
    """`ruin_times` has the shape (1, paths), or a second row for the twins on coarse steps if there are steps.

    `totals` holds an array of that shape for each thing that is counted along a path. For a factor, `twin` is the
    model on a coarser chain. `edges` are those of the slices of time, in a run that serves as the twins of another.
    """

    def __init__(
        self,
        whole: Model | OnChain,
        u: float,
        horizon: float,
        paths: int,
        seed: int,
        steps: int,
        request: Request,
        meter: Meter,
        twin: OnChain | None = None,
        edges: Array | None = None,
    ) -> None:
        model, waits = markov_part(whole)
        model, jumps = without_jumps(model)  # They are followed as the model gives them, not as terms.
        problem, self.request = problem_at(model, 0.0), request
        if not problem.period:
            check_followed(problem)
        self._barrier = problem.upper.x if isinstance(problem.upper, Robin) else math.inf
        self._horizon, self._paths, self._level = horizon, paths, problem.ruin_level
        self._start, self._generator = min(u - problem.ruin_level, self._barrier), np.random.default_rng(seed)
        self._u = u
        self._edges, coarse = slices_of(model, horizon, steps) if edges is None else (edges, None)
        if twin and coarse is None:
            coarse = self._edges
        self._meter, self._metered = meter, (0.0, 0.0)
        self._share = 1.0 if coarse is None and edges is None else 0.5  # of a path's work, beside that of its twin
        self._inflation = getattr(regimes_of(model)[0], "inflation", 0.0)
        self._motions = [FLOW] if problem.period else motions_of(model, self._edges)
        self._is_stepped = STEPPED in self._motions
        self.ruin_times = np.full((1 + self._is_stepped, paths), math.inf)
        self._state = np.zeros(STATE_SIZE)
        counts = np.zeros(min(paths, SAMPLE_PATHS), np.int64)
        traces = np.zeros((counts.size, loops.TRACE_POINTS, 2))
        self.totals = np.zeros((VALUE + 1, len(self.ruin_times), 0 if request.is_empty else paths))
        self.totals[DIVIDENDS] = max(u - request.barrier, 0.0)
        self._collector = Collector(request, self.totals, u, self._level)
        visits = np.zeros((_LARGEST_DRAW if request.is_valued else VISIT_ROOM, 6))
        self._records = Records(self.ruin_times, traces, counts, self.totals, visits, np.zeros(STATE_SIZE))
        if self._start < 0:
            self.ruin_times[:], counts[:], traces[:, 0, 1] = 0.0, 1, self._start
            return
        if problem.period:
            self._discrete(problem.period)
        else:
            self._continuous(model, jumps, waits, steps)
        if coarse is not None:  # The twins are a second run, on coarse slices, steps and values of a factor.
            twins = Simulator(twin or whole, u, horizon, paths, seed + 1, steps, request, meter, edges=coarse)
            self.ruin_times = np.stack((self.ruin_times[0], twins.ruin_times[-1]))
            self.totals = np.stack((self.totals[:, 0], twins.totals[:, -1]), axis=1)

    def sample_paths(self) -> list[tuple[Array, Array]]:
        return [
            (trace[:count, 0].copy(), trace[:count, 1] + self._level)
            for trace, count in zip(self._records.traces, self._records.counts, strict=True)
        ]

    def _discrete(self, period: Period) -> None:
        size, reason = min(self._paths * int(self._horizon), _LARGEST_DRAW), loops.NEEDS_DRAWS
        amounts, growth = period.premium.atoms[0], np.full(size, 1 + period.interest)
        is_fixed = amounts.size == 1 and period.premium.continuous_mass <= 0
        periods = np.zeros((0 if self.request.is_empty else size, 4))
        while reason != loops.FINISHED:
            claims = self._draw("claims", period.claims, size)
            premiums = np.full(size, amounts[0]) if is_fixed else self._draw("premium", period.premium, size)
            if period.returns:  # A law's negligible tail may reach below a total loss.
                growth = np.maximum(1 + np.asarray(period.returns.draw(size, self._generator), float), 0.0)
            reason = loops.discrete_paths(
                self._state, self._records, claims, self._start, self._horizon, premiums, growth, self._level, periods
            )
            if len(periods):
                self._collector.add_periods(periods[: int(self._state[USED])], self._horizon)
            self._watch()

    def _continuous(self, model: Model, jumps: list[list[Jumps]], waits: LawTable | None, steps: int) -> None:
        events, laws = events_of(problems_on(model, self._edges), self._edges, waits)
        target = self.request.target - self._level
        solvent = max(-self._level, 0.0) if self.request.debt_time else 0.0
        discount, first_laws = self.request.discount_function, []
        is_thinned = any(jumps) or discount is not None
        rates = [Rates(each, discount, self._level) if is_thinned else None for each in jumps]
        for own in jumps:
            first_laws.append(len(laws))
            laws += [("the jumps' sizes", table_of(each.sizes)) for each in own]
        regimes = RegimeTables(
            model, self._motions, self._start, self._edges, steps, self._barrier, target, solvent, rates, first_laws
        )
        rate = events.rates.max() + (1 / waits.mean() if waits else 0.0) + any(jumps) / self._horizon
        size = int(min(self._paths * rate * self._horizon + _SPARE_CLAIMS, _LARGEST_DRAW))
        supply = Supply(np.zeros((len(laws), size)), np.full(len(laws), size, np.int64))
        setting, tables, reason = self._setting(steps, is_thinned), regimes.stacked(), loops.NEEDS_DRAWS
        while reason != loops.FINISHED:
            if reason == loops.NEEDS_DRAWS:
                for i in np.flatnonzero(supply.used == size):
                    supply.amounts[i], supply.used[i] = self._draw(*laws[i], size), 0
            elif reason == loops.NEEDS_TABLE:
                regimes.extend(int(self._state[CHAIN]))
                tables = regimes.stacked()
            reason = loops.continuous_paths(
                self._state, setting, tables, events, supply, self._records, self._generator
            )
            if self._state[ESCAPED]:
                self._check_escape(jumps)
            self._collect(regimes)
            self._watch()

    def _setting(self, steps: int, is_thinned: bool) -> Setting:
        request = self.request
        return Setting(
            start=self._start,
            horizon=self._horizon,
            level=self._level,
            barrier=self._barrier,
            deviations=_COARSE_DEVIATIONS * math.sqrt(steps / DEFAULT_STEPS) if self._is_stepped else EXACT_DEVIATIONS,
            discount=request.discount,
            has_reward=request.reward is not None,
            is_probed=request.reward is not None
            or (request.discount > 0 and min(request.barrier, request.target) < math.inf),
            has_noise=any(motion != FLOW for motion in self._motions),
            inflation=float(self._inflation),
            is_thinned=is_thinned,
            is_valued=request.is_valued,
        )

    def _check_escape(self, jumps: list[list[Jumps]]) -> None:
        self._collector.check_escape()
        if any(callable(each.rate) or callable(each.scale) for own in jumps for each in own):
            raise ValueError(
                "the surplus grows too large to be followed, and jumps that grow with it may still ruin it; "
                "shorten the horizon"
            )

    def _collect(self, regimes: RegimeTables) -> None:
        """For the places that paths have visited since the last time."""
        if count := int(self._state[VISITS]):
            rests = regimes.traps() | {self._start: self._u, self._barrier: self.request.barrier}
            self._collector.add_visits(self._records.visits[:count], rests)
            self._state[VISITS] = 0

    def _draw(self, name: str, law: LawTable, size: int) -> Array:
        with np.errstate(over="ignore"):  # An infinite claim is simply ruin.
            amounts = np.array(law.draw(size, self._generator), float)
        if amounts.shape != (size,) or not (amounts >= 0).all():
            raise ValueError(
                f"{name}: {law!r} draws amounts that are negative or NaN; mend its sampler, or give it as a Density"
            )
        self._state[USED] = 0
        return amounts

    def _watch(self) -> None:
        work, done = self._state[WORK], self._state[PATH] + self._state[TIME] / self._horizon
        self._meter.add(work - self._metered[0], self._share * (done - self._metered[1]), self._is_stepped)
        self._metered = work, done
