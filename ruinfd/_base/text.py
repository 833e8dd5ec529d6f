"""Plain-text output."""

from collections.abc import Sequence


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in (header, *rows))


def printable(text: str) -> str:
    """One line, without the control characters by which text could steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
