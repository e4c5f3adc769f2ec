"""Whether stepping the envelope is right and quick for a network, and with how many steps.

A run with twice the steps or more checks the result. It also shows whether the signs of frequency stay apart: a
motion that starts with one must end with the v that belongs to its u.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...models.views.bounds import Bounds
from ...models.views.canonical_rows import CanonicalRows
from ...models.views.subdomain import Subdomain
from ..base.links import Links
from .integrator import Drive, EnvelopeIntegrator, random_phases, room_for_tables
from .step_tables import StepTables

# The slowest site against the fastest tone; the bonds against the carrier; and the e-foldings of loss in a period.
_LEAST_CARRIER, _STRONGEST_BONDS, _MOST_LOSS = 2.5, 0.1, 100
# A step spans this many radians of the envelope, times the error to this power.
_RADIANS_PER_STEP, _POWER = 62.0, 0.1
_ATTEMPTS, _OTHER_SPAN, _MOST_STEPS = 6, 0.88, 100_000
# A start's tables against a step's; and about how many periods share the cost of tables that are not kept.
_START_TO_STEP, _SHARED_BY = 8, 10
# Rough seconds, of which only the ratios matter: to set out, per step, per kind of site and step, per site and step;
# and for the Taylor series, per coefficient and radian.
_SETTING_OUT, _PER_STEP, _PER_KIND, _PER_SITE, _TAYLOR = 4e-3, 3e-5, 2e-5, 1.5e-7, 1.5e-9


@dataclass(frozen=True)
class Checked:
    integrator: EnvelopeIntegrator
    finer: EnvelopeIntegrator
    #: Per period, relative to the state. It includes the coupling between the signs of frequency.
    error: float


def rounding_of(bounds: Bounds) -> float:
    """The error in a period below which no integrator gets."""
    return 4 * np.finfo(float).eps * (8 + bounds.radians)


def may_split(subdomain: Subdomain) -> bool:
    bounds = Bounds.of(subdomain)
    apart = bounds.degree == 1 or bounds.slowest > _LEAST_CARRIER * bounds.bandwidth * bounds.w
    return apart and bounds.most_friction * subdomain.equation.period < _MOST_LOSS


def envelope_for(subdomain: Subdomain, rows: CanonicalRows, links: Links, tol: float, periods: float) -> Checked | None:
    """None where it cannot reach ``tol``, or where the Taylor series is quicker for that many ``periods``.

    With infinitely many, the cost does not count.
    """
    bounds, comm, period = Bounds.of(subdomain), subdomain.comm, subdomain.equation.period
    taylor = taylor_seconds(subdomain) * periods
    if taylor < _SETTING_OUT:
        return None
    tables, allowed = StepTables(subdomain, rows), max(tol, rounding_of(bounds))
    carrier = tables.carrier()
    bonds = float(comm.max(tables.bond_rate(bounds.fastest)))
    radians = period * (2 * bounds.bandwidth * bounds.w + tables.detuning() + 4 * bonds)
    steps = _steps_for(radians, allowed)
    room, size = room_for_tables(subdomain), float(comm.max(tables.bytes_per_step))
    if bounds.degree == 2 and _START_TO_STEP * size > room:
        return None
    formings = 1 if steps * size < room else max(periods / _SHARED_BY, 1)
    per_step = formings * _PER_KIND * comm.max(tables.kinds) + periods * _PER_SITE * subdomain.equation.size / comm.size
    if _SETTING_OUT + steps * (per_step + _PER_STEP) > taylor or steps > _MOST_STEPS:
        return None
    if bounds.degree == 2 and not bonds < _STRONGEST_BONDS * carrier:
        return None
    first = EnvelopeIntegrator(subdomain, tables, links.colours(1), carrier, steps, allowed / 2)
    with np.errstate(all="ignore"):
        return _checked(first, None, random_phases(subdomain), [None], allowed)


def envelope_for_drives(known: Checked, drives: list[Drive], tol: float) -> Checked | None:
    """Enough steps for these too. None where a drive is so far from the sites' frequencies that it does not pay."""
    integrator = known.integrator
    subdomain, bounds = integrator.subdomain, Bounds.of(integrator.subdomain)
    allowed = max(tol, rounding_of(bounds))
    detuning = max(integrator.tables.detuning_from(each.frequency, np.flatnonzero(each.values)) for each in drives)
    if bounds.degree == 2 and detuning > integrator.tables.carrier() / 2:
        return None
    steps = _steps_for(detuning * subdomain.equation.period, allowed)
    if steps > _MOST_STEPS:
        return None
    first, finer = (integrator.with_steps(steps), None) if steps > integrator.steps else (integrator, known.finer)
    with np.errstate(all="ignore"):
        found = _checked(first, finer, np.zeros((1, subdomain.count), complex), list(drives), allowed)
    return found and Checked(found.integrator, found.finer, max(found.error, known.error))


def _steps_for(radians: float, allowed: float) -> int:
    return max(math.ceil(radians / (_RADIANS_PER_STEP * allowed**_POWER)), 2)


def taylor_seconds(subdomain: Subdomain) -> float:
    """A rough guess for one period of one state. It is the same on every machine and rank."""
    equation, bounds, rows = subdomain.equation, Bounds.of(subdomain), subdomain.rows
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
) -> Checked | None:
    comm = integrator.subdomain.comm

    def largest(values: Array) -> float:
        return float(comm.max(np.nan_to_num(abs(values), nan=np.inf).max(initial=0)))

    def run(by: EnvelopeIntegrator) -> Array:
        return np.array([by.advance(start, 0, 1, drive) for drive in drives]).swapaxes(0, 1)

    def companions(by: EnvelopeIntegrator, u: Iterable[Array], time: float) -> Array:
        return np.array([by.companion(each, time, drive) for each, drive in zip(u, drives, strict=True)])

    finer = finer or integrator.with_steps(2 * integrator.steps, _OTHER_SPAN)
    starts = [start] * len(drives)
    at_start = largest(companions(integrator, starts, 0) - companions(finer, starts, 0))
    if largest(start) and not at_start <= allowed:
        return None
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
        # More steps always cure the error, until rounding sets in; but not a leak that is real.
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
    return None


def _more(steps: int, excess: float) -> int:
    return math.ceil(steps * np.clip(1.05 * excess**0.1, 1.15, 2.5))
