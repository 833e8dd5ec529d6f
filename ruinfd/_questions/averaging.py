"""The mean of an answer over the law of a number, by adaptive Gauss quadrature.

The number is taken as a function of a normal score z, in which it is smooth for any smooth law. Each panel of z has the
Gauss rule of the normal law on it. The panel that adds the most error anywhere is split, until the tolerance holds.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.progress import parts_of_work
from .._base.types import Array
from .._models import Model
from .._models.parameter_law import FARTHEST_SCORE, ParameterLaw
from .._numerics.interpolants.weighted import LAST_TERMS, Rule, moved, weighted
from .._numerics.polynomials import legendre
from .._numerics.polynomials.gauss_rules import GaussRule
from .._problem.tolerance import Tolerance
from .._results.base import function_of
from .._results.curve import Curve
from .._solvers.solution import Verdict
from .answers import Answer
from .combining import Points, concluded_answer, remarks_of

_NODES = 20  # on a panel. With fewer the last terms would not show their fall; with more a split would waste more.
_FINE_NODES = 160  # stand for the normal law on a panel
# Of the tolerance. Rules converge fast, while a solve for a sample costs in proportion to its accuracy. The rest is for
# what lies between the points.
_SOLVES_SHARE, _RULES_SHARE = 0.7, 0.2
_LOOSEST = 1e-4  # relative: the tolerance of a solve that has next to no weight
_MOST_SOLVES, _MOST_FOR_DEFAULT = 2000, 400
_NOISE = 0.25  # A rule that is within this share of the errors of its solves is not worth refining.
_TOWARDS_KINK = 8.0 ** np.arange(-3, 0)  # of a panel: where it is split, from the place at which ruin becomes certain
_SCANNED, _BISECTIONS = 16, 44  # stretches of z in which that place is sought, and the steps to close in on one
_NEGLIGIBLE = 1e-7  # So much of the law may give no model, as far in a normal law's tail. It counts as error.
_PAID_OCTAVES = 2.0 ** np.arange(1, 28)  # of a barrier: how far the dividend from a start above it is followed
_ROUGH = "the answer changes too abruptly with the uncertain number"

Solve = Callable[[Model, Tolerance], Answer]


class _Panel(NamedTuple):
    """A rule of answers between two scores. At the points it has its sum, and the errors of solves and rule."""

    low: float
    high: float
    rule: Rule
    total: Array
    of_solves: Array
    of_rule: Array


def averaged(
    name: str,
    model_for: Callable[[float], Model],
    law: ParameterLaw,
    solve: Solve,
    is_ruined: Callable[[Model], bool],
    tolerance: Tolerance,
) -> Answer:
    """Return the mean answer for the model of this `name`. `is_ruined` says of one value's model if ruin is certain."""
    with parts_of_work("mean over the law") as report:
        quadrature = _Quadrature(model_for, law, solve, tolerance, report)
        low, high, doubt = quadrature.range() if law.mass else (0.0, 0.0, 0.0)
        kinks = quadrature.changes(is_ruined, low, high) if law.mass else []
        panels = [quadrature.panel(*ends) for ends in pairwise([low, *kinks, high]) if law.mass]
        panels, ratio = quadrature.refined(panels + quadrature.scenarios(), kinks)
    rules = [panel.rule for panel in panels]
    results = [_mean(name, rules, k, tolerance, doubt) for k in range(len(rules[0].parts[0].results))]
    failures = [part.failure.cause for rule in rules for part in rule.parts if part.failure]
    is_rough = sum(np.nanmax(each.of_rule) for each in panels) > sum(np.nanmax(each.of_solves) for each in panels)
    cause = _ROUGH if is_rough else failures[0] if failures else "the solves for single values reach no more"
    verdict = Verdict(ratio, float(np.nanmax(sum(each.of_solves + each.of_rule for each in panels))), None, cause)
    infos = [part.results[0].info for rule in rules for part in rule.parts]
    notes = [*_floor(infos, np.concatenate([rule.weights for rule in rules])), *remarks_of(infos)]
    return concluded_answer(results, list(map(function_of, results)), tolerance, verdict, "; ".join(notes))


def _floor(infos: Sequence[Any], weights: Array) -> list[str]:
    """Return a note if part of the law makes ruin certain."""
    floor = float(weights @ [info.note.startswith("ruin is certain") for info in infos])
    if floor > 1 - 1e-12:
        return [infos[0].note]
    return [f"ruin is certain for {floor:.3g} of the law, so no capital takes its probability below that"] * (floor > 0)


class _Quadrature:
    def __init__(
        self,
        model_for: Callable[[float], Model],
        law: ParameterLaw,
        solve: Solve,
        tolerance: Tolerance,
        report: Callable[[float], None],
    ) -> None:
        self._model_for, self._law, self._solve, self._tolerance, self._report = (
            model_for,
            law,
            solve,
            tolerance,
            report,
        )
        self._count = 0
        # The typical value sets the points, and the size beside which a solve is loose.
        self._first = self._answer(law.typical)
        self._points = Points.of(self._first.results[0])
        near = self._points._replace(u=self._points.u[: len(self._points.u) // 4])
        self._size = min(float(np.nanmax(np.abs(near.read(each)[0]), initial=0.0)) for each in self._first.results)

    def _model(self, score: float) -> Model:
        return self._model_for(float(self._law.at_score(np.array([score]))[0]))

    def range(self) -> tuple[float, float, float]:
        """Return the scores between which the law gives models, and the error from leaving out the rest."""
        ends = []
        for side in (-1.0, 1.0):
            if self._fault(side * FARTHEST_SCORE) is None:
                ends.append(side * FARTHEST_SCORE)
                continue
            inside, outside = _bisected(lambda z: self._fault(z) is None, 0.0, side * FARTHEST_SCORE)
            if (lost := self._law.mass * special.ndtr(-abs(inside))) > _NEGLIGIBLE:
                fault = self._fault(outside + side * 0.1) or self._fault(outside)
                raise ValueError(f"{fault}; {lost:.2g} of the law lies there, so give one that does not reach so far")
            ends.append(inside)
        return ends[0], ends[1], float(special.ndtr(ends[0]) + special.ndtr(-ends[1])) * self._size

    def _fault(self, score: float) -> ValueError | None:
        try:
            self._model(score)
        except ValueError as fault:
            return fault
        return None

    def changes(self, is_ruined: Callable[[Model], bool], low: float, high: float) -> list[float]:
        """Return the scores at which ruin becomes certain. The answer has a kink there, and far out a step."""
        scores = np.linspace(low, high, _SCANNED + 1).tolist()
        verdicts = [is_ruined(self._model(z)) for z in scores]
        return [
            _bisected(lambda z, first=first: is_ruined(self._model(z)) == first, a, b)[0]  # type: ignore[misc]
            for (a, b), (first, second) in zip(pairwise(scores), pairwise(verdicts), strict=True)
            if first != second
        ]

    def _answer(self, value: float, weight: float = 1.0, share: float = 1.0) -> Answer:
        """Return the answer for one value, as accurate as its `weight` requires, and its `share` of the mean."""
        tolerance = self._tolerance
        rtol, atol = _SOLVES_SHARE * tolerance.rtol, _SOLVES_SHARE * tolerance.atol
        if weight < 1:
            rtol = max(rtol, min(rtol / min(share, 1.0), _LOOSEST))
            atol = max(atol, min(atol / weight, _LOOSEST * self._size))
        aim = replace(tolerance, rtol=rtol, atol=atol)
        self._count += 1
        self._report(self._count / (self._count + 3 * _NODES))
        try:
            return self._solve(self._model_for(value), aim)
        except ValueError as fault:
            raise ValueError(f"for the value {value:.6g} of the law, {fault}") from None

    def _solved(self, low: float, high: float, values: Array, weights: Array, checks: Array) -> _Panel:
        # A solve counts by the most that the sum or any check takes of it, as if all did so.
        felt = np.abs(np.vstack((weights, checks))).max(axis=0) * max(values.size, _NODES) + 1e-300
        typical = self._read(self._first)[0]
        allowed, order = self._tolerance.allowed(np.abs(typical)), np.argsort(-weights).tolist()
        found: dict[int, tuple[Answer, Array]] = {}
        for k in order:
            # Beyond a value whose answer is nowhere large beside the typical one, the next is not either.
            beside = [found[j][1][0] for j in (k - 1, k + 1) if j in found]
            ratio = float(np.nanmax(self._tolerance.allowed(np.abs(beside)) / allowed)) if beside else np.inf
            answer = self._answer(float(values[k]), float(felt[k]), float(felt[k]) * max(ratio, 1.0) ** 2)
            found[k] = answer, self._read(answer)
        answers, read = zip(*(found[k] for k in range(values.size)), strict=True)
        sums, errors = np.swapaxes(read, 0, 1)
        rule = Rule(tuple(answers), weights, checks)
        return _Panel(low, high, rule, weights @ sums, weights @ errors, rule.error(np.abs(checks @ sums)))

    def _read(self, answer: Answer) -> Array:
        return np.hstack([self._points.read(each, not answer.failure) for each in answer.results])

    def scenarios(self) -> list[_Panel]:
        """Return the sum over the law's single values, if it has any."""
        values, probabilities = self._law.values, self._law.probabilities
        return [self._solved(0.0, 0.0, values, probabilities, np.empty((0, values.size)))] if values.size else []

    def panel(self, low: float, high: float) -> _Panel:
        """Return the rule between two scores."""
        inside, weights = legendre.gauss(_FINE_NODES)
        masses = weights * (high - low) * np.exp(-((low + (high - low) * inside) ** 2) / 2) / math.sqrt(2 * math.pi)
        rule = GaussRule.of_masses(inside, masses, _NODES)
        expansion = self._law.mass * masses.sum() * rule.expansion
        values = self._law.at_score(low + (high - low) * rule.nodes)
        return self._solved(low, high, values, expansion[0], expansion[-LAST_TERMS:])

    def refined(self, panels: list[_Panel], kinks: list[float]) -> tuple[list[_Panel], float]:
        """Return the panels, split as far as that helps, and the worst ratio of their error to the tolerance."""
        most = self._count + (_MOST_FOR_DEFAULT if self._tolerance.is_default else _MOST_SOLVES)
        while True:
            totals, of_solves, of_rules = np.swapaxes([panel[3:] for panel in panels], 0, 1)
            allowed = self._tolerance.allowed(np.abs(totals.sum(axis=0)))
            ratio = float(np.nanmax((of_solves + of_rules).sum(axis=0) / allowed)) / (_SOLVES_SHARE + _RULES_SHARE)
            room = np.maximum(
                (_SOLVES_SHARE + _RULES_SHARE) * allowed - of_solves.sum(axis=0), _NOISE * of_solves.sum(axis=0)
            )
            is_felt = of_rules.sum(axis=0) > room
            if not is_felt.any() or self._count > most:
                return panels, ratio
            worst = int((of_rules / allowed)[:, is_felt].max(axis=1).argmax())
            low, high = panels[worst][:2]
            shares = _TOWARDS_KINK if low in kinks else 1 - _TOWARDS_KINK[::-1] if high in kinks else np.array([0.5])
            ends = [low, *(low + shares * (high - low)).tolist(), high]
            panels[worst : worst + 1] = [self.panel(*each) for each in pairwise(ends)]


def _bisected(holds: Callable[[float], bool], inside: float, outside: float) -> tuple[float, float]:
    """Return two scores side by side, at the first of which the test still `holds`."""
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside, outside


def _mean(name: str, rules: Sequence[Rule], source: int, tolerance: Tolerance, doubt: float) -> Any:
    """Return the result for one source, from rules whose parts are answers."""
    results = [part.results[source] for rule in rules for part in rule.parts]
    first, infos = results[0], [result.info for result in results]
    if any(type(each) is not type(first) or each.info.discrete_time != first.info.discrete_time for each in results):
        raise ValueError("the models for all values of the law must be in continuous time, or all in discrete time")
    levels, barriers = {info.ruin_level for info in infos}, {info.barrier for info in infos}
    if len(levels) + len(barriers) > 2 and not isinstance(first, Curve):
        raise ValueError(
            "a surface needs one ruin level and one barrier for all values of the law; ask for one horizon"
        )
    level = max(levels) if first.info.kind == "penalty" else min(levels)  # A penalty is undefined below any.

    def mean_of(pick: Callable[[Any], Any]) -> Any:
        def function(answer: Answer) -> Any:
            result = pick(answer.results[source])
            if len(levels) + len(barriers) == 2:
                return function_of(result)
            info = result.info
            return moved(function_of(result), info.ruin_level - level, info.at_ruin, info.payout, _PAID_OCTAVES)

        return weighted(
            [rule._replace(parts=tuple(map(function, rule.parts))) for rule in rules], tolerance.relative, doubt
        )

    names = [each for each in first.regimes if all(each in result.regimes for result in results)]
    regimes = {each: mean_of(lambda result, each=each: result.given(each)) for each in names}  # type: ignore[misc]
    method = next((info.method for info in infos if info.cells), first.info.method)
    info = replace(first.info, model=name, ruin_level=level, method=f"the mean of {len(results)} solves by {method}")
    if len(levels) + len(barriers) > 2:
        info = replace(info, barrier=math.inf, payout=0.0)
    return type(first)(mean_of(lambda result: result), info, regimes)
