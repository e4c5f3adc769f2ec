"""Topological invariants of finite, disordered samples."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..analysis.delivery import Delivery
from ..core import checks
from ..core.labels import FREQUENCY, NUMBER
from ..core.progress import watched
from ..core.results import PerSite
from ..core.types import Gather, PathName
from ..core.units import angular
from ..errors import InputError
from ..models.kinds.model import HasGeometry
from ..planning.explanation import announce
from ..planning.runner import answer
from ..questions.bloch import BlochJob, bloch_problem
from ..questions.shared.expansion import expansion_traits
from .filled_modes import FilledJob
from .survey import Survey


@watched("real-space Chern number")
def real_space_chern(
    model: HasGeometry,
    *,
    detuning: ArrayLike | None = None,
    min_gap: float | None = None,
    tol: float = 1e-6,
    method: str = "auto",
    resolution: float | str | None = None,
    vectors: int | None = None,
    seed: int = 0,
    backend: str = "scipy",
    gather: Gather = None,
    out: PathName | None = None,
) -> xr.Dataset:
    """The Chern number of all the modes below each gap, for a ``HofstadterLattice`` or a ``finite`` sample.

    A sample that is periodic both ways gives a whole number. Any other gives the local marker of Bianco and Resta
    (2011), averaged over the sample's middle, which only approaches one. Both use the Krein metric.

    Parameters
    ----------
    detuning
        The levels to fill to; by default, the middles of the clean model's open gaps.
    method
        "dense" finds all modes, and on a torus their Bott index (Loring and Hastings, 2010). "expansion" takes the
        marker from a series on random vectors, in a time that is linear in the sites. "auto" takes that above 900
        sites, where it holds.
    resolution, vectors, seed
        For the expansion: the sharpest edge of the filling that is tried; and the number of random vectors, by default
        16 to 128 as the noise requires, with their seed.
    backend
        By default each rank works alone. With "auto" or "petsc", the ranks share the expansion's sites.
    gather, out
        As for ``steady_state``; they concern ``marker``.

    Returns
    -------
    ``invariant(gap)``, with NaN and a ``reason`` where it is not defined; the ``estimate`` behind it, and that one's
    ``error``; ``chern(band)``, the invariant's differences; ``spacing(gap)``, the distance between the two modes around
    each level, of which the expansion gives a lower bound; and for an open sample the ``marker`` per site.
    """
    arguments = dict(locals())
    if not isinstance(model, HasGeometry):
        raise InputError("model must be a HofstadterLattice, or a finite sample of a two-dimensional PeriodicNetwork")
    geometry, comm = model.geometry(), backends.select_for("real_space_chern", arguments).comm
    job = FilledJob(
        traits=expansion_traits(model.network(), comm),
        network=model.network(),
        geometry=geometry,
        asked=checks.choice("method", method, ("auto", "dense", "expansion")),
        tol=checks.tolerance(tol),
        resolution=None if resolution is None else checks.positive("resolution", angular(resolution, "resolution")),
        vectors=None if vectors is None else checks.integer("vectors", vectors, minimum=1),
        seed=checks.integer("seed", seed, minimum=0),
    )
    delivery, of_bulk = Delivery(model, comm, gather, out), BlochJob.of(geometry.cell, tol)
    announce(of_bulk, job)
    bulk = bloch_problem(of_bulk)
    job.centre, job.w = bulk.centre, bulk.w
    if detuning is None:
        edges = Survey.of_free_levels(bulk, 8, min_gap).edges
        job.gaps = np.flatnonzero(edges.is_open[:-1])
        if not job.gaps.size:
            raise InputError("the clean model has no open gap. Give detuning, the level to fill to")
        job.fillings, job.narrowest = edges.middles[job.gaps], float(edges.widths[job.gaps].min())
    else:
        job.fillings = np.sort(checks.grid("detuning", detuning))
        job.gaps = np.arange(len(job.fillings))
    found = answer(job)
    variables = {
        "invariant": NUMBER(("gap", found.invariants), "headline", "row"),
        "reason": ("gap", found.reasons),
        "spacing": FREQUENCY(("gap", found.spacings)),
        "chern": NUMBER(("band", np.diff(found.invariants, prepend=0, append=0)), "table"),
        "estimate": NUMBER(("gap", found.estimates)),
        "error": NUMBER(("gap", found.errors), "error"),
    }
    if not job.is_torus:
        variables["marker"] = NUMBER(PerSite(("gap", "site"), found.markers, arranged=True, large=True))
    coords = {"gap": job.gaps, "detuning": FREQUENCY(("gap", job.fillings)), "band": np.arange(len(job.gaps) + 1)}
    return delivery.result("real_space_chern", variables, coords, centre=FREQUENCY(bulk.centre), **found.details)
