"""What all benchmarks share."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .peers import Missing

SCRIPTS = Path(__file__).parent.parent
arguments = argparse.Namespace()  # those of the command


class Row(NamedTuple):
    work: str
    ours: float
    theirs: float
    most: float  # the target for ours/theirs
    unit: str = "s"


def check(values: Any, exact: Any, allowed: float) -> None:
    if not (error := np.abs(values - exact).max()) <= allowed:
        sys.exit(f"an answer is off by {error:.2g}, where {allowed:g} is allowed")


def checkout() -> Path:
    if arguments.against is None:
        raise Missing("give --against DIR, a checkout of release 1.0")
    return arguments.against.resolve()
