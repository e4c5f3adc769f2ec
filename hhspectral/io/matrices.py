"""Matrix Market and SciPy .npz files."""

import io
import zipfile
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..core.arrays import Sparse
from ..errors import InputError
from .numbers import decimal_mark, normalised
from .table import Dialect
from .text import MAX_DATA_BYTES, check_readable, read_text

MAX_ROWS = 20_000_000
_BANNER = {
    "format": ("coordinate", "array"),
    "field": ("real", "double", "integer", "complex"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}


def read_matrix(path: Path, dialect: Dialect) -> Sparse:
    """A square matrix. A single column or row stands for the diagonal."""
    matrix = _read_npz(path) if path.suffix.lower() == ".npz" else _read_market(path, dialect)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path} contains NaN or infinity")
    if 1 in matrix.shape:
        matrix = sp.diags_array(matrix.toarray().ravel(), dtype=np.result_type(matrix.dtype, float))
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{path} must hold a square matrix, not {matrix.shape[0]} × {matrix.shape[1]}")
    return sp.csr_array(matrix)


def _check_shape(where: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= MAX_ROWS:
        raise InputError(
            f"{where}: a matrix of {' × '.join(map(str, shape))} is outside the limits of 1 to {MAX_ROWS:,} rows"
        )


def _read_npz(path: Path) -> Sparse:
    check_readable(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > 4 * MAX_DATA_BYTES:
                raise InputError(
                    f"{path} unpacks to {size / 1e9:.1f} GB, above the limit of {4 * MAX_DATA_BYTES / 1e9:.0f} GB"
                )
            for member in archive.infolist():
                with archive.open(member) as file:
                    reader = (
                        np.lib.format.read_array_header_1_0
                        if np.lib.format.read_magic(file) == (1, 0)
                        else np.lib.format.read_array_header_2_0
                    )
                    shape, _, dtype = reader(file)
                if np.prod(shape, dtype=float) * dtype.itemsize > member.file_size:
                    raise InputError(f"{path}: {member.filename} declares more data than it holds")
        with np.load(path, allow_pickle=False) as arrays:
            _check_shape(str(path), tuple(int(length) for length in arrays["shape"]))
        matrix = sp.load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        return matrix.tocoo()
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        NotImplementedError,
    ) as error:
        raise InputError(f"{path} is not a matrix written by scipy.sparse.save_npz ({error})") from None


def _read_market(path: Path, dialect: Dialect) -> Sparse:
    """SciPy builds the matrix. The text is checked first, since SciPy reads "1,5" as 1 and adds up repeated entries."""
    lines = [
        (number, line)
        for number, text in enumerate(read_text(path, encoding=dialect.encoding).split("\n"), 1)
        if (line := text.strip())
    ]
    start = next(
        (n for n, (_, line) in enumerate(lines[:100]) if line.lstrip("% ").lower().startswith("matrixmarket")),
        None,
    )
    if start is None:
        raise InputError(
            f"{path}, line 1: a Matrix Market file starts with %%MatrixMarket matrix coordinate real general"
        )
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
    _check_shape(f"{path}, line {body[0][0]}", tuple(sizes[:2]))
    if banner[2] != "general" and sizes[0] != sizes[1]:
        raise InputError(f"{path}, line {body[0][0]}: a {banner[2]} matrix must be square")
    triangle = sizes[0] * (sizes[0] + (-1 if banner[2] == "skew-symmetric" else 1)) // 2
    expected = sizes[2] if indices else sizes[0] * sizes[1] if banner[2] == "general" else triangle
    if len(entries) != expected:
        raise InputError(
            f"{path}, line {body[0][0]}: {expected:,} entries are declared, but the file has {len(entries):,}"
        )
    table = _numbers(path, entries, indices + (2 if banner[1] == "complex" else 1), dialect)
    if indices:
        _check_places(path, entries, table[:, :2], sizes[:2], mirrored=banner[2] != "general")
    field = "complex" if banner[1] == "complex" else "real"
    rows = (
        " ".join([*(f"{index:.0f}" for index in row[:indices]), *map(repr, row[indices:])]) for row in table.tolist()
    )
    clean = "\n".join([f"%%MatrixMarket matrix {banner[0]} {field} {banner[2]}", " ".join(map(str, sizes)), *rows, ""])
    return sp.coo_array(scipy.io.mmread(io.BytesIO(clean.encode())))


def _numbers(path: Path, entries: list[tuple[int, list[str]]], width: int, dialect: Dialect) -> np.ndarray:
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


def _check_places(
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
