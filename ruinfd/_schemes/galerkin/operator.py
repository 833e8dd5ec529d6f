"""A problem's operator on a mesh. Functions are Legendre coefficients, of the shape (states, cells, order)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..._base.types import EPSILON, Array
from ..._numerics.galerkin.convolution import LONGEST_DIRECT_SUM, Assembly, Convolution
from ..._numerics.galerkin.mesh import Mesh
from ..._numerics.galerkin.stencils import Stencils, build_stencils, coefficient_points, upwind_slope
from ..._numerics.galerkin.weights import PairWeights
from ..._numerics.polynomials import legendre
from ..._numerics.polynomials.projection import Profile
from ..._problem.coefficients import Boundary, Coefficients
from ..._problem.ends import Robin
from ..._problem.features import Features
from ..._problem.rests import Rest
from ..._problem.surplus_function import SurplusFunction
from ..._problem.terms import Claims, Gains, Jump, Local, Switch, Term
from ...claims._table import LawTable
from .gains import gain_terms
from .jumps import jump_terms
from .terms import GalerkinTerm

_LONGEST_DEEP_SUM = 4096  # Direct sums keep the relative accuracy of a tail that the FFT's noise would drown.


@cache
def identity(order: int) -> Array:
    return np.eye(order)[None]


@cache
def _end_slope(order: int) -> Array:
    """As the stencils see it on a unit cell: the polynomial's own, and the step up to t as a mass at the end."""
    return upwind_slope(order).sum(axis=0)


class UpperCondition(NamedTuple):
    """of_value·t + row·(v − t) = datum, for the value t beyond the mesh and the last cell's coefficients of v − t."""

    of_value: float
    row: Array

    @classmethod
    def robin(cls, of_value: float, of_slope: float, mesh: Mesh, order: int) -> "UpperCondition":
        return cls(of_value, of_slope / mesh.width[-1] * _end_slope(order))

    @classmethod
    def outflow(cls, order: int) -> "UpperCondition":
        """Nothing comes from above, so the value beyond the last cell is the cell's own."""
        return cls(0.0, np.ones(order))


@dataclass(frozen=True, eq=False)
class Operator:
    """L and the killing on one mesh, at one order."""

    mesh: Mesh
    order: int
    boundaries: Sequence[Boundary]
    upper: UpperCondition
    stencils: Sequence[Stencils]  # by state
    claims: Sequence[tuple[Claims, Convolution]]
    others: Sequence[tuple[Term, GalerkinTerm]]
    generator: Array  # of the states, with the changes that claims bring
    is_held_back: Sequence[bool]  # for each state, whether the upper condition applies to it
    is_paid: bool  # Whether that condition's datum is a slope, which goes on beyond the mesh.
    killing: Array  # a matrix for each cell, or one for all
    mass: Array  # the same, of the derivative in time
    convolution: Convolution  # any one on this mesh, also if there are no claims
    date: float = 0.0  # the time from the start of a path at which these terms hold
    weights: Array | float = 1.0  # a column, under which a solution that grows with x is about as large on all cells

    @property
    def left(self) -> Array:
        return self.mesh.left

    @property
    def width(self) -> Array:
        return self.mesh.width

    @property
    def claim_terms(self) -> list[Claims]:
        return [claims for claims, _ in self.claims]

    @cached_property
    def ruin_rate(self) -> Array:
        rate = np.zeros((len(self.stencils), self.mesh.size, self.order))
        for claims, convolution in self.claims:
            rate[claims.state] += self.rates(claims) * convolution.kernel
        for term, form in self.others:
            if form.ruin is not None:
                rate[term.state] += form.ruin
        return rate

    def rates(self, claims: Claims) -> Array | float:
        """On each cell, as a column."""
        return claims.rate if claims.is_everywhere else claims.rate_at((self.left + self.width / 2)[:, None])

    def timed(self, v: Array) -> Array:
        """v where time passes, and 0 elsewhere."""
        return v if len(self.mass) == 1 else v * self.mass[:, 0, :1]

    @property
    def uses_fft(self) -> bool:
        return any(convolution.is_long.any() for _, convolution in self.claims)

    def local(self, v: Array, beyond: Array) -> Array:
        return np.array([stencils(v[state], beyond[state]) for state, stencils in enumerate(self.stencils)])

    def jumps(self, v: Array) -> Array:
        """The claims' part of L v."""
        out = np.zeros(v.shape)
        for claims, convolution in self.claims:
            out[claims.state] -= self.rates(claims) * convolution(
                np.tensordot(claims.after, v, 1) if claims.after else v[claims.state]
            )
        return out

    def rest(self, v: Array, beyond: Array, datum: float = 0.0) -> Array:
        """The part of L v from switching and the other terms."""
        # Differences keep the rates from magnifying the rounding of what all states share.
        out = np.tensordot(self.generator, v - v[0], 1) if len(v) > 1 else np.zeros(v.shape)
        for term, form in self.others:
            out[term.state] += form.apply(v[term.state]) + form.beyond * beyond[term.state]
            if datum and self.is_paid:
                out[term.state] += form.excess * datum
        return out


class Galerkin:
    """Makes operators. What does not depend on the mesh is kept from one to the next."""

    def __init__(self, features: Features) -> None:
        self.features = features
        self.is_thorough = False  # whether to spare no cost on terms that have a quicker, approximate form
        self._weights: dict[tuple[LawTable | None, int], PairWeights] = {}

    def assemble(self, law: LawTable | None, mesh: Mesh, order: int) -> Assembly:
        longest = _LONGEST_DEEP_SUM if self.features.is_deep else LONGEST_DIRECT_SUM
        return Assembly(mesh, self._pair_weights(law, order), longest)

    def _pair_weights(self, law: LawTable | None, order: int) -> PairWeights:
        if (law, order) not in self._weights:
            self._weights[law, order] = PairWeights(self.features.survival(law) if law else Profile(), order)
        return self._weights[law, order]

    def _forms(self, term: Term, mesh: Mesh, orders: Sequence[int]) -> list[GalerkinTerm]:
        """At each order."""
        upper = self.features.problem.upper
        is_paid = isinstance(upper, Robin) and not upper.of_value and bool(upper.equals)
        if isinstance(term, Jump):
            return jump_terms(term, self.features, mesh, orders, is_paid)
        assert isinstance(term, Gains)
        return gain_terms(term, self._pair_weights(term.law, max(orders)), mesh, orders, is_paid, self.is_thorough)

    def operators(self, mesh: Mesh, orders: Sequence[int]) -> list[Operator]:
        """The Legendre basis is nested, so all orders share the weights of the highest."""
        if (end := self.features.end) < np.inf and abs(mesh.upper - end) > 2 * (
            end - self.features.x[-1]
        ) + 1e-12 * end:
            raise ValueError(f"this problem ends at u = {self.features.ruin_level + end:g}, so leave upper out")
        laws: Sequence[LawTable | None] = self.features.laws or [None]
        assemblies = {law: self.assemble(law, mesh, max(orders)) for law in laws}
        # Each order samples a user's function at points of its own, so that their errors differ.
        is_given = any(each.functions for each in self.features.local)
        sampled = None if is_given else self._sampled(self.features.local, mesh, max(orders))
        if not self.features.others:
            return [self.operator(assemblies, order, sampled) for order in orders]
        others = [replace(term, state=0) for term in self.features.others]  # States share what is alike.
        forms = {term: self._forms(term, mesh, orders) for term in dict.fromkeys(others)}
        return [
            self.operator(assemblies, order, sampled, [forms[term][k] for term in others])
            for k, order in enumerate(orders)
        ]

    def operator(
        self,
        assemblies: dict[LawTable | None, Assembly],
        order: int,
        sampled: list[tuple[Array, Array]] | None = None,
        forms: list[GalerkinTerm] | None = None,
    ) -> Operator:
        features, problem = self.features, self.features.problem
        convolutions = {law: Convolution(assembly, order) for law, assembly in assemblies.items()}
        first = next(iter(convolutions.values()))
        mesh, killing = first.mesh, problem.killing.rate * identity(order)
        if problem.killing.function:
            killing = killing + multiplication(problem.killing.function, mesh, order)
        sampled = sampled or self._sampled(features.local, mesh, order)
        weights = (problem.upper.of_value, problem.upper.of_slope) if isinstance(problem.upper, Robin) else (1.0, 0.0)
        return Operator(
            mesh=mesh,
            order=order,
            boundaries=features.boundaries,
            upper=UpperCondition.robin(*weights, mesh, order),
            stencils=[build_stencils(mesh, *each, order) for each in sampled],
            claims=[(claims, convolutions[claims.law]) for claims in features.claims],
            others=list(
                zip(
                    features.others,
                    forms or [self._forms(term, mesh, [order])[0] for term in features.others],
                    strict=True,
                )
            ),
            generator=features.generator,
            is_held_back=self._is_held_back(features.local),
            is_paid=problem.is_reflected,
            killing=killing,
            mass=_mass(mesh, order, problem.runs_below),
            convolution=first,
        )

    def at(self, operator: Operator, time: float) -> Operator:
        """With the terms that the problem's schedule has at this time. The convolutions stay."""
        features, mesh, order = self.features, operator.mesh, operator.order
        terms = features.problem.terms_at(time)
        local = [
            Coefficients(
                [term for term in terms if isinstance(term, Local) and term.state == state], features.ruin_level
            )
            for state in range(len(features.local))
        ]
        claims = [term for term in terms if isinstance(term, Claims)]
        others = [term for term in terms if not isinstance(term, Local | Claims | Switch)]
        forms = {replace(term, state=0): form for term, form in operator.others}  # States share what is alike.
        for term in {replace(term, state=0) for term in others} - forms.keys():
            (forms[term],) = self._forms(term, mesh, [order])
        problem, killing = features.problem, operator.killing
        if problem.inflation and (function := problem.killing.function):
            function = function.in_money_of(math.exp(problem.inflation * problem.date_at(time)))
            killing = problem.killing.rate * identity(order) + multiplication(function, mesh, order)
        return replace(
            operator,
            date=problem.date_at(time),
            killing=killing,
            boundaries=[each.boundary_at(features.scale) for each in local],
            stencils=[build_stencils(mesh, *each, order) for each in self._sampled(local, mesh, order)],
            is_held_back=self._is_held_back(local),
            claims=[(term, convolution) for term, (_, convolution) in zip(claims, operator.claims, strict=True)],
            others=[(term, forms[replace(term, state=0)]) for term in others],
        )

    def _is_held_back(self, local: Sequence[Coefficients]) -> list[bool]:
        """For each state, whether the upper condition applies. A barrier holds back only what can rise to it."""
        features = self.features
        return [not features.problem.is_reflected or each.rises_at(float(features.x[-1])) for each in local]

    def _sampled(self, local: Sequence[Coefficients], mesh: Mesh, order: int) -> list[tuple[Array, Array]]:
        """For each state, μ and D where the stencils need them."""
        features = self.features
        highest = features.ledge.x - features.ledge.gap if features.ledge else np.inf
        traps = [[]] * len(local) if features.problem.schedule else features.traps
        return [_sampled(*each, highest, mesh, order) for each in zip(local, traps, strict=True)]


def _mass(mesh: Mesh, order: int, runs_below: float) -> Array:
    if runs_below == np.inf:
        return identity(order)
    return (mesh.left + mesh.width / 2 < runs_below)[:, None, None] * identity(order)


def multiplication(function: SurplusFunction, mesh: Mesh, order: int) -> Array:
    """Shape (cells, order, order): from the coefficients of v to those of function·v."""
    nodes, weights = legendre.gauss(order + 6)
    basis = legendre.basis(nodes, order)
    return np.einsum("iq,qm,qn->imn", function(mesh.points(nodes)) * weights, basis * (2 * np.arange(order) + 1), basis)


def _sampled(
    coefficients: Coefficients, traps: Sequence[Rest], highest: float, mesh: Mesh, order: int
) -> tuple[Array, Array]:
    """μ and D at the stencils' points. Above the `highest` x they keep their values, which take the surplus to rest."""
    x = mesh.points(coefficient_points(order))
    if not (coefficients.functions or coefficients.breakpoints.size):
        drift, variance = coefficients.unchecked(x)  # Polynomials, already checked.
        return drift, variance / 2
    # The ends are sampled from inside, far enough for u₀ + x to fall on the right side of a breakpoint.
    margin = np.minimum(4 * EPSILON * (x[:, -1] + abs(coefficients.ruin_level)), mesh.width / 4)
    x[:, -2] += margin
    x[:, -1] -= margin
    middles = mesh.left + mesh.width / 2
    for trap in traps:  # Its place is known only to within the gap, so the way up to it is sampled short of that.
        x[middles < trap.x + trap.gap] = np.minimum(x[middles < trap.x + trap.gap], trap.x - trap.gap)
    drift, diffusion = coefficients(np.minimum(x, highest))
    for trap in traps:
        drift[trap.is_cell(middles)] = 0.0
    return drift, diffusion
