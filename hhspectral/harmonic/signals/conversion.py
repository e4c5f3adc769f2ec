"""Small signals at many frequencies, in a network whose coefficients have very many tones, perhaps of two frequencies.

That is what a pumped nonlinear device looks like to a weak signal. The sidebands are a box of labels, which grows until
those on its rim are too weak to matter. A wider box then confirms the worst points, or all where that is cheap.
"""

import dataclasses
import itertools
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.resources import available_memory, blas_threads, in_parallel
from ...errors import ConvergenceError
from ...models.kinds.network import Network
from ...planning.limits import FEW_SITES
from ..base.entries import Toned, mixing_of, pairs_of, places_of, sources_of, weighed
from ..base.faults import Faults, resonance_at
from ..base.rounding import NO_DIGITS, UNIT_ROUNDOFF, rounding_load
from ..base.window import Window
from ..direct.block_lu import BlockPattern, BlockSolver

Box = tuple[Window, Window]

# This many frequencies are solved first, to find the box. As many are confirmed on a wider box if all would be costly.
_PILOTS = 2
# The most rounds of widening the box before the solve fails.
_MOST_WIDENINGS = 40
# The solve fails if the box would grow beyond this many sidebands.
_MOST_SIDEBANDS = 6000
# Every frequency is confirmed on a wider box if that takes fewer operations than this.
_CHEAP_OPERATIONS = 2e10
# Tones above this share of the strongest set the step by which the box grows.
_STRONG = 0.9
# A sideband within this share of the signal frequency from 0 Hz is moved out to it: a floating node is singular at 0.
_LOWEST = 1e-9
# A chain is solved by blocks only with more tones than this, counting the mean as one.
_FEWEST_TONES = 4
# A network counts as long and thin if its factors have at most this many blocks per site.
_MOST_BLOCKS_PER_SITE = 4
# The first guess at the factor by which motion that crosses the rim comes back to the watched sites: see ``_lost``.
_USUAL_ECHO = 150.0
# The effect of rounding is solved for only if a quick guess puts it above this share of the tolerance.
_NEGLIGIBLE_SHARE = 1e-3
# Factors smaller than this are allocated on several threads without checking the available memory.
_NOTICEABLE_BYTES = 1e8


def labels_of(box: Box) -> Array:
    return np.stack(np.meshgrid(box[0].harmonics, box[1].harmonics, indexing="ij"), axis=-1).reshape(-1, 2)


@dataclass(frozen=True)
class Converted:
    box: Box
    x: Array  # (frequency, load, watched site, sideband)
    errors: Array
    solves: int
    #: Where there is one, x and the error are NaN.
    faults: Faults


class Conversion:
    """``masses`` weigh the sites' motions. The second of the ``rates`` is 0 where there is one frequency."""

    def __init__(self, parts: Sequence[Toned], rates: Array, masses: Array) -> None:
        self.parts, self.places, self.rates, self.masses = list[Toned](), list[Array](), rates, masses
        self.pattern = BlockPattern.of(len(masses), *pairs_of(each.entries for each in parts))
        for part in (each for given in parts for each in given.in_runs()):
            entries, places = self.pattern.in_order(part.entries)
            self.parts.append(Toned(entries, part.tones))
            self.places.append(places)

    @classmethod
    def of_chain(cls, network: Network) -> "Conversion | None":
        """None unless the network is long and thin, and its tones fill the blocks."""
        tones = {tone for _, tone in network.matrices}
        is_full = len(tones) > _FEWEST_TONES and len(tones) == max(tones) + 1
        if not is_full or network.size <= FEW_SITES:
            return None
        found = cls([Toned.of_rows(network.all_rows(), (1, 0))], np.array([network.w, 0.0]), network.masses)
        return found if found.pattern.count <= _MOST_BLOCKS_PER_SITE * network.size else None

    def transposed(self) -> "Conversion":
        return Conversion(
            [each for part in self.parts for each in part.transposed(self.rates)], self.rates, self.masses
        )

    def respond(self, loads: Array, watched: Array, frequencies: Array, tol: float, harmonics: Any = None) -> Converted:
        """Solve for each of the ``loads`` (load, site) at sideband 0. ``harmonics`` fixes the box's window per rate."""
        window = None if harmonics is None else Window.parse(harmonics)
        with blas_threads(1):
            sweep = _Sweep(self, loads, watched, tol)
            if window is None:
                found = sweep.converged(frequencies)
            else:
                found = sweep.on_fixed(frequencies, (window, window if self.rates[1] else Window(0, 0)))
        found.x[list(found.faults)] = found.errors[list(found.faults)] = np.nan
        return found

    @cached_property
    def leaks(self) -> list[Array]:
        """Per axis of the box and depth inside its rim: the relative size of the strongest tone that reaches out."""
        tones = np.concatenate([each.tones for each in self.parts])
        sizes, leaks = np.concatenate([each.sizes(np.sqrt(self.masses), self.rates[0]) for each in self.parts]), []
        for moved in abs(tones).T:
            own = np.zeros(moved.max() + 1)
            np.maximum.at(own, moved, sizes)
            own = np.maximum.accumulate(np.trim_zeros(own[1:], "b")[::-1])[::-1]
            leaks.append(own / own.max(initial=1e-300))
        return leaks

    @cached_property
    def row_sizes(self) -> Array:
        """Shape (site, order): the sums of the sizes of the entries in each row of K, C and M, over all tones."""
        sizes = np.zeros((len(self.masses), 3))
        for row, _, order, _, values in (each.entries for each in self.parts):
            np.add.at(sizes, (row, order), abs(values).sum(axis=1))
        return sizes

    @cached_property
    def reach(self) -> Array:
        """Shape (2, axis of the box): how far the strong tones (row 0) and all the tones (row 1) move a harmonic."""
        return np.array([[(each > share).sum() for each in self.leaks] for share in (_STRONG, 0)])


@dataclass(frozen=True)
class _Point:
    box: Box
    x: Array
    #: Shape (axis of the box, side): the share of the watched sites' motion that lies on the rim.
    seen_rims: Array
    #: Shape (axis of the box, side): the share of all sites' motion on the rim, weighted by ``Conversion.leaks``.
    rims: Array
    rounding: float
    #: Where there is one, the point has no motion, and so asks for no wider box.
    fault: ConvergenceError | None = None


class _Sweep:
    def __init__(self, conversion: Conversion, loads: Array, watched: Array, tol: float) -> None:
        self._conversion, self._loads, self._watched, self._tol = conversion, loads, watched, tol
        self._scale, self._solves = np.sqrt(conversion.masses), 0
        self._echo, self._rooms = _USUAL_ECHO, dict[int, Array]()

    def converged(self, frequencies: Array) -> Converted:
        box = self._first_box(frequencies)
        pilots = frequencies[np.unique(np.linspace(0, len(frequencies) - 1, _PILOTS + 2)[1:-1].astype(int))]
        if len(pilots) < len(frequencies):
            box = _union([each.box for each in self._settled(pilots, box)])
        for _ in range(_MOST_WIDENINGS):
            points = self._settled(frequencies, box)
            box = self._grown(_union([each.box for each in points]), np.ones((2, 2), bool))
            is_cheap = len(points) * self._conversion.pattern.operations(len(box[0]) * len(box[1])) < _CHEAP_OPERATIONS
            checked = np.argsort([-self._error(each) for each in points])[: None if is_cheap else _PILOTS]
            changes, is_confirmed = np.zeros(len(points)), True
            for n, wider in zip(checked, self._solve(frequencies[checked], box), strict=True):
                changes[n] = self._difference(points[n], wider, frequencies[n])
                is_confirmed &= changes[n] <= self._tol + 3 * wider.rounding
                if not is_cheap and changes[n] > self._error(points[n]) + 3 * wider.rounding + 1e-3 * self._tol:
                    self._echo *= 2 * changes[n] / self._error(points[n])
            errors = np.maximum([*map(self._error, points)], changes)
            if is_confirmed and all(np.linalg.norm(self._lost(each)) <= self._tol for each in points):
                return self._joined(points, errors)
        raise self._failure(box)

    def on_fixed(self, frequencies: Array, box: Box) -> Converted:
        points, better = self._solve(frequencies, box), self.converged(frequencies)
        changes = [
            self._difference(point, dataclasses.replace(point, box=better.box, x=x), frequency)
            for point, x, frequency in zip(points, better.x, frequencies, strict=True)
        ]
        found = self._joined(points, np.array(changes) + better.errors)
        return dataclasses.replace(found, faults=found.faults | better.faults)

    def _first_box(self, frequencies: Array) -> Box:
        """A box around sideband 0 that also holds the idlers (the sidebands near −ω), where the tones reach them."""
        (thickness, reach), rates = self._conversion.reach, self._conversion.rates
        windows, left = [], -2 * frequencies
        for axis in range(2):
            idlers = np.round(left / rates[axis]) if reach[axis] else 0 * left
            left, near = left - idlers * rates[axis], idlers[abs(idlers) <= 2 * reach[axis]].astype(int)
            margin = int(thickness[axis] + (reach[axis] > 0))
            windows.append(Window(int(near.min(initial=0)) - margin, int(near.max(initial=0)) + margin))
        return windows[0], windows[1]

    def _settled(self, frequencies: Array, box: Box) -> list[_Point]:
        points, left = dict[int, _Point](), list(range(len(frequencies)))
        for _ in range(_MOST_WIDENINGS):
            points |= zip(left, self._solve(frequencies[left], box), strict=True)
            if not (left := [n for n in left if np.linalg.norm(self._lost(points[n])) > 0.9 * self._tol]):
                return list(points.values())
            box = self._grown(box, np.max([self._lost(points[n]) for n in left], axis=0) > 0.4 * self._tol)
        raise self._failure(box)

    def _grown(self, box: Box, sides: Array) -> Box:
        thickness = self._conversion.reach[0]
        steps = sides * np.maximum(thickness, [len(each) // 12 for each in box])[:, None] * (thickness > 0)[:, None]
        first, second = (Window(each.low - a, each.high + b) for each, (a, b) in zip(box, steps.tolist(), strict=True))
        if len(first) * len(second) > _MOST_SIDEBANDS:
            raise self._failure(box)
        return first, second

    def _failure(self, box: Box) -> ConvergenceError:
        return ConvergenceError(
            f"the sidebands have not died out by {len(box[0]) * len(box[1]):,} of them. Raise tol, or weaken the pump"
        )

    def _solve(self, frequencies: Array, box: Box) -> list[_Point]:
        conversion, labels = self._conversion, labels_of(box)
        mixings, pattern = [mixing_of(sources_of(each.tones, labels)) for each in conversion.parts], conversion.pattern
        b = np.zeros((*self._loads.shape, len(labels)), complex)
        b[..., places_of(np.zeros(2, int), labels)] = self._loads
        depths = np.array([[labels[:, n] - each.low, each.high - labels[:, n]] for n, each in enumerate(box)])
        leaks = [
            np.append(leak, 0)[np.minimum(each, len(leak))] for leak, each in zip(conversion.leaks, depths, strict=True)
        ]
        on_rim = np.array([np.equal(leaks, 1), np.square(leaks)])

        begun = itertools.count(1)

        def solve(first: int, last: int) -> list[_Point]:
            points, ones, thread = [], np.ones(len(labels)), threading.get_ident()
            room = self._rooms[thread] = pattern.room(len(labels), self._rooms.pop(thread, None))
            for frequency in frequencies[first:last]:
                progress.note("frequency {} of {}, on {} harmonics", next(begun), len(frequencies), len(labels))
                rates = frequency + labels @ conversion.rates
                rates[abs(rates) < _LOWEST * abs(frequency)] = _LOWEST * abs(frequency)
                parts = [
                    (each.entries, weighed(mixing, ones, -1j * rates, ones, -1j * rates))
                    for each, mixing in zip(conversion.parts, mixings, strict=True)
                ]
                point = None
                with suppress(ZeroDivisionError):
                    solver = BlockSolver(pattern, parts, len(labels), self._scale, room, conversion.places)
                    x, correction = solver.solve(b)
                    point = self._point(box, x, self._doubt(solver, b, x, correction, rates), rates, on_rim)
                if point is None or not point.rounding < NO_DIGITS:
                    point = dataclasses.replace(
                        self._point(box, 0 * b, None, rates, on_rim), fault=resonance_at(frequency)
                    )
                points.append(point)
            return points

        self._solves += len(frequencies) * len(b)
        has_room = pattern.bytes(len(labels)) < _NOTICEABLE_BYTES or 4 * pattern.bytes(len(labels)) < available_memory()
        work = has_room * len(frequencies) * pattern.operations(len(labels)) / 8
        return [point for part in in_parallel(solve, len(frequencies), work) for point in part]

    def _doubt(self, solver: BlockSolver, b: Array, x: Array, correction: Array | None, rates: Array) -> Array | None:
        """The ``correction``; and added to it, where that may matter, what rounding the coefficients does to x."""
        forces = self._conversion.row_sizes @ abs(rates) ** np.arange(3)[:, None] * abs(x)
        if UNIT_ROUNDOFF * forces.max() < _NEGLIGIBLE_SHARE * self._tol * abs(b).max():
            return correction
        return solver.solve(rounding_load(forces))[0] + (0 if correction is None else correction)

    def _point(self, box: Box, x: Array, correction: Array | None, rates: Array, on_rim: Array) -> _Point:
        """Measure a solution's shares on the rim and its rounding error, both in mass-weighted velocities."""

        def squares(values: Array, masses: Array) -> Array:
            parts = masses @ np.square(values.view(float))
            return (parts[:, ::2] + parts[:, 1::2]) * rates**2

        masses, seen = self._conversion.masses, np.ascontiguousarray(x[:, self._watched])
        sizes = np.array([squares(seen, masses[self._watched]), squares(x, masses)])
        totals = np.maximum(sizes.sum(axis=-1), 1e-300)
        rims = np.sqrt((np.einsum("klm,kdsm->kdsl", sizes, on_rim) / totals[:, None, None]).max(axis=-1))
        rounding = 0.0 if correction is None else np.sqrt((squares(correction, masses).sum(axis=-1) / totals[1]).max())
        return _Point(box, seen, rims[0], rims[1], float(rounding))

    def _lost(self, point: _Point) -> Array:
        """The truncation error per axis and side. Unwatched motion must cross the rim and return, so counts squared."""
        return point.seen_rims + self._echo * point.rims**2

    def _error(self, point: _Point) -> float:
        return float(np.linalg.norm(self._lost(point))) + point.rounding

    def _difference(self, point: _Point, better: _Point, frequency: float) -> float:
        if point.fault and better.fault:
            return 0.0
        box = _union([point.box, better.box])
        weights = self._scale[self._watched, None] * (frequency + labels_of(box) @ self._conversion.rates)
        change, size = (
            np.linalg.norm(each * weights, axis=(1, 2))
            for each in (_embedded(point, box) - _embedded(better, box), _embedded(better, box))
        )
        return float((change / np.maximum(size, 1e-300)).max())

    def _joined(self, points: list[_Point], errors: Array) -> Converted:
        box = _union([each.box for each in points])
        faults = {n: each.fault for n, each in enumerate(points) if each.fault}
        return Converted(box, np.array([_embedded(each, box) for each in points]), errors, self._solves, faults)


def _union(boxes: list[Box]) -> Box:
    first, second = boxes[0]
    for other in boxes:
        first, second = first | other[0], second | other[1]
    return first, second


def _embedded(point: _Point, box: Box) -> Array:
    if point.box == box:
        return point.x
    x = np.zeros((*point.x.shape[:-1], len(box[0]) * len(box[1])), complex)
    x[..., places_of(labels_of(point.box), labels_of(box))] = point.x
    return x
