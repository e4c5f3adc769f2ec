"""The modes of static networks, with no harmonics and no time steps."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...core.accuracy import is_short
from ...core.attempts import GaveUp, giving_up_on
from ...core.resources import blas_threads, require_memory
from ...errors import ConvergenceError, TooLargeError
from ...floquet.base.dispersion import Dispersion
from ...floquet.base.krein import Modes
from ...floquet.base.selection import Selection
from ...floquet.base.verdict import relative_errors
from ...floquet.dense.low_modes import Covered
from ...floquet.dense.symmetric_modes import symmetric_modes
from ...floquet.krylov.level_search import LevelAim, LevelSearch, level_range
from ...floquet.krylov.static_search import StaticSearch, boxes_to_cover
from ...models.base.matrices import is_regular_mass
from ...planning import limits
from ...planning.costs import SETTING_UP, Cost, Factors, dense_eigenpairs
from ...planning.method import Method, Turn
from ...planning.traits import Traits
from .dense import DENSE_DETAILS, wanted_of
from .job import FoundModes, ModesJob

#: A static network is searched only if its spectrum spans fewer zones of width w than this.
MOST_ZONES = 1e5
#: With massless sites, no mode is taken to be folded if w is this many times the rough size of the fastest rate.
UNFOLDED_RATIO = 40
#: Above this many sites, all the levels cost more than a search, and their dense matrices take gigabytes.
ALL_LEVELS_SITES = 4000
# One shift serves about this many levels.
_LEVELS_PER_SHIFT = 100
# About so many cover the height of a strip.
_SHIFTS_PER_STRIP = 6
_NO_LEVELS = "it needs a Hermitian network, with uniform loss or Rayleigh damping"
_ROUNDED = (
    "rounding hides the last digits of modes that are critically damped, or far slower than the fastest. The variable "
    "error has each one's"
)


def why_not_static(traits: Traits) -> str:
    if not traits.is_static or traits.rwa:
        return "rwa=True was asked for" if traits.rwa else "the network is modulated"
    return f"it gains nothing up to {limits.FEW_SITES} sites" if traits.size <= limits.FEW_SITES else ""


def why_not_static_search(job: ModesJob) -> str:
    if reason := why_not_static(job.traits) or ("" if job.is_part else "all modes are wanted"):
        return reason
    zones = job.searched.bounds.fastest / job.traits.network.w
    if job.traits.is_massless and zones > 1 / UNFOLDED_RATIO:
        return "with massless sites, nothing bounds the frequencies that w folds"
    return "w folds the spectrum too many times" if zones > MOST_ZONES else ""


def without_carrier(job: ModesJob) -> Selection:
    target, interval = job.wanted.target, job.wanted.interval
    return Selection(
        None if target is None else target - job.carrier,
        job.wanted.count,
        interval and [end - job.carrier for end in interval],
    )


def searched_answer(job: ModesJob, modes: Modes, frequencies: np.ndarray) -> FoundModes:
    """From the unfolded modes of the ``searched`` network. The attributes are those of any search by LU."""
    network, comm = job.traits.network, job.traits.comm
    modes = dataclasses.replace(
        modes,
        energies=modes.energies + job.carrier,
        errors=modes.errors + 1e-15 * abs(job.carrier),
        shapes=job.searched.balanced.shapes(modes.shapes, comm),
    )
    target, interval = job.wanted.target, job.wanted.interval
    zones = np.round((modes.energies.real - (sum(interval or ()) / 2 if target is None else target.real)) / network.w)
    details = {
        "method": "shift-invert",
        "operator": "harmonics",
        "inner_method": "direct",
        "harmonics": [int(zones.min()), int(zones.max())] if zones.size else [0, 0],
        "truncation": 0.0,
        "residual": modes.residuals.max(initial=0),
    }
    # A mesh's modes also come from reduced models, which give their natural frequencies.
    is_mesh = job.traits.is_massless or job.traits.is_mesh
    return FoundModes(Covered(modes, frequencies=frequencies if is_mesh else None), details)


def is_vague(job: ModesJob, found: FoundModes) -> bool:
    modes = found.covered.modes
    return bool(is_short(relative_errors(modes.energies, modes.errors, job.traits.network), job.tol).any())


def _dispersion(job: ModesJob) -> Dispersion | None:
    return Dispersion.of(job.searched.balanced.network)


def _aim(job: ModesJob) -> LevelAim:
    dispersion = _dispersion(job)
    assert dispersion
    return LevelAim(without_carrier(job), dispersion, job.traits.network.w, level_range(job.searched))


def _likely_count(job: ModesJob, aim: LevelAim) -> float:
    """Of an interval, by Weyl's law for a mesh, and otherwise as if the levels were evenly spread."""
    traits, bounds = job.searched, job.searched.bounds
    if job.wanted.interval is None:
        return job.wanted.count
    shares = (np.arange(1000) + 0.5) / 1000
    values = bounds.lowest + (bounds.highest - bounds.lowest) * shares
    if traits.is_massless or traits.is_mesh:
        values = bounds.highest / 2 * shares ** (2 / traits.graph.dimension)
    return max(traits.size * float(np.mean(aim.of_levels(values) <= aim.reach)), 10)


@contextmanager
def _searching() -> Iterator[None]:
    with (
        blas_threads(1),
        np.errstate(all="ignore"),
        giving_up_on(ConvergenceError, TooLargeError, np.linalg.LinAlgError),
    ):
        yield


def _search_cost(traits: Traits, places: int, count: float, weight: float) -> Cost:
    """For so many ``places`` in the spectrum. The ``weight`` is that of its arithmetic, against complex."""
    factors, share, shifts = Factors.of(traits), weight / traits.comm.size, places + count // _LEVELS_PER_SHIFT
    vectors, basis = 30 * shifts + 7 * count, 40 + 4 * min(count, _LEVELS_PER_SHIFT)
    each = 0.6 * factors.solve + 2 * traits.size * (basis + count)
    work = 2 * SETTING_UP * shifts + 6e5 * weight * vectors + share * (shifts * factors.work + vectors * each)
    return Cost(work, share * (factors.bytes + 32.0 * traits.size * (basis + 5 * count)))


def _symmetric_eigenpairs(size: int) -> float:
    return SETTING_UP + 0.4 * size**3 + 500 * size**2


class ByLevelSearch(Method[ModesJob, FoundModes]):
    name = "Hermitian shift-invert"
    proves = "the modes that were asked for, and that none is lost"
    asked_as = ("auto", "shift-invert")

    def refusal(self, job: ModesJob) -> str:
        if reason := why_not_static_search(job) or ("" if _dispersion(job) else _NO_LEVELS):
            return reason
        if job.traits.degree == 1 and job.why_not_search and self.yields(job):
            return job.why_not_search
        return ""

    def yields(self, job: ModesJob) -> bool:
        has_rival = job.asked == "auto" and (job.traits.degree == 1 or not ByAllLevels().refusal(job))
        return has_rival and _symmetric_eigenpairs(job.traits.size) < self.cost(job).work

    def cost(self, job: ModesJob) -> Cost:
        aim = _aim(job)
        return _search_cost(job.searched, aim.likely_shifts, _likely_count(job, aim), weight=0.5)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        aim = _aim(job)
        with _searching():
            modes, levels = LevelSearch(job.searched, aim, job.backend, job.tol).modes(_likely_count(job, aim))
        found = searched_answer(job, modes, np.sqrt(abs(levels)))
        if is_vague(job, found):
            return found._replace(doubt=_ROUNDED)
        return found


class ByAllLevels(Method[ModesJob, FoundModes]):
    name = "symmetric eigenproblem"
    proves = "every mode, with its error"
    on_one_rank = True

    def refusal(self, job: ModesJob) -> str:
        traits = job.traits
        if reason := why_not_static(traits) or ("it is for oscillators" if traits.degree == 1 else ""):
            return reason
        if traits.size > ALL_LEVELS_SITES:
            return f"its dense matrices are too large above {ALL_LEVELS_SITES:,} sites"
        if not (dispersion := _dispersion(job)):
            return _NO_LEVELS
        if traits.is_massless:
            mass = traits.balanced.network.mass
            heavy = np.flatnonzero(mass.diagonal() > 0)
            if dispersion.of_stiffness or not (heavy.size and is_regular_mass(mass[heavy][:, heavy])):
                return "a motion with no mass is damped, or spans several sites"
        return ""

    def cost(self, job: ModesJob) -> Cost:
        return Cost(_symmetric_eigenpairs(job.traits.size), 200.0 * job.traits.size**2)

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        balanced, dispersion = job.traits.balanced, _dispersion(job)
        assert dispersion
        require_memory(self.cost(job).memory, f"Finding all modes of {job.traits.size:,} sites", "Ask for a few.")
        with blas_threads(), giving_up_on(np.linalg.LinAlgError):
            modes = symmetric_modes(balanced.network, dispersion)
        modes = dataclasses.replace(modes, shapes=balanced.shapes(modes.shapes))
        details = {"method": "implicit"} if job.traits.is_massless else DENSE_DETAILS | {"method": "map"}
        found = wanted_of(job, Covered(modes), details)
        if is_vague(job, found):
            raise GaveUp("some modes fall short of tol", partial=found)
        return found


class ByStaticSearch(Method[ModesJob, FoundModes]):
    name = "static shift-invert"
    proves = "the modes that were asked for, and that none is lost"
    asked_as = ("auto", "shift-invert")

    def refusal(self, job: ModesJob) -> str:
        traits = job.traits
        if reason := why_not_static_search(job) or ("the network is Hermitian" if _dispersion(job) else ""):
            return reason
        if traits.is_massless and job.wanted.interval:
            return "with massless sites, nothing bounds how fast the modes of an interval decay"
        if not traits.network.symmetric_stiffness and len(traits.block_sizes) > 1:
            return "one-way couplings make the modes of the whole ill-conditioned"
        everything = SETTING_UP + dense_eigenpairs(traits.degree * traits.size, is_complex=traits.degree == 1)
        if job.asked == "auto" and traits.size <= limits.DENSE_MAP_SITES and everything < self.cost(job).work:
            return "all modes cost less"
        return ""

    def cost(self, job: ModesJob) -> Cost:
        traits, wanted = job.searched, without_carrier(job)
        places = sum(box.left <= box.focus.real <= box.right for box in boxes_to_cover(traits, wanted, roughly=True))
        shifts = max(places, 1) * (_SHIFTS_PER_STRIP if wanted.interval else 1)
        return _search_cost(traits, shifts, self._count(job), weight=traits.degree)

    def _count(self, job: ModesJob) -> float:
        lossless = Dispersion(job.traits.degree, 0.0)
        return _likely_count(
            job, LevelAim(without_carrier(job), lossless, job.traits.network.w, level_range(job.searched))
        )

    def run(self, job: ModesJob, turn: Turn) -> FoundModes:
        with _searching():
            modes = StaticSearch(job.searched, without_carrier(job), job.backend, job.tol).modes(self._count(job))
        found = searched_answer(job, modes, abs(modes.energies))
        if is_vague(job, found):
            reason = "the modes have all but merged, or are far slower than the fastest"
            raise GaveUp(reason, partial=found._replace(doubt=f"{reason}. The variable error has each one's"))
        return found
