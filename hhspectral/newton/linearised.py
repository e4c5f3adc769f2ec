"""A nonlinear model, as small motions about one of its states see it."""

from functools import cached_property
from typing import Any, ClassVar

from ..backends.base import Backend
from ..core import checks
from ..core.arrays import Array
from ..errors import InputError
from ..harmonic.signals.conversion import Conversion
from ..harmonic.solve.system import METHODS
from ..models.kinds.derived import Derived
from ..models.kinds.model import Model, solvable_network
from ..models.kinds.network import Network
from ..planning.traits import Traits, as_ranks_hold
from ..questions.growth import GrowthJob
from .stored import Stored
from .system import System
from .tangent import State
from .tones import Tones


class Linearised(Derived):
    """What ``linearised`` returns."""

    kind: ClassVar[str] = "linearised"

    def __init__(
        self,
        model: Model,
        *,
        drives: Any,
        modulation: Any,
        rates: Array,
        displacement: Array,
        lowest: int,
        drift: Array,
        tol: float,
    ) -> None:
        self.model, self._tol = model, tol
        self._stored = Stored(Tones(tuple(map(tuple, drives)), tuple(modulation)), rates, displacement, lowest, drift)

    @classmethod
    def about(cls, model: Model, stored: Stored, tol: float) -> "Linearised":
        fields = {name: value for name, value in vars(stored).items() if name != "tones"}
        return cls(model, drives=stored.tones.drives, modulation=stored.tones.modulation, tol=tol, **fields)

    @cached_property
    def state(self) -> State:
        return self._stored.state(System(solvable_network(self.model, "linearised", laws=True)), self._tol)

    @property
    def is_periodic(self) -> bool:
        return self._stored.tones.is_periodic

    @property
    def w(self) -> float:
        """The spacing of the sidebands that the first tone makes."""
        return self.network().w if self.is_periodic else float(self.state.conversion.rates[0])

    def network(self) -> Network:
        if not self.is_periodic:
            raise InputError(
                "model: a state with two tones has no period, so only scattering, noise and stability take its "
                "linearisation. For the rest, run evolve from the state"
            )
        return self.state.network

    def parameters(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self._stored).items() if name != "tones"}
        tones = {"drives": self._stored.tones.drives, "modulation": self._stored.tones.modulation}
        return {"model": self._described(), "tol": self._tol} | tones | fields

    def variable(self) -> tuple[()]:
        """Any change would move the state."""
        return ()

    def __repr__(self) -> str:
        return f"linearised({self.model!r})"


class SmallSignal:
    """Any linear model, for an analysis that also takes those with two tones. ``network`` is then that at rest."""

    def __init__(self, model: Model, analysis: str, *, multiports: bool = False) -> None:
        self._is_linearised = isinstance(model, Linearised)
        self.two_tones = model.state if isinstance(model, Linearised) and not model.is_periodic else None
        self.network = (
            self.two_tones.system.network
            if self.two_tones
            else solvable_network(model, analysis, multiports=multiports)
        )

    def conversion(self, method: str) -> Conversion | None:
        """Where dense blocks of sidebands are the only way, or the quickest."""
        may_be_direct = checks.choice("method", method, METHODS) != "iterative"
        if self.two_tones:
            return self.two_tones.conversion
        return Conversion.of_chain(self.network) if self._is_linearised and may_be_direct else None

    def growth_job(self, backend: Backend) -> GrowthJob:
        """For a verdict alone."""
        if self.two_tones:
            return self.two_tones.growth_job(backend)
        return GrowthJob.check(Traits(as_ranks_hold(self.network, backend.comm), backend.comm), backend)
