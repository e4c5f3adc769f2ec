"""The shifted inverse of a static network's eigenproblem, from one factorisation of N unknowns.

A mode q e^{-iεt} has (K − iεC − ε²M) q = 0, or (H − ε) q = 0 for coupled modes. The state of oscillators is q and then
εq/``rate``, and the operator multiplies a mode by 1/(ε − shift). The mass may be singular.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...backends.base import Backend
from ...core.arrays import Array
from ...models.views.balance import gyroscopic_momentum
from ...models.views.own_rows import OwnRows, mean_rows
from ...planning.traits import Traits
from ..base.dispersion import RIGID, are_rigid, forces_of

# A solve is corrected, from a residual with more digits, until its relative error is below this.
_EXACT_ENOUGH = 1e-9
_MOST_CORRECTIONS = 3


class StaticOperator:
    """Of the balanced network. It acts on columns, of which each rank holds the rows of its own sites."""

    def __init__(self, traits: Traits, backend: Backend) -> None:
        self._network, self._sites, self._comm = traits.balanced.network, traits.subdomain.sites, traits.comm
        self._backend, self.rows = backend, traits.degree * traits.subdomain.count
        #: K, C and, for oscillators, M.
        self._matrices = [
            OwnRows(mean_rows(self._network, traits.subdomain, order), self._comm) for order in range(traits.degree + 1)
        ]
        self.shift = complex(np.nan)
        #: The state is well scaled for modes of about this size. The first shift sets it.
        self.rate = 0.0
        #: The relative error of a solve.
        self.inexactness = 0.0

    def move_to(self, shift: complex) -> None:
        """Raises ZeroDivisionError if the ``shift`` is an eigenvalue."""
        if shift == self.shift:
            return
        self._factors: Callable[[Array], Array] = np.asarray  # the old ones are freed first
        self._backend.release()
        self.shift, self._weights = shift, [(-1j * shift) ** order for order in range(len(self._matrices))]
        rows = sum(weight * each.rows for weight, each in zip(self._weights, self._matrices, strict=True))
        self._factors = self._backend.factorise(sp.csr_array(rows, dtype=complex), "inner_")
        self._measure_solves()

    def __call__(self, states: Array) -> Array:
        if self._network.degree == 1:
            return self._solve(states)
        (q, second), (_, damping, mass) = np.split(states, 2), self._matrices
        image = self._solve(1j * (damping @ q) + mass @ (self.shift * q + self.rate * second))
        return np.concatenate([image, (q + self.shift * image) / self.rate])

    def shapes(self, states: Array, energies: Array) -> Array:
        """The (u, v) of these modes."""
        if self._network.degree == 1:
            return np.concatenate([states, 0 * states])
        q, roots = np.split(states, 2)[0], np.sqrt(self._network.impedance(self._sites))[:, None]
        momentum = -1j * energies * (self._matrices[2] @ q)
        momentum += gyroscopic_momentum(self._network, q, self._sites, self._comm)
        return np.concatenate([roots * q + sign * 1j * momentum / roots for sign in (1, -1)])

    def are_free(self, states: Array, energies: Array, errors: Array, others: Array) -> Array:
        """Which of these modes are at rest and stretch no spring, but for rounding. ``others`` lie near them."""
        if self._network.degree == 1:
            return np.zeros(len(energies), bool)
        q, comm = np.split(states, 2)[0], self._comm
        forces, _, sizes = forces_of(self._matrices[0], q, np.inf)
        is_slack = abs(comm.sum((q.conj() * forces).sum(axis=0))) <= RIGID * sizes
        masses = comm.sum(self._network.masses[self._sites] @ abs(q) ** 2)
        return are_rigid(abs(energies) ** 2, is_slack * (RIGID * sizes / masses + errors**2), abs(others) ** 2)

    def _solve(self, loads: Array) -> Array:
        solution = self._factors(loads)
        for _ in range(self._corrections):
            solution += self._correction(loads, solution)
        return solution

    def _correction(self, loads: Array, solution: Array) -> Array:
        stiffness, *others = self._matrices
        if np.isrealobj(stiffness.rows.data):
            springs = np.ascontiguousarray(stiffness.precisely(np.ascontiguousarray(solution).view(float))).view(
                complex
            )
        else:
            springs = stiffness @ solution
        rest = sum(weight * (each @ solution) for weight, each in zip(self._weights[1:], others, strict=True))
        return self._factors(loads - springs - rest)

    def _measure_solves(self) -> None:
        """On a motion like the modes near the shift: how many corrections it needs, and at first its ``rate``."""
        comm, lead = self._comm, self._matrices[-1]
        motion = self._factors(lead @ np.random.default_rng([2, comm.rank]).normal(size=(len(self._sites), 1)) + 0j)
        loads = lead @ (motion / (comm.norm(motion) or 1))
        solution, self._corrections = self._factors(loads), 0
        size = comm.norm(solution) or 1.0
        self.rate = self.rate or max(abs(self.shift), size**-0.5)
        while True:
            correction = self._correction(loads, solution)
            self.inexactness = comm.norm(correction) / size
            if self.inexactness <= _EXACT_ENOUGH or self._corrections == _MOST_CORRECTIONS:
                return
            solution, self._corrections = solution + correction, self._corrections + 1
