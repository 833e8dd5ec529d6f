"""Problems stated directly, for the tests of the parts that never see a model."""

import numpy as np

from ruinfd import claims
from ruinfd._problem.problem import Problem
from ruinfd._problem.terms import Claims, Local
from ruinfd.claims._law import table_of


def local(drift, variance=0.0, growth=0.0, state=0):
    return Local(coefficients=lambda x: (drift + growth * x, np.full(x.shape, float(variance))), state=state)


def exponential_claims(rate=1.0, mean=1.0, state=0):
    return Claims(rate=rate, law=table_of(claims.Exponential(mean=mean)), state=state)


def classical_problem(drift=1.2, variance=0.0, **changes):
    return Problem(terms=(local(drift, variance), exponential_claims()), **changes)
