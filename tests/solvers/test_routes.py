"""`Problem` is a contract: whatever is changed in it, each route gives the general solver's answer or declines."""

from dataclasses import MISSING, dataclass, fields, replace

import numpy as np
import pytest

import ruinfd as rf
from ruinfd._models import problem_of
from ruinfd._problem.ends import Robin
from ruinfd._problem.penalties import as_penalty
from ruinfd._problem.problem import Killing, Problem, Schedule, Times
from ruinfd._problem.sources import Accrued, Payoff, Reward, Ruin, Total
from ruinfd._problem.surplus_function import SurplusFunction
from ruinfd._problem.terms import Claims, Gains, Jump, Local, Straight, Switch
from ruinfd._problem.tolerance import Tolerance
from ruinfd._problem.traits import traits
from ruinfd._solvers.routes import ROUTES, solve
from ruinfd._solvers.task import Task
from ruinfd.claims._law import table_of

X = np.array([0.13, 1.37, 2.9])
HORIZON = Times(1.5, 1.5, is_kept=False)
SIZES, SMOOTH = table_of(rf.claims.Discrete([1, 2], [0.7, 0.3])), table_of(rf.claims.Gamma(shape=2, scale=0.5))
BY_NAME = {route.function: route for route in ROUTES if route.package == "transient"}


def book(drift, law):
    return Problem(terms=(Local(coefficients=Straight(drift)), Claims(rate=1.0, law=law)), times=HORIZON)


def seasonal(problem):
    def terms_at(time):
        pace = 1 + time
        return tuple(
            replace(term, coefficients=Straight(pace * term.straight.drift))
            if isinstance(term, Local) and term.straight
            else replace(term, rate=pace * term.rate)
            if isinstance(term, Claims)
            else term
            for term in problem.terms
        )

    return replace(problem, schedule=Schedule(terms_at, np.empty(0)))


def with_terms(*terms, **changes):
    return lambda problem: replace(problem, terms=(*problem.terms, *terms), **changes)


def with_fields(**changes):
    return lambda problem: replace(problem, **changes)


def with_claims(**changes):
    return lambda problem: replace(problem, terms=(problem.terms[0], replace(problem.terms[1], **changes)))


def bent(problem):
    drift = problem.terms[0].straight.drift
    local = Local(coefficients=lambda x: (drift * np.where(x < 2, 1.0, 0.5), 0 * x), breakpoints=np.array([2.0]))
    return replace(problem, terms=(local, *problem.terms[1:]))


def of_surplus(function):
    return SurplusFunction(function, "function", 0.0)


OTHER_STATE = Local(state=1, coefficients=Straight(0.5)), Claims(state=1, rate=2.0, law=SMOOTH)
CHANGES = {
    "discount": with_fields(killing=Killing(0.5)),
    "discount by surplus": with_fields(killing=Killing(function=of_surplus(lambda u: 1 / (1 + u)))),
    "barrier": with_fields(upper=Robin.slope(3.0, 0.0, 3.0)),
    "dividends": with_fields(upper=Robin.slope(3.0, 1.0), sources=(Reward(),)),
    "target": with_fields(upper=Robin.value(3.0, 1.0)),
    "winding up": with_fields(upper=Robin(3.0, of_value=2.0)),
    "penalty": with_fields(sources=(Ruin(as_penalty(lambda before, deficit: 0.5 + deficit)),)),
    "time of ruin": with_fields(sources=(Ruin(power=1),)),
    "payoff": with_fields(sources=(Total((Ruin(), Payoff(of_surplus(lambda u: np.exp(-u))))),)),
    "creeping only": with_fields(sources=(Ruin(by_claim=False),)),
    "claims only": with_fields(sources=(Ruin(by_creeping=False),)),
    "reward": with_fields(sources=(Reward(of_surplus(lambda u: np.exp(-u))),)),
    "variance": with_terms(Local(coefficients=Straight(0.0, variance=0.5))),
    "interest": with_terms(Local(coefficients=Straight(0.0, slope=0.2))),
    "bent drift": bent,
    "gains": with_terms(Gains(rate=1.0, law=SMOOTH)),
    "jumps": with_terms(
        Jump(rate=of_surplus(lambda u: 1 / (1 + u)), scale=of_surplus(lambda u: -1 - u / 4), law=SMOOTH)
    ),
    "more claims": with_terms(Claims(rate=0.5, law=SMOOTH)),
    "claims in a stretch": with_claims(stretches=(0.0, 2.0)),
    "regimes": with_terms(*OTHER_STATE, Switch(to=1, rate=1.0), Switch(state=1, to=0, rate=1.0), start=(1.0, 0.0)),
    "waits": lambda problem: with_terms(*OTHER_STATE, start=(1.0, 0.0))(with_claims(after=(0.0, 1.0))(problem)),
    "clock": with_fields(times=replace(HORIZON, runs_below=2.0)),
}
# What each route is made for. The schedule comes last, so that it holds the terms as they have been changed.
HOMES = {
    "on_short_lattice": (book(1.6, SIZES), lambda problem: problem),
    "in_moving_frame": (book(-0.4, SMOOTH), lambda problem: problem),
    "on_own_clock": (book(1.2, SMOOTH), seasonal),
    "without_ruin": (Problem(terms=(Local(coefficients=Straight(1.0)),), times=HORIZON), lambda problem: problem),
}


def by_route(name, problem, tolerance):
    route = BY_NAME[name]
    return route(Task(problem, tolerance, False, solve)) if route.takes(traits(problem)) else None


def assert_agree(one, other):
    (one, *_), (other, *_) = one.curves, other.curves
    assert (other.error(X) < 0.02).all()
    np.testing.assert_array_less(np.abs(one(X) - other(X)), one.error(X) + other.error(X) + 1e-12)


@pytest.mark.parametrize("change", [None, *CHANGES])
@pytest.mark.parametrize("name", HOMES)
def test_a_route_agrees_with_a_general_solver_or_declines(name, change):
    home, finish = HOMES[name]
    if len(home.terms) == 1 and change in ("claims in a stretch", "waits"):
        home = book(1.0, SMOOTH)
    problem = finish(CHANGES[change](home) if change else home)
    solution = by_route(name, problem, Tolerance(1e-3, 1e-3))
    assert solution or change
    if solution:
        general = "on_moving_nodes" if name == "in_moving_frame" else "on_mesh"  # A mesh cannot hold a jump.
        assert_agree(solution, by_route(general, problem, Tolerance(1e-3, 1e-3)))


@pytest.mark.parametrize("change", [change for change in CHANGES if change not in ("clock", "time of ruin", "payoff")])
def test_the_mesh_heeds_every_field_as_the_stationary_solver_does(change):
    """With a discount of 1, what comes after a time of 25 is below 1e-10."""
    home = Problem(terms=(Local(coefficients=Straight(1.2, variance=0.3)), Claims(rate=1.0, law=SMOOTH)))
    problem, tolerance = CHANGES[change](home), Tolerance(1e-5, 1e-8)
    problem = replace(problem, killing=replace(problem.killing, rate=problem.killing.rate + 1))
    ultimate = solve(problem, tolerance)
    assert (
        np.abs(ultimate.curves[0](X) - solve(replace(home, killing=Killing(1.0)), tolerance).curves[0](X)).max() > 1e-4
    )
    assert_agree(solve(replace(problem, times=Times(25, 25, is_kept=False)), tolerance), ultimate)


@pytest.mark.parametrize("change", [change for change in CHANGES if change not in ("clock", "time of ruin", "payoff")])
def test_moving_nodes_agree_with_the_stationary_solver_or_decline(change):
    """With a discount of 4, what comes after a time of 3.5 is below 1e-6, and within the error of the nodes."""
    problem = CHANGES[change](book(1.6, SIZES))
    problem = replace(problem, killing=replace(problem.killing, rate=problem.killing.rate + 4))
    solution = by_route("on_moving_nodes", replace(problem, times=Times(3.5, 3.5, False)), Tolerance(1e-2, 1e-3))
    declined = ("discount by surplus", "winding up", "variance", "claims in a stretch", "jumps")
    assert bool(solution) == (change not in declined)
    if solution:
        assert_agree(solution, solve(replace(problem, times=None), Tolerance(1e-5, 1e-8)))


@pytest.mark.parametrize("change", ["barrier", "dividends", "winding up", "gains", "jumps"])
@pytest.mark.parametrize("times", [None, Times(3, 3, is_kept=False)])
def test_discrete_time_refuses_what_it_would_ignore(change, times):
    problem = replace(problem_of(rf.DiscreteTimeModel(premium=1.2, claims=rf.claims.Exponential(mean=1))), times=times)
    with pytest.raises(ValueError, match=r"no solver takes this problem, because of its .*(Robin|Gains|Jump|Period)"):
        solve(CHANGES[change](problem), Tolerance.of(None, None))


@pytest.mark.parametrize("source", [Accrued(Ruin()), None])
def test_finite_time_refuses_sources_that_it_would_ignore(source):
    sources = (source,) if source else (Ruin(), Ruin(by_claim=False))
    with pytest.raises(ValueError, match=r"because of its (Accrued|several sources)"):
        solve(replace(book(1.2, SMOOTH), sources=sources), Tolerance.of(None, None))


@pytest.mark.parametrize("times", [None, HORIZON])
def test_a_new_field_is_refused_by_default(times):
    @dataclass(frozen=True, kw_only=True)
    class Taxed(Problem):
        tax: float = 0.0

    plain = {field.name: getattr(book(1.2, SMOOTH), field.name) for field in fields(Problem)} | {"times": times}
    assert solve(Taxed(**plain), Tolerance(1e-3, 1e-6)).verdict.ratio <= 1
    with pytest.raises(ValueError, match=r"because of its Problem\.tax"):
        solve(Taxed(**plain, tax=0.1), Tolerance(1e-3, 1e-6))


def test_the_changes_here_cover_every_field():
    """But for those that only say what is to be kept, named or searched."""
    changed = set().union(*(traits(change(book(1.2, SMOOTH))) for change in CHANGES.values()))
    changed |= {"Problem.sources", "Problem.upper", "Problem.times", "Problem.schedule", "Problem.killing"}
    classes = Problem, Killing, Times, Robin, Ruin, Reward, Local, Claims, Switch
    optional = {
        f"{cls.__name__}.{field.name}"
        for cls in classes
        for field in fields(cls)
        if field.default is not MISSING or field.default_factory is not MISSING
    }
    assert optional - changed == {"Problem.ruin_level", "Problem.regimes", "Times.points", "Local.functions"}
