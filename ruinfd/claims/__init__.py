"""Claim laws. Wherever a law is expected, any SciPy distribution on [0, ∞) will do as well."""

from ._composed import Discrete, Empirical, Layer, Mixture
from ._density import Density
from ._fit import fit
from ._law import Law
from ._mean_excess import plot_mean_excess
from ._named import Burr, Exponential, Gamma, Lognormal, Lomax, Pareto, PhaseType, Weibull
from ._pareto_tail import ParetoTail
from ._reading.files import read
from ._totals.compound import Compound

__all__ = [
    "Burr",
    "Compound",
    "Density",
    "Discrete",
    "Empirical",
    "Exponential",
    "Gamma",
    "Law",
    "Layer",
    "Lognormal",
    "Lomax",
    "Mixture",
    "Pareto",
    "ParetoTail",
    "PhaseType",
    "Weibull",
    "fit",
    "plot_mean_excess",
    "read",
]
