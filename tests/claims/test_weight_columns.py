"""A column that may weigh the rows is pointed out, and other columns are not. All data is synthetic."""

import pytest
from claim_files import assert_amounts, reader

LOSSES = [9100, 1030, 310_700, 70_500]
RATES = [0.05, 0.02, 0.002, 0.1]  # in no order, so that only a name can tell


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def table(name, cells, losses=LOSSES):
    return f"{name};Loss\n" + "".join(f"{cell};{loss}\n" for cell, loss in zip(cells, losses, strict=True))


@pytest.mark.parametrize(
    "name",
    [
        *("Rate", "RATE", "AnnualRate", "annual_rate", "EVENTRATE", "Rate (p.a.)", "Freq.", "Annual frequency", "p"),
        *("Prob", "Probability", "Weight", "wt", "Lambda", "λ", "Return period (years)", "ReturnPeriod", "RP", "OEP"),
        *("Count", "ClaimCount", "No. of claims", "nclaims", "N", "Häufigkeit", "Fréquence", "Probabilité"),
    ],
)
def test_weights_by_name(read, name):
    assert_amounts(read(table(name, RATES), "Loss", says="may weigh the rows.*Discrete"), LOSSES)


@pytest.mark.parametrize(
    "cells",
    [
        ["5%", "2 %", "0,2%", "10%"],
        ["1 in 20", "1/50", "1:500", "1-in-10"],
        ["20 years", "50 yrs", "500 years", "10 years"],
        ["5e-2", "", "NA", "0,1"],
        [1, 2, 3, 4],
    ],
)
def test_weights_in_any_spelling(read, cells):
    read(table("Frequency", cells), "Loss", says="column Frequency may weigh")


def test_two_rows_are_enough(read):
    read(table("Rate", RATES[:2], LOSSES[:2]), "Loss", says="may weigh")


def test_weights_that_differ_only_far_down(read):
    read(table("Count", [1] * 299 + [7], [i + 0.5 for i in range(300)]), "Loss", says="may weigh")


@pytest.mark.parametrize(
    "text",
    [
        table("Osuus", [0.1, 0.2, 0.3, 0.4]),
        table("Taajuus", [0.05, 0.2, 0.002, 0.01]),
        table("EventID;x", [f"E{i};{rate}" for i, rate in enumerate(RATES)]),
        table("", RATES),
    ],
    ids=["add up to 1", "fall with the loss", "beside events", "no name"],
)
def test_weights_by_look(read, text):
    read(text, "Loss", says="may weigh")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Exchange rate", [1.08, 1.1, 1.09, 1.07]),
        ("InterestRate", RATES),
        ("Vehicle weight", [1200, 900, 1450, 2100]),
        ("Account", [17, 4, 99, 23]),
        ("County", [17, 4, 99, 23]),
        ("Rate", ["standard", "reduced", "standard", "high"]),
        ("Rate", [0.01] * 4),
        ("Coinsurance", [0.5, 0.25, 0.5, 0.8]),
        ("Share of all", [round(loss / sum(LOSSES), 4) for loss in LOSSES]),
    ],
)
def test_other_columns_are_no_weights(read, name, cells):
    assert_amounts(read(table(name, cells), "Loss"), LOSSES)


def test_the_advice_on_a_total_does_not_hide_the_weights(read):
    with pytest.raises(ValueError, match=r"looks like a total.*column Rate may weigh"):
        read(table("Rate", [*RATES, ""], [*LOSSES, sum(LOSSES)]), "Loss")
