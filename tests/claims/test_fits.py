"""Fits to synthetic samples, against closed forms and an independent optimiser."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import ruinfd as rf
from ruinfd import claims


def synthetic(law, size=400, seed=0):
    return law.rvs(size, random_state=np.random.default_rng(seed))


@pytest.mark.parametrize(("unit", "size"), [(1e-3, 50), (1, 400), (3e6, 20_000)])
def test_closed_forms(unit, size):
    x = unit * (1 + synthetic(stats.expon(), size))
    logs, top = np.log(x), 3 * unit
    law = claims.fit(x, claims.Lognormal)
    assert law.parameters == pytest.approx({"sigma": logs.std(), "median": np.exp(logs.mean())}, rel=1e-8)
    assert law.log_likelihood == pytest.approx(stats.norm(logs.mean(), logs.std()).logpdf(logs).sum() - logs.sum())
    assert law.aic == 4 - 2 * law.log_likelihood

    seen, whole = np.minimum(x, top), (x < top).sum()
    law, mean = claims.fit(seen, claims.Exponential, truncation=unit, limit=top), (seen - unit).sum() / whole
    assert law.parameters == pytest.approx({"mean": mean}, rel=1e-8)
    assert law.log_likelihood == pytest.approx(-whole * (np.log(mean) + 1))
    assert (law.mean(), law.std(), law.sf(5 * unit)) == pytest.approx((unit + mean, mean, np.exp(-4 * unit / mean)))
    assert law.quantile([0, 0.5, 1]) == pytest.approx([unit, unit + mean * np.log(2), np.inf])

    law = claims.fit(seen, claims.Pareto, truncation=unit, limit=top)
    assert law.parameters == pytest.approx({"shape": whole / np.log(seen / unit).sum(), "minimum": unit}, rel=1e-8)
    law = claims.fit(x, stats.pareto)
    assert law.parameters == pytest.approx({"b": 1 / np.log(x / x.min()).mean(), "scale": x.min()}, rel=1e-8)
    assert law.aic == 4 - 2 * law.log_likelihood


@pytest.mark.parametrize(
    ("family", "dist", "shapes"),
    [
        (claims.Gamma, stats.gamma, [2]),
        (claims.Weibull, stats.weibull_min, [0.7]),
        ("lognormal", stats.lognorm, [1.3]),
        (claims.Lomax, stats.lomax, [1.5]),
        (claims.Burr, stats.burr12, [2, 0.8]),
        (stats.fisk, stats.fisk, [2]),
        ("scipy.genpareto", stats.genpareto, [-0.2]),
    ],
)
def test_against_another_optimiser(family, dist, shapes):
    true = dist(*shapes, scale=2e5)
    (low, top), x = true.ppf([0.2, 0.97]), synthetic(true, 1000)
    x = np.minimum(x[x > low], top)

    def loss(at):
        *values, scale = at[0] * np.array(shapes[:1]), *(at[1:-1] * shapes[1:]), 2e5 * at[-1]
        values = np.hstack(values)
        whole = dist.logpdf(x[x < top], *values, scale=scale).sum()
        return -whole - dist.logsf([top, low], *values, scale=scale) @ [(x == top).sum(), -x.size]

    best = optimize.minimize(loss, np.ones(len(shapes) + 1), method="SLSQP", bounds=[(0.6, 1.6)] * (len(shapes) + 1))
    law = claims.fit(claims.Empirical(x), family, truncation=low, limit=top)
    assert law.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    other = dist(*(best.x[:-1] * shapes), scale=2e5 * best.x[-1])
    assert law.sf([low, 2 * low, top]) == pytest.approx(other.sf([low, 2 * low, top]) / other.sf(low), rel=1e-3)
    assert not law.note
    assert (law._draw(20_000, np.random.default_rng(0)) > 2 * low).mean() == pytest.approx(law.sf(2 * low), abs=0.01)


def test_it_is_solved_and_pickled():
    x = synthetic(stats.expon(scale=5e4))
    law = pickle.loads(pickle.dumps(claims.fit(x, "Exponential")))
    psi = rf.ruin_probability(rf.RiskModel(loading=0.25, claim_rate=30, claims=law))
    assert psi(1e6) == pytest.approx(0.8 * np.exp(-0.2e6 / x.mean()))
    shifted = claims.fit(x + 1e5, stats.expon, truncation=1e5)
    own, other = (
        rf.ruin_probability(rf.RiskModel(premium=6e6, claim_rate=30, claims=each, interest=0.03))(1e6)
        for each in (shifted, stats.expon(1e5, x.mean()))
    )
    assert own == pytest.approx(other)


@pytest.mark.parametrize(
    ("x", "family", "truncation"),
    [
        (synthetic(stats.gamma(3)), claims.Lomax, 0),
        (synthetic(stats.pareto(1.2)), claims.Gamma, 1),
        (synthetic(stats.uniform()), stats.uniform, 0),
    ],
)
def test_an_edge_is_reported(x, family, truncation):
    with pytest.warns(UserWarning, match="runs to an edge"):
        assert "edge" in repr(claims.fit(x, family, truncation))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 3], "Gamma", 1.5), "below the truncation"),
        (([1, 2, 3], "Gamma", 0, 2.5), "above the limit"),
        (([1, 2, 3], "Gamma", 1, 1), "limit"),
        (([0, 2, 3], "Gamma"), "amounts of 0"),
        (([2, 2, 2], "Gamma"), "too few"),
        (([1, 2, 3], "Gama"), "unknown family"),
        (([1, 2, 3], stats.gamma(2)), "no brackets"),
        (([1, 2, 3], stats.poisson), "continuous"),
        (([1, 2, 3], claims.Mixture), "must be one of"),
        (([1, 2, 3], stats.norm), "failed.*below zero"),
        ((claims.Discrete([1, 2], [0.3, 0.7]), "Gamma"), "weights"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        claims.fit(*arguments)


def test_the_quantile_plot():
    law = claims.fit(np.minimum(np.arange(1, 21), 18), claims.Exponential, limit=18)
    x, y = law.plot(Figure().subplots()).lines[0].get_data()
    assert y.tolist() == list(range(1, 18))
    assert x == pytest.approx(stats.expon(scale=law.mean()).ppf(stats.beta.median(y, 21 - y)))


@pytest.mark.parametrize("shape", [-0.3, 0.4, 1.2])
def test_a_tail_with_a_limit(shape):
    true = stats.genpareto(shape, scale=2e6)
    excesses, top = synthetic(true), true.ppf(0.9)
    law = claims.ParetoTail(np.append([1e5] * 100, 1e6 + np.minimum(excesses, top)), threshold=1e6, limit=1e6 + top)
    seen = stats.CensoredData.right_censored(np.minimum(excesses, top) / 1e6, excesses >= top)
    fitted, _, scale = stats.genpareto.fit(seen, shape, floc=0, scale=2)
    assert (law.shape, law.scale / 1e6) == pytest.approx((fitted, scale), abs=5e-4)
    same = claims.Mixture([claims.Discrete([1e5], [1]), stats.genpareto(law.shape, 1e6, law.scale)], [0.2, 0.8])
    assert law.std() == pytest.approx(same.std())


def test_the_shape_against_the_threshold():
    x = synthetic(stats.lomax(2))
    thresholds, shapes = claims.ParetoTail(x, threshold=1).plot(Figure().subplots()).lines[0].get_data()
    for t, shape in zip(thresholds[::25], shapes[::25], strict=True):
        assert shape == pytest.approx(stats.genpareto.fit(x[x > t] - t, floc=0)[0], abs=1e-3)


def test_a_tail_warns():
    with pytest.warns(UserWarning, match="the mean claim is inf, but the sample's"):
        claims.ParetoTail(synthetic(stats.lomax(0.7)), threshold=1)
    with pytest.warns(UserWarning, match="least shape"):
        claims.ParetoTail(np.sqrt(np.arange(1, 101)), threshold=0)


def test_families_side_by_side():
    x = synthetic(stats.expon(scale=1e4))
    model = rf.RiskModel(loading=0.25, claim_rate=10, claims=claims.Layer(claims.Empirical(x), share=0.5))
    table = rf.compare_fits(model, [stats.norm, claims.Pareto, claims.Exponential], p=0.01)
    best, worse, failed = table.rows
    assert (best.family, best.aic) == ("Exponential", pytest.approx(2 + 800 * (np.log(x.mean()) + 1)))
    assert best.capital == pytest.approx(2.5 * x.mean() * np.log(80), rel=1e-4)
    assert (worse.mean, worse.capital, failed.capital) == (np.inf, np.inf, None)
    assert "norm: the fit of norm failed" in repr(table)
    assert "Pareto" in table._repr_html_()
    with pytest.raises(ValueError, match="several samples"):
        rf.compare_fits(rf.RiskModel(premium=1, claims=claims.Empirical(x), waits=claims.Empirical([1, 2])))
