"""Text files as people save them: any encoding, any line ending."""

import codecs
import os
import re
from collections.abc import Callable

from .types import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1257, 1255, 1256, 1258, 932, 936, 949, 950, 874)]
# Statistics confuse these with the Windows pages, so they are taken only on the evidence of an expected word.
_OLDER_PAGES = ["mac_roman", "cp850", "cp852", "cp866", "iso8859_2", "koi8_r", "euc_jp"]


def file_bytes(path: PathLike, kind: str, limit: int) -> bytes:
    name = os.fspath(path)
    if not os.path.isfile(name):
        raise FileNotFoundError(f"there is no {kind} {name}")
    if (size := os.path.getsize(name)) > limit:
        raise ValueError(f"{name} has {size:,} bytes, and the limit for a {kind} is {limit:,}")
    with open(name, "rb") as file:
        return file.read()


def decoded(
    content: bytes, encoding: str | None = None, expected: str = "", sense: Callable[[str], int] = lambda text: 0
) -> str:
    """The text, with \\n between lines.

    A code page is not marked. One in which `expected` occurs is preferred, and then the one that makes most `sense`.
    """
    if encoding is None:
        encoding = _detected(content, expected.strip().casefold(), sense)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}; use a name such as 'utf-8' or 'cp1252'") from None
    except UnicodeDecodeError as fault:
        line = content[: fault.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is not valid {encoding}; save the file as UTF-8") from None
    # DOS ends a file with Ctrl-Z, and a crash can pad it with NUL.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"this is not a text file, since line {line} has a NUL character; if it is text, remove those")
    if "\r" in text:
        return (re.sub("\r+\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")).replace("\r", "\n")
    # Among ordinary lines, Unicode's own line ends are part of a cell, and programs write them without quotes.
    return text if "\n" in text.rstrip("\n") else re.sub("[\x85\u2028]", "\n", text)


def _detected(content: bytes, expected: str, sense: Callable[[str], int]) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > len(content[:2000]) / 5 > 4 * min(even, odd):  # Most characters are ASCII.
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        content.decode()
        return "utf-8"
    except UnicodeDecodeError:
        if content.startswith(codecs.BOM_UTF8):
            return "utf-8"
    return _code_page(content, expected, sense)


def _code_page(content: bytes, expected: str, sense: Callable[[str], int]) -> str:
    from charset_normalizer import from_bytes

    telling = b"\n".join([line[:500] for line in content[:10_000_000].splitlines() if not line.isascii()][:200])
    texts = {page: telling.decode(page, "replace") for page in (*_CODE_PAGES, *_OLDER_PAGES)}
    named = [page for page, text in texts.items() if not expected.isascii() and expected in text.casefold()]
    scores = {page: sense(texts[page]) for page in named or [*_CODE_PAGES, "mac_roman"]}
    for page in sorted(scores, key=lambda page: -scores[page]):
        if (named or scores[page]) and _fits(content, page):
            return page
    # A few currency signs say little, and fit several pages. The Western one is the commonest.
    if not re.search(rb"[\x80-\xff]{3}", telling) and _fits(content, "cp1252"):
        return "cp1252"
    matches = from_bytes(telling, cp_isolation=_CODE_PAGES)
    return next(
        (page for page in [*(match.encoding for match in matches), "cp1252"] if _fits(content, page)), "latin-1"
    )


def _fits(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
