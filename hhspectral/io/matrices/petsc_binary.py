"""The files of PETSc's binary viewer, read without PETSc.

Objects stand end to end, big-endian, each under a header that begins with its class. Nothing names the kind of
scalar, so that is told from where the objects end. Nothing is allocated until the file is seen to hold it.
"""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core import checks
from ...core.arrays import Array, Sparse
from ...errors import InputError, InputWarning, warn
from ..text import check_readable
from .limits import check_shape
from .variables import chosen_object

SCALARS = ("float64", "complex128", "float32", "complex64")
# complex64 has the size of float64, so it is read only where it is named.
_TOLD_BY_SIZE = SCALARS[:3]
_CLASSES = {1211216: "Mat", 1211214: "Vec", 1211218: "IS"}
# PETSc's other objects, such as a DM or a bag of options, have classes in this range.
_ALL_CLASSES = range(1211211, 1211230)
# A matrix in the native dense layout gives this as its number of entries.
_DENSE = -1
_MOST_OBJECTS = 10_000
# The pattern is scanned so many rows of blocks at a time, which bounds the memory.
_ROWS_AT_ONCE = 4096
_LARGEST_BLOCK = 64
# The low half of a double looks like an imaginary part within this factor of the real ones one time in six;
_SIMILAR = 1e6
# so that so many different ones do not all look so by chance.
_BEYOND_CHANCE = 12
# Quadruple precision, read as two doubles, gives imaginary parts of any exponent.
_ABSURD = 1e100


class PetscMatrix(NamedTuple):
    matrix: Sparse
    #: If only the blocks on and above the diagonal are stored, as from an SBAIJ matrix, their size; otherwise 0.
    upper_blocks: int


class _Object(NamedTuple):
    """Views of the file's bytes. ``lengths`` of the rows and ``columns`` are empty unless it is sparse."""

    kind: str
    shape: tuple[int, int]
    is_sparse: bool
    lengths: Array
    columns: Array
    values: Array


class _Reading(NamedTuple):
    """The file, taken to have one kind of scalar: its whole objects, the headers met, and why it stops short."""

    objects: list[_Object]
    headers: int
    fault: str = ""


def is_petsc_binary(raw: bytes) -> bool:
    return _index_type(raw[:8]) is not None


def read_petsc_binary(path: Path, raw: bytes, variable: str | None, scalars: str | None) -> PetscMatrix:
    found = _find(path, np.frombuffer(raw, np.uint8), variable, scalars)
    return PetscMatrix(_rows(path, found, 0, found.shape[0]), _upper_blocks(found))


def read_petsc_rows(
    path: Path, first: int, last: int, *, variable: str | None = None, scalars: str | None = None
) -> Sparse:
    """Rows ``first`` up to ``last`` of a binary file of any size, in the memory of those rows. A Vec is a diagonal."""
    check_readable(path, np.iinfo(np.int64).max)
    with path.open("rb") as file:
        if not is_petsc_binary(file.read(8)):
            raise InputError(f"{path} is not a PETSc binary file, or is gzipped, so it cannot be read by rows")
    found = _find(path, np.memmap(path, np.uint8, "r"), variable, scalars)
    if not 0 <= first <= last <= found.shape[0]:
        raise InputError(f"{path} has {found.shape[0]:,} rows, so rows {first:,} up to {last:,} cannot be read")
    if (block := _upper_blocks(found)) and found.lengths.max() > block:
        raise InputError(f"{path} holds only an upper triangle, so it cannot be read by rows. Save the matrix as AIJ")
    rows = _rows(path, found, first, last)
    if found.kind == "Vec":
        return sp.diags_array(rows.toarray()[:, 0], offsets=first, shape=(last - first, found.shape[0]), format="csr")
    return rows


def _index_type(start: bytes) -> np.dtype | None:
    widths = (each for each in (4, 8) if len(start) >= each and int.from_bytes(start[:each], "big") in _ALL_CLASSES)
    return next((np.dtype(f">i{width}") for width in widths), None)


def _find(path: Path, data: Array, variable: str | None, scalars: str | None) -> _Object:
    kinds = _TOLD_BY_SIZE if scalars is None else [checks.choice("scalars", scalars, SCALARS)]
    # A wrong kind of scalar may end with the file by chance, but it does not land on the next header.
    readings = [_read_as(data, np.dtype(kind).newbyteorder(">")) for kind in kinds]
    objects, _, fault = max(readings, key=lambda each: (each.headers, not each.fault))
    if fault:
        raise InputError(f"{path} is a PETSc binary file{f' read as {scalars}' * bool(scalars)}, but {fault}")
    counts, named = Counter[str](), {}
    for each in objects:
        named[f"{each.kind}_{counts[each.kind]}"] = each
        counts[each.kind] += 1
    found = named[chosen_object(path, {name: each.kind for name, each in named.items()}, variable)]
    check_shape(str(path), found.shape)
    if scalars is None:
        _check_precision(path, found.values[: 1 << 16])
    return found


def _read_as(data: Array, scalar: np.dtype) -> _Reading:
    index, place, objects = _index_type(data[:8].tobytes()), 0, list[_Object]()
    assert index is not None

    def take(count: int, dtype: np.dtype) -> Array:
        nonlocal place
        start, place = place, place + count * dtype.itemsize
        if count < 0 or place > len(data):
            raise EOFError
        return data[start:place].view(dtype)

    while place < len(data):
        number, is_header = len(objects) + 1, False
        try:
            identity = int(take(1, index)[0])
            if not (is_header := identity in _ALL_CLASSES):
                raise EOFError
            if (kind := _CLASSES.get(identity)) is None:
                return _Reading(objects, number, f"its object {number} is no Mat, Vec or IS. Save the matrix alone")
            if number > _MOST_OBJECTS:
                return _Reading(objects, number, f"it holds over {_MOST_OBJECTS:,} objects. Save the matrix alone")
            rows, columns, entries = take(3, index).tolist() if kind == "Mat" else (int(take(1, index)[0]), 1, _DENSE)
            if min(rows, columns) < 0:
                raise EOFError
            is_sparse = entries != _DENSE
            pattern = take(rows * is_sparse, index), take(entries * is_sparse, index)
            values = take(entries if is_sparse else rows * columns, index if kind == "IS" else scalar)
        except EOFError:
            fault = "its length does not fit the sizes that it declares. It is cut short or damaged"
            return _Reading(objects, len(objects) + is_header, fault)
        objects.append(_Object(kind, (rows, columns), is_sparse, *pattern, values))
    return _Reading(objects, len(objects))


def _check_precision(path: Path, values: Array) -> None:
    """Where the same bytes could be scalars of another kind, and look so."""
    if values.dtype.name == "float32":
        warn(
            f"{path} is read in single precision, though a file of doubles that was cut short could have its length. "
            'Confirm it with scalars = "float32"',
            InputWarning,
        )
    elif values.dtype.name == "float64":
        with np.errstate(invalid="ignore"):
            real, imaginary = abs(values.view(">f4").astype(float)).reshape(-1, 2).T
        parts, scale = np.unique(imaginary[imaginary != 0]), real.max(initial=0)
        if len(parts) >= _BEYOND_CHANCE and scale / _SIMILAR < parts[0] and parts[-1] < scale * _SIMILAR:
            raise InputError(f'{path} seems to be complex, in single precision. Say scalars = "complex64" or "float64"')
    elif _has_absurd_exponents(values):
        raise InputError(
            f"{path} seems to be in quadruple precision. Write it with -binary_write_double; or if it is complex, "
            'say scalars = "complex128"'
        )


def _has_absurd_exponents(values: Array) -> bool:
    """Whether the imaginary parts are huge, or there are some and all are tiny."""
    largest = abs(values.imag[np.isfinite(values.imag)]).max(initial=0)
    return bool(largest > _ABSURD or 0 < largest < 1 / _ABSURD)


def _rows(path: Path, found: _Object, first: int, last: int) -> Sparse:
    width, dtype = found.shape[1], complex if found.values.dtype.kind == "c" else float
    if found.is_sparse:
        lengths, count = found.lengths, len(found.columns)
        if lengths.min() < 0 or lengths.max() > width or lengths.sum(dtype=np.int64) != count:
            raise InputError(f"{path} is damaged: the lengths of its rows do not add up to its {count:,} entries")
        starts = np.concatenate([[0], np.cumsum(lengths[first:last], dtype=np.int64)])
        begin = int(lengths[:first].sum(dtype=np.int64))
        span = slice(begin, begin + int(starts[-1]))
        columns = found.columns[span].astype(np.int64)
        if columns.size and not 0 <= columns.min() <= columns.max() < width:
            raise InputError(f"{path} is damaged: it has an entry outside its {width:,} columns")
    else:
        span = slice(first * width, last * width)
    if not np.isfinite(found.values[span]).all():
        raise InputError(f"{path} contains NaN or infinity")
    values = found.values[span].astype(dtype)
    if not found.is_sparse:
        return sp.csr_array(values.reshape(last - first, width))
    matrix = sp.csr_array((values, columns, starts), shape=(last - first, width))
    matrix.sum_duplicates()
    if matrix.nnz < len(values):
        raise InputError(f"{path} is damaged: it lists an entry twice")
    matrix.eliminate_zeros()
    return matrix


def _upper_blocks(found: _Object) -> int:
    """The pattern shows the size of the blocks, so the .info file, which is often left behind, is not needed."""
    size = found.shape[0]
    if not found.is_sparse or size != found.shape[1]:
        return 0
    common = math.gcd(size, int(np.gcd.reduce(found.lengths)))
    blocks = (block for block in range(1, min(common, size // 2, _LARGEST_BLOCK) + 1) if not common % block)
    return next((block for block in blocks if all(_is_upper(*part, block) for part in _patterns(found, block))), 0)


def _patterns(found: _Object, block: int) -> Iterator[tuple[int, Array, Array]]:
    """For each run of rows: the first one, their lengths, and their entries' columns."""
    start = 0
    for first in range(0, found.shape[0], block * _ROWS_AT_ONCE):
        lengths = found.lengths[first : first + block * _ROWS_AT_ONCE].astype(np.int64)
        yield first, lengths, found.columns[start : (start := start + int(lengths.sum()))]


def _is_upper(first: int, lengths: Array, columns: Array, block: int) -> bool:
    """Whether these rows consist of whole blocks, and each that has any begins with the one on the diagonal."""
    if lengths.min() < 0 or lengths.sum() != len(columns) or np.ptp(lengths.reshape(-1, block), axis=1).any():
        return False
    used = np.flatnonzero(lengths)
    leftmost = np.minimum.reduceat(columns, (np.cumsum(lengths) - lengths)[used])
    is_whole = (columns.reshape(-1, block) % block == np.arange(block)).all()
    return bool(is_whole and (leftmost == (first + used) // block * block).all())
