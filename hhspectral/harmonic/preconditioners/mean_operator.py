"""The preconditioner for strong bonds, where the modulation is the small thing.

Each harmonic's own block, K0 − iω_m C0 − ω_m² M0, is factorised. One application solves for harmonic 0, and then works
outwards, with the forces that the harmonics nearer the middle exert. So it reaches every harmonic at once, and a
resonance far out in the window cannot go unseen.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...backends.base import Apply, Backend
from ...core.arrays import Array
from ...core.resources import in_parallel, require_memory
from ...models.views.subdomain import Subdomain
from ..base.footprint import factor_bytes
from ..base.operator import HarmonicOperator
from ..base.window import Window

# Each block is given a loss of this share of ω², since it can be singular where the whole operator is not.
_GUARD = 1e-9
# Only this many of the lowest tones are used, since they carry nearly all the force that passes outwards.
_MOST_TONES = 8


class MeanFactors:
    """The factors of each harmonic's block, at one frequency at a time. They are kept while the window is widened."""

    def __init__(self, subdomain: Subdomain, backend: Backend) -> None:
        self.subdomain, self._backend, size = subdomain, backend, subdomain.equation.size
        tones = sorted({abs(tone) for _, tone in subdomain.rows.onsite})[: _MOST_TONES + 1]
        self.matrices = {
            term: subdomain.rows.matrix(term, size) for term in subdomain.rows.onsite if abs(term[1]) in tones
        }
        self._solvers: dict[complex, dict[int, Callable[[Array], Array]]] = {}
        # PETSc may not be called from two threads.
        self.work = (backend.name == "scipy") * factor_bytes(size, 1) / 16

    def solvers(self, frequency: complex, window: Window) -> list[Callable[[Array], Array]]:
        known = self._solvers.get(frequency, {})
        self._solvers = {frequency: known}
        new = [int(m) for m in window.harmonics if m not in known]
        comm, size = self.subdomain.comm, self.subdomain.equation.size
        # Where 2ω/w is a whole number, the block at −ω_m is the complex conjugate of that at ω_m.
        turns = 2 * frequency / self.subdomain.equation.w
        total = -round(turns.real)
        paired = self.subdomain.equation.degree == 2 and abs(turns + total) < 1e-12
        mirrors = {m: total - m for m in new if paired and (total - m in known or m < total - m <= window.high)}
        new = [m for m in new if m not in mirrors]
        require_memory(
            len(new) * factor_bytes(size, 1) / comm.size,
            f"Factorising {size:,} sites at {len(window)} harmonics",
            "Use a coarser mesh, a looser tol (fewer harmonics), or mpirun over more machines.",
            available=comm.memory_per_rank(),
        )
        parts = in_parallel(
            lambda first, last: [self._factorise(frequency, m) for m in new[first:last]],
            len(new),
            30 * self.work * len(new),
        )
        known |= zip(new, itertools.chain(*parts), strict=True)
        known |= {m: partial(_conjugated, known[other]) for m, other in mirrors.items()}
        return [known[m] for m in window.harmonics]

    def _factorise(self, frequency: complex, harmonic: int) -> Callable[[Array], Array]:
        equation = self.subdomain.equation
        rate = -1j * (frequency + harmonic * equation.w)
        block = sum(rate**order * self.matrices[order, 0] for order in range(equation.degree + 1))
        guard = -1j * _GUARD * (abs(rate) + equation.w) ** equation.degree * abs(self.matrices[equation.degree, 0])
        return self._backend.factorise(sp.csr_array(block + guard), "mean_")


def _conjugated(solve: Callable[[Array], Array], b: Array) -> Array:
    return solve(b.conj()).conj()


class MeanPreconditioner:
    def __init__(self, operator: HarmonicOperator, factors: MeanFactors) -> None:
        subdomain = self._subdomain = operator.subdomain
        self._operator, self._work = operator, factors.work
        self._solvers = factors.solvers(operator.frequency, operator.window)
        shape = (subdomain.count, len(subdomain.known_sites))
        local = {
            term: sp.csr_array((rows.data, subdomain.local(rows.indices), rows.indptr), shape=shape)
            for term, rows in factors.matrices.items()
            if term[1]
        }
        self._tones = [
            (order, tone, rows, local.get((order, -tone), rows.conj()))
            for (order, tone), rows in local.items()
            if tone > 0
        ]

    def __call__(self, residual: Array, out: Array) -> Array:
        window, known = self._operator.window, dict[int, Array]()
        middle = int(np.clip(-window.low, 0, len(window) - 1))

        def solve(place: int, side: int) -> None:
            load, frequencies = residual[:, place].copy(), self._operator.frequencies
            for order, tone, upwards, downwards in self._tones:
                if 0 <= side * ((source := place - side * tone) - middle) < side * (place - middle):
                    weight = (1, -1j * frequencies[source], -frequencies[place] * frequencies[source])[order]
                    load -= weight * ((upwards if side > 0 else downwards) @ known[source])
            out[:, place] = motion = self._solvers[place](load)
            known[place] = self._subdomain.with_ghosts(motion)

        def outwards(first: int, last: int) -> None:
            for side in (-1, 1)[first:last]:
                for place in range(middle + side, len(window) if side > 0 else -1, side):
                    solve(place, side)

        solve(middle, 0)
        in_parallel(outwards, 2, self._work * len(window))
        return out


def dense_mean_preconditioner(operator: HarmonicOperator) -> Apply:
    """Invert every harmonic's unmodulated block densely, in one call. Suits a few sites with very many harmonics."""
    subdomain, rates = operator.subdomain, -1j * operator.frequencies[:, None, None]
    equation, own = subdomain.equation, slice(subdomain.first, subdomain.last)
    whole = subdomain.comm.concatenate
    means = [whole(subdomain.rows.matrix((order, 0), equation.size).toarray()) for order in range(equation.degree + 1)]
    guard = -1j * _GUARD * (abs(rates) + equation.w) ** equation.degree * np.diag(whole(subdomain.scale) ** 2)
    inverses = np.linalg.inv(sum((rates**order * mean for order, mean in enumerate(means)), guard))[:, own]
    return lambda residual, out: np.einsum("mij,jm->im", inverses, whole(residual), out=out)
