"""What the methods for static networks share, in the tables of modes and of growth."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from ...core.attempts import giving_up_on
from ...core.resources import blas_threads, require_memory
from ...errors import ConvergenceError, TooLargeError
from ...floquet.base.dispersion import Dispersion
from ...floquet.base.krein import Modes
from ...floquet.dense.symmetric_modes import symmetric_modes
from ...models.base.matrices import is_regular_mass
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, Factors
from ...planning.method import Answer, Method
from ...planning.traits import Traits
from .dense import HAS_MULTIPORTS, IS_FIRST_ORDER, Asked

NO_LEVELS = "it needs a Hermitian network, with uniform loss or Rayleigh damping"
# One shift serves about this many modes.
_MODES_PER_SHIFT = 100


def why_not_static(traits: Traits) -> str:
    if not traits.is_static or traits.rwa:
        return "rwa=True was asked for" if traits.rwa else "the network is modulated"
    if traits.network.multiports:
        return HAS_MULTIPORTS
    return f"it gains nothing up to {limits.FEW_SITES} sites" if traits.size <= limits.FEW_SITES else ""


def dispersion_of(traits: Traits) -> Dispersion | None:
    return Dispersion.of(traits.balanced.network)


def work_per_solve(traits: Traits, count: float, weight: float) -> float:
    """With the orthogonalisation, in a search for ``count`` modes."""
    each = 0.6 * Factors.of(traits).solve + 2 * traits.size * (_likely_basis(count) + count)
    return weight * (6e5 + each / traits.comm.size)


def _likely_basis(count: float) -> float:
    return 40 + 4 * min(count, _MODES_PER_SHIFT)


def search_cost(traits: Traits, places: int, count: float, weight: float) -> Cost:
    """For so many ``places`` in the spectrum. The ``weight`` is that of its arithmetic, against N complex unknowns."""
    factors, share, shifts = Factors.of(traits), weight / traits.comm.size, places + count // _MODES_PER_SHIFT
    solves, basis = 30 * shifts + 7 * count, _likely_basis(count)
    work = shifts * (2 * SETTING_UP + share * factors.work) + solves * work_per_solve(traits, count, weight)
    return Cost(work, share * (factors.bytes + 32.0 * traits.size * (basis + 5 * count)))


def all_levels_cost(size: int) -> Cost:
    return Cost(SETTING_UP + 0.4 * size**3 + 500 * size**2, 200.0 * size**2)


@contextmanager
def searching() -> Iterator[None]:
    failures = (ConvergenceError, TooLargeError, np.linalg.LinAlgError)
    with blas_threads(1), np.errstate(all="ignore"), giving_up_on(*failures):
        yield


class AllLevels(Method[Asked, Answer]):
    name = "symmetric eigenproblem"
    proves = "every mode, with its error"
    on_one_rank = True

    def refusal(self, job: Asked) -> str:
        traits = job.traits
        if reason := why_not_static(traits) or IS_FIRST_ORDER * (traits.degree == 1):
            return reason
        if traits.size > limits.ALL_LEVELS_SITES:
            return f"its dense matrices are too large above {limits.ALL_LEVELS_SITES:,} sites"
        if not (dispersion := dispersion_of(traits)):
            return NO_LEVELS
        if traits.is_massless:
            mass = traits.balanced.network.mass
            heavy = np.flatnonzero(mass.diagonal() > 0)
            if dispersion.of_stiffness or not (heavy.size and is_regular_mass(mass[heavy][:, heavy])):
                return "a motion with no mass is damped, or spans several sites"
        return ""

    def cost(self, job: Asked) -> Cost:
        return all_levels_cost(job.traits.size)

    def balanced_modes(self, job: Asked) -> Modes:
        traits = job.traits
        with blas_threads(), giving_up_on(TooLargeError, np.linalg.LinAlgError):
            require_memory(self.cost(job).memory, f"Finding all modes of {traits.size:,} sites", "Ask for a few.")
            return symmetric_modes(traits.balanced.network, cast(Dispersion, dispersion_of(traits)))
