"""A preconditioner for jumps that depend on the surplus: diffusion-synthetic acceleration, as in neutron transport.

One elimination follows a path up to its first such jump. A second follows it from there on, with a diffusion in place
of the jumps. The first is right for what is rough, and the second for what is smooth, however many jumps there are.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ..._base.types import Array
from ..._numerics.galerkin.stencils import Stencils, build_stencils, coefficient_points
from ..._numerics.linalg.walk import plan_walk
from ..._problem.coefficients import Boundary
from .direct import direct_solver
from .operator import Operator, UpperCondition, identity

_FAINT = 0.1  # of the rate at which the diffusion crosses the range where the surplus stays
_FEW_JUMPS = 0.5  # expected before the killing. Up to this, the second elimination costs more than it saves.


class Accelerated:
    """It solves as `OneState` and `ManyStates` do, and is never exact."""

    is_exact = False

    def __init__(self, operator: Operator, killing: Array, upper: UpperCondition, held_at: float) -> None:
        """`held_at` is the x to which the surplus keeps coming back, or infinite."""
        mesh, order = operator.mesh, operator.order
        killing = np.broadcast_to(killing, (mesh.size, order, order)).copy()
        # A jump can take the surplus from a sticky ruin level, so the equation holds there as it does elsewhere.
        boundaries = [Boundary.LEAVES if each is Boundary.STICKY else each for each in operator.boundaries]
        plain = replace(
            operator, boundaries=boundaries, others=[(term, form._replace(ruin=None)) for term, form in operator.others]
        )
        self._takes_datum = any(operator.is_held_back)
        self._first = direct_solver(plain, killing, upper if self._takes_datum else UpperCondition.outflow(order))
        self._staying, others = np.zeros((len(boundaries), mesh.size, 1)), []
        stencils, is_held_back = list(operator.stencils), list(operator.is_held_back)
        for term, form in plain.others:
            if form.steps:
                leaving = sum(each.leaving * (upper.of_value != 0 or each.drift.max() <= 0) for each in form.steps)
                self._staying[term.state] += np.maximum(np.reshape(form.rate, -1) - leaving, 0.0)[:, None]
                form = form._replace(rate=np.reshape(leaving, (-1, 1, 1)))
            others.append((term, form))
        self._second, self._operator = None, operator
        self.is_split = False  # whether `through_jumps` may be used
        if (self._staying[..., 0] <= _FEW_JUMPS * killing[:, 0, 0]).all():
            is_alone = all(form.mean is None for _, form in others)
            self.is_split = is_alone and all(plan_walk(sums, 1.0).is_exact for _, sums in operator.claims)
            self._looks_beyond = any(np.any(form.beyond) for _, form in others)
            return
        for term, form in others:
            for each in form.steps:  # Each has stencils of its own, since the scheme looks where each one moves to.
                own, before, lift = stencils[term.state]
                more = build_stencils(mesh, _sampled(each.drift, order), _sampled(each.diffusion, order), order)
                stencils[term.state] = Stencils(own + more.own, before + more.before, lift)
                is_held_back[term.state] = True
        # The diffusion's chance of ruin from there may be off by many orders. A faint killing hides that from GMRES.
        spread = max(float(each.diffusion[mesh.left < held_at].max()) for _, form in others for each in form.steps)
        killing = killing + _FAINT * spread / held_at**2 * identity(order)
        if not upper.of_value:
            upper = UpperCondition.robin(0.0, 1.0, mesh, order)
        diffusion = replace(plain, stencils=stencils, others=others, is_held_back=is_held_back)
        self._second = direct_solver(diffusion, killing, upper)

    def boundary(self, f: Array, creeping: float) -> Array | float:
        return self._first.boundary(f, creeping)

    def boundary_of(self, v: Array) -> Array | float:
        return self._first.boundary_of(v)

    def last_step(self, v: Array, datum: float) -> Array:
        return self._first.last_step(v, datum * self._takes_datum)

    def solve(self, f: Array, boundary: Array | float, datum: float) -> Array:
        v = self._first.solve(f, boundary, datum * self._takes_datum)
        return v + self._second.solve(self._staying * v, 0.0, 0.0) if self._second else v

    def through_jumps(self, v: Array) -> Array:
        """Return what v collects at the first jump. The preconditioned operator gives v less this."""
        f, beyond = np.zeros(v.shape), v[:, -1, 0] - self.last_step(v, 0.0) if self._looks_beyond else None
        for term, form in self._operator.others:
            own = v[term.state]
            f[term.state] += form.apply(own) + np.reshape(form.rate, (-1, 1)) * own
            if beyond is not None:
                f[term.state] += form.beyond * beyond[term.state]
        return self._first.solve(f, 0.0, 0.0)

    def arrival(self) -> Array:
        return (self._second or self._first).arrival()


@cache
def _broken_line(order: int) -> Array:
    return np.array([np.interp(coefficient_points(order), [0.0, 0.5, 1.0], unit) for unit in np.eye(3)])


def _sampled(values: Array, order: int) -> Array:
    """Return at the stencils' points what has these values at the ends and the middle of each cell."""
    return values @ _broken_line(order)
