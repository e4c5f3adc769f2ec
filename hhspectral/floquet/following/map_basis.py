"""A small basis on which the interpolated map has the followed modes, for one sign of frequency.

The modes at a point are first sought in the basis as it is. Only where their residuals are too large is it widened, by
solves with factors that were made for an earlier point, as long as those still help.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...backends import Backend
from ...core.arrays import Array
from ...core.attempts import GaveUp, note
from ..krylov.deflation import project_out
from ..krylov.map_refinement import orthonormal
from .map_line import Blend, Node

# A point may take this many solves.
_MOST_SOLVES = 30
# Modes whose errors are above this share of the goal would soon need a solve too, and join in.
_NEARLY_DUE = 0.01
# The factors are renewed where two solves in a row do not reduce the largest error by this factor.
_LEAST_GAIN = 10
# The basis is cut back once it has this many vectors for each followed mode, and for a few more.
_MOST_VECTORS = 10
# It then keeps the modes of this many earlier points.
_KEPT_POINTS = 5
# A mode within this many mean spacings of a followed one is found too, so that an avoided crossing shows.
_NEIGHBOURHOOD = 1.5
# The spacing of fewer modes than this says nothing about the gap around them.
_FEWEST_FOR_A_GAP = 3
# Left and right vectors differ by less than this, through the companions of the other sign.
_NON_NORMALITY = 0.01
# A new direction counts if it is this share of the vector that brings it.
_LEAST_NOVELTY = 1e-7
# The factors only guide the search. They leave out entries below this.
_DROPPED = 1e-5
# Their shift is this far outside the circle of the multipliers, in case it is one of them.
_OFF_THE_CIRCLE = 1e-4


class MapBasis:
    """Orthonormal rows, with their images under each node's map."""

    def __init__(self, backend: Backend, goal: float) -> None:
        self._backend, self._comm, self._goal = backend, backend.comm, goal
        self._nodes, self._recent, self._count = list[Node](), list[Array](), 0
        self._rows = self._images = self._projected = np.zeros((0, 0), complex)
        self._solve: Callable[[Array], Array] | None = None

    def modes(self, blend: Blend, shapes: Array) -> tuple[Array, Array, Array]:
        """What those rows have become, and their neighbours: multipliers over the common factor, rows and errors."""
        if blend.nodes is not self._nodes or self._count > _MOST_VECTORS * (len(shapes) + 4):
            self._restart(blend.nodes, shapes)
        worst = [math.inf] * 2
        for _ in range(_MOST_SOLVES):
            values, rows, residuals, errors = self._ritz_pairs(blend, shapes)
            if (error := errors.max()) <= self._goal:
                self._recent = [*self._recent, rows][-_KEPT_POINTS:]
                return values, rows, errors
            if self._solve is None or error * _LEAST_GAIN > worst[-2]:
                lacking = values[errors > error / 100]
                self._solve, worst = None, [math.inf] * 2  # the old factors are freed first
                self._solve = self._factorised(
                    blend, (lacking[abs(lacking - lacking.mean()).argmin()] + lacking.mean()) / 2
                )
            worst.append(error)
            self._add(self._solve(np.ascontiguousarray(residuals[errors > _NEARLY_DUE * self._goal].T)).T)
        raise GaveUp(f"the carried basis stalled at the error {error:.1e}")

    def _ritz_pairs(self, blend: Blend, shapes: Array) -> tuple[Array, Array, Array, Array]:
        """Those that are most like the ``shapes``, and their neighbours: values, rows, residuals and errors."""
        comm, count, basis = self._comm, len(shapes), self._rows[: self._count]
        values, mixing = np.linalg.eig(np.tensordot(blend.weights, self._projected, 1))
        weights = (abs(comm.sum(shapes.conj() @ basis.T) @ mixing) ** 2).sum(axis=0)
        heirs = np.argsort(-weights)[:count]
        apart = abs(values[:, None] - values[heirs])
        spacing = float(np.sort(apart[heirs] if count > 1 else apart.T, axis=1)[:, 1:2].mean(axis=0).sum())
        near = np.argsort(apart.min(axis=1))[: 2 * count + 2]
        near = np.union1d(heirs, near[apart.min(axis=1)[near] <= _NEIGHBOURHOOD * spacing])
        rows, images = mixing[:, near].T @ basis, blend.weights @ self._images[: self._count]
        residuals = mixing[:, near].T @ images - values[near, None] * rows
        sizes = np.sqrt(comm.sum((abs(residuals) ** 2).sum(axis=1)))
        # A pair whose residual is as large as the spacing is a mixture of far modes, and no neighbour.
        kept = np.isin(near, heirs) | (sizes < spacing / 2)
        # The error is of second order in the residual, over the distance to the modes that the basis lacks.
        gap = spacing * (count >= _FEWEST_FOR_A_GAP)
        errors = sizes * np.minimum(sizes / max(gap, 1e-300) + _NON_NORMALITY, 1)
        return values[near][kept], rows[kept], residuals[kept], errors[kept]

    def _restart(self, nodes: list[Node], shapes: Array) -> None:
        self._nodes, self._count, size = nodes, 0, shapes.shape[1]
        self._rows, self._images = np.zeros((0, size), complex), np.zeros((0, len(nodes), size), complex)
        self._projected = np.zeros((len(nodes), 0, 0), complex)
        for block in (shapes, *self._recent[::-1]):
            self._add(block)

    def _add(self, block: Array) -> None:
        comm, old, nodes = self._comm, self._count, len(self._nodes)
        block = np.ascontiguousarray(block / np.sqrt(comm.sum((abs(block) ** 2).sum(axis=1)))[:, None], complex)
        for floor in (_LEAST_NOVELTY, 0.0):
            project_out(block, self._rows[:old], comm)
            if not len(block := orthonormal(block, comm, floor)[0]):
                return
        new = self._count = old + len(block)
        if new > len(self._rows):
            self._rows, self._images = (
                _with_room(each[:old], max(2 * new, _MOST_VECTORS * len(block))) for each in (self._rows, self._images)
            )
        self._rows[old:new], columns = block, np.ascontiguousarray(block.T)
        for number, node in enumerate(self._nodes):
            self._images[old:new, number] = node.matrix.same.times(columns).T
        flat = self._images.reshape(len(self._images) * nodes, block.shape[1])
        self._projected = np.pad(self._projected, [(0, 0), (0, new - old), (0, new - old)])
        below = comm.sum(flat[: old * nodes] @ columns.conj()).reshape(old, nodes, new - old)
        beside = comm.sum(flat[old * nodes : new * nodes].conj() @ self._rows[:new].T).conj()
        self._projected[:, old:, :old] = below.transpose(1, 2, 0)
        self._projected[:, :, old:] = beside.reshape(new - old, nodes, new).transpose(1, 2, 0)

    def _factorised(self, blend: Blend, shift: complex) -> Callable[[Array], Array]:
        note("steps", "factors of the map")
        self._backend.release()
        first, *rest = (weight * node.matrix.same.rows for weight, node in zip(blend.weights, blend.nodes, strict=True))
        rows = sum(rest, first)
        rows.data[abs(rows.data) < _DROPPED] = 0
        rows.eliminate_zeros()
        identity = sp.eye_array(*rows.shape, k=blend.nodes[0].matrix.stepper.subdomain.first, format="csr")
        rows = rows - shift * (1 + _OFF_THE_CIRCLE) * identity
        return self._backend.factorise(rows.astype(np.complex64) if self._backend.name == "scipy" else rows, "map_")


def _with_room(rows: Array, count: int) -> Array:
    larger = np.empty((count, *rows.shape[1:]), complex)
    larger[: len(rows)] = rows
    return larger
