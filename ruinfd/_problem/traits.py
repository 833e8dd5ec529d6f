"""What sets a problem apart from the plainest one, in names that a solver can be asked about."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from .ends import Infinite
from .problem import Problem
from .sources import parts_of
from .terms import Claims


def traits(problem: Problem) -> frozenset[str]:
    """The class of each part of the problem, and "Class.field" for each field that is not at its default.

    The names come from the classes themselves, so a field that is added is a trait that no route accepts yet.
    """
    parts = [
        *problem.terms,
        *problem.sources,
        *parts_of(problem.sources),
        problem.upper,
        problem.times,
        problem.schedule,
    ]
    parts = [part for part in parts if part is not None and not isinstance(part, Infinite)]
    names = {_name(part) for part in parts}
    for part in (problem, problem.killing, *parts):
        names.update(f"{_name(part)}.{name}" for name in _changed_fields(part))
    streams = Counter(term.state for term in problem.terms if isinstance(term, Claims))
    if max(streams.values(), default=0) > 1:
        names.add("several Claims")
    if len(problem.sources) > 1:
        names.add("several sources")
    # These fields hold the parts, which have spoken for themselves.
    return frozenset(names - {f"Problem.{name}" for name in ("sources", "upper", "times", "schedule", "killing")})


def _name(part: Any) -> str:
    return "Problem" if isinstance(part, Problem) else type(part).__name__


def _changed_fields(part: Any) -> Iterator[str]:
    for field in fields(part):
        default = field.default if field.default_factory is MISSING else field.default_factory()
        value = getattr(part, field.name)
        if default is not MISSING and (value.size if isinstance(value, np.ndarray) else value != default):
            yield field.name
