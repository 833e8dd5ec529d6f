from dataclasses import replace

import pytest
from support import ROOT

import ruinfd as rf

STORED = ROOT / "tests" / "stored"
ATOMS = rf.claims.Discrete([0, 3], [0.7, 0.3])


def styles(ax):
    return {line.get_drawstyle() for line in ax.lines}


@pytest.mark.parametrize(("name", "style"), [("steps", "steps-post"), ("curve", "default"), ("penalty", "default")])
def test_stored_curves_are_drawn_as_what_they_are(name, style):
    assert styles(rf.load(STORED / f"1-{name}.h5").plot()) == {style}


@pytest.mark.parametrize(
    ("claims", "interest", "style"),
    [(ATOMS, 0, "steps-post"), (ATOMS, 0.05, "steps-post"), (rf.claims.Exponential(mean=1), 0, "default")],
    ids=["lattice", "bounds", "smooth"],
)
def test_the_style_follows_the_function_and_not_the_name_of_its_method(claims, interest, style):
    curve = rf.ruin_probability(rf.DiscreteTimeModel(premium=2, claims=claims, interest=interest), atol=1e-3)
    renamed = rf.Curve(curve._function, replace(curve.info, method="another"))
    assert styles(renamed.plot()) == {style}


def test_each_step_is_drawn_where_it_begins():
    (line,) = rf.load(STORED / "1-steps.h5").plot(upper=3.5).lines
    u, values = line.get_data()
    assert u[1:][values[1:] != values[:-1]] == pytest.approx([1, 2, 3], abs=1e-9)
