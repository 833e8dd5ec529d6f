"""`ruinfd capital`, on synthetic claims whose probability of ruin is known."""

import math

import pytest

import ruinfd as rf
from ruinfd._command.main import main

BUSINESS = "--column Loss --claim-rate 1 --loading 1"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "claims.csv").write_text("Paid,Loss\n7,1\n4,3\n9,8\n")

    def run(options):
        try:
            status = main(["capital", "claims.csv", *options.split()])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("options", [BUSINESS, "--column-index 1 --claim-rate 1 --premium 2"])
def test_ultimate_capital_with_a_retention(run, options):
    # Every retained claim is 1 and the premium is 2, so ψ(u) = 1 − exp(u/2)/2 up to u = 1.
    status, out, _ = run(f"{options} --retention 1 -p 0.25")
    level, capital, _ = out.splitlines()[-1].split()
    assert (status, level) == (0, "25%")
    assert float(capital) == pytest.approx(2 * math.log(1.5), rel=1e-5)


def test_a_horizon_is_stored_and_drawn(run, tmp_path):
    # Until t = 0.1 the premium stays below the least claim, so from u = 0 the first claim ruins.
    assert run(f"{BUSINESS} --horizon 0.1 -o result.h5 --plot result.svg")[0] == 0
    assert rf.load("result.h5")(0) == pytest.approx(1 - math.exp(-0.1), rel=1e-5)
    assert "<svg" in (tmp_path / "result.svg").read_text()


def test_it_prints_what_the_case_file_does(run, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(
        "[model]\nclaim_rate = 1\nloading = 1\ninterest = 0.05\n"
        'claims = {path = "claims.csv", column = "Loss", skip_rows = [4]}\n[report]\np = [0.1, 0.2]'
    )
    assert main(["solve", "case.toml"]) == 0
    expected = capsys.readouterr().out
    assert run(f"{BUSINESS} --interest 0.05 --skip-rows 4 -p 0.1 -p 0.2")[1] == expected


def test_a_level_of_safety_for_p_is_pointed_out(run):
    assert "for 99.5% safety give 0.005" in run(f"{BUSINESS} -p 0.995")[2]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--loading 1", "--claim-rate"),
        ("--claim-rate 1", "--loading --premium"),
        ("--claim-rate 1 --loading 1", "column"),
        (f"{BUSINESS} --premium 2", "not allowed with"),
        (f"{BUSINESS} --claim-rate 0", "--claim-rate"),
        (f"{BUSINESS} --horizon 0", "--horizon"),
        (f"{BUSINESS} --retention 0", "--retention"),
        (f"{BUSINESS} -p 5", "-p must lie between 0 and 1"),
        (f"{BUSINESS} --csv claims.csv", "already an input"),
    ],
)
def test_bad_input_is_named(run, options, cause):
    status, out, err = run(options)
    assert status != 0
    assert not out
    assert cause in err
