"""Samples of claims."""

import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
from scipy import stats

import ruinfd as rf

from . import peers
from .peers import timed
from .rows import SCRIPTS, Row, check, checkout

# Synthetic samples: the count, the threshold, and the shape and scale above it. They have the size and about the
# quantiles of the Danish fire losses, and of the Society of Actuaries' large medical claims.
FIRE, FIRES_A_YEAR = (2167, 1.0, 0.62, 0.93), 197
MEDICAL = (75_789, 25_000.0, 0.42, 19_000.0)


def synthetic_claims(count: int, least: float, shape: float, scale: float) -> np.ndarray:
    """Losses above a threshold, with a generalised Pareto tail."""
    return stats.genpareto(shape, least, scale).rvs(count, random_state=np.random.default_rng(0))


def _one_year(sample: np.ndarray, rate: float) -> rf.Curve:
    model = rf.RiskModel(loading=0.1, claim_rate=rate, claims=rf.claims.Empirical(sample))
    return rf.ruin_probability(model, horizon=1)


def from_nothing(sample: np.ndarray, rate: float) -> float:
    """ψ(0, 1) = 1 − E(premium − total)⁺/premium, by the ballot theorem. Claims are spread over a fine lattice."""
    premium, size = 1.1 * rate * sample.mean(), 2**23
    step = 2 * (premium + 10 * sample.max()) / size
    cell, share = np.divmod(sample / step, 1)
    masses = np.bincount(cell.astype(int), 1 - share, size) + np.bincount(cell.astype(int) + 1, share, size)
    total = scipy.fft.irfft(np.exp(rate * (scipy.fft.rfft(masses / sample.size) - 1)))
    return 1 - total @ np.maximum(1 - step * np.arange(size) / premium, 0)


def _elsewhere(folder: Path, sample: np.ndarray, rate: float, call: str, point: str) -> tuple[float, float]:
    """The time of a `call` in the checkout in this `folder`, and the result's value at a `point`."""
    model = f"rf.RiskModel(loading=0.1, claim_rate={rate}, claims=rf.claims.Empirical(sample))"
    program = f"""
import numpy as np, ruinfd as rf
from benchmarks.peers import timed
sample = np.load("sample.npy")
seconds, result = timed(lambda: rf.{call.format(model)})
print(seconds, result({point}))
"""
    paths = os.pathsep.join(str(path.resolve()) for path in (folder, SCRIPTS))
    with tempfile.TemporaryDirectory() as scratch:
        np.save(Path(scratch) / "sample.npy", sample)
        printed = subprocess.check_output(
            [sys.executable, "-c", program], cwd=scratch, env=os.environ | {"PYTHONPATH": paths}, text=True
        )
    seconds, value = map(float, printed.split())
    return seconds, value


def timed_year(sample: np.ndarray, rate: float) -> float:
    seconds, curve = timed(lambda: _one_year(sample, rate))
    if curve.info.atol > 1e-10:
        sys.exit(f"the default tolerance was not met: {curve!r}")
    check(curve(0), from_nothing(sample, rate), 1e-6)
    return seconds


def against_checkout() -> Iterator[Row]:
    sample = synthetic_claims(*FIRE)
    theirs, value = _elsewhere(checkout(), sample, FIRES_A_YEAR, "ruin_surface({}, 1)", "0, 1")
    check(value, from_nothing(sample, FIRES_A_YEAR), 1e-4)
    work = "One year of 2,167 synthetic claims / the other checkout's loose surface"
    yield Row(work, timed_year(sample, FIRES_A_YEAR), theirs, 1 / 3)


def resamples() -> Iterator[Row]:
    sample = synthetic_claims(*FIRE)
    program = f"""
import sys, time, numpy as np, ruinfd as rf
sample = np.frombuffer(sys.stdin.buffer.read())
def solve():
    model = rf.RiskModel(loading=0.1, claim_rate={FIRES_A_YEAR}, claims=rf.claims.Empirical(sample))
    return rf.ruin_probability(model).capital(0.005)
solve()
start = time.perf_counter()
capitals = [solve() for _ in range(10)]
print(10 * (time.perf_counter() - start), capitals[0])
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", program],
        cwd=checkout(),
        env=os.environ | {"PYTHONPATH": str(checkout())},
        input=sample.tobytes(),
    )
    theirs, capital = map(float, printed.split())
    model = rf.RiskModel(loading=0.1, claim_rate=FIRES_A_YEAR, claims=rf.claims.Empirical(sample))
    rf.ruin_probability(model)  # The kernels are loaded on both sides before the clock starts.
    start = time.perf_counter()
    result = rf.bootstrap(model, p=0.005, workers=2, progress=False)
    seconds = time.perf_counter() - start
    check(result.value, capital, 1e-4 * capital)
    check(np.isnan(result.draws).sum(), 0, 0)
    yield Row("1,000 resamples of 2,167 synthetic claims / 100 solves of the other checkout", seconds, theirs, 1)


def large_sample() -> Iterator[Row]:
    small, large = synthetic_claims(*FIRE), synthetic_claims(*MEDICAL)
    times = timed_year(large, large.size), timed_year(small, FIRES_A_YEAR)
    yield Row("One year of 75,789 synthetic claims / of 2,167", *times, 10)
    tracemalloc.start()
    _one_year(large, large.size)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    yield Row("Memory for the 75,789 claims / 1 GB", peak, 1, 1, "GB")


def seasons() -> Iterator[Row]:
    """The premium follows the claims, and each season has the mean 1, so the year ends as one with constant rates."""

    def smooth(t: Any) -> Any:
        return 1 + 0.8 * np.sin(2 * np.pi * t)

    def storm(t: Any) -> Any:
        return np.where((t > 0.5) & (t < 0.75), 22, 2) / 7

    def year(law: Callable[[], Any], rate: Any) -> Any:
        return rf.ruin_probability(rf.RiskModel(loading=0.1, claim_rate=rate, claims=law()), horizon=1)([0, 4, 15])

    sample = functools.partial(rf.claims.Empirical, synthetic_claims(*FIRE))
    gammas = functools.partial(stats.gamma, 2, scale=0.5)
    for work, law, rate, season in (
        ("2,167 synthetic claims, a smooth season", sample, FIRES_A_YEAR, smooth),
        ("Gamma claims, a smooth season", gammas, 10, smooth),
        ("Gamma claims, a storm season", gammas, 10, storm),
    ):
        theirs, constant = timed(functools.partial(year, law, rate))
        seconds, values = timed(functools.partial(year, law, lambda t, rate=rate, season=season: rate * season(t)))
        check(values, constant, 2e-6)
        yield Row(f"{work} / constant rates", seconds, theirs, 10)

    def level(rate: Any) -> Any:
        return rf.ruin_probability(rf.RiskModel(premium=12, claim_rate=rate, claims=gammas()), horizon=2)([0, 4, 15])

    seconds, values = timed(lambda: level(lambda t: 10 * smooth(t)))
    check(values, [0.9118007433724, 0.4260213503238, 0.008223556342513], 1e-6)  # from tests/references/calendar.json
    yield Row(
        "The same with a level premium, two smooth years / constant rates", seconds, timed(lambda: level(10))[0], 10
    )


def _ultimate(sample: np.ndarray) -> None:
    curve = rf.ruin_probability(rf.RiskModel(loading=0.1, claim_rate=FIRES_A_YEAR, claims=rf.claims.Empirical(sample)))
    check(curve(0), 1 / 1.1, 1e-6)


def ultimate_ruin() -> Iterator[Row]:
    sample, larger = synthetic_claims(*FIRE), synthetic_claims(10 * FIRE[0], *FIRE[1:])
    times, peaks = [timed(functools.partial(_ultimate, each))[0] for each in (larger, sample)], []
    for each in (larger, sample):
        tracemalloc.start()
        _ultimate(each)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e9)
        tracemalloc.stop()
    yield Row("Ultimate ruin for 21,670 synthetic claims / for 2,167", *times, 4)
    yield Row("Its memory / for 2,167", *peaks, 4, "GB")
    theirs, value = _elsewhere(checkout(), sample, FIRES_A_YEAR, "ruin_probability({})", "0")
    check(value, 1 / 1.1, 1e-6)
    yield Row("Ultimate ruin for 2,167 synthetic claims / the other checkout", times[1], theirs, 1 / 4)


def against_seal() -> Iterator[Row]:
    sample, u = synthetic_claims(*FIRE), np.array([0, 10, 100, 450, 800.0])
    seconds, values = timed(lambda: _one_year(sample, FIRES_A_YEAR)(u))
    theirs, estimates = peers.seal(sample, FIRES_A_YEAR, 1.1 * FIRES_A_YEAR * sample.mean(), u, step=1 / 4)
    check(estimates / values, 1, 5e-4)  # The peer has under four digits here. Six would take it far longer.
    yield Row("One year of 2,167 synthetic claims / Seal's formula by FFT, five points", seconds, theirs, 1 / 10)
