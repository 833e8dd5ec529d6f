"""(shift + killing − L) v = f with its conditions, for right sides made from a known v."""

from dataclasses import replace

import numpy as np
import pytest
from problems import classical_problem, exponential_claims

from ruinfd._numerics.galerkin.mesh import Mesh
from ruinfd._numerics.polynomials import legendre
from ruinfd._problem.ends import Robin
from ruinfd._problem.features import Features
from ruinfd._problem.problem import Killing
from ruinfd._problem.surplus_function import SurplusFunction
from ruinfd._schemes.galerkin.operator import Galerkin
from ruinfd._schemes.galerkin.resolvent import Resolvent

END, ORDER = 8.0, 10


def solved(problem, cells, drift, variance, killing, datum, streams=1):
    """The largest error for v = cos x. With exponential claims, E v(x − X) = (cos x + sin x − exp(−x))/2."""
    mesh = Mesh.graded(END, 0, cells // 2, np.empty(0))
    (operator,) = Galerkin(Features(problem, 1e-10)).operators(mesh, [ORDER])
    x = mesh.points(legendre.gauss(ORDER)[0])
    jumps = (np.sin(x) - np.cos(x) - np.exp(-x)) / 2
    f = (0.3 + killing(x) + variance / 2) * np.cos(x) + drift * np.sin(x) - streams * jumps
    resolvent = Resolvent(operator, 0.3)
    v = resolvent.solve((f @ legendre.to_coefficients(ORDER))[None], creeping=1.0, datum=datum)
    return np.abs(v[0] @ legendre.to_values(ORDER) - np.cos(x)).max(), resolvent


@pytest.mark.parametrize(("drift", "variance"), [(1.2, 0), (1.2, 0.7), (-0.5, 0), (0, 0)])
@pytest.mark.parametrize(("of_value", "of_slope"), [(1, 0), (0, 1), (2, 0.5)])
def test_each_condition_at_each_end(drift, variance, of_value, of_slope):
    datum = of_value * np.cos(END) - of_slope * np.sin(END)
    problem = classical_problem(drift, variance, upper=Robin(END, of_value, of_slope, datum))
    error, resolvent = solved(problem, 16, drift, variance, np.zeros_like, datum)
    assert resolvent.is_exact
    assert error < 1e-10


def test_a_killing_rate_that_depends_on_the_surplus():
    def rate(u):
        return 0.1 * u + 2.0 * (u < 3)

    problem = classical_problem(killing=Killing(0.2, SurplusFunction(rate, "rate", 0.0)))
    assert solved(problem, 16, 1.2, 0, lambda x: 0.2 + rate(x), np.cos(END))[0] < 1e-10


@pytest.mark.parametrize("variance", [0, 0.7])
def test_long_levels_go_through_gmres_in_as_few_steps_on_any_grid(variance):
    problem = classical_problem(1.2, variance, upper=Robin.slope(END, -np.sin(END)))
    for cells in (600, 4800):
        error, resolvent = solved(problem, cells, 1.2, variance, np.zeros_like, -np.sin(END))
        assert resolvent.operator.uses_fft and not resolvent.is_exact
        assert error < 1e-9 and resolvent.steps <= 6


def test_two_streams_of_claims():
    problem = classical_problem(2.5)
    problem = replace(problem, terms=(*problem.terms, exponential_claims()))
    assert solved(problem, 16, 2.5, 0, np.zeros_like, np.cos(END), streams=2)[0] < 1e-10
