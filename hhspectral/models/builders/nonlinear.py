"""Putting nonlinear forces on a model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.types import Site
from ...core.units import quantity
from ...errors import InputError
from ..base.laws import Law, OwnFunction, OwnLaw, Power, Sine
from ..kinds.derived import Derived, gathered
from ..kinds.model import Model, layout_of, model_with, parameters_of
from ..kinds.network import Network
from .altered import network_to_change
from .assembly import GROUND

# The powers of (q, q') that each named coefficient multiplies.
_POWERS = {"quadratic": (2, 0), "cubic": (3, 0), "nonlinear_damping": (2, 1), "cubic_damping": (0, 3)}
_HIGHEST_POWER = 25


def nonlinear(
    model: Model,
    *,
    quadratic: ArrayLike | None = None,
    cubic: ArrayLike | None = None,
    nonlinear_damping: ArrayLike | None = None,
    cubic_damping: ArrayLike | None = None,
    polynomial: Mapping[int | tuple[int, int], ArrayLike] | None = None,
    pendulum: ArrayLike | None = None,
    force: Callable[..., ArrayLike] | None = None,
    derivative: Callable[..., object] | None = None,
    sites: Sequence[Site] | None = None,
    bonds: Sequence[Sequence[Site]] | str | None = None,
) -> "Nonlinear":
    """The model, with more terms in the restoring force of each site, or of some ``sites`` or ``bonds``.

    A coefficient is one number, or one for each site or bond. Call it again to put other forces elsewhere.

    Parameters
    ----------
    quadratic, cubic, nonlinear_damping, cubic_damping
        The coefficients of q², q³, q² q' and q'³.
    polynomial
        ``{n: coefficient}`` for qⁿ, and ``{(n, k): coefficient}`` for qⁿ q'ᵏ.
    pendulum
        The length ℓ, which is 1 if q is the angle. The site's own pull K(t) q, or the bond's spring, becomes
        K(t) ℓ sin(q/ℓ).
    force, derivative
        A function of your own of q, and its derivative; or of (q, v), and the pair of its derivatives. They must act on
        each entry of an array.
    bonds
        Pairs of sites, or "all" for every spring. q is then the first one's displacement less the second one's.
    """
    arguments = dict(locals())
    del arguments["force"], arguments["derivative"]
    if (force is not None or derivative is not None) and not (callable(force) and callable(derivative)):
        raise InputError("force and derivative must both be functions")
    return Nonlinear(**arguments, function=force and OwnFunction(force, derivative))


class Nonlinear(Derived):
    """What ``nonlinear`` returns. Sweeps can vary its coefficients, and the parameters of its ``model``."""

    kind: ClassVar[str] = "nonlinear"
    optional = (*_POWERS, "polynomial", "pendulum", "function", "sites", "bonds")

    def __init__(self, model: Model, **given: Any) -> None:
        model = gathered(model)
        self.model, self._given = model, {name: value for name, value in given.items() if value is not None}
        network = network_to_change(model)
        if network.degree == 1:
            raise InputError("model: nonlinear forces act on oscillators, and not on CoupledModes")
        self._ends = self._places(network, self._given.get("sites"), self._given.get("bonds"))
        if not (laws := self._laws(network)):
            raise InputError("give at least one force, such as cubic=0.2 or pendulum=1")
        self._network = network.with_laws((*network.laws, *laws))

    def network(self) -> Network:
        return self._network

    @property
    def w(self) -> float:
        return self._network.w

    def parameters(self) -> dict[str, Any]:
        return {"model": self._described()} | self._given

    def variable(self) -> Collection[str]:
        return dict.fromkeys([*self._given, *parameters_of(self.model)]).keys() - {"model"}

    def replace(self, **changes: object) -> Self:
        """A copy with some coefficients changed, or some parameters of the model beneath."""
        is_nested = isinstance(self.model, Nonlinear)
        beneath = self.model.variable() if isinstance(self.model, Nonlinear) else ()
        own: dict[str, Any] = {
            name: changes.pop(name)
            for name in (*self.optional, "model")
            if name in changes and (name in self._given or not is_nested or name not in beneath)
        }
        model = own.pop("model", self.model)
        return type(self)(model_with(model, changes) if changes else model, **self._given | own)

    def __repr__(self) -> str:
        return f"nonlinear({self.model!r}, {', '.join(self._given)})"

    def _places(self, network: Network, sites: Any, bonds: Any) -> Array:
        """The two ends of each element, with shape (element, 2). A force on one site has ``GROUND`` as its second."""
        if sites is not None and bonds is not None:
            raise InputError("give sites or bonds, not both; call nonlinear again for the other")
        if sites is None and bonds is None:
            return np.stack([np.arange(network.size), np.full(network.size, GROUND)], axis=1)
        layout, field, listed = layout_of(self.model), *(("sites", sites) if bonds is None else ("bonds", bonds))
        if isinstance(bonds, str):
            checks.choice("bonds", bonds, ("all",))
            springs = sp.coo_array(sp.triu(abs(network.stiffness) + abs(network.stiffness.T), 1, "csr"))
            ends = list(zip(springs.row, springs.col, strict=True))
        elif isinstance(listed, str) or not isinstance(listed, Collection):
            raise InputError(f"{field} must be a list, not {listed!r}")
        elif bonds is None:
            ends = [(layout.index(site, field), GROUND) for site in sites]
        else:
            pairs = [checks.pair("each of bonds", bond, "(first, second)") for bond in bonds]
            ends = [(layout.index(first, field), layout.index(second, field)) for first, second in pairs]
        if not ends or any(first == second for first, second in ends) or len({*map(frozenset, ends)}) < len(ends):
            kind = "site" if bonds is None else "pair of different sites"
            raise InputError(f"{field} must select at least one {kind}, and each only once")
        if not isinstance(bonds, str):
            self._given[field] = np.asarray(listed, object).tolist() if hasattr(listed, "shape") else list(listed)
        return np.array(ends, int)

    def _laws(self, network: Network) -> list[Law]:
        given, ends = self._given, self._ends
        laws: list[Law] = [
            Power(ends, {0: self._each(name, given[name])}, *powers)
            for name, powers in _POWERS.items()
            if name in given
        ]
        given |= {name: self._plain(given[name]) for name in _POWERS if name in given}
        if not isinstance(polynomial := given.get("polynomial", {}), Mapping):
            raise InputError("polynomial must be a dict of power to coefficient, such as {5: 0.1}")
        for key, value in polynomial.items():
            pair = checks.pair("a power in polynomial", key, "(n, k)") if isinstance(key, tuple) else (key, 0)
            position, velocity = (checks.integer("a power in polynomial", each, minimum=0) for each in pair)
            if not 2 <= position + velocity <= _HIGHEST_POWER:
                raise InputError(
                    f"polynomial has the power {key}, but takes degrees from 2 to {_HIGHEST_POWER}; lower ones belong "
                    "in the network, or in bias"
                )
            laws.append(Power(ends, {0: self._each(f"polynomial[{key}]", value)}, position, velocity))
        if polynomial:
            given["polynomial"] = {key: self._plain(value) for key, value in polynomial.items()}
        if "pendulum" in given:
            if isinstance(length := given["pendulum"], bool):
                raise InputError("pendulum is a length: that of the rod, or 1 if the coordinate is the angle")
            if np.asarray(length).dtype.kind == "U":
                given["pendulum"] = np.vectorize(lambda each: quantity("pendulum", str(each), "length"))(length)
            laws.append(self._sine(network, self._each("pendulum", given["pendulum"])))
            given["pendulum"] = self._plain(given["pendulum"])
        if "function" in given:
            laws.append(OwnLaw(ends, {0: np.ones(len(ends))}, given["function"]))
        return laws

    def _sine(self, network: Network, lengths: Array) -> Sine:
        first, second = self._ends.T
        if (lengths <= 0).any():
            raise InputError("pendulum is a length, and must be positive")
        if (second == GROUND).all():
            pulls = {tone: values[first] for tone, values in network.own_stiffness().items()}
        else:
            tones = {0: network.stiffness} | network.modulation
            pulls = {tone: -np.asarray(matrix[first, second]).ravel() for tone, matrix in tones.items()}
        if not any(values.any() for values in pulls.values()):
            raise InputError("pendulum turns a linear pull into a sine, but there is no pull on those sites or bonds")
        return Sine(self._ends, {tone: each for tone, each in pulls.items() if each.any() or not tone}, lengths)

    def _each(self, field: str, values: Any) -> Array:
        """A coefficient as an array with one value for each site or bond."""
        if np.ndim(values) > 1 and not self._given.keys() & {"sites", "bonds"}:
            return layout_of(self.model).flatten(values, field, float)
        found = checks.array(field, values)
        if found.shape not in ((), (len(self._ends),)):
            raise InputError(f"{field} must be one number, or {len(self._ends)}: one for each site or bond")
        return np.broadcast_to(found, len(self._ends))

    @staticmethod
    def _plain(values: Any) -> Any:
        return np.array(values, float) if np.ndim(values) else float(values)
