"""Every table of Gerber and Yang (2007) and of Sun and Yang (2003): the printed value beside the computed one.

docs/errata.md explains the differences. The printed figures are in published_tables.toml.
"""

import argparse
import functools
import tomllib
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

import ruinfd as rf

ASSET = rf.RiskyAsset(drift=0.2, volatility=0.3, fraction=0.5, correlation=0.1)
GERBER_YANG: dict[int, dict[str, Any]] = {
    1: dict(premium=2, volatility=10, investment=ASSET, debit_interest=0.1),
    2: dict(premium=2.1, volatility=2, claim_rate=2, claims=rf.claims.Exponential(rate=1), debit_interest=0.2),
    3: dict(premium=2, claim_rate=1, claims=rf.claims.Exponential(rate=0.5), debit_interest=0.1),
    4: dict(premium=2.4, claim_rate=1, claims=rf.claims.Exponential(rate=0.5), debit_interest=0.1),
}

# Sun and Yang's Table 1.
PREMIUM = rf.claims.Discrete([1.2, 1.8, 2.1, 2.5, 3.1], [0.1, 0.2, 0.3, 0.3, 0.1])
CLAIMS = rf.claims.Discrete([1.5, 2.2, 2.6, 2.8, 3, 3.2], [0.35, 0.3, 0.2, 0.05, 0.05, 0.05])
# For each table: its interest rate, its quantity, and the names of its rows and columns. Tables 14 and 15 state no
# rate, but they put the ruin level at −54.6 = −2.1·1.04/0.04.
SUN_YANG = {
    2: (0.0, "P(T = n)", "n", "u"),
    3: (0.0, "P(T <= n)", "n", "u"),
    4: (0.0, "ultimate ruin", "u", "n"),
    5: (0.03, "P(T = n)", "n", "u"),
    6: (0.03, "P(T <= n)", "n", "u"),
    7: (0.04, "P(T = n)", "n", "u"),
    8: (0.04, "P(T <= n)", "n", "u"),
    9: (0.04, "ultimate ruin", "u", "n"),
    10: (0.0, "V(u, y)", "y", "u"),
    11: (0.04, "V(u, y)", "y", "u"),
    12: (0.0, "W(0.8, y, x)", "x", "y"),
    13: (0.04, "W(0.8, y, x)", "x", "y"),
    14: (0.04, "P(T = n)", "n", "u"),
    15: (0.04, "ultimate ruin", "u", "n"),
}


def gerber_yang(table: int, u: Any, rates: Any) -> rf.Estimate:
    models = (rf.RiskModel(**GERBER_YANG[table], interest=rate) for rate in rates)
    curves = [rf.ruin_probability(model, rtol=1e-8, atol=1e-16) for model in models]
    return rf.Estimate(np.hstack([psi(u) for psi in curves]), np.hstack([psi.error(u) for psi in curves]))


@functools.cache
def surface(interest: float, absolute: bool, periods: int, atol: float) -> rf.Surface:
    return rf.ruin_surface(discrete_model(interest, absolute), periods, rtol=0, atol=atol)


def discrete_model(interest: float, absolute: bool) -> rf.DiscreteTimeModel:
    premium = 2.1 if absolute else PREMIUM
    return rf.DiscreteTimeModel(premium=premium, claims=CLAIMS, interest=interest, absolute=absolute)


def sun_yang(table: int, rows: Any, columns: Any, atol: float) -> rf.Estimate:
    interest, quantity, _, _ = SUN_YANG[table]
    model, atol = discrete_model(interest, table >= 14), atol if interest else 1e-9
    if quantity == "ultimate ruin":
        psi = rf.ruin_probability(model, rtol=0, atol=atol)
        return rf.Estimate(psi(rows), psi.error(rows))
    if quantity == "V(u, y)":
        value, error = rf.at_ruin.severity(model, columns, rows.ravel(), rtol=0, atol=atol)
        return rf.Estimate(value.T, error.T)
    if quantity == "W(0.8, y, x)":
        return rf.at_ruin.joint_severity(model, 0.8, columns, rows, rtol=0, atol=atol)
    ruin = surface(interest, model.absolute, int(rows.max()), atol)
    if quantity == "P(T = n)":
        return rf.Estimate(ruin.ruin_time_density(columns, rows), ruin.ruin_time_density_error(columns, rows))
    return rf.Estimate(ruin(columns, rows), ruin.error(columns, rows))


def verdict(printed: str, value: float, error: float) -> str:
    """A figure agrees if it is within the error and one unit of its last digit. A printed 0 or 1 counts as exact."""
    if printed == "?":
        return "garbled in our copy"
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent) if "." in printed else 0.0
    return "agrees" if abs(float(printed) - value) <= unit + error else "DIFFERS"


def report(paper: str, table: int, text: str, atol: float) -> None:
    head, *lines = (line.split() for line in text.strip().splitlines())
    rows, columns = np.array([[float(line[0])] for line in lines]), np.array(head, dtype=float)
    if paper == "gerber-yang":
        title, down, across = "absolute ruin", "u", "r"
        values, errors = gerber_yang(table, rows, columns)
    else:
        interest, quantity, down, across = SUN_YANG[table]
        title = f"{quantity} at r = {interest:g}" + (", for absolute ruin" if table >= 14 else "")
        values, errors = sun_yang(table, rows, columns, atol)
    print(f"\n{paper} Table {table}: {title}\n{down:>6} {across:>5} {'printed':>13} {'computed':>14} {'error':>8}")
    verdicts = []
    for (row, *figures), row_values, row_errors in zip(lines, values, errors, strict=True):
        for column, printed, value, error in zip(head, figures, row_values, row_errors, strict=True):
            verdicts.append(verdict(printed, value, error))
            print(f"{row:>6} {column:>5} {printed:>13} {value:14.8g} {error:8.1e}  {verdicts[-1]}")
    legible = len(verdicts) - verdicts.count("garbled in our copy")
    print(f"{verdicts.count('agrees')} of {legible} legible entries agree")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="loose tolerances in discrete time with interest")
    parser.add_argument("--paper", choices=["gerber-yang", "sun-yang"], help="only this paper")
    arguments = parser.parse_args()
    for paper, tables in tomllib.loads(Path(__file__).with_suffix(".toml").read_text()).items():
        if arguments.paper in (None, paper):
            for table in sorted(tables, key=int):
                report(paper, int(table), tables[table], 3e-3 if arguments.small else 1e-4)


if __name__ == "__main__":
    main()
