"""The papers' asymptotes and bounds: against closed forms, and against the solver far in the tail."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less
from scipy import integrate, optimize, special, stats
from support import FAMILIES, classical

import ruinfd as rf
from ruinfd import asymptotics, claims
from ruinfd.claims._tails import TailClass

ASSET = rf.RiskyAsset(drift=0.1, volatility=0.2)  # κ = 4
SAMPLE = np.random.default_rng(1).lognormal(0, 0.8, 200)


def exponential(mean=1):
    return claims.Exponential(mean=mean)


# Each law with its moment generating function, and a number below which that is finite.
LIGHT = {
    "gamma": (lambda s: claims.Gamma(shape=0.3, scale=s), lambda r: (1 - r) ** -0.3, 1),
    "scipy": (lambda s: stats.gamma(3, loc=2 * s, scale=s), lambda r: math.exp(2 * r) / (1 - r) ** 3, 1),
    "density": (lambda s: claims.Density(lambda x: x / s**2 * np.exp(-x / s)), lambda r: (1 - r) ** -2, 1),
    "uniform": (lambda s: stats.uniform(s, s), lambda r: math.exp(r) * math.expm1(r) / r, 20),
    "bounded density": (lambda s: claims.Density(lambda x: (x < s) / s), lambda r: math.expm1(r) / r, 20),
    "half-normal": (lambda s: stats.halfnorm(scale=s), lambda r: 2 * math.exp(r * r / 2) * special.ndtr(r), 9),
    "empirical": (lambda s: claims.Empirical(s * SAMPLE), lambda r: np.exp(r * SAMPLE).mean(), 9),
    "limit": (
        lambda s: claims.Layer(exponential(s), limit=3 * s),
        lambda r: (1 - r * math.exp(3 * r - 3)) / (1 - r),
        9,
    ),
    "deductible": (lambda s: claims.Layer(exponential(2 * s), 2 * s, share=0.5), lambda r: 1 + r / (1 - r) / math.e, 1),
    "geometric": (lambda s: claims.Layer(stats.geom(0.5), share=s), lambda r: 1 / (2 * math.exp(-r) - 1), 0.69),
    "phase-type": (
        lambda s: claims.PhaseType(initial=[1, 0], generator=np.array([[-2, 2], [0, -1]]) / s),
        lambda r: 2 / (2 - r) / (1 - r),
        1,
    ),
    "mixture": (
        lambda s: claims.Mixture([exponential(s), claims.Discrete([5 * s], [1])], [0.9, 0.1]),
        lambda r: 0.9 / (1 - r) + 0.1 * math.exp(5 * r),
        1,
    ),
}


def solve(function, top):
    return optimize.brentq(function, 1e-3, top * (1 - 1e-9), xtol=1e-15)


def far(model):
    return rf.ruin_probability(model, rtol=1e-6, atol=1e-60)


@pytest.mark.parametrize(("unit", "volatility"), [(1e-6, 0), (1e12, 0.7)])
@pytest.mark.parametrize("name", LIGHT)
def test_adjustment_coefficient_in_any_unit(name, unit, volatility):
    law, transform, top = LIGHT[name]
    model = rf.RiskModel(loading=0.4, claim_rate=3, claims=law(unit), volatility=volatility * unit)
    root = solve(lambda r: 3 * (transform(r) - 1) / r + volatility**2 * r / 2 - model.premium_rate / unit, top)
    assert_allclose(asymptotics.adjustment_coefficient(model) * unit, root, rtol=1e-9)


@pytest.mark.parametrize("loading", [1e-5, 0.2, 30, 5000])
@pytest.mark.parametrize("law", [exponential(2), stats.expon(scale=2), claims.Density(lambda x: np.exp(-x / 2) / 2)])
def test_the_asymptote_is_exact_for_exponential_claims(law, loading):
    model, root = rf.RiskModel(loading=loading, claim_rate=1, claims=law), loading / (1 + loading) / 2
    u = np.array([[0, 1], [10, 100]]) / root
    assert_allclose(asymptotics.lundberg_bound(model, u), np.exp(-root * u), rtol=1e-7)
    assert_allclose(asymptotics.light_tail(model, u), np.exp(-root * u) / (1 + loading), rtol=1e-6)


def test_brownian_motion_above_a_ruin_level():
    model = rf.JumpDiffusion(drift=0.5, variance=4, ruin_level=-3)
    assert_allclose(asymptotics.light_tail(model, [-3, 5]), np.exp([0, -2]), rtol=1e-14)
    assert_allclose(asymptotics.lundberg_bound(model, [-4, 5]), np.exp([0, -2]), rtol=1e-14)


@pytest.mark.parametrize("volatility", [0, 1])
@pytest.mark.parametrize("name", ["gamma", "uniform", "limit"])
def test_light_tail_against_the_solver(name, volatility):
    model = rf.RiskModel(loading=0.25, claim_rate=1, claims=LIGHT[name][0](1), volatility=volatility)
    psi, u = far(model), np.linspace(0, 80, 41) / asymptotics.adjustment_coefficient(model)
    assert_allclose(psi(u[20:]), asymptotics.light_tail(model, u[20:]), rtol=1e-6)
    assert np.all(psi(u) - psi.error(u) <= asymptotics.lundberg_bound(model, u))


def test_an_exponential_tail_has_a_root_only_up_to_some_premium():
    # The inverse Gaussian law has M(r) = exp(1 − √(1 − 2r)), which ends at M(1/2) = e. So the last premium is 3.44.
    root = solve(lambda r: math.expm1(1 - math.sqrt(1 - 2 * r)) / r - 3, 0.5)
    for law in (stats.invgauss(1), claims.Density(stats.invgauss(1).pdf)):
        assert_allclose(asymptotics.adjustment_coefficient(classical(premium=3, claims=law)), root, rtol=1e-8)
        with pytest.raises(ValueError, match=r"no adjustment coefficient.*infinite beyond r = 0\.5,"):
            asymptotics.adjustment_coefficient(classical(premium=3.5, claims=law))
        with pytest.raises(ValueError, match="needs subexponential claims"):
            asymptotics.heavy_tail(classical(premium=3.5, claims=law), 10)


HEAVY = {
    "narrow lognormal": lambda s: claims.Lognormal(mean=s, sigma=0.01),
    "narrow scipy": lambda s: stats.lognorm(0.01, loc=s, scale=s),
    "narrow density": lambda s: claims.Density(stats.lognorm(0.02, scale=s).pdf),
    "weibull": lambda s: stats.weibull_min(0.999, scale=s),
    "weibull density": lambda s: claims.Density(lambda x: 0.99 / s * (x / s) ** -0.01 * np.exp(-((x / s) ** 0.99))),
    "trace of a power": lambda s: claims.Density(lambda x: (np.exp(-x / s) + 2e-12 / (1 + x / s) ** 3) / s),
    "gap": lambda s: claims.Density(lambda x: (0.9999 * (x < s) + (x > 1e4 * s) * 2e4 * (s / x) ** 3) / s),
    "overflow": lambda s: claims.Density(lambda x: 3 / s * (x / s) ** 29 / (1 + (x / s) ** 30) ** 1.1),
    "mixture": lambda s: claims.Mixture([exponential(s), claims.Lognormal(mean=s, cv=0.1)], [1, 1e-20]),
    "layer": lambda s: claims.Layer(claims.Lomax(shape=50, mean=s), deductible=s),
    "lattice": lambda s: claims.Layer(stats.yulesimon(11), share=s),
}


@pytest.mark.parametrize("unit", [1e-5, 1e9])
@pytest.mark.parametrize("name", HEAVY)
def test_heavy_tails_in_disguise_have_no_adjustment_coefficient(name, unit):
    with pytest.raises(ValueError, match="heavy tail"):
        asymptotics.adjustment_coefficient(rf.RiskModel(loading=0.1, claim_rate=1, claims=HEAVY[name](unit)))


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_has_one_asymptote(family):
    model = rf.RiskModel(loading=0.1, claim_rate=1, claims=FAMILIES[family](np.random.default_rng(0), 1e4))
    applies, fails = asymptotics.light_tail, asymptotics.heavy_tail
    if family in ("lognormal", "lomax", "pareto", "burr", "mixture"):
        applies, fails = fails, applies
    assert applies(model, 1e4) > 0
    assert applies(model, []).shape == (0,)
    with pytest.raises(ValueError, match=r"heavy tail|needs subexponential"):
        fails(model, 1e4)


@pytest.mark.parametrize(
    ("premium", "law", "cumulant"),
    [
        (1, claims.Discrete([0, 2], [0.55, 0.45]), lambda r: math.log(0.55 + 0.45 * math.exp(2 * r)) - r),
        (exponential(1.25), exponential(), lambda r: -math.log((1 - r) * (1 + 1.25 * r))),
        (6, stats.poisson(5), lambda r: 5 * math.expm1(r) - 6 * r),
        (
            stats.uniform(105, 10),
            stats.gamma(100),
            lambda r: -100 * math.log(1 - r) - 105 * r + math.log(special.exprel(-10 * r)),
        ),
    ],
)
def test_discrete_time(premium, law, cumulant):
    model, root = rf.DiscreteTimeModel(premium=premium, claims=law), solve(cumulant, 1)
    assert_allclose(asymptotics.adjustment_coefficient(model), root, rtol=1e-9)
    # On a lattice the solver's error does not shrink with ψ, so it cannot be asked as far out.
    atol, depths = (1e-10, [0, 7, 10]) if isinstance(premium, int) else (1e-14, [0, 14, 16])
    psi, u = rf.ruin_probability(model, atol=atol), np.round(np.array(depths) / root)
    ratio = psi(u) / asymptotics.lundberg_bound(model, u)
    assert_array_less(ratio, 1)
    assert_allclose(ratio[1], ratio[2], rtol=1e-5)


@pytest.mark.parametrize(("rate", "unit"), [(0.05, 1e-3), (1, 2), (200, 1e6)])
def test_cais_constant_for_exponential_claims(rate, unit):
    # His (5.16) and (5.17), in units of the mean claim. In the last case C is below 1e-15.
    premium, debit = 1.2 * rate, 0.1
    area = integrate.quad(
        lambda y: math.exp(premium / debit * (1 - y) + math.log(y) * (rate / debit - 1)),
        0,
        1,
        epsrel=1e-11,
        points=[0.83],
    )[0]
    exact = 1.2 / (1 + rate * 0.2 / debit * area)
    model = rf.RiskModel(loading=0.2, claim_rate=rate, claims=exponential(unit), debit_interest=debit)
    ratio = asymptotics.absolute_ruin_ratio(model)
    assert abs(ratio.value - exact) <= ratio.error <= 3e-6 * exact


@pytest.mark.parametrize("name", ["gamma", "limit", "mixture"])
def test_cais_theorem_for_light_tails_against_the_solver(name):
    business = {"loading": 0.25, "claim_rate": 0.5, "claims": LIGHT[name][0](1)}
    model = rf.RiskModel(**business, debit_interest=0.3)
    u, ratio = np.array([40, 80]) / asymptotics.adjustment_coefficient(model), asymptotics.absolute_ruin_ratio(model)
    psi = far(model)(u)
    assert 0 < ratio.value < 1
    assert_allclose(psi / far(rf.RiskModel(**business))(u), ratio.value, rtol=2e-6)
    assert_allclose(psi, asymptotics.light_tail(model, u), rtol=2e-6)


@pytest.mark.parametrize("shape", [1.02, 2.5, 20])
@pytest.mark.parametrize("unit", [1e-6, 1e12])
def test_heavy_tail_in_closed_form(shape, unit):
    law, u = claims.Pareto(shape=shape, minimum=unit), np.array([[1], [7], [1e9]])
    model = rf.RiskModel(loading=0.25, claim_rate=3, claims=law)
    assert_allclose(asymptotics.heavy_tail(model, u * unit), 4 * u ** (1 - shape) / shape, rtol=1e-10)
    assert_allclose(asymptotics.heavy_tail(model, 0), 4, rtol=1e-10)
    model, t = rf.RiskModel(loading=0.25, claim_rate=3, claims=law, interest=0.05), np.array([0, 1e-9, 30, np.inf])
    exact = -3 / (0.05 * shape) * u**-shape * np.expm1(-0.05 * shape * t)
    assert_allclose(asymptotics.heavy_tail(model, u * unit, t), exact, rtol=1e-10)


def test_heavy_tail_down_to_underflow():
    u = np.array([0, 100, 3e5, 1e6, 1e12])
    exact = 2 * (1 + np.sqrt(u)) * np.exp(-np.sqrt(u))
    assert_allclose(asymptotics.heavy_tail(classical(premium=3, claims=stats.weibull_min(0.5)), u), exact, rtol=1e-10)


def test_heavy_tail_counts_atoms():
    law = claims.Mixture([claims.Lomax(shape=2, scale=1), claims.Discrete([10], [1])], [0.5, 0.5])
    u = np.array([0, 3, 10, 50])
    exact = (1 / (1 + u) + np.maximum(10 - u, 0)) / 2 / (6 - 5.5)
    assert_allclose(asymptotics.heavy_tail(classical(premium=6, claims=law), u), exact, rtol=1e-11)


@pytest.mark.parametrize("changes", [{}, {"volatility": 1}, {"debit_interest": 0.1}, {"interest": 0.05}])
@pytest.mark.parametrize("law", [stats.lomax(2.5, scale=1.5), stats.lognorm(2, scale=math.exp(-2))])
def test_heavy_tail_against_the_solver(law, changes):
    # The next term is known: relative to the first, it is twice the mean of the greatest loss times the hazard rate
    # of the integrated tail. Interest only shrinks it.
    model, u = classical(claims=law, **changes), np.array([1e6, 1e8])
    beyond = np.array(
        [integrate.quad(lambda y, x=x: law.sf(x * math.exp(y)) * math.exp(y), 0, 60, epsabs=0)[0] for x in u]
    )
    second = (law.moment(2) + model.volatility**2) / 0.2 * law.sf(u) / (u * beyond)
    excess = far(model)(u) / asymptotics.heavy_tail(model, u) - 1
    if model.interest or model.debit_interest:
        assert_array_less(np.abs(excess), second + 1e-6)
    else:
        assert_allclose(excess, second, rtol=0.01, atol=1e-6)


def test_heavy_tails_make_both_kinds_of_ruin_alike():
    law = claims.Lomax(shape=3, mean=1)
    model = classical(claims=law, debit_interest=0.1)
    assert asymptotics.absolute_ruin_ratio(model) == (1, 0)
    assert_allclose(far(model)(1e9), far(classical(claims=law))(1e9), rtol=3e-6)


def test_heavy_tail_in_finite_time_against_the_solver():
    model, t = classical(claims=claims.Lomax(shape=1.5, mean=1), interest=0.05), np.array([1, 10])
    surface = rf.ruin_surface(model, 10, rtol=1e-5, atol=1e-12)
    assert_allclose(surface(1e5, t), asymptotics.heavy_tail(model, 1e5, t), rtol=2e-4)


@pytest.mark.parametrize(
    "law", [claims.Lomax(shape=0.8, scale=1), stats.invgamma(2.5), claims.Density(lambda x: 2 / (1 + x) ** 3)]
)
def test_power_claims_with_a_risky_asset_against_the_solver(law):
    asset = rf.RiskyAsset(drift=0.15, volatility=0.4, fraction=0.5, correlation=0.3)
    model = classical(claims=law, investment=asset, interest=0.05, volatility=0.5)
    assert_allclose(far(model)(1e12), asymptotics.heavy_tail(model, 1e12), rtol=2e-6)


def test_the_index_of_a_power_with_a_logarithm():
    model = classical(claims=claims.Density(lambda x: 9 * math.log(x) / x**4 if x > 1 else 0), investment=ASSET)
    exact = 2 / (0.04 * 3 * (4 - 3)) * (1 + 3 * math.log(100)) / 100**3
    assert_allclose(asymptotics.heavy_tail(model, 100), exact, rtol=1e-6)


@pytest.mark.parametrize("law", [exponential(), claims.Lognormal(mean=1, cv=0.5), claims.Lomax(shape=6, mean=1)])
def test_investment_exponent_against_the_solver(law):
    model = classical(claims=law, interest=0.02, investment=rf.RiskyAsset(drift=0.1, volatility=0.4, fraction=0.5))
    assert_allclose(asymptotics.investment_exponent(model), 2, rtol=1e-14)
    psi = far(model)
    assert_allclose(math.log10(psi(1e10) / psi(1e11)), 2, rtol=1e-6)


@pytest.mark.parametrize("premium", [0.8, 1.2])
@pytest.mark.parametrize("interest", [1e-7, 0.05])
def test_the_bound_with_interest_in_closed_form(premium, interest):
    # γ(s) = 1 − 1/(c + rs), from where that is positive.
    u = np.array([-1, 0, 2, 30, 600])
    start = max(1 - premium, 0) / interest
    rest = np.maximum(u - start, 0)
    exact = np.exp(np.log1p(interest * rest / max(premium, 1)) / interest - rest)
    assert_allclose(asymptotics.lundberg_bound(classical(premium=premium, interest=interest), u), exact, rtol=1e-8)


def test_a_root_next_to_the_pole_is_not_denied():
    # M(r) = (1 − r)^−0.1 grows so slowly that at a premium of 10 the root is 1 − 4e-11.
    law = claims.Gamma(shape=0.1, scale=1)
    with pytest.raises(ValueError, match="too close to compute to 1,"):
        asymptotics.adjustment_coefficient(classical(premium=10, claims=law))

    def root(s):
        return 1 - math.exp(optimize.brentq(lambda y: math.expm1(-y / 10) / -math.expm1(y) - 0.2 - s / 10, -99, -1e-3))

    exact = math.exp(-integrate.quad(root, 0, 200, points=[5, 20], epsrel=1e-11)[0])
    bound = asymptotics.lundberg_bound(classical(premium=0.2, claims=law, interest=0.1), 200)
    assert exact <= bound <= exact * math.exp(200 * 1e-5)


@pytest.mark.parametrize("changes", [{}, {"volatility": 2}, {"debit_interest": 0.1}, {"premium": 0.3}])
@pytest.mark.parametrize("name", ["density", "limit"])
def test_the_bound_with_interest_against_the_solver(name, changes):
    model = classical(**{"claims": LIGHT[name][0](0.5), "interest": 0.05, **changes})
    psi, u = far(model), np.linspace(0, 40, 41)
    bound = asymptotics.lundberg_bound(model, u)
    assert np.all(psi(u) - psi.error(u) <= bound)
    # It has the right rate of decay: what it misses is a slowly changing factor.
    assert_allclose(math.log(psi(39) / psi(40)), math.log(bound[-2] / bound[-1]), rtol=0.05)


LOMAX = claims.Lomax(shape=4, mean=1)
WAVY = claims.Density(lambda x: np.exp(-x) * (1 + np.sin(x) / 2) / 1.25)


@pytest.mark.parametrize(
    ("name", "model", "arguments", "message"),
    [
        ("adjustment_coefficient", classical(premium=1), (), "positive loading"),
        ("adjustment_coefficient", classical(interest=0.05), (), "with interest"),
        ("adjustment_coefficient", classical(claim_rate=0), (), "nothing causes ruin"),
        ("adjustment_coefficient", classical(claims=WAVY, premium=2), (), "cannot tell"),
        ("adjustment_coefficient", classical(claims=claims.Weibull(shape=1.001, mean=1), premium=1e3), (), "too small"),
        ("adjustment_coefficient", classical(claims=claims.Layer(stats.lognorm(0.1), limit=1e6)), (), "drop the limit"),
        ("adjustment_coefficient", rf.JumpDiffusion(drift=lambda u: 1 + u, variance=1), (), "given as a function"),
        ("adjustment_coefficient", rf.DiscreteTimeModel(premium=1, claims=stats.uniform()), (), "impossible"),
        ("adjustment_coefficient", rf.DiscreteTimeModel(premium=1, claims=exponential()), (), "positive loading"),
        ("lundberg_bound", rf.DiscreteTimeModel(premium=2, claims=exponential(), interest=0.1), (1,), "with interest"),
        ("lundberg_bound", rf.DiscreteTimeModel(premium=2, claims=LOMAX), (1,), "heavy tail"),
        ("lundberg_bound", classical(investment=ASSET), (1,), "risky investment"),
        ("lundberg_bound", classical(claims=LOMAX, interest=0.05), (1,), "heavy tail"),
        ("lundberg_bound", classical(claims=stats.invgauss(1), interest=0.05), (100,), "infinite beyond"),
        ("lundberg_bound", classical(), (math.nan,), "NaN"),
        ("light_tail", classical(), (-1,), "for large u"),
        ("light_tail", rf.DiscreteTimeModel(premium=2, claims=exponential()), (1,), "continuous time"),
        ("light_tail", classical(volatility=1, debit_interest=0.1), (1,), "no diffusion"),
        ("absolute_ruin_ratio", classical(), (), "debit_interest"),
        ("absolute_ruin_ratio", classical(claims=LOMAX, debit_interest=0.1, interest=0.05), (), "earns nothing"),
        ("heavy_tail", classical(claims=claims.Layer(LOMAX, limit=1e6)), (1,), "is bounded"),
        ("heavy_tail", classical(claims=claims.Lomax(shape=0.9, scale=1)), (1,), "positive loading"),
        ("heavy_tail", classical(claims=LOMAX), (1, 10), "finite t"),
        ("heavy_tail", classical(claims=LOMAX, interest=0.05), (1, -1), "t must be 0 or more"),
        ("heavy_tail", classical(claims=LOMAX), (1e80,), "cannot be followed"),
        ("heavy_tail", classical(claims=LOMAX, investment=ASSET), (1,), "limiting case"),
        ("heavy_tail", classical(claims=stats.lomax(5), investment=ASSET), (1,), "is lighter"),
        ("heavy_tail", classical(claims=stats.lognorm(3), investment=ASSET), (1,), "is lighter"),
        ("investment_exponent", classical(interest=0.05), (), "risky investment"),
        ("investment_exponent", classical(investment=rf.RiskyAsset(drift=0.045, volatility=0.3)), (), "is certain"),
    ],
)
def test_a_formula_that_does_not_apply_says_why(name, model, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(asymptotics, name)(model, *arguments)


def test_a_new_law_states_its_own_tail():
    class Silent(claims.Law):
        def _continuous_sf(self, x):
            return (1 + x) ** -2.0

        def _draw(self, size, generator):
            return generator.pareto(2, size)

    class Stated(Silent):
        def _tail_class(self):
            return TailClass("subexponential", 2.0)

    stated, silent = (rf.RiskModel(premium=1.25, claim_rate=1, claims=law()) for law in (Stated, Silent))
    assert_allclose(asymptotics.heavy_tail(stated, 99), 4 / (1 + 99), rtol=1e-9)
    with pytest.raises(ValueError, match="cannot tell"):
        asymptotics.heavy_tail(silent, 99)
