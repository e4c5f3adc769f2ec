"""Kernels of the Taylor integrator. Each vector lane carries a different solution.

``series[n, site, lane]`` is the coefficient of ((t − t0)/h)^n in q(t).
"""

import math
from typing import NamedTuple

from ..core.arrays import Array
from .compiling import inlined, kernel, part_of
from .simd import Lanes, load, offset, pointer, splat, store


class Entries(NamedTuple):
    """Matrix entries by row. ``value`` is one number each, or cosine and sine amplitudes for each tone."""

    start: Array
    column: Array
    order: Array
    value: Array


class Workspace(NamedTuple):
    series: Array  # (power, own and ghost site, lane)
    varying: Array  # (modulated entry, power): its Taylor coefficients in this step
    inverse_lead: Array  # per site, one over the mass at the start of this step
    force: Array  # (cosine or sine, site, lane), or empty
    waves: Array  # (cosine or sine of each tone, power): its Taylor coefficients in this step
    spare: Array  # (site, lane), where the mass is not diagonal


@inlined
def _twice_turned(angle: float) -> complex:
    return complex(2 * math.cos(angle), -2 * math.sin(angle))


@kernel
def expand_coefficients(
    modulated: Entries, rates: Array, lead: Array, degree: int, time: float, step: float, work: Workspace
) -> None:
    """Taylor coefficients of the modulated entries. An empty ``lead`` leaves the mass to the caller."""
    depth, basis = work.varying.shape[1], work.waves
    for tone in range(len(rates)):
        term = _twice_turned(rates[tone] * time)
        for power in range(depth):
            basis[2 * tone, power], basis[2 * tone + 1, power] = term.real, -term.imag
            term *= complex(0.0, -rates[tone] * step / (power + 1))
    varying, amplitudes = work.varying, modulated.value
    for entry in range(len(varying)):
        for power in range(depth):
            value = 0.0
            for part in range(len(basis)):
                value += amplitudes[entry, part] * basis[part, power]
            varying[entry, power] = value
    start, order, inverse = modulated.start, modulated.order, work.inverse_lead
    for site in range(len(lead)):
        mass = lead[site]
        for entry in range(start[site], start[site + 1]):
            if order[entry] == degree:
                mass += varying[entry, 0]
        inverse[site] = 1 / mass


@kernel
def next_term(
    static: Entries,
    modulated: Entries,
    degree: int,
    n: int,
    step: float,
    drive: complex,
    work: Workspace,
    lanes: Lanes,
    first: int,
    last: int,
) -> None:
    """Coefficient n + degree of the sites first…last, from coefficient n of the equation."""
    width, depth = len(lanes), work.varying.shape[1]
    stride = work.series.shape[1] * width
    current, varying = offset(pointer(work.series), n * stride), pointer(work.varying)
    force, driven = pointer(work.force), work.force.size > 0
    inverse_lead = pointer(work.inverse_lead)
    start, column, order = pointer(static.start), pointer(static.column), pointer(static.order)
    value = pointer(static.value)
    tone_start, tone_column = pointer(modulated.start), pointer(modulated.column)
    tone_order = pointer(modulated.order)
    rate = (n + 1) / step
    scale = -1 / rate if degree == 1 else -step / (rate * (n + 2))
    for site in range(first, last):
        # Two sums halve the chain of dependent additions.
        one = other = splat(0.0, lanes)
        for entry in range(start[site], start[site + 1]):
            if order[entry]:
                other += (rate * value[entry]) * load(current, stride + column[entry] * width, lanes)
            else:
                one += value[entry] * load(current, column[entry] * width, lanes)
        for entry in range(tone_start[site], tone_start[site + 1]):
            derivatives, coefficient = tone_order[entry], offset(varying, entry * depth)
            history = offset(current, derivatives * stride + tone_column[entry] * width)
            if derivatives == 0:
                for power in range(min(depth, n + 1)):
                    one, other = other, one + coefficient[power] * load(history, -power * stride, lanes)
            else:
                outer = 1 / step if derivatives == 1 else rate / step
                for power in range(1 if derivatives == degree else 0, min(depth, n + derivatives)):
                    weight = outer * (n + derivatives - power) * coefficient[power]
                    one, other = other, one + weight * load(history, -power * stride, lanes)
        if driven:
            one -= drive.real * load(force, site * width, lanes)
            other += drive.imag * load(force, (work.force.shape[1] + site) * width, lanes)
        store(current, degree * stride + site * width, (scale * inverse_lead[site]) * (one + other))


@kernel
def sum_series(series: Array, terms: int, first: int, last: int) -> None:
    """Move to the end of the step: coefficients 0 and 1 become q and h·q' there."""
    _, sites, width = series.shape
    for begin in range(first * width, last * width, 1024):
        end, value = min(begin + 1024, last * width), offset(pointer(series), begin)
        slope = offset(value, sites * width)
        for i in range(end - begin):
            value[i] += slope[i]
        for power in range(2, terms):
            term = offset(value, power * sites * width)
            for i in range(end - begin):
                value[i] += term[i]
                slope[i] += power * term[i]


@kernel
def multiply_in_place(matrix: Array, columns: Array, given: Array) -> None:
    """``given`` is room for a copy of the ``columns``."""
    for place in range(columns.size):
        pointer(given)[place] = pointer(columns)[place]
    for row in range(len(matrix)):
        for lane in range(columns.shape[1]):
            total = 0.0
            for site in range(len(matrix)):
                total += matrix[row, site] * given[site, lane]
            columns[row, lane] = total


_expand_coefficients, _next_term, _sum_series = map(part_of, (expand_coefficients, next_term, sum_series))


@kernel
def take_steps(
    static: Entries,
    modulated: Entries,
    rates: Array,
    lead: Array,
    degree: int,
    start: float,
    step: float,
    steps: int,
    frequency: float,
    inverse_mass: Array,
    work: Workspace,
    lanes: Lanes,
) -> None:
    """Whole steps with no return to Python, for one rank.

    ``inverse_mass`` is empty for a diagonal mass. Otherwise it holds one dense matrix, or one for each step.
    """
    terms, sites, _ = work.series.shape
    for count in range(steps):
        time = start + count * step
        _expand_coefficients(modulated, rates, lead, degree, time, step, work)
        drive = _twice_turned(frequency * time)
        for n in range(terms - degree):
            _next_term(static, modulated, degree, n, step, drive, work, lanes, 0, sites)
            if len(inverse_mass):
                multiply_in_place(inverse_mass[count % len(inverse_mass)], work.series[n + degree], work.spare)
            drive *= complex(0.0, -frequency * step / (n + 1))
        _sum_series(work.series, terms, 0, sites)


@inlined
def _next_two_terms(
    static: Entries,
    modulated: Entries,
    n: int,
    step: float,
    drives: tuple[complex, complex],
    work: Workspace,
    lanes: Lanes,
) -> None:
    """Coefficients n + 2 and n + 3. The second needs the first only for the damping, which is at its own site."""
    (terms, sites, _), width, depth = work.series.shape, len(lanes), work.varying.shape[1]
    stride, force, driven = sites * width, pointer(work.force), work.force.size > 0
    current, varying = offset(pointer(work.series), n * stride), pointer(work.varying)
    start, column, order = pointer(static.start), pointer(static.column), pointer(static.order)
    value, inverse_lead = pointer(static.value), pointer(work.inverse_lead)
    tone_start, tone_column = pointer(modulated.start), pointer(modulated.column)
    rate, next_rate, shared = (n + 1) / step, (n + 2) / step, min(depth, n + 1)
    scale, next_scale = -step / (rate * (n + 2)), -step / (next_rate * (n + 3))
    for site in range(sites):
        one = other = swing = next_swing = splat(0.0, lanes)
        end, damping, own = start[site + 1], 0.0, offset(current, site * width)
        if end > start[site] and order[end - 1]:
            end, damping = end - 1, value[end - 1]
        for entry in range(start[site], end):
            neighbour = offset(current, column[entry] * width)
            one += value[entry] * load(neighbour, 0, lanes)
            other += value[entry] * load(neighbour, stride, lanes)
        for entry in range(tone_start[site], tone_start[site + 1]):
            coefficient, history = offset(varying, entry * depth), offset(current, tone_column[entry] * width)
            later = load(history, stride, lanes)
            for power in range(shared):
                next_swing += coefficient[power] * later
                later = load(history, -power * stride, lanes)
                swing += coefficient[power] * later
            if shared < depth:
                next_swing += coefficient[shared] * later
        if driven:
            cosine, sine = load(force, site * width, lanes), load(force, stride + site * width, lanes)
            one += drives[0].imag * sine - drives[0].real * cosine
            other += drives[1].imag * sine - drives[1].real * cosine
        term = (scale * inverse_lead[site]) * (one + swing + (rate * damping) * load(own, stride, lanes))
        store(own, 2 * stride, term)
        if n + 3 < terms:
            term = (next_scale * inverse_lead[site]) * (other + next_swing + (next_rate * damping) * term)
            store(own, 3 * stride, term)


@kernel
def take_paired_steps(
    static: Entries,
    modulated: Entries,
    rates: Array,
    lead: Array,
    start: float,
    step: float,
    steps: int,
    frequency: float,
    work: Workspace,
    lanes: Lanes,
) -> None:
    """``take_steps`` for oscillators whose mass and damping are constant and diagonal. One pass gives two terms."""
    terms, sites, _ = work.series.shape
    for count in range(steps):
        time = start + count * step
        _expand_coefficients(modulated, rates, lead, 2, time, step, work)
        drive = _twice_turned(frequency * time)
        for n in range(0, terms - 2, 2):
            following = drive * complex(0.0, -frequency * step / (n + 1))
            _next_two_terms(static, modulated, n, step, (drive, following), work, lanes)
            drive = following * complex(0.0, -frequency * step / (n + 2))
        _sum_series(work.series, terms, 0, sites)


@kernel
def segment_maps(
    static: Entries,
    modulated: Entries,
    rates: Array,
    lead: Array,
    degree: int,
    step: float,
    steps: int,
    inverse_mass: Array,
    maps: Array,
    work: Workspace,
    lanes: Lanes,
) -> None:
    """Fill ``maps[k]`` with the matrix that moves (q, h·q') over the k-th run of ``steps`` steps."""
    series, size, width = work.series, maps.shape[1], len(lanes)
    sites = series.shape[1]
    for segment in range(len(maps)):
        inverse = inverse_mass[segment * steps : (segment + 1) * steps] if len(inverse_mass) > 1 else inverse_mass
        for first in range(0, size, width):
            series[:degree] = 0
            for column in range(first, min(first + width, size)):
                series[column // sites, column % sites, column - first] = 1
            take_steps(
                static, modulated, rates, lead, degree, segment * steps * step, step, steps, 0.0, inverse, work, lanes
            )
            for row in range(size):
                for column in range(first, min(first + width, size)):
                    maps[segment, row, column] = series[row // sites, row % sites, column - first]
