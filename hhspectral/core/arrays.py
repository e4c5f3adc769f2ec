"""Array types and allocation shared by the package."""

import math
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array = NDArray[Any]
Sparse: TypeAlias = sp.csr_array
_KEPT_DRAWS = 2048


def aligned_zeros(shape: tuple[int, ...], dtype: type = float) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.__array_interface__["data"][0] % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


@lru_cache(16, typed=True)
def repeated(value: float, count: int) -> Array:
    """A read-only vector that takes no memory."""
    one = np.array([value])
    one.flags.writeable = False
    return np.ndarray(count, one.dtype, one, strides=(0,))


def seeded(kind: Literal["random", "normal"], seed: int | tuple[int, ...], shape: tuple[int, ...]) -> Array:
    """The first numbers of that generator. Not to be changed, since a few are kept: seeding is slower than drawing."""
    if (count := math.prod(shape)) > _KEPT_DRAWS:
        return getattr(np.random.default_rng(seed), kind)(size=shape)
    return _first_draws(kind, seed)[:count].reshape(shape)


@lru_cache(32)
def _first_draws(kind: str, seed: int | tuple[int, ...]) -> Array:
    draws = getattr(np.random.default_rng(seed), kind)(size=_KEPT_DRAWS)
    draws.flags.writeable = False
    return draws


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
