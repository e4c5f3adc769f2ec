"""First-order models, as photonics and tight-binding theory write them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...backends import by_rows
from ...core import checks
from ...core.arrays import Array, Sparse
from ...core.units import angular
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.layout import SiteLayout
from ..base.local_rows import is_distributed, share_in, taken_in
from ..base.matrices import ROUNDING, is_diagonal, size_of
from ..base.shared import Share, comm_of, made_whole
from ..base.storage import Square, adjoint, as_sparse, diagonal_like, entry_count, without_small
from ..base.timeline import Timeline
from .cell import Cell, Couplings, Cut, opposite
from .coefficients import MAX_TONE, as_term
from .network import Network

_TONES = {STIFFNESS: "modulation"}
# Far sites count as if they were no further than this many times the width of the bulk.
_FAR = 100
#: Up to this many sites, there is no bulk.
FEWEST_IN_BULK = 32


class CoupledModes(Network):
    """Resonators that are each described by one complex amplitude a, as in optics.

    i a' = H(t) a + drive · e^{-iωt},  H(t) = H0 + Σ_k (H_k e^{-ikwt} + h.c.).

    Where the opposite offset is left out, that of H0 is the adjoint, and that of a tone the transpose: a real coupling
    that changes alike in both directions. For a hop whose phase turns, give both offsets. Under MPI, a matrix may be
    distributed, as for a ``Network``.

    Parameters
    ----------
    hamiltonian
        The complex H0; a loss γ is −iγ on its diagonal. As ``{offset: matrix}`` it makes the model periodic, like a
        ``PeriodicNetwork``, whose ``vectors``, ``modes_per_band`` and ``centre`` it then takes too.
    modulation
        ``{k: H_k}``. Tone −k is the adjoint of tone k, unless it is given too.
    w
        Angular frequency of the modulation, if there is one.
    positions
        The coordinates of the sites, one row each.
    """

    kind: ClassVar[str] = "coupled modes"
    optional = ("jumps",)
    degree = 1
    well_scaled = True
    gyration = None
    tone_fields = _TONES

    def __new__(cls, **arguments: Any) -> Any:
        if cls is CoupledModes and (isinstance(arguments.get("hamiltonian"), Mapping) or "vectors" in arguments):
            return PeriodicModes(**arguments)
        return super().__new__(cls)

    def __init__(
        self,
        *,
        hamiltonian: Couplings,
        modulation: Mapping[int, Couplings] | None = None,
        w: float | str | None = None,
        positions: ArrayLike | None = None,
        jumps: Jumps | None = None,
    ) -> None:
        self._given_w, share = None if w is None else checks.positive("w", angular(w, "w")), None
        if is_distributed(hamiltonian) or is_distributed(modulation):
            taken = taken_in("CoupledModes", {"hamiltonian": hamiltonian, "modulation": modulation}, {"w": w})
            taken = made_whole(taken) if jumps else taken
            (hamiltonian, modulation), share = taken.values(), share_in(taken)
        self.size, self.jumps = share.size if share else size_of(hamiltonian=hamiltonian), jumps or None
        given = {
            tone: as_term(name, value, share or self.size, complex)
            for tone, (name, value) in _named(hamiltonian, modulation).items()
        }
        tones = {-tone: adjoint(matrix) for tone, matrix in given.items() if -tone not in given} | given
        sizes = as_sparse(abs(given[0])).sum(axis=1) if w is None else given[0].diagonal()
        terms = {(DAMPING, 0): diagonal_like(given[0], -1j * np.ones(len(sizes)))} | {
            (STIFFNESS, tone): matrix
            for tone, matrix in sorted(tones.items())
            if entry_count(matrix) or entry_count(tones[-tone]) or not tone
        }
        self.positions = SiteLayout(self.size, positions=positions).positions
        if w is None and (jumps or any(tone for _, tone in terms)):
            raise InputError("something is modulated, so give w, the angular frequency of the modulation")
        self.w = self._given_w or 4 * by_rows.largest(comm_of(given[0]), sizes) or 1.0
        self._keep(terms)

    def _sharing(self, terms: dict[Term, Square], share: Share) -> Network:
        return CoupledModes(**_arguments(terms), w=self._given_w)

    @property
    def hamiltonian(self) -> Sparse:
        return self.matrices[STIFFNESS, 0]

    @cached_property
    def timeline(self) -> Timeline:
        terms = self.matrices | {(MASS, 0): sp.csr_array((self.size, self.size))}
        return Timeline.of(terms, self.jumps, self.w, is_real=False, degree=1)

    @cached_property
    def masses(self) -> Array:
        return self._per_site(np.ones(len(self.held_sites)))

    def _site_values(self) -> Array:
        return np.zeros((len(self.held_sites), 0))

    def reference_frequency(self, sites: Array) -> Array:
        return np.full(len(sites), np.inf)

    def impedance(self, sites: Array) -> Array:
        return np.ones(len(sites))

    @cached_property
    def carrier(self) -> float:
        """The middle of the sites' own frequencies."""
        own = self._tones[0].diagonal().real
        return (by_rows.largest(self.comm, own) + by_rows.smallest(self.comm, own)) / 2

    @cached_property
    def spread(self) -> float:
        """How far from the ``carrier`` a frequency can be at any time."""
        sizes = sum((abs(each) for tone, each in self._tones.items() if tone), abs(self._less(self.carrier)))
        return by_rows.largest(self.comm, sizes.sum(axis=1))

    def shifted(self, carrier: float) -> Self:
        """With all frequencies lower by the ``carrier``."""
        return self.replace(hamiltonian=self._less(carrier), w=self.w)

    def _less(self, carrier: float) -> Square:
        return self._tones[0] - diagonal_like(self._tones[0], np.full(len(self.held_masses), carrier))

    @cached_property
    def typical_bonds(self) -> float:
        """The median sum of a site's mean couplings, among the sites that have any."""
        sizes = abs(self._tones[0])
        sums = (sizes - diagonal_like(sizes, sizes.diagonal())).sum(axis=1)
        return by_rows.median(self.comm, sums[sums > 0]) if by_rows.anywhere(self.comm, sums.any()) else 0.0

    @cached_property
    def bulk_spread(self) -> float:
        """The ``spread``, but that far sites of a static model, such as vacancies, widen it only so much."""
        if self.size <= FEWEST_IN_BULK or self.is_modulated or not self.typical_bonds:
            return self.spread
        own, middle = self._tones[0].diagonal(), (self.size - 1) // 2
        width = by_rows.ranked(self.comm, abs(own - by_rows.ranked(self.comm, own, middle)), middle)
        return min(self.spread, _FAR * (float(width) + self.typical_bonds))

    @cached_property
    def gain(self) -> dict[int, Square]:
        """The tones of G = (H − Hᴴ)/2i, without entries that are mere rounding. Undriven, d|a|²/dt = 2 aᴴ G a."""
        return {
            tone: without_small((matrix - self._tones[-tone].conj().T) / 2j, ROUNDING * self.bulk_spread)
            for tone, matrix in self._tones.items()
        }

    @cached_property
    def _tones(self) -> dict[int, Square]:
        """Of H, beginning with its mean."""
        return {0: self.held_terms[STIFFNESS, 0]} | {
            tone: matrix for (_, tone), matrix in self.held_terms.items() if tone
        }

    @cached_property
    def symmetric_stiffness(self) -> bool:
        """Whether the couplings and the modulation are Hermitian."""
        return all(is_diagonal(part) if not tone else not entry_count(part) for tone, part in self.gain.items())

    @cached_property
    def uniform_loss(self) -> float | None:
        own = self.gain[0].diagonal().real
        first, span = (
            self.comm.gather(float(own[0]))[0],
            by_rows.largest(self.comm, own) - by_rows.smallest(self.comm, own),
        )
        return 0.0 - first if self.symmetric_stiffness and span <= ROUNDING * abs(first) else None

    def growth_range(self) -> tuple[float, float]:
        """Lower and upper bounds on the growth rate of |a|, by Gershgorin's discs."""
        if self.jumps and any(entry_count(part) for tone, part in self.gain.items() if tone):
            return -math.inf, math.inf
        own = self.gain[0].diagonal().real
        radii = sum(abs(part).sum(axis=1) for part in self.gain.values()) - abs(own)
        return by_rows.smallest(self.comm, own - radii), by_rows.largest(self.comm, own + radii)

    def with_lines(self, admittances: Array) -> Self:
        loaded = self._tones[0] - 0.5j * diagonal_like(self._tones[0], admittances)
        return self.replace(hamiltonian=loaded)

    def layout(self) -> SiteLayout:
        return SiteLayout(self.size, positions=self.positions)

    def arguments(self, terms: dict[Term, Any]) -> dict[str, Any]:
        return _arguments(terms)

    def parameters(self) -> dict[str, Any]:
        terms = self.held_terms if self.share else self.matrices
        return _arguments(terms) | {"w": self._given_w, "positions": self.positions} | self._used()

    def __repr__(self) -> str:
        return f"CoupledModes({self.size} sites, w={self.w:g}, tones={[tone for tone in self._tones if tone > 0]})"


class ModeSample(Cut, CoupledModes):
    kind: ClassVar[str] = "coupled modes sample"


class PeriodicModes(Cell):
    """What ``CoupledModes`` makes of a Hamiltonian that is given by cell offset."""

    kind: ClassVar[str] = "periodic coupled modes"
    degree = 1
    tone_fields = _TONES

    def __init__(
        self,
        *,
        hamiltonian: Couplings,
        modulation: Mapping[int, Couplings] | None = None,
        w: float | str | None = None,
        vectors: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        modes_per_band: int = 1,
        centre: float | None = None,
        jumps: Jumps | None = None,
    ) -> None:
        given = {(STIFFNESS, tone): each for tone, each in _named(hamiltonian, modulation).items()}
        super().__init__(
            given, w=w, vectors=vectors, positions=positions, modes_per_band=modes_per_band, centre=centre, jumps=jumps
        )
        for (order, tone), blocks in list(self.couplings.items()):
            self.couplings.setdefault(
                (order, -tone), {opposite(offset): sp.csr_array(each.conj().T) for offset, each in blocks.items()}
            )
        self.w = self.small_torus.w

    def arguments(self, terms: dict[Term, Any]) -> dict[str, Any]:
        return _arguments(terms)

    def _sample(self, **arguments: Any) -> Network:
        return ModeSample(**arguments)


def _arguments(terms: dict[Term, Any]) -> dict[str, Any]:
    return {"hamiltonian": terms[STIFFNESS, 0], "modulation": {tone: each for (_, tone), each in terms.items() if tone}}


def _named(hamiltonian: Couplings, modulation: Mapping[int, Couplings] | None) -> dict[int, tuple[str, Couplings]]:
    if not isinstance(modulation, Mapping | None):
        raise InputError("modulation must be a dict of tone number to matrix, such as {1: H1}")
    named = {0: ("hamiltonian", hamiltonian)}
    for key, value in (modulation or {}).items():
        if not 0 < abs(tone := checks.integer("a tone number in modulation", key)) <= MAX_TONE:
            raise InputError(f"modulation has tone {tone}; tones run from 1 to {MAX_TONE}, with either sign")
        named[tone] = (f"modulation[{tone}]", value)
    return named
