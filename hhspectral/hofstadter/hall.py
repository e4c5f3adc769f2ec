"""The sideways shift of a driven lattice under a force, and the Chern number that it measures."""

from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..analysis.steady import SolverOptions, steady_state
from ..core import checks
from ..core.labels import FREQUENCY, INTENSITY, NUMBER, RATE
from ..core.progress import watched
from ..core.results import result
from ..errors import AccuracyWarning, InputError, warn
from ..models.kinds.model import layout_of
from ..models.lattice.lattice import HofstadterLattice, lattice_of
from .edge import centre_of_mass
from .harper import harper_band_edges, harper_chern_groups

# Intensity on the outermost sites, above which reflections begin to show in the estimate.
_EDGE_SHARE = 0.01


@watched("Hall shift")
def hall_shift(
    lattice: HofstadterLattice,
    *,
    detuning: float,
    force: float | None = None,
    pump: tuple[int, int] | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """How far a ``force`` along +y shifts the response along x. By default the force is the lattice's ``hall_force``.

    Gives ``shift``, and ``intensity``, ``centre_x`` and ``centre_y`` at both forces.
    ``options`` go to ``steady_state``.
    """
    force = lattice_of(lattice).hall_force if force is None else checks.real("force", force)
    if not force:
        raise InputError("force must not be zero: give force, or a lattice with a hall_force")
    states = [
        steady_state(lattice.replace(hall_force=each), pump=pump, detuning=detuning, **options) for each in (0.0, force)
    ]
    centre_x, centre_y = np.array([centre_of_mass(state) for state in states]).T
    variables = {
        "shift": NUMBER(centre_x[1] - centre_x[0], "table", "headline"),
        "centre_x": ("force", centre_x),
        "centre_y": ("force", centre_y),
        "intensity": INTENSITY((("force", "x", "y"), [abs(state.amplitude.values) ** 2 for state in states])),
    }
    coords = layout_of(lattice).coords() | {"force": FREQUENCY([0.0, force])}
    return result("hall_shift", lattice, variables, coords, detuning=FREQUENCY(detuning), **_common_attributes(states))


@watched("Hall shifts")
def hall_chern(
    lattice: HofstadterLattice,
    *,
    band: int = 0,
    force: float | None = None,
    pump: tuple[int, int] | None = None,
    detuning: float | None = None,
    gammas: tuple[float, float] | None = None,
    **options: Unpack[SolverOptions],
) -> xr.Dataset:
    """A band's Chern number C, from the Hall shift ⟨x⟩ = −F (q C/(2πγ) + η), with η removed by using two losses.

    The loss must exceed the band's width, to fill it evenly, and stay below its nearest gap. By default the
    ``gammas`` are a third and two thirds of the way from one to the other, the ``detuning`` is the band's
    middle, and the ``force`` is 0.07 J. A band wider than its gap gives NaN, a warning and the ``reason``.
    """
    q = lattice_of(lattice).rational_flux.denominator
    band = checks.integer("band", band, minimum=0)
    if band >= q:
        raise InputError(f"band must be 0…{q - 1} at theta = {lattice.rational_flux}, not {band}")
    low, high = harper_band_edges(lattice)
    width, gap = high[band] - low[band], max((low[1:] - high[:-1])[max(band - 1, 0) : band + 1].min(), 0)
    detuning = (low[band] + high[band]) / 2 if detuning is None else checks.real("detuning", detuning)
    force = 0.07 * lattice.J if force is None else checks.real("force", force)
    losses = width + (gap - width) * np.array([1, 2]) / 3
    if gammas is not None:
        losses = np.array([checks.positive("gammas", each) for each in checks.pair("gammas", gammas, "of losses")])
        if losses[0] == losses[1]:
            raise InputError("gammas must differ")
    reason = ""
    if width >= gap:
        reason = (
            f"band {band} is too wide for the Hall method: its width {width:.3g} is not below its nearest gap {gap:.3g}"
        )
        warn(f"{reason}. Use chern_numbers instead", AccuracyWarning)
    shifts, attrs = np.full(2, np.nan), {}
    if not reason or gammas is not None:
        runs = [
            hall_shift(lattice.replace(gamma=each), detuning=detuning, force=force, pump=pump, **options)
            for each in losses
        ]
        shifts, attrs = np.array([float(run["shift"]) for run in runs]), _common_attributes(runs)
        _warn_of_edges(runs)
    exact = {first: chern for first, last, chern in harper_chern_groups(lattice) if first == last}.get(band, np.nan)
    variables = {
        "chern": NUMBER(
            -2 * np.pi * (shifts[1] - shifts[0]) / (q * force * (1 / losses[1] - 1 / losses[0])), "table", "headline"
        ),
        "exact_chern": float(exact),
        "shift": ("gamma", shifts),
    }
    method = {
        "band": band,
        "detuning": FREQUENCY(detuning),
        "force": FREQUENCY(force),
        "band_width": FREQUENCY(width),
        "gap": FREQUENCY(gap),
        "reason": reason,
    }
    return result("hall_chern", lattice, variables, {"gamma": RATE(losses, name="loss γ")}, **method, **attrs)


def _warn_of_edges(runs: list[xr.Dataset]) -> None:
    share = max(
        float((1 - run.intensity[:, 1:-1, 1:-1].sum(("x", "y")) / run.intensity.sum(("x", "y"))).max()) for run in runs
    )
    if share > _EDGE_SHARE:
        warn(
            f"{share:.1%} of the intensity is on the lattice's edge, which biases the estimate. Raise nx and ny",
            AccuracyWarning,
        )


def _common_attributes(results: list[xr.Dataset]) -> dict[str, Any]:
    verdicts = {each.attrs["stability"] for each in results}
    return {
        "backend": results[0].attrs["backend"],
        "pump": results[0].attrs["pump"],
        "error_estimate": max(each.attrs["error_estimate"] for each in results),
        "stability": next(word for word in ("unstable", "undecided", "unchecked", "stable") if word in verdicts),
    }
