"""Modes and verdicts of the models in ``free_families``."""

import numpy as np
from free_families import FAMILIES
from oracles import distances, energies
from scipy.optimize import linear_sum_assignment

import hhspectral as hh

TOL = 1e-6


def _units(known):
    sizes = abs(known.energies)
    return np.maximum(sizes, sizes[sizes > 0].min()) if known.unit is None else np.full(len(sizes), known.unit)


def _apart(first, second, w):
    return distances(first, second, w) if w else abs(np.subtract.outer(first, second))


def stability(trial, known, random, backend):
    found, fastest = trial.call(hh.stability, known.model, backend=backend), known.energies.imag.argmax()
    unit, rate = _units(known)[fastest], known.energies[fastest].imag
    own = (known.energies.imag + known.errors).max() - rate
    # The resolution is a share of the sites' own rates, which in a mesh lie far above its lowest mode.
    resolution = min(found.growth_resolution / unit, 1e-4)
    trial.verdict(found.stability, float(found.growth_bound) / unit, resolution, rate / unit, own / unit)
    if not np.isnan(found.growth_rate):
        trial.compare("rate", abs(float(found.growth_rate) - rate), found.error_estimate, TOL * unit, own)


def _modes(trial, known, **options):
    """The result, and which exact mode each of its own is."""
    found, units = trial.call(hh.floquet_modes, known.model, **options), _units(known)
    table = _apart(energies(found), known.energies, known.w or found.w)
    rows, partner = linear_sum_assignment(np.minimum(table / units, 1) ** 2)
    errors = found.error.values[rows]
    trial.compare("mode", table[rows, partner], errors, TOL * units[partner], known.errors[partner])
    if len(rows) < len(table):
        trial.faults.append(f"{len(table)} modes, of {len(rows)}")
    if (abs(found.krein.values[rows] - np.broadcast_to(known.signatures, len(units))[partner]) > 0).any():
        trial.faults.append(f"signatures {found.krein.values}")
    return found, partner


def all_modes(trial, known, random, backend):
    _, partner = _modes(trial, known, backend=backend)
    if len(partner) != len(known.energies):
        trial.misses.append(f"{len(partner)} modes, of {len(known.energies)}")


def modes_near(trial, known, random, backend):
    """Near one of the slowest, which a reduced model also covers."""
    chosen, units = random.choice(np.argsort(abs(known.energies))[:4]), _units(known)
    near = known.energies[chosen] + 0.03 * units[chosen] * complex(*random.normal(size=2))
    count = int(random.integers(1, min(len(units), 4) + 1))
    found, partner = _modes(trial, known, near=near, count=count, backend=backend)
    apart = _apart(known.energies, [near], known.w or found.w)[:, 0]
    slack = 10 * np.maximum(TOL * units[partner], found.error.values).max() + 2 * known.errors.max()
    is_lost = "covers" not in found.attrs and (np.delete(apart, partner) + slack < apart[partner].max()).any()
    if len(partner) != count or is_lost:
        trial.misses.append("a nearer mode is lost")


# Their number shares no factor with that of the families, so every pair comes up.
ANALYSES = (stability, all_modes, modes_near)


def case(seed, backend):
    random = np.random.default_rng([12, seed])
    family, judge = FAMILIES[seed % len(FAMILIES)], ANALYSES[seed % len(ANALYSES)]
    return f"{family.__name__} {judge.__name__} {backend}", lambda trial: judge(trial, family(random), random, backend)
