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
    total_of_pairs,
)

LANES = (0,) * 32
#: Complex numbers in one chunk, which spans several registers. Scratch rows and weights are padded to a multiple of it.
CHUNK = len(LANES) // 2
#: How many sites in advance rows are fetched from memory.
AHEAD = 8
# Complex numbers in a line of the processor's cache.
_LINE = 4
#: A chunk of a sum, as the parts that the real and the imaginary parts of its factors give.
Sum = tuple[Vector, Vector]


@inlined
def _times_i(values: Vector) -> Vector:
    return swap_pairs(values, values) * even_lanes(splat(-1.0, LANES), splat(1.0, LANES))


@inlined
def prefetch_row(row: Pointer, count: int) -> None:
    """The processor's own prefetcher does not follow masked loads and stores."""
    for m in range(0, count, _LINE):
        prefetch(row, m)


@inlined
def chunk_of(row: Pointer, m: int, count: int) -> Vector:
    """From harmonic m on, with zeros outside the row."""
    return load_within(row, m, count, LANES)


@inlined
def clear_row(row: Pointer, count: int) -> None:
    for m in range(0, count, CHUNK):
        store(row, m, splat(0.0, LANES))


@inlined
def copy_row(target: Pointer, source: Pointer, count: int) -> None:
    """From a row of exactly ``count`` numbers to padded scratch."""
    for m in range(0, count, CHUNK):
        store(target, m, chunk_of(source, m, count))


@inlined
def write_row(target: Pointer, factor: float, source: Pointer, count: int) -> None:
    """From padded scratch, times ``factor``, to a row of exactly ``count`` numbers."""
    for m in range(0, count, CHUNK):
        store_within(target, m, count, factor * load(source, m, LANES))


@inlined
def add_row(target: Pointer, factor: complex, source: Pointer, count: int) -> None:
    """target += factor · source, for padded ``target``."""
    for m in range(0, count, CHUNK):
        values = chunk_of(source, m, count)
        store(target, m, load(target, m, LANES) + factor.real * values + factor.imag * _times_i(values))


@inlined
def dot_rows(left: Pointer, right: Pointer, count: int) -> complex:
    """Σ conj(left)·right, for ``right`` padded."""
    straight = crossed = splat(0.0, LANES)
    for m in range(0, count, CHUNK):
        first, second = chunk_of(left, m, count), load(right, m, LANES)
        straight += first * second
        crossed += first * swap_pairs(second, second)
    real, imaginary = total_of_pairs(straight), total_of_pairs(crossed)
    return complex(real.real + real.imag, imaginary.real - imaginary.imag)


@inlined
def no_terms() -> Sum:
    return splat(0.0, LANES), splat(0.0, LANES)


@inlined
def summed(terms: Sum) -> Vector:
    return terms[0] + _times_i(terms[1])


@inlined
def pointers(table: Coefficients, weights: Array, plain: Array) -> tuple:
    """The operator, in the form that the functions below read."""
    terms = pointer(table.tone), pointer(weights), weights.shape[1], pointer(plain), len(weights)
    bonds = pointer(table.start), pointer(table.column), pointer(table.term), pointer(table.value)
    return terms, bonds, pointer(table.onsite)


@inlined
def _with_term(terms: Sum, factor: complex, operator: tuple, term: int, source: Pointer, m: int, count: int) -> Sum:
    """Adds factor · weight[m] · source[m − tone]. A plain term's weight is all ones."""
    tones, weights, padded, is_plain, _ = operator[0]
    values = chunk_of(source, m - tones[term], count)
    if not is_plain[term]:
        weight = load(weights, term * padded + m, LANES)
        values = even_lanes(weight, weight) * values + odd_lanes(weight, weight) * _times_i(values)
    return terms[0] + factor.real * values, terms[1] + factor.imag * values


@inlined
def with_own_terms(terms: Sum, operator: tuple, site: int, source: Pointer, m: int, count: int) -> Sum:
    """Adds a site's own block times ``source``."""
    number, onsite = operator[0][4], operator[2]
    for term in range(number):
        terms = _with_term(terms, onsite[site * number + term], operator, term, source, m, count)
    return terms


@inlined
def with_bond(terms: Sum, factor: complex, operator: tuple, bond: int, source: Pointer, m: int, count: int) -> Sum:
    """Adds factor × one off-site entry × source."""
    _, _, term, value = operator[1]
    return _with_term(terms, factor * value[bond], operator, term[bond], source, m, count)


@inlined
def _with_bonds(terms: Sum, operator: tuple, site: int, x: tuple, m: int, count: int) -> Sum:
    start, column, term, value = operator[1]
    for bond in range(start[site], start[site + 1]):
        terms = _with_term(terms, value[bond], operator, term[bond], row_of(x, column[bond]), m, count)
    return terms


@inlined
def rows_of(own: Array, ghosts: Array, length: int) -> tuple:
    """Own and ghost rows of that ``length``, for ``row_of``."""
    return pointer(own), pointer(ghosts), len(own), length


@inlined
def row_of(rows: tuple, site: int) -> Pointer:
    own, ghosts, owned, length = rows
    return offset(own, site * length) if site < owned else offset(ghosts, (site - owned) * length)


@inlined
def farthest(operator: tuple, site: int) -> int:
    """The last site that this one reads. On a lattice, it is the only one that earlier sites have not read."""
    start, column, _, _ = operator[1]
    return max(site, column[start[site + 1] - 1]) if start[site + 1] > start[site] else site


@kernel
def apply_operator(
    table: Coefficients, weights: Array, plain: Array, x: Array, ghosts: Array, out: Array, first: int, last: int
) -> None:
    """out[i, m] = Σ entry(i, j, term) · weights[term, m] · x[j, m − tone], for the sites first…last."""
    count = x.shape[1]
    operator, rows, own, result = pointers(table, weights, plain), rows_of(x, ghosts, count), pointer(x), pointer(out)
    for site in range(first, last):
        prefetch_row(offset(result, (site + AHEAD) * count), count)
        prefetch_row(offset(own, (farthest(operator, site) + AHEAD) * count), count)
        for m in range(0, count, CHUNK):
            terms = with_own_terms(no_terms(), operator, site, offset(own, site * count), m, count)
            terms = _with_bonds(terms, operator, site, rows, m, count)
            store_within(offset(result, site * count), m, count, summed(terms))


@kernel
def restrict(
    table: Coefficients,
    weights: Array,
    plain: Array,
    modes: Array,
    residual: Array,
    x: Array,
    ghosts: Array,
    left: Array,
    coarse: Array,
    first: int,
    last: int,
    scratch: Array,
) -> None:
    """left = residual − B x, and coarse = modesᴴ left, B being the off-site part of the operator.

    ``left`` may be ``residual`` itself.
    """
    _, per_site, count = modes.shape
    operator, rows, row = pointers(table, weights, plain), rows_of(x, ghosts, count), pointer(scratch)
    source, target, basis, result = pointer(residual), pointer(left), pointer(modes), pointer(coarse)
    for site in range(first, last):
        prefetch_row(offset(basis, (site + AHEAD) * per_site * count), per_site * count)
        prefetch_row(offset(source, (site + AHEAD) * count), count)
        prefetch_row(offset(pointer(x), (farthest(operator, site) + AHEAD) * count), count)
        for m in range(0, count, CHUNK):
            pull = summed(_with_bonds(no_terms(), operator, site, rows, m, count))
            values = chunk_of(offset(source, site * count), m, count) - pull
            store(row, m, values)
            store_within(offset(target, site * count), m, count, values)
        for mode in range(site * per_site, (site + 1) * per_site):
            result[mode] = dot_rows(offset(basis, mode * count), row, count)
