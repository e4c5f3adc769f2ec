"""One step of a three-term recurrence with a sparse matrix, on eight complex vectors at once."""

from ..core.arrays import Array
from .compiling import kernel
from .simd import even_lanes, load, pointer, splat, store, swap_pairs

#: The vectors that share each entry of the matrix. They are the columns of a *block*.
WIDTH = 8
_LANES = (0,) * (2 * WIDTH)


@kernel
def recur(
    ends: Array,
    columns: Array,
    values: Array,
    x: Array,
    older: Array,
    partner: Array,
    gain: float,
    keep: float,
    sums: Array,
    first: int,
    last: int,
) -> None:
    """older ← gain · T x − keep · older.

    The three rows of ``sums`` get, lane by lane, the sums of the result times itself, times ``partner``, and times
    ``partner`` with its real and imaginary parts swapped.
    """
    end, column, value = pointer(ends), pointer(columns), pointer(values)
    current, result, other = pointer(x), pointer(older), pointer(partner)
    signs = even_lanes(splat(-gain, _LANES), splat(gain, _LANES))
    squares = along = across = splat(0.0, _LANES)
    for row in range(first, last):
        straight = crossed = other_straight = other_crossed = splat(0.0, _LANES)
        entry, stop = end[row], end[row + 1]
        while entry + 1 < stop:  # two sums halve the chain of dependent additions
            one, two = load(current, WIDTH * column[entry], _LANES), load(current, WIDTH * column[entry + 1], _LANES)
            straight += value[entry].real * one
            crossed += value[entry].imag * one
            other_straight += value[entry + 1].real * two
            other_crossed += value[entry + 1].imag * two
            entry += 2
        if entry < stop:
            one = load(current, WIDTH * column[entry], _LANES)
            straight += value[entry].real * one
            crossed += value[entry].imag * one
        crossed += other_crossed
        new = gain * (straight + other_straight) + signs * swap_pairs(crossed, crossed)
        new -= keep * load(result, WIDTH * row, _LANES)
        store(result, WIDTH * row, new)
        beside = load(other, WIDTH * row, _LANES)
        squares += new * new
        along += new * beside
        across += new * swap_pairs(beside, beside)
    store(pointer(sums), 0, squares)
    store(pointer(sums), 2 * WIDTH, along)
    store(pointer(sums), 4 * WIDTH, across)
