"""The waves at the ports, from the states that the one-period map gives.

In one period, a port feels only the sites near it. So the period from which its harmonics are read is integrated on
that patch of the network alone.
"""

import math

import numpy as np

from ...core import progress
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...harmonic.base.readouts import PortWaves
from ...harmonic.base.window import Window
from ...harmonic.sweep.frequency_sweep import Point
from ...models.base.equation import Patch
from ...models.base.shared import at_sites
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain
from ...stepping.envelope.integrator import Drive
from ...stepping.maps.sparse_map import reach_of
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import PeriodStepper
from ...stepping.periods.taylor_stepper import TaylorStepper
from .map_response import MapResponses
from .periodic_motion import harmonics_of, state_of

# The patch reaches this many hops beyond those in which a kick fades to the map's tolerance.
_SPARE_HOPS = 2
# The share of the tolerance that is allowed for the harmonics that are left out.
_TRUNCATION_SHARE = 0.2
# An error in the state may grow by this factor within the period.
_GROWTH = 1.5


def waves_of(responses: MapResponses, port_sites: Array, roots: Array, window: Window, tol: float) -> list[Point]:
    """One point for each frequency. The ``window`` should be generous; its rim shows whether it was. Collective."""
    whole, frequencies = responses.stepper, responses.frequencies
    comm, first, last = whole.subdomain.comm, whole.subdomain.first, whole.subdomain.last
    sites = np.unique(whole.links.balls(port_sites, reach_of(whole, whole.links.size) + _SPARE_HOPS)[0])
    whole.network.borrow(sites)
    own, ports = sites[(sites >= first) & (sites < last)] - first, np.searchsorted(sites, port_sites)
    forces = [comm.concatenate(each[own]) for each in responses.forces]
    stepper = _stepper_on(whole, sites, forces, frequencies)
    readout = PortWaves(stepper.subdomain, ports, roots * at_sites(responses.balanced.coordinate, port_sites))
    waves = np.zeros((len(frequencies), len(forces), len(ports) * len(window)), complex)
    errors = np.empty(waves.shape[:2])
    for number, force in enumerate(progress.counted(forces, "port")):
        for states in responses.states(number):
            errors[states.places, number] = states.errors
            displacement, velocity = (comm.concatenate(each[own]) for each in (states.displacement, states.velocity))
            for column in range(comm.rank, len(states.places), comm.size):
                drive = Drive(force / stepper.root, frequencies[place := states.places[column]])
                z = state_of(stepper, displacement[:, column], velocity[:, column], drive)
                x = harmonics_of(stepper, z, drive, window) * (-1 if whole.network.degree == 1 else 1)
                waves[place, number] = readout.outputs(x, window, drive.frequency)
    waves = readout.kept(comm.sum(waves), window)
    references = np.maximum(np.linalg.norm(waves, axis=(2, 3)), 1)
    rate = whole.network.reference_frequency(port_sites).max() if whole.network.degree == 2 else 0.5
    errors *= _GROWTH * readout.largest_output(np.array(rate)) / math.sqrt(rate) / references
    shares = (np.linalg.norm(waves, axis=2) / references[..., None]).max(axis=1)
    return [
        _trimmed(*each, window, whole.subdomain.bandwidth, tol)
        for each in zip(waves, shares, errors.max(axis=1), strict=True)
    ]


def _trimmed(waves: Array, shares: Array, error: float, window: Window, rim: int, tol: float) -> Point:
    """Without the outer harmonics that do not matter. What lies beyond the ``window`` is no more than its ``rim``."""
    allowed, middle = _TRUNCATION_SHARE * tol / 2, -window.low
    low = min(int((np.cumsum(shares**2) <= allowed**2).sum()), middle)
    high = max(len(shares) - 1 - int((np.cumsum(shares[::-1] ** 2) <= allowed**2).sum()), middle)
    lost = float(np.linalg.norm(np.concatenate([shares[:low], shares[high + 1 :], shares[:rim], shares[-rim:]])))
    return Point(waves[..., low : high + 1], Window(low - middle, high - middle), error + lost, lost)


def _stepper_on(whole: PeriodStepper, sites: Array, forces: list[Array], frequencies: Array) -> PeriodStepper:
    """For a network of these ``sites`` alone, on this rank alone."""
    rows, network = Patch(whole.network, sites).all_rows(), whole.network
    arguments = network.arguments({term: rows.matrix(term, len(sites)) for term in rows.onsite})
    if network.degree == 2:
        patch = Network(**arguments, w=network.w, reference_frequency=network.reference_frequency(sites))
        return TaylorStepper(patch, Subdomain(patch), whole.tol, abs(frequencies).max())
    patch = CoupledModes(**arguments, w=network.w)
    if not (stepper := envelope_stepper(patch, Subdomain(patch), whole.tol, math.inf)):
        raise GaveUp("the envelope cannot follow the sites near the ports")
    return stepper.for_drives([Drive(force, each) for force in forces for each in frequencies[[0, -1]]], whole.tol)
