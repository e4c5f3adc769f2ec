"""One call of one analysis on one network, against its reference. Everything is compared in the plain units."""

from dataclasses import replace

import numpy as np
import references
from oracles import distances, energies
from scipy.optimize import linear_sum_assignment

import hhspectral as hh

TOL = 1e-6


def verdict_of(trial, plain, found):
    exact, errors = references.quasi_energies(plain)
    rate, unit = exact.imag.max(), plain.rate_unit
    error = max((exact.imag + errors).max() - rate, errors[exact.imag.argmax()])
    trial.verdict(found.stability, float(found.growth_bound) / unit, found.growth_resolution / unit, rate, error)
    return rate, error


def rate_tol(plain):
    return TOL * min(1.0, plain.w)


def stability(trial, plain, random, backend, method="auto"):
    found = trial.call(hh.stability, plain.network(), method=method, backend=backend)
    rate, error = verdict_of(trial, plain, found)
    if found.stability == "undecided" and np.isnan(found.growth_rate):  # it claims no rate
        return
    miss = abs(float(found.growth_rate) / plain.rate_unit - rate)
    trial.compare("rate", miss, found.error_estimate / plain.rate_unit, rate_tol(plain), error)


def search(trial, plain, random, backend):
    """Insisted on, for a network that would get the map. It cannot tell growth far below w/periods from none."""
    stability(trial, plain, random, backend, "search")
    trial.warning_due |= abs(references.quasi_energies(plain)[0].imag.max()) < 1e-3 * plain.w


def _modes(trial, plain, backend, exact, own, **options):
    found = trial.call(hh.floquet_modes, plain.network(), backend=backend, **options)
    values, estimates = energies(found) / plain.rate_unit, found.error.values / plain.rate_unit
    table = distances(values, exact, plain.w)
    partner = linear_sum_assignment(table**2)[1]
    trial.compare("mode", table[np.arange(len(values)), partner], estimates, rate_tol(plain), own[partner])
    if not any(np.any(each) for each in plain.C.values()) and np.array_equal(plain.K[0], plain.K[0].T):
        alone = np.sort(distances(exact, exact, plain.w), axis=1)[partner, 1] > 1e-4 * min(plain.w, 1)
        if (
            alone & (estimates < 1e-7) & ((found.krein.values == 0) != (abs(exact[partner].imag) > 1e-9 + own[partner]))
        ).any():
            trial.faults.append(f"signatures {found.krein.values} for the rates {exact[partner].imag}")
    return partner, 10 * max(rate_tol(plain), estimates.max(initial=0)) + own


def all_modes(trial, plain, random, backend):
    partner, _ = _modes(trial, plain, backend, *references.quasi_energies(plain))
    if len(partner) != 2 * plain.size:
        trial.misses.append(f"{len(partner)} modes")


def modes_near(trial, plain, random, backend):
    exact, own = references.quasi_energies(plain)
    near = complex(random.choice(exact)) + random.choice([0, 0.1]) * min(plain.w, 1) * complex(*random.normal(size=2))
    count = int(random.integers(1, plain.size + 1))
    partner, slack = _modes(trial, plain, backend, exact, own, near=near * plain.rate_unit, count=count)
    apart = distances(exact, [near], plain.w)[:, 0]
    if len(partner) != count or (np.delete(apart + slack, partner) < (apart - slack)[partner].max()).any():
        trial.misses.append("a nearer mode is lost")


def modes_between(trial, plain, random, backend):
    exact, own = references.quasi_energies(plain)
    width = random.uniform(0.1, 0.7) * min(plain.w, 2)
    low = random.choice(exact).real - random.random() * width
    ends = (low * plain.rate_unit, (low + width) * plain.rate_unit)
    partner, slack = _modes(trial, plain, backend, exact, own, between=ends, method="shift-invert")
    trial.warned = [each for each in trial.warned if not each.startswith("shift-invert failed")]  # it was insisted on
    outside = abs((exact.real - low - width / 2 + plain.w / 2) % plain.w - plain.w / 2) - width / 2
    if (np.delete(outside + slack, partner) < 0).any() or ((outside - slack)[partner] > 0).any():
        trial.misses.append("the interval has lost a mode, or gained one")


def _reference_frequency(plain):
    natural = np.sqrt(abs(np.diag(plain.K[0]) / np.diag(plain.M[0])))
    return np.where(natural > 0, natural, plain.w) if plain.reference_frequency is None else plain.reference_frequency


def _force(plain, random):
    """In the plain units, and in the package's."""
    force = random.normal(size=(plain.size, 2)) @ [1, 1j] * (np.arange(plain.size) == 0 if random.random() < 0.5 else 1)
    return force, force * plain.rate_unit**2 * plain.equation_unit


def _amplitude(plain, force, frequency):
    (x,), harmonics, error = references.harmonic_response(plain, [force], frequency)
    weights = 1 + (frequency + harmonics * plain.w) / _reference_frequency(plain)[:, None]
    return (x * weights).sum(axis=1) / plain.coordinate_unit, 10 * error


def steady_state(trial, plain, random, backend):
    force, drive = _force(plain, random)
    exact, error = _amplitude(plain, force, plain.frequency)
    options = {"drive": drive, "frequency": plain.frequency * plain.rate_unit, "backend": backend}
    found = trial.call(hh.steady_state, plain.network(), **options)
    miss = np.linalg.norm(found.amplitude.values - exact) / np.linalg.norm(exact)
    trial.compare("amplitude", miss, found.error_estimate, TOL, error)
    verdict_of(trial, plain, found)


def _band(plain, random):
    width = random.choice([0.5, 0.02]) * min(1, plain.frequency or 1)
    return plain.frequency + np.linspace(0, width, 5 if plain.w < 0.01 else 24)


def spectrum(trial, plain, random, backend):
    (force, drive), band = _force(plain, random), _band(plain, random)
    found = trial.call(
        hh.response_spectrum, plain.network(), drive=drive, frequency=band * plain.rate_unit, backend=backend
    )
    for point in {0, int(found.total_intensity.values.argmax()), int(random.integers(len(band)))}:
        exact, error = _amplitude(plain, force, band[point])
        miss = abs(found.total_intensity.values[point] / np.vdot(exact, exact).real - 1)
        trial.compare("intensity", miss, found.error.values[point], 1e-4, error)
    verdict_of(trial, plain, found)


def scattering(trial, plain, random, backend):
    sites, band = np.unique([0, plain.size - 1]), _band(plain, random) + 0.01 * (plain.frequency == 0)
    lines = np.zeros(plain.size)
    lines[sites] = random.uniform(0.2, 2, len(sites)) * (min(abs(plain.C[0]).max(), 1) or 0.01)
    admittances = np.diag(plain.converted(np.diag(lines), 1))[sites]
    ports = [hh.Port(int(site), damping=each) for site, each in zip(sites, admittances, strict=True)]
    found = trial.call(hh.scattering, plain.network(), frequency=band * plain.rate_unit, ports=ports, backend=backend)
    loaded = replace(plain, C=plain.C | {0: plain.C[0] + np.diag(lines)})
    forces = 2 * np.sqrt(admittances)[:, None] * np.eye(plain.size)[sites] / (plain.rate_unit**2 * plain.equation_unit)
    for point in {0, int(random.integers(len(band)))}:
        x, harmonics, error = references.harmonic_response(loaded, forces, band[point])
        motion = (x / np.reshape(plain.coordinate_unit, (-1, 1)))[:, sites]
        waves = -1j * (band[point] + harmonics * plain.w) * plain.rate_unit * np.sqrt(admittances)[:, None] * motion
        exact = waves.conj().T - (harmonics == 0)[:, None, None] * np.eye(len(sites))
        misses = np.linalg.norm(found.S[point].reindex(harmonic=harmonics, fill_value=0).values - exact, axis=(0, 1))
        trial.compare(
            "S", misses / np.maximum(np.linalg.norm(waves, axis=(1, 2)), 1), found.error.values[point], TOL, 10 * error
        )
    if not plain.blocks:  # with ports on its ends, a one-way chain's sites are no longer all the same
        verdict_of(trial, loaded, found)


def evolution(trial, plain, random, backend):
    (force, drive), reference = _force(plain, random), _reference_frequency(plain)
    start = random.normal(size=(2, plain.size)) * random.choice([0, 1])
    periods = min(random.uniform(20, 60) * plain.w / (2 * np.pi), 40)
    periods = float(np.ceil(periods)) if periods > 1 else periods
    options = {
        "drive": drive,
        "frequency": plain.frequency * plain.rate_unit,
        "method": random.choice(["taylor", "rk4"]).item(),
    }
    initial = (start[0] + 1j * start[1] / reference) / plain.coordinate_unit
    found = trial.call(
        hh.evolve, plain.network(), initial=initial, periods=periods, every=periods / 3 if periods < 9 else 4, **options
    )
    (q, velocity), error = references.trajectory(
        plain, start, force, plain.frequency, found.time.values * plain.rate_unit
    )
    exact = (q + 1j * velocity / reference) / plain.coordinate_unit
    miss = np.linalg.norm(found.alpha.values - exact, axis=1).max() / np.linalg.norm(exact, axis=1).max()
    trial.compare("alpha", miss, found.error_estimate, TOL, error)
    if found.blew_up and references.quasi_energies(plain)[0].imag.max() <= 0:
        trial.faults.append("blew up, but no mode grows")


def stability_map(trial, plain, random, backend):
    first = np.diag(np.arange(plain.size) == 0) * 1.0
    last = np.flip(first)

    def model(x, y):
        return replace(plain, K=plain.K | {0: plain.K[0] + x * first + y * last}).network()

    edges = np.array([0, 0.1, 0.3, 0.4])
    found = trial.call(hh.stability_map, model, over={"x": [0, 0.2, 0.4], "y": [0.05, 0.06]}, workers=1)
    for cell, x in enumerate(found.x.values):
        along = references.largest_growth(
            plain, lambda values: values[:, None, None] * first + 0.05 * last, *edges[cell : cell + 2]
        )
        across = references.largest_growth(
            plain, lambda values, x=x: x * first + values[:, None, None] * last, 0.05, 0.055
        )
        said, rate = found["stability"].values[cell, 0], max(along, across)
        if said == "stable" and rate > max(1e-5 * plain.w, -0.03 * found.growth_rate.values[cell, 0] / plain.rate_unit):
            trial.faults.append(f"cell {cell} is stable; it grows at {rate:.3g}")
        claimed = found.cell_growth_rate.values[cell, 0] / plain.rate_unit
        if said == "unstable" and rate < 1e-10 and claimed > 1e-5:
            trial.faults.append(f"cell {cell} grows at {claimed:.3g}; the scan finds {rate:.3g}")


def bands(trial, plain, random, backend):
    """The network as the cell of a chain, with a spring from its last site to the next cell's first."""
    hop = np.zeros((plain.size,) * 2)
    hop[-1, 0] = -random.integers(2, 12) / 64
    inside = -np.diag(hop.sum(axis=0) + hop.sum(axis=1))

    def change(k):
        return inside + hop * np.exp(1j * k)[:, None, None] + hop.T * np.exp(-1j * k)[:, None, None]

    stiffness = {(0,): plain.K[0] + inside, (1,): hop, (-1,): hop.T}
    cell = hh.PeriodicNetwork(
        **plain.arguments() | {"stiffness": {key: plain.converted(each, 0) for key, each in stiffness.items()}}
    )
    found, unit = trial.call(hh.bloch_bands, cell, points=14), plain.rate_unit
    exact, _ = references.spectra_along(plain, change, found.k.values)
    for values, everything in zip(energies(found).reshape(len(exact), -1) / unit, exact, strict=True):
        miss = np.nanmin(distances(values, everything, plain.w), axis=1)
        trial.compare("level", miss, found.error_estimate / unit, rate_tol(plain), 1e-8)
    rate = references.largest_growth(plain, change, -np.pi, np.pi)
    claimed = float(found.max_growth_rate) / unit
    if found.stability != "unstable" or claimed > 1e-5:  # the scan may miss a thinner tongue
        trial.verdict(found.stability, float(found.growth_bound) / unit, found.growth_resolution / unit, rate, 1e-6)
    trial.compare("fastest growth", max(rate - claimed, 0), found.error_estimate / unit, rate_tol(plain), 1e-7)
    if (found.krein == 1).all() and rate < 1e-9:
        exact, norms = references.spectra_along(plain, change, np.linspace(-np.pi, np.pi, 400))
        low, high = ((each.values + found.centre) / unit for each in (found.band_low, found.band_high))
        beyond = distances(exact.real[norms > 0.01], (low + high) / 2, plain.w) - (high - low) / 2
        trial.compare(
            "band edge", beyond.min(axis=1).max(initial=0), found.error_estimate / unit, rate_tol(plain), 1e-8
        )
