"""Simulation against closed forms and against the solvers."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import closed_forms
import numpy as np
import pytest
from scipy import stats
from support import FAMILIES, classical

import ruinfd as rf
from ruinfd import claims, simulate
from ruinfd._problem.ends import Robin
from ruinfd._problem.terms import Local, Term
from ruinfd._simulation import paths as simulation_paths
from ruinfd.claims._scipy import as_law

# Some hundreds of comparisons are made, so each must be all but certain to hold.
SURE = 1 - 1e-4
CLAIMS = {"claim_rate": 1, "claims": claims.Exponential(mean=1)}
ASSET = rf.RiskyAsset(drift=0.1, volatility=0.5, fraction=0.8, correlation=-0.6)


def assert_covers(simulation, t, exact, widest=0.05):
    low, high = simulation.interval(t)
    assert np.all((low <= exact) & (exact <= high)), (low, exact, high)
    assert np.all(high - low < widest)


def assert_agrees(model, u, horizon, paths=30_000, widest=0.05, seed=0):
    t = np.array([0.2, 0.5, 1]) * horizon
    exact = rf.ruin_surface(model, horizon, atol=1e-3)(u, t)
    assert 0.02 < exact[-1] < 0.98
    assert_covers(simulate(model, u, horizon, paths=paths, seed=seed, confidence=SURE), t, exact, widest)


def test_classical_model():
    t = [0.5, 3, 10]
    exact = [closed_forms.exponential_in_finite_time(2, time, 1.2, 1, 1) for time in t]
    assert_covers(simulate(classical(), 2, 10, paths=400_000, confidence=SURE), t, exact, 0.007)


@pytest.mark.parametrize("drift", [-1, 0, 0.5])
def test_brownian_motion_has_exact_times_of_ruin(drift):
    t = np.array([0.1, 0.3, 1, 3, 10])
    simulation = simulate(rf.JumpDiffusion(drift=drift, variance=1, ruin_level=5), 6, 10, paths=10**6, confidence=SURE)
    assert_covers(simulation, t, closed_forms.brownian_in_finite_time(1, t, drift, 1), 0.004)
    assert "no time steps" in repr(simulation)


def test_crossings_between_time_steps_are_counted():
    t = np.array([0.1, 1, 10])
    simulation = simulate(rf.JumpDiffusion(drift=lambda u: 0.5, variance=1), 1, 10, steps=16, confidence=SURE)
    assert_covers(simulation, t, closed_forms.brownian_in_finite_time(1, t, 0.5, 1), 0.013)


def test_geometric_brownian_motion():
    model = rf.JumpDiffusion(drift=lambda u: 0.2 * u, variance=lambda u: 0.25 * u * u, ruin_level=1)
    exact = closed_forms.brownian_in_finite_time(math.log(2), np.array([1, 5]), 0.2 - 0.125, 0.5)
    assert_covers(simulate(model, 2, 5, paths=50_000, confidence=SURE), [1, 5], exact, 0.03)


def test_absolute_ruin_in_the_long_run():
    exact = closed_forms.exponential_with_interest(np.array([-1.0]), 1.2, 1, 1, 0.2, 0.3)
    assert_covers(simulate(classical(interest=0.2, debit_interest=0.3), -1, 60, confidence=SURE), 60, exact, 0.013)


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (classical(volatility=1), 2),
        (classical(interest=0.1), 0),
        (classical(interest=0.05, debit_interest=0.3, volatility=1), -1),
        (classical(investment=ASSET), 2),
        (classical(investment=ASSET, volatility=0.7, interest=0.03), 2),
        (classical(investment=ASSET, debit_interest=0.5), 0),
        (classical(investment=rf.RiskyAsset(drift=-0.3, volatility=0)), 6),
        (classical(premium=0), 6),
        (classical(premium=0, investment=ASSET), 6),
        (rf.RiskModel(premium=0.2, volatility=0.8, investment=ASSET), 1),
        (rf.JumpDiffusion(drift=lambda u: 1.5 if u < 3 else 0.5, **CLAIMS), 2),
        (rf.JumpDiffusion(drift=lambda u: 1.5 if u < 3 else 0, breakpoints=[3], **CLAIMS), 2),
        (rf.JumpDiffusion(drift=lambda u: 1.5 if u < 3 else -2, breakpoints=[3], **CLAIMS), 5),
        (rf.JumpDiffusion(drift=lambda u: 1.5 if u < 3 else 0, variance=1, ruin_level=-1, **CLAIMS), 2),
        (rf.JumpDiffusion(drift=lambda u: 0.5 + u * u, **CLAIMS), 0.5),
        (rf.JumpDiffusion(drift=lambda u: 2 * math.sqrt(u), **CLAIMS), 0),
        (rf.DiscreteTimeModel(premium=1.1, claims=stats.expon(), interest=0.03), 1),
        (rf.DiscreteTimeModel(premium=1.1, claims=stats.expon(), interest=0.1, absolute=True), -6),
        (rf.DiscreteTimeModel(premium=stats.gamma(3, scale=0.4), claims=stats.expon(), interest=0.1), 1),
        (rf.DiscreteTimeModel(premium=0.1, claims=claims.Discrete([0, 0.3], [0.7, 0.3])), 0.2),
    ],
)
def test_agrees_with_the_solvers(model, u):
    assert_agrees(model, u, 10 if isinstance(model, rf.DiscreteTimeModel) else 5, paths=20_000)


@pytest.mark.parametrize("variance", [lambda u: 1 if u < 2 else 4, lambda u: 4 * u])
def test_rough_variances(variance):
    assert_agrees(rf.JumpDiffusion(drift=1.1, variance=variance, **CLAIMS), 2, 2, paths=5000, widest=0.1)


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_every_family_of_claims(seed, family):
    law = as_law("claims", FAMILIES[family](np.random.default_rng(seed), 10.0 ** (seed - 4)))
    size, rate = law.mean(), 3.0
    extra = [{}, {"interest": 0.1}, {"volatility": size}, {"debit_interest": 4}][seed % 4]
    assert_agrees(rf.RiskModel(loading=0.1, claim_rate=rate, claims=law, **extra), size, 2, seed=seed)


@pytest.mark.parametrize(
    "law",
    [
        *(make(np.random.default_rng(1), 7.0) for make in FAMILIES.values()),
        claims.Exponential(mean=3),
        claims.Gamma(mean=3, cv=2),
        claims.PhaseType(initial=[0.5, 0.2], generator=[[-3, 2], [0.5, -1]]),
        claims.Density(lambda x: 0.5 * ((1 < x < 2) or (5 < x < 6))),
        claims.Layer(stats.poisson(4), 2, 3, 0.5),
        claims.Mixture([claims.Discrete([0, 1], [0.5, 0.5]), stats.uniform(2, 1)], [0.3, 0.7]),
        stats.nbinom(3, 0.3),
        stats.Uniform(a=1, b=4),
    ],
)
def test_laws_draw_from_their_survival_function(law):
    law, size = as_law("claims", law), 50_000
    sample = np.sort(law._draw(size, np.random.default_rng(0)))
    x = sample[::50] * (1 + 1e-12)
    # The inequality of Dvoretzky, Kiefer and Wolfowitz, which holds with atoms too.
    distance = np.abs(1 - sample.searchsorted(x, "right") / size - law.sf(x)).max()
    assert distance < math.sqrt(math.log(2 / (1 - SURE)) / (2 * size))


@pytest.mark.parametrize(
    ("u", "premium", "claim", "interest", "absolute", "ruin"),
    [
        (0.1, 0.2, 0.3, 0, False, 2),
        (0.7, 0.1, 0.8, 0, False, 2),
        (100.1, 0.2, 0.3, 0, False, 1002),
        (1, 1 / 3, 2 / 3, 0, False, 4),
        (0.3, 0.4, 0.47, 0.1, False, math.inf),  # an unstable rest point
        (-51.6, 2.1, 0.12, 0.04, True, math.inf),
        (-54.6, 2.1, 0.12, 0.04, True, 1),
        (0, 1, 1 + 1e-11, 0, False, 1),
    ],
)
def test_ties_are_decided_as_typed(u, premium, claim, interest, absolute, ruin):
    law = claims.Discrete([claim], [1])
    model = rf.DiscreteTimeModel(premium=premium, claims=law, interest=interest, absolute=absolute)
    assert simulate(model, u, 2000, paths=2).ruin_times.tolist() == [ruin, ruin]


def test_a_tie_is_not_ruin_in_continuous_time():
    model = classical(premium=0, claims=claims.Discrete([0.1], [1]))
    assert_covers(simulate(model, 0.3, 3, confidence=SURE), 3, stats.poisson(3).sf(3))


def test_a_negative_drift_ruins_at_the_exact_time():
    assert simulate(rf.JumpDiffusion(drift=-2, ruin_level=-1), 5, 4, paths=20).ruin_times == pytest.approx(3, 1e-12)
    curved = rf.JumpDiffusion(drift=lambda u: -1 - u * u)
    assert simulate(curved, 3, 4, paths=20).ruin_times == pytest.approx(math.atan(3), 1e-6)
    # This one only tends to the ruin level.
    assert simulate(rf.JumpDiffusion(drift=lambda u: 7 - u, ruin_level=7), 8, 1000, paths=20).probability() == 0


def test_the_interval_holds_the_bias_of_long_steps():
    model = rf.JumpDiffusion(drift=0.3, variance=lambda u: 1 if u < 2 else 1.16)
    simulation = simulate(model, 2, 10, steps=16, confidence=SURE)
    assert_covers(simulation, 10, rf.ruin_surface(model, 10)(2, 10))
    ruined = np.isfinite(simulation.ruin_times).sum()
    plain = stats.binomtest(ruined, 100_000).proportion_ci(SURE)
    assert simulation.interval()[0] < plain.low - 1e-3 and simulation.interval()[1] > plain.high + 1e-3


def test_units_of_money_and_time_do_not_matter():
    def run(money, time):
        model = rf.RiskModel(
            premium=1.2 * money / time,
            claim_rate=1 / time,
            claims=claims.Exponential(mean=money),
            volatility=money / math.sqrt(time),
            investment=rf.RiskyAsset(drift=0.1 / time, volatility=0.8 / math.sqrt(time)),
        )
        return simulate(model, 2 * money, 5 * time, paths=300).ruin_times / time

    np.testing.assert_allclose(run(2.0**30, 2.0**-12), run(1, 1), rtol=1e-6)


def test_no_ruin_and_certain_ruin():
    safe = simulate(classical(), 1000, 1, paths=1000)
    assert safe.probability() == 0 and np.isinf(safe.ruin_times).all()
    assert safe.interval() == pytest.approx((0, 1 - 0.005 ** (1 / 1000)))
    below = simulate(classical(), -1, 1, paths=1000)
    assert below.probability(0) == 1 and below.interval()[1] == 1
    assert simulate(classical(volatility=1), 0, 1, paths=1000).probability(1e-12) == 1


def test_times_may_be_an_array():
    simulation = simulate(classical(volatility=1, interest=0.1), 2, 5, paths=500)
    t = np.array([[0, 1], [2, 5]])
    np.testing.assert_array_equal(simulation.probability(t), (simulation.ruin_times <= t[..., None]).mean(axis=-1))
    assert simulation.interval(t)[0].shape == (2, 2) and isinstance(simulation.probability(), float)
    with pytest.raises(ValueError, match="longer horizon"):
        simulation.interval(6)


def test_a_seed_repeats_its_paths_in_any_thread():
    model = classical(volatility=1, interest=0.1)
    with ThreadPoolExecutor(3) as pool:
        runs = pool.map(lambda seed: simulate(model, 2, 5, paths=2000, seed=seed), [2**60, 2**60, 2**60 + 1])
        first, again, other = (run.ruin_times for run in runs)
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_new_functions_compile_nothing():
    for k in range(50):
        variance = (lambda u, k=k: 1 + k * abs(u) / 50) if k % 10 == 0 else 0
        simulate(rf.JumpDiffusion(drift=lambda u, k=k: 1 + k / 50, variance=variance, **CLAIMS), k, 1, paths=2)
    assert len(simulation_paths.continuous_paths.signatures) == 1


@pytest.mark.parametrize(
    "model",
    [
        classical(debit_interest=1),
        classical(volatility=1, interest=0.02),
        classical(premium=2020, claim_rate=2000, claims=claims.Exponential(mean=1)),
        rf.DiscreteTimeModel(premium=1.1, claims=stats.expon()),
    ],
)
def test_sample_paths_are_those_of_the_ruin_times(model):
    simulation = simulate(model, 2, 20, paths=30)
    assert len(simulation.sample_paths) == 10
    for (times, surplus), ruin in zip(simulation.sample_paths, simulation.ruin_times, strict=False):
        assert (times[0], surplus[0], times[-1]) == (0, pytest.approx(2), min(ruin, 20))
        assert (np.diff(times) >= 0).all() and times.size < 10_000
        assert (surplus[:-1] >= model.ruin_level).all() and (surplus[-1] <= model.ruin_level) == (ruin <= 20)
    assert simulation.plot().get_legend().get_texts()[0].get_text() == "ruin level"


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"model": 3}, TypeError, "model must be"),
        ({"u": [1, 2]}, TypeError, "once for each"),
        ({"u": math.nan}, ValueError, "u must be"),
        ({"horizon": 0}, ValueError, "horizon must be"),
        ({"horizon": math.inf}, ValueError, "ruin_probability"),
        ({"model": rf.DiscreteTimeModel(premium=1, claims=stats.expon()), "horizon": 1.5}, ValueError, "periods"),
        ({"paths": 0}, ValueError, "paths must be"),
        ({"paths": 1e12}, ValueError, "other seeds"),
        ({"seed": None}, TypeError, "seed must be"),
        ({"confidence": 99}, ValueError, "such as 0.99"),
        ({"steps": 2}, ValueError, "steps must be"),
        ({"model": classical(premium=1e7, claim_rate=1e6), "u": 100}, ValueError, "hours.*lower paths"),
        ({"model": rf.JumpDiffusion(drift=lambda u: 5 if u < 4 else math.nan)}, ValueError, "drift is NaN at u = 4"),
        ({"model": rf.JumpDiffusion(drift=5, variance=lambda u: 3 - u)}, ValueError, "variance is -"),
        ({"model": rf.JumpDiffusion(drift=lambda u: 0.2 / u, variance=1)}, ValueError, "without bound"),
    ],
)
def test_bad_requests_are_named(changes, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"model": classical(), "u": 1, "horizon": 1, **changes})


def with_problem(**changes):
    class Changed(rf.JumpDiffusion):
        def _problem(self):
            return replace(super()._problem(), **changes)

    return Changed(drift=1)


def test_paths_follow_the_terms_of_the_problem():
    # x′ = −(1 + x²) takes the time arctan(x) to come down to 0.
    model = with_problem(terms=(Local(coefficients=lambda x: (-1 - x * x, np.zeros(x.shape))),))
    assert simulate(model, 1, 2, paths=20).ruin_times == pytest.approx(math.pi / 4, rel=1e-5)


@pytest.mark.parametrize("changes", [{"terms": (Term(),)}, {"upper": Robin.value(5, 0)}, {"start": (0.5, 0.5)}])
def test_what_paths_would_leave_out_is_refused(changes):
    with pytest.raises(ValueError, match="this model has more"):
        simulate(with_problem(**changes), 1, 1)
