"""The lattice with the widest stable topological gap, for a given carrier frequency and Q."""

import itertools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..analysis.stability import stability
from ..backends import world
from ..core import checks
from ..core.attempts import recording
from ..core.failures import guarded
from ..core.labels import FREQUENCY, RATE
from ..core.results import result
from ..core.types import Flux
from ..core.units import stated_frequency
from ..errors import AccuracyWarning, ConvergenceError, HHSpectralError, HHSpectralWarning, InputError, warn
from ..models.lattice.lattice import HofstadterLattice
from ..planning.traits import require_room_for_sites
from ..questions.bloch import BlochJob, bloch_problem
from ..sweeps.grid import Grid
from ..topology.chern import chern_numbers
from .harper import harper_band_edges, harper_chern_groups

#: The paper's estimate of the least ω0/γ, which is twice the usual Q.
PAPER_LIMIT = 500.0
_SAWTEETH = (3, 4, 5)
# Starting points: ω0/w, I0 and J/w. Quarter-integer ratios lie midway between the parametric resonances.
_STARTS = tuple(itertools.product((4.25, 6.25, 9.25, 14.25), (0.5, 0.9), (0.02, 0.05)))
_LARGEST_CELL, _SEARCH_GRID, _SEARCH_TOL = 60, 4, 1e-4
# The two signatures keep this share of w apart, so that small errors in the parts do not start a resonance.
_MARGIN = 0.02


@dataclass(frozen=True)
class _Candidate:
    gap: float  # as a share of ω0
    s: int
    ratio: float
    I0: float
    hopping: float  # J/w

    def lattice(self, theta: Any, omega0: float = 1.0, **more: Any) -> HofstadterLattice:
        w = omega0 / self.ratio
        return HofstadterLattice(
            theta=theta,
            omega0=omega0,
            w=w,
            s=self.s,
            I0=self.I0,
            J=self.hopping * w,
            **{"gamma": 0.0, **more},
        )


@guarded
@recording()
def design(
    *,
    frequency: str,
    Q: float,
    theta: Flux = "1/4",
    nx: int = 12,
    ny: int = 12,
    s: int | None = None,
    evaluations: int = 120,
    workers: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Choose w, s, I0 and J for resonators of carrier ``frequency`` (text with its unit) and quality ``Q`` = ω0/(2γ).

    A local search from several starts, with ``evaluations`` steps per value of s, widens the gap of the full
    equations that is widest in the Harper-Hofstadter model. The bands must stay clear of parametric resonance even
    without loss. The best candidate whose Chern number and whose nx × ny sample's stability are confirmed is returned.

    Returns
    -------
    ``w``, ``s``, ``I0``, ``J``, ``gap`` and ``detuning`` (its middle), in rad/s; ``chern_below``;
    ``gap_over_linewidth``, gap/(2γ); ``minimum_Q``, where that is 1; and ``feasible``.
    ``model_of`` the result is the lattice.
    """
    omega0, Q = stated_frequency("frequency", frequency), checks.positive("Q", Q)
    reference = HofstadterLattice(theta=theta, nx=nx, ny=ny)
    require_room_for_sites(reference.network().size, world())  # now, and not after the search
    flux, sawteeth = reference.rational_flux, _SAWTEETH if s is None else (checks.integer("s", s, minimum=3),)
    if flux.denominator < 3 or flux.denominator * max(sawteeth) > _LARGEST_CELL:
        raise InputError(f"theta must be p/q with q ≥ 3, for a topological gap, and s·q ≤ {_LARGEST_CELL}, not {flux}")
    options = {"evaluations": checks.integer("evaluations", evaluations, minimum=1)}
    found = Grid(_candidates, reference, {"sawtooth": sawteeth}, options).run(workers=workers, progress=progress)
    rows = found.candidates.values.reshape(-1, 5)
    for row in sorted(rows[rows[:, 0] > 0].tolist(), reverse=True):
        candidate = _Candidate(row[0], int(row[1]), *row[2:])
        lattice = candidate.lattice(flux, omega0, nx=nx, ny=ny, gamma=omega0 / (2 * Q))
        if (checked := _verified(lattice, candidate.gap * omega0)) is not None:
            return _report(lattice, Q, *checked)
    raise ConvergenceError(
        f"no stable topological gap was confirmed at theta = {flux}. Raise evaluations, or try another s"
    )


def _target_gaps(lattice: HofstadterLattice) -> dict[int, int]:
    """The widest gap of the effective model and its mirror image, with the Chern number below each."""
    low, high = harper_band_edges(lattice)
    widths, groups = low[1:] - high[:-1], harper_chern_groups(lattice)
    below = dict(
        zip(
            (last for _, last, _ in groups),
            np.cumsum([chern for _, _, chern in groups]).tolist(),
            strict=True,
        )
    )
    return {int(gap): below[int(gap)] for gap in np.flatnonzero(widths > (1 - 1e-9) * widths.max())}


def _candidates(reference: HofstadterLattice, *, sawtooth: int, evaluations: int) -> dict[str, Any]:
    """The best point of the search, and some of those on the way in case it fails its checks."""
    gaps, seen = list(_target_gaps(reference)), []

    def cost(point: Any) -> float:
        candidate = _Candidate(0.0, sawtooth, point[0], point[1], math.exp(point[2]))
        merit = _merit(candidate, reference.theta, gaps)
        seen.append((merit, sawtooth, candidate.ratio, candidate.I0, candidate.hopping))
        return -merit

    for ratio, strength, hopping in _STARTS:
        cost((ratio, strength, math.log(hopping)))
    for _ in range(2):
        _, _, ratio, strength, hopping = max(seen)
        # The merit is nearly periodic in ω0/w, so neighbouring windows between resonances are tried first.
        for jump in (-2, -1, -0.5, 0.5, 1):
            cost((ratio + jump, strength, math.log(hopping)))
        _, _, ratio, strength, hopping = max(seen)
        start = np.array([ratio, strength, math.log(hopping)])
        simplex = np.vstack([start, start + np.diag([0.06, 0.15, 0.3])])
        scipy.optimize.minimize(
            cost,
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "maxfev": max(evaluations // 2, 4)},
        )
    ranked = sorted(seen, reverse=True)
    kept = [
        next((each for each in ranked if each[0] <= share * ranked[0][0]), ranked[-1])
        for share in (1, 0.95, 0.85, 0.7, 0.5, 0.3)
    ]
    return {"candidates": (("rank", "field"), np.array(kept))}


def _merit(candidate: _Candidate, theta: Any, gaps: list[int]) -> float:
    """The gap as a share of ω0 on a coarse grid, less a penalty for coming near a parametric resonance."""
    if candidate.ratio < 1.5 or not 0.05 < candidate.I0 < 2.2 or candidate.hopping > 0.25:
        return -1.0
    try:
        lattice = candidate.lattice(theta)
        problem = bloch_problem(BlochJob.of(lattice.unit_cell(), _SEARCH_TOL))
        modes = problem.modes(problem.grid(_SEARCH_GRID))
    except HHSpectralError:
        return -1.0
    levels = modes.levels.reshape(-1, lattice.rational_flux.denominator, candidate.s)
    width = max(levels[:, gap + 1].min() - levels[:, gap].max() for gap in gaps)
    # The negative signature mirrors the positive one about 0 and w/2; the bands must lie between two such points.
    low, high = (2 * (problem.centre + np.array([levels.min(), levels.max()])) / lattice.w).tolist()
    cell = math.floor((low + high) / 2)
    clearance = min(low - cell, cell + 1 - high) if modes.krein.all() else -0.5
    return float(width - lattice.w * max(_MARGIN - clearance, 0))


def _verified(lattice: HofstadterLattice, expected: float) -> tuple[xr.Dataset, int, xr.Dataset] | None:
    """The bands, the number of the gap, and the sample's stability; or None if any check fails."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HHSpectralWarning)  # a doubtful candidate is passed over
        bands = chern_numbers(lattice, grid=8)
        confirmed = [gap for gap, chern in _target_gaps(lattice).items() if bands.chern_below[gap] == chern]
        gap = max(confirmed, key=lambda each: float(bands.gap_width[each]), default=None)
        if gap is None or not bands.stable or bands.gap_width[gap] < 0.8 * expected:
            return None
        sample = stability(lattice)
    return (bands, gap, sample) if sample.stable else None


def _report(lattice: HofstadterLattice, Q: float, bands: xr.Dataset, gap: int, sample: xr.Dataset) -> xr.Dataset:
    width = float(bands.gap_width[gap])
    least = lattice.omega0 / width
    if least > Q:
        warn(
            f"Q = {Q:g} is too low: the widest gap found is {Q / least:.2f} of the linewidth, "
            f"so edge states would not stand out. Q must exceed {least:.0f}; "
            f"the paper estimates {PAPER_LIMIT / 2:g} (ω0/γ ≈ {PAPER_LIMIT:g})",
            AccuracyWarning,
        )
    variables = {
        "w": FREQUENCY(lattice.w),
        "s": lattice.s,
        "I0": lattice.I0,
        "J": FREQUENCY(lattice.J),
        "gamma": RATE(lattice.gamma),
        "gap": FREQUENCY(width),
        "detuning": FREQUENCY(float(bands.band_high[gap]) + width / 2),
        "chern_below": float(bands.chern_below[gap]),
        "gap_over_linewidth": Q / least,
        "minimum_Q": least,
        "feasible": least <= Q,
        "growth_rate": RATE(float(sample.growth_rate), "table"),
    }
    return result(
        "design",
        lattice,
        variables,
        {},
        Q=Q,
        gap_number=gap,
        stability=sample.stability,
        paper_minimum_Q=PAPER_LIMIT / 2,
    )
