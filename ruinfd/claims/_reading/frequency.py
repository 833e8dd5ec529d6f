"""Laws that know how often claims come: from a column of dates, or of yearly rates."""

import calendar
import datetime
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.types import Array
from .._composed import Discrete, Empirical, summary_of
from .amounts import MISSING, amounts
from .dates import dates_of
from .weights import number_in, words_of

_NEAR_GAPS = 3  # mean gaps between claims: one gap in twenty is longer
_UNLIKELY = 1e-4  # the chance of a gap that is pointed out
_LEAST_COARSE = 4  # dates: so many seldom all fall on the first or the last of a month by chance
_NOT_A_RATE = re.compile(r"return|period|years|recurrence|wiederkehr|jahrlichkeit|exceed|\b(?:rp|[ao]?ep|cum\w*)\b")


class DatedSample(Empirical):
    """A sample with its `claim_rate` for a year, and its `counts` by calendar year."""

    def __init__(self, origin: str, values: Array, days: Sequence[datetime.date], years: float) -> None:
        super().__init__(values)
        counts = Counter(day.year for day in days)
        self._origin, self._years, self.claim_rate = origin, years, values.size / years
        self.counts = {year: counts[year] for year in range(min(counts), max(counts) + 1)}


class EventTable(Discrete):
    """Events that are weighted by their yearly rates, whose sum is the `claim_rate`."""

    def __init__(self, origin: str, values: Array, rates: Array) -> None:
        self._origin, self._events, self.claim_rate = origin, values.size, math.fsum(rates)
        super().__init__(values, rates / self.claim_rate)


def years_of(sample: DatedSample) -> float:
    """Return the time in which its claims were seen."""
    return sample._years


def description_of(law: Empirical | EventTable) -> str:
    """Return where a law was read, with the figures by which to check it against its file."""
    if isinstance(law, EventTable):
        sizes = f"mean {law.mean():.8g}, largest {law._atoms[0][-1]:.10g}"
        return f"{law._origin}: {law._events:,} events, {sizes}; {law.claim_rate:.6g} a year"
    if isinstance(law, DatedSample):
        period = f"{law._years:.4g} years, {min(law.counts)} to {max(law.counts)}"
        return f"{summary_of(law)}; {law.claim_rate:.6g} a year over {period}"
    return summary_of(law)


def dated_sample(
    origin: str, values: Array, cells: list[Any], rows: list[int], day_first: bool | None
) -> tuple[DatedSample, list[str]]:
    """Return the law, and remarks."""
    filled = {row: cell for row, cell in zip(rows, cells, strict=True) if not _is_missing(cell)}
    if not filled:
        raise ValueError("no claim has a date")
    days, doubt = dates_of(list(filled.values()), list(filled), day_first)
    remarks, distinct = [doubt], sorted(set(days))
    if undated := [row for row in rows if row not in filled]:
        remarks.append(f"claims with no date ({len(undated):,}, from row {undated[0]}) count in the claim rate too")
    years, step = _exposure(distinct, len(days))
    gaps = np.diff([_in_years(day) for day in distinct]) - step
    # A year or more with no claim is no season. Of n even claims, some gap has this share of the time with about:
    if gaps.size and gaps.max() >= 1 and len(days) * (1 - gaps.max() / years) ** (len(days) - 1) < _UNLIKELY:
        ends = distinct[int(gaps.argmax()) :][:2]
        between = " and ".join(f"{day} (row {list(filled)[days.index(day)]})" for day in ends)
        remarks.append(f"no claim lies between {between}, which lowers the claim rate; check those dates")
    return DatedSample(origin, values, days, years), remarks


def _is_missing(cell: Any) -> bool:
    return str(cell).casefold() in ("", "nat") or str(cell).casefold() in MISSING


def _in_years(day: datetime.date) -> float:
    return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))


def _exposure(days: list[datetime.date], count: int) -> tuple[float, float]:
    """Return the years in which `count` claims were seen on these sorted days, and those that one date stands for."""
    first, last, one_day = days[0], days[-1], datetime.timedelta(1)
    if first == last and (first.month, first.day) not in ((1, 1), (12, 31)):
        raise ValueError(f"all claims have the date {first}, which gives no claim rate")
    is_coarse = all(day.day == 1 for day in days) or (
        count >= _LEAST_COARSE and (all((day + one_day).day == 1 for day in days) or len({d.day for d in days}) == 1)
    )
    if is_coarse or first == last:  # Each date stands for its month, quarter or year.
        months = [12 * (day.year - first.year) + day.month - first.month for day in days]
        step = math.gcd(12, *months)
        return (months[-1] + step) / 12, step / 12
    # The record began before its first claim and ended after its last: at the turn of the year if that is near, and
    # else by one mean gap, which is what a Poisson process leaves at either end.
    start, end = _in_years(first), _in_years(last + one_day)
    gap = (end - start) / (count - 1)
    margins = (start - first.year, last.year + 1 - end)
    return round(end - start + sum(each if each <= _NEAR_GAPS * gap else gap for each in margins), 9), 0.0


def event_table(
    origin: str, values: Array, cells: list[Any], rows: list[int], name: str, decimal: str | None, delimiter: str
) -> tuple[EventTable, list[str]]:
    """Return the law, and remarks. `name` is that of the column of rates."""
    for row, cell in zip(rows, cells, strict=True):
        if _is_missing(cell) or re.search(r"(?i)‰|[0-9][ -]*y", re.sub(r"(?i)^1\s*-?in.*", "", str(cell))):
            raise ValueError(f"{cell!r:.40} in row {row} is not a yearly rate; correct it, or list it in skip_rows")
    try:
        rates, remarks = amounts([number_in(cell) for cell in cells], rows, decimal, delimiter)
    except ValueError as fault:
        raise ValueError(str(fault).replace("an amount", "a rate").replace("with column", "with rates")) from None
    if (is_bad := ~((rates >= 0) & (rates < math.inf))).any():
        i = int(is_bad.argmax())
        raise ValueError(f"the rate {cells[i]!r:.40} in row {rows[i]} must be finite, and 0 or more")
    if not rates.any():
        raise ValueError("all the rates are 0")
    if _NOT_A_RATE.search(words_of(name)):
        remarks.append(
            f"column {name} was read as each event's own yearly rate, which a return period or a probability of "
            "exceedance is not; convert it, or rename it"
        )
    return EventTable(origin, values, rates), remarks
