"""The coefficient tables of all the states of a problem. The phases of one regime share a table."""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Indices
from .._models import Model
from .._problem.problem import Problem
from .._problem.terms import Claims, Gains, Local
from .coefficients import Tabulator, motion_of
from .moves import BUCKET_SHIFT, NODE, STEPPED
from .rates import Rates
from .slices import problems_on, regimes_of
from .state import Tables

_FINITE_OCTAVES = 2047  # the exponents of finite floats
# Buckets speed up the search for a cell, but take half a megabyte a table. Many tables, or short ones, go without.
_MOST_WITH_BUCKETS, _FEW_CELLS = 1024, 8


def _local(problem: Problem) -> Local:
    return next(term for term in problem.terms if isinstance(term, Local))


def _parts(model: Model, edges: Array) -> list[tuple[Model, Problem]]:
    """Each regime and its problem, slice after slice."""
    columns = [[(regime, problem) for problem in problems_on(regime, edges)] for regime in regimes_of(model)]
    return [part for row in zip(*columns, strict=True) for part in row]


def motions_of(model: Model, edges: Array) -> list[int]:
    """For each slice and regime. A twin must be moved through all of them, so if one takes time steps, all do."""
    motions = [motion_of(regime, _local(problem)) for regime, problem in _parts(model, edges)]
    return [STEPPED] * len(motions) if STEPPED in motions else motions


def _buckets(nodes: list[Array]) -> Indices:
    """For each table, the cell in which each bucket starts."""
    if len(nodes) > _MOST_WITH_BUCKETS or max(x.size for x in nodes) <= _FEW_CELLS:
        return np.array([(0, x.size - 2) for x in nodes], np.int64)
    starts = np.append((np.arange(_FINITE_OCTAVES << (52 - BUCKET_SHIFT)) << BUCKET_SHIFT).view(float), np.inf)
    buckets = np.empty((len(nodes), starts.size), np.int64)
    for row, x in zip(buckets, nodes, strict=True):  # The cell rises by 1 at the first start that is not below a node.
        lengths = np.diff(starts.searchsorted(x), prepend=0, append=starts.size)
        row[:] = np.repeat(np.minimum(np.arange(-1, x.size), x.size - 2), lengths)
    return buckets


class RegimeTables:
    """`target` and `solvent` are values of x, as in `Levels`. Each regime has its `rates` and `first_laws`."""

    def __init__(
        self,
        model: Model,
        motions: list[int],
        start: float,
        edges: Array,
        steps: int,
        barrier: float,
        target: float,
        solvent: float,
        rates: Sequence[Rates | None],
        first_laws: Sequence[int],
    ) -> None:
        problems, horizon = [problem for _, problem in _parts(model, edges)], float(edges[-1])
        self._regimes = len(regimes_of(model))
        self._motions = np.array(motions, np.int64)
        self._regime = np.repeat(np.arange(len(problems), dtype=np.int64), [problem.states for problem in problems])
        self._tabulators = []
        self._first_laws = np.resize(np.array(first_laws, np.int64), len(problems))
        for i, (problem, motion) in enumerate(zip(problems, motions, strict=True)):
            laws = (term.law for kind in (Claims, Gains) for term in problem.terms if isinstance(term, kind))
            law, own = next(laws, None), rates[i % self._regimes]
            self._tabulators.append(
                Tabulator(_local(problem), motion, problem.ruin_level, law, start, horizon, steps, barrier, own)
            )
        self._tables = [each.table() for each in self._tabulators]
        self._marks: Array = np.array(
            [(target if start >= target else each.mark(target), each.mark(solvent)) for each in self._tabulators]
        )

    def extend(self, state: int) -> None:
        """For a path that has outgrown the table of this state."""
        regime = self._regime[state]
        if self._tables[regime].fault:
            raise ValueError(self._tables[regime].fault)
        # The path is likely to outgrow the regime's tables in later slices too.
        reach = 2 * self._tables[regime].ceiling
        for i in range(regime, len(self._tables), self._regimes):
            table = self._tables[i]
            if table.ceiling <= reach and not (table.fault or table.is_last):
                self._tables[i] = self._tabulators[i].higher()

    def traps(self) -> dict[float, float]:
        """The surplus, as it was typed, for the x of each trap in the tables so far."""
        return {trap.x: trap.u for each in self._tabulators for trap in each.traps}

    def stacked(self) -> Tables:
        # A regime with fewer jumps than another gets further ones, at the rate 0.
        width = max(table.cells.shape[1] for table in self._tables)
        cells = [table.cells for table in self._tables]
        cells = [
            each if each.shape[1] == width else np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in cells
        ]
        return Tables(
            regime=self._regime,
            motions=self._motions,
            offsets=np.cumsum([0, *(len(table.cells) for table in self._tables)], dtype=np.int64),
            cells=np.concatenate(cells),
            buckets=_buckets([table.cells[:, NODE] for table in self._tables]),
            ceilings=np.array([table.ceiling for table in self._tables]),
            is_last=np.array([table.is_last for table in self._tables], np.int64),
            marks=self._marks,
            first_laws=self._first_laws,
        )
