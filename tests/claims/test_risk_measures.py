"""cdf, quantile, std and tail_mean, against SciPy's laws and closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

from ruinfd import claims
from ruinfd.claims._scipy import as_law

LEVELS = np.array([1e-6, 0.3, 0.5, 0.995, 1 - 1e-9])


def pairs(unit):
    return [
        (claims.Exponential(mean=unit), stats.expon(scale=unit)),
        (claims.Gamma(shape=0.3, scale=unit), stats.gamma(0.3, scale=unit)),
        (claims.Lognormal(sigma=2, median=unit), stats.lognorm(2, scale=unit)),
        (claims.Weibull(shape=0.5, scale=unit), stats.weibull_min(0.5, scale=unit)),
        (claims.Lomax(shape=2.1, scale=unit), stats.lomax(2.1, scale=unit)),
        (claims.Pareto(shape=3, minimum=unit), stats.pareto(3, scale=unit)),
        (claims.Burr(shape1=2, shape2=1.5, scale=unit), stats.burr12(1.5, 2, scale=unit)),
        (claims.PhaseType(initial=[1, 0], generator=np.array([[-1, 1], [0, -1]]) / unit), stats.gamma(2, scale=unit)),
        (claims.Density(lambda x: 2.2 / unit * (1 + x / unit) ** -3.2), stats.lomax(2.2, scale=unit)),
        *((as_law("law", law), law) for law in (stats.invgamma(2.5, scale=unit), stats.uniform(unit, unit))),
    ]


@pytest.mark.parametrize(("law", "exact"), pairs(1) + pairs(3e6), ids=lambda law: type(law).__name__)
def test_continuous_laws(law, exact):
    x = np.where(LEVELS < 0.5, exact.ppf(LEVELS), exact.isf(1 - LEVELS))
    assert law.quantile(LEVELS) == pytest.approx(x, rel=1e-8, abs=0)
    assert law.cdf(x) == pytest.approx(LEVELS, rel=1e-8, abs=0)
    assert law.quantile([0, 1]) == pytest.approx(exact.support())
    assert law.std() == pytest.approx(exact.std(), rel=1e-9)
    tail = integrate.quad(lambda t: exact.isf(0.005 * np.exp(-t)) * np.exp(-t), 0, 60, epsrel=1e-10)[0]
    assert law.tail_mean([0, 0.995]) == pytest.approx([exact.mean(), tail], rel=1e-8)


@pytest.mark.parametrize("size", [3, 10, 1000])
def test_a_sample_at_its_atoms(size):
    amounts = np.random.default_rng(size).lognormal(12, 1, size)
    law, ordered, k = claims.Empirical(amounts), np.sort(amounts), np.arange(1, size + 1)
    assert np.array_equal(law.amounts, amounts)
    assert np.array_equal(law.quantile(k / size), ordered)
    assert np.array_equal(law.quantile((k - 1) / size + 1e-13), ordered)
    assert law.cdf(ordered) == pytest.approx(k / size)
    assert law.cdf([-1, np.nextafter(ordered[0], 0), np.inf]).tolist() == [0, 0, 1]
    assert law.std() == pytest.approx(amounts.std())
    assert law.tail_mean(1 - 1.5 / size) == pytest.approx((ordered[-1] + ordered[-2] / 2) / 1.5)


def test_a_layer_has_atoms_at_both_ends():
    law, a, b = claims.Layer(claims.Exponential(mean=1e6), deductible=1e6, limit=2e6), np.exp(-1), np.exp(-3)
    assert law.quantile([0, 0.6, 0.9, 0.96, 1]) == pytest.approx([0, 0, 1e6 * (np.log(10) - 1), 2e6, 2e6])
    assert law.std() == pytest.approx(1e6 * np.sqrt(2 * (a - 3 * b) - (a - b) ** 2), rel=1e-12)
    assert law.tail_mean([0.5, 0.99, 1]) == pytest.approx([2e6 * (a - b), 2e6, 2e6], rel=1e-12)


def test_a_gap_in_the_range():
    law = claims.Mixture([stats.uniform(0, 1), stats.uniform(5, 1)], [0.7, 0.3])
    assert law.quantile([0.7, 0.85, 1]) == pytest.approx([1, 5.5, 6])
    assert law.std() == pytest.approx(np.sqrt(1 / 12 + 25 * 0.21))


def test_totals():
    total = claims.Compound(count=stats.nbinom(1, 0.5), size=claims.Exponential(mean=1e6))  # sf = exp(−x/2e6)/2
    assert total.std() == pytest.approx(np.sqrt(3) * 1e6)
    assert total.tail_mean([0.2, 0.995]) == pytest.approx([1.25e6, 2e6 * (np.log(100) + 1)], rel=1e-8)
    assert total.quantile(p=[0, 0.4, 1]).tolist() == [0, 0, np.inf]
    heavy = claims.Compound(count=claims.Discrete([2], [1]), size=stats.invgamma(1.5))
    x = heavy.quantile(0.995)
    below = integrate.quad(heavy.sf, 0, x, epsrel=1e-11)[0]
    assert heavy.tail_mean(0.995) == pytest.approx(x + (4 - below) / 0.005, rel=1e-6)


def test_counts():
    law, exact = as_law("law", stats.poisson(7)), stats.poisson(7)
    assert law.quantile([*LEVELS, 1]).tolist() == [*exact.ppf(LEVELS), np.inf]
    assert law.std() == pytest.approx(exact.std())


@pytest.mark.parametrize("shape", [0.8, 1, 1.5, 2])
def test_infinite_where_they_are(shape):
    lomax = claims.Lomax(shape=shape, scale=1e4)
    for law in (
        lomax,
        as_law("law", stats.lomax(shape, scale=1e4)),
        claims.Layer(lomax, deductible=5e4),
        claims.Mixture([lomax, claims.Discrete([1], [1])], [0.01, 0.99]),
        claims.Compound(count=stats.poisson(2), size=lomax),
    ):
        assert law.std() == np.inf
        assert (law.tail_mean(0.99) == np.inf) == (shape <= 1)
    assert claims.Layer(lomax, limit=1e18).std() < np.inf


@pytest.mark.parametrize("level", [-0.1, 99.5, np.nan])
def test_a_level_out_of_range(level):
    with pytest.raises(ValueError, match="q "):
        claims.Exponential(mean=1).tail_mean(level)
