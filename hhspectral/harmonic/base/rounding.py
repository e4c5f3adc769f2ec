"""How much rounding the coefficients changes a response: δx = A⁻¹ (u·|A| |x| with random phases).

That tells a resonance, where A is singular but for rounding, from a response that is merely large.
"""

import numpy as np

from ...core.arrays import Array
from ...errors import ResonanceError
from ...models.base.equation import DAMPING, STIFFNESS

#: A response that rounding would change by this much counts as unbounded.
RESONANT = 1e-3
UNIT_ROUNDOFF = float(np.finfo(float).eps) / 2


def rounding_weight(order: Array | int, target: Array, source: Array, step: Array) -> Array:
    """The size of a term's factor in |A|. It allows for ω + mw being rounded in proportion to its ``step`` mw."""
    uncertain = abs(source) + abs(step)
    return np.where(
        order == STIFFNESS, 1.0, np.where(order == DAMPING, uncertain, abs(target) * (uncertain + abs(step)))
    )


def rounding_load(forces: Array, seed: int = 0) -> Array:
    phases = np.random.default_rng([6, seed]).random(forces.shape[-2:])
    return UNIT_ROUNDOFF * forces * np.exp(2j * np.pi * phases)


def resonance_at(frequency: complex) -> ResonanceError:
    return ResonanceError(
        f"frequency {frequency.real:.12g} is on an undamped resonance, where the response has "
        "no bound. Add loss (gamma, or damping), or move the frequency or detuning"
    )
