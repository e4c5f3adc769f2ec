"""Commands for any network."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click
import numpy as np

import hhspectral as hh

from ...io.kinds import PICTURE, TOUCHSTONE
from .. import options as o
from ..options import Flag
from .command import Analysis, Extra

if TYPE_CHECKING:
    import xarray as xr

    from ...core.types import Gather
    from ..source import Source


def _evolve(
    model: Any,
    *,
    kick: Any = None,
    packet: float | None = None,
    bandwidth: float | None = None,
    backend: str = "auto",
    gather: Gather = None,
    out: str | None = None,
    **options: Any,
) -> xr.Dataset:
    from ...backends import select_if_installed
    from ...models.kinds.model import layout_of

    initial: Any = None
    if packet is not None:
        initial = hh.edge_wave_packet(
            model, detuning=packet, site=kick, bandwidth=bandwidth or 0.25 * getattr(model, "J", 1)
        )
    elif kick is not None:
        initial = np.arange(model.network().size) == layout_of(model).index(kick, "--kick")
    # All ranks run the same command, so they need not look for each other.
    backend = select_if_installed().name if backend == "auto" else backend
    return hh.evolve(model, initial=initial, backend=backend, gather=gather, out=out, **options)


def _check_animation(path: str, model: Any) -> None:
    from ...models.kinds.model import layout_of
    from ...plotting.animation import check_animation_name

    check_animation_name(path)
    if layout_of(model).dims != ("x", "y"):
        raise hh.InputError("--animate needs a lattice")


def _check_touchstone(path: str, model: Any) -> None:
    from ...io.touchstone import check_touchstone

    if ports := getattr(model, "ports", ()):
        check_touchstone(path, [port.impedance for port in ports])


def _temperatures(source: Source, flag: str, text: str) -> dict[str, str]:
    return source.assignments(flag, text)


_FREQUENCIES = Flag("frequency", o.frequencies, "Drive frequencies, such as 9MHz:11MHz:201.", o.RANGE)
_WITH_BIAS = o.DRIVE_KEYS | {"bias": "bias"}
_WITH_GUESS = _WITH_BIAS | {"guess": "guess"}


COMMANDS = (
    Analysis(
        "steady",
        "steady_state",
        "The driven steady state.",
        (*o.ONE_DRIVE, *o.SOLVER, o.BIAS, o.GUESS, o.SUBHARMONIC),
        _WITH_GUESS,
    ),
    Analysis(
        "modes",
        "floquet_modes",
        "Floquet modes: all, or those near a quasi-energy.",
        (
            Flag("near", o.frequency, "Find the modes nearest to this quasi-energy.", "VALUE"),
            Flag("count", int, "How many (10)."),
            Flag("between", o.frequencies, "Find all modes in this interval.", "LOW,HIGH"),
            Flag("method", click.Choice(["auto", "map", "shift-invert", "implicit"]), "How to solve."),
            o.TOL,
            o.RWA,
            o.BACKEND,
        ),
        linearises=True,
    ),
    Analysis(
        "follow",
        "follow_modes",
        "Modes followed through a parameter, with their collisions. For a rotor, a Campbell diagram.",
        (
            Flag("near", o.frequency, "Follow the modes nearest to this quasi-energy at the first value.", "VALUE"),
            Flag("count", int, "How many (10)."),
            Flag("orders", o.numbers, "Find the critical speeds of these multiples of the parameter.", "LIST"),
            Flag("min_gap", o.frequency, "Avoided crossings narrower than this are crossed.", "VALUE"),
            Flag("resolution", float, "The slowest growth that must be found, as a share of w (1e-9)."),
            o.TOL,
            o.BACKEND,
        ),
        takes_over=True,
        takes_values=True,
    ),
    Analysis(
        "stability",
        "stability",
        "Whether the model blows up, and how fast.",
        (
            Flag("periods", int, "Length of each stage of a search (4000)."),
            Flag("method", click.Choice(["auto", "map", "search", "implicit"]), "How to solve."),
            o.TOL,
            o.RWA,
            o.BACKEND,
        ),
        linearises=True,
    ),
    Analysis(
        "spectrum",
        "response_spectrum",
        "Total intensity against the drive's frequency.",
        (o.PUMP, o.DETUNINGS, _FREQUENCIES, o.STRENGTH, *o.SOLVER),
        o.DRIVE_KEYS | {"detuning": "detunings", "frequency": "frequencies"},
        {"detuning": o.around_the_bands(401)},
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
            *o.ONE_DRIVE,
            Flag("method", click.Choice(["taylor", "rk4", "implicit"]), "The integrator."),
            Flag("steps_per_period", int, "For rk4."),
            o.TOL,
            o.RWA,
            o.BIAS,
            o.BACKEND,
        ),
        _WITH_BIAS,
        extra=Extra(
            Flag("animate", str, "Write an animation of a lattice.", "FILE.gif"),
            PICTURE,
            _check_animation,
            lambda result, path: hh.animate(result, path),
        ),
    ),
    Analysis(
        "stability-map",
        "stability_map",
        "Instability tongues over two parameters.",
        (Flag("resolution", float, "The slowest growth that must be found, as a share of w."),),
        resumable=True,
        takes_over=True,
    ),
    Analysis(
        "scatter",
        "scattering",
        "The S-matrix of a model with ports, with its sidebands.",
        (_FREQUENCIES, o.TOL, o.HARMONICS, o.CHECK, o.METHOD, o.BACKEND),
        {"frequency": "frequencies"},
        linearises=True,
        extra=Extra(
            Flag("touchstone", str, "Write harmonic 0 as a Touchstone file.", "FILE.sNp"),
            TOUCHSTONE,
            _check_touchstone,
            lambda result, path: hh.write_touchstone(result, path),
        ),
    ),
    Analysis(
        "noise",
        "noise",
        "Thermal and vacuum noise: spectra, noise figure, quantum efficiency and squeezing.",
        (
            _FREQUENCIES,
            Flag("temperature", str, "Of all losses and ports, such as 290K or 20mK.", "VALUE"),
            Flag("port_temperatures", _temperatures, "Of some ports. Join several with semicolons.", "PORT=VALUE"),
            Flag("sites", o.places, "Give the motion of these sites. Join several with semicolons.", "SITE"),
            o.TOL,
            o.HARMONICS,
            o.CHECK,
            o.METHOD,
            o.BACKEND,
        ),
        {"frequency": "frequencies", "temperature": "temperature"},
        linearises=True,
    ),
    Analysis(
        "continuation",
        "continuation",
        "Nonlinear steady states against a parameter, with their stability and bifurcations.",
        (
            *o.ONE_DRIVE,
            o.BIAS,
            o.GUESS,
            o.SUBHARMONIC,
            Flag("switch", int, "How many times in a row to switch branches (2)."),
            Flag("step", float, "The largest share of the range between two points (0.02)."),
            Flag("most_points", int, "Stop after this many (5000)."),
            o.TOL,
            o.HARMONICS,
            o.CHECK,
            o.METHOD,
            o.BACKEND,
        ),
        _WITH_BIAS,
        takes_over=True,
    ),
    Analysis(
        "compression",
        "compression",
        "A nonlinear device's gain against signal power, and its 1 dB compression point.",
        (
            Flag("signal", o.frequency, "The signal's frequency.", "VALUE"),
            Flag("power", o.numbers, "Signal powers in dBm (default: up to 3 dB of compression).", o.RANGE),
            Flag("input", str, "The port that the signal enters (default: the first).", "PORT"),
            Flag("output", str, "The port that it leaves (default: the strongest).", "PORT"),
            *o.ONE_DRIVE,
            o.BIAS,
            o.GUESS,
            o.TOL,
            o.CHECK,
            o.METHOD,
            o.BACKEND,
        ),
        _WITH_GUESS,
    ),
)
