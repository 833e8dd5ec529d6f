"""The drift μ and the diffusion D = σ²/2 of one state, checked, and what they make of the ruin level."""

import enum
import math
from collections.abc import Sequence

import numpy as np

from .._base.types import EPSILON, NOTHING, Array, joined
from .._base.unwatched import UserFunction
from .rests import GAP
from .surplus_function import gives_out, irregularities
from .terms import Local

_NEAR_AND_FURTHER = np.array([1.0, 2.0**16])


class Boundary(enum.Enum):
    """What the surplus does at the ruin level, which is the condition at the lower end."""

    CREEPS = "it passes through by diffusion or a negative drift, so v(0) is the penalty"
    LEAVES = "a positive drift carries it away, so the equation holds there"
    STICKY = "drift and variance vanish, so it waits for a jump: the equation holds there without derivatives"


class Coefficients:
    """The sum of a state's local `terms`. It knows its boundary, its jumps and its traps once `inspect` has run."""

    def __init__(self, terms: Sequence[Local], ruin_level: float) -> None:
        self.terms, self.ruin_level = terms, ruin_level
        self.functions = [function for term in terms for function in term.functions]
        declared = joined(term.breakpoints for term in terms)
        self.breakpoints = declared[declared > 0] if declared.size else declared
        self.turns = self.traps = NOTHING
        self.boundary = Boundary.LEAVES

    def unchecked(self, x: Array) -> tuple[Array, Array]:
        """μ and σ²."""
        if len(self.terms) == 1:
            return self.terms[0].coefficients(x)
        drift, variance = np.zeros((2, *x.shape)) + sum(np.array(term.coefficients(x)) for term in self.terms)
        return drift, variance

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """μ and D."""
        with np.errstate(over="ignore"):
            return self._checked(x, *self.unchecked(x))

    def _checked(self, x: Array, drift: Array, variance: Array) -> tuple[Array, Array]:
        if not (variance.min() >= 0 and variance.max() < math.inf and np.isfinite(drift).all()):
            for name, values, faulty in (
                ("drift", drift, ~np.isfinite(drift)),
                ("variance", variance, ~np.isfinite(variance) | (variance < 0)),
            ):
                if faulty.any():
                    raise ValueError(
                        f"{name} is {str(values[faulty][0]).replace('nan', 'NaN')} at u = "
                        f"{self.ruin_level + x[faulty][0]:.9g}; it must be a finite number"
                        f"{', 0 or more,' if name == 'variance' else ''} at every surplus above the ruin level"
                    )
        return drift, variance / 2

    def diffusion_length(self) -> float | None:
        """Where drift first outweighs diffusion."""
        x = np.ldexp(1.0, np.arange(-100, 200))
        with np.errstate(all="ignore"):
            drift, variance = self.unchecked(x)
            found = np.flatnonzero((np.abs(drift) * x >= variance) & (variance > 0) & np.isfinite(drift * variance))
        if not found.size or found[0] == 0:
            return None
        return float(np.clip(variance[found[0]] / abs(drift[found[0]]), x[found[0]] / 4, x[found[0]]))

    def on_log_grid(self, x: Array, scale: float) -> tuple[Array, Array]:
        """μ and D on as much of the rising x as floating point can follow them."""
        with np.errstate(all="ignore"):
            drift, variance = self.unchecked(x)
            usable = (np.abs(drift) < 1e290) & (variance < 1e290)
        end = x.size if usable.all() else int(usable.argmin())
        if end < x.size and (end == 0 or not gives_out(self.functions, self.ruin_level, x[end], scale)):
            self(x[end : end + 1])
        return self._checked(x[:end], drift[:end], variance[:end])

    def inspect(self, x: Array, on_grid: Sequence[Array], scale: float) -> None:
        """`on_grid` holds μ and D at the log grid x."""
        if self.functions:
            near = x <= 16 * max(scale, abs(self.ruin_level))
            is_drift_alone = all(isinstance(each, UserFunction) and each.name == "drift" for each in self.functions)
            for which, values in enumerate(on_grid):
                if which == 0 or values.any() or not is_drift_alone:
                    self._search(which, scale, float(x[-1]), float(np.abs(values[near]).max(initial=0.0)))
            self.traps = self._traps()
        self.boundary = self.boundary_at(scale)

    def _search(self, which: int, scale: float, end: float, size: float) -> None:
        self.breakpoints, turns = irregularities(
            lambda x: self(x)[which], self.functions, self.ruin_level, self.breakpoints, scale, end, size
        )
        self.turns = np.union1d(self.turns, turns)

    def _traps(self) -> Array:
        """Breakpoints where the drift points inwards from both sides. The surplus waits there for a claim."""
        if not self.breakpoints.size:
            return NOTHING
        margin = GAP * (self.breakpoints + abs(self.ruin_level))
        (drift_below, below), (drift_above, above) = (self(self.breakpoints + side * margin) for side in (-1, 1))
        returns = (above == 0) & (drift_above < 0)
        if (returns & (below > 0)).any():
            u = self.ruin_level + self.breakpoints[returns & (below > 0)][0]
            raise ValueError(
                f"variance drops to 0 at u = {u:g}, where drift turns negative; "
                "keep a small positive variance above that point"
            )
        return self.breakpoints[returns & (drift_below > 0)]

    def nearest(self, scale: float) -> float:
        """As near to the ruin level as u can be told from it."""
        return max(8 * EPSILON * abs(self.ruin_level), 1e-30 * scale)

    def near_level(self, scale: float) -> tuple[Array, Array]:
        """μ and D there, and 2¹⁶ times further out."""
        x = self.nearest(scale) * _NEAR_AND_FURTHER
        if self.functions:
            return self(x)
        drift, variance = self.unchecked(x)  # Polynomials, checked on the log grid.
        return drift, variance / 2

    def rises_at(self, x: float) -> bool:
        """Whether the surplus can get to x from just below it, without a jump."""
        drift, diffusion = self(np.array([x - min(4 * EPSILON * (x + abs(self.ruin_level)), x / 2)]))
        return bool(drift[0] > 0 or diffusion[0] > 0)

    def creeps_by_drift(self, scale: float) -> bool:
        """Whether the surplus passes the ruin level with no variance there."""
        nearest, further = self.near_level(scale)[1]
        return self.boundary_at(scale) is Boundary.CREEPS and not nearest > further / 2

    def boundary_at(self, scale: float) -> Boundary:
        # A coefficient vanishes at the ruin level if it shrinks markedly on the way there.
        drift, diffusion = (each.tolist() for each in self.near_level(scale))
        if diffusion[0] > diffusion[1] / 2 or drift[0] < min(0.0, drift[1] / 2):
            return Boundary.CREEPS
        # A drift like √x still lets the surplus leave in finite time, and one like x does not.
        return Boundary.LEAVES if drift[0] > max(0.0, drift[1] * 2.0**-14) else Boundary.STICKY
