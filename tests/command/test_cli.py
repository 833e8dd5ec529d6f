import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import ROOT, classical

import ruinfd as rf
from ruinfd._command.cases import read_case
from ruinfd._command.formula import Formula
from ruinfd._command.main import main

MODEL = "[model]\npremium = 1.2\nclaim_rate = 1\n"
CLASSICAL = MODEL + 'claims = { law = "Exponential", mean = 1 }\n'


@pytest.fixture
def case(tmp_path):
    def write(text):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return str(tmp_path / "case.toml")

    return write


@pytest.mark.parametrize("path", sorted((ROOT / "cases").glob("*.toml")), ids=lambda path: path.stem)
def test_shipped_cases_run_and_show(path, tmp_path, capsys):
    result, plot, table = (str(tmp_path / name) for name in ("r.h5", "r.png", "r.csv"))
    assert main(["solve", str(path), "-o", result, "--plot", plot, "--csv", table]) == 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert np.loadtxt(table, delimiter=",", skiprows=1)[:, -1].max() <= 1e-4
    capsys.readouterr()
    assert main(["show", result]) == 0
    assert rf.load(result).info.model in capsys.readouterr().out


def test_the_table_holds_values_and_capital(case):
    text = CLASSICAL + "[report]\nu = [6]\np = 0.005\n"
    output = subprocess.run([sys.executable, "-m", "ruinfd", "solve", case(text)], capture_output=True, text=True)
    assert f"{np.exp(-1) / 1.2:.8g}" in output.stdout
    assert f"0.5%  {-6 * np.log(0.006):.8g}" in output.stdout


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ('{ law = "scipy.gamma", a = 2, scale = 0.5 }', stats.gamma(2, scale=0.5)),
        ('{ law = "GAMMA", shape = 2, mean = 1 }', stats.gamma(2, scale=0.5)),
        ('{ law = "phase_type", initial = [1], generator = [[-2]] }', stats.expon(scale=0.5)),
        ('{ law = "Density", pdf = "2/(1 + x)^3" }', stats.lomax(2)),
        ('{ law = "Discrete", values = [0, 1], probabilities = [0.7, 0.3] }', stats.bernoulli(0.3)),
        ('{ law = "Mixture", weights = [1], parts = [{ law = "Exponential", mean = 1 }] }', stats.expon()),
        ('{ share = 0.5, law = { law = "Exponential", mean = 1 } }', stats.expon(scale=0.5)),
        ('{ path = "amounts.csv" }', stats.binom(2, 0.5)),
    ],
)
def test_case_files_state_every_law(case, tmp_path, table, law):
    (tmp_path / "amounts.csv").write_text("amount\n0\n1\n1\n2\n")
    x = np.array([0, 0.5, 1.5])
    np.testing.assert_allclose(read_case(case(f"{MODEL}claims = {table}")).model.claims.sf(x), law.sf(x))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLASSICAL + "intrest = 0.1", "unknown key 'intrest' in [model]; did you mean 'interest'?"),
        (CLASSICAL + "[solve]\nrtoll = 1", "did you mean 'rtol'?"),
        (CLASSICAL + "[sovle]", "did you mean 'solve'?"),
        (CLASSICAL + "loading = 0.1", "not both"),
        (CLASSICAL + "interest = 3%", "line 5"),
        (CLASSICAL + "[solve]\nrtol = 1e-17\natol = 1e-17", "not met"),
        (MODEL + 'claims = { law = "Gama" }', "did you mean 'Gamma'?"),
        (MODEL + 'claims = { law = "Lomax", mean = 1 }', "[model.claims] needs the key 'shape'"),
        (MODEL + 'claims = { path = "absent.csv" }', "absent.csv"),
        ("premium = 1", "belongs under [model]"),
        ('[model]\ndrift = "sqrt(u - 1)"', "drift is NaN"),
        ('[model]\ndrift = "1 + x"', "unknown name 'x'"),
    ],
)
def test_errors_are_one_line(case, capsys, text, message):
    rf.ruin_probability(classical())  # so that no notice of compilation joins the message
    capsys.readouterr()
    assert main(["solve", case(text)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_outputs_are_checked_before_the_solve(case, tmp_path, capsys):
    unsolvable = case('[model]\ndrift = "sqrt(u - 1)"')
    for option, path, message in [
        ("-o", tmp_path / "absent" / "r.h5", "no folder"),
        ("-o", tmp_path, "is a folder"),
        ("--csv", unsolvable, "already an input"),
        ("--plot", tmp_path / "r.docx", ".png"),
    ]:
        assert main(["solve", unsolvable, option, str(path)]) == 1
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*u^2", [3, 19]),
        ("-u^2", [-1, -9]),
        ("where(0 < u < 2, 5, 7)", [5, 7]),
        ("5 if u > 2 and not u > 9 else max(u, 2)", [2, 5]),
        ("(u > 0) + (u > 2)", [1, 2]),
        ("2", [2, 2]),
    ],
)
def test_formulas(text, expected):
    assert Formula("drift", text, "u")(np.array([1.0, 3.0])).tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        "__import__('math')",
        "u.real",
        "exp.__class__",
        "[u for u in (1, 2)]",
        "(lambda: 1)()",
        "u[0]",
        "'a' * 9",
        "(u := 1)",
        "1 << 999",
        "u > 1 & u < 2",
        "-" * 4000 + "u",
        "(" * 300 + "u" + ")" * 300,
        "u + " * 9000 + "u",
    ],
    ids=lambda text: text[:20],
)
def test_formulas_are_not_python(text):
    with pytest.raises(ValueError, match="drift"):
        Formula("drift", text, "u")


def test_a_tower_of_powers_ends_at_once():
    with np.errstate(over="ignore"):
        assert Formula("drift", "9^9^9^9", "u")(1.0) == np.inf


def test_a_missed_tolerance_is_told_by_its_summary(case, capsys, monkeypatch):
    def solve(_):
        fault = rf.ConvergenceError("Not met. The best result is this exception's .result.")
        fault.summary = "Not met."
        raise fault

    monkeypatch.setattr("ruinfd._command.cases.Case.solve", solve)
    assert main(["solve", case(CLASSICAL)]) == 1
    assert capsys.readouterr().err == "ruinfd: error: Not met.\n"
