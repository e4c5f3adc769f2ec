"""An equation's coefficients at any instant, as whole matrices: sparse or dense, real or complex."""

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Array, Sparse
from ...core.resources import require_memory
from .equation import STIFFNESS, Term
from .jumps import CUT, Jumps
from .storage import Square

# Above this many tones, their phase factors are built as products of a coarse and a fine table.
_MANY_TONES = 32


@dataclass(frozen=True)
class Timeline:
    """d/dt(M q') + C q' + K q = force. The period has pieces, in each of which the coefficients are smooth."""

    w: float
    #: The matrices by (order, tone of either sign), without the steps and kicks. Tone 0 is always present.
    tones: dict[Term, Square]
    #: The phases at which the pieces begin.
    starts: Array = field(default_factory=lambda: np.zeros(1))
    #: By order, what the steps add in each piece.
    stepped: dict[int, list[Square]] = field(default_factory=dict)
    #: By piece, the kick at its start: the momentum drops by this matrix times q.
    kicks: dict[int, Square] = field(default_factory=dict)
    is_real: bool = True
    #: 1 for coupled modes, where C = −i and there is no M.
    degree: int = 2

    @classmethod
    def of(
        cls, terms: dict[Term, Sparse], jumps: Jumps | None, w: float, *, is_real: bool = True, degree: int = 2
    ) -> "Timeline":
        """Build from a model's ``terms``, which include the first tones of its ``jumps``.

        A tone −k that is not listed is the conjugate of tone k.
        """
        tones = {(order, -tone): matrix.conj() for (order, tone), matrix in terms.items() if tone > 0} | terms
        if not jumps:
            return cls(w, tones, is_real=is_real, degree=degree)
        size, pieces = terms[STIFFNESS, 0].shape[0], range(len(jumps.starts))
        job = f"A period of {len(pieces):,} steps on {size:,} sites"
        require_memory(len(pieces) * (8.0 * size + 20 * len(jumps) / 2), job, "Give the waveform tones, to cut it.")
        orders = np.unique(jumps.order).tolist()
        for order in orders:
            noise = 1e-11 * abs(jumps.replace(value=abs(jumps.value)).matrix(1.0 * (jumps.order == order), size))
            tones[order, 0] = tones[order, 0] - jumps.tone(order, 0, size)
            for tone in (*range(-CUT, 0), *range(1, CUT + 1)):
                rest = tones.pop((order, tone), 0) - jumps.tone(order, tone, size)
                if (rest := sp.csr_array(rest.multiply(abs(rest) > noise))).count_nonzero():
                    tones[order, tone] = rest
        stepped = {
            order: [jumps.level(order, piece, size) for piece in pieces]
            for order in orders
            if ((jumps.order == order) & ~jumps.is_kick).any()
        }
        kicks = {piece: 2 * np.pi / w * kick for piece in pieces if (kick := jumps.kick(piece, size)).nnz}
        return cls(w, tones, jumps.starts, stepped, kicks, is_real, degree)

    @property
    def size(self) -> int:
        return self.tones[STIFFNESS, 0].shape[0]

    @property
    def period(self) -> float:
        return 2 * np.pi / self.w

    @property
    def ends(self) -> Array:
        return np.append(self.starts[1:], 2 * np.pi)

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2

    @property
    def is_sudden(self) -> bool:
        return bool(self.stepped or self.kicks)

    @property
    def is_modulated(self) -> bool:
        return self.is_sudden or bool(self.highest_tone())

    def highest_tone(self, order: int | None = None) -> int:
        return max((abs(tone) for each, tone in self.tones if order in (None, each)), default=0)

    def mean(self, order: int) -> Square:
        """The time average of one coefficient, without the kicks."""
        return self.tones[order, 0]

    def varying(self, order: int) -> list[Square]:
        """The matrices of which the time-dependent part of one coefficient is a combination."""
        tones = [matrix for (each, tone), matrix in self.tones.items() if each == order and tone]
        kicks = [kick / self.period for kick in self.kicks.values()] if order == STIFFNESS else []
        return tones + self.stepped.get(order, []) + kicks

    def matrices(self, order: int) -> list[Square]:
        return [self.mean(order), *self.varying(order)]

    def at(self, order: int, phase: float) -> Square:
        total = sum(matrix * np.exp(-1j * tone * phase) for (each, tone), matrix in self.tones.items() if each == order)
        if order in self.stepped:
            total = total + self.stepped[order][int(self._pieces(np.array(phase)))]
        return total.real if self.is_real else total

    def stack(self, order: int, phases: Array, piece: int | None = None) -> Array:
        """One dense coefficient at each of the ``phases``, as a stack of matrices.

        With ``piece``, the steps keep their level in that piece, even for phases right at its ends.
        """
        tones, matrices = self._stacks[order]
        if len(tones) > _MANY_TONES:  # products of two short tables are far quicker than exponentials
            high, low = np.divmod(tones, _MANY_TONES)
            steps = np.arange(high.min(), high.max() + 1) * _MANY_TONES, np.arange(_MANY_TONES)
            coarse, fine = (np.exp(-1j * phases[..., None] * each) for each in steps)
            waves = coarse[..., high - high.min()] * fine[..., low]
        else:
            waves = np.exp(-1j * phases[..., None] * tones)
        waves = np.concatenate([waves.real, waves.imag], -1) if self.is_real else waves
        flat = waves.reshape(-1, len(matrices)) @ matrices.reshape(len(matrices), matrices[0].size)
        total = flat.reshape(*phases.shape, *matrices.shape[1:])
        if order in self.stepped:
            total += (
                np.array(self.stepped[order])[self._pieces(phases)] if piece is None else self.stepped[order][piece]
            )
        return total

    def mapped(self, change: Callable[[Square], Square], orders: Collection[int] = range(3)) -> "Timeline":
        """Apply ``change`` to every matrix. Coefficients outside ``orders`` keep only their means."""
        return dataclasses.replace(
            self,
            tones={term: change(matrix) for term, matrix in self.tones.items() if term[0] in orders or not term[1]},
            stepped={order: [*map(change, levels)] for order, levels in self.stepped.items() if order in orders},
            kicks={piece: change(kick) for piece, kick in self.kicks.items() if STIFFNESS in orders},
        )

    def projected(self, basis: Square, orders: Collection[int] = range(3)) -> "Timeline":
        """The equation for x, where q = ``basis`` · x, by Galerkin projection."""
        adjoint = basis.conj().T
        return self.mapped(lambda matrix: adjoint @ (matrix @ basis), orders)

    def dense(self) -> "Timeline":
        return self.mapped(lambda matrix: matrix.toarray() if sp.issparse(matrix) else matrix)

    def _pieces(self, phases: Array) -> Array:
        return np.searchsorted(self.starts, phases % (2 * np.pi), side="right") - 1

    @cached_property
    def _stacks(self) -> list[tuple[Array, Array]]:
        stacks = []
        for order in range(3):
            tones = np.array([tone for each, tone in self.tones if each == order and (tone >= 0 or not self.is_real)])
            matrices = np.array([self.tones[order, tone] for tone in tones.tolist()], complex)
            if self.is_real:
                matrices *= np.where(tones, 2, 1)[:, None, None]
                matrices = np.concatenate([matrices.real, -matrices.imag])
            stacks.append((tones, matrices))
        return stacks
