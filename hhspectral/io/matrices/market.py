"""Matrix Market files, and bare lists of their entries."""

import io
from pathlib import Path

import numpy as np
import scipy
import scipy.sparse as sp

from ...core.arrays import Sparse
from ...errors import InputError
from ..numbers import decimal_mark, normalised
from ..table import Dialect
from .limits import check_shape

_BANNER = {
    "format": ("coordinate", "array"),
    "field": ("real", "double", "integer", "complex"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


Lines = list[tuple[int, str]]


def has_banner(lines: Lines) -> bool:
    return _banner_place(lines) is not None


def _banner_place(lines: Lines) -> int | None:
    return next(
        (n for n, (_, line) in enumerate(lines[:100]) if line.lstrip("% ").lower().startswith("matrixmarket")), None
    )


def read_entries(path: Path, lines: Lines, dialect: Dialect) -> Sparse:
    """Rows of "row column value" with no banner, perhaps under a line of "rows columns entries"."""
    body = [(number, line.replace(", ", " ")) for number, line in lines if not line.startswith(("%", "#", "*"))]
    if not body or len(first := body[0][1].split()) != 3:
        raise InputError(
            f"{path}, line {body[0][0] if body else 1}: this is no matrix format that is known here. Those are Matrix "
            "Market, Harwell-Boeing, Abaqus output, PETSc's, rows of 'row column value', .mat, .npy and .npz"
        )
    size = max(int(word) if word.isdecimal() and len(word) < 19 else 1 for _, line in body for word in line.split()[:2])
    if not (all(word.isdecimal() for word in first) and first[:2] == [str(size)] * 2 and (size > 1 or len(body) > 1)):
        body.insert(0, (body[0][0], f"{size} {size} {len(body)}"))
    return read_market(path, [(0, "%%MatrixMarket matrix coordinate real general"), *body], dialect)


def read_market(path: Path, lines: Lines, dialect: Dialect) -> Sparse:
    """SciPy builds the matrix. The text is checked first, since SciPy reads "1,5" as 1 and adds up repeated entries."""
    start = _banner_place(lines) or 0
    banner = lines[start][1].lower().split()[-3:]
    for (what, allowed), word in zip(_BANNER.items(), ["", "", *banner][-3:], strict=True):
        if word not in allowed:
            raise InputError(
                f"{path}, line {lines[start][0]}: the {what} must be one of {', '.join(allowed)}, not {word!r}"
            )
    body = [(number, line.split()) for number, line in lines[start + 1 :] if not line.startswith("%")]
    indices = 2 if banner[0] == "coordinate" else 0
    if (
        not body
        or len(body[0][1]) != 2 + indices // 2
        or not all(word.isdecimal() and len(word) < 19 for word in body[0][1])
    ):
        raise InputError(
            f"{path}, line {body[0][0] if body else lines[-1][0]}: "
            f"expected the numbers of rows and columns{', and entries' * bool(indices)}"
        )
    sizes, entries = [int(word) for word in body[0][1]], body[1:]
    check_shape(f"{path}, line {body[0][0]}", tuple(sizes[:2]))
    if banner[2] != "general" and sizes[0] != sizes[1]:
        raise InputError(f"{path}, line {body[0][0]}: a {banner[2]} matrix must be square")
    triangle = sizes[0] * (sizes[0] + (-1 if banner[2] == "skew-symmetric" else 1)) // 2
    expected = sizes[2] if indices else sizes[0] * sizes[1] if banner[2] == "general" else triangle
    if len(entries) != expected:
        raise InputError(
            f"{path}, line {body[0][0]}: {expected:,} entries are declared, but the file has {len(entries):,}"
        )
    table = numbers_in(path, entries, indices + (2 if banner[1] == "complex" else 1), dialect)
    if indices:
        check_places(path, entries, table[:, :2], sizes[:2], mirrored=banner[2] != "general")
    field = "complex" if banner[1] == "complex" else "real"
    rows = (
        " ".join([*(f"{index:.0f}" for index in row[:indices]), *map(repr, row[indices:])]) for row in table.tolist()
    )
    clean = "\n".join([f"%%MatrixMarket matrix {banner[0]} {field} {banner[2]}", " ".join(map(str, sizes)), *rows, ""])
    return sp.coo_array(scipy.io.mmread(io.BytesIO(clean.encode())))


def numbers_in(path: Path, entries: list[tuple[int, list[str]]], width: int, dialect: Dialect) -> np.ndarray:
    mark = dialect.decimal or decimal_mark(word for _, words in entries for word in words)
    table = np.empty((len(entries), width))
    for row, (line, words) in enumerate(entries):
        if len(words) != width:
            raise InputError(f"{path}, line {line}: expected {width} numbers, but found {len(words)}")
        for column, word in enumerate(words):
            plain = (
                word
                if mark != "," and "," not in word and word.isascii()
                else normalised(word, mark, ".", f"{path}, line {line}")
            )
            try:
                table[row, column] = float(plain.lower().replace("d", "e").replace("_", "?"))  # Fortran writes 1.0D+00
            except ValueError:
                raise InputError(f"{path}, line {line}: {word[:40]!r} is not a number") from None
    if not np.isfinite(table).all():
        raise InputError(f"{path}, line {entries[int(np.argmin(np.isfinite(table).all(axis=1)))][0]}: NaN or infinity")
    return table


def check_places(
    path: Path, entries: list[tuple[int, list[str]]], places: np.ndarray, shape: list[int], *, mirrored: bool
) -> None:
    outside = ((places < 1) | (places > shape) | (places % 1 != 0)).any(axis=1)
    if outside.any():
        raise InputError(
            f"{path}, line {entries[int(np.argmax(outside))][0]}: rows and columns count from 1 to {shape[0]}"
        )
    keys = (np.sort(places, axis=1) if mirrored else places).astype(np.int64) @ [shape[1] + 1, 1]
    repeated = np.ones(len(keys), bool)
    repeated[np.unique(keys, return_index=True)[1]] = False
    if repeated.any():
        cause = "this entry or its mirror image" if mirrored else "this entry"
        raise InputError(
            f"{path}, line {entries[int(np.argmax(repeated))][0]}: {cause} was given before. List each once"
        )
