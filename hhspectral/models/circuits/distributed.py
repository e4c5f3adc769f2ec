"""Circuit elements that are known by their S-matrix. Only the driven analyses can treat them."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.types import Quantities, Quantity
from ...core.units import angular_grid, quantity
from ...errors import InputError
from ..base.multiport import Scatterer
from .elements import node_name

_LIGHT_SPEED = 299_792_458.0
# Measured data may show this much gain, and count as passive.
_MEASURED_GAIN = 1e-3
Terminal: TypeAlias = str | int | Sequence[str | int]


def _terminals(ports: Iterable[Terminal]) -> tuple[tuple[str, str], ...]:
    pairs = [
        (port, "0") if isinstance(port, str | int) else checks.pair("a port", port, "(node, return node)")
        for port in ports
    ]
    terminals = tuple((node_name(first), node_name(second)) for first, second in pairs)
    for first, second in terminals:
        if first == second != "0":
            raise InputError(f"a port has both its ends on the node {first!r}")
    return terminals


class TransmissionLine(Scatterer):
    """A line between two nodes, each against the ground; or between two pairs (node, return node).

    Give its ``delay``, or its ``length`` and perhaps a ``velocity_factor``. ``loss`` is in dB, one way.
    """

    kind: ClassVar[str] = "transmission line"

    def __init__(
        self,
        first: Terminal,
        second: Terminal,
        *,
        impedance: Quantity = 50.0,
        delay: Quantity | None = None,
        length: Quantity | None = None,
        velocity_factor: float = 1.0,
        loss: float = 0.0,
    ) -> None:
        self.terminals = _terminals((first, second))
        self.label = f"the transmission line between {self.terminals[0][0]!r} and {self.terminals[1][0]!r}"
        if (delay is None) == (length is None) or (length is None and velocity_factor != 1):
            raise InputError(f"{self.label} needs a delay, or else a length (and a velocity_factor)")
        if delay is None:
            delay = (
                quantity("length", length, "length")
                / _LIGHT_SPEED
                / checks.positive("velocity_factor", velocity_factor)
            )
        self.delay = checks.positive(f"the delay of {self.label}", quantity("delay", delay, "time"))
        self.impedances = np.full(
            2, checks.positive(f"the impedance of {self.label}", quantity("impedance", impedance, "resistance"))
        )
        self.loss = checks.non_negative(f"the loss of {self.label}", loss)

    def scattering(self, frequencies: Array) -> Array:
        return (10 ** (-self.loss / 20) * np.exp(1j * frequencies * self.delay))[:, None, None] * np.array(
            [[0, 1], [1, 0]]
        )

    def parameters(self) -> dict[str, Any]:
        return {
            "first": self.terminals[0],
            "second": self.terminals[1],
            "impedance": self.impedances[0],
            "delay": self.delay,
            "loss": self.loss,
        }


class Block(Scatterer):
    """A measured or simulated part, with one of the ``nodes`` for each port; or a pair (node, return node).

    ``S`` has shape (frequency, out, in), for e^{+jωt} as in a Touchstone file, which ``read_touchstone`` reads. The
    ``frequencies`` are angular. Between them, S is a cubic spline.
    """

    kind: ClassVar[str] = "block"

    def __init__(
        self, nodes: Sequence[Terminal], *, frequencies: Quantities, S: ArrayLike, impedances: ArrayLike = 50.0
    ) -> None:
        if isinstance(nodes, str) or not len(nodes):
            raise InputError("nodes must be a list, with one node for each port")
        self.terminals, self.frequencies = _terminals(nodes), angular_grid("frequencies", frequencies)
        self.label, count = f"the block at {', '.join(repr(node) for node, _ in self.terminals)}", len(self.terminals)
        if self.frequencies[0] < 0 or len(self.frequencies) < 2 or not (np.diff(self.frequencies) > 0).all():
            raise InputError(f"the frequencies of {self.label} must be two or more, and rise from zero or above")
        self.S = checks.array(f"S of {self.label}", S, shape=(len(self.frequencies), count, count), dtype=complex)
        given = checks.grid("impedances", impedances)
        if len(given) not in (1, count) or given.min() <= 0:
            raise InputError(f"the impedances of {self.label} must be positive: one for all ports, or one for each")
        self.impedances, self.band = np.broadcast_to(given, count), (self.frequencies[0], self.frequencies[-1])
        self.is_passive = bool(np.linalg.svd(self.S, compute_uv=False).max() <= 1 + _MEASURED_GAIN)

    def scattering(self, frequencies: Array) -> Array:
        return self._spline(np.clip(frequencies, *self.band))

    def transposed(self) -> "Block":
        return self.replace(S=self.S.transpose(0, 2, 1))

    def parameters(self) -> dict[str, Any]:
        return {"nodes": self.terminals, "frequencies": self.frequencies, "S": self.S, "impedances": self.impedances}

    @cached_property
    def _spline(self) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.frequencies, self.S.conj())
