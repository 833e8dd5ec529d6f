"""Narrow bands in a user's function are found however the function is spelled."""

import functools
import math
import types

import closed_forms
import numba
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate
from support import assert_honest, classical

import ruinfd as rf
from ruinfd._base.branches import branch_points
from ruinfd._models import problem_of
from ruinfd._problem.features import Features

LOW, HIGH = 2.5, 2.5001
TERMS = types.ModuleType("terms")
TERMS.low, TERMS.high = LOW, HIGH
TABLE, SERIES = np.array([[LOW, HIGH], [0, 0]]), pd.Series([0, 1.0, 0], [-1, LOW, HIGH])


class Treaty:
    attachment, width = 2.5, 1e-4

    def pays(self, amount):
        return (amount >= type(self).attachment) & (amount < type(self).attachment + type(self).width)


def with_branches(amount):
    if amount < TERMS.low:
        return 0.0
    return 1.0 if amount < TERMS.high else 0.0


def in_place(amount):
    amount -= TERMS.low
    out = np.zeros_like(amount)
    out[(amount > 0) & (amount < TERMS.high - TERMS.low)] = 1
    return out


def between(low, high, amount):
    return 1.0 * (low <= float(amount) < high)


BANDS = {
    "module": lambda x: (x > TERMS.low) & (x < TERMS.high),
    "class": Treaty().pays,
    "if": with_branches,
    "chain": lambda x: TERMS.low < x < TERMS.high,
    "in place": in_place,
    "abs": lambda x: abs(x - (TERMS.low + TERMS.high) / 2) < (TERMS.high - TERMS.low) / 2,
    "square": lambda x: (x - (TERMS.low + TERMS.high) / 2) ** 2 < ((TERMS.high - TERMS.low) / 2) ** 2,
    "other unit": lambda x: (np.log(1000 * x + 1) > math.log(2501)) * (np.log(1000 * x + 1) < math.log(2501.1)),
    "table": lambda x: np.array([0, 1, 0])[np.searchsorted([TERMS.low, TERMS.high], x)],
    "keywords": lambda x: np.interp(x, xp=[TERMS.low, TERMS.high], fp=[1, 1], left=0, right=0),
    "steps": lambda x: np.heaviside(x - TERMS.low, 0) - np.heaviside(x - TERMS.high, 0),
}
OUT_OF_SIGHT = {
    "literals": lambda x: (np.asarray(x) > 2.5) & (np.asarray(x) < 2.5001),
    "globals": lambda x: LOW < float(x) < HIGH,
    "partial": functools.partial(between, LOW, HIGH),
    "no source": eval("lambda x: 1.0 if 2.5 < float(x) < 2.5001 else 0.0"),
    "compiled": numba.njit(lambda x: 1.0 * (x > 2.5) * (x < 2.5001)),
    "method": lambda x: TABLE[0].searchsorted(x) == 1,
    "series": lambda x: SERIES.asof(np.asarray(x)).to_numpy(),
}
SEASONS = {
    "%": lambda t: t % 1,
    "fmod": lambda t: np.fmod(t, 1),
    "divmod": lambda t: divmod(t, 1)[1],
    "modf": lambda t: np.modf(t)[0],
    "int": lambda t: t - int(t),
    "period": lambda t: np.interp(t, [0, 0.999], [0, 0.999], period=1),
}


@pytest.mark.parametrize("name", BANDS)
def test_branches_are_placed_to_rounding(name):
    (found,) = branch_points(BANDS[name], lambda _, x: (x,), 1, np.geomspace(1e-3, 1e3, 20))
    assert found[[0, -1]] == pytest.approx([LOW, HIGH], rel=1e-13)
    assert found.size <= 3


@pytest.mark.parametrize("name", [*BANDS, *OUT_OF_SIGHT])
def test_a_band_in_a_penalty(name):
    band = (BANDS | OUT_OF_SIGHT)[name]
    curve = rf.gerber_shiu(classical(), penalty=lambda before, deficit: band(deficit))
    # With exponential claims the deficit is exponential too.
    assert_honest(curve, 0.0, (math.exp(-LOW) - math.exp(-HIGH)) / 1.2, known_to=1e-15)


@pytest.mark.parametrize("name", ["module", "if", "literals"])
def test_a_band_in_a_drift(name):
    band, u = (BANDS | OUT_OF_SIGHT)[name], np.array([0, 2, 9])
    model = rf.JumpDiffusion(drift=lambda u: 1.2 - 1.19 * band(u), claim_rate=1, claims=rf.claims.Exponential(mean=1))
    exact = closed_forms.exponential_with_stepped_premium(u, [0, LOW, HIGH], [1.2, 0.01, 1.2], 1, 1)
    assert_honest(rf.ruin_probability(model), u, exact)


def test_small_whole_numbers_in_a_function_without_source():
    penalty = eval("lambda before, deficit: 1.0 * (deficit >= 250) * (deficit < 251)")
    curve = rf.gerber_shiu(classical(premium=125, claims=rf.claims.Exponential(mean=100)), penalty=penalty)
    assert_honest(curve, 0.0, 0.8 * (math.exp(-2.5) - math.exp(-2.51)))


def test_a_box_that_is_narrow_both_ways():
    def box(before, deficit):
        return 1e6 if TERMS.low < before < TERMS.low + 0.01 and TERMS.low / 2 < deficit < TERMS.low / 2 + 1e-3 else 0.0

    # From u = 0 the pair has the density exp(−before − deficit)/premium.
    exact = 1e6 * math.exp(-1.5 * LOW) * math.expm1(-0.01) * math.expm1(-1e-3) / 1.2
    assert_honest(rf.gerber_shiu(classical(), penalty=box), 0.0, exact)


def test_declared_breakpoints_serve_where_nothing_can_be_seen():
    def hidden(before, deficit):
        return (np.asarray(deficit) > TERMS.low) & (np.asarray(deficit) < TERMS.high)

    curve = rf.gerber_shiu(classical(), penalty=hidden, breakpoints=[LOW, HIGH])
    assert_honest(curve, 0.0, (math.exp(-LOW) - math.exp(-HIGH)) / 1.2, known_to=1e-15)


@pytest.mark.parametrize("name", SEASONS)
def test_a_short_season_is_found_in_every_year(name):
    def is_bad_day(t):
        return (SEASONS[name](t) > 0.9) & (SEASONS[name](t) < 0.903)

    (found,) = branch_points(is_bad_day, lambda _, t: (t,), 1, np.linspace(0.01, 30, 12))
    assert np.abs(found[:, None] - np.add.outer(np.arange(30), [0.9, 0.903]).ravel()).min(axis=0).max() < 1e-12


def test_a_short_season_over_many_years():
    def rate(t):
        return np.where((t % 1 > 0.9) & (t % 1 < 0.902), 2.0, 0.001)

    # Without premium, the first claim ruins a surplus of 0.
    model = rf.RiskModel(premium=0, claim_rate=rate, claims=rf.claims.Exponential(mean=1))
    assert_honest(rf.ruin_probability(model, horizon=150), 0.0, -math.expm1(-150 * (0.004 + 0.000998)), known_to=1e-12)


def test_a_band_of_variance_with_a_constant_drift():
    model = rf.JumpDiffusion(drift=1.2, variance=lambda u: 5.0 * ((u > 5) & (u < 5.02)))
    assert Features(problem_of(model), 1e-10).breakpoints == pytest.approx([5, 5.02], rel=1e-12)


def test_a_reward_whose_formula_gives_out():
    # The surplus rises at the rate 1, and is never ruined.
    model = rf.JumpDiffusion(drift=1)
    spline = interpolate.PchipInterpolator([0, 5, 10, 20], [1.5, 1.3, 1.2, 1.2])
    for reward in (spline, lambda u: np.exp(u) / (1 + np.exp(u))):
        exact, error = integrate.quad(lambda t, f=reward: math.exp(-t) * f(2 + t), 0, 60, points=[3, 8], epsabs=1e-13)
        assert_honest(rf.expected_reward(model, reward=reward, discount=1), 2.0, exact, known_to=error)
    with pytest.raises(ValueError, match="reward is NaN"):
        rf.expected_reward(model, reward=lambda u: np.sqrt(1000 - u), discount=1)
