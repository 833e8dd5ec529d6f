import math
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from reference_cases import CASES, build_model
from scipy import optimize, stats
from support import FAMILIES, ROOT, assert_honest, log_uniform

import ruinfd as rf
from ruinfd import DiscreteTimeModel, at_ruin, claims
from ruinfd._command.cases import read_case

U = np.array([0, 0.37, 3, 20, 90])


def exponential_decay(transform, discount=0.0):
    """Exponential(1) claims give (1 − R)·exp(−R·u), for this R. `transform` is that of the premium."""
    return optimize.brentq(
        lambda r: (transform(r) - 1 + r - (1 - r) * math.expm1(discount)) / r, 1e-9, 1 - 1e-12, xtol=1e-18
    )


def all_paths(
    u, periods, premium, values, probabilities, interest, level=0, penalty=lambda before, deficit: 1, factor=1.0
):
    """The expected penalty up to each period, with the surplus in rational arithmetic."""
    exact = [Fraction(str(amount)) for amount in (u, premium, interest, *values)]
    alive, totals = {exact[0]: 1.0}, [0.0]
    for _ in range(periods):
        after, total = defaultdict(float), totals[-1]
        for surplus, mass in alive.items():
            for value, probability in zip(exact[3:], probabilities, strict=True):
                new = (surplus + exact[1]) * (1 + exact[2]) - value
                if new < level:
                    total += factor * mass * probability * penalty(float(surplus), float(-new))
                else:
                    after[new] += factor * mass * probability
        alive, totals = after, [*totals, total]
    return np.array(totals[1:])


@pytest.mark.parametrize(
    ("premium", "transform"),
    [
        (1.3, lambda r: np.exp(-1.3 * r)),
        (1.001, lambda r: np.exp(-1.001 * r)),
        (25, lambda r: np.exp(-25 * r)),
        (stats.gamma(2, scale=0.6), lambda r: (1 + 0.6 * r) ** -2),
        (stats.gamma(0.3, scale=5), lambda r: (1 + 5 * r) ** -0.3),
        (stats.uniform(1, 0.5), lambda r: np.exp(-r) * -np.expm1(-0.5 * r) / (0.5 * r)),
        (claims.Discrete([0, 2.9], [0.5, 0.5]), lambda r: (1 + np.exp(-2.9 * r)) / 2),
        (claims.Layer(stats.expon(scale=2), limit=3), lambda r: (0.5 + r * np.exp(-3 * r - 1.5)) / (r + 0.5)),
    ],
)
def test_exponential_claims(premium, transform):
    model = DiscreteTimeModel(premium=premium, claims=stats.expon())
    decay = exponential_decay(transform)
    exact = (1 - decay) * np.exp(-decay * U)
    assert_honest(rf.ruin_probability(model), U, exact, known_to=1e-12)
    assert_honest(rf.gerber_shiu(model, penalty=lambda b, d: d >= 0.6), U, exact * math.exp(-0.6), known_to=1e-12)
    decay = exponential_decay(transform, 0.05)
    exact = (1 - decay) * np.exp(-decay * U)
    assert_honest(rf.gerber_shiu(model, discount=0.05, penalty=lambda b, d: d**2), U, 2 * exact, known_to=1e-12)


def test_the_sparre_andersen_case():
    decay = exponential_decay(lambda r: (1 + 0.6 * r) ** -2)
    assert_honest(read_case(ROOT / "cases" / "sparre-andersen.toml").solve(), U, (1 - decay) * np.exp(-decay * U))


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_exponential_premiums_give_the_classical_model(seed):
    random = np.random.default_rng(seed)
    law = FAMILIES[list(FAMILIES)[seed]](random, log_uniform(random, 1e-6, 1e12))
    premium = law.mean() * (1 + log_uniform(random, 1e-3, 1))
    discrete = rf.ruin_probability(DiscreteTimeModel(premium=stats.expon(scale=premium), claims=law))
    continuous = rf.ruin_probability(rf.RiskModel(premium=premium, claim_rate=1, claims=law), rtol=1e-7)
    u = law.mean() * np.append(0, np.geomspace(0.01, 1e12, 200))
    assert_honest(discrete, u, continuous(u), known_to=continuous.error(u))


def test_finite_time_with_exponential_claims():
    u, n = U[:, None], np.arange(1, 61)
    log_mass = (n - 1) * np.log(u + 0.9 * n) - (u + 0.9 * n) - np.cumsum(np.log(np.maximum(n - 1, 1)))
    mass = np.exp(log_mass) * (u + 0.9) / (u + 0.9 * n)
    surface = rf.ruin_surface(DiscreteTimeModel(premium=0.9, claims=stats.expon()), 60)
    assert_honest(surface, (u, n), mass.cumsum(axis=1))
    assert np.all(np.abs(surface.ruin_time_density(u, n) - mass) <= surface.ruin_time_density_error(u, n))
    assert surface(1, 0) == 0


@pytest.mark.parametrize("seed", range(2 * len(FAMILIES)))
def test_random_models_satisfy_their_equation(seed):
    random = np.random.default_rng(seed)
    law = FAMILIES[list(FAMILIES)[seed % len(FAMILIES)]](random, log_uniform(random, 1e-6, 1e12))
    premium, interest = law.mean() * random.uniform(0.95, 1.5), log_uniform(random, 0.04, 0.3)
    model = DiscreteTimeModel(premium=premium, claims=law, interest=interest, absolute=seed % 3 == 0)
    curve, surface = rf.ruin_probability(model), rf.ruin_surface(model, 3)
    u = np.append(model.ruin_level * random.random(3), law.mean() * log_uniform(random, 0.01, 30, 8))
    reach = (u + premium) * (1 + interest) - model.ruin_level
    assert_honest(surface, (u, 1), model.claims.sf(reach), atol=surface.info.atol)
    assert np.all(surface(u, 3) - surface.error(u, 3) <= curve(u) + curve.error(u))
    # ψ(u) = E ψ(next surplus) lies between the lower and the upper Stieltjes sum.
    for start, end in zip(u, reach, strict=True):
        claim = np.linspace(0, end, 20_001)
        mass, psi = -np.diff(model.claims.sf(claim), prepend=1), curve(model.ruin_level + end - claim)
        slack = curve.error(start) + curve.errors.max()
        assert (
            mass[0] * psi[0] + mass[1:] @ psi[:-1] - slack <= curve(start) - model.claims.sf(end) <= mass @ psi + slack
        )


@pytest.mark.parametrize("interest", [0, 0.04, 0.5])
def test_ties_are_decided_as_typed(interest):
    values, probabilities = [0.3, 1.248, 2.6, 3.2], [0.5, 0.2, 0.2, 0.1]
    model = DiscreteTimeModel(premium=1.2, claims=claims.Discrete(values, probabilities), interest=interest)
    u, atol = np.round(np.arange(0, 3, 0.1), 1), 1e-4 if interest else 1e-13
    exact = np.array([all_paths(start, 6, 1.2, values, probabilities, interest) for start in u])
    assert_honest(
        rf.ruin_surface(model, 6), (u[:, None], np.arange(1, 7)), exact, rtol=1e-6 * bool(interest), atol=atol
    )
    for penalty in (
        lambda b, d: (d >= 0.6) & (b > 0.4),
        lambda b, d: d <= 0.55,
        lambda b, d: d * b / 4,
        lambda b, d: d > b,
    ):
        exact = np.array(
            [
                all_paths(x, 6, 1.2, values, probabilities, interest, 0, penalty, math.exp(-3))[-1]
                for x in [*u, 0.25, 0.777]
            ]
        )
        curve = rf.gerber_shiu(model, discount=3, penalty=penalty)
        assert_honest(curve, np.append(u, [0.25, 0.777]), exact, atol=curve.info.atol, known_to=1e-9)


@pytest.mark.parametrize("down", [0.3, 0.45, 0.4999])
def test_coin_tosses(down):
    model = DiscreteTimeModel(premium=0.1, claims=claims.Discrete([0, 0.2], [1 - down, down]))
    steps = np.array([0, 3, 7, 300, 5000])
    assert_honest(
        rf.ruin_probability(model),
        steps / 10,
        (down / (1 - down)) ** (steps + 1.0),
        rtol=1e-9,
        atol=1e-13,
        known_to=1e-12,
    )
    time = at_ruin.mean_time(model, steps[:3] / 10)
    np.testing.assert_allclose(time.value, (steps[:3] + 1) / (1 - 2 * down), rtol=1e-8)


def test_a_wide_lattice_against_a_plain_linear_system():
    law, size = stats.nbinom(20, 0.2), 3000
    k = np.arange(size)
    exact = np.linalg.solve(np.eye(size) - law.pmf(k[:, None] + 90 - k), law.sf(k + 90))
    assert_honest(rf.ruin_probability(DiscreteTimeModel(premium=90, claims=law)), k[:500], exact[:500], known_to=1e-12)


@pytest.mark.parametrize("law", [stats.expon(), claims.Discrete([0, 2], [0.5, 0.5])])
@pytest.mark.parametrize("premium", [0.75, 1])
def test_certain_ruin(law, premium):
    model = DiscreteTimeModel(premium=premium, claims=law)
    curve = rf.ruin_probability(model)
    assert (curve(1e9), curve.capital(0.5)) == (1, math.inf)
    assert "certain" in curve.info.note
    deficit = at_ruin.mean_deficit(model, [0, 3, 20])
    if premium == 1:
        np.testing.assert_allclose(deficit.value, 1, rtol=1e-6)
        with pytest.raises(ValueError, match="infinite"):
            at_ruin.mean_time(model, 0)
    else:  # Wald's identity
        np.testing.assert_allclose(
            at_ruin.mean_time(model, [0, 3, 20]).value, (deficit.value + np.array([0, 3, 20])) / 0.25, rtol=3e-6
        )


def test_mean_time_with_interest_is_the_sum_over_periods():
    for law in (stats.gamma(2), claims.Discrete([0.5, 3.1], [0.5, 0.5])):
        model, n = DiscreteTimeModel(premium=1.9, claims=law, interest=0.2), np.arange(1, 61)
        time, surface = at_ruin.mean_time(model, 0.5, given_ruin=False), rf.ruin_surface(model, 60)
        assert abs(time.value - surface.ruin_time_density(0.5, n) @ n) <= time.error + 120 * surface.error(0.5, n).max()
        assert time.error < 0.01


@pytest.mark.parametrize(
    "name", [name for name, case in CASES.items() if name.startswith("discrete") and "ask" in case]
)
def test_step_functions_solve_with_no_tolerance_given(name):
    case = CASES[name]
    model = build_model(**case["model"])
    if "discount" in case:
        result = at_ruin.joint_severity(model, case["u"], 0.6, 0.4 if "before" in case["penalty"] else -1)
        assert np.all(np.abs(result.value - case["value"]) <= result.error + case["accuracy"])
    else:
        assert (rf.ruin_surface(model, case["t"][-1]) if "t" in case else rf.ruin_probability(model)).info.atol == 1e-4


@pytest.mark.parametrize("law", [stats.gamma(2), claims.Discrete([1, 3], [0.5, 0.5])])
@pytest.mark.parametrize("interest", [0, 0.1])
def test_storage_and_plots(law, interest, tmp_path):
    surface = rf.ruin_surface(DiscreteTimeModel(premium=2.2, claims=law, interest=interest), 5)
    surface.save(tmp_path / "surface.h5")
    loaded, at = rf.load(tmp_path / "surface.h5"), (np.linspace(0, 20, 101)[:, None], np.arange(6))
    np.testing.assert_array_equal([loaded(*at), loaded.error(*at)], [surface(*at), surface.error(*at)])
    assert loaded.plot().get_xlabel() == "period t"
    style = loaded.plot(horizons=[5]).lines[0].get_drawstyle()
    assert style == ("steps-post" if isinstance(law, claims.Discrete) else "default")


def test_bad_arguments():
    with pytest.raises(ValueError, match="positive interest"):
        DiscreteTimeModel(premium=1, claims=stats.expon(), absolute=True)
    with pytest.raises(ValueError, match="constant premium"):
        DiscreteTimeModel(premium=stats.expon(), claims=stats.expon(), interest=0.1, absolute=True)
    model = DiscreteTimeModel(premium=1.2, claims=stats.expon())
    with pytest.raises(ValueError, match="whole number"):
        rf.ruin_surface(model, 2.5)
    with pytest.raises(ValueError, match="whole number"):
        rf.ruin_surface(model, 3)(1, 1.5)
    with pytest.raises(ValueError, match="100000 or less"):
        rf.ruin_surface(model, 1e9)
