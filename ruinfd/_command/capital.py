"""`ruinfd capital`: the case that a file of claims and a few options describe."""

import argparse
from pathlib import Path

import numpy as np

from .. import claims
from .._base.cautions import caution, level_cautions, percentage_cautions
from .._base.errors import number
from .._models import RiskModel
from .cases import Case, Report
from .percentages import Percentage, share

_READING = ("column", "sheet", "decimal", "delimiter", "encoding", "skip_rows", "check_totals")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "The capital that keeps the probability of ruin at or below p, if future claims are drawn from those in a "
        "file. Use one unit of time throughout, such as the year, and the file's unit of money."
    )
    parser.epilog = "example: ruinfd capital claims.csv --column Loss --claim-rate 197 --loading 0.1 --horizon 1"
    parser.add_argument("claims", type=Path, metavar="CLAIMS", help="a CSV, text or Excel file with one claim to a row")
    _add_business(parser)
    _add_reading(parser)


def _add_business(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the business and the question")
    group.add_argument("--claim-rate", type=float, required=True, metavar="N", help="expected claims in a unit of time")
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


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the file, where its layout is ambiguous")
    column = group.add_mutually_exclusive_group()
    column.add_argument("--column", metavar="NAME", help="the heading of the amounts")
    column.add_argument("--column-index", dest="column", type=int, metavar="N", help="or their place, counted from 0")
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


def capital_case(arguments: argparse.Namespace) -> Case:
    options, times = {}, None
    if arguments.horizon is not None:
        horizon = number("--horizon", arguments.horizon, above=0)
        options, times = {"horizon": horizon, "earliest": horizon}, np.array([horizon])  # one curve, at the horizon
    report = Report(t=times, p=np.array(_levels(arguments.p)) if arguments.p else None)
    claim_rate = number("--claim-rate", arguments.claim_rate, above=0)
    retention = None if arguments.retention is None else number("--retention", arguments.retention, above=0)
    sample = claims.read(arguments.claims, **{name: getattr(arguments, name) for name in _READING})
    model = RiskModel(
        premium=arguments.premium,
        loading=arguments.loading,
        claim_rate=claim_rate,
        claims=sample if retention is None else claims.Layer(sample, limit=retention),
        interest=arguments.interest or 0.0,
    )
    cautions = percentage_cautions(model).items()
    caution(f"--{text}" for name, text in cautions if not isinstance(getattr(arguments, name), Percentage))
    return Case("", model, options, report, [arguments.claims], [sample])
