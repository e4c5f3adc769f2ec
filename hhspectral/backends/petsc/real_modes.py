"""The modes of a complex operator T, from those of its real form.

The real form has each eigenvalue λ of T, and its conjugate too. Let a + ib be its eigenvector for λ, and read each of
the real vectors a and b as a complex one. Then T (a + ib) = λ (a + ib), and T (a − ib) = conj λ (a − ib). So each of
these two is either a mode of T, or zero but for the solver's error; and their squared lengths add up to a constant.
As a rule one has it all. Where λ and conj λ are both modes, they share it.

A mode is never lost by passing over a short one. Its partner is just as far from the shift, and a later run, with that
partner projected out, finds it at full length.
"""

import math
from collections.abc import Iterable

import numpy as np

from ...core.arrays import Array
from ..communicator import Communicator

# A vector's residual is the solver's, divided by its share of the length. Below this share it is passed over.
_LEAST_SHARE = 1 / 3
# Eigenvalues within this many times the relative tolerance may be one and the same.
_SAME_VALUE = 100


def complex_modes(
    pairs: Iterable[tuple[complex, Array, Array]], count: int, tol: float, comm: Communicator
) -> tuple[Array, list[Array]]:
    """Up to ``count`` eigenvalues, and vectors that span their modes. ``pairs`` has λ, a and b, the best first."""
    values, vectors = list[complex](), list[Array]()
    for value, a, b in pairs:
        candidates = [(value, a + 1j * b), (value.conjugate(), a - 1j * b)] if value.imag else [(value, a.copy())]
        lengths = [comm.norm(vector) for _, vector in candidates]
        for place in np.argsort(lengths)[::-1]:
            candidate, vector = candidates[place]
            # A real eigenvalue is double in the real form, with the vectors z and iz. Rounding may bring out both.
            for known, other in zip(values, vectors, strict=True):
                if abs(known - candidate) <= _SAME_VALUE * tol * abs(candidate):
                    vector -= comm.sum(np.vdot(other, vector)) * other
            if (length := comm.norm(vector)) > _LEAST_SHARE * math.hypot(*lengths):
                values.append(candidate)
                vectors.append(vector / length)
            if len(values) == count:
                return np.array(values, complex), vectors
    return np.array(values, complex), vectors
