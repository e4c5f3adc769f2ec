"""Stepping the envelope, which networks this small would not choose by themselves."""

from functools import partial

import numpy as np
import pytest
from oracles import dense_quasi_energies, distances, energies, fast_network, integrate, mismatch, relative
from scipy.special import mathieu_a, mathieu_b

import hhspectral as hh
from hhspectral.core.attempts import shortcut
from hhspectral.floquet.bounds.adiabatic import adiabatic_bound
from hhspectral.models.views.balance import balance
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.envelope import choice
from hhspectral.stepping.maps.period_map import HalfMap
from hhspectral.stepping.periods.envelope_stepper import envelope_stepper


@pytest.fixture
def prefer(monkeypatch):
    def choose(envelope):
        monkeypatch.setattr(choice, "taylor_work", lambda _: np.inf if envelope else 0.0)

    choose(True)
    return choose


def shapes(modes):
    return np.hstack([modes.u.values, modes.v.values])


@pytest.mark.parametrize("seed", range(6))
def test_a_period_equals_that_of_dop853(seed, prefer):
    network = balance(fast_network(seed, ratio=60.3, size=4)).network
    stepper, root = envelope_stepper(network, Subdomain(network), 1e-11, 1), np.sqrt(network.impedance(np.arange(4)))
    start, units = np.random.default_rng(seed).normal(size=(4, 2)), np.array([root, 1 / root]).T
    moved = stepper.canonical(stepper.dressed(stepper.advance(stepper.coordinates(start + 0j), 0, 1.3), 1.3), 1.3)
    exact = integrate(network, (start / units).T.reshape(-1, 1), 1.3 * network.period).reshape(2, 4).T * units
    assert relative(moved, exact) < 1e-8


@pytest.mark.parametrize("seed", range(24))
def test_modes_equal_those_of_the_taylor_series_within_their_errors(seed, prefer):
    network = fast_network(seed)
    rwa = bool(seed % 2) and network.diagonal_lead and not (network.mass_modulation or network.damping_modulation)
    rough, found = (hh.floquet_modes(network, rwa=rwa, tol=tol) for tol in (1e-3, 1e-6))
    prefer(envelope=False)
    exact = hh.floquet_modes(network, rwa=rwa, tol=1e-7)
    for modes in (rough, found):
        assert mismatch(energies(modes), energies(exact), network.w) <= modes.error_estimate + exact.error_estimate
    table = distances(energies(found), energies(exact), network.w)
    partner, alone = table.argmin(axis=1), np.sort(table)[:, 1] > 1e-4 * network.w
    ours, theirs = shapes(found)[alone], shapes(exact)[partner][alone]
    assert ours * (ours.conj() * theirs).sum(axis=1)[:, None] == pytest.approx(theirs, abs=1e-6)
    assert (found.krein.values == exact.krein.values[partner])[alone].all()


@pytest.mark.parametrize("seed", range(12))
def test_evolution_equals_that_of_the_taylor_series(seed, prefer):
    network, random = fast_network(seed, ratio=80.2), np.random.default_rng(seed)
    roots, carrier = np.sqrt(network.mass.diagonal()), 80.2 * network.w
    options = {
        "periods": (2.3, 30)[seed % 2],
        "every": (0.4, 1)[seed % 2],
        "initial": (random.normal(size=network.size) + 1j) / roots,
        "drive": (random.normal(size=network.size) + 1j) * roots * carrier * network.w,
        "frequency": carrier + network.w * random.normal(),
        "rwa": seed % 3 == 0 and network.diagonal_lead and not (network.mass_modulation or network.damping_modulation),
    }
    run = hh.evolve(network, **options)
    prefer(envelope=False)
    exact = hh.evolve(network, tol=1e-9, **options)
    assert (run.by_envelope, exact.by_envelope) == (True, False)
    assert relative(run.alpha, exact.alpha) < 1e-6
    assert relative(run.amplitude, exact.amplitude) < 1e-6


def test_a_drive_far_from_the_sites_is_left_to_the_taylor_series(prefer):
    network = hh.Network(mass=1, stiffness=1e4, damping=1, w=1, modulation={1: 10})
    run = hh.evolve(network, drive=[1], frequency=3.0)
    assert not run.by_envelope
    assert relative(run.amplitude, hh.steady_state(network, drive=[1], frequency=3.0).amplitude) < 1e-5


@pytest.mark.parametrize("order", [8, 12, 16])
def test_a_weak_resonance_of_high_order_is_not_split_away(order, prefer):
    """The tongues of Mathieu's equation that lie far above w are narrow, but they are there."""
    q = 0.17 * order**2
    centre = (mathieu_a(order, q) + mathieu_b(order, q)) / 2
    network = hh.Network(mass=1, stiffness=centre, w=2, modulation={1: -q})
    growth = dense_quasi_energies(network).imag.max()
    assert growth > 3e-10
    assert HalfMap.of(Subdomain(network), 1e-12) is None
    assert float(hh.stability(network).growth_rate) == pytest.approx(growth, rel=0.02)
    for loss in np.array([0.5, 3, 1e3]) * growth:
        lossy = hh.Network(mass=1, stiffness=centre + loss**2, damping=2 * loss, w=2, modulation={1: -q})
        found = shortcut("growth", "adiabatic", partial(adiabatic_bound, lossy, Subdomain(lossy)))
        assert found is None or found[0].bound >= growth - loss


def test_the_steps_do_not_follow_the_carrier():
    networks = [hh.HofstadterLattice(nx=10, ny=10, omega0=omega0).network() for omega0 in (2e3, 2e4, 2e6)]
    steps = [envelope_stepper(each, Subdomain(each), 1e-9, 100).checked.integrator.steps for each in networks]
    assert max(steps) == steps[0] < 20


def test_a_large_lattice_on_a_resonance_is_stable_to_the_resolution():
    """At 2ω0/w = 80 the signatures share their quasi-energies, and only their coupling can decide."""
    verdict = hh.stability(hh.HofstadterLattice(nx=40, ny=40, gamma=0))
    assert (verdict.stability, verdict.method) == ("stable", "adiabatic")
    assert 0 < verdict.growth_bound < 1e-6
