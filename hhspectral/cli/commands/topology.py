"""Commands for periodic networks and their samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

import hhspectral as hh

from .. import options as o
from ..options import Flag
from .command import Analysis

if TYPE_CHECKING:
    import xarray as xr


def _sample(model: Any, cells: Any, periodic: bool) -> Any:
    if isinstance(model, hh.PeriodicNetwork):
        return model.finite(12 if cells is None else cells, periodic=periodic)
    if cells is not None or periodic:
        raise hh.InputError("--cells and --torus are for a [cell]; a lattice has --nx, --ny and --boundary")
    return model


def _real_space(model: Any, *, cells: Any = None, torus: bool = False, **options: Any) -> xr.Dataset:
    return hh.real_space_chern(_sample(model, cells, torus), **options)


def _ensemble(model: Any, *, cells: Any = None, torus: bool = False, **options: Any) -> xr.Dataset:
    return hh.disorder_ensemble(_sample(model, cells, torus), **options)


def _density(
    model: Any,
    *,
    cells: Any = None,
    torus: bool = False,
    frequency_disorder: float = 0.0,
    coupling_disorder: float = 0.0,
    phase_disorder: float = 0.0,
    disorder_seed: int = 0,
    gather: Any = None,
    out: Any = None,
    **options: Any,
) -> xr.Dataset:
    sample, faults = _sample(model, cells, torus), (frequency_disorder, coupling_disorder, phase_disorder)
    if any(faults):
        sample = hh.disordered(sample, seed=disorder_seed, frequency=faults[0], coupling=faults[1], phase=faults[2])
    return hh.density_of_states(sample, gather=gather, out=out, **options)


_RANDOM = (Flag("vectors", int, "Random vectors."), Flag("seed", int, "Their seed (0)."))
_SAMPLE = (
    Flag("cells", int, "For a [cell]: cells per side (12)."),
    Flag("torus", bool, "For a [cell]: close the sample on itself."),
)


_PATH = (
    Flag("path", o.corners, "Corners, in units of π.", '"0,0;1,0;1,1"'),
    Flag("points", int, "Points on the path."),
    Flag("bands", int, "Only this many of the lowest, from a reduced model."),
)
COMMANDS = (
    Analysis(
        "bands",
        "bloch_bands",
        "Floquet-Bloch bands and gaps, and the infinite lattice's stability.",
        (
            o.GRID,
            *_PATH,
            o.CHECK,
            o.MIN_GAP,
            o.TOL,
        ),
    ),
    Analysis(
        "chern",
        "chern_numbers",
        "Berry curvature and Chern numbers of the full system.",
        (o.GRID, o.MIN_GAP, o.TOL),
    ),
    Analysis(
        "unfold",
        "bloch_modes",
        "Bloch modes' shapes, and the bands unfolded by their weight in each harmonic.",
        (o.GRID, *_PATH, o.TOL),
    ),
    Analysis(
        "winding",
        "winding_numbers",
        "The winding number of each gap, the one at the zone's edge included.",
        (o.GRID, o.MIN_GAP, o.TOL),
    ),
    Analysis("zak", "zak_phases", "The Zak phases of a chain's bands.", (o.MIN_GAP, o.TOL)),
    Analysis(
        "wilson",
        "wilson_loops",
        "Wilson loops along one direction, against the other.",
        (Flag("along", int, "The loops' direction: 0 or 1."), Flag("points", int, "Loops."), o.MIN_GAP, o.TOL),
    ),
    Analysis(
        "end-modes",
        "end_modes",
        "The 0 and π modes at a chain's ends.",
        (Flag("cells", int, "Its length (40)."), o.MIN_GAP, o.TOL),
    ),
    Analysis(
        "pump", "pumped_charge", "The charge that a slow modulation pumps along a chain.", (o.GRID, o.MIN_GAP, o.TOL)
    ),
    Analysis(
        "wave-numbers",
        "wave_numbers",
        "A chain's complex wave numbers at given frequencies.",
        (
            Flag("frequency", o.frequencies, "Frequencies, such as 1Hz:2Hz:101.", o.RANGE),
            Flag("growth", float, "The frequency's imaginary part."),
            o.TOL,
        ),
        {"frequency": "frequencies"},
    ),
    Analysis(
        "ribbon",
        "ribbon_spectrum",
        "A strip's spectrum, and its chiral modes.",
        (
            Flag("width", int, "Sites, or cells, across."),
            Flag("along", int, "The periodic direction: 0 or 1."),
            Flag("points", int, "Wave vectors."),
            o.MIN_GAP,
            o.TOL,
        ),
    ),
    Analysis(
        "real-space-chern",
        _real_space,
        "The Chern number of a finite sample, from its Bott index or its local marker.",
        (
            Flag("detuning", o.frequencies, "Levels to fill to (default: the gaps).", "A,B,…"),
            *_SAMPLE,
            o.MIN_GAP,
            o.TOL,
            Flag("method", click.Choice(["auto", "dense", "expansion"]), "All modes, or a series on random vectors."),
            Flag("resolution", o.frequency, "The sharpest edge of the filling that the series tries.", "VALUE"),
            *_RANDOM,
            Flag("backend", o.BACKEND.kind, "auto or petsc shares the series among the ranks (default: scipy)."),
        ),
    ),
    Analysis(
        "density",
        _density,
        "The density of states of each Krein signature, and the share of modes below each level.",
        (
            Flag("detuning", o.frequencies, "The levels, from the carrier (default: all the bands).", o.RANGE),
            Flag("frequency", o.frequencies, "The levels, as they are.", o.RANGE),
            Flag("resolution", o.frequency, "The width of each mode (1/80 of the range).", "VALUE"),
            Flag("sites", o.places, "Also the density at these sites. Join several with semicolons.", "SITE"),
            Flag("maps", o.frequencies, "Also a map over the sample at these levels.", "A,B,…"),
            *_RANDOM,
            Flag("refine", o.saved, "Use the moments of this earlier result again.", "FILE.nc"),
            Flag("frequency_disorder", o.frequency, "Disorder in frequency.", "VALUE"),
            Flag("coupling_disorder", float, "Relative disorder in the couplings."),
            Flag("phase_disorder", float, "Disorder in the modulation phase, in radians."),
            Flag("disorder_seed", int, "The disorder's seed (0)."),
            *_SAMPLE,
            o.BACKEND,
        ),
        {"detuning": "detunings", "frequency": "frequencies"},
    ),
    Analysis(
        "ensemble",
        _ensemble,
        "The real-space Chern number of seeded, disordered samples.",
        (
            Flag("samples", int, "How many (10)."),
            Flag("seed", int, "The first seed (0)."),
            Flag(
                "frequency",
                o.one_or_many,
                "Disorder in frequency: one strength, or a range.",
                "VALUE",
                "--frequency-disorder",
            ),
            Flag(
                "coupling",
                o.number_or_many,
                "Relative disorder in the couplings.",
                "VALUE",
                "--coupling-disorder",
            ),
            Flag(
                "phase",
                o.number_or_many,
                "Disorder in the modulation phase, in radians.",
                "VALUE",
                "--phase-disorder",
            ),
            *_SAMPLE,
        ),
        resumable=True,
    ),
    Analysis(
        "phase-diagram",
        "phase_diagram",
        "Gaps, Chern and winding numbers, and instability over two parameters.",
        (o.GRID, o.MIN_GAP),
        resumable=True,
        takes_over=True,
    ),
)
