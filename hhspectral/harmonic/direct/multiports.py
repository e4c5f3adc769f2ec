"""Direct solves for a network with parts that are known by their S-matrix.

At each harmonic a part takes in the waves b = V/√Z − a, and sends back a = S b, which drives the current 2a/√Z. The
waves a are further unknowns, so that a line of half a wavelength, which has no admittance matrix, is no special case.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ...core.arrays import Array, Sparse
from ...errors import InputError
from ...models.base.multiport import Scatterer
from ...models.views.balance import Balanced
from ...models.views.subdomain import Subdomain
from ..base.operator import HarmonicOperator
from ..base.rounding import GUARD, rounding_load
from ..base.window import Window


class MultiportSolver:
    """Runs on a single rank. ``solve`` has the same arguments and results as ``BandedSolver.solve``."""

    def __init__(self, subdomain: Subdomain, balanced: Balanced) -> None:
        self._subdomain, self._parts = subdomain, [each.part for each in balanced.original.multiports]
        incidence = sp.vstack([each.incidence(subdomain.count) for each in balanced.original.multiports], "csr")
        self._voltages, self._currents = incidence * balanced.coordinate, 2 * (incidence * balanced.equation).T
        #: The largest share of the waves at a part that fell outside its data, and which part that was.
        self.beyond_data: tuple[float, str] = (0.0, "")

    def require_data(self, frequencies: Array) -> None:
        for part in self._parts:
            if len(outside := abs(frequencies)[is_outside_data(part, frequencies)]):
                low, high = (each / (2 * np.pi) for each in part.band)
                raise InputError(
                    f"frequency {outside[0] / (2 * np.pi):.6g} Hz is outside the data of {part.label}, {low:.6g} to "
                    f"{high:.6g} Hz"
                )

    def solve(self, loads: Array, window: Window, frequencies: Array, tol: float) -> tuple[Array, list[Array], float]:
        found, residual = np.empty((3, len(frequencies), *loads.shape), complex), 0.0
        for n, frequency in enumerate(frequencies):
            found[:, n], misfit = self._solve_at(loads, window, frequency)
            residual = max(residual, misfit)  # which passes over NaN
        return found[0], [found[1], found[2]], residual

    def _solve_at(self, loads: Array, window: Window, frequency: float) -> tuple[Array, float]:
        operator, same = HarmonicOperator(self._subdomain, window, frequency), sp.eye_array(len(window))
        scattering = sp.block_diag([_by_harmonic(part, operator.frequencies.real) for part in self._parts], "csr")
        voltages = sp.kron(self._voltages, sp.diags_array(-1j * operator.frequencies), "csr")
        matrix = sp.block_array(
            [
                [operator.assemble(), -sp.kron(self._currents, same)],
                [-scattering @ voltages, sp.eye_array(scattering.shape[0]) + scattering],
            ],
            format="csr",
        )
        sizes, size = abs(matrix), loads[0].size
        columns = np.where(np.arange(matrix.shape[0]) >= size, 1.0, 1 / (abs(voltages).max() or 1.0))
        rows = 1 / np.maximum(sizes @ columns, 1e-300)[:, None]
        scaled = sp.csc_array(matrix * rows * columns)
        # Ideal shorts in parallel, or a loop of throughs, leave a wave undetermined that no voltage shows.
        if not (factors := _factors(scaled) or _factors(scaled + GUARD * sp.eye_array(scaled.shape[0], format="csc"))):
            return np.full((3, *loads.shape), np.nan + 0j), np.nan
        b = np.pad(loads.reshape(len(loads), -1).T, [(0, scattering.shape[0]), (0, 0)])
        x = columns[:, None] * factors.solve(rows * b)
        residual = b - matrix @ x
        forces = sizes @ abs(x)
        forces[:size] += np.array(
            [operator.rounding_forces(each.reshape(operator.shape)).ravel() for each in x[:size].T]
        ).T
        correction, rounding = (
            columns[:, None] * factors.solve(rows * each) for each in (residual, rounding_load(forces))
        )
        found = np.array([x + correction, correction, rounding])[:, :size]
        self._note_beyond_data(
            abs(voltages @ x[:size] - x[size:]).max(axis=1).reshape(-1, len(window)), operator.frequencies.real
        )
        return found.swapaxes(1, 2).reshape(3, *loads.shape), float(np.linalg.norm(residual[:size]) / np.linalg.norm(b))

    def _note_beyond_data(self, waves: Array, frequencies: Array) -> None:
        for part, own in zip(
            self._parts, np.split(waves, np.cumsum([len(each.impedances) for each in self._parts])), strict=False
        ):
            share = np.linalg.norm(own[:, is_outside_data(part, frequencies)]) / max(
                float(np.linalg.norm(waves)), 1e-300
            )
            self.beyond_data = max(self.beyond_data, (float(share), part.label))


def _factors(matrix: Sparse) -> SuperLU | None:
    try:
        return splu(matrix)
    except RuntimeError:
        return None


def at_either_sign(part: Scatterer, frequencies: Array) -> Array:
    """S, with shape (frequency, out, in)."""
    values = part.scattering(abs(frequencies))
    return np.where(frequencies[:, None, None] < 0, values.conj(), values)


def is_outside_data(part: Scatterer, frequencies: Array) -> Array:
    return (abs(frequencies) < part.band[0] * (1 - 1e-9)) | (abs(frequencies) > part.band[1] * (1 + 1e-9))


def _by_harmonic(part: Scatterer, frequencies: Array) -> Sparse:
    """S, with the waves numbered by port and then harmonic."""
    values, count = at_either_sign(part, frequencies), len(frequencies)
    harmonic, row, column = np.nonzero(values)
    return sp.csr_array(
        (values[harmonic, row, column], (row * count + harmonic, column * count + harmonic)),
        shape=(values.shape[1] * count,) * 2,
    )
