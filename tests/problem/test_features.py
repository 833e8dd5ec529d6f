import numpy as np
import pytest
from problems import classical_problem, exponential_claims, local

import ruinfd as rf
from ruinfd._models import problem_of
from ruinfd._problem.coefficients import Boundary
from ruinfd._problem.far_field import FarField
from ruinfd._problem.features import Features
from ruinfd._problem.problem import Problem


def features(problem):
    return Features(problem, 1e-10)


@pytest.mark.parametrize(
    ("drift", "variance", "boundary"),
    [
        (1, 0, Boundary.LEAVES),
        (np.sqrt, 0, Boundary.LEAVES),
        (1, lambda u: u, Boundary.LEAVES),
        (1, 1e-30, Boundary.CREEPS),
        (-1e-9, 0, Boundary.CREEPS),
        (0, 0, Boundary.STICKY),
        (lambda u: -u, lambda u: u * u, Boundary.STICKY),
    ],
)
def test_the_condition_at_the_ruin_level(drift, variance, boundary):
    assert features(problem_of(rf.JumpDiffusion(drift=drift, variance=variance))).boundaries == [boundary]


def test_local_terms_add_up():
    found = features(Problem(terms=(local(1, 2), local(0.5, 4, growth=0.1), exponential_claims())))
    np.testing.assert_allclose(found.drift[0], 1.5 + 0.1 * found.x)
    np.testing.assert_array_equal(found.diffusion[0], 3)


def test_kinks_are_the_atoms_and_their_sums():
    model = rf.RiskModel(premium=9, claim_rate=1, claims=rf.claims.Discrete([2, 5], [0.5, 0.5]))
    assert features(problem_of(model)).kinks.tolist() == [2, 4, 5, 7, 10]


def test_an_undeclared_jump_is_found_relative_to_the_ruin_level():
    model = rf.JumpDiffusion(drift=lambda u: 1 + (u > 3.7), variance=1, ruin_level=-2)
    assert features(problem_of(model)).breakpoints == pytest.approx([5.7], rel=1e-12)


def test_the_far_field_has_the_moments_of_the_claims():
    far = FarField(features(Problem(terms=(local(7, 1), exponential_claims(rate=3, mean=2)))))
    assert far.drift[-1] == pytest.approx(7 - 3 * 2)
    # A sum over octaves stands for the integral of x·P(X > x), which is E X²/2 = 4.
    assert far.diffusion[-1] == pytest.approx(0.5 + 3 * 4, rel=1e-3)


@pytest.mark.parametrize(("drift", "is_certain"), [(0.9, True), (1.0, True), (1 + 1e-9, False)])
def test_ruin_is_certain_without_a_positive_loading(drift, is_certain):
    assert bool(FarField(features(classical_problem(drift))).certain_ruin()) == is_certain


@pytest.mark.parametrize(("volatility", "is_certain"), [(0.44, False), (0.45, True)])
def test_fellers_test_for_an_invested_surplus(volatility, is_certain):
    model = rf.RiskModel(premium=1, volatility=1, investment=rf.RiskyAsset(drift=0.1, volatility=volatility))
    assert bool(FarField(features(problem_of(model))).certain_ruin()) == is_certain


def test_the_guess_at_the_solution_has_its_rate_of_decay():
    far = FarField(features(classical_problem(1.01)))
    x, sizes = far.x[(far.x > 200) & (far.x < 3000)], far.sizes(0.0, far.ruin_rate)[(far.x > 200) & (far.x < 3000)]
    np.testing.assert_allclose(-np.diff(np.log(sizes)) / np.diff(x), 1 - 1 / 1.01, rtol=0.25)
