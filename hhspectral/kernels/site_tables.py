"""The tables of the envelope integrator: each site's collocation equations, set up and solved within the cache.

``stepping.envelope.collocation`` has the equations. Matrices are held by columns, and a column as the blocks of
``kernels.collocation``.
"""

from typing import NamedTuple

from ..core.arrays import Array
from .collocation import BLOCK, LANES, NODES, Step, add_product
from .compiling import inlined, kernel
from .simd import Pointer, load, offset, pointer, splat, store, total


class Differences(NamedTuple):
    """A collocation rule on an interval of a given length."""

    #: (node, node): the derivatives of Q and of P, from their values at the nodes, if they are 0 at time 0.
    inner: Array
    outer: Array
    #: What a value of 1 at time 0 takes from the derivative at each node.
    lift: Array
    #: The value at the end of a step, or in the middle of a start, from those at the nodes; and from that at time 0.
    weights: Array
    rest: float
    is_start: bool


class Sites(NamedTuple):
    """Complex, with shape (site, node)."""

    stiffness: Array
    damping: Array
    mass: Array  # zero in an equation of first order
    turn: Array  # −iΩ
    phases: Array  # e^{-i∫Ω}, with one more node: the end of the step


class Room(NamedTuple):
    """Zeros, with shape (column, twice the nodes)."""

    system: Array  # the operator's columns, and then one for each input
    answers: Array  # Q for each input
    inner: Array  # d = d/dt − iΩ, and then the lift
    force: Array  # d m + c
    spare: Array  # four columns
    #: (q or p, input), complex.
    ends: Array
    #: Whole numbers, one for each node.
    rows: Array


@inlined
def _get(column: Pointer, node: int) -> complex:
    place = node + (node & -NODES)
    return complex(column[place], column[place + NODES])


@inlined
def _put(column: Pointer, node: int, value: complex) -> None:
    place = node + (node & -NODES)
    column[place], column[place + NODES] = value.real, value.imag


@inlined
def _times(matrix: Pointer, column: Pointer, nodes: int, out: Pointer) -> None:
    for block in range(0, 2 * nodes, BLOCK):
        real = imaginary = other_real = other_imaginary = splat(0.0, LANES)
        for node in range(nodes):
            value = _get(column, node)
            a, b = splat(value.real, LANES), splat(value.imag, LANES)
            real, imaginary = add_product(real, imaginary, offset(matrix, 2 * nodes * node + block), a, b)
            # Two sums halve the chain of dependent additions.
            real, imaginary, other_real, other_imaginary = other_real, other_imaginary, real, imaginary
        store(out, block, real + other_real)
        store(out, block + NODES, imaginary + other_imaginary)


@inlined
def _add(out: Pointer, factor: complex, column: Pointer, nodes: int) -> None:
    a, b = splat(factor.real, LANES), splat(factor.imag, LANES)
    for block in range(0, 2 * nodes, BLOCK):
        real, imaginary = load(out, block, LANES), load(out, block + NODES, LANES)
        real, imaginary = add_product(real, imaginary, offset(column, block), a, b)
        store(out, block, real)
        store(out, block + NODES, imaginary)


@inlined
def _dot(row: Pointer, column: Pointer, nodes: int) -> complex:
    real = imaginary = splat(0.0, LANES)
    for block in range(0, 2 * nodes, BLOCK):
        a, b = load(row, block, LANES), load(row, block + NODES, LANES)
        real, imaginary = add_product(real, imaginary, offset(column, block), a, b)
    return complex(total(real), total(imaginary))


@inlined
def _eliminate(system: Pointer, nodes: int, columns: int, rows: Pointer, kept: Pointer) -> None:
    """Gauss-Jordan elimination with row pivoting. No row is moved: unknown n is left in row ``rows[n]``."""
    size = 2 * nodes
    for node in range(nodes):
        rows[node] = node
        _put(kept, node, 1 + 0j)
    for node in range(nodes):
        pivots, best, largest = offset(system, size * node), node, -1.0
        for place in range(node, nodes):
            value = _get(pivots, rows[place])
            if abs(value.real) + abs(value.imag) > largest:
                best, largest = place, abs(value.real) + abs(value.imag)
        row = rows[best]
        rows[best], rows[node] = rows[node], row
        value = _get(pivots, row)
        inverse = value.conjugate() * (-1 / (value.real**2 + value.imag**2))
        _put(pivots, row, -1 + 0j)
        _put(kept, row, 0j)
        # The pivot's own block goes last, since the others read the row from it.
        own, zero = 2 * (row & -NODES), splat(0.0, LANES)
        for turn in range(own + BLOCK, own + BLOCK + size, BLOCK):
            block = turn - size if turn >= size else turn
            a, b = splat(inverse.real, LANES), splat(inverse.imag, LANES)
            (a, b), mask = add_product(zero, zero, offset(pivots, block), a, b), load(kept, block, LANES)
            for later in range(node + 1, columns):
                column = offset(system, size * later)
                value = _get(column, row)
                real, imaginary = mask * load(column, block, LANES), mask * load(column, block + NODES, LANES)
                store(column, block, real + value.real * a - value.imag * b)
                store(column, block + NODES, imaginary + value.real * b + value.imag * a)
        _put(kept, row, 1 + 0j)


@inlined
def _set_up(rule: Differences, sites: Sites, site: int, degree: int, room: Room) -> None:
    """[(d m + c) d + k] Q = F − d N, where d holds the state at time 0."""
    nodes, inputs = len(rule.lift), len(room.answers)
    size, system, inner, force = 2 * nodes, pointer(room.system), pointer(room.inner), pointer(room.force)
    for place in range(size * nodes, size * (nodes + inputs)):
        system[place] = 0.0
    for node in range(nodes):
        turn, mass, column = sites.turn[site, node], sites.mass[site, node], offset(force, size * node)
        _put(offset(inner, size * node), node, rule.inner[node, node] + turn)
        for row in range(nodes):
            _put(column, row, complex(mass.real * rule.outer[row, node], mass.imag * rule.outer[row, node]))
        _put(column, node, (rule.outer[node, node] + turn) * mass + sites.damping[site, node])
        phase = sites.phases[site, node]
        back = phase.conjugate() * (1 / (phase.real**2 + phase.imag**2))
        _put(offset(system, size * (nodes + node)), node, back)
        if inputs > nodes + 2:
            column = offset(system, size * (2 * nodes + node))
            for row in range(nodes):
                _put(column, row, -back * (rule.outer[row, node] + (turn if row == node else 0j)))
        if degree == 2 and not rule.is_start:
            _put(offset(system, size * (nodes + inputs - 1)), node, rule.lift[node] + 0j)
    for node in range(nodes + 1):
        column = offset(system, size * (node if node < nodes else nodes + inputs - 2))
        _times(force, offset(inner, size * node), nodes, column)
    for node in range(nodes):
        column = offset(system, size * node)
        _put(column, node, _get(column, node) + sites.stiffness[site, node])


@inlined
def _find_ends(rule: Differences, sites: Sites, site: int, room: Room) -> None:
    """Q and P at the end for each input, from ``room.answers``."""
    nodes, inputs, ends = len(rule.lift), len(room.answers), room.ends
    size, answers, inner, weights = 2 * nodes, pointer(room.answers), pointer(room.inner), pointer(room.spare)
    on_velocity, on_motion = offset(weights, size), offset(weights, 2 * size)
    for node in range(nodes):
        _put(weights, node, rule.weights[node] + 0j)
        _put(on_velocity, node, rule.weights[node] * sites.mass[site, node])
    for node in range(nodes):
        _put(on_motion, node, _dot(on_velocity, offset(inner, size * node), nodes))
    for given in range(inputs):
        column = offset(answers, size * given)
        ends[0, given] = 0j if rule.is_start else _dot(weights, column, nodes)
        ends[1, given] = _dot(on_motion, column, nodes)
    ends[1, inputs - 2] -= _dot(on_velocity, offset(inner, size * nodes), nodes)
    for node in range(inputs - 2 - nodes):
        ends[1, nodes + node] += rule.weights[node] / sites.phases[site, node]
    ends[0, inputs - 2] += 1.0 if rule.is_start else rule.rest
    ends[1, inputs - 1] += 0.0 if rule.is_start else rule.rest


@kernel
def fill_tables(rule: Differences, sites: Sites, degree: int, room: Room, tables: Step) -> None:
    """One kind of site in the ``tables`` for each of the ``sites``. Their ``bonds`` are left alone."""
    nodes, inputs, ends = len(rule.lift), len(room.answers), room.ends
    size, system, answers, inner = 2 * nodes, pointer(room.system), pointer(room.answers), pointer(room.inner)
    phases, rows, own = pointer(room.spare), pointer(room.rows), inputs - 2
    velocity, outputs, zero = offset(phases, 3 * size), tables.outputs.shape[1], splat(0.0, LANES)
    for node in range(nodes + 1):
        for row in range(nodes):
            _put(offset(inner, size * node), row, (rule.inner[row, node] if node < nodes else rule.lift[row]) + 0j)
    for site in range(len(sites.turn)):
        _set_up(rule, sites, site, degree, room)
        _eliminate(system, nodes, nodes + inputs, rows, phases)
        for node in range(nodes):
            for given in range(inputs):
                _put(offset(answers, size * given), node, _get(offset(system, size * (nodes + given)), rows[node]))
        _find_ends(rule, sites, site, room)
        for node in range(nodes):
            _put(phases, node, sites.phases[site, node])
        ratio, closing = ends[1, own], 1 + 0j if rule.is_start else sites.phases[site, nodes]
        for given in range(inputs):
            column, at_zero = offset(answers, size * given), 1 + 0j if given == own else 0j
            if rule.is_start and given != own:  # the given quantity is u, in place of q = u + v
                at_zero = ends[1, given] * (0.5j / ratio.imag)
                _add(column, at_zero, offset(answers, size * own), nodes)
                ends[0, given], ends[1, given] = at_zero, ends[1, given] + ratio * at_zero
            if outputs * NODES > nodes:
                _times(inner, column, nodes, velocity)
                _add(velocity, -at_zero, offset(inner, size * nodes), nodes)
            for output in range(outputs):
                is_motion = output * NODES < nodes
                block = output * BLOCK - (0 if is_motion else size)
                values = offset(column if is_motion else velocity, block)
                a, b = add_product(zero, zero, values, load(phases, block, LANES), load(phases, block + NODES, LANES))
                place = ((site * outputs + output) * inputs + given) * BLOCK
                store(pointer(tables.outputs), place, a)
                store(pointer(tables.outputs), place + NODES, b)
            for end in range(2):
                if given < own:
                    _put(offset(pointer(tables.ends), (2 * site + end) * 2 * own), given, closing * ends[end, given])
                else:
                    tables.carried[site, end, given - own] = closing * ends[end, given]
