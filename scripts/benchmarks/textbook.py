"""Textbook models against peers, and large grids."""

import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
import scipy.fft
from scipy import stats

import ruinfd as rf

from . import peers
from .peers import GAMMA_U, LOMAX_U, YEARLY, YEARLY_U, timed
from .rows import Row, arguments, check

SURFACE = np.linspace(0, 50, 200)[:, None], np.linspace(1, 100, 100)


def gamma(error: float) -> Any:
    model = rf.RiskModel(premium=1.2, claim_rate=1, claims=stats.gamma(2, scale=0.5))
    return rf.ruin_probability(model, rtol=0, atol=error)(GAMMA_U)


def lomax(error: float) -> Any:
    return rf.ruin_probability(rf.RiskModel(premium=1.1, claim_rate=1, claims=stats.lomax(2)), rtol=0, atol=error)(
        LOMAX_U
    )


def surface(error: float) -> Any:
    model = rf.RiskModel(premium=1.1, claim_rate=1, claims=stats.expon())
    return rf.ruin_surface(model, 100, rtol=0, atol=error)(*SURFACE)


def yearly(error: float) -> Any:
    model = rf.DiscreteTimeModel(premium=1.05, claims=stats.gamma(2, scale=0.5), interest=0.04)
    return rf.ruin_probability(model, rtol=0, atol=error)(YEARLY_U)


def ours(work: Callable[[float], Any], exact: Any, error: float) -> float:
    seconds, values = timed(lambda: work(error))
    check(values, exact, error)
    return seconds


def cheapest(peer: Callable[[int], tuple[float, Any]], sizes: Any, exact: Any, error: float) -> float:
    """The peer's time at the first of `sizes` that reaches the error."""
    for size in sizes:
        seconds, values = peer(size)
        if np.abs(values - exact).max() <= error:
            break
    check(values, exact, error)
    return seconds


def against_actuar() -> Iterator[Row]:
    exact = peers.gamma_exact(GAMMA_U)
    theirs = cheapest(lambda _: peers.actuar(), [0], exact, 1e-8)
    yield Row("Gamma claims to 1e-8 / actuar", ours(gamma, exact, 1e-8), theirs, 1)


def against_aggregate() -> Iterator[Row]:
    exact = peers.gamma_exact(GAMMA_U)
    theirs = cheapest(lambda log2: peers.aggregate(arguments.peer_python, log2), range(14, 22), exact, 1e-4)
    yield Row("Gamma claims to 1e-4 / aggregate", ours(gamma, exact, 1e-4), theirs, 1 / 200)


def against_talbot() -> Iterator[Row]:
    exact = peers.lomax_exact(LOMAX_U)
    seconds = ours(lomax, exact, 1e-8)
    for name, by_parts in (("E₂", False), ("E₁", True)):
        theirs = cheapest(functools.partial(peers.talbot_lomax, by_parts=by_parts), range(14, 30), exact, 1e-8)
        yield Row(f"Lomax claims to 1e-8 / Talbot, written with {name}", seconds, theirs, 1 / 20)


def against_talbot_in_time() -> Iterator[Row]:
    exact = peers.surface_exact(*np.transpose(peers.SURFACE_POINTS))
    theirs = cheapest(peers.talbot_surface, range(14, 60, 2), exact, 1e-6)
    yield Row(
        "200 × 100 surface to 1e-6 / Talbot, two points", ours(surface, peers.surface_exact(*SURFACE), 1e-6), theirs, 1
    )


def against_dense_nystrom() -> Iterator[Row]:
    theirs = cheapest(peers.dense_nystrom, range(1000, 9000, 500), YEARLY, 1e-6)
    yield Row("Discrete time to 1e-6 / dense Nyström", ours(yearly, YEARLY, 1e-6), theirs, 1 / 10)


def _grid(nodes: int) -> rf.Grid:
    return rf.Grid(cells=nodes // 64, order=8, first_block=4, upper=256)  # seven blocks, the first of double length


def jump_operator() -> Iterator[Row]:
    parts = rf.discretize(rf.RiskModel(premium=1.2, claim_rate=1, claims=stats.expon()), _grid(2**20))
    x = parts.nodes
    v = x * np.exp(-x)
    seconds, values = timed(lambda: parts.jump @ v)
    check(values, (x / 2 - 1) * v, 1e-9)
    calls = []
    with (
        mock.patch("scipy.fft.rfft", wraps=scipy.fft.rfft) as forward,
        mock.patch("scipy.fft.irfft", wraps=scipy.fft.irfft) as backward,
    ):
        parts.jump @ v
    for transform, spy in ((scipy.fft.rfft, forward), (scipy.fft.irfft, backward)):
        calls += [(transform, call) for call in spy.call_args_list]
    bare = timed(lambda: [transform(*call.args, **call.kwargs) is None for transform, call in calls])[0]
    yield Row("Jump operator at 2²⁰ nodes / its own FFTs", seconds, bare, 1.5)
    plain = timed(lambda: scipy.fft.irfft(scipy.fft.rfft(v, 2 * v.size)))[0]
    yield Row("Jump operator at 2²⁰ nodes / one padded FFT and back", seconds, plain, 1.5)


def scaling() -> Iterator[Row]:
    def solve(nodes: int) -> Any:
        model = rf.RiskModel(premium=1.2, claim_rate=1, claims=stats.gamma(2, scale=0.5))
        return rf.ruin_probability(model, grid=_grid(nodes))(GAMMA_U)

    times, peaks = [], []
    for nodes in (10**5, 10**6):
        times.append(timed(lambda nodes=nodes: solve(nodes))[0])
        tracemalloc.start()
        check(solve(nodes), peers.gamma_exact(GAMMA_U), 1e-9)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e9)
        tracemalloc.stop()
    yield Row("Time at 10⁶ nodes / at 10⁵", times[1], times[0], 14)
    yield Row("Memory at 10⁶ nodes / at 10⁵", peaks[1], peaks[0], 11, "GB")
    yield Row("Memory at 10⁶ nodes / 1.5 GB", peaks[1], 1.5, 1, "GB")


def many_claims() -> Iterator[Row]:
    def solve(rate: float) -> Any:
        return rf.ruin_surface(rf.RiskModel(loading=0.1, claim_rate=rate, claims=stats.expon()), 10)

    (few, early), (many, late) = timed(lambda: solve(1e2)), timed(lambda: solve(1e5))
    check(early(10, 1), peers.surface_exact(10, 100), 1e-6)
    check(late(10, 10), np.exp(-10 / 11) / 1.1, 1e-6)
    yield Row("Ten years at 10⁵ claims a year / at 10²", many, few, 3)


def draw(path: str) -> None:
    from matplotlib import pyplot

    exact = peers.gamma_exact(GAMMA_U), peers.lomax_exact(LOMAX_U), YEARLY
    rivals: list[dict[str, tuple[Callable[[int], Any], Any]]] = [
        {
            "actuar (closed form)": (lambda _: peers.actuar(), [0]),
            "aggregate": (lambda log2: peers.aggregate(arguments.peer_python, log2), [10, 13, 16, 19]),
        },
        {"Talbot inversion": (peers.talbot_lomax, [6, 10, 14, 18])},
        {"dense Nyström": (peers.dense_nystrom, [100, 300, 1000, 3000])},
    ]
    titles = ("Gamma claims", "Lomax claims", "discrete time")
    figure, panels = pyplot.subplots(1, 3, figsize=(11, 3.8), sharey=True, layout="constrained")
    for ax, title, work, known, others in zip(panels, titles, (gamma, lomax, yearly), exact, rivals, strict=True):
        own = (lambda digits, work=work: timed(lambda: work(10.0**-digits), 0.3), [2, 4, 6, 8, 10])
        for name, (run, sizes) in {"ruinfd": own, **others}.items():
            try:
                points = [(seconds, np.abs(values - known).max()) for seconds, values in map(run, sizes)]
            except peers.Missing:
                continue
            ax.loglog(*np.transpose(points), "o-", label=name)
        ax.set(title=title, xlabel="seconds", xlim=(5e-4, 5))
        ax.grid(alpha=0.3)
        ax.legend()
    panels[0].set_ylabel("true error")
    figure.savefig(path, dpi=100)
