import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from numba.core import event
from scipy import stats
from support import ROOT, classical, random_model

import ruinfd as rf
from ruinfd import claims
from ruinfd._command.main import main

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def test_threads_give_the_same_bits():
    def solve(model):
        u = model.claims.mean() * np.array([0, 1, 30])
        results = [rf.ruin_probability(model), rf.gerber_shiu(model, discount=0.1, penalty=lambda b, d: d > b)]
        return [[result(u), result.error(u)] for result in [*results, rf.ruin_surface(model, 2).at(1)]]

    def models():
        shared = claims.Lognormal(mean=1, cv=2)
        return [
            *(classical(claims=shared, premium=premium) for premium in (1.1, 1.2, 1.3, 1.4)),
            *(rf.DiscreteTimeModel(premium=premium, claims=shared, interest=0.1) for premium in (1.1, 1.2)),
            *(random_model(seed, ["gamma", "lomax"], noise=(0.3, 3), rates=(1, 10)) for seed in range(2)),
        ]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(solve, models())), list(map(solve, models())))


@posix
@pytest.mark.parametrize("delay", [0, 3])
def test_ctrl_c_stops_the_command_with_one_line(delay, tmp_path):
    case = (
        "title = 'started'\n[model]\ntype = 'DiscreteTimeModel'\npremium = 1.5\ninterest = 0.001\n"
        "claims = { law = 'Discrete', values = [0.5, 2.4], probabilities = [0.5, 0.5] }\n[solve]\natol = 1e-7\n"
    )
    (tmp_path / "case.toml").write_text(case)
    # With no delay it comes during the imports, which Python reports as each ends.
    command = [sys.executable, "-u", "-X", "importtime", "-m", "ruinfd", "solve", "case.toml", "-o", "result.h5"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        next(line for line in run.stdout if line.endswith("started\n" if delay else " numpy\n"))
        time.sleep(delay)
        run.send_signal(signal.SIGINT)
        notices = ("import time:", "ruinfd: compiling", "ruinfd: stopping")  # The last two come with a cold cache.
        said = [line for line in run.stdout if not line.startswith(notices)]
    assert (run.returncode, said) == (130, ["ruinfd: interrupted\n"])
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]


TEXT = "=1+1 $x^{ \\frac $ \x1b[2J <b>"


def test_text_stays_text(tmp_path, capsys):
    (tmp_path / "claims.csv").write_text(f"id,{TEXT}\n1,5\n2,7\n")
    toml = TEXT.replace("\\", "\\\\").replace("\x1b", "\\u001b")
    (tmp_path / "case.toml").write_text(
        f'title = "{toml}"\n[model]\nloading = 1\nclaim_rate = 1\nclaims = {{ path = "claims.csv", column = "{toml}" }}'
    )
    assert (
        main(["solve", str(tmp_path / "case.toml"), "-o", str(tmp_path / "r.h5"), "--plot", str(tmp_path / "r.svg")])
        == 0
    )
    assert "\x1b" not in capsys.readouterr().out
    assert TEXT in rf.load(tmp_path / "r.h5").info.model

    def penalty(before, deficit):
        return deficit

    penalty.__name__ = TEXT
    figure = Figure()
    rf.gerber_shiu(classical(), penalty=penalty).plot(figure.subplots())
    figure.savefig(tmp_path / "r.png")  # Read as mathematics, the text would not parse.

    labels = dict.fromkeys([TEXT, "@SUM(A1)", "-2+3", "nul\0"], stats.expon())
    rf.sweep(classical(), {"claims": labels}, u=0, path=tmp_path / "s.h5", workers=1)
    assert main(["show", str(tmp_path / "s.h5"), "--csv", str(tmp_path / "s.csv")]) == 0
    with open(tmp_path / "s.csv", encoding="utf-8", newline="") as file:
        assert [row[0] for row in csv.reader(file)][1:] == [f"'{TEXT}", "'@SUM(A1)", "'-2+3", "nul\ufffd"]


def test_new_python_functions_compile_nothing():
    def solve(k):
        model = rf.JumpDiffusion(
            drift=eval(f"lambda u: {1.2 + k / 50} + 0.01 * u"),
            variance=eval(f"lambda u: 1 + {k} / (50 + u)"),
            claim_rate=1,
            claims=claims.Density(eval(f"lambda x: {1 + k / 50} * np.exp(-{1 + k / 50} * x)")),
        )
        return rf.ruin_probability(model)(1)

    solve(0)
    with event.install_recorder("numba:compile") as recorder:
        assert len({solve(k) for k in range(1, 51)}) == 50
    assert not recorder.buffer


@posix
def test_an_install_with_nowhere_to_write_still_solves(tmp_path):
    # A file where each cache folder would be stops even the superuser from writing.
    package = shutil.copytree(ROOT / "ruinfd", tmp_path / "ruinfd", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *filter(os.path.isdir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG", "MPL"))}
    command = [sys.executable, "-m", "ruinfd", "solve", ROOT / "cases" / "motor.toml", "--plot", "motor.png"]
    run = subprocess.run(
        command, cwd=tmp_path, env=environment | {"HOME": str(tmp_path / "home")}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert "compiling" in run.stderr
    assert "0.5%" in run.stdout


def test_a_long_case_file_is_refused(tmp_path, capsys):
    with open(tmp_path / "case.toml", "wb") as file:
        file.truncate(10**10)
    assert main(["solve", str(tmp_path / "case.toml")]) == 1
    assert "limit" in capsys.readouterr().err
