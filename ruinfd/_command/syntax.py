"""The TOML of a case file, and the usual causes when it does not parse."""

import re
import tomllib
from typing import Any

BACKSLASH = "a backslash between double quotes starts an escape, so write a path with / or in single quotes"
_LOOKED_AT = 1000  # characters of a line, so that the search is quick in a line of any length
_CAUSES = {  # by what shows them in the line
    r"^\s*(```|~~~)": "this line is a Markdown fence; delete it, and its pair",
    r'"[^"]*\\': BACKSLASH,
    r"[\u00a0\u2000-\u200d\u202f\u2060\u3000\ufeff]": (
        "this line has a no-break space or another invisible character, as text from a web page may; "
        "type its spaces again"
    ),
    r"[“”„‘’]": 'this line has curly quotes; use straight ones, as in "Gamma"',
    r"[=\[,]\s*[-+.0-9]+\s*%": 'put a percentage in quotes, as in "10%"',
    r"^[^\[{]*=\s*-?[0-9]+,[0-9]": "write a number with a decimal point and no commas, as in 1250.5",
}


def parsed(text: str) -> dict[str, Any]:
    """The tables and keys in the text."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as fault:
        place = re.search(r"at line ([0-9]+)", str(fault))
        line = text.split("\n")[int(place[1]) - 1 if place else -1][:_LOOKED_AT]
        causes = [cause for sign, cause in _CAUSES.items() if re.search(sign, line)]
        raise ValueError("; ".join([str(fault), *causes[:1]])) from None
