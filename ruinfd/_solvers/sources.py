"""Right sides of the integro-differential equation, for each thing that can be asked about ruin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._numerics.galerkin.mesh import Mesh
from .._numerics.polynomials.projection import Profile
from ..claims import Law
from .equation import Boundary, Operator
from .far_field import PLATEAU_OCTAVES, FarField, is_plateau
from .overshoot import Overshoot
from .penalties import AtMost, Penalty, Special, Wanted, accuracy
from .refinement import ORDERS, Tolerance
from .stationary import Source, ruin_source


def make_source(far: FarField, discount: float, wanted: Wanted, tolerance: Tolerance, is_certain: bool) -> Source:
    ruin = ruin_source(far)
    if wanted is None:
        return ruin
    if wanted is Special.CLAIM:
        return replace(ruin, creeping=0.0, is_probability=False)
    if wanted is Special.DIFFUSION:
        return Source(lambda operator, _: np.zeros(operator.jumps.kernel.shape), 0 * ruin.survey, 1.0)
    if wanted is Special.TIME:
        return _time_source(far, ruin, is_certain)
    equation, level = far.equation, np.array([far.equation.model.ruin_level])
    creeping = float(wanted.checked(level, 0.0 - level)[0]) if equation.boundary is Boundary.CREEPS else 0.0
    if equation.law is None:
        return replace(ruin, creeping=creeping, size=abs(creeping) or 1.0, is_probability=False)
    if isinstance(wanted, AtMost):
        return _distribution_source(far, wanted, ruin, creeping)
    return _penalty_source(far, equation.law, discount, wanted, tolerance, creeping)


def _time_source(far: FarField, ruin: Source, is_certain: bool) -> Source:
    """m = E[T; T < ∞] is minus the derivative of the Laplace transform at 0, so −L m = ψ."""

    def project(operator: Operator, earlier: list[Array]) -> Array:
        return np.eye(1, operator.jumps.order).repeat(operator.jumps.mesh.size, axis=0) if is_certain else earlier[-1]

    survey = np.ones(far.x.size) if is_certain else far.sizes(0.0, ruin.survey)
    with np.errstate(all="ignore"):
        pace = np.maximum(np.abs(far.drift), far.diffusion / far.x)
        size = np.nanmax(np.where((survey > 1e-3) & (far.x < 1e6 * far.equation.scale), far.x / pace, 0.0))
    return Source(project, survey, 0.0, float(min(size, 1e100)) or 1.0)


def _distribution_source(far: FarField, wanted: AtMost, ruin: Source, creeping: float) -> Source:
    """For these indicators the integral over the claim is a difference of the survival function."""
    equation, level = far.equation, far.equation.model.ruin_level
    limit = max(0.0, wanted.level + {"deficit": level, "before": -level, "claim": 0.0}[wanted.what])
    floor = float(equation.survival(np.array(limit))) if wanted.what == "claim" else 0.0

    def project(operator: Operator, _: list[Array]) -> Array:
        mesh, source = operator.jumps.mesh, operator.jumps.kernel.copy()
        if wanted.what == "deficit":
            source -= equation.survival.project(mesh.left + limit, mesh.width, source.shape[1])
        else:
            source[:, 0] -= floor
            source[mesh.left + mesh.width / 2 > limit] = 0.0
        return equation.rate * source * (limit > 0)

    cuts = equation.kinks[-8:] - limit if wanted.what == "deficit" else np.array([limit])
    shifts = (limit,) if wanted.what == "deficit" and limit < np.inf else ()
    return Source(project, ruin.survey, creeping, cuts=tuple(cuts[(cuts > 0) & np.isfinite(cuts)]), shifts=shifts)


class PenaltyTable(NamedTuple):
    """The expected penalty from one claim, as a function of x."""

    values: Profile
    errors: Profile
    cuts: Array
    survey: Array  # its size at the equation's survey points
    known_until: float
    shifts: tuple[float, ...]


def tabulated_penalty(
    far: FarField,
    law: Law,
    rate: float,
    penalty: Penalty,
    level: float,
    discount: float,
    tolerance: Tolerance,
    reach: float = 1.0,
) -> PenaltyTable:
    """The table ends where the rest of it has no effect on the solution. That rest counts as its error."""
    resting = far.equation.finest / 100 if far.equation.boundary is Boundary.RESTS else np.inf
    overshoot = Overshoot(law, penalty, level, accuracy(tolerance.rtol, tolerance.atol), reach, resting)
    survey, scale = overshoot.survey(far.x), far.equation.scale
    sizes = far.sizes(discount, rate * survey, 0.0)
    upper = max(far.x[np.append(sizes[:-1] < 1e-4 * tolerance.floor, True).argmax()], 4 * scale)
    end = min(upper, overshoot.known_until, scale * 2.0**PLATEAU_OCTAVES if is_plateau(sizes) else np.inf)
    negligible = 1e-5 * tolerance.floor * np.minimum.accumulate(np.minimum(far.leaving(discount) / rate, 1.0))
    values, errors, cuts = overshoot.tabulate(end, far.x, survey, negligible)
    return PenaltyTable(
        values, errors, cuts[cuts < upper], survey, end if end < upper else np.inf, tuple(overshoot.z_jumps)
    )


def _penalty_source(
    far: FarField, law: Law, discount: float, penalty: Penalty, tolerance: Tolerance, creeping: float
) -> Source:
    rate, level = far.equation.rate, far.equation.model.ruin_level
    table = tabulated_penalty(far, law, rate, penalty, level, discount, tolerance)
    size = max(table.survey[far.x < 1e3 * max(far.equation.scale, abs(level))].max(), abs(creeping)) or 1.0
    last: dict[Mesh, Array] = {}

    def project(operator: Operator, _: list[Array]) -> Array:
        mesh, order = operator.jumps.mesh, operator.jumps.order
        if mesh not in last:
            last.clear()
            last[mesh] = rate * table.values.project(mesh.left, mesh.width, max(order, ORDERS[1]))
        return np.ascontiguousarray(last[mesh][:, :order])

    errors = Profile(table.errors.panels._replace(coefficients=rate * table.errors.panels.coefficients))
    return Source(
        project, rate * table.survey, creeping, size, tuple(table.cuts), errors, table.known_until, shifts=table.shifts
    )
