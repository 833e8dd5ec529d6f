import datetime
import decimal

import numpy as np
import pytest

from ruinfd import claims
from ruinfd.claims._composed import summary_of

NOT_AMOUNTS = [
    (np.ma.masked_equal([1.0, 999.0], 999), "masked"),
    ([1.0, np.ma.masked], "masked"),
    (np.array(["2024-01-05", "2024-03-01"], "datetime64[D]"), "dates"),
    ([np.datetime64("2024-01-05"), 3.0], "dates"),
    ([datetime.date(2024, 1, 5)] * 2, "dates"),
    (np.array([3, 4], "timedelta64[D]"), "time spans"),
    (np.array([True, False]), "booleans"),
    ([True, 2.5], "booleans"),
    (np.array([1 + 1j, 2]), "complex"),
    (np.array([(1.0,), (2.0,)], [("paid", float)]), "records"),
    ([1.0, None], "NaN"),
]


@pytest.mark.parametrize(("values", "cause"), NOT_AMOUNTS)
def test_what_is_no_amount_is_refused(values, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        claims.Empirical(values)
    with pytest.raises((TypeError, ValueError), match=cause):
        claims.Discrete(values, [0.5, 0.5])


@pytest.mark.parametrize("sample", [np.ma.array([1, 2, 6]), (1, 2.0, decimal.Decimal(6)), np.array([1, 2, 6], "uint8")])
def test_amounts_of_any_type(sample):
    assert claims.Empirical(sample).mean() == pytest.approx(3)


def test_pandas_columns():
    pd = pytest.importorskip("pandas")
    for dtype in (float, "Int64", "Float64", object, "category"):
        assert claims.Empirical(pd.Series([1, 2, 6], index=[7, 5, 3], dtype=dtype)).mean() == pytest.approx(3)
    days = pd.Series(pd.to_datetime(["2024-01-05", "2024-03-01"]))
    for column in (days, days.dt.tz_localize("UTC"), days - days[0], days > days[0], pd.array([1, None], "Int64")):
        with pytest.raises((TypeError, ValueError), match="sample"):
            claims.Empirical(column)


def test_the_summary_can_be_checked_against_the_books():
    assert "3 amounts, total 1234567.89, mean 411522.63, largest 1234000" in (
        summary_of(claims.Empirical([500.39, 67.5, 1_234_000]))
    )
