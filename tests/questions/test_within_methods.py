"""Branches within methods that only a large or awkward model reaches, and the ends of a plan."""

import large_judges as exact
import numpy as np
import pytest
import scipy.sparse as sp
from devices import beam, rod_cell
from josephson import WAVE_PUMP, travelling_wave
from lattices import rice_mele
from oracles import mathieu, relative
from routes import fast, switched
from scipy.integrate import solve_ivp
from separable import cut_to_tones
from swings import DUFFING
from trial import Trial

import hhspectral as hh
from hhspectral.floquet.dense.half_modes import unitary_modes

SQUARE = hh.Waveform.from_samples([0.1, -0.1], hold=True)


@pytest.mark.large
def test_the_envelope_shares_the_sites_of_a_large_lattice_among_threads():
    trial = Trial()
    run = exact.evolution(trial, fast(142, 143), np.random.default_rng(0), periods=12, from_rest=True)
    assert (trial.outcome, run.by_envelope) == (("right", ""), 1)


def test_a_nonlinear_chain_that_is_too_long_for_dense_steps():
    stiffness, start = sp.diags_array([-0.2, 1.4, -0.2], offsets=[-1, 0, 1], shape=(60, 60)), np.cos(np.arange(60))
    chain = hh.nonlinear(hh.Network(mass=1, damping=0.05, stiffness=stiffness), cubic=0.3)
    run = hh.evolve(chain, initial=start, duration=8)

    def rate(_, state):
        q, v = np.split(state, 2)
        return np.append(v, -0.05 * v - stiffness @ q - 0.3 * q**3)

    end = solve_ivp(rate, (0, float(run.time[-1])), np.append(start, 0 * start), "DOP853", rtol=1e-11, atol=1e-12).y
    assert relative(run.alpha[-1].real, end[:60, -1]) < 1e-6


def test_a_multiplier_on_the_pole_of_the_cayley_transform():
    """The pole is opposite the trace, and 0.01 further round."""
    angles = np.array([0.2, 0.1, 0.0, -0.1, -0.2, 0.0])
    for _ in range(20):
        angles[-1] = np.pi + 0.01 + np.angle(np.exp(1j * angles).sum()) + 1e-9
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    values, _ = unitary_modes((axes * np.exp(1j * angles) @ axes.T)[None], np.eye(6)[None], 1e-14, 1.0)
    assert np.sort(np.angle(values[0] * np.exp(-1j))) == pytest.approx(
        np.sort(np.angle(np.exp(1j * angles - 1j))), abs=1e-12
    )


def test_a_guess_keeps_its_branch_when_a_second_tone_is_added():
    drive = {"pump": 0, "f": 0.09, "frequency": 1.2, "check_stability": False}
    low, high = (hh.steady_state(DUFFING, **drive, guess=each) for each in (None, [3j]))
    both = {"drive": [[0.09], [1e-9]], "frequency": [1.2, np.e], "check_stability": False}
    assert float(high.total_intensity) > 4 * float(low.total_intensity)
    assert abs(hh.steady_state(DUFFING, **both, guess=high).displacement).max() == pytest.approx(
        float(abs(high.displacement).max()), rel=1e-5
    )


@pytest.mark.parametrize(
    ("judge", "options", "why"),
    [
        (exact.steady_state, {"method": "iterative"}, "an iteration needs tones"),
        (exact.modes_near, {"method": "shift-invert"}, "shift-invert needs tones"),
        (exact.stability, {"method": "search"}, "a search needs tones"),
        (exact.evolution, {"method": "rk4", "periods": 3}, "rk4 needs tones"),
    ],
)
def test_a_method_that_needs_tones_gets_them_with_a_warning(judge, options, why):
    judge(trial := Trial(), cut_to_tones(switched(24), 32), np.random.default_rng(0), **options)
    assert (trial.faults, trial.misses, [why in each for each in trial.warned]) == ([], [], [True])


@pytest.mark.parametrize(
    ("analysis", "options"), [(hh.stability, {}), (hh.floquet_modes, {}), (hh.evolve, {"initial": [1], "periods": 2})]
)
def test_so_does_the_rotating_wave_approximation(analysis, options):
    with pytest.warns(hh.InputWarning, match="rwa=True needs tones"):
        found = analysis(hh.modulated(mathieu(a=100, q=0, damping=0.1), SQUARE), rwa=True, **options)
    assert found.growth_rate.values == pytest.approx(-0.05, abs=1e-6)


def test_a_question_that_no_method_takes_says_so():
    size = 3000
    springs = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    model = hh.Network(mass=np.arange(size) % 2, stiffness=springs, w=1, modulation={1: 0.1 * springs})
    with pytest.raises(hh.ConvergenceError, match=r"too many of the network's modes matter.*near= and count="):
        hh.floquet_modes(model)
    with pytest.warns(hh.AccuracyWarning, match="undecided"):
        assert np.isnan(
            hh.stability(hh.modulated(model, hh.Waveform.from_samples(np.arange(40) % 2 * 0.1, hold=True))).growth_rate
        )
    with pytest.raises(hh.ConvergenceError, match="too large or too stiff for implicit steps"):
        hh.evolve(hh.CoupledModes(hamiltonian=springs), initial=np.ones(size), periods=1, method="implicit")


def test_the_check_of_a_long_lossy_chain_needs_no_dense_matrix():
    """Its levels are real and positive, so every mode decays."""
    springs = sp.diags_array([-1.0, 2.0, -0.99], offsets=[-1, 0, 1], shape=(1100, 1100))
    state = hh.steady_state(hh.Network(mass=1, damping=0.05, stiffness=springs), pump=5, frequency=0.7)
    assert (state.stability, state.methods_tried.splitlines()[-1]) == ("stable", "growth: search answered")


def pumped_line():
    return hh.linearised(hh.steady_state(travelling_wave(150), **WAVE_PUMP, check_stability=False))


@pytest.mark.parametrize(
    ("analysis", "build", "options", "first"),
    [
        (hh.scattering, pumped_line, {"frequency": "6 GHz"}, "blocks of sidebands"),
        (hh.bloch_bands, rod_cell, {"bands": 2}, "reduced cell at each k"),
        (
            hh.bloch_bands,
            lambda: hh.PeriodicNetwork(mass=[1, 0], stiffness={0: [[2, -1], [-1, 2]], 1: [[0, 0], [-1, 0]]}),
            {},
            "implicit steps at each k",
        ),
        (hh.pumped_charge, rice_mele, {}, "frozen modulation"),
        (hh.floquet_modes, lambda: beam(600), {"near": 0.1, "count": 2}, "reduced model"),
        (hh.evolve, lambda: DUFFING, {"initial": [1], "duration": 10}, "implicit steps"),
        (
            hh.steady_state,
            lambda: hh.nonlinear(hh.HofstadterLattice(nx=60, ny=60), pendulum=1.0),
            {},
            "Newton's method",
        ),
    ],
)
def test_the_rarer_methods_have_estimates_too(analysis, build, options, first):
    step = hh.explain(analysis, build(), **options).questions[0].steps[0]
    assert step.method == first
    assert 1e6 < step.cost.work < 1e12
