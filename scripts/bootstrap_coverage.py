"""How often the 90% bootstrap interval covers the true ψ, on seeded synthetic samples from known laws."""

import argparse

import numpy as np
from scipy import stats

import ruinfd as rf

# Each has the mean 1, and a surplus at which ψ is a few per cent.
LAWS = {"exponential": (stats.expon(), 8), "Lomax of shape 2.5": (stats.lomax(2.5, scale=1.5), 30)}


def model(claims: object) -> rf.RiskModel:
    return rf.RiskModel(premium=1.5, claim_rate=1, claims=claims)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=60)
    parser.add_argument("--resamples", type=int, default=19)
    parser.add_argument("--claims", type=int, default=300)
    arguments = parser.parse_args()
    for name, (law, u) in LAWS.items():
        true, hits = rf.ruin_probability(model(law))(u), 0
        for seed in range(arguments.samples):
            sample = rf.claims.Empirical(law.rvs(arguments.claims, random_state=np.random.default_rng([1, seed, 1])))
            result = rf.bootstrap(
                model(sample), u=u, resamples=arguments.resamples, seed=seed, rtol=1e-2, atol=1e-4, workers=1
            )
            low, high = result.interval(0.9)
            hits += low <= true <= high
        rate = hits / arguments.samples
        error = np.sqrt(rate * (1 - rate) / arguments.samples)
        print(
            f"{name}: ψ({u}) = {true:.4f}, covered {hits} of {arguments.samples}, {rate:.0%} ± {error:.0%}", flush=True
        )
