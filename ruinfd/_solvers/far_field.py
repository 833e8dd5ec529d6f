"""What happens at a large surplus: whether ruin is certain, how far the grid must reach, and what lies beyond it."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import EPSILON, Array, Indices
from .._numerics.compiled import kernel
from .._numerics.galerkin.convolution import left_value
from .._numerics.galerkin.mesh import Mesh
from .._numerics.linalg.resolvent import Resolvent
from .equation import Boundary, Equation

_LOG_2 = math.log(2)
_LAST_OCTAVES = np.array([0.125, 0.25, 0.5, 1.0]) * (1 - 1e-12)
_UNSURVEYED_OCTAVES = 100  # The survey's last octave stands for so many after it.
PLATEAU_OCTAVES = 64  # How far the grid follows a solution that does not vanish.


class FarField:
    """The model seen from afar, as a diffusion with the claims' mean in its drift and their spread in its variance."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.x = equation, equation.x
        self.survival = equation.survival(self.x)
        self.outgo = np.zeros(self.x.size)
        if equation.law:
            mean = equation.law.mean()
            self.outgo += equation.rate * (mean if mean < math.inf else np.cumsum(self.survival * self.x) * _LOG_2)
        self.drift = equation.drift - self.outgo
        self.drift[np.abs(self.drift) < 16 * EPSILON * self.outgo] = 0.0
        # At each x only claims up to about x count as small steps, but ordinary claims always do.
        spread = (self.survival * self.x * self.x).cumsum()
        ordinary = spread[min(int(self.x.searchsorted(8 * equation.scale)), spread.size - 1)]
        self.diffusion = equation.diffusion + equation.rate * _LOG_2 * np.maximum(spread, ordinary)

    def certain_ruin(self) -> str:
        """Why ruin is certain, or nothing. By Feller's test it is if x·drift ≤ D far out, where log x cannot rise."""
        equation, far = self.equation, slice(-min(8, self.x.size // 8) - 1, None)
        if equation.law is None:
            # Without claims the surplus needs a way down past every point.
            drift, diffusion = equation.coefficients(np.concatenate((self.x, equation.breakpoints)))
            if equation.boundary is not Boundary.CREEPS or not np.all((diffusion > 1e-25 * diffusion[0]) | (drift < 0)):
                return ""
        if self.drift[-1] > 1e-3 * self.outgo[-1] + 2 * equation.diffusion[-1] / self.x[-1]:
            return ""
        rounding = (8 * EPSILON + (2 * equation.law._table.uncertainty() if equation.law else 0.0)) * self.outgo
        slack = rounding + 8 * EPSILON * np.abs(equation.drift)
        if not np.all((self.drift - slack)[far] <= (equation.diffusion / self.x)[far]):
            return ""
        # A loading that fades like 1/u drowns in rounding far out, yet may be enough to escape.
        fading = (self.drift > 10 * slack) & (self.drift < 1e-6 * self.outgo) & (self.drift > self.diffusion / self.x)
        if abs(self.drift[-1]) <= slack[-1] and np.count_nonzero(fading) > 4:
            return ""
        if equation.diffusion[-1] > 1e-9 * self.x[-1] * self.outgo[-1] and self.drift[-1] > slack[-1]:
            return "the invested surplus is too volatile to grow: 2 × its return is at most its variance"
        if equation.law and equation.law.mean() == math.inf:
            return "the mean claim is infinite, and the drift does not grow fast enough to pay for it"
        if equation.law is None:
            return "the drift is not positive at a large surplus"
        return "the drift at a large surplus does not exceed the expected claims, so there is no positive loading"

    def leaving(self, discount: float) -> Array:
        """The rate at which the surplus leaves each octave, or is discounted away."""
        return np.where(self.drift == 0, self.diffusion / self.x, np.abs(self.drift)) / self.x + discount

    def sizes(self, discount: float, source: Array, size: float = 1.0) -> Array:
        """Roughly, the most that the solution can be from each of `x` on, if it is `size` near the ruin level."""
        drift, diffusion = self.drift, np.maximum(self.diffusion, 1e-300)
        with np.errstate(all="ignore"):
            # Many small steps: the scale function of the diffusion, whose slope decays at this rate.
            rate = drift if discount == 0 else (drift + np.hypot(drift, 2 * np.sqrt(discount) * np.sqrt(diffusion))) / 2
            if discount > 0:
                rate = np.where(drift < 0, np.maximum(rate, discount * diffusion / (1e-300 - 2 * drift)), rate)
            per_octave = np.maximum(np.minimum(rate * self.x / diffusion, 1e6), -1e6) * _LOG_2
            exponent = np.log(self.x) - (per_octave.cumsum() - per_octave / 2)
            slope = np.exp(exponent - exponent.max())
            # One large claim: the source, times the time spent in each octave.
            struck = np.minimum(np.abs(source) * _LOG_2 / self.leaving(discount), 1e280)
            both = size * slope / slope.sum() + np.where(source == 0, 0.0, struck)
            return both[::-1].cumsum()[::-1] + _UNSURVEYED_OCTAVES * both[-1]


def is_plateau(sizes: Array) -> bool:
    """Whether the farthest octaves add as much to `FarField.sizes` as those a hundred earlier."""
    earlier = max(0, sizes.size - 100)
    return bool(sizes[-1] / (1 + _UNSURVEYED_OCTAVES) > 0.9 * max(sizes[earlier] - sizes[earlier + 1], 0.0))


class Closure(NamedTuple):
    """The value at the grid's upper end, its error, and the factor by which the solution changes over an octave."""

    value: float
    error: float
    ratio: float


def last_octaves(mesh: Mesh, a: Array, loss: Array) -> tuple[list[float], list[float]]:
    """For each of the three top octaves, τ and ρ in  v(its lower end) = τ + ρ·v(its upper end).

    Since the surplus cannot jump upwards, τ is the penalty collected before the surplus doubles.
    """
    bounds = mesh.edges.searchsorted(mesh.upper * _LAST_OCTAVES)
    taus, rhos = _octave_sums(a, loss, bounds).tolist()
    return taus, rhos


@kernel
def _octave_sums(a: Array, loss: Array, bounds: Indices) -> Array:
    out = np.zeros((2, 3))
    for k in range(3):
        out[1, k] = 1.0
        for i in range(bounds[k], bounds[k + 1]):
            out[0, k] += out[1, k] * left_value(a, i)
            out[1, k] *= 1.0 - left_value(loss, i)
    return out


def negligible_closure(taus: list[float], expected: float) -> Closure:
    """Zero at the upper end. What that omits is the sum of the τ of all later octaves, or as `expected`."""
    ratio = min(0.99, max(0.01, abs(taus[2]) / max(abs(taus[1]), 1e-300)))
    return Closure(0.0, expected + 6 * max(abs(taus[2]), 1e-4 * abs(taus[1])) * ratio / (1 - ratio), ratio)


def outflow_closure(a: Array, loss: Array, taus: list[float]) -> Closure:
    """Under a negative net drift nothing comes from above, so the value beyond the last cell is the cell's own."""
    value = float(a.sum() / loss.sum())
    return Closure(value, 1e-13 * abs(value), abs(taus[2] / taus[1]) if taus[1] * taus[2] else 1.0)


def power_closure(taus: list[float], rhos: list[float], is_ultimate_ruin: bool) -> Closure | None:
    """For a solution that follows a power of x too slowly to vanish on any grid. None if the series diverges."""
    if min(np.sign(taus[0]) * np.sign(taus[1]), np.sign(taus[1]) * np.sign(taus[2])) <= 0:
        return Closure(0.0, 100 * max(map(abs, taus)), 1.0)
    ratios = [taus[k] / taus[k - 1] for k in (1, 2)]
    room = min(1 - rhos[k] * ratios[k - 1] for k in (1, 2))
    if room < 1e-5:
        return None
    # Each guess gives the value at the top of the last two octaves. The second, carried down, should match the first.
    guesses = [[ratio * tau / (1 - rho * ratio) for ratio, tau, rho in zip(ratios, taus[1:], rhos[1:], strict=True)]]
    if is_ultimate_ruin and ratios[1] < rhos[2] and ratios[0] < rhos[1]:
        # With a risky asset it is 1 − ψ that approaches its limit by a power; with large claims, 1/(1 − ψ).
        sums = [taus[k] * ratios[k - 1] / (rhos[k] - ratios[k - 1]) for k in (1, 2)]
        guesses.append([rest / (1 + rest) for rest in sums])
        falls = [ratios[k - 1] * rhos[k - 1] for k in (1, 2)]
        guesses.append([taus[k] / rhos[k] * falls[k - 1] / (1 - falls[k - 1]) for k in (1, 2)])
    change, value = min((abs(taus[2] + rhos[2] * top - below), top) for below, top in guesses)
    return Closure(value, (3 * change + 100 * EPSILON * abs(value) / room) / min(room, 1.0), ratios[1])


def mean_sensitivity(far: FarField, resolvent: Resolvent, v: Array) -> Array:
    """The effect on v of rounding in the expected claims. All orders share it, and a small loading magnifies it."""
    law, mesh = far.equation.law, resolvent.jumps.mesh
    if law is None:
        return np.zeros(mesh.size)
    outgo = far.outgo[np.minimum(far.x.searchsorted(mesh.edges[1:]), far.x.size - 1)]
    push = np.zeros(v.shape)
    push[:, 0] = (
        2
        * np.abs(v[:, 1:2]).sum(axis=1)
        / np.maximum(mesh.width, far.equation.scale)
        * outgo
        * law._table.uncertainty()
    )
    return 2 * np.abs(resolvent.estimate(push)).sum(axis=1)
