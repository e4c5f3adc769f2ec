"""Putting nonlinear forces on a model."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.types import Site
from ...core.units import quantity
from ...errors import InputError
from ..base.laws import Law, OwnFunction, OwnLaw, Power, Sine
from ..base.shared import MOST_WHOLE_SITES
from ..kinds.derived import Derived
from ..kinds.model import Model, layout_of, model_with, parameters_of
from ..kinds.network import Network
from .altered import network_to_change
from .assembly import GROUND
from .law_places import LawOnDemand, Places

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
        self.model, self._given = model, {name: value for name, value in given.items() if value is not None}
        network = network_to_change(model)
        if network.degree == 1:
            raise InputError("model: nonlinear forces act on oscillators, and not on CoupledModes")
        self._places = self._placed(network, self._given.get("sites"), self._given.get("bonds"))
        if not (laws := self._laws()):
            raise InputError("give at least one force, such as cubic=0.2 or pendulum=1")
        made = laws if network.size > MOST_WHOLE_SITES else [each.whole() for each in laws]
        self._network = network.with_laws((*network.laws, *made))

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

    def _placed(self, network: Network, sites: Any, bonds: Any) -> Places:
        """A force on one site has ``GROUND`` as its second end."""
        if sites is not None and bonds is not None:
            raise InputError("give sites or bonds, not both; call nonlinear again for the other")
        if sites is None and bonds is None:
            return Places(network, on_bonds=False)
        layout, field, listed = layout_of(self.model), *(("sites", sites) if bonds is None else ("bonds", bonds))
        if isinstance(bonds, str):
            checks.choice("bonds", bonds, ("all",))
            return Places(network, on_bonds=True)
        if isinstance(listed, str) or not isinstance(listed, Collection):
            raise InputError(f"{field} must be a list, not {listed!r}")
        if bonds is None:
            ends = [(layout.index(site, field), GROUND) for site in sites]
        else:
            pairs = [checks.pair("each of bonds", bond, "(first, second)") for bond in bonds]
            ends = [(layout.index(first, field), layout.index(second, field)) for first, second in pairs]
        if not ends or any(first == second for first, second in ends) or len({*map(frozenset, ends)}) < len(ends):
            kind = "site" if bonds is None else "pair of different sites"
            raise InputError(f"{field} must select at least one {kind}, and each only once")
        self._given[field] = np.asarray(listed, object).tolist() if hasattr(listed, "shape") else list(listed)
        return Places(network, bonds is not None, np.array(ends, int))

    def _laws(self) -> list[LawOnDemand]:
        given = self._given
        laws = [self._law(Power, name, given[name], *powers) for name, powers in _POWERS.items() if name in given]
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
            laws.append(self._law(Power, f"polynomial[{key}]", value, position, velocity))
        if polynomial:
            given["polynomial"] = {key: self._plain(value) for key, value in polynomial.items()}
        if "pendulum" in given:
            if isinstance(length := given["pendulum"], bool):
                raise InputError("pendulum is a length: that of the rod, or 1 if the coordinate is the angle")
            if np.asarray(length).dtype.kind == "U":
                given["pendulum"] = np.vectorize(lambda each: quantity("pendulum", str(each), "length"))(length)
            if (self._each("pendulum", given["pendulum"]) <= 0).any():
                raise InputError("pendulum is a length, and must be positive")
            laws.append(self._law(Sine, "pendulum", given["pendulum"]))
            given["pendulum"] = self._plain(given["pendulum"])
        if "function" in given:
            laws.append(self._law(OwnLaw, "force", 1.0, given["function"]))
        return laws

    def _law(self, type: type[Law], field: str, values: Any, *arguments: Any) -> LawOnDemand:
        return LawOnDemand(type, self._places, field, self._each(field, values), *arguments)

    def _each(self, field: str, values: Any) -> Array:
        """A coefficient as one number, or as an array with one value for each site or bond."""
        if np.ndim(values) > 1 and not self._given.keys() & {"sites", "bonds"}:
            return layout_of(self.model).flatten(values, field, float)
        return checks.array(field, values)

    @staticmethod
    def _plain(values: Any) -> Any:
        return np.array(values, float) if np.ndim(values) else float(values)
