import re
import runpy
import sys

import numpy as np
import pytest
from support import ROOT


def run(name, monkeypatch, capsys, picture):
    monkeypatch.setattr(sys, "argv", [name, "--small", "--plot", str(picture)])
    runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")
    assert picture.stat().st_size > 10_000
    return capsys.readouterr().out


def test_convergence(monkeypatch, capsys, tmp_path):
    out = run("convergence.py", monkeypatch, capsys, tmp_path / "picture.png")
    np.testing.assert_allclose(np.array(re.findall(r"Observed order (\S+);", out), float), [4, 4, 4], atol=0.3)


def test_surface_and_simulation(monkeypatch, capsys, tmp_path):
    out = run("surface_and_simulation.py", monkeypatch, capsys, tmp_path / "picture.png")
    _, _, solver, _, low, high = np.loadtxt(out.splitlines()[1:]).T
    assert solver.size == 12
    assert np.all((low <= solver) & (solver <= high))


@pytest.mark.slow
def test_time_in_debt(monkeypatch, capsys, tmp_path):
    out = run("time_in_debt.py", monkeypatch, capsys, tmp_path / "picture.png")
    light, heavy = np.array([line.split()[-2] for line in out.splitlines()[1:]], float).reshape(2, 3)
    assert np.all(np.diff([light, heavy]) > 0)
    assert light[0] < 1e-4 < 0.01 < heavy[0]  # Only a heavy claim is likely to cross all of the debt at once.


def test_compare_schemes(monkeypatch, capsys, tmp_path):
    out = run("compare_schemes.py", monkeypatch, capsys, tmp_path / "picture.png")
    np.testing.assert_allclose(np.array(re.findall(r": order (\S+),", out)[:2], float), [2, 4], atol=0.3)
