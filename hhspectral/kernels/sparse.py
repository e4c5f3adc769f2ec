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
        for entry in range(end[row], end[row + 1]):
            given = load(state, width * column[entry], lanes)
            # Two sums halve the chain of dependent additions.
            straight, other_straight = other_straight, straight + value[entry].real * given
            crossed, other_crossed = other_crossed, crossed + value[entry].imag * given
        crossed += other_crossed
        store(result, width * row, straight + other_straight + signs * swap_pairs(crossed, crossed))
