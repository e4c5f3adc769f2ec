"""Whether a driven system settles to its steady state at all."""

import math
from typing import Any

from ..core.labels import RATE
from ..errors import InstabilityWarning, warn
from ..harmonic.solver import HarmonicSystem
from ..models.network import Network
from .growth import Growth, quick_verdict


def existence_of_steady_state(
    network: Network, system: HarmonicSystem, check: bool, known: Growth | None = None
) -> dict[str, Any]:
    """Attributes for a driven result, and a warning unless the system is known to settle."""
    if not check:
        return {"stability": "unchecked"}
    growth = known or quick_verdict(network, system.subdomain, system.backend)
    if growth.verdict == "unstable":
        warn(
            f"the system is unstable, with growth rate {growth.rate:.4g}: it never reaches this steady state. "
            "Add loss, weaken the modulation, or move 2ω0/w away from a whole number",
            InstabilityWarning,
        )
    elif growth.verdict == "undecided":
        warn(f"this steady state may not exist: {doubt_about(growth)}", InstabilityWarning)
    rate = None if math.isnan(growth.rate) else growth.rate
    return {
        "stability": growth.verdict,
        "stability_method": growth.method,
        "growth_bound": RATE(growth.bound),
        "growth_rate": RATE(rate),
    }


def doubt_about(growth: Growth) -> str:
    return (
        f"no growing mode was found, but growth slower than {growth.bound:.3g} cannot be ruled out. "
        'More loss than that would settle it; so would stability() with more periods, or method="map"'
    )
