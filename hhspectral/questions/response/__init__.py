"""The steady response to a drive: at one frequency, over a band, at ports, or to noise."""

from . import condensed, harmonic_balance, meshes, others, spectra
from .job import RESPONSE, Response, ResponseJob, respond_to
from .noise import NoiseJob
from .state import StateJob
from .sweeps import IntensityJob, WavesJob

__all__ = ["RESPONSE", "IntensityJob", "NoiseJob", "Response", "ResponseJob", "StateJob", "WavesJob", "respond_to"]

RESPONSE.add(
    condensed.ByCondensing(),
    others.ByShooting(),
    others.BySidebands(),
    *spectra.SPECTRA,
    others.BySparseShooting(),
    meshes.ON_BASIS,
    *harmonic_balance.ON_HARMONICS,
    others.ByTones(),
)
RESPONSE.add(meshes.AFTER_A_STALL, before=meshes.ELIMINATIONS[0].name)
