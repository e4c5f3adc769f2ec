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
from .petsc_binary import is_petsc_binary, read_petsc_binary
from .petsc_text import is_petsc_text, read_petsc_text

TRIANGLES = ("symmetric", "hermitian", "one-way")


class MatrixFile(NamedTuple):
    matrix: Sparse
    #: From Abaqus, (node, freedom) for each row.
    freedoms: Array | None = None
    #: Where a lone triangle is likely to be half of a symmetric matrix, the size of the blocks on its diagonal.
    half_blocks: int = 0


def read_matrix(
    path: PathName, *, variable: str | None = None, triangle: str | None = None, scalars: str | None = None
) -> Sparse:
    """A square sparse matrix from a Matrix Market, Harwell-Boeing, Abaqus, PETSc, .mat, .npy or .npz file.

    The file may be gzipped. PETSc's may be binary or MATLAB text, and PETSc is not needed.

    Parameters
    ----------
    variable
        Which one, where a .mat or PETSc file holds several. In a binary PETSc file they are "Mat_0", "Mat_1", …
        and "Vec_0", …
    triangle
        What a matrix with entries on only one side of its diagonal stands for: "symmetric", "hermitian", or
        "one-way" as it is.
    scalars
        Those of the PETSc that wrote a binary file: "float64", "complex128", "float32" or "complex64". All but the
        last are told from the file's length.
    """
    return read_square(Path(path), Dialect(), variable, triangle, scalars).matrix


def read_square(
    path: Path, dialect: Dialect, variable: str | None, triangle: str | None, scalars: str | None
) -> MatrixFile:
    """A single column or row stands for the diagonal."""
    if triangle is not None:
        checks.choice("triangle", triangle, TRIANGLES)
    matrix, freedoms, half_blocks = read_rectangle(path, dialect, variable, scalars)
    if 1 in matrix.shape:
        matrix = sp.diags_array(matrix.toarray().ravel(), dtype=matrix.dtype)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{path} must hold a square matrix, not {matrix.shape[0]} × {matrix.shape[1]}")
    entries = sp.coo_array(matrix)
    half = _lone_triangle(entries, 1)
    if half is None and half_blocks > 1 and _lone_triangle(entries, half_blocks) is not None:
        half = sp.triu(entries, 1)  # PETSc ignores the lower half of a block on the diagonal, and may leave it empty
    if half is not None:
        if triangle is None:
            triangle = "symmetric" if half_blocks else "one-way"
            choices = '"symmetric", "hermitian"' if half.data.imag.any() else '"symmetric"'
            warn(
                f"{path} has entries on only one side of its diagonal, and is read as "
                f"{'half of a symmetric matrix' if half_blocks else 'it stands, so that its couplings act one way'}. "
                f'Say which is meant, with triangle = {choices} or "one-way"',
                InputWarning,
            )
        if triangle != "one-way":
            matrix = sp.diags_array(matrix.diagonal()) + half + (half.conj() if triangle == "hermitian" else half).T
    return MatrixFile(sp.csr_array(matrix), freedoms)


def _lone_triangle(entries: Sparse, block: int) -> Sparse | None:
    """The entries outside the blocks on the diagonal, if there are any, and all lie on one side."""
    side = np.sign(entries.col // block - entries.row // block) * (entries.data != 0)
    if (side > 0).any() == (side < 0).any():
        return None
    outside = side != 0
    return sp.coo_array((entries.data[outside], (entries.row[outside], entries.col[outside])), shape=entries.shape)


def read_rectangle(path: Path, dialect: Dialect, variable: str | None, scalars: str | None) -> MatrixFile:
    check_readable(path)
    raw, freedoms, half_blocks = _unpacked(path), None, 0
    matlab = raw.startswith(b"MATLAB") or (
        ".mat" in path.name.lower()[-7:] and b"\0" in raw[:4] and b"M\0a\0t" not in raw[:400]
    )
    has_variables = False
    if is_petsc_binary(raw):
        (matrix, half_blocks), has_variables = read_petsc_binary(path, raw, variable, scalars), True
    elif scalars is not None:
        raise InputError(f"scalars is for a PETSc binary file, which {path} is not")
    elif matlab:
        matrix, has_variables = read_matlab(path, raw, variable), True
    elif raw.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        matrix = read_npy(path, raw)
    elif raw.startswith(b"PK\x03\x04") or path.suffix.lower() == ".npz":
        matrix = read_npz(path)
    else:
        text = decoded(raw, path, dialect.encoding)
        lines = [(number, line) for number, each in enumerate(text.split("\n"), 1) if (line := each.strip())]
        if has_banner(lines):
            matrix = read_market(path, lines, dialect)
        elif is_petsc_text(lines):
            matrix, has_variables = read_petsc_text(path, lines, variable), True
        elif is_harwell_boeing(text):
            matrix = read_harwell_boeing(path, text)
        elif is_abaqus(lines):
            matrix, freedoms = read_abaqus(path, lines)
        else:
            matrix, half_blocks = read_entries(path, lines, dialect), 1
    if variable is not None and not has_variables:
        raise InputError(f"variable is for a .mat file or one of PETSc's, which {path} is not")
    if matrix.dtype.kind not in "biufc":
        raise InputError(f"{path} must hold numbers, not {matrix.dtype}")
    matrix = matrix if sp.issparse(matrix) else np.atleast_2d(matrix)
    check_shape(str(path), matrix.shape)
    matrix = sp.coo_array(matrix.astype(complex if matrix.dtype.kind == "c" else float))
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path} contains NaN or infinity")
    return MatrixFile(matrix, freedoms, half_blocks)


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
