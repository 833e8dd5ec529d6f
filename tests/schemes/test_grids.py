from dataclasses import replace

import closed_forms
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu
from support import classical

import ruinfd as rf

U = np.linspace(0.01, 30, 700)


@pytest.mark.parametrize("volatility", [0, 1.5])
@pytest.mark.parametrize(("order", "cells"), [(1, 32), (2, 16), (4, 16), (6, 16), (8, 8)])
def test_order_of_convergence(order, cells, volatility):
    # Dense enough to find the largest error inside the smallest cell.
    u = np.linspace(1e-9, 30, 100_001)
    model, exact = classical(volatility=volatility), closed_forms.exponential_mixture(u, 1.2, 1, [1], [1], volatility)
    errors = []
    for count in (cells, 2 * cells, 4 * cells):
        grid = rf.Grid(
            cells=count, order=order, upper=384 if volatility else 512, first_block=12 if volatility else 128
        )
        curve = rf.ruin_probability(model, grid=grid)
        assert np.all(np.abs(curve(u) - exact) <= curve.error(u))
        errors.append(np.abs(curve(u) - exact).max())
    assert np.log2(errors[1] / errors[2]) == pytest.approx(order, abs=0.35)


def test_error_on_a_short_grid_counts_the_truncation():
    curve = rf.ruin_probability(classical(), grid=rf.Grid(cells=32, upper=10))
    error = np.abs(curve(U) - np.exp(-U / 6) / 1.2)
    assert curve.info.upper == 10
    assert error.max() > 0.1
    assert np.all(error <= curve.error(U))


def test_long_blocks_go_through_the_fft():
    law = rf.claims.Discrete([0.7, 3.3], [0.8, 0.2])
    curve = rf.ruin_probability(classical(premium=2, claims=law), grid=rf.Grid(cells=700, order=4, upper=128))
    u = np.array([0, 0.7, 2, 3.5, 9])
    np.testing.assert_allclose(curve(u), closed_forms.atoms(u, 2, 1, [0.7, 3.3], [0.8, 0.2]), atol=1e-8, rtol=0)


@pytest.mark.parametrize("cells", [16, 300])
def test_the_discrete_operator_is_the_generator(cells):
    parts = rf.discretize(classical(interest=0.1, volatility=0.5), rf.Grid(cells=cells, order=8, upper=100))
    x = parts.nodes
    v = x * np.exp(-x)
    assert sparse.issparse(parts.local)
    assert isinstance(parts.jump, LinearOperator)
    assert parts.local.nnz <= 3 * 8 * x.size
    local = ((1.2 + 0.1 * x) * (1 - x) + 0.125 * (x - 2)) * np.exp(-x)
    np.testing.assert_allclose((parts.local @ v)[8:], local[8:], atol=1e-6)
    np.testing.assert_allclose(parts.jump @ v, (x**2 / 2 - x) * np.exp(-x), atol=1e-9)
    assert parts.weights @ v == pytest.approx(1)


@pytest.mark.parametrize("volatility", [0, 1])
def test_the_discrete_operator_can_be_solved_with_scipy(volatility):
    parts = rf.discretize(classical(premium=2, volatility=volatility), rf.Grid(cells=4, order=8, upper=64))
    size = parts.nodes.size
    local = splu(parts.local.tocsc())
    operator = LinearOperator((size, size), lambda v: v + local.solve(parts.jump @ v))
    psi, _ = gmres(operator, local.solve(-parts.source), rtol=1e-11, restart=100)
    np.testing.assert_allclose(
        psi, closed_forms.exponential_mixture(parts.nodes, 2, 1, [1], [1], volatility), atol=1e-6
    )


def test_a_grid_beyond_the_limit_is_refused():
    with pytest.raises(ValueError, match="limit"):
        rf.ruin_probability(classical(), grid=rf.Grid(cells=10**10))
    with pytest.raises(ValueError, match="upper must lie above"):
        rf.ruin_probability(classical(), grid=rf.Grid(upper=-1))


BOUNDARIES = {
    "diffusion": classical(volatility=1),
    "positive drift": classical(claims=rf.claims.Lomax(shape=4, mean=1)),
    "absolute ruin": classical(interest=0.05, debit_interest=0.1),
    "negative drift": rf.JumpDiffusion(
        drift=lambda u: np.where(u < 1, -0.5, 2.0),
        breakpoints=[1],
        variance=0,
        claim_rate=1,
        claims=rf.claims.Exponential(mean=1),
    ),
}


@pytest.mark.parametrize("upper", [None, 40])
@pytest.mark.parametrize(
    "options", [{"cells": 6}, {"cells": 4, "order": 1}, {"scheme": "finite-difference", "cells": 300}]
)
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_solving_the_discrete_operator_gives_the_solvers_answer(boundary, options, upper):
    model, grid = BOUNDARIES[boundary], rf.Grid(**options, upper=upper)
    parts = rf.discretize(model, grid)
    assert isinstance(parts, rf.Discretization)
    psi = np.linalg.solve(parts.local.toarray() + parts.jump @ np.eye(parts.nodes.size), -parts.source)
    np.testing.assert_allclose(psi, rf.ruin_probability(model, grid=grid)(parts.nodes), atol=1e-9, rtol=0)


def test_an_order_that_was_not_given_follows_the_scheme():
    plain = replace(rf.Grid(), scheme="finite-difference")
    assert (plain.order, replace(plain, scheme="galerkin").order) == (2, 8)
    with pytest.raises(ValueError, match="order has no meaning"):
        replace(rf.Grid(order=8), scheme="finite-difference")
