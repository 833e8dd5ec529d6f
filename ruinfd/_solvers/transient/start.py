"""Where time stepping starts: at t = 0, just after the corner that diffusion makes there, or from a given function."""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.piecewise import Piecewise
from ..._numerics.interpolants.sheets import Sheets
from ..._numerics.polynomials.panels import Panels
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Boundary, Coefficients
from ..._problem.features import Features
from ..._problem.tolerance import Tolerance

_CORNER_SHARE = 0.1  # of the tolerance, for taking the corner to be pure diffusion


@dataclass(frozen=True)
class Start:
    """The solution of each state at `time`, or None for 0, with an error of `inherited` tolerances.

    `diffusions` are those of each state's corner, if that is what holds until then.
    """

    time: float
    functions: list[Piecewise | None]
    diffusions: list[float]
    inherited: float = 0.0

    @classmethod
    def at_zero(cls, states: int) -> "Start":
        return cls(0.0, [None] * states, [0.0] * states)

    def on(self, mesh: Mesh, order: int) -> Array:
        v = np.zeros((len(self.functions), mesh.size, order))
        for state, f in enumerate(self.functions):
            if f is not None:
                v[state] = Profile(Panels(f.edges[:-1], f.edges[1:], f.coefficients)).project(
                    mesh.left, mesh.width, order
                )
        return v

    @property
    def thinnest(self) -> float:
        """The width of the narrowest corner."""
        return min((math.sqrt(each) * math.sqrt(self.time) for each in self.diffusions if each), default=math.inf)

    @property
    def widest(self) -> float:
        return math.sqrt(max(self.diffusions)) * math.sqrt(self.time)

    def early(self, state: int, tolerance: Tolerance) -> Sheets:
        """The surface until `time`, to which the steps are to be added."""
        error = 2 * _CORNER_SHARE * tolerance.floor * any(self.diffusions)
        return Sheets(np.array([self.time]), (), tolerance.relative, self.diffusions[state], error)


def corner_start(features: Features, tolerance: Tolerance, horizon: float) -> Start:
    """Under diffusion ψ jumps at x = t = 0. It is erfc(x/√(4Dt)) until so late that anything else acts."""
    diffusions = [_diffusion_at_level(each, features.scale) for each in features.local]
    if not any(diffusions):
        return Start.at_zero(len(diffusions))
    time = min(1e-12 * horizon, _CORNER_SHARE / 2 * tolerance.floor / max(features.jump_rate, 1e-300))
    for coefficients, diffusion in zip(features.local, diffusions, strict=True):
        if diffusion:
            time = min(time, _pure_width(coefficients, diffusion, features.scale, tolerance) ** 2 / (100 * diffusion))
    functions = [Sheets(np.array([time]), (), 0.0, each).at(time) if each else None for each in diffusions]
    return Start(time, functions, diffusions, _CORNER_SHARE)


def _diffusion_at_level(coefficients: Coefficients, scale: float) -> float:
    if coefficients.boundary is not Boundary.CREEPS:
        return 0.0
    if coefficients.creeps_by_drift(scale):
        raise OutOfReach(
            "drift is negative at the ruin level and variance is 0 there, so ψ(u, t) starts with a jump that no grid "
            "follows at all times; give earliest, or use ruin_probability with a horizon"
        )
    return float(coefficients.near_level(scale)[1][0])


def _pure_width(coefficients: Coefficients, diffusion: float, scale: float, tolerance: Tolerance) -> float:
    """Over a width w, the drift changes ψ by the fraction μw/2D, and a change in D by up to 25 times its own."""
    width = scale * 2.0 ** np.arange(-90, 1)
    drift, varying = coefficients(np.maximum(width, coefficients.nearest(scale)))
    effect = np.maximum.accumulate(np.abs(drift) * width / (2 * diffusion) + 25 * np.abs(varying / diffusion - 1))
    allowed = _CORNER_SHARE / 2 * (tolerance.rtol + 20 * tolerance.floor)
    return float(width[max(0, int(effect.searchsorted(allowed)) - 1)])
