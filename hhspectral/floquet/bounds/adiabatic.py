"""A bound on growth from how well the two signs of frequency keep apart.

On the motions of one sign the Krein form is a norm, and with uniform loss it only decays, as e^{-2γt}. So a mode
can gain no more in a period than the coupling between the signs, which stepping the envelope measures.
"""

import math

from ...core.attempts import GaveUp
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain
from ...stepping.periods.envelope_stepper import envelope_stepper
from ...stepping.periods.stepper import MAP_PERIODS
from ..base.verdict import Growth, resolution_of

# The coupling is measured at the worst site of a random state. Its norm is taken to be at most this many times that.
_MARGIN = 10
# The coupling may use up this share of the loss.
_SHARE_OF_LOSS = 0.25
# However large the loss, the coupling is measured to at least this accuracy.
_ROUGHEST_TOL = 3e-4


def adiabatic_bound(network: Network, subdomain: Subdomain, *, sharp: bool = False) -> tuple[Growth, float]:
    """A "stable" verdict, and the condition number of the norm in which it holds. Otherwise raises ``GaveUp``.

    ``network`` is balanced. Unless ``sharp``, the coupling is measured only as finely as the verdict needs. Collective.
    """
    loss, resolution = network.uniform_loss, resolution_of(network)
    if loss is None or loss < 0 or not network.is_modulated:
        raise GaveUp("it needs a modulation, and a uniform loss or none")
    tol = min(_SHARE_OF_LOSS * max(0.0 if sharp else loss, 1e-2 * resolution) * network.period / _MARGIN, _ROUGHEST_TOL)
    if not (stepper := envelope_stepper(network, subdomain, tol, MAP_PERIODS)):
        raise GaveUp("the envelope cannot be stepped to the accuracy that it needs, or not quickly")
    error, ratio = _MARGIN * max(stepper.left_out, 1e-15) / network.period, stepper.own_ratio()
    growth = Growth(0.0 - loss, 0.0 - loss, error - loss, "adiabatic", resolution, error)
    skew = float(subdomain.comm.max(((1 + abs(ratio) ** 2) / (2 * abs(ratio.imag))).max(initial=1)))
    if growth.verdict != "stable":
        raise GaveUp(f"the signs of frequency are coupled enough for growth at {growth.bound:.3g}")
    return growth, skew + math.sqrt(skew**2 - 1)
