import closed_forms
import numpy as np
import pytest
from support import classical

import ruinfd as rf
from ruinfd import claims
from ruinfd._command.main import main

GAMMA = claims.Gamma(shape=2, mean=1)
YEARLY = rf.DiscreteTimeModel(premium=1.2, claims=GAMMA, interest=0.04)
DEFICIT = {"discount": 0.1, "penalty": lambda before, deficit: deficit}
PROBLEMS = {
    "ultimate": (classical(claims=GAMMA, interest=0.05), {}),
    "diffusion": (classical(claims=GAMMA, volatility=1), {}),
    "gerber-shiu": (classical(claims=GAMMA), DEFICIT),
    "surface": (classical(claims=GAMMA), {"t": 5}),
    "surface with diffusion": (classical(claims=GAMMA, volatility=1), {"t": 5}),
    "discrete ultimate": (YEARLY, {}),
    "discrete gerber-shiu": (YEARLY, DEFICIT),
    "discrete surface": (YEARLY, {"t": 5}),
}


def exponential(u):
    return np.exp(-u / 6) / 1.2


@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_observed_order_is_the_documented_one(name, order):
    model, options = PROBLEMS[name]
    study = rf.convergence_study(model, np.linspace(0, 8, 30), order=order, **options)
    assert study.observed_order == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    "cells", [[10, 12, 14, 16, 18, 20], [10, 11], [4, 8], [3, 7, 8], [4, 31, 32], [5, 50]], ids=str
)
@pytest.mark.parametrize("exact", [exponential, None])
@pytest.mark.parametrize(("order", "u"), [(2, 5), (4, 13.7)])
def test_any_levels_show_the_order(cells, exact, order, u):
    study = rf.convergence_study(classical(), u, cells=cells, order=order, exact=exact)
    assert study.observed_order == pytest.approx(order, abs=0.2)
    assert abs(study.extrapolated[0] - exponential(u)) < study.errors[-1] / 2


def test_differences_give_the_size_of_the_error_on_uneven_levels():
    known, unknown = (rf.convergence_study(classical(), 5, cells=[9, 10, 13], exact=f) for f in (exponential, None))
    np.testing.assert_allclose(unknown.errors, known.errors, rtol=0.1)


@pytest.mark.parametrize("upper", [[1e4, 1.1e4], [1e3, 3e3, 1e5]], ids=str)
def test_the_upper_end_alone_may_be_listed(upper):
    study = rf.convergence_study(classical(claims=claims.Lomax(shape=2.5, mean=1)), 5, upper=upper)
    assert study.observed_order == pytest.approx(1.5, abs=0.05)


def test_uneven_time_steps_have_order_four():
    assert rf.convergence_study(classical(), 3.3, t=5, steps=[16, 18, 20]).observed_order == pytest.approx(4, abs=0.2)


def test_time_steps_have_order_four():
    def exact(u, t):
        return closed_forms.exponential_in_finite_time(float(u), float(t), 1.2, 1, 1)

    study = rf.convergence_study(classical(), 3.3, t=5, cells=4, order=10, steps=[8, 16, 32], exact=exact)
    assert study.observed_order == pytest.approx(4, abs=0.3)
    assert abs(study.extrapolated[0] - exact(3.3, 5)) < study.point_errors[-1]


def test_the_upper_end_has_the_order_of_the_tail():
    model = classical(claims=claims.Lomax(shape=2.5, mean=1))
    study = rf.convergence_study(model, 3, cells=8, order=8, upper=[1e3, 1e4, 1e5, 1e6])
    assert study.observed_order == pytest.approx(1.5, abs=0.05)


@pytest.mark.parametrize("exact", [exponential, exponential(np.array([3.3, 10])), None])
def test_errors_are_those_of_the_grids_and_extrapolation_gains(exact):
    u, cells = np.array([3.3, 10]), [4, 8, 16, 32]
    study = rf.convergence_study(classical(), u, cells=cells, order=2, exact=exact)
    direct = np.array([rf.ruin_probability(classical(), grid=rf.Grid(cells=n, order=2))(u) for n in cells])
    np.testing.assert_allclose(study.values, direct, atol=1e-11, rtol=0)
    if exact is not None:
        np.testing.assert_allclose(study.point_errors, np.abs(direct - exponential(u)).max(axis=1), atol=1e-11)
    assert np.all(study.errors >= study.point_errors)
    assert np.all(np.abs(study.extrapolated - exponential(u)) <= study.extrapolated_error)
    finer = rf.convergence_study(classical(), u, cells=[256, 512], order=2, exact=exact)
    assert finer.extrapolated_error.max() < study.extrapolated_error.max() / 16**2.7


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"upper": 150, "exact": exponential}, "truncation at the upper end flattens"),
        ({"order": 6, "exact": exponential}, "rounding flattens"),
        ({"order": 2, "exact": lambda u: exponential(u) + 1e-6}, "disagreement between exact"),
    ],
)
def test_a_flattened_curve_is_explained_and_not_fitted(options, cause):
    study = rf.convergence_study(classical(), 3.3, cells=[2, 4, 8, 16, 32, 64, 128], **options)
    assert cause in str(study)
    assert not study.fitted[-1]
    assert study.observed_order == pytest.approx(study.order, abs=0.3)


def test_truncation_that_differences_hide_is_reported():
    study = rf.convergence_study(classical(), 3.3, upper=60)
    assert "truncation at the upper end adds" in study.note
    assert study.extrapolated_error[0] >= abs(study.extrapolated[0] - exponential(3.3)) > 1e-5


@pytest.mark.parametrize("t", [None, 2])
def test_a_study_is_stored_shown_and_drawn(t, tmp_path, capsys):
    study = rf.convergence_study(classical(), [1, 2], t=t, cells=[2, 4, 8], order=2)
    study.save(tmp_path / "study.h5")
    np.testing.assert_equal(vars(rf.load(tmp_path / "study.h5")), vars(study))
    assert main(["show", str(tmp_path / "study.h5"), "--csv", str(tmp_path / "study.csv")]) == 0
    assert str(study) in capsys.readouterr().out
    ax = study.plot()
    assert (ax.get_xscale(), ax.get_yscale(), ax.lines[-1].get_label()) == ("log", "log", "slope −2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cells": 8}, "exactly one"),
        ({"cells": [8, 4]}, "rising order"),
        ({"cells": 4, "steps": [2, 4]}, "give t"),
        ({"exact": [1, 2]}, "one value for each"),
        ({"upper": 2}, "below the upper end"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        rf.convergence_study(classical(), 3, **options)


def test_certain_ruin_has_nothing_to_refine():
    with pytest.raises(ValueError, match="certain"):
        rf.convergence_study(classical(premium=1), 3)
