"""A 401-point spectrum against single solves; the butterfly against one MUMPS solve per point, and against one dense
map and one diagonalisation per flux."""

import warnings

import numpy as np
from baselines import diagonalised_spectrum, libraries, mumps_amplitude
from common import PAPER, report, timed

import hhspectral as hh
from hhspectral.core.resources import blas_threads, cores

if __name__ == "__main__":
    detuning = np.linspace(-4, 4, 401)
    hh.response_spectrum(PAPER, detuning=detuning)
    single, _ = timed(lambda: hh.steady_state(PAPER.replace(), detuning=-2.7, check_stability=False), 41)
    seconds, spectrum = timed(lambda: hh.response_spectrum(PAPER.replace(), detuning=detuning), 9)
    exact = [float(hh.steady_state(PAPER, detuning=each, tol=1e-8).total_intensity) for each in detuning]
    report("401-point spectrum, seconds", seconds)
    report("  its largest error", abs(spectrum.total_intensity.values / exact - 1).max(), at_most=1e-4)
    report("  in single solves", seconds / single, at_most=25)

    warnings.simplefilter("ignore", hh.InstabilityWarning)
    theta, detuning = np.arange(1, 98) / 98, np.linspace(-4, 4, 201)
    seconds, found = timed(lambda: hh.butterfly(PAPER, theta=theta, detuning=detuning))
    libraries()
    times, errors, random = [], [], np.random.default_rng(0)
    # The baseline is sampled where its 49 harmonics are enough; near θ = 0 and 1 it would need several times more.
    for row, column in zip(random.integers(15, 82, 8), random.integers(0, 201, 8), strict=True):
        with blas_threads(1):
            time, amplitude = timed(lambda r=row, c=column: mumps_amplitude(PAPER.replace(theta=theta[r]), detuning[c]))
        times.append(time)
        errors.append(abs(float(found.total_intensity[row, column]) / (abs(amplitude) ** 2).sum() - 1))
    baseline = np.mean(times) * found.total_intensity.size / cores()
    report("butterfly of 97 × 201 with stability flags, seconds", seconds)
    report("  largest difference from MUMPS at the sampled points", max(errors), at_most=1e-4)
    report("  one MUMPS solve per point, one per core at a time, seconds", baseline)
    report("  times faster", baseline / seconds, at_least=1500)

    times, errors = [], []
    for row in (23, 60):
        with blas_threads(1):
            time, values = timed(lambda row=row: diagonalised_spectrum(PAPER.replace(theta=theta[row]), detuning))
        times.append(time)
        errors.append(abs(values / found.total_intensity.values[row] - 1).max())
    baseline = np.mean(times) * len(theta) / cores()
    report("  one dense map and diagonalisation per flux, one per core, seconds", baseline)
    report("  largest difference from it at the two sampled fluxes", max(errors), at_most=1e-4)
    report("  times faster", baseline / seconds)
