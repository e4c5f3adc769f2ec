"""Checks of a mass matrix, and what stands in for it where a coordinate has no mass."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ...backends import by_rows
from ...core.arrays import Array, Sparse
from ...errors import InputError
from .equation import DAMPING, MASS, STIFFNESS, Term
from .frozen_motion import FrozenMotion
from .matrices import LARGE_MATRIX, SINGULAR, is_positive_definite, is_regular_mass, is_semidefinite_mass, is_symmetric
from .shared import SharedMatrix, comm_of
from .storage import as_dense, diagonal_like, is_dense
from .timeline import Timeline

# Up to this many sites, a modulated mass is checked with dense eigenvalues instead of sparse factorisations.
_DENSE_SITES = 60
# The dense check takes the phases in batches of about this many matrix entries.
_NUMBERS_AT_ONCE = 1_000_000
# Up to this many sites, the fastest frequency is computed from dense eigenvalues instead of guessed.
_DENSE_FREQUENCY_SITES = 3 * _DENSE_SITES
# A response over 100 times this, relative to that of a site alone, shows a motion that nothing resists.
_UNDETERMINED = 1e12
# Massless sites are held firmly if each of their motions meets this share of those sites' own resistance.
_FIRM = 1e-8
# A modulated mass is checked at this many phases in each period of its highest tone.
_PHASES_PER_TONE = 16


def check_mass(matrices: dict[Term, Sparse]) -> bool:
    """Whether some motion has no mass. Raises unless M is symmetric, and no motion has a negative mass."""
    mass = matrices[MASS, 0]
    masses = mass.diagonal()
    if (masses < 0).any():
        raise InputError(f"mass must be positive or zero, but is {masses.min():g} at site {np.argmin(masses)}")
    for (order, tone), matrix in matrices.items():
        if order == MASS and not is_symmetric(matrix, np.where(masses > 0, masses, masses.max() or 1.0)):
            raise InputError(f"{f'mass_modulation[{tone}]' if tone else 'mass'} must be symmetric")
    if is_regular_mass(mass):
        return False
    if not is_semidefinite_mass(mass):
        raise InputError("mass must be positive definite, or semidefinite where some motions have no mass")
    return True


def is_sound_by_rows(matrices: dict[Term, SharedMatrix]) -> bool:
    """Whether M is symmetric, and every motion has a mass at all times. If not, the checks of the whole say why."""
    mean, tones = matrices[MASS, 0], {tone: each for (order, tone), each in matrices.items() if order == MASS and tone}
    masses = mean.diagonal()
    if not by_rows.smallest(mean.share.comm, masses) > 0:
        return False
    if not (all(is_symmetric(each, masses) for each in (mean, *tones.values())) and is_regular_mass(mean)):
        return False
    count = _PHASES_PER_TONE * max(tones, default=0)
    floor = 1e-9 * mean - diagonal_like(mean, SINGULAR * masses)
    return all(
        is_positive_definite(sum((2 * (each * turn**tone).real for tone, each in tones.items()), mean - floor))
        for turn in np.exp(-2j * np.pi * np.arange(count) / max(count, 1))
    )


def check_mass_in_time(timeline: Timeline) -> None:
    """Raise if, at some phase, the modulation takes all the mass from a motion, or acts on a site that has none."""
    mean, highest = timeline.mean(MASS), timeline.highest_tone(MASS)
    if not (highest or MASS in timeline.stepped):
        return
    phases = np.append(2 * np.pi * np.arange(count := _PHASES_PER_TONE * highest) / max(count, 1), timeline.middles)
    used = np.flatnonzero(mean.diagonal() > 0)
    root, outside = 1 / np.sqrt(np.where(mean.diagonal() > 0, mean.diagonal(), 1)), np.flatnonzero(mean.diagonal() <= 0)
    scaled = timeline.projected(diagonal_like(mean, root)[:, used], orders=(MASS,))
    if outside.size and any(abs(matrix[outside]).sum() for matrix in timeline.matrices(MASS)):
        raise InputError("mass_modulation acts on a site that has no mass")
    floor = 1e-9 * scaled.mean(MASS) - diagonal_like(mean, np.full(len(used), SINGULAR))
    if len(used) > _DENSE_SITES:
        sound = [is_positive_definite(sp.csr_array(scaled.at(MASS, phase) - floor)) for phase in phases]
    else:
        dense, batches = scaled.dense(), np.array_split(phases, 1 + len(phases) * len(used) ** 2 // _NUMBERS_AT_ONCE)
        sound = [
            least > 0
            for each in batches
            for least in np.linalg.eigvalsh(dense.stack(MASS, each) - as_dense(floor))[:, 0]
        ]
    if not all(sound):
        raise InputError(
            f"mass with mass_modulation (at wt = {phases[np.argmin(sound)]:.3g}) must be positive definite"
        )


def typical_rate(matrices: dict[Term, Sparse], w: float | None) -> float:
    """The median of the rates at which the sites would move, each taken alone."""
    stiffness, friction = (abs(matrices[order, 0]).sum(axis=1) for order in (STIFFNESS, DAMPING))
    masses, comm = matrices[MASS, 0].diagonal(), comm_of(matrices[MASS, 0])
    with np.errstate(all="ignore"):
        for rates in (np.sqrt(stiffness / masses), np.where(masses > 0, friction / masses, stiffness / friction)):
            if by_rows.anywhere(comm, (known := rates[np.isfinite(rates) & (rates > 0)]).size):
                return float(np.exp(by_rows.median(comm, np.log(known))))
    return w or 1.0


def stand_in_masses(matrices: dict[Term, Sparse], rate: float) -> Array:
    """Each site's mass. A massless site gets one that resists motion at ``rate`` as its stiffness and damping do."""
    masses, others = matrices[MASS, 0].diagonal(), 0.0
    for order in (STIFFNESS, DAMPING):
        others = others + abs(matrices[order, 0]).sum(axis=1) / rate ** (MASS - order)
    masses = np.where(masses > 0, masses, others)
    return np.where(masses > 0, masses, masses.max() or 1.0)


def undetermined_site(matrices: dict[Term, Sparse], rate: float) -> int | None:
    """A site in a motion that meets no force at all, if there is one."""
    if matrices[MASS, 0].shape[0] >= LARGE_MATRIX and _massless_sites_are_held(matrices, rate):
        return None
    s = rate * (0.7 + 0.9j)
    sizes = np.sum([rate**order * abs(matrices[order, 0]).sum(axis=1) for order in range(3)], axis=0)
    if not np.all(sizes):
        return int(np.argmin(sizes))
    scale = diagonal_like(matrices[MASS, 0], sizes**-0.5)
    matrix = scale @ sum(s**order * matrices[order, 0] for order in range(3)) @ scale
    guarded = matrix + diagonal_like(matrix, np.full(len(sizes), 1e-15 * (1 + 1j)))
    loads = np.random.default_rng(0).normal(size=(len(sizes), 6)) + 0j
    solved = np.linalg.solve(guarded, loads) if is_dense(guarded) else splu(sp.csc_array(guarded)).solve(loads)
    response = abs(solved).max(axis=1)
    return int(np.argmax(response * sizes**-0.5)) if response.max() > 100 * _UNDETERMINED else None


def _massless_sites_are_held(matrices: dict[Term, Sparse], rate: float) -> bool:
    """Whether the sites with no mass would be determined with the others at rest, and those all have inertia."""
    mass, damping = matrices[MASS, 0], matrices[DAMPING, 0]
    heavy, light = np.flatnonzero(mass.diagonal() > 0), np.flatnonzero(mass.diagonal() <= 0)
    if not light.size or abs(damping[light[damping.diagonal()[light] <= 0]]).sum():
        return False
    holding = (matrices[STIFFNESS, 0][light] + rate * damping[light])[:, light]
    return is_positive_definite(sp.csr_array(holding + holding.T), -_FIRM) and is_regular_mass(mass[heavy][:, heavy])


def fastest_frequency(matrices: dict[Term, Sparse], masses: Array, rate: float) -> float:
    """The largest |λ| of an unmodulated network with massless motions, but at least ``rate``.

    For a large network, or one with an undetermined motion, it is a generous guess.
    """
    scale = diagonal_like(matrices[MASS, 0], masses**-0.5)
    stiffness, damping, mass = (scale @ matrices[order, 0] @ scale / rate ** (MASS - order) for order in range(3))
    if len(masses) <= _DENSE_FREQUENCY_SITES and undetermined_site(matrices, rate) is None:
        rates = FrozenMotion(as_dense(mass), as_dense(damping), as_dense(stiffness), 1.0).rates
        return rate * max(float(abs(rates).max(initial=0)), 1.0)
    return 1e3 * rate * max(float(abs(stiffness).sum(axis=1).max()) ** 0.5, 1.0)
