"""Products with sparse matrices, on complex vectors."""

from ..core.arrays import Array
from .compiling import kernel
from .simd import Lanes, even_lanes, load, pointer, splat, store, swap_pairs


@kernel
def multiply(
    ends: Array, columns: Array, values: Array, z: Array, out: Array, lanes: Lanes, first: int, last: int
) -> None:
    """out = T z, for a complex matrix in CSR arrays. Each column of z takes two ``lanes``."""
    end, column, value, state, result = pointer(ends), pointer(columns), pointer(values), pointer(z), pointer(out)
    signs, width = even_lanes(splat(-1.0, lanes), splat(1.0, lanes)), len(lanes) // 2
    for row in range(first, last):
        straight = crossed = other_straight = other_crossed = splat(0.0, lanes)
        entry, stop = end[row], end[row + 1]
        # Two sums halve the chain of dependent additions. Older compilers lose that unless it is written out.
        while entry + 1 < stop:
            given, other = load(state, width * column[entry], lanes), load(state, width * column[entry + 1], lanes)
            straight += value[entry].real * given
            crossed += value[entry].imag * given
            other_straight += value[entry + 1].real * other
            other_crossed += value[entry + 1].imag * other
            entry += 2
        if entry < stop:
            given = load(state, width * column[entry], lanes)
            straight += value[entry].real * given
            crossed += value[entry].imag * given
        crossed += other_crossed
        store(result, width * row, straight + other_straight + signs * swap_pairs(crossed, crossed))
