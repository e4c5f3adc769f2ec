"""Our numbers in PETSc's scalars, which are real or complex as it was built.

Real scalars hold complex numbers in their *real form*: entry j becomes entries 2j and 2j + 1, its real and imaginary
parts. NumPy stores it in just that way, so a vector needs no copy.
"""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse


def real_form(rows: Sparse) -> sp.csr_array:
    """Each entry a + ib as the block [[a, −b], [b, a]]. Zeros in a block are stored, so that it stays whole."""
    blocks = np.empty((len(rows.data), 2, 2))
    blocks[:, 0, 0] = blocks[:, 1, 1] = rows.data.real
    blocks[:, 1, 0], blocks[:, 0, 1] = rows.data.imag, -rows.data.imag
    return sp.bsr_array((blocks, rows.indices, rows.indptr), shape=(2 * rows.shape[0], 2 * rows.shape[1])).tocsr()


def to_scalars(values: Array, scalar: type) -> Array:
    """Flat. It is a view of contiguous ``values``, unless they are real and the ``scalar`` is complex."""
    flat = np.ascontiguousarray(values).reshape(-1)
    return flat.view(float) if scalar is float and np.iscomplexobj(flat) else flat.astype(scalar, copy=False)


def from_scalars(scalars: Array, kind: type, shape: tuple[int, ...]) -> Array:
    """The inverse, for values of this ``kind``, float or complex. It is a view in the same cases."""
    if kind is float and np.iscomplexobj(scalars):
        return np.ascontiguousarray(scalars.real).reshape(shape)
    return scalars.view(kind).reshape(shape)


def writable_view(values: Array) -> Array:
    """Kernels only read their input, but Numba would compile them again for a read-only array."""
    interface = values.__array_interface__ | {"data": (values.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, base=values))
