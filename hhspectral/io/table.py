"""CSV tables with known columns."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.units import quantity, unit_factor
from ..errors import InputError, InputWarning, warn
from ..models.base.layout import suggestion
from .numbers import decimal_mark, normalised
from .text import read_text

# Each delimiter, and the decimal mark that usually goes with it.
_DELIMITERS = {";": ",", "\t": "", ",": ".", "|": "."}
_MOST_TITLE_LINES = 100
_NOTES = ("", "note", "notes", "comment", "comments", "description", "x", "y", "z", "t", "time")
_HEADER = re.compile(r"([^\W_]+)[\s_/(\[]*(?:in\s+)?(.*?)[\s)\]]*")


@dataclass(frozen=True)
class Dialect:
    """What a model file may say about its tables."""

    encoding: str | None = None
    decimal: str | None = None
    frequency_unit: float | None = None


class Table:
    """``kinds`` maps each known column to its kind of unit, or to "text". Headers may add a unit: "frequency (kHz)"."""

    def __init__(
        self,
        path: Path,
        kinds: dict[str, str],
        required: tuple[str, ...],
        dialect: Dialect,
        *,
        other_columns: bool = False,
    ) -> None:
        """With ``other_columns``, unknown ones are skipped in silence, and one known column makes a header."""
        self.path, self._kinds, self._dialect, self._other_columns = path, kinds, dialect, other_columns
        lines = read_text(path, encoding=dialect.encoding).split("\n")
        start, self._delimiter, header = self._find_header(lines, required)
        self._columns = self._read_header(header, start + 1)
        self.lines: list[int] = []
        self._rows: list[list[str]] = []
        for line, cells in self._records(lines, start + 1):
            if len(cells) > len(header) and any(cells[len(header) :]):
                hint = " Quote decimal commas, or separate with semicolons" if self._delimiter == "," else ""
                raise InputError(f"{path}, line {line}: {len(cells)} values under {len(header)} headings.{hint}")
            self.lines.append(line)
            self._rows.append(cells + [""] * (len(header) - len(cells)))
        if not self._rows:
            raise InputError(f"{path} has no rows under its header")
        numeric = [place for name, (place, _) in self._columns.items() if kinds[name] != "text"]
        self._mark = dialect.decimal or decimal_mark(row[place] for row in self._rows for place in numeric)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def where(self, row: int, name: str) -> str:
        return f"{self.path}, line {self.lines[row]}, column {name}"

    def unit(self, name: str) -> str:
        """As the heading gives it."""
        return self._columns[name][1]

    def text(self, name: str) -> list[str]:
        values = [row[self._columns[name][0]] for row in self._rows]
        if "" in values:
            raise InputError(f"{self.where(values.index(''), name)}: the cell is empty")
        return values

    def numbers(self, name: str, default: float | None = None, *, least: str = "") -> Array:
        """In SI units. ``default`` fills what is absent or empty. ``least`` is "positive" or "non-negative"."""
        if name not in self and default is not None:
            return np.full(len(self), default)
        (place, unit), kind = self._columns[name], self._kinds[name]
        bare = self._dialect.frequency_unit if kind == "frequency" else 1.0
        if unit:
            bare = unit_factor(f"{self.path}, column {name}", unit, kind)
        values, usual, stated = np.empty(len(self)), _DELIMITERS[self._delimiter], bool(self._dialect.decimal)
        for row, cells in enumerate(self._rows):
            where = self.where(row, name)
            if cells[place]:
                values[row] = quantity(
                    where, normalised(cells[place], self._mark, usual, where, stated=stated), kind, bare=bare
                )
                if least and (values[row] < 0 or (least == "positive" and not values[row])):
                    raise InputError(f"{where}: must be {least}, not {cells[place]}")
            elif default is None:
                raise InputError(f"{where}: the cell is empty")
            else:
                values[row] = default
        return values

    def _find_header(self, lines: list[str], required: tuple[str, ...]) -> tuple[int, str, list[str]]:
        """The first line that names the required columns. Lines above it are titles."""
        best: tuple[int, int, list[str]] = (0, 0, [])
        for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
            if line.lstrip().startswith("#") or len(line) > 100_000:
                continue
            splits = [
                (delimiter, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
                for delimiter in _DELIMITERS
            ]
            delimiter, cells = max(
                splits, key=lambda split: (sum(self._known(cell) is not None for cell in split[1]), len(split[1]))
            )
            names = [known[0] for cell in cells if (known := self._known(cell))]
            if (
                set(required) <= set(names)
                and self._accepts(names)
                and (len(names) > 1 or (self._other_columns and names))
            ):
                return number, delimiter, cells
            best = max(best, (len(names), -number, cells))
        if not best[0]:
            needed = f". It must name the columns {', '.join(required)}" if required else ""
            raise InputError(f"{self.path}: no header line was found{needed}")
        missing = [name for name in required if not any((self._known(cell) or ("",))[0] == name for cell in best[2])]
        hint = (
            suggestion(missing[0], map(str.strip, best[2])).replace("did you mean", "is it misspelt as")
            if missing
            else ""
        )
        lacking = f"the column {missing[0]!r}" if missing else f"any of the columns {', '.join(self._kinds)}"
        raise InputError(f"{self.path}, line {1 - best[1]}: the header lacks {lacking}{hint}")

    def _accepts(self, names: list[str]) -> bool:
        """Whether a line with these known headings can be the header."""
        return True

    def _known(self, heading: str) -> tuple[str, str] | None:
        """The column's name and unit."""
        match = _HEADER.fullmatch(unicodedata.normalize("NFKC", _tidy(heading)[:200]))
        names = {name.casefold(): name for name in self._kinds}
        if not match or (name := names.get(match[1].casefold())) is None or (match[2] and self._kinds[name] == "text"):
            return None
        return name, match[2].replace("_per_", "/").replace("_", "/")

    def _read_header(self, header: list[str], line: int) -> dict[str, tuple[int, str]]:
        columns: dict[str, tuple[int, str]] = {}
        for place, heading in enumerate(map(_tidy, header)):
            if known := self._known(heading):
                if known[0] in columns:
                    raise InputError(f"{self.path}, line {line}: there are two columns called {known[0]}")
                columns[known[0]] = (place, known[1])
            elif not self._other_columns and (word := re.split(r"[\W_]", heading.casefold())[0]) not in _NOTES:
                if hint := suggestion(word, self._kinds):
                    raise InputError(f"{self.path}, line {line}: unknown column {heading!r}{hint}")
                warn(
                    f"{self.path}, line {line}: the column {heading!r} is ignored; known are {', '.join(self._kinds)}",
                    InputWarning,
                )
        return columns

    def _records(self, lines: list[str], start: int) -> Iterator[tuple[int, list[str]]]:
        source = io.StringIO(
            "\n".join(re.sub(f'"[ ]+(?={re.escape(self._delimiter)}|$)', '"', line) for line in lines[start:])
        )
        reader = csv.reader(source, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in reader:
                tidied = [_tidy(cell) for cell in cells]
                if any(tidied) and not (tidied[0].startswith("#") and not any(tidied[1:])):
                    yield start + reader.line_num, tidied
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {start + reader.line_num}: {error}. Check its quotation marks"
            ) from None


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell.replace("\u200b", "")).strip()
