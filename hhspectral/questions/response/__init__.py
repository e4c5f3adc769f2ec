"""The steady response to a drive: at one frequency, over a band, at ports, or to noise."""

from . import harmonic_balance, others
from .job import RESPONSE, Response, ResponseJob, respond_to
from .noise import NoiseJob
from .state import StateJob
from .sweeps import IntensityJob, WavesJob

__all__ = ["RESPONSE", "IntensityJob", "NoiseJob", "Response", "ResponseJob", "StateJob", "WavesJob", "respond_to"]

RESPONSE.add(
    others.ByShooting(),
    others.BySidebands(),
    others.ByPeriodMap(),
    others.ByNaturalModes(),
    harmonic_balance.Iteration("sites"),
    harmonic_balance.Iteration("mean"),
    harmonic_balance.Elimination("band"),
    harmonic_balance.Elimination("multiport"),
    harmonic_balance.Elimination("sparse"),
    others.ByTones(),
)
