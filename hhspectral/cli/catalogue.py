"""The analysis commands: which library function each one calls, with which flags."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import click
import numpy as np
import xarray as xr

import hhspectral as hh

from ..io.touchstone import check_touchstone
from ..models.model import default_drive_of, layout_of
from . import options as o
from .options import Flag


@dataclass(frozen=True)
class Extra:
    """A further file that a command can write."""

    flag: Flag
    check: Callable[[str, Any], None]  # of the path and the model, before the work
    write: Callable[[xr.Dataset, str], None]


@dataclass(frozen=True)
class Analysis:
    name: str
    function: Callable[..., xr.Dataset]
    help: str
    flags: tuple[Flag, ...]
    #: Arguments that the file's [drive] may supply, and its key for each.
    from_file: dict[str, str] = field(default_factory=dict)
    #: Used where neither a flag nor the file gives them.
    defaults: dict[str, Any] = field(default_factory=dict)
    #: Whether the function is itself a sweep, and whether it takes --over.
    resumable: bool = False
    takes_over: bool = False
    extra: Extra | None = None


def _edge(model: Any, *, depth: int = 2, pump: Any = None, **options: Any) -> xr.Dataset:
    pump = (getattr(model, "nx", 0) // 2, 0) if pump is None else pump
    return hh.edge_observables(hh.steady_state(model, pump=pump, gather=True, **options), depth=depth)


def _evolve(
    model: Any,
    *,
    kick: Any = None,
    packet: float | None = None,
    bandwidth: float | None = None,
    **options: Any,
) -> xr.Dataset:
    initial: Any = None
    if packet is not None:
        initial = hh.edge_wave_packet(
            model, detuning=packet, site=kick, bandwidth=bandwidth or 0.25 * getattr(model, "J", 1)
        )
    elif kick is not None:
        initial = np.arange(model.network().size) == layout_of(model).index(kick, "--kick")
    return hh.evolve(model, initial=initial, **options)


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


def _check_animation(path: str, model: Any) -> None:
    from ..plotting.animation import check_animation_name

    check_animation_name(path)
    if layout_of(model).dims != ("x", "y"):
        raise hh.InputError("--animate needs a lattice")


def _check_touchstone(path: str, model: Any) -> None:
    if ports := getattr(model, "ports", ()):
        check_touchstone(path, [port.impedance for port in ports])


_SOLVER = (o.TOL, o.HARMONICS, o.CHECK, o.RWA, o.METHOD, o.BACKEND)
_ONE_DRIVE = (o.PUMP, o.DETUNING, o.FREQUENCY, o.STRENGTH)
_DRIVE_KEYS = {name: name for name in ("pump", "drive", "detuning", "frequency", "f")}
_LATTICE_DRIVE_KEYS = {"pump": "pump", "detuning": "detuning"}
_DETUNINGS = Flag("detuning", o.frequencies, "Detunings (default: ±4 J).", o.RANGE)
_FREQUENCIES = Flag("frequency", o.frequencies, "Drive frequencies, such as 9MHz:11MHz:201.", o.RANGE)
_FORCE = Flag("force", o.frequency, "Force along +y.", "VALUE")
_GRID = Flag("grid", int, "Wave vectors per direction.")
_SAMPLE = (
    Flag("cells", int, "For a [cell]: cells per side (12)."),
    Flag("torus", bool, "For a [cell]: close the sample on itself."),
)


def _around_the_bands(points: int) -> Callable[[Any], Any]:
    def detunings(model: Any) -> Any:
        width = default_drive_of(model).bandwidth
        return None if width is None else np.linspace(-width / 2, width / 2, points)

    return detunings


ANALYSES = (
    Analysis("steady", hh.steady_state, "The driven steady state.", (*_ONE_DRIVE, *_SOLVER), _DRIVE_KEYS),
    Analysis(
        "modes",
        hh.floquet_modes,
        "Floquet modes: all, or those near a quasi-energy.",
        (
            Flag("near", o.frequency, "Find the modes nearest to this quasi-energy.", "VALUE"),
            Flag("count", int, "How many (10)."),
            Flag("between", o.frequencies, "Find all modes in this interval.", "LOW,HIGH"),
            Flag("method", click.Choice(["auto", "map", "shift-invert"]), "How to solve."),
            o.TOL,
            o.RWA,
            o.BACKEND,
        ),
    ),
    Analysis(
        "stability",
        hh.stability,
        "Whether the model blows up, and how fast.",
        (
            Flag("periods", int, "Length of each stage of a search (4000)."),
            Flag("method", click.Choice(["auto", "map", "search"]), "How to solve."),
            o.TOL,
            o.RWA,
            o.BACKEND,
        ),
    ),
    Analysis(
        "spectrum",
        hh.response_spectrum,
        "Total intensity against the drive's frequency.",
        (o.PUMP, _DETUNINGS, _FREQUENCIES, o.STRENGTH, *_SOLVER),
        _DRIVE_KEYS | {"detuning": "detunings", "frequency": "frequencies"},
        {"detuning": _around_the_bands(401)},
    ),
    Analysis(
        "butterfly",
        hh.butterfly,
        "Total intensity against flux and detuning.",
        (
            Flag("theta", o.numbers, "Fluxes (0:1:99).", o.RANGE),
            _DETUNINGS,
            o.PUMP,
            o.TOL,
            o.CHECK,
            o.RWA,
            o.BACKEND,
        ),
        {"pump": "pump", "detuning": "detunings"},
        {"theta": lambda _: np.linspace(0, 1, 99), "detuning": _around_the_bands(201)},
        resumable=True,
    ),
    Analysis(
        "effective",
        hh.effective_response,
        "The response of the effective Harper-Hofstadter model.",
        (
            o.PUMP,
            Flag("detuning", o.one_or_many, "One detuning, or a range.", f"VALUE|{o.RANGE}"),
            o.STRENGTH,
            o.ORDER,
        ),
        _LATTICE_DRIVE_KEYS,
    ),
    Analysis(
        "effective-bands",
        hh.effective_bands,
        "Bands and exact Chern numbers of the effective model.",
        (_GRID,),
    ),
    Analysis(
        "effective-distance",
        hh.effective_distance,
        "How far the effective model is from the full one.",
        (o.PUMP, o.DETUNING, o.ORDER, o.CHECK, o.BACKEND),
        _LATTICE_DRIVE_KEYS,
    ),
    Analysis(
        "evolve",
        _evolve,
        "Time evolution, from a kick, an edge wave packet or a drive.",
        (
            Flag("periods", float, "Length of the run, in modulation periods."),
            Flag("duration", float, "Length of the run, in time."),
            Flag("every", float, "Periods between samples."),
            Flag(
                "kick",
                o.place,
                "Start with this site displaced by 1; with --packet, the packet's centre.",
                "SITE",
            ),
            Flag(
                "packet",
                o.frequency,
                "Start with a wave packet at this detuning, on the bottom edge.",
                "VALUE",
            ),
            Flag("bandwidth", o.frequency, "The packet's spread in frequency (0.25 J).", "VALUE"),
            *_ONE_DRIVE,
            Flag("method", click.Choice(["taylor", "rk4"]), "The integrator."),
            Flag("steps_per_period", int, "For rk4."),
            o.TOL,
            o.RWA,
        ),
        _DRIVE_KEYS,
        extra=Extra(Flag("animate", str, "Write an animation of a lattice.", "FILE.gif"), _check_animation, hh.animate),
    ),
    Analysis(
        "edge",
        _edge,
        "Edge weight, chirality and energy current. The default pump is on the bottom edge.",
        (*_ONE_DRIVE, Flag("depth", int, "Sites that count as the edge (2)."), *_SOLVER),
        _DRIVE_KEYS,
    ),
    Analysis(
        "hall-shift",
        hh.hall_shift,
        "The sideways shift under a force.",
        (_FORCE, o.PUMP, o.DETUNING, *_SOLVER),
        _LATTICE_DRIVE_KEYS,
        {"detuning": lambda _: 0.0},
    ),
    Analysis(
        "hall-chern",
        hh.hall_chern,
        "A band's Chern number, from the Hall shift.",
        (
            Flag("band", int, "Counted from 0."),
            _FORCE,
            o.PUMP,
            o.DETUNING,
            Flag("gammas", o.frequencies, "The two losses.", "A,B"),
            *_SOLVER,
        ),
    ),
    Analysis(
        "quasi-energies",
        hh.quasi_energy_scan,
        "Quasi-energies against ω0/w, with the unstable regions.",
        (Flag("ratio", o.numbers, "Values of ω0/w (4:12:161).", o.RANGE), o.TOL),
        defaults={"ratio": lambda _: np.linspace(4, 12, 161)},
        resumable=True,
    ),
    Analysis(
        "stability-map",
        hh.stability_map,
        "Instability tongues over two parameters.",
        (Flag("resolution", float, "The slowest growth that must be found, as a share of w."),),
        resumable=True,
        takes_over=True,
    ),
    Analysis(
        "bands",
        hh.bloch_bands,
        "Floquet-Bloch bands and gaps, and the infinite lattice's stability.",
        (
            _GRID,
            Flag("path", o.corners, "Corners, in units of π.", '"0,0;1,0;1,1"'),
            Flag("points", int, "Points on the path."),
            o.MIN_GAP,
            o.TOL,
        ),
    ),
    Analysis(
        "chern",
        hh.chern_numbers,
        "Berry curvature and Chern numbers of the full system.",
        (_GRID, o.MIN_GAP, o.TOL),
    ),
    Analysis(
        "ribbon",
        hh.ribbon_spectrum,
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
        "The Bott index of a periodic sample, or the local marker of an open one.",
        (
            Flag("detuning", o.frequencies, "Levels to fill to (default: the gaps).", "A,B,…"),
            *_SAMPLE,
            o.MIN_GAP,
            o.TOL,
        ),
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
        hh.phase_diagram,
        "Gaps, Chern numbers and instability over two parameters.",
        (_GRID, o.MIN_GAP),
        resumable=True,
        takes_over=True,
    ),
    Analysis(
        "scatter",
        hh.scattering,
        "The S-matrix of a model with ports, with its sidebands.",
        (_FREQUENCIES, o.TOL, o.HARMONICS, o.CHECK, o.METHOD, o.BACKEND),
        {"frequency": "frequencies"},
        extra=Extra(
            Flag("touchstone", str, "Write harmonic 0 as a Touchstone file.", "FILE.sNp"),
            _check_touchstone,
            hh.write_touchstone,
        ),
    ),
)
