"""Any linear network of oscillators with time-periodic coefficients."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...backends import ALONE, Communicator, by_rows
from ...core import checks
from ...core.arrays import Array, Sparse
from ...core.types import Matrix
from ...core.units import angular
from ...errors import InputError
from ..base.description import Describable
from ..base.equation import DAMPING, MASS, STIFFNESS, Equation, Rows, Term
from ..base.held_rows import HeldRows
from ..base.jumps import Jumps
from ..base.laws import Law
from ..base.local_rows import as_shared_values, is_distributed, share_in, taken_in
from ..base.mass import (
    check_mass,
    check_mass_in_time,
    fastest_frequency,
    is_sound_by_rows,
    stand_in_masses,
    typical_rate,
)
from ..base.matrices import (
    ROUNDING,
    is_diagonal,
    is_negligible,
    is_symmetric,
    lightest_mass,
    per_unit_mass,
    size_of,
)
from ..base.multiport import Multiport
from ..base.shared import NeedsWhole, Share, SharedMatrix, SharedValues, held, made_whole
from ..base.storage import SMALL_SITES, Square, as_sparse, diagonal_like, entry_count, is_dense, stored
from ..base.timeline import Timeline
from .coefficients import STATIC_FIELDS, TONE_FIELDS, as_arguments, as_term, as_tones, plain_numbers, summed_at

# If the pieces of the period times the sites exceed this, a stepped mass is checked by its tones alone.
_MOST_PIECES_TIMES_SITES = 500_000
# A row whose sizes sum to at most this many times its diagonal entry is dominant, with a margin.
_DOMINANT = 1.999


class Network(Equation, Describable):
    """Any oscillators, given by their matrices of mass, damping and stiffness.

    d/dt(M(t) q') + C(t) q' + K(t) q = force,  K(t) = K0 + Σ_k (K_k e^{-ikwt} + c.c.).

    Each matrix may be sparse, dense, a vector (the diagonal) or a number (times the identity). Under MPI it may also
    be a PETSc ``Mat`` or ``Vec``, or ``LocalRows``; a tone may be a pair of those, its real and its imaginary part. All
    ranks then build the network together, and each keeps only its own rows.

    Parameters
    ----------
    mass, damping, stiffness
        The real, time-averaged M, C and K0. M is symmetric, and no motion has a negative mass; some may have none.
        Negative damping is gain.
    w
        Angular frequency of the modulation. A network that has none needs no w; it then gets one so high that no
        quasi-energy is folded.
    modulation, damping_modulation, mass_modulation
        ``{k: matrix}`` with k ≥ 1: the complex tones of K, C and M.
    reference_frequency
        Per site, the ω̃ in the complex amplitude q + i q'/ω̃. By default sqrt(K0/M) on the diagonal.
    jumps, multiports, laws
        Set by ``modulated``, ``Circuit`` and ``nonlinear``: exact steps and kicks, parts that are known by their
        S-matrix, and nonlinear forces.
    """

    kind: ClassVar[str] = "network"
    #: Set by a builder whose sites all have similar masses, and oscillate near their reference frequencies.
    well_scaled: ClassVar[bool] = False
    optional: ClassVar[tuple[str, ...]] = ("jumps", "multiports", "laws")
    #: For each order, the name of the constructor argument that holds its tones.
    tone_fields: ClassVar[Mapping[int, str]] = TONE_FIELDS
    jumps: Jumps | None = None
    multiports: tuple[Multiport, ...] = ()
    laws: tuple[Law, ...] = ()
    #: The coefficients of a one-site network that was given as plain numbers. Its matrices are built on demand.
    numbers: dict[Term, complex] | None = None
    #: Which rows this rank holds, if not all. Whatever needs ``terms`` or ``matrices`` then raises ``NeedsWhole``.
    share: Share | None = None
    _reference: Any = None
    #: The whole network, where this is a rank's view of one.
    _origin: "Network | None" = None

    def __init__(
        self,
        *,
        mass: Matrix,
        stiffness: Matrix,
        w: float | str | None = None,
        damping: Matrix | None = None,
        modulation: Mapping[int, Matrix] | None = None,
        damping_modulation: Mapping[int, Matrix] | None = None,
        mass_modulation: Mapping[int, Matrix] | None = None,
        reference_frequency: ArrayLike | None = None,
        jumps: Jumps | None = None,
        multiports: Sequence[Multiport] = (),
        laws: Sequence[Law] = (),
    ) -> None:
        if laws:
            if not all(isinstance(each, Law) for each in laws):
                raise InputError("laws are not given by hand: use nonlinear, or Circuit")
            self.laws = tuple(each.gathered() for each in laws)
        self._given_w = None if w is None else checks.positive("w", angular(w, "w"))
        if self._given_w and not (jumps or multiports) and mass_modulation is None and reference_frequency is None:
            self.numbers = plain_numbers((stiffness, damping, mass), (modulation, damping_modulation))
        if self.numbers and self._given_w:
            self.size, self.w = 1, self._given_w
            return
        if not isinstance(jumps, Jumps | None) or not all(isinstance(each, Multiport) for each in multiports):
            raise InputError("jumps and multiports are not given by hand: use modulated, or Circuit")
        self.jumps, self.multiports = jumps or None, tuple(multiports)
        given: dict[str, Any] = {"mass": mass, "stiffness": stiffness, "damping": 0.0 if damping is None else damping}
        given |= zip(TONE_FIELDS.values(), (modulation, damping_modulation, mass_modulation), strict=True)
        given["reference_frequency"], share = reference_frequency, None
        if any(map(is_distributed, given.values())):
            share = share_in(given := taken_in("Network", given, {"w": self._given_w}))
        matrices = self._checked_terms(given, share)
        if share and (jumps or multiports or laws or not is_sound_by_rows(matrices)):
            matrices, self._reference, share = made_whole(matrices), made_whole(self._reference), None
        self.diagonal_lead = all(is_diagonal(m) for (order, _), m in matrices.items() if order == MASS)
        if not self._given_w and (jumps or any(tone for _, tone in matrices)):
            raise InputError("something is modulated, so give w, the angular frequency of the modulation")
        self._keep(matrices)
        if share:
            return
        is_sound = self.diagonal_lead and matrices[MASS, 0].diagonal().min() > 0
        self.is_massless = not is_sound and check_mass(matrices)
        if self.varies(MASS) and not self._mass_stays_dominant():
            # Steps at very many phases are only ever taken as their tones.
            is_exact = jumps and len(jumps.starts) * self.size <= _MOST_PIECES_TIMES_SITES
            check_mass_in_time(self.timeline if is_exact else Timeline.of(matrices, None, self.w))

    def _checked_terms(self, given: dict[str, Any], share: Share | None) -> dict[Term, Square]:
        """Also sets the size and the reference frequencies."""
        size = (
            share.size if share else size_of(mass=given["mass"], stiffness=given["stiffness"], damping=given["damping"])
        )
        matrices = {
            (order, 0): as_term(name, given[name], share or size, float) for order, name in STATIC_FIELDS.items()
        }
        for order, name in TONE_FIELDS.items():
            matrices |= as_tones(order, given[name], share or size)
        if (reference := given[name := "reference_frequency"]) is not None:
            self._reference = (
                as_shared_values(name, reference, share, float)
                if share
                else checks.array(name, reference, shape=(size,))
            )
            if by_rows.anywhere(share.comm if share else ALONE, (held(self._reference) <= 0).any()):
                raise InputError("reference_frequency must be positive at every site")
        self.size = size
        return matrices

    def _keep(self, terms: dict[Term, Square]) -> None:
        """What a user may ask of a shared network on one rank alone is found now, while all ranks are here."""
        if not isinstance(mean := terms[STIFFNESS, 0], SharedMatrix):
            self.terms = terms
            return
        self.share, self._shared_terms = mean.share, terms
        _ = self.w, self.uniform_loss, self.symmetric_stiffness, self.gyration
        self._held_rows = HeldRows(mean.share, terms, self._site_values())

    def _site_values(self) -> Array:
        """The mass and the reference frequency of each own site, as columns."""
        reference = self._natural_frequencies if self._reference is None else held(self._reference)
        return np.column_stack([self.held_masses, reference])

    @property
    def held_terms(self) -> dict[Term, Square]:
        """The ``terms``, or this rank's rows of them. Code that reads these reduces its findings over ``comm``."""
        return self._shared_terms if self.share else self.terms

    @property
    def held_masses(self) -> Array:
        return held(self.masses)

    @property
    def held_sites(self) -> Array:
        return self.share.sites if self.share else np.arange(self.size)

    @property
    def comm(self) -> Communicator:
        """The ranks that hold different rows of it."""
        return self.share.comm if self.share else ALONE

    @property
    def whole_bytes(self) -> int:
        """What its whole matrices take on each rank, if they have been built."""
        kept = vars(self._origin or self)
        matrices = kept.get("terms") or kept.get("matrices") or {}
        return sum(
            each.nbytes if is_dense(each) else each.data.nbytes + each.indices.nbytes for each in matrices.values()
        )

    def gathered(self) -> "Network":
        """The network with all its rows on every rank. Where each holds only its own, all must call this."""
        return self.made_whole(on_all=True) or self

    def made_whole(self, *, on_all: bool) -> "Network | None":
        """Collective. Unless it is wanted ``on_all`` ranks, only the first is sure to get it."""
        if not self.share or self._origin:
            return self._origin or self
        parameters = made_whole(self.parameters(), on_all=on_all)
        return self.replace(**parameters) if on_all or self.share.rank == 0 else None

    def by_rows(self, comm: Communicator) -> "Network":
        """A view with only this rank's rows, so that what is derived from it is small; or itself. Collective."""
        if comm.size == 1 or self.share or self.is_massless or self.jumps or self.multiports or self.laws:
            return self
        if not (share := Share.of(self.size, comm)):
            return self
        rows = self.rows(share.sites)
        terms = {term: SharedMatrix(share, rows.matrix(term, self.size)) for term in rows.onsite}
        view = self._sharing(terms, share)
        view._origin = self
        return view

    def _sharing(self, terms: dict[Term, Square], share: Share) -> "Network":
        is_natural = type(self) is Network and self._reference is None
        reference = None if is_natural else SharedValues(share, self.reference_frequency(share.sites))
        return self._with_checked_mass(terms, self._given_w, reference, None)

    def borrow(self, sites: Array) -> None:
        if self.share:
            self._held_rows.borrow(sites)

    @cached_property
    def w(self) -> float:  # type: ignore[override]
        return self._given_w or self._above_all_frequencies()

    @cached_property
    def terms(self) -> dict[Term, Square]:
        """The ``matrices`` in the form that is quickest to work with: dense on a few sites. Not to be changed."""
        if self.numbers:
            return {term: np.array([[value]]) for term, value in self.numbers.items()}
        return {term: stored(matrix) for term, matrix in self.matrices.items()}

    @cached_property
    def matrices(self) -> dict[Term, Sparse]:
        """Every term as a sparse array. A subclass that builds its rows on demand assembles them here."""
        if self.share:
            raise NeedsWhole
        if self.numbers or "terms" in vars(self):
            matrices = {term: as_sparse(matrix) for term, matrix in self.terms.items()}
            if not self.numbers:  # these are the user's to see, and to edit before the first analysis
                for derived in ("terms", "_few_rows"):
                    vars(self).pop(derived, None)
            return matrices
        rows = self.all_rows()
        return {term: rows.matrix(term, self.size) for term in rows.onsite}

    @property
    def mass(self) -> Sparse:
        return self.matrices[MASS, 0]

    @property
    def damping(self) -> Sparse:
        return self.matrices[DAMPING, 0]

    @property
    def stiffness(self) -> Sparse:
        return self.matrices[STIFFNESS, 0]

    @property
    def modulation(self) -> dict[int, Sparse]:
        return self._tones_of(STIFFNESS)

    @property
    def damping_modulation(self) -> dict[int, Sparse]:
        return self._tones_of(DAMPING)

    @property
    def mass_modulation(self) -> dict[int, Sparse]:
        return self._tones_of(MASS)

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.matrices, self.jumps, self.w)

    @cached_property
    def masses(self) -> Array:
        """Each site's mass, or a stand-in where it has none. These weight the sites' motions in norms."""
        if self.is_massless:
            return stand_in_masses(self.terms, self.typical_rate)
        return self._per_site(np.array(self.held_terms[MASS, 0].diagonal()))

    def _per_site(self, values: Array) -> Any:
        return SharedValues(self.share, values) if self.share else values

    @cached_property
    def typical_rate(self) -> float:
        return typical_rate(self.held_terms, self._given_w)

    def weights(self, rows: Rows) -> Array:
        return self.masses[rows.sites] if self.is_massless else super().weights(rows)

    def rows(self, sites: Array) -> Rows:
        if self.share:
            return self._held_rows.rows(sites)
        if self.size <= SMALL_SITES and sites.tolist() == [*range(self.size)]:
            return self._few_rows
        return Rows.of_matrices(self.terms, sites)

    @cached_property
    def _few_rows(self) -> Rows:
        return Rows.of_matrices(self.terms, np.arange(self.size))

    def reference_frequency(self, sites: Array) -> Array:
        """ω̃ of the given sites."""
        if self.share:
            return self._held_rows.values(sites, 1)
        return (self._natural_frequencies if self._reference is None else self._reference)[sites]

    @cached_property
    def _natural_frequencies(self) -> Array:
        natural = np.sqrt(abs(self.held_terms[STIFFNESS, 0].diagonal() / self.held_masses))
        if self.is_massless:
            return np.where((natural > 0) & (self.terms[MASS, 0].diagonal() > 0), natural, self.typical_rate)
        return natural if np.count_nonzero(natural) == len(natural) else np.where(natural > 0, natural, self.w)

    def impedance(self, sites: Array) -> Array:
        """Z = M ω̃, which makes α = √Z q + i p/√Z canonical."""
        return (self._held_rows.values(sites, 0) if self.share else self.masses[sites]) * self.reference_frequency(
            sites
        )

    @property
    def least_reference_frequency(self) -> float:
        return by_rows.smallest(self.comm, self.reference_frequency(self.held_sites))

    @cached_property
    def is_modulated(self) -> bool:
        return any(tone for _, tone in self.numbers or self.held_terms) or bool(self.jumps)

    @property
    def is_plain(self) -> bool:
        """Whether explicit time steps apply: second order, a mass on every motion, and no jumps or multiports."""
        return self.degree == 2 and not (self.is_massless or self.jumps or self.multiports)

    def varies(self, order: int) -> bool:
        has_tones = any(tone and each == order for each, tone in self.held_terms)
        return bool(has_tones or (self.jumps and (self.jumps.order == order).any()))

    def with_lines(self, admittances: Array) -> Self:
        """A copy with the damping of matched lines added. ``admittances`` has one value per site that is held."""
        if type(self) is not Network:
            return self.replace(damping=self.damping + sp.diags_array(admittances))
        terms, damping = self.held_terms.copy(), self.held_terms[DAMPING, 0]
        loaded_damping = damping + diagonal_like(damping, admittances)
        terms[DAMPING, 0] = as_term("damping", loaded_damping, self.share or self.size, float)
        loaded = self._with_checked_mass(terms, self._given_w, self._reference, self.jumps)
        loaded.multiports, loaded.laws = self.multiports, self.laws
        return loaded  # type: ignore[return-value]

    def with_lines_at(self, sites: Array, admittances: Array) -> "Network":
        """As ``with_lines``, for lines on a few ``sites``."""
        return self.with_lines(summed_at(self.held_sites, sites, admittances))

    def in_other_units(self, terms: dict[Term, Square], jumps: Jumps | None, reference: Array) -> "Network":
        """The linear network with these rescaled coefficients, whose mass is as sound as this one's."""
        parts, reference = (reference, *terms.values()), self._per_site(reference)
        if by_rows.everywhere(
            self.comm, all(np.isfinite(each if is_dense(each) else each.data).all() for each in parts)
        ):
            return self._with_checked_mass(terms, self.w, reference, jumps)
        return Network(**as_arguments(terms), w=self.w, reference_frequency=reference, jumps=jumps)

    def with_laws(self, laws: Sequence[Law]) -> Self:
        """The network with these nonlinear forces in place of its own. Unlike ``replace``, it rebuilds no matrix."""
        if not (laws or self.laws):
            return self
        changed = copy.copy(self)
        for derived in ("description", "_balanced"):
            vars(changed).pop(derived, None)
        changed.laws = tuple(laws)
        return changed

    def own_stiffness(self, sites: Array | None = None) -> dict[int, Array]:
        """By tone, the stiffness to the ground of some or all sites: K's row sums, in which the springs cancel."""
        pulls = {}
        for tone, matrix in self.stiffness_rows(sites).items():
            total = matrix.sum(axis=1)
            pulls[tone] = np.where(abs(total) > 100 * ROUNDING * abs(matrix).sum(axis=1), total, 0)
        return pulls

    def stiffness_rows(self, sites: Array | None = None) -> dict[int, Sparse]:
        """By tone, the rows of K for some or all sites."""
        if sites is None or (self.size <= SMALL_SITES and sites.tolist() == [*range(self.size)]):
            return {0: self.stiffness} | self.modulation
        rows = self.rows(sites)
        return {
            tone: rows.matrix((order, tone), self.size) for order, tone in sorted(rows.onsite) if order == STIFFNESS
        }

    @cached_property
    def symmetric_stiffness(self) -> bool:
        return all(is_symmetric(m, self.held_masses) for (order, _), m in self.held_terms.items() if order == STIFFNESS)

    @cached_property
    def uniform_loss(self) -> float | None:
        """γ if the network is a Hamiltonian one whose motion is multiplied by e^{-γt}; otherwise None.

        The antisymmetric (gyroscopic) part of C does no work, and is allowed where γ = 0.
        """
        if self.varies(DAMPING) or self.multiports or not self.symmetric_stiffness:
            return None
        masses, mass, damping = self.held_masses, self.held_terms[MASS, 0], self.held_terms[DAMPING, 0]
        may_only_turn = self.gyration is not None or not entry_count(damping)
        if may_only_turn and is_negligible(damping + damping.T, damping, masses):
            return 0.0
        if self.varies(MASS):
            return None
        heavy = int(np.argmax(mass.diagonal() > 0))
        gamma = self.comm.gather(float(damping.diagonal()[heavy] / (2 * masses[heavy])))[0]
        return gamma if is_negligible(damping - 2 * gamma * mass, damping, masses) else None

    @cached_property
    def gyration(self) -> Sparse | None:
        """The antisymmetric part of C, if it has one."""
        damping = self.held_terms[DAMPING, 0]
        return None if is_symmetric(damping, self.held_masses) else as_sparse((damping - damping.T) / 2)

    def network(self) -> "Network":
        return self

    def arguments(self, terms: dict[Term, Any]) -> dict[str, Any]:
        """The coefficients as keyword arguments."""
        return as_arguments(terms)

    def parameters(self) -> dict[str, Any]:
        tones = as_arguments(self.held_terms if self.share else self.matrices)
        static = {name: tones.pop(name) for name in STATIC_FIELDS.values()}
        return {**static, "w": self._given_w, **tones, "reference_frequency": self._reference} | self._used()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed. New tones of a coefficient also replace its steps and kicks."""
        return super().replace(**jumps_left(self.jumps, changes, self.tone_fields) | changes)

    def __repr__(self) -> str:
        tones = sorted({tone for _, tone in (self.held_terms if self.share else self.matrices) if tone})
        return f"Network({self.size} sites, w={self.w:g}, tones={tones}{', nonlinear' * bool(self.laws)})"

    def _with_checked_mass(
        self, terms: dict[Term, Square], w: float | None, reference: Any, jumps: Jumps | None
    ) -> "Network":
        """Skips the checks of the mass, which take factorisations. It must be this network's, in any units."""
        other = Network.__new__(Network)
        other.size, other.diagonal_lead, other.is_massless = self.size, self.diagonal_lead, self.is_massless
        other.jumps, other._given_w, other._reference = jumps, w, reference
        other._keep(terms)
        return other

    def _mass_stays_dominant(self) -> bool:
        """Whether its diagonal outweighs all else in each row at all times, which makes it positive definite."""
        if self.jumps:
            return False
        sizes = sum((2 if tone else 1) * abs(m) for (order, tone), m in self.terms.items() if order == MASS)
        return bool((_DOMINANT * self.terms[MASS, 0].diagonal() >= sizes.sum(axis=1)).all())  # type: ignore[union-attr]

    def _above_all_frequencies(self) -> float:
        if self.is_massless:
            return 4 * fastest_frequency(self.terms, self.masses, self.typical_rate)
        masses, terms, lightest = self.held_masses, self.held_terms, lightest_mass(self.held_terms[MASS, 0])
        spring, friction = (
            by_rows.largest(self.comm, np.bincount(row, abs(value), 1)) / lightest
            for row, _, value in (per_unit_mass(terms[order, 0], masses) for order in (STIFFNESS, DAMPING))
        )
        return 4 * float(np.sqrt(spring) + friction) or 1.0

    def _tones_of(self, order: int) -> dict[int, Sparse]:
        return {tone: m for (term_order, tone), m in self.matrices.items() if term_order == order and tone}


def jumps_left(jumps: Jumps | None, changes: Mapping[str, object], fields: Mapping[int, str]) -> dict[str, Any]:
    """The ``jumps`` argument for ``replace``: the jumps of the coefficients whose tones are not in ``changes``."""
    replaced = [order for order, name in fields.items() if name in changes]
    return {"jumps": jumps[~np.isin(jumps.order, replaced)]} if jumps else {}
