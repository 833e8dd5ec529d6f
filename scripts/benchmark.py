"""ruinfd against its peers in one run, on an otherwise idle machine. Every answer is checked against a known value."""

import argparse
import inspect
import sys
from pathlib import Path

from benchmarks import (
    decisions,
    equation,
    features,
    fits,
    jumps,
    payout,
    peers,
    programs,
    reports,
    returns,
    routes,
    samples,
    textbook,
    totals,
    uncertain,
)
from benchmarks.rows import Row, arguments

BENCHMARKS = {
    name: function
    for module in (
        samples,
        routes,
        textbook,
        totals,
        features,
        equation,
        jumps,
        uncertain,
        returns,
        decisions,
        payout,
        fits,
        reports,
        programs,
    )
    for name, function in vars(module).items()
    if inspect.isgeneratorfunction(function)
}


def _rows(name: str) -> list[Row]:
    """Those that could be measured before a peer was found missing."""
    rows: list[Row] = []
    try:
        rows.extend(BENCHMARKS[name]())
    except peers.Missing:
        if not rows:
            raise
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=BENCHMARKS, default=BENCHMARKS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer-python", default=sys.executable, help="a Python that has the package aggregate")
    parser.add_argument("--against", type=Path, metavar="DIR", help="another checkout of ruinfd, such as release 1.0")
    parser.add_argument("--plot", metavar="FILE", help="draw error against time")
    parser.parse_args(namespace=arguments)
    if arguments.against and not (arguments.against / "ruinfd" / "__init__.py").is_file():
        parser.error(f"{arguments.against} is no checkout of ruinfd")
    print("| Work / peer | ruinfd | Peer | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name in arguments.only:
        try:
            # Both sides take turns, so that a busy spell of the machine does not fall on one alone.
            for rounds in zip(*(_rows(name) for _ in range(arguments.rounds)), strict=True):
                work, _, _, most, unit = rounds[0]
                own, theirs = min(row.ours for row in rounds), min(row.theirs for row in rounds)
                ratios = (
                    f"1/{1 / ratio:.3g}" if 0 < ratio < 0.6 else f"{ratio:.3g}" for ratio in (own / (theirs or 1), most)
                )
                amounts = (
                    f"{1000 * x:.3g} {'ms' if unit == 's' else 'MB'}" if 0 < x < 1 else f"{x:.3g} {unit}"
                    for x in (own, theirs)
                )
                print(
                    "|",
                    " | ".join((work, *amounts, *ratios, "met" if own <= most * theirs else "missed")),
                    "|",
                    flush=True,
                )
        except peers.Missing as remedy:
            print(f"| {name} | skipped: {remedy} | | | | |")
    if arguments.plot:
        textbook.draw(arguments.plot)
