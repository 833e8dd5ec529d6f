"""Feeds the compiled loops with claims and tables until all paths are done."""

import math

import numpy as np

from .._base.progress import progress
from .._base.types import Array
from .._models import ContinuousModel, DiscreteTimeModel, Model
from ..claims._law import Law, table_of
from . import paths as loops
from .coefficients import Tabulator, motion
from .moves import STEPPED

_SAMPLE_PATHS = 10
_LARGEST_DRAW = 2**16
# Claims and time steps: about half an hour. The need is projected from the first of them rather than from
# paths × claim rate × horizon, since paths that are ruined early cost little and short steps cost much.
_MOST_WORK = 3e10
_TRIAL_WORK = 1e7


class Run:
    """`ruin_times` has the shape (1, paths), or a second row for the twins on coarse steps if there are steps."""

    def __init__(self, model: Model, u: float, horizon: float, paths: int, seed: int, steps: int) -> None:
        self._horizon, self._paths, self._level = horizon, paths, model.ruin_level
        self._start, self._generator = u - model.ruin_level, np.random.default_rng(seed)
        self._is_stepped = not isinstance(model, DiscreteTimeModel) and motion(model) == STEPPED
        self.ruin_times = np.full((1 + self._is_stepped, paths), math.inf)
        self._state = np.zeros(loops.STATE_SIZE)
        self._counts = np.zeros(min(paths, _SAMPLE_PATHS), np.int64)
        self._traces = np.zeros((self._counts.size, loops.TRACE_POINTS, 2))
        if self._start < 0:
            self.ruin_times[:], self._counts[:], self._traces[:, 0, 1] = 0.0, 1, self._start
            return
        with progress("simulating") as self._show:
            if isinstance(model, DiscreteTimeModel):
                self._discrete(model)
            else:
                self._continuous(model, steps)

    def sample_paths(self) -> list[tuple[Array, Array]]:
        return [
            (trace[:count, 0].copy(), trace[:count, 1] + self._level)
            for trace, count in zip(self._traces, self._counts, strict=True)
        ]

    def _discrete(self, model: DiscreteTimeModel) -> None:
        size, reason = min(self._paths * int(self._horizon), _LARGEST_DRAW), loops.NEEDS_CLAIMS
        while reason != loops.FINISHED:
            claims = self._draw("claims", model.claims, size)
            if isinstance(model.premium, Law):
                premiums = self._draw("premium", model.premium, size)
            else:
                premiums = np.full(size, 0.0 if model.absolute else model.premium)
            reason = loops.discrete_paths(
                self._state,
                self.ruin_times,
                self._traces,
                self._counts,
                claims,
                self._start,
                self._horizon,
                premiums,
                1 + model.interest,
                self._level,
            )
            self._watch()

    def _continuous(self, model: ContinuousModel, steps: int) -> None:
        tabulator = Tabulator(model, self._start, self._horizon, steps)
        table, claims, reason = tabulator.table(), np.zeros(1), loops.NEEDS_CLAIMS
        size = int(min(self._paths * model.claim_rate * self._horizon + 100, _LARGEST_DRAW))
        while reason != loops.FINISHED:
            if reason == loops.NEEDS_CLAIMS and model.claim_rate:
                claims = self._draw("claims", model.claims, size)
            elif reason == loops.NEEDS_TABLE:
                if table.fault:
                    raise ValueError(table.fault)
                table = tabulator.higher()
            reason = loops.continuous_paths(
                self._state,
                self.ruin_times,
                self._traces,
                self._counts,
                claims,
                self._start,
                self._horizon,
                model.claim_rate,
                self._level,
                tabulator.motion,
                table.cells,
                table.buckets,
                table.ceiling,
                table.is_last,
                self._generator,
            )
            self._watch()

    def _draw(self, name: str, law: Law, size: int) -> Array:
        with np.errstate(over="ignore"):  # An infinite claim is simply ruin.
            amounts = np.array(table_of(law).draw(size, self._generator), float)
        if amounts.shape != (size,) or not (amounts >= 0).all():
            raise ValueError(
                f"{name}: {law!r} draws amounts that are negative or NaN; mend its sampler, or give it as a Density"
            )
        self._state[loops.USED] = 0
        return amounts

    def _watch(self) -> None:
        work, done = self._state[loops.WORK], self._state[loops.PATH] + self._state[loops.TIME] / self._horizon
        self._show(done / self._paths)
        if work >= _TRIAL_WORK and work * self._paths > _MOST_WORK * done:
            each = work / max(done, 1e-100)
            affordable = int(float(f"{0.9 * _MOST_WORK / each:.2g}"))
            raise ValueError(
                f"paths={self._paths:,} with about {each:.2g} claims and time steps each would take of the order of "
                f"{self._paths * each / _MOST_WORK / 2:.2g} hours; shorten the horizon"
                + (", lower steps" if self._is_stepped else "")
                + (f" or lower paths to {affordable:,}" if affordable else "")
            )
