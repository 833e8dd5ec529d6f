"""The report of `ruinfd capital`: one page of HTML that needs no other file, and runs no script."""

import base64
import html
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._base.text import printable
from .._plots.axes import amount_axis, log_axis, rounded
from .._plots.contours import SOLVENCY_LEVEL
from .._plots.draws import draw_distributions
from .book import Book
from .figures import Figures

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1b1f24; background: #fff; max-width: 54rem; margin: 0 auto;
  padding: 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem; margin-bottom: .3rem }
h2 { font-size: 1.2rem; margin: 1.6rem 0 .5rem; border-bottom: 1px solid #9aa3ad; break-after: avoid }
.lead { font-size: 1.1rem }
.table { overflow-x: auto; margin: .8rem 0; break-inside: avoid }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
caption { text-align: left; font-weight: 600 }
th, td { padding: .25rem .4rem; text-align: right; vertical-align: top; border-bottom: 1px solid #dde1e6 }
th:first-child { text-align: left; padding-left: 0 }
tbody th { font-weight: normal }
td small { display: block; white-space: nowrap }
small, figcaption, footer { color: #535c66; font-size: .8em }
dl { display: grid; grid-template-columns: 10rem minmax(0, 1fr); gap: .3rem 1rem }
dt { font-weight: 600 } dd { margin: 0 }
.plots { display: grid; grid-template-columns: 1fr 1fr; gap: 1rem }
figure { margin: 0; break-inside: avoid } img { width: 100% } footer { margin-top: 1.5rem }
@media screen and (max-width: 40rem) { dl, .plots { display: block } dd, figure { margin-bottom: .7rem }
  table { font-size: .8rem } th, td { padding: .25rem .2rem } }
@media print { body { font-size: 10pt; max-width: none; padding: 0 } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_INCHES, _DOTS_PER_INCH = (4.6, 3.4), 200  # half a page wide, and sharp in print
_MOST_POINTS = 2000  # of a sample in a plot
_Plot = tuple[str, Callable[[Any], Any]]  # a caption, and what draws on the axes


def _text(words: Any) -> str:
    return html.escape(printable(str(words)))


def _amount(value: float, digits: int = 5) -> str:
    if not math.isfinite(value):
        return "not known" if math.isnan(value) else "−" * (value < 0) + "∞"
    return rounded(value, digits).replace("-", "−")


def _percent(value: float) -> str:
    return f"{100 * value:.6g}%"


def page_of(book: Book, figures: Figures) -> str:
    """Return the page. All words pass through `_text` on their way into it."""
    numbers = figures.numbers
    title = _text(numbers["title"] or "Capital report")
    notes = [*numbers["warnings"], *(curve.info.note for curve in figures.curves.values() if curve.info.note)]
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f'<p class="lead">{_text(_headline(figures))}</p>',
        *(["<h2>Warnings</h2>\n<ul>", *(f"<li>{_text(n)}</li>" for n in dict.fromkeys(notes)), "</ul>"] * bool(notes)),
        "<h2>Capital</h2>",
        *_tables(figures),
        f"<p>{_text(_explanation(numbers))}</p>",
        _pictures(_result_plots(figures)),
        "<h2>Assumptions</h2>",
        _list(_assumptions(numbers)),
        "<h2>The claims and their law</h2>",
        _list(_claims(numbers)),
        _pictures(_claim_plots(book, numbers)),
        f"<footer>Made by ruinfd {_text(numbers['version'])}: <code>{_text(numbers['command'])}</code></footer>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _main_row(side: dict[str, Any]) -> Any:
    return min(side["levels"], key=lambda row: abs(math.log(row["p"] / SOLVENCY_LEVEL)))


def _period(numbers: dict[str, Any]) -> str:
    horizon = numbers["assumptions"]["horizon"]
    return "at any time" if horizon is None else f"within {horizon:g} year{'s' * (horizon != 1)}"


def _headline(figures: Figures) -> str:
    numbers, amounts = figures.numbers, []
    for name, side in figures.sides.items():
        row = _main_row(side)
        value = row["capital"]["value"]
        words = ["no capital is enough"] if value == math.inf else [_amount(value, 4), numbers["unit"]]
        words += [name] * (len(figures.sides) > 1)
        if "interval" in row:
            words.append(f"({_percent(numbers['interval']['confidence'])} interval {_interval(row, 1.0)})")
        amounts.append(" ".join(filter(None, words)))
    return f"The capital for a {_percent(row['p'])} probability of ruin {_period(numbers)}: {', and '.join(amounts)}."


def _interval(row: dict[str, Any], scale: float) -> str:
    return " to ".join(_amount(end["value"] / scale, 3) for end in row.get("interval", {}).values())


def _tables(figures: Figures) -> Iterator[str]:
    numbers, sides = figures.numbers, figures.sides
    sizes = (_main_row(sides["gross"])["capital"]["value"], sides["gross"]["premium"]["value"])
    size = next((each for each in sizes if 0 < each < math.inf), 0.0)
    scale, word = next(pair for pair in ((1e9, "billions"), (1e6, "millions"), (1.0, "")) if pair[0] <= max(size, 1))
    unit = " of ".join(filter(None, (word, numbers["unit"])))
    decimals = max(0, 3 - math.floor(math.log10(size / scale or 1)))  # four digits of the main figure
    unit = unit and f", in {unit}"

    def cell(figure: dict[str, float]) -> tuple[str, str]:
        if not math.isfinite(value := figure["value"] / scale):
            return _amount(value), ""
        return f"{value:,.{decimals}f}".replace("-", "−"), f"± {figure['error'] / scale:.1e}"

    def ends(row: dict[str, Any]) -> tuple[str, str]:
        errors = (f"± {_amount(end['error'] / scale, 2)}" for end in row.get("interval", {}).values())
        return _interval(row, scale), ", ".join(errors)

    interval = [f"{_percent(numbers['interval']['confidence'])} interval"] if "interval" in numbers else []
    for name, side in sides.items():
        rows = [
            (
                _percent(row["p"]),
                [
                    cell(row["capital"]),
                    *[ends(row)] * len(interval),
                    cell(row["var"]),
                    cell(row["tvar"]),
                ],
            )
            for row in side["levels"]
        ]
        caption = f"{name.capitalize()} of reinsurance" if len(sides) > 1 else "By probability of ruin"
        yield _table(caption + unit, ["Ruin", "Capital", *interval, "VaR", "TVaR"], rows)
    keys = {"Premium": "premium", "Expected claims": "expected_claims", "Expected profit": "expected_profit"}
    rows = [(label, [(cell(side[key])[0], "") for side in sides.values()]) for label, key in keys.items()]
    yield _table(f"In a year{unit}", ["", *(map(str.capitalize, sides) if len(sides) > 1 else ["Amount"])], rows)


def _table(caption: str, header: Sequence[str], rows: Iterable[tuple[str, list[tuple[str, str]]]]) -> str:
    head = "".join(f'<th scope="col">{_text(name)}</th>' for name in header)
    body = "\n".join(
        f'<tr><th scope="row">{_text(label)}</th>'
        + "".join(f"<td>{_text(value)}<small>{_text(error)}</small></td>" for value, error in cells)
        + "</tr>"
        for label, cells in rows
    )
    inside = f"<caption>{_text(caption)}</caption>\n<thead><tr>{head}</tr></thead>\n<tbody>\n{body}\n</tbody>"
    return f'<div class="table"><table>{inside}</table></div>'


def _explanation(numbers: dict[str, Any]) -> str:
    horizon, interval = numbers["assumptions"]["horizon"] or 1, numbers.get("interval")
    end = "the year's end" if horizon == 1 else f"the end of {horizon:g} years"
    sampling = "No interval was drawn, so the figures take the claims' law and rate as known"
    if interval:
        rate = "draws the claim rate too" if interval["draws_claim_rate"] else "does not draw the claim rate"
        sampling = (
            f"The interval shows how much the capital owes to the luck of the sample, from {interval['resamples']:,} "
            f"draws with the seed {interval['seed']} and a fixed premium. It {rate}, and does not allow "
            "for a wrong choice of law"
        )
    return (
        f"The capital must last through every moment, whereas the VaR looks only at {end}: it is the loss (claims less "
        "premium, without interest) that is then exceeded with the same probability, and the TVaR is the mean loss in "
        f"those cases. Each ± is the error of the calculation, before rounding. {sampling}."
    )


def _list(items: Iterable[tuple[str, str]]) -> str:
    return "\n".join(["<dl>", *(f"<dt>{_text(name)}</dt><dd>{_text(words)}</dd>" for name, words in items), "</dl>"])


def _assumptions(numbers: dict[str, Any]) -> Iterator[tuple[str, str]]:
    given = numbers["assumptions"]
    shown = {name: _amount(value, 10) for name, value in given.items() if isinstance(value, float)}
    yield "Ruin", f"The surplus falls below 0 {_period(numbers)}. A year is the unit of time of the claim rate."
    rate = f"{given['claim_rate']:,.6g} a year, as a Poisson process with no trend or season."
    unsure = (
        f" The rate is drawn once from a gamma law, with a standard deviation of {_percent(given['rate_cv'])} of it."
    )
    yield "Claims", rate + unsure * bool(given["rate_cv"])
    yield "Sizes", "Independent, and in the money of the file, with no inflation."
    if given["truncation"]:
        yield "Truncation", f"Only claims above {shown['truncation']} were seen. Rate and premium are for those alone."
    if given["limit"] < math.inf:
        yield "Policy limit", f"No more than {shown['limit']} is paid on a claim, in the file or in future."
    if given["retention"]:
        yield "Retention", f"The insurer pays at most {shown['retention']} of a claim. All figures are net of the rest."
    income = shown.get("premium") or f"{_percent(given['loading'])} above the expected claims of"
    yield "Premium", f"{income} a year, earned evenly. No expenses or tax come off it."
    yield "Interest", f"A force of {_percent(given['interest'])} on the surplus." if given["interest"] else "None."
    for i, terms in enumerate(given["treaties"]):
        cover = _amount(terms["cover"], 10) if terms["cover"] < math.inf else "unlimited"
        layer = f"{cover} xs {_amount(terms['retention'], 10)} of " * bool(terms["retention"] or cover != "unlimited")
        base = "what the treaties above leave of each claim" if i else "each claim"
        price = f"{_percent(terms['loading'])} above what it is expected to pay"
        yield "Treaty", f"{_percent(terms['share'])} of {layer}{base}, with no aggregate limit. It costs {price}."


def _claims(numbers: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Read", numbers["read"]["summary"]
    if (fit := numbers.get("fit")) is None:
        yield "Law", "The amounts that were read. No future claim is larger than the largest of them."
        return
    law = "The sample up to a threshold, and a generalised Pareto law above it" if "aic" not in fit else fit["family"]
    yield "Law", f"{law}, fitted by maximum likelihood."
    yield "Parameters", "; ".join(f"{name} {_amount(value)}" for name, value in fit["parameters"].items())
    if "aic" in fit:
        yield "Likelihood", f"log-likelihood {_amount(fit['log_likelihood'], 7)}; AIC {_amount(fit['aic'], 7)}"


def _pictures(plots: Iterable[_Plot]) -> str:
    from matplotlib.figure import Figure

    shown = []
    for caption, draw in plots:
        figure, picture = Figure(_INCHES, layout="constrained"), io.BytesIO()
        draw(ax := figure.subplots())
        for label in legend.get_texts() if (legend := ax.get_legend()) else ():
            label.set_fontsize("small")
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
        source, words = base64.b64encode(picture.getvalue()).decode(), _text(caption)
        shown.append(
            f'<figure><img alt="{words}" src="data:image/png;base64,{source}"><figcaption>{words}</figcaption></figure>'
        )
    return "\n".join(['<div class="plots">', *shown, "</div>"])


def _result_plots(figures: Figures) -> Iterator[_Plot]:
    sides, p = figures.sides, _main_row(figures.sides["gross"])["p"]
    capitals = [row["capital"]["value"] for side in sides.values() for row in side["levels"]]
    upper = 1.2 * max((each for each in capitals if each < math.inf), default=0.0)

    def ruin(ax: Any) -> None:
        for name, curve in figures.curves.items():
            curve.plot(ax, log=True, upper=upper or None, label=name if len(sides) > 1 else None)
        ax.axhline(p, color="grey", linestyle="--", linewidth=0.8, label=_percent(p))
        ax.set(xlabel="capital", ylabel="probability of ruin")
        ax.legend()

    def draws(ax: Any) -> None:
        columns = [drawn[name].draws[:, list(drawn[name].at).index(p)] for name in drawn]
        rows = [_main_row(sides[name]) for name in drawn]
        marks = [[row["capital"]["value"], *(end["value"] for end in row["interval"].values())] for row in rows]
        confidence, labels = figures.numbers["interval"]["confidence"], list(drawn) if len(sides) > 1 else ["capital"]
        draw_distributions(ax, np.array(columns), np.array(marks), labels, quantity="capital", confidence=confidence)
        ax.legend(loc="upper center", bbox_to_anchor=(0.45, -0.2), frameon=False)

    yield f"The probability of ruin {_period(figures.numbers)}.", ruin
    if drawn := {name: each for name, each in figures.draws.items() if p in each.at}:
        yield f"The capital for {_percent(p)} in each draw. The shaded range is its interval.", draws


def _claim_plots(book: Book, numbers: dict[str, Any]) -> Iterator[_Plot]:
    def tail(ax: Any) -> None:
        x = np.unique(book.sample.quantile(1 - np.geomspace(1e-7, 1, _MOST_POINTS)))
        x = x[x > 0]
        ax.plot(x, book.sample.sf(np.nextafter(x, 0)), ".", markersize=4, label="as read")
        if book.law is not book.sample:
            line = np.geomspace(x[0], 2 * x[-1], _MOST_POINTS)
            ax.set_ylim(book.sample.sf(np.nextafter(x[-1], 0)) / 10, 1.5)
            ax.plot(line, book.law.sf(line), label="fitted")
            ax.legend()
        log_axis(ax.xaxis)
        log_axis(ax.yaxis)
        ax.xaxis.set_minor_formatter("")
        ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5) if x[-1] < 10 * x[0] else (1,), numticks=5)
        ax.set(xlabel="amount", ylabel="share of claims at or above")

    def counts(ax: Any) -> None:
        ax.bar(*zip(*numbers["read"]["counts"].items(), strict=True))
        ax.axhline(book.claim_rate, color="black", linestyle="--", linewidth=0.8)
        ax.locator_params("x", integer=True, nbins=6, min_n_ticks=1)
        ax.xaxis.set_major_formatter("{x:.0f}")
        amount_axis(ax.yaxis)
        ax.set(xlabel="year", ylabel="claims")

    if book.sample.mean():
        yield "The tail of the claims, on logarithmic scales.", tail
    if "aic" in numbers.get("fit", ()):
        yield "The claims against the quantiles of the fitted law. A good fit lies on the line.", book.law.plot
    elif "fit" in numbers:
        yield "The tail's shape for each threshold. It is level where the fit can be trusted.", book.law.plot
    if "counts" in numbers["read"]:
        yield "Claims by calendar year, and the assumed rate. The first and last years may be parts.", counts
