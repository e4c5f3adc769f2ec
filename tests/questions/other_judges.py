"""Judges like those of ``large_judges``, for routes that no separable lattice takes. Each has its own model."""

import numpy as np
from josephson import WAVE_PUMP, travelling_wave
from lattices import rice_mele
from oracles import sparse_steady_state
from scipy.linalg import solve_banded
from separable import C, K, M

import hhspectral as hh

TOL = 1e-6


def loaded_line(trial, *_):
    band, line = 2e9 * np.pi * np.linspace(0.1, 1.2, 12), hh.TransmissionLine("a", "b", impedance=75, delay=5e-10)
    found = trial.call(hh.scattering, hh.Circuit([line, hh.Resistor("b", 0, 20)], ports=[hh.Port("a")]), frequency=band)
    slope = 1j * np.tan(5e-10 * band)
    seen = 75 * (20 + 75 * slope) / (75 + 20 * slope)
    trial.compare("S", abs(found.S.values.ravel() - (seen - 50) / (seen + 50)), found.error.values, TOL, 0.0)
    return found


def mathieu_modes(trial, mesh, _):
    """The whole tension swings, so each natural mode is a chain of harmonics of its own."""
    force, frequency, harmonics = np.eye(1, mesh.size, 200)[0], 2.4, np.arange(-90, 91)
    found = trial.call(hh.steady_state, mesh.model(), drive=force, frequency=frequency, check_stability=False)
    mass, damping, spring, swing = (mesh.blocks[term][:, 0] for term in ((M, 0), (C, 0), (K, 0), (K, 1)))
    rates, links = frequency + harmonics * mesh.w, (swing * (harmonics > harmonics[0])).ravel()
    bands = [links, (spring - 1j * rates * damping - rates**2 * mass).ravel(), np.roll(links, -1)]
    x = solve_banded((1, 1), np.array(bands), (mesh.modal(force) * (harmonics == 0)).ravel()).reshape(mesh.size, -1)
    q, moment = (mesh.grid.to_sites((x @ weights)[:, None]).ravel() for weights in (rates**0, rates))
    exact = q + moment / mesh.reference_frequency
    miss = np.linalg.norm(found.amplitude.values - exact) / np.linalg.norm(exact)
    trial.compare("amplitude", miss, found.error_estimate, TOL, 0.0)
    return found


def travelling_wave_gain(trial, *_):
    line = hh.linearised(hh.steady_state(travelling_wave(500), **WAVE_PUMP, check_stability=False))
    frequency, (source, sink), harmonics = 12e9 * np.pi, line.port_sites, np.arange(-16, 17)
    found = trial.call(hh.scattering, line, frequency=[frequency], check_stability=False)
    flux = sparse_steady_state(line.network(), np.arange(line.network().size) == source, frequency, harmonics)[sink]
    waves = (-2j * (frequency + line.w * harmonics) * flux / 50).conj()[found.harmonic + 16]
    trial.compare("S", abs(found.S[0, :, 1, 0].values - waves), found.error.item(), TOL, 0.0)
    return found


def springs_in_series(trial, *_):
    """Unit masses, with springs of 2 and 3 between them that meet at a node without mass."""
    chain = hh.PeriodicNetwork(mass=[1, 0], stiffness={0: [[6, -2], [-2, 5]], 1: [[0, 0], [-3, 0]]})
    found = trial.call(hh.bloch_bands, chain, points=9)
    exact = np.sqrt(1 + 4 * 6 / 5 * np.sin(found.k.values / 2) ** 2)
    trial.compare("level", abs(found.quasi_energy.values.max(axis=1) - exact), found.error_estimate, TOL, 0.0)
    return found


def rice_mele_gap(trial, *_):
    """The gap is 2 √(|1 + a cos wt + exp ik|² + a² sin² wt), which is 2a all along k = π. Here a is 0.8."""
    found = trial.call(hh.pumped_charge, rice_mele())
    trial.compare("gap", abs(found.direct_gap.values[0] - 1.6), 0.0, TOL, 0.0)
    trial.compare("charge", abs(abs(found.charge.values) - 1), 0.0, 0.0, 0.0)
    return found


def pumped_ladder(trial, *_):
    """Its first node has a port but no capacitor. Implicit steps, which need no mass there, are the judge."""
    swing, parts = hh.Waveform.cosine(0.3), []
    for n in range(16):
        parts += [hh.Inductor(f"n{n}", f"n{n + 1}", 2.5e-9), hh.Capacitor(f"n{n + 1}", "0", 1e-12, modulation=swing)]
    ladder = hh.Circuit(parts, ports=[hh.Port("n0"), hh.Port("n16")], modulation_frequency="11 GHz")
    found, exact = trial.call(hh.stability, ladder), float(hh.stability(ladder, method="implicit").growth_rate)
    trial.compare("rate", abs(float(found.growth_rate) / exact - 1), 0.0, TOL, 1e-9)
    return found


def jointed_ring(trial, _, __, *, question):
    """Sixty masses in a ring, with a bare joint in every spring. Two springs of 0.4 in series are one of 0.2."""
    ahead, heavy = np.roll(np.eye(120), 1, axis=1), np.arange(120) % 2 == 0
    swing = 0.1 * np.exp(0.3j * np.arange(120)) * heavy

    def ring(ahead, spring, masses, swing):
        stiffness = np.diag(4.0 * masses) + spring * (2 * np.eye(len(masses)) - ahead - ahead.T)
        return hh.Network(mass=1.0 * masses, damping=0.1 * masses, stiffness=stiffness, modulation={1: swing}, w=1.3)

    whole, plain = ring(ahead, 0.4, heavy, swing), ring(np.roll(np.eye(60), 1, axis=1), 0.2, np.ones(60), swing[heavy])
    analysis, options, read = {
        "response": (hh.steady_state, {"pump": 0, "frequency": 2.1}, lambda each: each.displacement.sel(harmonic=0)[0]),
        "modes": (hh.floquet_modes, {"near": 2.1, "count": 1}, lambda each: each.quasi_energy[0]),
        "growth": (hh.stability, {}, lambda each: each.growth_rate),
        "motion": (hh.evolve, {"pump": 0, "frequency": 2.1, "periods": 3}, lambda each: each.alpha[-1, 0].real),
    }[question]
    found, right = trial.call(analysis, whole, **options), complex(read(analysis(plain, **options)))
    trial.compare(question, abs(complex(read(found)) / right - 1), TOL, TOL, 0.0)
    return found
