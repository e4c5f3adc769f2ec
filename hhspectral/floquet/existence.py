"""Whether a driven system settles to its steady state at all."""

import math
from typing import Any

from ..backends.scipy_backend import ScipyBackend
from ..core.labels import FREQUENCY, RATE
from ..errors import ConvergenceError, InstabilityWarning, TooLargeError, warn
from ..harmonic.response import ResponseProblem
from ..models.network import Network
from .growth import quick_verdict
from .verdict import Growth, unknown_growth


def existence_of_steady_state(
    driven: ResponseProblem | Network, check: bool, known: Growth | None = None
) -> dict[str, Any]:
    """Attributes for a driven result, and a warning unless the system is known to settle."""
    if not check:
        return {"stability": "unchecked"}
    try:
        if isinstance(driven, Network):
            growth = quick_verdict(driven, ScipyBackend())
        else:
            growth = known or quick_verdict(
                driven.network, driven.system.backend, rwa=driven.rwa, subdomain=driven.subdomain
            )
    except (ConvergenceError, TooLargeError) as error:  # the response stands without it
        growth = unknown_growth(str(error)[:1].lower() + str(error)[1:])
    if growth.verdict == "unstable":
        warn(
            f"the system is unstable, with growth rate {growth.rate:.4g}: it never reaches this steady state. "
            "Add loss, weaken the modulation, or move 2ω0/w away from a whole number",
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
        "growth_rate": RATE(None if math.isnan(growth.rate) else growth.rate),
    }
