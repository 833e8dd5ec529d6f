"""Gains, waits and regimes in studies, plots and the command, and where they are refused."""

import inspect
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference_cases import CASES, build_model
from support import ROOT, classical

import ruinfd as rf
from ruinfd._command.main import main
from ruinfd._studies.sweep.fingerprint import fingerprint

KNOWN = {
    "gains": CASES["dynamics/gains-exponential"],
    "waits": CASES["dynamics/erlang-waits"],
    "regimes": CASES["dynamics/regimes-exponential"],
}
MODELS = {kind: build_model(**case["model"]) for kind, case in KNOWN.items()}
RANDOM_START = replace(MODELS["regimes"], start=None)


@pytest.mark.parametrize("kind", KNOWN)
def test_convergence(kind):
    cells = [16, 32, 64] if kind == "gains" else [64, 128, 256]  # Gains limit the size of a grid.
    study = rf.convergence_study(MODELS[kind], u=2, cells=cells, order=3)
    assert study.observed_order == pytest.approx(3, abs=0.4)
    assert abs(study.extrapolated[0] - KNOWN[kind]["value"][1]) < study.extrapolated_error[0] + 1e-12 < 1e-5


def test_convergence_is_of_the_mean_over_the_first_regime():
    assert rf.convergence_study(RANDOM_START, u=0, cells=[8, 16]).extrapolated[0] == pytest.approx(1 / 1.2)
    study = rf.convergence_study(RANDOM_START, u=2, t=4, cells=16, steps=[4, 8])
    assert study.extrapolated[0] == pytest.approx(rf.ruin_probability(RANDOM_START, horizon=4)(2), rel=1e-4)


def test_sweeps():
    starts = rf.sweep(RANDOM_START, {"start": ["storm", None]}, u=0, workers=1)
    assert starts.values == pytest.approx([KNOWN["regimes"]["value"][0], 1 / 1.2])
    waits = rf.sweep(classical(premium=1.1), {"waits": [MODELS["waits"].waits, None]}, u=0, workers=1)
    assert waits.values == pytest.approx([KNOWN["waits"]["value"][0], 1 / 1.1])
    assert rf.sweep(MODELS["waits"], {"claim_rate": [0.55]}, u=0, workers=1).values == pytest.approx([0.5])


def test_fingerprints_tell_the_models_apart():
    law, regimes = rf.claims.Exponential(mean=3), RANDOM_START.regimes
    models = [
        *MODELS.values(),
        RANDOM_START,
        replace(MODELS["gains"], gains=law),
        replace(MODELS["gains"], gain_rate=1),
        replace(MODELS["waits"], waits=law),
        replace(RANDOM_START, rates=[[-1, 1], [1, -1]]),
        replace(RANDOM_START, regimes=dict(reversed(regimes.items()))),
        replace(RANDOM_START, regimes={**regimes, "calm": classical()}),
    ]
    prints = list(map(fingerprint, models))
    assert len(set(prints)) == len(models) and all(each.is_complete for each in prints)
    assert fingerprint(build_model(**KNOWN["regimes"]["model"])) in prints


def test_solve_for_a_gain_rate():
    target = KNOWN["gains"]["value"][1]
    found = rf.solve_for(lambda rate: replace(MODELS["gains"], gain_rate=rate), (0.2, 0.4), u=2, target=target)
    assert abs(found.value - 0.25) <= found.error < 1e-5


@pytest.mark.parametrize("kind", KNOWN)
def test_asymptotics_and_discretize_refuse(kind):
    for function in (getattr(rf.asymptotics, name) for name in rf.asymptotics.__all__):
        with pytest.raises(ValueError, match=kind):
            function(MODELS[kind], *([5] if "u" in inspect.signature(function).parameters else []))
    if kind != "gains":
        with pytest.raises(ValueError, match=kind):
            rf.discretize(MODELS[kind], rf.Grid(cells=8))


def test_a_plot_has_a_line_for_each_regime():
    psi = rf.ruin_probability(RANDOM_START)
    lines = psi.plot(Figure().subplots()).lines
    assert [line.get_label() for line in lines] == ["from calm", "from storm", "from the model's start"]
    for line, curve in zip(lines, (psi.given("calm"), psi.given("storm"), psi), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), curve(line.get_xdata()))


def test_the_command_tabulates_each_regime(tmp_path, capsys):
    case, table = tmp_path / "case.toml", tmp_path / "table.csv"
    case.write_text((ROOT / "cases" / "regimes.toml").read_text() + "t = [4]\n[solve]\nhorizon = 4\n")
    assert main(["solve", str(case), "--csv", str(table), "-o", str(tmp_path / "result.h5")]) == 0
    assert "From the regime storm" in capsys.readouterr().out
    exact = np.array(CASES["dynamics/regimes-finite-time"]["value"])[:, 0]
    assert np.genfromtxt(table, delimiter=",", names=True)["value_from_calm"][:3] == pytest.approx(exact, abs=1e-6)
