"""The readout in which a circuit's noise is judged."""

import math

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import DAMPING
from ...models.circuits.branches import Branches
from ...models.views.subdomain import Subdomain
from ..base.readouts import Readout
from ..base.window import Window

# An output that no resistor reaches has no noise, so errors count against this share of the whole motion at least.
_LEAST_SHARE = 1e-8
# A shorted port still reflects its line's noise. Errors count against this share of that wave, as it may be colder.
_REFLECTED_SHARE = 1e-3


class AcrossLosses(Readout):
    """√G times the flux across each resistance, at each harmonic. For a row of A⁻¹, its square is the noise."""

    shows_motion = False

    def __init__(self, subdomain: Subdomain, branches: Branches, units: Array, lines: Array) -> None:
        """``units`` turn all sites' unknowns into fluxes. ``lines`` is G of each output's port, or 0 for a site."""
        self._reflected = np.divide(_REFLECTED_SHARE / 2, np.sqrt(lines), out=np.zeros(len(lines)), where=lines > 0)
        roots, self._comm, self._units = (
            np.sqrt(branches.means[DAMPING, branches.lossy]),
            subdomain.comm,
            units[:, None],
        )
        self._roots, self._ends = roots[:, None], branches.ends[branches.lossy].T
        self._floor = _LEAST_SHARE * (roots.min() if roots.size else 1.0)
        largest = units / self._comm.concatenate(subdomain.scale)
        self._largest = math.hypot(
            *(roots * np.append(largest, 0)[self._ends].sum(axis=0)), self._floor * largest.max()
        )

    def parts(self, x: Array, window: Window, frequency: Array | float) -> tuple[Array, Array]:
        fluxes = self._comm.concatenate(x, axis=x.ndim - 2) * self._units
        grounded = np.concatenate([fluxes, 0 * fluxes[..., :1, :]], axis=-2)
        across = self._roots * (grounded[..., self._ends[0], :] - grounded[..., self._ends[1], :])
        outputs = np.concatenate([across.reshape(*x.shape[:-2], -1), self._floor * fluxes[..., -window.low]], axis=-1)
        return outputs, 0 * outputs

    def norms(self, outputs: Array) -> Array:
        return np.linalg.norm(outputs, axis=-1)

    def reference(self, outputs: Array, motion: Array) -> Array:
        return np.maximum(self.norms(outputs), 1e-300)

    def least_reference(self, frequencies: Array) -> Array:
        return np.maximum(self._reflected / abs(frequencies[:, None]), 1e-300)

    def largest_output(self, frequency: Array) -> Array:
        return np.full(np.shape(frequency), self._largest)

    def kept(self, outputs: Array, window: Window) -> Array:
        return self.norms(outputs)[..., None] ** 2

    def disagreement(self, one: Array, other: Array) -> float:
        return float(abs(np.sqrt(one / other) - 1).max())
