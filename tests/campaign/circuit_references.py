"""Circuits solved from their lists of parts, with 120 digits or more, so that no element is lost beside another."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from itertools import pairwise
from typing import NamedTuple

import mpmath
import numpy as np

DIGITS = 200
# A sideband at 0 Hz is put this far from it, in units of w.
OFF_ZERO = Decimal("1e-30")
# This much loss gives an ideal short an admittance.
BLOCK_LOSS = Decimal("1e-70")


class Part(NamedTuple):
    """Nodes are numbers, and 0 is the ground. C, 1/R or 1/L is multiplied by 1 + depth·cos(wt + phase)."""

    kind: str
    first: int
    second: int
    value: float
    depth: float = 0.0
    phase: float = 0.0
    #: Of a switch: its share (from, to) of the period, and its resistance at other times.
    closed: tuple = ()
    off: float = 0.0


class Box(NamedTuple):
    """A part whose S, for e^{-iωt} and ω > 0, is ``matrix`` times e^{iω·delay}."""

    nodes: tuple
    matrix: np.ndarray
    impedance: float = 50.0
    delay: float = 0.0


@dataclass
class Netlist:
    size: int
    parts: list
    #: Pairs of a node and an impedance.
    ports: list
    w: float
    boxes: list = field(default_factory=list)

    @property
    def is_modulated(self):
        return any(each.depth or each.closed for each in self.parts)

    @property
    def loaded(self):
        return self.parts + [Part("R", node, 0, impedance) for node, impedance in self.ports]


class Long:
    """A complex number of two ``Decimal``s, which is ten times quicker than mpmath's."""

    __slots__ = ("im", "re")

    def __init__(self, re=Decimal(0), im=Decimal(0)):
        self.re, self.im = re, im

    @classmethod
    def of(cls, number):
        return cls(Decimal(complex(number).real), Decimal(complex(number).imag))

    def __add__(self, other):
        return Long(self.re + other.re, self.im + other.im)

    def __sub__(self, other):
        return Long(self.re - other.re, self.im - other.im)

    def __mul__(self, other):
        return Long(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)

    def __truediv__(self, other):
        square = other.re**2 + other.im**2
        return self * Long(other.re / square, -other.im / square)

    def __complex__(self):
        return complex(self.re, self.im)


def eliminate(rows, count, loads):
    """Gauss's method on rows {column: entry}. The columns from ``count`` on are the right-hand sides."""
    for n, row in enumerate(rows):
        while (pivot := min(row)) < n:
            factor = row.pop(pivot)
            for column, entry in rows[pivot].items():
                row[column] = row[column] - factor * entry
        inverse = Long.of(1) / row.pop(n)
        rows[n] = {column: entry * inverse for column, entry in row.items()}
    x = [[Long()] * count + [Long.of(-(load == each)) for each in range(loads)] for load in range(loads)]
    for own in x:
        for n in reversed(range(count)):
            for column, entry in rows[n].items():
                own[n] = own[n] - entry * own[column]
    return [own[:count] for own in x]


def _admittance(box, rate):
    """(1 + S)⁻¹ (1 − S)/Z, by columns."""
    matrix, count = box.matrix * np.exp(1j * abs(rate) * box.delay), len(box.nodes)
    rows = [defaultdict(Long) for _ in box.nodes]
    for (i, j), value in np.ndenumerate(matrix if rate > 0 else matrix.conj()):
        one, entry = Long.of(i == j), Long.of(value) * Long(1 - BLOCK_LOSS)
        rows[i][j], rows[i][count + j] = one + entry, (one - entry) / Long.of(box.impedance)
    return eliminate(rows, count, count)


def _rates(netlist, frequency, reach):
    w, turns = Decimal(netlist.w), round(frequency / netlist.w)
    start = (turns + OFF_ZERO) * w if reach and frequency == turns * netlist.w else Decimal(frequency)
    return [start + m * w for m in range(-reach, reach + 1)]


def voltages(netlist, frequency, nodes, reach, *, transposed=False):
    """For a unit current into each of the ``nodes``: V (load, harmonic, node), V across each loaded part, and ω_m.

    ``transposed`` gives instead the voltage at those nodes, for a unit current anywhere.
    """
    with localcontext(prec=DIGITS):
        rates, size = _rates(netlist, frequency, reach), netlist.size
        count = size * len(rates)
        rows = [defaultdict(Long) for _ in range(count)]

        def add(target, i, source, j, value):
            if i and j:
                row, column = (target * size + i - 1, source * size + j - 1)[:: -1 if transposed else 1]
                rows[row][column] += value

        for m, rate in enumerate(rates):
            for part in netlist.loaded:
                tones = {0: 1} | {k: part.depth / 2 * np.exp(-1j * k * part.phase) for k in (1, -1) if part.depth}
                for n, share in ((m - k, Long.of(share)) for k, share in tones.items() if 0 <= m - k < len(rates)):
                    value = Long.of(part.value)
                    if part.kind == "C":
                        y = share * value * Long(im=-rate)
                    else:
                        y = share / (value if part.kind == "R" else value * Long(im=-rates[n]))
                    for i, j in ((part.first, part.second), (part.second, part.first)):
                        add(m, i, n, i, y)
                        add(m, i, n, j, Long() - y)
            for box in netlist.boxes:
                for j, column in zip(box.nodes, _admittance(box, float(rate)), strict=True):
                    for i, y in zip(box.nodes, column, strict=True):
                        add(m, i, m, j, y)
        for load, node in enumerate(nodes):
            rows[reach * size + node - 1][count + load] = Long.of(1)
        x = np.array(eliminate(rows, count, len(nodes))).reshape(len(nodes), len(rates), size)
        x = np.concatenate([np.full((*x.shape[:2], 1), Long()), x], axis=2)
        across = np.stack([x[..., part.first] - x[..., part.second] for part in netlist.loaded], axis=2)
        return x[..., 1:].astype(complex), across.astype(complex), np.array(rates, float)


def scattering(netlist, frequency, reach):
    """S (harmonic, output, input), for e^{+jωt}."""
    nodes, roots = [node for node, _ in netlist.ports], np.array([each for _, each in netlist.ports]) ** -0.5
    waves = (
        2 * voltages(netlist, frequency, nodes, reach)[0][..., np.array(nodes) - 1] * np.outer(roots, roots)[:, None]
    )
    waves[:, reach] -= np.eye(len(nodes))
    return waves.transpose(1, 2, 0).conj()


def noise_temperatures(netlist, frequency, reach, inside, outside):
    """Shape (harmonic, output): each sideband's share of what leaves a port, in kelvin, as a sum over the resistors."""
    nodes, roots = [node for node, _ in netlist.ports], np.array([each for _, each in netlist.ports]) ** -0.5
    across, total = voltages(netlist, frequency, nodes, reach, transposed=True)[1] * roots[:, None, None], 0.0
    for n, part in enumerate(netlist.parts):
        if part.kind == "R":
            y = across[..., n]
            beside = np.pad(y[:, 1:] * y[:, :-1].conj() * np.exp(-1j * part.phase), [(0, 0), (0, 1)])
            total += 4 * inside / part.value * (abs(y) ** 2 + part.depth * beside.real)
    waves = 2 * across[..., len(netlist.parts) :] * roots
    waves[:, reach] -= np.eye(len(nodes))
    return (total + abs(waves) ** 2 @ outside).T


def switched_scattering(netlist, frequency, harmonics):
    """S (harmonic, output) from the first port, by one matrix exponential for each state of the switches."""
    coils, size = [each for each in netlist.parts if each.kind == "L"], netlist.size
    cuts = sorted({0.0, 1.0} | {edge for each in netlist.parts for edge in each.closed})
    with mpmath.workdps(120):
        w, one = mpmath.mpf(netlist.w), mpmath.eye(size + len(coils))
        omega = frequency + w * mpmath.mpf(str(OFF_ZERO))
        push = mpmath.zeros(one.rows, 1)
        push[netlist.ports[0][0] - 1] = 2 / mpmath.sqrt(netlist.ports[0][1])
        pieces, period_map, kick = [], one, 0 * push
        for start, stop in pairwise(cuts):
            store, flow = _state_equations(netlist, coils, (start + stop) / 2)
            # In the frame of the drive, the force is constant.
            rate, length = store**-1 * flow, (mpmath.mpf(stop) - start) * 2 * mpmath.pi / w
            step = mpmath.expm(rate * length) * mpmath.expj(omega * length)
            rate += 1j * omega * one
            rest = -mpmath.lu_solve(rate, store**-1 * push)
            pieces.append((start * 2 * mpmath.pi / w, length, rate, step, rest))
            period_map, kick = step * period_map, rest + step * (kick - rest)
        state, sums = mpmath.lu_solve(one - period_map, kick), [0 * push for _ in harmonics]
        for time, length, rate, step, rest in pieces:
            for n, m in enumerate(harmonics):
                turn = mpmath.expj(m * w * length)
                free = mpmath.lu_solve(rate + 1j * m * w * one, (turn * step - one) * (state - rest))
                sums[n] += (free + rest * ((turn - 1) / (1j * m * w) if m else length)) * mpmath.expj(m * w * time)
            state = rest + step * (state - rest)
        waves = [[complex(each[node - 1] * w / (2 * mpmath.pi)) / z**0.5 for node, z in netlist.ports] for each in sums]
    return (np.array(waves) - np.outer(np.equal(harmonics, 0), np.arange(len(netlist.ports)) == 0)).conj()


def _state_equations(netlist, coils, share):
    """store · z' = flow · z, for the nodes' voltages and the coils' currents. Each node has a negligible capacitor."""
    size, least = netlist.size, mpmath.mpf("1e-32") / netlist.w
    store, flow = mpmath.diag([least] * size + [each.value for each in coils]), mpmath.zeros(size + len(coils))
    for part in netlist.loaded:
        ends = [(node - 1, sign) for node, sign in ((part.first, 1), (part.second, -1)) if node]
        is_open = part.closed and not part.closed[0] < share < part.closed[1]
        for i, one in ends if part.kind != "L" else ():
            for j, other in ends:
                if part.kind == "C":
                    store[i, j] += one * other * mpmath.mpf(part.value)
                else:
                    flow[i, j] -= one * other / mpmath.mpf(part.off if is_open else part.value)
    for n, coil in enumerate(coils, size):
        for node, sign in ((coil.first, 1), (coil.second, -1)):
            if node:
                flow[n, node - 1], flow[node - 1, n] = sign, -sign
    return store, flow
