"""The MATLAB scripts that PETSc writes in its format ascii_matlab. They are parsed, and never run.

A dense matrix or a vector is ``NAME = [rows];``. A sparse matrix is a list of entries, ``zzz = [rows];``, and then
``NAME = spconvert(zzz);``. Before either, ``zeros(…)`` may declare the number of rows.
"""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ...errors import InputError
from ..table import Dialect
from .limits import check_shape
from .market import Lines, check_places, numbers_in
from .variables import chosen_object

_HEADING = re.compile(r"%\s*(Mat|Vec|IS) Object:")
_SYMMETRIC_TYPE = re.compile(r"%\s*type:\s*\w*sbaij")
_SIZE = re.compile(r"%\s*Size\s*=\s*(\d{1,18})\s+(\d{1,18})")
_ZEROS = re.compile(r"zeros\(\s*(\d{1,18})\s*,\s*(\d{1,18})\s*\)\s*;?")
_OPENING = re.compile(r"\[\s*(\.\.\.)?")
_CONVERSION = re.compile(r"spconvert\(\s*zzz\s*\)\s*;?")
_OTHER_VIEWS = re.compile(r"(Mat|Vec) Object:|-(mat|vec)load_block_size")
# Whatever else the program printed may come first, for so many lines.
_PREAMBLE = 200


class _Object(NamedTuple):
    kind: str
    line: int
    rows: Lines
    #: The shape of the matrix and that of its list of rows, where the file declares them.
    shape: tuple[int, int] | None
    declared: tuple[int, int] | None
    is_sparse: bool = False
    is_symmetric: bool = False


def is_petsc_text(lines: Lines) -> bool:
    return any(
        _HEADING.match(line) or _OTHER_VIEWS.match(line) or line.replace(" ", "") == "zzz=["
        for _, line in lines[:_PREAMBLE]
    )


def read_petsc_text(path: Path, lines: Lines, variable: str | None) -> Sparse:
    counts, named = Counter[str](), {}
    for name, each in _objects(path, lines):
        counts[name] += 1
        named[name if counts[name] == 1 else f"{name} ({counts[name]})"] = each
    if not named and any(_OTHER_VIEWS.match(line) for _, line in lines[:_PREAMBLE]):
        raise InputError(
            f"{path} is PETSc's .info file, or its view for the screen, which rounds the entries. Give the binary "
            "file, as from -mat_view binary:K.dat, or the text from -mat_view :K.m:ascii_matlab"
        )
    found = named[chosen_object(path, {name: each.kind for name, each in named.items()}, variable)]
    where = f"{path}, line {found.line}"
    if found.declared and found.declared[0] != len(found.rows):
        raise InputError(f"{where}: {found.declared[0]:,} rows are declared, but the list has {len(found.rows):,}")
    if not found.rows:
        raise InputError(f"{where}: the list is empty")
    if found.is_sparse:
        return _from_entries(path, found)
    table = _table(path, found.rows)
    if (found.shape or table.shape) != table.shape:
        raise InputError(f"{where}: the shape {found.shape} is declared, but the list has {table.shape}")
    return sp.coo_array(table)


def _objects(path: Path, lines: Lines) -> Iterator[tuple[str, _Object]]:
    remaining, is_symmetric = iter(lines), False
    kind, shape, declared, entries, begun = "Mat", None, None, None, 0
    for number, line in remaining:
        name, _, value = (part.strip() for part in line.partition("="))
        if heading := _HEADING.match(line):
            kind, begun = heading[1], begun or number
        elif _SYMMETRIC_TYPE.match(line):
            is_symmetric = True
        elif size := _SIZE.match(line):
            shape = int(size[1]), int(size[2])
        elif line.startswith("%") or not value:
            continue
        elif zeros := _ZEROS.fullmatch(value):
            declared, begun = (int(zeros[1]), int(zeros[2])), begun or number
        elif _OPENING.fullmatch(value) and not entries:
            listed = _Object(kind, number, _until_closed(path, number, remaining), shape, declared)
            if name == "zzz":
                entries, begun = listed, begun or number
            else:
                yield name, listed
                shape, declared, begun = None, None, 0
        elif _CONVERSION.fullmatch(value) and entries:
            yield name, entries._replace(kind="Mat", is_sparse=True, is_symmetric=is_symmetric)
            shape, declared, entries, begun, is_symmetric = None, None, None, 0, False
        elif line.endswith(";") or entries:
            raise InputError(f"{path}, line {number}: PETSc writes no such statement, and MATLAB code is not run here")
    if begun:
        raise InputError(f"{path}, line {begun}: the file ends before this object does. It is cut short")


def _until_closed(path: Path, opened: int, remaining: Iterator[tuple[int, str]]) -> Lines:
    rows: Lines = []
    for number, line in remaining:
        if line.replace(" ", "") in ("]", "];"):
            return rows
        if not line.startswith("%"):
            rows.append((number, line))
    raise InputError(f"{path}, line {opened}: this list is never closed. The file is cut short")


def _table(path: Path, rows: Lines) -> Array:
    """The rows' numbers. A complex one is written "a + bi", "a - bi" or "a + -bi"; or "a" alone if b is zero."""
    is_complex = any(line.endswith("i") or "i " in line for _, line in rows)
    entries = [(number, _with_imaginary(line.split()) if is_complex else line.split()) for number, line in rows]
    table = numbers_in(path, entries, len(entries[0][1]), Dialect(decimal="."))
    return table.view(complex) if is_complex else table


def _with_imaginary(words: list[str]) -> list[str]:
    """Two words for each number."""
    parts, place = [], 0
    while place < len(words):
        real, sign, imaginary = [*words[place : place + 3], "", ""][:3]
        is_pair = sign in ("+", "-") and imaginary.endswith("i")
        parts += [real, sign.strip("+") + imaginary[:-1] if is_pair else "0"]
        place += 3 if is_pair else 1
    return parts


def _from_entries(path: Path, found: _Object) -> Sparse:
    table = _table(path, found.rows)
    width = table.shape[1]
    if width not in (3, 4) or (found.declared and found.declared[1] != width):
        raise InputError(f"{path}, line {found.rows[0][0]}: expected a row, a column, and a real or a complex value")
    places, values = table[:, :2].real, table[:, 2] + 1j * table[:, 3] if width == 4 else table[:, 2]
    shape = found.shape or (int(places[:, 0].max()), int(places[:, 1].max()))
    check_shape(f"{path}, line {found.line}", shape)
    check_places(path, [(number, []) for number, _ in found.rows], places, list(shape), mirrored=False)
    matrix = sp.coo_array((values, tuple(places.T.astype(np.int64) - 1)), shape=shape)
    matrix.eliminate_zeros()
    if found.is_symmetric and shape[0] == shape[1]:  # the lower half of a block on the diagonal may be left empty
        mirrored = sp.triu(matrix, 1).T
        return matrix + (mirrored - mirrored.multiply(matrix != 0))
    return matrix
