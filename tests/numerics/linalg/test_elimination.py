"""The elimination for (shift − local + rate·J) v = f, against a dense solve."""

import numpy as np
import pytest
from jump_kernels import convolution, kernel
from numpy.testing import assert_allclose

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.galerkin.stencils import build_stencils, coefficient_points
from ruinfd._numerics.linalg.elimination import Elimination
from ruinfd._numerics.polynomials.panels import NO_PANELS
from ruinfd._numerics.polynomials.projection import Profile

ORDER, BOUNDARY, BEYOND = 3, 0.9, 0.2
MESHES = {
    "graded": Mesh.graded(1.0, 2, 6, np.empty(0)),
    "cut": Mesh.graded(1.0, 2, 6, np.array([0.3, 0.33, 0.9, 1.1, 2.7])),
    "long": Mesh.graded(4.0, 0, 140, np.array([2.71])),
}


def dense_solution(stencils, jumps, rate, shift, pinned, f):
    units = np.eye(f.size).reshape(-1, *f.shape)
    matrix = np.transpose([(shift * v - stencils(v, 0.0) + rate * jumps(v)).ravel() for v in units])
    system = np.column_stack((matrix, (f + stencils(0 * f, BEYOND)).ravel()))
    if pinned:
        # The first cell keeps its equations against P_k − P_k(0), which vanish at 0, and gains v(0) = BOUNDARY.
        k = np.arange(ORDER)
        system[:ORDER] -= np.outer((2 * k + 1) * (-1.0) ** k, system[0])
        system[0, :ORDER], system[0, -1] = (-1.0) ** k, BOUNDARY
    return np.linalg.solve(system[:, :-1], system[:, -1]).reshape(f.shape)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(
    ("slope", "diffusion", "rate", "shift"),
    [(0.1, 0.0, 1.0, 0.0), (0.1, 0.3, 1.0, 0.5), (-1.0, 0.0, 1.0, 0.5), (0.1, 0.3, 0.0, 2.0)],
    ids=["drift", "diffusion", "turning drift", "no jumps"],
)
def test_agrees_with_a_dense_solve(name, slope, diffusion, rate, shift):
    mesh = MESHES[name]
    x = mesh.points(coefficient_points(ORDER))
    stencils = build_stencils(mesh, 2 + slope * x, np.full_like(x, diffusion), ORDER)
    system = stencils, convolution(mesh, kernel(0.8, [0.9], [0.4]), ORDER), rate, shift, diffusion > 0
    f = np.random.default_rng(0).normal(size=(mesh.size, ORDER))
    elimination = Elimination(*system[:3], shift * np.eye(ORDER)[None], diffusion > 0)
    assert elimination.is_exact == (name != "long" or rate == 0)
    if elimination.is_exact:  # The others need GMRES, and are tested with the resolvent.
        v = elimination.backward(elimination.forward(f, BOUNDARY), BEYOND)
        assert_allclose(v, dense_solution(*system, f), rtol=0, atol=1e-10)


def eliminated(mesh, profile):
    """Whether one elimination claims to be exact, and its largest error."""
    x = mesh.points(coefficient_points(ORDER))
    stencils, jumps = build_stencils(mesh, 2 + 0.1 * x, 0 * x, ORDER), convolution(mesh, profile, ORDER)
    f = np.random.default_rng(0).normal(size=(mesh.size, ORDER))
    elimination = Elimination(stencils, jumps, 1.0, 0.5 * np.eye(ORDER)[None], False)
    v = elimination.backward(elimination.forward(f, 0.0), BEYOND)
    return elimination.is_exact, np.abs(v - dense_solution(stencils, jumps, 1.0, 0.5, False, f)).max()


def atoms(places):
    return Profile.of(NO_PANELS, np.array(places), np.full(len(places), 1 / len(places)))


@pytest.mark.parametrize("places", [[0.37, 1.0, 2.9], [3.99], np.linspace(0.1, 3.9, 45)], ids=["3", "1", "45"])
def test_few_atoms_are_solved_exactly_on_long_levels(places):
    is_exact, error = eliminated(Mesh.graded(2.0, 1, 101, np.array([0.37, 2.71, 2.712])), atoms(places))
    assert is_exact
    assert error < 1e-11


def test_coarse_sums_over_lags_with_gaps_stay_close():
    places = np.append(0.08, np.linspace(0.3, 3.9, 400))
    is_exact, error = eliminated(Mesh.graded(4.0, 0, 180, np.array([2.71])), atoms(places))
    assert not is_exact
    assert error < 1e-3
