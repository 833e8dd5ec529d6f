"""Terms that all change by one factor, as when the premium follows the season. That is only a change of clock."""

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._numerics.polynomials import legendre
from .features import Features
from .problem import Problem, Times
from .terms import Claims, Local, Term

_NODES = (17, 23)  # of two Gauss rules on each stretch of time. Their difference shows the error of the clock.
_ALIKE = 1e-12  # relative


def steady_problem(features: Features, times: Times) -> Problem | None:
    """A problem with constant terms and the same solution at the horizon, if there is one."""
    problem = features.problem
    if not problem.schedule or times.is_kept:
        return None
    typical, ends = (
        _signature(problem.terms_at(0.0)),
        np.concatenate(([0.0], problem.schedule.breakpoints, [times.horizon])),
    )
    if not typical.any() or np.isnan(typical).any():
        return None
    largest, durations, busiest = int(np.abs(typical).argmax()), [], (0.0, 0.0)
    for nodes, weights in map(legendre.gauss, _NODES):
        paces = []
        for time in (ends[:-1, None] + np.diff(ends)[:, None] * nodes).ravel().tolist():
            signature = _signature(problem.terms_at(time))
            pace = float(signature[largest] / typical[largest])
            if pace < 0 or (np.abs(signature - pace * typical) > _ALIKE * np.abs(signature)).any():
                return None
            paces.append(pace)
            busiest = max(busiest, (pace, time))
        durations.append(float(np.diff(ends) @ np.reshape(paces, (-1, nodes.size)) @ weights))
    if not durations[1] or abs(durations[0] - durations[1]) > _ALIKE * durations[1]:
        return None
    horizon = durations[1] / busiest[0]
    return replace(problem, terms=problem.terms_at(busiest[1]), schedule=None, times=Times(horizon, horizon, False))


def _signature(terms: tuple[Term, ...]) -> Array:
    """The numbers that the terms are proportional to, with NaN for a term that does not declare them."""
    numbers: list[float] = []
    for term in terms:
        if isinstance(term, Local) and (line := term.straight):
            numbers += [line.drift, line.slope, line.variance]
        else:
            numbers.append(term.rate if isinstance(term, Claims) else np.nan)
    return np.array(numbers)
