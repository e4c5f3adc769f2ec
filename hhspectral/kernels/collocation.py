"""Kernels of the envelope integrator. Each vector lane carries one collocation node of a step.

A *block* is the complex values at eight nodes: their real parts, then their imaginary parts. A site's *inputs* are
the blocks of what its bonds do to it, and its *outputs* the blocks of its own motion.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .compiling import inlined, kernel
from .simd import Pointer, Vector, load, magnitude, offset, pointer, splat, store, total

NODES = 8
LANES, BLOCK = (0,) * NODES, 2 * NODES


class Wiring(NamedTuple):
    kind: Array  # per site
    start: Array  # per site and input channel: where its bonds begin
    source: Array  # per bond: the site and output channel that it reads, as one number
    bond_kind: Array


class Step(NamedTuple):
    """How each kind of site answers its inputs, and its state at the start, within one step."""

    outputs: Array  # (kind, output block, input node or start, block)
    ends: Array  # (kind, q or p, input block, block)
    carried: Array  # (kind, q or p at the end, q or p at the start), complex
    bonds: Array  # (bond kind, block of a channel, block)


class Scratch(NamedTuple):
    outputs: Array  # (own and ghost site, output block, block)
    inputs: Array  # (input block, block)
    drive: Array  # complex, per site; or empty
    wave: Array  # (block of a channel, block): the drive's phase


@inlined
def add_product(real: Vector, imaginary: Vector, block: Pointer, a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """Adds block · (a + ib)."""
    c, d = load(block, 0, LANES), load(block, NODES, LANES)
    return real + a * c - b * d, imaginary + a * d + b * c


@kernel
def visit(
    wiring: Wiring, step: Step, scratch: Scratch, sites: Array, state: Array, first: int, last: int, finish: bool
) -> None:
    """Update the outputs of ``sites[first:last]`` from their neighbours'; or, to ``finish``, their ``state``."""
    blocks, inputs, outputs = step.bonds.shape[1], step.ends.shape[2], step.outputs.shape[1]
    if outputs == 1:  # the usual case is a third quicker with its loops unrolled
        _visit(wiring, step, scratch, sites, state, first, last, finish, (1, 1, 1))
    else:
        _visit(wiring, step, scratch, sites, state, first, last, finish, (blocks, inputs, outputs))


@inlined
def _visit(
    wiring: Wiring,
    step: Step,
    scratch: Scratch,
    sites: Array,
    state: Array,
    first: int,
    last: int,
    finish: bool,
    counts: tuple[int, int, int],
) -> None:
    blocks, inputs, outputs = counts
    channels, columns, driven = inputs // blocks, NODES * inputs + 2, len(scratch.drive) > 0
    start, source, bond_kind = pointer(wiring.start), pointer(wiring.source), pointer(wiring.bond_kind)
    kinds, bonds, motion, felt = (
        pointer(wiring.kind),
        pointer(step.bonds),
        pointer(scratch.outputs),
        pointer(scratch.inputs),
    )
    answers, ends, carried = pointer(step.outputs), pointer(step.ends), pointer(step.carried)
    order, values, drive, wave = pointer(sites), pointer(state), pointer(scratch.drive), pointer(scratch.wave)
    zero = splat(0.0, LANES)
    for place in range(first, last):
        site = order[place]
        kind, q, p = np.int64(kinds[site]), values[2 * place], values[2 * place + 1]
        for channel in range(channels):
            for block in range(blocks):
                real = imaginary = zero
                if driven and channel == 0:
                    a, b = splat(drive[site].real, LANES), splat(drive[site].imag, LANES)
                    real, imaginary = add_product(real, imaginary, offset(wave, block * BLOCK), a, b)
                for bond in range(start[site * channels + channel], start[site * channels + channel + 1]):
                    other = offset(motion, (source[bond] * blocks + block) * BLOCK)
                    strength = offset(bonds, (bond_kind[bond] * blocks + block) * BLOCK)
                    real, imaginary = add_product(
                        real, imaginary, strength, load(other, 0, LANES), load(other, NODES, LANES)
                    )
                store(felt, (channel * blocks + block) * BLOCK, real)
                store(felt, (channel * blocks + block) * BLOCK + NODES, imaginary)
        if q == 0 and p == 0 and not finish:  # ahead of a motion that spreads from a few sites, no table is read
            sizes = zero
            for place_of_input in range(0, inputs * BLOCK, NODES):
                sizes += magnitude(load(felt, place_of_input, LANES))
            if total(sizes) == 0:
                for part in range(0, outputs * BLOCK, NODES):
                    store(motion, site * outputs * BLOCK + part, zero)
                continue
        if finish:
            for end in range(2):
                real = imaginary = zero
                for block in range(inputs):
                    a, b = load(felt, block * BLOCK, LANES), load(felt, block * BLOCK + NODES, LANES)
                    real, imaginary = add_product(
                        real, imaginary, offset(ends, ((2 * kind + end) * inputs + block) * BLOCK), a, b
                    )
                kept = carried[4 * kind + 2 * end] * q + carried[4 * kind + 2 * end + 1] * p
                values[2 * place + end] = kept + complex(total(real), total(imaginary))
            continue
        for output in range(outputs):
            table = offset(answers, (kind * outputs + output) * columns * BLOCK)
            last_two = offset(table, (columns - 2) * BLOCK)
            # Two sums halve the chain of dependent additions.
            real, imaginary = add_product(zero, zero, last_two, splat(q.real, LANES), splat(q.imag, LANES))
            other_real, other_imaginary = add_product(
                zero, zero, offset(last_two, BLOCK), splat(p.real, LANES), splat(p.imag, LANES)
            )
            for block in range(inputs):
                given, answer = offset(felt, block * BLOCK), offset(table, block * NODES * BLOCK)
                for node in range(NODES):
                    a, b = splat(given[node], LANES), splat(given[NODES + node], LANES)
                    real, imaginary = add_product(real, imaginary, offset(answer, node * BLOCK), a, b)
                    real, imaginary, other_real, other_imaginary = other_real, other_imaginary, real, imaginary
            store(motion, (site * outputs + output) * BLOCK, real + other_real)
            store(motion, (site * outputs + output) * BLOCK + NODES, imaginary + other_imaginary)


@kernel
def step_states(wiring: Wiring, step: Step, scratch: Scratch, sites: Array, states: Array, sweeps: int) -> None:
    """One step of each of the ``states`` (state, place in ``sites``, q or p), for one rank."""
    for number in range(len(states)):
        scratch.outputs.fill(0.0)
        for sweep in range(sweeps + 1):
            visit(wiring, step, scratch, sites, states[number], np.int64(0), len(sites), sweep == sweeps)


@kernel
def step_kicks(
    wiring: Wiring,
    step: Step,
    scratch: Scratch,
    members: Array,
    shells: Array,
    state: Array,
    floors: Array,
    spread: tuple[float, float],
) -> None:
    """One step of the motions that began at single sites. ``members[shells[n, d] : shells[n, d + 1]]`` are d hops away.

    The step reaches as far out as a shell's share of the squared norm exceeds ``floors[0]``, and sweep k as far as
    ``floors[k]``. Within a step, the n-th hop in a row passes on at most ``spread[0]/n + spread[1]`` of the motion.
    """
    sizes, values, motion = np.empty(shells.shape[1] - 1), pointer(state), pointer(scratch.outputs)
    width, zero = scratch.outputs.shape[1] * BLOCK, splat(0.0, LANES)
    for bounds in shells:
        whole, hops = 0.0, 1
        for shell in range(len(sizes)):
            squares = splat(0.0, (0, 0, 0, 0))
            for place in range(bounds[shell], bounds[shell + 1]):
                parts = load(values, 2 * place, (0, 0, 0, 0))
                squares += parts * parts
            whole += total(squares)
            arriving = (spread[0] / hops + spread[1]) ** 2 * sizes[shell - 1] if shell else 0.0
            sizes[shell], hops = max(total(squares), arriving), hops + 1 if arriving > total(squares) else 1
        reach, outermost = len(sizes), bounds[0]
        for sweep, floor in enumerate(floors):
            while reach > 1 and sizes[reach - 1] <= floor * whole:
                reach -= 1
            outermost = max(outermost, bounds[reach])
            if sweep:
                visit(wiring, step, scratch, members, state, bounds[0], bounds[reach], np.bool_(False))
        visit(wiring, step, scratch, members, state, bounds[0], outermost, np.bool_(True))
        for place in range(bounds[0], outermost):
            for part in range(0, width, NODES):
                store(motion, members[place] * width + part, zero)
        for number in range(2 * outermost, 2 * bounds[-1]):
            values[number] = 0
