"""What was asked for is met or raises, and the reported error covers the true one however loose the tolerance."""

import closed_forms
import numpy as np
import pytest
from scipy import optimize
from support import assert_honest, classical

import ruinfd as rf
from ruinfd import claims

LOOSE = [{"rtol": 1e-2, "atol": 1e-3}, {"rtol": 1e-3, "atol": 1e-5}, {"rtol": 0, "atol": 1e-4}]


@pytest.mark.parametrize("seed", range(8))
def test_loose_solves_with_atoms(seed):
    random = np.random.default_rng(seed)
    values, probabilities = random.uniform(0.8, 3, 3), random.dirichlet([1, 1, 1])
    premium, u = values @ probabilities * random.uniform(1.05, 1.6), np.append(random.uniform(0, 12, 12), values)
    exact = closed_forms.atoms(u, premium, 1, values, probabilities)
    model = classical(premium=premium, claims=claims.Discrete(values, probabilities))
    for tolerance in LOOSE:
        assert_honest(rf.ruin_probability(model, **tolerance), u, exact, **tolerance)


def test_an_error_from_a_kink_is_carried_across_steep_cells():
    law = claims.Discrete([0.375, 0.536, 1.022, 1.756, 2.904], [0.556, 0.307, 0.008, 0.09, 0.039])
    model, u = classical(premium=0.727, claims=law), np.linspace(0, 60, 2001)
    tight = rf.ruin_probability(model, rtol=1e-8)
    assert_honest(rf.ruin_probability(model, **LOOSE[1]), u, tight(u), known_to=tight.error(u), **LOOSE[1])


@pytest.mark.parametrize("tolerance", LOOSE)
def test_loose_surfaces(tolerance):
    u, t = np.array([0, 0.4, 3, 11]), np.array([0.01, 2, 9, 9])
    exact = [closed_forms.exponential_in_finite_time(*at, 1.2, 1, 1) for at in zip(u, t, strict=True)]
    assert_honest(rf.ruin_surface(classical(), 9, **tolerance), (u, t), np.array(exact), **tolerance)


@pytest.mark.parametrize("horizon", [2.5, 3, 3.3])
def test_a_horizon_soon_after_the_kinks_have_faded(horizon):
    values = np.arange(1, 41)
    probabilities = values**-2.5 / np.sum(values**-2.5)
    model = classical(premium=2.4, claims=claims.Discrete(values, probabilities))
    exact = closed_forms.whole_claims_in_finite_time(2, horizon, 2.4, 1, values, probabilities)
    assert_honest(rf.ruin_surface(model, horizon, atol=1e-3), (2, horizon), exact, atol=1e-3)


def test_solve_for_raises_if_its_solves_miss_a_given_tolerance():
    with pytest.raises(rf.ConvergenceError, match="rtol=1e-15") as caught:
        rf.solve_for(lambda c: classical(premium=c), (1.5, 4), u=0, target=0.4, rtol=1e-15, atol=1e-18)
    assert abs(caught.value.result.value - 2.5) <= caught.value.result.error < 1e-8


@pytest.mark.parametrize(
    ("count", "first", "fall", "loading"), [(65, 4, 11, 0.57), (120, 2.1, 8, 0.5), (600, 1, 14, 0.05)]
)
@pytest.mark.parametrize("tolerance", [{}, {"rtol": 1e-4, "atol": 1e-8}])
def test_the_ripple_of_a_long_lattice_is_in_the_error(count, first, fall, loading, tolerance):
    values = first + np.arange(count)
    masses = np.exp(-fall * values / count)
    model = classical(premium=None, loading=loading, claims=claims.Discrete(values, masses / masses.sum()))
    assert_honest(rf.ruin_probability(model, **tolerance), 0.0, 1 / (1 + loading), **tolerance)


STEPS = rf.DiscreteTimeModel(premium=1.1, claims=claims.Discrete([0, 3], [0.7, 0.3]), interest=0.07)


def test_only_a_default_is_loosened_and_the_result_says_so():
    assert "loosened to atol 0.0001" in repr(rf.ruin_surface(STEPS, 30))
    assert "loosened" not in repr(rf.ruin_surface(STEPS, 30, atol=1e-3))
    assert "loosened" not in repr(rf.ruin_probability(classical()))


@pytest.mark.slow
def test_a_given_rtol_keeps_the_default_atol():
    with pytest.raises(rf.ConvergenceError, match="rtol=1e-08, atol=1e-10") as caught:
        rf.ruin_probability(STEPS, rtol=1e-8)
    best, bounds, u = caught.value.result, rf.ruin_probability(STEPS, atol=1e-3), np.linspace(0, 20, 50)
    assert np.all(np.abs(best(u) - bounds(u)) <= best.error(u) + bounds.error(u))


def test_a_quantity_at_ruin_is_judged_where_it_was_asked_for():
    sample = 1 / np.random.default_rng(3).random(300) ** (1 / 1.4)
    model = classical(premium=1.05 * sample.mean(), claims=claims.Empirical(sample))
    value, error = rf.at_ruin.mean_deficit(model, 0)
    assert abs(value - np.mean(sample**2) / 2 / sample.mean()) <= error <= 1e-6 * value


def test_a_quantity_at_ruin_that_misses_its_tolerance_holds_the_estimate():
    with pytest.raises(rf.ConvergenceError, match="rtol=1e-15") as caught:
        rf.at_ruin.mean_deficit(classical(), [0, 3], rtol=1e-15, atol=1e-20)
    value, error = caught.value.result
    assert np.all(np.abs(value - 1) <= error) and np.all(error < 1e-9)


@pytest.mark.parametrize(("prize", "chance"), [(5101, 1e-4), (601, 1e-3), (20_011, 3e-5)])
def test_a_lattice_with_a_rare_large_step(prize, chance):
    """The surplus falls by 1 at most, so ψ(u) = z^(u + 1), for the root z of E z^step = 1."""
    premium = claims.Discrete([0, 2, prize + 1], [0.75, 0.25 - chance, chance])
    model = rf.DiscreteTimeModel(premium=premium, claims=claims.Discrete([1], [1]))

    def excess(r):
        return (0.75 * np.expm1(r) + (0.25 - chance) * np.expm1(-r) + chance * np.expm1(-r * prize)) / r

    decay = optimize.brentq(excess, 1e-9, 1, xtol=1e-300, rtol=1e-15)
    u = np.rint(np.array([0, 0.1, 1, 10]) / decay)
    assert_honest(rf.ruin_probability(model), u, np.exp(-decay * (u + 1)))


@pytest.mark.parametrize("unit", [1, 0.1, 1e6, 0.007])
def test_the_capital_of_a_lattice_is_on_it(unit):
    premium, claim = float(f"{6 * unit:.6g}"), float(f"{36 * unit:.6g}")
    curve = rf.ruin_probability(rf.DiscreteTimeModel(premium=premium, claims=claims.Discrete([0, claim], [0.9, 0.1])))
    assert curve.capital(0.001) == float(f"{216 * unit:.6g}")
