"""Array types and allocation shared by the package."""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.csr_array


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def fold(values: Any, w: float) -> Array:
    """Quasi-energies modulo w, in (−w/2, w/2]."""
    return values - w * np.ceil(np.asarray(values) / w - 0.5)


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows, and the number of each given row among them."""
    parts = np.ascontiguousarray(rows, complex).view(float)
    order = np.lexsort(parts.T)
    new = np.ones(len(rows), bool)
    new[1:] = (parts[order[1:]] != parts[order[:-1]]).any(axis=1)
    number = np.empty(len(rows), int)
    number[order] = np.cumsum(new) - 1
    return rows[order[new]], number
