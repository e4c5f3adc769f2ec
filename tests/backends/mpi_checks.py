"""Run under mpirun by test_mpi.py. Every rank makes every check."""

import sys
import warnings

import numpy as np
import pytest
import xarray as xr
from circulator import circulator
from devices import four_paths, four_paths_reflection, wye
from oracles import (
    SMALL,
    TORUS,
    dense_quasi_energies,
    dense_steady_state,
    distances,
    energies,
    membrane,
    mismatch,
    random_network,
    relative,
    sparse_steady_state,
    strongly_coupled,
)

import hhspectral as hh
from hhspectral.backends import world
from hhspectral.models.lattice.network import HofstadterNetwork

RANKS = int(sys.argv[1])
warnings.simplefilter("error", hh.HHSpectralWarning)
one_way = hh.Network(
    mass=1, damping=0.5, stiffness=np.diag(np.linspace(90, 110, 7)) + np.eye(7, k=3), w=6, modulation={2: 2j}
)

# 13 and 7 sites split unevenly over two ranks and over three; one site leaves ranks with nothing.
for model in (
    SMALL.replace(missing=[(1, 1), (4, 0)]).network(),
    random_network(0, 7),
    one_way,
    random_network(1, 1),
):
    force, frequency = np.exp(1j * np.arange(model.size)), 1.01 * model.reference_frequency(np.arange(1))[0]
    for method in ("iterative", "direct"):
        state = hh.steady_state(model, drive=force, frequency=frequency, tol=1e-10, method=method)
        assert (state.backend, state.ranks, state.stability) == ("petsc", RANKS, "stable")
        assert relative(state.displacement, dense_steady_state(model, force, frequency, state.harmonic.values)) < 1e-8
    modes = hh.floquet_modes(model, near=0.4 + 0j, count=min(5, model.size), tol=1e-10)
    exact = dense_quasi_energies(model)
    nearest = exact[np.argsort(distances(exact, [0.4], model.w)[:, 0])[: modes.sizes["mode"]]]
    assert modes.method == "shift-invert"
    assert mismatch(energies(modes), nearest, model.w) < 1e-8

everything, modes = (
    hh.floquet_modes(TORUS),
    hh.floquet_modes(TORUS, between=(-2, 2), method="shift-invert", tol=1e-10),
)
inside = everything.isel(mode=abs(everything.quasi_energy.values) < 2)
assert mismatch(energies(modes), energies(inside), 50) < 1e-8
assert sorted(modes.krein.values) == sorted(inside.krein.values)

crowded = hh.disordered(hh.HofstadterLattice(nx=25, ny=25, theta="1/5", omega0=2012.5, gamma=0), seed=0, frequency=0.01)
modes, serial = (hh.floquet_modes(crowded, near=8.63, count=4, backend=name) for name in ("petsc", "scipy"))
assert modes.operator == "period map"
assert energies(modes) == pytest.approx(energies(serial), abs=1e-8)
assert relative(abs(modes.u), abs(serial.u)) < 1e-5
modes, serial = (hh.floquet_modes(crowded, near=8.63, count=4, rwa=True, method=name) for name in ("auto", "map"))
assert modes.method == "shift-invert"
assert energies(modes) == pytest.approx(energies(serial), abs=1e-8)

# The envelope, and the Taylor series, on repeated columns.
for omega0 in (2000, 700):
    strip, detuning = hh.HofstadterLattice(nx=60, ny=4, omega0=omega0, gamma=1), np.linspace(-3, 3, 17)
    spectrum, single = hh.response_spectrum(strip, detuning=detuning), hh.steady_state(strip, detuning=detuning[3])
    assert (spectrum.method, spectrum.ranks) == ("map", RANKS)
    assert float(spectrum.total_intensity[3]) == pytest.approx(float(single.total_intensity), rel=1e-4)

assert float(hh.stability(TORUS.replace(nx=10, ny=10), method="search").growth_rate) == pytest.approx(
    1.5796504, abs=1e-5
)
assert hh.stability(TORUS.replace(omega0=270), method="search").method == "invariant"
general = random_network(1, 30)
assert float(hh.stability(general, method="search").growth_rate) == pytest.approx(
    float(hh.stability(general).growth_rate), abs=1e-5
)

assert hh.steady_state(strongly_coupled(), pump=3, frequency=25.0, check_stability=False).method == "direct"
state = hh.steady_state(membrane(9), pump=40, frequency=5.0, check_stability=False)
assert state.preconditioner == "mean"
assert relative(state.displacement, sparse_steady_state(membrane(9), np.eye(81)[40], 5.0, state.harmonic.values)) < 1e-6
with pytest.warns(hh.FallbackWarning):
    deep = membrane(7, depth=0.9, loss=0.02, w=1.0)
    assert hh.steady_state(deep, pump=24, frequency=25.0, check_stability=False).method == "direct"
with pytest.raises(hh.TooLargeError):
    hh.steady_state(hh.HofstadterLattice(nx=10**5, ny=10**5))
with pytest.raises(hh.InputError, match="does not exist"):
    hh.steady_state(SMALL, out="no/a.nc")

for analysis, model, options, name in (
    (
        hh.response_spectrum,
        SMALL.replace(nx=8, ny=5),
        {"detuning": np.linspace(-3, 3, 40), "tol": 1e-6, "method": "iterative"},
        "total_intensity",
    ),
    (hh.scattering, circulator(), {"frequency": np.linspace(6e7, 7e7, 30)}, "gain"),
):
    assert analysis(model, **options)[name].values == pytest.approx(
        analysis(model, **options, backend="scipy")[name].values, rel=1e-4
    )

swept = hh.sweep(hh.stability, SMALL, over={"gamma": [1, 2, 3, 4]}, out="sweep.nc")
assert swept.growth_rate.values == pytest.approx([-1, -2, -3, -4], abs=0.01)
xr.testing.assert_equal(hh.load("sweep.nc"), swept)

# Large enough for the polynomial coarse solver. No rank may build more than its own rows and their ghosts.
lattice = hh.disordered(hh.HofstadterLattice(nx=70, ny=61), seed=0, frequency=0.3)
serial, asked, rows = hh.steady_state(lattice, detuning=-2.7, backend="scipy"), [], HofstadterNetwork.rows
HofstadterNetwork.rows = lambda self, sites: asked.append(len(sites)) or rows(self, sites)
state = hh.steady_state(lattice, detuning=-2.7, gather=False, out="large.nc")
assert max(asked) <= -(-70 * 61 // RANKS)
assert "displacement" not in state
assert abs(state.iterations - serial.iterations) <= 1
assert relative(hh.load("large.nc").displacement, serial.displacement) < 1e-6

sys.modules["hhspectral.analysis.delivery"].GATHER_LIMIT = 0
spread = hh.floquet_modes(SMALL, near=1.0, count=2, out="modes.nc")
assert ("u" in spread) == (RANKS == 1)
assert abs(hh.load("modes.nc").u.values).reshape(2, -1) == pytest.approx(
    abs(hh.floquet_modes(SMALL, near=1.0, count=2, method="map").u.values).reshape(2, -1), abs=1e-5
)

if RANKS == 2:  # meshes, switches, lines and coupled modes: each rank has the serial answer
    mesh, band = membrane(18), {"pump": 150, "frequency": np.linspace(4, 8, 8), "tol": 1e-2}
    spectrum, serial = hh.response_spectrum(mesh, **band), hh.response_spectrum(mesh, backend="scipy", **band)
    assert (spectrum.method, spectrum.stability) == ("modal", "stable")
    assert relative(spectrum.total_intensity, serial.total_intensity) < 1e-6
    assert abs(hh.scattering(four_paths(), frequency=[3e9]).S.sel(harmonic=0) - four_paths_reflection(3e9)) < 1e-6
    assert abs(hh.scattering(wye(), frequency=["1 GHz"]).S.sel(harmonic=0)[0, 1, 0] - (0.680153 + 0.007649j)) < 2e-6
    cable = hh.Circuit([hh.TransmissionLine("a", "b", delay=1.0), hh.Resistor("b", 0, 50)], ports=[hh.Port("a")])
    assert hh.steady_state(cable, pump="a", frequency=2.0).displacement.values.ravel() == pytest.approx(
        12.5j * np.exp([0, 2j])
    )
    hops = np.eye(40, k=1) * np.exp(0.3j * np.arange(40))
    rings = hh.CoupledModes(
        hamiltonian=0.2 * (hops + hops.conj().T) - 0.1j * np.eye(40), modulation={1: 0.3 * hops}, w=2
    )
    run, state = (analysis(rings, pump=19, frequency=0.2) for analysis in (hh.evolve, hh.steady_state))
    assert relative(state.amplitude, run.amplitude) < 1e-5
    found = hh.floquet_modes(rings, near=0.1, count=3, method="shift-invert")
    assert mismatch(energies(found), energies(hh.floquet_modes(rings, near=0.1, count=3)), 2) < 1e-8

if RANKS == 2:  # nonlinear forces on sites and on bonds between ranks, with one tone and with two
    chain = hh.nonlinear(hh.nonlinear(one_way, cubic=30, quadratic=3), nonlinear_damping=2, bonds=[(0, 6), (3, 2)])
    for model, drive in (
        (chain, {"pump": 3, "frequency": 12.0, "f": 10, "bias": {0: 5}}),
        (hh.nonlinear(SMALL.replace(nx=3, ny=3), pendulum=1), {"detuning": 1.7, "f": 0.03}),
    ):
        serial = hh.steady_state(model, **drive, backend="scipy")
        for method in ("iterative", "auto"):
            state = hh.steady_state(model, **drive, method=method)
            assert (relative(state.amplitude, serial.amplitude) < 1e-6, state.stability) == (True, "stable")
    pair = hh.nonlinear(hh.Network(mass=1, damping=0.05, stiffness=[[1, -0.01], [-0.01, 4]]), cubic=0.1)
    options = {"pump": 0, "f": 0.01, "over": {"frequency": (1.1, 1.11)}, "step": 0.2, "tol": 1e-4, "most_points": 3}
    with pytest.warns(hh.AccuracyWarning, match="reached"):
        shared, alone = (
            hh.continuation(pair, **options, method="iterative", backend=name) for name in ("auto", "scipy")
        )
    assert relative(shared.swing, alone.swing) < 1e-3
    quiet = (
        hh.noise(one_way, frequency=[10.0], temperature=1),
        hh.noise(one_way, frequency=[10.0], temperature=1, backend="scipy"),
    )
    assert relative(*(each.displacement_spectrum for each in quiet)) < 1e-6

# All ranks make one plan, and keep one record, whichever of them did the work.
for analysis, model, options in (
    (hh.steady_state, SMALL, {"detuning": 1.0}),
    (hh.floquet_modes, crowded, {"near": 8.63, "count": 2}),
    (hh.stability, membrane(31), {}),
):
    plan, tried = hh.explain(analysis, model, **options), analysis(model, **options).methods_tried
    assert set(world().gather((str(plan), tried))) == {(str(plan), tried)}
    assert f"{plan.questions[0].steps[0].method} answered" in tried

if sum(world().gather(1)) == RANKS and hh.rank() == 0:
    print("all ranks agree")
