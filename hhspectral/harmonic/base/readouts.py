"""The quantities that analyses return. Errors are judged in these, since they weigh the harmonics unevenly."""

import copy
import math
from abc import ABC, abstractmethod

import numpy as np

from ...core.arrays import Array
from ...models.views.subdomain import Subdomain
from .window import Window


class Readout(ABC):
    """A linear function of the unknowns x, whose last two axes are (own site, harmonic)."""

    #: Whether the motion is returned too, so that its own error counts.
    shows_motion = True

    @abstractmethod
    def parts(self, x: Array, window: Window, frequency: Array | float) -> tuple[Array, Array]:
        """The outputs along one last axis, and their slope in frequency at fixed x."""

    def outputs(self, x: Array, window: Window, frequency: Array | float) -> Array:
        return self.parts(x, window, frequency)[0]

    def of_shapes(self, shapes: Array, y: Array, window: Window, frequency: float) -> Array:
        """The outputs of x = ``shapes`` @ y, where the shapes are real columns. Subclasses avoid forming x."""
        return self.outputs(shapes @ y, window, frequency)

    @abstractmethod
    def norms(self, outputs: Array) -> Array:
        """The 2-norms of the ``outputs``, taken over the last axis and over all ranks."""

    @abstractmethod
    def reference(self, outputs: Array, motion: Array) -> Array:
        """What errors in the ``outputs`` are relative to. ``motion`` is the mass-weighted norm of x."""

    def least_reference(self, frequencies: Array) -> Array | float:
        """A floor under the ``reference``, per frequency and force."""
        return 1e-300

    @abstractmethod
    def largest_output(self, frequency: Array) -> Array:
        """A bound on the output from a motion of unit mass-weighted norm at this frequency."""

    @abstractmethod
    def kept(self, outputs: Array, window: Window) -> Array:
        """What a sweep keeps of each solution. The last axis is that of the harmonics, or has length 1."""

    @abstractmethod
    def disagreement(self, one: Array, other: Array) -> float:
        """The relative difference between two sets of outputs, judged from what ``kept`` returned for each."""


class Amplitudes(Readout):
    """A = Σ_m X_m (1 + ω_m/ω̃), where X = ``units`` · x. The rotating-wave model has ω̃ = ∞ here."""

    def __init__(self, subdomain: Subdomain, units: Array, reference: Array) -> None:
        self._comm, self._w = subdomain.comm, subdomain.equation.w
        self._units, self._rates = units, units / reference
        self._largest = self._comm.max([(each / subdomain.scale).max(initial=0) for each in (units, self._rates)])
        self._least = -float(self._comm.max((-units / subdomain.scale).max(initial=-np.inf)))

    def parts(self, x: Array, window: Window, frequency: Array | float) -> tuple[Array, Array]:
        total, moment = x.sum(axis=-1), x @ (window.harmonics * self._w).astype(complex)
        return total * (self._units + frequency * self._rates) + moment * self._rates, total * self._rates

    def of_shapes(self, shapes: Array, y: Array, window: Window, frequency: float) -> Array:
        sums = np.array([y.sum(axis=-1), y @ (frequency + window.harmonics * self._w)])
        real, imaginary = np.tensordot([sums.real, sums.imag], shapes.T, 1)
        total, moment = real + 1j * imaginary
        return total * self._units + moment * self._rates

    def norms(self, outputs: Array) -> Array:
        return np.sqrt(self._comm.sum((abs(outputs) ** 2).sum(axis=-1)))

    def reference(self, outputs: Array, motion: Array) -> Array:
        # At ω = −ω̃ the amplitude vanishes although the sites move.
        return np.maximum(self.norms(outputs), 1e-8 * self._least * motion)

    def largest_output(self, frequency: Array) -> Array:
        return self._largest[0] + abs(frequency) * self._largest[1]

    def kept(self, outputs: Array, window: Window) -> Array:
        return self.norms(outputs)[..., None] ** 2

    def disagreement(self, one: Array, other: Array) -> float:
        return float(abs(np.sqrt(one / other) - 1).max())


class PortWaves(Readout):
    """−i ω_m √G X_m at each port and harmonic: the wave that leaves a line of admittance G, for a unit wave in.

    For coupled modes it is √G X_m.
    """

    shows_motion = False

    def __init__(self, subdomain: Subdomain, sites: Array, factors: Array) -> None:
        """``factors`` turn the unknown at each port's site into √G X."""
        self._comm, self._w, self._count = subdomain.comm, subdomain.equation.w, len(sites)
        self._is_first_order = subdomain.equation.degree == 1
        self._own = (sites >= subdomain.first) & (sites < subdomain.last)
        self._places, self._factors = sites[self._own] - subdomain.first, factors[self._own]
        self._turned = -1j * self._factors[:, None]
        self._largest = math.sqrt(self._comm.sum(float(((self._factors / subdomain.scale[self._places]) ** 2).sum())))

    def parts(self, x: Array, window: Window, frequency: Array | float) -> tuple[Array, Array]:
        slope = np.zeros((*x.shape[:-2], self._count, len(window)), complex)
        slope[..., self._own, :] = self._turned * x[..., self._places, :]
        slope = self._comm.sum(slope).reshape(*x.shape[:-2], -1)
        if self._is_first_order:
            return 1j * slope, 0 * slope
        return slope * (frequency + np.tile(window.harmonics * self._w, self._count)), slope

    def outputs(self, x: Array, window: Window, frequency: Array | float) -> Array:
        if self._comm.size > 1 or self._is_first_order:
            return super().outputs(x, window, frequency)
        rates = self._turned * (np.asarray(frequency)[..., None] + window.harmonics * self._w)
        waves = x.take(self._places, axis=-2).astype(complex, copy=False)
        waves *= rates
        return waves.reshape(*x.shape[:-2], -1)

    def of_shapes(self, shapes: Array, y: Array, window: Window, frequency: float) -> Array:
        of_ports_alone = copy.copy(self)
        of_ports_alone._places = np.arange(len(self._places))
        return of_ports_alone.outputs(shapes[self._places] @ y, window, frequency)

    def norms(self, outputs: Array) -> Array:
        parts = np.ascontiguousarray(outputs).view(float)
        return np.sqrt(np.einsum("...i,...i->...", parts, parts))

    def reference(self, outputs: Array, motion: Array) -> Array:
        return np.maximum(self.norms(outputs), 1.0)

    def largest_output(self, frequency: Array) -> Array:
        return self._largest * abs(frequency) ** (not self._is_first_order)

    def kept(self, outputs: Array, window: Window) -> Array:
        return outputs.reshape(*outputs.shape[:-1], self._count, len(window))

    def disagreement(self, one: Array, other: Array) -> float:
        difference, size = (np.linalg.norm(each, axis=(-2, -1)) for each in (one - other, other))
        return float((difference / np.maximum(size, 1)).max())
