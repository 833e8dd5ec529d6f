"""The 99.5% quantile of a Poisson total of lognormal claims, to six digits."""

import subprocess
from collections.abc import Iterator

from scipy import stats

import ruinfd as rf

from . import peers
from .peers import timed
from .rows import Row, arguments, check

_AGGREGATE = """
import time
from aggregate import build
start = time.perf_counter()
total = build("agg Year {count} claims sev lognorm 1 poisson", log2={log2}, bs={step})
print(total.q(0.995), time.perf_counter() - start)
"""
_ACTUAR = """
suppressMessages(library(actuar))
start <- Sys.time()
sizes <- discretize(plnorm(x), from = 0, to = 600, step = 1/64, method = "unbiased", lev = levlnorm(x))
total <- aggregateDist("recursive", "poisson", sizes, lambda = 200, x.scale = 1/64, tol = 0.004, maxit = 1e6)
cat(sprintf("%.17g", c(quantile(total, 0.995), as.numeric(Sys.time() - start, units = "secs"))))
"""


def _quantile(count: int) -> tuple[float, float]:
    return timed(lambda: rf.claims.Compound(count=stats.poisson(count), size=stats.lognorm(1)).quantile(0.995), 0.5)


def _peer(words: list[str], quantile: float, remedy: str, allowed: float) -> float:
    try:
        theirs, seconds = map(float, subprocess.check_output(words, text=True, stderr=subprocess.DEVNULL).split()[-2:])
    except (OSError, subprocess.CalledProcessError):
        raise peers.Missing(remedy) from None
    check(theirs / quantile, 1, allowed)
    return seconds


def totals_against_aggregate() -> Iterator[Row]:
    for count, log2, step in ((200, 20, 2**-9), (100_000, 22, 2**-4)):
        seconds, quantile = _quantile(count)
        words = [arguments.peer_python, "-c", _AGGREGATE.format(count=count, log2=log2, step=step)]
        theirs = _peer(words, quantile, "pip install aggregate", 2e-6)
        yield Row(f"A total of {count:,} claims / aggregate", seconds, theirs, 1)


def totals_against_actuar() -> Iterator[Row]:
    """The recursion's work grows like the square of the digits' reach, so it is taken to five digits only."""
    seconds, quantile = _quantile(200)
    theirs = _peer(["Rscript", "-e", _ACTUAR], quantile, "apt install r-cran-actuar", 2e-5)
    yield Row("A total of 200 claims / actuar's recursion, to five digits", seconds, theirs, 1)
