"""The figures of `ruinfd capital`, each with its error: gross and net, with intervals, and at the year's end."""

import argparse
import json
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .. import claims
from .._base.text import aligned
from .._models import RiskModel
from .._questions.ruin import ruin_probability
from .._results.bootstrap import Bootstrap
from .._results.curve import Curve
from .._studies.bootstrap import bootstrap
from .._version import __version__
from ..claims._law import table_of
from ..claims._reading.frequency import DatedSample, description_of, years_of
from ..claims._resampling import dated_source
from .book import Book

Figure = dict[str, float]  # a "value" and its "error". Both are NaN if it cannot be told.
_UNKNOWN = {"value": math.nan, "error": math.nan}


@dataclass(frozen=True)
class Figures:
    """`numbers` are what --json writes. The rest is for pictures, by "gross" and "net"."""

    numbers: dict[str, Any]
    curves: dict[str, Curve]
    draws: dict[str, Bootstrap]

    @property
    def sides(self) -> dict[str, Any]:
        return {side: self.numbers[side] for side in self.curves}


def figures_of(book: Book, last: Curve, levels: list[float], arguments: argparse.Namespace) -> Figures:
    """Return them all. `last` is the probability of ruin of the book's last model, which is solved already."""
    *others, own = book.models
    curves = {side: ruin_probability(book.models[side], horizon=arguments.horizon) for side in others} | {own: last}
    numbers, draws = _inputs(book, arguments), {}
    for side, model in book.models.items():
        rows: list[dict[str, Any]] = [{"p": p, "capital": _capital(curves[side], p)} for p in levels]
        told = [row for row in rows if not math.isnan(row["capital"]["value"])]
        if arguments.interval and told:
            options = {name: getattr(arguments, name) for name in ("horizon", "resamples", "seed", "workers")}
            draws[side] = bootstrap(model, p=[row["p"] for row in told], **options)
            for row, ends in zip(told, _intervals(draws[side], arguments.interval), strict=True):
                row["interval"] = ends
        if arguments.json or arguments.report:
            for row, more in zip(rows, _at_the_end(model, book, levels, arguments), strict=True):
                row |= more
        expected = book.claim_rate * model.claims.mean()
        error = expected * table_of(model.claims).uncertainty() if expected < math.inf else 0.0
        # A premium is given, or is a sum of a few loaded means.
        income = book.models["gross"].premium_rate
        premium_error = income * sum(table_of(each.claims).uncertainty() for each in book.models.values())
        numbers[side] = {
            "premium": {"value": model.premium_rate, "error": premium_error},
            "expected_claims": {"value": expected, "error": error},
            "expected_profit": {"value": model.premium_rate - expected, "error": error + premium_error},
            "levels": rows,
            "note": (draws[side].note if side in draws else "") or curves[side].info.note,
        }
    return Figures(numbers, curves, draws)


def _inputs(book: Book, arguments: argparse.Namespace) -> dict[str, Any]:
    sample, law = book.sample, book.law
    read: dict[str, Any] = {"summary": description_of(sample)}
    if isinstance(sample, DatedSample):
        read |= {"years": years_of(sample), "counts": sample.counts}
    given = ("horizon", "loading", "premium", "interest", "rate_cv", "truncation", "limit", "retention")
    assumptions = {"claim_rate": book.claim_rate} | {name: getattr(arguments, name) for name in given}
    numbers = {"version": __version__, "title": arguments.title, "unit": arguments.unit, "read": read}
    numbers["assumptions"] = assumptions | {"treaties": arguments.treaty}
    if arguments.fit:
        fit = {"parameters": dict(law.parameters), "log_likelihood": law.log_likelihood, "aic": law.aic}
        numbers["fit"] = {"family": law.family, **fit}
    elif arguments.tail is not None:
        parameters = {"threshold": arguments.tail, "shape": law.shape, "scale": law.scale}
        numbers["fit"] = {"family": "ParetoTail", "parameters": parameters}
    if arguments.interval:
        numbers["interval"] = {
            "confidence": arguments.interval,
            "resamples": arguments.resamples,
            "seed": arguments.seed,
            "draws_claim_rate": dated_source(law, book.models["gross"].claim_rate) is not None,
        }
    return numbers


def _capital(curve: Curve, p: float) -> Figure:
    try:
        return {"value": float(curve.capital(p)), "error": float(curve.capital_error(p))}
    except ValueError as fault:
        warnings.warn(str(fault), stacklevel=1)
        return _UNKNOWN


def _intervals(result: Bootstrap, confidence: float) -> list[dict[str, Figure]]:
    """Return the ends for each level. Their error is that of so few draws: two standard deviations of their rank."""
    count, tail = len(result.draws), (1 - confidence) / 2
    spread, ends = 2 * math.sqrt(tail * (1 - tail) / count), np.array(result.interval(confidence))
    errors = np.full(ends.shape, math.inf)
    if (tail - spread) * (count + 1) >= 1 and tail + spread < 0.5:
        others = np.array([result.interval(confidence + sign * 2 * spread) for sign in (-1, 1)])
        with np.errstate(invalid="ignore"):
            errors = np.where(others == ends, 0.0, np.abs(others - ends)).max(axis=0)
    pairs = zip(ends.T.tolist(), errors.T.tolist(), strict=True)
    return [{key: {"value": x[i], "error": e[i]} for i, key in enumerate(("low", "high"))} for x, e in pairs]


def _at_the_end(model: RiskModel, book: Book, levels: list[float], arguments: argparse.Namespace) -> list[Any]:
    """Return the VaR and the TVaR of the claims less the premium, until the horizon or else in one unit of time."""
    time, spread = arguments.horizon or 1.0, arguments.rate_cv**2
    mean, income = book.claim_rate * time, model.premium_rate * time
    count = scipy.stats.nbinom(1 / spread, 1 / (1 + mean * spread)) if spread else scipy.stats.poisson(mean)
    total = claims.Compound(count=count, size=model.claims)

    def at(p: float) -> dict[str, Figure]:
        try:
            tail, unsure = float(total.tail_mean(1 - p)), table_of(total).uncertainty()
            # That bounds the error of the survival function, and as a share of the mean that of its integral.
            low, var, high = total.quantile(np.clip(1 - p + unsure * np.array([-1, 0, 1]), 0, 1)).tolist()
        except ValueError as fault:
            warnings.warn(f"there is no VaR for {100 * p:g}%: {fault}", stacklevel=1)
            return {"var": _UNKNOWN, "tvar": _UNKNOWN}
        return {
            "var": {"value": var - income, "error": max(high - var, var - low) + unsure * income},
            "tvar": {"value": tail - income, "error": unsure * (total.mean() / p + income) if tail < math.inf else 0.0},
        }

    return [at(p) for p in levels]


def as_json(value: Any) -> str:
    """Return JSON, which has no infinity: that is the text "Infinity", and what cannot be told is null."""

    def plain(each: Any) -> Any:
        if isinstance(each, dict):
            return {key: plain(part) for key, part in each.items()}
        if isinstance(each, list):
            return [plain(part) for part in each]
        if isinstance(each, float) and not math.isfinite(each):
            return None if math.isnan(each) else json.dumps(each)
        return each

    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def comparison(figures: Figures) -> str:
    """Return the capitals for the terminal, gross and net, with any intervals."""
    header, rows = ["", "p", "capital", "error"], []
    if interval := figures.numbers.get("interval"):
        header += [f"{50 * (1 + sign * interval['confidence']):.6g}%" for sign in (-1, 1)]
    for side, numbers in figures.sides.items():
        for row in numbers["levels"]:
            capital, ends = row["capital"], [f"{end['value']:.4g}" for end in row.get("interval", {}).values()]
            cells = [side * (len(figures.sides) > 1), f"{100 * row['p']:g}%", f"{capital['value']:.8g}"]
            rows.append([*cells, f"{capital['error']:.1e}", *ends, "", ""][: len(header)])
    title = f"Capital, with a bootstrap of {interval['resamples']:,} resamples:" if interval else "Capital:"
    return f"{title}\n{aligned(header, rows)}"
