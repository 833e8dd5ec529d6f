"""Totals against series over the number of claims."""

import numpy as np
import pytest
from scipy import stats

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
