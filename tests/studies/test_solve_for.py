import closed_forms
import numpy as np
import pytest
from scipy import optimize
from support import classical

import ruinfd as rf
from ruinfd import claims


@pytest.mark.parametrize("target", [0.005, 1e-12])
def test_the_premium(target):
    exact = optimize.brentq(lambda c: -(1 - 1 / c) * 40 - np.log(c * target), 1, 9, xtol=1e-15)
    found = rf.solve_for(lambda c: classical(premium=c), (0.5, 5), u=40, target=target)
    assert abs(found.value - exact) <= found.error < 1e-5


def test_the_premium_at_a_horizon():
    exact = optimize.brentq(lambda c: closed_forms.exponential_in_finite_time(8, 5, c, 1, 1) - 0.01, 1, 4)
    found = rf.solve_for(lambda c: classical(premium=c), (1, 4), u=8, target=0.01, horizon=5)
    assert abs(found.value - exact) <= found.error < 1e-4


def retained(share):
    return classical(premium=1.2 - 1.3 * (1 - share), claims=claims.Layer(claims.Exponential(mean=1), share=share))


def retained_exactly(share):
    premium = 1.2 - 1.3 * (1 - share)
    return share / premium * np.exp(-(1 / share - 1 / premium) * 20)


def test_a_retention_with_two_answers_or_none():
    best = optimize.minimize_scalar(retained_exactly, bounds=(0.4, 1))
    with pytest.raises(ValueError, match="more than once"):
        rf.solve_for(retained, (0.35, 1), u=20, target=1.0001 * best.fun)
    with pytest.raises(ValueError, match=f"stays above.*nearest at {str(best.x)[:4]}"):
        rf.solve_for(retained, (0.35, 1), u=20, target=0.9 * best.fun)
    found = rf.solve_for(retained, (best.x, 1), u=20, target=0.025)
    assert abs(found.value - optimize.brentq(lambda x: retained_exactly(x) - 0.025, best.x, 1)) <= found.error < 1e-5


def test_an_invested_fraction():
    def model(fraction):
        return classical(investment=rf.RiskyAsset(drift=0.06, volatility=0.4, fraction=fraction))

    found = rf.solve_for(model, (0.3, 1), u=20, target=0.1)
    assert rf.ruin_probability(model(found.value))(20) == pytest.approx(0.1, rel=1e-6)


def test_bad_arguments():
    with pytest.raises(ValueError, match="below 1"):
        rf.solve_for(retained, (0.5, 1), u=1, target=5)
    with pytest.raises(TypeError, match="function"):
        rf.solve_for(classical(), (0.5, 1), u=1, target=0.5)
