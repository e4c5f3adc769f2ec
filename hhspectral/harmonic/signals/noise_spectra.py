"""The noise of a network's outputs, from the rows of its inverse operator."""

from typing import Any

import numpy as np
from scipy.constants import hbar as HBAR

from ...core.arrays import Array
from ...errors import ConvergenceError
from ..base.entries import places_of
from ..base.faults import Faults
from .adjoint import Row, Rows
from .fluctuations import Baths


class Spectra:
    def __init__(self, rows: Rows, rates: Array, baths: Baths, ports: Array, degree: int) -> None:
        self._rows, self._rates, self._baths, self._ports, self._degree = rows, rates, baths, ports, degree

    def at(self, frequencies: Array, sites: Array, tol: float) -> tuple[dict[str, Array], Faults]:
        """Arrays by frequency: ``quanta`` and ``least`` (the quietest quadrature) per port, and ``motion`` per site.

        A spectrum is the square of a row, so ``tol`` is halved for those.
        """
        count, baths, faults, signals = len(self._ports), self._baths, Faults(), dict[int, Any]()
        shapes = {"quanta": (count,), "motion": (len(sites),), "gain": (count, count)}
        shapes |= dict.fromkeys(("idler", "error", "truncation"), ())
        found = {name: np.full((len(frequencies), *shape), np.nan) for name, shape in shapes.items()}
        rows = self._rows(np.append(self._ports, sites), baths.sites, frequencies, tol / 2)
        for n, (row, frequency) in enumerate(zip(rows, frequencies, strict=True)):
            if isinstance(row, ConvergenceError):
                faults[n] = row
                continue
            rates, (inside, waves) = frequency + row.labels @ self._rates, self._sensitivities(row, frequency)
            spectra = baths.correlations(inside[:, None], waves[:, None], row.labels, rates)[:, 0, 0].real
            converted = (abs(waves[:count]) ** 2).sum(axis=(0, 1)) * (rates < -1e-6 * frequency) * (self._degree == 2)
            idler = int(np.argmax(converted)) if converted.any() else None
            signals[n] = None if idler is None else (row.labels[idler], row.labels, inside[:count], waves[:count])
            values = {
                "quanta": spectra[:count] / self._quantum(frequency),
                "motion": spectra[count:],
                "gain": abs(waves[:count, :, places_of(np.zeros(2, int), row.labels)]) ** 2,
                "idler": np.nan if idler is None else -rates[idler],
                "error": 2 * row.error,
                "truncation": 2 * row.truncation,
            }
            for name, value in values.items():
                found[name][n] = value
        found["least"], paired = found["quanta"].copy(), np.flatnonzero(np.isfinite(found["idler"]))
        idlers = self._rows(self._ports, baths.sites, found["idler"][paired], tol / 2) if paired.size else ()
        for row, n in zip(idlers, paired.tolist(), strict=True):
            if isinstance(row, ConvergenceError):
                faults[n] = row
                for each in found.values():
                    each[n] = np.nan
                continue
            found["least"][n] = self._least(signals[n], frequencies[n], row, found["idler"][n])
            for name in ("error", "truncation"):
                found[name][n] = max(found[name][n], 2 * getattr(row, name))
        return found, faults

    def _quantum(self, frequency: float) -> float:
        return HBAR * frequency if self._degree == 2 else 1.0

    def _sensitivities(self, row: Row, frequency: float) -> tuple[Array, Array]:
        """The sensitivities of the outputs (outgoing waves, then sites) to internal forces, and to incoming waves."""
        count, pushes, inside = len(self._ports), self._baths.pushes, row.y.copy()
        inside[:count] *= (-0.5j * frequency * pushes if self._degree == 2 else abs(pushes))[:, None, None]
        waves = inside[:, self._baths.port_places] * pushes[:, None]
        waves[:count, :, places_of(np.zeros(2, int), row.labels)] -= np.eye(count)
        return inside, waves

    def _least(self, signal: Any, frequency: float, row: Row, idler: float) -> Array:
        """The noise in each port's quietest quadrature of signal and idler.

        The idler's conjugate is the output at a negative frequency, and follows the same sources as the signal.
        """
        label, own, *parts = signal
        labels = np.array(sorted({*map(tuple, own.tolist()), *map(tuple, (label - row.labels).tolist())}))
        signal_places, idler_places = places_of(own, labels), places_of(label - row.labels, labels)
        both = [np.zeros((len(each), 2, each.shape[1], len(labels)), complex) for each in parts]
        for joined, first, second in zip(both, parts, self._sensitivities(row, idler), strict=True):
            joined[:, 0][..., signal_places] = first / np.sqrt(self._quantum(frequency))
            joined[:, 1][..., idler_places] = second.conj() / np.sqrt(self._quantum(idler))
        matrices = self._baths.correlations(both[0], both[1], labels, frequency + labels @ self._rates)
        return (matrices[:, 0, 0] + matrices[:, 1, 1]).real / 2 - abs(matrices[:, 0, 1])
