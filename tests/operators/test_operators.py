import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from devices import wye
from hypothesis import given
from hypothesis import strategies as st
from operator_models import MODELS, dense_floquet, dense_harmonic, line_circuit
from oracles import SMALL, dense_quasi_energies, distances, energies, mismatch, random_network, relative
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import hhspectral as hh

LATTICE = SMALL.replace(nx=3, ny=2)


def dense(operator):
    return operator @ np.eye(operator.shape[0])


def assert_is(operator, expected, *, diagonal=True):
    linear, scale = aslinearoperator(operator), 1e-13 * abs(expected).max()
    assert abs(dense(linear) - expected).max() < scale
    assert abs(dense(linear.H) - expected.conj().T).max() < scale
    assert not diagonal or abs(operator.diagonal() - expected.diagonal()).max() < scale


def solved(operator, drive):
    low, high = operator.harmonics
    load = np.outer(np.ravel(drive), np.arange(low, high + 1) == 0)
    return spsolve(operator, load.ravel()).reshape(load.shape)


@pytest.mark.parametrize("assembled", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_every_entry(name, assembled):
    model, options = MODELS[name], {"harmonics": (-1, 3), "assembled": assembled}
    operator = hh.harmonic_operator(model, frequency=2.05, **options)
    assert sp.issparse(operator) if assembled else isinstance(operator, LinearOperator)
    assert (operator.harmonics, operator.frequency) == ((-1, 3), 2.05)
    assert_is(operator, dense_harmonic(model, 2.05, range(-1, 4)))
    parts = dense_floquet(model, range(-1, 4))
    is_standard = np.allclose(parts["right"], np.eye(len(parts["right"])))
    for part, expected in parts.items():
        if not (is_quotient := part == "operator" and not is_standard) or not assembled:
            assert_is(hh.floquet_operator(model, part=part, **options), expected, diagonal=not is_quotient)


@given(st.integers(0, 1000), st.integers(1, 20), st.integers(-4, 0), st.integers(0, 4))
def test_any_size_and_window(seed, size, low, high):
    network, x = random_network(seed, size), np.random.default_rng(seed).normal(size=(2 * size * (high - low + 1), 2))
    expected = dense_floquet(network, range(low, high + 1))["operator"]
    operator = hh.floquet_operator(network, harmonics=(low, high))
    assert relative(operator @ x, expected @ x) < 1e-13
    assert relative(operator.rmatvec(x[:, 0]), expected.conj().T @ x[:, 0]) < 1e-13


DRIVEN = {name: (model, {"frequency": 2.05}) for name, model in MODELS.items()} | {
    "lattice": (LATTICE, {"detuning": 1.7}),
    "rwa": (LATTICE, {"detuning": 1.7, "rwa": True}),
    "rwa in uneven units": (MODELS["one way, in uneven units"], {"frequency": 2.05, "rwa": True}),
    "circuit": (wye(), {"frequency": "1.03 GHz"}),
    "line": (line_circuit(), {"frequency": "1.03 GHz"}),
}


@pytest.mark.parametrize("name", DRIVEN)
def test_solving_gives_the_steady_state(name):
    model, options = DRIVEN[name]
    drive = np.exp(1j * np.arange(model.network().size)).reshape((3, 2) if model is LATTICE else -1)
    state = hh.steady_state(model, drive=drive, tol=1e-9, check_stability=False, **options)
    operator = hh.harmonic_operator(model, harmonics=state.harmonics, assembled=True, **options)
    assert relative(solved(operator, drive), state.displacement) < 1e-8
    if model.network().is_massless:
        with pytest.raises(hh.InputError, match="give harmonics"):
            hh.harmonic_operator(model, **options)
    else:
        operator = hh.harmonic_operator(model, assembled=True, **options)
        expected = state.displacement.reindex(harmonic=range(operator.harmonics[0], operator.harmonics[1] + 1))
        assert relative(solved(operator, drive), expected.fillna(0)) < 1e-7
        assert np.linalg.norm(expected.fillna(0)) == pytest.approx(np.linalg.norm(state.displacement), rel=1e-12)


def test_the_detuning_counts_from_the_pump():
    for pump in [(0, 0), (1, 1)]:
        state = hh.steady_state(LATTICE, pump=pump, detuning=1.7)
        assert hh.harmonic_operator(LATTICE, pump=pump, detuning=1.7).frequency == state.frequency


FREE = {name: (model, {}) for name, model in MODELS.items() if name != "massless"} | {
    "lattice": (SMALL.replace(nx=2, ny=1), {}),
    "rwa": (LATTICE, {"rwa": True}),
    "far carrier": (hh.CoupledModes(hamiltonian=[[1e4, 0.2], [0.2, 1e4 + 1]], modulation={1: [0.3, 0]}, w=1.1), {}),
    "deep mass": (hh.Network(mass=1, stiffness=2, damping=0.1, mass_modulation={1: 0.35}, w=2.53), {}),
    "unstable": (hh.Network(mass=1, stiffness=1, modulation={1: 0.4}, w=1.05), {}),
}


@pytest.mark.parametrize("name", FREE)
def test_the_default_window_holds_every_mode_once(name):
    model, options = FREE[name]
    modes, operator = hh.floquet_modes(model, tol=1e-9, **options), hh.floquet_operator(model, **options)
    values, vectors = np.linalg.eig(dense(operator))
    central = np.flatnonzero(abs(values.real) < modes.w / 2)
    expected = energies(modes)
    if len(central) < len(expected):  # the rotating-wave model has one sign of frequency
        expected, modes = expected[positive := modes.krein.values > 0], modes.isel(mode=positive)
        assert options
    assert len(central) == len(expected)
    assert mismatch(values[central], expected, modes.w) < 1e-8
    form = hh.floquet_operator(model, harmonics=operator.harmonics, part="krein", **options)
    signs = np.sign((vectors.conj() * (form @ vectors)).sum(axis=0).real)[central]
    krein = modes.krein.values[distances(values[central], expected, modes.w).argmin(axis=1)]
    assert (signs == krein)[krein != 0].all()


def test_the_eigenvectors_are_the_shapes():
    model = MODELS["one way, in uneven units"].replace(damping=0.002)  # so that the momentum is M q'
    modes, (values, vectors) = hh.floquet_modes(model), np.linalg.eig(dense(hh.floquet_operator(model)))
    assert mismatch(values[abs(values.real) < model.w / 2], dense_quasi_energies(model), model.w) < 1e-9
    for value, u, v in zip(energies(modes), modes.u.values, modes.v.values, strict=True):
        start = vectors[:, np.argmin(abs(values - value))].reshape(4, 2, -1).sum(axis=2).T.ravel()
        assert abs(np.vdot(start, np.append(u, v))) == pytest.approx(np.linalg.norm(start), rel=1e-9)


def test_massless_sites_have_a_pencil():
    model = MODELS["massless"]
    left, right = (dense(hh.floquet_operator(model, harmonics=9, part=part)) for part in ("left", "right"))
    values, expected = la.eigvals(left, right), energies(hh.floquet_modes(model, tol=1e-9))
    assert len(expected) == 5
    assert mismatch(expected, values[abs(values.real) < model.w / 2], model.w) < 1e-7


def test_steps_are_cut_with_a_warning():
    model = hh.modulated(hh.Network(mass=1, stiffness=1, damping=0.1, w=2), hh.Waveform.steps([0.2, -0.2]))
    with pytest.warns(hh.InputWarning, match="cut off after 32 tones"):
        operator = hh.harmonic_operator(model, frequency=0.7, harmonics=40, assembled=True)
    state = hh.steady_state(model, pump=0, frequency=0.7, harmonics=40, check_stability=False)
    assert relative(solved(operator, [1]), state.displacement) < 1e-5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: hh.harmonic_operator(MODELS["static"]), "give frequency"),
        (lambda: hh.harmonic_operator(LATTICE, harmonics=(1, 2)), "must include 0"),
        (lambda: hh.harmonic_operator(LATTICE, pump=(9, 9)), "pump"),
        (lambda: hh.harmonic_operator(hh.nonlinear(MODELS["one site"], cubic=1), frequency=1), "linearised"),
        (lambda: hh.harmonic_operator(line_circuit(), frequency="0.5 GHz", harmonics=1), "no admittance matrix"),
        (lambda: hh.floquet_operator(line_circuit()), "known only against frequency"),
        (lambda: hh.floquet_operator(LATTICE.unit_cell()), "infinite"),
        (lambda: hh.floquet_operator(LATTICE, harmonics=(2, 1)), "must rise"),
        (lambda: hh.floquet_operator(MODELS["one site"].replace(mass_modulation={1: 0.95})), "so deeply"),
        (lambda: hh.floquet_operator(LATTICE, part="middle"), "part"),
        (lambda: hh.floquet_operator(MODELS["massless"]), 'part="left"'),
        (lambda: hh.floquet_operator(MODELS["massless"], part="left"), "give harmonics"),
        (lambda: hh.floquet_operator(MODELS["static"], assembled=True), "not sparse"),
        (lambda: hh.floquet_operator(MODELS["static"]).diagonal(), 'part="left"'),
        (lambda: hh.floquet_operator(MODELS["static"], rwa=True), "diagonal mass"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(hh.InputError, match=words):
        call()


def test_what_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setenv("HHSPECTRAL_MEMORY_GB", "0.5")
    lattice = SMALL.replace(nx=30, ny=30)
    with pytest.raises(hh.TooLargeError, match="matrix-free"):
        hh.harmonic_operator(lattice, harmonics=1000, assembled=True)
    with pytest.raises(hh.TooLargeError, match="fewer harmonics"):
        hh.floquet_operator(lattice, harmonics=50_000)
