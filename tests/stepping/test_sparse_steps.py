"""Explicit steps through the steps and kicks of a sparse network, against dense matrices and exact lattices."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hhspectral as hh


def ring(size, random):
    ahead = sp.diags_array([random.uniform(0.5, 1.5, size - 1), [1.0]], offsets=[1, 1 - size])
    return sp.csr_array(ahead + ahead.T)


def stepped(kind, size=40, seed=0):
    """Masses, loss and modulation all differ from site to site."""
    random = np.random.default_rng(seed)
    bonds, own = ring(size, random), [sp.diags_array(random.uniform(0.7, 1.3, size)) for _ in range(4)]
    waveform = (
        hh.Waveform.kick(0.05, phase=1.0 * (seed % 2)) if "kick" in kind else hh.Waveform.steps([0.2, -0.1, 0.05])
    )
    if "modes" in kind:
        model = hh.CoupledModes(
            hamiltonian=50 * sp.eye_array(size) + 0.3 * own[0] + 0.1 * bonds - 0.05j * own[1], w=1.3
        )
        model = hh.modulated(model, waveform, pattern=own[2] + 0.5 * ring(size, random))
    else:
        model = hh.Network(mass=3 * own[0], damping=0.3 * own[1], stiffness=9 * own[0] - 0.3 * bonds, w=1.3)
        on = next((each for each in ("mass", "damping") if each in kind), "stiffness")
        model = hh.modulated(model, waveform, on=on, pattern=own[2] + (on != "mass") * 0.3 * ring(size, random))
    return hh.modulated(model, hh.Waveform.cosine(0.1), pattern=own[3]) if "tone" in kind else model


KINDS = ["stiffness", "damping and tone", "mass", "kick", "kick and tone", "modes", "modes, kick and tone"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_run_equals_that_of_dense_steps(kind, seed):
    model, start = stepped(kind, seed=seed), np.random.default_rng(2).normal(size=(40, 2)) @ [1, 1j]
    options = {"initial": start, "pump": 3, "frequency": 50.2 if "modes" in kind else 1.7, "tol": 1e-8}
    options |= {"periods": 300, "every": 100} if seed else {"periods": 2, "every": 1 / 3}
    run, dense = hh.evolve(model, **options), hh.evolve(model, method="implicit", **options)
    assert "motion: explicit steps answered" in run.methods_tried
    assert abs(run.alpha - dense.alpha).max() < 1e-7 * abs(dense.alpha).max()


def frequency_of(kind):
    return 50.2 if "modes" in kind else 1.7


@pytest.mark.parametrize("kind", KINDS)
def test_responses_equal_those_of_dense_shooting(kind):
    model, options = stepped(kind, seed=1), {"check_stability": False, "tol": 1e-7}
    band, ports = frequency_of(kind) + np.array([0, 0.1]), [hh.Port(site, damping=0.3) for site in (2, 5)]
    for analysis, given, names in (
        (hh.steady_state, {"pump": 3, "frequency": band[0]}, ("amplitude", "displacement")),
        (hh.scattering, {"ports": ports, "frequency": band}, ("S",)),
        (hh.response_spectrum, {"pump": 3, "frequency": band}, ("total_intensity",)),
    ):
        sparse, dense = (analysis(model, method=each, **given, **options) for each in ("iterative", "direct"))
        assert "response: sparse shooting answered" in sparse.methods_tried
        assert "response: shooting answered" in dense.methods_tried
        for name in names:
            assert sparse[name].shape == dense[name].shape
            assert abs(sparse[name] - dense[name]).max() < 2e-7 * abs(dense[name]).max()


@pytest.mark.parametrize("kind", KINDS)
def test_modes_spectra_and_growth_equal_those_of_dense_steps(kind):
    model = stepped(kind, size=160, seed=1)
    timeline, near = model.timeline, frequency_of(kind) - 0.05j
    right = multipliers_by_integration(timeline)
    found = hh.floquet_modes(model, near=near, count=4, method="shift-invert")
    assert "modes: shift-invert on the sparse map answered" in found.methods_tried
    nearest = right[np.argsort(abs(np.log(right * np.exp(1j * near * model.period))))[:4]]
    assert abs(np.sort_complex(found.multiplier) - np.sort_complex(nearest)).max() < 1e-7
    assert abs(hh.floquet_modes(model).multiplier.values[:, None] - right).min(axis=0).max() < 1e-7
    rate = np.log(abs(right).max()) / model.period
    for method in ("auto", "search")[: model.degree]:
        growth = hh.stability(model, method=method)
        assert "cut to tones" not in growth.methods_tried
        assert abs(float(growth.growth_rate) - rate) < 1e-6
    band = near.real + np.linspace(0, 0.2, 9)
    spectrum = hh.response_spectrum(model, pump=3, frequency=band, check_stability=False)
    state = hh.steady_state(model, pump=3, frequency=band[4], check_stability=False, method="iterative")
    assert float(spectrum.total_intensity[4]) == pytest.approx(float(state.total_intensity), rel=1e-4)


@pytest.mark.parametrize("waveform", [hh.Waveform.square, hh.Waveform.cosine])
def test_a_search_finds_the_gain_among_many_coupled_modes(waveform):
    """The fastest mode clings to the one site with gain, so a short piece of the chain has it too."""

    def chain(size):
        own = 1e4 + 0.2 * np.cos(np.arange(size)) - 0.02j + 0.5j * (np.arange(size) == 5)
        model = hh.CoupledModes(
            hamiltonian=sp.diags_array([0.1, own, 0.1], offsets=[-1, 0, 1], shape=(size, size), dtype=complex), w=1.3
        )
        return hh.modulated(model, waveform(0.2), pattern=(-1.0) ** np.arange(size))

    found, right = hh.stability(chain(6000)), hh.stability(chain(24))
    assert (found.method, found.stability) == ("search", "unstable")
    assert float(found.growth_rate) == pytest.approx(float(right.growth_rate), abs=1e-6)
    assert float(found.quasi_energy) == pytest.approx(float(right.quasi_energy), abs=1e-6)
    assert int(np.argmax(found.mode_intensity.values)) == 5


def multipliers_by_integration(timeline):
    """SciPy's integrator on (q, p), or on the amplitudes less their carrier."""
    size, carrier = timeline.size, 50 * (timeline.degree == 1)
    state = np.eye(timeline.degree * size, dtype=float if timeline.degree == 2 else complex)
    for piece, (begin, end) in enumerate(zip(timeline.starts, timeline.ends, strict=True)):
        if (kick := timeline.kicks.get(piece)) is not None and timeline.degree == 1:
            state = expm(-1j * kick.toarray()) @ state
        elif kick is not None:
            state[size:] -= kick @ state[:size]

        def rate(time, flat, phases=(begin + 1e-12, end - 1e-12)):
            phase, x = np.clip(time * timeline.w, *phases), flat.reshape(-1, timeline.degree * size)
            if timeline.degree == 1:
                return -1j * (timeline.at(0, phase) @ x - carrier * x).ravel()
            velocity = x[size:] / timeline.at(2, phase).diagonal()[:, None]
            return np.vstack([velocity, -(timeline.at(0, phase) @ x[:size]) - timeline.at(1, phase) @ velocity]).ravel()

        span = np.array([begin, end]) / timeline.w
        state = solve_ivp(rate, span, state.ravel(), "DOP853", span[1:], rtol=1e-10, atol=1e-11).y.reshape(state.shape)
    return np.linalg.eigvals(state) * np.exp(-1j * carrier * timeline.period)
