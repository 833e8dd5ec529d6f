"""What the command solves, prints and stores for a case with a horizon."""

import numpy as np
import pytest
from seal import ACCURACY, seal
from support import ROOT, assert_honest

import ruinfd as rf
from ruinfd._command.main import main

BOOK = "[model]\npremium = 12000\nclaim_rate = 100\n"
SMOOTH = BOOK + 'claims = { law = "Exponential", mean = 100 }\n'
SAMPLE = BOOK + 'claims = { limit = 300, law = { path = "claims.csv" } }\n'
AMOUNTS = np.ceil(np.random.default_rng(0).lognormal(4.3, 1, 200)).astype(int)
U = np.array([0, 500, 2500])


def exact(u, t):
    masses = np.bincount(np.minimum(AMOUNTS, 300)) / AMOUNTS.size
    return seal(u, t, premium=12000, claim_rate=100, step=1, masses=masses)


@pytest.fixture
def solve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("claims.csv", AMOUNTS, "%d", header="amount", comments="")

    def run(text, *options):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return main(["solve", "case.toml", *options])

    return run


def test_a_claims_file_to_the_capital_its_plot_and_a_stored_curve(solve, tmp_path, capsys):
    assert solve(SAMPLE + "[solve]\nhorizon = 1\nearliest = 1", "-o", "r.h5", "--plot", "r.svg") == 0
    curve = rf.load("r.h5")
    assert_honest(curve, U, exact(U, 1), known_to=ACCURACY)
    capital = curve.capital(0.005)
    assert exact([capital], 1) == pytest.approx(0.005, rel=2e-6)
    assert f"{capital:.8g}" in capsys.readouterr().out
    assert f"capital for 0.5%: {int(capital):,}" in (tmp_path / "r.svg").read_text(encoding="utf-8")


def test_a_horizon_alone_stores_a_surface_that_is_exact_at_the_reported_times(solve):
    assert solve(SAMPLE + "[solve]\nhorizon = 1\n[report]\nt = [1]", "-o", "r.h5", "--csv", "r.csv") == 0
    surface = rf.load("r.h5")
    assert_honest(surface, (U, 1), exact(U, 1), known_to=ACCURACY)
    assert_honest(surface, (U, 0.1), exact(U, 0.1), atol=np.inf)
    assert "from t = 1 on" in repr(surface)
    assert "from t = 1 on" in repr(surface.at(0.1))
    assert "from t" not in repr(surface.at(1))
    assert np.genfromtxt("r.csv", delimiter=",", names=True).dtype.names == ("t", "u", "value", "error")


@pytest.mark.parametrize("text", [SMOOTH + "[solve]\n", SAMPLE + "[solve]\natol = 1e-3\n"], ids=["smooth", "given"])
def test_a_stored_surface_keeps_its_tolerance_from_the_start(solve, text):
    assert solve(text + "horizon = 1\n[report]\nt = [1]", "-o", "r.h5") == 0
    surface = rf.load("r.h5")
    assert surface.info.earliest == 0
    assert np.all(surface.errors <= 1.01 * (surface.info.atol + surface.info.rtol * surface.values))


def test_a_table_alone_pays_for_its_own_times(solve, capsys):
    assert solve(SMOOTH + "[solve]\nhorizon = 2\n[report]\nt = [0, 0.5, 2]") == 0
    assert "from t = 0.5 on" in capsys.readouterr().out


def test_the_table_begins_at_earliest(solve):
    assert solve(SMOOTH + "[solve]\nhorizon = 2\nearliest = 0.5", "--csv", "r.csv") == 0
    assert set(np.loadtxt("r.csv", delimiter=",", skiprows=1)[:, 0]) == {0.5, 1, 2}


@pytest.mark.parametrize(
    ("keys", "message"),
    [("earliest = 1", "needs a horizon"), ("horizon = 1\nearliest = 2", "solve.earliest must")],
)
def test_a_bad_earliest(solve, capsys, keys, message):
    assert solve(f"{SMOOTH}[solve]\n{keys}") == 1
    assert message in capsys.readouterr().err


def test_a_surface_of_release_1_holds_from_the_start():
    assert rf.load(ROOT / "tests" / "stored" / "1-surface.h5").info.earliest == 0
