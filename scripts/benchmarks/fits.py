"""The memory of a fit to a million synthetic claims."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy import stats

import ruinfd as rf

from .rows import Row, check


def fit_to_a_million() -> Iterator[Row]:
    true = stats.burr12(1.5, 2, scale=1e4)
    low, top = true.ppf([0.1, 0.999])
    amounts = np.minimum(true.isf(0.9 * np.random.default_rng(0).random(10**6)), top)
    tracemalloc.start()
    law = rf.claims.fit(amounts, rf.claims.Burr, truncation=low, limit=top)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    check(np.divide(list(law.parameters.values()), (2, 1.5, 1e4)), 1, 0.03)
    yield Row("Memory for a Burr fit to 10⁶ truncated and capped claims / 1 GB", peak, 1, 1, "GB")
