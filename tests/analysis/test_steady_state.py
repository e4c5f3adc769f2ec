import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import (
    REFERENCE,
    SMALL,
    dense_steady_state,
    integrate,
    mathieu,
    membrane,
    random_network,
    relative,
    sparse_steady_state,
)

import hhspectral as hh
from hhspectral.harmonic.preconditioners import two_level


@pytest.mark.parametrize("row", REFERENCE["steady_state"], ids=lambda row: row["name"])
def test_reference(row, backend):
    state = hh.steady_state(
        hh.HofstadterLattice(**row["model"]), pump=row["pump"], detuning=row["detuning"], backend=backend
    )
    intensity = abs(state.amplitude) ** 2
    assert float(state.total_intensity) == pytest.approx(row["total_intensity"], rel=1e-6)
    assert state.amplitude[tuple(row["pump"])].item() == pytest.approx(complex(*row["amplitude_at_pump"]), abs=1e-6)
    centre = [float((intensity * state[axis]).sum() / intensity.sum()) for axis in "xy"]
    assert centre == pytest.approx(row["centre_of_mass"], abs=2e-6)
    assert (state.backend, state.method, state.stability) == (backend, "iterative", "stable")
    assert state.truncation < state.error_estimate < 1e-6
    assert int(state.amplitude.isnull().sum()) == len(row["model"].get("missing", ()))


@given(
    seed=st.integers(0, 10**6),
    frequency=st.floats(0.5, 25),
    exponent=st.integers(3, 10),
    everything=st.booleans(),
)
def test_any_network_is_within_tol_of_a_dense_solve(seed, frequency, exponent, everything):
    network, force, tol = (
        random_network(seed, everything=everything),
        np.array([1, 0, 0.5j, -1]),
        10.0**-exponent,
    )
    state = hh.steady_state(network, drive=force, frequency=frequency, tol=tol, check_stability=False)
    exact = dense_steady_state(network, force, frequency, range(-60, 61))
    assert relative(state.displacement.reindex(harmonic=range(-60, 61), fill_value=0), exact) < tol


@given(
    theta=st.floats(0.025, 0.975),
    ratio=st.floats(6, 45),
    detuning=st.floats(-30, 30),
    s=st.integers(1, 6),
    gamma=st.floats(0.01, 1),
)
def test_any_lattice_is_within_a_millionth(theta, ratio, detuning, s, gamma):
    lattice = hh.HofstadterLattice(nx=3, ny=2, theta=theta, omega0=50 * ratio, s=s, gamma=gamma)
    state = hh.steady_state(lattice, pump=(1, 0), detuning=detuning, check_stability=False)
    harmonics, network = np.arange(state.harmonics[0] - 25, state.harmonics[1] + 26), lattice.network()
    exact = dense_steady_state(network, lattice.pump_force() * np.eye(6)[2], state.frequency, harmonics)
    amplitude = (exact * (1 + np.outer(network.mass.diagonal(), state.frequency + 50 * harmonics))).sum(axis=1)
    assert relative(state.amplitude.values.ravel(), amplitude) < 1e-6


def test_it_solves_newtons_equation_with_a_modulated_mass():
    network, force, frequency = random_network(3), np.array([1, 2j, 0, 0]), 9.1
    state = hh.steady_state(network, drive=force, frequency=frequency, tol=1e-10)

    def motion(time):
        omega = frequency + state.harmonic.values * network.w
        parts = 2 * state.displacement.values * np.exp(-1j * omega * time)
        return np.concatenate([parts.sum(axis=1).real, network.matrix_at(2, time) @ (parts @ (-1j * omega)).real])[
            :, None
        ]

    assert relative(integrate(network, motion(0), 2.3, force, frequency), motion(2.3)) < 1e-8


def test_one_plain_oscillator(backend):
    state = hh.steady_state(hh.Network(mass=2, damping=0.3, stiffness=8, w=1), pump=0, frequency=1.7, backend=backend)
    assert state.displacement.item() == pytest.approx(1 / (8 - 2 * 1.7**2 - 0.3j * 1.7), rel=1e-12)


def test_a_non_reciprocal_gyroscopic_network(backend):
    stiffness = np.diag([100.0, 110, 120]) + np.diag([4.0, 3], 1)
    network = hh.Network(
        mass=1,
        stiffness=stiffness,
        damping=np.eye(3) + np.eye(3, k=1) - np.eye(3, k=-1),
        w=7,
        modulation={1: [3, 3j, -3]},
    )
    state = hh.steady_state(network, pump=2, frequency=10.4, tol=1e-10, backend=backend)
    assert relative(state.displacement, dense_steady_state(network, [0, 0, 1], 10.4, state.harmonic.values)) < 1e-9


def test_the_window_follows_the_flux_and_a_short_one_warns():
    lattice = hh.HofstadterLattice(nx=10, ny=4, theta=0.03)
    automatic = hh.steady_state(lattice, pump=(2, 1), detuning=0.7)
    wide = hh.steady_state(lattice, pump=(2, 1), detuning=0.7, harmonics=(-150, 90), method="direct")
    assert relative(automatic.amplitude, wide.amplitude) < 1e-6
    with pytest.warns(hh.AccuracyWarning, match="harmonics -24…24 are too few"):
        short = hh.steady_state(lattice, pump=(2, 1), detuning=0.7, harmonics=24)
    assert short.sizes["harmonic"] == 49
    assert relative(short.amplitude, wide.amplitude) > 0.1


@pytest.mark.parametrize("harmonics", [8, 12, 16, 20])
def test_the_truncation_estimate_is_close_above_the_truth(harmonics):
    lattice = hh.HofstadterLattice(nx=6, ny=6)
    exact = hh.steady_state(lattice, detuning=-2.7, tol=1e-11).displacement
    with pytest.warns(hh.AccuracyWarning):
        state = hh.steady_state(lattice, detuning=-2.7, harmonics=harmonics, tol=1e-9)
    error = relative(state.displacement.reindex(harmonic=exact.harmonic, fill_value=0), exact)
    assert error < state.truncation < 10 * error


def test_strong_bonds_with_a_deep_modulation_fall_back_and_say_so(backend):
    network, options = membrane(7, depth=0.9, loss=0.02, w=1.0), {"pump": 24, "frequency": 25.0}
    with pytest.warns(hh.FallbackWarning, match="direct solve"):
        state = hh.steady_state(network, **options, check_stability=False, backend=backend)
    assert state.method == "direct"
    exact = sparse_steady_state(network, np.eye(49)[24], 25.0, range(-120, 121))
    assert relative(state.displacement.reindex(harmonic=range(-120, 121), fill_value=0), exact) < 1e-6


def test_an_unstable_system_is_flagged(backend):
    lattice = hh.HofstadterLattice(nx=10, ny=4, theta=0.02)
    with pytest.warns(hh.InstabilityWarning, match="0.3866"):
        assert hh.steady_state(lattice, backend=backend).stability == "unstable"
    assert hh.steady_state(lattice, check_stability=False, backend=backend).stability == "unchecked"


def test_the_usual_case_needs_only_the_screen():
    assert hh.steady_state(hh.HofstadterLattice()).stability_method == "screen"


@pytest.mark.parametrize("changes", [{}, {"omega0": 200, "w": 20, "gamma": 0.3}, {"loss": "friction"}])
def test_the_polynomial_coarse_solver_gives_the_same_state(changes, monkeypatch):
    lattice = hh.disordered(hh.HofstadterLattice(nx=20, ny=20, **changes), seed=0, frequency=0.5, phase=0.1)
    monkeypatch.setattr(two_level, "most_steps", lambda sites: 0)
    by_lu = hh.steady_state(lattice, detuning=1.0, check_stability=False, tol=1e-8)
    assert "coarse operator: LU" in by_lu.methods_tried
    monkeypatch.undo()
    monkeypatch.setattr("hhspectral.backends.ScipyBackend.factorise", None)
    by_polynomial = hh.steady_state(lattice, detuning=1.0, check_stability=False, tol=1e-8)
    assert relative(by_polynomial.amplitude, by_lu.amplitude) < 2e-8
    assert by_polynomial.iterations <= by_lu.iterations + 2


def test_iterations_do_not_grow_with_size():
    counts = [
        hh.steady_state(hh.HofstadterLattice(nx=n, ny=n), pump=(12, 12), detuning=-2.7).iterations
        for n in (25, 50, 100)
    ]
    assert max(counts) <= counts[0] + 1 <= 10


def test_threads_do_not_change_the_answer(monkeypatch):
    monkeypatch.setenv("HHSPECTRAL_THREADS", "1")
    alone = hh.steady_state(SMALL, detuning=1)
    monkeypatch.setenv("HHSPECTRAL_THREADS", "3")
    monkeypatch.setattr("hhspectral.core.resources._WORK_PER_THREAD", 1)
    assert relative(hh.steady_state(SMALL, detuning=1).amplitude, alone.amplitude) < 1e-12


def test_a_drive_on_the_grid_adds_up_like_pumps():
    force = np.zeros((5, 3), complex)
    force[0, 1], force[3, 2] = 1, 2j
    parts = [
        hh.steady_state(SMALL, pump=site, f=force[site], frequency=201.0, tol=1e-10).amplitude
        for site in ((0, 1), (3, 2))
    ]
    together = hh.steady_state(SMALL, drive=force, frequency=201.0, tol=1e-10).amplitude
    assert relative(together * SMALL.pump_force(), sum(parts)) < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pump": (5, 0)}, "pump.*outside"),
        ({"pump": (-1, 0)}, "pump.*outside"),
        ({"pump": (1, 1)}, "pump.*missing"),
        ({"pump": 3}, "pump must be a pair"),
        ({"detuning": np.nan}, "detuning"),
        ({"detuning": [0, 1]}, "response_spectrum"),
        ({"detuning": 0, "frequency": 1}, "not both"),
        ({"drive": np.ones(3)}, "drive must have shape"),
        ({"drive": np.ones((5, 3))}, "missing site"),
        ({"tol": 0}, "tol"),
        ({"harmonics": (2, 5)}, "harmonics"),
        ({"harmonics": 10**6}, "limit"),
        ({"backend": "gpu"}, "backend"),
        ({"out": "no/such/folder/a.nc"}, "out"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hh.InputError, match=message):
        hh.steady_state(SMALL.replace(missing=[(1, 1)]), **options)


def test_an_undamped_resonance_is_an_error(backend):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hh.FallbackWarning)
        for network, frequency in (
            (hh.Network(mass=1, stiffness=4, w=1), 2.0),
            (hh.Network(mass=1, stiffness=[[2, -1], [-1, 2]], w=5), np.sqrt(3)),
            (mathieu(0.3), abs(hh.floquet_modes(mathieu(0.3), tol=1e-8).quasi_energy.values[0])),
        ):
            with pytest.raises(hh.ResonanceError, match="Add loss"):
                hh.steady_state(network, pump=0, frequency=frequency, backend=backend)


def test_a_job_that_cannot_fit_is_refused_with_its_size(monkeypatch):
    with pytest.raises(hh.TooLargeError, match=r"10,000,000,000 sites.*GB.*smaller"):
        hh.steady_state(hh.HofstadterLattice(nx=100_000, ny=100_000))
    monkeypatch.setenv("HHSPECTRAL_MEMORY_GB", "0.4")
    with pytest.raises(hh.TooLargeError, match=r"90,000 sites and \d+ harmonics.*tol"):
        hh.steady_state(hh.HofstadterLattice(nx=300, ny=300))
