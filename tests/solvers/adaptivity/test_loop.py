"""The loop, on a method whose error and cost are known powers of its resolution."""

import math

import pytest

from ruinfd._base.errors import OutOfReach
from ruinfd._problem.tolerance import Tolerance
from ruinfd._solvers.adaptivity.loop import Effort, adapt
from ruinfd._solvers.solution import Solution, Verdict


class Powers:
    def __init__(self, tolerance, order, seconds=1e-4, finest=math.inf):
        self.tolerance, self.effort, self.order, self.seconds, self.finest = tolerance, Effort(), order, seconds, finest

    def first(self):
        return 1

    def solve(self, n):
        if n > self.finest:
            raise OutOfReach("too fine")
        self.effort.spend(self.seconds * n)
        return float(n) ** -self.order

    def estimate(self, n, error):
        verdict = Verdict(error / self.tolerance.atol, error)
        return Solution(functions=[[n]], method="", tolerance=self.tolerance, verdict=verdict), None

    def refine(self, n, _):
        return 2 * n


def test_it_stops_at_the_first_resolution_that_will_do():
    assert adapt(Powers(Tolerance(0, 1e-6), order=2)).functions == [[1024]]


def test_it_returns_the_best_attempt_with_the_obstacle():
    solution = adapt(Powers(Tolerance(0, 1e-6), order=2, finest=100))
    assert (solution.functions, solution.verdict.obstacle) == ([[64]], "too fine")


def test_without_any_attempt_it_raises():
    with pytest.raises(OutOfReach, match="too fine"):
        adapt(Powers(Tolerance(0, 1e-6), order=2, finest=0))


def test_a_hopeless_tolerance_is_given_up_within_ten_seconds_of_work():
    method = Powers(Tolerance(0, 1e-12), order=1)
    assert adapt(method).verdict.ratio > 1
    assert 2 < method.effort.spent < 10


def test_a_costly_tolerance_that_is_in_reach_is_met():
    method = Powers(Tolerance(0, 1e-5), order=1)
    assert adapt(method).verdict.ratio <= 1
    assert method.effort.spent > 20


def test_a_default_that_is_optional_is_given_up_sooner():
    method = Powers(Tolerance(0, 1e-5, is_optional=True), order=1)
    assert adapt(method).verdict.ratio > 1
    assert method.effort.spent < 5
