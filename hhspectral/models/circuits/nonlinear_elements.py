"""Josephson junctions and varactors. Each is a linear element at rest, and a law for the rest of its current."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.constants import e as ELEMENTARY_CHARGE
from scipy.constants import hbar as HBAR

from ...core import checks
from ...core.types import Quantity
from ...core.units import quantity
from ...errors import InputError
from ..base.equation import MASS, STIFFNESS
from ..base.laws import Depletion, Law, Sine
from ..kinds.waveform import Waveform
from .elements import Element

#: The flux, in webers, across a junction whose phase is one radian.
REDUCED_FLUX_QUANTUM = HBAR / (2 * ELEMENTARY_CHARGE)


class Junction(Element):
    """A Josephson junction, with the current Ic sin(flux/φ0), where φ0 = ħ/2e.

    Give its ``critical_current`` Ic, or its ``inductance`` φ0/Ic. A ``modulation`` turns Ic into Ic·(1 + m(t)).
    """

    kind = "junction"
    order = STIFFNESS
    measures = "inductance"

    def __init__(
        self,
        first: str | int,
        second: str | int,
        *,
        inductance: Quantity | None = None,
        critical_current: Quantity | None = None,
        modulation: Waveform | None = None,
        name: str | None = None,
    ) -> None:
        if inductance is None and critical_current is not None:
            current = quantity("critical_current", critical_current, "current")
            inductance = REDUCED_FLUX_QUANTUM / checks.positive("critical_current", current)
        elif inductance is None or critical_current is not None:
            raise InputError("give a junction's inductance or its critical_current, and not both")
        super().__init__(first, second, inductance, modulation=modulation, reciprocal=True, name=name)

    def parameters(self) -> dict[str, Any]:
        ends = {"first": self.first, "second": self.second}
        return ends | {"inductance": self.value, "modulation": self.modulation, "name": self.name}


class Varactor(Element):
    """A diode's capacitance, capacitance/(1 + V/potential)^grading, at the reverse voltage V. It does not conduct.

    V is ``bias`` plus the voltage from ``first``, the cathode, to ``second``: so ``bias`` is a battery in series.
    The three parameters are SPICE's CJO, VJ and M.
    """

    kind = "varactor"
    order = MASS
    measures = "capacitance"

    def __init__(
        self,
        first: str | int,
        second: str | int,
        *,
        capacitance: Quantity,
        potential: Quantity = 1.0,
        grading: float = 0.5,
        bias: Quantity = 0.0,
        name: str | None = None,
    ) -> None:
        super().__init__(first, second, capacitance, name=name)
        self.potential = checks.positive(f"potential of {self.label}", quantity("potential", potential, "voltage"))
        self.grading = checks.positive(f"grading of {self.label}", grading)
        self.bias = quantity(f"bias of {self.label}", bias, "voltage")
        if self.bias < -self.potential / 2:
            raise InputError(
                f"bias of {self.label} is a reverse voltage, and at {self.bias:g} V the diode would conduct"
            )

    @property
    def coefficient(self) -> float:
        return self.value * (1 + self.bias / self.potential) ** -self.grading

    def parameters(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in ("potential", "grading", "bias", "name")}
        return {"first": self.first, "second": self.second, "capacitance": self.value} | own


def laws_of(elements: Iterable[Element], numbers: Mapping[str, int]) -> list[Law]:
    listed, laws = list(elements), list[Law]()

    def ends(parts: Iterable[Element]) -> Any:
        return np.array([[numbers[each.first], numbers[each.second]] for each in parts])

    if junctions := [each for each in listed if isinstance(each, Junction)]:
        strength = {0: np.array([each.coefficient for each in junctions])}
        for number, each in enumerate(junctions):
            if each.modulation:
                strength[0][number] *= 1 + each.modulation.mean
                for tone, size in each.modulation.tones.items():
                    strength.setdefault(tone, np.zeros(len(junctions), complex))[number] = size * each.coefficient
        laws.append(Sine(ends(junctions), strength, np.full(len(junctions), REDUCED_FLUX_QUANTUM)))
    if diodes := [each for each in listed if isinstance(each, Varactor)]:
        sizes, *rest = np.array([[each.value, each.potential, each.grading, each.bias] for each in diodes]).T
        laws.append(Depletion(ends(diodes), {0: sizes}, *rest))
    return laws
