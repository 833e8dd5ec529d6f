"""Known values: closed forms, exact enumeration, and the papers' tables as corrected."""

import numpy as np
import pytest
from reference_cases import CASES, build_choices, build_model
from support import Fixed, assert_honest

import ruinfd as rf
from ruinfd._command.formula import Formula


def check(case, tolerance):
    at, arguments = np.array(case["u"], float), dict(case.get("arguments", {}))
    is_choice = case.get("solver") == "minimize_ruin"
    model = build_choices(case["model"], "between" in arguments) if is_choice else build_model(**case["model"])
    if case.get("solver") == "debt_time_distribution":
        result = Fixed(rf.at_ruin.debt_time_distribution(model, at, **arguments, given_ruin=False, **tolerance))
    elif "solver" in case:
        if "reward" in arguments:
            arguments["reward"] = Formula("reward", arguments["reward"], "u")
        result = getattr(rf, case["solver"])(model, **arguments, **tolerance)
    elif "t" in case:
        result = rf.ruin_surface(model, max(case["t"]), earliest=case.get("earliest", 0), **tolerance)
        at = (at[:, None], np.array(case["t"]))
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


def test_a_lattice_shows_behind_claims_that_are_mostly_even():
    case = CASES["horizon/five-sums-insured-no-loading"]
    check(case, {"rtol": 1e-4, "atol": 1e-8})
    amounts = rf.claims.Discrete(case["model"]["claims"]["values"], case["model"]["claims"]["probabilities"])
    psi = rf.ruin_probability(rf.RiskModel(premium=57.6, claim_rate=12, claims=amounts), horizon=10)
    assert_honest(psi, np.array(case["u"]), np.array(case["value"]), rtol=psi.info.rtol, atol=psi.info.atol)
