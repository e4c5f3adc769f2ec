"""The density of states."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks
from ..core.arrays import Array
from ..core.attempts import PASSED_OVER, GaveUp, note
from ..core.labels import FREQUENCY, NUMBER, Dimension
from ..core.progress import watched
from ..core.resources import blas_threads, require_memory
from ..core.results import PerSite, description_of
from ..core.types import Gather, PathName, Site
from ..core.units import angular, angular_grid
from ..errors import ConvergenceError, InputError, InstabilityWarning, warn
from ..floquet.expansion.density import Estimate, Moments
from ..floquet.expansion.motions import is_its_own_operator
from ..floquet.expansion.series import Growth, Series
from ..io.netcdf import model_of
from ..kernels.recurrence import WIDTH
from ..models.kinds.cell import Cut
from ..models.kinds.model import Model, default_drive_of, layout_of, solvable_network
from ..planning.costs import Cost
from ..planning.explanation import aside_from_explaining
from ..planning.only_method import only_method
from ..planning.traits import Traits
from ..questions.bloch import BlochJob, bloch_problem
from ..questions.density import DensityJob, Totals, usual_resolution, vector_count
from ..questions.shared.expansion import expansion_traits, why_no_expansion
from .delivery import Delivery

_DENSITY = Dimension("time/rad")
# A map serves resolutions this many times finer than it was built for. Its error is then about 2% of those.
_MOST_REFINEMENT = 10
# A squared norm that rises by more than this factor in the second half of a run is still growing.
_STILL_RISING = 1.3
_ELSEWHERE = "floquet_modes, with near= or between= on a large network"

# By the id of a result that is still alive, the runs that it came from.
_unfinished: dict[int, Moments] = {}


@watched("density of states")
def density_of_states(
    model: Model,
    *,
    detuning: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    resolution: float | str | None = None,
    sites: Sequence[Site] | None = None,
    maps: ArrayLike | None = None,
    vectors: int | None = None,
    seed: int | None = None,
    refine: xr.Dataset | None = None,
    backend: str = "auto",
    gather: Gather = None,
    out: PathName | None = None,
) -> xr.Dataset:
    """How the modes are spread over the quasi-energies, without finding any. The time is linear in the sites.

    The model must be reciprocal, with a uniform loss or none, which does not broaden the result.

    Parameters
    ----------
    detuning, frequency
        The levels: from the model's carrier or the middle of its bands, or else as they are. They count modulo w,
        unless nothing is modulated. With neither, they cover all modes of positive signature.
    resolution
        Each mode counts as a Gaussian with this standard deviation. By default, 1/80 of the range of levels.
    sites
        Also give the density at each of these.
    maps
        Also give the density at every site, for each of these levels. They count as the other levels do.
    vectors, seed
        The number of random vectors, rounded up to a multiple of 8, and their seed (0). By default there are 8 to 128,
        by the network's size. As many as there are sites give the exact trace.
    refine
        An earlier result for this model. Its moments are used again, and its levels and options are the defaults. A
        finer resolution carries on its series, if it is the very object that was returned and not one from a file.
    gather, out
        As for ``steady_state``; they concern ``density_map``.

    Returns
    -------
    Per level: ``density`` and ``negative_density``, of each Krein signature, per site and unit of frequency;
    ``overlap``, where both are present; and ``share_below``, of the modes of positive signature, counted from w/2 below
    the middle of the levels. Each has an error, as in ``density_error``, which holds four standard deviations of the
    noise and the systematic errors. If asked for, ``local_density`` and ``density_map``, of the positive signature.
    """
    arguments = dict(locals())
    network, earlier = solvable_network(model, "density_of_states"), _earlier(refine, model)
    axis, given, origin = _levels(model, detuning, frequency, refine)
    if (resolution := earlier.get("resolution") if resolution is None else resolution) is not None:
        resolution = checks.positive("resolution", angular(resolution, "resolution"))
    if (vectors := earlier.get("vectors") if vectors is None else vectors) is not None:
        vectors = checks.integer("vectors", vectors, minimum=1)
    seed = checks.integer("seed", earlier.get("seed", 0) if seed is None else seed, minimum=0, maximum=2**53)
    chosen, mapped = _site_numbers(model, sites), np.zeros(0) if maps is None else angular_grid("maps", maps)
    engine = backends.select_for("density_of_states", arguments | {"refine": earlier})
    delivery, traits = Delivery(model, engine.comm, gather, out), expansion_traits(network, engine.comm)
    if reason := why_no_expansion(traits):
        raise InputError(
            f"density_of_states does not hold for this model: {reason}. Use {_ELSEWHERE}; or response_spectrum, for "
            "what a drive sees"
        )
    width, count = resolution or usual_resolution(traits, given), vector_count(vectors, network.size)
    job = DensityJob(traits, width, count, seed, float(earlier.get("mixing", 0.0)))
    with _expanding(traits, job.cost(len(chosen), len(mapped))):
        moments, built_for = _known_moments(job, refine)
        series = moments.series
        given = job.whole_range(series, origin, keeps_resolution=bool(resolution)) if given is None else given
        totals = job.totals(moments, origin + given)
        variables, coords, map_error = _variables(axis, totals, job), dict[str, Any]({axis: FREQUENCY(given)}), None
        if sites is not None:
            variables |= _with_error("local_density", (axis, "probe"), job.at_sites(moments, chosen, origin + given))
            coords |= {"probe": NUMBER(chosen), "probe_name": ("probe", np.array([*map(_name, sites)], object))}
        if maps is not None:
            values, map_error = job.maps(series, origin + mapped)
            variables["density_map"] = _DENSITY(PerSite(("map", "site"), values, arranged=True, large=True), "bulky")
            coords["map"] = FREQUENCY(mapped, name=axis)
    if totals.rise > _STILL_RISING:
        warn(
            "some motion keeps growing, if slowly against the resolution, and the errors are wider for that. "
            "stability gives its rate",
            InstabilityWarning,
        )
    found = delivery.result(
        "density_of_states",
        variables,
        coords,
        method=series.name,
        backend=engine.name,
        ranks=engine.comm.size,
        w=FREQUENCY(network.w if network.is_modulated else None),
        centre=FREQUENCY(origin if axis == "detuning" else None),
        counted_from=FREQUENCY(None if totals.bottom is None else totals.bottom - origin),
        resolution=FREQUENCY(job.resolution),
        vectors=job.vectors,
        seed=seed,
        order=totals.moments.shape[1],
        mixing=job.mixing,
        map_error=map_error,
        built_for=FREQUENCY(built_for),
        series_marks=_marks(series),
        error_estimate=_DENSITY(totals.positive.error.max()),
    )
    _unfinished[id(found)] = moments
    weakref.finalize(found, _unfinished.pop, id(found), None)
    return found


@contextmanager
def _expanding(traits: Traits, cost: Cost) -> Iterator[None]:
    proves = "the density of each signature, with its error"
    with only_method("density", "polynomial expansion", proves, traits, lambda: cost), blas_threads(1):
        job, cure = f"The density of {traits.size:,} sites", "Use a smaller network or fewer maps, or more machines."
        require_memory(cost.memory, job, cure, available=traits.comm.memory_per_rank())
        try:
            yield
        except Growth as growth:
            raise ConvergenceError(
                f"density_of_states does not hold for this model: {growth}. Use stability, for the fastest growth; "
                f"{_ELSEWHERE}; or a resolution that is well above the growth rate"
            ) from None
        except GaveUp as failure:
            raise ConvergenceError(f"density_of_states cannot treat this model: {failure}. Use {_ELSEWHERE}") from None


def _with_error(name: str, dims: tuple[str, ...], estimate: Estimate, *roles: str) -> dict[str, Any]:
    unit = NUMBER if name == "share_below" else _DENSITY
    return {name: unit((dims, estimate.value), *roles), f"{name}_error": unit((dims, estimate.error), "error")}


def _variables(axis: str, totals: Totals, job: DensityJob) -> dict[str, Any]:
    variables = _with_error("density", (axis,), totals.positive, "table", "headline")
    variables |= _with_error("negative_density", (axis,), totals.negative) | {"overlap": (axis, totals.overlap)}
    variables |= _with_error("share_below", (axis,), totals.share)
    return (
        variables if job.is_exact else variables | {"moments": NUMBER((("vector", "moment"), totals.moments), "bulky")}
    )


def _known_moments(job: DensityJob, refine: xr.Dataset | None) -> tuple[Moments, float]:
    """With all that ``refine`` has to give; and the resolution that their operator was built for."""
    if refine is None:
        return Moments(job.series(job.resolution)), job.resolution
    built_for = float(refine.built_for)
    if _MOST_REFINEMENT * job.resolution < built_for and not is_its_own_operator(job.traits.network):
        note("density", "the earlier series", PASSED_OVER, "its map is too rough for this resolution")
        return _known_moments(job, None)
    if (known := _unfinished.get(id(refine))) and known.series.operator.comm is job.traits.comm:
        note("density", "the earlier series")
        return known, built_for
    moments = Moments(job.series(built_for))
    if "moments" in refine and np.allclose(_marks(moments.series), refine.series_marks, rtol=1e-7, atol=0):
        blocks = refine.moments.values.reshape(-1, WIDTH, refine.sizes["moment"])
        moments.stored = {(int(refine.seed), number): each for number, each in enumerate(blocks)}
    return moments, built_for


def _marks(series: Series) -> Array:
    """Numbers that differ between any two series whose moments mean different things."""
    return np.array([series.operator.parts, series.slope, *series.nodes(1)[:2]])


def _earlier(refine: object, model: Model) -> dict[str, Any]:
    if refine is None:
        return {}
    if not isinstance(refine, xr.Dataset) or refine.attrs.get("analysis") != "density_of_states":
        raise InputError("refine must be a result of density_of_states")
    earlier = model_of(refine)
    if earlier is not model and description_of(earlier) != description_of(model):
        raise InputError("refine is the density of another model")
    return {name: refine.attrs[name] for name in ("resolution", "vectors", "seed", "mixing")}


def _levels(
    model: Model, detuning: ArrayLike | None, frequency: ArrayLike | None, refine: xr.Dataset | None
) -> tuple[str, Array | None, float]:
    """The name of their axis, their values if any were given, and the frequency from which they count."""
    if frequency is not None and detuning is not None:
        raise InputError("give frequency or detuning, not both")
    if frequency is not None:
        return "frequency", angular_grid("frequency", frequency), 0.0
    if detuning is None and refine is not None:
        axis = "detuning" if "centre" in refine.attrs else "frequency"
        return axis, angular_grid(axis, refine[axis].values), float(refine.attrs.get("centre", 0.0))
    given = None if detuning is None else angular_grid("detuning", detuning)
    if (origin := default_drive_of(model).origin(None, rwa=False)) is not None:
        return "detuning", given, origin
    if given is None:
        return "frequency", None, 0.0
    if not isinstance(model, Cut):
        raise InputError("give frequency: a detuning needs a model with a carrier frequency, such as a lattice")
    with aside_from_explaining():
        return "detuning", given, bloch_problem(BlochJob.of(model.cell, 1e-6)).centre


def _site_numbers(model: Model, sites: Sequence[Site] | None) -> Array:
    if sites is None:
        return np.zeros(0, int)
    if isinstance(sites, str) or not hasattr(sites, "__len__") or not len(sites):
        raise InputError(f"sites must be a list of sites, not {sites!r}")
    layout = layout_of(model)
    return np.array([layout.index(each, "sites") for each in checks.listable("sites", sites)])


def _name(site: Site) -> str:
    return str(site) if np.ndim(site) == 0 else ",".join(map(str, site))  # type: ignore[arg-type]
