"""Results in pandas, xarray and notebooks, and pandas columns as samples."""

import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import ROOT

import ruinfd as rf

MODEL = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
LABEL = "<b>R&D</b>"


def text_of(result):
    root = ElementTree.fromstring(result._repr_html_())
    assert root.find(".//b") is None
    return " | ".join(root.itertext())


def test_a_curve_against_its_closed_form():
    psi = rf.ruin_probability(MODEL)
    frame, data = psi.to_pandas(), psi.to_xarray([5, 0])
    assert frame["value"].to_numpy() == pytest.approx(0.8 * np.exp(-0.2 * frame.index.to_numpy()), abs=1e-6)
    assert data["value"].sel(u=5).item() == pytest.approx(0.8 / np.e)
    assert frame.attrs["quantity"] == data.attrs["quantity"] == "probability of ruin"
    assert "0.2943036" in text_of(psi) and "25.3759" in text_of(psi)


def test_a_surface_keeps_each_value_with_its_labels():
    psi = rf.load(ROOT / "tests" / "stored" / "1-surface.h5")
    u, t = [0, 1, 3], [psi.horizon / 2, psi.horizon]
    assert psi.to_pandas(u, t).loc[(1, t[0]), "value"] == pytest.approx(psi(1, t[0]), rel=1e-12)
    assert psi.to_xarray(u, t)["error"].sel(u=3, t=t[0]).item() == pytest.approx(psi.error(3, t[0]))


def test_regimes():
    regimes = {LABEL: rf.JumpDiffusion(drift=2), "down": rf.JumpDiffusion(drift=-1)}
    psi = rf.ruin_probability(rf.RegimeSwitching(regimes=regimes, rates=[[-1, 1], [1, -1]]))
    assert psi.to_pandas(0).loc[0, f"value from {LABEL}"] == pytest.approx(0.5)
    assert psi.to_xarray(0)["value_from"].sel(regime="down").item() == pytest.approx(1)
    assert LABEL in text_of(psi)


def test_a_policy():
    best = rf.minimize_ruin(
        {"bold": rf.JumpDiffusion(drift=2, variance=8), LABEL: rf.JumpDiffusion(drift=1, variance=2)}
    )
    assert best.to_pandas(3).loc[3, "policy"] == best.to_xarray(3)["policy"].item() == LABEL
    assert best.to_pandas(1).loc[1, "value_fixed"] == pytest.approx(1 / np.e, rel=1e-4)
    assert LABEL in text_of(best)


def test_a_sweep_with_a_failure():
    values = np.array([[1.0, 2.0], [np.nan, np.nan]])
    axes = {"claims": np.array([LABEL, "a"], object), "u": np.array([0.0, 5.0])}
    table = rf.Sweep(axes=axes, values=values, errors=values, finished=np.array([True, False]), failures={(1,): LABEL})
    frame, data = table.to_pandas(), table.to_xarray()
    assert frame.loc[(LABEL, 5), "value"] == data["value"].sel(claims=LABEL, u=5).item() == 2
    assert frame["failure"].tolist() == ["", "", LABEL, LABEL]
    assert text_of(table).count(LABEL) == 3  # two rows and one failure
    data["value"][0, 0] = 7
    assert table.values[0, 0] == 1


@pytest.mark.parametrize("name", ["curve", "moving", "penalty", "periods", "sealed", "steps", "surface", "sweep"])
def test_stored_results_give_tables(name):
    result = rf.load(ROOT / "tests" / "stored" / f"1-{name}.h5")
    np.testing.assert_array_equal(result.to_pandas()["value"], result.values.ravel())
    np.testing.assert_array_equal(result.to_xarray()["error"], result.errors)
    assert text_of(result).startswith(type(result).__name__)


@pytest.mark.parametrize("library", ["pandas", "xarray"])
def test_a_missing_library_is_named_and_html_needs_none(library, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    psi = rf.ruin_probability(MODEL)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        getattr(psi, f"to_{library}")()
    assert "probability of ruin" in text_of(psi)


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "object", "category"])
def test_a_column_is_a_sample_whatever_its_index(dtype):
    law = rf.claims.Empirical(pd.Series([6, 1, 2], index=[7, 7, "x"], dtype=dtype))
    assert (law.mean(), law.sf(1.5)) == pytest.approx((3, 2 / 3))


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "object"])
def test_a_gap_in_a_column_is_refused(dtype):
    with pytest.raises(ValueError, match="NaN"):
        rf.claims.Empirical(pd.Series([6, None, 2], index=[5, 0, 9], dtype=dtype))
