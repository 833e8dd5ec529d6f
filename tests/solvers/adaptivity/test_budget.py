import numpy as np
import pytest
from numpy.polynomial import legendre as series

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.interpolants.piecewise import Tail
from ruinfd._problem.tolerance import Tolerance
from ruinfd._solvers.adaptivity.budget import ORDERS, Budget
from ruinfd._solvers.adaptivity.marking import Marks, MeshRefiner

TOLERANCE = Tolerance(1e-6, 1e-10)


def projected(function, edges, order):
    nodes, weights = series.leggauss(400)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return ((function(x) * weights) @ series.legvander(nodes, order - 1) * (np.arange(order) + 0.5))[None]


def budget_of(function, edges, **options):
    low, high = (projected(function, edges, order) for order in ORDERS)
    return Budget(low, high, TOLERANCE, np.ones(edges.size - 1, bool), **options), high


@pytest.mark.parametrize("place", np.linspace(1.06, 1.94, 23))
def test_the_error_covers_a_kink_anywhere_in_a_cell(place):
    def kinked(x):
        return 2 + np.abs(x - place)

    edges, x = np.arange(4.0), np.append(np.linspace(0, 2.999, 3000), place)
    budget, high = budget_of(kinked, edges)
    (function,) = budget.functions(edges, high, [Tail()])
    ratio = (np.abs(function(x) - kinked(x)) / function.error(x)).max()
    assert 0.1 < ratio < 1
    assert budget.indicator.argmax() == 1


def test_a_shared_error_that_dominates_is_the_obstacle():
    budget, _ = budget_of(np.exp, np.array([0.0, 0.1, 0.2]))
    assert budget.verdict(np.array([0, 0.1])).ratio < 1e-3
    budget.add("the tail", np.array([0, 1e-3]))
    verdict = budget.verdict(np.array([0, 0.1]))
    assert (verdict.where, verdict.obstacle) == (0.1, "the tail")
    assert verdict.ratio == pytest.approx(1e-3 / (1e-10 + 1e-6 * np.exp(0.1)), rel=1e-3)


def test_an_error_that_is_not_held_is_only_reported():
    budget, _ = budget_of(np.exp, np.array([0.0, 0.1, 0.2]))
    budget.add("the tail", 1e-3, held=np.array([False, False]))
    assert budget.verdict(np.zeros(2)).ratio < 1e-3
    assert (budget.reported() * budget.allowed >= 1e-3).all()


def test_rounding_at_a_zero_of_a_large_function_is_reported_but_is_no_failure():
    edges = np.array([0.0, 1.0])
    high = 5e8 * np.eye(1, ORDERS[1], 1)[None]
    budget = Budget(high[..., : ORDERS[0]].copy(), high, TOLERANCE, np.ones(1, bool), may_vanish=True)
    assert budget.verdict(edges).ratio < 1
    assert 1e-7 < budget.functions(edges, high, [Tail()])[0].error(np.array([0.5]))[0] < 1e-2


def test_only_marked_cells_are_halved():
    mesh = Mesh.graded(8.0, 2, 8, np.empty(0))
    indicator = np.where(mesh.left == 20, 50.0, 1e-3)
    finer = MeshRefiner(1e-9, mesh.cuts).refine(mesh, Marks(50, indicator))
    assert 21 in finer.edges
    assert finer.size <= mesh.size + 3


def test_a_faint_kink_in_a_marked_cell_gets_a_cut():
    mesh = Mesh.graded(8.0, 2, 8, np.empty(0))
    finer = MeshRefiner(1e-9, mesh.cuts, np.array([3.1, 20.3])).refine(mesh, Marks(50, 50.0 * (mesh.left == 20)))
    assert np.setdiff1d(finer.edges, mesh.edges).tolist() == [20.3]


def test_a_singular_origin_is_approached_in_one_go():
    mesh = Mesh.graded(8.0, 2, 8, np.empty(0))
    finer = MeshRefiner(1e-9, mesh.cuts).refine(mesh, Marks(1e4, 1e4 * (mesh.left == 0)))
    assert finer.width[0] < mesh.width[0] / 1e4
    assert finer.size < mesh.size + 80
