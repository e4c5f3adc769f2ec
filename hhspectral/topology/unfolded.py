"""The shapes of Bloch modes, and how each is spread over its harmonics."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.results import result
from ..floquet.bloch.problem import BlochModes, BlochProblem, cell_roots
from ..models.base.layout import SiteLayout
from ..models.kinds.model import Periodic, cell_of
from ..models.views.bounds import Bounds
from ..models.views.subdomain import Subdomain
from ..questions.bloch import BlochJob, bloch_problem
from .bands import Places, mode_variables, warn_if_inexact
from .families import mean_frequencies

# A mode is sampled at no fewer than this many instants per period.
_FEWEST_INSTANTS = 16
# The number of instants is doubled until the harmonics are resolved, but not beyond this.
_MOST_INSTANTS = 2048
# The order of magnitude below which a harmonic's share of a mode does not matter.
_NEGLIGIBLE_WEIGHT = 1e-6


@watched("Bloch modes")
def bloch_modes(
    model: Periodic,
    *,
    grid: int | tuple[int, int] | None = None,
    path: ArrayLike | None = None,
    points: int = 121,
    bands: int | None = None,
    tol: float = 1e-6,
) -> xr.Dataset:
    """The modes of ``bloch_bands`` with their shapes, unfolded: q(t) = Σ_m q_m e^{-i(ε + m w)t}.

    The arguments are those of ``bloch_bands``. Neither gaps nor the stability of the whole zone are looked for.

    Returns
    -------
    Per wave vector and ``mode``: the variables of ``bloch_bands``, and the shapes ``u`` and ``v`` at t = 0. Per
    ``harmonic`` too: its ``frequency``, Re ε + m w, and its ``weight``, its share of the mass-weighted Σ|q_m|².
    ``main_frequency`` is that of the heaviest harmonic.
    """
    cell = cell_of(model)
    places = Places.of(cell, grid, path, points)
    bands = None if bands is None else checks.integer("bands", bands, minimum=1)
    points_asked = places.k.size // cell.dimension
    problem = bloch_problem(BlochJob.of(cell, checks.tolerance(tol), bands=bands, may_reduce=True, points=points_asked))
    modes, shape = problem.modes(places.k.reshape(-1, cell.dimension)), places.k.shape[:-1]
    harmonics, weights, lost = _weights(problem, modes)
    warn_if_inexact(problem, modes)
    cause = "that share of a mode lies in harmonics too far out to be told apart. Raise w, or tol"
    warn_if_short(lost, problem.tol, cause, of="the weights")
    modes = BlochModes(*(each.reshape(*shape, *each.shape[1:]) for each in vars(modes).values()))
    variables, dims = mode_variables(problem, modes, places.dims), (*places.dims, "mode")
    frequencies = fold(modes.levels + problem.centre, problem.given_w)[..., None] + harmonics * problem.given_w
    weights = weights.reshape(frequencies.shape)
    variables |= {
        "main_frequency": FREQUENCY(
            (
                dims,
                np.take_along_axis(frequencies, (weights + 1e-6 * (frequencies > 0)).argmax(axis=-1)[..., None], -1)[
                    ..., 0
                ],
            ),
            "headline",
        ),
        "frequency": FREQUENCY(((*dims, "harmonic"), frequencies), "bulky"),
        "weight": NUMBER(((*dims, "harmonic"), weights), "bulky"),
    }
    variables |= {
        name: NUMBER(((*dims, "site"), half.swapaxes(-1, -2)), "bulky")
        for name, half in zip("uv", np.split(modes.shapes, 2, axis=-2), strict=True)
    }
    coords = (
        places.coords
        | SiteLayout(cell.size, positions=cell.positions).coords()
        | {"mode": np.arange(problem.count), "harmonic": NUMBER(harmonics, "detail")}
    )
    attrs = {
        "w": FREQUENCY(problem.given_w),
        "centre": FREQUENCY(problem.centre),
        "covers": FREQUENCY(problem.covers),
        "corners": places.corners,
    }
    return result(
        "bloch_modes",
        model,
        variables,
        coords,
        truncation=lost,
        error_estimate=RATE(float(modes.errors.max())),
        **attrs,
    )


def _weights(problem: BlochProblem, modes: BlochModes) -> tuple[Array, Array, float]:
    """The harmonics that hold anything; weights (k, mode, harmonic); and the share that may be misplaced."""
    w, energies = problem.given_w, fold(modes.levels + problem.centre, problem.given_w)
    if not problem.torus.is_modulated:
        own = np.round((fold(modes.levels + problem.centre, problem.w) - energies) / w).astype(int)
        harmonics = np.arange(own.min(), own.max() + 1)
        return harmonics, 1.0 * (own[..., None] == harmonics), 0.0
    # Samples tell harmonics apart only modulo their number. Each mode's mean frequency says which is meant.
    middles = np.round(np.where(modes.krein != 0, mean_frequencies(problem, modes) - energies, 0) / w).astype(int)
    masses, count = (
        problem.cell.small_torus.masses[: problem.cell.size] / cell_roots(problem.cell) ** 2,
        _FEWEST_INSTANTS,
    )
    bounds = Bounds.of(Subdomain(problem.torus))
    spread = (
        (problem.covers or bounds.fastest)
        if (modes.krein == 0).any()
        else bounds.modulation_rate * (problem.covers or bounds.fastest) / max(bounds.fastest, 1e-300)
    )
    while count < min(4 * (spread / w + 2 * min(bounds.bandwidth, 8)), _MOST_INSTANTS):
        count *= 2
    while True:
        times, steps, parts = 2 * np.pi / w * np.arange(count) / count, np.arange(count) - count // 2, []
        for first in range(0, len(energies), 16):
            rows = slice(first, first + 16)
            q = problem.in_time(modes.at(rows), count)[..., : problem.cell.size, :]
            turns = np.exp(1j * times[:, None] * (energies + middles * w + 1j * modes.growth)[rows, None])
            parts.append(
                np.einsum("ktsm,s->kmt", abs(np.fft.ifft(q * turns[:, :, None], axis=1)) ** 2, masses)[..., steps]
            )
        weights = np.concatenate(parts)
        weights /= weights.sum(axis=-1, keepdims=True)
        lost = float(weights[..., abs(steps) > 0.4 * count].sum(axis=-1).max())
        if lost <= min(problem.tol, 10 * _NEGLIGIBLE_WEIGHT) or count >= _MOST_INSTANTS:
            break
        count *= 2
    k, mode, step = np.nonzero(weights > _NEGLIGIBLE_WEIGHT / 10)
    own = middles[k, mode] + steps[step]
    table = np.zeros((*energies.shape, np.ptp(own) + 1))
    table[k, mode, own - own.min()] = weights[k, mode, step]
    return np.arange(own.min(), own.max() + 1), table, lost
