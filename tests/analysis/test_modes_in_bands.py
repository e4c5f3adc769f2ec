"""Shift-invert where the levels are too dense for the harmonic iteration, so that it runs on the sparse map."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import distances, energies, mismatch

import hhspectral as hh
from hhspectral.floquet import shift_invert
from hhspectral.harmonic.solver import Stalled

OPEN = hh.HofstadterLattice(nx=20, ny=15, theta="1/5", omega0=2012.5, gamma=0)


@pytest.fixture
def stalling(monkeypatch):
    """Networks that are small enough to check densely seldom stall by themselves."""
    search = shift_invert.ShiftInvert._search

    def stalls(self, *arguments):
        if self.system.has_alternative:
            raise Stalled
        return search(self, *arguments)

    monkeypatch.setattr(shift_invert.ShiftInvert, "_search", stalls)


def chain(*, skew=0.0, decades=0, loss=0.0, gyration=0.0, w=7, size=160, **more):
    random, bond = np.random.default_rng(0), sp.eye_array(size, k=1)
    units = sp.diags_array(10.0 ** (decades * random.uniform(-0.5, 0.5, size)))
    terms = {
        "mass": sp.eye_array(size),
        "stiffness": sp.diags_array(100 + 0.3 * random.normal(size=size)) - (1 + skew) * bond - (1 - skew) * bond.T,
        "damping": sp.diags_array(loss * (1 + random.random(size))) + gyration * (bond - bond.T),
    }
    pump = units @ sp.diags_array(4 * np.exp(0.7j * np.arange(size))) @ units
    return hh.Network(**{name: units @ each @ units for name, each in terms.items()}, w=w, modulation={1: pump}, **more)


NETWORKS = {
    "lossless": chain(),
    "resonant": chain(w=20),
    "uneven loss": chain(loss=0.05),
    "mixed scales": chain(decades=6, loss=0.01),
    "non-reciprocal": chain(skew=0.02),
    "gyroscopic": chain(gyration=0.1),
    "modulated mass": chain(mass_modulation={1: 0.02}),
}


def flat(modes):
    return np.hstack([modes[name].values.reshape(modes.sizes["mode"], -1) for name in "uv"])


@pytest.mark.usefixtures("stalling")
@pytest.mark.parametrize("name", NETWORKS)
def test_against_the_dense_map(name, backend):
    network = NETWORKS[name]
    everything = hh.floquet_modes(network)
    exact = energies(everything)
    for near in (exact[np.argmax(exact.imag)], exact[60] + 1e-3):
        found = hh.floquet_modes(network, near=near, count=8, backend=backend)
        assert (found.method, found.operator) == ("shift-invert", "period map")
        expected = np.sort(distances(exact, [near], network.w)[:, 0])[:8]
        assert distances(energies(found), [near], network.w)[:, 0] == pytest.approx(expected, abs=1e-7)
        table = distances(energies(found), exact, network.w)
        partner = table.argmin(axis=1)
        assert len(set(partner)) == 8
        assert (table.min(axis=1) <= found.error.values + everything.error.values[partner]).all()
        assert (found.krein.values == everything.krein.values[partner]).all()
        overlaps = (flat(found).conj() * flat(everything)[partner]).sum(axis=1)
        assert np.linalg.norm(flat(found) * overlaps[:, None] - flat(everything)[partner], axis=1).max() < 1e-5


@pytest.mark.usefixtures("stalling")
@pytest.mark.parametrize("name", ["lossless", "resonant"])
def test_all_modes_in_an_interval(name):
    network = NETWORKS[name]
    exact = energies(hh.floquet_modes(network))
    low, high = exact[200].real - 0.0301, exact[200].real + 0.0302
    expected = exact[(exact.real - low) % network.w < high - low]
    found = hh.floquet_modes(network, between=(low, high), method="shift-invert")
    assert (found.operator, found.sizes["mode"]) == ("period map", len(expected))
    assert mismatch(energies(found), expected, network.w) < 1e-7


@pytest.mark.usefixtures("stalling")
@pytest.mark.parametrize(("omega0", "near"), [(2012.5, 8.63), (254, 1.5j)], ids=["stable", "unstable"])
def test_a_torus_has_the_bloch_values_with_their_multiplicities(omega0, near, backend):
    torus = OPEN.replace(omega0=omega0, boundary="periodic")
    forward = energies(hh.bloch_bands(torus, grid=(4, 3))).ravel()
    exact = np.append(forward, np.where(forward.imag > 0, 1, -1) * forward.conj())
    found = hh.floquet_modes(torus, near=near, count=12, backend=backend)
    expected = np.sort(distances(exact, [near], 50)[:, 0])[:12]
    assert found.operator == "period map"
    assert distances(energies(found), [near], 50)[:, 0] == pytest.approx(expected, abs=1e-7)
    assert mismatch(energies(found), exact, 50) < 1e-7
    assert np.linalg.matrix_rank(flat(found), 1e-3) == 12
    assert ((found.krein == 0) == (found.growth_rate != 0)).all()
    assert found.krein[0] == (0 if omega0 == 254 else 1)


def test_the_operator_is_chosen_by_itself():
    lattice = OPEN.replace(nx=25, ny=25)
    inside, gap = (hh.floquet_modes(lattice, near=near, count=4) for near in (8.63, 9.57))
    assert (inside.operator, gap.operator) == ("period map", "harmonics")
    assert max(inside.error_estimate, gap.error_estimate) < 1e-7


@pytest.mark.usefixtures("stalling")
def test_a_map_that_cannot_resolve_the_target_hands_back_to_the_harmonics():
    """In one period, these modes shrink to far below the rough map's error."""
    size = 160
    network = hh.Network(
        mass=1, damping=np.r_[8.0, 8.1, np.full(size - 2, 0.01)], stiffness=100, w=1, modulation={1: 1}
    )
    found = hh.floquet_modes(network, near=-4j, count=4)
    assert found.operator == "harmonics"
    assert np.sort(found.growth_rate.values) == pytest.approx([-4.05, -4.05, -4, -4], abs=1e-6)
