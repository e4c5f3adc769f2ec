"""The levels of a static network near one shift, from a factorisation of K − shift · M."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ...backends.base import Backend
from ...backends.by_rows import anywhere, smallest
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.kinds.coupled_modes import CoupledModes
from ...models.views.own_rows import OwnRows, mean_rows
from ...planning.traits import Traits
from ..base.dispersion import RIGID, Dispersion, Levels, are_rigid, forces_of, settled
from .block_krylov import ALIKE, BLUR, BlockKrylov, Ritz, overlaps

_ROUNDING = float(np.finfo(float).eps)
# The projected problem is solved whenever the basis has grown by this factor.
_GROWTH_BETWEEN_CHECKS = 1.12
_MOST_CORRECTIONS = 5
# No residual of coupled modes need be below this share of the entries that the mode feels.
_FINEST_FIRST_ORDER = 1e-14

Interval = tuple[float, float]


@dataclass(frozen=True)
class Run:
    """What one Krylov run has shown: no unknown level lies in ``seen``, but in its ``holes``."""

    seen: Interval
    #: Around each level that has as many copies as the block had vectors, and so may have more.
    holes: list[Interval]
    #: Whether it ended for lack of convergence.
    is_tired: bool


def scale_near_zero(network: CoupledModes) -> float:
    """The size of the entries that a mode near zero feels. It all but avoids the sites that are far detuned."""
    own = abs(network.held_terms[STIFFNESS, 0].diagonal())
    return network.typical_bonds or (smallest(network.comm, own[own > 0]) if anywhere(network.comm, own.any()) else 1.0)


class LevelFinder:
    """It gathers ``levels`` of the balanced network, run by run, and never finds one twice."""

    def __init__(self, traits: Traits, dispersion: Dispersion, backend: Backend, tol: float) -> None:
        network, subdomain, comm = traits.balanced.network, traits.subdomain, traits.comm
        self._dispersion, self._backend, self._comm, self._tol = dispersion, backend, comm, tol
        stiffness, self._damping = mean_rows(network, subdomain, STIFFNESS), None
        if isinstance(network, CoupledModes):
            mass = sp.eye_array(*stiffness.shape, k=subdomain.first, format="csr")
            stiffness = sp.csr_array(stiffness - 1j * mass.multiply(stiffness.imag))
            stiffness = stiffness if comm.max(stiffness.data.imag.any()) else stiffness.real.copy()
            #: The size of the entries of K over those of M.
            self.scale = scale_near_zero(network)
        else:
            mass = mean_rows(network, subdomain, MASS)
            self.scale = network.typical_rate**2
        if dispersion.of_stiffness:
            self._damping = OwnRows(mean_rows(network, subdomain, DAMPING), comm)
        self._stiffness, self.mass = OwnRows(stiffness, comm), OwnRows(mass, comm)
        self._random, self._goal = np.random.default_rng([1, subdomain.first]), min(max(tol / 100, 1e-13), 1e-8)
        self.levels = Levels(np.zeros(0), np.zeros((subdomain.count, 0), stiffness.dtype), np.zeros(0), np.zeros(0))
        #: For each level, its residual as a change of the level, and its blur.
        self.residuals, self.blurs = np.zeros(0), np.zeros(0)
        self.shift = np.nan

    def move_to(self, shift: float) -> None:
        if shift == self.shift:
            return
        self._solve: Callable[[Array], Array] = np.asarray  # the old factors are freed first
        self._backend.release()
        self._solve = self._backend.factorise(sp.csr_array(self._stiffness.rows - shift * self.mass.rows), "inner_")
        self.shift = shift

    def run(self, width: int, is_enough: Callable[[Array, Array, Interval], bool]) -> Run:
        """From a new block of that ``width``. ``is_enough`` is shown the new levels, their blurs, and what is seen."""
        known, patience = self.levels.vectors, np.inf
        krylov = BlockKrylov(self._solve, known, self._random.normal(size=(len(known), width)), self._comm, self.mass)
        if not krylov.width:
            return Run((-np.inf, np.inf), [], False)
        for ritz in krylov.growing(_GROWTH_BETWEEN_CHECKS):
            values, is_done, blurs, seen = self._judged(ritz)
            if holes := _around_repeats(values[is_done], blurs, width):
                patience = min(patience, 2 * krylov.size)
            is_tired = krylov.is_tired(is_done.sum())
            if (
                is_tired
                or ritz.is_drowned(is_done)
                or krylov.size >= patience
                or is_enough(values[is_done], blurs, seen)
            ):
                break
        vectors = krylov.vectors(ritz.mixing[:, is_done])
        del krylov
        if is_done.any():
            self._add(vectors, values[is_done], values[~is_done], bool(holes))
        return Run(seen, holes, bool(is_tired))

    def sizes(self, values: Array) -> Array:
        """Against which these levels are measured."""
        return abs(values) + self.scale * (self._dispersion.degree == 1)

    def _acceptable(self, values: Array) -> Array:
        """The residual that a level may have, as a change of the level."""
        sizes, noise = self.sizes(values), 4 * _ROUNDING * self.scale
        share = 1e-4 * self._goal if self._dispersion.degree == 2 else min(1e-4 * self._goal, _FINEST_FIRST_ORDER)
        floor = np.maximum(max(share, 8 * _ROUNDING) * sizes, noise * (abs(values) < noise))
        return np.maximum(self._goal * np.minimum(abs(values - self.shift), sizes + self.scale), floor)

    def _judged(self, ritz: Ritz) -> tuple[Array, Array, Array, Interval]:
        """The Ritz values as levels; which have converged, outwards from the shift; their blurs; and what is seen."""
        inverses = ritz.values
        values = self.shift + 1 / inverses
        acceptable = self._acceptable(values)
        is_good = (abs(inverses) > ritz.least) & (
            ritz.residuals <= np.minimum(acceptable * inverses**2, 0.01 * abs(inverses))
        )
        is_passed = is_good | ritz.are_strays
        is_outer = np.logical_and.accumulate(is_passed & (inverses < 0))
        is_outer |= np.logical_and.accumulate((is_passed & (inverses > 0))[::-1])[::-1]
        is_done = is_outer & is_good
        low, high = (self.shift + sign / ritz.clear_from(~is_outer, sign) for sign in (-1, 1))
        return values, is_done, BLUR * acceptable[is_done], (low, high)

    def _add(self, vectors: Array, values: Array, others: Array, may_repeat: bool) -> None:
        """Check and correct the Ritz vectors against K and M themselves. ``others`` are the remaining Ritz levels."""
        comm, is_second_order = self._comm, self._dispersion.degree == 2
        # One more solve sets the motion that has no mass, and removes the traces of very stiff modes.
        vectors = self._solve(self.mass @ vectors) * (values - self.shift)
        harmless = 1e-4 * self._tol * abs(values) if is_second_order else np.inf
        worst = np.inf
        for left in reversed(range(_MOST_CORRECTIONS)):
            vectors = self._without(self.levels.vectors, vectors)
            forces, rounding, sizes = forces_of(self._stiffness, vectors, harmless)
            weighed = self.mass @ vectors
            values, mixing = la.eigh(*(_hermitian(overlaps(vectors, each, comm)) for each in (forces, weighed)))
            vectors, misfits = vectors @ mixing, forces @ mixing - weighed @ mixing * values
            rounding, sizes = (each @ abs(mixing) ** 2 for each in (rounding, sizes))
            corrections = self._without(vectors, self._without(self.levels.vectors, self._solve(misfits)))
            shares = np.sqrt(abs(comm.sum((corrections.conj() * (self.mass @ corrections)).sum(axis=0))))
            distances = abs(values - self.shift)
            residuals, allowed = shares * distances, self._acceptable(values) + 4 * rounding
            earlier, worst = worst, float((residuals / allowed).max())
            if worst <= 2 or worst > earlier / 2 or not left:
                break
            vectors -= corrections
        if not worst <= BLUR:
            raise GaveUp(f"the factors are too inexact: a mode's shape is off by {shares.max():.1e}")
        # Kato and Temple's bound: the error is of second order, given a gap to the levels that are left out.
        gaps = abs(1 - (values - self.shift)[:, None] / (others - self.shift)).min(axis=1, initial=1.0)
        errors = 3 * residuals * (1 if may_repeat else np.minimum(shares / gaps, 1))
        errors += abs(comm.sum((corrections.conj() * misfits).sum(axis=0))) + rounding
        errors += 4 * _ROUNDING * (abs(values).max() + distances)
        # Being orthogonal to the known vectors, these inherit the errors of any whose level is close.
        pulls = abs(overlaps(self.levels.vectors, misfits, comm))
        moves = pulls**2 / (abs(values - self.levels.values[:, None]) + pulls + 1e-300)
        errors += 3 * np.minimum(moves.sum(axis=0), np.linalg.norm(pulls, axis=0))
        neighbours = np.append(others, self.levels.values)
        rigid = are_rigid(values, RIGID * sizes + np.minimum(errors, RIGID * self.scale), neighbours) & is_second_order
        self.levels += settled(self._dispersion, self._damping, values, vectors, errors, rigid)
        self.residuals = np.append(self.residuals, residuals)
        self.blurs = np.append(self.blurs, BLUR * self._acceptable(values) + errors + abs(values) * rigid)

    def _without(self, basis: Array, vectors: Array) -> Array:
        return vectors - basis @ overlaps(basis, self.mass @ vectors, self._comm) if basis.shape[1] else vectors


def _hermitian(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2


def _around_repeats(values: Array, blurs: Array, width: int) -> list[Interval]:
    """The blurs of the levels that have ``width`` copies or more."""
    order = np.argsort(values)
    values, blurs = values[order], blurs[order]
    lower, upper, blurs = values[: max(len(values) - width + 1, 0)], values[width - 1 :], blurs[width - 1 :]
    repeats = upper - lower <= ALIKE * blurs
    return list(zip((lower - blurs)[repeats].tolist(), (upper + blurs)[repeats].tolist(), strict=True))
