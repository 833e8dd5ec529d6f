"""`ruinfd capital`: the case that a file of claims and a few options describe."""

import argparse
import math
from pathlib import Path

import numpy as np

from .._base.cautions import caution, level_cautions
from .._base.errors import number, whole_number
from .book import TREATY_EXAMPLE, Book, book_of, treaty
from .cases import Case, Report
from .percentages import share

STANDARD_OUTPUT = Path("-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "The capital that keeps the probability of ruin at or below p, if future claims are drawn from those in a "
        "file. Use one unit of time throughout, such as the year, and the file's unit of money."
    )
    parser.epilog = "example: ruinfd capital claims.csv --dates Date --loading 0.1 --horizon 1 --report capital.html"
    parser.add_argument("claims", type=Path, metavar="CLAIMS", help="a CSV, text or Excel file with one claim to a row")
    _add_business(parser)
    _add_law(parser)
    _add_reporting(parser)
    _add_reading(parser)


def _add_business(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the business and the question")
    group.add_argument("--claim-rate", type=float, metavar="N", help="expected claims in a unit of time")
    rate = group.add_mutually_exclusive_group()
    rate.add_argument("--dates", metavar="NAME", help="or the heading of the claims' dates, which give it for a year")
    rate.add_argument("--rates", metavar="NAME", help="or that of each event's yearly rate")
    meaning = "makes the claim rate uncertain: a gamma law whose standard deviation is this share of its mean"
    group.add_argument("--rate-cv", type=share, default=0.0, metavar="SHARE", help=meaning)
    income = group.add_mutually_exclusive_group(required=True)
    for place, flag, name, meaning in (
        (income, "--loading", "SHARE", "0.1 or 10%% puts the premium 10%% above the expected claims that are retained"),
        (income, "--premium", "AMOUNT", "the income in a unit of time, after the cost of any reinsurance"),
        (group, "--retention", "AMOUNT", "the most that is paid on one claim; a reinsurer pays the rest"),
        (group, "--interest", "RATE", "the force of interest on the surplus, such as 0.03 or 3%%"),
        (group, "--horizon", "TIME", "count ruin up to this time; without it, ruin at any time"),
    ):
        place.add_argument(flag, type=share if name in ("SHARE", "RATE") else float, metavar=name, help=meaning)
    group.add_argument(
        "-p", type=share, nargs="+", action="extend", help="probabilities of ruin; by default 5%% 1%% 0.5%% 0.1%%"
    )
    meaning = (
        f"such as {TREATY_EXAMPLE.replace('%', '%%')} or share=40%%,loading=15%%, with the reinsurer's loading. "
        "--loading and --premium are then gross. A further treaty applies to what the earlier ones leave"
    )
    group.add_argument("--treaty", type=treaty, action="append", default=[], metavar="TERMS", help=meaning)


def _add_law(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the law of a claim, if it is not the sample itself")
    law = group.add_mutually_exclusive_group()
    law.add_argument("--fit", metavar="FAMILY", help="fit a family, such as Lognormal, Lomax, Burr or scipy.invgauss")
    law.add_argument("--tail", type=float, metavar="AMOUNT", help="fit a generalised Pareto tail above this amount")
    group.add_argument("--truncation", type=float, default=0.0, metavar="AMOUNT", help="only larger claims were seen")
    group.add_argument(
        "--limit", type=float, default=math.inf, metavar="AMOUNT", help="a policy limit, on past and future claims"
    )


def _add_reporting(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the interval and the report")
    group.add_argument("--interval", type=share, metavar="SHARE", help="a bootstrap interval, such as 90%%")
    group.add_argument("--resamples", type=int, default=1000, metavar="N", help="its number of draws; by default 1000")
    group.add_argument("--seed", type=int, default=0, metavar="N", help="that of the draws")
    group.add_argument("--workers", type=int, metavar="N", help="processes for them; by default one for each core")
    group.add_argument("--report", type=Path, metavar="FILE.html", help="write a page to hand on")
    meaning = "write every figure with its error; with no file, print that in place of the tables"
    group.add_argument("--json", type=Path, nargs="?", const=STANDARD_OUTPUT, metavar="FILE", help=meaning)
    group.add_argument("--title", default="", metavar="TEXT", help="that of the report")
    group.add_argument("--unit", default="", metavar="TEXT", help="the file's unit of money, such as 'million DKK'")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the file, where its layout is ambiguous")
    column = group.add_mutually_exclusive_group()
    column.add_argument("--column", metavar="NAME", help="the heading of the amounts")
    column.add_argument("--column-index", dest="column", type=int, metavar="N", help="or their place, counted from 0")
    order = group.add_mutually_exclusive_group()
    order.add_argument("--day-first", action="store_const", const=True, help="01/02/2024 is in February")
    order.add_argument("--month-first", dest="day_first", action="store_const", const=False, help="or in January")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--delimiter", metavar="MARK", help="the character between cells")
    group.add_argument("--encoding", metavar="NAME", help="that of a text file, such as cp1250")
    group.add_argument(
        "--skip-rows", type=int, nargs="+", action="extend", default=[], metavar="N", help="rows to leave out, from 1"
    )
    group.add_argument(
        "--no-check-totals", dest="check_totals", action="store_false", help="take rows that look like totals as claims"
    )


def _levels(levels: list[float]) -> list[float]:
    for p in levels:
        if not 0 < p < 1:
            raise ValueError(f"-p must lie between 0 and 1, such as 0.005 for 0.5%, got {p:g}")
    caution(level_cautions(levels, "-p"))
    return levels


def capital_case(arguments: argparse.Namespace) -> tuple[Case, Book]:
    """Return the case for the model net of any treaties, and the whole book."""
    options, times = {}, None
    if arguments.horizon is not None:
        horizon = number("--horizon", arguments.horizon, above=0)
        options, times = {"horizon": horizon, "earliest": horizon}, np.array([horizon])  # one curve, at the horizon
    report = Report(t=times, p=np.array(_levels(arguments.p)) if arguments.p else None)
    if arguments.interval is not None and not 0 < arguments.interval < 1:
        raise ValueError(f"--interval must lie between 0 and 1, such as 0.9 or 90%, got {arguments.interval:g}")
    for name, least in (("resamples", 2), ("seed", 0), ("workers", 1)):
        if getattr(arguments, name) is not None:
            whole_number(f"--{name}", getattr(arguments, name), at_least=least)
    book = book_of(arguments)
    *_, model = book.models.values()
    return Case(arguments.title, model, options, report, [arguments.claims], [book.sample]), book
