"""Responses of meshes on a grown basis, against one sparse LU of all harmonics, and against separable models."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from devices import beam
from oracles import ROOT, membrane, relative
from processes import python
from scipy.sparse.linalg import splu
from separable import Grid, mesh

import hhspectral as hh
from hhspectral.harmonic.solve.mesh.basis import Basis
from hhspectral.harmonic.solve.mesh.forecast import Forecast
from hhspectral.harmonic.solve.mesh.terms import RealTerms

ANSWERED, UNCHECKED = "response: grown basis answered", {"check_stability": False}
LONG, ACROSS = 150, 5
SITES = LONG * ACROSS


def strip(*, free=False, depth=0.04, loss=0.1):
    """Bilinear elements on a band of length 1, whose tension is modulated on a part. It is narrow, for the judge."""

    def line(count, length, weights=1.0):
        h, shape = length / (count - 1), (count - 1, count)
        slope, mean = (sp.diags_array(pair, offsets=[0, 1], shape=shape) for pair in ([-1.0, 1.0], [0.5, 0.5]))
        weights = sp.diags_array(np.broadcast_to(weights, count - 1))
        return slope.T @ weights @ slope / h, (mean.T @ weights @ mean + slope.T @ weights @ slope / 12) * h

    across_k, across_m = line(ACROSS, 0.4)
    (k, m), (part_k, part_m) = line(LONG, 1), line(LONG, 1, 1.0 * (abs(np.linspace(0, 1, LONG - 1) - 0.3) < 0.2))
    mass, part = sp.kron(m, across_m), sp.kron(part_k, across_m) + sp.kron(part_m, across_k)
    stiffness = sp.kron(k, across_m) + sp.kron(m, across_k) + (not free) * at_sites(range(ACROSS), 10.0)
    return hh.Network(mass=mass, damping=loss * mass, stiffness=stiffness, w=2, modulation={1: depth / 2 * part})


def at_sites(sites, value):
    return sp.diags_array(value * np.isin(np.arange(SITES), sites))


def by_one_lu(network, forces, frequency, reach=12):
    """Shape (site, harmonic, force)."""
    harmonics = np.arange(-reach, reach + 1)
    rates, whole = -1j * (frequency + harmonics * network.w), 0
    for (order, tone), matrix in network.matrices.items():
        weights = [np.ones((len(rates),) * 2), np.outer(0 * rates + 1, rates), np.outer(rates, rates)][order]
        for step, each in {-tone: matrix.conj(), tone: matrix}.items():
            whole = whole + sp.kron(each, sp.csr_array(weights * (harmonics[:, None] - harmonics == step) + 0j))
    scale = sp.diags_array(abs(whole.diagonal()) ** -0.5)
    factors = splu(sp.csc_array(scale @ whole @ scale), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    loads = np.kron(forces, (harmonics == 0)[:, None]) + 0j
    return (scale @ factors.solve(scale @ loads)).reshape(network.size, len(harmonics), -1)


def exact_state(network, force, frequency, reach=12):
    x, rates = (
        by_one_lu(network, force[:, None], frequency, reach),
        frequency + np.arange(-reach, reach + 1) * network.w,
    )
    return (x[..., 0] * (1 + rates / network.reference_frequency(np.arange(network.size))[:, None])).sum(axis=1), x


def in_si_units(network):
    """Grams and megahertz, with each coordinate in a unit of its own."""
    units = sp.diags_array(10.0 ** np.random.default_rng(1).uniform(-2, 2, network.size))
    terms = {
        (order, tone): 1e-3 * 1e6 ** (2 - order) * units @ each @ units
        for (order, tone), each in network.matrices.items()
    }
    return hh.Network(**network.arguments(terms), w=1e6 * network.w)


def kinds():
    plain, heavy = strip(), sp.diags_array(np.arange(SITES) % 3 > 0, dtype=float)
    skew, lumped = sp.triu(plain.mass, 1) - sp.tril(plain.mass, -1), sp.diags_array(plain.mass.sum(axis=1))
    wave = sp.diags_array(np.exp(6j * np.arange(SITES) / SITES)) @ lumped
    return {
        "uniform loss": plain,
        "no loss": strip(loss=0),
        "Rayleigh damping": plain.replace(damping=0.02 * plain.mass + 1e-3 * plain.stiffness),
        "dampers": plain.replace(damping=at_sites([100, 400], 0.2) + at_sites([700], 30.0)),
        "free": strip(free=True),
        "supports of 1e36": plain.replace(stiffness=plain.stiffness + at_sites(range(SITES - ACROSS, SITES), 1e36)),
        "massless sites": plain.replace(mass=heavy @ lumped, damping=0.1 * heavy @ lumped),
        "a travelling wave of mass": plain.replace(mass=lumped, modulation={}, mass_modulation={1: 0.01 * wave}),
        "modulated damping": plain.replace(damping_modulation={2: 0.02j * plain.mass}),
        "gyroscopic and circulatory": plain.replace(damping=plain.damping + skew, stiffness=plain.stiffness + 2 * skew),
        "SI units": in_si_units(plain),
    }


KINDS = kinds()


@pytest.mark.parametrize("kind", KINDS)
def test_a_steady_state_is_within_its_error(kind):
    network, random = KINDS[kind], np.random.default_rng(len(kind))
    force, frequency = np.zeros(SITES, complex), network.w * random.uniform(1.6, 3.4)
    force[random.choice(SITES - ACROSS, 3)] = random.normal(size=6).view(complex)
    state = hh.steady_state(network, drive=force, frequency=frequency, **UNCHECKED)
    assert (state.methods_tried, state.method, state.preconditioner) == (ANSWERED, "iterative", "basis")
    amplitude, x = exact_state(network, force, frequency)
    assert relative(state.amplitude, amplitude) <= state.error_estimate <= 1e-6
    assert relative(state.displacement.reindex(harmonic=range(-12, 13), fill_value=0), x[..., 0]) < 1e-6


def test_the_residual_is_that_on_the_mesh():
    network, force = strip(), np.eye(SITES)[300]
    state = hh.steady_state(network, drive=force, frequency=5.3, tol=1e-4, **UNCHECKED)
    assert state.methods_tried == ANSWERED
    x, rates = state.displacement.values, 5.3 + 2 * state.harmonic.values
    neighbours = np.pad(x, [(0, 0), (1, 1)])
    forces = network.stiffness @ x - 1j * rates * (network.damping @ x) - rates**2 * (network.mass @ x)
    forces += network.modulation[1] @ (neighbours[:, :-2] + neighbours[:, 2:])
    assert state.residual == pytest.approx(relative(forces, np.outer(force, state.harmonic == 0)), rel=0.4)


def test_a_solid_takes_one_real_factorisation(backend, monkeypatch):
    solid, matrices = mesh(Grid(8, 9, 10), lowest=3, depth=0.1, loss=0.02).model(), []
    kind = type(hh.backends.select(backend))
    monkeypatch.setattr(kind, "factorise", lambda *given, old=kind.factorise: matrices.append(given[1]) or old(*given))
    force, band = np.random.default_rng(0).normal(size=solid.size), np.linspace(2.6, 3.9, 12)
    spectrum = hh.response_spectrum(solid, drive=force, frequency=band, backend=backend, **UNCHECKED)
    assert (spectrum.methods_tried, spectrum.method) == (ANSWERED, "modal")
    assert [each.dtype for each in matrices] == [float]
    # The whole tension swings, so each natural mode is a Mathieu oscillator of its own.
    squares, shapes = la.eigh(solid.stiffness.toarray(), solid.mass.toarray())
    springs = squares[:, None, None] * (np.eye(25) + 0.05 * (np.eye(25, k=1) + np.eye(25, k=-1)))
    for frequency, intensity, error in zip(band, spectrum.total_intensity, spectrum.error, strict=True):
        rates = frequency + np.arange(-12, 13)
        modal = np.linalg.solve(springs - np.diag(rates**2 + 0.04j * rates), np.eye(25)[None, :, [12]])[..., 0]
        x = shapes @ (modal * (force @ shapes)[:, None])
        exact = (x * (1 + rates / solid.reference_frequency(np.arange(solid.size))[:, None])).sum(axis=1)
        assert abs(intensity / np.linalg.norm(exact) ** 2 - 1) <= error
    assert spectrum.error_estimate <= 1e-4


@pytest.mark.parametrize("depth", [0, 0.04])
def test_one_basis_serves_all_ports(depth):
    network, sites, lines = strip(depth=depth), [40, 333, 748], np.array([0.3, 0.02, 5.0])
    ports = [hh.Port(site, damping=line) for site, line in zip(sites, lines, strict=True)]
    found = hh.scattering(network, ports=ports, frequency=np.linspace(3.1, 6.3, 9), **UNCHECKED)
    assert found.methods_tried == ANSWERED
    loaded, harmonics = network.with_lines(np.bincount(sites, lines, SITES)), np.arange(-12, 13)
    x = by_one_lu(loaded, np.eye(SITES)[:, sites] * 2 * lines**0.5, 6.3)[sites]
    waves = -1j * (6.3 + harmonics * network.w)[:, None, None] * lines[:, None] ** 0.5 * x.swapaxes(0, 1)
    exact = waves.conj() - (harmonics == 0)[:, None, None] * np.eye(3)
    misses = np.linalg.norm(found.S[-1].reindex(harmonic=harmonics, fill_value=0) - exact, axis=(0, 1))
    assert (misses / np.maximum(np.linalg.norm(waves, axis=(0, 1)), 1)).max() <= found.error[-1] + 1e-11
    assert found.error_estimate <= 1e-6


def test_the_noise_of_a_mesh_is_that_of_its_harmonics():
    options = {"ports": [hh.Port(333, damping=0.1)], "sites": [600], "temperature": 300, "tol": 1e-4, **UNCHECKED}
    network, band = strip().replace(damping_modulation={1: 0.01 * strip().mass}), [3.1, 5.3, 4.4]
    found = hh.noise(network, frequency=band, **options)
    exact = hh.noise(network, frequency=band[1:], method="iterative", **options | {"tol": 1e-7})
    assert found.methods_tried == ANSWERED
    for name in ("displacement_spectrum", "photons", "squeezing"):
        assert found[name][1:].values == pytest.approx(exact[name].values, rel=1e-4, abs=1e-3 * (name == "squeezing"))


@pytest.mark.parametrize("mode", [17, 24])
def test_a_far_harmonic_on_a_sharp_resonance_is_kept(mode):
    """Harmonic 4 of this drive would be far below tol, but it lands on a pair of modes with Q = 1e7."""
    network, force = membrane(24, depth=0.006, loss=1e-6), np.eye(24**2)[301]
    frequency = np.sqrt(la.eigvalsh(network.stiffness.toarray(), network.mass.toarray())[mode]) - 4 * network.w
    state = hh.steady_state(network, drive=force, frequency=frequency, **UNCHECKED)
    assert state.methods_tried == ANSWERED
    amplitude, x = exact_state(network, force, frequency, reach=7)
    sizes = np.linalg.norm(x, axis=(0, 2)) / np.linalg.norm(x)
    assert sizes[7 + 4] > max(1e-6, sizes[7 + 3])
    assert relative(state.amplitude, amplitude) <= state.error_estimate <= 1e-6


def test_an_undamped_mode_has_no_response_and_its_neighbourhood_few_digits():
    lattice = mesh(Grid(30, 31), lowest=1.0, depth=0, loss=0)
    network, band = lattice.model(), np.linspace(1.3, 2.3, 30)
    mode = np.sqrt(la.eigvalsh(network.stiffness.toarray(), network.mass.toarray(), subset_by_index=(0, 0))[0])
    with pytest.warns(hh.AccuracyWarning, match="NaN at 1 of 31 frequencies.*undamped resonance"):
        spectrum = hh.response_spectrum(network, pump=400, frequency=[mode, *band], **UNCHECKED)
    assert spectrum.methods_tried == ANSWERED
    assert np.isnan(spectrum.total_intensity.values).tolist() == [True] + [False] * 30
    with pytest.warns(hh.AccuracyWarning, match="rounding limits the accuracy"):
        spectrum = hh.response_spectrum(network, pump=400, frequency=[mode * (1 + 1e-11), *band], tol=1e-6, **UNCHECKED)
    assert spectrum.methods_tried == ANSWERED
    assert spectrum.error[0] > 1e-5


def test_a_modulated_mesh_raises_on_a_mode_that_the_modulation_spares():
    """The modulated springs lie on the mode's nodal line."""
    static = membrane(31, depth=0, loss=0)
    squares = la.eigvalsh(static.stiffness.toarray(), static.mass.toarray(), subset_by_index=(1, 1))
    network = static.replace(modulation={1: sp.diags_array(0.02 * (np.arange(31**2) // 31 == 15))}, w=2)
    options = {"pump": 200, "frequency": squares[0] ** 0.5, **UNCHECKED}
    assert "1. grown basis" in str(hh.explain(hh.steady_state, network, **options))
    with pytest.raises(hh.ResonanceError, match="undamped resonance"):
        hh.steady_state(network, **options)


@pytest.mark.parametrize("harmonics", [1, 3])
def test_a_short_window_is_told_its_true_error(harmonics):
    network, force = strip(depth=0.1), np.eye(SITES)[300]
    with pytest.warns(hh.AccuracyWarning, match="too few"):
        state = hh.steady_state(network, drive=force, frequency=5.3, harmonics=harmonics, **UNCHECKED)
    assert (state.methods_tried, state.harmonics) == (ANSWERED, [-harmonics, harmonics])
    assert relative(state.displacement, by_one_lu(network, force[:, None], 5.3, harmonics)[..., 0]) < 1e-6
    assert 1 <= state.error_estimate / relative(state.amplitude, exact_state(network, force, 5.3)[0]) < 3


def test_a_wide_window_is_kept_without_a_warning():
    network, force = strip(), np.eye(SITES)[300]
    state = hh.steady_state(network, drive=force, frequency=5.3, harmonics=12, **UNCHECKED)
    assert (state.methods_tried, state.harmonics) == (ANSWERED, [-12, 12])
    assert relative(state.amplitude, exact_state(network, force, 5.3)[0]) <= state.error_estimate <= 1e-6


def test_the_rounding_of_a_fine_beam_is_in_its_error(monkeypatch):
    """The judge refines its solution with residuals in extended precision."""
    monkeypatch.setattr(Forecast, "most_shapes", lambda *_: 200)  # a static chain would be factorised at each point
    network, band = beam(600, depth=0), np.linspace(0.003, 0.04, 10)
    with pytest.warns(hh.AccuracyWarning, match="rounding limits the accuracy"):
        spectrum = hh.response_spectrum(network, pump=1198, frequency=band, tol=1e-7, **UNCHECKED)
    assert spectrum.methods_tried == ANSWERED
    for n, frequency in enumerate(band):
        terms = [(-1j * frequency) ** order * network.matrices[order, 0].astype(np.clongdouble) for order in range(3)]
        solve, x = splu(sp.csc_array(sum(terms).astype(complex))).solve, np.zeros(1200, np.clongdouble)
        for _ in range(4):
            x += solve((np.eye(1, 1200, 1198)[0] - sum(each @ x for each in terms)).astype(complex))
        exact = (abs(x * (1 + frequency / network.reference_frequency(np.arange(1200)))) ** 2).sum()
        assert abs(spectrum.total_intensity[n] / exact - 1) <= 3 * spectrum.error[n]


@pytest.mark.parametrize("loss", [0.1, 0])
def test_a_sideband_at_zero_on_a_free_body_is_a_limit_on_the_basis(loss):
    network, force = strip(free=True, depth=0.01, loss=loss), np.eye(SITES)[300]
    near, far = (sum(exact_state(network, force, 4 + side, 6)[0] for side in (step, -step)) for step in (1e-3, 2e-3))
    exact = (4 * near - far) / 6
    spectrum = hh.response_spectrum(network, drive=force, frequency=[3.7, 4, 4.3, 6][: 4 if loss else 2], **UNCHECKED)
    assert spectrum.methods_tried == ANSWERED
    assert abs(spectrum.total_intensity[1] / np.linalg.norm(exact) ** 2 - 1) <= spectrum.error[1] <= 1e-4
    if loss:
        state = hh.steady_state(network, drive=force, frequency=4, **UNCHECKED)
        assert state.methods_tried == ANSWERED
        assert relative(state.amplitude, exact) <= 1e-6


def test_a_sideband_at_zero_that_pushes_a_free_body_along_has_no_limit():
    network = strip(free=True, depth=0.01)
    network = network.replace(damping_modulation={1: 0.02 * network.mass})
    with pytest.warns(hh.FallbackWarning), pytest.warns(hh.AccuracyWarning, match="NaN at 1 of 3 frequencies.*0 Hz"):
        spectrum = hh.response_spectrum(network, pump=300, frequency=[1.7, 2, 2.3], **UNCHECKED)
    assert "grown basis gave up: a sideband falls on 0 Hz" in spectrum.methods_tried
    assert np.isnan(spectrum.total_intensity.values).tolist() == [False, True, False]


def test_an_iteration_that_is_likely_to_stall_is_no_cheap_rival():
    network = mesh(Grid(30, 31), lowest=2.3, depth=0.3, loss=0.02).model()
    assert "1. grown basis" in str(hh.explain(hh.steady_state, network, pump=200, frequency=3.7, **UNCHECKED))


def test_a_high_frequency_is_foreseen_or_soon_given_up(monkeypatch):
    network, options = membrane(30, depth=0.001), {"pump": 400, "frequency": 95.3, "tol": 1e-3, **UNCHECKED}
    assert "reach most of its modes" in str(hh.explain(hh.steady_state, network, **options))
    monkeypatch.setattr(Forecast, "shapes", 20)
    monkeypatch.setattr(Forecast, "most_shapes", lambda *_: 100)
    monkeypatch.setattr(Basis, "start", None)
    tried = hh.steady_state(network, **options).methods_tried
    assert "natural modes are driven, too many" in tried
    assert "mean iteration answered" in tried


def test_matrices_that_are_multiples_of_each_other_count_once():
    network = strip()
    tones = {tone: np.exp(1j * tone) / tone * network.modulation[1] for tone in range(1, 9)}
    assert len(RealTerms(network.replace(modulation=tones)).matrices) == 3


@pytest.mark.petsc
@pytest.mark.large
@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_the_basis(ranks):
    assert "all ranks agree" in python(ROOT / "tests" / "backends" / "mesh_checks.py", ranks=ranks).stdout
