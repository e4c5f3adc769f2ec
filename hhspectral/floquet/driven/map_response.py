"""Responses at many frequencies from the one-period map, with no harmonics at all.

The steady state repeats but for the drive's phase: z(T) = λ z(0), λ = e^{-iωT}. With U the map and g(ω) the
state that one period of drive builds up from rest, z(0) = (λ − U)⁻¹ g(ω), and z(0) holds the amplitude A.

g is smooth, so a polynomial in λ through a few nodes gives it. Where a rate of decay is proved,
dividing that polynomial by λ − U leaves one vector under the inverse, and one Krylov run serves every
frequency. Otherwise, and for a small network, U is diagonalised, which also settles its stability.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp, shortcut
from ...core.resources import blas_threads
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.balance import Balanced
from ...models.views.bounds import Bounds
from ...models.views.force import Force
from ...models.views.rotating_wave import growth_range
from ...models.views.subdomain import Subdomain
from ...planning.limits import DENSE_MAP_SITES, SPARSE_MAP_SITES
from ...stepping.envelope.integrator import random_phases
from ...stepping.maps.sparse_map import SparseMap, sparse_map, sparse_map_if_it_pays
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import MAP_PERIODS, PeriodStepper
from ...stepping.periods.taylor_stepper import TaylorStepper
from ..base.verdict import Growth, proved_bound
from ..bounds.adiabatic import adiabatic_bound
from ..bounds.riccati import riccati_bound
from .drive_kicks import Kicks
from .map_inverses import NORM_FACTOR, Diagonalised, KrylovInverse, squared_norms
from .shifted_map import PeriodWork

# With more cycles than this in a period, harmonic balance is cheaper than the Taylor series.
_MOST_CYCLES = 250
# The sparse map may take as many integrations as the largest dense one.
_MOST_COLUMNS = 2 * DENSE_MAP_SITES
# With less decay than this in a period, the Krylov run would need more steps than it is allowed.
_KRYLOV_DECAY = 2e-3
# Frequencies are grouped into arcs of the circle of λ. An arc repays its integrations from this many points on.
_POINTS_PER_ARC = 4
# The same, where each point would otherwise take an iteration on the map of its own.
_POINTS_PER_COSTLY_ARC = 2
# States are formed in batches of about this many entries, to limit memory.
_NUMBERS_AT_ONCE = 4_000_000
# The method gives up if a state grows by this factor in a period, since the map's error grows with it.
_LARGEST_GAIN = 1e6


class States(NamedTuple):
    """At time 0, in the balanced network's units, for the frequencies at some ``places``."""

    places: Array
    #: Shape (own site, place). Coupled modes have their amplitude as the displacement, and no velocity.
    displacement: Array
    velocity: Array
    #: Bounds on the error of the stepper's state, in which √Z q and p/√Z are equally large.
    errors: Array


class MapResponses:
    """Gives up where harmonic balance is likely to be cheaper. ``subdomain`` may be that of the rotating-wave model.

    ``tol`` is the relative error of the states. ``work`` is given where harmonic balance would itself iterate on the
    map. The periods may then be integrated, where the sparse map does not pay; and where no decay is proved, the
    Krylov run may take the ``likely_gain`` for ‖(λ − U)⁻¹‖, and see whether its rate bears that out.
    """

    def __init__(
        self,
        balanced: Balanced,
        subdomain: Subdomain,
        drives: list[Force],
        frequencies: Array,
        tol: float,
        work: PeriodWork | None = None,
        likely_gain: float = 0.0,
    ) -> None:
        network, alone = balanced.network, subdomain.comm.size == 1
        self.balanced, self.frequencies, is_small = balanced, frequencies, alone and network.size <= SPARSE_MAP_SITES
        self.growth, gain = (None, 0.0) if is_small else _proved_decay(network, subdomain)
        is_proved, gain = bool(gain), gain or NORM_FACTOR * likely_gain
        # Over a quarter of w, λ turns by a quarter circle; a polynomial on a longer arc would need too many nodes.
        arc = (frequencies - frequencies.min()) // (network.w * (0.2501 if gain else 1))
        self._arcs = [np.flatnonzero(arc == number) for number in np.unique(arc)]
        if len(frequencies) < (_POINTS_PER_COSTLY_ARC if work else _POINTS_PER_ARC) * len(self._arcs):
            raise GaveUp("the frequencies are spread too thinly over multiples of w")
        if not (gain or (alone and network.size <= DENSE_MAP_SITES)):
            raise GaveUp(
                "no rate of decay is proved, and the map is too large to diagonalise, or is shared among ranks"
            )
        self.forces = [each.between(subdomain.first, subdomain.last) for each in drives]
        self.forces = [each * balanced.equation[subdomain.sites] for each in self.forces]
        # The map may err by twice this, and the rest by as much again.
        step_tol = max(tol / (3 * gain) if gain else 2e-5 * tol, 1e-13)
        with np.errstate(all="ignore"):
            arcs = [frequencies[places] for places in self._arcs]
            self.stepper, growth, self._kicks = _kicks(network, subdomain, self.forces, arcs, step_tol)
            self._matrix: SparseMap | None = None
            if not (work and gain):
                self._matrix = sparse_map(self.stepper, _MOST_COLUMNS)
            elif work.repays_the_map(len(drives) * len(arcs) * gain * -math.log(step_tol) / NORM_FACTOR):
                self._matrix = sparse_map_if_it_pays(self.stepper, _MOST_COLUMNS)
        self._inverse: KrylovInverse | Diagonalised
        self._inverse = KrylovInverse(self.stepper, self._matrix, gain, step_tol / 3, is_proved=is_proved)
        if self._matrix and not gain:
            self._inverse = Diagonalised(self._matrix)
            if not self._inverse.usable:
                raise GaveUp("the map's eigenvectors are too ill-conditioned")
            self.growth = self._inverse.growth
        error, growth = (self._matrix.error, self._matrix.gain) if self._matrix else (step_tol, growth)
        self._map_error = max(error, self._inverse.integration_error) * growth

    def states(self, drive: int) -> Iterator[States]:
        stepper, comm = self.stepper, self.stepper.subdomain.comm
        root = stepper.root[:, None]
        # What a unit of u, and one of v, add to √Z q and to p/√Z at each site.
        (q_by_u, p_by_u), (q_by_v, p_by_v) = (
            stepper.canonical(np.ones(root.shape) * unit).T[..., None] for unit in np.eye(2)
        )
        for places, kicks in zip(self._arcs, self._kicks[drive], strict=True):
            vectors, weights, residuals, gains = self._inverse.solve(kicks)
            held, gains = kicks.smooth_weights(kicks.frequencies), np.broadcast_to(gains, len(places))
            numbers = len(places) * comm.max(vectors.shape[1])
            for part in np.array_split(np.arange(len(places)), min(-(-numbers // _NUMBERS_AT_ONCE), len(places))):
                with blas_threads():
                    states = vectors.T @ weights[:, part]
                sizes = np.sqrt(comm.sum(squared_norms(states)))
                errors = gains[part] * (residuals[part] + kicks.error * kicks.size + self._map_error * sizes)
                if stepper.is_split:
                    u, v = states, self._companions(states)
                    v += kicks.held.T @ held[:, part]
                else:
                    u, v = states[::2], states[1::2]
                if stepper.network.degree == 1:
                    yield States(places[part], 2 * q_by_u * u + 2 * q_by_v * v, np.zeros_like(u), errors)
                else:
                    displacement, momentum = q_by_u / root * u, p_by_u * root * u
                    displacement += q_by_v / root * v
                    momentum += p_by_v * root * v
                    yield States(places[part], displacement, stepper.velocity(momentum), errors)

    def intensities(self) -> tuple[Array, Array]:
        """For the first drive, with their relative errors. The caller deals with those that are too large."""
        stepper, balanced = self.stepper, self.balanced
        sites, comm, root = stepper.subdomain.sites, stepper.subdomain.comm, stepper.root[:, None]
        to_q = balanced.coordinate[sites, None]
        to_velocity = to_q / balanced.original.reference_frequency(sites)[:, None]
        units = [to_q / root, to_velocity * stepper.velocity(root)] if stepper.network.degree == 2 else [to_q]
        unit = comm.max(max(abs(each).max(initial=0) for each in units))
        values, errors = np.empty((2, len(self.frequencies)))
        for places, displacement, velocity, error in self.states(0):
            values[places] = comm.sum(squared_norms(to_q * displacement + 1j * to_velocity * velocity))
            # An error e in the state is at most √2 e/√Z in the amplitude, and twice that, relatively, in the intensity.
            errors[places] = 2 * error * np.sqrt(2 / np.maximum(values[places], 1e-300)) * unit
        return values, errors

    def _companions(self, u: Array) -> Array:
        if self._matrix and self._matrix.companion:
            return self._matrix.companion.times(u)
        return self.stepper.dressed(u.T[..., None] * [1, 0])[..., 1].T


def _gain(stepper: PeriodStepper) -> float:
    """By how much a random state grows in a period. Gives up if that is too much, or too little."""
    comm, start = stepper.subdomain.comm, random_phases(stepper.subdomain).T * [1, 0]
    if not 1e-50 < (gain := comm.norm(stepper.apply(start)) / comm.norm(start)) < _LARGEST_GAIN:
        raise GaveUp("the motion grows or shrinks too much in one period")
    return gain


def _proved_decay(network: Network, subdomain: Subdomain) -> tuple[Growth | None, float]:
    """A proved bound on the growth rate, and the bound on ‖(λ − U)⁻¹‖ that follows from it.

    Returns (None, 0) if the decay is too weak for the Krylov method.
    """
    rwa, distortion = subdomain.equation.degree == 1, 1.0
    if isinstance(network, CoupledModes):
        growth = proved_bound(network.growth_range()[1], "screen")
    else:
        bound = growth_range(subdomain)[1] if rwa else riccati_bound(network, subdomain)
        growth = proved_bound(bound, "screen")
    if not rwa and growth.bound > -(network.uniform_loss or 0) / 2:
        apart = shortcut("decay", "adiabatic", partial(adiabatic_bound, network, subdomain))
        growth, distortion = apart or (growth, distortion)
    if (decay := -growth.bound * network.period) < _KRYLOV_DECAY:
        return None, 0.0
    # Coupled modes have a proof of their own that says more, and costs nothing.
    return growth if network.degree == 2 else None, max(NORM_FACTOR, distortion) / -math.expm1(-decay)


def _kicks(
    network: Network, subdomain: Subdomain, forces: list[Array], arcs: list[Array], tol: float
) -> tuple[PeriodStepper, float, list[list[Kicks]]]:
    """The stepper, its ``_gain``, and the kicks of each force on each arc."""
    bounds, rwa = Bounds.of(subdomain), subdomain.equation.degree == 1

    def kicked(stepper: PeriodStepper) -> list[list[Kicks]]:
        return [[Kicks(stepper, force / stepper.root, each) for each in arcs] for force in forces]

    if envelope := envelope_stepper(network, subdomain, tol, math.inf if rwa else MAP_PERIODS):
        gain = _gain(envelope)
        if found := shortcut("steps", "driven envelope", partial(kicked, envelope)):
            return envelope, gain, found
    if rwa or max(bounds.fastest + bounds.most_friction, abs(np.concatenate(arcs)).max()) > _MOST_CYCLES * network.w:
        raise GaveUp("the envelope cannot follow this drive, and the Taylor series would take too many steps")
    taylor = TaylorStepper(network, subdomain, tol)
    return taylor, _gain(taylor), kicked(taylor)
