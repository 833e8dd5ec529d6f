"""Atoms on a decimal lattice, with no interest. The surplus then moves by whole steps, and the sums are exact."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy

from ..._base import limits as _limits
from ..._base.types import EPSILON, Array
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.linalg.wiener_hopf import WienerHopf
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.panels import TERMS, singular_points, tabulate, with_knots
from ..._problem.penalties import Penalty, infinite
from ..._problem.sources import Ruin, Source
from ..._problem.tolerance import Tolerance
from .period import MOST_DISCOUNT, TIE, PeriodMap, Wanted, typed

METHOD = "exact sums on the lattice"
_WIDEST_SPAN = 100_000  # lattice steps between the least and the largest move of a period
_MOST_POINTS = 4_000_000
_MOST_PRODUCTS = 1e10
_MOST_DIGITS = 11  # of an amount on a lattice. With more, any float would pass for a decimal.
_DIRECT_ATOMS = 300  # With more, the convolution goes by FFT.
_FFT_NOISE = 1e-16  # absolute, where direct sums keep their relative accuracy
_NEGLIGIBLE = 1e-18  # A smaller probability is cut from the end of a table,
_CUT_SHARE = 1e-4  # unless all cuts together would exceed this share of atol.
_SPENT = 1e-14  # of the solution's size: ultimate ruin is followed at least this far down
_LONGEST_TIME = 1e12  # periods: stands for the size of a mean time, which is not known beforehand
_SETTLING_CLAIMS = 60  # If ruin is certain, the solution is followed for so many largest claims,
_SETTLING_STEPS = 20_000  # and so many steps more. What it still swings there counts as error.
_NO_LOADING = 1e-14  # of the largest claim: the rounding of the mean move
_OFF_CENTRE = 0.5772  # a first edge on which no typed jump falls, since it would go unseen there
_SEARCH_RTOL = 1e-7  # at which a penalty's jump shows as a run of ever narrower panels
_INSIDE = 1e-9  # of a step: samples keep this far from its ends, where ties may fall either way
_AT_END = 1e-8  # of a step: a jump this close to its end is on it
_OMITTED_TERMS = 50  # times the last two coefficients: for those of a series that falls slowly


def decimal_unit(values: Array) -> tuple[int, int] | None:
    """(n, d) for the largest unit n/10^d of which all `values` are multiples, if they have few enough digits."""
    first = -math.floor(math.log10(np.abs(values).max()))
    for digits in range(first, first + _MOST_DIGITS):
        scaled = values * 10.0**digits
        if np.all(np.abs(scaled - np.rint(scaled)) <= TIE * np.abs(scaled).max()):
            return int(np.gcd.reduce(np.rint(scaled).astype(np.int64))), digits
    return None


class Lattice:
    def __init__(self, period: PeriodMap, unit: float) -> None:
        self.period, self.unit = period, unit
        values, self.probabilities = period.atoms
        self.steps = np.rint(values / unit).astype(np.int64)
        self.up, self.down = max(0, int(self.steps[-1])), max(0, -int(self.steps[0]))
        self.masses = np.bincount(self.steps + self.down, self.probabilities, self.down + self.up + 1)
        self.first_ruin = self.masses[: self.down : -1].cumsum()[::-1]  # P(Z > k)

    @classmethod
    def of(cls, period: PeriodMap) -> "Lattice | None":
        if period.interest or not period.has_only_atoms:
            return None
        values = period.atoms[0]
        decimal = decimal_unit(values) if values.any() else (1, 0)
        if decimal is None:
            return None
        unit = decimal[0] / 10.0 ** decimal[1]
        return cls(period, unit) if values[-1] - min(values[0], 0.0) <= _WIDEST_SPAN * unit else None

    def edges(self, places: Array) -> Array:
        # A surplus that is typed as a lattice point must not fall just short of it.
        return places * (self.unit * (1 - TIE))

    @property
    def by_fft(self) -> bool:
        return self.steps.size > _DIRECT_ATOMS

    def expected(self, v: Array) -> Array:
        """E v(k − Z) for k ≥ 0 along the last axis, with v = 0 off its range."""
        if self.by_fft:
            from scipy import signal

            return np.asarray(signal.fftconvolve(v, self.masses[(None,) * (v.ndim - 1)], axes=-1)[..., self.down :])
        count = v.shape[-1]
        out = np.zeros((*v.shape[:-1], count + self.up + self.down))
        for step, probability in zip(self.steps + self.down, self.probabilities, strict=True):
            out[..., step : step + count] += probability * v
        return out[..., self.down :]

    def finite_time(self, wanted: Wanted, tolerance: Tolerance) -> list[Piecewise]:
        horizon, by_fft = wanted.horizon, self.by_fft
        negligible = max(min(_NEGLIGIBLE, _CUT_SHARE * tolerance.floor / horizon), _FFT_NOISE * by_fft)
        v, tables, numbers, products = np.zeros(1), [], 0, 0
        for n in range(1, horizon + 1):
            v = self.expected(v)
            v[: self.up] += self.first_ruin
            v = v[: np.flatnonzero(v > negligible).max(initial=0) + 1].copy()
            if (products := products + v.size * min(self.steps.size, _DIRECT_ATOMS)) > _MOST_PRODUCTS:
                raise ValueError(
                    f"{horizon:,} periods on a lattice of step {self.unit:g} would take too long; "
                    "shorten the horizon, or round the amounts more coarsely"
                )
            if n < wanted.first:
                continue
            tables.append(v)
            if (numbers := numbers + v.size) > _limits.SURFACE_NUMBERS / 3:
                raise ValueError(
                    f"{horizon:,} periods on a lattice of step {self.unit:g} exceed the limit of "
                    f"{_limits.SURFACE_NUMBERS:,} numbers, at three to a value; shorten the horizon, or round the "
                    "amounts more coarsely"
                )
        edges = self.edges(np.arange(max(v.size for v in tables) + 1.0))
        return [
            Piecewise(
                edges[: v.size + 1],
                v[:, None],
                n * (2 * negligible + 8 * EPSILON * np.abs(v)),
                Tail(error=2 * n * negligible),
            )
            for n, v in enumerate(tables, wanted.first)
        ]

    def ultimate(self, discount: float, wanted: Sequence[Source], tolerance: Tolerance) -> list[Piecewise]:
        system = WienerHopf(self.steps, self.probabilities, min(discount, MOST_DISCOUNT))
        is_certain = not discount and bool(self.period.certain_ruin())
        factor, functions = math.exp(-discount), []
        for source in wanted:
            is_timed = not isinstance(source, Ruin)
            offsets, exact, sources = np.array([0.0, 1.0]), np.empty(0), self.first_ruin[None]
            if isinstance(source, Ruin) and source.penalty:
                offsets, exact, sources = self._penalty_sources(source.penalty)
            # Far out the solution is a multiple of exp(−decay·k), or a constant if ruin is certain.
            size = _LONGEST_TIME if is_timed else max(1.0, float(np.abs(sources).max()))
            length = (
                _SETTLING_CLAIMS * self.up + _SETTLING_STEPS
                if is_certain
                else (5 - math.log(min(_SPENT, tolerance.floor / size))) / system.decay
            )
            count = int(min(length + 2 * self.up, _MOST_POINTS, _MOST_PRODUCTS / self.up))
            if len(sources) * count > _limits.SURFACE_NUMBERS:
                raise ValueError("the penalty varies too much between so many lattice points; round the amounts")
            v = np.array([system.solve(np.pad(factor * f, (0, count - self.up))) for f in sources])
            if is_timed:
                v = self._mean_time(system, v[0], is_certain)[None]
            functions.append(self._function(system, v, offsets, exact, is_certain, is_timed))
        return functions

    def _mean_time(self, system: WienerHopf, ruin: Array, is_certain: bool) -> Array:
        if not is_certain:
            return system.solve(ruin)
        if self.steps @ self.probabilities < _NO_LOADING * self.up:
            raise infinite("with no loading, the time to ruin has no mean")
        return system.solve_constant(ruin.size)

    def source(self, penalty: Penalty, offsets: Array, as_typed: bool = False) -> Array:
        """Shape (offsets, up): the expected penalty of ruin in one period, from the surplus k + offset steps."""
        total = np.zeros((offsets.size, self.up))
        for step, probability in zip(self.steps[self.steps > 0], self.probabilities[self.steps > 0], strict=True):
            before = (offsets[:, None] + np.arange(step)) * self.unit
            deficit = step * self.unit - before
            if as_typed:
                before, deficit = (typed(amount, 10 * self.up * self.unit) for amount in (before, deficit))
            total[:, :step] += probability * penalty.checked(before, deficit)
        return total

    def penalty_ends(self, penalty: Penalty) -> Array:
        """0, 1, and the offsets between at which the expected penalty jumps."""
        mixing = np.random.default_rng(0).uniform(0.5, 1.5, self.up)  # so that no two jumps cancel

        def signature(offsets: Array) -> Array:
            return (self.source(penalty, np.clip(offsets.ravel(), _INSIDE, 1 - _INSIDE)) @ mixing).reshape(
                offsets.shape
            )

        jumps = singular_points(tabulate(signature, np.array([0.0, _OFF_CENTRE, 1.0]), rtol=_SEARCH_RTOL)[0])
        jumps = np.unique(np.round(jumps, 9))
        return with_knots(np.array([0.0, 1.0]), jumps[(jumps > _AT_END) & (jumps < 1 - _AT_END)])

    def _penalty_sources(self, penalty: Penalty) -> tuple[Array, Array, Array]:
        """Between lattice points a penalty still changes with the surplus, so it is tabulated in the offset.

        Gives the ends of the panels of offsets, the offsets that need values of their own, and a row of sources for
        each of those and then for each Legendre coefficient on each panel.
        """
        ends, panels = self.penalty_ends(penalty), []
        for low, high in itertools.pairwise(ends):
            # Sampled short of the ends, where ties may fall either way.
            inside = low + (high - low) * legendre.gauss(TERMS // 2)[0]
            panels.append(legendre.to_coefficients(TERMS // 2).T @ self.source(penalty, inside))
        coefficients = np.array(panels)
        sizes = np.abs(coefficients).max(axis=(0, 2))
        terms = np.flatnonzero(sizes > 1e-14 * sizes.max()).max(initial=0) + 1
        exact = self.source(penalty, ends[:-1], as_typed=True)
        return ends, ends[:-1], np.vstack((exact, coefficients[:, :terms].reshape(-1, self.up)))

    def _function(
        self, system: WienerHopf, v: Array, offsets: Array, exact: Array, is_certain: bool, grows: bool
    ) -> Piecewise:
        """`v` has a row for each of the offsets `exact`, then for each coefficient on each panel of `offsets`."""
        count, size = v.shape[1], np.abs(v).max(axis=0)
        window = scipy.ndimage.maximum_filter1d(size, 2 * self.up + 1)
        errors = system.relative_errors(count) * window
        coefficients = v[exact.size :].reshape(offsets.size - 1, -1, count).transpose(2, 0, 1)
        cell_errors = np.repeat(errors, offsets.size - 1)
        if coefficients.shape[2] >= TERMS // 2 - 1:  # The penalty is not quite a polynomial between its jumps.
            cell_errors += _OMITTED_TERMS * np.abs(coefficients[..., -2:]).sum(axis=2).ravel()
        places = np.append((np.arange(count)[:, None] + offsets[:-1]).ravel(), count)
        points = np.array(
            [
                (np.arange(count)[:, None] + exact).ravel() * self.unit,
                v[: exact.size].T.ravel(),
                np.repeat(errors, exact.size),
            ]
        )
        tail = Tail(error=float(window[-1]) * 2)
        if is_certain:
            last = coefficients[-self.up :]
            swing = np.abs(last[..., 1:]).sum(axis=2).max() + np.ptp(last[..., 0]) + np.ptp(v[: exact.size + 1, -1])
            tail = Tail(float(last[-1, -1, 0]), float(grows), math.inf if grows else float(2 * swing + 10 * errors[-1]))
        return Piecewise(
            self.edges(places), coefficients.reshape(places.size - 1, -1).copy(), cell_errors, tail, points
        )
