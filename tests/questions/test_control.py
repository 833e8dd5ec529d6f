"""The best policy."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import assert_honest, classical, log_uniform

import ruinfd as rf

U = np.array([0, 0.5, 3, 12])


def kept(share):
    """A quota share, whose reinsurer charges a loading of 0.5."""
    return classical(premium=1.3 - 1.5 * (1 - share), claims=rf.claims.Exponential(mean=share))


@pytest.mark.parametrize("seed", range(6))
def test_a_brownian_surplus_takes_the_best_ratio_of_drift_to_variance(seed):
    random = np.random.default_rng(seed)
    drift, variance, gain, risk = log_uniform(random, 0.1, 10, 4)
    best = (np.sqrt(drift**2 + gain**2 * variance / risk) - drift) / gain
    high = best * random.uniform(0.6, 4)
    best = min(best, high)
    curve = rf.minimize_ruin(
        lambda a: rf.JumpDiffusion(drift=drift + gain * a, variance=variance + risk * a**2), (0, high)
    )
    rate = 2 * (drift + gain * best) / (variance + risk * best**2)
    assert_honest(curve, U / rate, np.exp(-U))
    assert curve.policy(1 / rate) == pytest.approx(best, rel=1e-4)


def test_the_choice_changes_where_the_ratios_cross():
    """The scale function's slope is exp(−2·∫ of the larger drift)."""
    choices = {
        "level": rf.JumpDiffusion(drift=1, variance=1),
        "rising": rf.JumpDiffusion(drift=lambda u: u / 1.3, variance=1),
    }

    def beyond(u):
        far = quad(lambda x: np.exp(-1.3 - x * x / 1.3), max(u, 1.3), np.inf, epsabs=0, epsrel=1e-12)[0]
        return far + max(np.exp(-2 * u) - np.exp(-2.6), 0) / 2

    curve = rf.minimize_ruin(choices)
    assert_honest(curve, U, np.array([beyond(u) for u in U]) / beyond(0))
    assert curve.policy([1.299, 1.301]).tolist() == ["level", "rising"]


def test_a_law_that_changes_with_the_number():
    curve = rf.minimize_ruin(kept, between=(0.5, 1))
    finer = rf.minimize_ruin({share: kept(share) for share in np.linspace(0.5, 1, 12).tolist()}, rtol=1e-4)
    assert "loosened" in repr(curve)
    assert np.all(curve(U) - curve.error(U) <= finer(U) + finer.error(U))
    assert np.all(curve(U) < curve.fixed(U))
    assert curve.policy(0) == 1
    assert curve.policy(10) == pytest.approx(0.727, abs=0.02)  # That share has the largest adjustment coefficient.


def test_it_is_stored_with_its_policy(tmp_path):
    curve = rf.minimize_ruin({"all": kept(1), "most": kept(0.75)})
    curve.save(tmp_path / "best.h5")
    loaded = rf.load(tmp_path / "best.h5")
    assert loaded.policy(U).tolist() == curve.policy(U).tolist() == ["all", "all", "most", "most"]
    assert (loaded(U) == curve(U)).all()
    assert_honest(loaded.fixed, U, 0.75 / 0.925 * np.exp(-U * (1 / 0.75 - 1 / 0.925)))


def test_certain_ruin_under_every_choice():
    curve = rf.minimize_ruin({"a": classical(premium=0.9), "b": classical(premium=1)})
    assert curve(100) == 1
    assert "every choice" in repr(curve)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (classical(debit_interest=0.1), "share one ruin level"),
        (rf.JumpDiffusion(drift=0), "avoids ruin at no cost"),
        (classical(dividend_barrier=3), "no gains, waits, regimes or barrier"),
        (rf.DiscreteTimeModel(premium=2, claims=rf.claims.Exponential(mean=1)), "continuous time"),
    ],
)
def test_choices_that_cannot_be_compared(other, message):
    with pytest.raises(ValueError, match=message):
        rf.minimize_ruin({"one": classical(), "other": other})
