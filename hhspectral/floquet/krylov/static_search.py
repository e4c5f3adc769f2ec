"""A few modes of any static network: the complex plane is covered, where it matters, by discs around shifts.

Each Krylov run finds the modes near its shift, sets them aside, and shows that no other lies within some distance. The
next shift goes to the uncovered point that is nearest to the target, modulo w.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...backends.base import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.kinds.coupled_modes import CoupledModes
from ...planning.traits import Traits
from ..base.covering import Box
from ..base.eigenvalues import circle_distance, partners, plane_distance
from ..base.krein import Modes, classify, within_interval
from ..base.selection import Selection
from .block_krylov import ALIKE, BLUR, BlockKrylov, Ritz, first_width, overlaps
from .deflation import SHIFT_INVERT
from .level_search import END_MARGIN, level_range
from .levels import scale_near_zero
from .static_operator import StaticOperator

# The shift is kept off its target, which may be a mode, by this share of it; and off zero by that share of a rate.
_OFFSET = 1e-7
_OFFSET_FROM_ZERO = 1e-5
# Modes closer than this share of their rate are not told apart.
_FINEST = 1e-13
# A run gives up on a mode whose condition number is larger.
_ILL_CONDITIONED = 1e7
# The search gives up after so many runs in a row that find no mode, beyond one for each box.
_MOST_IDLE_RUNS = 24
# The search starts again if it finds modes this many times faster than those for which its state was scaled.
_MISMATCH = 100
_GROWTH_BETWEEN_CHECKS = 1.25
_ROUNDING = float(np.finfo(float).eps)


def boxes_to_cover(traits: Traits, wanted: Selection, *, roughly: bool = False) -> list[Box]:
    """For each zone of width w, the part of it that may hold a wanted mode. ``roughly`` factorises nothing."""
    network, bounds, (lowest, highest) = traits.balanced.network, traits.bounds, level_range(traits)
    if isinstance(network, CoupledModes):
        spans, (bottom, top) = [(lowest, highest)], network.growth_range()
    else:
        friction = 2 * (bounds.most_friction + bounds.cross_friction)
        fastest = max(highest, -lowest) ** 0.5 + friction
        spans, bottom, top = [(-fastest, fastest)], -fastest, fastest
        if network.symmetric_stiffness and not network.is_massless:
            if (slowest := max(lowest - friction**2, 0) ** 0.5 - friction) > 0:
                spans = [(-fastest, -slowest), (slowest, fastest)]
            if wanted.interval and not roughly and traits.is_passive:
                bottom, top = -friction, 0.0
            elif lowest >= 0:
                bottom, top = -friction, friction
    w, (low, high) = network.w, wanted.interval or (0.0, 0.0)
    focus = complex((low + high) / 2, min(max(bottom, 0), top)) if wanted.target is None else wanted.target
    half = (high - low) / 2 * (1 + END_MARGIN) if wanted.interval else w / 2
    return [
        Box(max(first, place - half), min(last, place + half), bottom, top, complex(place, focus.imag))
        for first, last in spans
        for zone in range(math.ceil((first - half - focus.real) / w), math.floor((last + half - focus.real) / w) + 1)
        for place in [focus.real + zone * w]
    ]


def _eigenvectors(triangle: Array, blurs: Array) -> tuple[Array, Array]:
    """Unit columns; and for each the largest coupling that was dropped, so that copies of a mode stay independent."""
    values, vectors, neglected = triangle.diagonal(), np.eye(len(triangle), dtype=complex), np.zeros(len(triangle))
    for row in reversed(range(len(triangle) - 1)):
        later = slice(row + 1, None)
        pulls, gaps = triangle[row, later] @ vectors[later, later], values[later] - values[row]
        are_copies = np.maximum(abs(pulls), abs(gaps)) <= blurs[later] + blurs[row]
        vectors[row, later] = np.where(are_copies, 0, pulls / np.where(gaps == 0, _ROUNDING * abs(pulls), gaps))
        neglected[later] = np.maximum(neglected[later], abs(pulls) * are_copies)
    return vectors / np.linalg.norm(vectors, axis=0), neglected


@dataclass(frozen=True)
class _Judged:
    """A run's Ritz pairs: which are modes, and where those lie, with their blurs; and the disc that holds no other."""

    is_done: Array
    energies: Array
    blurs: Array
    radius: float
    #: About where the next mode lies.
    hint: complex


class StaticSearch:
    def __init__(self, traits: Traits, wanted: Selection, backend: Backend, tol: float, most_solves: float) -> None:
        """It finds modes of the balanced network. Pass ``CoupledModes`` with their carrier removed."""
        self._solves_left = most_solves
        self._network, self._wanted, self._comm = traits.balanced.network, wanted, traits.comm
        self._operator, self._boxes = StaticOperator(traits, backend), boxes_to_cover(traits, wanted)
        self._random, self._goal = np.random.default_rng([1, traits.subdomain.first]), min(tol / 1e3, 1e-9)
        network = self._network
        self._typical = scale_near_zero(network) if isinstance(network, CoupledModes) else network.typical_rate
        self._start_afresh()

    def _start_afresh(self) -> None:
        #: Orthonormal columns that span the known modes, and the triangular matrix that has their quasi-energies.
        self._basis, self._triangle = np.zeros((self._operator.rows, 0), complex), np.zeros((0, 0), complex)
        #: For each of those columns: its relative residual, the error of its solves, its condition number and its blur.
        self._residuals, self._inexactness, self._conditions, self._blurs = np.zeros((4, 0))
        #: And its run's shift.
        self._shifts = np.zeros(0, complex)
        #: Each disc's centre, radius and hint; and the modes that may have further copies.
        self._discs, self._holes = np.zeros((0, 3), complex), np.zeros(0, complex)
        self._fronts = [self._front(box, self._discs) for box in self._boxes]

    def modes(self, likely_count: float) -> Modes:
        """The wanted ones, nearest first, with their quasi-energies unfolded."""
        self._cover(first_width(likely_count))
        network, wanted, known = self._network, self._wanted, self._triangle.diagonal()
        if not known.size:
            return Modes.none(2 * self._operator.rows // network.degree)
        mixing, neglected = _eigenvectors(self._triangle, self._blurs)
        reaches = np.maximum(abs(known - self._shifts[:, None]), abs(known - self._shifts)[:, None])
        # What was set aside disturbs a later mode the more, the nearer it lies to that mode's shift.
        swamping = np.maximum(abs(known - self._shifts) / abs(known[:, None] - self._shifts), 1)
        misfits = self._residuals @ (abs(mixing) * reaches * swamping) + self._inexactness * abs(known - self._shifts)
        own_parts = np.linalg.norm(mixing * (self._shifts[:, None] == self._shifts), axis=0)
        errors = self._conditions / own_parts * (3 * misfits + neglected + 8 * _ROUNDING * self._sizes(known))
        # Modes just beyond the last one go along, so that a degenerate group is whole when its signatures are read.
        order = np.argsort(distances := self._distances(known), kind="stable")
        limit = distances[order[: wanted.count][-1]] if wanted.count else self._radius()
        chosen = order[distances[order] <= limit + self._blurs[order]]
        energies, errors, states = known[chosen], errors[chosen], self._basis @ mixing[:, chosen]
        is_free = self._operator.are_free(states, energies, errors, np.append(known, self._discs[:, 2]))
        energies, turn = np.where(is_free, 0, energies), 8 * (abs(energies).max(initial=0) or self._typical)
        shapes, residuals = self._operator.shapes(states, energies), misfits[chosen] / network.w
        modes = classify(energies, shapes, errors, turn, network.uniform_loss, residuals=residuals, comm=self._comm)
        for part in (modes.errors, modes.headroom, modes.krein):
            part[is_free] = 0
        if wanted.interval:
            return modes[within_interval(modes, wanted.interval[0], wanted.interval[1], network.w)]
        return modes[np.arange(min(wanted.count, len(energies)))]

    def _cover(self, narrowest: int) -> None:
        width, idle, may_stay, may_rescale = narrowest, 0, False, self._network.degree == 2
        while True:
            points = np.append(self._holes, self._fronts)
            distances = np.where(np.isnan(points), np.inf, self._distances(points))
            if not (distances < self._radius()).any():
                return
            point = complex(points[np.nanargmin(distances)])
            if not (may_stay and abs(point - self._operator.shift) <= 1.001 * self._discs[-1, 1].real):
                self._move_near(point)
            known, is_tired, repeats = self._run(width, point)
            if may_rescale and known and self._rescaled():
                may_rescale, may_stay = False, False
                continue
            idle = 0 if known else idle + 1
            if idle > _MOST_IDLE_RUNS + len(self._boxes):
                raise GaveUp("the modes are too ill-conditioned, or too crowded, to be set apart")
            may_stay = bool(known) and not is_tired
            width = min(2 * width, max(self._network.size // 8, width)) if repeats else narrowest

    def _rescaled(self) -> bool:
        """Beside a free motion, the first shift says nothing of how fast the other modes are."""
        rate = float(abs(self._triangle.diagonal()).max())
        if is_far_off := rate > _MISMATCH * self._operator.rate:
            self._operator.rate = rate / 3
            self._start_afresh()
        return is_far_off

    def _move_near(self, point: complex) -> None:
        offset = _OFFSET * float(self._sizes(np.array(point)))
        if self._network.degree == 2:  # a free motion is defective, and would drown the others twice over
            offset = max(offset, _OFFSET_FROM_ZERO * self._typical - abs(point))
        try:
            self._operator.move_to(point + 1j * offset)
        except ZeroDivisionError:
            raise GaveUp("the shifted equations are singular") from None

    def _run(self, width: int, point: complex) -> tuple[int, bool, bool]:
        """How many modes it found, whether it ended for lack of convergence, and whether any may have more copies."""
        shift, start = self._operator.shift, self._random.normal(size=(self._operator.rows, width))
        krylov, patience = BlockKrylov(self._operator, self._basis, start, self._comm), np.inf
        if not krylov.width:
            self._holes, self._fronts = self._holes[:0], []
            return 0, False, False
        boxes = [box for box, front in zip(self._boxes, self._fronts, strict=True) if front == point]
        for ritz in krylov.growing(_GROWTH_BETWEEN_CHECKS):
            found = self._judged(ritz)
            discs = np.vstack([self._discs, [shift, found.radius, found.hint]])
            copies = (plane_distance(found.energies, found.energies) <= ALIKE * found.blurs).sum(axis=0)
            patience = min(patience, 2 * krylov.size) if (copies >= width).any() else patience
            is_tired = krylov.is_tired(int((self._distances(found.energies) <= self._radius()).sum()))
            if is_tired or ritz.is_drowned(found.is_done) or krylov.size >= patience:
                break
            left = np.array([self._front(box, discs) for box in boxes] or [point][: abs(point - shift) > found.radius])
            if not (self._distances(left) < self._radius(found)).any():
                break
            if krylov.size > self._solves_left:
                raise GaveUp("it has taken as much work as all modes would", rules_out=SHIFT_INVERT)
        self._solves_left -= krylov.size
        if found.energies.size:
            self._set_aside(krylov, ritz, found)
        self._discs = discs
        self._holes = np.append(self._holes[abs(self._holes - shift) > found.radius], found.energies[copies >= width])
        self._fronts = [
            self._front(box, discs) if abs(front - shift) < found.radius else front
            for box, front in zip(self._boxes, self._fronts, strict=True)
        ]
        return len(found.energies), is_tired, bool((copies >= width).any())

    def _judged(self, ritz: Ritz) -> _Judged:
        sizes, shift = abs(ritz.values), self._operator.shift
        energies = shift + 1 / ritz.values
        acceptable = np.maximum(self._goal / sizes, _FINEST * self._sizes(energies))
        needed = np.maximum(acceptable * sizes**2 / ritz.conditions, 4 * _ROUNDING * sizes.max())
        is_good = (sizes > ritz.least) & (ritz.residuals <= needed)
        is_outer = sizes > sizes[~(is_good | ritz.are_strays)].max(initial=-1)
        is_done = is_outer & is_good
        if (ritz.conditions[is_done] > _ILL_CONDITIONED).any() and (abs(energies[is_done]) > abs(shift)).all():
            raise GaveUp("the modes are too ill-conditioned")
        hint = complex(energies[np.argmax(np.where(is_outer, 0, sizes))])
        return _Judged(is_done, energies[is_done], BLUR * acceptable[is_done], 1 / ritz.clear_from(~is_outer), hint)

    def _set_aside(self, krylov: BlockKrylov, ritz: Ritz, found: _Judged) -> None:
        """Add the run's modes, as Schur vectors, which stay apart where modes merge. One more solve checks them."""
        shift, comm = self._operator.shift, self._comm
        triangle, turn = la.schur(krylov.projected, output="complex")
        order = partners(triangle.diagonal(), ritz.values, plane_distance)
        turn = la.lapack.ztrsen(found.is_done[order], triangle, turn, job="N")[1][:, : len(found.energies)]
        new, kept = krylov.vectors(turn), order[found.is_done[order]]
        if ritz.is_drowned(found.is_done):  # any trace of the other modes in these would swamp them in later runs
            new = self._orthonormal(self._operator(new))
        self._basis, images = np.hstack([self._basis, new]), self._operator(new)
        parts = np.triu(overlaps(self._basis, images, comm), -len(self._triangle))
        misfits = np.sqrt(comm.sum((abs(images - self._basis @ parts) ** 2).sum(axis=0)))
        above, own = np.split(parts, [len(self._triangle)])
        steps = la.solve_triangular(own, np.eye(len(own)))
        corner = (shift * above - self._triangle @ above) @ steps
        self._triangle = np.block([[self._triangle, corner], [0 * corner.T, steps + shift * np.eye(len(own))]])
        self._shifts = np.append(self._shifts, np.full(len(kept), shift))
        self._residuals = np.append(self._residuals, misfits / abs(own.diagonal()))
        self._inexactness = np.append(self._inexactness, np.full(len(kept), self._operator.inexactness))
        self._conditions = np.append(self._conditions, ritz.conditions[kept])
        self._blurs = np.append(self._blurs, found.blurs[np.cumsum(found.is_done)[kept] - 1])

    def _orthonormal(self, vectors: Array) -> Array:
        """Each column against the known ones, and those before it."""
        for _ in range(2):
            vectors = vectors - self._basis @ overlaps(self._basis, vectors, self._comm)
            vectors = vectors @ la.inv(la.cholesky(overlaps(vectors, vectors, self._comm)))
        return vectors

    def _sizes(self, energies: Array) -> Array:
        """The rates against which these quasi-energies are rounded."""
        return abs(energies) + self._typical * (self._network.degree == 1)

    def _front(self, box: Box, discs: Array) -> complex:
        """The box's nearest uncovered point, or NaN."""
        point = box.nearest_uncovered(discs[:, 0], discs[:, 1].real, discs[:, 2])
        return complex(np.nan) if point is None else point

    def _distances(self, points: Array) -> Array:
        if self._wanted.target is not None:
            return circle_distance(self._network.w)(points, np.array([self._wanted.target]))[:, 0]
        middle = np.array([sum(self._wanted.interval or ()) / 2])
        return circle_distance(self._network.w)(points.real, middle)[:, 0]

    def _radius(self, found: _Judged | None = None) -> float:
        """An unknown mode matters only if it is nearer than this, given the known modes and those just ``found``."""
        if interval := self._wanted.interval:
            return (interval[1] - interval[0]) / 2 * (1 + 2 * END_MARGIN)
        energies, blurs = self._triangle.diagonal(), self._blurs
        if found:
            energies, blurs = np.append(energies, found.energies), np.append(blurs, found.blurs)
        if len(energies) < self._wanted.count:
            return np.inf
        last = np.argsort(distances := self._distances(energies))[self._wanted.count - 1]
        return float(distances[last] - 2 * blurs[last])
