"""What the general equation costs beside the probability of ruin."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import ruinfd as rf

from .peers import timed
from .rows import Row, check
from .samples import FIRE, FIRES_A_YEAR, synthetic_claims


def general_equation() -> Iterator[Row]:
    fire = synthetic_claims(*FIRE)
    for name, rate, law in (
        ("2,167 synthetic claims", FIRES_A_YEAR, partial(rf.claims.Empirical, fire)),
        ("Lognormal claims", 200, partial(rf.claims.Lognormal, mean=3, cv=2)),
    ):

        def year(rate: float = rate, law: Any = law, **terms: Any) -> rf.Curve:
            return rf.expected_value(rf.RiskModel(loading=0.1, claim_rate=rate, claims=law()), horizon=1, **terms)

        ruin, _ = timed(partial(year, penalty=1))
        paid, surplus = timed(partial(year, payoff=lambda u: u))
        owed, deficit = timed(partial(year, penalty=lambda deficit: deficit))
        # The surplus less its mean gain is a martingale.
        alive, gain = year(reward=1), 0.1 * rate * law().mean()
        error = surplus.error(50) + deficit.error(50) + gain * alive.error(50)
        check(surplus(50) - deficit(50), 50 + gain * alive(50), error)
        yield Row(f"{name}: the mean surplus after a year / ψ", paid, ruin, 2)
        yield Row(f"{name}: the deficit within a year / ψ", owed, ruin, 2)
