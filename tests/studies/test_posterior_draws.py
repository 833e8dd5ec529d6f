"""The bootstrap of fitted laws and of a claim rate, against posteriors in closed form or on a grid."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import ruinfd as rf
from ruinfd import claims
from ruinfd._models.resampling import resampled
from ruinfd._studies.sweep.fingerprint import fingerprint
from ruinfd.claims._resampling import Resampler

LEVELS = [0.05, 0.5, 0.95]


def synthetic(law, size, seed=0):
    return law.rvs(size, random_state=np.random.default_rng(seed))


def drawn(law, count=2000):
    return [Resampler(np.random.default_rng(seed))(law) for seed in range(count)]


def below(values, grid, logs):
    """The probability below each of the values' LEVELS, under a density whose first axis is `grid`."""
    mass = np.exp(logs - logs.max()).sum(axis=1)
    return np.interp(np.quantile(values, LEVELS), grid, (np.cumsum(mass) - mass / 2) / mass.sum())


@pytest.mark.parametrize("size", [8, 50_000])
def test_an_exponential_mean_is_inverse_gamma(size):
    x = synthetic(stats.expon(scale=1e6), size)
    means = [law.mean() for law in drawn(claims.fit(x, claims.Exponential))]
    assert stats.invgamma(size, scale=x.sum()).cdf(np.quantile(means, LEVELS)) == pytest.approx(LEVELS, abs=0.025)


def test_a_capped_tail():
    y = np.minimum(synthetic(stats.genpareto(0.4), 40), 4)
    shapes = [law.shape for law in drawn(claims.ParetoTail(1e5 * (1 + y), threshold=1e5, limit=5e5))]
    shape, scale = np.linspace(-1, 4, 200)[:, None], np.geomspace(0.1, 10, 100)
    logs = stats.genpareto.logpdf(y[y < 4, None, None], shape, scale=scale).sum(axis=0)
    logs += (y == 4).sum() * stats.genpareto.logsf(4, shape, scale=scale)
    assert below(shapes, shape.ravel(), logs) == pytest.approx(LEVELS, abs=0.025)


def test_a_ridge_to_the_edge_of_a_family():
    x = synthetic(stats.gamma(1.5), 100)
    with pytest.warns(UserWarning, match="edge"):
        law = claims.fit(x, claims.Lomax)
    powers = [each._tail_class().power for each in drawn(law)]
    log_shape, ratio = np.linspace(0, 14, 100)[:, None], np.geomspace(0.5, 3, 60)
    logs = stats.lomax.logpdf(x[:, None, None], np.exp(log_shape), scale=ratio * np.exp(log_shape)).sum(axis=0)
    logs -= log_shape + log_shape**2 / 50
    assert below(np.log(powers), log_shape.ravel(), logs) == pytest.approx(LEVELS, abs=0.04)


def test_a_fit_is_drawn_once_inside_other_laws():
    x = synthetic(stats.expon(), 20)
    one, other = (claims.fit(x, claims.Exponential) for _ in range(2))
    inside = claims.Layer(claims.Mixture([one, other], [0.5, 0.5]), share=1e6)
    results = [
        rf.bootstrap(rf.RiskModel(loading=0.5, claim_rate=2, claims=law), u=0, resamples=8, workers=1)
        for law in (one, inside)
    ]
    assert results[0].draws == pytest.approx(results[1].draws, rel=2e-3)
    assert np.ptp(results[0].draws) > 0.1


def test_an_infinite_mean_counts_as_certain_ruin():
    law = claims.fit(synthetic(stats.pareto(1.2), 15, seed=1), claims.Pareto, truncation=1)
    model = rf.RiskModel(premium=1e3, claim_rate=1, claims=law)
    result = rf.bootstrap(model, u=0, resamples=12, workers=1)
    means = [resampled(model, Resampler(np.random.default_rng([0, i]))).claims.mean() for i in range(12)]
    assert np.inf in means
    assert result.draws == pytest.approx(np.minimum(np.array(means) / 1e3, 1), rel=1e-2)


def dated(amounts, years):
    sample = claims.Empirical(amounts)
    sample._years, sample.claim_rate, sample.counts = years, len(amounts) / years, {2020: len(amounts)}
    return sample


def test_the_claim_rate_is_drawn_if_it_is_that_of_the_dates():
    sample = dated([2.0] * 12, 3.0)
    model = rf.RiskModel(loading=9, claim_rate=sample.claim_rate, claims=claims.Layer(sample, limit=1))
    resamplers = [Resampler(np.random.default_rng(seed)) for seed in range(1000)]
    models = [resampled(model, each, each.rate) for each in resamplers]
    assert {each.premium for each in models} == {40}
    assert stats.kstest([each.claim_rate for each in models], stats.gamma(12.5, scale=1 / 3).cdf).pvalue > 0.01
    result = rf.bootstrap(model, u=0, resamples=5, workers=1)
    assert np.ptp(result.draws) > 0.01
    assert "drawn too" in result.note
    result = rf.bootstrap(rf.RiskModel(loading=9, claim_rate=5, claims=sample), u=0, resamples=5, workers=1)
    assert np.ptp(result.draws) == 0
    assert "not drawn" in result.note


def test_fits_keep_what_the_dates_gave():
    sample = dated(synthetic(stats.expon(), 40), 2.0)
    for law in (claims.fit(sample, "Gamma"), claims.ParetoTail(sample, threshold=0.2)):
        assert (law.claim_rate, law.counts) == (20, {2020: 40})
        assert Resampler(np.random.default_rng(0)).rate(law, 20.0) != 20
    assert not hasattr(claims.fit([1, 2], "Gamma"), "claim_rate")


def test_a_plain_sample_warns_of_a_heavy_tail():
    def run(law):
        return rf.bootstrap(rf.RiskModel(loading=1, claim_rate=1, claims=law), u=0, resamples=2, workers=1)

    heavy = claims.Empirical(synthetic(stats.lomax(2), 300))
    with pytest.warns(UserWarning, match="heavy tail"):
        assert "heavy tail" in run(heavy).note
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(claims.Layer(heavy, limit=3))
        run(claims.Empirical(synthetic(stats.expon(), 300)))


def test_a_plain_sample_keeps_the_draws_of_release_1_1():
    stored = rf.load(ROOT / "tests" / "stored" / "2-bootstrap.h5")
    model = rf.RiskModel(premium=5, claim_rate=1, claims=claims.Empirical([1, 3]))
    again = rf.bootstrap(model, u=stored.at, resamples=len(stored.draws), seed=stored.seed, workers=1)
    assert again.draws == pytest.approx(stored.draws, abs=1e-3)


def test_drawing_leaves_a_fits_fingerprint():
    x = synthetic(stats.expon(), 30)
    law = claims.fit(x, stats.gamma)
    drawn(law, 1)
    assert fingerprint(law) == fingerprint(claims.fit(x, stats.gamma)) != fingerprint(claims.fit(x, stats.gamma, 1e-4))
