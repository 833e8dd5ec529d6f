"""What `Jumps` cost whose scale depends on the surplus."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from scipy import stats

import ruinfd as rf

from .features import _most_steps, _peak
from .peers import timed
from .rows import Row, check

_AT_THREE = 0.3224064997242  # ψ(3) with the crashes, by spectral collocation


def _psi(crash_rate: float | None, **options: Any) -> Any:
    """Return ψ(3), for a model with no `jumps` if the rate is None."""
    crashes = [] if crash_rate is None else [rf.Jumps(rate=crash_rate, sizes=stats.beta(2, 6), scale=lambda u: -u / 2)]
    model = rf.RiskModel(premium=1.2, claim_rate=1, claims=stats.expon(), interest=0.05, jumps=crashes)
    return rf.ruin_probability(model, **options)(3.0)


def crashes() -> Iterator[Row]:
    check(_psi(0.1), _AT_THREE, 1e-8)
    for name, horizon in (("ever", None), ("by a horizon", 10)):
        more, less = (timed(partial(_psi, rate, horizon=horizon), 0.5)[0] for rate in (0.1, None))
        yield Row(f"Crashes, {name} / the model without them", more, less, 5)
    fine, coarse = (partial(_psi, 0.1, grid=rf.Grid(cells=cells, order=6)) for cells in (256, 64))
    yield Row("GMRES with crashes, 256 cells a block / 64", _most_steps(fine), _most_steps(coarse), 1, "steps")
    yield Row("Memory with crashes, 256 cells a block / 64", _peak(fine), _peak(coarse), 4.4, "GB")
