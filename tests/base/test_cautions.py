"""Cautions reach the user who typed the value, and nobody else."""

import math
import warnings

import pytest

import ruinfd as rf

CLAIMS = rf.claims.Exponential(mean=1)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def risk(loading=0.25, **more):
    return rf.RiskModel(loading=loading, claim_rate=1, claims=CLAIMS, **more)


def heard(call):
    with warnings.catch_warnings(record=True, action="always") as said:
        call()
    assert [warning.filename for warning in said] == [__file__]
    return str(said[0].message)


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: risk(10), "loading is 10, which means 1000%; for 10% give 0.1"),
        (lambda: risk(interest=3), "interest is 3, which means 300%; for 3% give 0.03"),
        (lambda: risk(debit_interest=8), "give 0.08"),
        (lambda: risk(investment=rf.RiskyAsset(drift=0.06, volatility=15)), "investment.volatility is 15"),
        (lambda: rf.JumpDiffusion(drift=9, claim_rate=1, claims=CLAIMS, inflation=2), "inflation is 2"),
        (lambda: rf.DiscreteTimeModel(premium=2, claims=CLAIMS, interest=1), "for 1% give 0.01"),
        (lambda: rf.ruin_probability(risk()).capital([0.01, 0.995]), "for 99.5% safety give 0.005"),
        (lambda: rf.ruin_probability(risk()).plot(capital=0.995), "for 99.5% safety give 0.005"),
        (lambda: rf.ruin_surface(risk(), 2).capital(0.99, [1, 2]), "for 99% safety give 0.01"),
    ],
)
def test_one_caution_at_the_users_line(call, text):
    assert text in heard(call)


def test_ordinary_values_pass():
    risk(4, interest=0.2, volatility=3000, investment=rf.RiskyAsset(drift=0.1, volatility=0.6, fraction=3))
    assert rf.ruin_probability(risk()).capital(0.5) == pytest.approx(5 * math.log(1.6), rel=1e-5)


@pytest.mark.parametrize("model", [risk, risk()], ids=["function", "model"])
def test_a_sweep_may_try_any_value(model):
    values = rf.sweep(model, {"loading": [1, 9]}, u=0, workers=1).values
    assert values.ravel() == pytest.approx([0.5, 0.1], rel=1e-5)


@pytest.mark.parametrize(("name", "way"), [("r.csv", "to_csv"), ("r.XLSX", "to_pandas"), ("r.png", "savefig")])
def test_hdf5_under_another_formats_name(tmp_path, name, way):
    psi = rf.ruin_probability(risk())
    for call in (lambda: psi.save(tmp_path / name), lambda: rf.save(psi, tmp_path / name)):
        assert "HDF5" in heard(call)
        assert way in heard(call)
    assert rf.load(tmp_path / name)(0) == pytest.approx(0.8)


@pytest.mark.parametrize("name", ["r.h5", "r.hdf5", "r.nc", "result", "loading-0.1", "险" * 80 + ".h5"], ids=len)
def test_other_names_are_saved_in_silence(tmp_path, name):
    rf.ruin_probability(risk()).save(tmp_path / name)
    assert rf.load(tmp_path / name)(0) == pytest.approx(0.8)
