"""Whether a driven system settles to its steady state at all."""

import math
from typing import Any

from ..core.attempts import note
from ..core.labels import FREQUENCY, RATE
from ..core.progress import stage
from ..errors import ConvergenceError, InstabilityWarning, TooLargeError, warn
from ..floquet.base.verdict import Growth, unknown_growth
from ..planning.runner import answer
from .growth import GrowthJob

_USUAL_CURE = "Add loss, weaken the modulation, or move 2ω0/w away from a whole number"


@stage("checking its stability")
def existence_of_steady_state(check: GrowthJob | None, known: Growth | None = None) -> dict[str, Any]:
    """Attributes for a driven result, and a warning unless the system is known to settle."""
    if check and known:
        note(check.question, "the response's own map")
    return reported(known or cautious_verdict(check)) if check else {"stability": "unchecked"}


def cautious_verdict(job: GrowthJob) -> Growth:
    """A response stands without it, so a failure only leaves it unknown."""
    try:
        return answer(job)
    except (ConvergenceError, TooLargeError) as error:
        return unknown_growth(str(error)[:1].lower() + str(error)[1:])


def reported(growth: Growth, cure: str = _USUAL_CURE) -> dict[str, Any]:
    """As attributes; and unless it is stable, as a warning."""
    if growth.verdict == "unstable":
        warn(
            f"the system is unstable, with growth rate {growth.rate:.4g}: it never reaches this steady state. {cure}",
            InstabilityWarning,
        )
    elif growth.verdict == "undecided":
        warn(f"this steady state may not exist: {growth.doubt}", InstabilityWarning)
    return {
        "stability": growth.verdict,
        "stability_method": growth.method,
        "growth_bound": RATE(growth.bound),
        "growth_resolution": RATE(growth.resolution),
        "stability_covers": FREQUENCY(growth.covers if math.isfinite(growth.covers) else None),
        "growth_rate": RATE(None if math.isnan(rate := growth.established[0]) else rate),
    }
