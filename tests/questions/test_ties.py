"""Ruin is strictly below the level, also where the surplus rests: at a barrier, or at a trap in the drift."""

import math
from dataclasses import dataclass, replace

import mpmath
import numpy as np
import pytest
from scipy import integrate
from support import Fixed, assert_honest, classical

import ruinfd as rf

TIED = 0.7  # the share of the claims that equal the surplus at its rest. The others are half as large again.
DISCOUNT = 0.05


@dataclass(frozen=True)
class Climb:
    """A surplus that climbs from `level` to `top` and rests there. Claims come at the rate 1, and none is below `size`.

    `size` is the whole height. So a claim ruins every climber, and a tied one sends a surplus at rest back to the
    level. The returns to the top are renewals, which gives every expectation as two integrals over a climb.
    """

    top: float = 1.0
    size: float = 1.0
    level: float = 0.0
    interest: float = 0.0
    is_trap: bool = False

    @property
    def premium(self):
        return 1.2 * self.size

    @property
    def model(self):
        claims = {"claim_rate": 1, "claims": rf.claims.Discrete([self.size, 1.5 * self.size], [TIED, 1 - TIED])}
        if self.is_trap:
            return rf.JumpDiffusion(drift=self.inward_drift, ruin_level=self.level, **claims)
        if self.level:
            return rf.JumpDiffusion(drift=self.premium, ruin_level=self.level, dividend_barrier=self.top, **claims)
        return rf.RiskModel(premium=self.premium, interest=self.interest, dividend_barrier=self.top, **claims)

    def inward_drift(self, u):
        return np.where(u < self.top, self.premium + self.interest * u, -self.size / 2)

    @property
    def u(self):
        return np.array([self.level, self.level + 0.4 * self.size, self.top])

    def time_to_top(self, u):
        if not self.interest:
            return (self.top - u) / self.premium
        return math.log((self.premium + self.interest * self.top) / (self.premium + self.interest * u)) / self.interest

    def expected(self, penalty=lambda before, deficit: 0, reward=lambda u: 0, discount=0.0, steps=()):
        """At each of `u`. `steps` are the surpluses at which the penalty jumps."""

        def climb(u):
            def density(v):
                lost = TIED * penalty(v, self.size - v) + (1 - TIED) * penalty(v, 1.5 * self.size - v)
                weight = math.exp(-(1 + discount) * (self.time_to_top(u) - self.time_to_top(v)))
                return weight * (lost + reward(v)) / (self.premium + self.interest * v)

            collected = integrate.quad(density, u, self.top, points=steps or None, epsabs=0, epsrel=1e-13)[0]
            return collected, math.exp(-(1 + discount) * self.time_to_top(u))

        collected, arrives = np.array([climb(u) for u in self.u]).T
        at_rest = reward(self.top) + (1 - TIED) * penalty(self.top, 1.5 * self.size - self.top)
        return collected + arrives * (at_rest + TIED * collected[0]) / (1 + discount - TIED * arrives[0])

    def transform(self, discount=DISCOUNT):
        return self.expected(lambda before, deficit: 1, discount=discount)

    def is_at_rest(self, u):
        """A drift cannot tell u < 0.1 + 0.2 from u ≤ 0.3, so a trap is at the short decimal."""
        return 1.0 * (u >= (round(self.top, 12) if self.is_trap else self.top))

    def dividends(self):
        return (self.premium + self.interest * self.top) * self.expected(reward=self.is_at_rest, discount=DISCOUNT)


def ruin_from_the_top(t):
    """Before there is time for a climb, a path survives no claim, or one that is tied."""
    return 1 - np.exp(-t) * (1 + TIED * t)


BARRIERS = {
    "whole": Climb(),
    "sum as barrier": Climb(top=0.1 + 0.2, size=0.3),
    "sum as claim": Climb(top=0.3, size=0.1 + 0.2),
    "level above 0": Climb(top=0.3, size=0.2, level=0.1),
    "level below 0": Climb(top=0.1, size=0.8, level=-0.7),
    "high level": Climb(top=1000.3, size=0.2, level=1000.1),
    "interest": Climb(top=0.7, size=0.7, interest=0.3),
    "money": Climb(top=2.5e6, size=2.5e6, interest=0.04),
}
RESTS = BARRIERS | {f"trap, {name}": replace(climb, is_trap=True) for name, climb in BARRIERS.items()}
at_barriers = pytest.mark.parametrize("climb", BARRIERS.values(), ids=BARRIERS)
at_rests = pytest.mark.parametrize("climb", RESTS.values(), ids=RESTS)
at_both_kinds = pytest.mark.parametrize("climb", [Climb(), Climb(is_trap=True)], ids=["barrier", "trap"])
with_a_horizon = pytest.mark.parametrize(
    "climb", [Climb(), pytest.param(Climb(is_trap=True), marks=pytest.mark.slow)], ids=["barrier", "trap"]
)


def test_the_renewal_argument_gives_the_dividends_of_the_equation():
    """Below the barrier 1.2·V′ = 1.05·V, and at it 1.05·V(1) = 1.2 + 0.7·V(0)."""
    exact = 1.2 * np.exp(1.05 / 1.2 * (Climb().u - 1)) / (1.05 - TIED * math.exp(-1.05 / 1.2))
    np.testing.assert_allclose(Climb().dividends(), exact, rtol=1e-12)


@at_barriers
def test_dividends(climb):
    assert_honest(rf.dividends(climb.model, discount=DISCOUNT), climb.u, climb.dividends())


@at_rests
def test_discounted_ruin(climb):
    assert_honest(rf.gerber_shiu(climb.model, discount=DISCOUNT), climb.u, climb.transform())


@at_rests
def test_a_reward_for_resting(climb):
    result = rf.expected_reward(climb.model, reward=climb.is_at_rest, discount=DISCOUNT)
    assert_honest(result, climb.u, climb.expected(reward=climb.is_at_rest, discount=DISCOUNT))


@at_both_kinds
def test_a_penalty_for_ruin_from_the_rest(climb):
    def penalty(before, deficit):
        return before >= 1

    assert_honest(rf.gerber_shiu(climb.model, penalty=penalty), climb.u, climb.expected(penalty))


@at_both_kinds
def test_ruin_before_the_book_closes(climb):
    closed = rf.RiskModel(premium=1, dividend_barrier=climb.model.dividend_barrier)
    model = rf.RegimeSwitching(regimes={"open": climb.model, "shut": closed}, rates=[[-0.1, 0.1], [0, 0]], start="open")
    assert_honest(rf.ruin_probability(model), climb.u, climb.transform(0.1))


@with_a_horizon
def test_ruin_by_a_horizon(climb):
    result = rf.ruin_probability(climb.model, horizon=0.5, rtol=1e-3, atol=1e-5)
    assert_honest(result, 1, ruin_from_the_top(0.5), rtol=1e-3, atol=1e-5)


@with_a_horizon
def test_a_surface(climb):
    t = np.array([0.2, 0.5])
    surface = rf.ruin_surface(climb.model, 0.5, earliest=0.2, rtol=1e-3, atol=1e-5)
    assert_honest(surface, (1, t), ruin_from_the_top(t), rtol=1e-3, atol=1e-5)


@at_both_kinds
def test_the_rest_is_reached(climb):
    assert_honest(rf.reach_probability(climb.model, target=1), climb.u, np.exp((climb.u - 1) / 1.2))


# For each function: its arguments, and the penalty whose mean it is. The levels are those of ruin from the rest.
AT_RUIN = [
    ("by_claim", {}, lambda before, deficit: 1),
    ("by_diffusion", {}, lambda before, deficit: 0),
    ("mean_before", {}, lambda before, deficit: before),
    ("mean_deficit", {}, lambda before, deficit: deficit),
    ("mean_claim", {}, lambda before, deficit: before + deficit),
    ("before_distribution", {"levels": 0.5}, lambda before, deficit: before <= 0.5),
    ("before_distribution", {"levels": 1}, lambda before, deficit: before <= 1),
    ("deficit_distribution", {"levels": 0}, lambda before, deficit: deficit <= 0),
    ("deficit_distribution", {"levels": 0.5}, lambda before, deficit: deficit <= 0.5),
    ("claim_distribution", {"levels": 1}, lambda before, deficit: before + deficit < 1.25),
    ("severity", {"deficit": 0.5}, lambda before, deficit: deficit >= 0.5),
    ("joint_severity", {"deficit": 0.5, "before": 0.5}, lambda before, deficit: deficit >= 0.5 and before > 0.5),
    ("joint_severity", {"deficit": 0.5, "before": 1}, lambda before, deficit: deficit >= 0.5 and before > 1),
]


@at_both_kinds
@pytest.mark.parametrize(("name", "arguments", "penalty"), AT_RUIN, ids=[f"{n} {a}" for n, a, _ in AT_RUIN])
def test_amounts_at_ruin(climb, name, arguments, penalty):
    estimate = getattr(rf.at_ruin, name)(climb.model, climb.u, rtol=1e-6, **arguments)
    assert_honest(Fixed(estimate), climb.u, climb.expected(penalty, steps=[0.5]), known_to=1e-14)


@at_both_kinds
def test_the_time_of_ruin(climb):
    def transform(discount):
        arrives = mpmath.exp(-(1 + discount) / mpmath.mpf("1.2"))
        return (1 - TIED + TIED * (1 - arrives) / (1 + discount)) / (1 + discount - TIED * arrives)

    _, first, second = map(float, mpmath.diffs(transform, 0, 2))
    assert_honest(Fixed(rf.at_ruin.laplace_transform(climb.model, 1, 0.3)), 1, float(transform(0.3)))
    assert_honest(Fixed(rf.at_ruin.mean_time(climb.model, 1)), 1, -first)
    assert_honest(Fixed(rf.at_ruin.time_moment(climb.model, 1, 2)), 1, second)


@pytest.mark.parametrize("is_trap", [False, True])
def test_a_rest_at_zero_is_not_debt(is_trap):
    """Less debt than one climb takes means ruin by the first claim, or by a second soon after a tied one."""
    model = Climb(top=0.0, level=-1.0, is_trap=is_trap).model
    estimate = rf.at_ruin.debt_time_distribution(model, 0, 0.4, rtol=1e-3, atol=1e-5)
    assert_honest(Fixed(estimate), 0, 1 - TIED * math.exp(-0.4), rtol=1e-3, atol=1e-5)


def exponential_solution(u, discount):
    """h and h′, where h solves the equation of the classical book without its penalty, and h(0) = 1."""
    roots = np.roots([1.2, 0.2 - discount, -discount])
    weights = (1 + roots) * [1, -1] / (roots[0] - roots[1])
    terms = weights * np.exp(np.multiply.outer(u, roots))
    return terms.sum(axis=-1), terms @ roots


def limited_book(limit):
    """The model, and its dividends from the barrier. Only there does the limit save it, which adds e^−limit·V(0)."""
    model = classical(claims=rf.claims.Layer(rf.claims.Exponential(mean=1), limit=limit), dividend_barrier=limit)
    h, slope = exponential_solution(limit, DISCOUNT)
    return model, 1.2 * h / (1.2 * slope - math.exp(-limit))


@pytest.mark.parametrize("limit", [0.1 + 0.2, 2])
def test_a_policy_limit_at_the_barrier(limit):
    model, exact = limited_book(limit)
    assert_honest(rf.dividends(model, discount=DISCOUNT), limit, exact)


def test_a_penalty_that_steps_at_the_barrier():
    """Only the rest pays, at the rate e^−3 of claims that ruin from it. The time at rest is the dividends over 1.2."""
    u = np.array([0, 2, 3.0])
    h, slope = exponential_solution(u, 0.0)
    result = rf.gerber_shiu(classical(dividend_barrier=3), penalty=lambda before, deficit: before >= 3)
    assert_honest(result, u, math.exp(-3) * h / slope[-1] / 1.2)


def test_a_claim_just_above_the_barrier_ruins():
    model = classical(claims=rf.claims.Discrete([1 + 1e-9], [1]), dividend_barrier=1)
    assert_honest(rf.dividends(model, discount=DISCOUNT), 1, 1.2 / 1.05)


# Drifts that point to 1 from both sides. The first two take the surplus there, and the others only ever closer.
INWARDS = {
    "step": lambda u: np.where(u <= 1, 1.2, -0.5),
    "root": lambda u: np.sign(1 - u) * np.sqrt(np.abs(1 - u)),
    "line": lambda u: 1 - u,
    "concave": lambda u: 1 - u * u,
    "convex": lambda u: np.exp(-u) - np.exp(-1),
}
CLIMBING_TIMES = {"step": 1 / 1.2, "root": 2.0}


def trapped(shape, claim_rate=1):
    return rf.JumpDiffusion(drift=INWARDS[shape], claim_rate=claim_rate, claims=rf.claims.Discrete([1], [1]))


@pytest.mark.parametrize("shape", INWARDS)
def test_a_start_in_a_trap_of_any_shape(shape):
    arrives = math.exp(-1.05 * CLIMBING_TIMES.get(shape, math.inf))
    asked = {"rtol": 1e-3} if shape == "root" else {}  # Its solution has a cusp at the trap.
    transform = rf.gerber_shiu(trapped(shape), discount=DISCOUNT, **asked)
    assert_honest(transform, 1, (1 - arrives) / 1.05 / (1.05 - arrives), **asked)


# Simulation


def simulate(model, u, horizon, **counted):
    return rf.simulate(model, u, horizon, paths=10_000, confidence=1 - 1e-4, **counted)


def assert_covers(interval, exact):
    low, high = interval[-2:]
    assert low <= exact <= high
    assert high - low < 0.2 * exact


@at_rests
def test_simulated_ties(climb):
    """By the horizon all paths are ruined."""
    simulation = simulate(climb.model, climb.level, 100, discount=DISCOUNT, reward=climb.is_at_rest)
    assert_covers(simulation.expected_reward(), climb.expected(reward=climb.is_at_rest, discount=DISCOUNT)[0])
    if not climb.is_trap:
        assert_covers(simulation.dividends(), climb.dividends()[0])
    assert_covers(simulate(climb.model, climb.top, 0.5).interval(), ruin_from_the_top(0.5))


def test_a_simulated_policy_limit_at_the_barrier():
    model, exact = limited_book(0.1 + 0.2)
    assert_covers(simulate(model, 0.3, 100, discount=DISCOUNT).dividends(), exact)


def test_a_simulated_claim_just_above_the_barrier_ruins():
    model = classical(claims=rf.claims.Discrete([1 + 1e-9], [1]), dividend_barrier=1)
    assert_covers(simulate(model, 1, 0.5).interval(), 1 - math.exp(-0.5))


@pytest.mark.parametrize("shape", INWARDS)
def test_a_simulated_start_in_a_trap_of_any_shape(shape):
    """The first claim is survived. The second comes too soon, or finds a surplus that is still short of 1."""
    assert_covers(simulate(trapped(shape), 1, 0.8).interval(), 1 - math.exp(-0.8) * 1.8)


@pytest.mark.parametrize("shape", ["line", "concave", "convex"])
def test_a_simulated_surplus_that_only_tends_to_a_trap_never_ties(shape):
    """The claims are so rare that most find it within rounding of 1. Still the first one ruins."""
    assert_covers(simulate(trapped(shape, claim_rate=0.005), 0.5, 200).interval(), 1 - math.exp(-1))


@pytest.mark.parametrize("shape", ["line", "concave", "convex"])
def test_a_simulated_surplus_that_sinks_towards_a_trap_survives(shape):
    assert_covers(simulate(trapped(shape, claim_rate=0.005), 1.5, 200).interval(), 1 - 2 * math.exp(-1))


def test_a_simulated_surplus_comes_to_rest_where_the_drift_is_a_root():
    """Each claim but the first must come within the 2 units of time that the climb takes, for ruin."""
    times = simulate(trapped("root"), 1, 200).ruin_times
    assert abs(times.mean() - (1 + 1 / -math.expm1(-2))) < 4 * times.std() / math.sqrt(times.size)


def test_a_simulated_surplus_that_only_tends_to_the_barrier_never_ties():
    model = replace(trapped("line", claim_rate=0.005), dividend_barrier=1)
    assert_covers(simulate(model, 0.5, 200).interval(), 1 - math.exp(-1))
    assert_covers(simulate(model, 1, 200).interval(), 1 - 2 * math.exp(-1))


@pytest.mark.parametrize(("u", "share"), [(0.1, 0), (0.5, 0), (-0.3, 1)])
def test_a_simulated_surplus_keeps_to_its_side_of_a_smooth_trap(u, share):
    model = rf.JumpDiffusion(drift=lambda u: np.expm1(0.1 - u), ruin_level=-0.7)
    simulation = rf.simulate(model, u, 100, paths=10, reward=lambda u: u < 0.1, target=0.1)
    assert simulation.expected_reward().value == pytest.approx(100 * share, abs=1e-9)
    assert simulation.reach_probability().value == 1 - share


def test_a_simulated_rest_in_a_smooth_trap_at_zero_is_not_debt():
    """Debt begins with the first claim, and the second ruins."""
    model = rf.JumpDiffusion(drift=lambda u: -u, ruin_level=-1, claim_rate=1, claims=rf.claims.Discrete([1], [1]))
    assert_covers(simulate(model, 0, 100, debt_time=True).debt_time_distribution(1), 1 - math.exp(-1))
