"""How far the modes that a reduced model leaves out can move the rates of those that it keeps, under steps.

The model holds the static give of the high modes, but not their true frequencies. A step sets them ringing, and what is
left of that at a later step returns to the low mode, in any phase. With the amplitude a passed on in a period, and the
high modes decaying by d e-foldings more than the low one, its logarithm moves by at most the x of

    x = a² e^{−dτ/T} (1 + 1/(d + x)),

where τ is the shortest piece. That is of second order in a where d is large, and of first order at a resonance.
"""

import numpy as np

from ...core.arrays import Array
from ...models.views.reduction import Reduced
from .least_damping import LeastDamping

# The ringing returns at the sum and at the difference of the frequencies; and the model's own may be as far off.
_WAYS = 4
# A coordinate above the model's top stands for many modes. It is damped at least as those of this share of its
# frequency are, and that is trusted for this many e-foldings.
_LOWEST_SHARE = 0.7
_TRUSTED_DECAY = 7.0


def ringing_errors(
    reduced: Reduced, cover: float, shares: Array, rates: Array, rest: float, damping: LeastDamping
) -> Array:
    """For modes with these ``rates``, and with these ``shares`` (coordinate, mode) in the model's coordinates.

    ``rest`` bounds the rates of the motions above the model's top.
    """
    timeline, frequencies = reduced.timeline, reduced.frequencies
    high = frequencies > max(reduced.top, 1.1 * cover)
    if not high.any() or rest == -np.inf:
        return np.zeros(len(rates))
    own, far = np.minimum(frequencies[~high], cover), frequencies[high, None]
    jumps = [
        (piece, (level - levels[piece - 1])[high][:, ~high] * own ** min(order, 1) * far ** (order // 2))
        for order, levels in timeline.stepped.items()
        for piece, level in enumerate(levels)
    ]
    jumps += [(piece, kick[high][:, ~high] * (far - own)) for piece, kick in timeline.kicks.items()]
    starts = np.unique([timeline.starts[piece] for piece, jump in jumps if jump.any()] or [0.0])
    shortest = np.diff(starts, append=starts[0] + 2 * np.pi).min() / (2 * np.pi)
    sooner = np.array([[damping.decay(_LOWEST_SHARE * each) - damping.decay(reduced.top)] for each in far[:, 0]])
    transfer = np.exp(-np.clip(sooner * shortest * timeline.period, 0, _TRUSTED_DECAY) / 2)
    transfer = transfer / (2 * np.sqrt(far * reduced.masses[high, None]) * reduced.roots[~high] * (far - own))
    amplitudes = sum((np.linalg.norm(jump * transfer, axis=0) for _, jump in jumps), 0 * own)
    # If the high modes may grow, then either they do, or they decay no more slowly than at zero.
    lead = np.maximum(rates - min(rest, 0), 0) * timeline.period
    returned = _WAYS * (amplitudes**2 @ shares[~high]) * np.exp(-lead * shortest)
    half = (lead - returned) / 2
    return (np.sqrt(half**2 + returned * (1 + lead)) - half) / timeline.period
