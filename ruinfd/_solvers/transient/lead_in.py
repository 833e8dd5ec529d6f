"""From t = 0 to one time, with the tolerance held there alone.

Just after t = 0 each atom's kink is sharp and moving, and diffusion has a corner. Those die away, and the errors made
at them are smoothed away with them. So one mesh and a few equal steps do, refined by what is left at the end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import NOTHING
from ..._numerics.galerkin.mesh import Mesh
from ..._problem.far_field import FarField
from ..._problem.right_sides import RightSide
from ..._problem.tolerance import Tolerance
from ..._schemes.galerkin.meshes import first_block, first_mesh
from ..._schemes.galerkin.operator import Galerkin
from ..._schemes.galerkin.resolvent import seconds_to_assemble
from ..adaptivity.loop import Effort
from ..adaptivity.marking import Marks, MeshRefiner
from ..solution import Solution
from .controller import TIME_SHARE, Controller
from .saving import ORDERS, TRUNCATION_SHARE, Accounts, Keeper, Slab, curves, required_cells
from .start import Start
from .stepper import KrylovStepper

_EARLY_STEPS = 8.0 ** np.arange(-3, 0)  # A surface that is kept gets these shares of its first step as further steps.


class Resolution(NamedTuple):
    mesh: Mesh
    steps: int = 1


class _Solved(NamedTuple):
    last: Slab
    accounts: Accounts
    keeper: Keeper | None
    method: str


class LeadIn:
    """The `Method` for the solution at `time`. If the steps are `kept`, a second function is the surface until then."""

    def __init__(
        self,
        far: FarField,
        side: RightSide,
        time: float,
        is_kept: bool,
        tolerance: Tolerance,
        report: Callable[[float], None],
    ) -> None:
        self.far, self.features, self.side, self.time, self.is_kept = far, far.features, side, time, is_kept
        self.tolerance, self.scheme, self.effort, self._report = tolerance, Galerkin(far.features), Effort(), report
        self._refiner: MeshRefiner | None = None

    def first(self) -> Resolution:
        upper = self.far.extent_by(self.time, TRUNCATION_SHARE * self.tolerance.floor)
        first = first_block(self.features, 1 / self.time)
        return Resolution(first_mesh(self.features, first, upper, NOTHING, self.tolerance, size=0.6))

    def solve(self, resolution: Resolution) -> _Solved:
        features, mesh = self.features, resolution.mesh
        operators = self.scheme.operators(mesh, ORDERS)
        self.effort.spend(seconds_to_assemble(mesh))
        simpler, stepper = (KrylovStepper(operator, self.side) for operator in operators)
        controller = Controller(self.tolerance, self.effort, rough_from=ORDERS[0])
        start, accounts = Start.at_zero(len(features.local)), Accounts(self.far, self.tolerance)
        keeper = Keeper(features, self.tolerance, start) if self.is_kept else None
        time, low, high = 0.0, start.on(mesh, ORDERS[0]), start.on(mesh, ORDERS[1])
        for stop in self._stops(resolution.steps):
            taken = controller.fixed_step(stepper, required_cells(features, mesh), high, time, stop - time)
            lower = controller.shadow(simpler, low, time, taken)
            last = Slab(operators[1], stop, taken, lower.end(taken.level - 1))
            if keeper:
                slab = Slab(
                    operators[1], stop, taken._replace(path=taken.step.path(taken.level)), lower.path(taken.level - 1)
                )
                keeper.keep(slab, accounts.budget(slab), accounts.truncation, is_unresolved=not time)
            self.effort.spend(lower.seconds())
            time, low, high = stop, last.lower[..., 0], taken.end
            self._report(time / self.time)
        return _Solved(last, Accounts(self.far, self.tolerance), keeper, stepper.method)

    def _stops(self, steps: int) -> list[float]:
        stops = np.linspace(0, self.time, steps + 1)[1:]
        return (np.append(_EARLY_STEPS * stops[0], stops) if self.is_kept else stops).tolist()

    def estimate(self, resolution: Resolution, solved: _Solved) -> tuple[Solution, tuple[Marks, float]]:
        mesh, accounts = resolution.mesh, solved.accounts
        budget = accounts.budget(solved.last)
        room = (mesh, self.far.x[-1], TRUNCATION_SHARE * self.tolerance.floor)
        verdict = budget.verdict(mesh.left)
        verdict = verdict._replace(obstacle="") if accounts.top.can_shrink(*room) else verdict
        functions: list[list] = [curves(self.features, solved.last, budget, accounts.truncation)]
        functions += [solved.keeper.surfaces()] if solved.keeper else []
        marks = Marks(verdict.ratio, budget.indicator, accounts.top.missing_octaves(*room))
        solution = Solution(functions=functions, method=solved.method, tolerance=self.tolerance, verdict=verdict)
        return solution, (marks, float(solved.last.taken.error.max()))

    def refine(self, resolution: Resolution, errors: tuple[Marks, float]) -> Resolution:
        """In space or in time, whichever is to blame. If neither shows it, errors have added up in both."""
        (mesh, steps), (marks, in_time) = resolution, errors
        self._refiner = self._refiner or MeshRefiner(self.features.finest, mesh.cuts, self.features.atoms)
        if marks.missing_octaves:
            return Resolution(self._refiner.refine(mesh, marks), steps)
        in_space = float(marks.indicator.max())
        if in_time > max(TIME_SHARE, in_space / 10) or in_space < marks.ratio / 10:
            steps *= 2 if in_time < 1e3 else 4
        if in_time < 10 * in_space:
            mesh = self._refiner.refine(mesh, marks)
        if (mesh, steps) == resolution:
            raise OutOfReach("finer grids have stopped helping")
        return Resolution(mesh, steps)
