"""Seeded lattices with bonds and a modulation of a good share of w, and their responses from an assembled matrix."""

import functools

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import hhspectral as hh


def lattice(shape, *, own=None, bonds=0.2, depth=0.4, loss=0.03, varied=0.0, shaken=0.0, w=1.0, seed=0):
    """Oscillators of the frequency ``own``, or else coupled modes in a flux. All rates are in units of ``w``.

    The sites' frequencies, masses and losses are ``varied`` by that share, and the bonds ``shaken`` at that rate.
    """
    random, size = np.random.default_rng(seed), int(np.prod(shape))
    forward = sp.csr_array(functools.reduce(sp.kronsum, [sp.eye_array(each, k=1) for each in shape[::-1]]))
    places, (detuning, heavier, lossier) = (
        np.indices(shape).reshape(-1, size),
        random.uniform(-1, 1, (3, size)) * varied,
    )
    wave, losses = sp.diags_array(np.exp(0.5j * np.pi * places.sum(axis=0))), loss * (1 + lossier)
    if own is None:
        hops = sp.diags_array(np.exp(0.3j * places[0])) @ forward
        mean = sp.diags_array(0.3 * detuning - 1j * losses) - bonds * (hops + hops.conj().T)
        tones = {1: w * (depth / 2 * wave + shaken * hops)} if depth or shaken else None
        return hh.CoupledModes(hamiltonian=w * mean, modulation=tones, w=w)
    root, springs = sp.diags_array(np.sqrt(3e-4 * (1 + heavier / 2))), forward + forward.T
    stiffness = sp.diags_array((own + 0.3 * detuning) ** 2) - 2 * own * bonds * springs
    return hh.Network(
        mass=root @ root,
        damping=root @ sp.diags_array(2 * w * losses) @ root,
        stiffness=w**2 * root @ stiffness @ root,
        modulation={1: w**2 * own * root @ (depth * wave + shaken * springs) @ root} if depth or shaken else None,
        w=w,
    )


def displacements(network, sites, frequency, harmonics, lines=0.0):
    """Shape (driven site, site, harmonic), for a unit force on each of the ``sites``, which have these ``lines``."""
    harmonics, size = np.asarray(harmonics), network.size
    rates, steps = frequency + harmonics * network.w, harmonics[:, None] - harmonics
    drag = sp.diags_array(np.bincount(sites, lines * np.ones(len(sites)), size))
    if network.degree == 1:  # i a' = H a + drive
        terms = [(0.5j * drag - network.hamiltonian, steps == 0), (sp.eye_array(size), np.diag(rates))]
        terms += [(-matrix, steps == tone) for tone, matrix in network.modulation.items()]
    else:
        terms = [(network.stiffness, steps == 0), (network.damping + drag, np.diag(-1j * rates))]
        terms += [(network.mass, np.diag(-(rates**2)))]
        for tone, matrix in network.modulation.items():
            terms += [(matrix, steps == tone), (matrix.conj(), steps == -tone)]
    whole = sum(sp.kron(matrix, sp.csr_array(pattern + 0j), format="csc") for matrix, pattern in terms)
    loads = np.kron(np.arange(size)[:, None] == sites, (harmonics == 0)[:, None]) + 0j
    x = splu(whole, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}).solve(loads)
    return x.T.reshape(len(sites), size, len(harmonics))


def amplitudes(network, site, frequency, harmonics):
    rates = frequency + np.asarray(harmonics) * network.w
    weights = 1 + rates / network.reference_frequency(np.arange(network.size))[:, None]
    return (displacements(network, [site], frequency, harmonics)[0] * weights).sum(axis=1)


def s_matrix(network, sites, line, frequency, harmonics):
    """Shape (harmonic, output, input), for a line of that admittance on each of the ``sites``."""
    harmonics = np.asarray(harmonics)
    x = displacements(network, sites, frequency, harmonics, line)[:, sites].T
    factors = -2j * (frequency + harmonics * network.w) if network.degree == 2 else np.full(len(harmonics), 1j)
    return (line * factors[:, None, None] * x - np.multiply.outer(harmonics == 0, np.eye(len(sites)))).conj()


def check_state(network, frequency, window, **options):
    """The steady state under a drive near the middle, once its error is seen to be honest."""
    site = network.size // 2 + 7
    state = hh.steady_state(network, pump=site, frequency=frequency, check_stability=False, **options)
    exact = amplitudes(network, site, frequency, window)
    assert np.linalg.norm(state.amplitude.values - exact) / np.linalg.norm(exact) <= state.error_estimate <= state.tol
    return state


def check_spectrum(network, band, harmonics, checked, **options):
    site = network.size // 2 + 7
    found = hh.response_spectrum(network, pump=site, frequency=band, check_stability=False, **options)
    for point in checked:
        exact = np.linalg.norm(amplitudes(network, site, band[point], harmonics)) ** 2
        assert abs(found.total_intensity.values[point] / exact - 1) <= found.error.values[point] + 1e-12
    assert found.error_estimate <= found.tol
    return found


def check_scattering(network, band, harmonics, checked, sites=None, **options):
    sites = sites or [network.size // 2 + 7, network.size // 2 + 9]
    line = 0.3 * network.w * network.masses[0]
    ports = [hh.Port(site, impedance=1 / line) for site in sites]
    found = hh.scattering(network, ports=ports, frequency=band, check_stability=False, **options)
    for point in checked:
        exact = s_matrix(network, sites, line, band[point], harmonics)
        misses = np.linalg.norm(found.S[point].reindex(harmonic=harmonics, fill_value=0).values - exact, axis=(0, 1))
        assert misses.max() <= found.error.values[point] + 1e-12
    assert found.error_estimate <= found.tol
    return found
