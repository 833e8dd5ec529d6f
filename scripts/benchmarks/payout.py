"""The best dividends, beside one solve for the dividends under a barrier."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from scipy import stats

import ruinfd as rf

from .peers import timed
from .rows import Row, check

LOSSES = rf.claims.Lognormal(mean=20_000, sigma=1.2)
CASES = {
    "two bands": (rf.RiskModel(premium=21.4, claim_rate=10, claims=stats.gamma(2)), 0.1),
    "5,000 claims a year": (rf.RiskModel(loading=0.1, claim_rate=5000, claims=LOSSES, interest=0.02), 0.06),
    "gains": (rf.JumpDiffusion(drift=-0.75, gain_rate=1, gains=rf.claims.Exponential(mean=1)), 0.01),
}


def payout() -> Iterator[Row]:
    for name, (model, discount) in CASES.items():
        best = rf.maximize_dividends(model, discount=discount)
        held = replace(model, dividend_barrier=best.bands[-1][0])
        expected = rf.dividends(held, discount=discount)(5) if len(best.bands) == 1 else 7.377233973924
        check(best(5), expected, 2 * best.error(5))
        ours = timed(partial(rf.maximize_dividends, model, discount=discount), 0.3)[0]
        plain = timed(partial(rf.dividends, held, discount=discount), 0.3)[0]
        yield Row(f"Best dividends, {name} / one solve", ours, plain, 50)
