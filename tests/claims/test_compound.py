"""Totals against series over the number of claims."""

import numpy as np
import pytest
from scipy import stats

import ruinfd as rf
from ruinfd import claims


@pytest.mark.parametrize(
    "count", [stats.poisson(0.01), stats.poisson(1e5), stats.nbinom(3, 0.1), stats.binom(7, 0.9), stats.randint(2, 9)]
)
@pytest.mark.parametrize("shape", [0.5, 2])
def test_gamma_sizes(count, shape):
    total = claims.Compound(count=count, size=stats.gamma(shape))
    n = np.arange(max(1, count.ppf(1e-15)), count.isf(1e-15) + 1)
    x = total.quantile([0.3, 0.995, 0.99999])
    exact = stats.gamma.sf(x[:, None], n * shape) @ count.pmf(n)
    np.testing.assert_allclose(total.sf(x), exact, rtol=1e-7)
    assert 1 - exact[-1] == pytest.approx(0.99999, abs=1e-11)


def test_lattice_sizes_stay_on_it():
    total = claims.Compound(count=stats.poisson(5), size=claims.Discrete([0, 100], [0.2, 0.8]))
    np.testing.assert_allclose(total.sf([0, 99, 100, 1250]), stats.poisson(4).sf([0, 0, 1, 12]), atol=1e-14, rtol=0)


def test_infinite_mean_keeps_its_tail():
    total = claims.Compound(count=stats.poisson(3), size=stats.levy())
    n, x = np.arange(1, 50), np.geomspace(1, 1e20, 9)
    exact = stats.levy.sf(x[:, None] / n**2) @ stats.poisson(3).pmf(n)  # A sum of n is n² times one.
    np.testing.assert_allclose(total.sf(x), exact, rtol=1e-7)
    assert total.mean() == np.inf


def test_limited_sizes_keep_their_mean():
    total = claims.Compound(count=stats.poisson(2), size=claims.Layer(stats.expon(), limit=1.5))
    assert claims.Layer(total, limit=100).mean() == pytest.approx(-2 * np.expm1(-1.5), rel=1e-9)


def test_count_must_be_whole():
    with pytest.raises(ValueError, match="whole numbers"):
        claims.Compound(count=stats.expon(), size=stats.expon())


@pytest.mark.parametrize("count", [stats.zipf(3), stats.zipf(1.5), stats.yulesimon(1.5, loc=-1)])
def test_a_count_with_a_power_tail(count):
    """With exponential sizes the total exceeds x if the count exceeds a Poisson number of mean x."""
    total, x, n = claims.Compound(count=count, size=stats.expon()), np.array([0.1, 3, 150, 2000]), np.arange(3000)
    exact = stats.poisson.pmf(n, x[:, None]) @ (1 - np.cumsum(count.pmf(n)))
    np.testing.assert_allclose(total.sf(x), exact, rtol=1e-7, atol=1e-13)


def test_ruin_with_a_power_tailed_count():
    total = claims.Compound(count=stats.zipf(3), size=stats.expon())
    ruin = rf.ruin_probability(rf.RiskModel(premium=2, claim_rate=1, claims=total))
    assert ruin(0) == pytest.approx(stats.zipf(3).mean() / 2, rel=1e-6)


def test_a_count_with_a_continuous_part_is_refused():
    with pytest.raises(ValueError, match="whole numbers"):
        claims.Compound(count=claims.Layer(stats.expon(), deductible=1), size=stats.expon())


def test_draws_and_a_simulated_year():
    """A geometric number of exponential claims has P(total > x) = exp(−x/2)/2."""
    total, x = claims.Compound(count=stats.nbinom(1, 0.5), size=stats.expon()), np.array([0, 1, 5])
    draws = total._draw(100_000, np.random.default_rng(0))
    assert (draws[:, None] > x).mean(axis=0) == pytest.approx(np.exp(-x / 2) / 2, abs=0.006)
    year = rf.simulate(rf.DiscreteTimeModel(premium=2, claims=total), u=1, horizon=1, paths=100_000, seed=0)
    assert year.probability() == pytest.approx(np.exp(-1.5) / 2, abs=0.004)


@pytest.mark.slow
def test_lattice_sizes_with_a_power_tailed_count():
    total, k = claims.Compound(count=stats.zipf(3), size=claims.Discrete([5], [1])), np.array([0, 1, 2, 10, 129, 500])
    np.testing.assert_allclose(total.sf(5 * k), stats.zipf(3).sf(k), atol=1e-6, rtol=0)
