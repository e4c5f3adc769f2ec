"""Frequencies that have no answer, and what the user is told of them and of the answers that fall short."""

import numpy as np

from ...core.accuracy import warn_if_short
from ...core.arrays import Array
from ...errors import AccuracyWarning, ConvergenceError, ResonanceError, warn
from .window import Window

#: Why there is no answer, by the frequency's place in its list.
Faults = dict[int, ConvergenceError]

ROUNDING_LIMITS = (
    "rounding limits the accuracy, as on a very sharp resonance, or where coefficients differ by many decades. "
    "Raise tol, add loss, or bring the extreme values nearer"
)
# A warning gives the cause for this many frequencies, and counts the rest.
_MOST_NAMED = 3


def resonance_at(frequency: complex) -> ResonanceError:
    if not frequency:
        return ResonanceError(
            "a constant force drives a motion that no spring resists, so its displacement has no bound. Move the "
            "frequency, or tie that motion down"
        )
    return ResonanceError(
        f"frequency {frequency.real:.12g} is on an undamped resonance, where the response has "
        "no bound. Add loss (gamma, or damping), or move the frequency or detuning"
    )


def fault_at(frequency: complex, *, is_mode: bool, is_damped: bool) -> ConvergenceError:
    """Why rounding leaves no answer. ``is_damped`` says that every motion has some loss."""
    if not is_mode:
        return lost_to_rounding(frequency)
    if not (is_damped and frequency):
        return resonance_at(frequency)
    return ResonanceError(
        f"at the frequency {frequency.real:.12g}, the resonance is so sharp that rounding leaves no digit of the "
        "response. Add loss; or for coupled modes, measure all frequencies from their carrier"
    )


def lost_to_rounding(frequency: complex) -> ConvergenceError:
    return ConvergenceError(
        f"at the frequency {frequency.real:.12g}, rounding leaves no digit of the response, since some coefficients "
        "are too many decades above their neighbours. Join the sites that they tie together, or bring the values nearer"
    )


def too_few(window: Window) -> str:
    return f"harmonics {window} are too few. Widen them, or leave harmonics= out to have them chosen"


def report(errors: Array, faults: Faults, tol: float, cause: str) -> None:
    """Raises if no frequency has an answer. Otherwise warns of the ``faults``, and of other ``errors`` above tol."""
    failures = [faults[place] for place in sorted(faults)]
    if len(failures) == len(errors):
        raise failures[0]
    if failures:
        named, rest = "; ".join(map(str, failures[:_MOST_NAMED])), len(failures) - _MOST_NAMED
        count = f"{len(failures)} of {len(errors)} frequencies"
        warn(f"the result is NaN at {count}: {named}" + f"; and {rest} more" * (rest > 0), AccuracyWarning)
    warn_if_short(np.delete(errors, list(faults)) if faults else errors, tol, cause)
