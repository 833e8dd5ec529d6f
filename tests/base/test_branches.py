"""Narrow bands in a user's function are found however the function is spelled."""

import functools
import math
import types

import closed_forms
import numpy as np
import pytest
from support import assert_honest, classical

import ruinfd as rf
from ruinfd._base.branches import branch_points

LOW, HIGH = 2.5, 2.5001
TERMS = types.ModuleType("terms")
TERMS.low, TERMS.high = LOW, HIGH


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
    "steps": lambda x: np.heaviside(x - TERMS.low, 0) - np.heaviside(x - TERMS.high, 0),
}
OUT_OF_SIGHT = {
    "literals": lambda x: (np.asarray(x) > 2.5) & (np.asarray(x) < 2.5001),
    "globals": lambda x: LOW < float(x) < HIGH,
    "partial": functools.partial(between, LOW, HIGH),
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
