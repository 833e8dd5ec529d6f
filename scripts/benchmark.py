"""ruinfd against its peers in one run, on an otherwise idle machine. Every answer is checked against a known value."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import benchmark_peers as peers
import numpy as np
import scipy.fft
from benchmark_peers import GAMMA_U, LOMAX_U, YEARLY, YEARLY_U, timed
from scipy import optimize, stats

import ruinfd as rf
from ruinfd._schemes.galerkin.resolvent import Resolvent

CASE = Path(__file__).parent.parent / "cases" / "one-year-capital.toml"
SURFACE = np.linspace(0, 50, 200)[:, None], np.linspace(1, 100, 100)
# Synthetic samples: the count, the threshold, and the shape and scale above it. They have the size and about the
# quantiles of the Danish fire losses, and of the Society of Actuaries' large medical claims.
FIRE, FIRES_A_YEAR = (2167, 1.0, 0.62, 0.93), 197
MEDICAL = (75_789, 25_000.0, 0.42, 19_000.0)


class Row(NamedTuple):
    work: str
    ours: float
    theirs: float
    most: float  # the target for ours/theirs
    unit: str = "s"


def check(values: Any, exact: Any, allowed: float) -> None:
    if not (error := np.abs(values - exact).max()) <= allowed:
        sys.exit(f"an answer is off by {error:.2g}, where {allowed:g} is allowed")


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


def _synthetic_claims(count: int, least: float, shape: float, scale: float) -> np.ndarray:
    """Losses above a threshold, with a generalised Pareto tail."""
    return stats.genpareto(shape, least, scale).rvs(count, random_state=np.random.default_rng(0))


def _one_year(sample: np.ndarray, rate: float) -> rf.Curve:
    model = rf.RiskModel(loading=0.1, claim_rate=rate, claims=rf.claims.Empirical(sample))
    return rf.ruin_probability(model, horizon=1)


def _from_nothing(sample: np.ndarray, rate: float) -> float:
    """ψ(0, 1) = 1 − E(premium − total)⁺/premium, by the ballot theorem. Claims are spread over a fine lattice."""
    premium, size = 1.1 * rate * sample.mean(), 2**23
    step = 2 * (premium + 10 * sample.max()) / size
    cell, share = np.divmod(sample / step, 1)
    masses = np.bincount(cell.astype(int), 1 - share, size) + np.bincount(cell.astype(int) + 1, share, size)
    total = scipy.fft.irfft(np.exp(rate * (scipy.fft.rfft(masses / sample.size) - 1)))
    return 1 - total @ np.maximum(1 - step * np.arange(size) / premium, 0)


def _surface_elsewhere(checkout: Path, sample: np.ndarray, rate: float) -> tuple[float, float]:
    """The time of another checkout's default surface for one year, and its ψ(0, 1)."""
    program = f"""
import numpy as np, ruinfd as rf
from benchmark_peers import timed
sample = np.load("sample.npy")
def solve():
    return rf.ruin_surface(rf.RiskModel(loading=0.1, claim_rate={rate}, claims=rf.claims.Empirical(sample)), 1)
seconds, surface = timed(solve)
print(seconds, surface(0, 1))
"""
    paths = os.pathsep.join(str(path.resolve()) for path in (checkout, Path(__file__).parent))
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "sample.npy", sample)
        printed = subprocess.check_output(
            [sys.executable, "-c", program], cwd=folder, env=os.environ | {"PYTHONPATH": paths}, text=True
        )
    seconds, value = map(float, printed.split())
    return seconds, value


def _timed_year(sample: np.ndarray, rate: float) -> float:
    seconds, curve = timed(lambda: _one_year(sample, rate))
    if curve.info.atol > 1e-10:
        sys.exit(f"the default tolerance was not met: {curve!r}")
    check(curve(0), _from_nothing(sample, rate), 1e-6)
    return seconds


def against_checkout() -> Iterator[Row]:
    if arguments.against is None:
        raise peers.Missing("give --against DIR, a checkout of release 1.0")
    sample = _synthetic_claims(*FIRE)
    theirs, value = _surface_elsewhere(arguments.against, sample, FIRES_A_YEAR)
    check(value, _from_nothing(sample, FIRES_A_YEAR), 1e-4)
    work = "One year of 2,167 synthetic claims / the other checkout's loose surface"
    yield Row(work, _timed_year(sample, FIRES_A_YEAR), theirs, 1)


def resamples() -> Iterator[Row]:
    if arguments.against is None:
        raise peers.Missing("give --against DIR, a checkout of release 1.0")
    sample = _synthetic_claims(*FIRE)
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
    checkout = arguments.against.resolve()
    printed = subprocess.check_output(
        [sys.executable, "-c", program],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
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
    small, large = _synthetic_claims(*FIRE), _synthetic_claims(*MEDICAL)
    times = _timed_year(large, large.size), _timed_year(small, FIRES_A_YEAR)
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

    sample = functools.partial(rf.claims.Empirical, _synthetic_claims(*FIRE))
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


def _scale_function(u: Any, discount: float, derivative: int = 0) -> Any:
    """For the Gamma claims, the solution of (discount − L) W = 0, from the poles of its Laplace transform."""
    square = np.poly1d([1, 2]) ** 2
    denominator = np.poly1d([1.2, -1 - discount]) * square + 4
    poles = denominator.roots
    return (np.exp(np.multiply.outer(u, poles)) @ (poles**derivative * square(poles) / denominator.deriv()(poles))).real


def _threshold_dividends(u: Any, threshold: float, rate: float, discount: float) -> Any:
    """Below the threshold, for the Gamma claims: W(u)/(φ·∫ exp(−φy)·W′(threshold + y) dy)."""
    growth = (np.poly1d([1.2 - rate, -1 - discount]) * np.poly1d([1, 2]) ** 2 + 4).roots.real.max()
    y, weights = np.polynomial.legendre.leggauss(400)
    y, weights = 500 * (y + 1), 500 * weights
    slope = (weights * np.exp(-growth * y)) @ _scale_function(threshold + y, discount, 1)
    return _scale_function(u, discount) / (growth * slope)


def rewards() -> Iterator[Row]:
    u, discount, law = np.linspace(0, 5, 100), 0.03, functools.partial(stats.gamma, 2, scale=0.5)

    def model(**more: float) -> rf.RiskModel:
        return rf.RiskModel(premium=1.2, claim_rate=1, claims=law(), **more)

    def above_threshold() -> rf.Curve:
        paying = rf.JumpDiffusion(drift=lambda u: 1.2 - 0.1 * (u > 5), claim_rate=1, claims=law())
        return rf.expected_reward(paying, reward=lambda u: 0.1 * (u > 5), discount=discount)

    theirs = timed(lambda: rf.gerber_shiu(model(), discount=discount, penalty=lambda before, deficit: deficit)(u))[0]
    questions: dict[str, tuple[Callable[[], rf.Curve], Any]] = {
        "Dividends at a barrier": (
            lambda: rf.dividends(model(dividend_barrier=5), discount=discount),
            _scale_function(u, discount) / _scale_function(5, discount, 1),
        ),
        "Reaching a target": (
            lambda: rf.reach_probability(model(), target=5),
            _scale_function(u, 0) / _scale_function(5, 0),
        ),
        "Dividends above a threshold, as a reward": (above_threshold, _threshold_dividends(u, 5, 0.1, discount)),
    }
    for work, (solve, exact) in questions.items():
        seconds, values = timed(lambda solve=solve: solve()(u))
        check(values, exact, 1e-6 * exact.max())
        yield Row(f"{work} / a discounted penalty", seconds, theirs, 2)


def _switching(count: int, speed: float) -> rf.RegimeSwitching:
    """Equally likely regimes, each left at the rate `speed`. Their claim rates have the mean 1, so ψ(0) = 1/1.2."""
    rates = np.linspace(0.5, 1.5, count)
    regimes = {
        str(k): rf.RiskModel(premium=1.2, claim_rate=rate, claims=stats.gamma(2, scale=0.5))
        for k, rate in enumerate(rates)
    }
    return rf.RegimeSwitching(regimes=regimes, rates=speed * (1 - count * np.eye(count)) / (count - 1))


def _with_gains(**options: Any) -> None:
    """With exponential claims, ψ = (1 − R)·exp(−Ru) for the root R of Lundberg's equation, whatever the gains."""
    model = rf.RiskModel(
        premium=0.7, claim_rate=1, claims=stats.expon(), gain_rate=0.5, gains=stats.gamma(2, scale=0.5)
    )
    root = optimize.brentq(lambda r: r / (1 - r) + 0.5 * ((1 + r / 2) ** -2 - 1) - 0.7 * r, 0.01, 0.9)
    check(rf.ruin_probability(model, **options)(GAMMA_U), (1 - root) * np.exp(-root * GAMMA_U), 1e-6)


def _with_regimes(count: int, speed: float, **options: Any) -> None:
    check(rf.ruin_probability(_switching(count, speed), **options)(0), 1 / 1.2, 1e-6)


def _most_steps(work: Callable[[], None]) -> int:
    """Of GMRES, in any one linear solve on the largest grid that the work uses."""
    solve, counts = Resolvent.solve, []

    def counted(resolvent: Resolvent, *given: Any, **named: Any) -> Any:
        before, solution = resolvent.steps, solve(resolvent, *given, **named)
        counts.append((resolvent.operator.mesh.size, resolvent.steps - before))
        return solution

    with mock.patch.object(Resolvent, "solve", counted):
        work()
    return max(counts)[1]


def gmres_steps() -> Iterator[Row]:
    def steps(work: Callable[..., None], cells: int, *given: float) -> int:
        return _most_steps(lambda: work(*given, grid=rf.Grid(cells=cells, order=6)))

    fine, coarse = (steps(_with_gains, cells) for cells in (128, 32))
    yield Row("GMRES with gains, 128 cells a block / 32", fine, coarse, 1, "steps")
    fine, coarse = (steps(_with_regimes, cells, 2, 1) for cells in (1024, 256))
    yield Row("GMRES with two regimes, 1,024 cells a block / 256", fine, coarse, 1, "steps")
    for speed in (1e-3, 1e3):
        work = f"GMRES with switching {speed:g} times as fast as claims / as fast"
        yield Row(work, steps(_with_regimes, 1024, 2, speed), fine, 1, "steps")


def _peak(work: Callable[[], None]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    return peak


def gains_and_regimes() -> Iterator[Row]:
    def plain(law: Any) -> None:
        check(rf.ruin_probability(rf.RiskModel(premium=1.2, claim_rate=1, claims=law))(GAMMA_U)[0], 1 / 1.2, 1e-6)

    for name, more, less, most in (
        ("gains / their mean as premium", _with_gains, lambda: plain(stats.expon()), 5),
        ("ten regimes / one", lambda: _with_regimes(10, 1), lambda: plain(stats.gamma(2, scale=0.5)), 30),
    ):
        yield Row(f"Time with {name}", timed(more, 0.5)[0], timed(less, 0.5)[0], most)
        yield Row(f"Memory with {name}", _peak(more), _peak(less), most, "GB")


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
    yield Row("Sweep of 2,000 models on two cores / on one", times[1], times[0], 1 / 1.7)


def command_line() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def run(*words: str, **environment: str) -> None:
            subprocess.run(
                [sys.executable, *words], cwd=folder, env=os.environ | environment, check=True, capture_output=True
            )

        solve = ("-m", "ruinfd", "solve", str(CASE.resolve()), "-o", "capital.h5", "--plot", "capital.png")
        imports = timed(lambda: run("-c", "import scipy.stats, numba, h5py, matplotlib.pyplot"), 5)[0]
        yield Row("The README's case / importing the libraries", timed(lambda: run(*solve), 5)[0], imports, 2)
        start = time.perf_counter()
        run(*solve, NUMBA_CACHE_DIR=folder)
        yield Row("The same with compilation / 20 s", time.perf_counter() - start, 20, 1)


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


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        *(against_actuar, against_aggregate, against_talbot, against_talbot_in_time, against_dense_nystrom),
        *(jump_operator, scaling, many_claims, against_checkout, resamples, large_sample, seasons, rewards),
        *(gmres_steps, gains_and_regimes, two_cores, command_line),
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has the package aggregate")
    parser.add_argument("--against", type=Path, metavar="DIR", help="another checkout of ruinfd, such as release 1.0")
    parser.add_argument("--plot", metavar="FILE", help="draw error against time")
    arguments = parser.parse_args()
    if arguments.against and not (arguments.against / "ruinfd" / "__init__.py").is_file():
        parser.error(f"{arguments.against} is no checkout of ruinfd")
    print("| Work / peer | ruinfd | Peer | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in arguments.only:
        try:
            # Both sides take turns, so that a busy spell of the machine does not fall on one alone.
            for rounds in zip(*(list(BENCHMARKS[name]()) for _ in range(arguments.rounds)), strict=True):
                work, _, _, most, unit = rounds[0]
                own, theirs = min(row.ours for row in rounds), min(row.theirs for row in rounds)
                ratios = (
                    f"1/{1 / ratio:.3g}" if 0 < ratio < 0.6 else f"{ratio:.3g}" for ratio in (own / (theirs or 1), most)
                )
                amounts = (
                    f"{1000 * x:.3g} {'ms' if unit == 's' else 'MB'}" if 0 < x < 1 else f"{x:.3g} {unit}"
                    for x in (own, theirs)
                )
                print(
                    "|",
                    " | ".join((work, *amounts, *ratios, "met" if own <= most * theirs else "missed")),
                    "|",
                    flush=True,
                )
        except peers.Missing as remedy:
            print(f"| {name} | skipped: {remedy} | | | | |")
    if arguments.plot:
        draw(arguments.plot)
