"""Questions by the names of their functions, for case files and convergence studies."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from .._base.errors import suggestion
from .._questions.rewards import dividends, expected_reward, reach_probability
from .._questions.ruin import gerber_shiu, ruin_probability


class Question(NamedTuple):
    function: Callable[..., Any]
    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()


QUESTIONS = {
    "ruin_probability": Question(ruin_probability, allows=("horizon", "earliest", "t")),
    "gerber_shiu": Question(gerber_shiu, allows=("discount", "penalty", "breakpoints")),
    "dividends": Question(dividends, needs=("discount",)),
    "reach_probability": Question(reach_probability, needs=("target",)),
    "expected_reward": Question(expected_reward, needs=("reward",), allows=("discount", "breakpoints")),
}
ABOUT_RUIN = ("ruin_probability", "gerber_shiu")
_ARGUMENTS = {name for question in QUESTIONS.values() for name in question.needs + question.allows}


def checked_question(name: Any, given: Collection[str]) -> str:
    """The question of that name, or else the one that the `given` arguments point to. They must fit it."""
    arguments = _ARGUMENTS.intersection(given)
    if name is None:
        signs = {"target": "reach_probability", "reward": "expected_reward"}
        signs |= dict.fromkeys(QUESTIONS["gerber_shiu"].allows, "gerber_shiu")
        name = next((signs[key] for key in signs if key in arguments), "ruin_probability")
    if not isinstance(name, str) or name not in QUESTIONS:
        raise ValueError(f"unknown question {name!r:.60}; {suggestion(str(name), QUESTIONS)}")
    _, needs, allows = QUESTIONS[name]
    if extra := arguments - {*needs, *allows}:
        raise ValueError(f"the question {name} takes no {min(extra)}; leave it out")
    if missing := set(needs) - arguments:
        raise ValueError(f"the question {name} needs a {min(missing)}")
    return name
