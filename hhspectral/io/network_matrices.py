"""The matrices of a model file's [network]: from files or inline, with the damping that it asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core import checks
from ..core.arrays import Array, Sparse
from ..core.units import quantity
from ..errors import ConvergenceError, InputError, InputWarning, warn
from ..models.base.matrices import as_matrix, is_diagonal, size_of
from ..models.mechanics.damping import lowest_modes, modal_damping, rayleigh_damping
from . import schema
from .matrices.reading import MatrixFile, read_rectangle, read_square
from .table import Dialect, Table

_LOSSES = ("damping", "Q", "diagonal_Q", "modal_Q", "rayleigh")
# What each matrix of a rotor is added to, times the speed.
_PER_SPEED = {"gyroscopic": "damping", "circulatory": "stiffness"}
# An exported matrix may be off its symmetry by this share of its largest entry.
_ROUNDED_DIGITS = 1e-5
_MODES_SHOWN, _NOTICEABLE = 3, 0.05


class MatrixSource:
    """Reads the matrices of one model. Those from Abaqus share one numbering of their nodes' freedoms."""

    def __init__(self, locate: Callable[[str], Path], dialect: Dialect, triangle: str | None = None) -> None:
        self._locate, self._dialect, self._triangle = locate, dialect, triangle
        self._freedoms: Array | None = None

    @property
    def names(self) -> list[str] | None:
        return None if self._freedoms is None else [f"{node}:{freedom}" for node, freedom in self._freedoms.tolist()]

    def network(self, section: schema.Tables) -> dict[str, Sparse]:
        """Mass, stiffness and any damping."""
        if len(losses := [name for name in _LOSSES if getattr(section, name) is not None]) > 1:
            raise InputError(f"give network.{losses[0]} or network.{losses[1]}, not both")
        given = {on: value for on in ("mass", "stiffness", "damping") if (value := getattr(section, on)) is not None}
        files = {on: self._read(value) for on, value in given.items() if isinstance(value, str | schema.File)}
        if labelled := [each.freedoms for each in files.values() if each.freedoms is not None]:
            self._freedoms = np.unique(np.concatenate(labelled), axis=0)
        values = given | {on: self._aligned(each, on) for on, each in files.items()}
        size, matrices = size_of(**{f"network.{on}": value for on, value in values.items()}), {}
        for on, value in values.items():
            if on in files and (value.shape != (size, size) or value.data.imag.any()):
                raise InputError(f"{self._path(given[on])} must be real, and have {size} rows like the mass")
            matrices[on] = as_matrix(f"network.{on}", value, size, float)
        if losses and losses != ["damping"]:
            matrices["damping"] = self._damping(section, matrices["mass"], matrices["stiffness"])
        return matrices | self._turning(section, matrices)

    def _turning(self, section: schema.Tables, at_rest: dict[str, Sparse]) -> dict[str, Sparse]:
        """The matrices that a rotor's speed changes."""
        given = {name: value for name in _PER_SPEED if (value := getattr(section, name)) is not None}
        if bool(given) != (section.speed is not None):
            raise InputError("network.speed goes with network.gyroscopic or network.circulatory, which it multiplies")
        changed, size = {}, at_rest["mass"].shape[0]
        for name, value in given.items():
            field, on = f"network.{name}", _PER_SPEED[name]
            matrix = self._aligned(self._read(value), field) if isinstance(value, str | schema.File) else value
            matrix = as_matrix(field, matrix, size, float)
            if abs(matrix + matrix.T).max() > _ROUNDED_DIGITS * abs(matrix).max():
                raise InputError(f"{field} must be antisymmetric, with both of its triangles given")
            speed = quantity("network.speed", section.speed, "frequency", bare=self._dialect.frequency_unit)
            changed[on] = at_rest.get(on, 0 * matrix) + speed * (matrix - matrix.T) / 2
        return changed

    def tone(self, value: schema.MatrixValue, size: int) -> Sparse:
        if not isinstance(value, str | schema.File):
            return as_matrix("matrix", value, size, complex)
        matrix = self._aligned(self._read(value), "matrix")
        if matrix.shape[0] != size:
            raise InputError(f"{self._path(value)} has {matrix.shape[0]} rows, but the network has {size} sites")
        return matrix

    def positions(self, value: schema.MatrixValue | None) -> Any:
        """Rows of coordinates: inline, in a matrix file, or in the columns x, y and z of a table."""
        if not isinstance(value, str | schema.File):
            return value
        path = self._path(value)
        if path.suffix.lower() in (".csv", ".tsv", ".txt"):
            table = Table(path, dict.fromkeys("xyz", "length"), ("x",), self._dialect, other_columns=True)
            return np.column_stack([table.numbers(axis) for axis in "xyz" if axis in table])
        source = _as_file(value)
        matrix = read_rectangle(path, self._dialect, source.variable, source.scalars).matrix
        if min(matrix.shape) > 3:
            raise InputError(f"{path} must hold one to three coordinates for each site, not {min(matrix.shape)}")
        return (matrix.T if matrix.shape[1] > 3 or matrix.shape[0] == 1 else matrix).toarray()

    def _path(self, value: str | schema.File) -> Path:
        return self._locate(value if isinstance(value, str) else value.file)

    def _read(self, value: str | schema.File) -> MatrixFile:
        source = _as_file(value)
        triangle = source.triangle or self._triangle
        return read_square(self._path(source), self._dialect, source.variable, triangle, source.scalars)

    def _aligned(self, file: MatrixFile, field: str) -> Sparse:
        """Abaqus leaves out the freedoms for which a matrix has no entry."""
        if file.freedoms is None or self._freedoms is None:
            return file.matrix
        numbers = {pair: number for number, pair in enumerate(map(tuple, self._freedoms.tolist()))}
        if unknown := [pair for pair in map(tuple, file.freedoms.tolist()) if pair not in numbers]:
            raise InputError(
                f"{field} acts on freedom {unknown[0][1]} of node {unknown[0][0]}, which the network lacks"
            )
        places, entries = np.array([numbers[tuple(pair)] for pair in file.freedoms.tolist()]), file.matrix.tocoo()
        return sp.csr_array((entries.data, (places[entries.row], places[entries.col])), shape=(len(numbers),) * 2)

    def _damping(self, section: schema.Tables, mass: Sparse, stiffness: Sparse) -> Sparse:
        if section.modal_Q is not None:
            checks.positive("network.modal_Q", checks.grid("network.modal_Q", section.modal_Q).min())
            return modal_damping(mass, stiffness, Q=section.modal_Q)
        if section.rayleigh is not None:
            return self._rayleigh(section.rayleigh, mass, stiffness)
        name = "diagonal_Q" if section.Q is None else "Q"
        quality = checks.positive(f"network.{name}", getattr(section, name))
        damping = sp.diags_array(np.sqrt(abs(mass.diagonal() * stiffness.diagonal())) / quality)
        if name == "Q" and not (is_diagonal(mass) and is_diagonal(stiffness)):
            _warn_of_modes(quality, mass, stiffness, damping)
        return damping

    def _rayleigh(self, given: schema.Rayleigh, mass: Sparse, stiffness: Sparse) -> Sparse:
        by_coefficients = given.alpha is not None or given.beta is not None
        if by_coefficients == (given.Q is not None) or (by_coefficients and given.frequencies):
            raise InputError("network.rayleigh takes Q (and frequencies), or else alpha and beta")
        if given.Q is None:
            alpha, beta = (
                checks.non_negative(f"network.rayleigh.{name}", getattr(given, name) or 0) for name in ("alpha", "beta")
            )
            return alpha * mass + beta * stiffness
        bare, field = self._dialect.frequency_unit, "network.rayleigh.frequencies"
        frequencies = given.frequencies and [
            quantity(field, each, "frequency", bare=bare) for each in given.frequencies
        ]
        return rayleigh_damping(
            mass, stiffness, Q=checks.positive("network.rayleigh.Q", given.Q), frequencies=frequencies
        )


def _as_file(value: str | schema.File) -> schema.File:
    return schema.File(file=value) if isinstance(value, str) else value


def _warn_of_modes(quality: float, mass: Sparse, stiffness: Sparse, damping: Sparse) -> None:
    try:
        frequencies, shapes = (each[..., :_MODES_SHOWN] for each in lowest_modes(mass, stiffness))
    except InputError:
        return  # the network's own check of its mass says more
    except ConvergenceError:
        found = "an unknown Q"
    else:
        actual = frequencies / np.einsum("sm,sm->m", shapes, damping @ shapes)
        if (abs(actual / quality - 1) < _NOTICEABLE).all():
            return
        found = f"Q = {', '.join(f'{each:.3g}' for each in actual)}"
    warn(
        f"network.Q = {quality:g} acts on each diagonal entry of the matrices, which gives the lowest modes {found}. "
        f"For the modes' Q, write modal_Q = {quality:g} or rayleigh = {{Q = {quality:g}}}; to keep this, diagonal_Q",
        InputWarning,
    )
