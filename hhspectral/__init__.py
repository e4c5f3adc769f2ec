"""Steady states, Floquet modes, stability and topology of time-modulated oscillator networks."""

from ._version import __version__
from .analysis.modes import floquet_modes
from .analysis.spectrum import butterfly, response_spectrum
from .sweeps.grid import sweep
from .analysis.stability import stability
from .analysis.steady import steady_state
from .errors import (
    AccuracyWarning,
    BackendError,
    ConvergenceError,
    FallbackWarning,
    HHSpectralError,
    HHSpectralWarning,
    InputError,
    InstabilityWarning,
    ResonanceError,
    TooLargeError,
)
from .io.netcdf import load, model_of, save
from .models.hofstadter import HofstadterLattice
from .models.network import Network
