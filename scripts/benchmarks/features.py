"""What barriers, gains and regimes cost."""

import functools
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, stats

import ruinfd as rf
from ruinfd._schemes.galerkin.resolvent import Resolvent

from .peers import GAMMA_U, timed
from .rows import Row, check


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
