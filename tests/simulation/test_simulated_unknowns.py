"""`simulate` for uncertain numbers and factors: against closed forms, and as a check of the solvers."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import ruinfd as rf

UNIT = rf.claims.Exponential(mean=1)
RATES = rf.CIR(mean=0.05, speed=0.5, volatility=0.15, start=0.2)


def book(**changes):
    return rf.RiskModel(**{"premium": 1.2, "claim_rate": 1, "claims": UNIT} | changes)


def covers(estimate, true, within=math.inf):
    low, high = estimate[-2:]
    return bool(np.all((low <= true) & (true <= high) & (high - low < within)))


def fatal(rate):
    """The first claim is ruin."""
    return rf.JumpDiffusion(drift=0, claim_rate=rate, claims=rf.claims.Discrete([5e6], [1]))


def bond_price(factor, t):
    """E exp(−∫Y dt) for a CIR factor."""
    root = math.sqrt(factor.speed**2 + 2 * factor.volatility**2)
    shape, below = 2 * factor.speed * factor.mean / factor.volatility**2, (root + factor.speed) * np.expm1(root * t)
    below = below + 2 * root
    level = (2 * root * np.exp((root + factor.speed) * t / 2) / below) ** shape
    slope = 2 * np.expm1(root * t) / below
    if factor.start is None:
        return level * (1 + slope * factor.mean / shape) ** -shape
    return level * np.exp(-slope * factor.start)


def test_a_gamma_rate_gives_a_pareto_time_to_the_first_claim():
    t = np.array([[0.1, 1], [2, 4]])
    simulation = rf.simulate(fatal(stats.gamma(2, scale=0.5)), 1e6, 4)
    assert covers(simulation.interval(t), 1 - (1 + t / 2) ** -2, within=0.012)
    assert covers(simulation.time_moment(1, given_ruin=False), 8 / 9, within=0.03)


@pytest.mark.parametrize(
    "factor",
    [
        rf.CIR(mean=0.5, speed=1, volatility=0.5),
        rf.CIR(mean=0.5, speed=0.3, volatility=2),  # It is often at 0.
        rf.CIR(mean=0.5, speed=1, volatility=1, start=0),
        rf.CIR(mean=0.5, speed=1, volatility=1, start=1e-9),
        rf.CIR(mean=0.1, speed=3, volatility=0.01, start=2),  # a thousand deviations away
        rf.CIR(mean=0.5, speed=1e-4, volatility=0.3, start=0.4),
    ],
    ids=repr,
)
def test_a_cox_process_waits_as_the_price_of_a_bond_says(factor):
    t = np.array([0.5, 3])
    simulation = rf.simulate(rf.FactorModel(model=fatal, factor=factor), 1e6, 3, paths=40_000)
    assert covers(simulation.interval(t), 1 - bond_price(factor, t), within=0.06)


@pytest.mark.parametrize("start", [None, -0.1, 0.4])
def test_a_vasicek_interest_gives_a_lognormal_surplus(start):
    speed, volatility, horizon = 0.4, 0.06, 5
    factor = rf.Vasicek(mean=0.03, speed=speed, volatility=volatility, start=start)
    memory = -math.expm1(-speed * horizon) / speed
    mean = 0.03 * horizon + (0 if start is None else (start - 0.03) * memory)
    variance = (volatility / speed) ** 2 * (horizon - memory - (0 if start is None else speed * memory**2 / 2))
    model = rf.FactorModel(model=lambda rate: rf.RiskModel(premium=0, interest=rate), factor=factor)
    simulation = rf.simulate(model, 1e6, horizon, paths=40_000, payoff=lambda u: u)
    true = 1e6 * math.exp(mean + variance / 2)
    assert covers(simulation.expected_value(), true, within=0.04 * true)


@pytest.mark.parametrize("edge", [0.0, 0.11, 0.17, 0.5])
def test_the_interval_covers_a_jump_in_the_factor(edge):
    factor = rf.Vasicek(mean=0, speed=0.5, volatility=1)
    model = rf.FactorModel(model=lambda y: rf.JumpDiffusion(drift=float(y > edge)), factor=factor)
    simulation = rf.simulate(model, 1, 1, paths=40_000, payoff=lambda u: u - 1)
    assert covers(simulation.expected_value(), stats.norm.sf(edge))


def test_the_interval_covers_a_jump_in_the_uncertain_number():
    """Ruin by t is just a drift below −1/t, so the grid's error exceeds that of sampling."""
    model = rf.UncertainModel(model=lambda drift: rf.JumpDiffusion(drift=drift), law=stats.norm(-1, 1))
    t = np.array([0.5, 0.9, 1, 2])
    for seed in range(5):
        simulation = rf.simulate(model, 1, 2, seed=seed)
        assert covers(simulation.interval(t), stats.norm.cdf(1 - 1 / t), within=0.1)
        assert covers(simulation.time_moment(0, given_ruin=False), stats.norm.cdf(0.5), within=0.1)
    assert covers(rf.simulate(model, 1, 2, steps=512).interval(1), 0.5, within=0.015)


def test_paths_come_in_random_order_with_their_own_sample_paths():
    model = rf.UncertainModel(model=lambda a: rf.JumpDiffusion(drift=-a), law=stats.uniform(1, 1))
    simulation = rf.simulate(model, 1, 2, paths=4000)
    times = simulation.ruin_times
    assert abs(np.corrcoef(times[1:], times[:-1])[0, 1]) < 0.05
    assert [path[0][-1] for path in simulation.sample_paths] == times[:10].tolist()
    assert np.array_equal(times, rf.simulate(model, 1, 2, paths=4000).ruin_times)
    assert len(rf.simulate(model, 1, 2, paths=1).sample_paths) == 1


def test_an_uncertain_ruin_level_within_an_uncertain_drift():
    def falling(speed):
        return rf.UncertainModel(
            model=lambda level: rf.JumpDiffusion(drift=-speed, ruin_level=level), law=stats.uniform(-3, 2)
        )

    model = rf.UncertainModel(model=falling, law=rf.claims.Discrete([1, 2], [0.25, 0.75]))
    simulation = rf.simulate(model, 1, 9, paths=20_000, debt_time=True)
    assert covers(simulation.time_moment(1), 3 * (0.25 + 0.75 / 2), within=0.1)
    assert covers(simulation.debt_time_distribution(1.25), 0.25 * 0.125 + 0.75 * 0.75, within=0.2)


def test_an_uncertain_barrier_may_lie_below_the_start():
    model = rf.UncertainModel(model=lambda b: rf.JumpDiffusion(drift=1, dividend_barrier=b), law=stats.uniform(1, 3))
    true = integrate.quad(lambda b: max(2 - b, 0) + 10 * (math.exp(-0.1 * max(b - 2, 0)) - math.exp(-0.5)), 1, 4)[0] / 3
    assert covers(rf.simulate(model, 2, 5, paths=20_000, discount=0.1).dividends(), true, within=0.1)


def test_scenarios_with_and_without_time_steps():
    """The surplus is a martingale, so it reaches 4 from 1 with a chance of a quarter."""
    variances = [1, lambda u: 1 + u]
    model = rf.UncertainModel(
        model=lambda k: rf.JumpDiffusion(drift=0, variance=variances[int(k)], dividend_barrier=4),
        law=stats.bernoulli(0.5),
    )
    assert covers(rf.simulate(model, 1, 40, paths=4000, target=4).reach_probability(), 0.25, within=0.06)


def test_waits_without_phases_under_a_factor():
    waits, claims = rf.claims.Discrete([1], [1]), rf.claims.Discrete([2], [1])
    factor = rf.Vasicek(mean=1, speed=1, volatility=0.2)
    model = rf.FactorModel(model=lambda y: rf.JumpDiffusion(drift=y, waits=waits, claims=claims), factor=factor)
    true = stats.norm.cdf(-0.1, scale=0.2 * math.exp(-0.5))
    assert covers(rf.simulate(model, 1.1, 1, paths=20_000).interval(), true, within=0.06)
    model = rf.FactorModel(model=lambda y: book(claim_rate=0, waits=rf.claims.Discrete([y], [1])), factor=factor)
    with pytest.raises(ValueError, match="with a factor, waits must be a phase-type law"):
        rf.simulate(model, 1, 1)


def test_a_value_out_of_range_is_named():
    with pytest.raises(ValueError, match=r"the law gives -\d.*claim_rate"):
        rf.simulate(rf.UncertainModel(model=fatal, law=stats.norm(1, 1)), 1, 1)
    with pytest.raises(ValueError, match=r"the factor reaches -\d.*claim_rate"):
        rf.simulate(rf.FactorModel(model=fatal, factor=rf.Vasicek(mean=1, speed=1, volatility=1)), 1, 1)
    with pytest.raises(ValueError, match="share one dividend_barrier"):
        rf.simulate(rf.FactorModel(model=lambda y: book(dividend_barrier=5 + y), factor=RATES), 1, 1)


def test_the_limit_of_work_is_for_all_the_values_together():
    model = rf.RiskModel(loading=0.5, claim_rate=stats.gamma(1e4, scale=10), claims=UNIT)
    with pytest.raises(ValueError, match=r"paths=1,000,000 .* hours"):
        rf.simulate(model, 100, 1, paths=1_000_000)


def in_regimes(interest):
    crashes = rf.Jumps(rate=0.5, sizes=UNIT, scale=-1)
    regimes = {"calm": book(interest=interest), "storm": book(interest=interest, claim_rate=2, jumps=[crashes])}
    return rf.RegimeSwitching(regimes=regimes, rates=[[-0.5, 0.5], [1, -1]], start="storm")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (
            rf.RiskModel(loading=0.1, claim_rate=stats.gamma(9, scale=0.5), claims=rf.claims.Gamma(shape=2, mean=2e4)),
            5e4,
        ),
        (rf.UncertainModel(model=lambda c: rf.DiscreteTimeModel(premium=c, claims=UNIT), law=stats.uniform(1, 1)), 1),
        (rf.UncertainModel(model=lambda r: book(debit_interest=r), law=rf.claims.Discrete([0.3, 0.8], [0.5, 0.5])), 0),
        (rf.FactorModel(model=lambda r: book(interest=r), factor=RATES), 2),
        slow(rf.FactorModel(model=in_regimes, factor=RATES), 2),
        slow(rf.FactorModel(model=lambda r: book(interest=r, claim_rate=lambda t: 1 + t / 2), factor=RATES), 2),
        slow(
            rf.UncertainModel(
                model=lambda c: rf.FactorModel(model=lambda r: book(premium=c, interest=r), factor=RATES),
                law=stats.uniform(1, 0.5),
            ),
            2,
        ),
    ],
    ids=["rate", "discrete", "debit", "interest", "regimes", "calendar", "uncertain factor"],
)
def test_ruin_agrees_with_the_solver(model, u):
    true = rf.ruin_probability(model, horizon=3, rtol=1e-3, atol=1e-4)(u)
    assert covers(rf.simulate(model, u, 3).interval(), true, within=0.03)


def test_dividends_under_a_premium_cycle_agree_with_the_solver():
    cycle = rf.Vasicek(mean=1.3, speed=0.5, volatility=0.15, start=1.6)
    model = rf.FactorModel(model=lambda c: book(premium=c, dividend_barrier=3), factor=cycle)
    true = rf.dividends(model, discount=0.05, horizon=3)(2)
    assert covers(rf.simulate(model, 2, 3, paths=40_000, discount=0.05).dividends(), true, within=0.15)
