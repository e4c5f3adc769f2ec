"""Shift-invert on the sparse map, which does not mind how dense the levels are."""

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import distances, energies, mismatch

import hhspectral as hh
from hhspectral.stepping.maps.period_map import HalfMap

OPEN = hh.HofstadterLattice(nx=20, ny=15, theta="1/5", omega0=2012.5, gamma=0)


def chain(*, skew=0.0, decades=0, loss=0.0, gyration=0.0, w=7, size=160, carrier=10, **more):
    random, bond = np.random.default_rng(0), sp.eye_array(size, k=1)
    units = sp.diags_array(10.0 ** (decades * random.uniform(-0.5, 0.5, size)))
    terms = {
        "mass": sp.eye_array(size),
        "stiffness": sp.diags_array(carrier**2 + 0.3 * random.normal(size=size))
        - carrier / 10 * ((1 + skew) * bond + (1 - skew) * bond.T),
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
    "fast": chain(carrier=3000, loss=0.05, gyration=0.1),
    "fast, with bonded masses": chain(
        carrier=300, mass_modulation={1: 1e-4 * sum(sp.eye_array(160, k=k) for k in (1, -1))}
    ),
    "split only roughly": OPEN.replace(nx=15, ny=12, omega0=1003).network(),
}


ROTATING = ["lossless", "uneven loss", "mixed scales", "non-reciprocal", "gyroscopic"]


def flat(modes):
    return np.hstack([modes[name].values.reshape(modes.sizes["mode"], -1) for name in "uv"])


@pytest.mark.parametrize(("name", "rwa"), [*((name, False) for name in NETWORKS), *((name, True) for name in ROTATING)])
def test_against_the_dense_map(name, rwa, backend, monkeypatch):
    network = NETWORKS[name]
    with monkeypatch.context() as patch:  # the reference comes from the Taylor series
        patch.setattr(HalfMap, "of", lambda *_, **__: None)
        everything = hh.floquet_modes(network, rwa=rwa)
    exact = energies(everything)
    for near in (exact[np.argmax(exact.imag)], exact[60] + 1e-3):
        found = hh.floquet_modes(network, near=near, count=8, rwa=rwa, backend=backend)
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


@pytest.mark.parametrize(
    ("name", "rwa"),
    [("lossless", False), ("resonant", False), ("uneven loss", False), ("uneven loss", True), ("non-reciprocal", True)],
)
def test_all_modes_in_an_interval(name, rwa):
    network = NETWORKS[name]
    exact = energies(hh.floquet_modes(network, rwa=rwa))
    low, high = exact[200].real - 0.0301, exact[200].real + 0.0302
    expected = exact[(exact.real - low) % network.w < high - low]
    found = hh.floquet_modes(network, between=(low, high), rwa=rwa, method="shift-invert")
    assert (found.operator, found.sizes["mode"]) == ("period map", len(expected))
    assert mismatch(energies(found), expected, network.w) < 1e-7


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


def test_a_solid_takes_the_map_too():
    line = sp.eye_array(9, k=1) + sp.eye_array(9, k=-1)
    stiffness = 400 * sp.eye_array(729) - 0.2 * sp.kronsum(sp.kronsum(line, 1.1 * line), 1.3 * line)
    cube = hh.Network(mass=1, stiffness=stiffness, w=7, modulation={1: 1})
    found, exact = hh.floquet_modes(cube, near=20.1, count=2), energies(hh.floquet_modes(cube))
    assert found.operator == "period map"
    assert mismatch(energies(found), exact[np.argsort(distances(exact, [20.1], 7)[:, 0])[:2]], 7) < 1e-7


def test_the_fastest_of_many_growing_modes_is_sharpened():
    """On a long ring, the growth rates are too close for Arnoldi's method."""
    cell = hh.PeriodicNetwork(mass=1, stiffness={0: 100.3, 1: -0.4}, w=20, modulation={1: {0: 2, 1: 0.3}})
    verdict = hh.stability(cell.finite(1000, periodic=True))
    exact = hh.bloch_bands(cell, grid=1000)
    assert float(verdict.growth_rate) == pytest.approx(float(exact.growth_rate.max()), abs=1e-9)
    assert verdict.quasi_energy == pytest.approx(10)


def test_a_map_that_cannot_resolve_the_target_hands_back_to_the_harmonics():
    """In one period, these modes shrink to far below the rough map's error."""
    size = 160
    network = hh.Network(
        mass=1, damping=np.r_[8.0, 8.1, np.full(size - 2, 0.01)], stiffness=100, w=1, modulation={1: 1}
    )
    found = hh.floquet_modes(network, near=-4j, count=4)
    assert found.operator == "harmonics"
    assert np.sort(found.growth_rate.values) == pytest.approx([-4.05, -4.05, -4, -4], abs=1e-6)
