"""The text that finite-element programs write: Harwell-Boeing files, and Abaqus's *MATRIX OUTPUT."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ...errors import InputError
from ..table import Dialect
from .limits import check_shape
from .market import Lines, check_places, numbers_in

_MATRIX_TYPE = re.compile(r"([RCIP])([SUHZR])([AE])\s+(\d{1,18})\s+(\d{1,18})\s+(\d{1,18})\b", re.IGNORECASE)
_FIELD_WIDTH = re.compile(r"\([^()]*?[IEDFG](\d{1,3})[^()]*\)", re.IGNORECASE)
_ABAQUS_ENTRY = re.compile(r"(\s*-?\d+\s*,){4}[^,]+,?")


def is_harwell_boeing(text: str) -> bool:
    head = text.split("\n", 4)
    return len(head) == 5 and bool(_MATRIX_TYPE.match(head[2].strip()))


def read_harwell_boeing(path: Path, text: str) -> Sparse:
    """SciPy's reader takes neither symmetric matrices nor fields that touch, and stiffness files have both."""
    lines = text.split("\n")
    field, symmetry, assembled, *sizes = _MATRIX_TYPE.findall(lines[2].upper())[0]
    rows, columns, entries = map(int, sizes)
    check_shape(f"{path}, line 3", (rows, columns))
    if field == "P" or assembled != "A" or (symmetry in "SHZ" and rows != columns):
        raise InputError(f"{path}, line 3: the matrix must be assembled, hold values, and be square if it is symmetric")
    cards, widths = lines[1].split(), [int(width) for width in _FIELD_WIDTH.findall(lines[3])]
    if len(cards) < 4 or not all(word.isdecimal() for word in cards) or len(widths) < 3 or not all(widths):
        raise InputError(f"{path}, lines 2 and 4: expected the numbers of lines, and three Fortran formats")
    first, parts = 4 + any(int(word) for word in cards[4:5]), []
    for count, width, wanted in zip(
        cards[1:4], widths, (columns + 1, entries, entries * (1 + (field == "C"))), strict=False
    ):
        parts.append(_fields(f"{path}, from line {first + 1}", lines[first : first + int(count)], width, wanted))
        first += int(count)
    starts, places, values = parts[0] - 1, parts[1] - 1, parts[2].view(complex) if field == "C" else parts[2]
    ordered = starts[0] == 0 and starts[-1] == entries and (np.diff(starts) >= 0).all() and not (starts % 1).any()
    if not ordered or ((places < 0) | (places >= rows) | (places % 1 != 0)).any():
        raise InputError(f"{path}: the column pointers or the row numbers are out of range")
    matrix = sp.csc_array((values, places.astype(int), starts.astype(int)), shape=(rows, columns))
    if symmetry in "UR":
        return matrix
    if sp.triu(matrix, 1).nnz and sp.tril(matrix, -1).nnz:
        raise InputError(f"{path}, line 3: a symmetric matrix lists one triangle, but this has entries in both")
    beside = (matrix - sp.diags_array(matrix.diagonal())).T
    return matrix + {"S": beside, "H": beside.conj(), "Z": -beside}[symmetry]


def _fields(where: str, lines: list[str], width: int, count: int) -> Array:
    words = " ".join(lines).split()
    if len(words) != count:
        words = [word for line in lines for n in range(0, len(line), width) if (word := line[n : n + width].strip())]
    if len(words) != count:
        raise InputError(f"{where}: {count:,} numbers are declared, but the file has {len(words):,}")
    try:  # Fortran writes 1.0D+00, and leaves out the letter before a three-digit exponent
        return np.array([float(re.sub(r"(?<=\d)(?=[-+]\d{3}$)|[dD]", "e", word)) for word in words])
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None


def is_abaqus(lines: Lines) -> bool:
    return bool(_ABAQUS_ENTRY.fullmatch(next((line for _, line in lines if not line.startswith("*")), "")[:200]))


def read_abaqus(path: Path, lines: Lines) -> tuple[Sparse, Array]:
    """Rows of "node, freedom, node, freedom, value". Also returns (node, freedom) for each row, in that order.

    Abaqus lists a symmetric matrix as one triangle, and any other in full.
    """
    keywords = [number for number, line in lines if line.upper().startswith("*MATRIX,")]
    if len(keywords) > 1:
        raise InputError(f"{path}, line {keywords[1]}: a second matrix begins. Give each a file of its own")
    entries = [
        (number, [word.strip() for word in line.rstrip(",").split(",")]) for number, line in lines if line[0] != "*"
    ]
    table = numbers_in(path, entries, 5, Dialect(decimal="."))
    if (wrong := ((table[:, :4] % 1 != 0) | (abs(table[:, :4]) > 1e15)).any(axis=1)).any():
        raise InputError(f"{path}, line {entries[int(np.argmax(wrong))][0]}: nodes and freedoms are whole numbers")
    freedoms, places = np.unique(table[:, :4].reshape(-1, 2).astype(np.int64), axis=0, return_inverse=True)
    places, size = places.reshape(-1, 2), len(freedoms)
    check_places(path, entries, places + 1, [size, size], mirrored=False)
    row, column = places.T
    matrix = sp.csr_array((table[:, 4], (row, column)), shape=(size, size))
    if not np.isin((row * size + column)[row != column], column * size + row).any():
        matrix = matrix + (matrix - sp.diags_array(matrix.diagonal())).T
    return matrix, freedoms
