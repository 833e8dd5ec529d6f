"""Lundberg's equation for light-tailed claims, and the constants that follow from its root."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import NOTHING, Array, Function
from .._models import DiscreteTimeModel, RiskModel, expected_claims_of, mean_premium_of, problem_of
from .._numerics.polynomials.panels import tabulate
from .._problem.tolerance import Tolerance
from .._questions.answers import answer
from .._results.curve import Curve
from .._results.estimate import Estimate
from ..claims import Discrete, Law
from ..claims._law import table_of
from ..claims._tails import TailClass
from ._mgf import ROOT_RTOL, Transform
from ._quadrature import between, integrals

_ROUNDING = 1e-12  # relative: a smaller loading is the rounding of the mean claim
_CONSTANT_RTOL = 1e-6  # of an asymptote's constant: the solvers' default, so that their ratio means something
_PREMIUM_RTOL = 1e-11  # of the premium as a function of the root: it enters a bound's exponent, which may be 700
_ATOLS = (1e-14, 1e-40, 1e-120, 1e-280)  # tried in turn, since the size of ψ(0) is not known beforehand
_UNDERFLOW = 750  # exp(−750) is 0


def light_transform(law: Law, knots: Array = NOTHING) -> Transform:
    tail = table_of(law).tail_class()
    if tail.kind == "subexponential":
        raise ValueError(
            f"there is no adjustment coefficient: {law!r} has a heavy tail, so E exp(rX) is infinite for every r > 0; "
            "see heavy_tail"
        )
    return Transform(table_of(law), tail, knots)


def require_profit(premium: float, expected_claims: float) -> None:
    if not premium > expected_claims * (1 + _ROUNDING):
        raise ValueError(
            f"the premium {premium:.6g} does not exceed the expected claims {expected_claims:.6g}, so ψ does not "
            "decay: there is no adjustment coefficient and no asymptote without a positive loading"
        )


class Lundberg(NamedTuple):
    """λ·(M(r) − 1)/r + σ²r/2 = premium, for the claim rate λ and the variance σ² of the diffusion."""

    rate: float
    variance: float
    transform: Transform

    @classmethod
    def of(cls, rate: float, claims: Law | None, variance: float) -> "Lundberg":
        if claims is None or not rate or not claims.mean():
            if not variance:
                raise ValueError("there is no adjustment coefficient: without claims or diffusion nothing causes ruin")
            rate, claims = 0.0, Discrete([1], [1])
        return cls(rate, variance, light_transform(claims))

    def premium(self, r: float) -> float:
        """The premium at which r is the root."""
        return (self.rate * self.transform.growth(r) if self.rate else 0.0) + self.variance * r / 2

    def root(self, premium: float, *, capped: bool = False) -> float:
        """Or 0, if the loading is not positive."""
        if premium <= self.premium(0.0):
            return 0.0
        if not self.rate:
            return 2 * premium / self.variance
        return self.transform.root(lambda r: self.premium(r) / premium - 1, capped=capped)

    def cramer_constant(self, premium: float, root: float) -> float:
        """The limit of ψ(u)·exp(Ru): (c − λμ)/(λM′(R) + σ²R − c)."""
        if not self.rate:
            return 1.0
        if self.transform.slope_error(root) > _CONSTANT_RTOL:
            raise self.transform.out_of_reach()
        slope = self.rate * math.exp(self.transform.log_slope(root))
        return (premium - self.premium(0.0)) / (slope + self.variance * root - premium)

    def integrated_root(self, premium: float, interest: float, u: Array) -> Array:
        """∫γ(s) ds over [0, u], where γ(s) is the root at the premium c + interest·s.

        The inverse of γ is explicit, so integrate that instead: the area is γ(u)·u − ∫s(γ) dγ over [γ(0), γ(u)].
        """
        # A γ that stops rising just short of the root still gives a bound.
        low, high = (self.root(premium + interest * s, capped=True) for s in (0.0, u.max(initial=0.0)))
        if high <= low * (1 + _ROUNDING):
            return low * u
        table, _ = tabulate(np.vectorize(self.premium), np.array([low, high]), rtol=_PREMIUM_RTOL, steepest=10.0)
        below, above = np.full(u.shape, low), np.full(u.shape, high)
        for _ in range(50):  # The area is stationary in γ(u), so this is ample.
            middle = (below + above) / 2
            short = table(middle) < premium + interest * u
            below, above = np.where(short, middle, below), np.where(short, above, middle)
        edges = np.append(table.left, high)
        rest = between(lambda r: table(r) - premium, edges, np.full(u.shape, low), below - low)
        return below * u - rest / interest


def root_in_discrete_time(model: DiscreteTimeModel) -> float:
    """Of E exp(r·(claims − premium)) = 1."""
    claims = light_transform(model.claims)
    require_profit(mean_premium_of(model), model.claims.mean())
    law = Discrete([model.premium], [1]) if isinstance(model.premium, float) else model.premium
    # Only M(−r) of the premium is needed, and its far tail does not matter there.
    income = Transform(table_of(law), TailClass("bounded"))
    if (
        table_of(model.claims).tail_class().kind == "bounded"
        and claims.nodes.max(initial=claims.atoms.max()) <= income.atoms.min()
    ):
        raise ValueError("there is no adjustment coefficient: claims never exceed the premium, so ruin is impossible")
    start = claims.growth(0.0) - mean_premium_of(model)
    return claims.root(lambda r: (claims.cumulant(r) + income.cumulant(-r)) / r if r else start)


def cai_constant(model: RiskModel, root: float) -> Estimate:
    """The limit C of absolute over ordinary ruin (Cai, Theorem 4.2), as a mean of ψ over the debts d > 0:

    C = ∫P(X > x)·H(x) dx · λR/(c − λμ),    H(x) = ∫exp(R·(x − d))·ψ(−d) dd over [0, x].
    """
    for atol in _ATOLS:
        # The solver's verdict is not needed, as the error at 0 is judged here.
        curve = answer(model, problem_of(model), ["ψ"], Tolerance(ROOT_RTOL, atol)).results[0]
        if curve.error(0.0) < _CONSTANT_RTOL * curve(0.0):
            break
    else:
        raise ValueError("absolute ruin is too unlikely here, even at u = 0, for Cai's constant to fit in a float")
    factor = claim_rate_of(model) * root / (model.premium_rate - expected_claims_of(model))
    value, error = (factor * integral for integral in _debt_integrals(model.claims, curve, root))
    return Estimate(
        value, error + _CONSTANT_RTOL * value
    )  # For the quadrature and the root, which are usually far better.


def _debt_integrals(law: Law, curve: Curve, root: float) -> tuple[float, float]:
    debts = -curve.nodes[curve.nodes < 0]
    transform = light_transform(law, debts)
    if transform.slope_error(root) > ROOT_RTOL:
        raise transform.out_of_reach()
    atoms, nodes = transform.atoms, transform.nodes
    points = np.concatenate((atoms, nodes, debts, np.linspace(0, _UNDERFLOW / root, _UNDERFLOW + 1)))
    points = np.unique(points[points <= max(atoms.max(), nodes.max(initial=0.0))])

    def from_zero(function: Function, x: Array) -> Array:
        totals = np.append(0.0, np.cumsum(integrals(function, points[:-1], np.diff(points), 6)))
        return totals[points.searchsorted(x)]

    def integral(psi: Function) -> float:
        damped = from_zero(lambda d: np.exp(-root * d) * psi(-d), np.append(atoms, nodes))
        tilted = np.exp(np.append(transform.log_masses + root * atoms, transform.log_weights + root * nodes)) * damped
        # An atom a adds ∫H over [0, a], and H′ = R·H + ψ(−x).
        steps = tilted[: atoms.size].sum() - np.exp(transform.log_masses) @ from_zero(lambda d: psi(-d), atoms)
        return float(steps / root + tilted[atoms.size :].sum())

    return integral(curve), integral(curve.error)


def claim_rate_of(model: RiskModel) -> float:
    """A rate that depends on time has been refused before any formula is reached."""
    assert not callable(model.claim_rate)
    return model.claim_rate
