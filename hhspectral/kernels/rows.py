"""Kernels on harmonic vectors, laid out as (site, harmonic). The vector lanes run along one site's row."""

from ..core.arrays import Array
from ..models.views.subdomain import Coefficients
from .compiling import inlined, kernel
from .simd import (
    Pointer,
    Vector,
    even_lanes,
    load,
    load_within,
    odd_lanes,
    offset,
    pointer,
    prefetch,
    splat,
    store,
    store_within,
    swap_pairs,
    total,
)

LANES = (0,) * 8
#: Complex numbers in one vector. Scratch rows and weights are padded to a multiple of it.
CHUNK = len(LANES) // 2
#: How many sites in advance rows are fetched from memory.
AHEAD = 8


@inlined
def _times_i(values: Vector) -> Vector:
    return swap_pairs(splat(0.0, LANES) - values, values)


@inlined
def prefetch_row(row: Pointer, count: int) -> None:
    """The processor's own prefetcher does not follow masked loads and stores."""
    for m in range(0, count, CHUNK):
        prefetch(row, m)


@inlined
def clear_row(row: Pointer, count: int) -> None:
    for m in range(0, count, CHUNK):
        store(row, m, splat(0.0, LANES))


@inlined
def copy_row(target: Pointer, source: Pointer, count: int) -> None:
    """From a row of exactly ``count`` numbers to padded scratch."""
    for m in range(0, count, CHUNK):
        store(target, m, load_within(source, m, count, LANES))


@inlined
def write_row(target: Pointer, source: Pointer, count: int) -> None:
    """From padded scratch to a row of exactly ``count`` numbers."""
    for m in range(0, count, CHUNK):
        store_within(target, m, count, load(source, m, LANES))


@inlined
def add_row(target: Pointer, factor: complex, source: Pointer, shift: int, count: int) -> None:
    """target[m] += factor · source[m − shift], for padded ``target``."""
    if factor.imag == 0:
        for m in range(0, count, CHUNK):
            store(target, m, load(target, m, LANES) + factor.real * load_within(source, m - shift, count, LANES))
    else:
        turned = _times_i(splat(factor.imag, LANES))
        for m in range(0, count, CHUNK):
            values = load_within(source, m - shift, count, LANES)
            store(target, m, load(target, m, LANES) + factor.real * values + turned * swap_pairs(values, values))


@inlined
def add_term(
    target: Pointer, factor: complex, weight: Pointer, plain: int, source: Pointer, shift: int, count: int
) -> None:
    """target[m] += factor · weight[m] · source[m − shift]. A ``plain`` weight is all ones."""
    if plain:
        add_row(target, factor, source, shift, count)
        return
    for m in range(0, count, CHUNK):
        values = load_within(source, m - shift, count, LANES)
        values = factor.real * values + factor.imag * _times_i(values)
        weights = load(weight, m, LANES)
        store(target, m, load(target, m, LANES) + _product(weights, values))


@inlined
def _product(first: Vector, second: Vector) -> Vector:
    return even_lanes(first, first) * second + odd_lanes(first, first) * _times_i(second)


@inlined
def dot_rows(left: Pointer, right: Pointer, count: int) -> complex:
    """Σ conj(left)·right."""
    real = imaginary = splat(0.0, LANES)
    for m in range(0, count, CHUNK):
        first, second = load_within(left, m, count, LANES), load_within(right, m, count, LANES)
        real += first * second
        imaginary += _times_i(first) * second
    return complex(total(real), total(imaginary))


@inlined
def pointers(table: Coefficients, weights: Array, plain: Array) -> tuple:
    """The bonds in the form that ``add_bond`` reads."""
    entries = pointer(table.term), pointer(table.value)
    return (*entries, pointer(table.tone), pointer(weights), weights.shape[1], pointer(plain))


@inlined
def add_bond(target: Pointer, factor: complex, bonds: tuple, bond: int, source: Pointer, count: int) -> None:
    """target += factor × one off-site entry of the operator × source."""
    terms, values, tones, weights, padded, plain = bonds
    term = terms[bond]
    add_term(target, factor * values[bond], offset(weights, term * padded), plain[term], source, tones[term], count)


@inlined
def row_of(own: Pointer, ghosts: Pointer, owned: int, site: int, length: int) -> Pointer:
    return offset(own, site * length) if site < owned else offset(ghosts, (site - owned) * length)


@inlined
def farthest(start: Pointer, column: Pointer, site: int) -> int:
    """The last site that this one reads. On a lattice, it is the only one that earlier sites have not read."""
    return max(site, column[start[site + 1] - 1]) if start[site + 1] > start[site] else site


@kernel
def apply_operator(
    table: Coefficients,
    weights: Array,
    plain: Array,
    x: Array,
    ghosts: Array,
    out: Array,
    first: int,
    last: int,
    scratch: Array,
) -> None:
    """out[i, m] = Σ entry(i, j, term) · weights[term, m] · x[j, m − tone], for the sites first…last."""
    owned, count = x.shape
    terms, padded = weights.shape
    bonds, row = pointers(table, weights, plain), pointer(scratch)
    start, column, onsite, tones = (
        pointer(table.start),
        pointer(table.column),
        pointer(table.onsite),
        bonds[2],
    )
    own, outside, result = pointer(x), pointer(ghosts), pointer(out)
    for site in range(first, last):
        prefetch_row(offset(result, (site + AHEAD) * count), count)
        prefetch_row(offset(own, (farthest(start, column, site) + AHEAD) * count), count)
        clear_row(row, count)
        for term in range(terms):
            factor, weight = onsite[site * terms + term], offset(bonds[3], term * padded)
            add_term(row, factor, weight, bonds[5][term], offset(own, site * count), tones[term], count)
        for bond in range(start[site], start[site + 1]):
            add_bond(row, 1.0 + 0j, bonds, bond, row_of(own, outside, owned, column[bond], count), count)
        write_row(offset(result, site * count), row, count)


@kernel
def restrict_bonds(
    table: Coefficients,
    weights: Array,
    plain: Array,
    modes: Array,
    x: Array,
    ghosts: Array,
    coarse: Array,
    first: int,
    last: int,
    scratch: Array,
) -> None:
    """coarse −= modesᴴ B x, B being the off-site part of the operator."""
    owned, count = x.shape
    per_site = modes.shape[1]
    bonds, row = pointers(table, weights, plain), pointer(scratch)
    start, column = pointer(table.start), pointer(table.column)
    own, outside, basis, result = pointer(x), pointer(ghosts), pointer(modes), pointer(coarse)
    for site in range(first, last):
        prefetch_row(offset(basis, (site + AHEAD) * per_site * count), per_site * count)
        prefetch_row(offset(own, (farthest(start, column, site) + AHEAD) * count), count)
        clear_row(row, count)
        for bond in range(start[site], start[site + 1]):
            add_bond(row, 1.0 + 0j, bonds, bond, row_of(own, outside, owned, column[bond], count), count)
        for mode in range(site * per_site, (site + 1) * per_site):
            result[mode] -= dot_rows(offset(basis, mode * count), row, count)
