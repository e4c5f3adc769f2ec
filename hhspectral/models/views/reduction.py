"""A stiff equation on a small basis: its lowest natural modes, and how the rest of it gives way to them.

The higher modes follow the forces on them almost statically. So the basis also holds F⁻¹ times the forces that the
modulation, the damping and the inertia make of its vectors, over and over, for as long as that adds anything. F is the
stiffness, with a little inertia.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from ...backends.sparse_lu import factorise
from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...core.meter import Meter, Solve
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.matrices import is_diagonal, is_regular_mass, negative_eigenvalues
from ..base.timeline import Square, Timeline
from .own_rows import OwnRows
from .patterns import Print, Probe

#: No more natural modes than this are computed.
MOST_MODES = 200
# Up to this many sites, the matrices are made dense and all the natural modes are computed.
_DENSE_SITES = 300
# The basis is extended by the deflections under its own forces at most this many times.
_MOST_EXTENSIONS = 30
# The reduction gives up if the basis grows beyond this many vectors.
_MOST_VECTORS = 450
# The search for a shift that makes K + shift · M positive definite gives up above this many times rate².
_LARGEST_SHIFT = 1e12
# A motion x is rigid if its energy xᴴKx is below this share of |x|ᵀ|K||x|, in which nothing cancels.
_RIGID = 5e-16
# Where its energy is below this share of that, rounding would show in its frequency, so more digits are used.
_CANCELLING = 1e-8
# Directions weaker than this are lost in the rounding of their Gram matrix.
_FINEST_BASIS = 1e-8


@dataclass(frozen=True)
class Reduced:
    """The equation for x, where q = ``basis`` · x.

    Each coordinate is a mode on that basis, with its natural frequency in ``frequencies``, its √Z in ``roots``, and its
    inertia in ``masses``. The basis holds every natural mode below the frequency ``top``.
    """

    basis: Array
    timeline: Timeline
    frequencies: Array
    roots: Array
    top: float
    masses: Array


def hermitian_part(matrix: Square) -> Square:
    return (matrix + matrix.conj().T) / 2


class NaturalModes:
    """The natural modes of the mean mass and stiffness. ``rate`` is about the highest frequency that matters."""

    def __init__(self, timeline: Timeline, rate: float, meter: Meter | None = None) -> None:
        self.meter = meter = meter or Meter()
        self.timeline = timeline = timeline if timeline.size > _DENSE_SITES else timeline.dense()
        self.stiffness, self.inertia = hermitian_part(timeline.mean(STIFFNESS)), timeline.mean(MASS)
        self._is_massless = not is_regular_mass(sp.csr_array(self.inertia))
        if self._is_massless:  # a motion that only damping resists may be slow too
            damping = timeline.mean(DAMPING)
            turning = sp.diags_array(abs(damping - damping.conj().T).sum(axis=1) / 2)
            self.inertia = self.inertia + (hermitian_part(damping) + turning) / rate
        #: The ``energy`` is the stiffness plus this times the inertia.
        self.shift = 2 * (rate / 4) ** 2
        #: Whether that first shift was enough, so that no motion falls away faster than a quarter of ``rate``.
        self.stands = True
        while not self._is_positive(self.stiffness + self.shift / 2 * self.inertia):
            self.shift, self.stands = 8 * self.shift, False
            if self.shift > _LARGEST_SHIFT * rate**2:
                raise GaveUp("a motion with no mass has a negative stiffness, so the model cannot be reduced")
        self.energy = self.stiffness + self.shift * self.inertia
        meter.factorise("the stiffness")
        self._solve = solver_of(self.energy)
        self._squares, self._shapes = np.zeros(0), np.zeros((timeline.size, 0))
        self._counts = dict[float, int]()

    def adopt(self, timeline: Timeline) -> bool:
        """Serve that equation from now on, if it has the same natural modes. Says whether it has."""
        if timeline.size != self.timeline.size:
            return False
        orders = (STIFFNESS, MASS, DAMPING)[: 2 + self._is_massless]
        for order in orders:
            theirs, own = (self.probe(each.mean(order)) for each in (timeline, self.timeline))
            if not theirs.equals(own):
                return False
        self.timeline = timeline if sp.issparse(self.stiffness) else timeline.dense()
        return True

    def solve(self, loads: Array) -> Array:
        """With the ``energy``."""
        return self.meter.charging(self._solve)(loads)

    @cached_property
    def probe(self) -> Probe:
        return Probe(self.energy.diagonal())

    def combination(self, matrix: Square) -> Array | None:
        """The factors of the stiffness and of the inertia, if the matrix is made of just those."""
        return self.probe(matrix).combination(*self._prints)

    def count_below(self, frequency: float) -> int:
        if not sp.issparse(self.stiffness):
            return int((self.lowest(1)[2] < frequency).sum())
        if self._squares.max(initial=0) > frequency**2:
            return int((self._squares < frequency**2).sum())
        if frequency not in self._counts:
            self.meter.factorise("the stiffness, to count its modes")
            self._counts[frequency] = negative_eigenvalues(self.stiffness - frequency**2 * self.inertia) or 0
        return self._counts[frequency]

    def lowest(self, count: int) -> tuple[Array, Array, Array]:
        """The lowest ``count`` frequencies, their shapes of unit energy, and all the frequencies computed so far."""
        size = self.timeline.size
        if count > MOST_MODES and size > _DENSE_SITES:
            raise GaveUp(f"{count:,} natural modes matter, above the limit of {MOST_MODES} for a reduced model")
        if min(count, size) > len(self._squares):
            shapes = (
                self._iterate(min(count + count // 2 + 4, size - 2)) if sp.issparse(self.stiffness) else np.eye(size)
            )
            self._squares, self._shapes = self._ritz(shapes)
        frequencies = np.sqrt(np.maximum(self._squares, 0))
        return frequencies[:count], self._shapes[:, :count], frequencies

    def ever_larger(
        self, cover: float, levels: Iterable[tuple[float, float]], seeds: Array | None = None
    ) -> Iterator[Reduced]:
        """Yield a reduced model for each of the ``levels`` (top, tol).

        It holds the modes below top, and what motions at frequencies up to ``cover`` need for an error of tol. It also
        holds the columns of ``seeds``.

        It takes two models to estimate an answer's error. So a model that cannot be built raises ``GaveUp`` if it is
        one of the first two, and otherwise just ends the series.
        """
        made = 0
        try:
            for top, tol in levels:
                yield self._reduced(cover, top, max(tol, _FINEST_BASIS), seeds)
                made += 1
        except GaveUp:
            if made < 2:
                raise

    @cached_property
    def _prints(self) -> tuple[Print, Print]:
        return self.probe(self.stiffness), self.probe(self.inertia)

    def _is_positive(self, matrix: Square) -> bool:
        if (2 * matrix.diagonal().real > (1 + 1e-15) * abs(matrix).sum(axis=1)).all():
            return True
        self.meter.factorise("the stiffness")
        return negative_eigenvalues(matrix) == 0

    def _reduced(self, cover: float, top: float, tol: float, seeds: Array | None) -> Reduced:
        frequencies, basis, _ = self.lowest(self.count_below(top) + 1)
        # Modes above ``cover`` carry less of the motion, so their weight falls geometrically, to tol at ``top``.
        reach = max(top - cover, 1e-300)
        block = basis * np.where(frequencies > cover, tol ** np.clip((frequencies - cover) / reach, 0, 1), 1)
        if seeds is not None and seeds.any():
            seeds = self._spanning(seeds)
            seeds = seeds / np.sqrt(abs(np.einsum("sv,sv->v", seeds.conj(), self.energy @ seeds)))
            basis, seeds = self._extended(basis, seeds, tol)
            block = np.hstack([block, seeds])
        pushing = self._pushing(cover)
        for _ in range(_MOST_EXTENSIONS):
            if not block.size or basis.shape[1] >= self.timeline.size:
                break
            pushes = np.hstack([matrix @ block for matrix in pushing])
            basis, block = self._extended(basis, self.solve(pushes), tol)
            if basis.shape[1] > _MOST_VECTORS:
                raise GaveUp(f"the reduced model would need over {_MOST_VECTORS} coordinates")
        return self._on(*self._ritz(basis), top)

    def _iterate(self, count: int) -> Array:
        size, dtype = self.timeline.size, self.energy.dtype

        def step(load: Array) -> Array:
            self.meter.multiply(size, max(2 * count, 20), 1)
            return self.solve(load)

        inverse = LinearOperator((size, size), step, dtype=dtype)
        start = self.solve(self.inertia @ np.random.default_rng(0).normal(size=size).astype(dtype))
        try:
            return eigsh(self.stiffness, count, self.inertia, sigma=-self.shift, OPinv=inverse, v0=start, tol=1e-10)[1]
        except ArpackError as error:
            raise GaveUp(f"the lowest natural modes were not found ({error})") from None

    def _ritz(self, basis: Array) -> tuple[Array, Array]:
        """Rayleigh-Ritz on a basis: ω² in rising order, and the shapes, with unit energy."""
        self.meter.multiply(len(basis), basis.shape[1], 8 * basis.shape[1])
        softness, mixing = la.eigh(
            *(hermitian_part(basis.conj().T @ (each @ basis)) for each in (self.inertia, self.energy))
        )
        softness = np.maximum(softness[::-1], 1e-16 * softness[-1])
        return 1 / softness - self.shift, basis @ mixing[:, ::-1]

    def _spanning(self, columns: Array) -> Array:
        parts = np.hstack([columns.real, columns.imag]) if self.timeline.is_real else columns
        return parts[:, parts.any(axis=0)]

    def _pushing(self, cover: float) -> list[Square]:
        """Matrices for the forces that a motion at about that frequency makes, other than those of the mean springs."""
        timeline, found = (
            self.timeline,
            [
                self.timeline.mean(STIFFNESS) - self.stiffness,
                cover**2 * self.inertia,
                cover * self.timeline.mean(DAMPING),
            ],
        )
        for (order, tone), matrix in timeline.tones.items():
            if tone > 0 or (tone and not timeline.is_real):
                found += [
                    2 * cover**order * each for each in ((matrix.real, matrix.imag) if timeline.is_real else (matrix,))
                ]
        found += [cover**order * level for order, levels in timeline.stepped.items() for level in levels]
        found += [cover * kick for kick in timeline.kicks.values()]
        least = 1e-14 * self.energy.diagonal().real.max()
        return [each for each in found if abs(each.data if sp.issparse(each) else each).max(initial=0) > least]

    def _extended(self, basis: Array, vectors: Array, tol: float) -> tuple[Array, Array]:
        """The basis extended by the new directions in ``vectors`` that exceed ``tol`` in the energy norm.

        Also returns those directions, scaled to the size that they have in ``vectors``.
        """
        sizes = None
        self.meter.multiply(len(basis), vectors.shape[1], 4 * basis.shape[1] + 4 * vectors.shape[1])
        for least in (tol, 0.5):
            vectors = vectors - basis @ (basis.conj().T @ (self.energy @ vectors))
            squares, axes = np.linalg.eigh(vectors.conj().T @ (self.energy @ vectors))
            kept = squares > max(least**2, 1e-13 * squares.max(initial=0))
            roots, axes = np.sqrt(squares[kept]), axes[:, kept]
            vectors = vectors @ (axes / roots)
            sizes = roots if sizes is None else axes.conj().T * sizes
        return np.hstack([basis, vectors]), vectors @ sizes

    def _project_precisely(self, projected: Timeline, basis: Array, columns: Array) -> None:
        """Those rows and columns of the stiffness and the damping anew, with more digits."""
        for order in (STIFFNESS, DAMPING):
            for whole, matrix in zip(self.timeline.matrices(order), projected.matrices(order), strict=True):
                self.meter.multiply(len(basis), int(columns.sum()), 1000)
                for part, own in ((whole.real, matrix.real), (whole.imag, matrix.imag))[: 1 + np.iscomplexobj(matrix)]:
                    own[:, columns] = basis.T @ OwnRows(sp.csr_array(part)).precisely(basis[:, columns])
                    own[columns] = (basis.T @ OwnRows(sp.csr_array(part.T)).precisely(basis[:, columns])).T

    def _on(self, squares: Array, basis: Array, top: float) -> Reduced:
        """The model projected on these modes, with the rounding noise in the forces of rigid motions set to zero."""
        matrices = sum(len(self.timeline.matrices(order)) for order in range(3))
        self.meter.multiply(len(basis), matrices * basis.shape[1], 40 + 2 * basis.shape[1])
        timeline, sizes = self.timeline.projected(basis), abs(basis)
        springs = np.einsum("sv,sv->v", sizes, abs(self.stiffness) @ sizes)
        own = abs(timeline.mean(STIFFNESS).diagonal())
        rigid = own <= _RIGID * springs
        if timeline.is_real and (cancels := ~rigid & (own < _CANCELLING * springs)).any():
            self._project_precisely(timeline, basis, cancels)
        for order in (STIFFNESS, DAMPING) if rigid.any() else ():
            for whole, matrix in zip(self.timeline.matrices(order), timeline.matrices(order), strict=True):
                free = rigid & (abs(whole @ basis).max(axis=0) <= 1e-10 * (abs(whole) @ sizes).max(axis=0))
                matrix[:, free] = matrix[free] = 0
        frequencies = np.where(rigid, 0, np.sqrt(abs(squares)))
        rates = np.clip(np.where(rigid, frequencies[~rigid].min(initial=top), frequencies), 1e-6 * top, top)
        masses = 1 / (squares + self.shift)
        impedances = np.maximum(frequencies**2 / rates, rates) * masses
        return Reduced(basis, timeline, frequencies, np.sqrt(impedances), top, masses)


def solver_of(matrix: Square) -> Solve:
    """A function that solves ``matrix`` · x = b, for a Hermitian, positive definite matrix."""
    if not sp.issparse(matrix):
        return partial(la.cho_solve, la.cho_factor(matrix))
    diagonal = matrix.diagonal().real
    if is_diagonal(matrix):
        return lambda loads: (loads.T / diagonal).T
    # With an even diagonal, no row is exchanged for a pivot. Powers of two add no rounding.
    scale = np.exp2(-np.round(np.log2(diagonal) / 2))
    solve = factorise(sp.csr_array(sp.diags_array(scale) @ matrix @ sp.diags_array(scale)))
    return lambda loads: (solve((loads.T * scale).T).T * scale).T
