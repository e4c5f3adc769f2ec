"""Where a lattice's motion sits, and which way its energy flows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..analysis.modes import floquet_modes
from ..core import checks
from ..core.arrays import Array, fold
from ..core.attempts import METHODS_TRIED
from ..core.failures import guarded
from ..core.labels import FREQUENCY, INTENSITY, POWER
from ..core.results import require_whole, result
from ..errors import InputError
from ..io.netcdf import model_of
from ..models.kinds.derived import original_of
from ..models.kinds.model import layout_of
from ..models.lattice.lattice import HofstadterLattice, lattice_of


@guarded
def edge_observables(state: xr.Dataset, *, depth: int = 2) -> xr.Dataset:
    """How much of a lattice's ``steady_state`` is on the edge, and which way its energy flows.

    Returns
    -------
    ``edge_weight``: the share of the intensity within ``depth`` sites of an open edge or a missing site.
    ``current_x``, ``current_y``: the mean power through the spring from each site to the next.
    ``chirality``: the net share of the flow in that rim that runs anticlockwise, from −1 to +1.
    ``centre_x``, ``centre_y``: the intensity's centre of mass.
    """
    if (
        not isinstance(state, xr.Dataset)
        or state.attrs.get("analysis") != "steady_state"
        or "displacement" not in state
    ):
        raise InputError("state must be a result of steady_state that holds displacement (under MPI, use gather=True)")
    require_whole(state, "state")
    lattice, depth = lattice_of(original_of(model_of(state))), checks.integer("depth", depth, minimum=1)
    intensity, rim = abs(state.amplitude.values) ** 2, _rim(lattice, depth)
    if "fundamental" in state.attrs:
        rates = state.fundamental * state.harmonic + state.attrs.get("sideband_spacing", 0) * state.get("sideband", 0)
    else:
        rates = state.frequency + state.harmonic * lattice.w
    along_x, along_y = _currents(
        lattice, state.displacement.values.reshape(state.sizes["site"], -1), rates.values.ravel()
    )
    x, y = np.indices(rim.shape)
    arm_x, arm_y = (
        np.zeros(rim.shape) if periodic else place - place.mean()
        for place, periodic in zip((x, y), lattice.periodic, strict=True)
    )
    # Only springs that run along the nearest edge count; those across it carry no circulation.
    near_side = abs(arm_x) / lattice.nx > abs(arm_y) / lattice.ny
    turning = np.where(near_side, np.sign(arm_x) * along_y, -np.sign(arm_y) * along_x)[rim]
    flow = np.nansum(abs(turning))
    variables = {
        "intensity": INTENSITY((("x", "y"), intensity), "table"),
        "current_x": POWER((("x", "y"), along_x)),
        "current_y": POWER((("x", "y"), along_y)),
        "edge_weight": np.nansum(intensity[rim]) / np.nansum(intensity),
        "chirality": np.nansum(turning) / flow if flow else np.nan,
        **dict(zip(("centre_x", "centre_y"), centre_of_mass(state), strict=True)),
    }
    kept = drive_attributes(state)
    return result("edge_observables", lattice, variables, layout_of(lattice).coords(), depth=depth, **kept)


def drive_attributes(state: xr.Dataset) -> dict[str, Any]:
    """Those of a steady state that a result derived from it keeps."""
    names = ("backend", "pump", "detuning", "stability", "error_estimate", "method", METHODS_TRIED)
    kept = {name: state.attrs.get(name) for name in names}
    return kept | {"detuning": FREQUENCY(kept["detuning"])}


def centre_of_mass(state: xr.Dataset) -> tuple[float, float]:
    require_whole(state, "state")
    intensity = abs(state.amplitude) ** 2
    return float((intensity * state.x).sum() / intensity.sum()), float((intensity * state.y).sum() / intensity.sum())


@guarded
def edge_wave_packet(
    lattice: HofstadterLattice,
    *,
    detuning: float,
    site: Sequence[int] | None = None,
    bandwidth: float = 0.25,
    backend: str = "auto",
) -> xr.DataArray:
    """An initial α for ``evolve``, of unit intensity: the Floquet modes near ω̄ + ``detuning``, focused on ``site``.

    The modes are weighted by a Gaussian whose standard deviation in frequency is ``bandwidth``. The default
    site is the middle of the bottom edge. For a detuning in a gap, the packet consists of edge states.
    """
    site = (lattice_of(lattice).nx // 2, 0) if site is None else site
    layout_of(lattice).index(site, "site")
    centre, width = (
        lattice.omega_bar() + checks.real("detuning", detuning),
        checks.positive("bandwidth", bandwidth),
    )
    reach = min(3 * width, lattice.w / 2)
    modes = floquet_modes(lattice, between=(centre - reach, centre + reach), shapes=True, backend=backend)
    modes = modes.isel(mode=modes.krein.values > 0)
    weights = np.exp(-0.5 * (fold(modes.quasi_energy.values - centre, lattice.w) / width) ** 2)
    weights = weights * modes.u.values[:, int(site[0]), int(site[1])].conj()
    if not weights.any():
        raise InputError(f"no mode lies within 3 bandwidths of detuning {detuning:g}: move it, or raise bandwidth")
    alpha = np.tensordot(weights, modes.u.values, 1) + np.tensordot(weights, modes.v.values, 1).conj()
    return xr.DataArray(
        alpha / np.sqrt(np.nansum(abs(alpha) ** 2)),
        {"x": np.arange(lattice.nx), "y": np.arange(lattice.ny)},
        ("x", "y"),
        "alpha",
    )


def _rim(lattice: HofstadterLattice, depth: int) -> Array:
    depth = min(depth, max(lattice.nx, lattice.ny))  # no site lies deeper
    present = np.isfinite(lattice.on_grid(np.ones(lattice.network().size)))
    padded = present
    for axis, periodic in enumerate(lattice.periodic):
        widths = [(depth, depth) if each == axis else (0, 0) for each in range(2)]
        padded = np.pad(padded, widths, "wrap") if periodic else np.pad(padded, widths)
    return present & ~scipy.ndimage.binary_erosion(padded, np.ones((3, 3)), depth)[depth:-depth, depth:-depth]


def _currents(lattice: HofstadterLattice, displacement: Array, frequencies: Array) -> Array:
    """⟨force × velocity⟩ = −2 K_jl Σ_m ω_m Im(X_jm* X_lm), from site j to its next neighbour l."""
    currents = np.zeros((2, len(displacement)))
    for axis, along in enumerate(currents):
        site, neighbour, spring = lattice.forward_springs(axis)
        along[site] = -2 * spring * ((displacement[site].conj() * displacement[neighbour]).imag @ frequencies)
    return lattice.on_grid(currents)
