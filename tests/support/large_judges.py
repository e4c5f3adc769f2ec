"""One call of one analysis on a ``Separable`` lattice, against its exact answer. Each returns the result."""

import dataclasses

import numpy as np
import scipy.sparse as sp
from oracles import distances, energies
from scipy.constants import k as BOLTZMANN
from scipy.optimize import linear_sum_assignment
from separable import C, K, M

import hhspectral as hh

TOL = 1e-6
# Of the references.
OWN_ERROR = 1e-8


def _frequency_in_band(lattice, random):
    """Near one of the lowest modes of a mesh; otherwise anywhere among them."""
    means = [lattice.blocks[K, 0][:, 0, 0].real, *(lattice.blocks.get((M, 0), np.ones((1, 1, 1)))[:, 0, 0],)]
    natural = np.sort((means[0] / means[1]) ** (1 / lattice.degree))
    is_mesh = natural[0] < natural[-1] / 5 and lattice.degree == 2
    return float(random.choice(natural[:4] if is_mesh else natural)) * (1 + 1e-3 * random.normal()), is_mesh


def _force(lattice, random):
    """On one site, on a patch, or everywhere."""
    reach = random.choice([1, 20, lattice.size])
    first = random.integers(lattice.size - reach + 1)
    return np.pad(random.normal(size=(reach, 2)) @ [1, 1j], (first, lattice.size - reach - first))


def _verdict(trial, lattice, found):
    rate = lattice.modes[0].imag.max()
    bound, resolution = float(found.growth_bound) / lattice.w, found.growth_resolution / lattice.w
    trial.verdict(found.stability, bound, resolution, rate / lattice.w, OWN_ERROR)
    return rate


def stability(trial, lattice, random, **options):
    found = trial.call(hh.stability, lattice.model(), **options)
    rate = _verdict(trial, lattice, found)
    if not np.isnan(found.growth_rate):
        trial.compare("rate", abs(float(found.growth_rate) - rate), found.error_estimate, TOL * lattice.w, OWN_ERROR)
    return found


def _modes(trial, lattice, **options):
    """The result, which exact mode each of its own is, and by how much it may be misplaced."""
    found, (exact, signatures) = trial.call(hh.floquet_modes, lattice.model(), **options), lattice.modes
    table = distances(energies(found), exact, lattice.w)
    partner = linear_sum_assignment(table**2)[1]
    trial.compare("mode", table[np.arange(len(partner)), partner], found.error.values, TOL * lattice.w, OWN_ERROR)
    # Another signature nearby, or uneven loss, leaves that of a mode open.
    is_clear = ((table > 1e-4 * lattice.w) | (signatures == signatures[partner, None])).all(axis=1)
    if found.krein.values[is_clear].tolist() != signatures[partner][is_clear].tolist():
        trial.faults.append("a signature is wrong")
    return found, partner, 10 * max(TOL * lattice.w, found.error.values.max(initial=0))


def all_modes(trial, lattice, random, **options):
    found, partner, _ = _modes(trial, lattice, **options)
    if len(partner) != lattice.degree * lattice.size:
        trial.misses.append(f"{len(partner)} modes")
    return found


def _is_covered(lattice, found):
    """A reduced model chooses only among the modes up to a frequency."""
    if "covers" not in found.attrs:
        return True
    return np.repeat(np.sqrt(lattice.blocks[K, 0] / lattice.blocks[M, 0]).ravel() < 0.98 * found.covers, 2)


def modes_near(trial, lattice, random, count=None, **options):
    exact, count = lattice.modes[0], count or int(random.integers(1, 11))
    near = _frequency_in_band(lattice, random)[0]
    near += 1j * exact.imag[np.argmin(distances([near], exact.real, lattice.w))]
    found, partner, slack = _modes(trial, lattice, near=near, count=count, **options)
    apart = distances(exact, [near], lattice.w)[:, 0]
    is_nearer = (apart + 2 * slack < apart[partner].max()) & _is_covered(lattice, found)
    if len(partner) != count or np.delete(is_nearer, partner).any():
        trial.misses.append("a nearer mode is lost")
    return found


def modes_between(trial, lattice, random, **options):
    exact, middle = lattice.modes[0], _frequency_in_band(lattice, random)[0]
    outside = distances(exact.real, [middle], lattice.w)[:, 0]
    half = np.sort(outside)[8] + 1e-4 * lattice.w
    found, partner, slack = _modes(trial, lattice, between=(middle - half, middle + half), **options)
    is_inside = (outside + slack < half) & _is_covered(lattice, found)
    if np.delete(is_inside, partner).any() or (outside[partner] - slack > half).any():
        trial.misses.append("the interval has lost a mode, or gained one")
    return found


def steady_state(trial, lattice, random, **options):
    force, frequency = _force(lattice, random), _frequency_in_band(lattice, random)[0]
    found = trial.call(hh.steady_state, lattice.model(), drive=force, frequency=frequency, **options)
    (exact,) = lattice.amplitudes(force, [frequency])
    miss = np.linalg.norm(found.amplitude.values - exact) / np.linalg.norm(exact)
    trial.compare("amplitude", miss, found.error_estimate, TOL, OWN_ERROR)
    if found.stability != "unchecked":
        _verdict(trial, lattice, found)
    return found


def spectrum(trial, lattice, random, points=24, **options):
    force, frequency = _force(lattice, random), _frequency_in_band(lattice, random)[0]
    band = frequency + np.linspace(0, 0.1 * lattice.w, points)
    found = trial.call(hh.response_spectrum, lattice.model(), drive=force, frequency=band, **options)
    checked = np.unique([0, found.total_intensity.values.argmax(), random.integers(points)])
    exact = (abs(lattice.amplitudes(force, band[checked])) ** 2).sum(axis=1)
    trial.compare(
        "intensity",
        abs(found.total_intensity.values[checked] / exact - 1),
        found.error.values[checked],
        1e-4,
        OWN_ERROR,
    )
    if found.stability != "unchecked":
        _verdict(trial, lattice, found)
    return found


def _harmonics(lattice):
    return np.arange(-14, 15) if not lattice.is_static else np.arange(1)


def scattering(trial, lattice, random, **options):
    """The ports' loss does not commute with the bonds, so it is added through the motion of their two sites."""
    sites, harmonics = lattice.inner * (lattice.grid.size // 3 + np.arange(2)), _harmonics(lattice)
    band, line = _frequency_in_band(lattice, random)[0] + np.linspace(0, 0.05 * lattice.w, 9), 0.05 * lattice.w
    ports = [hh.Port(int(site), damping=line) for site in sites]
    found = trial.call(hh.scattering, lattice.model(), frequency=band, ports=ports, **options)
    point = int(random.integers(len(band)))
    green = lattice.green(band[point], harmonics, sites).reshape(2 * len(harmonics), -1)
    speeds = -1j * np.tile(band[point] + harmonics * lattice.w, 2) if lattice.degree == 2 else np.full(len(green), 0.5j)
    entering = np.kron(np.eye(2), harmonics == 0).T
    waves = 2 * line * speeds[:, None] * np.linalg.solve(np.eye(len(green)) + line * green * speeds, green @ entering)
    exact = (waves - entering).conj().reshape(2, len(harmonics), 2).swapaxes(0, 1)
    misses = np.linalg.norm(found.S[point].reindex(harmonic=harmonics, fill_value=0).values - exact, axis=(0, 1))
    trial.compare("S", misses / np.maximum(np.linalg.norm(waves, axis=0), 1), found.error.values[point], TOL, OWN_ERROR)
    return found


def noise(trial, lattice, random, **options):
    site, frequency = int(random.integers(lattice.size)), _frequency_in_band(lattice, random)[0]
    found = trial.call(hh.noise, lattice.model(), frequency=frequency, temperature=300, sites=[site], **options)
    exact = 4 * BOLTZMANN * 300 * lattice.thermal_spectrum(frequency, _harmonics(lattice), site)
    trial.compare("noise", abs(found.displacement_spectrum.item() / exact - 1), found.error_estimate, TOL, OWN_ERROR)
    return found


def evolution(trial, lattice, random, periods=None, from_rest=None, **options):
    force, frequency = _force(lattice, random), _frequency_in_band(lattice, random)[0]
    periods, from_rest = (
        periods or int(random.choice([3, 30])),
        random.random() < 0.5 if from_rest is None else from_rest,
    )
    start = np.zeros(lattice.size, complex) if from_rest else _force(lattice, random) / frequency**lattice.degree
    drive = {"drive": force, "frequency": frequency, "periods": periods, "every": periods / 3}
    found = trial.call(hh.evolve, lattice.model(), initial=start, **drive | options)
    exact = lattice.run(start, force, frequency, found.time.values)
    miss = np.linalg.norm(found.alpha.values - exact, axis=1).max() / np.linalg.norm(exact, axis=1).max()
    trial.compare("alpha", miss, found.error_estimate, options.get("tol", TOL), OWN_ERROR)
    if found.blew_up and lattice.modes[0].imag.max() <= 0:
        trial.faults.append("blew up, but no mode grows")
    return found


def _stiffened(lattice, extra):
    own, bonded = lattice.terms[K, 0]
    return dataclasses.replace(lattice, terms=lattice.terms | {(K, 0): (own + extra * np.eye(lattice.inner), bonded)})


def stability_map(trial, lattice, random, **options):
    """Against each site's own stiffness, and its loss."""

    def at(extra, loss):
        changed = _stiffened(lattice, extra)
        if lattice.degree == 1:
            return _stiffened(changed, -1j * loss)
        mass, damping = (np.array(lattice.terms[order, 0]) for order in (M, C))
        return dataclasses.replace(changed, terms=changed.terms | {(C, 0): tuple(damping + 2 * loss * mass)})

    over = {"extra": np.array([0, 1e-3]) * lattice.w**lattice.degree, "loss": np.array([0, 1e-3]) * lattice.w}
    found = trial.call(hh.stability_map, lambda extra, loss: at(extra, loss).model(), over=over, workers=1, **options)
    rates = np.array([[at(extra, loss).modes[0].imag.max() for loss in over["loss"]] for extra in over["extra"]])
    trial.compare("rate", abs(found.growth_rate.values - rates).ravel(), 0.0, TOL * lattice.w, OWN_ERROR)
    if (found.stable.values & (rates > OWN_ERROR)).any():
        trial.faults.append("a cell that grows is stable")
    return found


def followed_modes(trial, lattice, random, **options):
    """As the bonds grow stronger. Each mode of the grid keeps its shape, and so its place among the exact modes."""

    def at(factor):
        own, bonded = lattice.terms[K, 0]
        return dataclasses.replace(lattice, terms=lattice.terms | {(K, 0): (own, factor * np.asarray(bonded))})

    factors, near = [1, 1.01, 1.03, 1.04], _frequency_in_band(lattice, random)[0]
    found = trial.call(hh.follow_modes, lambda x: at(x).model(), over={"x": factors}, near=near, count=3, **options)
    if lattice.is_static:  # the map of so short a period would round them
        rates = [each.blocks[C, 0].ravel() / (2 * each.blocks[M, 0].ravel()) for each in map(at, factors)]
        squares = [each.blocks[K, 0].ravel() / each.blocks[M, 0].ravel() for each in map(at, factors)]
        exact = (np.sqrt(np.array(squares) - np.square(rates)) - 1j * np.array(rates))[:, :, None]
    else:
        exact = np.array([at(each).modes[0].reshape(lattice.grid.size, -1) for each in factors])
    steps = (found.quasi_energy + 1j * found.growth_rate).values[:, :, None, None] - exact[:, None]
    steps -= lattice.w * np.round(steps.real / lattice.w)
    misses = abs(steps).min(axis=3)[:, np.arange(3), abs(steps[0]).min(axis=2).argmin(axis=1)]
    trial.compare("quasi-energy", misses.ravel(), found.error.values.ravel(), TOL * min(lattice.w, near), OWN_ERROR)
    return found


def bands(trial, lattice, random, analysis=hh.bloch_modes, **options):
    """The lattice as the cell of a stack, with a bond from each site to its image in the next layer."""
    hop = -0.02 * _frequency_in_band(lattice, random)[0] ** (lattice.degree - 1) * lattice.w
    means = {order: lattice.whole(pair) for (order, tone), pair in lattice.terms.items() if not tone}
    fields = {
        "modulation": {tone: lattice.whole(pair) for (_, tone), pair in lattice.terms.items() if tone},
        "w": lattice.w,
    }
    couplings = {0: means[K], 1: hop * sp.eye_array(lattice.size)}
    if lattice.degree == 1:
        cell = hh.CoupledModes(hamiltonian=couplings, **fields)
    else:
        cell = hh.PeriodicNetwork(mass=means[M], damping=means[C], stiffness=couplings, **fields)
    if lattice.square:
        steps = hh.Waveform.from_samples([1.0, -1.0], hold=True)
        cell = hh.modulated(cell, steps, pattern={0: lattice.whole(lattice.square)})
    found = trial.call(analysis, cell, points=3, **options)
    for k, values in zip(found.k.values, energies(found).reshape(found.k.size, -1), strict=True):
        misses = distances(values, _stiffened(lattice, 2 * hop * np.cos(k)).modes[0], lattice.w).min(axis=1)
        trial.compare("level", misses, found.error_estimate, TOL * lattice.w, OWN_ERROR)
    return found
