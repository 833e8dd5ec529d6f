"""The best dividends, against closed forms, ordinary solves and a simulation of the policy."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import ruinfd as rf
from ruinfd._command.main import main

UNIT = rf.claims.Exponential(mean=1)
TEXTBOOK = rf.RiskModel(premium=1.2, claim_rate=1, claims=UNIT)
TWO_BANDS = rf.RiskModel(premium=21.4, claim_rate=10, claims=stats.gamma(2))  # of Azcue and Muler
SAMPLE = rf.claims.Empirical(np.random.default_rng(1).lognormal(0, 0.7, 200))  # synthetic


def assert_covers(best, u, exact, rtol=1e-6):
    u = np.asarray(u, float)
    assert np.all(np.abs(best(u) - exact) <= best.error(u) + 4e-16 * np.abs(exact))
    assert np.all(best.error(u) <= 1e-10 + rtol * np.abs(exact))


def by_scale_function(roots, weights, u):
    """The best barrier and its value, if W is a sum of two exponentials."""
    b = max(np.log(-weights[0] * roots[0] ** 2 / (weights[1] * roots[1] ** 2)) / (roots[1] - roots[0]), 0.0)
    below = np.exp(np.outer(np.minimum(u, b), roots)) @ weights / (np.exp(b * roots) @ (roots * weights))
    return b, below + np.maximum(u - b, 0)


@pytest.mark.parametrize("rtol", [None, 1e-9])
@pytest.mark.parametrize(
    ("loading", "rate", "mean", "discount"), [(0.2, 1, 1, 0.03), (0.05, 4000, 25e3, 0.08), (-0.2, 1, 1, 0.1)]
)
def test_exponential_claims(loading, rate, mean, discount, rtol):
    premium, u = (1 + loading) * rate * mean, mean * np.append(0, np.geomspace(1e-3, 1e7, 60))
    roots = np.sort(np.roots([premium, premium / mean - rate - discount, -discount / mean]))
    barrier, exact = by_scale_function(roots, (roots + 1 / mean) * [-1, 1], u)
    model = rf.RiskModel(premium=premium, claim_rate=rate, claims=rf.claims.Exponential(mean=mean))
    best = rf.maximize_dividends(model, discount=discount, rtol=rtol)
    assert best.bands == [(pytest.approx(barrier, rel=1e-5), np.inf)]
    assert_covers(best, u, exact, rtol or 1e-6)
    assert best(-mean) == best.error(-mean) == 0


@pytest.mark.parametrize(("drift", "variance", "level"), [(1, 2, 0), (-1, 2, 0), (3e6, 4e13, 5e6)])
def test_brownian_motion(drift, variance, level):
    x = np.sqrt(variance) * np.append(0, np.geomspace(1e-4, 1e3, 40))
    barrier, exact = by_scale_function(np.sort(np.roots([variance / 2, drift, -0.1])), np.array([-1, 1]), x)
    best = rf.maximize_dividends(rf.JumpDiffusion(drift=drift, variance=variance, ruin_level=level), discount=0.1)
    assert best.bands == [(pytest.approx(level + barrier, rel=1e-5), np.inf)]
    assert_covers(best, level + x, exact)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_two_bands(unit):
    model = rf.RiskModel(premium=21.4 * unit, claim_rate=10, claims=stats.gamma(2, scale=unit))
    best = rf.maximize_dividends(model, discount=0.1)
    assert np.allclose(np.array(best.bands) / unit, [[0, 1.803], [10.216, np.inf]], atol=1e-3)
    exact = [2.118811881188, 3.118811881188, 7.377233973924, 12.45580165724, 17.45580695014]
    assert_covers(best, unit * np.array([0, 1, 5, 10, 15]), unit * np.array(exact))


def test_a_barrier_at_the_size_of_every_claim():
    """A claim there leaves 0, which is not ruin. Just below it, it pays to wait for that safety."""
    best = rf.maximize_dividends(
        rf.RiskModel(premium=1.3, claim_rate=1, claims=rf.claims.Discrete([1], [1])), discount=0.1
    )
    u, at_zero = np.append(np.linspace(0, 2, 201), np.linspace(0.911, 0.912, 101)), 1.3 / 1.1
    waiting = (1.3 + at_zero) / 1.1 * np.exp(-1.1 / 1.3 * np.maximum(1 - u, 0)) + np.maximum(u - 1, 0)
    assert_covers(best, u, np.maximum(at_zero + u, waiting))
    assert len(best.bands) == 2
    assert best.bands[1][0] == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(("outgo", "rate", "mean", "discount"), [(0.75, 1, 1, 0.01), (9e7, 5000, 2e4, 0.05)])
def test_the_dual_model(outgo, rate, mean, discount):
    """It is a sum of two exponentials, and at the best barrier it is the net income over the discount, with slope 1."""
    s, r = np.sort(np.roots([outgo, rate + discount - outgo / mean, -discount / mean]))
    top = (rate * mean - outgo) / discount
    barrier = np.log((1 - top * s) / (1 - top * r)) / (r - s)
    u = barrier * np.linspace(0, 2, 21)
    below = np.exp(r * np.minimum(u, barrier)) - np.exp(s * np.minimum(u, barrier))
    model = rf.JumpDiffusion(drift=-outgo, gain_rate=rate, gains=rf.claims.Exponential(mean=mean))
    best = rf.maximize_dividends(model, discount=discount)
    assert best.bands == [(pytest.approx(barrier, rel=1e-4), np.inf)]
    assert_covers(best, u, top * below / below[-1] + np.maximum(u - barrier, 0))


CRASH = rf.Jumps(rate=0.1, sizes=stats.uniform(), scale=lambda u: -0.5 * u)
FOUR = rf.claims.Discrete([1, 2, 3, 5], [0.4, 0.3, 0.2, 0.1])
LOSSES = rf.claims.Lognormal(mean=2e4, sigma=1.2)
MODELS = {
    "interest and diffusion": (replace(TEXTBOOK, interest=0.02, volatility=0.3), 0.03),
    "investment": (replace(TEXTBOOK, investment=rf.RiskyAsset(drift=0.06, volatility=0.2, fraction=0.5)), 0.05),
    "debit interest": (replace(TEXTBOOK, debit_interest=0.1), 0.03),
    "debit interest in money": (rf.RiskModel(loading=0.1, claim_rate=5000, claims=LOSSES, debit_interest=0.1), 0.06),
    "interest in money": (rf.RiskModel(loading=0.1, claim_rate=5000, claims=LOSSES, interest=0.02), 0.06),
    "crashes": (replace(TEXTBOOK, premium=1.3, interest=0.05, jumps=[CRASH]), 0.04),
    "an infinite mean": (rf.RiskModel(premium=3, claim_rate=1, claims=stats.lomax(0.9)), 0.03),
    "a step in the drift": (rf.JumpDiffusion(drift=lambda u: 0.2 + 2 * (u > 8), variance=1), 0.1),
    "gains and diffusion": (rf.JumpDiffusion(drift=-0.75, variance=0.5, gain_rate=1, gains=UNIT), 0.01),
    "four amounts": (rf.RiskModel(loading=0.3, claim_rate=1, claims=FOUR), 0.05),
    "a sample": (rf.RiskModel(loading=0.2, claim_rate=1, claims=SAMPLE), 0.03),
    "two bands and diffusion": (replace(TWO_BANDS, volatility=0.5), 0.1),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_barrier_pays_more(name):
    model, discount = MODELS[name]
    best = rf.maximize_dividends(model, discount=discount)
    first, last = best.bands[0][0], best.bands[-1][0]
    u, random = np.linspace(best.ruin_level, 2 * last + 1, 41), np.random.default_rng(2)
    for barrier in (first, last, round(last), *((last + 0.1) * np.exp(random.normal(0, [0.003, 0.03, 1])))):
        held = rf.dividends(replace(model, dividend_barrier=barrier), discount=discount)
        more, allowed = held(u) - best(u), held.error(u) + best.error(u)
        assert np.all(more <= allowed)
        if barrier == first:  # Below its first band the policy is that barrier.
            assert np.all((-more <= allowed)[u < best.bands[0][1]])


def simulated(bands, u, premium, rate, draw, discount, paths=40_000):
    """The mean dividends under a band policy and its standard error. `draw` gives the jumps, of either sign."""
    (lows, highs), random = np.transpose(bands), np.random.default_rng(3)
    paid, alive, x, factor = np.zeros(paths), np.arange(paths), np.full(paths, float(u)), np.ones(paths)
    while alive.size:
        barrier = lows[highs.searchsorted(x, side="right")]
        wait, rise = random.exponential(1 / rate, x.size), np.maximum(barrier - x, 0) / premium
        held = np.maximum(np.exp(-discount * rise) - np.exp(-discount * wait), 0) / discount
        paid[alive] += factor * (np.maximum(x - barrier, 0) + premium * held)
        x, factor = np.minimum(x + premium * wait, barrier) + draw(random, x.size), factor * np.exp(-discount * wait)
        alive, x, factor = (each[(x >= 0) & (factor > 1e-7)] for each in (alive, x, factor))
    return paid.mean(), paid.std() / paths**0.5


def atoms_and_gains(random, n):
    return np.where(random.random(n) < 0.1 / 1.1, random.exponential(0.3, n), -1.0)


ONE = rf.claims.Discrete([1], [1])
SIMULATED = {
    "a limit": (
        rf.RiskModel(premium=1.05, claim_rate=1, claims=rf.claims.Layer(UNIT, limit=2)),
        (1.05, 1, lambda random, n: -np.minimum(random.exponential(1, n), 2), 0.05),
    ),
    "gains": (
        rf.JumpDiffusion(drift=1.3, claim_rate=1, claims=ONE, gain_rate=0.1, gains=rf.claims.Exponential(mean=0.3)),
        (1.3, 1.1, atoms_and_gains, 0.1),
    ),
}


@pytest.mark.parametrize("name", SIMULATED)
def test_the_bands_pay_what_is_claimed_and_no_others_more(name):
    model, arguments = SIMULATED[name]
    best, random = rf.maximize_dividends(model, discount=arguments[-1]), np.random.default_rng(4)
    assert len(best.bands) > 1
    for u in (0.5, best.bands[-1][0] - 0.02, 4):
        mean, error = simulated(best.bands, u, *arguments)
        assert abs(mean - best(u)) < 4 * error
    for _ in range(6):
        mean, error = simulated(np.append(np.sort(random.uniform(0, 3, 3)), np.inf).reshape(2, 2), 2, *arguments)
        assert mean < best(2) + 4 * error


def test_a_surplus_that_can_only_fall_is_paid_out():
    above = rf.JumpDiffusion(drift=lambda u: -0.2 + 3 * (u > 3), claim_rate=1, claims=UNIT)
    best = rf.maximize_dividends(above, discount=0.1)
    assert best.bands[0] == (0, pytest.approx(3, rel=1e-10))
    assert_covers(best, [1, 2.999], np.array([1, 2.999]))
    assert best(3.001) > 6


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (replace(TEXTBOOK, interest=0.05), "grows at the rate 0.05 "),
        (replace(TEXTBOOK, investment=rf.RiskyAsset(drift=0.08, volatility=0.9, fraction=1)), "the rate 0.08 "),
        (rf.JumpDiffusion(drift=lambda u: 1 + u**1.5, variance=1), "ever faster"),
        (rf.JumpDiffusion(drift=-1, gain_rate=1, gains=stats.lomax(0.9)), "infinite mean"),
        (replace(TEXTBOOK, dividend_barrier=3), "already"),
        (replace(TEXTBOOK, claim_rate=stats.gamma(4, scale=0.25)), "uncertain"),
        (rf.RiskModel(premium=1.2, waits=stats.gamma(2, scale=0.5), claims=UNIT), "waits"),
        (replace(TEXTBOOK, premium=lambda t: 1.2 + t), "time"),
        (rf.DiscreteTimeModel(premium=1.2, claims=UNIT), "discrete time"),
        (rf.RegimeSwitching(regimes={"a": TEXTBOOK, "b": TEXTBOOK}, rates=[[-1, 1], [1, -1]]), "regimes"),
    ],
)
def test_what_is_not_solved_is_refused(model, words):
    with pytest.raises(ValueError, match=words):
        rf.maximize_dividends(model, discount=0.05)


def test_a_tolerance_out_of_reach_raises_with_the_result():
    with pytest.raises(rf.ConvergenceError) as failure:
        rf.maximize_dividends(TWO_BANDS, discount=0.1, rtol=1e-15, atol=0)
    assert_covers(failure.value.result, [0], 21.4 / 10.1)


def test_the_result_is_saved_printed_and_drawn(tmp_path):
    best, u = rf.maximize_dividends(TWO_BANDS, discount=0.1), np.linspace(-1, 30, 50)
    best.save(tmp_path / "best.h5")
    loaded = rf.load(tmp_path / "best.h5")
    assert (loaded.bands, loaded.info) == (best.bands, best.info)
    assert np.array_equal([loaded(u), loaded.error(u)], [best(u), best.error(u)])
    assert "pays from 0 to 1.803 and above 10.216" in repr(loaded)
    assert "above 10.216" in loaded._repr_html_()
    assert len(loaded.plot(Figure().subplots()).patches) == 2


def test_studies():
    def best(premium):
        return rf.maximize_dividends(replace(TEXTBOOK, premium=premium), discount=0.03)

    assert rf.sweep(best, {"premium": [1.2]}, u=2).values.item() == pytest.approx(3.711265126248, rel=1e-6)
    found = rf.solve_for(best, (1.1, 1.4), u=2, target=3.711265126248)
    assert abs(found.value - 1.2) <= found.error < 1e-5
    with pytest.raises(ValueError, match="many equations"):
        rf.convergence_study(TEXTBOOK, u=1, question="maximize_dividends", discount=0.03)


def test_a_case_file(tmp_path, capsys):
    text = """
        [model]
        premium = 21.4
        claim_rate = 10
        claims = { law = "gamma", shape = 2, scale = 1 }
        [solve]
        question = "maximize_dividends"
        discount = 0.1
    """
    (case := tmp_path / "case.toml").write_text(text)
    assert not main(["solve", str(case)])
    assert "Policy: pays from 0 to 1.803 and above 10.216" in capsys.readouterr().out
    case.write_text(text + "horizon = 5")
    assert main(["solve", str(case)])
    assert "takes no horizon" in capsys.readouterr().err


def test_a_barrier_below_all_claims_of_a_sample():
    model = rf.RiskModel(premium=1.3, claim_rate=1, claims=SAMPLE)
    assert_covers(rf.maximize_dividends(model, discount=0.3), [0, 2], np.array([1, 3]))
    assert_covers(rf.dividends(replace(model, dividend_barrier=0), discount=0.3), [0, 2], np.array([1, 3]))


def test_a_barrier_at_a_claim_of_a_large_sample_and_just_above_it():
    amounts = np.random.default_rng(7).lognormal(0, 0.8, 1500)  # synthetic
    model = rf.RiskModel(loading=0.25, claim_rate=1, claims=rf.claims.Empirical(amounts))
    best = rf.maximize_dividends(model, discount=0.045)
    assert best.bands[0][0] in amounts
    assert abs(best(0) - 1.8136134) < best.error(0) + 3e-7  # 1/min W′, with W by Heun's method in 6,000 steps
    for above in (0, 1e-9):
        held = rf.dividends(replace(model, dividend_barrier=best.bands[0][0] + above), discount=0.045)
        assert abs(held(0) - best(0)) <= held.error(0) + best.error(0)


def test_a_barrier_between_the_claims_of_a_small_sample():
    claims = rf.claims.Empirical(np.random.default_rng(6).lognormal(0, 0.8, 60))  # synthetic
    model = rf.RiskModel(loading=0.25, claim_rate=1, claims=claims)
    best, held = (
        rf.maximize_dividends(model, discount=0.04),
        rf.dividends(replace(model, dividend_barrier=5.588), discount=0.04),
    )
    assert abs(held(0) - best(0)) <= held.error(0) + best.error(0) < 1e-5
