"""The blocks U_R of a lattice's one-period map, from one cell to the cell at R.

Motion spreads only a few cells in one period. So the blocks are the Fourier transform of the maps on a small grid of
wave vectors, which are all stepped at once. Sites far faster than their modulation have a quicker way: the envelope of
one sign of frequency, on a torus of that many cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.resources import require_room
from ...errors import ConvergenceError
from ...models.kinds.cell import Cell
from ...models.views.balance import balance
from ...models.views.subdomain import Subdomain
from ...stepping.maps.period_map import HalfMap
from ...stepping.taylor.bulk import histories, period_maps
from .equations import BlochEquations
from .problem import cell_gauge, cell_roots
from .series import FourierSum, blocks_of, offsets_within

# The Bloch problem is refused if one period's motion reaches more sites than this.
_MOST_SITES = 400_000
# A cell of fewer sites than this starts with more neighbours.
_SMALL_CELL_SITES = 16
# Below this many, setting up the envelope a second time costs more than one more ring of cells.
_LARGE_CELL_SITES = 64
# A further distance is chosen for blocks this many times smaller than they must be.
_MARGIN = 5.0
# And is at most this many times the last one.
_MOST_GROWTH = 6
# The sum of the blocks is checked at these wave vectors, which lie on no grid and on no line of symmetry.
_GENERIC_K = np.array([[1.1, 2.3], [4.2, 0.6]])
_OUT_OF_RANGE = (
    "the motion overflows or vanishes within one period, or a mass all but does. Raise w, or study a finite sample"
)


class Blocks(NamedTuple):
    """For |R| ≤ ``half``. The ``values`` have the shape (R, row, column).

    A whole map of oscillators has 2n rows and columns, and that of coupled modes n. A ``HalfMap`` stands above its
    lift, with 3n rows and n columns.
    """

    half: Array
    values: Array
    #: Of their sum, at any k.
    error: float


def blocks_on_a_grid(cell: Cell, accuracy: float) -> Blocks:
    equations, generic = _equations(cell), _GENERIC_K[:, : cell.dimension]

    def within(half: Array) -> tuple[Blocks, float]:
        own, spread = _grid(cell, half)
        parts = equations.each_part(np.vstack([own, generic]), lambda batch: period_maps(batch, accuracy)[:2])
        maps, errors = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(error := errors.max()):
            raise ConvergenceError(_OUT_OF_RANGE)
        values = _transformed(spread(maps), half)
        between = abs(FourierSum(offsets_within(half), values)(generic) - maps[len(own) :]).max()
        return Blocks(half, values, 2 * error + between), error

    found, turn = _far_enough(cell, accuracy, within, 1), equations.carrier * 2 * np.pi / cell.w
    rounding = 2 * np.finfo(float).eps * abs(turn) * abs(found.values).max()
    return Blocks(found.half, found.values * np.exp(-1j * turn), found.error + rounding)


def blocks_on_a_torus(cell: Cell, accuracy: float) -> Blocks:
    """Of a ``HalfMap``. Gives up if there is none."""

    def within(half: Array) -> tuple[Blocks, float]:
        shape, size = tuple(2 * half + 1), cell.size
        torus = balance(cell.finite(shape, periodic=True)).network
        middle = np.ravel_multi_index(tuple(half), shape) * size + np.arange(size)
        if not (split := HalfMap.of(Subdomain(torus), accuracy, chosen=middle)):
            raise GaveUp("the envelope does not reach the accuracy, or is no quicker than whole steps")
        if not np.isfinite(split.error):
            raise ConvergenceError(_OUT_OF_RANGE)
        columns = np.vstack([split.matrix, split.lift.toarray()]).reshape(3, -1, size, size)
        return Blocks(half, columns.swapaxes(0, 1).reshape(-1, 3 * size, size), 2 * split.error), 0.0

    return _far_enough(cell, accuracy, within, 1 + (cell.size < _LARGE_CELL_SITES))


def blocks_in_time(cell: Cell, half: Array, accuracy: float, count: int) -> Array:
    """Shape (R, time, row, column): those of the whole maps from t = 0 to each of ``count`` instants of a period."""
    equations, (own, spread) = _equations(cell), _grid(cell, half)
    maps = np.concatenate(equations.each_part(own, lambda batch: histories(batch, accuracy, count)))
    turns = np.exp(-1j * equations.carrier * 2 * np.pi / cell.w * np.arange(count) / count)
    return _transformed(spread(maps), half) * turns[:, None, None]


def _equations(cell: Cell) -> BlochEquations:
    return BlochEquations(cell, cell_roots(cell), cell_gauge(cell))


def _grid(cell: Cell, half: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The wave vectors to solve for, and what spreads their maps over the whole grid, with k = 0 in its middle.

    Oscillators are real, so the map at −k is the conjugate of that at k.
    """
    k = offsets_within(half) * 2 * np.pi / (2 * half + 1)
    own = len(k) // 2 + 1 if cell.degree == 2 else len(k)
    return k[:own], lambda maps: np.concatenate([maps[:own], maps[: len(k) - own][::-1].conj()])


def _transformed(maps: Array, half: Array) -> Array:
    shape = tuple(2 * half + 1)
    from_zero = np.fft.ifftshift(maps.reshape(*shape, -1), tuple(range(len(shape))))
    return blocks_of(from_zero.reshape(maps.shape), shape).reshape(maps.shape)


def _far_enough(cell: Cell, accuracy: float, within: Callable[[Array], tuple[Blocks, float]], beyond: int) -> Blocks:
    """``within`` gives the blocks up to some R, and the noise in those that should be zero.

    The first try goes that many cells ``beyond`` the couplings.

    The outermost cells hold what has come furthest, and whatever has wrapped around. Motion may skip cells, so the
    rim is as thick as the longest hop.
    """
    half, thick = cell.reach + (4 if cell.size < _SMALL_CELL_SITES else beyond), np.maximum(cell.reach, 1)
    while True:
        if (sites := np.prod(2 * half + 1) * cell.size) > _MOST_SITES:
            raise ConvergenceError(
                f"in one period, motion spreads over more than {half.max()} cells, too far for a Bloch problem. "
                "Raise w, or study a finite sample"
            )
        require_room(sites, 64.0 * cell.degree**2 * cell.size, "sites that motion reaches in a period", "Raise w.")
        found, noise = within(half)
        sizes, largest = abs(found.values).max(axis=(1, 2)), abs(found.values[:, : found.values.shape[2]]).max()
        rings = (half - abs(offsets_within(half))) // thick
        rims, inner = (np.where(rings == ring, sizes[:, None], 0).max(axis=0) for ring in (0, 1))
        if not (is_short := rims > (enough := max(accuracy * largest, noise))).any():
            return found._replace(error=found.error + 4 * rims.max())
        half = half + [
            _further(half[axis], thick[axis], rims[axis] / (inner[axis] + enough), enough / rims[axis])
            if is_short[axis]
            else 0
            for axis in range(len(half))
        ]


def _further(half: int, thick: int, fall: float, goal: float) -> int:
    """How many more cells bring the rim down by the factor ``goal``, if the last ring has brought it down by ``fall``.

    The blocks fall as Bessel functions do, by a factor that is inversely as the distance.
    """
    more, size = 0, _MARGIN
    while more <= half // 4 or (size > goal and more < _MOST_GROWTH * half and fall < 1):
        more += thick
        size *= fall * (half - thick / 2) / (half + more - thick / 2)
    return more if fall < 1 else max(more, 1 + half // 2)
