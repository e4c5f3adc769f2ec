"""Kernels of the two-level preconditioner. See ``preconditioner`` for the notation."""

import numpy as np

from ..core.arrays import Array
from ..models.views.subdomain import Coefficients
from .compiling import inlined, kernel
from .rows import (
    AHEAD,
    add_bond,
    add_row,
    add_term,
    clear_row,
    copy_row,
    dot_rows,
    farthest,
    pointers,
    prefetch_row,
    row_of,
    write_row,
)
from .simd import Pointer, offset, pointer
from .tiles import TILE, TileScratch, factorise, load_coefficients, solve

_PLAIN_ITERATIONS = 3
_MOST_ITERATIONS = 12
_SETTLED = 1e-6


@inlined
def _project_out(row: Pointer, modes: Pointer, number: int, count: int) -> None:
    for mode in range(number):
        basis = offset(modes, mode * count)
        add_row(row, -dot_rows(basis, row, count), basis, 0, count)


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
    rows, spare, basis = pointer(scratch.rows), pointer(scratch.spare), pointer(modes)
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
                    size, overlap = (
                        dot_rows(row, row, count).real,
                        dot_rows(row, offset(own, mode * count), count),
                    )
                    change = max(change, 1 - (overlap.real**2 + overlap.imag**2) / size)
                    clear_row(spare, count)
                    add_row(spare, complex(1 / np.sqrt(size)), row, 0, count)
                    write_row(offset(own, mode * count), spare, count)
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
    """With ``correct``, out = G (residual − B P c) + P c for c = ``coarse``.

    Without, out = G residual, and ``coarse`` receives Pᴴ residual. A scratch with a slot for each tile keeps the
    factors, and may come ``factorised``.
    """
    owned, per_site, count = modes.shape
    padded, length = scratch.rows.shape[1], per_site * count
    bonds, start, column = pointers(table, weights, plain), pointer(table.start), pointer(table.column)
    rows, basis, ghost_basis = pointer(scratch.rows), pointer(modes), pointer(ghost_modes)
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
            prefetch_row(offset(basis, ((farthest(start, column, site) if correct else site) + AHEAD) * length), length)
            copy_row(row, offset(source, site * count), count)
            for bond in range(start[site], start[site + 1] if correct else 0):
                theirs = row_of(basis, ghost_basis, owned, column[bond], length)
                for mode in range(per_site):
                    amplitude = amplitudes[column[bond] * per_site + mode]
                    add_bond(row, -amplitude, bonds, bond, offset(theirs, mode * count), count)
            for mode in range(site * per_site, (site + 1) * per_site):
                part = dot_rows(offset(basis, mode * count), row, count)
                add_row(row, -part, offset(basis, mode * count), 0, count)
                if not correct:
                    amplitudes[mode] = part
        solve(count, scratch, slot)
        for site in range(tile, min(tile + TILE, last)):
            row = offset(rows, (site - tile) * padded)
            for mode in range(site * per_site, (site + 1) * per_site):
                wanted = amplitudes[mode] if correct else 0j
                part = dot_rows(offset(basis, mode * count), row, count)
                add_row(row, wanted - part, offset(basis, mode * count), 0, count)
            write_row(offset(result, site * count), row, count)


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
    owned, per_site, count = modes.shape
    padded, length = scratch.rows.shape[1], per_site * count
    bonds, start, column = pointers(table, weights, plain), pointer(table.start), pointer(table.column)
    rows, spare = pointer(scratch.rows), pointer(scratch.spare)
    basis, ghost_basis = pointer(modes), pointer(ghost_modes)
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
                clear_row(row, count)
                if place >= neighbour_start[site + 1]:
                    continue
                theirs = offset(row_of(basis, ghost_basis, owned, neighbours[place], length), mode * count)
                for bond in range(start[site], start[site + 1]):
                    if column[bond] == neighbours[place]:
                        add_bond(row, 1.0 + 0j, bonds, bond, theirs, count)
                for own in range(per_site):
                    mine = offset(basis, site * length + own * count)
                    direct[place, own, mode] = part = dot_rows(mine, row, count)
                    add_row(row, -part, mine, 0, count)
            solve(count, scratch, 0)
            for site in range(tile, end):
                row, degree = (
                    offset(rows, (site - tile) * padded),
                    neighbour_start[site + 1] - neighbour_start[site],
                )
                if slot >= degree:
                    continue
                _project_out(row, offset(basis, site * length), per_site, count)
                for other_slot in range(degree):
                    other = neighbours[neighbour_start[site] + other_slot]
                    clear_row(spare, count)
                    for bond in range(start[other], start[other + 1]):
                        if column[bond] == site:
                            add_bond(spare, 1.0 + 0j, bonds, bond, row, count)
                    theirs = row_of(basis, ghost_basis, owned, other, length)
                    for own in range(per_site):
                        pair = pair_start[site] + other_slot * degree + slot
                        indirect[pair, own, mode] = -dot_rows(offset(theirs, own * count), spare, count)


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
    terms, padded = weights.shape
    row, basis, weight = pointer(scratch), pointer(modes), pointer(weights)
    for site in range(first, last):
        for mode in range(per_site):
            clear_row(row, count)
            source = offset(basis, (site * per_site + mode) * count)
            for term in range(terms):
                factor = table.onsite[site, term]
                add_term(row, factor, offset(weight, term * padded), plain[term], source, table.tone[term], count)
            for own in range(per_site):
                blocks[site, own, mode] = dot_rows(offset(basis, (site * per_site + own) * count), row, count)
