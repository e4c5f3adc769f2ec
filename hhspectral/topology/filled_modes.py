"""The question of the Chern number of a sample's filled modes, and its two methods."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..backends import ALONE, Communicator
from ..core import progress
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.attempts import GaveUp
from ..core.labels import FREQUENCY, RATE
from ..core.resources import blas_threads, require_memory
from ..errors import AccuracyWarning, ConvergenceError, InputError, TooLargeError, warn
from ..floquet.base.krein import forward_modes
from ..floquet.base.verdict import relative_errors
from ..floquet.dense.map_modes import map_tolerance
from ..floquet.expansion.filling import Fillings
from ..floquet.expansion.marker import STANDARD_ERRORS, Marker, MarkerSeries
from ..kernels.recurrence import WIDTH
from ..models.kinds.cell import Geometry
from ..models.kinds.network import Network
from ..planning import limits
from ..planning.costs import Cost, dense_eigenpairs
from ..planning.method import Job, Method, Table, Turn
from ..planning.runner import answer
from ..questions.modes import ModesJob, every_mode
from ..questions.shared.expansion import expansion_cost, likely_span, why_no_expansion
from ..stepping.maps.period_map import map_bytes
from .bands import UNRESOLVED
from .projected import bott_index, local_marker

FILLED = Table("filled modes")
# The local marker is averaged over the sites within this share of each side from the sample's centre.
_BULK = 0.2
# Its scatter from place to place is judged from this many tiles along each side of that middle.
_TILES = 4
# A mean marker tells no integer if it is further than this from one, or if its error is larger.
_VAGUE = 0.25
# By default, the edge of the filling is sharpened down to the span of the levels over this.
_SHARPEST = 256
# Or down to the narrowest gap of the clean model over this, if that is less.
_STEPS_IN_A_GAP = 16
# The spacing is sought with a resolution this many times as fine as the edge, within that same limit.
_FINER_FOR_SPACING = 16
# The sample's size is named as the cause once it makes up this share of an error.
_MOSTLY_SIZE = 1 / 3
_NO_MIDDLE = "the sample is so narrow that no site lies in its middle"
# For estimates: the products with a block that two open gaps take.
_USUAL_PRODUCTS = 4000
# The blocks that the commutators hold at once.
_BLOCKS_HELD = 16


class Filled(NamedTuple):
    """Each has the gap as its first axis."""

    invariants: Array
    reasons: Array
    estimates: Array
    errors: Array
    spacings: Array
    #: On all sites, or on this rank's.
    markers: Array
    #: As a result's attributes.
    details: dict[str, Any]


@dataclass(kw_only=True, eq=False)
class FilledJob(Job[Filled]):
    table: ClassVar[Table] = FILLED
    network: Network
    geometry: Geometry
    tol: float
    resolution: float | None
    vectors: int | None
    seed: int
    # The rest come from the clean model's bands, and so are set after the job is announced.
    centre: float = 0.0
    w: float = math.inf
    narrowest: float = math.inf
    gaps: Array = field(default_factory=lambda: np.zeros(0, int))
    fillings: Array = field(default_factory=lambda: np.zeros(0))

    @property
    def is_torus(self) -> bool:
        return all(self.geometry.periodic)

    def region(self, fractions: Array) -> Array:
        return np.asarray((abs(fractions - 0.5) <= _BULK).all(axis=1) | self.is_torus)

    def without_answer(self, failures: dict[str, GaveUp]) -> Filled:
        reason = next(map(str, failures.values()), "") or why_no_expansion(self.traits)
        kind = ConvergenceError if failures else InputError
        raise kind(f'the expansion does not hold for this sample: {reason}. Use method="dense"')


class ByExpansion(Method[FilledJob, Filled]):
    name = "polynomial expansion"
    proves = "the mean marker, with its error"
    asked_as = ("auto", "expansion")

    def refusal(self, job: FilledJob) -> str:
        if job.asked == "auto" and job.traits.size <= limits.DENSE_MARKER_SITES:
            return f"up to {limits.DENSE_MARKER_SITES} sites, all modes are found"
        return why_no_expansion(job.traits)

    def cost(self, job: FilledJob) -> Cost:
        products = _USUAL_PRODUCTS * max((job.vectors or 0) / (2 * WIDTH), 1)
        return expansion_cost(job.traits, self._map_resolution(job), products, _BLOCKS_HELD)

    def run(self, job: FilledJob, turn: Turn) -> Filled:
        traits, comm = job.traits, job.traits.comm
        cure = 'Use a smaller sample, or more machines with backend="petsc".'
        require_memory(
            self.cost(job).memory, f"The marker of {traits.size:,} sites", cure, available=comm.memory_per_rank()
        )
        fractions = job.geometry.fractions[traits.subdomain.first : traits.subdomain.last]
        region, blocks, rows = job.region(fractions), job.vectors and math.ceil(job.vectors / WIDTH), []
        if not comm.sum(int(region.sum())):
            raise GaveUp(_NO_MIDDLE)
        with blas_threads(1):
            fillings = Fillings(
                traits.balanced.network, traits.subdomain, job.centre, self._map_resolution(job), job.seed
            )
            finest = job.resolution or min(fillings.whole.slope / _SHARPEST, job.narrowest / _STEPS_IN_A_GAP)
            for detuning in progress.counted(job.fillings, "gap"):
                series, bottom, level = fillings.below(detuning)
                marker = MarkerSeries(series, fractions, job.geometry.periodic, region)
                found = marker.below(level, bottom, finest, job.seed, blocks)
                scatter = 0.0 if job.is_torus else _scatter(found.local[region], fractions[region], comm)
                error = max(found.noise, scatter) + found.blur + found.bias
                if _is_too_small(found, error) and self._may_hand_over(job):
                    raise GaveUp("the torus is too small for this gap")
                spacing = fillings.spacing(detuning, max(found.resolution / _FINER_FOR_SPACING, finest))
                rows.append((found, error, spacing))
        markers, errors, spacings = zip(*rows, strict=True)
        sign = job.geometry.orientation
        estimates = sign * np.array([each.mean for each in markers])
        reasons = np.array([_why_no_integer(job, *each) for each in zip(markers, errors, strict=True)], object)
        values = np.where(reasons == "", np.round(estimates) + 0.0 if job.is_torus else estimates, np.nan)
        details = {
            "method": "marker by expansion",
            "resolution": FREQUENCY(min(each.resolution for each in markers)),
            "vectors": max(each.vectors for each in markers),
            "seed": job.seed,
            "ranks": comm.size,
            "error_estimate": RATE(fillings.whole.flaws.level),
        }
        local = sign * np.array([each.local for each in markers])
        return Filled(values, reasons, estimates, np.array(errors), np.array(spacings), local, details)

    def _may_hand_over(self, job: FilledJob) -> bool:
        """The Bott index needs less room than the marker. On an open sample, all modes would give the same marker."""
        return job.asked == "auto" and job.is_torus and job.traits.size <= limits.DENSE_BOTT_SITES

    def _map_resolution(self, job: FilledJob) -> float:
        """An integer does not need the levels as exactly as a density of the sharpest resolution would."""
        return 30 * (job.resolution or min(likely_span(job.traits) / _SHARPEST, job.narrowest / _STEPS_IN_A_GAP))


class ByAllModes(Method[FilledJob, Filled]):
    name = "all modes"
    proves = "the Bott index of a torus, or else the marker at every site"
    asked_as = ("auto", "dense")

    def cost(self, job: FilledJob) -> Cost:
        return Cost(4 * dense_eigenpairs(job.traits.size, is_complex=True), map_bytes(job.traits.size, job.traits.size))

    def hands_on(self, job: FilledJob) -> ModesJob:
        return every_mode(job.network, map_tolerance(job.tol))

    def run(self, job: FilledJob, turn: Turn) -> Filled:
        network, geometry, count = job.network, job.geometry, len(job.fillings)
        values, errors, markers = np.full(count, np.nan), np.full(count, np.nan), np.full((count, network.size), np.nan)
        reasons, region = np.full(count, "", object), job.region(geometry.fractions)
        with blas_threads():
            try:
                modes = forward_modes(answer(self.hands_on(job)).covered.modes, network.degree)
            except TooLargeError as error:
                reason = next(map(str, turn.failures.values()), "") or why_no_expansion(job.traits)
                cure = f"The expansion does not hold, since {reason}" if reason else 'Use method="expansion"'
                raise TooLargeError(f"{str(error).partition('available.')[0]}available. {cure}") from None
            levels = fold(modes.energies.real - job.centre, job.w)
            for n, filling in enumerate(job.fillings):
                filled = modes[levels < filling]
                if (filled.krein <= 0).any():
                    reasons[n] = "undefined: some of the filled modes are parametrically unstable"
                elif job.is_torus:
                    values[n], reasons[n] = bott_index(filled.shapes, geometry)
                    errors[n] = 0 * abs(values[n])
                else:
                    markers[n] = local_marker(filled.shapes, geometry)
                    if not region.any():
                        reasons[n] = f"undefined: {_NO_MIDDLE}. Widen it"
                        continue
                    values[n] = markers[n, region].mean()
                    errors[n] = _scatter(markers[n, region], geometry.fractions[region], ALONE)
        warn_if_short(relative_errors(modes.energies, modes.errors, network), job.tol, UNRESOLVED, of="the levels")
        if (vague := abs(values - np.round(values)) > _VAGUE).any():
            warn(
                f"the marker in gaps {job.gaps[vague].tolist()} is far from a whole number: the sample is too small "
                "for these gaps, or disorder has closed them. Enlarge it, or make it periodic",
                AccuracyWarning,
            )
        bounded = np.concatenate([[-np.inf], np.sort(levels), [np.inf]])
        spacings = np.diff(bounded)[np.searchsorted(bounded, job.fillings) - 1]
        details = {
            "method": "Bott index" if job.is_torus else "local marker",
            "error_estimate": RATE(modes.errors.max()),
        }
        return Filled(values, reasons, values, errors, spacings, markers, details)


FILLED.add(ByExpansion(), ByAllModes())


def _scatter(markers: Array, fractions: Array, comm: Communicator) -> float:
    """The error of the mean over the middle, from its tiles. It holds the faults' share as well as any noise."""
    tile = np.clip((fractions - 0.5 + _BULK) / (2 * _BULK) * _TILES, 0, _TILES - 1).astype(int) @ [_TILES, 1]
    sums, counts = comm.sum(np.array([np.bincount(tile, each, _TILES**2) for each in (markers, None)], float))
    if (used := np.count_nonzero(counts)) < 2:
        return math.inf
    excess = sums - counts * sums.sum() / counts.sum()
    return STANDARD_ERRORS * math.sqrt((excess**2).sum() * used / (used - 1)) / counts.sum()


def _is_vague(marker: Marker, error: float) -> bool:
    return not max(abs(marker.mean - round(marker.mean)), error) <= _VAGUE


def _is_too_small(marker: Marker, error: float) -> bool:
    return not marker.doubt and _is_vague(marker, error) and marker.bias >= _MOSTLY_SIZE * error


def _why_no_integer(job: FilledJob, marker: Marker, error: float) -> str:
    if marker.doubt or not _is_vague(marker, error):
        return f"undefined: {marker.doubt}" * bool(marker.doubt)
    if not _is_too_small(marker, error):
        cause = "The gap is nearly closed, or the sample too small; a finer resolution or more vectors may help"
    elif job.is_torus:
        cause = (
            "The torus is too small for this gap: the projector on the filled modes reaches half way round it. "
            'Enlarge its shorter side, or use method="dense"'
        )
    else:
        cause = (
            "The sample is too small for this gap: the projector on the filled modes reaches from its middle to its "
            "edge. Enlarge its shorter side"
        )
    return f"undefined: {job.geometry.orientation * marker.mean:.2f} ± {error:.2f} tells no whole number. {cause}"
