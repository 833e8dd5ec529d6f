"""Dates as they are written. One order of day, month and year must fit the whole column."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from .layout import YEARS

# How a month's name begins in English, German, French, Spanish, Portuguese, Italian, Dutch and the Nordic languages.
_MONTHS = (
    *("jan|ene|gen", "fe[bv]", "ma[ae]?r|mr[tz]", "a[pvb]r", "ma[yij]|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic|des"),
)
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?"
_FILLER = re.compile(rf"st|nd|rd|th|er|of|de|del|the|[acfu]y|[年月日]|{_WEEKDAY}")
_TIME = re.compile(
    r"(?:t|:|\bat |(?<![0-9]))[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?\s*(?:[ap]\.?m\.?)?"
    r"\s*(?:z|utc|gmt|[a-z]{1,2}[sd]?t\b)?\s*(?:[-+][0-9]{2}(?::?[0-9]{2})?)?"
)
_SERIALS = range(18_264, 73_051)  # a spreadsheet's day numbers from 1950 to 2099
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_MOST_WEEKS = 53  # Numbers up to this may count weeks, days or months, and not years.
_ORDERS = {"dmy": "the day first", "mdy": "the month first", "ymd": "the year first"}
_Parts = tuple[str, ...]  # the year, then any month and day; or "?" and three numbers whose order is open


def dates_of(cells: Sequence[Any], rows: Sequence[int], day_first: bool | None) -> tuple[list[datetime.date], str]:
    """Return each cell's day, or the first day of the year, quarter or month that it names; and a remark or ''."""
    row_of = dict(zip(reversed(cells), reversed(rows), strict=True))

    def where(cell: Any) -> str:
        return f"{str(cell)!r:.40} in row {row_of[cell]}"

    parts = {cell: _parts(cell) for cell in dict.fromkeys(cells)}
    orders = list(_ORDERS) if day_first is None else ["dmy" if day_first else "mdy"]
    readings = {order: {cell: day for cell in parts if (day := _day(parts[cell], order))} for order in orders}
    for cell in parts:
        if not any(cell in days for days in readings.values()):
            order = f" with {_ORDERS[orders[0]]}" * (len(orders) == 1 and parts[cell][:1] == ("?",))
            raise ValueError(f"{where(cell)} is not a date{order}; write it as 2024-12-31, or list it in skip_rows")
    if len(kinds := {min(len(each), 3): cell for cell, each in parts.items()}) > 1:
        first, second, *_ = map(where, kinds.values())
        raise ValueError(f"{first} and {second} are not equally exact; give all dates as days, months or years")
    fitting = {order: days for order, days in readings.items() if len(days) == len(parts)}
    if not fitting:
        first, second = (where(next(cell for cell in parts if cell not in readings[order])) for order in orders[:2])
        raise ValueError(f"{first} cannot have the day first, nor {second} the month; write all dates in one way")
    # Most of 31/12/24 and its like can be read from the year on too, but the days then scatter them over decades.
    spans = {order: max(days.values()) - min(days.values()) for order, days in fitting.items()}
    if any(span < spans.get("ymd", span) for span in spans.values()):
        del fitting["ymd"]
    days, *others = fitting.values()
    for cell, other in ((cell, other) for other in others for cell in days if other[cell] != days[cell]):
        raise ValueError(
            f"{where(cell)} may mean {days[cell]} or {other[cell]}, and no other date settles it; "
            "set day_first to true or false, or write the dates as 2024-12-31"
        )
    return [days[cell] for cell in cells], _doubt(parts, days)


def _doubt(parts: dict[Any, _Parts], days: dict[Any, datetime.date]) -> str:
    span = f"{min(days.values()).year} to {max(days.values()).year}"
    if all(len(each) == 1 and int(each[0]) <= _MOST_WEEKS for each in parts.values()):
        return f"the dates were taken for the years {span}; write years with four digits to settle it"
    converted = [cell.day for cell in parts if isinstance(cell, datetime.date)]
    if converted and max(converted) <= 12 and any(each[0] == "?" for each in parts.values()):
        return "some dates are text and some are not, so the spreadsheet may have swapped day and month in the others"
    return ""


def _parts(cell: Any) -> _Parts:
    """Return the numbers in a date, or none if it is no date."""
    text = _TIME.sub(" ", unicodedata.normalize("NFKD", str(cell)).casefold())
    text = "".join(letter for letter in text if not unicodedata.combining(letter)).strip(" '")
    if found := re.fullmatch(r"([0-9]{5})(?:[.,][0-9]+)?", text):
        return (*str(_SERIAL_ZERO + datetime.timedelta(int(found[1]))).split("-"),) * (int(found[1]) in _SERIALS)
    text = re.sub(r"^([0-9]+)[.,]0+$", r"\1", text)
    if found := re.fullmatch(r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-9]{2})?", text):
        return tuple(filter(None, found.groups()))
    if found := re.fullmatch(r"([0-9]{4})\W*q([1-4])|q([1-4])\W*([0-9]{4})", text):
        return found[1] or found[4], str(3 * int(found[2] or found[3]) - 2)
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if not numbers or len(numbers) + len(words) > 3 or len(words) > 1 or max(map(len, numbers)) > 4:
        return ()
    if len(numbers[0]) != 4 and (words or len(numbers) == 2):
        numbers.reverse()
    if words:
        month = [str(i) for i, name in enumerate(_MONTHS, 1) if re.match(name, words[0])]
        has_year = len(numbers) == 2 or len(numbers[0]) == 4 or re.search("[-'][0-9]{2}$", text)
        return (numbers[0], *month, *numbers[1:]) if month and has_year else ()
    if len(numbers) == 2 and (len(numbers[0]) != 4 or re.fullmatch(r"[0-9]{4}[.,][0-9]", text)):
        return ()  # It lacks the year, or is a year with a fraction.
    return ("?", *numbers) if len(numbers) == 3 and len(numbers[0]) != 4 else tuple(numbers)


def _day(parts: _Parts, order: str) -> datetime.date | None:
    if not parts:
        return None
    if parts[0] == "?":
        parts = tuple(parts[1 + order.index(letter)] for letter in "ymd")
    year, month, day = map(int, (*parts, "1", "1")[:3])
    if len(parts[0]) <= 2:  # A claim lies in the past.
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    try:
        return datetime.date(year, month, day) if YEARS.start - 100 <= year < YEARS.stop else None
    except ValueError:
        return None
