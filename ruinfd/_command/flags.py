"""The flags of `ruinfd capital`: which words are their values, and their names in messages."""

import re
from collections.abc import Sequence

_NUMBER = re.compile(r"[-+]?\.?[0-9][0-9.,]*(?:[eE][-+]?[0-9]+)?\s*%?")
# The library's messages name Python's arguments. Each pattern is a whole phrase, so that a cell's text is left alone.
_PHRASES = {
    r"(?<= )skip_rows(?=[ =]|$)|^skip_rows": "--skip-rows",
    r"setting check_totals to false": "giving --no-check-totals",
    r"set check_totals to false": "give --no-check-totals",
    r"\bcolumn=(?=[0-9])": "--column-index ",
    r"(?<=give )column as a number|^column, a name or a place,": "--column-index",
    r"(?<= )(decimal|delimiter)=(?=['\"])": r"--\1 ",
    r"([Gg]ive|choose \w+ with|'' and) (column|sheet|decimal|delimiter|dates|rates)\b(?!=)": r"\1 --\2",
    r"^(decimal|delimiter|loading|premium|interest)(?= must| needs)": r"--\1",
    r"(?<=give )rates=": "--rates ",
    r"set day_first to true or false": "give --day-first or --month-first",
    r"use claims\.ParetoTail or claims\.fit": "give --tail or --fit",
    r"with \.plot\(\)": "in the plots of --report",
    r"use the law Discrete": "use a case file and the law Discrete",
    r"\brtol and atol\b": "rtol and atol, under [solve] in a case file,",
}


def attached(words: Sequence[str]) -> list[str]:
    """The words, with numbers joined to their flags, as in -p=0.005.

    argparse would otherwise take a file's name for one more of a list of numbers, and -5% for a flag.
    """
    result: list[str] = []
    flag = ""
    for word in words:
        takes_list = flag == "-p" or flag.startswith("--sk")  # A flag may be abbreviated.
        if flag and _NUMBER.fullmatch(word) and (takes_list or (result[-1] == flag and word.endswith("%"))):
            if result[-1] == flag:
                result.pop()
            result.append(f"{flag}={word}")
        else:
            flag = word if re.fullmatch(r"-p|--[a-z][a-z-]*", word) else ""
            result.append(word)
    return result


def in_flags(message: str) -> str:
    """The message, with flags in place of Python's arguments."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return re.sub(r"(?<=--skip-rows)=\[(.*?)\]", lambda rows: " " + rows[1].replace(",", ""), message)
