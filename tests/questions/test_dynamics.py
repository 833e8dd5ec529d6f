"""Gains, waits and regimes: seeded random models against closed forms, and bad input."""

import numpy as np
import pytest
from exponential_jumps import State, discounted_ruin
from scipy import linalg
from support import assert_honest, classical, log_uniform

import ruinfd as rf
from ruinfd.claims import Exponential, Gamma, Lognormal, PhaseType

U = np.array([0, 0.01, 0.3, 1, 4, 15, 60])
ERLANG, RATES = Gamma(shape=2, mean=1), [[-1, 1], [2, -2]]


def model_of(state, **arrivals):
    gains = {"gain_rate": state.gain_rate, "gains": Exponential(mean=state.gain)} if state.gain_rate else {}
    if state.claim_rate:
        arrivals = {"claims": Exponential(mean=state.claim), **(arrivals or {"claim_rate": state.claim_rate})}
    return rf.JumpDiffusion(drift=state.drift, variance=state.variance, **gains, **arrivals)


def random_state(random, is_noisy, has_gains):
    """With no drift yet."""
    variance, claim_rate, claim, gain_rate, gain = log_uniform(random, 0.2, 4, 5)
    return State(0.0, is_noisy * variance, claim_rate, claim, has_gains * gain_rate, gain)


def with_profit(random, states, law):
    """In the long run, though some states may lose."""
    claims, gains = law @ [(each.claim_rate * each.claim, each.gain_rate * each.gain) for each in states]
    drift = claims - gains + log_uniform(random, 0.05, 0.8) * (claims or gains)
    return [each._replace(drift=drift) for each in states]


def random_generator(random, size, speed):
    rates = speed * log_uniform(random, 0.3, 3, (size, size))
    return rates - np.diag(rates.sum(axis=1))


def stationary(generator):
    law = linalg.null_space(generator.T, rcond=1e-10)[:, 0]
    return law / law.sum()


def gains(random, is_noisy):
    states = with_profit(random, [random_state(random, is_noisy, True)], np.ones(1))
    return model_of(states[0]), states, np.zeros((1, 1)), np.ones(1)


def dual(random, is_noisy):
    states = with_profit(random, [random_state(random, is_noisy, True)._replace(claim_rate=0.0)], np.ones(1))
    return model_of(states[0]), states, np.zeros((1, 1)), np.ones(1)


def regimes(random, is_noisy):
    rates = random_generator(random, random.integers(2, 5), log_uniform(random, 0.01, 100))
    states = [random_state(random, is_noisy and k != 1, random.random() < 0.3) for k in range(len(rates))]
    states = with_profit(random, states, law := stationary(rates))
    model = rf.RegimeSwitching(regimes={str(k): model_of(each) for k, each in enumerate(states)}, rates=rates)
    return model, states, rates, law


def waits(random, is_noisy):
    size = random.integers(2, 5)
    rates, exits = random_generator(random, size, 1), log_uniform(random, 0.1, 10, size)
    first, state = random.dirichlet(np.ones(size)), random_state(random, is_noisy, random.random() < 0.3)
    states = [state._replace(claim_rate=rate, after=first) for rate in exits]
    states = with_profit(random, states, stationary(rates - np.diag(exits) + np.outer(exits, first)))
    return model_of(states[0], waits=PhaseType(initial=first, generator=rates - np.diag(exits))), states, rates, first


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 24))])
@pytest.mark.parametrize("kind", [gains, dual, regimes, waits])
def test_random_models_against_closed_forms(kind, seed):
    random = np.random.default_rng(seed)
    model, states, rates, first = kind(random, seed % 2)
    discount = log_uniform(random, 0.005, 0.5) if seed % 4 > 1 else 0.0
    result = rf.gerber_shiu(model, discount=discount) if discount else rf.ruin_probability(model)
    exact = discounted_ruin(states, rates, discount, U)
    assert_honest(result, U, first @ exact, known_to=1e-11)
    for name in result.regimes:
        assert_honest(result.given(name), U, exact[int(name)], known_to=1e-11)


def switching(storm=None, **changes):
    models = {"calm": classical(claim_rate=0.5), "storm": storm or classical(claim_rate=2)}
    return rf.RegimeSwitching(**{"regimes": models, "rates": RATES, **changes})


def test_ruin_is_certain_if_the_regimes_lose_in_the_long_run():
    psi = rf.ruin_probability(switching(classical(claim_rate=3), start="calm"))
    assert psi(1000) == psi.given("calm")(1000) == 1


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: switching(rates=[[-1, 1], [2, -1]]), "add up to 0.*storm"),
        (lambda: switching(rates=[[1, -1], [2, -2]]), "off the diagonal"),
        (lambda: switching(rates=[[0]]), "2 × 2"),
        (lambda: switching(start="fog"), "start must be one of"),
        (lambda: switching(classical(debit_interest=0.1)), "share one ruin level"),
        (lambda: switching(regimes={str(k): classical() for k in range(31)}), "limit is 30"),
        (lambda: classical(waits=ERLANG), "claim_rate or waits, not both"),
        (lambda: classical(gains=ERLANG), "gain_rate is missing"),
        (lambda: classical(gain_rate=1), "gains is missing"),
        (lambda: rf.ruin_probability(switching()).given("fog"), "no regime 'fog'"),
        (lambda: rf.ruin_probability(classical(claim_rate=0, waits=Lognormal(mean=1, cv=1)), horizon=1), "approximate"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("is_surface", [False, True])
def test_a_stored_result_keeps_its_regimes(is_surface, tmp_path):
    result, at = (rf.ruin_surface(switching(), 2), (U, 1.5)) if is_surface else (rf.ruin_probability(switching()), (U,))
    result.save(tmp_path / "result.h5")
    loaded = rf.load(tmp_path / "result.h5")
    assert loaded.regimes == ["calm", "storm"]
    for one, other in [(result, loaded), *((result.given(name), loaded.given(name)) for name in result.regimes)]:
        np.testing.assert_array_equal([one(*at), one.error(*at)], [other(*at), other.error(*at)])
