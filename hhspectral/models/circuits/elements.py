"""The parts of a circuit."""

from typing import Any, ClassVar

from ...core import checks
from ...core.types import Quantity
from ...core.units import quantity
from ...errors import InputError
from ..description import Describable
from ..equation import DAMPING, MASS, STIFFNESS
from ..waveform import Waveform, waveform_of

GROUND_NAMES = ("0", "gnd", "ground")


class Element(Describable):
    """Between two named nodes; "0", "gnd" and "ground" are the ground.

    With ``modulation``, the value is value·(1 + m(t)); with ``reciprocal``, it is value/(1 + m(t)) instead.
    """

    order: ClassVar[int]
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
        self.first, self.second = (
            "0" if str(node).casefold() in GROUND_NAMES else str(node) for node in (first, second)
        )
        self.label = f"the {self.kind} between {self.first!r} and {self.second!r}"
        if self.first == self.second:
            raise InputError(f"{self.label} has both ends on one node")
        self.value = checks.positive(self.label, quantity(self.label, value, self.measures))
        self.modulation = None if modulation is None else waveform_of(f"the modulation of {self.label}", modulation)
        self.reciprocal = bool(reciprocal)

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
        named = {} if self.name is None else {"name": self.name}  # checkpoints know a model by its description
        return ends | named | {"value": self.value, "modulation": self.modulation, "reciprocal": self.reciprocal}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.first!r}, {self.second!r}, {self.value:g})"


class Capacitor(Element):
    """Charge C(t)·V, so the current is d/dt(C(t) V). See ``Circuit`` for the arguments."""

    kind, order, measures = "capacitor", MASS, "capacitance"


class Inductor(Element):
    """Flux L(t)·I, so the voltage is d/dt(L(t) I). See ``Circuit`` for the arguments."""

    kind, order, measures = "inductor", STIFFNESS, "inductance"


class Resistor(Element):
    """Current V/R(t). See ``Circuit`` for the arguments."""

    kind, order, measures = "resistor", DAMPING, "resistance"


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
