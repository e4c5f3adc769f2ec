"""Products with sparse matrices, on complex vectors."""

import numpy as np

from ..core.arrays import Array
from .simd import as_complex, kernel, load, pointer, splat

_PAIR = (0, 0)


@kernel
def chebyshev_step(
    start: Array,
    columns: Array,
    values: Array,
    x: Array,
    older: Array,
    b: Array,
    gain: complex,
    momentum: complex,
    first: int,
    last: int,
) -> None:
    """older ← x + momentum (x − older) + gain (b − T x)."""
    ends, column, value, current = pointer(start), pointer(columns), pointer(values), pointer(x)
    result, target = pointer(older), pointer(b)
    for row in range(first, last):
        straight = crossed = splat(0.0, _PAIR)
        for entry in range(ends[row], ends[row + 1]):
            other = load(current, column[entry], _PAIR)
            straight += np.float64(value[entry].real) * other
            crossed += np.float64(value[entry].imag) * other
        image = as_complex(straight) + 1j * as_complex(crossed)
        result[row] = current[row] + momentum * (current[row] - result[row]) + gain * (target[row] - image)


@kernel
def scatter_blocks(moved: Array, first_colour: int, colours: Array, ends: Array, members: Array, blocks: Array) -> None:
    for site in range(len(ends) - 1):
        for entry in range(ends[site], ends[site + 1]):
            column = colours[members[entry]] - first_colour
            if 0 <= column < moved.shape[2]:
                for row in range(2):
                    for kick in range(2):
                        blocks[entry, row, kick] = moved[row, site, column, kick]


@kernel
def multiply_blocks(ends: Array, columns: Array, blocks: Array, z: Array, out: Array, first: int, last: int) -> None:
    column, block, state = pointer(columns), pointer(blocks), pointer(z)
    for site in range(first, last):
        a = b = c = d = splat(0.0, _PAIR)
        for entry in range(ends[site], ends[site + 1]):
            position, momentum = (
                load(state, 2 * column[entry], _PAIR),
                load(state, 2 * column[entry] + 1, _PAIR),
            )
            a += block[4 * entry] * position
            b += block[4 * entry + 1] * momentum
            c += block[4 * entry + 2] * position
            d += block[4 * entry + 3] * momentum
        out[site, 0], out[site, 1] = as_complex(a + b), as_complex(c + d)
