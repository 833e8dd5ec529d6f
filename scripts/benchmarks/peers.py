"""The programs that benchmark.py holds ruinfd against, and the known values that check both."""

import json
import shutil
import subprocess
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, integrate, special, stats

GAMMA_U = np.linspace(0, 50, 1000)
LOMAX_U = np.array([*range(10, 101, 10), 500, 1000], float)
SURFACE_POINTS = ((10.0, 50.0), (25.0, 100.0))
YEARLY_U = np.array([0.0, 2.0, 10.0])
YEARLY = np.array([0.7005470859041, 0.1974510429864, 5.754593201393e-05])  # the reference case gamma-interest


class Missing(Exception):
    """A peer is not installed. The message says how to get it."""


def timed(work: Callable[[], Any], budget: float = 0.7) -> tuple[float, Any]:
    """The least time of warm calls, which other work on the machine disturbs least, and the last result."""
    result, times = work(), []
    while len(times) < 3 or sum(times) < budget:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def gamma_exact(u: np.ndarray) -> np.ndarray:
    """Two exponentials, whose rates solve Lundberg's equation (2/(2 − r))² − 1 = 1.2 r."""
    rates = np.roots([1.2, -3.8, 0.8])
    return np.exp(-np.outer(u, rates)) @ (0.2 / (8 / (2 - rates) ** 3 - 1.2))


def lomax_exact(u: np.ndarray) -> np.ndarray:
    """The Laplace transform inverted along its branch cut, where it is an exponential integral."""

    def integrand(x: float, at: float) -> float:
        real = 0.1 + (x * np.exp(-x) * special.expi(x) if x < 600 else 1.0)
        return 0.1 * np.exp(-(at + 1) * x) / (real**2 + (np.pi * x * np.exp(-x)) ** 2)

    return np.array(
        [integrate.quad(integrand, 0, 40 / at, (at,), epsabs=1e-14, epsrel=1e-13, limit=200)[0] for at in u]
    )


def surface_exact(u: Any, t: Any) -> np.ndarray:
    """Asmussen's integral over an angle, for exponential claims. The trapezoid rule converges geometrically on it."""
    u, t, load = np.asarray(u)[..., None], 1.1 * np.asarray(t)[..., None], 1 / 1.1
    angle, root = np.pi * (np.arange(600) + 0.5) / 600, load**0.5
    growth = load * np.exp(2 * root * t * np.cos(angle) - (1 + load) * t + u * (root * np.cos(angle) - 1))
    wave = np.cos(u * root * np.sin(angle)) - np.cos(u * root * np.sin(angle) + 2 * angle)
    return load * np.exp(-(1 - load) * u[..., 0]) - (growth * wave / (1 + load - 2 * root * np.cos(angle))).mean(-1)


_ACTUAR = """
suppressMessages(library(actuar))
u <- seq(0, 50, length.out = 1000)
work <- function() ruin(claims = "Erlang", par.claims = list(shape = 2, rate = 2),
                        wait = "exponential", par.wait = list(rate = 1), premium.rate = 1.2)(u)
values <- work()
times <- replicate(600, {start <- Sys.time(); work(); as.numeric(Sys.time() - start, units = "secs")})
cat(sprintf("%.17g", c(min(times), values)))
"""


def actuar() -> tuple[float, np.ndarray]:
    run = shutil.which("Rscript") and subprocess.run(["Rscript", "-e", _ACTUAR], capture_output=True, text=True)
    if not run or run.returncode:
        raise Missing("apt install r-cran-actuar")
    numbers = np.array(run.stdout.split(), float)
    return numbers[0], numbers[1:]


_AGGREGATE = """
import json, sys, time
import numpy as np
from aggregate import build
log2, times = int(sys.argv[1]), []
for _ in range(6):
    start = time.perf_counter()
    book = build("agg Book 1 claim sev 0.5 * gamma 2 poisson", log2=log2, bs=64 / 2**log2)
    ruin = book.pollaczeck_khinchine(0.2, padding=1)[0]
    values = np.interp(np.linspace(0, 50, 1000), ruin.index, ruin.values)
    times.append(time.perf_counter() - start)
print(json.dumps([min(times[1:]), values.tolist()]))
"""


def aggregate(python: str, log2: int) -> tuple[float, np.ndarray]:
    run = subprocess.run([python, "-c", _AGGREGATE, str(log2)], capture_output=True, text=True)
    if run.returncode:
        raise Missing("pip install aggregate, here or for the Python named by --peer-python")
    seconds, values = json.loads(run.stdout.splitlines()[-1])
    return seconds, np.array(values)


def _mpmath() -> Any:
    try:
        import mpmath
    except ImportError:
        raise Missing("pip install mpmath") from None
    return mpmath


def talbot_lomax(degree: int, by_parts: bool = True) -> tuple[float, np.ndarray]:
    mp = _mpmath()

    def transform(s: Any) -> Any:
        # The transform of the claims' tail is exp(s)·E₂(s). mpmath is much faster at E₁, to which it reduces by parts.
        tail = 1 - s * mp.exp(s) * mp.e1(s) if by_parts else mp.exp(s) * mp.expint(2, s)
        return 1 / s - mp.mpf("0.1") / (mp.mpf("1.1") * s - s * tail)

    return timed(
        lambda: np.array([mp.invertlaplace(transform, u, method="talbot", degree=degree) for u in LOMAX_U], float)
    )


def talbot_surface(degree: int) -> tuple[float, np.ndarray]:
    mp = _mpmath()

    def at(u: float, t: float) -> float:
        def transform(s: Any) -> Any:
            # The root is written as a product, which puts its branch cut between its two zeros.
            root = mp.sqrt(s + 2.1 - 2 * mp.sqrt(1.1)) * mp.sqrt(s + 2.1 + 2 * mp.sqrt(1.1))
            rate = (0.1 - s + root) / 2.2
            return (1 - rate) * mp.exp(-rate * u) / s

        return float(mp.invertlaplace(transform, t, method="talbot", degree=degree))

    return timed(lambda: np.array([at(*point) for point in SURFACE_POINTS]))


def dense_nystrom(nodes: int) -> tuple[float, np.ndarray]:
    """Sun and Yang's section 6: one Gauss rule, and a dense matrix. It ends at 15, just far enough for 1e-6."""

    def work() -> np.ndarray:
        law, (y, weights) = stats.gamma(2, scale=0.5), special.roots_legendre(nodes)
        y, weights = 7.5 * (y + 1), 7.5 * weights

        def kernel(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            reach = (u + 1.05) * 1.04
            return law.pdf(reach[:, None] - y) * weights, law.sf(reach)

        (matrix, first), (rows, ends) = kernel(y), kernel(YEARLY_U)
        return ends + rows @ np.linalg.solve(np.eye(nodes) - matrix, first)

    return timed(work, 0.0)


def seal(sample: np.ndarray, rate: float, premium: float, u: np.ndarray, step: float) -> tuple[float, np.ndarray]:
    """Seal's formula for one year, on two lattices and extrapolated.

    ψ(u) = P(S(1) > u + c) + c·∫ f(u + c·t, t)·φ(1 − t) dt, with the density f of S(t) and φ(t) = E(ct − S(t))⁺/(ct).
    That integral is a sum over the times at which u + c·t is on the lattice; each takes one FFT.
    """

    def on_lattice(step: float) -> np.ndarray:
        step = premium / np.ceil(premium / step)
        periods, size = round(premium / step), fft.next_fast_len(int(2 * (premium + u.max()) / step), real=True)
        cell, share = np.divmod(np.minimum(sample / step, size - 2), 1)
        masses = np.bincount(cell.astype(int), 1 - share, size) + np.bincount(cell.astype(int) + 1, share, size)
        damping = np.exp(-20 * np.arange(size) / size)
        one, spectrum = np.exp(rate / periods * (fft.rfft(masses / sample.size * damping) - 1)), 1.0
        starts = np.maximum(u // step - 1, 0).astype(int)[:, None] + np.arange(4)
        crossing, from_nothing = np.zeros((periods, *starts.shape)), np.ones(periods + 1)
        for k in range(1, periods + 1):
            spectrum = spectrum * one
            total = fft.irfft(spectrum, size) / damping
            crossing[k - 1], from_nothing[k] = total[starts + k], total[:k] @ (1 - np.arange(k) / k)
        values = 1 - total.cumsum()[starts + periods] + np.tensordot(from_nothing[-2::-1], crossing, 1)
        return np.array([np.polyfit(x * step - at, v, 3)[-1] for x, v, at in zip(starts, values, u, strict=True)])

    start = time.perf_counter()
    values = (4 * on_lattice(step / 2) - on_lattice(step)) / 3
    return time.perf_counter() - start, values
