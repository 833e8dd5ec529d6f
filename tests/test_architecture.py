"""The examples of docs/architecture.md give the right numbers."""

import re

import numpy as np
import pytest
from closed_forms import exponential_with_interest
from support import ROOT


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


def test_the_new_law(example):
    assert example["Rayleigh"]().mean() == pytest.approx(np.sqrt(np.pi / 2), rel=1e-13)
