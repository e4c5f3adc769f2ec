"""The equations of a static, reciprocal network as one matrix less a shift, in units where the mass is 1.

With an even loss the matrix is Hermitian, and the loss is part of the shift. An uneven loss is part of the matrix, and
oscillators then take their velocities as unknowns too.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array
from ...core.resources import in_parallel
from ...kernels.sparse import multiply
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from .lanczos import Lanczos

# Losses that differ by less than this share count as even.
_EVEN = 1e-13


def own_friction(subdomain: Subdomain) -> Array:
    """Each own site's 2γ, or its γ in an equation of first order."""
    onsite = subdomain.rows.onsite
    friction = onsite[DAMPING, 0].real if subdomain.equation.degree == 2 else -onsite[STIFFNESS, 0].imag
    return friction / subdomain.scale**2


def has_even_loss(subdomain: Subdomain, ports: Array) -> bool:
    """Whether all sites but those of the ``ports`` have the least loss, and no bond has any. Collective."""
    extra = own_friction(subdomain) - (least := Bounds.of(subdomain).least_friction)
    extra[np.isin(subdomain.sites, ports)] = 0
    return not subdomain.comm.max((DAMPING, 0) in subdomain.rows.bonds or abs(extra).max(initial=0) > _EVEN * least)


def least_stiffness(bounds: Bounds, frequencies: Array) -> Array:
    """No motion needs less force than this, for its size: so a residual over this bounds the error."""
    return np.hypot(
        bounds.least_friction * abs(frequencies) ** (bounds.degree - 1), bounds.stiffness_at(frequencies, 0)
    )


class _ScaledTerm:
    """This rank's rows of the stiffness or the damping, over the masses, and with ``own`` on the diagonal."""

    def __init__(self, subdomain: Subdomain, order: int, own: Array) -> None:
        self._subdomain, kept = subdomain, np.flatnonzero(own)
        row, column, value = subdomain.rows.bonds.get((order, 0), (kept[:0], kept[:0], own[:0]))
        column, scale = subdomain.local(column), subdomain.with_ghosts(subdomain.scale)
        self.is_complex = bool(value.imag.any())
        value = (value if self.is_complex else value.real) / (scale[row] * scale[column])
        places = np.append(row, kept).astype(np.int32), np.append(column, kept).astype(np.int32)
        self._rows = sp.csr_array((np.append(value, own[kept]), places), shape=(subdomain.count, len(scale)))

    def times(self, x: Array) -> Array:
        """For shape (own site,) or (own site, column)."""
        known = np.ascontiguousarray(self._subdomain.with_ghosts(x))
        if x.ndim == 1 and np.iscomplexobj(x):
            out = np.empty((len(x), 1), complex)
            in_parallel(partial(multiply, *self._arrays, known[:, None], out, (0, 0)), len(x), 4 * self._rows.nnz)
            return out[:, 0]
        return self._rows @ known if self.is_complex else (self._rows @ known.view(float)).view(x.dtype)

    @cached_property
    def _arrays(self) -> tuple[Array, Array, Array]:
        return self._rows.indptr.astype(np.int64), self._rows.indices.astype(np.int32), self._rows.data + 0j


class StaticOperator:
    """If the loss ``is_even``, it leaves out what the ``ports`` add to that."""

    def __init__(self, subdomain: Subdomain, ports: Array) -> None:
        self.subdomain, self.bounds, self.is_even = subdomain, Bounds.of(subdomain), has_even_loss(subdomain, ports)
        self.has_velocities = self.bounds.degree == 2 and not self.is_even
        # A high carrier would swallow the digits of the bonds.
        self._centre = 0.0 if self.has_velocities else (self.bounds.lowest + self.bounds.highest) / 2
        own = subdomain.rows.onsite[STIFFNESS, 0].real / subdomain.scale**2
        self._stiffness = _ScaledTerm(subdomain, STIFFNESS, own - self._centre)
        self._rate = self.bounds.fastest or 1.0

    @cached_property
    def _friction(self) -> _ScaledTerm:
        return _ScaledTerm(self.subdomain, DAMPING, own_friction(self.subdomain))

    def shifts(self, frequencies: Array) -> Array:
        if not self.is_even:
            return frequencies - self._centre + 0j
        degree = self.bounds.degree
        return frequencies**degree - self._centre + 1j * self.bounds.least_friction * frequencies ** (degree - 1)

    def lanczos(self, load: Array) -> tuple[Lanczos, complex]:
        """The recurrence for a ``load``, and the factor by which its solutions are to be multiplied."""
        comm = self.subdomain.comm
        largest = max(comm.gather(load[abs(load).argmax()] if len(load) else 0j), key=abs)
        load = load / largest
        if not self.is_even:
            load = np.concatenate([0 * load, load / self._rate]) if self.has_velocities else load
            return Lanczos(self._uneven, self._uneven_adjoint, load, comm), largest
        if comm.max(self._stiffness.is_complex or abs(load.imag).max(initial=0) > 1e-15):
            return Lanczos(self._stiffness.times, None, load, comm), largest
        return Lanczos(self._stiffness.times, None, load.real, comm), largest

    def force_per_residual(self, frequencies: Array) -> Array | float:
        """At most so much force is out of balance for a unit residual of the recurrence."""
        return np.hypot(self._rate, abs(frequencies) + self.bounds.most_friction) if self.has_velocities else 1.0

    def forces(self, x: Array, frequencies: Array) -> Array:
        """Those that hold the motions ``x``, of shape (own site, frequency)."""
        degree = self.bounds.degree
        forces = self._stiffness.times(x)
        forces -= x * (frequencies**degree - self._centre)
        forces -= self._friction.times(x) * (1j * frequencies ** (degree - 1))
        return forces

    def _uneven(self, z: Array) -> Array:
        if not self.has_velocities:
            return self._stiffness.times(z) - 1j * self._friction.times(z)
        x, y = z.reshape(2, -1)
        pull = self._stiffness.times(x) * (1 / self._rate) - 1j * self._friction.times(y)
        return np.concatenate([self._rate * y, pull])

    def _uneven_adjoint(self, z: Array) -> Array:
        if not self.has_velocities:
            return self._stiffness.times(z) + 1j * self._friction.times(z)
        x, y = z.reshape(2, -1)
        pull = self._stiffness.times(y) * (1 / self._rate)
        return np.concatenate([pull, self._rate * x + 1j * self._friction.times(y)])
