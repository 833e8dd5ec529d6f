"""Case files: a model and a question in TOML, in the words of the Python interface."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from .. import claims
from .._base import limits as _limits
from .._base.cautions import caution, level_cautions, percentage_cautions
from .._base.decoding import decoded, file_bytes
from .._base.errors import ConvergenceError, number, number_list, suggestion, whole_number
from .._base.types import Array, PathLike
from .._models import (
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
    depends_on_time,
    problem_at,
    typical_of,
)
from .._models.reinsurance import reinsure
from .._problem.terms import Claims, Gains
from .._questions.answers import accuracy_of
from .._questions.equation import checked_horizon
from .._questions.ruin import ruin_probability, ruin_surface, surface_at_times
from .._questions.values import surface_of
from .._schemes.grid import Grid
from .._studies.bootstrap import require_sample
from .._studies.named_questions import ABOUT_RUIN, QUESTIONS, checked_question, equation_of
from .formula import Formula, without_comments
from .percentages import Percentage, with_shares
from .substitution import mentions, substituted
from .syntax import BACKSLASH, parsed

_MODELS: dict[str, Callable[..., Any]] = {
    kind.__name__: kind
    for kind in (RiskModel, JumpDiffusion, RegimeSwitching, DiscreteTimeModel, UncertainModel, FactorModel)
}
_FACTORS: dict[str, Callable[..., Any]] = {"Vasicek": Vasicek, "CIR": CIR}
_LAWS: dict[str, Callable[..., Any]] = {
    name: getattr(claims, name) for name in claims.__all__ if name not in ("Law", "plot_mean_excess")
}
_SOLVE_KEYS = (
    *("question", "horizon", "earliest", "discount", "penalty", "target", "reward", "payoff", "prize"),
    *("breakpoints", "rtol", "atol", "grid"),
)
_KEYS = {
    "model": {key for kind in _MODELS.values() for key in inspect.signature(kind).parameters} - {"model", "law"},
    "solve": _SOLVE_KEYS,
    "reinsure": ("retention", "cover", "share", "loading"),
    "report": ("u", "t", "p"),
    "bootstrap": ("resamples", "seed", "confidence", "workers"),
}
_HORIZON_SHARES = np.array([0.1, 0.5, 1.0])  # early, midway and at the end


@dataclass(frozen=True)
class Report:
    """Where to tabulate a result. What is None is chosen from the result."""

    u: Array | None = None
    t: Array | None = None
    p: Array | None = None

    def times(self, horizon: float, is_discrete: bool, earliest: float = 0.0) -> Array:
        if self.t is not None:
            return self.t
        times = np.maximum(horizon * _HORIZON_SHARES, earliest)
        return np.unique(np.ceil(times) if is_discrete else times)


@dataclass(frozen=True)
class Case:
    title: str
    model: Any
    options: dict[str, Any]
    report: Report
    files: list[Path]  # those that the case reads, itself included
    samples: list[Any]  # the laws read from them
    is_kept: bool = True  # whether the result is stored or drawn, and so is seen at other times than its table's
    question: str = "ruin_probability"
    bootstrap: dict[str, Any] | None = None  # its options, if the case asks for intervals

    def solve(self) -> Any:
        options = dict(self.options)
        if "horizon" not in options:
            return QUESTIONS[self.question].function(self.model, **options)
        if self.question != "ruin_probability":
            return self._by_horizon()
        problem = problem_at(typical_of(self.model), 0.0)
        horizon, is_discrete = checked_horizon(problem, options["horizon"]), problem.period is not None
        if depends_on_time(self.model) and not self.is_kept and np.all(self.report.times(horizon, False) == horizon):
            options["earliest"] = horizon  # Each further horizon would be a solve of its own.
        if options.get("earliest") == horizon and np.all(self.report.times(horizon, is_discrete, horizon) == horizon):
            del options["earliest"]
            return ruin_probability(self.model, **options)
        if options.keys() & {"earliest", "grid"}:
            return ruin_surface(self.model, **options)
        if self.is_kept and (is_discrete or not self._has_loose_default()):
            return self._whole_surface()
        times = self.report.times(horizon, is_discrete)
        return surface_at_times(self.model, horizon, times, options.get("rtol"), options.get("atol"))

    def _by_horizon(self) -> Any:
        """Return a curve for the horizon, or a surface if the case names earlier times."""
        options = dict(self.options)
        horizon, earliest = options["horizon"], options.pop("earliest", None)
        if earliest is None and self.report.t is None:
            return QUESTIONS[self.question].function(self.model, **options)
        if earliest is None and self.report.t is not None:
            earliest = self.report.t[self.report.t > 0].min(initial=horizon)
        accuracy = accuracy_of(*(options.get(key) for key in ("rtol", "atol", "grid")))
        return surface_of(self.model, *equation_of(self.question, self.model, options), horizon, earliest, accuracy)

    def _has_loose_default(self) -> bool:
        """Whether a whole surface would keep only four digits, at the table's times too."""
        is_default = not self.options.keys() & {"rtol", "atol"}
        jumps = (term for term in problem_at(typical_of(self.model), 0.0).terms if isinstance(term, Claims | Gains))
        return is_default and any(term.law.has_atoms for term in jumps)

    def _whole_surface(self) -> Any:
        try:
            return ruin_surface(self.model, **self.options)
        except ConvergenceError as failure:
            failure.summary += " If the first times are not needed, give solve.earliest."
            raise


def read_case(path: PathLike) -> Case:
    file = Path(path)
    content = file_bytes(file, "case file", _limits.CASE_FILE_BYTES)
    try:
        return _Reader(file).case(with_shares(parsed(decoded(content))))
    except RecursionError:
        raise ValueError(f"{file}: tables are nested too deeply") from None
    except (ValueError, TypeError) as fault:
        raise ValueError(f"{file}: {fault}") from None


def _table(where: str, value: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{where} must be a table, as in [{where}], got {value!r:.60}")
    for key in value if known is not None else ():
        if key not in (known := list(known or ())):
            raise ValueError(
                f"unknown key {key!r} {f'in [{where}]' if where else 'at the top'}; {_advice(where, key, known)}"
            )
    return dict(value)


def _advice(where: str, key: str, known: list[str]) -> str:
    """Where an unknown key belongs, or else the known key that is nearest to it."""
    if key in ("retention", "limit", "deductible"):
        return (
            'a retention is the limit of a layer, as in claims = { limit = 25, law = { path = "claims.csv" } }; '
            "a treaty with a price goes under [reinsure]"
        )
    if key == "title":
        return "it belongs at the top, before any table"
    home = next((table for table, keys in _KEYS.items() if key in keys and table != where), None)
    if home == "model" and where.startswith("model."):  # It may be a law's misnamed argument.
        return f"it belongs under [model], or else {suggestion(key, known)}"
    return f"it belongs under [{home}]" if home else suggestion(key, known)


def _choose(where: str, name: Any, choices: dict[str, Callable[..., Any]]) -> Callable[..., Any]:
    for known, choice in choices.items():
        if str(name).replace("_", "").replace("-", "").replace(" ", "").casefold() == known.casefold():
            return choice
    raise ValueError(f"unknown {where} {name!r}; {suggestion(str(name), choices)}")


def _build(where: str, maker: Callable[..., Any], arguments: Any) -> Any:
    parameters = inspect.signature(maker).parameters
    arguments = _table(where, arguments, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in arguments:
            raise ValueError(f"[{where}] needs the key {name!r}")
    try:
        return maker(**arguments)
    except (ValueError, TypeError, OSError) as fault:
        raise ValueError(f"in [{where}], {fault}") from None


class _Reader:
    def __init__(self, file: Path) -> None:
        self.files = [file]
        self.samples: list[Any] = []
        self._cautioned: set[str] = set()
        self._read: dict[str, Any] = {}

    def case(self, document: dict[str, Any]) -> Case:
        if misplaced := document.keys() & _KEYS["model"]:
            raise ValueError(f"{min(misplaced)!r} belongs under [model]")
        _table("", document, ("title", *_KEYS))
        if "model" not in document:
            raise ValueError("the table [model] is missing")
        report = _table("report", document.get("report", {}), _KEYS["report"])
        points = {key: number_list(f"report.{key}", value) for key, value in report.items()}
        if "p" in points and not ((points["p"] > 0) & (points["p"] <= 1)).all():
            raise ValueError("report.p must hold probabilities above 0, such as 0.005 for 0.5%")
        model, options = self.model(document["model"]), self.options(document.get("solve", {}))
        treaties = document.get("reinsure", [])
        for terms in treaties if isinstance(treaties, list) else [treaties]:
            model = _build("reinsure", partial(reinsure, model), terms)
            if not isinstance(terms["loading"], Percentage):
                caution(f"reinsure.{text}" for text in percentage_cautions(SimpleNamespace(**terms)).values())
        question = checked_question(options.pop("question", None), options)
        if "p" in points and question not in ABOUT_RUIN:
            raise ValueError(f"report.p asks for a capital, which the question {question} does not have; leave it out")
        caution(level_cautions(points.get("p", []), "report.p"))
        if "t" in points:
            if "horizon" not in options:
                raise ValueError("report.t needs a horizon under [solve]")
            if points["t"].min() < 0 or points["t"].max() > number("solve.horizon", options["horizon"]):
                raise ValueError("report.t must lie between 0 and solve.horizon")
        title = str(document.get("title", ""))
        bootstrap = _bootstrap(document["bootstrap"], model, question) if "bootstrap" in document else None
        return Case(
            title, model, options, Report(**points), self.files, self.samples, question=question, bootstrap=bootstrap
        )

    def options(self, table: Any) -> dict[str, Any]:
        options = _table("solve", table, _SOLVE_KEYS)
        if "earliest" in options:
            if "horizon" not in options:
                raise ValueError("solve.earliest needs a horizon under [solve]")
            horizon = number("solve.horizon", options["horizon"], above=0)
            number("solve.earliest", options["earliest"], at_least=0, at_most=horizon)
        if "penalty" in options and type(options["penalty"]) not in (int, float):
            options["penalty"] = Formula("solve.penalty", str(options["penalty"]), "before", "deficit")
        options |= _formulas_of_surplus("solve", options, ("reward", "discount", "payoff", "prize"))
        if "grid" in options:
            options["grid"] = _build("solve.grid", Grid, options["grid"])
        return options

    def model(self, table: Any, where: str = "model") -> Any:
        arguments = _table(where, table)
        default = "JumpDiffusion" if arguments.keys() & {"drift", "variance"} else "RiskModel"
        if "type" not in arguments and (
            "absolute" in arguments
            or any(isinstance(arguments.get(key), dict | list) for key in ("premium", "interest"))
        ):
            default = "DiscreteTimeModel"
        if "regimes" in arguments:
            default = "RegimeSwitching"
        if "model" in arguments:
            default = "FactorModel" if "factor" in arguments else "UncertainModel"
        kind = _choose(f"{where}.type", arguments.pop("type", default), _MODELS)
        _table(where, arguments, ("type", *inspect.signature(kind).parameters))
        for key, value in arguments.items():
            is_drawn = key in ("premium", "claim_rate", "interest") and isinstance(value, dict)
            if key in ("claims", "gains", "waits", "law") or is_drawn:
                arguments[key] = self.law(f"{where}.{key}", value)
            elif key == "model":
                arguments[key] = self.family(f"{where}.model", value, "y" if kind is FactorModel else "a")
            elif key == "factor":
                own = _table(f"{where}.factor", value)
                arguments[key] = _build(
                    f"{where}.factor", _choose(f"{where}.factor.type", own.pop("type", ""), _FACTORS), own
                )
            elif key == "regimes":
                tables = _table(f"{where}.regimes", value)
                arguments[key] = {name: self.model(each, f"{where}.regimes.{name}") for name, each in tables.items()}
            elif key == "jumps":
                listed = enumerate(value if isinstance(value, list) else [value])
                arguments[key] = [self.jumps(f"{where}.jumps[{i}]", each) for i, each in listed]
            elif key == "investment":
                arguments[key] = _build(f"{where}.investment", RiskyAsset, value)
            elif key in ("drift", "variance") and isinstance(value, str):
                is_dated = bool(arguments.get("time_dependent"))
                if _mentions_time(value) and not is_dated:
                    raise ValueError(f"{where}.{key} uses the time t, so put time_dependent = true under [{where}]")
                arguments[key] = Formula(f"{where}.{key}", value, *(("u", "t") if is_dated else ("u",)))
            elif key in ("claim_rate", "premium") and kind is not DiscreteTimeModel and _mentions_time(value):
                arguments[key] = Formula(f"{where}.{key}", value, "t")
        if kind in (RiskModel, JumpDiffusion) and not arguments.keys() & {"claim_rate", "waits"}:
            arguments |= self.rate_from_file(f"{where}.claims", table.get("claims"))
        model = _build(where, kind, arguments)
        given = {**table, **{f"investment.{key}": value for key, value in table.get("investment", {}).items()}}
        cautions = percentage_cautions(model).items()
        if where not in self._cautioned:  # The models within a family are made many times.
            caution(f"{where}.{text}" for key, text in cautions if not isinstance(given[key], Percentage))
        self._cautioned.add(where)
        return model

    def rate_from_file(self, where: str, table: Any) -> dict[str, float]:
        """Return any claim rate of the file from which a law is made, alone or under a fit or a layer."""
        if not isinstance(table, dict):
            return {}
        if table.keys() & {"dates", "rates"}:
            return {"claim_rate": self.law(where, table).claim_rate}
        key = "sample" if "sample" in table else "law"
        return self.rate_from_file(f"{where}.{key}", table.get(key))

    def family(self, where: str, table: Any, letter: str) -> Callable[[float], Any]:
        """Return the function from a number to the model in whose formulas the `letter` stands for it."""
        if not mentions(_table(where, table), letter):
            raise ValueError(f'[{where}] must use the letter {letter} for the number, as in claim_rate = "{letter}"')

        def model(number: float) -> Any:
            return self.model(substituted(where, table, letter, number), where)

        return model

    def jumps(self, where: str, table: Any) -> Any:
        arguments = _table(where, table, inspect.signature(Jumps).parameters)
        if "sizes" in arguments:
            arguments["sizes"] = self.law(f"{where}.sizes", arguments["sizes"])
        return _build(where, Jumps, arguments | _formulas_of_surplus(where, arguments, ("rate", "scale")))

    def law(self, where: str, table: Any) -> Any:
        arguments = _table(where, table)
        if "law" not in arguments and not arguments.keys() & {"path", "file"}:
            raise ValueError(f'[{where}] needs a law, such as law = "Gamma", or the path of a file of amounts')
        name = arguments.pop("law", "read")
        if isinstance(name, dict):  # Layer's own argument is called law too.
            return _build(where, claims.Layer, {**arguments, "law": self.law(f"{where}.law", name)})
        if str(name).casefold().startswith("scipy."):
            return _scipy_law(where, name.casefold().rsplit(".", 1)[-1], arguments)
        maker = _choose(f"{where}.law", name, _LAWS)
        if maker is claims.read or (maker is claims.Empirical and arguments.keys() & {"path", "file"}):
            return self.sample(where, arguments)
        if maker is claims.Layer:
            raise ValueError(f"for a layer, make {where}.law the table of the loss's law, beside deductible and limit")
        if maker is claims.Compound:
            arguments |= {
                key: self.law(f"{where}.{key}", arguments[key]) for key in arguments.keys() & {"count", "size"}
            }
        if maker in (claims.ParetoTail, claims.fit) and isinstance(arguments.get("sample"), dict):
            arguments["sample"] = self.law(f"{where}.sample", arguments["sample"])
        if isinstance(arguments.get("parts"), list):
            arguments["parts"] = [self.law(f"{where}.parts[{i}]", part) for i, part in enumerate(arguments["parts"])]
        if isinstance(arguments.get("pdf"), str):
            arguments["pdf"] = Formula(f"{where}.pdf", arguments["pdf"], "x")
        return _build(where, maker, arguments)

    def sample(self, where: str, arguments: dict[str, Any]) -> Any:
        name = arguments.pop("path" if "path" in arguments else "file", None)
        if not isinstance(name, str):
            raise ValueError(f"{where}.path must be the name of a file, in quotes")
        if re.search(r"[\b\t\n\f\r]", name):  # TOML has read the \n of "data\new.csv" as a line break.
            raise ValueError(f"{where}.path is read as {name!r:.80}; {BACKSLASH}")
        path = self.files[0].parent / Path(name.replace("\\", "/")).expanduser()
        if (key := repr((where, path, arguments))) not in self._read:
            self.files.append(path)
            self._read[key] = _build(where, claims.read, {**arguments, "path": path})
            self.samples.append(self._read[key])
        return self._read[key]


def _formulas_of_surplus(where: str, table: dict[str, Any], keys: Iterable[str]) -> dict[str, Formula]:
    return {key: Formula(f"{where}.{key}", table[key], "u") for key in keys if isinstance(table.get(key), str)}


def _bootstrap(table: Any, model: Any, question: str) -> dict[str, Any]:
    options = _table("bootstrap", table, _KEYS["bootstrap"])
    if question != "ruin_probability":
        raise ValueError(f"[bootstrap] is for the probability of ruin and the capital, not for {question}")
    for key, least in (("resamples", 2), ("seed", 0), ("workers", 1)):
        whole_number(f"bootstrap.{key}", options.get(key, least), at_least=least)
    if "confidence" in options and not 0 < number("bootstrap.confidence", options["confidence"]) < 1:
        raise ValueError("bootstrap.confidence must lie between 0 and 1, such as 0.95")
    require_sample(model)
    return options


def _mentions_time(value: Any) -> bool:
    return isinstance(value, str) and re.search(r"\bt\b", without_comments(value)) is not None


def _scipy_law(where: str, name: str, arguments: dict[str, Any]) -> Any:
    from scipy import stats

    families = {
        key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        raise ValueError(f"unknown SciPy distribution {name!r} in [{where}]; {suggestion(name, families)}")
    family = families[name]
    shapes = (family.shapes or "").replace(",", " ").split()
    _table(where, arguments, [*shapes, "loc", *(["scale"] if isinstance(family, stats.rv_continuous) else [])])
    for key in (*shapes, *arguments):
        if not isinstance(arguments.get(key), int | float):
            raise ValueError(f"[{where}] needs a number for the key {key!r}")
    return family(**arguments)
