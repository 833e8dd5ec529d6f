"""What lies beyond a grid, for solutions whose series over the octaves can be summed by hand."""

import numpy as np
import pytest
from problems import classical_problem

from ruinfd._problem.ends import Robin
from ruinfd._problem.sources import Accrued, Ruin
from ruinfd._problem.tolerance import Tolerance
from ruinfd._solvers.routes import solve
from ruinfd._solvers.stationary.closure import Octaves, negligible_closure, power_closure


@pytest.mark.parametrize(("ratio", "rho"), [(0.9, 1.0), (0.5, 0.8), (2.0, 0.1)])
def test_a_power_is_continued_exactly(ratio, rho):
    closure = power_closure(Octaves([1, ratio, ratio**2], [rho] * 3), is_ultimate_ruin=False)
    assert closure.value == pytest.approx(ratio**3 / (1 - rho * ratio), rel=1e-13)
    assert closure.error < 1e-10 * closure.value


def test_a_series_that_diverges_has_no_closure():
    assert power_closure(Octaves([1, 1, 1], [1, 1, 1]), is_ultimate_ruin=False) is None


def test_taking_zero_counts_what_is_left_out():
    closure = negligible_closure(Octaves([1, 0.25, 0.0625], [1, 1, 1]), expected=0.0)
    assert closure.value == 0
    assert 0.0625 / 3 < closure.error < 10 * 0.0625 / 3


def test_ruin_before_a_level_is_reached():
    x, psi = np.linspace(0, 6.9, 9), lambda u: np.exp(-u / 6) / 1.2
    ((v,),) = solve(classical_problem(upper=Robin.value(7.0, 0.0)), Tolerance.of(None, None)).functions
    assert np.all(np.abs(v(x) - (psi(x) - psi(7)) / (1 - psi(7))) <= v.error(x))


def test_the_mean_time_to_ruin_below_a_barrier():
    """For exponential claims it is a + b·x + c·exp(−Rx), with b = −1/(premium − 1) and R = 1 − 1/premium."""
    x, c = np.linspace(0, 6.9, 9), -30 * np.exp(7 / 6)
    exact = -5 - 1.2 * c - 5 * x + c * np.exp(-x / 6)
    problem = classical_problem(upper=Robin.slope(7.0, 0.0), sources=(Ruin(), Accrued(Ruin())))
    (certain,), (time,) = solve(problem, Tolerance.of(None, None)).functions
    assert np.all(certain(x) == 1)
    assert np.all(np.abs(time(x) - exact) <= time.error(x) + 1e-13 * exact)
