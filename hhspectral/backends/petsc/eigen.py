"""SLEPc's EPS, on shell operators."""

import cmath
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...core.arrays import Array
from ..base import EigenProblem
from . import reasons
from .lifetimes import Own
from .real_modes import complex_modes
from .session import Session

# A mode that is taken from the real form may have a few times the residual of the pair that it came from.
_TIGHTENING = 2
# Physical spectra are often real, or mirrored in the real axis, and would meet their conjugates in the real form. So
# they are turned: only a little, since one near that axis converges sooner. Where LAPACK still cannot sort two pairs
# that all but coincide, the next angle is tried.
_ANGLES = (0.07, 0.6, 1.9)


def eigensolve(
    session: Session, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
) -> tuple[Array, list[Array]]:
    if session.scalar is float:
        for angle in _ANGLES[:-1]:
            with suppress(np.linalg.LinAlgError):
                return _on_real_form(session, problem, start, count, basis, tol, restarts, angle)
        return _on_real_form(session, problem, start, count, basis, tol, restarts, _ANGLES[-1])
    with session.lifetimes.temporary() as own:
        eps = _solved(session, own, problem, start, count, basis, tol, restarts)
        vectors = [np.empty(problem.shape, complex) for _ in range(min(eps.getConverged(), count))]
        values = [eps.getEigenpair(n, own(session.vector(vector))) for n, vector in enumerate(vectors)]
        return np.array(values, complex), vectors


def _on_real_form(
    session: Session,
    problem: EigenProblem,
    start: Array,
    count: int,
    basis: int,
    tol: float,
    restarts: int,
    angle: float,
) -> tuple[Array, list[Array]]:
    # The real form has each eigenvalue and its conjugate. SLEPc never parts the two, so the last needs no asking.
    wanted, room = 2 * count - 1, min(2 * basis, session.comm.sum(2 * math.prod(problem.shape)))
    centre, turn = problem.shift if problem.solve else 0, cmath.exp(1j * angle)
    with session.lifetimes.temporary() as own:
        eps = _solved(session, own, _turned(problem, centre, turn), start, wanted, room, tol / _TIGHTENING, restarts)
        found, vectors = complex_modes(_real_pairs(session, own, eps, problem.shape), count, tol, session.comm)
    return centre + found / turn, vectors


def _solved(
    session: Session, own: Own, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
) -> Any:
    slepc, shape = session.slepc, problem.shape
    eps = own(slepc.EPS().create(session.petsc_comm))
    metric = own(session.shell(problem.metric, shape)) if problem.metric else None
    eps.setOperators(own(session.shell(problem.operator, shape)), metric)
    eps.setProblemType(slepc.EPS.ProblemType.GNHEP if metric else slepc.EPS.ProblemType.NHEP)
    eps.setDimensions(count, basis)
    eps.setTolerances(tol, restarts)
    eps.setInitialSpace([own(session.vector(start.astype(complex)))])
    if problem.solve:
        eps.setTarget(problem.shift)
        eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
        transform = own(eps.getST())
        transform.setType("sinvert")
        transform.setMatMode(slepc.ST.MatMode.SHELL)
        ksp = own(transform.getKSP())
        ksp.setType("preonly")
        session.precondition(own(ksp.getPC()), problem.solve, shape)
    session.run(eps.setFromOptions)
    session.run(eps.solve)
    reasons.report(session.petsc, eps, restarts)
    return eps


def _turned(problem: EigenProblem, centre: complex, turn: complex) -> EigenProblem:
    """With the eigenvalues (ε − centre)·turn. A real SLEPc takes no complex shift, so ours goes into the operator."""

    def operator(z: Array, out: Array) -> None:
        weighed = z
        if problem.metric:
            problem.metric(z, weighed := np.empty_like(z))
        problem.operator(z, out)
        out[...] = (out - centre * weighed) * turn

    def solve(r: Array, out: Array) -> None:
        assert problem.solve
        problem.solve(r, out)
        out *= 1 / turn

    return EigenProblem(problem.shape, operator, problem.metric, solve if problem.solve else None, 0.0)


def _real_pairs(session: Session, own: Own, eps: Any, shape: tuple[int, ...]) -> Iterator[tuple[complex, Array, Array]]:
    """As ``complex_modes`` takes them. Each overwrites the vectors of the one before."""
    parts = np.zeros(shape, complex), np.zeros(shape, complex)
    vectors, index = [own(session.vector(part)) for part in parts], 0
    while index < eps.getConverged():
        value = complex(eps.getEigenpair(index, *vectors))
        yield value, *parts
        index += 2 if value.imag else 1
