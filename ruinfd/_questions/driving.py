"""The answer for a factor model, from more and more nodes of the factor until two answers agree."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.progress import parts_of_work
from .._base.types import Array
from .._models import FactorModel, Model, on_nodes, problem_at, starts_of, typical_of
from .._numerics.interpolants.starts import MARGIN, Level, Starts
from .._numerics.polynomials.gauss_rules import lagrange_weights
from .._problem.tolerance import Tolerance
from .._results.base import function_of
from .._solvers.solution import Verdict
from .answers import Answer
from .combining import Points, concluded_answer, remarks_of

# Ten nodes of a normal law reach as far as a chance of 1e-6. Beyond 22, the rates between them are lost in rounding.
_COUNTS = (7, 10, 13, 17, 22)
FEWEST_NODES = _COUNTS[0]
_SOLVES_SHARE, _NODES_SHARE = 0.3, 0.5  # of the tolerance. The rest is for what lies between the points.
_NOISE = 2.0  # Two answers within so many times the errors of their solves may differ by nothing but those.
_STEADY = 0.2  # Differences that fall by less belong to a kink, at which two answers can agree by chance.
_ROUGH = "the answer changes too abruptly with the factor"


def driven(model: FactorModel, solve: Callable[[Model, Tolerance], Answer], tolerance: Tolerance) -> Answer:
    """Return the answer from the factor's own start, which can also give that from any other."""
    aim = replace(tolerance, rtol=_SOLVES_SHARE * tolerance.rtol, atol=_SOLVES_SHARE * tolerance.atol)
    counts, (places, masses, lowest, likely) = _counts(model), starts_of(model, _COUNTS[-1])
    solved, means, gaps, cause = list[tuple[Array, Answer]](), [], [np.inf], _ROUGH
    with parts_of_work("nodes of the factor") as report:
        for count in counts:
            try:
                switching, nodes = on_nodes(model, count)
            except ValueError as fault:
                if len(solved) < 2:
                    raise
                cause = str(fault)
                break
            solved.append((nodes, found := solve(switching, aim)))
            points = Points.of(solved[0][1].results[0])
            weights = masses @ [lagrange_weights(nodes, place) for place in places]
            read = [
                np.hstack([points.read(each.given(str(k)), not found.failure) for each in found.results])
                for k in range(count)
            ]
            values, errors = np.swapaxes(read, 0, 1)
            means.append(weights @ values)
            allowed, of_solves = tolerance.allowed(np.abs(means[-1])), np.abs(weights) @ errors
            report(count / counts[-1])
            if len(means) == 1:
                continue
            gap = MARGIN * np.abs(means[-1] - means[-2])
            gaps.append(float(np.nanmax(gap / allowed)))
            if not (gap > np.maximum(_NODES_SHARE * allowed, _NOISE * of_solves)).any():
                cause = found.failure.cause if found.failure else "the solve on the factor's nodes reaches no more"
                break
    is_erratic = gaps[-1] > max(_STEADY * gaps[-2], 1.0)
    if is_erratic:
        gap = np.maximum(gap, MARGIN * np.abs(means[-1] - means[-3]))
    ratio = float(np.nanmax(np.maximum(gap, of_solves) / allowed)) / _NODES_SHARE
    results = []
    for source, last in enumerate(found.results):
        levels = (_level(nodes, each.results[source]) for nodes, each in solved[: -3 - is_erratic : -1])
        starts = Starts(tuple(levels), tolerance.relative, lowest, likely)
        info = replace(
            last.info, model=repr(model), method=f"{last.info.method}, on {solved[-1][0].size} nodes of the factor"
        )
        results.append(type(last)(starts.mean(places, masses), info, starts=starts))
    note = found.results[0].info.note if not found.results[0].info.cells else "; ".join(remarks_of([last.info]))
    verdict = Verdict(ratio, float(np.nanmax(gap + of_solves)), None, cause)
    return concluded_answer(results, list(map(function_of, results)), tolerance, verdict, note)


def _counts(model: FactorModel) -> list[int]:
    """Return the counts of nodes that the limit on states leaves room for."""
    states = problem_at(typical_of(model), 0.0).states
    most = limits.FACTOR_STATES // states
    if most < _COUNTS[1]:
        raise ValueError(
            f"a factor can drive a model of at most {limits.FACTOR_STATES // _COUNTS[1]} regimes and phases of waits, "
            f"and this one has {states}; use simulate"
        )
    return [count for count in _COUNTS if count <= most]


def _level(nodes: Array, result: Any) -> Level:
    return Level(nodes, tuple(function_of(result.given(str(k))) for k in range(nodes.size)))
