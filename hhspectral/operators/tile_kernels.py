"""Banded solves with the sites' own harmonic blocks, for a tile of sites at once: one site per vector lane.

Factors are recomputed at each use. That is as quick as reading them from memory, needs no storage, and
costs the same whether or not the sites differ.
"""

from typing import NamedTuple

from ..arrays import Array
from .row_kernels import CHUNK, LANES
from .simd import (
    Pointer,
    Vector,
    even_lanes,
    even_pairs,
    inlined,
    load,
    odd_lanes,
    odd_pairs,
    offset,
    pointer,
    splat,
    store,
)
from .slab import Table

TILE = len(LANES)
#: One complex number per site of the tile, as (real parts, imaginary parts).
Pair = tuple[Vector, Vector]


class TileScratch(NamedTuple):
    rows: Array  # (site of the tile, padded harmonic)
    columns: Array  # (padded harmonic, real or imaginary, site): the same, transposed
    factors: Array  # (harmonic, band, real or imaginary, site)
    coefficients: Array  # (term, real or imaginary, site); the last entry is a shift of the diagonal
    spare: Array  # one more row


@inlined
def _get(start: Pointer, index: int) -> Pair:
    return load(start, 2 * TILE * index, LANES), load(start, 2 * TILE * index + TILE, LANES)


@inlined
def _put(start: Pointer, index: int, value: Pair) -> None:
    store(start, 2 * TILE * index, value[0])
    store(start, 2 * TILE * index + TILE, value[1])


@inlined
def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _less(value: Pair, a: Pair, b: Pair) -> Pair:
    """value − a·b."""
    return value[0] - a[0] * b[0] + a[1] * b[1], value[1] - a[0] * b[1] - a[1] * b[0]


@inlined
def _swap_quarters(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Transpose a 4 × 4 matrix whose elements are pairs of lanes."""
    ab, cd, ba, dc = even_pairs(a, b), even_pairs(c, d), odd_pairs(a, b), odd_pairs(c, d)
    return even_pairs(ab, cd), even_pairs(ba, dc), odd_pairs(ab, cd), odd_pairs(ba, dc)


@inlined
def _transpose(source: Pointer, source_step: int, target: Pointer, target_step: int) -> None:
    """An 8 × 8 block of doubles."""
    v0, v1 = load(source, 0, LANES), load(source, source_step, LANES)
    v2, v3 = load(source, 2 * source_step, LANES), load(source, 3 * source_step, LANES)
    v4, v5 = load(source, 4 * source_step, LANES), load(source, 5 * source_step, LANES)
    v6, v7 = load(source, 6 * source_step, LANES), load(source, 7 * source_step, LANES)
    even = _swap_quarters(even_lanes(v0, v1), even_lanes(v2, v3), even_lanes(v4, v5), even_lanes(v6, v7))
    odd = _swap_quarters(odd_lanes(v0, v1), odd_lanes(v2, v3), odd_lanes(v4, v5), odd_lanes(v6, v7))
    for quarter in range(4):
        store(target, 2 * quarter * target_step, even[quarter])
        store(target, (2 * quarter + 1) * target_step, odd[quarter])


@inlined
def load_coefficients(table: Table, shifts: Array, tile_first: int, last: int, scratch: TileScratch) -> None:
    """Lanes past the last site repeat it."""
    terms = table.onsite.shape[1]
    onsite, shift, target = pointer(table.onsite), pointer(shifts), pointer(scratch.coefficients)
    for lane in range(TILE):
        site = min(tile_first + lane, last - 1)
        for term in range(terms + 1):
            value = onsite[site * terms + term] if term < terms else shift[site]
            target[2 * TILE * term + lane], target[2 * TILE * term + TILE + lane] = value.real, value.imag


@inlined
def factorise(table: Table, weights: Array, plain: Array, count: int, scratch: TileScratch) -> None:
    """LU without pivoting, with the inverse of U's diagonal. The complex shift keeps pivots from vanishing."""
    terms, padded = weights.shape
    band = scratch.factors.shape[1]
    half, zero = band // 2, splat(0.0, LANES)
    factors, coefficients = pointer(scratch.factors), pointer(scratch.coefficients)
    tones, weight, is_plain = pointer(table.tone), pointer(weights), pointer(plain)
    for m in range(count):
        diagonal = m * band + half
        for column in range(-half, half + 1):
            _put(factors, diagonal + column, (zero, zero))
        _put(factors, diagonal, _get(coefficients, terms))
        for term in range(terms):
            if abs(tones[term]) <= half:
                value, old = _get(coefficients, term), _get(factors, diagonal - tones[term])
                if not is_plain[term]:
                    scalar = weight[term * padded + m]
                    value = _times(value, (splat(scalar.real, LANES), splat(scalar.imag, LANES)))
                _put(factors, diagonal - tones[term], (old[0] + value[0], old[1] + value[1]))
        for back in range(min(half, m), 0, -1):
            pivot = diagonal - back * band
            multiplier = _times(_get(factors, diagonal - back), _get(factors, pivot))
            _put(factors, diagonal - back, multiplier)
            for ahead in range(1, half + 1):
                place = diagonal - back + ahead
                _put(factors, place, _less(_get(factors, place), multiplier, _get(factors, pivot + ahead)))
        real, imaginary = _get(factors, diagonal)
        scale = 1.0 / (real * real + imaginary * imaginary)
        _put(factors, diagonal, (real * scale, zero - imaginary * scale))


@inlined
def solve(count: int, scratch: TileScratch) -> None:
    """Replace each of ``scratch.rows`` by its site's inverse block times it."""
    band, padded = scratch.factors.shape[1], scratch.rows.shape[1]
    half = band // 2
    factors, rows, columns = pointer(scratch.factors), pointer(scratch.rows), pointer(scratch.columns)
    for m in range(0, count, CHUNK):
        _transpose(offset(rows, m), padded, offset(columns, 2 * TILE * m), TILE)
    for m in range(count):
        value = _get(columns, m)
        for back in range(min(half, m), 0, -1):
            value = _less(value, _get(factors, m * band + half - back), _get(columns, m - back))
        _put(columns, m, value)
    for m in range(count - 1, -1, -1):
        value = _get(columns, m)
        for ahead in range(min(half, count - 1 - m), 0, -1):
            value = _less(value, _get(factors, m * band + half + ahead), _get(columns, m + ahead))
        _put(columns, m, _times(value, _get(factors, m * band + half)))
    for m in range(0, count, CHUNK):
        _transpose(offset(columns, 2 * TILE * m), TILE, offset(rows, m), padded)
