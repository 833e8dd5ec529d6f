"""The examples of docs/architecture.md give the right numbers."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from closed_forms import exponential_with_interest
from support import ROOT

import ruinfd as rf
from ruinfd._numerics.galerkin.translation import increment
from ruinfd._numerics.galerkin.weights import PairWeights
from ruinfd._problem.terms import Moments, Term
from ruinfd._problem.tolerance import Tolerance
from ruinfd._schemes.galerkin.terms import GalerkinTerm, galerkin_term
from ruinfd.claims._law import table_of


@pytest.fixture(scope="module")
def example():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    return names


def test_the_new_term_against_simulation(example):
    random, u, ruined = np.random.default_rng(0), np.full(400_000, 5.0), 0
    while u.size:
        u = (u + 12) * np.exp(0.1 * random.exponential(1 / 1.2, u.size)) - 12
        u = np.where(random.random(u.size) < 0.2 / 1.2, 0.8 * u, u - random.exponential(1, u.size))
        ruined, u = ruined + np.count_nonzero(u < 0), u[(u >= 0) & (u < 200)]
    assert example["with_crashes"](5) == pytest.approx(ruined / 400_000, abs=4 * (0.1 / 400_000) ** 0.5)
    assert example["with_crashes"].error(5) < 1e-7


def test_the_new_condition_against_its_closed_form(example):
    """The solution is 1 − c·(1 − ψ), for the c that meets the condition."""
    at_five, below, at_ten, above = exponential_with_interest([5, 10 - 1e-4, 10, 10 + 1e-4], 1.2, 1, 1, 0.1)
    factor = 0.5 / (0.5 * (1 - at_ten) - (above - below) / 2e-4)
    assert example["before_winding_up"](5) == pytest.approx(1 - factor * (1 - at_five), abs=1e-9)


def test_jumps_up_against_their_closed_form(example):
    """With exponential claims and gains of mean 1, ψ(u) = (1 − R)·exp(−R·u), where 1/(1 − R) = 1.2 + 0.3/(1 + R)."""

    @dataclass(frozen=True, kw_only=True)
    class Gains(Term):
        rate: float

        def moments(self, x):
            return Moments(drift=np.full_like(x, self.rate), diffusion=np.full_like(x, self.rate))

    law = rf.claims.Exponential(mean=1)

    @galerkin_term.register
    def _(term: Gains, mesh, order):
        gain = increment(mesh, PairWeights(table_of(law).survival(), order), 1)
        leaves = -term.rate * gain(np.eye(1, order).repeat(mesh.size, axis=0))
        return GalerkinTerm(apply=lambda v: term.rate * gain(v), rate=term.rate, beyond=leaves)

    model = rf.RiskModel(premium=1.2, claim_rate=1, claims=law)
    problem = example["problem_of"](model)
    problem = replace(problem, terms=(*problem.terms, Gains(rate=0.3)))
    ruin = example["answer"](model, problem, ["probability of ruin"], Tolerance.of(None, None)).only()
    root = np.roots([1.2, 1.3, -0.5]).max()
    assert ruin(5) == pytest.approx((1 - root) * np.exp(-5 * root), abs=1e-8)


def test_the_new_law(example):
    law, mean = example["CappedRayleigh"](limit=2), math.sqrt(math.pi / 2) * math.erf(math.sqrt(2))
    assert law.mean() == pytest.approx(mean, rel=1e-13)
    assert law.sf([1.5, 2]) == pytest.approx([math.exp(-1.125), 0])
    assert example["with_new_law"](0) == pytest.approx(1 / 1.25)
