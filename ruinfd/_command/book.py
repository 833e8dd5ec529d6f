"""The business that the flags of `ruinfd capital` describe: its claims, and its model gross and net of treaties."""

import argparse
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from .. import claims
from .._base.cautions import caution, percentage_cautions
from .._base.errors import number, suggestion
from .._models import RiskModel
from .._models.reinsurance import reinsure
from .percentages import Percentage, share

_READING = (
    *("column", "dates", "rates", "day_first", "sheet", "decimal"),
    *("delimiter", "encoding", "skip_rows", "check_totals"),
)
_TREATY = {"retention": 0.0, "cover": math.inf, "share": 1.0, "loading": math.nan}
_UNLIKELY = 0.01  # the chance below which yearly counts are said to vary too much
TREATY_EXAMPLE = "retention=3e6,cover=4e6,loading=30%"


@dataclass(frozen=True)
class Book:
    sample: Any  # as it was read
    law: Any  # that of a loss, before any limit: the sample, or a fit to it
    claim_rate: float  # its mean, if it is uncertain
    models: dict[str, RiskModel]  # "gross", and "net" if there are treaties


def treaty(text: str) -> dict[str, float]:
    """Return the arguments of `reinsure` that the value of --treaty names."""
    given: dict[str, float] = {}
    for part in re.split(r"\s*[,; ]\s*(?=[A-Za-z]+\s*=)", text.strip()):
        key, _, value = (each.strip() for each in part.partition("="))
        if not value or key in given:
            raise argparse.ArgumentTypeError(f"give each term once, as in {TREATY_EXAMPLE}")
        if key not in _TREATY:
            raise argparse.ArgumentTypeError(f"unknown term {key!r:.40}; {suggestion(key, _TREATY)}")
        if key in ("retention", "cover") and re.search("[%,]", value):
            raise argparse.ArgumentTypeError(f"{key} is an amount such as 3000000 or 3e6, not {value!r:.40}")
        given[key] = share(value)
    if "loading" not in given or len(given) < 2:
        raise argparse.ArgumentTypeError(f"give its terms and the reinsurer's loading, as in {TREATY_EXAMPLE}")
    return _TREATY | given


def book_of(arguments: argparse.Namespace) -> Book:
    _check(arguments)
    sample = claims.read(arguments.claims, **{name: getattr(arguments, name) for name in _READING})
    law, rate = _law(sample, arguments), arguments.claim_rate or sample.claim_rate
    most = min(arguments.limit, arguments.retention or math.inf)
    if arguments.loading is not None and most == math.inf and law.mean() == math.inf:
        raise ValueError(f"--loading needs a finite mean claim, which {law!r} lacks; give --premium or --limit")
    if not (cv := arguments.rate_cv):
        caution(_dispersion(getattr(sample, "counts", {})))
    gross = RiskModel(
        premium=arguments.premium,
        loading=arguments.loading,
        claim_rate=scipy.stats.gamma(cv**-2, scale=rate * cv**2) if cv else rate,
        claims=law if most == math.inf else claims.Layer(law, limit=most),
        interest=arguments.interest or 0.0,
    )
    cautions = percentage_cautions(gross).items()
    caution(f"--{text}" for name, text in cautions if not isinstance(getattr(arguments, name), Percentage))
    models = {"gross": gross}
    for terms in arguments.treaty:
        if not isinstance(terms["loading"], Percentage):
            caution(f"in --treaty, {text}" for text in percentage_cautions(argparse.Namespace(**terms)).values())
        try:
            models["net"] = reinsure(models.get("net", gross), **terms)
        except ValueError as fault:
            raise ValueError(f"in --treaty, {fault}") from None
    return Book(sample, law, rate, models)


def _check(arguments: argparse.Namespace) -> None:
    for name in ("claim_rate", "retention", "limit"):
        if getattr(arguments, name) is not None:
            number(f"--{name.replace('_', '-')}", getattr(arguments, name), above=0, infinite=name == "limit")
    for name in ("truncation", "rate_cv"):
        number(f"--{name.replace('_', '-')}", getattr(arguments, name), at_least=0)
    if (cv := arguments.rate_cv) >= 1 and not isinstance(cv, Percentage):
        caution([f"--rate-cv is {cv:g}, which means {100 * cv:g}%; for {cv:g}% give {cv / 100:g}"])
    if arguments.retention is not None and arguments.treaty:
        raise ValueError("give either --retention, whose premium is already net, or --treaty, which has a price")
    if arguments.rates is not None and (arguments.fit or arguments.tail is not None or arguments.interval):
        raise ValueError("--fit, --tail and --interval need a sample of claims, and --rates reads a table of events")


def _dispersion(counts: dict[int, int]) -> list[str]:
    """Return a caution if Pearson's test finds more spread than Poisson counts have. The end years may be parts."""
    whole = np.array(list(counts.values())[1:-1], float)
    if whole.size < 2 or not whole.any():
        return []
    mean, variance = whole.mean(), whole.var(ddof=1)
    if scipy.special.chdtrc(whole.size - 1, (whole.size - 1) * variance / mean) > _UNLIKELY:
        return []
    return [
        "the yearly counts vary more than Poisson counts do, so the capital may be too low; "
        f"--rate-cv {math.sqrt(variance - mean) / mean:.0%} matches their spread"
    ]


def _law(sample: Any, arguments: argparse.Namespace) -> Any:
    if arguments.fit:
        return claims.fit(sample, arguments.fit, truncation=arguments.truncation, limit=arguments.limit)
    if arguments.truncation and (least := sample.quantile(0)) < arguments.truncation:
        raise ValueError(f"the claim {least:.10g} lies below --truncation {arguments.truncation:.10g}")
    return sample if arguments.tail is None else claims.ParetoTail(sample, arguments.tail, limit=arguments.limit)
