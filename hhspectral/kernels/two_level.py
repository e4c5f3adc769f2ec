"""Kernels of the two-level preconditioner. See ``preconditioners/two_level.py`` for the notation."""

import numpy as np

from ..core.arrays import Array
from ..models.views.subdomain import Coefficients
from .compiling import inlined, kernel
from .rows import (
    AHEAD,
    CHUNK,
    add_row,
    chunk_of,
    clear_row,
    copy_row,
    dot_rows,
    farthest,
    no_terms,
    pointers,
    prefetch_row,
    row_of,
    rows_of,
    summed,
    with_bond,
    with_own_terms,
    write_row,
)
from .simd import Pointer, offset, pointer, store
from .tiles import TILE, TileScratch, factorise, load_coefficients, solve

_PLAIN_ITERATIONS = 3
_MOST_ITERATIONS = 12
_SETTLED = 1e-6


@inlined
def _project_out(row: Pointer, modes: Pointer, number: int, count: int) -> None:
    for mode in range(number):
        basis = offset(modes, mode * count)
        add_row(row, -dot_rows(basis, row, count), basis, count)


@kernel
def find_modes(
    table: Coefficients,
    weights: Array,
    plain: Array,
    shifts: Array,
    modes: Array,
    first: int,
    last: int,
    scratch: TileScratch,
) -> None:
    """Turn the guesses in ``modes`` into each block's orthonormal eigenvectors of least eigenvalue.

    Inverse iteration finds the neighbourhood. Where it is slow, because two eigenvalues are about equally
    small, Rayleigh shifts finish: a mixture of the two would look like a resonance that is not there.
    """
    _, per_site, count = modes.shape
    padded, shift = scratch.rows.shape[1], offset(pointer(scratch.coefficients), 2 * TILE * len(weights))
    rows, basis = pointer(scratch.rows), pointer(modes)
    for tile in range(first, last, TILE):
        lanes, shifted = min(TILE, last - tile), True
        for mode in range(per_site):
            if shifted:
                load_coefficients(table, shifts, tile, last, scratch)
            for iteration in range(_MOST_ITERATIONS):
                if shifted:
                    factorise(table, weights, plain, count, scratch, 0)
                for lane in range(lanes):
                    own = offset(basis, (tile + lane) * per_site * count)
                    copy_row(offset(rows, lane * padded), offset(own, mode * count), count)
                solve(count, scratch, 0)
                change, shifted = 0.0, iteration + 1 >= _PLAIN_ITERATIONS
                for lane in range(lanes):
                    own, row = offset(basis, (tile + lane) * per_site * count), offset(rows, lane * padded)
                    _project_out(row, own, mode, count)
                    size, overlap = dot_rows(row, row, count).real, dot_rows(offset(own, mode * count), row, count)
                    change = max(change, 1 - (overlap.real**2 + overlap.imag**2) / size)
                    write_row(offset(own, mode * count), 1 / np.sqrt(size), row, count)
                    if shifted:
                        shift[lane] -= overlap.real / size
                if change < _SETTLED:
                    break


@kernel
def smooth(
    table: Coefficients,
    weights: Array,
    plain: Array,
    shifts: Array,
    modes: Array,
    ghost_modes: Array,
    residual: Array,
    coarse: Array,
    correct: bool,
    out: Array,
    factorised: bool,
    first: int,
    last: int,
    scratch: TileScratch,
) -> None:
    """With ``correct``, out = G (residual − B P c) + P c for c = ``coarse``. Without, out = G residual.

    A scratch with a slot for each tile keeps the factors, and may come ``factorised``.
    """
    _, per_site, count = modes.shape
    padded, length = scratch.rows.shape[1], per_site * count
    operator, start, column = pointers(table, weights, plain), pointer(table.start), pointer(table.column)
    rows, basis, bases = pointer(scratch.rows), pointer(modes), rows_of(modes, ghost_modes, length)
    source, result, amplitudes = pointer(residual), pointer(out), pointer(coarse)
    for tile in range(first, last, TILE):
        slot = tile // TILE if len(scratch.factors) > 1 else 0
        if not factorised:
            load_coefficients(table, shifts, tile, last, scratch)
            factorise(table, weights, plain, count, scratch, slot)
        for site in range(tile, min(tile + TILE, last)):
            row = offset(rows, (site - tile) * padded)
            prefetch_row(offset(source, (site + AHEAD) * count), count)
            prefetch_row(offset(result, site * count), count)
            prefetch_row(offset(basis, ((farthest(operator, site) if correct else site) + AHEAD) * length), length)
            for m in range(0, count, CHUNK):
                pull = no_terms()
                for bond in range(start[site], start[site + 1] if correct else 0):
                    theirs = row_of(bases, column[bond])
                    for mode in range(per_site):
                        amplitude = amplitudes[column[bond] * per_site + mode]
                        pull = with_bond(pull, amplitude, operator, bond, offset(theirs, mode * count), m, count)
                store(row, m, chunk_of(offset(source, site * count), m, count) - summed(pull))
            _project_out(row, offset(basis, site * length), per_site, count)
        solve(count, scratch, slot)
        for site in range(tile, min(tile + TILE, last)):
            row = offset(rows, (site - tile) * padded)
            for mode in range(site * per_site, (site + 1) * per_site):
                wanted, own = amplitudes[mode] if correct else 0j, offset(basis, mode * count)
                add_row(row, wanted - dot_rows(own, row, count), own, count)
            write_row(offset(result, site * count), 1.0, row, count)


@inlined
def _pull_between(target: Pointer, operator: tuple, site: int, other: int, source: Pointer, count: int) -> None:
    """target = the force on ``site`` from the motion ``source`` of ``other``."""
    start, column, _, _ = operator[1]
    first = start[site]
    while first < start[site + 1] and column[first] != other:
        first += 1
    for m in range(0, count, CHUNK):
        pull, bond = no_terms(), first
        while bond < start[site + 1] and column[bond] == other:
            pull = with_bond(pull, 1.0 + 0j, operator, bond, source, m, count)
            bond += 1
        store(target, m, summed(pull))


@kernel
def coarse_blocks(
    table: Coefficients,
    weights: Array,
    plain: Array,
    shifts: Array,
    modes: Array,
    ghost_modes: Array,
    neighbour_start: Array,
    neighbours: Array,
    pair_start: Array,
    direct: Array,
    indirect: Array,
    first: int,
    last: int,
    scratch: TileScratch,
) -> None:
    """The blocks of Pᴴ B P, one per neighbour, and of −Pᴴ B G B P, one per pair of neighbours of a site."""
    _, per_site, count = modes.shape
    padded, length = scratch.rows.shape[1], per_site * count
    operator, rows, spare = pointers(table, weights, plain), pointer(scratch.rows), pointer(scratch.spare)
    basis, bases = pointer(modes), rows_of(modes, ghost_modes, length)
    for tile in range(first, last, TILE):
        load_coefficients(table, shifts, tile, last, scratch)
        factorise(table, weights, plain, count, scratch, 0)
        end, most = min(tile + TILE, last), 0
        for site in range(tile, end):
            most = max(most, neighbour_start[site + 1] - neighbour_start[site])
        for job in range(most * per_site):
            slot, mode = job // per_site, job % per_site
            for site in range(tile, end):
                row, place = offset(rows, (site - tile) * padded), neighbour_start[site] + slot
                if place >= neighbour_start[site + 1]:
                    clear_row(row, count)
                    continue
                theirs = offset(row_of(bases, neighbours[place]), mode * count)
                _pull_between(row, operator, site, neighbours[place], theirs, count)
                for own in range(per_site):
                    mine = offset(basis, site * length + own * count)
                    direct[place, own, mode] = part = dot_rows(mine, row, count)
                    add_row(row, -part, mine, count)
            solve(count, scratch, 0)
            for site in range(tile, end):
                row, degree = offset(rows, (site - tile) * padded), neighbour_start[site + 1] - neighbour_start[site]
                if slot >= degree:
                    continue
                _project_out(row, offset(basis, site * length), per_site, count)
                for other_slot in range(degree):
                    other = neighbours[neighbour_start[site] + other_slot]
                    _pull_between(spare, operator, other, site, row, count)
                    for own in range(per_site):
                        pair = pair_start[site] + other_slot * degree + slot
                        indirect[pair, own, mode] = -dot_rows(offset(row_of(bases, other), own * count), spare, count)


@kernel
def onsite_blocks(
    table: Coefficients,
    weights: Array,
    plain: Array,
    modes: Array,
    blocks: Array,
    first: int,
    last: int,
    scratch: Array,
) -> None:
    """The blocks of Pᴴ S P, S being the on-site part of the operator."""
    _, per_site, count = modes.shape
    operator, row, basis = pointers(table, weights, plain), pointer(scratch), pointer(modes)
    for site in range(first, last):
        for mode in range(per_site):
            source = offset(basis, (site * per_site + mode) * count)
            for m in range(0, count, CHUNK):
                store(row, m, summed(with_own_terms(no_terms(), operator, site, source, m, count)))
            for own in range(per_site):
                blocks[site, own, mode] = dot_rows(offset(basis, (site * per_site + own) * count), row, count)
