"""What all questions about a driven response share. A subclass says what is read from the solution."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

from ...backends.base import Backend
from ...backends.scipy_backend import ScipyBackend
from ...core import checks
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...errors import ConvergenceError, InputError
from ...floquet.base.verdict import Growth
from ...floquet.driven.shooting import Shooting
from ...floquet.driven.sparse_shooting import SparseShooting
from ...harmonic.base.faults import ROUNDING_LIMITS, too_few
from ...harmonic.base.footprint import Footprint
from ...harmonic.base.window import Window
from ...harmonic.signals.conversion import Conversion
from ...harmonic.solve.mesh.forecast import Forecast
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.solve.system import METHODS, Solving
from ...models.circuits.circuit import Circuit
from ...models.kinds.network import Network
from ...models.views.force import Force
from ...planning.limits import DENSE_MAP_SITES
from ...planning.method import Job, Table, final_error
from ...planning.plan import Plan
from ...planning.runner import answer, counting
from ...planning.traits import Traits, as_ranks_hold
from ..existence import existence_of_steady_state
from ..growth import GrowthJob
from ..shared.estimates import harmonics_of_a_response
from ..shared.harmonic_solvers import stall_among

RESPONSE = Table("response")
FIXED_WINDOW = "harmonics= asks for a window of harmonics"
Value = TypeVar("Value")


@dataclass(frozen=True)
class Response(Generic[Value]):
    value: Value
    #: How it was found, as a result's attributes.
    details: dict[str, Any]
    #: The question whether it exists, unless that is not to be asked; and its answer, if that came on the way.
    check: GrowthJob | None
    growth: Growth | None = None


@dataclass(kw_only=True, eq=False)
class ResponseJob(Job[Response[Value]], ABC):
    table: ClassVar[Table] = RESPONSE
    backend: Backend
    forces: list[Force]
    frequencies: Array
    tol: float
    #: The user's window, as it was given.
    harmonics: Any = None
    check: GrowthJob | None = None
    #: For a pumped nonlinear device whose sidebands are best solved as dense blocks.
    conversion: Conversion | None = None
    #: The network element by element, where it is known so.
    circuit: Circuit | None = None
    fixed_window: Window | None = field(init=False)

    def __post_init__(self) -> None:
        checks.choice("method", self.asked, METHODS)
        self.fixed_window = None if self.harmonics is None else Window.parse(self.harmonics)
        if (multiports := self.traits.network.multiports) and (self.traits.rwa or self.asked == "iterative"):
            raise InputError(f'{multiports[0].part.label} goes with neither rwa=True nor method="iterative"')

    @classmethod
    def of(
        cls, network: Network, backend: Backend, *, check: bool | GrowthJob, rwa: bool = False, **fields: Any
    ) -> Self:
        """``check`` says whether to ask if the response exists, or is that question itself."""
        backend = ScipyBackend() if network.multiports else backend
        needs_whole = fields.get("circuit") or fields.get("conversion")
        traits = Traits(network if needs_whole else as_ranks_hold(network, backend.comm), backend.comm, rwa=rwa)
        existence = check if isinstance(check, GrowthJob) else GrowthJob.check(traits, backend) if check else None
        return cls(traits=traits, backend=backend, check=existence, **fields)

    def about(self, network: Network) -> Self:
        traits = self.traits.of(network)
        check = self.check and GrowthJob.check(traits, self.backend)
        return dataclasses.replace(self, traits=traits, check=check, circuit=None)

    def gathered(self) -> Self:
        return dataclasses.replace(super().gathered(), forces=[each.gathered() for each in self.forces])

    def follow_ups(self) -> list[Job]:
        if not self.check:
            return []
        plan = Plan(self)
        return [self.check.beside(next((plan.cost(method).work for _, method in plan), 0.0))]

    def without_answer(self, failures: dict[str, GaveUp]) -> Response[Value]:
        if stall := stall_among(failures):
            self.require_room_after(stall)
        raise final_error(failures, 'Use method="auto" or "direct"' * (self.asked == "iterative"))

    def require_room_after(self, stall: GaveUp) -> None:
        """For a direct solve, which is then neither begun nor advised in vain."""
        footprint = Footprint(self.traits.subdomain, self.likely_harmonics, 1, 0, self.traits.comm.memory_per_rank())
        if not footprint.direct_fits:
            raise ConvergenceError(
                f"{stall}, and a direct solve would need about {footprint.direct / 1e9:,.3g} GB per rank. "
                "Add loss, move the frequency, or use more memory"
            )

    @cached_property
    def forecast(self) -> Forecast:
        """Of how far the response of a mesh reaches."""
        highest, span = float(abs(self.frequencies).max()), float(self.frequencies.max() - self.frequencies.min())
        return Forecast(self.traits, highest, span, len(self.frequencies), len(self.forces), self.tol)

    @property
    def is_large_mesh(self) -> bool:
        return self.traits.size > DENSE_MAP_SITES and self.traits.is_stiff

    @property
    def likely_harmonics(self) -> int:
        if self.fixed_window:
            return len(self.fixed_window)
        usual = harmonics_of_a_response(self.traits, self.tol)
        return max(usual, self.forecast.harmonics) if self.is_large_mesh else usual

    @cached_property
    def shooting(self) -> Shooting:
        return Shooting(self.traits, self.frequencies, self.tol, self.fixed_window, self.circuit)

    def problem(self, solving: Solving) -> ResponseProblem:
        return ResponseProblem(self.traits, self.backend, solving, self.fixed_window, self.circuit)

    @property
    def cause_by_sidebands(self) -> str:
        """Why an error from the blocks of sidebands is above tol."""
        return too_few(self.fixed_window) if self.fixed_window else ROUNDING_LIMITS

    def response(self, value: Value, details: dict[str, Any], growth: Growth | None = None) -> Response[Value]:
        return Response(value, details, self.check, growth)

    @abstractmethod
    def by_harmonics(self, problem: ResponseProblem) -> Response[Value]: ...

    def by_shooting(self, shooting: Shooting | SparseShooting) -> Response[Value]:
        """Only a job whose network may have steps has this."""
        raise NotImplementedError

    def by_sidebands(self, conversion: Conversion) -> Response[Value]:
        """Only a job that may be given a ``conversion`` has this."""
        raise NotImplementedError


def respond_to(job: ResponseJob[Value]) -> tuple[Value, dict[str, Any]]:
    """The response, and as attributes how it was found and whether the system settles to it."""
    if job.check and not job.check.is_trifling:
        with counting() as bill:
            found = answer(job)
        check = found.check and found.check.beside(float(job.traits.comm.max(sum(bill, 0.0))))
    else:
        check = (found := answer(job)).check
    return found.value, found.details | existence_of_steady_state(check, found.growth)
