import numpy as np
import pytest
from oracles import SMALL, TORUS, integrate, mathieu, random_network, relative

import hhspectral as hh


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "taylor, by the one-period map"),
        ({"every": 0.5}, "taylor"),
        ({"method": "rk4"}, "rk4"),
        ({"rwa": True}, "taylor"),
    ],
)
def test_it_settles_to_the_harmonic_balance(options, method):
    run = hh.evolve(SMALL, pump=(2, 1), detuning=1.7, **options)
    state = hh.steady_state(SMALL, pump=(2, 1), detuning=1.7, rwa=options.get("rwa", False), tol=1e-8)
    assert run.method == method
    assert relative(run.amplitude, state.amplitude) < 3e-6
    assert not run.blew_up


def test_the_amplitude_is_separated_even_when_twice_the_frequency_is_a_multiple_of_w():
    run, state = (
        hh.evolve(SMALL, pump=(0, 0), frequency=200.0),
        hh.steady_state(SMALL, pump=(0, 0), frequency=200.0),
    )
    assert relative(run.amplitude, state.amplitude) < 1e-5
    assert relative(run.alpha[-1], state.amplitude) > 0.01  # B is there


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (random_network(1), {"periods": 2.6}),
        (random_network(1), {"periods": 22}),
        (
            random_network(2, everything=False).replace(mass_modulation={2: 0.05}, damping_modulation={1: 0.2j}),
            {"periods": 2, "method": "rk4"},
        ),
    ],
)
def test_any_network_from_any_state_agrees_with_dop853(network, options):
    force, alpha, reference = (
        np.array([30, 0, 20j, 0]),
        np.array([1, 1j, -0.5, 0.2 + 0.3j]),
        network.reference_frequency(np.arange(4)),
    )
    run, end = (
        hh.evolve(network, initial=alpha, drive=force, frequency=8.3, tol=1e-9, **options),
        options["periods"] * network.period,
    )
    start = np.concatenate([alpha.real, network.matrix_at(2, 0) @ (alpha.imag * reference)])[:, None]
    q, p = integrate(network, start, end, force, 8.3).reshape(2, 4)
    assert float(run.time[-1]) == pytest.approx(end)
    assert relative(run.alpha[-1], q + 1j * np.linalg.solve(network.matrix_at(2, end).toarray(), p) / reference) < 1e-8


def test_rk4_is_of_fourth_order_and_warns_of_coarse_steps():
    exact, errors = hh.evolve(mathieu(30, 2), initial=[1], periods=3, tol=1e-11).alpha[-1], []
    for steps in (100, 200):
        with pytest.warns(hh.AccuracyWarning, match="steps_per_period"):
            run = hh.evolve(mathieu(30, 2), initial=[1], periods=3, method="rk4", steps_per_period=steps)
        errors.append(relative(run.alpha[-1], exact))
        assert errors[-1] == pytest.approx(run.error_estimate, rel=0.3)
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.1)


def test_a_blow_up_is_detected_at_the_floquet_rate():
    with pytest.warns(hh.InstabilityWarning, match="blew up"):
        run = hh.evolve(TORUS, initial=np.eye(25)[7], periods=1000, every=1)
    assert run.blew_up
    assert run.sizes["time"] < 300
    assert float(run.growth_rate) == pytest.approx(1.3902815, rel=2e-3)


def test_a_blow_up_between_two_samples_is_still_measured():
    with pytest.warns(hh.InstabilityWarning):
        run = hh.evolve(mathieu(1, 0.5), initial=[1], periods=10**6)
    assert float(run.growth_rate) == pytest.approx(float(hh.stability(mathieu(1, 0.5)).growth_rate), rel=0.05)


@pytest.mark.parametrize(("detuning", "direction"), [(1.7, -1), (-1.7, 1)])
def test_edge_states_and_wave_packets_run_the_same_way(detuning, direction):
    lattice = hh.HofstadterLattice(nx=16, ny=10, omega0=2012.5, gamma=0.2)
    seen = hh.edge_observables(hh.steady_state(lattice, pump=(8, 0), detuning=detuning))
    assert seen.edge_weight > 0.8
    assert direction * seen.chirality > 0.7
    assert direction * (seen.centre_x - 8) > 1
    packet = hh.edge_wave_packet(lattice, detuning=detuning)
    weights = abs(hh.evolve(lattice, initial=packet, duration=2).alpha[[0, -1]]) ** 2
    before, after = ((weights * weights.x).sum(("x", "y")) / weights.sum(("x", "y"))).values
    assert direction * (after - before) > 1.5


def test_the_energy_current_is_the_mean_power_through_a_spring():
    lattice = SMALL.replace(missing=[(0, 0)])
    state = hh.steady_state(lattice, pump=(1, 1), frequency=225.0)
    time, omega = 2 * np.pi / 5 * np.arange(4000) / 4000, 225.0 + 20 * state.harmonic.values
    waves = 2 * np.exp(-1j * np.outer(omega, time))
    own, neighbour = (state.displacement.values[lattice.site_index(site)] for site in ((1, 1), (2, 1)))
    force = 2 * lattice.Omega_x * ((own - neighbour) @ waves).real
    power = np.mean(force * ((-1j * omega * neighbour) @ waves).real)
    assert float(hh.edge_observables(state).current_x[1, 1]) == pytest.approx(power, rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": 1}, "nothing moves"),
        ({"initial": np.ones(15)}, "periods or duration"),
        ({"initial": np.ones(4), "periods": 1}, "initial"),
        ({"detuning": 0, "every": 0}, "every"),
        ({"detuning": 0, "steps_per_period": 9}, "rk4"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hh.InputError, match=message):
        hh.evolve(SMALL, **options)


@pytest.mark.parametrize("every", [None, 0.25])
def test_a_driven_run_from_rest_on_a_lattice_too_large_for_the_dense_map(every):
    """Its first sample is zero only to rounding, which is no blow-up. The value is that of DOP853."""
    run = hh.evolve(hh.HofstadterLattice(nx=32, ny=32), pump=(16, 16), detuning=1.7, periods=3, every=every)
    assert not run.blew_up
    assert float(run.total_intensity[-1]) == pytest.approx(0.1242202, abs=1e-6)
