"""A bound on growth from how well the two signs of frequency keep apart.

With uniform loss, the motions of one sign keep their Krein form but for e^{-2γt}, and it is a norm on them. So a mode
can gain no more in a period than the coupling between the signs, which stepping the envelope measures.
"""

import math

from ...core.attempts import GaveUp
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import MAP_PERIODS
from ..base.verdict import Growth, resolution_of

# From a coupling that was measured at the worst site, on a random state, to its norm.
_MARGIN = 10
# The coupling may use up this share of the loss, and is measured to at least this accuracy.
_SHARE, _ROUGHEST = 0.25, 3e-4


def adiabatic_bound(network: Network, subdomain: Subdomain, *, sharp: bool = False) -> tuple[Growth, float]:
    """A verdict of "stable", and the condition number of its norm; or it gives up. ``network`` is balanced. Collective.

    Unless ``sharp``, the coupling is measured only as finely as the verdict needs.
    """
    loss, resolution = network.uniform_loss, resolution_of(network)
    if loss is None or loss < 0 or not network.is_modulated:
        raise GaveUp("it needs a modulation, and a uniform loss or none")
    tol = min(_SHARE * max(0.0 if sharp else loss, 1e-2 * resolution) * network.period / _MARGIN, _ROUGHEST)
    if not (stepper := envelope_stepper(network, subdomain, tol, MAP_PERIODS)):
        raise GaveUp("the envelope cannot be stepped to the accuracy that it needs, or not quickly")
    error, ratio = _MARGIN * max(stepper.left_out, 1e-15) / network.period, stepper.own_ratio()
    growth = Growth(0.0 - loss, 0.0 - loss, error - loss, "adiabatic", resolution, error)
    skew = float(subdomain.comm.max(((1 + abs(ratio) ** 2) / (2 * abs(ratio.imag))).max(initial=1)))
    if growth.verdict != "stable":
        raise GaveUp(f"the signs of frequency are coupled enough for growth at {growth.bound:.3g}")
    return growth, skew + math.sqrt(skew**2 - 1)
