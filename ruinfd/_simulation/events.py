"""What can happen to a path in each state of a problem: a claim, a gain or a switch."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base import limits
from .._base.types import Array
from .._models import ContinuousModel, OnChain, RegimeSwitching, expected_claims_of
from .._problem.ends import Infinite
from .._problem.problem import Problem
from .._problem.terms import Claims, Gains, Local, Switch, Term
from ..claims import Exponential
from ..claims._law import table_of
from ..claims._table import LawTable
from .state import CLAIM, GAIN, NO_LAW, SWITCH, Events

NamedLaw = tuple[str, LawTable]


def markov_part(model: Any) -> tuple[Any, LawTable | None]:
    """The model, and the law of its waits if they have no phases and must be drawn.

    Exponential waits of the same mean then stand in for them in the model, which keeps the premium.
    """
    if isinstance(model, OnChain):
        parts = {name: markov_part(each) for name, each in model.regimes.items()}
        drawn = next((waits for _, waits in parts.values() if waits), None)
        laws = [(getattr(each, "waits", None), getattr(each, "claims", None)) for each in model.regimes.values()]
        if drawn and any(each != laws[0] for each in laws):
            raise ValueError(
                f"with a factor, waits must be a phase-type law of at most {limits.STATES} phases, unless all its "
                "values share one law of the waits and one of the claims; make those two outside the function"
            )
        return model.with_regimes({name: part[0] for name, part in parts.items()}), drawn
    if isinstance(model, RegimeSwitching):
        for name, regime in model.regimes.items():
            if markov_part(regime)[1]:
                raise ValueError(
                    f"the waits of regime {name!r} must be a phase-type law of at most {limits.STATES} phases; "
                    "approximate them by a Gamma law of whole shape, or by a Mixture of Exponential laws"
                )
    if not (isinstance(model, ContinuousModel) and model.waits and expected_claims_of(model)):
        return model, None
    waits = table_of(model.waits)
    if (phases := waits.phases()) and phases.initial.size <= limits.STATES:
        return model, None
    return replace(model, waits=Exponential(mean=waits.mean())), waits


def check_followed(problem: Problem) -> None:
    """Raises for a problem in continuous time with anything in it that the paths would leave out."""
    moving = sorted(term.state for term in problem.terms if isinstance(term, Local))
    if not (
        moving == list(range(problem.states))
        and all(isinstance(term, Local | Claims | Gains | Switch) for term in problem.terms)
        and (isinstance(problem.upper, Infinite) or problem.is_reflected)
    ):
        raise ValueError("simulate follows a drift, a variance, claims, gains and switches, and this model has more")


def events_of(problems: list[Problem], edges: Array, waits: LawTable | None) -> tuple[Events, list[NamedLaw]]:
    """For the slices of time between `edges`. Also gives the laws, in the order in which the events number them."""
    slices, laws = zip(*(_on_one_slice(problem, waits) for problem in problems), strict=True)
    states = problems[0].states
    events = slices[0]._replace(
        counts=np.concatenate([each.counts for each in slices]),
        rates=np.concatenate([each.rates for each in slices]),
        outcomes=np.concatenate([each.outcomes + np.array([0, 0, k * states]) for k, each in enumerate(slices)]),
        ends=np.repeat(np.append(edges[1:-1], np.inf), states),
    )
    return events, laws[0]


def _on_one_slice(problem: Problem, waits: LawTable | None) -> tuple[Events, list[NamedLaw]]:
    laws: list[NamedLaw] = []

    def numbered(name: str, law: LawTable) -> int:
        """One law in two roles has two rows, since an event may take a draw for each."""
        for i, (role, known) in enumerate(laws):
            if role == name and known is law:
                return i
        laws.append((name, law))
        return len(laws) - 1

    def outcomes(term: Term) -> list[tuple[float, int, int, int]]:
        """Rate, kind, law and next state."""
        match term:
            case Claims():
                law, after = numbered("claims", term.law), term.mixture(problem.states)
                return [] if waits else [(term.rate * after[to], CLAIM, law, int(to)) for to in np.flatnonzero(after)]
            case Gains():
                return [(term.rate, GAIN, numbered("gains", term.law), term.state)]
            case Switch():
                return [(term.rate, SWITCH, NO_LAW, term.to)]
        return []

    rows = [
        [outcome for term in problem.terms if term.state == state for outcome in outcomes(term)]
        for state in range(problem.states)
    ]
    table = np.zeros((len(rows), max(1, *map(len, rows)), 4))
    for state, row in enumerate(rows):
        table[state, : len(row)] = np.reshape(row, (-1, 4))
    claims = next((term.law for term in problem.terms if isinstance(term, Claims)), None)
    events = Events(
        first=np.cumsum(problem.start),
        counts=np.array([len(row) for row in rows], np.int64),
        rates=table[..., 0].cumsum(axis=1),
        outcomes=table[..., 1:].astype(np.int64),
        waits=numbered("waits", waits) if waits else NO_LAW,
        claims=numbered("claims", claims) if waits and claims else NO_LAW,
        ends=np.full(problem.states, np.inf),
    )
    return events, laws
