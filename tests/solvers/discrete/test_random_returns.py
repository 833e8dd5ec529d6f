"""A law as the interest of `DiscreteTimeModel`, against closed forms, dense collocation and plain simulation."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.polynomial import chebyshev, hermite_e, legendre
from scipy import integrate, optimize, stats

import ruinfd as rf
from ruinfd._command.main import main

U = np.array([0.0, 0.7, 3.0, 12.0])
PAST = [-0.31, -0.08, 0.02, 0.11, 0.11, 0.19, 0.42]  # synthetic
LOGNORMAL = stats.lognorm(0.1, loc=-1, scale=1.05)
_Z, _W = hermite_e.hermegauss(24)
_X, _V = legendre.leggauss(24)
LAWS = {  # with values of 1 + return and their weights
    "list": (PAST, 1 + np.array(PAST), np.full(7, 1 / 7)),
    "listed": (stats.rv_discrete(values=([-0.2, 0.05, 0.3], [0.2, 0.5, 0.3])), [0.8, 1.05, 1.3], [0.2, 0.5, 0.3]),
    "lognormal": (LOGNORMAL, 1.05 * np.exp(0.1 * _Z), _W / _W.sum()),
    "narrow": (stats.norm(0.04, 1e-5), 1.04 + 1e-5 * _Z, _W / _W.sum()),
    "uniform": (stats.uniform(-0.2, 0.5), 1.05 + 0.25 * _X, _V / 2),
    "arcsine": (stats.arcsine(-0.2, 0.5), 1.05 + 0.25 * chebyshev.chebpts1(24), np.full(24, 1 / 24)),
    "ours": (rf.claims.Discrete([0, 0.1], [0.4, 0.6]), [1, 1.1], [0.4, 0.6]),
    "a fixed loss": (-0.1, [0.9], [1.0]),
}


def model_of(interest, claims=None, premium=1.2):
    return rf.DiscreteTimeModel(premium=premium, claims=claims or stats.expon(), interest=interest)


def covers(result, u, expected, slack=2e-13, most=1e-6):
    errors = result.error(u)
    assert np.all(np.abs(result(u) - expected) <= errors + slack), (result(u) - expected, errors)
    assert np.all(errors <= most * np.maximum(np.abs(expected), 1))


def by_exponentials(factors, weights, periods, x):
    """ψ is a sum of exponentials for claims of mean 1 and a premium of 1.2."""
    sizes, rates = np.zeros(0, np.longdouble), np.zeros(0, np.longdouble)
    for _ in range(periods):
        sizes, rates = np.append(sizes / (1 - rates), 1 - (sizes / (1 - rates)).sum()), np.append(rates, 1)
        rates = np.outer(rates, factors).ravel()
        sizes = np.outer(sizes, weights).ravel() * np.exp(-1.2 * rates)
    return (np.exp(-np.outer(x, rates)) @ sizes).astype(float)


@pytest.mark.parametrize("name", [name for name in LAWS if name != "ours"])
@pytest.mark.parametrize("unit", [1, 2.5e6])
def test_three_periods_are_a_sum_of_exponentials(name, unit):
    law, factors, weights = LAWS[name]
    model = model_of(law, stats.expon(scale=unit), 1.2 * unit)
    covers(rf.ruin_probability(model, horizon=3), U * unit, by_exponentials(factors, weights, 3, U))


def by_collocation(factors, weights, source, discount=0.0, size=70):
    """Dense, in Chebyshev polynomials of (x − 8)/(x + 8), for gamma claims. v vanishes at infinity."""
    t = chebyshev.chebpts1(size)
    x, (nodes, shares) = 8 * (1 + t) / (1 - t), legendre.leggauss(60)

    def basis(y):
        return chebyshev.chebvander((y - 8) / (y + 8), size)[..., 1:] - 1

    matrix, right = np.exp(discount) * basis(x), 0.0
    for g, weight in zip(factors, weights, strict=True):
        assets = g * (x + 1.2)
        end = np.minimum(assets, 20)[:, None]
        claims = end * (nodes + 1) / 2
        mass = 4 * claims * np.exp(-2 * claims) * shares * end / 2
        matrix -= weight * np.einsum("ij,ijk->ik", mass, basis(assets[:, None] - claims))
        right = right + weight * source(x, assets)
    return basis(U) @ np.linalg.solve(matrix, right)


@pytest.mark.parametrize("name", ["lognormal", "ours"])
def test_ruin_ever_and_a_penalty_agree_with_dense_collocation(name):
    law, factors, weights = LAWS[name]
    model = model_of(law, stats.gamma(2, scale=0.5))
    expected = by_collocation(factors, weights, lambda x, s: (1 + 2 * s) * np.exp(-2 * s))
    covers(rf.ruin_probability(model), U, expected, 2e-11)
    covers(rf.ruin_probability(model, grid=rf.Grid(cells=8, order=4)), U, expected, most=1e-2)
    expected = by_collocation(factors, weights, lambda x, s: x * (1 + s) * np.exp(-2 * s), 0.03)
    covers(rf.gerber_shiu(model, penalty=lambda before, deficit: before * deficit, discount=0.03), U, expected, 2e-11)


def test_a_surface_holds_every_period():
    surface = rf.ruin_surface(model_of(PAST), horizon=3)
    for n in (1, 2, 3):
        assert np.all(np.abs(surface(U, n) - by_exponentials(*LAWS["list"][1:], n, U)) <= surface.error(U, n) + 1e-14)


def test_a_random_premium_earns_the_same_return():
    # Exponential claims and premium: E exp(−g·(u + premium)) = exp(−g·u)/(1 + 1.2·g).
    _, g, weights = LAWS["lognormal"]
    model = model_of(LOGNORMAL, premium=stats.expon(scale=1.2))
    covers(rf.ruin_probability(model, horizon=1), U, np.exp(-np.outer(U, g)) @ (weights / (1 + 1.2 * g)))


def test_a_law_that_hardly_varies_is_the_fixed_rate():
    assert model_of([0.04]).interest == 0.04
    fixed = rf.ruin_probability(model_of(0.04), rtol=1e-11, atol=1e-13)
    covers(rf.ruin_probability(model_of([0.04 - 1e-9, 0.04 + 1e-9])), U, fixed(U), 1e-11)


@pytest.mark.parametrize("returns", [[-0.25, 0.4], [-0.3, 0.45]])
def test_the_tail_is_the_power_at_which_a_loss_has_mean_one(returns):
    law = stats.lognorm(np.std(np.log1p(returns)), loc=-1, scale=np.exp(np.mean(np.log1p(returns))))
    power = optimize.brentq(lambda p: np.mean(np.log1p(returns)) - p * np.var(np.log1p(returns)) / 2, 1e-3, 9)
    psi = rf.ruin_probability(model_of(law))
    assert psi(1e9) / psi(1e8) == pytest.approx(10**-power, rel=1e-4)


@pytest.mark.parametrize("law", [-0.01, [-0.5, 1.0], [-0.3, 0.35], stats.lognorm(0.2, loc=-1)])
def test_ruin_is_certain_unless_the_logarithm_grows(law):
    assert rf.ruin_probability(model_of(law, premium=5))(1e6) == 1


def test_a_deficit_has_no_memory_where_ruin_is_certain():
    covers(rf.gerber_shiu(model_of([-0.3, 0.2]), penalty=lambda before, deficit: deficit**2), U, 2.0)


def test_a_premium_that_covers_the_worst_period_is_never_ruined():
    assert rf.ruin_probability(model_of([-0.5, 0.1], stats.uniform(0, 1), 2))(0) == 0
    assert rf.ruin_probability(model_of([-0.5, 0.1], stats.uniform(0, 1), 1.99))(0) == 1


def test_a_mean_surplus_grows_at_the_mean_return():
    model, growth, mean = model_of(PAST, stats.uniform(0, 0.5)), 1 + np.mean(PAST), U
    for _ in range(12):
        mean = (mean + 1.2) * growth - 0.25
    covers(rf.expected_value(model, horizon=12, payoff=lambda u: u), U, mean, 1e-12)
    kept = np.exp(-0.15)
    total = (U + kept * (1.2 * growth - 0.25) / (1 - kept)) / (1 - kept * growth)
    covers(rf.expected_value(model, reward=lambda u: u, discount=0.15), U, total, 1e-11)
    with pytest.raises(ValueError, match="infinite"):  # although the logarithm grows by less than the discount
        rf.expected_value(model, reward=lambda u: u, discount=0.055)


def test_claims_with_atoms_and_continuous_returns():
    sample = np.array([0.2, 0.9, 1.3, 4.0])
    model = model_of(LOGNORMAL, rf.claims.Empirical(sample))

    def one(u):
        return LOGNORMAL.cdf(sample / (u + 1.2) - 1).mean()

    def two(u):
        def later(r, claim):
            return LOGNORMAL.pdf(r) * one((u + 1.2) * (1 + r) - claim)

        ends = [(max(claim / (u + 1.2) - 1, -0.6), claim) for claim in sample]
        return one(u) + np.mean([integrate.quad(later, low, 3, (claim,), epsabs=1e-12)[0] for low, claim in ends])

    covers(rf.ruin_probability(model, horizon=2), U[:3], [two(u) for u in U[:3]], 1e-11)


def test_a_tie_with_a_policy_limit_is_not_ruin():
    model = model_of([-0.2, 0.25], rf.claims.Layer(stats.expon(), limit=2), 1)
    u = np.array([0.59, 0.6, 1.49, 1.5])
    expected = [np.mean([np.exp(-s) * (s < 2 - 1e-9) for s in (0.8 * (x + 1), 1.25 * (x + 1))]) for x in u]
    covers(rf.ruin_probability(model, horizon=1), u, expected, most=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_plain_simulation(seed):
    rng, paths, periods = np.random.default_rng(seed), 200_000, 8
    unit, spread = 10.0 ** rng.integers(-2, 7), rng.uniform(0.05, 0.3)
    claims = [stats.gamma(3, scale=unit / 3), stats.lomax(2.5, scale=unit), stats.uniform(0, 2 * unit)][seed % 3]
    premium = stats.gamma(8, scale=0.14 * unit) if seed % 4 == 3 else 1.1 * unit
    law = rng.normal(0.05, spread, 9) if seed % 2 else stats.beta(4, 3, loc=-2 * spread, scale=4 * spread)
    x, target = np.full(paths, unit), 4 * unit
    alive, going, deficit, prize = np.ones(paths, bool), np.ones(paths, bool), np.zeros(paths), np.zeros(paths)
    for _ in range(periods):
        income = premium.rvs(paths, rng) if seed % 4 == 3 else premium
        x = (x + income) * (1 + (rng.choice(law, paths) if seed % 2 else law.rvs(paths, rng))) - claims.rvs(paths, rng)
        deficit += alive * (x < 0) * np.minimum(-x / unit, 1)
        alive &= x >= 0
        prize += going * alive * (x >= target) * x / unit
        going &= x < target
    model = model_of(law, claims, premium)
    penalty = rf.gerber_shiu(model, penalty=lambda _, d: np.minimum(d / unit, 1), horizon=periods, atol=1e-4)
    for result, draws in (
        (rf.ruin_probability(model, horizon=periods), ~alive),
        (penalty, deficit),
        (rf.expected_value(model, horizon=periods, target=target, prize=lambda u: u / unit, atol=1e-5), prize),
    ):
        assert abs(result(unit) - draws.mean()) < 4 * draws.std() / paths**0.5 + result.error(unit)


@pytest.mark.parametrize("name", ["list", "listed", "lognormal", "a fixed loss"])
def test_simulate_draws_the_returns(name):
    law, factors, weights = LAWS[name]
    expected = by_exponentials(factors, weights, 3, [0.7])[0]
    found = rf.simulate(model_of(law), 0.7, horizon=3, paths=200_000, seed=1)
    assert abs(np.isfinite(found.ruin_times).mean() - expected) < 4 * (expected * (1 - expected) / 200_000) ** 0.5


def test_a_model_can_be_copied_and_shown():
    model = pickle.loads(pickle.dumps(dataclasses.replace(model_of(np.array(PAST)), premium=2)))
    assert "7 returns with mean 0.0657143" in repr(model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: model_of(-1), "above −1.*got -1"),
        (lambda: model_of([0.1, -1.5]), "can be -1.5"),
        (lambda: model_of([0.1, np.nan]), "NaN"),
        (lambda: model_of([]), "at least one"),
        (lambda: model_of(stats.norm(0.05, 0.3)), "probability 0.000233"),
        (lambda: model_of(stats.randint(-1, 2)), "can be -1"),
        (lambda: rf.DiscreteTimeModel(premium=1, claims=stats.expon(), interest=PAST, absolute=True), "fixed interest"),
        (lambda: rf.DiscreteTimeModel(premium=1, claims=stats.expon(), interest=-0.1, absolute=True), "positive"),
        (lambda: rf.ruin_probability(model_of(PAST, rf.claims.Empirical([0, 3]))), "only atoms.*simulate"),
        (lambda: rf.asymptotics.lundberg_bound(model_of(PAST), 1), "random or negative interest"),
        (lambda: rf.asymptotics.lundberg_bound(model_of(-0.1), 1), "random or negative interest"),
        (lambda: rf.claims.Empirical(PAST), "plain list"),
        (lambda: rf.claims.Discrete([-0.1, 0.2], [0.5, 0.5]), "rv_discrete"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("law", [LOGNORMAL, stats.uniform(-0.2, 0.5)])
def test_a_penalty_for_claims_with_atoms_and_continuous_returns(law):
    sample, u = np.array([0.2, 0.9, 1.3, 2.2, 4.0]), np.array([0.0, 0.7, 1.0, 2.5])
    model, assets = model_of(law, rf.claims.Empirical(sample)), u[:, None] + 1.2
    expected = (law.cdf(sample / assets - 1) - law.cdf((sample - 0.3) / assets - 1)).mean(axis=1) * (u <= 1)
    covers(rf.gerber_shiu(model, penalty=lambda b, d: (d <= 0.3) & (b <= 1), horizon=1), u, expected, 1e-12)


def test_a_penalty_for_claims_whose_density_ends():
    model, u = model_of(LOGNORMAL, stats.uniform(0, 3)), np.array([0.0, 1.0, 1.7, 2.2])
    expected = [LOGNORMAL.expect(lambda r, x=x: (3 - (1 + r) * (x + 1.2)) ** 2 / 6, ub=3 / (x + 1.2) - 1) for x in u]
    covers(rf.gerber_shiu(model, penalty=lambda before, deficit: deficit, horizon=1), u, expected, 1e-11)


def test_ruin_that_takes_ages_is_not_answered_wrongly():
    with pytest.raises(rf.ConvergenceError, match="rounding swamps"):
        rf.gerber_shiu(model_of(-0.01, premium=3), penalty=lambda before, deficit: deficit)


def test_a_payoff_with_no_mean_under_heavy_returns_is_refused():
    with pytest.raises(ValueError, match="too fast for the tail of the returns"):
        rf.expected_value(model_of(stats.fisk(3.9, loc=-1)), horizon=2, payoff=lambda u: u**4)


@pytest.mark.parametrize(
    ("text", "name"), [(str(PAST), "list"), ('{ law = "scipy.lognorm", s = 0.1, loc = -1, scale = 1.05 }', "lognormal")]
)
def test_a_case_file_takes_a_list_or_a_law(tmp_path, capsys, text, name):
    case = tmp_path / "returns.toml"
    claims = 'claims = { law = "Exponential", mean = 1 }'
    case.write_text(f"[model]\npremium = 1.2\n{claims}\ninterest = {text}\n[solve]\nhorizon = 3\n[report]\nu = [3]\n")
    assert not main(["solve", str(case)])
    assert f"{by_exponentials(*LAWS[name][1:], 3, [3.0])[0]:.8f}"[:6] in capsys.readouterr().out
