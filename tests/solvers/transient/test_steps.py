"""The stepper against the matrix exponential, and the controller against a stepper whose error is known."""

from itertools import pairwise

import numpy as np
import pytest
from problems import classical_problem
from scipy import linalg

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._problem.far_field import FarField
from ruinfd._problem.features import Features
from ruinfd._problem.right_sides import right_sides
from ruinfd._problem.tolerance import Tolerance
from ruinfd._schemes.galerkin.operator import Galerkin
from ruinfd._schemes.galerkin.resolvent import Resolvent
from ruinfd._solvers.transient.controller import Controller
from ruinfd._solvers.transient.stepper import KrylovStepper

TOLERANCE = Tolerance(0.0, 1e-8)
MESH = Mesh.graded(4.0, 4, 3, np.empty(0))
EVERY_CELL = np.ones(MESH.size, bool)


@pytest.fixture(scope="module")
def system():
    """The stepper, the zero start, and the exact solution of the same discrete equations."""
    far = FarField(Features(classical_problem(), 1e-10))
    (operator,) = Galerkin(far.features).operators(MESH, [8])
    shape, resolvent = operator.ruin_rate.shape, Resolvent(operator)
    matrix = -np.transpose([resolvent.apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))])
    limit = linalg.solve(-matrix, operator.ruin_rate.ravel())

    def exact(time):
        return (limit - linalg.expm(matrix * time) @ limit).reshape(shape)

    return KrylovStepper(operator, right_sides(far, TOLERANCE, False).all[0]), np.zeros(shape), exact


def test_a_path_is_right_inside_its_step(system):
    stepper, start, exact = system
    path = stepper.begin(start, 0.0, 3.0, 7).path(7)
    for share in (0.01, 0.4, 1.0):
        at = path @ np.polynomial.legendre.legvander(2 * share - 1, path.shape[-1] - 1)[0]
        np.testing.assert_allclose(at, exact(3 * share), rtol=0, atol=1e-10)


@pytest.mark.parametrize("duration", [0.1, 30, 1e4, 1e9])
def test_the_end_of_a_step_is_right_however_stiff(system, duration):
    stepper, start, exact = system
    end = stepper.begin(start, 0.0, duration, 7).end(7)[..., 0]
    np.testing.assert_allclose(end, exact(duration), rtol=0, atol=1e-10)


@pytest.mark.parametrize("throughout", [False, True])
def test_the_controller_meets_its_share_and_lowers_the_level_as_the_solution_settles(system, throughout):
    stepper, v, exact = system
    controller, levels = Controller(stepper, TOLERANCE, 0.35, EVERY_CELL, rough_from=8), []
    for time, stop in pairwise([0, *np.geomspace(3, 3e9, 10)]):
        taken = controller.measured(v, time, stop - time, throughout)
        v, levels = taken.end, [*levels, taken.level]
        assert taken.error.max() < 0.35
        np.testing.assert_allclose(v, exact(stop), rtol=0, atol=1e-8)
    assert levels[-1] == 1 < levels[0]
