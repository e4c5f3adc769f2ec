"""The parts of a circuit."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.types import Quantity
from ...core.units import quantity
from ...errors import InputError, InputWarning, warn
from ..base.description import Describable
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..kinds.waveform import Waveform, pulse, waveform_of

GROUND_NAMES = ("0", "gnd", "ground")
#: The default resistance of an open switch, in ohms.
OPEN_SWITCH = 1e12
# An open switch that conducts less than this share of a closed one would be lost in rounding.
_LEAST_LEAK = 1e-13
# If that limit leaves an open switch fewer ohms than this, the leak shows beside a port of 50 Ω.
_NOTICEABLE_OFF = 1e8


def node_name(node: str | int) -> str:
    return "0" if str(node).casefold() in GROUND_NAMES else str(node)


class Element(Describable):
    """A part between two named nodes; "0", "gnd" and "ground" are the ground.

    With ``modulation``, the value is value·(1 + m(t)); with ``reciprocal``, it is value/(1 + m(t)) instead.
    """

    #: The matrix that the element adds to: MASS, DAMPING or STIFFNESS.
    order: ClassVar[int]
    #: The physical quantity of its value, which decides the units that it accepts.
    measures: ClassVar[str]

    def __init__(
        self,
        first: str | int,
        second: str | int,
        value: Quantity,
        *,
        modulation: Waveform | None = None,
        reciprocal: bool = False,
        name: str | None = None,
    ) -> None:
        self.name = None if name is None else str(name)
        self.first, self.second = node_name(first), node_name(second)
        self.label = f"the {self.kind} between {self.first!r} and {self.second!r}"
        if self.first == self.second:
            raise InputError(f"{self.label} has both ends on one node")
        self.value = checks.positive(self.label, quantity(self.label, value, self.measures))
        self.modulation = None if modulation is None else waveform_of(f"the modulation of {self.label}", modulation)
        self.reciprocal = bool(reciprocal)
        if self.modulation:
            self.modulation.warn_if_negative(self.label)

    @property
    def terminals(self) -> tuple[tuple[str, str]]:
        return ((self.first, self.second),)

    @property
    def coefficient(self) -> float:
        """C, 1/R or 1/L."""
        return self.value if self.order == MASS else 1 / self.value

    @property
    def modulates_coefficient(self) -> bool:
        """Whether 1 + m(t) multiplies the coefficient, rather than dividing it."""
        return (self.order == MASS) != self.reciprocal

    def parameters(self) -> dict[str, Any]:
        ends = {"first": self.first, "second": self.second}
        named = {} if self.name is None else {"name": self.name}  # an extra key would not match checkpoints
        return ends | named | {"value": self.value, "modulation": self.modulation, "reciprocal": self.reciprocal}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.first!r}, {self.second!r}, {self.value:g})"


class Capacitor(Element):
    """Charge C(t)·V, so the current is d/dt(C(t) V). See ``Circuit`` for the arguments."""

    kind = "capacitor"
    order = MASS
    measures = "capacitance"


class Inductor(Element):
    """Flux L(t)·I, so the voltage is d/dt(L(t) I). See ``Circuit`` for the arguments."""

    kind = "inductor"
    order = STIFFNESS
    measures = "inductance"


class Resistor(Element):
    """Current V/R(t). See ``Circuit`` for the arguments."""

    kind = "resistor"
    order = DAMPING
    measures = "resistance"


class Switch(Resistor):
    """The resistance ``on`` while it is closed, and ``off`` otherwise.

    ``closed`` is (from, to) in shares of the modulation's period, or a list of such pairs. They may run past 1.
    """

    kind = "switch"

    def __init__(
        self,
        first: str | int,
        second: str | int,
        *,
        closed: ArrayLike,
        on: Quantity = 1.0,
        off: Quantity = OPEN_SWITCH,
        name: str | None = None,
    ) -> None:
        super().__init__(first, second, on, reciprocal=True, name=name)
        self.closed = np.atleast_2d(checks.array(f"closed of {self.label}", closed))
        self.off = checks.positive(f"off of {self.label}", quantity(f"off of {self.label}", off, "resistance"))
        if self.closed.shape[1:] != (2,) or not self.closed.size:
            raise InputError(f"closed of {self.label} must be (from, to), or a list of such pairs")
        starts, lengths = self.closed[:, 0] % 1, self.closed[:, 1] - self.closed[:, 0]
        starts, lengths = np.sort(starts), lengths[np.argsort(starts)]
        if not ((lengths > 0) & (lengths < 1) & (lengths <= np.diff(starts, append=starts[0] + 1) + 1e-12)).all():
            raise InputError(
                f"closed of {self.label}: each must end after it starts, within a period, and none overlap"
            )
        leak = max(self.value / self.off, _LEAST_LEAK)
        if self.value / _LEAST_LEAK < min(self.off, _NOTICEABLE_OFF):
            warn(
                f"{self.label} opens to only {self.value / leak:.1g} Ω, since off is at most {1 / _LEAST_LEAK:g} times "
                "on. Raise on",
                InputWarning,
            )
        pulses = (pulse(1 - leak, start, length) for start, length in zip(starts, lengths, strict=True))
        self.modulation = sum(pulses, Waveform(mean=leak - 1))

    def parameters(self) -> dict[str, Any]:
        return {
            "first": self.first,
            "second": self.second,
            "closed": self.closed,
            "on": self.value,
            "off": self.off,
            "name": self.name,
        }


class MutualInductance(Describable):
    """M = k √(L₁L₂) between the inductors with these names. Each one's first node is its dotted end."""

    kind: ClassVar[str] = "mutual inductance"

    def __init__(self, first: str, second: str, k: float) -> None:
        self.first, self.second = str(first), str(second)
        self.label = f"the coupling of {self.first!r} and {self.second!r}"
        self.k = checks.real(f"k of {self.label}", k)
        if self.first == self.second:
            raise InputError(f"{self.label} needs two different inductors")
        if not abs(self.k) < 1:
            raise InputError(f"k of {self.label} must lie between −1 and 1, and not reach them, but is {self.k:g}")

    def parameters(self) -> dict[str, Any]:
        return {"first": self.first, "second": self.second, "k": self.k}

    def __repr__(self) -> str:
        return f"MutualInductance({self.first!r}, {self.second!r}, {self.k:g})"
