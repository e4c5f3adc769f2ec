"""The base of all models that repeat in one or two directions, and the finite samples cut from them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array, Sparse
from ...core.resources import require_room
from ...core.types import Matrix
from ...core.units import angular
from ...errors import InputError
from ..base.description import Describable
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.layout import SiteLayout
from ..base.matrices import as_matrix, size_of
from ..base.storage import as_dense, entries_of
from ..base.timeline import Timeline
from .network import Network, jumps_left

Offset = tuple[int, ...]
#: A matrix within the cell, or one for each offset.
Couplings: TypeAlias = Matrix | Mapping[Offset, Matrix] | Mapping[int, Matrix]
# A coupling may reach at most this many cells along each direction.
_FARTHEST_OFFSET = 64
# The least that a site takes while a sample is built.
_BYTES_PER_SITE = 200


class Cell(Describable):
    """The unit cell of an infinite lattice.

    ``given`` holds each term's name and couplings. The other arguments are those of ``PeriodicNetwork``.
    """

    optional = ("jumps",)
    #: The highest time derivative: 2 for oscillators, 1 for coupled modes.
    degree: ClassVar[int] = 2
    w: float
    #: For each order, the name of the constructor argument that holds its tones.
    tone_fields: ClassVar[Mapping[int, str]]

    def __init__(
        self,
        given: Mapping[Term, tuple[str, Couplings]],
        *,
        w: float | str | None,
        vectors: ArrayLike | None,
        positions: ArrayLike | None,
        modes_per_band: int,
        centre: float | None,
        jumps: Jumps | None,
    ) -> None:
        offsets = [np.atleast_1d(key) for _, value in given.values() if isinstance(value, Mapping) for key in value]
        if vectors is None and not offsets:
            raise InputError(
                f"{given[STIFFNESS, 0][0]} must be a dict of cell offset to matrix, such as {{(0,): K, (1,): coupling}}"
            )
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
            name: list(value.values()) if isinstance(value, Mapping) else [value] for name, value in given.values()
        }
        self.size = size_of(**{f"{name} {n}": block for name, each in blocks.items() for n, block in enumerate(each)})
        self.couplings = {
            term: self.by_offset(name, value, is_tone=bool(term[1])) for term, (name, value) in given.items()
        }
        shape = (self.size, self.vectors.shape[1])
        if positions is not None and shape[1] == 1 and np.ndim(positions) == 1:
            positions = np.reshape(positions, (-1, 1))
        self.positions = np.zeros(shape) if positions is None else checks.array("positions", positions, shape=shape)
        self._given_w = None if w is None else checks.positive("w", angular(w, "w"))
        self.modes_per_band = checks.integer("modes_per_band", modes_per_band, minimum=1)
        if self.size % self.modes_per_band:
            raise InputError(f"modes_per_band must divide the {self.size} sites of the cell")
        self.centre, self.jumps = None if centre is None else checks.real("centre", centre), jumps or None
        #: How many cells away the farthest coupling is, per direction.
        self.reach = abs(np.array([offset for each in self.couplings.values() for offset in each])).max(axis=0)

    @cached_property
    def small_torus(self) -> Network:
        """A small periodic sample that has every coupling, and so the structure of the infinite lattice."""
        return self.finite(2 * self.reach + 2, periodic=True)

    def finite(self, cells: int | Sequence[int], *, periodic: bool | Sequence[bool] = False) -> Network:
        """A sample of that many cells per direction. Open ends keep their springs, as if tied to a wall."""
        shape = tuple(checks.integer("cells", n, minimum=1) for n in self._per_direction("cells", cells))
        require_room(math.prod(shape) * self.size, _BYTES_PER_SITE, "sites", "Use fewer cells.")
        closed = tuple(bool(each) for each in self._per_direction("periodic", periodic))
        terms = {term: _repeated(by_offset, shape, closed) for term, by_offset in self.couplings.items()}
        origins = np.indices(shape).reshape(len(shape), -1).T @ self.vectors
        return self._sample(
            cell=self,
            cells=shape,
            periodic=closed,
            positions=(origins[:, None] + self.positions).reshape(-1, self.positions.shape[1]),
            w=vars(self).get("w", self._given_w),  # self.w is not yet set while small_torus is first built
            jumps=self._repeated_jumps(dict(enumerate(shape)), closed),
            **self._per_site(len(origins)),
            **self.arguments(terms),
        )

    def ribbon(self, width: int, *, along: int = 0) -> Self:
        """A strip that stays periodic ``along`` lattice vector 0 or 1, and is ``width`` cells wide."""
        if self.dimension != 2 or along not in (0, 1):
            raise InputError("a ribbon needs a two-dimensional model, and along = 0 or 1")
        width, terms = checks.integer("width", width, minimum=1), {}
        require_room(width * self.size, _BYTES_PER_SITE, "sites", "Lower width.")
        for term, by_offset in self.couplings.items():
            strip: dict[Offset, Sparse] = {}
            for offset, matrix in by_offset.items():
                part = _repeated({(offset[1 - along],): matrix}, (width,), (False,))
                strip[(offset[along],)] = strip.get((offset[along],), 0) + part
            terms[term] = strip
        origins = np.arange(width)[:, None, None] * self.vectors[1 - along]
        return self.replace(
            **self.arguments(terms),
            **self._per_site(width),
            vectors=self.vectors[along],
            positions=(origins + self.positions).reshape(-1, 2),
            modes_per_band=1,
            jumps=self._repeated_jumps({1 - along: width}, (False,)),
        )

    def unit_cell(self) -> Self:
        return self

    def timeline_at(self, k: Array) -> Timeline:
        """The dense equation of a Bloch wave."""
        offsets, stacked = self.stacked
        phases = np.exp(1j * offsets @ k)
        return stacked.mapped(lambda blocks: np.tensordot(phases, blocks, 1))

    def by_offset(self, name: str, value: Couplings, *, is_tone: bool = False) -> dict[Offset, Sparse]:
        """A user's couplings as sparse matrices by offset. Opposite offsets that were left out are filled in."""
        zero, matrices = (0,) * self.dimension, {}
        for key, block in (value if isinstance(value, Mapping) else {zero: value}).items():
            offset = tuple(checks.integer(f"an offset in {name}", n) for n in np.atleast_1d(key))
            if len(offset) != self.dimension or max(map(abs, offset)) > _FARTHEST_OFFSET:
                raise InputError(
                    f"{name} has offset {key}; offsets have {self.dimension} entries, of at most {_FARTHEST_OFFSET}"
                )
            matrices[offset] = as_matrix(
                f"{name}[{key}]", block, self.size, complex if is_tone or self.degree == 1 else float
            )
        mirrored = {opposite(offset): (each if is_tone else each.conj()).T.tocsr() for offset, each in matrices.items()}
        return dict(sorted(({zero: sp.csr_array((self.size, self.size))} | mirrored | matrices).items()))

    def arguments(self, terms: dict[Term, Any]) -> dict[str, Any]:
        """The coefficients as keyword arguments."""
        raise NotImplementedError

    def parameters(self) -> dict[str, Any]:
        geometry = {"vectors": self.vectors, "positions": self.positions, **self._per_site(1)}
        bands = {"modes_per_band": self.modes_per_band, "centre": self.centre}
        return self.arguments(self.couplings) | {"w": self._given_w} | geometry | bands | self._used()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed. New tones of a coefficient also replace its steps and kicks."""
        return super().replace(**jumps_left(self.jumps, changes, self.tone_fields) | changes)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} sites per cell, {self.dimension}-dimensional, w={self.w:g})"

    def _sample(self, **arguments: Any) -> Network:
        raise NotImplementedError

    def _per_site(self, copies: int) -> dict[str, Any]:
        """The constructor arguments that hold a value per site, repeated for ``copies`` cells."""
        return {}

    def _per_direction(self, name: str, value: Any) -> list[Any]:
        values = [value] * self.dimension if np.ndim(value) == 0 else list(value)
        if len(values) != self.dimension:
            raise InputError(f"{name} must have {self.dimension} entries, one per lattice vector")
        return values

    def _repeated_jumps(self, lengths: dict[int, int], closed: Sequence[bool]) -> Jumps | None:
        """The steps and kicks of a sample that is finite in some directions, and stays periodic in the others.

        ``lengths`` maps each finite direction to its number of cells, and ``closed`` says which of them wrap round.
        """
        if not self.jumps:
            return None
        shape, cells = np.array([*lengths.values()]), np.array(list(np.ndindex(*lengths.values())))
        others = cells[:, None] + self.jumps.offset[:, [*lengths]]
        cell, entry = np.nonzero((((others >= 0) & (others < shape)) | closed).all(axis=2))
        jumps, other = self.jumps[entry], np.ravel_multi_index(tuple(others[cell, entry].T), shape, mode="wrap")
        offsets = np.delete(jumps.offset, [*lengths], axis=1)
        return jumps.replace(row=cell * self.size + jumps.row, column=other * self.size + jumps.column, offset=offsets)

    @cached_property
    def stacked(self) -> tuple[Array, Timeline]:
        """The offsets, and a timeline whose matrices are stacks with one block for each."""
        offsets, size = sorted({offset for each in self.couplings.values() for offset in each}), self.size
        first_order: dict[Term, dict[Offset, Any]] = {
            (MASS, 0): {},
            (DAMPING, 0): {(0,) * self.dimension: -1j * sp.eye_array(size, format="csr")},
        }
        given = first_order | self.couplings
        if not (jumps := self.jumps):
            terms = {term: np.zeros((len(offsets), size, size), complex) for term in given}
            for term, blocks in given.items():
                for offset, matrix in blocks.items():
                    terms[term][offsets.index(offset)] = matrix.toarray()
            return np.array(offsets), Timeline.of(terms, None, self.w, is_real=False, degree=self.degree)
        # Jumps are entries of square matrices, so each stack is laid out as the first columns of one.
        squares, nothing = {}, sp.csr_array((size, size))
        for term, blocks in given.items():
            squares[term] = sp.vstack([blocks.get(offset, nothing) for offset in offsets], "csr")
            squares[term].resize((size * len(offsets),) * 2)
        rows = jumps.row + size * np.array([offsets.index(tuple(each)) for each in jumps.offset.tolist()])
        timeline = Timeline.of(squares, jumps.replace(row=rows), self.w, is_real=False, degree=self.degree)
        return np.array(offsets), timeline.mapped(lambda each: as_dense(each[:, :size]).reshape(-1, size, size) + 0j)


def opposite(offset: Offset) -> Offset:
    return tuple(-n for n in offset)


@dataclass(frozen=True)
class Geometry:
    """Where the sites of a finite sample lie in the periodic network that it is cut from."""

    cell: Cell
    fractions: Array  # (site, direction): position as a share of the sample's sides
    periodic: tuple[bool, ...]
    orientation: float


def _repeated(by_offset: Mapping[Offset, Sparse], shape: Sequence[int], closed: Sequence[bool]) -> Sparse:
    """Each matrix between every cell and the one at its offset from it."""
    size, parts = next(iter(by_offset.values())).shape[0], []
    cells, sites = np.indices(shape).reshape(len(shape), -1).T, math.prod(shape) * size
    index = np.int32 if sites < 2**31 else np.int64
    for offset, matrix in by_offset.items():
        others, (row, column, value) = cells + offset, entries_of(matrix)
        own = np.flatnonzero((((others >= 0) & (others < shape)) | closed).all(axis=1))
        other = np.ravel_multi_index(tuple(others[own].T), tuple(shape), mode="wrap")
        rows, columns = ((size * cell[:, None] + site).astype(index) for cell, site in ((own, row), (other, column)))
        parts.append((np.tile(value, len(own)), rows.ravel(), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return sp.csr_array((values, (rows, columns)), shape=(sites, sites))


class Cut(Network):
    """A finite piece of a periodic model, with its sites in order of cell. Made by ``finite``."""

    positions: Any

    def __init__(
        self, *, cell: Cell, cells: Sequence[int], periodic: Sequence[bool], positions: Array, **model: Any
    ) -> None:
        super().__init__(**model)
        self.cell, self.cells, self.periodic, self.positions = cell, tuple(cells), tuple(periodic), positions

    def unit_cell(self) -> Cell:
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
