"""From a claims file to the excess-of-loss retention that makes ruin least likely at each surplus."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import ruinfd as rf

SYNTHETIC = Path(__file__).parents[1] / "cases" / "synthetic-claims.csv"
RETENTIONS = (1, 1.5, 2, 3, 5)  # in mean claims
LEVEL = 0.005


def choices_of(law: rf.claims.Law, loading: float, reinsurer: float) -> dict[str, rf.RiskModel]:
    """Ultimate ruin does not depend on the unit of time, so the claim rate is 1."""
    kept = {f"{k * law.mean():,.5g}": rf.claims.Layer(law, limit=k * law.mean()) for k in RETENTIONS}
    choices = {}
    for label, net in {**kept, "no cover": law}.items():
        premium = (1 + loading) * law.mean() - (1 + reinsurer) * (law.mean() - net.mean())
        if premium > 0:
            choices[label] = rf.RiskModel(premium=premium, claim_rate=1, claims=net)
    return choices


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("claims", nargs="?", default=SYNTHETIC, help="by default a synthetic sample")
    parser.add_argument("--column", default="amount", help="the column of amounts")
    parser.add_argument("--loading", type=float, default=0.2, help="the insurer's")
    parser.add_argument("--reinsurer", type=float, default=0.35, help="the reinsurer's loading")
    parser.add_argument("--small", action="store_true", help="a loose tolerance")
    parser.add_argument("--plot", metavar="FILE", help="draw the claims and the policy into this file")
    arguments = parser.parse_args()
    law = rf.claims.read(arguments.claims, column=arguments.column)
    choices = choices_of(law, arguments.loading, arguments.reinsurer)
    best = rf.minimize_ruin(choices, rtol=1e-2 if arguments.small else 1e-3, atol=1e-6)
    capital, fixed = best.capital(LEVEL), best.fixed.capital(LEVEL)
    if np.isinf(capital):
        parser.error("ruin is certain under every retention; raise --loading")

    print(f"{law!r}\n{'surplus':>12} {'retention':>12} {'least psi':>10} {'fixed':>10}")
    for u in capital * np.array([0, 0.02, 0.05, 0.1, 0.2, 0.5, 1]):
        print(f"{u:12,.6g} {best.policy(u):>12} {best(u):10.3g} {best.fixed(u):10.3g}")
    print(f"Capital for {LEVEL:.1%}: {capital:,.0f} with the policy, {fixed:,.0f} with {best.fixed.info.quantity}")

    if arguments.plot:
        figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
        x = law.mean() * np.geomspace(0.05, 20, 400)
        left.semilogx(x, law.sf(x), label="claims")
        left.vlines(law.mean() * np.array(RETENTIONS), 0, 1, "grey", ":", label="retentions on offer")
        left.set(xlabel="amount", ylabel="share of claims above it")
        left.legend()
        best.plot(right, upper=capital, log=True)
        figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
