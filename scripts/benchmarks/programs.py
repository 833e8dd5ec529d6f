"""Whole programs: a sweep on two cores, and the command."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import ruinfd as rf

from .peers import timed
from .rows import SCRIPTS, Row, check, checkout


def two_cores() -> Iterator[Row]:
    premiums, times = np.linspace(1.1, 3, 2000), []

    def model(premium: float) -> rf.RiskModel:
        return rf.RiskModel(premium=premium, claim_rate=1, claims=stats.gamma(2, scale=0.5))

    for workers in (1, 2):
        seconds, result = timed(
            lambda n=workers: rf.sweep(model, {"premium": premiums}, u=0, workers=n, progress=False)
        )
        check(result.values, 1 / premiums, 1e-6)
        times.append(seconds)
    yield Row("Sweep of 2,000 models on two cores / on one", times[1], times[0], 1 / 1.8)


def _run(folder: str, *words: str, **environment: str) -> str:
    return subprocess.check_output(
        [sys.executable, *words], cwd=folder, env=os.environ | environment, text=True, stderr=subprocess.DEVNULL
    )


def _solve(folder: str, source: Path, **environment: str) -> float:
    words = (
        "-m",
        "ruinfd",
        "solve",
        str(SCRIPTS.resolve().parent / "cases" / "motor.toml"),
        "-o",
        "m.h5",
        "--plot",
        "m.png",
    )
    start = time.perf_counter()
    _run(folder, *words, PYTHONPATH=str(source), **environment)
    seconds = time.perf_counter() - start
    check(rf.load(Path(folder) / "m.h5")(0), 0.908, 2e-3)  # Interest takes a little off 1/1.1.
    return seconds


def command_line() -> Iterator[Row]:
    own = SCRIPTS.resolve().parent
    with tempfile.TemporaryDirectory() as folder:
        imports = timed(lambda: _run(folder, "-c", "import scipy.stats, numba, h5py, matplotlib.pyplot"), 3)[0]
        cold = _solve(folder, own, NUMBA_CACHE_DIR=folder)
        warm = min(_solve(folder, own, NUMBA_CACHE_DIR=folder) for _ in range(5))
        yield Row("A later run of cases/motor.toml, with file and plot / importing the libraries", warm, imports, 1)
        theirs = _solve(folder, checkout(), NUMBA_CACHE_DIR=str(Path(folder) / "other"))
        yield Row("Its first run, with compilation / the other checkout's", cold, theirs, 1 / 2)
