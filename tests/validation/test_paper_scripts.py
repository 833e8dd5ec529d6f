"""The scripts that hold the solvers against the papers, run as users run them."""

import json
import re
import runpy
import sys
import tomllib

import numpy as np
import pytest
from scipy import integrate
from support import ROOT


@pytest.fixture
def run(monkeypatch, capsys):
    def output(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--small", *map(str, arguments)])
        runpy.run_path(str(ROOT / "scripts" / name), run_name="__main__")
        return capsys.readouterr().out

    return output


def tables(text):
    """{table: {(row, column): (value, error, verdict)}}"""
    found = {}
    for block in text.strip().split("\n\n"):
        title, _, *lines, _ = block.splitlines()
        cells = (line.split(maxsplit=5) for line in lines)
        found[int(re.search(r"Table (\d+)", title)[1])] = {
            (float(row), float(column)): (float(value), float(error), verdict)
            for row, column, _, value, error, verdict in cells
        }
    return found


def having(verdict, table):
    return {place for place, cell in table.items() if cell[2] == verdict}


def test_gerber_and_yangs_tables(run):
    found = tables(run("published_tables.py", "--paper", "gerber-yang"))
    assert [len(table) for table in found.values()] == [84, 60, 70, 70]
    assert {u for u, _ in having("agrees", found[1])} == {np.inf, -20}
    assert {u for u, _ in having("agrees", found[2])} == {np.inf, -10.5}
    assert having("DIFFERS", found[3]) == {(-0.1, 0.04)}
    assert having("DIFFERS", found[4]) == {(50, 0.04), *((-20, r) for r in (0.02, 0.04, 0.06, 0.08, 0.1))}
    assert found[1][0, 0.01][0] == pytest.approx(0.387156, abs=5e-7)
    assert found[2][0, 0.2][0] == pytest.approx(0.443949, abs=5e-7)


def table_one(u, interest, factor):
    """Gerber and Yang's (4.2) to (4.6). Their (4.5) prints 1 for the `factor` of ρ, where the integral gives 2."""
    growth, root = (0.2 + interest) / 2, 0.99**0.5

    def potential(x):
        angle = np.arctan((0.15 * x + 1) / (10 * root))
        return -growth / 0.0225 * np.log((0.15 * x + 1) ** 2 + 99) - (0.6 - factor * growth) / (0.225 * root) * angle

    def beyond(x):
        debt = integrate.quad(lambda y: np.exp(-(0.1 * y * y + 4 * y) / 100), min(x, 0), 0)[0]
        return debt + integrate.quad(lambda y: np.exp(potential(y) - potential(0)), max(x, 0), np.inf, epsabs=0)[0]

    return beyond(u) / beyond(-20)


def test_a_missing_factor_explains_table_one(run):
    found = tables(run("published_tables.py", "--paper", "gerber-yang"))[1]
    text = tomllib.loads((ROOT / "scripts" / "published_tables.toml").read_text())["gerber-yang"]["1"]
    rates, _, *rows, _ = (np.array(line.split(), float) for line in text.splitlines())
    unexplained = set()
    for u, *figures in rows:
        for rate, printed in zip(rates, figures, strict=True):
            assert found[u, rate][0] == pytest.approx(table_one(u, rate, 2), rel=1e-7)
            if printed != pytest.approx(table_one(u, rate, 1), rel=1e-5):
                unexplained.add((u, rate))
    assert unexplained == {(20, 0.02), (20, 0.06)}  # Misprints of their own: the first has one zero too many.


def test_sun_and_yangs_tables(run):
    found = tables(run("published_tables.py", "--paper", "sun-yang"))
    assert list(found) == list(range(2, 16))
    assert having("garbled in our copy", found[14]) == set(found[14])
    assert all(having("DIFFERS", found[table]) == set(found[table]) for table in (4, 9, 15))
    cases = json.loads((ROOT / "tests" / "references" / "discrete_time.json").read_text())
    known = {case["name"].removeprefix("sun-yang-table-"): np.array(case["value"]) for case in cases}
    exact = {
        (2, 2, 0.8): known["3"][0, 1] - known["3"][0, 0],
        (3, 10, 1.7): known["3"][3, 9],
        (4, 0.8, np.inf): known["4"][0],
        (5, 3, 0.5): known["6"][0, 2] - known["6"][0, 1],
        (6, 10, 1.1): known["6"][2, 9],
        (7, 2, 1.1): known["8"][1, 1] - known["8"][1, 0],
        (8, 5, 1.4): known["8"][2, 4],
        (9, 1.1, np.inf): known["9"][1],
        (10, 1.2, 0.6): known["10-y1.2"][1],
        (11, 0.6, 1.0): known["11-y0.6"][3],
        (12, 0.4, 0.6): known["12-x0.4-y0.6"][0],
        (13, 0.4, 0.6): known["13-x0.4-y0.6"][0],
        (15, 1.7, np.inf): known["15"][3],
    }
    for (table, row, column), expected in exact.items():
        value, error, _ = found[table][row, column]
        # The error is printed to two digits and the value to eight; with interest the references are good to 4e-5.
        assert abs(value - expected) <= 1.05 * error + (1e-8 if table in (2, 3, 4, 10, 12) else 4e-5), table


def test_equal_means(run, tmp_path):
    rows = [line.rsplit(maxsplit=4) for line in run("equal_means.py", "--plot", tmp_path / "a.png").splitlines()[1:]]
    found = {(name, float(psi)): (float(u), float(ratio)) for name, u, psi, _, ratio in rows}
    assert len(found) == 15
    assert found["exponential", 1e-6] == pytest.approx((6 * np.log(1e6 / 1.2), 1), rel=1e-4)
    assert found["Lomax, shape 2", 1e-12] == pytest.approx((5e12, 1), rel=1e-4)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def simulated_deficits(paths=40_000):
    """At absolute ruin from u = 0, with claims of 1 at the rate 1, a premium of 1.2 and debit interest 0.1."""
    random, surplus, deficits = np.random.default_rng(0), np.zeros(paths), []
    while surplus.size:
        wait = random.exponential(size=surplus.size)
        in_debt = np.minimum(wait, 10 * np.log(12 / (12 + np.minimum(surplus, 0))))
        surplus = (surplus + 12) * np.exp(in_debt / 10) - 12 + 1.2 * (wait - in_debt) - 1
        deficits.extend(-surplus[surplus < -12])
        surplus = surplus[(surplus > -12) & (surplus < 20)]  # From 20, fewer than 1 in 1,000 come back.
    return np.array(deficits)


def test_deficit_at_absolute_ruin(run):
    rows = [line.rsplit(maxsplit=6) for line in run("deficit_at_absolute_ruin.py").splitlines()[1:]]
    assert [row[-1] for row in rows] == 3 * ["holds"] + 6 * ["fails"]
    found = {(name, float(u)): (float(absolute), float(ordinary)) for name, u, absolute, ordinary, *_ in rows}
    assert found["exponential", 5] == pytest.approx((13, 1), rel=1e-5)  # Cai's (5.21)
    # From u = 0 the mean deficit at ordinary ruin is E X²/(2 E X).
    assert (found["constant", 0][1], found["gamma, shape 2", 0][1]) == pytest.approx((0.5, 0.75), rel=1e-5)
    deficits = simulated_deficits()
    assert abs(found["constant", 0][0] - deficits.mean()) < 3 * deficits.std() / deficits.size**0.5
