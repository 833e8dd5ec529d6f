"""Known values: closed forms, exact enumeration, and the papers' tables as corrected."""

import json

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_honest

import ruinfd as rf
from ruinfd._command.formula import Formula

FILES = ["ultimate", "finite_time", "published", "gerber_shiu", "discrete_time"]
CASES = {
    f"{name}/{case['name']}": case
    for name in FILES
    for case in json.loads((ROOT / "tests" / "references" / f"{name}.json").read_text())
}
LAWS = {
    "discrete": rf.claims.Discrete,
    "mixture": lambda parts, weights: rf.claims.Mixture([build_law(**part) for part in parts], weights),
    "limited": lambda claims, limit: rf.claims.Layer(build_law(**claims), limit=limit),
}


def build_law(law, **arguments):
    return (LAWS.get(law) or getattr(stats, law))(**arguments)


def build_model(discrete=False, **arguments):
    for key, value in arguments.items():
        if isinstance(value, str):
            arguments[key] = Formula(key, value, "u")
        elif isinstance(value, dict):
            arguments[key] = (rf.RiskyAsset if key == "investment" else build_law)(**value)
    return (rf.DiscreteTimeModel if discrete else rf.JumpDiffusion if "drift" in arguments else rf.RiskModel)(
        **arguments
    )


def check(case, tolerance):
    model, at = build_model(**case["model"]), np.array(case["u"], float)
    if "t" in case:
        result, at = rf.ruin_surface(model, max(case["t"]), **tolerance), (at[:, None], np.array(case["t"]))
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
