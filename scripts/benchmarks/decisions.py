"""A sensitivity and a best policy, beside one solve."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import ruinfd as rf

from .peers import timed
from .rows import Row

LAW = rf.claims.Lognormal(mean=1, sigma=1)
SAMPLE = rf.claims.Empirical(np.random.default_rng(1).lognormal(-0.5, 1, 2000))  # synthetic
GROSS = {
    name: rf.RiskModel(loading=0.25, claim_rate=1, claims=law)
    for name, law in (("lognormal", LAW), ("2,000 claims", SAMPLE))
}
RETENTIONS = (0.3, np.inf)


def invested(fraction: float) -> rf.RiskModel:
    shares = rf.RiskyAsset(drift=0.08, volatility=0.25, fraction=fraction)
    return rf.RiskModel(premium=1.1, claim_rate=1, claims=LAW, volatility=0.5, interest=0.02, investment=shares)


def retained(limit: float) -> rf.RiskModel:
    net = rf.claims.Layer(LAW, limit=limit)
    return rf.RiskModel(premium=1.25 - 1.4 * (1 - net.mean()), claim_rate=1, claims=net)


def _row(work: str, task: Callable[[], Any], solve: Callable[[], Any], most: int) -> Row:
    return Row(f"{work} / one solve", timed(task, 0.3)[0], timed(solve, 0.3)[0], most)


def _fixed_choice(best: rf.OptimalCurve) -> float:
    return float(best.fixed.info.quantity.removeprefix("always ").replace(",", ""))


def decisions() -> Iterator[Row]:
    model, retentions = invested(0.5), {limit: retained(limit) for limit in (1, 2, 5, 20)}

    def psi() -> Any:
        return (curve := rf.ruin_probability(model))(5), curve.error(5)

    def capital() -> Any:
        return (curve := rf.ruin_probability(model)).capital(0.005), curve.capital_error(0.005)

    yield _row("Sensitivity of ψ", lambda: rf.sensitivity(model, "premium", u=5), psi, 4)
    yield _row("Sensitivity of the capital", lambda: rf.sensitivity(model, "premium", p=0.005), capital, 4)
    fraction, limit = _fixed_choice(rf.minimize_ruin(invested, (0, 1))), _fixed_choice(rf.minimize_ruin(retentions))
    yield _row(
        "Best invested fraction",
        lambda: rf.minimize_ruin(invested, (0, 1)),
        lambda: rf.ruin_probability(invested(fraction)),
        50,
    )
    yield _row(
        "Best of four retentions",
        lambda: rf.minimize_ruin(retentions),
        lambda: rf.ruin_probability(retentions[limit]),
        200,
    )
    for name, gross in GROSS.items():

        def net(retention: float, gross: rf.RiskModel = gross) -> rf.RiskModel:
            return rf.reinsure(gross, retention=retention, loading=0.4)

        def solve(retention: float, net: Callable[[float], rf.RiskModel] = net) -> Any:
            """Return ψ for one retention, with the pricing and the table that each retention needs anew."""
            return rf.ruin_probability(net(retention))

        best = partial(rf.minimize_ruin, net, RETENTIONS)
        yield _row(f"Best retention over a range, {name}", best, partial(solve, _fixed_choice(best())), 300)
