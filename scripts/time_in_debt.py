"""The law of the total time in debt before absolute ruin, for light and for heavy claims of the same mean.

A heavy claim can cross the whole range of debt at once, so that the time in debt is 0 with a sizeable probability.
"""

import argparse

import numpy as np

import ruinfd as rf

LAWS = {"exponential": rf.claims.Exponential(mean=1), "Lomax, shape 3": rf.claims.Lomax(shape=3, mean=1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="three levels")
    parser.add_argument("--plot", metavar="FILE", help="draw the two laws")
    arguments = parser.parse_args()
    levels = np.array([0.0, 10, 40] if arguments.small else [0.0, 2.5, 5, 10, 15, 20, 30, 40, 60])  # a solve for each

    laws = {}
    print(f"{'claims':<16} {'level':>5} {'P(time <= level | ruin)':>24} {'error':>8}")
    for name, claims in LAWS.items():
        model = rf.RiskModel(premium=1.2, claim_rate=1, claims=claims, debit_interest=0.1)
        laws[name] = rf.at_ruin.debt_time_distribution(model, 0, levels=levels, rtol=1e-3, atol=1e-5)
        for level, value, error in zip(levels, *laws[name], strict=True):
            print(f"{name:<16} {level:5g} {value:24.4f} {error:8.0e}")
    if arguments.plot:
        from matplotlib.figure import Figure

        figure = Figure(layout="constrained")
        ax = figure.subplots()
        for name, law in laws.items():
            ax.plot(levels, law.value, "o-", label=name)
        ax.set(xlabel="total time in debt $z$", ylabel="P(time in debt ≤ $z$ | absolute ruin), from $u$ = 0")
        ax.grid(alpha=0.3)
        ax.legend(title="claims of mean 1")
        figure.savefig(arguments.plot, dpi=100)


if __name__ == "__main__":
    main()
