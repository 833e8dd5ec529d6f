"""Totals, grouped claims and mixed currencies are found, and lists of claims are left alone. All data is synthetic."""

import json
import re
import statistics
import warnings
from collections import Counter

import numpy as np
import pytest
from claim_files import assert_amounts, reader

from ruinfd import claims

GROUPS = [[1200.5, 350.25, 4800.0], [910.0], [77.1, 5300.0, 0, 260.45], [1999.99, 48.3]]
PAID = [amount for group in GROUPS for amount in group]


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def table(amounts):
    """No word and no empty cell tells one row from another."""
    return "ref,Paid\n" + "".join(f"C{i},{amount:.2f}\n" for i, amount in enumerate(amounts))


def subtotalled(groups):
    return [amount for group in groups for amount in (*group, sum(group))]


REPORTS = {
    "subtotals": subtotalled(GROUPS),
    "subtotals above": subtotalled(GROUPS)[::-1],
    "and a grand total": [*subtotalled(GROUPS), sum(PAID)],
    "two levels": [*subtotalled(GROUPS[:2]), sum(PAID[:4]), *subtotalled(GROUPS[2:]), sum(PAID[4:]), sum(PAID)],
    "last group open": [*subtotalled(GROUPS[:3]), *GROUPS[3]],
    "sum and count": [*PAID, sum(PAID), len(PAID)],
    "summary above": [len(PAID), sum(PAID), *PAID],
    "statistics": [*PAID, statistics.mean(PAID), statistics.stdev(PAID), max(PAID)],
    "rounded total": [*PAID, round(sum(PAID))],
}


@pytest.mark.parametrize("name", REPORTS)
def test_totals_are_found_by_arithmetic_and_the_advice_removes_them(read, name):
    text = table(REPORTS[name])
    with pytest.raises(ValueError, match="looks like a total") as fault:
        read(text)
    assert_amounts(read(text, skip_rows=json.loads(re.search(r"skip_rows=(\[.*\])", str(fault.value))[1])), PAID)
    assert read(text, check_totals=False).mean() == pytest.approx(np.mean(np.round(REPORTS[name], 2)))


@pytest.mark.parametrize(
    "last", ["Vahinkoja,10", "Keskiarvo,1494.66", "Suurin,5300", "Yhteensä,14946.59\nOmavastuu,500"]
)
def test_a_summary_in_any_language(read, last):
    with pytest.raises((ValueError, UserWarning), match="row 12 looks like a total"):
        read(table(PAID) + last)


def test_round_subtotals_in_rows_of_another_shape(read):
    with pytest.raises(ValueError, match=r"skip_rows=\[4, 7\]"):
        read("Year,Paid\n2023,100\n2023,200\n2023 Tulos,300\n2024,100\n2024,400\n2024 Tulos,500\n", "Paid")


@pytest.mark.parametrize(
    "amounts", [[500, 500, 1000, 250, 750], [100, 200, 300] * 9, [1000] * 30, [1, 2, 3, 4, 5], [7]]
)
def test_round_and_tied_claims_are_claims(read, amounts):
    assert_amounts(read(table(amounts)), amounts)


def test_a_total_loss_is_a_kind_of_claim(read):
    assert_amounts(read("kind,x\nFire,0\nFire,0\nTotal loss,0\nFire,8\n"), [0, 0, 0, 8])
    amounts = [500, 500, 1000, 4000, 2500, 7000, 500]
    kinds = ["Fire", "Fire", "Total loss", "Fire", "Total loss", "Total loss", "Fire"]
    assert_amounts(read("kind,x\n" + "".join(f"{k},{x}\n" for k, x in zip(kinds, amounts, strict=True))), amounts)


def test_a_round_sum_of_all_the_rest_is_only_a_doubt(read):
    assert_amounts(read(table([500, 500, 1000, 2000]), says="row 5 looks like a total"), [500, 500, 1000, 2000])


SAMPLES = {
    "cents": lambda rng, n: rng.lognormal(7, 1.5, n).round(2),
    "whole": lambda rng, n: rng.lognormal(7, 1.2, n).round(),
    "hundreds": lambda rng, n: 100 * np.ceil(rng.lognormal(2, 1, n)),
    "six values": lambda rng, n: rng.choice([500, 1000, 1500, 2000, 2500, 5000], n),
    "converted": lambda rng, n: (108.3719 * np.ceil(rng.lognormal(2, 1, n))).round(2),
    "capped": lambda rng, n: np.minimum(rng.lognormal(7, 1, n).round(-1), 2000),
}


def outcome(path, text):
    path.write_text(text)
    with warnings.catch_warnings(record=True, action="always") as heard:
        try:
            claims.read(path, "Paid")
        except ValueError:
            return "refused"
    return "warned" if heard else "silent"


@pytest.mark.slow
@pytest.mark.parametrize("kind", SAMPLES)
def test_rates_of_false_alarms_and_misses(tmp_path, kind):
    rng, path, draw = np.random.default_rng(0), tmp_path / "claims.csv", SAMPLES[kind]
    lists = [order(draw(rng, n)) for n in (5, 10, 30, 100) for order in (list, sorted) for _ in range(50)]
    reports = [subtotalled(draw(rng, n) for n in rng.integers(2, 8, rng.integers(2, 5))) for _ in range(100)]
    alarms, finds = (Counter(outcome(path, table(amounts)) for amounts in files) for files in (lists, reports))
    print(f"\n{kind}: lists of claims {dict(alarms)}; reports with subtotals {dict(finds)}")
    assert alarms["refused"] <= 1
    assert alarms["warned"] <= 8
    assert finds["silent"] <= {"cents": 0, "whole": 0, "six values": 20}.get(kind, 5)


@pytest.mark.parametrize(
    "text",
    [
        "Size,Paid\n0-1000,210\n1000-5000,94\n5000-25000,31\n",
        'Size,Paid\n"under 1,000",210\n"1,000 to 4,999",94\n"5,000 to 24,999",31\n"25,000+",6\n',
        "Größe;Paid\n5.001 bis 9.000 €;31\n1.001 bis 5.000 €;94\n0 bis 1.000 €;210\n",
        'Size,Paid\n"(0,1e+03]",210\n"(1e+03,5e+03]",94\n"(5e+03,1e+04]",31\n',
        "Size,Paid\n0-500k,210\n500k-1m,94\n1m-5m,31\n",
        "Size,Paid\n<=100,210\n<=500,94\n<=900,31\n",
        "Year,Size,Paid\n"
        + "".join(f"{y},{b},{y % 7 + len(b)}\n" for y in (2023, 2024) for b in ("0-9", "10-99", "100-999")),
        "From,To,Paid\n0,1000,210\n1000,5000,94\n5000,,31\n",
        "Paid,Number of claims\n100,12\n500,7\n2000,1\n",
        "Paid,probability\n100,0.5\n500,0.3\n2000,0.2\n",
        "Claim ID,Paid\nA,100\nB,70\nA,55\n",
        "Origin,Paid,2,3,4\n2021,11,19,23,24\n2022,13,21,27,\n2023,12,22,,\n2024,17,,,\n",
    ],
)
def test_rows_that_are_not_single_claims(read, text):
    warned = read(text, "Paid", says="yet each row was read as one claim")
    assert read(text, "Paid", check_totals=False).mean() == warned.mean()


@pytest.mark.parametrize(
    "others",
    [
        ["Size", "0-100", "100-500", "0-100", "100-500"],
        ["Year", "2019-2020", "2020-2021", "2021-2022", "2022-2023"],
        ["Month", "2024-01", "2024-02", "2024-03", "2024-04"],
        ["Count", 1, 1, 1, 1],
        ["N", 1, 2, 3, 4],
        ["Claim ID", "A", "B", "C", "D"],
        ["Opening,Closing", "0,70", "70,280", "280,315", "315,805"],
        ["Currency", "EUR", "eur", "€", "NA"],
    ],
)
def test_columns_that_leave_claims_as_they_are(read, others):
    text = "".join(f"{a},{b}\n" for a, b in zip(others, ["Paid", 70, 210, 35, 490], strict=True))
    assert_amounts(read(text, "Paid"), [70, 210, 35, 490])


@pytest.mark.parametrize(
    ("name", "home", "foreign"), [("Unit", "EUR", "THB"), ("", "£", "$"), ("Währung", "Euro", "Yen")]
)
def test_another_currency_far_down_a_column(read, name, home, foreign):
    rows = "".join(f"{foreign if i == 290 else home},{i + 0.5}\n" for i in range(300))
    read(f"{name},Paid\n{rows}", "Paid", says="several currencies")
    assert read(f"{name},Paid (EUR)\n{rows}", "Paid (EUR)").mean() == pytest.approx(150)


def test_currencies_in_the_cells(read):
    for text in ("x\n$5 CAD\n$6 USD\n", "x\n5 THB\n6 AED\n"):
        with pytest.raises(ValueError, match="several currencies"):
            read(text)
    read("x\n50\n$6\n71\n", says="only some amounts name a currency")
    assert_amounts(read("x\n$50\n6\n71\n"), [50, 6, 71])
