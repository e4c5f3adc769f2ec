"""Small motions about a steady state. They see the laws' slopes along it as a modulation."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends.base import Backend
from ..core.arrays import Array
from ..errors import ConvergenceError
from ..floquet.base.verdict import Growth
from ..harmonic.base.entries import Toned, entries_of
from ..harmonic.signals.conversion import Conversion
from ..harmonic.solve.system import likelier_preconditioner
from ..models.base.equation import MASS, STIFFNESS
from ..models.kinds.coefficients import MAX_TONE
from ..models.kinds.network import Network
from ..planning.traits import Traits
from ..questions.existence import cautious_verdict
from ..questions.growth import GrowthJob
from ..questions.shared.harmonic_solvers import solve_cost
from .balance import Problem
from .basis import Motion
from .system import System
from .tones import Tones

# A tone of the laws' slopes is dropped if it is below this times the tolerance times the strongest tone.
_NEGLIGIBLE = 0.03
#: An iteration on the Jacobian reaches a weakly nonlinear state in about this many solves of the linear network.
LINEAR_SOLVES = 12


@dataclass(frozen=True, eq=False)
class State:
    """On this rank's sites. All that is derived from it is collective."""

    system: System
    tones: Tones
    rates: Array
    motion: Motion
    tol: float

    @cached_property
    def network(self) -> Network:
        """For a periodic state. Its w is the lowest frequency of which all its tones are multiples."""
        system, linear, step = self.system, self.system.network, self.tones.modulation[0]
        terms = {(order, tone * step): rows for (order, tone), rows in system.linear_rows().items()}
        for (_, order), part in self.slopes.items():
            for number in np.flatnonzero(part.tones[:, 0] >= 0):
                tone, own = int(part.tones[number, 0]), part.entries.values[:, number]
                rows = system.rows_of(part.entries, own if tone else own.real)
                terms[order, tone] = terms[order, tone] + rows if (order, tone) in terms else rows
        divisor = math.gcd(*(tone for _, tone in terms))
        if divisor and max(tone for _, tone in terms) > MAX_TONE * divisor:
            raise ConvergenceError(f"the state's linearisation has more than {MAX_TONE} tones. Raise tol")
        return system.network_with(
            {(order, tone // max(divisor, 1)): each for (order, tone), each in terms.items()},
            divisor * self.rates[0] or (linear.w if linear.is_modulated else None),
        )

    @cached_property
    def conversion(self) -> Conversion:
        """For two tones, on a single rank. Its first rate is twice the state's where that is odd."""
        parts, step = [self.system.linear(self.tones.modulation), *self.slopes.values()], 1 + self.motion.basis.is_odd
        halved = [Toned(part.entries, part.tones // [step, 1]) for part in parts]
        return Conversion(halved, self.rates * [step, 1], self.system.masses)

    @cached_property
    def slopes(self) -> dict[tuple[int, int], Toned]:
        """By law and order. All ranks have the same tones of each, even where they have none of its elements."""
        system, basis = self.system, self.motion.basis
        finer = basis.resampled() if self.tones.is_periodic else basis
        balance = Problem(system, self.tones, self.rates, {}).on(finer)
        labels = balance.sampling.tones_within(2 + self.tones.is_periodic, system.margin(self.tones))
        parts = balance.tones_of(balance.tangent(self.motion.x), labels)
        scale, sizes = system.with_ghosts(system.scale), np.zeros((len(system.laws), MASS + 1, len(labels)))
        for key, part in parts.items():
            sizes[key] = part.sizes(scale, self.rates[0])
        sizes, kept = system.comm.max(np.maximum(sizes, sizes[..., ::-1])), {}
        is_strong = sizes > _NEGLIGIBLE * self.tol * sizes.max(initial=0)
        nowhere = np.zeros(0, int)
        absent = Toned(entries_of(nowhere, nowhere, 0, 0, np.zeros((0, len(labels)))), labels)
        for law, order in np.argwhere(is_strong.any(axis=2)).tolist():
            strong, entries = is_strong[law, order], parts.get((law, order), absent).entries
            kept[law, order] = Toned(entries._replace(values=entries.values[:, strong].copy()), labels[strong])
        return kept

    def check_derivatives(self) -> None:
        Problem(self.system, self.tones, self.rates, {}).on(self.motion.basis).check_derivatives(self.motion.x)

    def growth(self, backend: Backend) -> Growth:
        return cautious_verdict(self.growth_job(backend))

    def _work(self, traits: Traits) -> float:
        """About what it takes Newton's method to find such a state."""
        kind = likelier_preconditioner(traits, insisted=True)
        linear = solve_cost(kind, traits, len(self.motion.basis.both_signs))
        return LINEAR_SOLVES * (linear.setting_up + linear.each_solve)

    def growth_job(self, backend: Backend, **options: object) -> GrowthJob:
        """With two tones there is no period, so the laws' slopes count as a disturbance of the linear network."""
        if self.tones.is_periodic:
            check = GrowthJob.check(Traits(self.network, backend.comm), backend, **options)
            return check if check.is_trifling else check.beside(self._work(check.traits))
        scale, sums = self.system.with_ghosts(self.system.scale), np.zeros(self.system.count)
        for row, column, _, _, values in (part.entries for part in self.slopes.values()):
            sums += np.bincount(row, abs(values).sum(axis=1) / (scale[row] * scale[column]), len(sums))
        are_springs = all(order == STIFFNESS for _, order in self.slopes)
        traits = Traits(self.system.network, backend.comm)
        largest = float(self.system.comm.max(sums.max(initial=0)))
        return GrowthJob.check(traits, backend, disturbance=largest if are_springs else math.inf)


def crossing(frequency: float, growth: float, tones: Tones, rates: Array) -> int:
    """Of a mode with that quasi-energy: 1 if it has the state's period, 2 if it has twice that, and 0 otherwise."""
    if tones.is_static:
        return int(abs(frequency) <= 1e-4 * abs(growth) + 1e-7 * rates[0])
    turns = abs(frequency / rates[0] - round(frequency / rates[0]))
    return 1 if turns < 1e-6 else 2 if turns > 0.5 - 1e-6 else 0
