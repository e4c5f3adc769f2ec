"""The distributed LU: by MUMPS or SuperLU_DIST, or else by PETSc's own on every rank."""

import functools
import sys
from pathlib import Path
from typing import Any

import numpy as np

from ...core import progress
from ...core.arrays import Array, Sparse
from ...core.attempts import GaveUp, note_stop
from ...errors import ConvergenceError, TooLargeError
from ..communicator import Communicator
from . import options, reasons
from .scalars import from_scalars, to_scalars
from .session import Session
from .startup import parallel_lu_packages

# The percentage of room that MUMPS leaves for delayed pivots. The operators are indefinite.
_SPARE_ROOM = 60
# MUMPS's INFOG(1) for a matrix with no entries, for one that is singular in structure, and in value.
_MUMPS_SINGULAR = (-2, -6, -10)
# PC_FACTOR_OUTMEMORY.
_OUT_OF_MEMORY = 3
# In single precision, MUMPS's pivots must be this share of their column. Its usual 0.01 would lose one more digit.
_SINGLE_PIVOTS = 0.5
# MUMPS gathers the loads of one solve on its first rank, so it is given no more than this many.
_MOST_LOADS = 32
# SuperLU_DIST may exchange no rows. The real form of an imaginary pivot begins with 0, unless the equations are turned.
_TURN = 0.8 + 0.6j


def makes_single_factors(comm: Communicator) -> bool:
    """Whether this PETSc's MUMPS can also work in single precision. Collective."""
    return not comm.max("PETSC_HAVE_MUMPS_MIXED_PRECISION" not in _configuration())


@functools.cache
def _configuration() -> str:
    """PETSc's header, if it is installed. petsc4py has no call that tells."""
    import petsc4py

    config = petsc4py.get_config()
    header = Path(config["PETSC_DIR"], config["PETSC_ARCH"], "include", "petscconf.h")
    return header.read_text(errors="replace") if header.is_file() else ""


class Factors:
    """Called with loads, as ``Backend.factorise`` describes."""

    def __init__(self, session: Session, rows: Sparse, prefix: str) -> None:
        progress.note("factorising {:,} unknowns", rows.shape[1])
        self._session, self._prefix, comm = session, prefix, session.comm
        self._has_real_solutions = not comm.max(np.iscomplexobj(rows.data))
        #: The kind of the matrix. Real scalars take half the memory and a quarter of the work, or less, if it is float.
        self._kind: type = complex if not self._has_real_solutions and comm.max(rows.data.imag.any()) else float
        own, package = session.lifetimes.as_long_as(self), next(iter(parallel_lu_packages(session.petsc)), None)
        self._is_turned = package == "superlu_dist" and session.width(self._kind) == 2
        rows = rows.astype(complex) * _TURN if self._is_turned else rows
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
        defaults: dict[str, Any] = {"mat_mumps_icntl_14": _SPARE_ROOM}
        if not comm.max(rows.dtype not in (np.float32, np.complex64)) and makes_single_factors(comm):
            defaults |= {"pc_precision": "single", "mat_mumps_cntl_1": _SINGLE_PIVOTS}
        session.run(ksp.setUp, defaults={prefix + name: value for name, value in defaults.items()})
        self._check(pc)
        is_by_mumps = ksp.getType() == "preonly" and pc.getType() == "lu" and pc.getFactorSolverType() == "mumps"
        self._mumps: Any = own(pc.getFactorMatrix()) if is_by_mumps else None

    def __call__(self, b: Array) -> Array:
        if np.iscomplexobj(b) or not self._has_real_solutions:
            return self._solve_complex(np.asarray(b, complex))
        if b.ndim == 1 or self._session.scalar is float:
            return self._solve(np.asarray(b, float))
        # With complex scalars, one solve serves two real loads.
        sizes = np.sqrt(self._session.comm.sum((b * b).sum(axis=0)))
        pairs = np.zeros((len(b), b.shape[1] + b.shape[1] % 2))
        pairs[:, : b.shape[1]] = b / np.where(sizes > 0, sizes, 1)
        return np.ascontiguousarray(self._solve(pairs.view(complex))).view(float)[:, : b.shape[1]] * sizes

    def _solve_complex(self, b: Array) -> Array:
        if self._kind is complex or self._session.scalar is complex:
            return self._solve(b * _TURN if self._is_turned else b)
        parts = np.ascontiguousarray(b[:, None] if b.ndim == 1 else b).view(float)
        return np.ascontiguousarray(self._solve(parts)).view(complex).reshape(b.shape)

    def _solve(self, b: Array) -> Array:
        """For loads that the matrix takes as they are."""
        if b.ndim > 1 and (self._mumps is None or b.shape[1] == 1):
            return np.stack([*map(self._solve, b.T)], axis=1)
        if b.ndim > 1:
            return np.concatenate([*map(self._solve_rows, np.array_split(b.T, -(-b.shape[1] // _MOST_LOADS)))]).T
        session, ksp, kind = self._session, self._ksp, complex if np.iscomplexobj(b) else float
        scalars: Array = np.zeros(session.width(kind) * len(b), session.scalar)
        with session.lifetimes.temporary() as own:
            vectors = own(session.vector(b)), own(session.vector(scalars))
            session.run(lambda: ksp.solve(*vectors))
        if ksp.getType() != "preonly" and reasons.report(session.petsc, ksp, sys.maxsize) < 0:
            reason = reasons.name_of(ksp.ConvergedReason, ksp.getConvergedReason())
            raise GaveUp(f"the iteration that -{self._prefix}ksp_type put in place of an LU stopped with {reason}")
        return from_scalars(scalars, kind, b.shape)

    def _solve_rows(self, loads: Array) -> Array:
        """All in one pass over the factors, which is several times quicker than one pass for each."""
        session, mumps, kind = self._session, self._mumps, complex if np.iscomplexobj(loads) else float
        given, sizes = (
            to_scalars(loads, session.scalar),
            ((session.width(kind) * loads.shape[1], None), (None, len(loads))),
        )
        found = np.zeros_like(given)
        with session.lifetimes.temporary() as own:
            blocks = [
                own(session.petsc.Mat().createDense(sizes, array=each, comm=session.petsc_comm))
                for each in (given, found)
            ]
            session.run(lambda: mumps.matSolve(*blocks))
        return from_scalars(found, kind, loads.shape)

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
