"""The value at the end of a grid that stands for an infinite range, from the solution on its last octaves."""

from typing import NamedTuple

import numpy as np

from ..._base.types import EPSILON, Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.polynomials import legendre

_SETTLED = 1e-3  # the relative change, over an octave, of a chance that has reached its limit
# The layer at the upper end is left behind after so many octaves, or once the chance to cross it is this small.
_MOST_DEPTH, _LEAST_ARRIVAL = 12, 1e-6
_DIVERGENT = 1e-5  # A geometric series whose ratio is this close to 1 is taken to diverge.


class Closure(NamedTuple):
    """The value at the grid's upper end, its error, and the factor by which the solution changes over an octave."""

    value: float
    error: float
    ratio: float


class Octaves(NamedTuple):
    """For each of the last three octaves, τ and ρ in  v(its lower end) = τ + ρ·v(its upper end).

    τ is what is collected before the surplus doubles, and ρ the discounted chance that it does.
    """

    taus: list[float]
    rhos: list[float]

    @classmethod
    def of(cls, mesh: Mesh, stopped: Array, arrival: Array, depth: int = 0) -> "Octaves":
        """From the solution that is 0 at the upper end, and that for no source which is 1 there.

        The three octaves end `depth` octaves below the upper end.
        """
        values, chances = (
            at_octaves(mesh, each, beyond, depth + 3) for each, beyond in ((stopped, 0.0), (arrival, 1.0))
        )
        rhos = [chances[k] / chances[k + 1] if chances[k + 1] else 0.0 for k in range(3)]
        return cls([values[k] - rhos[k] * values[k + 1] for k in range(3)], rhos)

    @property
    def is_settled(self) -> bool:
        """Whether the chance to double has stopped falling. Until then, τ may grow without the sum diverging."""
        return 1 - self.rhos[2] <= (1 - self.rhos[1]) * (1 + _SETTLED) + 100 * EPSILON


def at_octaves(mesh: Mesh, v: Array, beyond: float, count: int) -> list[float]:
    """The mean of v over the states where each of the last `count` octaves starts, and then the value `beyond`."""
    cells = mesh.edges.searchsorted(mesh.upper * (1 - 1e-12) * 0.5 ** np.arange(count, 0, -1))
    return [*(v[:, cells] @ legendre.left_end(v.shape[-1])).mean(axis=0).tolist(), beyond]


def clear_depth(mesh: Mesh, arrival: Array) -> int:
    """How many octaves below the upper end the one value that all states take there has stopped distorting them."""
    chances = np.array(at_octaves(mesh, arrival, 1.0, _MOST_DEPTH))
    return min(int(np.count_nonzero(chances[:-1] > _LEAST_ARRIVAL)), max(mesh.counts.size - 5, 0))


def negligible_closure(octaves: Octaves, expected: float) -> Closure:
    """Zero at the upper end. What that omits is the sum of the τ of all later octaves, or as `expected`."""
    _, before, last = map(abs, octaves.taus)
    ratio = min(0.99, max(0.01, last / max(before, 1e-300)))
    # The margin of 6 covers a fall that slows down, and a last τ that is small by chance.
    return Closure(0.0, expected + 6 * max(last, 1e-4 * before) * ratio / (1 - ratio), ratio)


def outflow_closure(mesh: Mesh, v: Array) -> Closure:
    """For a solution that was found with the outflow condition, which is exact but for rounding."""
    value, halfway = (
        float(v[:, -1].sum(axis=1).mean()),
        float(v[:, mesh.edges.searchsorted(mesh.upper * 0.4999) - 1].sum(axis=1).mean()),
    )
    return Closure(value, 1e-13 * abs(value), abs(value / halfway) if value * halfway else 1.0)


def power_closure(octaves: Octaves, is_ultimate_ruin: bool) -> Closure | None:
    """For a solution that follows a power of x too slowly to vanish on any grid. None if the series diverges."""
    taus, rhos = octaves
    if min(np.sign(taus[0]) * np.sign(taus[1]), np.sign(taus[1]) * np.sign(taus[2])) <= 0:
        return Closure(0.0, 100 * max(map(abs, taus)), 1.0)
    ratios = [taus[k] / taus[k - 1] for k in (1, 2)]
    room = min(1 - rhos[k] * ratios[k - 1] for k in (1, 2))
    if room < _DIVERGENT:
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
