"""What a random return in each period costs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import ruinfd as rf

from .peers import timed
from .rows import Row, check

_AT_THREE = 0.06455586947303  # ψ(3) with the lognormal returns, by spectral collocation


def _psi(interest: Any, horizon: int | None = None) -> Any:
    """Return ψ(3)."""
    model = rf.DiscreteTimeModel(premium=1.1, claims=stats.gamma(2, scale=0.5), interest=interest)
    return rf.ruin_probability(model, horizon=horizon)(3.0)


def random_returns() -> Iterator[Row]:
    lognormal = stats.lognorm(0.1, loc=-1, scale=1.05)
    check(_psi(lognormal), _AT_THREE, 1e-8)
    sample = lognormal.rvs(100, random_state=np.random.default_rng(1))
    for when, horizon in (("ever", None), ("by period 20", 20)):
        fixed = timed(partial(_psi, 0.05, horizon), 0.5)[0]
        for name, law in (("Lognormal returns", lognormal), ("100 synthetic returns", sample)):
            yield Row(f"{name}, {when} / a fixed rate", timed(partial(_psi, law, horizon), 0.5)[0], fixed, 10)
