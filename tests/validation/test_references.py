"""Known values: closed forms, exact enumeration, and the papers' tables as corrected."""

import numpy as np
import pytest
from reference_cases import CASES, build_model
from support import assert_honest

import ruinfd as rf
from ruinfd._command.formula import Formula


def check(case, tolerance):
    model, at = build_model(**case["model"]), np.array(case["u"], float)
    if "t" in case:
        result, at = rf.ruin_surface(model, max(case["t"]), **tolerance), (at[:, None], np.array(case["t"]))
    elif "horizon" in case:
        result = rf.ruin_probability(model, horizon=case["horizon"], **tolerance)
    elif "discount" in case:
        penalty = case["penalty"] and Formula("penalty", case["penalty"], "before", "deficit")
        result = rf.gerber_shiu(model, discount=case["discount"], penalty=penalty, **tolerance)
    else:
        result = rf.ruin_probability(model, **tolerance)
    exact = np.array(case["value"])
    # The files hold 13 digits.
    assert_honest(result, at, exact, known_to=1.1 * case["accuracy"] + 1e-12 * exact, **tolerance)


@pytest.mark.parametrize("name", CASES)
def test_default_tolerance(name):
    check(CASES[name], CASES[name].get("ask", {}))


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("ultimate")])
def test_tight_tolerance(name):
    check(CASES[name], {"rtol": 1e-8, "atol": 1e-11})
