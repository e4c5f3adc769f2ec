"""Meshes and chains, whose bonds are far stronger than w."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import dense_steady_state, membrane, relative, sparse_steady_state, strongly_coupled

import hhspectral as hh
from hhspectral.planning.traits import Traits

WIDE = range(-22, 23)


def true_error(state, network, pump):
    frequency = state.attrs["frequency"]
    exact = sparse_steady_state(network, np.eye(1, network.size, pump)[0], frequency, WIDE)
    weights = (
        1 + (frequency + np.array(WIDE) * network.w) / network.reference_frequency(np.arange(network.size))[:, None]
    )
    return relative(state.amplitude, (exact * weights).sum(axis=1))


@pytest.mark.parametrize("options", [{}, {"loss": 0}, {"depth": 0.4}, {"w": 9.0}, {"w": 0.5, "depth": 0.05}])
def test_a_mesh_is_solved_on_the_harmonics_that_it_needs(options, backend):
    network = membrane(12, **options)
    state = hh.steady_state(network, pump=70, frequency=5.0, check_stability=False, backend=backend)
    assert (state.method, state.preconditioner) == ("iterative", "mean")
    assert true_error(state, network, 70) <= state.error_estimate <= 1e-6


@pytest.mark.parametrize(("method", "sides"), [("iterative", (20, 60)), ("auto", (30, 60))])
def test_the_window_does_not_follow_the_mesh(method, sides):
    coarse, fine = (
        hh.steady_state(membrane(side), drive=np.ones(side**2), frequency=5.0, check_stability=False, method=method)
        for side in sides
    )
    assert fine.sizes["harmonic"] <= coarse.sizes["harmonic"] + 2 < 32


@pytest.mark.parametrize("harmonics", [1, 3, 5])
def test_the_estimate_for_a_short_window_is_close_to_its_error(harmonics):
    network = membrane(12)
    with pytest.warns(hh.AccuracyWarning, match="too few"):
        state = hh.steady_state(network, pump=70, frequency=5.0, harmonics=harmonics, check_stability=False)
    assert 1 <= state.error_estimate / true_error(state, network, 70) < 30


def test_a_far_harmonic_on_a_sharp_resonance_is_kept():
    """Harmonic 7 of this drive is faint, but it lands on a mode with Q = 1e7."""
    network = membrane(12, loss=2e-6, depth=0.03)
    modes = np.sqrt(la.eigvalsh(network.stiffness.toarray(), network.mass.toarray()))
    frequency = modes[np.argmin(abs(modes - 19))] - 7 * network.w
    state = hh.steady_state(network, pump=70, frequency=frequency, check_stability=False)
    assert true_error(state, network, 70) <= state.error_estimate <= 1e-6


def test_a_spectrum_of_a_mesh():
    network, frequency = membrane(10), np.linspace(4, 8, 41)
    spectrum = hh.response_spectrum(network, pump=45, frequency=frequency, check_stability=False, method="iterative")
    for n in (3, 17, 30):
        single = hh.steady_state(network, pump=45, frequency=frequency[n], harmonics=20, check_stability=False)
        assert abs(spectrum.total_intensity[n] / single.total_intensity - 1) <= spectrum.error[n] + 2e-6


@pytest.mark.parametrize("scrambled", [False, True])
def test_a_chain_goes_straight_to_its_band(scrambled, backend):
    chain = strongly_coupled()
    order = sp.eye_array(80, format="csr")[np.random.default_rng(0).permutation(80) if scrambled else np.arange(80)]
    network = chain.replace(
        stiffness=order @ chain.stiffness @ order.T, modulation={1: order @ chain.modulation[1] @ order.T}
    )
    state = hh.steady_state(network, pump=3, frequency=25.0, check_stability=False, backend=backend)
    exact = dense_steady_state(network, np.eye(80)[3], 25.0, range(-16, 17))
    assert state.method == "direct"
    assert relative(state.displacement.reindex(harmonic=range(-16, 17), fill_value=0), exact) < 1e-6


def test_the_stability_check_gives_way_to_the_answer():
    with pytest.warns(hh.InstabilityWarning, match="too stiff"):
        state = hh.steady_state(membrane(40, depth=0.02, loss=0, w=40.3), pump=70, frequency=5.0)
    assert (state.stability, state.stability_method) == ("undecided", "none")
    assert hh.steady_state(membrane(3), pump=4, frequency=5.0).stability == "stable"


def test_a_check_that_fails_does_not_abort_the_answer(monkeypatch):
    def fails(*_, **__):
        raise hh.ConvergenceError("The motion overflows")

    monkeypatch.setattr("hhspectral.questions.existence.answer", fails)
    with pytest.warns(hh.InstabilityWarning, match="since the motion overflows"):
        assert hh.steady_state(membrane(3), pump=4, frequency=5.0).stability == "undecided"


def test_a_lattice_under_a_deep_modulation_is_no_mesh():
    """Its stiffness touches zero in every period, but its map still gives the spectrum and the verdict."""
    with pytest.warns(hh.InstabilityWarning, match="is unstable"):
        spectrum = hh.response_spectrum(hh.HofstadterLattice(nx=7, ny=7, theta=1 / 98), detuning=np.linspace(-1, 1, 4))
    assert spectrum.stability_method == "map"
    assert not Traits(hh.model_of(spectrum).network()).is_mesh
