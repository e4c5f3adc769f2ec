"""The distributed LU: by MUMPS or SuperLU_DIST, or else by PETSc's own on every rank."""

import sys
from typing import Any

import numpy as np

from ...core import progress
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp, note_stop
from ...errors import ConvergenceError, TooLargeError
from . import options, reasons
from .scalars import from_scalars
from .session import Session
from .startup import parallel_lu_packages

# The percentage of room that MUMPS leaves for delayed pivots. The operators are indefinite.
_SPARE_ROOM = 60
# MUMPS's INFOG(1) for a matrix with no entries, for one that is singular in structure, and in value.
_MUMPS_SINGULAR = (-2, -6, -10)
# PC_FACTOR_OUTMEMORY.
_OUT_OF_MEMORY = 3


class Factors:
    """Called with loads, as ``Backend.factorise`` describes."""

    def __init__(self, session: Session, rows: Sparse, prefix: str) -> None:
        progress.note("factorising {:,} unknowns", rows.shape[1])
        self._session, self._prefix, comm = session, prefix, session.comm
        self._has_real_solutions = not comm.max(np.iscomplexobj(rows.data))
        #: The kind of the matrix. Real scalars take half the memory and a quarter of the work, or less, if it is float.
        self._kind: type = complex if not self._has_real_solutions and comm.max(rows.data.imag.any()) else float
        own, package = session.lifetimes.as_long_as(self), next(iter(parallel_lu_packages(session.petsc)), None)
        matrix = own(session.matrix(rows.real if self._kind is float else rows.astype(complex, copy=False)))
        if not package and session.width(self._kind) == 2:
            matrix.convert("baij")  # PETSc's own LU exchanges rows only within a block, and a pivot may be imaginary
        ksp = self._ksp = own(session.petsc.KSP().create(session.petsc_comm))
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        pc = own(ksp.getPC())
        pc.setType("lu" if package or comm.size == 1 else "redundant")
        if package:
            pc.setFactorSolverType(package)
        session.run(ksp.setFromOptions)
        session.run(ksp.setUp, defaults={f"{prefix}mat_mumps_icntl_14": _SPARE_ROOM})
        self._check(pc)

    def __call__(self, b: Array) -> Array:
        if np.iscomplexobj(b) or not self._has_real_solutions:
            return self._solve_complex(np.asarray(b, complex))
        if b.ndim == 1 or self._session.scalar is float:
            return self._solve(np.asarray(b, float))
        # With complex scalars, one solve serves two real loads.
        sizes = np.sqrt(self._session.comm.sum((b * b).sum(axis=0)))
        pairs = np.zeros((len(b), b.shape[1] + b.shape[1] % 2))
        pairs[:, : b.shape[1]] = b / np.where(sizes > 0, sizes, 1)
        return self._solve(pairs.view(complex)).view(float)[:, : b.shape[1]] * sizes

    def _solve_complex(self, b: Array) -> Array:
        if self._kind is complex or self._session.scalar is complex:
            return self._solve(b)
        parts = np.ascontiguousarray(b[:, None] if b.ndim == 1 else b).view(float)
        return self._solve(parts).view(complex).reshape(b.shape)

    def _solve(self, b: Array) -> Array:
        """For loads that the matrix takes as they are."""
        if b.ndim > 1:
            return np.stack([*map(self._solve, b.T)], axis=1)
        session, ksp, kind = self._session, self._ksp, complex if np.iscomplexobj(b) else float
        scalars: Array = np.zeros(session.width(kind) * len(b), session.scalar)
        with session.lifetimes.temporary() as own:
            vectors = own(session.vector(b)), own(session.vector(scalars))
            session.run(lambda: ksp.solve(*vectors))
        if ksp.getType() != "preonly" and reasons.report(session.petsc, ksp, sys.maxsize) < 0:
            reason = reasons.name_of(ksp.ConvergedReason, ksp.getConvergedReason())
            raise GaveUp(f"the iteration that -{self._prefix}ksp_type put in place of an LU stopped with {reason}")
        return from_scalars(scalars, kind, b.shape)

    def _check(self, pc: Any) -> None:
        """Record how the factorisation ended, and raise if it failed."""
        session, status = self._session, 0
        method = pc.getFactorSolverType() if pc.getType() == "lu" else pc.getType()
        if method == "mumps":
            with session.lifetimes.temporary() as own:
                status = min(own(pc.getFactorMatrix()).getMumpsInfog(1), 0)
        has_failed = session.comm.max(self._ksp.getConvergedReason() < 0)
        reason = f"INFOG(1) = {status}" if status else "DIVERGED_PC_FAILED" if has_failed else ""
        note_stop(f"{self._prefix}PC by {method}", reason or "factorised")
        if status and status not in _MUMPS_SINGULAR:
            given = {name: value for name, value in options.given(session.petsc).items() if "mat_mumps" in name}
            raise ConvergenceError(
                f"MUMPS failed with {reason}, most often for lack of memory. Use more ranks or machines, or raise "
                f"-{self._prefix}mat_mumps_icntl_14" + f". It was given {options.spelled(given)}" * bool(given)
            )
        # Older versions of petsc4py do not say why a factorisation has failed.
        if reason and hasattr(pc, "getFailedReason") and session.comm.max(pc.getFailedReason() == _OUT_OF_MEMORY):
            raise TooLargeError(f"the factors by {method} do not fit in memory. Use more ranks or machines")
        if reason:
            raise ZeroDivisionError(f"the matrix is singular ({reason})")
