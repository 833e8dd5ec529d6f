"""Rewards, payoffs, targets and discounts in discrete time, against dense chains, quadrature and simulation."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

import ruinfd as rf

EXPONENTIAL = rf.claims.Exponential(mean=1)


def assert_covers(curve, u, exact, rtol=2e-6, slack=1e-12):
    u, exact = np.asarray(u, float), np.asarray(exact, float)
    np.testing.assert_array_less(np.abs(curve(u) - exact), curve.error(u) + slack * (1 + np.abs(exact)))
    np.testing.assert_array_less(curve.error(u), rtol * (np.abs(exact) + 1e-3 * np.abs(exact).max()) + 1e-9)


def called(given, *arguments):
    return float(given(*map(float, arguments))) if callable(given) else given


def by_fractions(premium, sizes, chances, u, horizon, interest="0", power=0, **given):
    """The definition itself, on every path, in exact decimals."""
    premium, growth, sizes = Fraction(premium), 1 + Fraction(interest), [Fraction(size) for size in sizes]
    target = Fraction(str(given["target"])) if "target" in given else math.inf

    @cache
    def value(u, left):
        if u >= target:
            return called(given.get("prize", 0), u)
        if not left:
            return called(given.get("payoff", 0), u)
        later = 0.0
        for size, chance in zip(sizes, chances, strict=True):
            end = (u + premium) * growth - size
            at_ruin = end < 0 and called(given.get("penalty", 0), u, -end) * (horizon - left + 1) ** power
            later += chance * (at_ruin if end < 0 else value(end, left - 1))
        return called(given.get("reward", 0), u) + math.exp(-called(given.get("discount", 0), u)) * later

    return [value(Fraction(str(each)), horizon) for each in u]


def atoms(premium, sizes, chances, interest="0"):
    claims = rf.claims.Discrete([float(size) for size in sizes], chances)
    return rf.DiscreteTimeModel(premium=float(premium), claims=claims, interest=float(interest))


BOOK = "0.3", ("0", "0.2", "0.7"), (0.5, 0.2, 0.3)
STARTS = [0, 0.1, 0.15, 0.2, 0.3, 0.6, 0.7, 0.77, 0.9, 1.1]
QUESTIONS = {
    "lifetime": {"reward": 1},
    "square": {"payoff": lambda u: u**2},
    "step": {"payoff": lambda u: u <= 0.9, "reward": lambda u: u > 0.6},
    "target": {"target": 1.2, "prize": lambda u: u * (u <= 1.3), "payoff": -1, "penalty": 2},
    "target off the lattice": {"target": 1.25, "prize": 1},
    "discount": {"reward": lambda u: np.exp(-u), "discount": lambda u: 0.1 + 0.3 * (u <= 0.6) + u / (5 + u)},
    "penalty": {"penalty": lambda before, deficit: before + (deficit <= 0.2), "discount": 0.1},
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_a_lattice_by_a_horizon(name):
    given = QUESTIONS[name]
    assert_covers(rf.expected_value(atoms(*BOOK), horizon=7, **given), STARTS, by_fractions(*BOOK, STARTS, 7, **given))
    surface = rf.value_surface(atoms(*BOOK), 4, **given)
    np.testing.assert_allclose(surface(STARTS, 3), by_fractions(*BOOK, STARTS, 3, **given), atol=1e-10)


@pytest.mark.parametrize(
    "name", ["lifetime", "target", "target off the lattice", pytest.param("discount", marks=pytest.mark.slow)]
)
def test_a_lattice_with_no_horizon(name):
    given = {"discount": 0.5} | {key: value for key, value in QUESTIONS[name].items() if key != "payoff"}
    u = [0, 0.15, 0.6, 0.9]
    exact = by_fractions(*BOOK, u, 100 if name == "discount" else 55, **given)
    assert_covers(rf.expected_value(atoms(*BOOK), **given), u, exact, slack=1e-10)


@pytest.mark.parametrize("stake", [1, 0.1, 250_000])
def test_gamblers_ruin(stake):
    """A surplus of 0 is alive, so the walk is absorbed at −1 and at 30."""
    k = np.arange(30)
    fair, unfair = (atoms(stake, (0, 2 * stake), (p, 1 - p)) for p in (0.5, 0.45))
    assert_covers(rf.reach_probability(fair, target=30 * stake), k * stake, (k + 1) / 31)
    assert_covers(rf.expected_value(fair, target=30 * stake, reward=1), k * stake, (k + 1) * (30 - k))
    odds = 0.55 / 0.45
    assert_covers(rf.reach_probability(unfair, target=30 * stake), k * stake, (odds ** (k + 1) - 1) / (odds**31 - 1))
    assert_covers(rf.expected_reward(unfair, reward=1), k * stake, (k + 1) / 0.1)


@pytest.mark.parametrize("name", ["lifetime", "penalty", "square", "step", "target"])
def test_atoms_with_interest(name):
    given, u = QUESTIONS[name], [0, 0.15, 0.6, 1.1]
    curve = rf.expected_value(atoms(*BOOK, "0.05"), horizon=4, **given)
    assert_covers(curve, u, by_fractions(*BOOK, u, 4, "0.05", **given), rtol=math.inf)
    assert curve.error(u).max() < 2e-3


def manufactured(seed):
    """A model, a function, and the reward that makes it the solution."""
    random = np.random.default_rng(seed)
    unit, interest = [1.0, 2e6][seed % 2], [0.0, 0.04, 0.1][seed % 3]
    premium, law = random.uniform(0.8, 1.5) * unit, stats.gamma(int(random.integers(1, 4)))
    shape, growth = law.mean(), 1 + interest
    model = rf.DiscreteTimeModel(premium=premium, claims=rf.claims.Gamma(shape=shape, mean=unit), interest=interest)
    decay = random.uniform(0.2, 0.6)

    def solution(u):
        return 2 + u / unit - np.exp(-decay * u / unit)

    def discount(u):
        return 0.15 + 0.2 / (1 + u / unit)

    def reward(u):
        s = (u + premium) * growth / unit
        below = stats.gamma.cdf(s * shape, shape)
        tilted = (shape / (shape - decay)) ** shape * stats.gamma.cdf(s * (shape - decay), shape)
        mean = (2 + s) * below - stats.gamma.cdf(s * shape, shape + 1) - np.exp(-decay * s) * tilted
        return solution(u) - np.exp(-discount(u)) * (mean + 3 * stats.gamma.sf(s * shape, shape))

    return model, unit, solution, {"reward": reward, "discount": discount, "penalty": 3}


@pytest.mark.parametrize("seed", range(4))
def test_manufactured_solutions(seed):
    model, unit, solution, given = manufactured(seed)
    u = unit * np.array([0, 0.3, 1, 2.5, 5.9, 40, 1e4])
    assert_covers(rf.expected_value(model, **given), u, solution(u))
    assert_covers(rf.expected_value(model, horizon=12, payoff=solution, **given), u, solution(u))
    assert_covers(rf.expected_value(model, target=6 * unit, prize=solution, **given), u[:5], solution(u[:5]))


@pytest.mark.parametrize("horizon", [None, 5])
def test_a_fixed_grid_reports_its_error(horizon):
    model, _, solution, given = manufactured(0)
    given |= {"target": 6, "prize": solution, "horizon": horizon, "payoff": solution if horizon else 0}
    u = np.linspace(0, 5.9, 30)
    assert_covers(rf.expected_value(model, grid=rf.Grid(cells=4, order=4), **given), u, solution(u), rtol=1e-2)


def test_a_step_keeps_its_tie_through_periods_without_claims():
    """Two years' claims are Poisson too, and from u = 3 there is no ruin in the first year that the second undoes."""
    model = rf.DiscreteTimeModel(premium=1, claims=rf.claims.Compound(count=stats.poisson(0.7), size=EXPONENTIAL))
    counts = np.arange(1, 40)

    def density(y):
        return stats.poisson.pmf(counts, 0.7) @ stats.gamma.pdf(y, counts)

    def below(y):
        return (math.exp(-0.7) + stats.poisson.pmf(counts, 0.7) @ stats.gamma.cdf(y, counts)) * (y >= 0)

    def one(u):
        return below(u + 1) - (below(u - 4) if u > 4 else 0.0)

    def two(u):
        spread = integrate.quad(lambda y: density(y) * one(u + 1 - y), 0, u + 1, points=[max(u - 3, 0)], epsabs=1e-12)
        return math.exp(-0.7) * one(u + 1) + spread[0]

    u = [0, 2.9, 3, 3.1, 4, 5]
    assert_covers(
        rf.expected_value(model, horizon=2, payoff=lambda u: u <= 5), u, [two(each) for each in u], slack=1e-10
    )


def test_an_annuity_is_what_ruin_leaves_of_a_perpetuity():
    sample = rf.claims.Empirical(np.random.default_rng(1).gamma(4, 0.25, 30))
    for claims, rtol in ((EXPONENTIAL, 2e-6), (sample, 1e-2)):
        model = rf.DiscreteTimeModel(premium=1.1, claims=claims, interest=0.03)
        annuity, ruin = (
            rf.expected_reward(model, reward=1, discount=0.05),
            rf.expected_value(model, penalty=1, discount=0.05),
        )
        u, whole = np.array([0, 1, 5, 100.0]), -1 / math.expm1(-0.05)
        assert (np.abs(annuity(u) - whole * (1 - ruin(u))) <= annuity.error(u) + whole * ruin.error(u) + 1e-12).all()
        assert (annuity.error(u) < rtol * whole).all()


def simulated(model, draw, u, horizon, paths=200_000, **given):
    def at(name, *arguments):
        each = given.get(name, 0)
        return each(*arguments) if callable(each) else each

    random, surplus = np.random.default_rng(5), np.full(paths, float(u))
    total, weight = np.zeros(paths), np.ones(paths)
    for _ in range(horizon):
        total += weight * at("reward", surplus)
        weight = weight * np.exp(-at("discount", surplus))
        premium, claims = draw(random, paths)
        before, surplus = surplus, (surplus + premium) * (1 + model.interest) - claims
        is_ruined, has_arrived = surplus < model.ruin_level, surplus >= given.get("target", np.inf)
        total += weight * (is_ruined * at("penalty", before, -surplus) + has_arrived * at("prize", surplus))
        weight, surplus = weight * ~(is_ruined | has_arrived), np.where(is_ruined | has_arrived, u, surplus)
    total += weight * at("payoff", surplus)
    return total.mean(), total.std() / math.sqrt(paths)


def compound(random, paths):
    return 1.2, random.gamma(random.poisson(1.0, paths), 1.0)


MODELS = {
    "compound": ({"claims": rf.claims.Compound(count=stats.poisson(1), size=EXPONENTIAL), "interest": 0.03}, compound),
    "absolute": ({"interest": 0.25, "absolute": True}, lambda random, paths: (1.2, random.exponential(1, paths))),
    "random premium": (
        {"premium": rf.claims.Gamma(shape=3, mean=1.2), "interest": 0.02},
        lambda random, paths: (random.gamma(3, 0.4, paths), random.exponential(1, paths)),
    ),
    "limit": (
        {"claims": rf.claims.Layer(EXPONENTIAL, limit=2.5)},
        lambda random, paths: (1.2, np.minimum(random.exponential(1, paths), 2.5)),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("ending", [{"horizon": 6, "payoff": lambda u: u**2}, {"target": 4.6, "prize": lambda u: u}])
@pytest.mark.parametrize("name", MODELS)
def test_everything_at_once_against_simulation(name, ending):
    arguments, draw = MODELS[name]
    model = rf.DiscreteTimeModel(**{"premium": 1.2, "claims": EXPONENTIAL} | arguments)
    given = ending | {
        "reward": lambda u: u <= 1,
        "discount": lambda u: 0.3 + 0.2 * (u <= 1),
        "penalty": lambda before, deficit: deficit,
    }
    curve = rf.expected_value(model, **given)
    mean, deviation = simulated(model, draw, 1, **{"horizon": 30, "paths": 50_000} | given)
    assert abs(curve(1) - mean) < 4 * deviation + curve.error(1) < 0.03 * abs(mean)


@pytest.mark.parametrize("claims", [EXPONENTIAL, rf.claims.Discrete([0, 2], [0.5, 0.5])])
@pytest.mark.parametrize(
    ("premium", "interest", "given"),
    [
        (1.2, 0, {"reward": 1}),
        (1.0, 0, {"reward": 1}),
        (1.2, 0.05, {"reward": lambda u: u, "discount": 0.04}),
        (1.2, 0, {"reward": 1, "discount": lambda u: u < 2}),
        (stats.pareto(1.5), 0, {"payoff": lambda u: u**2, "horizon": 2}),
        (stats.pareto(1.5), 0, {"prize": lambda u: u**2, "target": 5}),
    ],
)
def test_an_infinite_expectation_is_refused(claims, premium, interest, given):
    with pytest.raises(ValueError, match="the expectation is infinite"):
        rf.expected_value(rf.DiscreteTimeModel(premium=premium, claims=claims, interest=interest), **given)


def test_a_reward_that_grows_almost_as_fast_as_it_is_discounted():
    """So far up there is no ruin, and the mean surplus grows by 5% and by 1.05·1.2 − 1 in a period."""
    model, kept, u = rf.DiscreteTimeModel(premium=1.2, claims=EXPONENTIAL, interest=0.05), math.exp(-0.05), 200
    exact = (u + 0.26 * kept / (1 - kept)) / (1 - 1.05 * kept)
    assert_covers(rf.expected_reward(model, reward=lambda u: u, discount=0.05), [u], [exact])


@pytest.mark.parametrize("horizon", [None, 3])
def test_a_penalty_that_includes_its_step(horizon):
    """From exactly 2, ruin in the first period counts, and from just above it does not."""
    model = rf.DiscreteTimeModel(premium=1.2, claims=EXPONENTIAL)
    curve = rf.gerber_shiu(model, penalty=lambda before, deficit: before <= 2, horizon=horizon)
    assert curve(2) - curve(2 + 1e-9) == pytest.approx(math.exp(-3.2), abs=1e-7)


@pytest.mark.parametrize("interest", ["0", "0.05"])
def test_moments_of_the_time_to_ruin_by_a_horizon(interest):
    moment = rf.at_ruin.time_moment(atoms(*BOOK, interest), [0, 0.6], 2, given_ruin=False, horizon=6)
    exact = by_fractions(*BOOK, [0, 0.6], 6, interest, power=2, penalty=1)
    np.testing.assert_array_less(np.abs(moment.value - exact), moment.error + 1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_random_atoms_with_interest(seed):
    random = np.random.default_rng(seed)
    book = f"{random.uniform(0.8, 1.3):.2f}", [f"{size:.2f}" for size in random.uniform(0, 2.5, 3)], (0.5, 0.3, 0.2)
    step, u = round(random.uniform(0.5, 2), 1), np.round(random.uniform(0, 3, 5), 1).tolist()
    given = {"reward": lambda u: (u <= step) - u / 4, "payoff": lambda u: u > step, "penalty": -2, "discount": 0.1}
    given |= {"target": 3, "prize": lambda u: u} if seed % 2 else {}
    curve = rf.expected_value(atoms(*book, "0.1"), horizon=5, **given)
    assert_covers(curve, [step, *u], by_fractions(*book, [step, *u], 5, "0.1", **given), rtol=math.inf)
    assert curve.error(u).max() < 0.02


@pytest.mark.parametrize("given", [{"reward": 1, "discount": lambda u: u}, {"reward": lambda u: u, "discount": 0.5}])
def test_what_bounds_cannot_hold_is_refused(given):
    with pytest.raises(ValueError, match="fit a continuous law to the claims, or use simulate"):
        rf.expected_value(atoms(*BOOK, "0.05"), **given)


def test_certain_ruin_on_no_lattice_with_a_discount():
    book, u, given = ("0.3", (0.0, math.pi / 4), (0.5, 0.5)), [0, 0.6, 2], {"reward": 1, "discount": 0.3}
    assert_covers(rf.expected_value(atoms(*book), **given), u, by_fractions(*book, u, 80, **given), rtol=1e-3)
