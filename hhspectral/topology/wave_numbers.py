"""The complex wave numbers of a chain at a given frequency.

A wave is Σ_m X_m e^{-i(ω + m w)t} z^R, with z = e^{ik} and Σ_R A_R(ω) z^R X = 0. Only the sites that couple to other
cells enter the eigenproblem for z: the rest are eliminated by one solve at a fixed z₀.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import splu

from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array
from ..core.labels import ANGLE, FREQUENCY, NUMBER, RATE
from ..core.progress import watched
from ..core.resources import blas_threads
from ..core.results import result
from ..core.types import Quantities
from ..core.units import angular_grid
from ..errors import InputError, ResonanceError
from ..floquet.base.eigenvalues import circle_distance
from ..models.base.equation import DAMPING
from ..models.kinds.cell import Cell
from ..models.kinds.model import Periodic, cell_of, cut_to_tones, solvable_network
from ..models.views.balance import balance
from ..models.views.bounds import Bounds
from ..models.views.subdomain import Subdomain
from ..planning.costs import SETTING_UP, Cost, dense_eigenpairs
from ..planning.only_method import only_method
from ..planning.traits import Traits
from ..questions.shared.estimates import harmonics_of_a_response

# The fixed z₀ at which the inner sites are eliminated.
_SHIFT = 0.9 * np.exp(0.83j)
# No more harmonics are added once the eigenproblem has about this many unknowns.
_MOST_UNKNOWNS = 3000
# To find their directions, the waves are tracked through this many growth rates of the drive.
_TRACKED_STEPS = 7
# A wave with less than this share of its motion at the frequency itself is not held to the tolerance.
_LEAST_WEIGHT = 0.05
# Rounding moves two waves that merge by less than this. A larger error comes from the harmonics, and is not random.
_MOST_ROUNDING = 1e-6
# A decay shows a direction once it is this many times what rounding can do.
_CLEAR_DECAY = 100
# Until then the growth rate is raised by this factor, which is small enough to tell the waves apart.
_FASTER = 4


class _Waves(NamedTuple):
    k: Array
    vectors: Array  # (site, harmonic, wave), of unit length


@watched("wave numbers")
def wave_numbers(model: Periodic, *, frequency: Quantities, growth: float = 0.0, tol: float = 1e-6) -> xr.Dataset:
    """The waves that a chain carries at each ``frequency`` ω, with their sidebands: k is the Bloch phase per cell.

    It gives those that have most of their motion at ω itself, twice as many as the chain has without modulation, the
    heaviest first. With ``growth``, the frequency is ω + i·growth. ``tol`` is the error of k.

    Returns
    -------
    Per ``frequency`` and ``wave``: the complex ``k``; its ``weight`` at ω; its ``direction``, +1 if a source sends
    it to the right (by Briggs's test); ``gain`` = −direction · Im k, in nepers per cell, which is negative for a
    decay; and ``error``.
    """
    cell, frequencies, tol = cell_of(model), angular_grid("frequency", frequency), checks.tolerance(tol)
    if cell.dimension != 1 or not cell.reach[0]:
        raise InputError(
            "wave numbers need a one-dimensional model whose cells are coupled; model.ribbon(width) makes one"
        )
    cut_to_tones(solvable_network(cell.small_torus, "wave_numbers"), "wave numbers need tones")
    chain, growth = _Chain(cell), checks.real("growth", growth)
    traits = Traits(cell.small_torus)

    def estimate() -> Cost:
        unknowns = 2 * cell.reach[0] * cell.size * harmonics_of_a_response(traits, tol)
        return Cost(
            len(frequencies) * (SETTING_UP + 10 * dense_eigenpairs(unknowns, is_complex=True)), 100.0 * unknowns**2
        )

    proves = "every wave at each frequency, on two windows that agree"
    with blas_threads(1), only_method("wave numbers", "eigenproblem in k", proves, traits, estimate):
        k, weights, directions, errors = map(
            np.array, zip(*(chain.waves(each + 1j * growth, tol) for each in frequencies), strict=True)
        )
    heavy = errors[weights > _LEAST_WEIGHT]
    warn_if_short(heavy, tol, "two waves merge there, or have too many harmonics. Raise tol", of="the wave numbers")
    dims = ("frequency", "wave")
    variables = {
        "k": ANGLE((dims, k), "table"),
        "weight": (dims, weights),
        "direction": (dims, directions),
        "gain": NUMBER((dims, -directions * k.imag + 0.0), "headline"),
        "error": ANGLE((dims, errors), "error"),
    }
    coords = {"frequency": FREQUENCY(frequencies), "wave": np.arange(k.shape[1])}
    return result(
        "wave_numbers",
        model,
        variables,
        coords,
        w=FREQUENCY(cell.w),
        growth=RATE(growth),
        tol=tol,
        error_estimate=ANGLE(heavy.max(initial=0)),
    )


class _Chain:
    def __init__(self, cell: Cell) -> None:
        torus, self._cell, self._reach = cell.small_torus, cell, int(cell.reach[0])
        unit = sp.diags_array(torus.masses[: cell.size] ** -0.5)
        terms = {
            (order, -tone): {place: each.conj() for place, each in blocks.items()}
            for (order, tone), blocks in cell.couplings.items()
        } | cell.couplings
        if cell.degree == 1:
            terms[DAMPING, 0] = {(0,): -1j * sp.eye_array(cell.size)}
        self._terms = [
            (order, tone, offset, sp.coo_array(unit @ matrix @ unit))
            for (order, tone), blocks in terms.items()
            for (offset,), matrix in blocks.items()
        ]
        self._ends = [
            np.unique(
                np.concatenate(
                    [each.col for *_, offset, each in self._terms if side * offset > 0] or [np.zeros(0, int)]
                )
            )
            for side in (1, -1)
        ]
        self._tone, self._bounds = max(tone for _, tone in terms), Bounds.of(Subdomain(balance(torus).network))
        self._count = (2 if self._tone else 1) * self._reach * sum(map(len, self._ends))
        self._half = 2 * self._tone

    def waves(self, frequency: complex, tol: float) -> tuple[Array, Array, Array, Array]:
        """k, weight, direction and error. The harmonics that one frequency needed are tried first for the next."""
        half = self._half
        rough = self._solve(frequency, half, _SHIFT.conjugate())
        while True:
            wider = half + max(self._tone, half // 3)
            found = self._solve(frequency, wider, _SHIFT)
            weights = (abs(found.vectors[:, wider]) ** 2).sum(axis=0)
            chosen = np.argsort(-np.round(weights, 6), kind="stable")[: self._count]
            errors = circle_distance(2 * np.pi)(found.k[chosen], rough.k).min(axis=1, initial=np.inf)
            rims = (abs(found.vectors[:, [0, -1]][..., chosen]) ** 2).sum(axis=(0, 1)) * bool(self._tone)
            if (
                not ((errors > tol) & (rims > 1e-22))[weights[chosen] > _LEAST_WEIGHT].any()
                or self._count * wider > _MOST_UNKNOWNS
            ):
                break
            half, rough = wider, found
        self._half, lacking = half, (0, self._count - len(chosen))
        directions = self._directions(frequency, wider, _Waves(found.k[chosen], found.vectors[..., chosen]), errors)
        return (
            np.pad(found.k[chosen], lacking, constant_values=np.nan),
            np.pad(weights[chosen], lacking),
            np.pad(directions, lacking),
            np.pad(errors, lacking),
        )

    def _directions(self, frequency: complex, half: int, waves: _Waves, errors: Array) -> Array:
        """Under a drive that grows faster than any mode, every wave decays away from its source."""
        bounds = self._bounds
        scale = abs(frequency) + self._tone * bounds.w if self._cell.degree == 2 else bounds.fastest - bounds.slowest
        fastest = min(
            3 * bounds.modulation_rate + bounds.most_friction * (self._cell.small_torus.uniform_loss is None), scale
        ) + 1e-4 * min(scale, bounds.bond_rate)
        rates = fastest * np.geomspace(1e-2, 1, _TRACKED_STEPS)[0 if self._tone or fastest > 2e-4 * scale else -1 :]
        # Two long waves are so alike that a first step must be no larger than their frequency.
        for rate in np.append([abs(frequency)] if 0 < abs(frequency) < rates[0] else [], rates):
            waves = self._followed(waves, frequency + 1j * rate, half)
        # A long wave's k is far less certain than its frequency, so a slow growth may not show in it.
        rate, clear = max(fastest, 1e-12 * bounds.bond_rate), _CLEAR_DECAY * np.minimum(errors, _MOST_ROUNDING)
        while (abs(waves.k.imag) <= clear).any() and (rate := _FASTER * rate) < bounds.bond_rate:
            waves = self._followed(waves, frequency + 1j * rate, half)
        return np.where(waves.k.imag > 0, 1, -1)

    def _followed(self, waves: _Waves, frequency: complex, half: int) -> _Waves:
        """What they become at a nearby frequency."""
        found = self._solve(frequency, half, _SHIFT)
        likeness = abs(np.tensordot(waves.vectors.conj(), found.vectors, ((0, 1), (0, 1))))
        following = scipy.optimize.linear_sum_assignment(
            circle_distance(2 * np.pi)(waves.k, found.k) ** 2 + 4 * (1 - likeness**2)
        )[1]
        return _Waves(found.k[following], found.vectors[..., following])

    def _solve(self, frequency: complex, half: int, shift: complex) -> _Waves:
        """The unknowns are z^j X, from j = 0, on the sites that the left feels; and z^{-j} X, from 1, for the right."""
        size, count, reach = self._cell.size, 2 * half + 1, self._reach
        rates, blocks = -1j * (frequency + self._cell.w * np.arange(-half, half + 1)), dict[int, Any]()
        for order, tone, offset, matrix in self._terms:
            source = np.arange(max(-tone, 0), count - max(tone, 0))
            factors = (np.ones(len(source)), rates[source], rates[source] * rates[source + tone])[order]
            places = (
                (matrix.row[:, None] * count + source + tone).ravel(),
                (matrix.col[:, None] * count + source).ravel(),
            )
            blocks[offset] = blocks.get(offset, 0) + sp.csc_array(
                (np.outer(matrix.data, factors).ravel(), places), shape=(size * count,) * 2
            )
        ahead, behind = ((each[:, None] * count + np.arange(count)).ravel() for each in self._ends)
        nothing = sp.csc_array((size * count,) * 2)
        # A(z) = A(z₀) + (z − z₀) Σ_j (slope_j · unknown_j), so that X is (z − z₀) times this matrix on the unknowns.
        slopes = [
            sum((blocks.get(r, nothing) * shift ** (r - 1 - j) for r in range(j + 1, reach + 1)), nothing)[:, ahead]
            for j in range(reach)
        ]
        slopes += [
            sum((-blocks.get(-r, nothing) * shift ** (j - r - 1) for r in range(j, reach + 1)), nothing)[:, behind]
            for j in range(1, reach + 1)
        ]
        try:
            motion = -splu(sum(block * shift**offset for offset, block in blocks.items())).solve(
                sp.hstack(slopes).toarray()
            )
        except RuntimeError:
            raise ResonanceError(
                f"at the frequency {frequency.real:g}, a flat band has every wave number. Move the frequency"
            ) from None
        unknowns, rows = np.eye(motion.shape[1]), [motion[ahead]]
        for j in range(1, reach):
            rows.append(unknowns[(j - 1) * len(ahead) : j * len(ahead)] + shift * rows[-1])
        for j in range(reach):
            rows.append(
                (
                    (rows[-1] if j else motion[behind])
                    - unknowns[reach * len(ahead) :][j * len(behind) : (j + 1) * len(behind)]
                )
                / shift
            )
        values, vectors = np.linalg.eig(np.vstack(rows))
        with np.errstate(all="ignore"):
            k = -1j * np.log(shift + 1 / values)
        vectors = motion @ vectors[:, abs(k.imag) < 22]
        return _Waves(k[abs(k.imag) < 22], (vectors / np.linalg.norm(vectors, axis=0)).reshape(size, count, -1))
