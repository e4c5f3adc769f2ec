"""Nonlinear forces, on top of a linear network.

A law acts on u, the displacement of a site or the difference of two. It adds strength(t) · shape(u, u') to the
restoring force; or, if it ``is_charge``, to the momentum M q'. Arrays have the axes (anything, element, anything), and
``part`` picks the elements.
"""

import copy
import hashlib
import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...backends.communicator import Communicator
from ...core.arrays import Array
from ...errors import InputError
from .description import Describable

Part = Array | slice
#: The derivatives of a shape with respect to u and to u'. None stands for one that is identically zero.
Slopes = tuple[Array | None, Array | None]


class Law(Describable):
    """``ends`` has shape (element, 2), with −1 for the ground. ``strength`` maps tones of w to a value per element."""

    is_charge: ClassVar[bool] = False
    #: Whether reversing the motion reverses the force.
    is_odd: bool
    #: Whether the force depends on u, and not on u' alone.
    holds_position: bool
    #: The total degree of a polynomial shape; None for any other.
    degree: int | None = None
    #: The attributes that have a value for each element, besides ``strength``.
    per_element: ClassVar[tuple[str, ...]] = ("ends",)

    def __init__(self, ends: Array, strength: Mapping[int, Array]) -> None:
        self.ends, self.strength = np.asarray(ends, int), dict(strength)

    def shape(self, u: Array, v: Array, part: Part) -> Array:
        raise NotImplementedError

    def slopes(self, u: Array, v: Array, part: Part) -> Slopes:
        raise NotImplementedError

    @property
    def needs_velocity(self) -> bool:
        return True

    @property
    def highest_tone(self) -> int:
        return max(self.strength)

    def gathered(self) -> "Law":
        """The same law, such that one rank can have all its elements. Collective."""
        return self

    def on_own_sites(self, comm: Communicator, size: int) -> "Law":
        """With only the elements that touch this rank's share of ``size`` sites. Collective."""
        first, last = comm.cuts(size)[comm.rank : comm.rank + 2]
        touching = ((self.ends >= first) & (self.ends < last)).any(axis=1)
        if touching.all():
            return self
        law = copy.copy(self)
        vars(law).pop("description", None)
        vars(law).update({name: getattr(self, name)[touching] for name in self.per_element})
        law.strength = {tone: values[touching] for tone, values in self.strength.items()}
        return law

    def strength_at(self, phases: Array, part: Part) -> Array:
        """The strength of the chosen elements at each phase wt."""
        total = self.strength[0][part, None]
        for tone, values in self.strength.items():
            if tone:
                total = total + 2 * (values[part, None] * np.exp(-1j * tone * phases)).real
        return total

    def parameters(self) -> dict[str, Any]:
        return {"ends": self.ends, "strength": self.strength}


class Power(Law):
    """u^position · u'^velocity."""

    kind: ClassVar[str] = "power law"

    def __init__(self, ends: Array, strength: Mapping[int, Array], position: int, velocity: int) -> None:
        super().__init__(ends, strength)
        self.position, self.velocity, self.degree = position, velocity, position + velocity
        self.is_odd, self.holds_position = bool(self.degree % 2), position > 0

    @property
    def needs_velocity(self) -> bool:
        return self.velocity > 0

    def shape(self, u: Array, v: Array, part: Part) -> Array:
        return _product([u] * self.position + [v] * self.velocity)

    def slopes(self, u: Array, v: Array, part: Part) -> Slopes:
        a, b = self.position, self.velocity
        return (
            a * _product([u] * (a - 1) + [v] * b) if a else None,
            b * _product([u] * a + [v] * (b - 1)) if b else None,
        )

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"position": self.position, "velocity": self.velocity}


def _product(factors: list[Array]) -> Array:
    """Repeated multiplication, which is far faster than NumPy's power for exponents above 2."""
    total = factors[0]
    for factor in factors[1:]:
        total = total * factor
    return total


class Sine(Law):
    """ℓ sin(u/ℓ) − u: what a pendulum, or a Josephson junction, adds to its linear pull."""

    kind: ClassVar[str] = "sine law"
    is_odd = holds_position = True
    per_element = ("ends", "length")

    def __init__(self, ends: Array, strength: Mapping[int, Array], length: Array) -> None:
        super().__init__(ends, strength)
        self.length = length

    @property
    def needs_velocity(self) -> bool:
        return False

    def shape(self, u: Array, v: Array, part: Part) -> Array:
        length = self.length[part, None]
        return length * np.sin(u / length) - u

    def slopes(self, u: Array, v: Array, part: Part) -> Slopes:
        return np.cos(u / self.length[part, None]) - 1, None

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"length": self.length}


class Depletion(Law):
    """The charge of a diode with the capacitance (1 + V/potential)^−grading at V = bias + u', less its linear part.

    As in SPICE, the capacitance goes on as a straight line beyond a forward voltage of half the potential.
    """

    kind: ClassVar[str] = "depletion law"
    is_charge = True
    is_odd = False
    holds_position = False
    per_element = ("ends", "potential", "grading", "bias")
    # The value of 1 + V/potential below which the capacitance is a straight line.
    _KNEE = 0.5

    def __init__(
        self, ends: Array, strength: Mapping[int, Array], potential: Array, grading: Array, bias: Array
    ) -> None:
        super().__init__(ends, strength)
        self.potential, self.grading, self.bias = potential, grading, bias

    def shape(self, u: Array, v: Array, part: Part) -> Array:
        potential, grading, rest, _, beyond = self._widths(v, part)
        logarithm, power = np.log1p(np.maximum(v / potential, self._KNEE - rest) / rest), 1 - grading
        rise = np.where(power == 0, logarithm, np.expm1(power * logarithm) / np.where(power == 0, 1, power))
        straight = self._KNEE**-grading * beyond * (1 - grading * beyond / (2 * self._KNEE))
        return potential * (rest**power * rise + straight) - rest**-grading * v

    def slopes(self, u: Array, v: Array, part: Part) -> Slopes:
        _, grading, rest, curved, beyond = self._widths(v, part)
        return None, curved**-grading * (1 - grading * beyond / self._KNEE) - rest**-grading

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"potential": self.potential, "grading": self.grading, "bias": self.bias}

    def _widths(self, v: Array, part: Part) -> tuple[Array, ...]:
        """(potential, grading, x at rest, max(x, knee), min(x − knee, 0)), where x = 1 + V/potential."""
        potential, grading, bias = (each[part, None] for each in (self.potential, self.grading, self.bias))
        now = 1 + (bias + v) / potential
        return potential, grading, 1 + bias / potential, np.maximum(now, self._KNEE), np.minimum(now - self._KNEE, 0)


class OwnFunction(Describable):
    """A user's force and its derivative. A description holds only a name, which only this process can look up."""

    kind: ClassVar[str] = "own function"
    _named: ClassVar[dict[str, "OwnFunction"]] = {}

    def __init__(
        self, force: Callable[..., Any] | None = None, derivative: Callable[..., Any] | None = None, name: str = ""
    ) -> None:
        if name:
            self.name = name
            force, derivative = (
                (self._named[name].force, self._named[name].derivative) if name in self._named else (None, None)
            )
        self.force: Callable[..., Any] | None = force
        self.derivative: Callable[..., Any] | None = derivative

    @cached_property
    def name(self) -> str:
        """A name that is the same on every rank and in every run, and differs between different functions."""
        probes = np.geomspace(1e-20, 1e6, 131) * np.resize([1, -1], 131)
        digest = hashlib.sha256(self.values(probes, probes[::-1]).astype(np.float32).tobytes()).hexdigest()
        name = f"{getattr(self.force, '__name__', 'force')} {digest[:12]}"
        while self._named.setdefault(name, self).force is not self.force:
            name += "'"
        return name

    @cached_property
    def takes_velocity(self) -> bool:
        if isinstance(force := self._known(self.force), np.ufunc):
            return force.nin == 2
        try:
            arguments = inspect.signature(force).parameters.values()
        except ValueError:
            return False
        return sum(each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD for each in arguments) == 2

    def values(self, u: Array, v: Array) -> Array:
        return self._shaped("force", self._call("force", self.force, u, v), u)

    def slopes(self, u: Array, v: Array) -> Slopes:
        found = self._call("derivative", self.derivative, u, v)
        if not self.takes_velocity:
            return self._shaped("derivative", found, u), None
        if not isinstance(found, tuple | list) or len(found) != 2:
            raise InputError("derivative must return the pair (∂force/∂q, ∂force/∂v), since force takes q and v")
        return self._shaped("derivative", found[0], u), self._shaped("derivative", found[1], u)

    def parameters(self) -> dict[str, Any]:
        return {"name": self.name}

    def _known(self, function: Callable[..., Any] | None) -> Callable[..., Any]:
        if function is None:
            raise InputError(
                f"the model's force is a function of your own ({self.name}), which no file can hold. Build the model "
                "again, and give this result to steady_state as its guess"
            )
        return function

    def _call(self, field: str, function: Callable[..., Any] | None, u: Array, v: Array) -> Any:
        arguments = (u, v)[: 1 + self.takes_velocity]
        try:
            with np.errstate(all="ignore"):
                return self._known(function)(*arguments)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"{field} must work on each entry of a NumPy array of any shape, but: {error}") from error

    @staticmethod
    def _shaped(field: str, values: Any, like: Array) -> Array:
        if np.asarray(values).dtype.kind not in "biuf" or np.shape(values) not in ((), like.shape):
            raise InputError(f"{field} must return one real number for each entry of its argument")
        return np.broadcast_to(np.asarray(values, float), like.shape)


class OwnLaw(Law):
    kind: ClassVar[str] = "own law"
    # A function is known only where it has been called, so no symmetry is assumed.
    is_odd = False

    def __init__(self, ends: Array, strength: Mapping[int, Array], function: OwnFunction) -> None:
        super().__init__(ends, strength)
        self.function = function

    @property
    def holds_position(self) -> bool:  # type: ignore[override]
        probes = np.geomspace(1e-20, 1e6, 53) * np.resize([1, -1], 53)
        moved, still = (self.function.values(u, probes) for u in (probes, 0 * probes))
        return not np.array_equal(moved, still, equal_nan=True)

    @property
    def needs_velocity(self) -> bool:
        return self.function.takes_velocity

    def shape(self, u: Array, v: Array, part: Part) -> Array:
        return self.function.values(u, v)

    def slopes(self, u: Array, v: Array, part: Part) -> Slopes:
        return self.function.slopes(u, v)

    def check_derivative(self, u: Array, v: Array) -> None:
        """Raise if the user's derivative disagrees with finite differences of the force.

        Newton's method could converge with a wrong derivative, which would silently spoil the state's stability and
        gain.
        """
        arguments = np.array([u, v if self.needs_velocity else u])
        for which, slope in enumerate(self.function.slopes(*arguments)):
            if slope is None or not (size := abs(arguments[which]).max()):
                continue
            step = 1e-6 * size * np.eye(2)[which].reshape(2, *(1,) * u.ndim)
            below, here, above = (self.function.values(*(arguments + side * step)) for side in (-1, 0, 1))
            # At a kink the two sides differ, and anything between them will do.
            sides = np.sort([here - below, above - here], axis=0) / (1e-6 * size)
            excess = np.maximum(sides[0] - slope, slope - sides[1])
            if excess.max() > 1e-5 * abs(sides).max() + 1e-8 * abs(here).max() / size:
                worst = np.unravel_index(np.argmax(excess), u.shape)
                raise InputError(
                    f"derivative does not fit force: at {'qv'[which]} = {arguments[which][worst]:.6g} it is "
                    f"{slope[worst]:.6g}, but the force's slope is {sides.mean(axis=0)[worst]:.6g}"
                )

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {"function": self.function}
