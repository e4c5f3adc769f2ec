"""Numbers as spreadsheets in different countries write them."""

import re
from collections.abc import Iterable

from ..errors import InputError

_LEADING = re.compile(r"[-+]?[\d.,' ]*\d[.,]?|[-+]?[.,]\d+")
_SPACES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "−": "-", "–": "-", "’": "'"})
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+")


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark in the first cell that leaves no doubt."""
    for cell in cells:
        digits, rest = _split(cell)
        marks = [mark for mark in digits if mark in ".,"]
        if marks and (rest[:1] in ("e", "E") or not _COULD_BE_THOUSANDS.fullmatch(digits) or len(set(marks)) > 1):
            return marks[-1]
    return None


def normalised(cell: str, mark: str | None, usual: str, where: str, *, stated: bool = False) -> str:
    """``cell`` with a decimal point and no grouping.

    ``mark`` is the file's decimal mark if known, and ``usual`` the one that goes with its delimiter, if any.
    """
    digits, rest = _split(cell)
    if not (marks := {each for each in digits if each in ".,' "}):
        return digits + rest
    decimal = mark or usual
    whole, point, fraction = digits.partition(decimal) if decimal else (digits, "", "")
    # A lone 1.234 among decimal commas may be a thousand, or a slip of the hand.
    doubtful = not point and not stated and sum(digits.count(each) for each in ".,") == 1
    grouped = any(each in whole for each in marks)
    if doubtful or (grouped and not _GROUPED.fullmatch(whole)) or (fraction and not fraction.isdigit()):
        cause = f"the file's decimal mark is {decimal!r}" if mark else "nothing in the file shows its decimal mark"
        raise InputError(
            f"{where}: {cell!r} is ambiguous, since {cause}. Write all numbers with one mark and no thousands "
            'separators, or set decimal = "." or "," in the model file'
        )
    return re.sub("[.,' ]", "", whole) + ("." if point else "") + fraction + rest


def _split(cell: str) -> tuple[str, str]:
    """The digits with their marks, and whatever follows: an exponent or a unit."""
    text = cell.strip() if cell.isascii() else cell.translate(_SPACES | _FULL_WIDTH).strip()
    match = _LEADING.match(text)
    return (match[0], text[match.end() :]) if match else ("", text)
