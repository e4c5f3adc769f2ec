"""Lattices in which neither the bonds nor the modulation are weak, against their assembled harmonic equations."""

import numpy as np
import pytest
from driven_lattices import check_scattering, check_spectrum, check_state, lattice
from oracles import relative

import hhspectral as hh
from hhspectral.floquet.driven import periodic_motion

PLANE, HARMONICS = (22, 23), range(-9, 10)
DIRECTLY = "response: period iteration answered"


def responses_tried(result):
    return [line for line in result.methods_tried.splitlines() if line.startswith("response")]


@pytest.mark.parametrize(
    ("shape", "options", "frequency"),
    [
        (PLANE, {"own": 10.25}, 10.5),
        (PLANE, {"own": 2.25, "w": 3e9, "varied": 0.5}, 2.4),
        (PLANE, {"shaken": 0.05, "w": 2e-3}, -0.3),
        ((7, 7, 8), {"own": 30.25, "bonds": 0.15}, 30.6),
    ],
)
def test_a_steady_state_goes_straight_to_the_motion_in_time(shape, options, frequency, backend):
    network = lattice(shape, **options)
    harmonics = range(-13, 8) if frequency == 2.4 else range(-7, 8) if len(shape) == 3 else HARMONICS
    state = check_state(network, frequency * network.w, harmonics, backend=backend)
    assert responses_tried(state) == [DIRECTLY]
    assert (state.method, state.preconditioner) == ("iterative", "period")
    assert state.iterations < 160
    assert state.residual < 1e-5


def test_the_carrier_of_coupled_modes_costs_no_digits():
    network = lattice(PLANE)
    high = network.replace(hamiltonian=network.hamiltonian + 2**30 * np.eye(network.size))
    low, high = (hh.steady_state(each, pump=9, frequency=at) for each, at in ((network, 0.25), (high, 2**30 + 0.25)))
    assert responses_tried(high) == [DIRECTLY]
    assert relative(high.amplitude, low.amplitude) < 1e-6


@pytest.mark.parametrize(("frequency", "factorises"), [(0.13, True), (1.5, False)])
def test_without_loss_the_map_is_factorised_only_among_the_modes(frequency, factorises):
    """The deep modulation narrows the band, which leaves a gap around the edge of the zone."""
    network = lattice((27, 28), bonds=0.14, depth=1.2, loss=0)
    state = check_state(network, frequency, range(-12, 11))
    assert responses_tried(state) == [DIRECTLY]
    assert ("factors of the sparse map" in state.methods_tried) == factorises
    assert state.iterations < 150


def test_a_short_window_gets_the_equations_that_were_asked_for():
    network = lattice(PLANE)
    assert "harmonics= cuts off" in str(hh.explain(hh.steady_state, network, pump=0, frequency=0.3, harmonics=1))
    assert responses_tried(check_state(network, 0.3, HARMONICS, harmonics=8)) == [DIRECTLY]


def test_a_wrong_motion_is_caught_by_the_harmonic_equations(monkeypatch):
    read = periodic_motion.harmonics_of
    monkeypatch.setattr(periodic_motion, "harmonics_of", lambda *arguments: 1.001 * read(*arguments))
    with pytest.warns(hh.FallbackWarning, match="does not satisfy"):
        check_state(lattice(PLANE), 0.3, HARMONICS)


def test_a_stall_is_seen_early_and_hands_over():
    """Only their modulation makes the bonds strong."""
    state = check_state(lattice(PLANE, bonds=0.05, shaken=0.5, loss=0.01), 0.3, range(-12, 12))
    stalled, answered = responses_tried(state)
    assert "sites iteration gave up" in stalled
    assert "in 40 iterations" in stalled
    assert answered == DIRECTLY


@pytest.mark.parametrize(("shape", "options"), [((15, 16), {"own": 10.25}), ((15, 16), {"shaken": 0.05})])
def test_a_few_points_of_a_spectrum_and_an_s_matrix_share_one_map(shape, options):
    network, band = lattice(shape, loss=0.06, **options), options.get("own", 0) + np.linspace(0.2, 0.3, 6)
    for check in (check_spectrum, check_scattering):
        assert responses_tried(check(network, band, HARMONICS, [2])) == ["response: one-period map answered"]


@pytest.mark.parametrize("shape", [(8, 9), (14, 15)])
def test_weakly_coupled_modes_get_their_spectrum_from_the_map(shape):
    found = check_spectrum(lattice(shape, bonds=0.02, varied=0.3), np.linspace(-0.1, 0.1, 30), HARMONICS, [3, 17])
    assert found.method == "map"


def test_a_spectrum_needs_no_loss_on_some_sites():
    network = lattice(PLANE, loss=0.08)
    network = network.replace(hamiltonian=network.hamiltonian + 0.08j * np.diag(np.arange(network.size) % 5 == 0))
    assert check_spectrum(network, np.linspace(0.2, 0.4, 60), HARMONICS, [31]).method == "map"


def test_a_reduced_model_is_built_from_the_motion_in_time():
    found = check_spectrum(lattice(PLANE, loss=0.08), np.linspace(0.2, 0.23, 40), HARMONICS, [11], method="iterative")
    assert responses_tried(found) == [DIRECTLY]
    assert found.solves < 10


def test_noise_shares_the_solver():
    network, options = lattice(PLANE, own=10.25), {"frequency": 10.5, "temperature": 300, "sites": [260], "tol": 1e-5}
    found, direct = (hh.noise(network, **options, method=method) for method in ("auto", "direct"))
    assert responses_tried(found) == [DIRECTLY]
    assert relative(found.displacement_spectrum, direct.displacement_spectrum) < 1e-5
