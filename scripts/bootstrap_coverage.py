"""How often the 90% bootstrap interval covers the true ψ, on seeded synthetic samples from known laws."""

import argparse
import warnings

import numpy as np
from scipy import stats

import ruinfd as rf

# Each has the mean 1, its family, and a surplus at which ψ is a few per cent.
LAWS = {
    "Exponential": (stats.expon(), "Exponential", 8),
    "Lomax of shape 2.5": (stats.lomax(2.5, scale=1.5), "Lomax", 30),
    "Lognormal with σ = 1.3": (stats.lognorm(1.3, scale=np.exp(-(1.3**2) / 2)), "Lognormal", 30),
}
WAYS = {
    "fit": rf.claims.fit,
    "ParetoTail": lambda amounts, _: rf.claims.ParetoTail(amounts, threshold=np.quantile(amounts, 0.85)),
    "Empirical": lambda amounts, _: rf.claims.Empirical(amounts),
}


def model(claims: object) -> rf.RiskModel:
    return rf.RiskModel(premium=1.5, claim_rate=1, claims=claims)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--resamples", type=int, default=19)
    parser.add_argument("--claims", type=int, default=300)
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print("| Claims | True ψ | Law | Covers | Too low | Too high | Failed draws |\n|---|---|---|---|---|---|---|")
    for way in arguments.ways:
        for name, (law, family, u) in LAWS.items():
            true, counts, failed = rf.ruin_probability(model(law))(u), np.zeros(3), 0
            for seed in range(arguments.samples):
                amounts = law.rvs(arguments.claims, random_state=np.random.default_rng([1, seed, 1]))
                options = {"resamples": arguments.resamples, "seed": seed, "rtol": 1e-2, "atol": 1e-4, "workers": 1}
                result = rf.bootstrap(model(WAYS[way](amounts, family)), u=u, **options)
                low, high = result.interval(0.9)
                counts += low <= true <= high, high < true, low > true
                failed += np.isnan(result.draws).sum()
            shares = " | ".join(f"{count / arguments.samples:.1%}" for count in counts)
            print(f"| {name} | ψ({u}) = {true:.4f} | `{way}` | {shares} | {failed} |", flush=True)
