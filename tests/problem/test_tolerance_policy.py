"""A default is an aim, a tolerance that was given is a demand, and advice works when it is followed."""

import re

import numpy as np
import pytest
from support import classical

import ruinfd as rf
from ruinfd._numerics.interpolants.piecewise import Piecewise
from ruinfd._problem.tolerance import Tolerance
from ruinfd._solvers.adaptivity.loosening import concluded
from ruinfd._solvers.solution import Solution, Status, Verdict

DEFAULT = Tolerance.of(None, None)
EVENTS = rf.claims.Discrete([1.1, 2.7183, 7.3, 19.77, 41.3], [0.5, 0.3, 0.1, 0.06, 0.04])


def missed(tolerance, errors, edges=(0, 1, 2, 3)):
    """A curve with the values 0.5, 0.01 and 0, and these errors."""
    values, errors = np.array([0.5, 0.01, 0]), np.array(errors)
    verdict = Verdict(float((errors / tolerance.allowed(values)).max()), float(errors.max()), None, "it is hard")
    curve = Piecewise(np.array(edges, float), values[:, None], errors)
    return Solution(functions=[[curve]], method="", tolerance=tolerance, verdict=verdict)


@pytest.mark.parametrize(
    ("errors", "rtol", "atol"),
    [((1e-5, 0, 0), 2e-5, 2e-9), ((1e-6, 1e-6, 4e-6), 1e-3, 4e-6), ((4e-4, 0, 0), 8e-4, 8e-8)],
)
def test_a_default_that_is_missed_says_what_was_reached(errors, rtol, atol):
    solution = concluded(missed(DEFAULT, errors), DEFAULT)
    assert (solution.status, solution.tolerance.rtol, solution.tolerance.atol) == (Status.LOOSENED, rtol, atol)
    assert solution.note == f"the default tolerance was loosened to rtol {rtol:g} and atol {atol:g}, because it is hard"


def test_an_error_above_a_thousandth_of_the_largest_value_is_of_no_use():
    assert concluded(missed(DEFAULT, (0, 6e-4, 0)), DEFAULT).status is Status.MISSED


def test_but_not_in_the_sliver_around_a_jump():
    assert concluded(missed(DEFAULT, (0, 0.5, 0), (0, 1, 1 + 1e-6, 3)), DEFAULT).status is Status.LOOSENED


@pytest.mark.parametrize("given", [(1e-6, 1e-10), (1e-6, None), (None, 1e-10)])
def test_what_the_user_gave_is_never_loosened(given):
    tolerance = Tolerance.of(*given)
    assert concluded(missed(tolerance, (1e-5, 0, 0)), tolerance).status is Status.MISSED


def test_a_table_of_five_events_gets_its_capital():
    curve = rf.ruin_probability(rf.RiskModel(claim_rate=1.5, claims=EVENTS, loading=0.15), horizon=1)
    assert curve.capital_error(0.005) < 1e-3 * curve.capital(0.005)
    assert f"rtol {curve.info.rtol:g} and atol {curve.info.atol:g}" in curve.info.note


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


FEW = {"claim_rate": 1.5, "claims": EVENTS, "loading": 0.15}
DUAL = {"drift": -1, "gain_rate": 1, "gains": rf.claims.Exponential(mean=2)}


@pytest.mark.parametrize(
    ("ask", "tolerance"),
    [
        (lambda **given: rf.ruin_probability(classical(), horizon=3, **given), {"atol": 0}),
        (lambda **given: rf.ruin_probability(classical(), **given), {"rtol": 1e-16, "atol": 1e-20}),
        (lambda **given: rf.ruin_probability(classical(premium=1 + 1e-9), **given), {"rtol": 1e-8}),
        slow(lambda **given: rf.ruin_probability(rf.RiskModel(**FEW), horizon=1, **given), {"rtol": 1e-8}),
        slow(lambda **given: rf.ruin_surface(rf.RiskModel(**FEW), 1, **given), {"atol": 1e-10}),
        slow(lambda **given: rf.ruin_probability(rf.JumpDiffusion(**DUAL), horizon=1.5, **given), {"atol": 1e-10}),
    ],
)
def test_the_advice_to_loosen_works_when_it_is_followed(ask, tolerance):
    with pytest.raises(rf.ConvergenceError) as failure:
        ask(**tolerance)
    rtol, atol = map(float, re.search(r"Loosen it to rtol=(\S+), atol=(\S+)\.", str(failure.value)).groups())
    assert max(rtol, atol) < 0.1
    result = ask(rtol=rtol, atol=atol)
    assert (result.info.rtol, result.info.atol) == (rtol, atol)
