"""What drives a nonlinear network: a constant force, and up to two tones."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backends import ALONE, Communicator, by_rows
from ..core import checks
from ..core.arrays import Array, repeated
from ..core.units import in_si
from ..errors import InputError
from ..models.base.local_rows import is_distributed
from ..models.base.shared import comm_of, held
from ..models.kinds.model import Model, default_drive_of, layout_of
from ..models.views.force import Force, per_site
from .balance import Problem
from .system import System
from .tones import Label, Tones


@dataclass(frozen=True, eq=False)
class Excitation:
    forces: tuple[Force, ...]
    frequencies: tuple[float, ...]
    bias: Array | None

    @classmethod
    def of(
        cls,
        model: Model,
        comm: Communicator = ALONE,
        *,
        pump: Any = None,
        drive: Any = None,
        detuning: Any = None,
        frequency: Any = None,
        f: Any = 1.0,
        bias: Any = None,
    ) -> "Excitation":
        """A drive of zero strength is kept. With a ``comm``, each rank may keep only the force on its own sites."""
        layout, constant = layout_of(model), _bias(model, bias)
        strengths = strengths_of(f)
        is_unset = all(each is None for each in (pump, drive, default_drive_of(model).pump))
        if (is_unset and detuning is None and frequency is None) or (
            detuning is None and frequency is None and not any(strengths)
        ):
            return cls((), (), constant)
        if is_unset and not any(strengths):
            return cls((), (), constant)
        shape, arranged = (
            () if is_distributed(drive) else _shape(drive),
            layout.arrange(repeated(0.0, layout.size)).shape,
        )
        is_stacked = shape[1:] in ((layout.size,), arranged) and shape != arranged
        units = [_unit_force(model, pump, each, comm) for each in (drive if is_stacked else [drive])]
        if frequency is None and detuning is None and not any(map(_sounds, units)):
            return cls((), (), constant)
        frequencies = units[0].frequencies(frequency=frequency, detuning=detuning)
        if len(frequencies) > 2:
            raise InputError("frequency must be one number, or two for two drives; continuation takes a range")
        for name, values in (("f", strengths), ("drive", units)):
            if len(values) not in (1, len(frequencies)):
                raise InputError(f"{name} has {len(values)} entries, but there are {len(frequencies)} frequencies")
        checks.positive("frequency", frequencies.min())
        forces = tuple(
            dataclasses.replace(unit, values=unit.values * strengths[n % len(strengths)])
            for n, unit in enumerate(units * (len(frequencies) // len(units)))
        )
        return cls(forces, tuple(frequencies.tolist()), constant)

    def sounding(self) -> "Excitation":
        """Without what is zero."""
        kept = [n for n, force in enumerate(self.forces) if _sounds(force)]
        bias = self.bias if self.bias is not None and self.bias.any() else None
        return Excitation(tuple(self.forces[n] for n in kept), tuple(self.frequencies[n] for n in kept), bias)

    def rates_in(self, system: System) -> tuple[tuple[float, ...], float | None]:
        """As ``Tones.of`` takes them."""
        return self.frequencies, system.network.w if system.is_modulated else None

    def is_odd(self, system: System, tones: Tones) -> bool:
        """Whether the state that grows from rest has odd harmonics alone."""
        return tones.is_odd and self.bias is None and all(law.is_odd for law in system.laws)

    def problem(self, system: System, tones: Tones) -> Problem:
        loads: dict[Label, Array] = {}
        if self.bias is not None:
            islands, loads[0, 0] = system.floating.islands, self.bias[system.own]
            net = np.bincount(islands + 1, loads[0, 0], 1)[1:]
            if net.size and (abs(net) > 1e-12 * abs(self.bias).max()).any():
                raise InputError("bias pushes a part that nothing holds or damps, so it would speed up without end")
        for label, force in zip(tones.drives, self.forces, strict=True):
            loads[label] = loads.get(label, 0) + force.between(system.first, system.last)
        return Problem(system, tones, tones.rates(self.frequencies, system.network.w), loads)


def strengths_of(f: Any) -> list[complex]:
    listed = f if np.ndim(f) == 1 else [f]
    return [checks.complex_number("f", in_si("f", each) if isinstance(each, str) else each) for each in listed]


def _shape(values: Any) -> tuple[int, ...]:
    try:
        return np.shape(values)
    except ValueError:
        raise InputError("drive must be an array of numbers") from None


def _unit_force(model: Model, pump: Any, drive: Any, comm: Communicator) -> Force:
    if drive is not None and pump is None:
        drive = per_site(model, "drive", drive, comm)
        if not by_rows.anywhere(comm_of(drive), held(drive).any()):
            return Force(np.zeros(0, int), np.zeros(0, complex), default_drive_of(model).origin(None, rwa=False))
    return Force.of(model, pump=pump, drive=drive, comm=comm)


def _sounds(force: Force) -> bool:
    return by_rows.anywhere(force.share.comm if force.share else ALONE, force.values.any())


def _bias(model: Model, bias: Any) -> Array | None:
    layout = layout_of(model)
    if not isinstance(bias, Mapping):
        return None if bias is None else layout.flatten(bias, "bias", float)
    values = np.zeros(layout.size)
    for site, value in bias.items():
        values[layout.index(site, "bias")] += in_si("bias", value)
    return values
