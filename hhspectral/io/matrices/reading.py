"""Any matrix file. Its format is told from its content."""

import gzip
import io
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core import checks
from ...core.arrays import Array, Sparse
from ...core.types import PathName
from ...errors import InputError, InputWarning, warn
from ..table import Dialect
from ..text import MAX_DATA_BYTES, check_readable, decoded
from .binary import read_matlab, read_npy, read_npz
from .finite_elements import is_abaqus, is_harwell_boeing, read_abaqus, read_harwell_boeing
from .limits import check_shape, check_unpacked
from .market import has_banner, read_entries, read_market

TRIANGLES = ("symmetric", "one-way")


class MatrixFile(NamedTuple):
    matrix: Sparse
    #: From Abaqus, (node, freedom) for each row.
    freedoms: Array | None = None


def read_matrix(path: PathName, *, variable: str | None = None, triangle: str | None = None) -> Sparse:
    """A square sparse matrix from a Matrix Market, Harwell-Boeing, Abaqus, .mat, .npy or .npz file, gzipped or not.

    Parameters
    ----------
    variable
        Which one, where a .mat file holds several.
    triangle
        What a matrix with entries on only one side of its diagonal stands for: "symmetric", or "one-way" as it is.
    """
    return read_square(Path(path), Dialect(), variable, triangle).matrix


def read_square(path: Path, dialect: Dialect, variable: str | None, triangle: str | None) -> MatrixFile:
    """A single column or row stands for the diagonal."""
    if triangle is not None:
        checks.choice("triangle", triangle, TRIANGLES)
    matrix, freedoms, bare = read_rectangle(path, dialect, variable)
    if 1 in matrix.shape:
        matrix = sp.diags_array(matrix.toarray().ravel(), dtype=matrix.dtype)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{path} must hold a square matrix, not {matrix.shape[0]} × {matrix.shape[1]}")
    above, below = sp.triu(matrix, 1), sp.tril(matrix, -1)
    if bool(above.count_nonzero()) != bool(below.count_nonzero()):
        mirrored = bare if triangle is None else triangle == "symmetric"
        if triangle is None:
            warn(
                f"{path} has entries on only one side of its diagonal, and is read as "
                f"{'half of a symmetric matrix' if mirrored else 'it stands, so that its couplings act one way'}. "
                'Say which is meant, with triangle = "symmetric" or "one-way"',
                InputWarning,
            )
        matrix = matrix + (above + below).T if mirrored else matrix
    return MatrixFile(sp.csr_array(matrix), freedoms)


def read_rectangle(path: Path, dialect: Dialect, variable: str | None) -> tuple[Sparse, Array | None, bool]:
    """The matrix; any freedoms; and whether the file is a bare list, which says nothing of symmetry."""
    check_readable(path)
    raw, freedoms, bare = _unpacked(path), None, False
    matlab = raw.startswith(b"MATLAB") or (
        ".mat" in path.name.lower()[-7:] and b"\0" in raw[:4] and b"M\0a\0t" not in raw[:400]
    )
    if variable is not None and not matlab:
        raise InputError(f"variable is for a .mat file, which {path} is not")
    if matlab:
        matrix = read_matlab(path, raw, variable)
    elif raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        matrix = read_npy(path, raw)
    elif raw.startswith(b"PK\x03\x04") or path.suffix.lower() == ".npz":
        matrix = read_npz(path)
    else:
        text = decoded(raw, path, dialect.encoding)
        lines = [(number, line) for number, each in enumerate(text.split("\n"), 1) if (line := each.strip())]
        if has_banner(lines):
            matrix = read_market(path, lines, dialect)
        elif is_harwell_boeing(text):
            matrix = read_harwell_boeing(path, text)
        elif is_abaqus(lines):
            matrix, freedoms = read_abaqus(path, lines)
        else:
            matrix, bare = read_entries(path, lines, dialect), True
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{path} must hold numbers, not {matrix.dtype}")
    matrix = matrix if sp.issparse(matrix) else np.atleast_2d(matrix)
    check_shape(str(path), matrix.shape)
    matrix = sp.coo_array(matrix.astype(complex if matrix.dtype.kind == "c" else float))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path} contains NaN or infinity")
    return matrix, freedoms, bare


def _unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    try:
        with gzip.open(io.BytesIO(raw)) as file:
            size = 0
            while size <= MAX_DATA_BYTES and (chunk := file.read(1 << 24)):  # counted first, so that nothing is kept
                size += len(chunk)
        check_unpacked(path, size, MAX_DATA_BYTES)
        return gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip file ({error})") from None
