"""What hhspectral raises and warns."""

import warnings
from pathlib import Path
from sys import _getframe


class HHSpectralError(Exception):
    """Base of every error that hhspectral raises on purpose."""


class InputError(HHSpectralError, ValueError):
    """An argument or a file is invalid. The message names the field."""


class ConvergenceError(HHSpectralError, RuntimeError):
    """A solver could not reach an answer that it trusts."""


class ResonanceError(ConvergenceError, ValueError):
    """The drive sits on an undamped mode, so the response has no bound."""


class TooLargeError(HHSpectralError, MemoryError):
    """The job would not fit in memory, and was not started."""


class BackendError(HHSpectralError, RuntimeError):
    """The requested backend is missing or unusable."""


class HHSpectralWarning(UserWarning):
    """Base of every warning that hhspectral gives."""


class AccuracyWarning(HHSpectralWarning):
    """The result is less accurate, or less certain, than was asked."""


class InstabilityWarning(HHSpectralWarning):
    """The system grows, or may grow, so it does not settle to the computed state."""


class FallbackWarning(HHSpectralWarning):
    """The fast method failed and a slower one gave the result."""


class InputWarning(HHSpectralWarning):
    """Input was accepted, but part of it was guessed at or left out."""


class SweepWarning(HHSpectralWarning):
    """Some points of a sweep failed, or gave warnings of their own."""


def warn(message: str, category: type[HHSpectralWarning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package, frame, level = str(Path(__file__).parent), _getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package) or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
