"""Options and case files as people type them."""

import math

import numpy as np
import pytest

from ruinfd._command.cases import read_case
from ruinfd._command.main import main

MODEL = '[model]\nclaim_rate = 1\nclaims = { law = "Exponential", mean = 1 }\n'
BOOK = MODEL + "loading = 0.1\n"
CAPITAL = "capital claims.csv --claim-rate 1 --column Loss"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(words="solve case.toml", case="", claims="Date,Loss\n2024-01-05,1\n2024-02-07,1\n2024-03-01,1\n"):
        (tmp_path / "case.toml").write_text(case, encoding="utf-8")
        (tmp_path / "claims.csv").write_text(claims)
        try:
            status = main(words.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run


@pytest.fixture
def case(tmp_path):
    def read(text):
        (tmp_path / "case.toml").write_text(text, encoding="utf-8")
        return read_case(tmp_path / "case.toml")

    return read


@pytest.mark.parametrize(
    "words",
    [
        f"{CAPITAL} --loading 100% -p 25%",
        "capital -p 0.3 0.25 claims.csv --claim-rate 1 --loading 1",
        "capital --claim-rate 1 --loading=100% -p 25% --skip-rows 2 3 claims.csv",
    ],
)
def test_options_in_any_order_and_as_percentages(run, words):
    # Every claim is 1 and the premium is 2, so ψ(u) = 1 − exp(u/2)/2 up to u = 1.
    status, out, err = run(words)
    level, capital, _ = out.splitlines()[-1].split()
    assert (status, level, err) == (0, "25%", [])
    assert float(capital) == pytest.approx(2 * math.log(1.5), rel=1e-5)


def test_a_negative_percentage_is_no_flag(run):
    assert "loading=-0.05" in run(f"{CAPITAL} --loading -5%")[1]


def test_percentages_in_a_case_file(case):
    read = case(
        f'title = "5%"\n{MODEL}loading = "10%"\ninterest = "2.9 %"\n'
        'investment = { drift = "6%", volatility = "15%" }\n[report]\np = ["0.7%", 0.01]'
    )
    assert (read.title, read.model.loading, read.model.interest) == ("5%", 0.1, 0.029)
    assert (read.model.investment.volatility, read.report.p.tolist()) == (0.15, [0.007, 0.01])


def test_comments_in_formulas(case):
    model = case('[model]\ndrift = """\n1.2 # premium at t = 0\n# a note\n+ 0.05 * u # interest\n"""').model
    assert model.drift(np.array([10.0])) == pytest.approx(1.7)
    assert "'1.2 + 0.05 * u'" in repr(model)


@pytest.mark.parametrize(
    ("words", "text", "said"),
    [
        (f"{CAPITAL} --loading 10", "", "--loading is 10, which means 1000%"),
        (f"{CAPITAL} --loading 1 --interest 3", "", "--interest is 3"),
        (f"{CAPITAL} --loading 1 -p 99.5%", "", "for 99.5% safety give 0.005"),
        (
            f"{CAPITAL} --loading 1 -o r.xlsx",
            "",
            "HDF5, whatever its name says; end the name in .h5. For a table use --csv",
        ),
        ("solve case.toml", MODEL + "loading = 10", "model.loading is 10"),
        ("solve case.toml", BOOK + "[report]\np = [0.995]", "report.p is the probability of ruin"),
        (f"{CAPITAL} --loading 1000%", "", ""),
        ("solve case.toml", MODEL + 'loading = "1000%"', ""),
    ],
)
def test_cautions_come_once(run, words, text, said):
    status, _, err = run(words, text)
    assert status == 0
    assert [said in line for line in err] == [True] * bool(said)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('[model]\nclaims = { path = "C:\\Users\\me\\d.csv" }', "single quotes"),
        ('[model]\nclaims = { path = "data\\new.csv" }', "single quotes"),
        (BOOK + "horizon = 1", "belongs under [solve]"),
        (BOOK + "[solve]\ninterest = 0.1", "belongs under [model]"),
        (BOOK + "[solve]\np = 0.1", "belongs under [report]"),
        (BOOK + "retention = 5", "limit = 25"),
        (BOOK + "interest\u00a0= 0.1", "no-break space"),
        (f"```toml\n{BOOK}```", "Markdown fence"),
        (f"title = “Motor”\n{BOOK}", "curly quotes"),
        (BOOK + "interest = 3%", "in quotes"),
        (BOOK + "interest = 0,03", "decimal point"),
        (MODEL + 'premium = "110%"', "premium must be a number"),
    ],
)
def test_faults_in_a_case_file_are_named(run, text, said):
    status, _, (line,) = run(case=text)
    assert status == 1
    assert said in line


@pytest.mark.parametrize(
    ("options", "claims", "said"),
    [
        ("", "Paid,Loss\n1,5\n4,9\n", "choose one with --column"),
        ("--column Date", "Date,Loss\n2024-01-05,5\n2024-02-05,9\n", "choose another with --column"),
        ("--column-index 7", "Loss\n5\n9\n", "the first is --column-index 0"),
        ("", "Loss\n5\n-9\n", "list it in --skip-rows"),
        ("", "Loss\n12.31\n7.77\n90.02\n110.10\n", "--skip-rows 5, or keep it by giving --no-check-totals"),
        ("", "Loss\n$1.234\n$5.678\n", "give --decimal '.' or --decimal ','"),
        ("--decimal x", "Loss\n5\n", "--decimal must be"),
        ("--column Loss", "Rate,Loss\n0.1,5\n0.3,5\n", "give --no-check-totals"),
        ("--interest nan", "Loss\n5\n", "--interest must be"),
        ("-p 0,5%", "Loss\n5\n", "such as 0.025 or 2.5%"),
    ],
)
def test_messages_name_flags(run, options, claims, said):
    (line,) = run(f"capital claims.csv --claim-rate 1 --loading 1 {options}", claims=claims)[2]
    assert said in line
