"""Error against time for the two schemes, on a model with a closed form. The times leave out the error estimate."""

import argparse

import numpy as np
from matplotlib import pyplot

import ruinfd as rf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--small", action="store_true", help="coarse grids only")
parser.add_argument("--plot", metavar="FILE")
arguments = parser.parse_args()

model = rf.RiskModel(premium=1.2, claim_rate=1, claims=rf.claims.Exponential(mean=1))
u, repeats = np.linspace(0, 30, 100), 2 if arguments.small else 5
families = {
    "finite differences": {"scheme": "finite-difference", "cells": 2 ** np.arange(9, 13 if arguments.small else 19)},
    "Galerkin, order 4": {"order": 4, "first_block": 50, "cells": 2 ** np.arange(1, 6 if arguments.small else 11)},
    "Galerkin, order 8": {"order": 8, "first_block": 50, "cells": [2, 3, 4, 6, 8]},
}
figure, ax = pyplot.subplots(figsize=(6.5, 4.2), layout="constrained")
for name, grids in families.items():
    studies = [
        rf.convergence_study(model, u, upper=200, exact=lambda u: np.exp(-u / 6) / 1.2, **grids) for _ in range(repeats)
    ]
    seconds, errors = np.min([study.seconds for study in studies], axis=0), studies[0].errors
    print(f"{name}: order {studies[0].observed_order:.2f}, error {errors[-1]:.1e} in {1000 * seconds[-1]:.1f} ms")
    ax.loglog(seconds, errors, "o-", label=name)
ax.set(xlabel="seconds for one solve", ylabel="largest error of ψ(u) for u ≤ 30")
ax.grid(alpha=0.3)
ax.legend()
if arguments.plot:
    figure.savefig(arguments.plot, dpi=100)
