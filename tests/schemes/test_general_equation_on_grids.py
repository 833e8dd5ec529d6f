"""Finite differences and `discretize` for the general equation, against manufactured solutions and closed forms."""

import math
from typing import Any, NamedTuple

import numpy as np
import pytest

import ruinfd as rf

EXPONENTIAL = rf.claims.Exponential(mean=1)
FD = "finite-difference"


class Case(NamedTuple):
    model: Any
    terms: dict[str, Any]
    exact: Any


def manufactured(drift, variance, jumps, money=1.0):
    """v = exp(−u/8) on the whole line, with a target at 4. `jumps` are pairs (rate, scale) of exponential X."""

    def at(given, u):
        return given(u / money) if callable(given) else given

    def exact(u):
        return np.exp(-u / money / 8)

    def discount(u):
        return 0.1 + 0.05 * u / money

    def reward(u):
        moves = sum(at(rate, u) * (1 / (1 + at(scale, u) / 8) - 1) for rate, scale in jumps)
        return (discount(u) + drift / 8 - variance / 128 - moves) * exact(u)

    def in_money(given, unit):
        return (lambda u: unit * at(given, u)) if callable(given) else unit * given

    listed = [
        rf.Jumps(rate=in_money(rate, 1), sizes=EXPONENTIAL, scale=in_money(scale, money)) for rate, scale in jumps
    ]
    model = rf.JumpDiffusion(drift=drift * money, variance=variance * money**2, jumps=listed)
    terms = {"reward": reward, "discount": discount, "target": 4 * money, "prize": exact}
    return Case(model, terms | {"penalty": lambda deficit: exact(-deficit)}, exact)


CASES = {
    "claims and gains": manufactured(1, 0.5, [(1, -1), (0.5, 0.7)]),
    "gains against the drift": manufactured(-1, 0, [(1, 1.5)]),
    "a rate of the surplus": manufactured(1, 0, [(lambda u: 1 + u / 4, -0.5), (lambda u: 1 / (1 + u), 1)], money=1e6),
    "a scale that turns": manufactured(1, 0.5, [(1, lambda u: 1 - u / 2)]),
    "crashes": manufactured(0.5, 0, [(1, -1), (lambda u: 1 / (1 + u), lambda u: -u / 4)]),
}


def errors(solve, exact, *points):
    """On two grids. Each must be covered by the reported one."""
    found = []
    for cells in (64, 128):
        result = solve(rf.Grid(scheme=FD, cells=cells))
        error = np.abs(result(*points) - exact)
        assert (error <= result.error(*points) + 1e-14).all()
        found.append(error.max())
    return found


@pytest.mark.parametrize("name", CASES)
def test_second_order(name):
    model, terms, exact = CASES[name]
    u = np.linspace(0, terms["target"], 17)
    coarse, fine = errors(lambda grid: rf.expected_value(model, **terms, grid=grid), exact(u), u)
    assert 3.3 < coarse / fine < 4.8 and fine < 1e-3


@pytest.mark.parametrize("scheme", [{"scheme": FD, "cells": 128}, {"cells": 4, "order": 6}])
@pytest.mark.parametrize("name", CASES)
def test_the_system_has_the_manufactured_solution(name, scheme):
    model, terms, exact = CASES[name]
    parts = rf.discretize(model, rf.Grid(upper=terms["target"], **scheme), **terms)
    v = np.linalg.solve(parts.local.toarray() + parts.jump @ np.eye(parts.nodes.size), -parts.source)
    assert np.abs(v - exact(parts.nodes)).max() < (1e-3 if "scheme" in scheme else 1e-7)


@pytest.mark.parametrize("scheme", [{"scheme": FD, "cells": 256}, {"cells": 8, "order": 6}])
def test_the_system_of_a_surplus_that_waits_at_zero(scheme):
    """With exponential jumps both ways and no drift, ψ = (1 − R)·exp(−Ru), where R = (2 − 1)/(2 + 1)."""
    model = rf.JumpDiffusion(drift=0, claim_rate=1, claims=EXPONENTIAL, gain_rate=2, gains=EXPONENTIAL)
    parts = rf.discretize(model, rf.Grid(upper=48, **scheme))
    v = np.linalg.solve(parts.local.toarray() + parts.jump @ np.eye(parts.nodes.size), -parts.source)
    assert np.abs(v - np.exp(-parts.nodes / 3) * 2 / 3).max() < (1e-2 if "scheme" in scheme else 1e-6)


@pytest.mark.parametrize("scale", [1, lambda u: 1 + 0 * u])
def test_dividends_from_jumps_up(scale):
    """In the dual model V = A·(exp(ru) − exp(su)), where r and s solve −z + 2z/(1 − z) = 0.1."""
    model = rf.JumpDiffusion(drift=-1, jumps=[rf.Jumps(rate=2, sizes=EXPONENTIAL, scale=scale)], dividend_barrier=4)
    r, s = np.roots([1, 1.1, -0.1])
    u = np.linspace(0, 4, 17)
    exact = (np.exp(r * u) - np.exp(s * u)) / (r * math.exp(4 * r) / (1 - r) - s * math.exp(4 * s) / (1 - s))
    coarse, fine = errors(lambda grid: rf.dividends(model, discount=0.1, grid=grid), exact, u)
    assert 3.3 < coarse / fine < 4.8


def test_a_surface_from_a_payoff():
    """Between 0 and π, sin u decays at the rate 1/2 + discount, and a prize of π adds u."""
    model, u, t = rf.JumpDiffusion(drift=0, variance=1), np.linspace(0, np.pi, 9)[:, None], np.array([0.25, 1])
    terms = {"payoff": lambda u: np.sin(u) + u, "target": np.pi, "prize": np.pi, "reward": lambda u: u, "discount": 1}
    exact = np.sin(u) * np.exp(-1.5 * t) + u
    coarse, fine = errors(lambda grid: rf.value_surface(model, 1, **terms, grid=grid), exact, u, t)
    assert 3.3 < coarse / fine < 4.8


def test_a_horizon_with_jumps():
    """A solution of the stationary equation stays as it is."""
    model, terms, exact = CASES["crashes"]
    u = np.linspace(0, 4, 17)
    coarse, fine = errors(lambda g: rf.expected_value(model, horizon=1, payoff=exact, **terms, grid=g), exact(u), u)
    assert 3.3 < coarse / fine < 4.8


def test_a_discount_that_steps_at_a_node():
    """v is a line below 1, and an exponential with the same value and slope above."""
    model = rf.JumpDiffusion(drift=0, variance=2)
    terms, u = {"discount": lambda u: 1.0 * (u > 1), "target": 2, "prize": 1}, np.linspace(0, 2, 9)
    exact = np.where(u < 1, u, np.exp(u - 1)) / math.e
    coarse, fine = errors(lambda grid: rf.expected_value(model, **terms, grid=grid), exact, u)
    assert 3.3 < coarse / fine < 4.8


def test_a_dense_matrix_has_a_limit():
    with pytest.raises(ValueError, match="at most 4,096 cells"):
        rf.discretize(CASES["crashes"].model, rf.Grid(scheme=FD, cells=5000, upper=4))
