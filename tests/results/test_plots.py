from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import ROOT, classical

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


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_capitals_are_marked_within_the_picture():
    ax = rf.ruin_probability(classical()).plot(capital=[0.005, 1e-5])
    marks = [line.get_xydata()[0] for line in ax.lines if line.get_marker() != "None"]
    np.testing.assert_allclose(marks, [[-6 * np.log(1.2 * p), p] for p in (0.005, 1e-5)], rtol=1e-5)
    assert ax.lines[0].get_xdata()[-1] > marks[-1][0]
    assert legend(ax)[0] == "capital for 0.5%: 30.696"


def test_a_capital_that_does_not_exist():
    certain = rf.ruin_probability(classical(premium=0.9))
    assert legend(certain.plot(capital=0.005)) == ["capital for 0.5%: none is enough"]
    with pytest.raises(ValueError, match="penalty"):
        rf.load(STORED / "1-penalty.h5").plot(capital=0.005)


def test_a_curve_names_its_horizon():
    curve = rf.ruin_probability(classical(), horizon=2.5)
    assert "by t = 2.5" in repr(curve)
    assert "by t = 2.5" in curve.plot().get_ylabel()


@pytest.mark.parametrize(("upper", "tick"), [(1, "0.4"), (5e5, "200,000"), (5e6, "2M"), (5e9, "2bn")])
def test_amounts_have_separators_or_a_unit(upper, tick):
    model = rf.RiskModel(loading=0.25, claim_rate=1, claims=rf.claims.Exponential(mean=upper / 20))
    ax = rf.ruin_probability(model).plot(upper=upper)
    assert {"0", tick} <= {label.get_text() for label in ax.get_xticklabels()}
    assert not ax.xaxis.get_offset_text().get_text()


def test_a_constant_policy_is_drawn_flat():
    best = rf.minimize_ruin(lambda a: rf.JumpDiffusion(drift=a, variance=4 + a * a), between=(1, 5))
    low, high = best.plot().figure.axes[1].get_ylim()
    assert low <= 0 < 2 < high


@pytest.mark.parametrize("power", [1, 2])
def test_a_value_that_grows_is_shown_where_it_bends(power):
    model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    surface = rf.value_surface(model, horizon=5, payoff=lambda u: u**power)
    assert 3 < surface.plot(Figure().subplots()).get_ylim()[1] < 300
