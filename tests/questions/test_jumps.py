"""`Jumps` whose rate and scale depend on the surplus, against manufactured solutions and the terms that they equal."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import ruinfd as rf
from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.varying import VaryingConvolution
from ruinfd._studies.named_parameters import varied
from ruinfd.claims._law import table_of

EXPONENTIAL, GAMMA = rf.claims.Exponential(mean=1), rf.claims.Gamma(shape=2, scale=0.5)
ATOMS, SHARES = rf.claims.Discrete([0.5, 1.75], [0.7, 0.3]), stats.beta(2, 6)
U = np.array([0.0, 0.3, 0.9, 1.9, 2.6, 3.7, 4.9])
CRASHES = rf.Jumps(rate=0.1, sizes=SHARES, scale=lambda u: -0.5 * u)


def assert_covers(curve, exact, u=U, within=1e-6):
    error, gap = curve.error(u), np.abs(curve(u) - exact)
    np.testing.assert_array_less(gap, error + 2e-13 * np.abs(exact).max())
    assert error.max() < within * np.abs(exact).max()


def assert_agree(one, other, u=U, within=1e-6):
    error = one.error(u) + other.error(u)
    np.testing.assert_array_less(np.abs(one(u) - other(u)), error + 1e-14)
    assert error.max() < within * np.abs(other(u)).max()


def disguised(jumps):
    """The same jumps, with functions for their numbers."""
    return replace(jumps, rate=lambda u: jumps.rate + 0 * u, scale=lambda u: jumps.scale + 0 * u)


# Each law with E exp(−s·X) − 1. The solution exp(−a·u) goes on below ruin as a penalty, and beyond a target as a prize.
LAWS = {
    "exponential": (EXPONENTIAL, lambda s: -s / (1 + s)),
    "gamma": (GAMMA, lambda s: np.expm1(-2 * np.log1p(s / 2))),
    "atoms": (ATOMS, lambda s: 0.7 * np.expm1(-0.5 * s) + 0.3 * np.expm1(-1.75 * s)),
    "uniform": (stats.uniform(0, 2), lambda s: np.exp(-s) * np.sinc(1j * s / np.pi).real - 1),
}
SHAPES = {
    "rate": (lambda u: 1 + u / (2 + u), lambda u: -1.0 + 0 * u),
    "rate with a step": (lambda u: np.where(u < 2.2, 0.4, 1.5), lambda u: -1.0 + 0 * u),
    "down": (lambda u: 1.0 + 0 * u, lambda u: 0.6 * np.exp(-u / 4) - 1),
    "up": (lambda u: 1 / (1 + u), lambda u: 0.5 + 0.2 * u),
    "up, then down": (lambda u: 0.8 + 0 * u, lambda u: np.tanh(1.3 - u)),
}


@pytest.mark.parametrize(
    "law", ["gamma", "atoms", *(pytest.param(law, marks=pytest.mark.slow) for law in ("exponential", "uniform"))]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_a_manufactured_solution(shape, law):
    random = np.random.default_rng([list(SHAPES).index(shape), list(LAWS).index(law)])
    (sizes, transform), (rate, scale) = LAWS[law], SHAPES[shape]
    a, drift, discount, unit = random.uniform(0.15, 0.4), random.uniform(1, 2), 0.1, random.choice([1.0, 3e5])
    variance, target = random.choice([0.0, 0.5]), random.choice([None, 5.0])

    def v(u):
        return np.exp(-a * u / unit)

    def reward(u):
        return v(u) * (discount + a * drift - a * a * variance / 2 - rate(u / unit) * transform(a * scale(u / unit)))

    jumps = rf.Jumps(rate=lambda u: rate(u / unit), sizes=sizes, scale=lambda u: unit * scale(u / unit))
    model = rf.JumpDiffusion(drift=drift * unit, variance=variance * unit**2, jumps=[jumps])
    end = {"target": target * unit, "prize": v} if target else {}
    value = rf.expected_value(model, reward=reward, discount=discount, penalty=lambda deficit: v(-deficit), **end)
    assert_covers(value, v(U * unit), U * unit)


@pytest.mark.parametrize("horizon", [None, 2.0])
def test_a_manufactured_power_under_crashes_that_can_ruin(horizon):
    """The solution is 1/(1 + u) at all times, and the jumps' part of its equation is found by quadrature."""
    law = stats.lognorm(0.6, scale=0.3)

    def after(u):
        def integrand(share):
            return np.where(share < 1, law.pdf(share) / (1 + u * (1 - share)), 0.0)

        return integrate.quad_vec(integrand, 0, 1, epsabs=1e-15, epsrel=1e-13)[0]

    u = np.polynomial.Chebyshev.interpolate(after, 70, (0, 5))

    def reward(x):
        x = np.minimum(x, 5)
        return (0.05 + 0.4) / (1 + x) + (1 + 0.1 * x) / (1 + x) ** 2 - 0.4 * u(x)

    model = rf.RiskModel(premium=1, interest=0.1, jumps=[rf.Jumps(rate=0.4, sizes=law, scale=lambda u: -u)])
    end = {"horizon": horizon, "payoff": lambda u: 1 / (1 + u)} if horizon else {}
    value = rf.expected_value(model, reward=reward, discount=0.05, target=5, prize=1 / 6, **end)
    assert_covers(value, 1 / (1 + U), within=1e-4 if horizon else 1e-6)


@pytest.mark.parametrize("loading", [0.1, 1e-3])
@pytest.mark.parametrize("law", ["exponential", "atoms"])
def test_many_small_jumps_in_money(law, loading):
    """The premium follows the rate, so only the clock differs from the classical model's."""
    sizes, length = LAWS[law][0], 2000 / loading

    def rate(u):
        return 1e5 * (2 - np.exp(-u / length))

    jumps = rf.Jumps(rate=rate, sizes=sizes, scale=-2000)
    model = rf.JumpDiffusion(drift=lambda u: (1 + loading) * 2000 * sizes.mean() * rate(u), jumps=[jumps])
    classical = rf.RiskModel(loading=loading, claim_rate=1, claims=rf.claims.Layer(sizes, share=2000))
    assert_agree(rf.ruin_probability(model), rf.ruin_probability(classical), U * length)


def test_a_scale_that_changes_its_sign_in_debt():
    """A share of a debt is written off, and a share of a surplus is lost. The discounted mean has a closed form."""
    book = rf.RiskModel(premium=1.2, claim_rate=1, claims=EXPONENTIAL, interest=0.2, debit_interest=0.2)
    value = rf.expected_value(
        replace(book, jumps=[CRASHES]),
        reward=lambda u: (0.3 - 0.2 + 0.1 * 0.125) * u - 0.2,
        penalty=lambda deficit: -deficit,
        discount=0.3,
        atol=1e-8,  # The solution passes through 0.
    )
    assert_covers(value, 2 * U - 6, 2 * U - 6)


BOOK = rf.RiskModel(premium=2.4, claim_rate=1, claims=GAMMA)
DOWN, UP = rf.Jumps(rate=0.5, sizes=EXPONENTIAL, scale=-1.5), rf.Jumps(rate=0.5, sizes=GAMMA, scale=2.0)
STORM = replace(BOOK, claim_rate=2)


def regimes(jumps):
    return rf.RegimeSwitching(regimes={"calm": replace(BOOK, jumps=jumps), "storm": STORM}, rates=[[-1, 1], [2, -2]])


def book(**changes):
    return lambda jumps: replace(BOOK, jumps=jumps, **changes)


def falling(**changes):
    return lambda jumps: rf.JumpDiffusion(drift=-0.4, jumps=jumps, **changes)


def by_two(model):
    return rf.ruin_probability(model, horizon=2)


EQUALS = {
    "both ways": (book(), [DOWN, UP], rf.ruin_probability),
    "atoms": (book(), [replace(DOWN, sizes=ATOMS)], rf.ruin_probability),
    "heavy tail": (book(), [replace(DOWN, sizes=stats.lomax(2.5))], rf.ruin_probability),
    "heavy gains": (book(), [replace(UP, sizes=stats.lomax(0.8))], rf.ruin_probability),
    "regimes": (regimes, [DOWN, UP], rf.ruin_probability),
    "waits": (lambda jumps: rf.RiskModel(premium=2.4, waits=GAMMA, claims=GAMMA, jumps=jumps), [DOWN], by_two),
    "gains": (book(gain_rate=0.3, gains=EXPONENTIAL), [DOWN], rf.ruin_probability),
    "debt": (book(debit_interest=0.3), [DOWN, UP], rf.ruin_probability),
    "dual": (falling(), [UP], rf.ruin_probability),
    "dividends": (book(dividend_barrier=5), [DOWN, UP], lambda model: rf.dividends(model, discount=0.05)),
    "dual dividends": (falling(dividend_barrier=5), [UP], lambda model: rf.dividends(model, discount=0.05)),
    "barrier": (book(dividend_barrier=5), [DOWN], lambda model: rf.expected_reward(model, reward=1)),
    "target": (book(volatility=0.5), [DOWN, UP], lambda model: rf.reach_probability(model, target=5)),
    "prize": (book(), [UP], lambda model: rf.expected_value(model, target=5, prize=lambda u: np.minimum(u, 6))),
    "horizon": (book(), [DOWN, UP], by_two),
    "calendar": (book(claim_rate=lambda t: 1 + t / 4), [DOWN], by_two),
    "penalty": (book(), [DOWN], lambda model: rf.gerber_shiu(model, penalty=lambda before, deficit: before * deficit)),
    "stepped penalty": (
        book(),
        [replace(DOWN, sizes=ATOMS)],
        lambda model: rf.gerber_shiu(model, penalty=lambda before, deficit: (deficit > 0.4) + (before + deficit < 2)),
    ),
}


SLOW = ("calendar", "stepped penalty", "heavy tail")


@pytest.mark.parametrize("case", [pytest.param(case, marks=[pytest.mark.slow] * (case in SLOW)) for case in EQUALS])
def test_functions_that_are_constant_give_the_claims_and_gains_that_they_equal(case):
    model, jumps, question = EQUALS[case]
    one, other = question(model([disguised(each) for each in jumps])), question(model(jumps))
    assert_agree(one, other, within=1e-4 if question is by_two else 1e-6)


@pytest.mark.parametrize(
    "name", ["deficit_distribution", "before_distribution", "claim_distribution", "mean_time", "mean_deficit"]
)
def test_what_happens_at_ruin(name):
    question, levels = getattr(rf.at_ruin, name), [[2.0]] * name.endswith("distribution")
    one, other = (question(replace(BOOK, jumps=[each]), 1.0, *levels) for each in (disguised(DOWN), DOWN))
    np.testing.assert_array_less(np.abs(one.value - other.value), one.error + other.error)


@pytest.mark.slow
def test_a_sample_of_sizes():
    sample = rf.claims.Empirical(np.random.default_rng(0).lognormal(0, 0.7, 200))
    jumps, u = replace(DOWN, sizes=sample, scale=-1.0), np.linspace(0, 12, 500)
    one, other = (rf.ruin_probability(replace(BOOK, jumps=[each]), rtol=1e-5) for each in (disguised(jumps), jumps))
    assert_agree(one, other, u, within=1e-4)


def test_evenly_spaced_atoms_leave_a_ripple_that_counts_as_error():
    jumps = rf.Jumps(rate=1, sizes=rf.claims.Empirical(np.linspace(0.01, 2, 200)))
    one, other = (rf.RiskModel(premium=1.2, jumps=[each]) for each in (disguised(jumps), jumps))
    assert_agree(rf.ruin_probability(one, rtol=1e-4), rf.ruin_probability(other), np.linspace(0, 3, 2000), 1e-4)


def test_a_lattice_leaves_a_wave_that_counts_as_error():
    jumps = rf.Jumps(rate=300, sizes=rf.claims.Discrete([1], [1]))
    one, other = (rf.RiskModel(premium=305, jumps=[each]) for each in (disguised(jumps), jumps))
    curves = rf.ruin_probability(one, horizon=1, atol=1e-3), rf.ruin_probability(other, horizon=1)
    assert_agree(*curves, np.linspace(0, 40, 500), 1e-2)


@pytest.mark.parametrize(("drift", "barrier"), [(1.5, 40), (lambda u: 2 - u / 30, None)])
def test_a_surplus_that_comes_back_millions_of_times(drift, barrier):
    jumps = rf.Jumps(rate=1, sizes=GAMMA)
    models = (
        rf.JumpDiffusion(drift=drift, dividend_barrier=barrier, jumps=[each]) for each in (disguised(jumps), jumps)
    )
    assert_agree(*(rf.expected_reward(model, reward=1) for model in models))


def test_weights_grow_in_proportion_to_the_grid():
    def weights(cells):
        mesh, kernel = Mesh.graded(1.0, 4, cells, np.empty(0)), table_of(GAMMA).survival()
        factors, layers = lambda x: (1 + 0 * x, 1 + x), np.array([4.0])
        return VaryingConvolution(mesh.edges, mesh.width, factors, kernel, layers, 1e-25, 4).size / mesh.size

    assert weights(256) < 1.3 * weights(64)


def test_a_prize_beyond_the_target_with_gains():
    """The surplus has no drift in all, so it is a martingale."""
    model = rf.RiskModel(premium=0.4, claim_rate=1, claims=GAMMA, gain_rate=0.6, gains=EXPONENTIAL)
    assert_covers(rf.expected_value(model, target=5, prize=lambda u: u, penalty=lambda deficit: -deficit), U)


@pytest.mark.slow
@pytest.mark.parametrize("jumps", [DOWN, rf.Jumps(rate=0.5, sizes=EXPONENTIAL, scale=lambda u: 0.1 * u - 1)])
def test_jumps_are_not_inflated(jumps):
    """With no claims, inflation has nothing to act on."""
    model = rf.RiskModel(premium=1, jumps=[jumps])
    assert_agree(by_two(replace(model, inflation=0.2)), by_two(model), within=1e-4)


@pytest.mark.parametrize(("interest", "is_certain"), [(0.49, True), (0.6, False)])
def test_crashes_make_ruin_certain_if_they_outweigh_interest_in_the_logarithm(interest, is_certain):
    """For a uniform share, E log(1 − X) is −1, and the mean loss only a half."""
    crashes = rf.Jumps(rate=0.5, sizes=stats.uniform(), scale=lambda u: -u)
    psi = rf.ruin_probability(replace(BOOK, interest=interest, jumps=[crashes]), rtol=1e-4)
    assert (psi(1e3) == 1) == is_certain


def test_ruin_is_certain_if_a_crash_can_take_all_and_impossible_if_nothing_can():
    ruinous = rf.Jumps(rate=0.01, sizes=rf.claims.Exponential(mean=0.1), scale=lambda u: -u)
    assert rf.ruin_probability(replace(BOOK, interest=0.1, jumps=[ruinous]))(1e6) == 1
    assert rf.ruin_probability(rf.RiskModel(premium=1, jumps=[CRASHES]))(0) == 0


def test_jumps_that_stop_above_a_level_leave_a_way_out():
    jumps = rf.Jumps(rate=lambda u: 1.0 * (u < 2), sizes=EXPONENTIAL, scale=-1e20)
    psi = rf.ruin_probability(rf.RiskModel(premium=1, jumps=[jumps]))
    assert_covers(psi, -np.expm1(np.minimum(U - 2, 0)))


def test_a_jump_to_exactly_the_ruin_level_from_the_barrier_is_no_ruin():
    jumps = rf.Jumps(rate=1, sizes=rf.claims.Discrete([2], [1]))
    models = (rf.RiskModel(premium=1, dividend_barrier=2, jumps=[each]) for each in (disguised(jumps), jumps))
    assert_agree(*(rf.dividends(model, discount=0.1) for model in models), u=np.array([0, 1, 2]))


def test_bad_jumps_are_named():
    with pytest.raises(ValueError, match="the jumps' rate is -"):
        rf.ruin_probability(replace(BOOK, jumps=[replace(DOWN, rate=lambda u: 3 - u)]))
    with pytest.raises(ValueError, match="the jumps' scale is NaN"):
        rf.ruin_probability(replace(BOOK, jumps=[replace(DOWN, scale=lambda u: np.where(u < 3, -1, np.nan))]))
    down, up = (disguised(replace(each, sizes=stats.lomax(0.9))) for each in (DOWN, UP))
    for question in (
        lambda: rf.gerber_shiu(replace(BOOK, jumps=[down]), penalty=lambda deficit: deficit, discount=0.1),
        lambda: rf.dividends(replace(BOOK, jumps=[up], dividend_barrier=3), discount=0.1),
        lambda: rf.expected_value(replace(BOOK, jumps=[up]), target=3, prize=lambda u: u),
        lambda: rf.expected_value(replace(BOOK, jumps=[up]), reward=lambda u: u, discount=0.1),
        lambda: rf.expected_value(
            replace(BOOK, jumps=[replace(UP, scale=lambda u: u)]), reward=lambda u: u, discount=0.1
        ),
    ):
        with pytest.raises(ValueError, match="the expectation is infinite"):
            question()


@pytest.mark.parametrize("jumps", [DOWN, CRASHES])
def test_formulas_refuse_jumps(jumps):
    for model in (replace(BOOK, jumps=[jumps]), rf.JumpDiffusion(drift=1, variance=1, jumps=[jumps])):
        with pytest.raises(ValueError, match="has jumps"):
            rf.asymptotics.lundberg_bound(model, 1)


def test_control_takes_a_second_line_and_crashes():
    second = replace(BOOK, jumps=[DOWN])
    assert_agree(rf.minimize_ruin({"one": second, "worse": replace(second, premium=2)}), rf.ruin_probability(second))
    assert_agree(rf.minimize_ruin({"one": BOOK, "worse": replace(BOOK, jumps=[CRASHES])}), rf.ruin_probability(BOOK))


def test_a_number_of_the_jumps_has_a_name():
    make, rate = varied(replace(BOOK, jumps=[UP, DOWN]), "jumps.1.rate")
    assert rate == 0.5
    assert [each.rate for each in make(0.2).jumps] == [0.5, 0.2]


@pytest.mark.slow
def test_the_bootstrap_draws_the_sizes_of_jumps_again():
    sample = rf.claims.Empirical(np.random.default_rng(1).exponential(1, 20))
    as_claims = rf.RiskModel(premium=2, claim_rate=1, claims=sample)
    as_jumps = rf.RiskModel(premium=2, jumps=[rf.Jumps(rate=1, sizes=sample)])
    one, other = (rf.bootstrap(model, u=[2.0], resamples=20, seed=0).interval() for model in (as_claims, as_jumps))
    np.testing.assert_allclose(one, other, rtol=1e-6)
