"""The one list of public names."""

from . import asymptotics, at_ruin, claims
from ._base.errors import ConvergenceError
from ._models import (
    CIR,
    DiscreteTimeModel,
    FactorModel,
    JumpDiffusion,
    Jumps,
    RegimeSwitching,
    RiskModel,
    RiskyAsset,
    UncertainModel,
    Vasicek,
)
from ._models.reinsurance import reinsure
from ._questions.control import minimize_ruin
from ._questions.discretize import Discretization, discretize
from ._questions.payout import maximize_dividends
from ._questions.rewards import dividends, expected_reward, reach_probability
from ._questions.ruin import gerber_shiu, ruin_probability, ruin_surface
from ._questions.values import expected_value, value_surface
from ._results.base import Info, load, save
from ._results.bootstrap import Bootstrap
from ._results.curve import Curve
from ._results.estimate import Estimate
from ._results.optimum import OptimalCurve
from ._results.payout import PayoutCurve
from ._results.study import ConvergenceStudy
from ._results.surface import Surface
from ._results.sweep import Sweep
from ._schemes.grid import Grid
from ._simulation.api import Simulation, simulate
from ._simulation.estimates import SampleEstimate
from ._studies.bootstrap import bootstrap
from ._studies.compare_fits import compare_fits
from ._studies.convergence import convergence_study
from ._studies.sensitivity import sensitivity
from ._studies.solve_for import solve_for
from ._studies.sweep import sweep
from ._version import __version__

__all__ = [
    "CIR",
    "Bootstrap",
    "ConvergenceError",
    "ConvergenceStudy",
    "Curve",
    "DiscreteTimeModel",
    "Discretization",
    "Estimate",
    "FactorModel",
    "Grid",
    "Info",
    "JumpDiffusion",
    "Jumps",
    "OptimalCurve",
    "PayoutCurve",
    "RegimeSwitching",
    "RiskModel",
    "RiskyAsset",
    "SampleEstimate",
    "Simulation",
    "Surface",
    "Sweep",
    "UncertainModel",
    "Vasicek",
    "__version__",
    "asymptotics",
    "at_ruin",
    "bootstrap",
    "claims",
    "compare_fits",
    "convergence_study",
    "discretize",
    "dividends",
    "expected_reward",
    "expected_value",
    "gerber_shiu",
    "load",
    "maximize_dividends",
    "minimize_ruin",
    "reach_probability",
    "reinsure",
    "ruin_probability",
    "ruin_surface",
    "save",
    "sensitivity",
    "simulate",
    "solve_for",
    "sweep",
    "value_surface",
]
