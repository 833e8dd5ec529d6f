"""`read` with a column of dates or of rates. All data is synthetic."""

import datetime
import warnings

import numpy as np
import openpyxl
import pytest

from ruinfd import claims

# Every fifth day of 2021 and 2022, from 3 January to 29 December.
DAYS = [datetime.date(2021, 1, 3) + datetime.timedelta(5 * i) for i in range(146)]


@pytest.fixture
def read(tmp_path):
    def read(cells, name="Date", **options):
        sizes = np.random.default_rng(0).lognormal(5, 1, len(cells))
        rows = [f'"{cell}",{size:.2f}' for cell, size in zip(cells, sizes, strict=True)]
        (tmp_path / "claims.csv").write_text("\n".join([f"{name},Loss", *rows]), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return claims.read(tmp_path / "claims.csv", **(options or {"dates": name}))

    return read


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%d%b%Y"),
        *("%Y-%m-%dT10:30:00+01:00", "%m/%d/%Y 1:05 PM", "%a %b %d 10:00:00 %Y", "%Y年%m月%d日", "%d%b%Y:00:00:00"),
        *("%Y", "%Y.0", "%Y-%m", "%m/%Y", "%b-%y", "%Y%m", "%Y-01-01", "%Y-12-31", "%Y-06-30", "%Y-%m-15"),
    ],
)
def test_every_spelling_gives_the_same_rate(read, spelling):
    law = read([day.strftime(spelling) for day in DAYS])
    assert (law.claim_rate, law.counts) == (73, {2021: 73, 2022: 73})


def test_dates_in_a_workbook_and_as_its_day_numbers(read, tmp_path):
    book = openpyxl.Workbook()
    for row in [("Date", "Loss"), *((day, 100 + day.day**1.5) for day in DAYS)]:
        book.active.append(row)
    book.save(tmp_path / "claims.xlsx")
    assert claims.read(tmp_path / "claims.xlsx", dates=0).counts == {2021: 73, 2022: 73}
    assert read([44199 + 5 * i for i in range(146)]).counts == {2021: 73, 2022: 73}


@pytest.mark.parametrize(
    ("cells", "rate"),
    [
        (DAYS[36:110], 74 * 365 / 376),  # 366 days, and one gap of 5 at either end
        (DAYS[:90], 90 * 365 / 453),  # from New Year
        (["2020Q4", "2021 Q1", "Q2 2021"], 4),
        (["März 2020", "avril 2020", "mayo de 2020"], 12),
        ([1998, 2001, 2001], 0.75),
        ([98, 99, "01"], 0.75),
    ],
)
def test_parts_of_years_count_as_parts(read, cells, rate):
    assert read(cells).claim_rate == pytest.approx(rate, rel=1e-3)


def test_an_open_order_is_settled_by_an_option(read):
    cells = ["01/02/2024", "01/03/2024", "01/04/2024"]
    with pytest.raises(ValueError, match=r"row 2 may mean 2024-02-01 or 2024-01-02.*day_first"):
        read(cells)
    assert read(cells, dates="Date", day_first=True).claim_rate == 12
    assert read(cells, dates="Date", day_first=False).claim_rate == pytest.approx(200, rel=0.01)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["13/02/2024", "02/13/2024"], "in one way"),
        (["2024-02-03", "2024-02-30"], "row 3 is not a date"),
        (["2024-02-03", "3 Foo 2024"], "row 3 is not a date"),
        (["3 Jan", "4 Feb"], "not a date"),
        (["2024-02-03", "2023"], "not equally exact"),
        (["2024-02-03", "2024-02-03"], "no claim rate"),
        ([*DAYS, "2002-05-06"], r"between 2002-05-06 \(row 148\)"),
        ([*DAYS, "NA"], "no date"),
        ([1, 5, 12, 7], "taken for the years"),
        (["21-03-15", "21-07-02", "22-01-24"], "may mean"),
    ],
)
def test_doubtful_dates_are_named(read, cells, cause):
    with pytest.raises((ValueError, UserWarning), match=cause):
        read(cells)


@pytest.mark.parametrize("cells", [[0.2, 0.04, 0.01], ["20%", "4 %", "1%"], ["1 in 5", "1/25", "1e-2"]])
def test_rates_weigh_the_events(read, cells):
    law, sizes = read(cells, "Rate", rates="rate"), np.random.default_rng(0).lognormal(5, 1, 3).round(2)
    assert (law.claim_rate, law.mean()) == pytest.approx((0.25, sizes @ [0.8, 0.16, 0.04]))


@pytest.mark.parametrize(
    ("cells", "name", "options", "cause"),
    [
        ([0.2, -0.1], "Rate", {"rates": "Rate"}, "row 3 must be finite"),
        ([0.2, ""], "Rate", {"rates": "Rate"}, "row 3 is not a yearly rate"),
        (["5 years", "50 years"], "Rate", {"rates": "Rate", "column": 1}, "not a yearly rate"),
        ([5, 50], "Return period", {"rates": "Return period"}, "convert it"),
        ([0.2, 0.1], "Rate", {"rates": "Rat"}, "no column 'Rat'"),
        ([0.2, 0.1], "Rate", {"rates": 0, "dates": 0}, "not both"),
        ([0.2, 0.1], "Rate", {"rates": 1, "column": 1}, "both the amounts"),
        ([0.2, 0.1], "Rate", {"column": 1}, "give rates='Rate'"),
    ],
)
def test_doubtful_rates_are_named(read, cells, name, options, cause):
    with pytest.raises((ValueError, UserWarning), match=cause):
        read(cells, name, **options)
