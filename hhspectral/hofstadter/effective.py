"""Response, bands and Chern numbers of the effective Harper-Hofstadter model, and its distance from the truth."""

import numpy as np
import scipy.sparse as sp
import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.steady import steady_state
from ..backends import select
from ..core import checks
from ..core.arrays import Array, Sparse
from ..core.failures import guarded
from ..core.labels import AMPLITUDE, ANGLE, FREQUENCY, INTENSITY, NUMBER
from ..core.progress import watched
from ..core.results import result
from ..errors import InputError, ResonanceError
from ..models.kinds.model import layout_of, on_sites
from ..models.lattice.lattice import HofstadterLattice, lattice_of
from ..models.views.force import Force
from ..planning.costs import SETTING_UP, Cost, Factors, dense_eigenpairs
from ..planning.only_method import only_method
from ..planning.traits import Traits
from .edge import drive_attributes
from .harper import HarperModel, harper_band_edges, harper_chern_groups, harper_energies


@guarded
def effective_hamiltonian(lattice: HofstadterLattice, *, order: str = "leading") -> Sparse:
    """The time-averaged Hamiltonian, on the sites of ``lattice.network()``, with energies counted from ω̄.

    ``order`` is "leading", the Harper-Hofstadter model, or "full", the whole sums of Bessel functions.
    """
    return HarperModel(lattice_of(lattice), order).hamiltonian()


@watched("effective response")
def effective_response(
    lattice: HofstadterLattice,
    *,
    pump: tuple[int, int] | None = None,
    detuning: ArrayLike = 0.0,
    f: complex = 1.0,
    order: str = "leading",
) -> xr.Dataset:
    """The steady state of the lattice's effective model: (H − detuning − iγ) β = f on the pumped site.

    One detuning gives ``amplitude(x, y)`` and ``total_intensity``; a list gives ``total_intensity(detuning)``.
    """
    model, detunings = HarperModel(lattice_of(lattice), order), checks.grid("detuning", detuning)
    matrix = model.hamiltonian() - 1j * sp.diags_array(model.loss())
    drive = Force.of(lattice, pump=pump, f=f)
    force = drive.between(0, matrix.shape[0]) * model.drive_factor(int(drive.sites[0]))
    intensities, residual = [], 0.0
    traits = Traits(lattice.network())

    def estimate() -> Cost:
        factors = Factors.of(traits)
        return Cost(len(detunings) * (SETTING_UP + factors.work), factors.bytes)

    with only_method("effective response", "sparse LU", "the response, with its residual", traits, estimate):
        for each in detunings:
            amplitude, error = _solve(matrix - each * sp.eye_array(len(force)), force, each)
            intensities.append(np.vdot(amplitude, amplitude).real)
            residual = max(residual, error)
    attrs = {"pump": drive.pump, "order": order, "residual": residual}
    if np.ndim(detuning):
        return result(
            "effective_response",
            lattice,
            {"total_intensity": INTENSITY(("detuning", intensities), "headline")},
            {"detuning": FREQUENCY(detunings)},
            **attrs,
        )
    variables = {
        "amplitude": AMPLITUDE(on_sites(lattice, amplitude), "table"),
        "total_intensity": INTENSITY(intensities[0], "headline"),
    }
    return result(
        "effective_response", lattice, variables, layout_of(lattice).coords(), detuning=FREQUENCY(detunings[0]), **attrs
    )


@watched("effective bands")
def effective_bands(lattice: HofstadterLattice, *, grid: int = 24) -> xr.Dataset:
    """The q Harper-Hofstadter bands at θ = p/q: ``energy(kx, ky, band)``, their exact edges, and ``chern(group)``.

    A group is one band, or the two middle ones that touch when q is even.
    """
    q = lattice_of(lattice).rational_flux.denominator
    if (grid := checks.integer("grid", grid, minimum=2)) ** 2 * q**2 > 5e7:
        raise InputError(f"grid = {grid} is too fine for the {q} bands of theta = {lattice.rational_flux}")
    k = np.linspace(-np.pi / q, np.pi / q, grid)
    cost = Cost(SETTING_UP + len(k) ** 2 * dense_eigenpairs(q), 16.0 * len(k) ** 2 * q**2)
    traits, about = Traits(lattice.network()), f"the effective model, with {q} sites in a cell"
    with only_method("effective bands", "Harper's matrix", "every band", traits, lambda: cost, about=about):
        low, high = harper_band_edges(lattice)
        first, last, chern = np.array(harper_chern_groups(lattice)).T
        energies = harper_energies(lattice, k[:, None], k)
    variables = {
        "energy": FREQUENCY((("kx", "ky", "band"), energies)),
        "band_low": FREQUENCY(("band", low)),
        "band_high": FREQUENCY(("band", high)),
        "chern": NUMBER(("group", chern), "table", "headline"),
    }
    groups = {"first_band": ("group", first), "last_band": ("group", last)}
    return result(
        "effective_bands", lattice, variables, {"kx": ANGLE(k), "ky": ANGLE(k), "band": np.arange(q), **groups}
    )


@watched("effective distance")
def effective_distance(
    lattice: HofstadterLattice,
    *,
    pump: tuple[int, int] | None = None,
    detuning: float = 0.0,
    order: str = "leading",
    check_stability: bool = True,
    backend: str = "auto",
) -> xr.Dataset:
    """How far the effective model's steady state is from that of Newton's equations.

    ``amplitude_distance`` is ‖A − β‖/‖A‖, ``pattern_distance`` the same for the moduli, and ``intensity_ratio``
    is Σ|β|²/Σ|A|².
    """
    detuning = checks.real("detuning", detuning)
    HarperModel(lattice_of(lattice), order)  # a wrong order is refused before the costly solve
    full = steady_state(lattice, pump=pump, detuning=detuning, check_stability=check_stability, backend=backend)
    effective = effective_response(lattice, pump=pump, detuning=detuning, order=order)

    def relative(difference: xr.DataArray) -> float:
        return float(np.sqrt((abs(difference) ** 2).sum() / full.total_intensity))

    variables = {
        "amplitude_distance": relative(full.amplitude - effective.amplitude),
        "pattern_distance": relative(abs(full.amplitude) - abs(effective.amplitude)),
        "intensity_ratio": float(effective.total_intensity / full.total_intensity),
        "intensity": INTENSITY((("x", "y"), abs(full.amplitude.values) ** 2)),
        "effective_intensity": INTENSITY((("x", "y"), abs(effective.amplitude.values) ** 2)),
    }
    kept = drive_attributes(full)
    return result("effective_distance", lattice, variables, layout_of(lattice).coords(), order=order, **kept)


def _solve(matrix: Sparse, force: Array, detuning: float) -> tuple[Array, float]:
    try:
        amplitude = select("scipy").factorise(matrix, "")(force)
    except ZeroDivisionError:
        amplitude = np.full(len(force), np.inf)
    if not np.linalg.norm(amplitude) * abs(matrix).max() < 1e11 * np.linalg.norm(force):
        raise ResonanceError(f"detuning {detuning:g} is on an undamped resonance. Give gamma > 0, or move the detuning")
    return amplitude, float(np.linalg.norm(matrix @ amplitude - force) / np.linalg.norm(force))
