"""Whether stepping the envelope is right and quick for a network, and with how many steps.

A run with twice the steps or more checks the result. It also shows whether the signs of frequency stay apart: a
motion that starts with one must end with the v that belongs to its u.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.kinds.network import Network
from ...models.views.bounds import Bounds
from ...models.views.canonical_rows import CanonicalRows
from ...models.views.subdomain import Subdomain
from ..base.links import Links
from .integrator import Drive, EnvelopeIntegrator, random_phases, room_for_tables
from .step_tables import StepTables

# The two signs of frequency keep apart only if the slowest site's frequency is this many times the fastest tone.
_LEAST_CARRIER = 2.5
# The bonds' rate must also be below this share of the carrier, the lowest mean frequency of a site.
_STRONGEST_BONDS = 0.1
# With more e-foldings of loss in a period, the envelope is no longer slow.
_MOST_LOSS = 100
# A step spans this many radians of the envelope, times the allowed error to the power 1/order.
_RADIANS_PER_STEP = 62.0
_INVERSE_ORDER = 0.1
# The most rounds of refining the steps before the remaining error is taken to be real.
_ATTEMPTS = 6
# The checking run's starts (see ``collocation``) are this many times as wide, so that the two runs share no error.
_OTHER_SPAN = 0.88
# With more steps in a period, the Taylor series is surely quicker.
_MOST_STEPS = 100_000
# The tables that start a run take as much memory as those of this many steps.
_START_TO_STEP = 8
# About how many periods share the work of forming tables that are too large to keep.
_SHARED_BY = 10
# The fixed work of setting up an envelope run. All work here is in the operations of ``planning.costs``.
_SETTING_OUT = 4e6
# The fixed work of each step.
_PER_STEP = 3e4
# The work of forming the tables of one kind of site for one step.
_PER_KIND = 2e4
# The work of advancing one site by one step.
_PER_SITE = 150
# The Taylor series' work for one coefficient and one radian.
_TAYLOR = 1.5
# Each piece of a period with steps adds the work of this many radians.
_RADIANS_PER_PIECE = 6
# The leak, which is the coupling between the signs of frequency, falls by this many decades for each unit of the ratio
# (slowest site's frequency) / (fastest tone). Fitted on the Hofstadter lattice, and used only for estimates.
_LEAK_DECADES = 2.5
# In the same fit, the leak is 1 at this ratio.
_FULL_LEAK = 1.8


@dataclass(frozen=True)
class Checked:
    integrator: EnvelopeIntegrator
    finer: EnvelopeIntegrator
    #: The error per period, relative to the state. It includes the coupling between the signs of frequency.
    error: float


def rounding_of(bounds: Bounds) -> float:
    """The error per period that rounding alone causes, which no integrator can beat."""
    return 4 * np.finfo(float).eps * (8 + bounds.radians)


def _piece_count(subdomain: Subdomain) -> int:
    """Zero if there are no steps or kicks."""
    jumps = subdomain.equation.jumps if isinstance(subdomain.equation, Network) else None
    return len(jumps.starts) if jumps else 0


def may_split(subdomain: Subdomain) -> bool:
    bounds = Bounds.of(subdomain)
    # A step has tones of every order, so it couples the two signs of frequency however fast the sites are.
    if bounds.degree == 2 and _piece_count(subdomain):
        return False
    apart = bounds.degree == 1 or bounds.slowest > _LEAST_CARRIER * bounds.bandwidth * bounds.w
    return apart and bounds.most_friction * subdomain.equation.period < _MOST_LOSS


def likely_envelope_work(subdomain: Subdomain, kinds: int, tol: float, periods: float) -> float:
    """Estimate the work for that many ``kinds`` of site from the bounds alone; ∞ if the envelope is likely wrong."""
    bounds, period = Bounds.of(subdomain), subdomain.equation.period
    if not may_split(subdomain):
        return math.inf
    if bounds.degree == 2:
        leak = _LEAK_DECADES * (_FULL_LEAK - bounds.slowest / (max(bounds.bandwidth, 1e-9) * bounds.w))
        if leak > math.log10(tol) or bounds.bond_rate > _STRONGEST_BONDS * bounds.slowest:
            return math.inf
    pieces = _piece_count(subdomain)
    radians = period * (2 * (1 if pieces else bounds.bandwidth) * bounds.w + 2 * bounds.modulation_rate)
    steps = _steps_for(radians + 4 * period * bounds.bond_rate, max(tol, rounding_of(bounds)))
    return _envelope_work(subdomain, steps + pieces, kinds * max(pieces, 1), periods) + pieces * _SETTING_OUT


def _envelope_work(subdomain: Subdomain, steps: int, formed_kinds: float, periods: float) -> float:
    sites = subdomain.equation.size / subdomain.comm.size
    return _SETTING_OUT + steps * (_PER_KIND * formed_kinds + periods * _PER_SITE * sites + _PER_STEP)


def require_slow_taylor(subdomain: Subdomain, periods: float) -> float:
    """The Taylor series' work. Gives up if that is less than even setting out with the envelope."""
    if (taylor := taylor_work(subdomain) * periods) < _SETTING_OUT:
        raise GaveUp("the Taylor series is quicker")
    return taylor


def envelope_for(subdomain: Subdomain, rows: CanonicalRows, links: Links, tol: float, periods: float) -> Checked:
    """Return an integrator that has been checked to reach ``tol``.

    Gives up if none does, or if the Taylor series is quicker for that many ``periods`` (pass ∞ to ignore the cost).
    """
    bounds, comm, period = Bounds.of(subdomain), subdomain.comm, subdomain.equation.period
    taylor = require_slow_taylor(subdomain, periods)
    tables, allowed = StepTables(subdomain, rows), max(tol, rounding_of(bounds))
    carrier = tables.carrier()
    bonds = float(comm.max(tables.bond_rate(bounds.fastest)))
    radians = period * (2 * bounds.bandwidth * bounds.w + tables.detuning() + 4 * bonds)
    steps = _steps_for(radians, allowed)
    room, size = room_for_tables(subdomain), float(comm.max(tables.bytes_per_step))
    if bounds.degree == 2 and _START_TO_STEP * size > room:
        raise GaveUp("its tables would not fit in memory")
    formings = 1 if steps * size < room else max(periods / _SHARED_BY, 1)
    if _envelope_work(subdomain, steps, formings * comm.max(tables.kinds), periods) > taylor or steps > _MOST_STEPS:
        raise GaveUp("the Taylor series is quicker")
    if bounds.degree == 2 and not bonds < _STRONGEST_BONDS * carrier:
        raise GaveUp(f"the bonds are over {_STRONGEST_BONDS:g} of the sites' frequency")
    first = EnvelopeIntegrator(subdomain, tables, links.own_colours(), carrier, steps, allowed / 2)
    with np.errstate(all="ignore"):
        return _checked(first, None, random_phases(subdomain), [None], allowed)


def envelope_for_drives(known: Checked, drives: list[Drive], tol: float) -> Checked:
    """Refine ``known`` to resolve the ``drives`` too. Gives up if one is too far from the sites' frequencies to pay."""
    integrator = known.integrator
    subdomain, bounds = integrator.subdomain, Bounds.of(integrator.subdomain)
    allowed = max(tol, rounding_of(bounds))
    detuning = max(integrator.tables.detuning_from(each.frequency, np.flatnonzero(each.values)) for each in drives)
    steps = _steps_for(detuning * subdomain.equation.period, allowed)
    if (bounds.degree == 2 and detuning > integrator.tables.carrier() / 2) or steps > _MOST_STEPS:
        raise GaveUp("the drive is too far from the frequencies of the sites")
    first, finer = (integrator.with_steps(steps), None) if steps > integrator.steps else (integrator, known.finer)
    with np.errstate(all="ignore"):
        found = _checked(first, finer, np.zeros((1, subdomain.count), complex), list(drives), allowed)
    return Checked(found.integrator, found.finer, max(found.error, known.error))


def _steps_for(radians: float, allowed: float) -> int:
    return max(math.ceil(radians / (_RADIANS_PER_STEP * allowed**_INVERSE_ORDER)), 2)


def taylor_work(subdomain: Subdomain) -> float:
    """The Taylor series' work for one period of one state. The estimate is the same on every machine and rank."""
    equation, bounds, rows = subdomain.equation, Bounds.of(subdomain), subdomain.rows
    if pieces := _piece_count(subdomain):  # the rows hold the tones that stand for the steps, which are not followed
        bonds = subdomain.comm.sum(max((len(each.row) for each in rows.bonds.values()), default=0))
        radians = (bounds.fastest + bounds.most_friction) * equation.period + _RADIANS_PER_PIECE * pieces
        return _TAYLOR * radians * (bonds + 4 * equation.size) * (3 - equation.degree) / subdomain.comm.size
    bonds = subdomain.comm.sum(sum(len(each.row) * (12 if tone else 1) for (_, tone), each in rows.bonds.items()))
    per_site = 2 + 12 * len({order for order, tone in rows.onsite if tone})
    per_site += 0 if equation.diagonal_lead else min(equation.size, 150)
    work = (bonds + per_site * equation.size) * (3 - equation.degree)  # first order takes two real unknowns
    return _TAYLOR * max(bounds.fastest + bounds.most_friction, bounds.w) * equation.period * work / subdomain.comm.size


def _checked(
    integrator: EnvelopeIntegrator,
    finer: EnvelopeIntegrator | None,
    start: Array,
    drives: list[Drive | None],
    allowed: float,
) -> Checked:
    comm = integrator.subdomain.comm

    def largest(values: Array) -> float:
        return float(comm.max(np.nan_to_num(abs(values), nan=np.inf).max(initial=0)))

    def run(by: EnvelopeIntegrator) -> Array:
        by.is_sparing = by is finer and len(drives) == 1
        ends = np.array([by.advance(start, 0, 1, drive) for drive in drives]).swapaxes(0, 1)
        by.is_sparing = False
        return ends

    def companions(by: EnvelopeIntegrator, u: Iterable[Array], time: float) -> Array:
        return np.array([by.companion(each, time, drive) for each, drive in zip(u, drives, strict=True)])

    finer = finer or integrator.with_steps(2 * integrator.steps, _OTHER_SPAN)
    starts = [start] * len(drives)
    at_start = largest(companions(integrator, starts, 0) - companions(finer, starts, 0))
    if largest(start) and not at_start <= allowed:
        raise GaveUp(f"the two signs of frequency can be told apart only to {at_start:.0e}, against {allowed:.0e}")
    most_steps = min(8 * finer.steps + Bounds.of(integrator.subdomain).radians, _MOST_STEPS)
    rough, exact, earlier = run(integrator), run(finer), math.inf
    for _ in range(_ATTEMPTS):
        size = max(largest(exact[0]), 1e-300)
        leak, error = largest(exact[1] - companions(finer, exact[0], 1)) / size, largest(rough[0] - exact[0]) / size
        worst = max(leak, error, at_start / (largest(start) or size))
        if worst <= allowed:
            finer.forget_large_tables()
            return Checked(integrator, finer, worst)
        if not math.isfinite(worst) or max(leak, error) <= allowed:
            break
        # More steps always reduce the error, until rounding sets in. A leak that does not fall with them is physical.
        if (leak > max(allowed, error) and not leak < earlier / 2) or finer.steps > most_steps:
            break
        earlier = leak
        if error > allowed:
            integrator = integrator.with_steps(_more(integrator.steps, error / allowed))
            rough = run(integrator)
        if leak > allowed or 1.3 * integrator.steps > finer.steps:
            steps = max(
                _more(finer.steps, leak / allowed), math.ceil(1.6 * (finer if leak > allowed else integrator).steps)
            )
            finer = finer.with_steps(steps, _OTHER_SPAN)
            exact = run(finer)
    cause = "the two signs of frequency are coupled by" if leak > error else "its error stays at"
    raise GaveUp(f"{cause} {worst:.0e} a period, against {allowed:.0e}")


def _more(steps: int, excess: float) -> int:
    return math.ceil(steps * np.clip(1.05 * excess**0.1, 1.15, 2.5))
