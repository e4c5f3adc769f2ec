"""Whole periods of complex states (u, v).

States have shape (…, own site, 2), and times are in periods. Under MPI, calls are collective.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import MASS, Patch
from ...models.kinds.network import Network
from ...models.views.balance import gyroscopic_momentum
from ...models.views.bounds import Bounds
from ...models.views.canonical_rows import CanonicalRows
from ...models.views.subdomain import Subdomain
from ..base.links import Links
from ..envelope.integrator import Drive

#: Building the sparse map is about as much work as this many periods.
MAP_PERIODS = 200

# The most fixed-point iterations with which ``coordinates`` inverts ``dressed``.
_MOST_UNDRESSING_ROUNDS = 30


class Effort(NamedTuple):
    most_columns: float = math.inf  # the limit on work, counted in integrations of the whole network
    share: float = 1.0  # the share of the tolerance that may be spent on skipping each motion's faint outer parts


class PeriodStepper(ABC):
    """A state stands for (√Z q, p/√Z) = (u + v, Y u + Y* v)/√2, where Y is about −i. Drives are forces over √Z.

    ``tol`` is the error allowed in one period, relative to the state.
    """

    #: Whether u and v evolve independently. Each then also carries along a small part of the other: its *companion*.
    is_split = False
    #: The motion is multiplied by e^{-drift·t}.
    drift = 0.0

    def __init__(self, network: Network, subdomain: Subdomain, tol: float) -> None:
        self.network, self.subdomain, self.tol = network, subdomain, tol
        self.root = np.sqrt(network.impedance(subdomain.sites))

    @property
    def links(self) -> Links:
        return self.subdomain.derived(Links)

    @cached_property
    def rows(self) -> CanonicalRows:
        return canonical_rows_of(self.subdomain, self.root, self.subdomain, self.tol)

    @property
    def left_out(self) -> float:
        """A bound on the error per period that ``finer`` has too, so that comparing with it does not reveal it."""
        return 0.0

    def apply(self, z: Array) -> Array:
        return self.advance(z, 0, 1)

    @abstractmethod
    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array: ...

    @abstractmethod
    def finer(self) -> Self:
        """A copy with more steps. The difference between the two shows the error."""

    @abstractmethod
    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self:
        """A stepper in the same coordinates that also resolves these drives. May raise ``GaveUp``."""

    @abstractmethod
    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        """Start from u = 1 at the centre of each of ``Links.balls``; return u and v on its members after a period.

        If ``is_split``, v is the companion at the start. ``members`` are numbered within ``patch``, if there is one.
        Returns an empty list if the work exceeds ``effort``.
        """

    def own_ratio(self, time: float = 0.0) -> Array:
        """Each site's Y: the ratio of p/√Z to √Z q in its own motion of positive frequency."""
        return np.full(self.subdomain.count, -1j)

    def dressed(self, z: Array, time: float = 0.0, drive: Drive | None = None) -> Array:
        """Add to ``z`` the companions that u and v carry along. A stepper that is not split has none."""
        return z

    def canonical(self, dressed: Array, time: float = 0.0) -> Array:
        """√Z q and p/√Z, along the last axis."""
        ratio, u, v = self.own_ratio(time), dressed[..., 0], dressed[..., 1]
        return np.stack([u + v, ratio * u + ratio.conj() * v], axis=-1) / math.sqrt(2)

    def coordinates(self, canonical: Array, drive: Drive | None = None, tol: float = 1e-14) -> Array:
        """The state that has these ``canonical`` values at time 0, to the relative error ``tol``."""
        ratio, q, p = self.own_ratio(), canonical[..., 0], canonical[..., 1]
        v = (p - ratio * q) / (-2j * ratio.imag)
        z = wanted = math.sqrt(2) * np.stack([q - v, v], axis=-1)
        comm, earlier = self.subdomain.comm, math.inf
        for _ in range(_MOST_UNDRESSING_ROUNDS * self.is_split):
            change = wanted - self.dressed(z, 0.0, drive)
            z, size = z + change, comm.norm(change)
            if size <= tol * comm.norm(z) or size > earlier:
                break
            earlier = size
        return z

    def shapes(self, z: Array) -> Array:
        """Columns (α, α*)/√2 of the canonical amplitude, end to end, from states of shape (column, own site, 2)."""
        q, p = self.canonical(self.dressed(z)).T
        p = p + self._turning(q)
        return np.concatenate([q + 1j * p, q - 1j * p]) / math.sqrt(2)

    def states(self, shapes: Array) -> Array:
        """The inverse of ``shapes``: states from columns of the canonical amplitude."""
        u, v = np.split(shapes / math.sqrt(2), 2)
        return self.coordinates(np.array([u + v, -1j * (u - v) - self._turning(u + v)]).T)

    def _turning(self, q: Array) -> Array | float:
        """What a gyroscopic force adds to the canonical momentum."""
        subdomain, root = self.subdomain, self.root[:, None]
        if subdomain.equation.degree == 1:
            return 0.0
        return gyroscopic_momentum(self.network, q / root, subdomain.sites, subdomain.comm) / root

    def velocity(self, momentum: Array, time: float = 0.0) -> Array:
        """q' from p, with the sites as the first of two axes."""
        return momentum / own_masses(self.network, self.subdomain)[:, None]

    def momentum(self, velocity: Array) -> Array:
        """p from q' at time 0, with the sites as the first of two axes."""
        return velocity * own_masses(self.network, self.subdomain)[:, None]


def canonical_rows_of(part: Subdomain, root: Array, whole: Subdomain, tol: float) -> CanonicalRows:
    """The rows of ``part``, scaled by ``root`` = √Z. An equation of first order is in those units already."""
    return CanonicalRows.of(part, root ** (part.equation.degree - 1), Bounds.of(whole).fastest or 1.0, tol)


def own_masses(network: Network, subdomain: Subdomain) -> Array:
    """M_jj at time 0."""
    terms = subdomain.rows.onsite if subdomain.equation.degree == 2 else network.rows(subdomain.sites).onsite
    return sum((2 if tone else 1) * part.real for (order, tone), part in terms.items() if order == MASS)  # type: ignore[return-value]
