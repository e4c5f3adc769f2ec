"""Commands for any network."""

from typing import Any

import click
import numpy as np
import xarray as xr

import hhspectral as hh

from ...io.kinds import PICTURE, TOUCHSTONE
from ...io.touchstone import check_touchstone
from ...models.model import layout_of
from .. import options as o
from ..options import Flag
from .command import Analysis, Extra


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


def _check_animation(path: str, model: Any) -> None:
    from ...plotting.animation import check_animation_name

    check_animation_name(path)
    if layout_of(model).dims != ("x", "y"):
        raise hh.InputError("--animate needs a lattice")


def _check_touchstone(path: str, model: Any) -> None:
    if ports := getattr(model, "ports", ()):
        check_touchstone(path, [port.impedance for port in ports])


_FREQUENCIES = Flag("frequency", o.frequencies, "Drive frequencies, such as 9MHz:11MHz:201.", o.RANGE)


COMMANDS = (
    Analysis("steady", hh.steady_state, "The driven steady state.", (*o.ONE_DRIVE, *o.SOLVER), o.DRIVE_KEYS),
    Analysis(
        "modes",
        hh.floquet_modes,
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
    ),
    Analysis(
        "stability",
        hh.stability,
        "Whether the model blows up, and how fast.",
        (
            Flag("periods", int, "Length of each stage of a search (4000)."),
            Flag("method", click.Choice(["auto", "map", "search", "implicit"]), "How to solve."),
            o.TOL,
            o.RWA,
            o.BACKEND,
        ),
    ),
    Analysis(
        "spectrum",
        hh.response_spectrum,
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
        ),
        o.DRIVE_KEYS,
        extra=Extra(
            Flag("animate", str, "Write an animation of a lattice.", "FILE.gif"), PICTURE, _check_animation, hh.animate
        ),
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
        "scatter",
        hh.scattering,
        "The S-matrix of a model with ports, with its sidebands.",
        (_FREQUENCIES, o.TOL, o.HARMONICS, o.CHECK, o.METHOD, o.BACKEND),
        {"frequency": "frequencies"},
        extra=Extra(
            Flag("touchstone", str, "Write harmonic 0 as a Touchstone file.", "FILE.sNp"),
            TOUCHSTONE,
            _check_touchstone,
            hh.write_touchstone,
        ),
    ),
)
