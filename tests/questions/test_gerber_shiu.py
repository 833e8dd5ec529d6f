import itertools
import math

import closed_forms
import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import FAMILIES, assert_honest, classical, random_model

import ruinfd as rf
from ruinfd import at_ruin, claims

U = np.array([0, 0.37, 3, 20, 150])
PSI = np.exp(-U / 6) / 1.2


def assert_covers(estimate, exact, rtol=3e-6):
    assert np.shape(estimate.value) == np.shape(exact)
    np.testing.assert_array_less(np.abs(estimate.value - exact), estimate.error + 1e-12 * np.abs(exact) + 1e-300)
    np.testing.assert_array_less(estimate.error, rtol * (np.abs(exact) + 0.1))


class TestCai:
    """Exponential claims of mean 2 at rate 1, premium 2.4, debit interest 0.1: ruin is at −24."""

    model = rf.RiskModel(premium=2.4, claim_rate=1, claims=claims.Exponential(mean=2), debit_interest=0.1)
    u = np.array([-23.99, -17.3, -4, 0, 6.1, 55])

    def probability(self):
        def integral(start):
            return (
                integrate.quad(lambda x: np.exp(-x / 2) * (1 + x / 24) ** 9, start, 0, epsabs=0, epsrel=1e-13)[0] / 12
            )

        return np.array([1 + integral(u) if u < 0 else np.exp(-u / 12) for u in self.u]) / (1 + integral(-24))

    def test_example_5_1(self):
        assert_honest(rf.gerber_shiu(self.model), self.u, self.probability())

    def test_example_5_2(self):
        exact = 1 - np.exp(-3.3 / 2)
        curve = rf.gerber_shiu(self.model, penalty=lambda before, deficit: deficit <= 27.3)
        assert_honest(curve, self.u, exact * self.probability())
        assert_covers(at_ruin.deficit_distribution(self.model, self.u, 27.3), np.full(6, exact))
        assert_covers(at_ruin.mean_deficit(self.model, self.u), np.full(6, 26.0))

    def test_example_5_3(self):
        # Below 0, two Kummer functions; above, one exponential. Fixed by (2.8) and by value and slope at 0.
        alpha = 0.035
        b = 1 - (1 + alpha) / 0.1
        decay = max(np.roots([2.4, 1 + alpha - 1.2, -alpha / 2]))
        parts = (
            lambda u: mp.hyp1f1(-alpha / 0.1, b, -(u + 24) / 2),
            lambda u: ((u + 24) / 2) ** (1 - b) * mp.hyp1f1(1 - alpha / 0.1 - b, 2 - b, -(u + 24) / 2),
        )
        first, second = (mp.diff(part, 0) + decay * part(0) for part in parts)

        def below(u):
            return float(parts[0](u) - first / second * parts[1](u)) / (1 + alpha)

        exact = np.array([below(u) if u < 0 else below(0) * np.exp(-decay * u) for u in self.u])
        assert_honest(rf.gerber_shiu(self.model, discount=alpha), self.u, exact)
        assert_covers(at_ruin.laplace_transform(self.model, self.u, alpha), exact / self.probability())

    @pytest.mark.parametrize("discount", [0, 0.3])
    def test_limit_2_8(self, discount):
        model = classical(premium=2, claims=claims.Gamma(shape=3, mean=1.5), debit_interest=0.25)
        curve = rf.gerber_shiu(model, discount=discount, penalty=lambda before, deficit: deficit**2)
        assert_honest(curve, np.array(-8.0), np.array((9.5**2 + 0.75) / (1 + discount)))


@pytest.mark.parametrize(
    ("penalty", "mean"),
    [
        (lambda before, deficit: deficit**3, 6),
        (lambda before, deficit: np.exp(0.9 * deficit), 10),
        (lambda before, deficit: math.exp(0.5 * deficit), 2),
        (lambda before, deficit: deficit**-0.5, math.sqrt(math.pi)),
        (lambda before, deficit: np.log(deficit), -np.euler_gamma),
        (lambda before, deficit: 1.0 if 2 < deficit < 2.02 else 0.0, math.exp(-2) - math.exp(-2.02)),
        (lambda deficit, before: np.maximum(deficit - 1.3, 0), math.exp(-1.3)),
        (lambda deficit: np.floor(deficit), 1 / (math.e - 1)),
        (lambda b, d: np.cos(3 * d), 0.1),
        (lambda b, d: 1e12 * d, 1e12),
        (lambda b, d: d > 15, math.exp(-15)),
    ],
)
def test_the_deficit_of_exponential_claims_is_exponential(penalty, mean):
    assert_honest(rf.gerber_shiu(classical(), penalty=penalty), U, mean * PSI)


@pytest.mark.parametrize("family", FAMILIES)
def test_from_zero_the_ruinous_claim_is_size_biased_and_split_uniformly(family):
    law = FAMILIES[family](np.random.default_rng(5), 300.0)
    model = rf.RiskModel(loading=0.25, claim_rate=7, claims=law)
    law, zero = model.claims, np.array(0.0)
    assert_honest(rf.gerber_shiu(model, penalty=lambda b, d: d > 3 * b), zero, np.array(0.2))
    level = 0.7 * law.mean()
    edges = np.union1d(np.linspace(0, level, 30), np.minimum(np.append(law._atoms[0], law._knots), level))
    share = sum(integrate.quad(law.sf, a, b, epsrel=1e-11)[0] for a, b in itertools.pairwise(edges)) / law.mean()
    assert_honest(rf.gerber_shiu(model, penalty=lambda b, d: d <= level), zero, np.array(0.8 * share))
    assert_covers(at_ruin.before_distribution(model, 0, level), share)
    assert_covers(at_ruin.deficit_distribution(model, 0, level), share)
    claim = share - level * law.sf(level) / law.mean()
    assert_covers(at_ruin.claim_distribution(model, 0, level), claim)
    assert_honest(rf.gerber_shiu(model, penalty=lambda b, d: b + d <= level), zero, np.array(0.8 * claim))


@pytest.mark.parametrize("seed", range(26))
def test_complementary_penalties_add_up_to_the_transform(seed):
    model = random_model(seed, loadings=(0.02, 2), noise=(0.05, 3))
    scale, discount = model.claims.mean(), model.claim_rate * 1e-3 * (seed % 2)
    u = model.ruin_level * np.array([1, 0.5, 0, 0, 0]) + scale * np.array([0.01, 0, 0, 2, 30])

    def share(before, deficit):
        return (deficit + model.ruin_level > scale) / (1 + (before / scale) ** 2)

    curves = [rf.gerber_shiu(model, discount=discount, penalty=w) for w in (share, lambda b, d: 1 - share(b, d), None)]
    assert np.all(np.abs(curves[0](u) + curves[1](u) - curves[2](u)) <= sum(curve.error(u) for curve in curves))


@pytest.mark.parametrize(
    ("law", "penalty"),
    [
        (claims.Lomax(shape=2, mean=1), lambda b, d: d),
        (claims.Lomax(shape=1.5, mean=1), lambda b, d: b),
        (claims.Lomax(shape=2.5, mean=1), lambda b, d: d**3),
        (claims.Exponential(mean=1), lambda b, d: np.exp(d)),
        (claims.Exponential(mean=1), lambda b, d: np.exp(1.5 * b)),
        (claims.Exponential(mean=1), lambda b, d: 1 / d),
        (claims.Exponential(mean=1), lambda b, d: 1 / b),
        (claims.Discrete([1], [1]), lambda b, d: 1 / d),
        (claims.Lognormal(mean=1, cv=1), lambda b, d: math.exp(0.01 * d)),
    ],
)
def test_an_infinite_expectation_is_named(law, penalty):
    with pytest.raises(ValueError, match="expectation is infinite"):
        rf.gerber_shiu(classical(claims=law), penalty=penalty)


@pytest.mark.parametrize("shape", [2.2, 3, 6])
def test_mean_deficit_with_a_power_tail(shape):
    law = claims.Lomax(shape=shape, mean=1)
    assert_covers(at_ruin.mean_deficit(classical(claims=law), 0), (shape - 1) / (shape - 2))
    assert_covers(at_ruin.mean_claim(classical(claims=law), 0), 2 * (shape - 1) / (shape - 2))


@pytest.mark.parametrize("premium", [0.5, 0.99, 1])
def test_penalties_where_ruin_is_certain(premium):
    assert_honest(rf.gerber_shiu(classical(premium=premium), penalty=lambda b, d: d**2), U, np.full(5, 2.0))
    assert_covers(at_ruin.deficit_distribution(classical(premium=premium), U, 1), np.full(5, 1 - math.exp(-1)))


def test_mean_time():
    assert_covers(at_ruin.mean_time(classical(), U), (1 + U / 1.2) / 0.2)
    for premium in (0, 0.8, 0.999):
        assert_covers(at_ruin.mean_time(classical(premium=premium), U), (U + 1) / (1 - premium))
    assert_covers(at_ruin.mean_time(rf.RiskModel(premium=0.5, volatility=2), U), U / 0.5)
    for model in (classical(premium=1), classical(claims=claims.Lomax(shape=1.8, mean=1))):
        with pytest.raises(ValueError, match="infinite"):
            at_ruin.mean_time(model, 1)


def test_a_hundred_levels():
    levels = np.linspace(0, 8, 100)
    assert_covers(at_ruin.deficit_distribution(classical(), U, levels), np.tile(stats.expon.cdf(levels), (5, 1)))
    assert_covers(at_ruin.claim_distribution(classical(), 0, levels), special.gammainc(2, levels))
    assert_covers(at_ruin.severity(classical(), U, levels[::20]), np.outer(PSI, np.exp(-levels[::20])))


def test_ruin_by_diffusion_is_proportional_to_the_slope():
    model, u = classical(volatility=0.8), U[1:4]
    values = closed_forms.exponential_mixture(u[:, None] + 1e-3 * np.arange(-2, 3), 1.2, 1, [1], [1], 0.8)
    creeping = -0.32 / 0.2 * (values @ [1, -8, 0, 8, -1]) / 12e-3
    np.testing.assert_allclose(at_ruin.by_diffusion(model, u).value, creeping, rtol=1e-7)
    np.testing.assert_allclose(at_ruin.by_claim(model, u).value, values[:, 2] - creeping, rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"discount": -1}, "discount must be 0 or more"),
        ({"penalty": "deficit"}, "function of before and deficit"),
        ({"penalty": lambda x: x}, "two arguments"),
        ({"penalty": lambda b, d: np.sqrt(1 - d)}, "is NaN"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rf.gerber_shiu(classical(), **arguments)


@pytest.mark.parametrize("shape", [2.1, 3])
def test_mean_time_with_a_power_tail(shape):
    second_moment = 2 * (shape - 1) / (shape - 2)
    assert_covers(at_ruin.mean_time(classical(claims=claims.Lomax(shape=shape, mean=1)), 0), second_moment / 0.4)


@pytest.mark.parametrize("law", [claims.Gamma(shape=0.5, mean=1), claims.Weibull(shape=0.4, mean=1)])
def test_absolute_ruin_with_an_unbounded_density(law):
    # At the ruin level −12 the first claim ruins, so the deficit is 12 more than a claim.
    deficit = at_ruin.mean_deficit(classical(claims=law, debit_interest=0.1), [-12, 0])
    assert abs(deficit.value[0] - 13) <= deficit.error[0] < 1e-3
    assert deficit.error[1] < 2e-6 * deficit.value[1]


@pytest.mark.parametrize(("low", "width"), [(1, 1e-3), (5, 0.01), (0.5, 1e-4)])
def test_narrow_bands_are_found(low, width):
    deficit = rf.gerber_shiu(classical(), penalty=lambda b, d: (d > low) & (d < low + width))
    assert_honest(deficit, np.array(1.0), np.exp(-1 / 6 - low) / 1.2 * -np.expm1(-width))
    # From 0 the ruinous claim is size-biased.
    claim = rf.gerber_shiu(classical(), penalty=lambda b, d: low < b + d < low + width)
    assert_honest(claim, np.array(0.0), np.diff(stats.gamma(2).cdf([low, low + width]))[0] / 1.2)


@pytest.mark.parametrize(
    "noise",
    [
        lambda b, d: 1e-250 / (1 + b + d) ** 2,  # underflows
        lambda b, d: (1 + 1 / (1 + b + d)) - 1 - 1 / (1 + b + d),
        lambda b, d: 1e-30 * (np.sin(40 * d / (1 + b + d)) > 0.999),
    ],
    ids=["underflow", "rounding", "faint bands"],
)
def test_noise_and_bands_that_cannot_be_felt_are_not_refused(noise):
    """From u = 0, the surplus before ruin has the density λ/c·P(X > x)."""
    model = classical(premium=1.25, claims=claims.Lomax(shape=3, scale=2))
    solved = rf.gerber_shiu(model, penalty=lambda b, d: (b < 2) + noise(b, d))
    assert_honest(solved, np.zeros(1), np.array([0.8 * 0.75]))
