"""Fitted tails of synthetic samples, against SciPy's generalised Pareto law."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ruinfd as rf
from ruinfd import claims


def synthetic(shape):
    random = np.random.default_rng(1)
    excesses = stats.genpareto(shape, scale=2).rvs(200, random_state=random)
    return np.append(random.uniform(0, 3, 300), 3 + excesses), excesses


@pytest.mark.parametrize("shape", [-0.7, -0.2, 0, 0.5, 1.3, 3])
def test_fit_and_draws(shape):
    sample, excesses = synthetic(shape)
    law = claims.ParetoTail(sample, threshold=3)
    fitted, _, scale = stats.genpareto.fit(excesses, shape, floc=0, scale=2)
    assert (law.shape, law.scale) == pytest.approx((fitted, scale), abs=5e-4)
    x = np.array([3, 4, 5, 50])
    assert law.sf(x) == pytest.approx(0.4 * stats.genpareto.sf(x, law.shape, 3, law.scale))
    draws = law._draw(100_000, np.random.default_rng(0))
    assert (draws[:, None] > x).mean(axis=0) == pytest.approx(law.sf(x), abs=0.006)
    assert (law.mean() == np.inf) == (shape > 1)


@pytest.mark.parametrize("shape", [-0.7, 0.5])
def test_ruin_from_no_surplus(shape):
    sample = synthetic(shape)[0]
    law = claims.ParetoTail(sample, threshold=3)
    mean = sample[:300].sum() / 500 + 0.4 * stats.genpareto.mean(law.shape, 3, law.scale)
    assert rf.ruin_probability(rf.RiskModel(premium=6, claim_rate=1, claims=law))(0) == pytest.approx(mean / 6)


def test_a_rising_density_gets_the_uniform_law():
    law = claims.ParetoTail(np.sqrt(np.arange(1, 101)), threshold=0)
    assert (law.shape, law.scale) == (-1, 10)


def test_too_few_claims():
    with pytest.raises(ValueError, match="too few"):
        claims.ParetoTail(range(100), threshold=90)


def test_mean_excess():
    t, mean = claims.plot_mean_excess(range(100), Figure().subplots()).lines[0].get_data()
    assert mean == pytest.approx((100 - t) / 2)
