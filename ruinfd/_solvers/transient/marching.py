"""A surface that meets the tolerance at every time: long steps, each on a mesh of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.far_field import FarField
from ..._problem.right_sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import halvings_at_origin
from ..._schemes.galerkin.operator import Galerkin, Operator
from ..._schemes.galerkin.resolvent import seconds_to_assemble
from ..adaptivity.loop import Effort, adapt
from ..adaptivity.marking import Marks, MeshRefiner
from ..adaptivity.shared_errors import TopOctave
from ..solution import Solution, Verdict
from .controller import Controller, Taken
from .remeshing import Remesher, State
from .saving import ORDERS, TRUNCATION_SHARE, Accounts, Keeper, Slab, required_cells
from .start import Start
from .stepper import Stepper, stepper_for

_SPACE_SHARE = 0.6  # of the tolerance, for the terms in x that the lower order lacks in one step
# What earlier steps hand on cannot be mended later. So steps get stricter while the error is above the first of these
# shares of the tolerance, and ease off below the second.
_TIGHTEN, _EASE, _STRICTEST = 0.7, 0.4, 0.01
# A step that takes the error above the first share by this much at once is taken again more strictly, so many times.
_LEAP, _RETRIES = 0.25, 2
_MOST_CELLS = 20_000


class _Stepped(NamedTuple):
    operators: list[Operator]
    taken: Taken
    method: str


class _OneStep:
    """The `Method` for one step of the higher order, whose resolution is the mesh."""

    def __init__(self, march: "March", controller: Controller, state: State, time: float, mesh: Mesh) -> None:
        self._march, self._controller, self._state, self._time, self._mesh = march, controller, state, time, mesh
        self.tolerance, self.effort = march.tolerance, Effort()
        self._refiner = MeshRefiner(march.features.finest, mesh.cuts[:0], block_bias=march.remesher.block_bias)

    def first(self) -> Mesh:
        return self._mesh

    def solve(self, mesh: Mesh) -> _Stepped:
        march = self._march
        if mesh.size > _MOST_CELLS:
            raise OutOfReach("the solution has kinks or steep fronts that travel too far")
        march.effort.spend(seconds_to_assemble(mesh))
        operators = march.scheme.operators(mesh, ORDERS)
        stepper, required = march.stepper(operators[1]), required_cells(march.features, mesh)
        taken = self._controller.adaptive_step(stepper, required, self._state.on(mesh), self._time, march.horizon)
        return _Stepped(operators, taken, stepper.method)

    def estimate(self, mesh: Mesh, stepped: _Stepped) -> tuple[Solution, Marks]:
        measures, features = stepped.taken.measures, self._march.features
        indicator = measures.indicator.max(axis=0) / (_SPACE_SHARE * self._controller.strictness)
        ratio, missing = float(indicator.max()), 0
        if features.end == np.inf:
            top = TopOctave.of(mesh, measures.magnitude, measures.indicator * measures.allowed)
            missing = top.missing_octaves(mesh, features.x[-1], TRUNCATION_SHARE * self.tolerance.floor)
        verdict = Verdict(max(ratio, 2.0) if missing else ratio)
        solution = Solution(functions=[[stepped]], method=stepped.method, tolerance=self.tolerance, verdict=verdict)
        return solution, Marks(ratio, indicator, missing)

    def refine(self, mesh: Mesh, marks: Marks) -> Mesh:
        return self._refiner.refine(mesh, marks)


class March:
    """The `Method` from a `start` to the horizon. Its resolution is the strictness: a factor on each step's share."""

    def __init__(
        self,
        far: FarField,
        side: RightSide,
        start: Start,
        horizon: float,
        tolerance: Tolerance,
        report: Callable[[float], None],
    ) -> None:
        self.far, self.features, self.side, self.start, self.horizon = far, far.features, side, start, horizon
        self.tolerance, self.scheme, self.effort, self._report = tolerance, Galerkin(far.features), Effort(), report
        self.remesher = Remesher(far, tolerance, horizon)

    def stepper(self, operator: Operator) -> Stepper:
        return stepper_for(self.scheme, operator, self.side, self.tolerance)

    def first(self) -> float:
        return 1 - self.start.inherited

    def solve(self, strictness: float) -> Solution:
        controller = Controller(self.tolerance, self.effort, ORDERS[0], strictness, self._first_duration())
        accounts, keeper = (
            Accounts(self.far, self.tolerance, self.start.inherited),
            Keeper(self.features, self.tolerance, self.start),
        )
        time, mesh = self.start.time, self.remesher.first(self.start, ORDERS[1])
        high = State(mesh, self.start.on(mesh, ORDERS[1]))
        low, verdict = State(mesh, high.coefficients[..., : ORDERS[0]].copy()), Verdict()
        latest = verdict
        while True:
            spent = self.effort.spent
            for retries in range(_RETRIES, -1, -1):
                slab, method = self._step(controller, low, high, time, mesh)
                mesh, budget, before = slab.operator.mesh, accounts.budget(slab), latest.ratio
                if (
                    not retries
                    or controller.follows_kinks
                    or budget.verdict(mesh.left).ratio < max(_TIGHTEN, before + _LEAP)
                ):
                    break
                controller.strictness /= 3
            time = slab.end_time
            keeper.keep(slab, budget, accounts.truncation)
            verdict = max(verdict, latest := budget.verdict(mesh.left), key=lambda each: each.ratio)
            if time == self.horizon:
                return Solution(
                    functions=[list(keeper.surfaces())], method=method, tolerance=self.tolerance, verdict=verdict
                )
            self._report(time / self.horizon)
            self.effort.foresee(
                (self.effort.spent - spent) * (self.horizon - time) / slab.taken.duration, self.tolerance.slack
            )
            change = 0.6 if latest.ratio > _TIGHTEN else 1.2 if latest.ratio < _EASE else 1.0
            # At a kink, stricter steps would only chase the ripples of the earlier ones.
            tightened = min(strictness, max(controller.strictness * change, _STRICTEST))
            controller.strictness = strictness if controller.follows_kinks else tightened
            controller.accept(slab.taken, time)
            low, high = State(mesh, slab.lower.sum(axis=-1)), State(mesh, slab.taken.end)
            target = _SPACE_SHARE * controller.strictness / (8 if controller.follows_kinks else 2)
            mesh = self.remesher.next(high, ORDERS[0], target, time, controller.proposal)

    def _step(self, controller: Controller, low: State, high: State, time: float, mesh: Mesh) -> tuple[Slab, str]:
        solution = adapt(_OneStep(self, controller, high, time, mesh))
        if solution.verdict.ratio > 1:
            raise OutOfReach(solution.verdict.obstacle)
        operators, taken, method = solution.functions[0][0]
        lower = controller.shadow(self.stepper(operators[0]), low.on(operators[0].mesh), time, taken)
        end_time = self.horizon if taken.duration >= self.horizon - time else time + taken.duration
        slab = Slab(operators[1], end_time, taken, lower.path(taken.level - 1))
        self.effort.spend(lower.seconds())
        return slab, method

    def estimate(self, strictness: float, solution: Solution) -> tuple[Solution, float]:
        return solution, solution.verdict.ratio

    def refine(self, strictness: float, ratio: float) -> float:
        if strictness < 0.05 or ratio > 30:
            raise OutOfReach("errors add up over the time steps")
        return strictness / 4

    def _first_duration(self) -> float:
        features = self.features
        if self.start.time:  # A corner is self-similar, and a step of 7 times its age takes the top level.
            return self.start.time * (7 if any(self.start.diffusions) else 0.5)
        near = features.x.searchsorted(features.scale) - 1
        speed = features.jump_rate + np.abs(features.drift[:, near]).max() / features.scale
        # What is rough in x next to the ruin level is rough in t at the start, since the drift carries it there.
        is_rough = features.is_rough or halvings_at_origin(features, features.scale, 1e-6)
        return float((2 if is_rough else 14) / speed)
