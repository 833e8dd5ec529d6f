"""The mesh solver for unknowns other than a probability of ruin."""

from dataclasses import replace

import closed_forms
import h5py
import numpy as np
import pytest
from problems import classical_problem, exponential_claims, local
from scipy import integrate
from support import assert_honest

from ruinfd import claims
from ruinfd._base.errors import OutOfReach
from ruinfd._problem.ends import Infinite, Robin
from ruinfd._problem.penalties import AtMost, as_penalty
from ruinfd._problem.problem import Killing, Problem, Schedule, Times
from ruinfd._problem.sources import Reward, Ruin
from ruinfd._problem.surplus_function import SurplusFunction
from ruinfd._problem.terms import Claims
from ruinfd._problem.tolerance import Tolerance
from ruinfd._solvers.routes import solve
from ruinfd._storage.hdf5 import FORMAT_VERSION
from ruinfd._storage.interpolants import read_in_time, write_in_time
from ruinfd.claims._law import table_of

TOLERANCE = Tolerance(1e-6, 1e-10)
X = np.array([0.0, 0.01, 0.7, 2.0, 4.9])
SAMPLE = Claims(rate=1.0, law=table_of(claims.Empirical(np.random.default_rng(3).uniform(0.2, 1.8, 200))))  # synthetic


def solved(problem, horizon=None, earliest=None, tolerance=TOLERANCE):
    """A curve at the horizon, or with an earliest time a surface. Without a horizon it is the stationary solution."""
    times = horizon and Times(horizon, horizon if earliest is None else earliest, is_kept=earliest is not None)
    solution = solve(replace(problem, times=times), tolerance, on_one_mesh=earliest == 0)
    assert solution.verdict.ratio <= 1
    return solution.functions[0][0]


def reward(function):
    return (Reward(SurplusFunction(function, "reward", 0.0)),)


def penalty(function, **how):
    return (Ruin(as_penalty(function), **how),)


PROBLEMS = {
    "discount": classical_problem(killing=Killing(0.3)),
    "discount by the surplus": classical_problem(killing=Killing(0.0, SurplusFunction(lambda u: 1 / (1 + u), "k", 0))),
    "penalty": classical_problem(sources=penalty(lambda before, deficit: before + deficit**2)),
    "penalty that creeps": classical_problem(variance=0.5, sources=penalty(lambda before, deficit: 3 + deficit)),
    "by claim": classical_problem(variance=0.5, sources=(Ruin(by_creeping=False),)),
    "by creeping": classical_problem(variance=0.5, sources=(Ruin(by_claim=False),)),
    "plateau": classical_problem(sources=reward(lambda u: 2 - np.exp(-u))),
    "plateau with diffusion": classical_problem(variance=0.5, sources=reward(lambda u: 1 + 0 * u)),
    "growth": Problem(terms=(local(1.2, growth=0.05), exponential_claims()), sources=reward(lambda u: u)),
    "growth above a level": classical_problem(variance=0.5, sources=reward(lambda u: np.maximum(u - 3, 0) ** 3)),
    "both signs": classical_problem(sources=reward(lambda u: (u - 2) * np.exp(-u / 3))),
    "dividends": classical_problem(variance=0.5, upper=Robin.slope(5.0, 1.0), sources=(Reward(),)),
    "dividends without diffusion": classical_problem(upper=Robin.slope(5.0, 1.0), sources=(Reward(),)),
    "target": classical_problem(variance=0.5, upper=Robin.value(5.0, 1.0), sources=(Reward(),)),
    "sample": Problem(terms=(local(1.3), SAMPLE), sources=reward(lambda u: np.exp(-u))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_long_horizon_gives_the_stationary_solution(name):
    problem = replace(PROBLEMS[name], killing=replace(PROBLEMS[name].killing, rate=0.5))
    limit = solved(problem)
    assert_honest(solved(problem, 70), X, limit(X), known_to=limit.error(X))


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, each in PROBLEMS.items()
        if name not in ("sample", "growth above a level") and each.upper == Infinite()
    ],
)
def test_the_laplace_transform_of_a_surface_is_the_stationary_solution(name):
    problem, rate, horizon = PROBLEMS[name], 3.0, 12.0
    surface = solved(problem, horizon, 0)
    edges, (nodes, weights) = np.append(0, np.geomspace(1e-12, horizon, 100)), np.polynomial.legendre.leggauss(12)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights / 2).ravel() * rate * np.exp(-rate * t)
    transform = solved(replace(problem, killing=replace(problem.killing, rate=problem.killing.rate + rate)))
    values, errors = surface(X[:, None], t), surface.error(X[:, None], t)
    assert np.all(np.abs(values @ weights - transform(X)) <= errors @ weights + transform.error(X) + 1e-14)
    assert np.all(errors <= 1.001 * TOLERANCE.allowed(np.abs(values)))


@pytest.mark.parametrize("name", ["dividends", "target", "sample", "penalty that creeps"])
def test_a_surface_from_a_later_time_is_honest_before_it_too(name, tmp_path):
    problem, loose = PROBLEMS[name], Tolerance(1e-4, 1e-6)
    with h5py.File(tmp_path / "surface.h5", "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        write_in_time(file, solved(problem, 30, 20))
        surface = read_in_time(file, False)
    for time, tolerance in ((2.0, loose), (25.0, TOLERANCE)):
        curve, t = solved(problem, time, tolerance=tolerance), np.array(time)
        assert np.all(np.abs(surface(X, t) - curve(X)) <= surface.error(X, t) + curve.error(X))
        np.testing.assert_allclose(surface.at(time)(X), surface(X, t), atol=1e-12)


def test_the_corner_of_a_penalty_and_its_file(tmp_path):
    problem = Problem(terms=(local(0.5, 1.69),), sources=penalty(lambda before, deficit: 7 + deficit))
    with h5py.File(tmp_path / "surface.h5", "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        write_in_time(file, solved(problem, 2, 0))
        surface = read_in_time(file, False)
    t = np.geomspace(1e-20, 2, 60)[:, None]
    x = np.sqrt(t) * np.linspace(0, 9, 10)
    assert_honest(surface, (x, t), 7 * closed_forms.brownian_in_finite_time(x, t, 0.5, 1.3))


@pytest.mark.parametrize("earliest", [None, 0, 1])
@pytest.mark.parametrize("growth", [0.0, pytest.param(0.3, marks=pytest.mark.slow)])
def test_a_reward_that_grows_is_right_far_out(earliest, growth):
    """Ruin is out of reach there, and the mean surplus solves m′ = 0.2 + growth·m."""
    problem = Problem(terms=(local(1.2, growth=growth), exponential_claims()), sources=reward(lambda u: u))
    x, result = np.array([300, 1e4, 1e7]), solved(problem, 10, earliest)
    exact = (x + 0.2 / growth) * np.expm1(10 * growth) / growth - 2 / growth if growth else 10 * x + 10
    curve = result if earliest is None else result.at(10.0)
    assert_honest(curve, x, exact)
    assert curve.error(np.array([1e200])) == np.inf


def test_a_reward_in_a_far_window_is_not_missed():
    """The surplus is a Brownian motion, far from ruin."""
    problem = Problem(terms=(local(1.0, 1.0),), sources=reward(lambda u: np.exp(-((u - 3000) ** 2) / 2e4)))
    x = np.array([2800.0, 3000, 3300])

    def mean(t):
        return np.exp(-((x + t - 3000) ** 2) / (2 * (1e4 + t))) / np.sqrt(1 + t / 1e4)

    assert_honest(solved(problem, 5), x, integrate.quad_vec(mean, 0, 5, epsrel=1e-13)[0])
    discounted = integrate.quad_vec(lambda t: np.exp(-t) * mean(t), 0, 50, epsrel=1e-13)[0]
    assert_honest(solved(replace(problem, killing=Killing(1.0))), x, discounted)


def test_a_target_of_a_brownian_motion():
    """Ruin is far away, so the target is reached as the mirrored motion is ruined."""
    problem = Problem(terms=(local(0.5, 1.0),), upper=Robin.value(40.0, 1.0), sources=(Reward(),))
    below = np.array([0.01, 1, 3, 8])
    assert_honest(solved(problem, 2), 40 - below, closed_forms.brownian_in_finite_time(below, 2, -0.5, 1.0))
    with pytest.raises(OutOfReach, match="give earliest"):
        solved(problem, 2, 0)


@pytest.mark.parametrize(
    ("source", "factor"),
    [(as_penalty(lambda before, deficit: deficit**2), 2.0), (AtMost("deficit", 1.0), 1 - 1 / np.e)],
)
def test_a_penalty_follows_a_claim_rate_that_changes(source, factor):
    """With exponential claims the deficit is exponential, whenever ruin comes."""
    premium, typical = local(1.2), exponential_claims()
    schedule = Schedule(lambda t: (premium, replace(typical, rate=0.5 + t)), np.empty(0))
    problem = Problem(terms=(premium, typical), schedule=schedule)
    psi = solved(problem, 1)
    assert_honest(solved(replace(problem, sources=(Ruin(source),)), 1), X, factor * psi(X), known_to=2 * psi.error(X))


def test_dividends_follow_a_premium_that_changes():
    """Without claims, all of the premium is paid out at the barrier."""
    schedule = Schedule(lambda t: (local(1 + t * t, 1e-2 * (1 + t * t)),), np.empty(0))
    problem = Problem(terms=(local(2, 2e-2),), schedule=schedule, upper=Robin.slope(1.0, 1.0), sources=(Reward(),))
    # The income is 2 + 8/3, and the surplus ends an exponential distance of the mean D/μ below the barrier.
    x = np.array([0.5, 0.99])
    assert_honest(solved(problem, 2, tolerance=Tolerance(1e-6, 1e-6)), x, x - 1 + 14 / 3 + 5e-3, atol=1e-6)
