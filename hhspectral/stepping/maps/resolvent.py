"""(λ − U)⁻¹ on one vector for many λ at once, from a single Krylov run."""

from collections.abc import Callable

import numpy as np

from ...backends.communicator import Communicator
from ...core.arrays import Array

# Each new vector is orthogonalised against only this many of the latest. For a nearly unitary U with its spectrum on
# an arc, it has next to no overlap with older ones.
_RECENT = 24
# The overlaps fall off with age. A step takes only two more than were above this many times the tolerance in the last
# step, relative to the largest. Leaving out much larger ones makes the run stall.
_LEAST_OVERLAP = 10


def shifted_solves(
    apply: Callable[[Array], Array], start: Array, shifts: Array, tol: float, most_steps: int, comm: Communicator
) -> tuple[Array, Array, Array]:
    """The basis (vector, unknown), the weights (vector, shift), and the norms of the residuals.

    Each shift stops once its residual is about ``tol`` times its solution. The residuals follow from the
    recurrence alone, so they hold however far the basis is from orthogonal. Collective.
    """
    basis = np.empty((most_steps + 1, len(start)), complex)
    columns = np.zeros((most_steps, _RECENT + 1), complex)  # of the Hessenberg matrix, ending below the diagonal
    # The recurrence's polynomials at each shift. The residual is ‖start‖ over the newest of them.
    polynomials = np.zeros((_RECENT + most_steps, len(shifts)), complex)
    size, steps = comm.norm(start), 0
    basis[0], polynomials[_RECENT - 1] = start / size, 1
    lengths, residuals, running = np.zeros(len(shifts), int), np.ones(len(shifts)), np.ones(len(shifts), bool)
    goals, depth = np.full(len(shifts), tol), _RECENT
    while running.any() and steps < most_steps:
        recent, z, column = (
            basis[max(steps + 1 - depth, 0) : steps + 1],
            apply(basis[steps]),
            columns[steps],
        )
        for _ in range(2):
            overlaps = comm.sum(recent @ z.conj()).conj()
            z -= overlaps @ recent
            column[-1 - len(recent) : -1] += overlaps
        column[-1] = rest = max(comm.norm(z), 1e-100)
        window, sizes = polynomials[steps + _RECENT - depth : steps + _RECENT], abs(column[:-1])
        newest = (shifts * window[-1] - column[-1 - depth : -1] @ window) * (1 / rest)
        depth = min(_RECENT + 2 - int((sizes >= _LEAST_OVERLAP * tol * sizes.max()).argmax()), _RECENT)
        steps += 1
        basis[steps], polynomials[steps + _RECENT - 1] = z * (1 / rest), newest * running
        lengths[running], residuals[running] = steps, 1 / np.maximum(abs(newest[running]), 1e-300)
        if steps == 4 * _RECENT:  # by now the size of each solution is roughly known, and can relax its goal
            goals = tol * np.maximum(np.linalg.norm(_weights(columns[:steps], shifts, lengths), axis=0) / 2, 1)
        running &= residuals > goals
    return basis[:steps], size * _weights(columns[:steps], shifts, lengths), size * residuals


def _weights(columns: Array, shifts: Array, lengths: Array) -> Array:
    """Solve (λ − H) y = e₁ on the leading ``lengths`` rows, by Hyman's backward recurrence."""
    steps = len(columns)
    weights, ahead = np.zeros((steps + _RECENT, len(shifts)), complex), np.arange(_RECENT)
    weights[lengths - 1, np.arange(len(shifts))] = 1
    rows = np.pad(columns, [(0, _RECENT), (0, 0)])[np.arange(steps)[:, None] + ahead, _RECENT - 1 - ahead]
    widths = _RECENT - (rows[:, ::-1] != 0).argmax(axis=1)
    for row in range(steps - 1, -1, -1):
        balance = shifts * weights[row] - rows[row, : widths[row]] @ weights[row : row + widths[row]]
        if row:
            weights[row - 1] += balance * (1 / columns[row - 1, -1])
    return weights[:steps] * (1 / balance)
