"""Paulsen's equation (12) to a tolerance: long time steps, each on a mesh of its own.

Two solutions run side by side from t = 0, the second with a lower order in space and a smaller Krylov space. Their
difference holds the errors of space and time, and all that earlier steps have handed on.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import limits as _limits
from .._base.errors import ConvergenceError, OutOfReach
from .._base.types import EPSILON, Array, Mask
from .._numerics.galerkin.mesh import Mesh
from .._numerics.interpolants.characteristics import Characteristics
from .._numerics.interpolants.sheets import Sheet, Sheets
from .._numerics.linalg.elimination import _substitute as substitute
from .._numerics.polynomials import legendre
from .._numerics.polynomials.panels import Panels
from .._numerics.polynomials.projection import Profile
from .equation import Boundary
from .far_field import FarField
from .moving_mesh import MovingMesh, rounding_shift
from .particles import THINNING
from .refinement import SAFETY, Tolerance, carried, spread
from .time_step import SIZES, State, Step, Yardstick, difference, samples

_ORDERS = (10, 14)
_TOP = len(SIZES) - 1
_MOST_ATTEMPTS = 60
# Shares of the tolerance for the errors that one step adds.
_IN_TIME, _IN_SPACE = 0.35, 0.6


class _Solved(NamedTuple):
    mesh: Mesh
    duration: float
    level: int  # in SIZES
    step: Step
    yardstick: Yardstick
    time_error: Array
    lower: Array  # the solution at the lower order


def corner(far: FarField, tolerance: Tolerance, horizon: float) -> Sheets:
    """The surface until stepping starts: at 0, or under diffusion at a time so early that nothing else acts."""
    equation = far.equation
    relative = tolerance.rtol / tolerance.floor
    if equation.boundary is not Boundary.CREEPS:
        return Sheets(np.zeros(1), (), relative)
    near = max(8 * EPSILON * abs(equation.model.ruin_level), 1e-30 * equation.scale)
    diffusion = float(equation.coefficients(np.array([near]))[1][0])
    if not diffusion > equation.coefficients(np.array([near * 2**16]))[1][0] / 2:
        raise ConvergenceError(
            "drift is negative at the ruin level and variance is 0 there, which leaves a corner in ψ(u, t) that "
            "the time steps cannot start from; give the model a small positive variance"
        )
    # Over the corner's width w, the drift changes ψ by the fraction μw/2D, and a change in D by 25 times its own.
    width = equation.scale * 2.0 ** np.arange(-90, 1)
    drift, varying = equation.coefficients(np.maximum(width, near))
    effect = np.maximum.accumulate(np.abs(drift) * width / (2 * diffusion) + 25 * np.abs(varying / diffusion - 1))
    widest = width[max(0, int(effect.searchsorted(0.05 * (tolerance.rtol + 20 * tolerance.floor))) - 1)]
    start = min(widest**2 / (100 * diffusion), 1e-12 * horizon, tolerance.floor / 20 / max(equation.rate, 1e-300))
    return Sheets(np.array([start]), (), relative, diffusion, 0.2 * tolerance.floor)


def initial_state(early: Sheets, mesh: Mesh, order: int) -> State:
    if not early.diffusion:
        return State(0.0, mesh, np.zeros((mesh.size, order)))
    layer = early.at(float(early.times[0]))
    profile = Profile(Panels(layer.edges[:-1], layer.edges[1:], layer.coefficients))
    return State(0.0, mesh, profile.project(mesh.left, mesh.width, order))


def first_duration(far: FarField, early: Sheets, horizon: float) -> float:
    if early.diffusion:
        return 7 * float(early.times[0])
    equation = far.equation
    speed = equation.rate + abs(equation.drift[far.x.searchsorted(equation.scale) - 1]) / equation.scale
    # What is rough in x next to the ruin level is rough in t at the start, since the drift carries it there.
    is_rough = equation.kinks.size or equation.breakpoints.size or equation.halvings_at_origin(equation.scale, 1e-6)
    return min(horizon, (2 if is_rough else 14) / speed)


class March:
    def __init__(self, far: FarField, horizon: float, tolerance: Tolerance, strictness: float, budget: float) -> None:
        """`budget` limits the work, counted in cells × linear solves."""
        self.far, self.equation, self.horizon, self.tolerance = far, far.equation, horizon, tolerance
        self.meshes = MovingMesh(far, tolerance, horizon)
        self.early = corner(far, tolerance, horizon)
        self.time, self.budget, self.level = float(self.early.times[0]), budget, 5
        self.strictness = self.loosest = strictness
        self.time_order = 10.0  # the power of the step's length that its error has lately followed
        self.follows_kinks = False
        self.handed_on = 0.0  # errors that both solutions share, in units of the tolerance
        self.inherited = 0.0  # the same, of the solution that they start from

    def run(self, report: Callable[[float], None], start: Characteristics | None = None) -> Sheets:
        """From t = 0, or from where `start` ends."""
        if start:
            self.time = float(start.level_times[-1])
            self.early, duration = replace(self.early, times=np.array([self.time])), self.time / 2
            state, missed = self.meshes.taken_over(start.at(self.time), _ORDERS[1])
            self.inherited = missed - THINNING
            self.strictness = self.loosest = self.loosest * (1 - self.inherited)
            origin, mesh = 0.0, state.mesh
            states = [state._replace(coefficients=state.coefficients[:, :order].copy()) for order in _ORDERS]
        else:
            duration = first_duration(self.far, self.early, self.horizon)
            origin, mesh = 0.0, self.meshes.first(self.time, self.early.diffusion)
            states = [initial_state(self.early, mesh, order) for order in _ORDERS]
        times, sheets, numbers = [self.time], [], 0
        while True:
            solved = self._step(states, origin, mesh, min(duration, self.horizon - self.time))
            mesh, duration, high = solved.mesh, solved.duration, solved.yardstick.solution
            is_last = duration >= self.horizon - self.time
            self.time = self.horizon if is_last else self.time + duration
            states = [State(origin, mesh, solution.sum(axis=2)) for solution in (solved.lower, high)]
            sheet, excess = self._sheet(solved, states[1])
            if excess > 1:
                raise OutOfReach("errors add up over the time steps, or rounding allows no better", excess)
            numbers += sheet.coefficients.size
            times.append(self.time)
            sheets.append(sheet)
            if numbers > _limits.SURFACE_NUMBERS:
                raise OutOfReach(f"the surface would need more than {_limits.SURFACE_NUMBERS:,} numbers")
            if is_last:
                return replace(self.early, times=np.array(times), sheets=tuple(sheets))
            report(self.time / self.horizon)
            # What earlier steps hand on cannot be mended here, so tighten before it becomes too much. At a kink that
            # would only chase the ripples of those steps.
            self.strictness *= 0.6 if excess > 0.7 else 1.2 if excess < 0.4 else 1.0
            self.strictness = self.loosest if self.follows_kinks else min(self.loosest, max(self.strictness, 0.01))
            duration = self._next_duration(solved)
            target = _IN_SPACE * self.strictness / (8 if self.follows_kinks else 2)
            origin, mesh = self.meshes.next(states[1], _ORDERS[0], target, self.time, duration)

    def _next_duration(self, solved: _Solved) -> float:
        """Lengthen the step until it needs the largest Krylov space, unless it already spans a wide ratio of times."""
        room = _IN_TIME * self.strictness / max(solved.time_error.max(), 1e-9)
        factor = SIZES[-1] / SIZES[solved.level] * min(room / 1.4, 1e4) ** (0.6 / self.time_order)
        elapsed = self.time / (self.time - solved.duration) if self.time > solved.duration else 8.0
        if not self.follows_kinks:
            factor *= math.sqrt(elapsed) * (1 + (elapsed > 2))
        elif room < 50:
            # A kink that was blurred looks smooth and invites more blur, but it fades no faster than claims arrive.
            factor = min(factor, elapsed**0.5 * math.exp(min(1.0, self.equation.rate * solved.duration)))
        is_plain = not (self.meshes.has_moving_kinks or self.early.diffusion)
        duration = min(solved.duration * factor, (15 if is_plain else 7) * self.time)
        if solved.level <= 2:
            duration = max(duration, solved.duration * elapsed**2 if elapsed < 30 else 1000 * self.time)
        self.level = max(1, solved.level - int(room > 1e3) - int(room > 3e4))
        rest = self.horizon - self.time
        return rest if rest < (1.55 if is_plain else 1.15) * duration else min(duration, rest / 1.5)

    def _step(self, states: list[State], origin: float, mesh: Mesh, duration: float) -> _Solved:
        equation, strictness, stride, earlier = self.equation, self.strictness, 1, 0
        for _ in range(_MOST_ATTEMPTS):
            simpler, operator = equation.operators(equation.assemble(mesh, _ORDERS[1]), _ORDERS, origin)
            start = states[1].on(origin, mesh)
            while True:
                step = Step(operator, start, duration, SIZES[self.level])
                yardstick, time_error = self._in_time(step, _IN_TIME * strictness)
                excess = time_error.max() / (_IN_TIME * strictness)
                if excess <= 1:
                    break
                duration *= max(0.1, 0.85 * (1.2 * excess) ** (-1 / self.time_order))
                if duration < 1e-7 * self.time or duration < 1e-60 * self.horizon:
                    raise OutOfReach("shorter time steps have stopped helping")
            rough = yardstick.roughness(_ORDERS[0]) * self._divisible(mesh) / (_IN_SPACE * strictness)
            is_short = self._beyond(mesh, yardstick) > 0.1 and 2 * mesh.upper < self.far.x[-1]
            if rough.max() > 1:
                mesh = self._refined(mesh, rough)
            if is_short and rough.max() < 1e4:
                mesh, stride = mesh.extended(min(stride, int(math.log2(self.far.x[-1] / mesh.upper)))), 2 * stride
            if is_short or rough.max() > 1:
                continue
            size = SIZES[self.level - 1]
            lower = Step(simpler, states[0].on(origin, mesh), duration, size).solution(size)
            self._spend(mesh, size)
            solved = _Solved(mesh, duration, self.level, step, yardstick, time_error, lower)
            if (
                earlier == 2
                or self.follows_kinks
                or (yardstick(difference(yardstick.solution, lower)) * self._divisible(mesh)).max() < 0.9
            ):
                return solved
            strictness, earlier = strictness / 3, earlier + 1
        raise OutOfReach("finer grids have stopped helping")

    def _divisible(self, mesh: Mesh) -> Mask:
        finest = self.equation.finest if self.equation.boundary is Boundary.RESTS else 0.0
        return mesh.width > np.maximum(finest, 1e-11 * mesh.left)

    def _refined(self, mesh: Mesh, rough: Array) -> Mesh:
        at_origin = rough[0] > max(1.0, 8 * rough[1:4].max()) and not mesh.is_cut[0]
        halvings = (rough > 0.7).astype(np.int64) + (rough > 3000)
        halvings[0] *= not at_origin
        mesh = mesh.refined(halvings, self.meshes.block_bias)
        return mesh.deepened(min(8, math.ceil(math.log2(rough[0]) / 2))) if at_origin else mesh

    def _in_time(self, step: Step, target: float) -> tuple[Yardstick, Array]:
        """Enlarge the Krylov space until the next smaller one would do, or as far as it goes."""
        smaller = step.solution(SIZES[self.level - 1])
        while True:
            yardstick = Yardstick(step.solution(SIZES[self.level]), self.tolerance)
            error = yardstick(difference(yardstick.solution, smaller)) * self._divisible(step.resolvent.jumps.mesh)
            if self.level == _TOP and error.max() > target / 100:
                coarser = yardstick(difference(smaller, step.solution(SIZES[-3]))).max()
                self.time_order = float(
                    np.clip(math.log(coarser / error.max() + 1e-9) / math.log(SIZES[-1] / SIZES[-2]), 1.2, 10)
                )
                if error.max() > 100 * target:  # Too far from convergence to show its order.
                    self.time_order = 10.0
                self.follows_kinks |= self.meshes.has_moving_kinks and self.time_order < 5
                if self.follows_kinks:
                    self.time_order = min(self.time_order, 2.0)
            if error.max() <= target or self.level == _TOP:
                self._spend(step.resolvent.jumps.mesh, SIZES[self.level] * (1 if step.resolvent.is_direct else 10))
                return yardstick, error
            smaller, self.level = yardstick.solution, self.level + 1

    def _spend(self, mesh: Mesh, solves: int) -> None:
        self.budget -= (mesh.size + 3 * np.count_nonzero(mesh.is_cut) + 30) * solves
        if self.budget < 0 or mesh.size > 20_000:
            raise OutOfReach("the solution has kinks or steep fronts that travel too far")

    def _beyond(self, mesh: Mesh, yardstick: Yardstick) -> float:
        """A bound on ψ at the upper end, in units of atol. The factor allows for a tail as slow as x^−0.05."""
        top_octave = mesh.edges.searchsorted(mesh.upper * 0.4999)
        return 30 * float(yardstick.most[top_octave:].max()) / self.tolerance.floor

    def _sheet(self, solved: _Solved, state: State) -> tuple[Sheet, float]:
        mesh, yardstick, tolerance = solved.mesh, solved.yardstick, self.tolerance
        high, change = yardstick.solution, difference(yardstick.solution, solved.lower)
        required = self._divisible(mesh)
        errors = np.maximum(yardstick(change), solved.time_error)
        errors = np.where(required, spread(errors * required, np.ones(mesh.size)), errors)
        errors = np.maximum(errors, carried(float((errors * required).max())))
        if not required[0]:
            errors[0] += SAFETY * np.abs(high[0, 1:]).sum() / yardstick.least[0]
        beyond = self._beyond(mesh, yardstick)
        if beyond <= 0.1:
            self.handed_on = max(self.handed_on, beyond + 0.03 * (state.origin > 0) + 0.02)
        else:
            # The farthest grid is too short. P(the top is reached in this step) ≤ e^(shift·duration) E e^(−shift·T).
            arrival = np.zeros(high.shape[:2])
            substitute(
                solved.step.resolvent.elimination.complement, math.exp(solved.step.shift * solved.duration), arrival
            )
            reached = np.minimum(np.abs(arrival).sum(axis=1), 1.0)
            errors += beyond * np.where(mesh.left > mesh.upper / 256, 1.0, reached)
            required = required & (mesh.left < self.equation.scale * 2.0**100)
        errors += self.inherited + self.handed_on + rounding_shift(self.far, state, self.time, tolerance)
        errors += 100 * EPSILON * yardstick.most / yardstick.least
        excess = float((errors * required).max())
        slopes = samples(change @ legendre.derivative(high.shape[2]).T, 5, high.shape[2])
        slope_errors = SAFETY * np.abs(slopes).max(axis=(1, 2)) + 1e-11 * yardstick.most
        slope_errors = spread(slope_errors, np.ones(mesh.size)) / solved.duration
        ends = errors[0], max(beyond, errors[-1])
        floor = tolerance.floor * self.equation.rate
        sheet = Sheet(
            self.equation.as_typed(state.origin + mesh.edges),
            high,
            tolerance.floor * np.concatenate((ends[:1], errors, ends[1:])),
            np.concatenate(
                (slope_errors[:1] + self.meshes.as_good_as_ruin / solved.duration, slope_errors, slope_errors[-1:])
            )
            + floor,
        )
        return sheet, excess
