"""`reinsure`, against closed forms and against net models that are written out."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinfd as rf
from ruinfd import claims

EXPONENTIAL, FEW = claims.Exponential(mean=1), claims.Discrete([1, 3, 20], [0.6, 0.3, 0.1])
LAYER, KEPT, PRICE = (
    {"retention": 3, "cover": 12, "loading": 0.25},
    claims.Discrete([1, 3, 8], [0.6, 0.3, 0.1]),
    1.5,  # of a claim: 1.25 × 0.1 × 12
)
U = np.array([0.0, 2.5, 11.0])


def agree(one, other, **options):
    a, b = (rf.ruin_probability(model, rtol=1e-4, atol=1e-6, **options) for model in (one, other))
    assert (np.abs(a(U) - b(U)) <= a.error(U) + b.error(U)).all()


@pytest.mark.parametrize("unit", [1, 3e6])
def test_a_quota_share_of_exponential_claims(unit):
    gross = rf.RiskModel(loading=0.3, claim_rate=50, claims=claims.Exponential(mean=unit))
    psi = rf.ruin_probability(rf.reinsure(gross, share=0.4, loading=0.45))
    exact = np.exp(-U / 0.6 * 0.2 / 1.2) / 1.2  # The net loading is (0.3 − 0.4 × 0.45)/0.6 = 0.2.
    assert (np.abs(psi(U * unit) - exact) <= psi.error(U * unit)).all()


@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize(("retention", "cover"), [(2, 3), (0, 3), (2, math.inf)])
def test_the_net_law_of_lomax_claims(retention, cover, share):
    gross = rf.RiskModel(premium=9, claim_rate=2, claims=claims.Lomax(shape=3, scale=4))
    net = rf.reinsure(gross, retention, cover, share, loading=0.5)
    ceded = share * 2 * ((1 + retention / 4) ** -2 - (1 + (retention + cover) / 4) ** -2)
    assert (net.premium_rate, net.claims.mean()) == pytest.approx((9 - 3 * ceded, 2 - ceded), rel=1e-12)
    x = np.array([0.5, 1.9, 2.5, 4.0, 6.0, 80.0])
    is_flat = (x > retention) & (x < retention + cover) & (share == 1)
    kept = x - share * np.clip(x - retention, 0, cover)
    assert net.claims.sf(kept) == pytest.approx((1 + np.where(is_flat, retention + cover, x) / 4) ** -3, rel=1e-12)
    psi = rf.ruin_probability(net)
    assert abs(psi(0) - 2 * (2 - ceded) / (9 - 3 * ceded)) <= psi.error(0)


def test_a_limited_layer_is_a_mixture_of_three_parts():
    # An exponential claim forgets the layer: above its top, the net claim is the retention and another such claim.
    parts = [stats.truncexpon(1), claims.Discrete([1], [1]), stats.expon(loc=1)]
    kept = claims.Mixture(parts, [1 - math.exp(-1), math.exp(-1) - math.exp(-3), math.exp(-3)])
    net = rf.reinsure(rf.RiskModel(premium=1.4, claim_rate=1, claims=EXPONENTIAL), 1, 2, loading=0.5)
    agree(net, rf.RiskModel(premium=1.4 - 1.5 * (math.exp(-1) - math.exp(-3)), claim_rate=1, claims=kept))


def season(t):
    return 1 + 0.5 * np.sin(2 * np.pi * t)


@pytest.mark.parametrize(
    ("shared", "gross", "net"),
    [
        ({"claim_rate": 2, "interest": 0.05}, {"loading": 0.5}, {"premium": 7.5}),
        ({"waits": claims.Gamma(shape=2, mean=0.5)}, {"premium": 10}, {"premium": 7}),
        ({"claim_rate": claims.Discrete([1, 3], [0.5, 0.5])}, {"loading": 0.5}, {"premium": 7.5}),
        ({"claim_rate": season}, {"loading": 0.5}, {"premium": lambda t: 3.75 * season(t)}),
    ],
)
def test_the_price_comes_off_the_premium(shared, gross, net):
    horizon = 1 if callable(shared.get("claim_rate")) else None
    found = rf.reinsure(rf.RiskModel(claims=FEW, **shared, **gross), **LAYER)
    agree(found, rf.RiskModel(claims=KEPT, **shared, **net), horizon=horizon)


@pytest.mark.parametrize("rate", [2, season, lambda t: 3 if t < 0.3 else 1])
def test_a_price_that_changes_with_time(rate):
    shared = {"claim_rate": rate, "inflation": 0.1}

    def left(t):
        return 6 - 0.6 * (rate(t) if callable(rate) else rate) * math.exp(0.1 * t)

    expected = rf.RiskModel(premium=left, claims=claims.Exponential(mean=0.5), **shared)
    for gross in (
        rf.RiskModel(premium=6, claims=EXPONENTIAL, **shared),
        rf.JumpDiffusion(drift=lambda u: 6 + 0 * u, claims=EXPONENTIAL, **shared),
    ):
        agree(rf.reinsure(gross, share=0.5, loading=0.2), expected, horizon=0.5)


def test_a_drift_may_fall_below_zero_and_a_premium_may_not():
    assert rf.reinsure(rf.JumpDiffusion(drift=1, claim_rate=1, claims=FEW), **LAYER).drift == pytest.approx(1 - PRICE)
    with pytest.raises(ValueError, match=r"costs 1\.5, which is more than the premium of 1;"):
        rf.reinsure(rf.RiskModel(premium=1, claim_rate=1, claims=FEW), **LAYER)


def test_the_price_follows_a_regime_and_a_factor():
    def book(rate):
        return rf.RiskModel(premium=10, claim_rate=rate, claims=FEW)

    regimes = rf.RegimeSwitching(regimes={"calm": book(1), "storm": book(4)}, rates=[[-1, 1], [2, -2]])
    assert [each.premium for each in rf.reinsure(regimes, **LAYER).regimes.values()] == pytest.approx([8.5, 4])
    moving = rf.FactorModel(model=book, factor=rf.CIR(mean=1, speed=1, volatility=0.2))
    assert rf.reinsure(moving, **LAYER).model(2).premium == pytest.approx(7)


@pytest.mark.parametrize("law", [stats.gamma(4, scale=0.5), stats.norm(2, 0.3), claims.Discrete([1, 5], [0.75, 0.25])])
def test_an_uncertain_number_has_one_price(law):
    gross = rf.UncertainModel(model=lambda rate: rf.RiskModel(premium=10, claim_rate=rate, claims=FEW), law=law)
    net = rf.reinsure(gross, **LAYER)
    assert [net.model(rate).premium for rate in (1, 3)] == pytest.approx([10 - 2 * PRICE] * 2, rel=1e-9)


def test_each_claim_of_a_period_is_covered():
    def year(premium, size):
        return rf.DiscreteTimeModel(premium=premium, claims=claims.Compound(count=stats.poisson(2), size=size))

    agree(rf.reinsure(year(10, FEW), **LAYER), year(7, KEPT), horizon=3)
    drawn, left = (claims.Discrete(values, [0.5, 0.5]) for values in ([8, 12], [5, 9]))
    agree(rf.reinsure(year(drawn, FEW), **LAYER), year(left, KEPT), horizon=3)


def test_treaties_stack_and_none_is_no_change():
    gross = rf.RiskModel(premium=10, claim_rate=1, claims=FEW)
    net = rf.reinsure(rf.reinsure(gross, **LAYER), share=0.5, loading=0.2)
    assert (net.premium, net.claims.mean(), net.claims.sf(3.9)) == pytest.approx((8.5 - 0.6 * 2.3, 1.15, 0.1))
    for terms in ({"retention": math.inf}, {"share": 0}, {"cover": 0}):
        assert rf.reinsure(gross, loading=0.2, **terms) is gross
    assert rf.ruin_probability(rf.reinsure(gross, loading=0.2))(0) == 0


def test_a_sample_is_drawn_again_through_a_treaty():
    gross, kept = ([1, 3, top] * 5 for top in (20, 8))
    net = rf.reinsure(rf.RiskModel(premium=15, claim_rate=1, claims=claims.Empirical(gross)), **LAYER)
    written = rf.RiskModel(premium=10, claim_rate=1, claims=claims.Empirical(kept))
    one, other = (rf.bootstrap(model, u=2, resamples=5, workers=1).draws for model in (net, written))
    assert one == pytest.approx(other)


def uncertain_season():
    return rf.UncertainModel(model=lambda c: rf.RiskModel(premium=c, claim_rate=season, claims=FEW), law=stats.expon(9))


@pytest.mark.parametrize(
    ("model", "terms", "cause"),
    [
        (rf.RiskModel(premium=9, claim_rate=1, claims=claims.Lomax(shape=1, scale=1)), {}, "finite cover"),
        (rf.RiskModel(premium=9, claim_rate=1, claims=FEW), {"share": 40}, "share"),
        (rf.DiscreteTimeModel(premium=9, claims=FEW), {"retention": 3}, "Compound"),
        (uncertain_season(), {}, "within the model's function"),
        (FEW, {}, "model must be"),
    ],
)
def test_what_has_no_meaning_is_refused(model, terms, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        rf.reinsure(model, loading=0.1, **terms)
