import math

import numpy as np
import pytest
from scipy import stats
from support import FAMILIES, assert_honest, classical

import ruinfd as rf
from ruinfd import claims


class OnlyDensity(stats.rv_continuous):
    def _pdf(self, x):
        return 2 / (1 + x) ** 3


TWINS = [
    (claims.Exponential(rate=4), stats.expon(scale=0.25)),
    (claims.Gamma(mean=6, cv=0.5), stats.gamma(4, scale=1.5)),
    (claims.Lognormal(mean=3000, cv=2), stats.lognorm(math.log(5) ** 0.5, scale=3000 / 5**0.5)),
    (claims.Lognormal(mu=1, sigma=0.5), stats.lognorm(0.5, scale=math.e)),
    (claims.Weibull(shape=0.5, mean=2), stats.weibull_min(0.5)),
    (claims.Lomax(shape=3, mean=1), stats.lomax(3, scale=2)),
    (claims.Pareto(shape=2.5, minimum=2), stats.pareto(2.5, scale=2)),
    (claims.Burr(shape1=2, shape2=1.5, scale=3), stats.burr12(1.5, 2, scale=3)),
    (claims.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
    (claims.Density(lambda x: math.exp(-x / 1e6) / 1e6), stats.expon(scale=1e6)),
    (claims.Density(stats.gamma(0.3).pdf), stats.gamma(0.3)),
    (claims.Density(stats.lomax(1.3).pdf), stats.lomax(1.3)),
    (claims.Density(lambda x: 0.5 * ((x > 1.1) & (x < 3.1))), stats.uniform(1.1, 2)),
    (claims.Density(stats.norm(1234, 1).pdf), stats.norm(1234, 1)),
    (claims.Mixture([stats.fisk(1.7)], [1]), stats.burr12(1.7, 1)),
    (claims.Mixture([OnlyDensity(a=0)], [1]), stats.lomax(2)),
    (claims.Mixture([stats.Uniform(a=1, b=4)], [1]), stats.uniform(1, 3)),
    (claims.Mixture([stats.poisson(3)], [1]), stats.poisson(3)),
    (claims.Empirical([0, 1, 1, 2]), stats.binom(2, 0.5)),
    (claims.Layer(stats.lomax(2), share=0.5), stats.lomax(2, scale=0.5)),
]


@pytest.mark.parametrize(("law", "twin"), TWINS, ids=lambda value: repr(value).split(" object at")[0])
def test_laws_agree_with_scipy(law, twin):
    x = np.append(twin.mean() * np.geomspace(1e-3, 100, 30), [-1, 1, np.inf])
    assert law.mean() == pytest.approx(twin.mean(), rel=1e-11)
    np.testing.assert_allclose(law.sf(x), twin.sf(x), rtol=1e-9, atol=1e-18)


def test_layer():
    layer = claims.Layer(claims.Exponential(mean=1), deductible=1, limit=2, share=0.5)
    assert layer.mean() == pytest.approx(0.5 * (math.exp(-1) - math.exp(-3)), rel=1e-13)
    np.testing.assert_allclose(layer.sf([0, 0.5, 1]), [math.exp(-1), math.exp(-2), 0])
    assert claims.Layer(stats.lomax(1), limit=9).mean() == pytest.approx(math.log(10), rel=1e-13)
    assert claims.Layer(stats.lomax(1.1), deductible=1).mean() == pytest.approx(10 * 2**-0.1, rel=1e-11)


def test_a_deductible_on_exponential_claims_only_thins_them():
    model, u = classical(premium=0.6, claims=claims.Layer(stats.expon(), deductible=math.log(2))), np.array([0, 1, 30])
    assert_honest(rf.ruin_probability(model), u, np.exp(-u / 6) / 1.2)


@pytest.mark.parametrize("family", FAMILIES)
def test_ruin_from_zero_depends_on_the_loading_alone(family):
    law = FAMILIES[family](np.random.default_rng(1), 1e4)
    assert_honest(rf.ruin_probability(rf.RiskModel(premium=1.25 * law.mean(), claim_rate=1, claims=law)), 0.0, 0.8)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: claims.Density(lambda x: 2 * np.exp(-x)), "integrates to 2 "),
        (lambda: claims.Density(lambda x: np.where(x < 3, np.exp(-x), np.nan)), "pdf"),
        (lambda: claims.Density(lambda x: (2 - x) * np.exp(-x)), "0 or more"),
        (lambda: claims.Discrete([1, -2], [0.5, 0.5]), r"values\[1\] is -2"),
        (lambda: claims.Discrete([1, 2], [0.5, 0.4]), "add up to 1"),
        (lambda: claims.Discrete([1, 2], [1]), "one for each"),
        (lambda: claims.Empirical([]), "at least one"),
        (lambda: claims.Gamma(shape=2, mean=1, scale=1), "exactly one of mean, scale, rate"),
        (lambda: claims.Lomax(shape=0.9, mean=1), "infinite mean"),
        (lambda: claims.PhaseType(initial=[1, 0], generator=[[-1, 1], [1, -1]]), "never absorbed"),
        (lambda: claims.Layer(stats.expon(), limit=0), "limit"),
    ],
)
def test_bad_laws_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.parametrize(
    "law",
    [
        *(stats.gamma(2, 0.3, 5), stats.lomax(c=3), stats.truncnorm(-1, 2, loc=4), stats.genpareto(-0.3, scale=2)),
        *(stats.burr12(2, 3), stats.triang(0.3, scale=4), stats.invgauss(0.5), stats.fisk(3), stats.loguniform(1, 9)),
        *(stats.gengamma(2, -3), stats.ncx2(3, 2), stats.exponweib(2, 0.7), stats.pareto(3), stats.f(3, 9)),
    ],
)
def test_frozen_laws_keep_their_survival_function(law):
    x = np.append(np.geomspace(1e-3, 30, 40), [0, 1, 4]).reshape(-1, 1)
    own = rf.RiskModel(premium=9, claim_rate=1, claims=law).claims
    np.testing.assert_allclose(own.sf(x), law.sf(x), rtol=1e-9, atol=1e-15)
    assert own.sf(2) == pytest.approx(law.sf(2))


def test_pareto_with_a_scale_is_of_type_one_and_warns():
    with pytest.warns(UserWarning, match="actuar it is the Lomax"):
        assert claims.Pareto(shape=3, scale=2).mean() == 3
