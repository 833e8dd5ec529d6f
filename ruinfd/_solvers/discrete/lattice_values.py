"""Any expectation on a lattice. The surplus keeps its offset from the lattice, so each offset is a chain of its own.

Arrays have a column for each lattice point, and a row for each offset: first the ends of some panels, at which ties
are decided as typed, then the Gauss nodes of each panel. One more row carries a bound on the size of all the sums.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._base import limits
from ..._base.types import EPSILON, Array
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.linalg.wiener_hopf import adjustment
from ..._numerics.polynomials import legendre
from .lattice import Lattice
from .period import Wanted, typed
from .values import Survey

_NODES = 12  # on a panel, unless the functions are polynomials of a lower degree there
_RESOLVED = 1e-12  # of a function's size on a panel: a smaller coefficient counts as an error, and is left out
_MOST_HALVINGS = 60  # of panels on which the functions are not yet resolved
_OMITTED_TERMS = 50  # times the last two coefficients: for those of a series that falls slowly
_FLANK = 0.15  # relative to the place of a step
_SAME_OFFSET = 1e-9  # of a step
# Without a target, a solution is found for so many of the widest moves, and at least for so many points. The later
# pairs are for lattices on which the first would cost too much.
_RANGES = ((200, 20_000), (50, 1_000), (10, 200))
_MOST_NUMBERS = 20_000_000  # in the rows of one array, or in a band matrix
_MOST_PRODUCTS, _EASY_PRODUCTS = 1e10, 1e8  # of a solve, and of one for which the range is not shortened
_FORGOTTEN = 80  # An upper end is felt exp(−this) times less at the range's end,
_LEAST_MARGIN = 10  # and at least so many of the widest moves away.
_TRUNCATION_MARGIN = 30  # on the change from an upper end half as far, which allows for a tail as slow as x^−0.05
_ROUNDING = 8 * EPSILON  # of one period's sum


class _Rows(NamedTuple):
    """The `ends` of the panels, the `nodes` on each, and the terms of the recursion."""

    ends: Array
    nodes: int
    start: Array
    collected: Array
    kept: Array
    ruin: Array


class LatticeValues:
    def __init__(self, lattice: Lattice, survey: Survey) -> None:
        self.lattice, self.survey, self.values = lattice, survey, survey.values
        self.span = max(lattice.up + lattice.down, 1)

    def solve(self, wanted: Wanted | None) -> list[Piecewise] | None:
        """The function for each period that is wanted, or with no horizon. None if the lattice is too fine."""
        lattice, survey = self.lattice, self.survey
        ranges = [(math.ceil(self.values.target / lattice.unit), 0)] if self.values.prize else self._ranges(wanted)
        for k, (count, margin) in enumerate(ranges):
            total = count + margin + lattice.down + 1
            band = 2 * lattice.up + lattice.down + 1
            work = total * (wanted.horizon * min(lattice.steps.size, 300) if wanted else lattice.up * self.span)
            stored = count * (wanted.horizon - wanted.first + 1) if wanted else total * band
            most = _MOST_PRODUCTS if k == len(ranges) - 1 else _EASY_PRODUCTS
            if count < 1 or work > most or max(stored, _NODES * total) > _MOST_NUMBERS:
                continue
            rows = self._rows(total)
            if rows is None or (wanted and len(rows.kept) * max(work / most, 3 * stored / limits.SURFACE_NUMBERS) > 1):
                continue
            if wanted:
                return self._by_periods(rows, count, wanted)
            v, errors = self._settled(rows, total)
            if margin:
                shorter = self._settled(rows, count + margin // 2)[0]
                errors = errors[:count] + _TRUNCATION_MARGIN * np.abs(v[:, :count] - shorter[:, :count]).max(axis=0)
            is_flat = survey.flat_from() < count * lattice.unit / 2
            return [self._function(rows, v[:, :count], errors[:count], is_flat, math.inf)]
        return None

    def _ranges(self, wanted: Wanted | None) -> list[tuple[int, int]]:
        """Choices of how many points to return, and how many more to compute."""
        lattice, survey = self.lattice, self.survey
        steps, probabilities = lattice.steps.astype(float), lattice.probabilities
        if wanted:
            margin, settling = wanted.horizon * lattice.down, wanted.horizon * lattice.up
        else:
            discount = float(survey.discount[-1])
            rising = adjustment(-steps, probabilities, discount) if lattice.down else math.inf
            falling = adjustment(steps, probabilities, discount) if lattice.up else math.inf
            margin = int(min(_FORGOTTEN / (rising or falling or 1e-3), 1e9)) + _LEAST_MARGIN * self.span
            settling = int(min(_FORGOTTEN / (falling or 1.0), 1e9))
        known = int(min(survey.known_until / lattice.unit, 1e18)) - margin - lattice.down - 2
        least = int(2 * survey.cuts.max(initial=0.0) / lattice.unit)
        counts = [
            least + settling * (k < 2) + max(moves * self.span, points) for k, (moves, points) in enumerate(_RANGES)
        ]
        return [(min(count, known), margin) for count in counts]

    def _sampled(self, offsets: Array, total: int, as_typed: bool = False) -> Array:
        """Shape (4, offsets, total): the start, what is collected, the share that is kept, and what ruin gives."""
        lattice, values = self.lattice, self.values
        x = (offsets[:, None] + np.arange(total)) * lattice.unit
        if as_typed:
            x = typed(x, total * lattice.unit)
        ruin = np.zeros(x.shape)
        first = (
            lattice.source(values.penalty, offsets, as_typed) if values.penalty else values.at_ruin * lattice.first_ruin
        )
        ruin[:, : lattice.up] = first[..., :total]
        terms = np.array([values.start(x), values.collected(x), math.exp(-values.rate) * (1 - values.killed(x)), ruin])
        if not np.isfinite(terms).all():
            u = x[~np.isfinite(terms).all(axis=0)][0]
            raise ValueError(f"the expectation is infinite: a reward, payoff or prize is infinite at u = {u:.9g}")
        return terms

    def _rows(self, total: int) -> _Rows | None:
        lattice, penalty = self.lattice, self.values.penalty
        turns, steps = self.survey.turns, self.survey.steps  # The search also takes the flanks of a step for turns.
        places = np.append(self.survey.suspects, turns[~np.isclose(turns[:, None], steps, _FLANK, 0).any(axis=1)])
        places = places[places < total * lattice.unit]
        offsets = np.round(places / lattice.unit % 1, 12 - math.ceil(math.log10(total)))
        ends = np.unique(np.concatenate((offsets, lattice.penalty_ends(penalty) if penalty and lattice.up else [1.0])))
        ends = ends[(np.diff(ends, prepend=-1.0) > _SAME_OFFSET) & (ends < 1 - _SAME_OFFSET)]
        pending, panels, nodes, halvings = list(itertools.pairwise([*ends, 1.0])), list[float](), 1, 0
        while pending:
            low, high = pending.pop(0)
            if (len(panels) + len(pending) + 1) * (nodes + 1) * total > _MOST_NUMBERS / 4:
                return None
            samples = self._sampled(low + (high - low) * legendre.gauss(_NODES)[0], total)
            sizes = np.abs(legendre.to_coefficients(_NODES).T @ samples)
            is_felt = (sizes > _RESOLVED * np.abs(samples).max(axis=1, keepdims=True) + 1e-30).any(axis=2)
            if is_felt[:, -2:].any() and halvings < _MOST_HALVINGS and high - low > 1e3 * _SAME_OFFSET:
                pending += [(low, (low + high) / 2), ((low + high) / 2, high)]
                halvings += 1
                continue
            panels.append(low)
            # A share that changes within a panel raises the degree in every period.
            degree = _NODES if is_felt[2, 1:].any() else int(np.flatnonzero(is_felt.any(axis=0)).max(initial=0)) + 1
            nodes = max(nodes, degree)
        ends = np.append(np.sort(panels), 1.0)
        inside = (ends[:-1, None] + np.diff(ends)[:, None] * legendre.gauss(nodes)[0]).ravel()
        terms = np.concatenate((self._sampled(ends[:-1], total, as_typed=True), self._sampled(inside, total)), axis=1)
        return _Rows(ends, nodes, *np.concatenate((terms, np.abs(terms).max(axis=1, keepdims=True)), axis=1))

    def _by_periods(self, rows: _Rows, count: int, wanted: Wanted) -> list[Piecewise]:
        lattice, values, functions = self.lattice, self.values, []
        v, up = rows.start, lattice.up
        flat_from = self.survey.flat_from()
        for n in range(1, wanted.horizon + 1):
            v = lattice.expected(v)[:, : v.shape[1]]
            v[:, :up] += values.weight(wanted.horizon, n) * rows.ruin[:, :up]
            v = rows.collected + rows.kept * v
            if n >= wanted.first:
                size = np.abs(v[-1, :count]) + lattice.by_fft * np.abs(v[-1]).max()
                is_flat = flat_from / lattice.unit + n * up < count - 1
                errors = (n * _ROUNDING * math.sqrt(lattice.steps.size) + 2 * _RESOLVED) * size
                functions.append(self._function(rows, v[:-1, :count], errors, is_flat, n))
        return functions

    def _settled(self, rows: _Rows, total: int) -> tuple[Array, Array]:
        """The solution on the first `total` points, and a bound on its rounding.

        Beyond them it keeps its last value, or is 0 if a path that escapes is not discounted.
        """
        lattice, survey, k = self.lattice, self.survey, np.arange(total)
        holds = bool(survey.discount[-1] or survey.returns)
        up, down, lapack = lattice.up, lattice.down, scipy.linalg.lapack
        sources = (rows.collected + rows.kept * rows.ruin)[:, :total]
        v, errors, groups = np.empty((len(sources) - 1, total)), np.zeros(total), dict[bytes, list[int]]()
        for row, kept in enumerate(rows.kept[:-1, :total]):
            groups.setdefault(kept.tobytes(), []).append(row)
        for group in groups.values():
            band, kept = np.zeros((2 * up + down + 1, total), order="F"), rows.kept[group[0], :total]
            band[up + down] = 1.0
            for step, probability in zip(lattice.steps, lattice.probabilities, strict=True):
                used = k[(k >= step) & (holds | (k - step < total))]
                to = np.minimum(used - step, total - 1)
                band[up + down + used - to, to] -= probability * kept[used]
            factors, pivots, singular = lapack.dgbtrf(band, up, down, overwrite_ab=True)
            if singular:
                raise ValueError("the expectation is infinite: the surplus never moves; give a discount or a horizon")
            v[group] = lapack.dgbtrs(factors, up, down, sources[group].T, pivots)[0].T
            # The inverse has no negative entry, so it carries a bound on each equation's rounding to one on v.
            size = np.abs(v[group]).max(axis=0)
            nearby = size + kept * lattice.expected(size)[:total]
            defect = _ROUNDING * math.sqrt(lattice.steps.size) * nearby + 2 * _RESOLVED * sources[-1]
            errors = np.maximum(errors, np.abs(lapack.dgbtrs(factors, up, down, defect, pivots)[0]))
        return v, errors

    def _function(self, rows: _Rows, v: Array, errors: Array, is_flat: bool, periods: float) -> Piecewise:
        """If it `is_flat`, the functions do not change beyond the last point."""
        lattice, panels, count = self.lattice, rows.ends.size - 1, v.shape[1]
        coefficients = v[panels:].T.reshape(-1, rows.nodes) @ legendre.to_coefficients(rows.nodes)
        errors = np.repeat(errors, panels)
        cell_errors = errors * math.sqrt(rows.nodes)
        if rows.nodes == _NODES:
            cell_errors = cell_errors + _OMITTED_TERMS * np.abs(coefficients[:, -2:]).sum(axis=1)
        places, exact = np.append(np.arange(count)[:, None] + rows.ends[:-1], count), v[:panels].T.ravel()
        if prize := self.values.prize:
            cells = int(np.count_nonzero((places[:-1] + places[1:]) / 2 * lattice.unit < self.values.target))
            tail = Tail(prize.at(prize.ruin_level + self.values.target))
        else:
            cells, last = places.size - 1, v[:, -1:] if periods < math.inf else v[:, -max(count // 8, 1) :]
            swing, value = float(np.ptp(last)) + float(errors[-1]), float(v[-1, -1])
            is_flat = is_flat and swing < 1e-9 * np.abs(v).max()
            tail = Tail(value, 0.0, 2 * swing) if is_flat else Tail(value, _exponent(v[-1]), math.inf)
        is_own = np.abs(exact - coefficients @ legendre.left_end(rows.nodes))[:cells] > errors[:cells]
        points = np.array([places[:cells] * lattice.unit, exact[:cells], errors[:cells]])[:, is_own]
        return Piecewise(lattice.edges(places[: cells + 1]), coefficients[:cells], cell_errors[:cells], tail, points)


def _exponent(v: Array) -> float:
    """The power of x that v follows over its last octave, as a guess for what lies beyond."""
    last, middle = float(v[-1]), float(v[v.size // 2])
    return math.log2(last / middle) if last * middle > 0 else 0.0
