"""The examples of docs/architecture.md give the right numbers."""

import math
import re

import pytest
from closed_forms import exponential_with_interest
from support import ROOT


@pytest.fixture(scope="module")
def example():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = {"__name__": __name__}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    return names


def test_the_new_condition_against_its_closed_form(example):
    """The solution is 1 − c·(1 − ψ), for the c that meets the condition."""
    at_five, below, at_ten, above = exponential_with_interest([5, 10 - 1e-4, 10, 10 + 1e-4], 1.2, 1, 1, 0.1)
    factor = 0.5 / (0.5 * (1 - at_ten) - (above - below) / 2e-4)
    assert example["before_winding_up"](5) == pytest.approx(1 - factor * (1 - at_five), abs=1e-9)


def test_the_new_law(example):
    law, mean = example["CappedRayleigh"](limit=2), math.sqrt(math.pi / 2) * math.erf(math.sqrt(2))
    assert law.mean() == pytest.approx(mean, rel=1e-13)
    assert law.sf([1.5, 2]) == pytest.approx([math.exp(-1.125), 0])
    assert example["with_new_law"](0) == pytest.approx(1 / 1.25)
