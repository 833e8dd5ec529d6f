"""Means over a number that is not known, against SciPy's quadrature of closed forms."""

from itertools import pairwise

import closed_forms
import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_honest, classical

import ruinfd as rf
from ruinfd import at_ruin, claims
from ruinfd._command.main import main

U = np.array([0.0, 1.3, 7, 60, 4000])


def mean_over(law, function, kink=None):
    """The integral is taken in the probability, and split at a kink."""
    ends = np.unique([0, 1e-9, 1e-5, 0.01, 0.5, 0.99, 1 - 1e-5, 1 - 1e-9, 1])
    if kink is not None:
        ends = np.union1d(ends, law.cdf(kink) * (1 - np.append(0, 10.0 ** np.arange(-6, 0))))
    parts = (
        integrate.quad_vec(lambda q: function(law.ppf(q)), a, b, epsabs=1e-14, epsrel=1e-11, limit=60)[0]
        for a, b in pairwise(ends)
    )
    return sum(parts)


def ultimate(rate, u=U, premium=1.2):
    return np.minimum(rate / premium * np.exp(-np.maximum(1 - rate / premium, 0) * u), 1.0)


@pytest.mark.parametrize("money", [1, 1e6])
@pytest.mark.parametrize(
    "law",
    [stats.gamma(100, scale=0.01), stats.uniform(0.5, 0.6), pytest.param(stats.lognorm(0.5), marks=pytest.mark.slow)],
)
def test_an_uncertain_claim_rate(law, money):
    curve = rf.ruin_probability(classical(premium=1.2 * money, claim_rate=law, claims=claims.Exponential(mean=money)))
    assert_honest(curve, U * money, mean_over(law, ultimate, 1.2), known_to=1e-11)
    if floor := law.sf(1.2):
        assert f"ruin is certain for {floor:.3g} of the law" in curve.info.note
        assert curve.capital(floor / 2) == np.inf > curve.capital(2 * floor)


def test_a_loading_is_on_the_mean_rate():
    law = claims.Discrete([0.5, 1.5], [0.5, 0.5])
    model = rf.RiskModel(loading=0.6, claim_rate=law, claims=claims.Exponential(mean=1))
    assert model.premium_rate == 1.6
    exact = (ultimate(0.5, premium=1.6) + ultimate(1.5, premium=1.6)) / 2
    assert_honest(rf.ruin_probability(model), U, exact)
    # The mean time is weighed by each scenario's own chance of ruin.
    times = [rate / 1.6 * (1 / (1.6 - rate)) for rate in (0.5, 1.5)]
    value, error = at_ruin.mean_time(model, 0)
    assert abs(value - np.mean(times) / exact[0]) <= error <= 2e-6 * value


def drifting(drift):
    return rf.JumpDiffusion(drift=drift, variance=1)


@pytest.mark.parametrize(
    "law", [stats.norm(0.2, 0.5), stats.binom(4, 0.5, loc=-2), stats.rv_discrete(values=([-0.5, 2], [0.1, 0.9]))]
)
def test_a_drift_of_either_sign_as_a_stored_surface(law, tmp_path):
    u, t = np.array([[0.3], [2], [7]]), np.array([0.5, 1.1, 2])
    rf.ruin_surface(rf.UncertainModel(model=drifting, law=law), 2, earliest=0.5).save(tmp_path / "mean.h5")
    surface = rf.load(tmp_path / "mean.h5")

    def given(drift):
        return closed_forms.brownian_in_finite_time(u, t, drift, 1)

    values = np.array([-2, -1, -0.5, 0, 1, 2])
    exact = mean_over(law, given) if hasattr(law.__class__, "pdf") else sum(law.pmf(a) * given(a) for a in values)
    assert_honest(surface, (u, t), exact, known_to=1e-11)
    assert_honest(surface.at(1.1), u[:, 0], exact[:, 1], known_to=1e-11)


def test_scenarios_with_their_own_barriers_and_ruin_levels():
    """Without drift, the dividends of a Brownian motion are its distance from the ruin level."""

    def held(level):
        return rf.JumpDiffusion(drift=0, variance=1, ruin_level=-level, dividend_barrier=2 * level)

    model, u = rf.UncertainModel(model=held, law=claims.Discrete([1, 3], [0.25, 0.75])), np.array([-4, -2, 0, 2.5, 50])
    exact = 0.25 * np.maximum(u + 1, 0) + 0.75 * np.maximum(u + 3, 0)
    assert_honest(rf.dividends(model, discount=0), u, exact)
    with pytest.raises(ValueError, match="one ruin level and one barrier"):
        rf.ruin_surface(model, 1)


def test_a_law_with_an_atom_and_a_law_within_a_law():
    capped = claims.Layer(stats.uniform(0.5, 0.6), limit=0.8)
    exact = mean_over(stats.uniform(0.5, 0.3), ultimate) / 2 + ultimate(0.8) / 2
    assert_honest(rf.ruin_probability(classical(claim_rate=capped)), U, exact, known_to=1e-11)
    inner = claims.Discrete([0.5, 1], [0.5, 0.5])
    model = rf.UncertainModel(
        model=lambda premium: classical(premium=premium, claim_rate=inner), law=claims.Discrete([1.2, 2], [0.5, 0.5])
    )
    assert_honest(
        rf.ruin_probability(model), U, np.mean([ultimate(a, U, c) for a in (0.5, 1) for c in (1.2, 2)], axis=0)
    )


def test_an_uncertain_premium_for_one_period():
    model = rf.UncertainModel(
        model=lambda premium: rf.DiscreteTimeModel(premium=premium, claims=stats.expon()), law=stats.gamma(3)
    )
    assert_honest(rf.ruin_probability(model, horizon=1), U, np.exp(-U) / 8)


def test_studies_take_it():
    model = classical(claim_rate=claims.Discrete([0.5, 1], [0.5, 0.5]))  # ψ(0) is 0.75 over the premium.
    assert rf.sweep(model, {"premium": [1.5, 3]}, u=0, workers=1).values == pytest.approx([0.5, 0.25])
    assert rf.sensitivity(model, "premium", u=0).value == pytest.approx(-0.75 / 1.2**2, rel=1e-3)
    found = rf.solve_for(lambda c: classical(premium=c, claim_rate=model.claim_rate), (1.1, 3), u=0, target=0.5)
    assert found.value == pytest.approx(1.5)


@pytest.mark.parametrize(
    "model",
    [
        'premium = 1.2\nclaims = { law = "Exponential", mean = 1 }\n'
        'claim_rate = { law = "scipy.uniform", loc = 0.5, scale = 0.2 }',
        'law = { law = "scipy.uniform", loc = -1, scale = 2 }\n'
        '[model.model]\npremium = 1.2\nclaim_rate = "0.6 + a / 10"\n'
        'claims = { law = "Exponential", mean = 1 }',
    ],
)
def test_a_case_file(model, tmp_path):
    (tmp_path / "case.toml").write_text(f"[model]\n{model}")
    assert main(["solve", str(tmp_path / "case.toml"), "-o", str(tmp_path / "mean.h5")]) == 0
    assert_honest(rf.load(tmp_path / "mean.h5"), U, mean_over(stats.uniform(0.5, 0.2), ultimate), known_to=1e-11)


UNCERTAIN = classical(claim_rate=stats.gamma(100, scale=0.01))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rf.UncertainModel(model=classical(), law=stats.norm()), "must be a function from the number"),
        (lambda: rf.UncertainModel(model=abs, law=stats.norm()), "must return a model"),
        (lambda: rf.UncertainModel(model=drifting, law=0.5), "law must be a law"),
        (lambda: classical(claim_rate=stats.norm(1, 0.5)), "claim_rate: .* below zero"),
        (
            lambda: rf.ruin_probability(
                rf.UncertainModel(model=lambda a: classical(premium=a), law=stats.norm(1.2, 0.6))
            ),
            r"the law gives -0.06, .* premium must be 0 or more.*; 0.023 of the law lies there",
        ),
        (lambda: rf.ruin_probability(UNCERTAIN, grid=rf.Grid(cells=8)), "a grid is for one equation"),
        (lambda: rf.convergence_study(UNCERTAIN, u=1), "convergence_study needs a model whose numbers are known"),
        (lambda: rf.discretize(UNCERTAIN, rf.Grid(cells=8)), "whose numbers are known"),
        (lambda: rf.asymptotics.lundberg_bound(UNCERTAIN, 1), "whose numbers are known"),
        (lambda: rf.minimize_ruin({"a": UNCERTAIN, "b": classical()}), "whose numbers are known"),
        (lambda: rf.RegimeSwitching(regimes={"a": UNCERTAIN}, rates=[[0]]), "UncertainModel around the regimes"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize("shift", [0.0, 0.1])
def test_no_scenario_is_lost_to_rounding(shift):
    values, weights = np.array([-0.2, 0.05, 0.3]), np.array([0.2, 0.5, 0.3])
    law = stats.rv_discrete(values=(values, weights))(loc=shift)
    unit = claims.Exponential(mean=1)
    model = rf.UncertainModel(model=lambda x: rf.RiskModel(premium=1.5 + x, claim_rate=1, claims=unit), law=law)
    assert rf.ruin_probability(model)(0) == pytest.approx(weights @ (1 / (1.5 + shift + values)), rel=1e-6)
