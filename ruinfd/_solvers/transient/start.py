"""Where time stepping starts: at t = 0, or just after the corner that diffusion makes there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.interpolants.sheets import Sheets
from ..._numerics.polynomials.panels import Panels
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Boundary, Coefficients
from ..._problem.features import Features
from ..._problem.sides import RightSide, Sampled
from ..._problem.tolerance import Tolerance

_CORNER_SHARE = 0.1  # of the tolerance, for taking the corner to be pure diffusion
_INSTANT = 1e-12  # of the horizon. The corner ends no later, since it gives only a rough derivative in time.


@dataclass(frozen=True)
class Start:
    """Each state's solution until `time`, as a surface with no steps yet, and its error in units of the tolerance."""

    time: float
    corners: tuple[Sheets, ...]
    inherited: float = 0.0
    payoff: Sampled | None = None

    @classmethod
    def at_zero(cls, states: int, tolerance: Tolerance, payoff: Sampled | None = None) -> "Start":
        return cls(0.0, (Sheets(np.zeros(1), (), tolerance.relative),) * states, payoff=payoff)

    @property
    def first_block(self) -> float:
        """The longest first block of a mesh that holds the thinnest corner."""
        widths = [math.sqrt(each.diffusion) * math.sqrt(self.time) for each in self.corners if each.diffusion]
        return 8 * min(widths, default=math.inf)

    def on(self, mesh: Mesh, order: int) -> Array:
        """Return the solution at that time, of the shape (states, cells, order)."""
        v = np.zeros((len(self.corners), mesh.size, order))
        if self.payoff:
            v[:] = self.payoff.project(mesh.left, mesh.width, order)
        for state, corner in enumerate(self.corners):
            if corner.diffusion:
                f = corner.at(self.time)
                profile = Profile(Panels(f.edges[:-1], f.edges[1:], f.coefficients))
                v[state] = profile.project(mesh.left, mesh.width, order)
        return v


def corner_start(features: Features, side: RightSide, source: float, tolerance: Tolerance, horizon: float) -> Start:
    """Return the start of a surface that is accurate at all times, for a `source` of at most this size.

    Under diffusion the solution jumps at x = t = 0. The corner lasts until so late that anything else acts.
    """
    problem, scale = features.problem, features.scale
    if side.payoff:  # If it does not meet the conditions at the ends, refinement will say so.
        return Start.at_zero(problem.states, tolerance, side.payoff)
    if side.creeping and any(each.creeps_by_drift(scale) for each in features.local):
        raise OutOfReach(
            "drift is negative at the ruin level and variance is 0 there, so the solution starts with a jump that "
            "no grid follows at all times; give earliest, or ask for one horizon"
        )
    if side.datum and not problem.is_reflected:
        raise OutOfReach("the solution starts with a jump at the target, which no grid follows; give earliest")
    at_level = [_at_level(each, scale) for each in features.local]
    if not any(diffusion for _, diffusion in at_level):
        return Start.at_zero(problem.states, tolerance)
    if problem.schedule:
        raise OutOfReach("the variance may change with time, so the corner that it makes is not known; give earliest")
    killing = problem.killing.rate
    if problem.killing.function:
        killing += float(problem.killing.function(features.x[: features.x.searchsorted(scale) + 1]).max())
    pace = max(source, (features.jump_rate + killing) * abs(side.creeping), 1e-300)
    time = min(_INSTANT * horizon, _CORNER_SHARE / 2 * tolerance.floor / pace)
    for coefficients, (_, diffusion) in zip(features.local, at_level, strict=True):
        if diffusion and side.creeping:
            allowed = _CORNER_SHARE / 2 * (tolerance.rtol + 20 * tolerance.floor / abs(side.creeping))
            time = min(time, _pure_width(coefficients, scale, allowed) ** 2 / (100 * diffusion))
    flat = Sheets(np.array([time]), (), tolerance.relative, 0.0, 2 * _CORNER_SHARE * tolerance.floor, side.creeping)
    corners = (replace(flat, diffusion=each, tilt=drift / (2 * each)) if each else flat for drift, each in at_level)
    return Start(time, tuple(corners), _CORNER_SHARE)


def _at_level(coefficients: Coefficients, scale: float) -> tuple[float, float]:
    """Return μ and D at the ruin level, where the surplus diffuses through it, and otherwise 0."""
    if coefficients.boundary is not Boundary.CREEPS or coefficients.creeps_by_drift(scale):
        return 0.0, 0.0
    drift, diffusion = coefficients.near_level(scale)
    return float(drift[0]), float(diffusion[0])


def _pure_width(coefficients: Coefficients, scale: float, allowed: float) -> float:
    """Return how far from the ruin level the corner's formula holds to the share `allowed`.

    Over a width w it is wrong by the square of the tilt μw/2D, by a change in that, and by 25 times a change in D.
    """
    width, (drift, diffusion) = scale * 2.0 ** np.arange(-90, 1), _at_level(coefficients, scale)
    drifts, diffusions = coefficients(np.maximum(width, coefficients.nearest(scale)))
    with np.errstate(over="ignore"):
        tilts = (drift * width / (2 * diffusion)) ** 2 + np.abs(drifts - drift) * width / (2 * diffusion)
    effect = np.maximum.accumulate(tilts + 25 * np.abs(diffusions / diffusion - 1))
    return float(width[max(0, int(effect.searchsorted(allowed)) - 1)])
