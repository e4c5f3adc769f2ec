"""Fourier coefficients of a periodic signal from samples at any phases."""

import numpy as np

from ...core.arrays import Array

# Samples this close, as a share of the usual step, are at one phase: times are written with few digits.
_SAME_PHASE = 0.02
# Samples too dense to group by phase are averaged in this many bins per period.
_MOST_PHASES = 4096
# At most this many tones are fitted to uneven samples by least squares.
_MOST_FITTED_TONES = 64


def one_period(phases: Array, values: Array) -> tuple[Array, Array]:
    """Fold samples into one period. Returns the distinct phases in rising order, and the mean value at each."""
    steps = abs((np.diff(phases) + np.pi) % (2 * np.pi) - np.pi)
    close = _SAME_PHASE * float(np.quantile(steps[steps > 1e-12], 0.1)) if (steps > 1e-12).any() else 1e-9
    places = (phases + close) % (2 * np.pi) - close
    order = np.argsort(places, kind="stable")
    places, values = places[order], values[order]
    group = np.cumsum(np.diff(places, prepend=-np.inf) > close) - 1
    if (
        group[-1] >= _MOST_PHASES
        or np.bincount(group, np.diff(places, prepend=places[0]) * (np.diff(group, prepend=0) == 0)).max() > 4 * close
    ):
        # The phases are too dense to tell apart, so they go into equal bins.
        group = np.unique(np.floor(places * _MOST_PHASES / (2 * np.pi)), return_inverse=True)[1]
    counts = np.bincount(group)
    return np.bincount(group, places) / counts, np.bincount(group, values) / counts


def first_phase(places: Array) -> float:
    """The first phase of the evenly spaced grid that fits ``places`` best."""
    return float(np.mean(places - 2 * np.pi * np.arange(len(places)) / len(places)))


def is_even(places: Array) -> bool:
    step = 2 * np.pi / len(places)
    return bool(abs(places - first_phase(places) - step * np.arange(len(places))).max() < _SAME_PHASE / 10 * step)


def uneven_spectrum(places: Array, values: Array, tones: int, *, hold: bool) -> tuple[float, Array]:
    """The mean and the tones c_1 … c_tones of unevenly spaced samples.

    With ``hold``, each value is kept until the next. Otherwise the tones that the widest gap resolves are fitted by
    least squares, and the residual is interpolated linearly.
    """
    gaps, k = np.diff(places, append=places[0] + 2 * np.pi), np.arange(1, tones + 1)
    waves = np.exp(1j * np.outer(k, places))
    if hold:
        return float(values @ gaps / (2 * np.pi)), waves @ (np.roll(values, 1) - values) / (2j * np.pi * k)
    fitted, weights = min(int(0.8 * np.pi / gaps.max()), _MOST_FITTED_TONES, tones), np.sqrt(gaps + np.roll(gaps, 1))
    basis = np.vstack([np.ones(len(places)), 2 * waves[:fitted].real, 2 * waves[:fitted].imag]).T
    fit = np.linalg.lstsq(basis * weights[:, None], values * weights, rcond=None)[0]
    rest = values - basis @ fit
    slopes = (np.roll(rest, -1) - rest) / gaps
    spectrum = waves @ (np.roll(slopes, 1) - slopes) / (2 * np.pi * k**2)
    spectrum[:fitted] += fit[1 : 1 + fitted] + 1j * fit[1 + fitted :]
    return float(fit[0] + rest @ weights**2 / (4 * np.pi)), spectrum
