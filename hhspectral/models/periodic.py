"""Networks that repeat in one or two directions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..core import checks
from ..core.arrays import Array, Sparse
from ..core.types import Matrix
from ..errors import InputError
from .description import Describable
from .equation import DAMPING, MASS, STIFFNESS, Term
from .layout import SiteLayout
from .matrices import as_matrix, size_of
from .network import STATIC_FIELDS, TONE_FIELDS, Network, as_arguments

Offset = tuple[int, ...]
#: A matrix within the cell, or one for each offset.
Couplings: TypeAlias = Matrix | Mapping[Offset, Matrix] | Mapping[int, Matrix]
_FARTHEST = 64


class PeriodicNetwork(Describable):
    """A unit cell with couplings to other cells. A Bloch wave has q(cell R) = q e^{ik·R}.

    Each coefficient of ``Network`` is given as ``{offset: matrix}``. The offset is a tuple of whole numbers,
    and entry (i, j) couples site i of a cell to site j of the cell at that offset. A bare matrix stands for
    offset zero. Where the opposite offset is left out, it is the transpose.

    Parameters
    ----------
    vectors
        The lattice vectors, one per periodic direction, as rows. By default the unit vectors.
    positions
        Of the sites in the cell, as rows, in the same Cartesian coordinates. By default all at the origin.
    modes_per_band
        How many consecutive Bloch modes count as one band, for a cell that is larger than its physics needs.
    centre
        A frequency in the middle of the bands, from which they are put in order around the quasi-energy circle.
        By default, the circle is cut in its widest gap.
    """

    kind: ClassVar[str] = "periodic"

    def __init__(
        self,
        *,
        mass: Couplings,
        stiffness: Couplings,
        w: float | None = None,
        damping: Couplings | None = None,
        modulation: Mapping[int, Couplings] | None = None,
        damping_modulation: Mapping[int, Couplings] | None = None,
        mass_modulation: Mapping[int, Couplings] | None = None,
        vectors: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        reference_frequency: ArrayLike | None = None,
        modes_per_band: int = 1,
        centre: float | None = None,
    ) -> None:
        given = {
            (MASS, 0): mass,
            (DAMPING, 0): 0.0 if damping is None else damping,
            (STIFFNESS, 0): stiffness,
        }
        for order, tones in enumerate((modulation, damping_modulation, mass_modulation)):
            if not isinstance(tones, Mapping | None):
                raise InputError(f"{TONE_FIELDS[order]} must be a dict of tone number to couplings")
            given |= {
                (order, checks.integer(f"a tone of {TONE_FIELDS[order]}", k, minimum=1)): v
                for k, v in (tones or {}).items()
            }
        offsets = [np.atleast_1d(key) for value in given.values() if isinstance(value, Mapping) for key in value]
        if vectors is None and not offsets:
            raise InputError("stiffness must be a dict of cell offset to matrix, such as {(0,): K, (1,): coupling}")
        self.vectors = np.atleast_2d(checks.array("vectors", np.eye(len(offsets[0])) if vectors is None else vectors))
        self.dimension = len(self.vectors)
        if (
            self.dimension not in (1, 2)
            or self.vectors.shape[1] > 2
            or np.linalg.matrix_rank(self.vectors) < self.dimension
        ):
            raise InputError(
                "vectors must be one or two independent vectors in the line or the plane, and offsets as long"
            )
        blocks = {
            _field(term): list(value.values()) if isinstance(value, Mapping) else [value]
            for term, value in given.items()
        }
        self.size = size_of(**{f"{field} {n}": block for field, each in blocks.items() for n, block in enumerate(each)})
        self.couplings = {term: self._by_offset(term, value) for term, value in given.items()}
        shape = (self.size, self.vectors.shape[1])
        if positions is not None and shape[1] == 1 and np.ndim(positions) == 1:
            positions = np.reshape(positions, (-1, 1))
        self.positions = np.zeros(shape) if positions is None else checks.array("positions", positions, shape=shape)
        self._given_w = None if w is None else checks.positive("w", w)
        self.modes_per_band = checks.integer("modes_per_band", modes_per_band, minimum=1)
        if self.size % self.modes_per_band:
            raise InputError(f"modes_per_band must divide the {self.size} sites of the cell")
        self.centre = None if centre is None else checks.real("centre", centre)
        self._reference = None
        if reference_frequency is not None:
            self._reference = checks.array("reference_frequency", reference_frequency, shape=(self.size,))
        #: How many cells away the farthest coupling is, per direction.
        self.reach = abs(np.array([offset for each in self.couplings.values() for offset in each])).max(axis=0)
        self.w = self.finite(2 * self.reach + 2, periodic=True).w  # that also checks the mass

    def finite(self, cells: int | Sequence[int], *, periodic: bool | Sequence[bool] = False) -> "Sample":
        """A sample of that many cells per direction. Open ends keep their springs, as if tied to a wall."""
        shape = tuple(checks.integer("cells", n, minimum=1) for n in self._per_direction("cells", cells))
        closed = tuple(bool(each) for each in self._per_direction("periodic", periodic))
        terms = {
            term: sum(_repeat(matrix, offset, shape, closed) for offset, matrix in by_offset.items())
            for term, by_offset in self.couplings.items()
        }
        origins = np.array(list(np.ndindex(*shape))) @ self.vectors
        return Sample(
            cell=self,
            cells=shape,
            periodic=closed,
            positions=(origins[:, None] + self.positions).reshape(-1, self.positions.shape[1]),
            reference_frequency=None if self._reference is None else np.tile(self._reference, len(origins)),
            w=vars(self).get("w", self._given_w),  # the cell's own, once that is known
            **as_arguments(terms),
        )

    def ribbon(self, width: int, *, along: int = 0) -> "PeriodicNetwork":
        """A strip that stays periodic ``along`` lattice vector 0 or 1, and is ``width`` cells wide."""
        if self.dimension != 2 or along not in (0, 1):
            raise InputError("a ribbon needs a two-dimensional model, and along = 0 or 1")
        width, terms = checks.integer("width", width, minimum=1), {}
        for term, by_offset in self.couplings.items():
            strip: dict[Offset, Sparse] = {}
            for offset, matrix in by_offset.items():
                part = _repeat(matrix, (offset[1 - along],), (width,), (False,))
                strip[(offset[along],)] = strip.get((offset[along],), 0) + part
            terms[term] = strip
        origins = np.arange(width)[:, None, None] * self.vectors[1 - along]
        return PeriodicNetwork(
            **as_arguments(terms),
            w=self._given_w,
            vectors=self.vectors[along],
            positions=(origins + self.positions).reshape(-1, 2),
            reference_frequency=None if self._reference is None else np.tile(self._reference, width),
            centre=self.centre,
        )

    def unit_cell(self) -> "PeriodicNetwork":
        return self

    def parameters(self) -> dict[str, Any]:
        geometry = {
            "vectors": self.vectors,
            "positions": self.positions,
            "reference_frequency": self._reference,
        }
        return {
            **as_arguments(self.couplings),
            "w": self._given_w,
            **geometry,
            "modes_per_band": self.modes_per_band,
            "centre": self.centre,
        }

    def __repr__(self) -> str:
        return f"PeriodicNetwork({self.size} sites per cell, {self.dimension}-dimensional, w={self.w:g})"

    def _per_direction(self, field: str, value: Any) -> list[Any]:
        values = [value] * self.dimension if np.ndim(value) == 0 else list(value)
        if len(values) != self.dimension:
            raise InputError(f"{field} must have {self.dimension} entries, one per lattice vector")
        return values

    def _by_offset(self, term: Term, value: Any) -> dict[Offset, Sparse]:
        field, zero, matrices = _field(term), (0,) * self.dimension, {}
        for key, block in (value if isinstance(value, Mapping) else {zero: value}).items():
            offset = tuple(checks.integer(f"an offset in {field}", n) for n in np.atleast_1d(key))
            if len(offset) != self.dimension or max(map(abs, offset)) > _FARTHEST:
                raise InputError(
                    f"{field} has offset {key}; offsets have {self.dimension} entries, of at most {_FARTHEST}"
                )
            matrices[offset] = as_matrix(f"{field}[{key}]", block, self.size, complex if term[1] else float)
        mirrored = {tuple(-n for n in offset): matrix.T.tocsr() for offset, matrix in matrices.items()}
        return dict(sorted(({zero: sp.csr_array((self.size, self.size))} | mirrored | matrices).items()))


@dataclass(frozen=True)
class Geometry:
    """Where the sites of a finite sample lie in the periodic network that it is cut from."""

    cell: PeriodicNetwork
    fractions: Array  # (site, direction): position as a share of the sample's sides
    periodic: tuple[bool, ...]
    orientation: float


class Sample(Network):
    """A finite piece of a ``PeriodicNetwork``, with its sites in order of cell. Made by ``finite``."""

    kind: ClassVar[str] = "sample"

    def __init__(
        self,
        *,
        cell: PeriodicNetwork,
        cells: Sequence[int],
        periodic: Sequence[bool],
        positions: Array,
        **network: Any,
    ) -> None:
        super().__init__(**network)
        self.cell, self.cells, self.periodic, self.positions = cell, tuple(cells), tuple(periodic), positions

    def unit_cell(self) -> PeriodicNetwork:
        return self.cell

    def layout(self) -> SiteLayout:
        return SiteLayout(self.size, positions=self.positions)

    def site_labels(self) -> dict[str, Array]:
        return self.layout().labels()

    def geometry(self) -> Geometry:
        if self.cell.dimension != 2:
            raise InputError("model must be a finite sample of a two-dimensional PeriodicNetwork")
        fractions = self.positions @ np.linalg.inv(self.cell.vectors) / self.cells
        orientation = np.sign(np.linalg.det(self.cell.vectors))
        return Geometry(self.cell, fractions - fractions.mean(axis=0) + 0.5, self.periodic, orientation)

    def parameters(self) -> dict[str, Any]:
        geometry = {
            "cell": self.cell,
            "cells": self.cells,
            "periodic": self.periodic,
            "positions": self.positions,
        }
        return geometry | super().parameters()


def _field(term: Term) -> str:
    return f"{TONE_FIELDS[term[0]]}[{term[1]}]" if term[1] else STATIC_FIELDS[term[0]]


def _repeat(matrix: Sparse, offset: Offset, shape: Sequence[int], closed: Sequence[bool]) -> Sparse:
    """``matrix`` between every cell and the one at ``offset`` from it."""
    for step, length, wraps in reversed(list(zip(offset, shape, closed, strict=True))):
        cells = np.array([n for n in range(length) if wraps or 0 <= n + step < length], int)
        shift = sp.csr_array((np.ones(len(cells)), (cells, (cells + step) % length)), shape=(length, length))
        matrix = sp.kron(shift, matrix, format="csr")
    return matrix
