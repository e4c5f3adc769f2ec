"""How much rounding the coefficients changes a response: δx = A⁻¹ (u·|A| |x| with random phases).

That tells where A is singular but for rounding, as on an undamped resonance, from a response that is merely large.
"""

import numpy as np

from ...core.arrays import Array, seeded
from ...models.base.equation import DAMPING, STIFFNESS

#: Near a mode of a lossless network, a response that rounding would change by this much counts as unbounded.
RESONANT = 1e-3
#: Any other response is given with its error up to this size, beyond which the estimate itself means nothing.
NO_DIGITS = 0.1
UNIT_ROUNDOFF = float(np.finfo(float).eps) / 2
#: This times |A| is added to the diagonal of a singular A. It is no more than rounding, but shows which motion is free.
GUARD = (1 - 2j) * UNIT_ROUNDOFF


def rounding_weight(order: Array | int, target: Array, source: Array, step: Array) -> Array:
    """The size of a term's factor in |A|. It allows for ω + mw being rounded in proportion to its ``step`` mw."""
    uncertain = abs(source) + abs(step)
    return np.where(
        order == STIFFNESS, 1.0, np.where(order == DAMPING, uncertain, abs(target) * (uncertain + abs(step)))
    )


def rounding_phases(shape: tuple[int, ...], seed: int = 0) -> Array:
    return np.exp(2j * np.pi * seeded("random", (6, seed), shape))


def rounding_load(forces: Array, seed: int = 0) -> Array:
    return UNIT_ROUNDOFF * forces * rounding_phases(forces.shape[-2:], seed)
