"""Cheap upper bounds on the growth rate. They are proofs: a bound below zero means stable.

Results call this method "screen", since it sifts out the stable networks before anything costly is tried.

In mass-normalised coordinates, with v = q' + Γq, take any periodic complex symmetric Y(t) whose imaginary
part Ω is positive definite. Then E = |Ω^{-1/2}(v − Y q)|² is a norm, and

    growth rate ≤ −γ_min + max_t ‖Y' + Y² + K − Γ²‖ / (2 Ω_min) + (a term for uneven loss).

So the better Y solves that Riccati equation, the tighter the bound. Here Y is a trigonometric polynomial on
each site and each bond, improved by a few adiabatic corrections. Its residual is again a trigonometric
polynomial, bounded at all times by the sum of its coefficients.
"""

import functools

import numpy as np
import scipy

from ...core.arrays import Array, distinct_rows
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.base.storage import SMALL_SITES
from ...models.kinds.network import Network
from ...models.views.subdomain import Subdomain

# Adiabatic corrections to Y on each site.
_SITE_CORRECTIONS = 4
# Adiabatic corrections to Y on each bond.
_BOND_CORRECTIONS = 2
# The degree of the trigonometric polynomial Y is this many times the modulation's highest tone.
_DEGREE_PER_TONE = 4
# The bound is not tried if Y would need a higher degree than this.
_HIGHEST_DEGREE = 512
# Sites and bonds are taken in batches of about this many samples, to limit memory.
_NUMBERS_AT_ONCE = 1_000_000
# Up to this many samples of a period, on a few sites, a product with a matrix is quicker than calling the FFT.
_FEW_SAMPLES = 70


def riccati_obstacle(network: Network, subdomain: Subdomain) -> str:
    """Why the bound does not apply; empty if it does. Collective."""
    if network.jumps:
        return "there are steps or kicks"
    if not network.diagonal_lead or subdomain.comm.max((DAMPING, 0) in subdomain.rows.bonds):
        return "the mass or the damping couples sites"
    if any(tone and order != STIFFNESS for order, tone in subdomain.rows.onsite):
        return "the mass or the damping is modulated"
    if _DEGREE_PER_TONE * subdomain.bandwidth > _HIGHEST_DEGREE:
        return "the modulation has too many tones"
    return "" if network.symmetric_stiffness else "the network is not reciprocal"


def riccati_bound(network: Network, subdomain: Subdomain, disturbance: float = 0.0) -> float:
    """An upper bound on the growth rate, or infinity where this method does not apply. Collective.

    It also holds with any further stiffness, periodic or not, whose norm per unit mass stays within ``disturbance``.
    """
    if riccati_obstacle(network, subdomain):
        return np.inf
    extremes = subdomain.derived(_extremes).copy()
    extremes[2] += disturbance
    with np.errstate(all="ignore"):
        bound = _bound(*extremes)
    return float(bound) if bound == bound else np.inf


def _extremes(subdomain: Subdomain) -> Array:
    """The arguments of ``_bound``. Collective."""
    gamma = subdomain.rows.onsite[DAMPING, 0] / (2 * subdomain.rows.onsite[MASS, 0])
    with np.errstate(all="ignore"):
        sizes = _Riccati(subdomain, gamma, _DEGREE_PER_TONE * subdomain.bandwidth).sizes()
    extremes = np.nan_to_num([*sizes, gamma.max(initial=0), (-gamma).max(initial=-np.inf)], nan=np.inf)
    return np.array(subdomain.comm.max(extremes))


def _bound(
    minus_slowest: float,
    site_slope: float,
    site_residual: float,
    bonds: float,
    bond_slope: float,
    bond_residual: float,
    most_loss: float,
    minus_least_loss: float,
) -> float:
    """(‖residual of the Riccati equation‖ + 4 (γ_max − γ_min) ‖Y_bonds‖) / (2 (Ω_min − ‖Y_bonds‖)) − γ_min."""
    slowest = np.float64(-minus_slowest)
    # One more correction, −(Y_bonds²)_ij / (y_i + y_j), is not formed: bounds on it and its slope are enough.
    second = bonds**2 / (2 * slowest)
    second_slope = (bonds * bond_slope + second * site_slope) / slowest
    rates = [np.inf]
    for off_site, left_over in (
        (bonds, bonds**2),
        (bonds + second, second_slope + second * (2 * bonds + second)),
    ):
        if slowest > max(off_site, 0):
            uneven = 4 * (most_loss + minus_least_loss) * off_site
            rates.append((site_residual + bond_residual + left_over + uneven) / (2 * (slowest - off_site)))
    return min(rates) + minus_least_loss


class _Riccati:
    """Y on one rank's sites and bonds, as samples over a period. Identical sites and bonds are done once."""

    def __init__(self, subdomain: Subdomain, gamma: Array, degree: int) -> None:
        self._subdomain, self._gamma = subdomain, gamma
        self._tones = sorted(tone for order, tone in subdomain.rows.onsite if order == STIFFNESS)
        samples = scipy.fft.next_fast_len(4 * degree + 1)  # enough that a product of two is not aliased
        harmonics = scipy.fft.fftfreq(samples, 1 / samples)
        self._kept, self._rate = abs(harmonics) <= degree, 1j * subdomain.equation.w * harmonics
        phases = np.outer(self._tones, 2 * np.pi * np.arange(samples) / samples)
        is_few = samples <= _FEW_SAMPLES and subdomain.equation.size <= SMALL_SITES
        self._transforms = _transforms(samples, degree) if is_few else None
        self._waves = np.where(np.array(self._tones) > 0, 2, 1)[:, None] * np.exp(-1j * phases)

    def sizes(self) -> list[float]:
        """−min Ω, then bounds on the norms of y', the site residual, Y_bonds, Y_bonds' and the bond residual."""
        subdomain = self._subdomain
        own = np.stack([subdomain.rows.onsite[STIFFNESS, tone] / subdomain.scale**2 for tone in self._tones], axis=1)
        own = own.astype(complex)
        own[:, 0] -= self._gamma**2
        sites, kind = distinct_rows(subdomain.with_ghosts(own))
        row, column, values = self._bonds()
        bonds, bond_kind = distinct_rows(np.column_stack([np.sort([kind[row], kind[column]], axis=0).T, values]))
        step = max(1, _NUMBERS_AT_ONCE // len(self._rate))
        site_sizes = [self._site(sites[n : n + step])[1] for n in range(0, len(sites), step)]
        bond_sizes = [self._bond(sites, bonds[n : n + step]) for n in range(0, len(bonds), step)]
        per_bond = np.concatenate([np.zeros((3, 0)), *bond_sizes], axis=1)[:, bond_kind]
        # For a symmetric matrix, the largest row sum bounds the norm.
        row_sums = [np.bincount(row, part, 1).max() for part in per_bond]
        return [
            *np.concatenate([np.zeros((3, 0)), *site_sizes], axis=1).max(axis=1, initial=-np.inf),
            *row_sums,
        ]

    def _bonds(self) -> tuple[Array, Array, Array]:
        """Row, local column, and the mass-normalised tones of each bond."""
        subdomain = self._subdomain
        table, scale = subdomain.table, subdomain.with_ghosts(subdomain.scale)
        row = np.repeat(np.arange(subdomain.count), np.diff(table.start[: subdomain.count + 1]))
        column, tone = table.column[: len(row)], table.tone[table.term[: len(row)]]
        new = np.ones(len(row), bool)
        new[1:] = (row[1:] != row[:-1]) | (column[1:] != column[:-1])
        values, used = np.zeros((int(new.sum()), len(self._tones)), complex), tone >= 0
        normalised = table.value[: len(row)] / (scale[row] * scale[column])
        np.add.at(values, ((np.cumsum(new) - 1)[used], np.searchsorted(self._tones, tone[used])), normalised[used])
        return row[new], column[new], values

    def _site(self, tones: Array) -> tuple[Array, Array]:
        stiffness = (tones @ self._waves).real
        y = 1j * np.sqrt(stiffness)
        for correction in range(_SITE_CORRECTIONS + 1):
            y, slope = self._truncated(y)
            residual = slope + y * y + stiffness
            if correction < _SITE_CORRECTIONS:
                y = y - residual / (2 * y)
        steepest = self._peak(slope)
        # Between samples, Ω can dip by no more than its slope allows.
        slowest = y.imag.min(axis=1) - steepest * self._subdomain.equation.period / (2 * y.shape[1])
        return y, np.array([-slowest, steepest, self._peak(residual)])

    def _bond(self, sites: Array, bonds: Array) -> Array:
        needed, ends = np.unique(bonds[:, :2].real.astype(int), return_inverse=True)
        both = self._site(sites[needed])[0][ends.reshape(-1, 2)].sum(axis=1)
        inverse, stiffness = 1 / both, (bonds[:, 2:] @ self._waves).real
        y = -stiffness * inverse
        for correction in range(_BOND_CORRECTIONS + 1):
            y, slope = self._truncated(y)
            residual = slope + both * y + stiffness
            if correction < _BOND_CORRECTIONS:
                y = y - residual * inverse
        return np.array([self._peak(y), self._peak(slope), self._peak(residual)])

    def _truncated(self, samples: Array) -> tuple[Array, Array]:
        """The nearest polynomial of the allowed degree, and its exact derivative."""
        if self._transforms:
            return samples.dot(self._transforms[0]), samples.dot(self._transforms[1]) * self._subdomain.equation.w
        spectrum = scipy.fft.fft(samples) * self._kept
        return scipy.fft.ifft(spectrum), scipy.fft.ifft(spectrum * self._rate)

    def _peak(self, samples: Array) -> Array:
        spectrum = samples.dot(self._transforms[2]) if self._transforms else scipy.fft.fft(samples, norm="forward")
        return abs(spectrum).sum(axis=1)


@functools.lru_cache(8)
def _transforms(samples: int, degree: int) -> tuple[Array, Array, Array]:
    """As matrices: the nearest polynomial of that degree, its derivative by wt, and the spectrum."""
    spectra, harmonics = scipy.fft.fft(np.eye(samples)), scipy.fft.fftfreq(samples, 1 / samples)
    kept = spectra * (abs(harmonics) <= degree)
    return scipy.fft.ifft(kept), scipy.fft.ifft(kept * 1j * harmonics), spectra / samples
