"""A nonlinear network in time, under the same excitation as its steady states."""

import math
from typing import NamedTuple

import numpy as np

from ..backends.communicator import ALONE, Communicator
from ..core.arrays import Array
from ..core.resources import blas_threads
from ..models.kinds.model import cut_to_tones
from ..models.kinds.network import Network
from ..models.views.elements import NonlinearPart
from ..planning.limits import UNSHARED_MOTION_SITES
from ..stepping.implicit.nonlinear_motion import NonlinearMotion
from ..stepping.runs.run import norms_over_sites
from .excitation import Excitation

# The drive's harmonic is read from the last third of a run, and from at most this many samples times sites.
_MOST_NUMBERS = 2e7
# The limit on the instants from which the drive's harmonic is read.
_MOST_SAMPLES = 8000
# Without modulation, each cycle of the drive is sampled this many times.
_SAMPLES_PER_CYCLE = 16
# A run is repeated with its tolerance divided by this, until two runs agree.
_TIGHTENING_FACTOR = 30
# The repeats stop once the tolerance is this small.
_FINEST_TOL = 1e-11


class Followed(NamedTuple):
    """The ranks of ``comm`` share its sites."""

    comm: Communicator
    times: Array
    alpha: Array
    blew_up: bool
    error: float
    #: A, and by how much it was still changing.
    driven: tuple[Array, float] | None


class NonlinearRun:
    def __init__(self, network: Network, excitation: Excitation, comm: Communicator) -> None:
        network = self._network = cut_to_tones(network, "a nonlinear model is followed in smooth steps")
        part = self.part = NonlinearPart(network, comm if network.size > UNSHARED_MOTION_SITES else ALONE)
        self._frequencies = frequencies = np.array(excitation.frequencies)
        loads = np.array([each.between(part.first, part.last) for each in excitation.forces])
        loads = loads.reshape(len(frequencies), part.count).T
        bias = np.zeros(part.count) if excitation.bias is None else excitation.bias[part.own]
        self.period = network.period if network.is_modulated or not frequencies.size else 2 * np.pi / frequencies[0]
        own_rate = part.network.by_rows(part.comm).typical_rate
        self.motion_rate = max(own_rate, frequencies.max(initial=0), network.w * network.is_modulated)
        self.motion = NonlinearMotion(
            part,
            lambda times: bias[:, None] + 2 * (loads @ np.exp(-1j * np.outer(frequencies, times))).real,
            self.motion_rate,
        )

    def followed(self, alpha: Array, times: Array, tol: float) -> Followed:
        """Runs are made finer until two agree, or until that no longer helps. ``alpha`` is on the own sites."""
        reference, probes = self._network.reference_frequency(self.part.sites), self._probes(times[-1])
        every, place = np.unique(np.append(times, probes), return_inverse=True)

        def run(accuracy: float) -> Array:
            q, v = self.motion.run(alpha.real, alpha.imag * reference, every, accuracy)
            return q + 1j * v / reference

        with blas_threads(1):
            accuracy, error = min(tol, 1e-4), math.inf
            samples = run(accuracy)
            while error > tol and (accuracy > _FINEST_TOL or error == math.inf):
                accuracy, coarse, before = accuracy / _TIGHTENING_FACTOR, samples, error
                samples, shared = (finer := run(max(accuracy, _FINEST_TOL / 10))), min(len(coarse), len(finer))
                sizes = [
                    norms_over_sites(each, self.part.comm).max()
                    for each in (samples[:shared] - coarse[:shared], samples[:shared])
                ]
                error = float(sizes[0] / (sizes[1] or 1.0))
                if len(samples) < len(every) or error > min(before / 3, 0.01):
                    break
        kept, blew_up = place[: len(times)], len(samples) < len(every)
        kept = kept[kept < len(samples)]
        driven = None if blew_up or len(probes) < 4 else self._driven(samples[place[len(times) :]], probes)
        return Followed(self.part.comm, every[kept], samples[kept], blew_up, error, driven)

    def _probes(self, end: float) -> Array:
        """At whole periods of the modulation; or if there is none, several times in each cycle of the drive."""
        step = self.period / (1 if self._network.is_modulated else _SAMPLES_PER_CYCLE)
        last = math.floor(end / step + 1e-9)
        count = int(min(last / 3, _MOST_SAMPLES, _MOST_NUMBERS / self._network.size)) * bool(self._frequencies.size)
        return np.minimum(step * np.arange(last - count + 1, last + 1), end)

    def _driven(self, samples: Array, times: Array) -> tuple[Array, float]:
        """A mean over whole cycles keeps out the drive's other harmonics, and a smooth window all other frequencies."""
        turned, amplitudes = samples * np.exp(1j * self._frequencies[0] * times)[:, None], []
        for part in np.array_split(turned, 2)[::-1]:
            cycle = 1 if self._network.is_modulated else min(_SAMPLES_PER_CYCLE, len(part))
            places = np.linspace(0, 1, len(part) - cycle + 3)[1:-1]
            amplitudes.append(np.average(part, 0, np.convolve(np.exp(-1 / (places * (1 - places))), np.ones(cycle))))
        norm = self.part.comm.norm
        return amplitudes[0], norm(amplitudes[0] - amplitudes[1]) / (norm(amplitudes[0]) or math.nan)
