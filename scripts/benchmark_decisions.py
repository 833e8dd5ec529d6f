"""Time a sensitivity and a best policy, in units of one solve."""

import time
import timeit
from collections.abc import Callable

import ruinfd as rf

LAW = rf.claims.Lognormal(mean=1, sigma=1)


def invested(fraction: float) -> rf.RiskModel:
    shares = rf.RiskyAsset(drift=0.08, volatility=0.25, fraction=fraction)
    return rf.RiskModel(premium=1.1, claim_rate=1, claims=LAW, volatility=0.5, interest=0.02, investment=shares)


def retained(limit: float) -> rf.RiskModel:
    net = rf.claims.Layer(LAW, limit=limit)
    return rf.RiskModel(premium=1.25 - 1.4 * (1 - net.mean()), claim_rate=1, claims=net)


def cost(task: Callable[[], object]) -> float:
    return min(timeit.repeat(task, timer=time.process_time, number=1, repeat=3))


def row(name: str, task: Callable[[], object], model: rf.RiskModel, target: int) -> None:
    seconds, one = cost(task), cost(lambda: rf.ruin_probability(model))
    print(f"| {name} | {seconds:.3f} | {seconds / one:.1f} | {target} |", flush=True)


def fixed_choice(best: rf.OptimalCurve) -> float:
    return float(best.fixed.info.quantity.removeprefix("always "))


def main() -> None:
    print("| Task | Seconds | Solves | Target |\n|---|---|---|---|")
    model, retentions = invested(0.5), {limit: retained(limit) for limit in (1, 2, 5, 20)}
    row("Sensitivity of ψ(5) to the premium", lambda: rf.sensitivity(model, "premium", u=5), model, 4)
    row("Sensitivity of the capital to the premium", lambda: rf.sensitivity(model, "premium", p=0.005), model, 4)
    fixed = invested(fixed_choice(rf.minimize_ruin(invested, (0, 1))))
    row("Best invested fraction", lambda: rf.minimize_ruin(invested, (0, 1)), fixed, 50)
    fixed = retained(fixed_choice(rf.minimize_ruin(retentions)))
    row("Best of four retentions", lambda: rf.minimize_ruin(retentions), fixed, 200)


if __name__ == "__main__":
    main()
