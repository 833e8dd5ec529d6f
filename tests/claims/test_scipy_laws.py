"""SciPy's families and users' subclasses. With a constant premium, ψ(0) is the expected claims over the premium."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete
from support import assert_honest

import ruinfd as rf
from ruinfd.claims._scipy import as_law


class OnlyPdf(stats.rv_continuous):
    def _pdf(self, x, shape):
        return shape * (1 + x) ** (-shape - 1)


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x, shape):
        return 1 - (1 + x) ** -shape


class RealCdf(stats.rv_continuous):
    """Takes no complex numbers, and needs one shape for each point."""

    def _cdf(self, x, shape):
        return np.array([1 - math.pow(1 + point, -power) for point, power in zip(x.tolist(), shape, strict=True)])


class RoundedSf(OnlyPdf, OnlyCdf):
    def _sf(self, x, shape):
        return 1 - self._cdf(x, shape)


class WrongMean(OnlyPdf):
    def _stats(self, shape):
        return 1.001 / (shape - 1), None, None, None


class OutvotedMean(WrongMean, OnlyCdf):
    pass


class WrongSf(OnlyPdf):
    def _sf(self, x, shape):
        return (1 + x) ** (-shape - 0.01)


class GammaCdf(stats.rv_continuous):
    def _cdf(self, x, shape):
        return special.gammainc(shape, x)


class OnlyPmf(stats.rv_discrete):
    def _pmf(self, k):
        return 4 / (k * (k + 1) * (k + 2))


class DiscreteCdf(stats.rv_discrete):
    def _cdf(self, k):
        return 1 - 0.75 ** np.floor(k)


class Alternating(stats.rv_discrete):
    def _pmf(self, k):
        return (k % 2 == 0) * (k / 2) ** -3 / special.zeta(3)


def curve(law, mean):
    return rf.ruin_probability(rf.RiskModel(premium=1.25 * mean, claim_rate=1, claims=law))


LAWS = {
    "mielke": (stats.mielke(1.5, 2.5), 0.6 * special.beta(1, 0.6)),
    "geninvgauss": (stats.geninvgauss(0.5, 1.5), 1 + 1 / 1.5),
    "fisk": (stats.fisk(1.2, loc=5, scale=1e4), 5 + 1e4 / np.sinc(1 / 1.2)),
    "normal": (stats.norm(100, 16), 100),
    "norminvgauss": (stats.norminvgauss(3, 2, loc=20), 20 + 2 / 5**0.5),
    "poisson": (stats.poisson(3, loc=0.1), 3.1),
    "large poisson": (stats.poisson(mu=1e6), 1e6),
    "geom": (stats.geom(0.3, 0.7), 0.7 + 1 / 0.3),
    "long geom": (stats.geom(1e-7), 1e7),
    "long randint": (stats.randint(0, 10**9 + 1), 5e8),
    "skellam": (stats.skellam(100, 2), 98),
    "poisson_binom": (stats.poisson_binom([0.1, 0.5, 0.9], loc=0.1), 1.6),
    "zipf": (stats.zipf(4), special.zeta(3) / special.zeta(4)),
    "yulesimon": (stats.yulesimon(1.5), 3),
    "listed": (stats.rv_discrete(values=([-1, 1, 2], [0, 0.5, 0.5]))(loc=0.25), 1.75),
    "only pmf": (OnlyPmf(a=1), 2),
    "discrete cdf": (DiscreteCdf(a=1), 4),
    "gamma cdf": (GammaCdf(a=0)(0.4), 0.4),
    "outvoted mean": (OutvotedMean(a=0)(3), 0.5),
    "variable": (3 * stats.make_distribution(stats.mielke)(k=1.5, s=2.5) + 1, 1 + 1.8 * special.beta(1, 0.6)),
    "transformed": (stats.exp(stats.Normal()), math.exp(0.5)),
}


@pytest.mark.parametrize("name", LAWS)
def test_ruin_from_zero(name):
    assert_honest(curve(*LAWS[name]), 0.0, 0.8)


@pytest.mark.parametrize(
    ("family", "shape"), [*itertools.product([OnlyPdf, OnlyCdf, RoundedSf], [1.7, 4]), (RealCdf, 4)]
)
def test_a_subclass_gives_the_curve_of_its_named_twin(family, shape):
    mean, u = 3 / (shape - 1), np.append(0, np.geomspace(0.1, 1e9, 30))
    twin = rf.RiskModel(premium=1.25 * mean, claim_rate=1, claims=rf.claims.Lomax(shape=shape, scale=3))
    assert_honest(curve(family(a=0)(shape, scale=3), mean), u, rf.ruin_probability(twin, rtol=1e-10, atol=1e-14)(u))


def test_a_heavy_tail_that_must_be_guessed_warns():
    with pytest.warns(UserWarning, match="continued as a power"):
        assert_honest(curve(RealCdf(a=0)(1.7), 1 / 0.7), 0.0, 0.8)


def test_a_rounded_cdf_serves_in_a_layer():
    layer = rf.claims.Layer(RealCdf(a=0)(3), deductible=1)
    assert_honest(curve(layer, 1 / 8), 0.0, 0.8)


def test_a_power_tail_goes_on_beyond_its_list():
    k = np.array([10, 65_536, 70_000, 1e6, 1e12, 1e30])
    exact = special.zeta(2.5, k + 1) / special.zeta(2.5)
    np.testing.assert_allclose(as_law("claims", stats.zipf(2.5)).sf(k + 0.5), exact, rtol=1e-8)
    assert as_law("claims", stats.zipf(2)).mean() == math.inf


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (WrongMean(a=0)(3), "the mean of .* is 0.5 by its density, but 0.5005"),
        (WrongSf(a=0)(3), "disagree"),
        (stats.norm(100, 30), "below zero"),
        (stats.poisson(3, loc=-0.5), "below zero"),
        (OnlyPmf(a=2), "add up to 0.333"),
        (Alternating(a=1), "not smooth"),
    ],
)
def test_a_faulty_law_is_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        as_law("claims", law)


@pytest.mark.parametrize(
    ("law", "x", "exact"),
    [
        (stats.poisson(3, loc=0.5), [0.4, 3.25, 3.75], stats.poisson(3).sf([-1, 2, 3])),
        (stats.zipf(1.2, loc=0.5), [1.25, 9.75, 1e8], special.zeta(1.2, [1, 10, 1e8]) / special.zeta(1.2)),
        (OnlyPdf(a=0)(2, loc=1, scale=3), [1, 4, 28], [1, 0.25, 0.01]),
        (RealCdf(a=0)(2, loc=1, scale=3), [1, 4, 28], [1, 0.25, 0.01]),
        (stats.exp(stats.Normal()), [1, math.e], special.ndtr([0, -1])),
    ],
)
def test_draws_follow_the_law(law, x, exact):
    draws = as_law("claims", law)._draw(40_000, np.random.default_rng(0))
    exact = np.array(exact)
    assert (np.abs((draws[:, None] > x).mean(axis=0) - exact) <= 4 * np.sqrt(exact * (1 - exact) / 40_000)).all()


def test_a_shifted_lattice_has_an_adjustment_coefficient():
    r = rf.asymptotics.adjustment_coefficient(rf.RiskModel(premium=4, claim_rate=1, claims=stats.poisson(3, loc=0.1)))
    assert r > 0.01
    assert math.expm1(0.1 * r + 3 * math.expm1(r)) == pytest.approx(4 * r, rel=1e-10)


BOUNDED_BELOW = [
    (name, shapes)
    for name, shapes in distcont + distdiscrete
    if isinstance(name, str) and getattr(stats, name).support(*shapes)[0] > -math.inf
]


def standard_mean(name, shapes):
    law = getattr(stats, name)(*shapes)
    if name in ("ksone", "kstwo"):  # SciPy's own mean is a rough quadrature.
        return integrate.quad(law.sf, 0, 1, points=np.arange(1, 20) / (2 * shapes[0]), epsabs=1e-12, limit=200)[0]
    # SciPy gives NaN, or a failed quadrature, for these tails of index 1 or less.
    return math.inf if name in ("alpha", "kappa3") else float(law.mean())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("name", "shapes"), BOUNDED_BELOW, ids=[name for name, _ in BOUNDED_BELOW])
def test_every_family(name, shapes):
    family, mean = getattr(stats, name), standard_mean(name, shapes)
    shift = max(0.0, -float(family.support(*shapes)[0]))
    if isinstance(family, stats.rv_discrete):
        law, mean = family(*shapes, loc=shift + 0.1), mean + shift + 0.1
    else:
        law, mean = family(*shapes, loc=1e4 * (shift + 0.1), scale=1e4), 1e4 * (mean + shift + 0.1)
    if mean < math.inf:
        assert_honest(curve(law, mean), 0.0, 0.8)
    else:
        assert as_law("claims", law).mean() == math.inf
