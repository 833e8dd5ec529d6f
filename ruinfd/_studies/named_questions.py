"""Questions by the names of their functions, for case files and convergence studies."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from .._base.errors import suggestion
from .._models import Model
from .._questions.equation import Equation
from .._questions.payout import maximize_dividends
from .._questions.rewards import (
    dividend_equation,
    dividends,
    expected_reward,
    reach_probability,
    reward_equation,
    target_equation,
)
from .._questions.ruin import gerber_shiu, penalty_equation, ruin_probability
from .._questions.values import expected_value


class Question(NamedTuple):
    """`equation` takes the arguments that it `needs` and `allows`, and gives the equation and its value in words."""

    function: Callable[..., Any]
    equation: Callable[..., tuple[Equation, str]]
    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()


def _general(**arguments: Any) -> tuple[Equation, str]:
    return Equation(**arguments), "expected value"


def _no_equation(**_: Any) -> tuple[Equation, str]:
    raise ValueError(
        "maximize_dividends solves many equations, on grids of its own; give the model its last barrier as the "
        "dividend_barrier, and ask the question dividends"
    )


_ALL = ("penalty", "reward", "discount", "payoff", "target", "prize", "breakpoints")
QUESTIONS = {
    "ruin_probability": Question(ruin_probability, penalty_equation),
    "gerber_shiu": Question(gerber_shiu, penalty_equation, allows=("discount", "penalty", "breakpoints")),
    "dividends": Question(dividends, dividend_equation, needs=("discount",)),
    "maximize_dividends": Question(maximize_dividends, _no_equation, needs=("discount",)),
    "reach_probability": Question(reach_probability, target_equation, needs=("target",)),
    "expected_reward": Question(expected_reward, reward_equation, ("reward",), ("discount", "breakpoints")),
    "expected_value": Question(expected_value, _general, allows=_ALL),
}
ABOUT_RUIN = ("ruin_probability", "gerber_shiu")


def checked_question(name: Any, given: Collection[str]) -> str:
    """The question of that name, or else the one that the `given` arguments point to. They must fit it."""
    arguments = set(_ALL).intersection(given)
    if name is None:
        signs = {"target": "reach_probability", "reward": "expected_reward"}
        signs |= dict.fromkeys(QUESTIONS["gerber_shiu"].allows, "gerber_shiu")
        name = next((signs[key] for key in signs if key in arguments), "ruin_probability")
        if arguments & {"payoff", "prize"} or (len(arguments & {"penalty", "reward", "target"}) > 1):
            name = "expected_value"
    if not isinstance(name, str) or name not in QUESTIONS:
        raise ValueError(f"unknown question {name!r:.60}; {suggestion(str(name), QUESTIONS)}")
    *_, needs, allows = QUESTIONS[name]
    if extra := arguments - {*needs, *allows}:
        raise ValueError(f"the question {name} takes no {min(extra)}; leave it out")
    if name == "maximize_dividends" and (extra := {"horizon", "earliest", "grid"}.intersection(given)):
        raise ValueError(f"the question {name} takes no {min(extra)}; leave it out, or ask the question dividends")
    if missing := set(needs) - arguments:
        raise ValueError(f"the question {name} needs a {min(missing)}")
    return name


def equation_of(name: str, model: Model, arguments: dict[str, Any]) -> tuple[Equation, str]:
    """Return the equation that a question poses with those of the `arguments` that belong to it, and its words."""
    own = {key: value for key, value in arguments.items() if key in _ALL}
    return QUESTIONS[name].equation(*[model] * (name == "dividends"), **own)
