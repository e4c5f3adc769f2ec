"""Whole periods by the envelope, and the choice between that and the Taylor series."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.attempts import shortcut
from ...models.base.equation import Patch
from ...models.kinds.network import Network
from ...models.views.pieces import pieces_of
from ...models.views.subdomain import Subdomain
from ..base.inverse_mass import InverseMass, own_mass
from ..envelope.choice import Checked, envelope_for, envelope_for_drives, may_split, require_slow_taylor
from ..envelope.integrator import Drive
from ..envelope.step_tables import StepTables
from .stepped_envelope import SteppedEnvelope
from .stepper import MAP_PERIODS, Effort, PeriodStepper, canonical_rows_of
from .taylor_stepper import TaylorStepper

# The factors of a modulated mass are kept for this many phases of the period.
_KEPT_MASS_FACTORS = 64


class EnvelopeStepper(PeriodStepper):
    """Steps u and the conjugate of v separately, as both obey the same equation. A drive acts on u alone."""

    is_split = True

    def __init__(self, network: Network, subdomain: Subdomain, tol: float) -> None:
        super().__init__(network, subdomain, tol)
        self._inverse_mass = InverseMass(subdomain, kept=_KEPT_MASS_FACTORS)
        self.checked: Checked

    def advance(self, z: Array, start: float, stop: float, drive: Drive | None = None) -> Array:
        return self._on_both(lambda u, push: self.checked.integrator.advance(u, start, stop, push)[0], z, drive)

    @property
    def left_out(self) -> float:
        return self.checked.error

    def dressed(self, z: Array, time: float = 0.0, drive: Drive | None = None) -> Array:
        carried = self._on_both(lambda u, push: self.checked.integrator.companion(u, time, push), z, drive)
        return z + carried[..., ::-1]

    def own_ratio(self, time: float = 0.0) -> Array:
        return self.checked.integrator.own_ratio(time)

    def finer(self) -> Self:
        return self._with(dataclasses.replace(self.checked, integrator=self.checked.finer))

    def for_drives(self, drives: Sequence[Drive], tol: float) -> Self:
        return self._with(envelope_for_drives(self.checked, list(drives), tol))

    def kicks(self, patch: Patch | None, members: Array, shells: Array, effort: Effort) -> list[Array]:
        integrator = self.checked.integrator
        if patch is not None:
            local, root = Subdomain(patch), np.sqrt(self.network.impedance(patch.sites))
            integrator = integrator.on(
                local, StepTables(local, canonical_rows_of(local, root, self.subdomain, self.tol))
            )
        return list(integrator.kicks(members, shells, effort.share))

    def velocity(self, momentum: Array, time: float = 0.0) -> Array:
        if self.subdomain.equation.degree == 1 or (self.network.diagonal_lead and time % 1 == 0):
            return super().velocity(momentum)
        return self._inverse_mass(momentum, time)

    def momentum(self, velocity: Array) -> Array:
        if self.network.diagonal_lead:
            return super().momentum(velocity)
        return own_mass(self.subdomain, 0.0) @ self.subdomain.with_ghosts(velocity)

    def _with(self, checked: Checked) -> Self:
        other = copy.copy(self)
        other.checked = checked
        return other

    def _on_both(self, action: Callable[[Array, Drive | None], Array], z: Array, drive: Drive | None) -> Array:
        states = z.reshape(math.prod(z.shape[:-2]), *z.shape[-2:])
        u, v = states[..., 0], states[..., 1].conj()
        if drive is not None:  # with one sign of frequency, the equation is that of α = √2 u
            drive = drive._replace(values=drive.values * 2 ** (self.subdomain.equation.degree - 1.5))
        if not self.subdomain.comm.max(bool(v.any())):
            u = action(u, drive)
        elif drive is None:
            u, v = np.split(action(np.concatenate([u, v]), None), 2)
        else:
            u, v = action(u, drive), action(v, None)
        return np.stack([u, v.conj()], axis=-1).reshape(z.shape)


def period_stepper(network: Network, subdomain: Subdomain, tol: float) -> PeriodStepper:
    """Return the stepper that is quicker for a run of about ``MAP_PERIODS`` periods."""
    return envelope_stepper(network, subdomain, tol, MAP_PERIODS) or TaylorStepper(network, subdomain, tol)


def envelope_stepper(network: Network, subdomain: Subdomain, tol: float, periods: float) -> PeriodStepper | None:
    """Return None if the envelope cannot reach ``tol``, or the Taylor series is quicker for that many ``periods``."""
    if not may_split(subdomain):
        return None

    def checked(part: Subdomain, allowed: float) -> EnvelopeStepper:
        require_slow_taylor(part, periods)
        stepper = EnvelopeStepper(network, part, allowed)
        stepper.checked = envelope_for(part, stepper.rows, stepper.links, allowed, periods)
        return stepper

    if pieces := pieces_of(subdomain.equation):
        return shortcut("steps", "envelope", lambda: SteppedEnvelope(network, subdomain, tol, pieces, checked))
    return shortcut("steps", "envelope", lambda: checked(subdomain, tol))
