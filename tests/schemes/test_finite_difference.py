import subprocess
import sys
from dataclasses import dataclass, replace

import closed_forms
import numpy as np
import pytest
from support import classical

import ruinfd as rf
from ruinfd._command.main import main
from ruinfd._models import problem_of
from ruinfd._problem.ends import Robin
from ruinfd._problem.features import Features
from ruinfd._problem.problem import Killing, Times
from ruinfd._problem.sources import Accrued, Ruin
from ruinfd._problem.surplus_function import SurplusFunction
from ruinfd._problem.terms import Term
from ruinfd._schemes.finite_difference.operator import Operator
from ruinfd._schemes.finite_difference.resolvent import Resolvent
from ruinfd._solvers.fixed_grid import Family

SCHEME = "finite-difference"
BROWNIAN = rf.JumpDiffusion(drift=1, variance=2)
U = np.linspace(0, 8, 1501)


def grid(cells, **more):
    return rf.Grid(scheme=SCHEME, cells=cells, **more)


def assert_second_order(solve, at, exact, cells=1000):
    coarse, fine = (np.abs(solve(count)(*at) - exact).max() for count in (cells, 2 * cells))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def on_grid(problem, cells, **more):
    return Family(problem, scheme=SCHEME).on(grid(cells, **more)).functions[0][0]


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (classical(), lambda u: np.exp(-u / 6) / 1.2),
        (classical(volatility=1.5), lambda u: closed_forms.exponential_mixture(u, 1.2, 1, [1], [1], 1.5)),
        (
            classical(interest=0.05, debit_interest=0.1),
            lambda u: closed_forms.exponential_with_interest(u, 1.2, 1, 1, 0.05, 0.1),
        ),
        (BROWNIAN, lambda u: np.exp(-u)),
    ],
)
def test_second_order_with_an_error_that_covers(model, exact):
    u = np.geomspace(0.01, 8, 300)  # dense enough to find the largest error inside the first cells
    values = exact(u)
    assert_second_order(lambda cells: rf.ruin_probability(model, grid=grid(cells)), (u,), values, cells=4000)
    curve = rf.ruin_probability(model, grid=grid(500))
    assert np.all(np.abs(curve(u) - values) <= curve.error(u))
    assert "finite differences" in curve.info.method
    assert ("FFT" in curve.info.method) == (model is not BROWNIAN)


def test_atoms_need_no_density():
    u, law = np.array([0, 0.5, 2, 3.5, 9]), ([0.7, 3.3], [0.8, 0.2])
    curve = rf.ruin_probability(classical(premium=2, claims=rf.claims.Discrete(*law)), grid=grid(2**14))
    np.testing.assert_allclose(curve(u), closed_forms.atoms(u, 2, 1, *law), atol=1e-5, rtol=0)


def test_a_discounted_penalty():
    # The deficit is exponential and independent of the time of ruin, whose transform is (1 − R)·exp(−R·u).
    root = np.roots([1.2, -0.1, -0.1]).max()
    options = {"discount": 0.1, "penalty": lambda before, deficit: deficit**2}
    exact = 2 * (1 - root) * np.exp(-root * U)
    assert_second_order(lambda cells: rf.gerber_shiu(classical(), **options, grid=grid(cells)), (U,), exact)


@pytest.mark.parametrize(
    ("changes", "exact"),
    [
        ({"upper": Robin.value(8, 0.5)}, 1 - 0.5 * np.expm1(-U) / np.expm1(-8)),
        ({"upper": Robin.slope(8, 1), "killing": Killing(2)}, None),
        ({"killing": Killing(0.5, SurplusFunction(lambda u: 1.5 + 0 * u, "discount", 0.0))}, np.exp(-2 * U)),
        ({"sources": (Accrued(Ruin()),)}, U * np.exp(-U)),
    ],
)
def test_ends_killing_and_sources(changes, exact):
    if exact is None:  # v″ + v′ = 2v
        amounts = np.linalg.solve([[1, 1], [np.exp(8), -2 * np.exp(-16)]], [1, 1])
        exact = amounts @ np.exp([U, -2 * U])
    assert_second_order(lambda cells: on_grid(replace(problem_of(BROWNIAN), **changes), cells), (U,), exact)


def test_a_surface_is_of_second_order_and_its_error_covers():
    at = U[:, None], np.array([2.0])
    exact = closed_forms.brownian_in_finite_time(*at, 1, 2**0.5)
    assert_second_order(lambda cells: rf.ruin_surface(BROWNIAN, 2, grid=grid(cells)), at, exact, cells=100)
    surface, at = rf.ruin_surface(BROWNIAN, 2, grid=grid(100, steps=10)), (U[:, None], np.geomspace(1e-4, 2, 60))
    assert np.all(np.abs(surface(*at) - closed_forms.brownian_in_finite_time(*at, 1, 2**0.5)) <= surface.error(*at))


def test_the_horizon_alone():
    problem = replace(problem_of(BROWNIAN), times=Times(2.0, is_kept=False))
    exact = closed_forms.brownian_in_finite_time(U, 2.0, 1, 2**0.5)
    assert_second_order(lambda cells: on_grid(problem, cells), (U,), exact, cells=100)


@pytest.mark.parametrize("options", [{}, {"t": 5, "cells": [64, 128, 256]}, {"t": 5, "steps": [4, 8, 16]}])
def test_a_study_observes_order_2_and_is_stored(options, tmp_path):
    study = rf.convergence_study(classical(), [0.5, 2, 5], scheme=SCHEME, **options)
    assert study.observed_order == pytest.approx(2, abs=0.3)
    study.save(tmp_path / "study.h5")
    assert rf.load(tmp_path / "study.h5").scheme == SCHEME


@pytest.mark.parametrize(("loading", "length"), [(0.2, 100), (1e-4, 100), (1e-4, 3000)])
@pytest.mark.parametrize("volatility", [0, 1])
def test_gmres_takes_few_steps_on_any_grid(loading, length, volatility):
    model = classical(premium=1 + loading, claims=rf.claims.Gamma(shape=3, mean=1), volatility=volatility)
    for cells in (2**11, 2**15):
        resolvent = Resolvent(Operator(Features(problem_of(model), 1e-10), length, cells))
        resolvent.solve(resolvent.operator.tail, 1.0)
        assert 0 < resolvent.steps <= 30


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_million_nodes_fit_in_a_gigabyte():
    program = """
import ruinfd as rf
model = rf.RiskModel(loading=0.2, claim_rate=1, claims=rf.claims.Gamma(shape=3, mean=1), volatility=1)
curve = rf.ruin_probability(model, grid=rf.Grid(scheme="finite-difference", cells=2**20))
print(curve.error(5), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    error, kilobytes = map(float, subprocess.check_output([sys.executable, "-c", program]).split())
    assert error < 1e-8
    assert kilobytes < 1e9 / 1024


@pytest.mark.parametrize("horizon", ["", "horizon = 2"])
def test_a_case_file_is_solved_stored_and_drawn(horizon, tmp_path):
    case, stored = tmp_path / "case.toml", tmp_path / "result.h5"
    model = '[model]\npremium = 1.2\nclaim_rate = 1\n[model.claims]\nlaw = "exponential"\nmean = 1'
    case.write_text(f'{model}\n[solve]\n{horizon}\n[solve.grid]\nscheme = "{SCHEME}"\ncells = 100\nupper = 40\n')
    assert main(["solve", str(case), "--output", str(stored)]) == 0
    result = rf.load(stored)
    assert (result.info.cells, result.info.upper) == (100, 40)
    assert "finite differences" in result.info.method
    assert result.plot().has_data()


def test_what_has_no_meaning_is_refused():
    assert rf.Grid().order == 8
    assert replace(grid(10), cells=20) == grid(20)
    for name in ("order", "first_block"):
        with pytest.raises(ValueError, match=f"{name} has no meaning"):
            grid(10, **{name: 8})
    with pytest.raises(ValueError, match="did you mean 'finite-difference'"):
        rf.Grid(scheme="finite differences")
    with pytest.raises(ValueError, match="limit"):
        grid(10**8)
    with pytest.raises(ValueError, match="limit"):
        rf.ruin_surface(BROWNIAN, 1, grid=grid(10**4, steps=10**4))
    with pytest.raises(ValueError, match="discrete time"):
        rf.ruin_probability(rf.DiscreteTimeModel(premium=1.2, claims=rf.claims.Exponential(mean=1)), grid=grid(10))


def test_what_the_scheme_does_not_know_is_refused():
    @dataclass(frozen=True)
    class Tax(Term):
        pass

    problem = problem_of(classical())
    with pytest.raises(ValueError, match="the term Tax"):
        on_grid(replace(problem, terms=(*problem.terms, Tax())), 10)
    with pytest.raises(ValueError, match="one state"):
        on_grid(replace(problem, start=(1.0, 0.0)), 10)
