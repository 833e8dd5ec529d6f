"""An operator's system solved by elimination: exactly, or as nearly as a preconditioner needs."""

import numpy as np

from ..._base.errors import OutOfReach
from ..._base.types import Array, Indices
from ..._numerics.galerkin.stencils import build_stencils, coefficient_points
from ..._numerics.linalg.block_elimination import BlockElimination, Channel, System
from ..._numerics.linalg.elimination import Elimination
from ..._numerics.polynomials import legendre
from ..._problem.chains import stationary_law
from ..._problem.coefficients import Boundary
from .operator import Operator, UpperCondition, identity

UNDERFLOW = "ruin from the barrier is too unlikely for floating point; give a discount or a horizon"


class OneState:
    """For one stream of claims. Further terms count only by the rate at which they jump away."""

    def __init__(self, operator: Operator, killing: Array, upper: UpperCondition) -> None:
        self._operator, self._upper, self._left = operator, upper, legendre.left_end(operator.order)
        rate, convolution = 0.0, operator.convolution
        if operator.claims:
            rate, convolution = operator.claims[0][0].rate, operator.claims[0][1]
        (boundary,) = operator.boundaries
        self._waiting = 0.0  # the rate at which a sticky surplus leaves the ruin level or is killed
        if boundary is Boundary.STICKY:
            self._waiting = float((operator.ruin_rate[0, 0] + killing[0, :, 0]) @ self._left)
        if operator.others:
            killing = killing + sum(term.rate for _, term in operator.others) * identity(operator.order)
        pinned = boundary is Boundary.CREEPS or self._waiting > 0
        self._elimination = Elimination(operator.stencils[0], convolution, rate, killing, pinned)
        self.is_exact = self._elimination.is_exact and not operator.others
        self._is_unkilled = self.is_exact and not killing.any()

    def boundary(self, f: Array, creeping: float) -> Array | float:
        """v(0), as far as f tells it."""
        return float(f[0, 0] @ self._left) / self._waiting if self._waiting else creeping

    def boundary_of(self, v: Array) -> Array | float:
        """What `boundary` would be for the right side that v solves."""
        value = float(v[0, 0] @ self._left)
        if self._waiting and self._operator.others:
            value -= float(self._operator.rest(v, np.zeros(1))[0, 0] @ self._left) / self._waiting
        return value

    def last_step(self, v: Array, datum: float) -> Array:
        """For each state, the mean of v on the last cell less the value beyond it that the upper condition gives."""
        return _last_step(v, datum, self._upper.of_value, self._upper.row[None])

    def solve(self, f: Array, boundary: Array | float, datum: float) -> Array:
        elimination = self._elimination
        if f is self._operator.ruin_rate and self._is_unkilled and (boundary == 1 or not elimination.pinned):
            return self._closed(elimination.complement.copy(), datum)  # Factorising has solved this very system.
        return self._closed(elimination.forward(f[0], float(boundary)), datum)

    def homogeneous(self, f: Array) -> Array:
        """`solve` with conditions of 0."""
        return self._closed(self._elimination.forward(f[0], float(self.boundary(f, 0.0))), 0.0)

    def arrival(self) -> Array:
        return self._closed(np.zeros(self._elimination.complement.shape), 1.0)

    def _closed(self, a: Array, datum: float) -> Array:
        # On the last cell, v − t = a − complement·t.
        (of_value, row), complement = self._upper, self._elimination.complement
        beyond = (datum - a[-1] @ row) / (of_value - complement[-1] @ row) if row[0] else datum / of_value
        return self._elimination.backward(a, beyond)[None]


class ManyStates:
    """For any states and claims. Gains count as exponential ones of the same mean, each through a further state.

    That state holds w = E v(x + X), which solves w − mean·w′ = v: in it the surplus drifts up, and no time passes.
    """

    def __init__(self, operator: Operator, killing: Array, upper: UpperCondition) -> None:
        self._operator, self._left, self._real = operator, legendre.left_end(operator.order), len(operator.stencils)
        system = _system(operator, killing)
        self._states = len(system.stencils)
        # With the states that last at the end, no pivot mixes the rounding of the others into their equations.
        self._order = np.argsort(system.stationary, kind="stable")
        self._places = np.argsort(self._order)[: self._real]
        self._elimination = BlockElimination(
            _in_order(system, self._order), operator.convolution, bool(operator.others)
        )
        self.is_exact = self._elimination.is_exact and not operator.others
        # A surplus that cannot rise to a barrier needs no condition there, and takes none from it.
        self._takes_datum = np.append(operator.is_held_back, np.ones(self._states - self._real, bool))[self._order]
        conditions = [upper if takes else UpperCondition.outflow(operator.order) for takes in self._takes_datum]
        self._of_value, self._rows = (np.array(part) for part in zip(*conditions, strict=True))
        self._of_one = operator.ruin_rate + system.killing[: self._real, :, :, 0]
        basis, self._amounts = self._opened(self._of_one)
        self._opening = basis @ self._amounts

    def _opened(self, of_one: Array) -> tuple[Array, Array]:
        """A basis for the values beyond the mesh, and the matrix from what the upper conditions lack to its amounts.

        Under a barrier that matrix is all but singular: a constant changes the conditions only by the tiny chance of
        ruin from there. That change is taken from the right side `of_one`, whose solution is 1, so nothing cancels.
        """
        closure = np.diag(self._of_value) + np.einsum("jsk,sk->sj", self._elimination.last_steps[:-1], self._rows)
        basis = np.eye(self._states)
        if not self._of_value.any():
            closure[:, -1], basis[:, -1] = self._lacking(of_one, 1.0, 0.0), 1.0
        with np.errstate(all="ignore"):
            scales = 1 / np.abs(closure).max(axis=1)
            try:
                return basis, np.linalg.inv(closure * scales[:, None]) * scales
            except np.linalg.LinAlgError:
                raise OutOfReach(UNDERFLOW) from None

    def _lacking(self, f: Array, boundary: Array | float, datum: float) -> Array:
        """What the upper conditions lack if the solution is 0 beyond the mesh."""
        sides, boundaries = np.zeros((self._states, *f.shape[1:])), np.zeros(self._states)
        sides[self._places], boundaries[self._places] = f, boundary
        self._elimination.forward(sides, boundaries)
        return np.asarray(datum * self._takes_datum - (self._elimination.last_steps[-1] * self._rows).sum(axis=1))

    def boundary(self, f: Array, creeping: float) -> Array | float:
        return creeping

    def boundary_of(self, v: Array) -> Array | float:
        return np.asarray(v[:, 0] @ self._left)

    def last_step(self, v: Array, datum: float) -> Array:
        real = self._places
        return _last_step(v, datum * self._takes_datum[real], self._of_value[real], self._rows[real])

    def solve(self, f: Array, boundary: Array | float, datum: float) -> Array:
        return self._elimination.backward(self._opening @ self._lacking(f, boundary, datum))[self._places]

    def split(self, f: Array, boundary: Array | float, datum: float) -> tuple[float, Array]:
        """Under a barrier, the solution as a constant and a rest, which keeps its digits however small it is there."""
        constant = float(self._amounts[-1] @ self._lacking(f, boundary, datum))
        beyond = self._amounts @ self._lacking(f - constant * self._of_one, boundary - constant, datum)
        return constant, self._elimination.backward(np.append(beyond[:-1], 0.0))[self._places]

    def arrival(self) -> Array:
        return self.solve(np.zeros(self._operator.ruin_rate.shape), 0.0, 1.0)


def _last_step(v: Array, datum: Array | float, of_value: Array | float, rows: Array) -> Array:
    """Found without a difference of the two values, whose rounding a very thin cell would magnify."""
    return np.asarray(
        (datum - of_value * v[:, -1, 0] - (v[:, -1, 1:] * rows[:, 1:]).sum(axis=1)) / (rows[:, 0] - of_value)
    )


def direct_solver(operator: Operator, killing: Array, upper: UpperCondition) -> OneState | ManyStates:
    is_coupled = len(operator.stencils) > 1 or len(operator.claims) > 1
    is_coupled |= not all(claims.is_everywhere for claims, _ in operator.claims)
    has_gains = any(form.mean is not None for _, form in operator.others)
    return (ManyStates if is_coupled or has_gains else OneState)(operator, killing, upper)


def _system(operator: Operator, killing: Array) -> System:
    mesh, order, real = operator.mesh, operator.order, len(operator.stencils)
    gains = [(term.state, form.rate, form.mean) for term, form in operator.others if form.mean is not None]
    states, stencils = real + len(gains), list(operator.stencils)
    generator, killings = np.zeros((states, states)), np.zeros((states, *killing.shape))
    generator[:real, :real], killings[:real] = operator.generator, killing
    for term, form in operator.others:
        killings[term.state] += form.rate * identity(order) * (form.mean is None)
    for extra, (state, rate, mean) in enumerate(gains, real):
        generator[state, [state, extra]] += -rate, rate
        generator[extra, [extra, state]] = -1.0, 1.0
        drift = np.repeat(mean[:, None], coefficient_points(order).size, axis=1)
        stencils.append(build_stencils(mesh, drift, 0 * drift, order))
    channels: dict[object, Channel] = {}
    for claims, convolution in operator.claims:  # Claims that lead to the same states share their sums.
        mixture = np.zeros(states)
        mixture[:real] = claims.mixture(real)
        key = (claims.law, mixture.tobytes())
        channel = channels.setdefault(key, Channel(convolution, mixture, np.zeros((mesh.size, states))))
        channel.rates[:, claims.state] += np.ravel(operator.rates(claims))
    pinned = np.array([each is Boundary.CREEPS for each in operator.boundaries] + [False] * len(gains))
    return System(stencils, killings, generator, stationary_law(generator), pinned, list(channels.values()))


def _in_order(system: System, order: Indices) -> System:
    """The same system with its states in this order."""
    return System(
        [system.stencils[state] for state in order],
        system.killing[order],
        system.generator[np.ix_(order, order)],
        system.stationary[order],
        system.pinned[order],
        [Channel(each.convolution, each.mixture[order], each.rates.take(order, axis=1)) for each in system.channels],
    )
