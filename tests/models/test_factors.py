"""Factor models, against the prices of bonds and other closed forms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import assert_honest, classical

import ruinfd as rf
from ruinfd import claims
from ruinfd._command.main import main


def cir_bond(factor, t, start, times=1.0):
    """E exp(−times·∫Y dt), after Cox, Ingersoll and Ross. Without a start, the mean over the stationary gamma law."""
    speed, variance = factor.speed, factor.volatility**2
    root, shape = np.sqrt(speed**2 + 2 * variance * times), 2 * speed * factor.mean / variance
    below = 2 * root + (speed + root) * np.expm1(root * t)
    first, slope = (2 * root * np.exp((speed + root) * t / 2) / below) ** shape, 2 * times * np.expm1(root * t) / below
    return first * (np.exp(-slope * start) if start is not None else (1 + slope * factor.mean / shape) ** -shape)


def vasicek_growth(factor, begin, end):
    """E exp(∫Y dt) between two times, from the mean and the variance of that normal integral."""
    speed, t = factor.speed, end - begin
    span, fading = -np.expm1(-speed * t) / speed, np.exp(-speed * begin)
    variance = (factor.volatility / speed) ** 2 * (t - span - speed * span**2 / 2)
    variance += (span * factor.volatility) ** 2 * (1 - fading**2) / (2 * speed)
    return np.exp(factor.mean * t + (factor.start - factor.mean) * fading * span + variance / 2)


def first_claim(rate):
    """From no surplus, the first claim ruins."""
    return rf.RiskModel(premium=0, claim_rate=rate, claims=claims.Exponential(mean=1))


@pytest.mark.parametrize("seed", range(6))
def test_the_first_claim_of_a_cox_process(seed):
    random = np.random.default_rng([24, seed])
    mean, speed = random.uniform(0.2, 1), random.uniform(0.3, 3)
    start = [None, 0.0, 3 * mean][seed % 3]
    factor = rf.CIR(mean=mean, speed=speed, volatility=random.uniform(0.1, 1.2) * (speed * mean) ** 0.5, start=start)
    curve = rf.ruin_probability(rf.FactorModel(model=first_claim, factor=factor), horizon=1.5)
    assert_honest(curve, np.array(0.0), 1 - cir_bond(factor, 1.5, start))
    other = curve.given(1.3 * mean)
    assert abs(other(0) - 1 + cir_bond(factor, 1.5, 1.3 * mean)) <= other.error(0) <= 1e-4


@pytest.mark.parametrize("money", [1, 1e6])
@pytest.mark.parametrize("start", [-0.02, 0.3])
def test_a_fund_under_vasiceks_interest(start, money):
    factor, u = rf.Vasicek(mean=0.03, speed=0.2, volatility=0.02, start=start), money * np.array([0.5, 10])
    model = rf.FactorModel(model=lambda y: rf.RiskModel(premium=money, interest=y), factor=factor)
    exact = u * vasicek_growth(factor, 0, 5) + money * integrate.quad(lambda t: vasicek_growth(factor, t, 5), 0, 5)[0]
    value = rf.expected_value(model, horizon=5, payoff=lambda x: x)
    # A payoff that grows can miss the default on a factor's nodes. The result then says what it has reached.
    assert_honest(value, u, exact, rtol=value.info.rtol, atol=value.info.atol)
    assert value.info.rtol < 1e-4
    assert value.info.rtol == 1e-6 or "loosened" in value.info.note


def test_a_surface_keeps_every_start_in_its_file(tmp_path):
    factor, t = rf.CIR(mean=0.5, speed=1, volatility=0.4), np.array([0.2, 1, 2])
    rf.ruin_surface(rf.FactorModel(model=first_claim, factor=factor), 2).save(tmp_path / "cox.h5")
    surface = rf.load(tmp_path / "cox.h5")
    assert_honest(surface, (np.array(0.0), t), 1 - cir_bond(factor, t, None))
    assert_honest(surface.given(0.7), (np.array(0.0), t), 1 - cir_bond(factor, t, 0.7))
    assert_honest(surface.at(1).given(0.7), np.array(0.0), 1 - cir_bond(factor, 1, 0.7))
    assert surface.at(2).plot_starts(Figure().subplots()).get_xlim() == pytest.approx((0, 1))
    with pytest.raises(ValueError, match="start must be 0 or more"):
        surface.given(-0.1)


@pytest.mark.parametrize("regimes", [False, True])
def test_from_no_surplus_only_the_mean_claim_rate_counts(regimes):
    def book(rate):
        one = classical(claim_rate=rate)
        return rf.RegimeSwitching(regimes={"a": one, "b": one}, rates=[[-1, 1], [2, -2]]) if regimes else one

    assert_honest(
        rf.ruin_probability(rf.FactorModel(model=book, factor=rf.CIR(mean=1, speed=2, volatility=0.5))),
        np.array(0.0),
        1 / 1.2,
    )
    certain = rf.ruin_probability(rf.FactorModel(model=book, factor=rf.CIR(mean=1.3, speed=2, volatility=0.5)))
    assert certain(50) == pytest.approx(1) and "ruin is certain" in certain.info.note


def test_an_uncertain_factor_model():
    factor = rf.CIR(mean=0.5, speed=1, volatility=0.4, start=0.3)

    def driven(times):
        return rf.FactorModel(model=lambda y: first_claim(times * y), factor=factor)

    curve = rf.ruin_probability(rf.UncertainModel(model=driven, law=claims.Discrete([1, 2], [0.5, 0.5])), horizon=1)
    assert_honest(curve, np.array(0.0), 1 - (cir_bond(factor, 1, 0.3) + cir_bond(factor, 1, 0.3, 2)) / 2)
    with pytest.raises(ValueError, match="solve again with start="):
        curve.given(0.3)


def test_a_negative_interest():
    model = rf.RiskModel(premium=1, interest=-0.1)
    assert_honest(
        rf.expected_value(model, horizon=3, payoff=lambda u: u),
        np.array([0, 30.0]),
        10 + np.array([-10, 20]) * np.exp(-0.3),
    )
    assert "ruin is certain" in rf.ruin_probability(classical(interest=-0.01)).info.note


def test_a_case_file(tmp_path):
    factor = 'factor = { type = "CIR", mean = 0.5, speed = 1, volatility = 0.4, start = 0.3 }'
    model = 'premium = 0\nclaim_rate = "y"\nclaims = { law = "Exponential", mean = 1 }'
    (tmp_path / "case.toml").write_text(f"[model]\n{factor}\n[model.model]\n{model}\n[solve]\nhorizon = 1")
    assert main(["solve", str(tmp_path / "case.toml"), "-o", str(tmp_path / "cox.h5")]) == 0
    exact = 1 - cir_bond(rf.CIR(mean=0.5, speed=1, volatility=0.4), 1, 0.3)
    assert_honest(rf.load(tmp_path / "cox.h5"), (np.array(0.0), 1), exact)


WIDE = rf.Vasicek(mean=1, speed=0.5, volatility=0.5)


@pytest.mark.parametrize(
    ("model", "factor", "message"),
    [
        (first_claim, WIDE, r"the factor reaches -0.18.*claim_rate must be 0 or more"),
        (lambda y: classical(dividend_barrier=9 + y), WIDE, "must share one dividend_barrier"),
        (lambda y: rf.DiscreteTimeModel(premium=2 + y, claims=stats.expon()), WIDE, "a factor drives a RiskModel"),
        (lambda y: classical(claim_rate=stats.gamma(9), interest=y), WIDE, "UncertainModel around the FactorModel"),
        (first_claim, stats.norm(), "factor must be a Vasicek or a CIR"),
    ],
)
def test_what_is_refused(model, factor, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rf.ruin_probability(rf.FactorModel(model=model, factor=factor))
