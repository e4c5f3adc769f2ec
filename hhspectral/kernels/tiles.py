"""Banded solves with the sites' own harmonic blocks, for a tile of sites at once: one site per vector lane.

Unless they all fit in the processor's cache, factors are recomputed at each use. That is as quick as reading them
from memory, needs no storage, and costs the same whether or not the sites differ.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from ..core.arrays import Array
from ..models.views.subdomain import Coefficients
from .compiling import inlined, routine
from .simd import (
    Pointer,
    Vector,
    caller,
    even_lanes,
    even_pairs,
    load,
    odd_lanes,
    odd_pairs,
    offset,
    pointer,
    splat,
    store,
)

LANES = (0,) * 8
TILE = len(LANES)
# The paper's highest tone gets copies of the routines in which the compiler unrolls the band.
_UNROLLED = 4
_REALS, _COMPLEX, _INTEGERS = map(types.CPointer, (types.float64, types.complex128, types.int64))
_FACTORISER = (_REALS, _REALS, _INTEGERS, _COMPLEX, types.CPointer(types.int8), *[types.intp] * 4)
_SOLVER = (_REALS, _COMPLEX, _REALS, *[types.intp] * 3)
_call_factoriser, _call_solver = caller(*_FACTORISER), caller(*_SOLVER)
#: One complex number per site of the tile, as (real parts, imaginary parts).
Pair = tuple[Vector, Vector]


class TileScratch(NamedTuple):
    rows: Array  # (site of the tile, padded harmonic)
    columns: Array  # (padded harmonic, real or imaginary, site): the same, transposed, between two margins
    factors: Array  # (slot, harmonic and one spare, band, real or imaginary, site)
    coefficients: Array  # (term, real or imaginary, site); the last entry is a shift of the diagonal
    spare: Array  # one more row
    #: The addresses that ``routines`` gives.
    factoriser: int
    solver: int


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
def load_coefficients(table: Coefficients, shifts: Array, tile_first: int, last: int, scratch: TileScratch) -> None:
    """Lanes past the last site repeat it."""
    terms = table.onsite.shape[1]
    onsite, shift, target = pointer(table.onsite), pointer(shifts), pointer(scratch.coefficients)
    for lane in range(TILE):
        site = min(tile_first + lane, last - 1)
        for term in range(terms + 1):
            value = onsite[site * terms + term] if term < terms else shift[site]
            target[2 * TILE * term + lane], target[2 * TILE * term + TILE + lane] = value.real, value.imag


@inlined
def _factorise(
    factors: Pointer,
    coefficients: Pointer,
    tones: Pointer,
    weight: Pointer,
    is_plain: Pointer,
    terms: int,
    padded: int,
    count: int,
    half: int,
) -> None:
    """L D U without pivoting, with the inverse of D. The complex shift keeps pivots from vanishing."""
    band, zero = 2 * half + 1, splat(0.0, LANES)
    # What is the same in every row is summed once, in the spare row at the end.
    common = count * band + half
    for column in range(-half, half + 1):
        _put(factors, common + column, (zero, zero))
    _put(factors, common, _get(coefficients, terms))
    for term in range(terms):
        if is_plain[term] and abs(tones[term]) <= half:
            value, old = _get(coefficients, term), _get(factors, common - tones[term])
            _put(factors, common - tones[term], (old[0] + value[0], old[1] + value[1]))
    for m in range(count):
        for column in range(-half, half + 1):
            _put(factors, m * band + half + column, _get(factors, common + column))
    for term in range(terms):
        if not is_plain[term] and abs(tones[term]) <= half:
            value = _get(coefficients, term)
            for m in range(count):
                place, scalar = m * band + half - tones[term], -weight[term * padded + m]
                spread = splat(scalar.real, LANES), splat(scalar.imag, LANES)
                _put(factors, place, _less(_get(factors, place), value, spread))
    for m in range(count):
        row = offset(factors, 2 * TILE * (m * band + half))
        for back in range(half, 0, -1):
            if back <= m:
                entry = _get(row, -back)
                _put(row, -back, _times(entry, _get(row, -back * band)))
                for ahead in range(1, half + 1):
                    above = _get(row, ahead - back * band)
                    _put(row, ahead - back, _less(_get(row, ahead - back), entry, above))
        real, imaginary = _get(row, 0)
        scale = 1.0 / (real * real + imaginary * imaginary)
        inverse = real * scale, zero - imaginary * scale
        _put(row, 0, inverse)
        for ahead in range(1, half + 1):
            _put(row, ahead, _times(_get(row, ahead), inverse))


@routine(*_FACTORISER)
def _factorise_unrolled(
    factors: Pointer,
    coefficients: Pointer,
    tones: Pointer,
    weight: Pointer,
    is_plain: Pointer,
    terms: int,
    padded: int,
    count: int,
    _: int,
) -> None:
    _factorise(factors, coefficients, tones, weight, is_plain, terms, padded, count, np.intp(_UNROLLED))


@inlined
def _solve(factors: Pointer, rows: Pointer, margin: Pointer, padded: int, count: int, half: int) -> None:
    band, columns, zero = 2 * half + 1, offset(margin, 2 * TILE * half), splat(0.0, LANES)
    for m in range(0, count, TILE // 2):
        _transpose(offset(rows, m), padded, offset(columns, 2 * TILE * m), TILE)
    for m in range(count, count + half):
        _put(columns, m, (zero, zero))
    # The newest value stays in registers: fetching it back from memory would hold up every step.
    newest = zero, zero
    for m in range(count if half else 0):
        row, value = offset(factors, 2 * TILE * (m * band + half)), _get(columns, m)
        for back in range(half, 1, -1):
            value = _less(value, _get(row, -back), _get(columns, m - back))
        newest = _less(value, _get(row, -1), newest)
        _put(columns, m, newest)
    newest = zero, zero
    for m in range(count - 1, -1, -1):
        row = offset(factors, 2 * TILE * (m * band + half))
        value = _times(_get(columns, m), _get(row, 0))
        for ahead in range(half, 1, -1):
            value = _less(value, _get(row, ahead), _get(columns, m + ahead))
        newest = _less(value, _get(row, 1), newest) if half else value
        _put(columns, m, newest)
    for m in range(0, count, TILE // 2):
        _transpose(offset(columns, 2 * TILE * m), TILE, offset(rows, m), padded)


@routine(*_SOLVER)
def _solve_unrolled(factors: Pointer, rows: Pointer, margin: Pointer, padded: int, count: int, _: int) -> None:
    _solve(factors, rows, margin, padded, count, np.intp(_UNROLLED))


_solve_any = routine(*_SOLVER)(_solve.py_func)
_factorise_any = routine(*_FACTORISER)(_factorise.py_func)


def routines(half: int) -> tuple[int, int]:
    """For a band that reaches this far from the diagonal."""
    return (_factorise_unrolled(), _solve_unrolled()) if half == _UNROLLED else (_factorise_any(), _solve_any())


@inlined
def factorise(table: Coefficients, weights: Array, plain: Array, count: int, scratch: TileScratch, slot: int) -> None:
    (terms, padded), half = weights.shape, scratch.factors.shape[2] // 2
    factors, coefficients = _factors(scratch, slot), pointer(scratch.coefficients)
    tones, weight, is_plain = pointer(table.tone), pointer(weights), pointer(plain)
    _call_factoriser(scratch.factoriser, (factors, coefficients, tones, weight, is_plain, terms, padded, count, half))


@inlined
def solve(count: int, scratch: TileScratch, slot: int) -> None:
    """Replace each of ``scratch.rows`` by its site's inverse block times it."""
    padded, half = scratch.rows.shape[1], scratch.factors.shape[2] // 2
    _call_solver(
        scratch.solver, (_factors(scratch, slot), pointer(scratch.rows), pointer(scratch.columns), padded, count, half)
    )


@inlined
def _factors(scratch: TileScratch, slot: int) -> Pointer:
    return offset(pointer(scratch.factors), slot * scratch.factors.shape[1] * scratch.factors.shape[2] * 2 * TILE)
