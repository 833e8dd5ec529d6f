"""Ruin by one horizon, exactly, if the claims lie on a lattice and the drift is constant.

Money is counted in steps of the lattice, and time in the time that the drift takes over one. Until the surplus j + θ
reaches j + 1, it is ruined just if the claims S exceed j. So with the law g of the claims in that time,

    ψ(j + θ, t) = Σ g(i)·ψ(j + 1 − i, t − (1 − θ)) + P(S > j),     over i ≤ j.

That is a recursion on the lattice for each θ. In θ, ψ is analytic but for the kink where x + t is a whole number.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ..._base.errors import OutOfReach
from ..._base.types import EPSILON, Array
from ..._numerics.interpolants.piecewise import Piecewise, Tail
from ..._numerics.lattices import common_step, convolved, poisson_total
from ..._numerics.polynomials import legendre
from ..._problem.far_field import FarField
from ..._problem.frame import straight_drift
from ..._problem.tolerance import Tolerance
from ..adaptivity.budget import ROUNDING
from ..adaptivity.loop import Effort
from ..solution import Solution, Verdict
from .truncation import TRUNCATION_SHARE

METHOD = "a recursion on the claims' lattice, by FFT"
_SECONDS, _CALL_SECONDS = 2.5e-8, 3e-5  # of one period, for each number and in all, as measured
_NOISE = 4 * EPSILON  # of one convolution. It adds up like a random walk.
_EARLY = 1e-13  # Without drift ψ steps at the lattice, and a typed u must fall after the step.
_MOST_NODES = 40


class Resolution(NamedTuple):
    length: int  # in steps of the lattice
    nodes: int  # in θ, on each side of the kink


class LatticeRecursion:
    def __init__(self, far: FarField, step: float, drift: float, horizon: float, tolerance: Tolerance) -> None:
        (claims,) = far.features.claims
        self.tolerance, self.effort, self._step = tolerance, Effort(), step
        self._places, self._masses = np.rint(claims.law.atoms[0] / step), claims.law.atoms[1]
        self._expected, self._periods = claims.rate * horizon, drift * horizon / step
        self._length = math.ceil(far.extent_by(horizon, TRUNCATION_SHARE * tolerance.floor) / step / 4) + 2

    @classmethod
    def if_suited(cls, far: FarField, horizon: float, tolerance: Tolerance) -> "LatticeRecursion | None":
        features = far.features
        if features.laws[0].continuous_mass:
            return None
        step = common_step(features.laws[0].atoms[0])
        line = straight_drift(features) if step else None
        return cls(far, step, line[0], horizon, tolerance) if line and line[0] >= 0 and not line[1] else None

    def first(self) -> Resolution:
        # Two claims in one period are as much rarer than one as the terms in θ are smaller.
        claims = self._expected / max(self._periods, 1.0)
        return Resolution(self._length, 1 if not self._periods else 4 if claims < 0.02 else 6 if claims < 0.2 else 10)

    def seconds(self, resolution: Resolution) -> float:
        return (self._periods + 60) * (_SECONDS * 4 * resolution.nodes * resolution.length + _CALL_SECONDS)

    def solve(self, resolution: Resolution) -> tuple[Array, Array]:
        """The edges in θ, and ψ with the shape (lattice points, parts, nodes)."""
        self.effort.spend(self.seconds(resolution))
        length, kink = resolution.length, -self._periods % 1.0
        edges = np.array([0.0, kink, 1.0] if 1e-12 < kink < 1 - 1e-12 else [0.0, 1.0])
        masses = np.bincount(np.minimum(self._places, length).astype(int), self._masses, length + 1)[:length]
        if not self._periods:
            return edges, _beyond(poisson_total(masses, np.array([self._expected]))).reshape(length, 1, 1)
        theta = edges[:-1, None] + np.diff(edges)[:, None] * legendre.gauss(resolution.nodes)[0]
        rate, first = self._expected / self._periods, np.minimum(1 - theta, self._periods)
        whole, rest = np.divmod(self._periods - first, 1.0)
        one = poisson_total(masses, np.array([rate]))
        size = scipy.fft.next_fast_len(2 * length, real=True)
        spectrum, ruined, parts = scipy.fft.rfft(one, size), _beyond(one), []
        for periods, last, start in zip(whole[:, 0].astype(int), rest, first, strict=True):
            psi = _beyond(poisson_total(masses, rate * last))
            for _ in range(periods):
                psi = scipy.fft.irfft(scipy.fft.rfft(psi[:, 1:], size) * spectrum, size)[:, :length] + ruined
            law = poisson_total(masses, rate * start)
            parts.append(convolved(law, psi[:, 1:], length) + _beyond(law))
        return edges, np.transpose(parts, (2, 0, 1))

    def estimate(self, resolution: Resolution, solved: tuple[Array, Array]) -> tuple[Solution, tuple[bool, bool]]:
        (parts, values), (length, nodes), tolerance = solved, resolution, self.tolerance
        values = values.reshape(-1, nodes)
        coefficients = values @ legendre.to_coefficients(nodes)
        # ψ was taken as 0 at the end. That is felt only near it, so a little before, ψ still exceeds what was left out.
        truncation = 4 * float(np.abs(values[3 * len(values) // 4]).max())
        noise = _NOISE * math.sqrt(self._periods + 1) * (4 + self._expected / 4)
        lacking = np.abs(coefficients[:, -1]) * (nodes > 1)
        errors = lacking + truncation + noise
        ratios = errors / tolerance.allowed(np.maximum(values.min(axis=1), 0.0))
        edges = self._step * np.append(np.arange(length)[:, None] + parts[:-1], length)
        function = Piecewise(edges * (1 - _EARLY * (nodes == 1)), coefficients, errors, Tail(error=truncation + noise))
        worst = int(ratios.argmax())
        obstacle = ROUNDING if noise > max(lacking[worst], tolerance.floor / 2) and truncation < 20 * noise else ""
        verdict = Verdict(float(ratios[worst]), float(errors[worst]), float(edges[worst]), obstacle)
        solution = Solution(functions=[[function]], method=METHOD, tolerance=tolerance, verdict=verdict)
        is_coarse = (lacking > tolerance.allowed(np.abs(values).min(axis=1)) / 3).any()
        return solution, (truncation > tolerance.floor / 3, bool(is_coarse))

    def refine(self, resolution: Resolution, needs: tuple[bool, bool]) -> Resolution:
        if not any(needs) or resolution.nodes > _MOST_NODES:
            raise OutOfReach(ROUNDING)
        return Resolution(resolution.length * (1 + needs[0]), resolution.nodes + needs[1] * resolution.nodes // 2)


def _beyond(laws: Array) -> Array:
    """P(S > j), for rows of probabilities."""
    return 1 - laws.cumsum(axis=-1, dtype=np.longdouble).astype(float)
