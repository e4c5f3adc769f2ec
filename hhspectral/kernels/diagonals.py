"""A sparse complex matrix, stored by the diagonals of each slice of a few rows, and Chebyshev steps with it.

On a lattice, neighbouring rows have their entries on the same diagonals, so a slice reads whole vectors and needs
few indices. A slice of one row is the usual storage by rows.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, aligned_zeros
from .compiling import kernel
from .simd import Lanes, load, load_singles, offset, pointer, splat, store

#: Rows in a wide slice. A vector has this many zeros before and after it, where a diagonal may stick out.
WIDE = 8
# Wide slices are used unless their gaps make them this many times larger than the entries alone.
_MOST_PADDING = 2.5


class Diagonals(NamedTuple):
    start: Array  # per slice: where its diagonals begin
    column: Array  # per diagonal: its column in the slice's first row
    values: Array  # (diagonal, real or imaginary, row of the slice), in single precision
    lanes: Lanes  # one for each row of a slice


def by_diagonals(ends: Array, columns: Array, values: Array, column_count: int) -> Diagonals:
    """From CSR arrays."""
    column, place = np.empty(len(columns), np.int32), np.empty(len(columns), np.int64)
    for width in (WIDE, 1):
        start = np.zeros(-(-(len(ends) - 1) // width) + 1, np.int64)
        _list_diagonals(ends, columns, width, np.full(column_count + WIDE, -1), start, column, place)
        if width * start[-1] <= _MOST_PADDING * len(columns):
            break
    packed = aligned_zeros((start[-1], 2, width), np.float32)
    packed.ravel()[place], packed.ravel()[width:][place] = values.real, values.imag
    return Diagonals(start, column[: start[-1]].copy(), packed, (0,) * width)


@kernel
def _list_diagonals(
    ends: Array, columns: Array, width: int, seen: Array, start: Array, column: Array, place: Array
) -> None:
    """Fills ``start`` and ``column`` from CSR arrays, and gives each entry's ``place`` among the real parts.

    ``seen`` has −1 for every column, and for ``WIDE`` more.
    """
    used = 0
    for row in range(len(ends) - 1):
        part, lane = row // width, row % width
        for entry in range(ends[row], ends[row + 1]):
            first = columns[entry] - lane
            if seen[first + WIDE] < start[part]:
                seen[first + WIDE], column[used] = used, first
                used += 1
            place[entry] = 2 * width * seen[first + WIDE] + lane
        start[part + 1] = used


@kernel
def chebyshev_steps(
    start: Array,
    column: Array,
    entries: Array,
    lanes: Lanes,
    shift: complex,
    vectors: Array,
    factors: Array,
    begin: int,
    end: int,
    first: int,
    last: int,
) -> None:
    """older ← x + momentum (x − older) + gain (b − (T + shift) x), for the steps begin…end and the slices first…last.

    T is given by the fields of ``Diagonals``. ``vectors`` has shape (3, real or imaginary, row): the first two take
    turns as x and older, and the third is b. ``factors`` has the gain and the momentum of each step.
    """
    width, plane = len(lanes), vectors.shape[2]
    starts, columns, values = pointer(start), pointer(column), pointer(entries)
    b = offset(pointer(vectors), 4 * plane + WIDE)
    for step in range(begin, end):
        x = offset(pointer(vectors), step % 2 * 2 * plane + WIDE)
        older = offset(pointer(vectors), (1 - step % 2) * 2 * plane + WIDE)
        gain, momentum = factors[step, 0], factors[step, 1]
        for part in range(first, last):
            row = part * width
            real, imaginary = load(b, row, lanes), load(b, plane + row, lanes)
            # Four sums shorten the chains of dependent additions.
            more_real = more_imaginary = splat(0.0, lanes)
            for diagonal in range(starts[part], starts[part + 1]):
                entry_real = load_singles(values, 2 * width * diagonal, lanes)
                entry_imaginary = load_singles(values, (2 * diagonal + 1) * width, lanes)
                x_real, x_imaginary = load(x, columns[diagonal], lanes), load(x, plane + columns[diagonal], lanes)
                real -= entry_real * x_real
                imaginary -= entry_real * x_imaginary
                more_real += entry_imaginary * x_imaginary
                more_imaginary -= entry_imaginary * x_real
            x_real, x_imaginary = load(x, row, lanes), load(x, plane + row, lanes)
            real += more_real - shift.real * x_real + shift.imag * x_imaginary
            imaginary += more_imaginary - shift.real * x_imaginary - shift.imag * x_real
            rise_real, rise_imaginary = x_real - load(older, row, lanes), x_imaginary - load(older, plane + row, lanes)
            x_real += gain.real * real - gain.imag * imaginary
            x_imaginary += gain.real * imaginary + gain.imag * real
            store(older, row, x_real + momentum.real * rise_real - momentum.imag * rise_imaginary)
            store(older, plane + row, x_imaginary + momentum.real * rise_imaginary + momentum.imag * rise_real)
