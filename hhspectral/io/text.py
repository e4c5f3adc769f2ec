"""Users' text files, as editors and spreadsheets save them; and users' words, on their way into other files."""

import codecs
import json
from pathlib import Path

from ..errors import InputError, InputWarning, warn
from .atomic import note_input

MAX_DATA_BYTES = 1_000_000_000
# UTF-32 first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_readable(path: Path, limit: int = MAX_DATA_BYTES) -> None:
    try:
        if not path.is_file():
            raise InputError(f"{path} {'is not a regular file' if path.exists() else 'does not exist'}")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{str(path)[:200]} cannot be read: {error.strerror}") from None
    note_input(path)
    if size > limit:
        raise InputError(f"{path} has {size / 1e6:,.0f} MB, above the limit of {limit / 1e6:,.0f} MB")


def read_text(path: Path, *, encoding: str | None = None, limit: int = MAX_DATA_BYTES) -> str:
    """With line ends as \\n. ``encoding`` applies where the file neither marks its own nor is valid UTF-8."""
    check_readable(path, limit)
    return decoded(path.read_bytes(), path, encoding)


def decoded(raw: bytes, path: Path, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    even, odd = raw[:4000:2].count(0), raw[1:4000:2].count(0)
    if marked is None and max(even, odd) > len(raw[:4000]) / 5:
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if marked:
            raise InputError(
                f"{path}, line {line}: the file is marked as {marked}, but is not. Save it as UTF-8"
            ) from None
        text = _from_code_page(raw, path, line, encoding)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. From a spreadsheet, save it as CSV")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(raw: bytes, path: Path, line: int, encoding: str | None) -> str:
    cure = 'Save it as UTF-8, or name its code page in the model file, such as encoding = "cp1251"'
    try:
        text = raw.decode(encoding or "cp1252")
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeError:
        raise InputError(
            f"{path}, line {line}: the file is neither UTF-8 nor {encoding or 'Windows-1252'}. {cure}"
        ) from None
    if encoding is None and "\0" not in text:
        warn(
            f"{path}, line {line}: not UTF-8, so read as Windows-1252, which may garble names. {cure}",
            InputWarning,
        )
    return text


def inert(text: object) -> str:
    """Quoted, in ASCII and on one line, for a comment in a netlist or a Touchstone file."""
    return json.dumps(str(text))


def spreadsheet_safe(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text
