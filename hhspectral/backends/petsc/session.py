"""One analysis's use of PETSc: making its vectors and matrices, and calling it."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ...core import progress
from ...core.arrays import Array, Sparse
from ...core.cleanup import CycleCollector, after_analysis
from ...errors import TooLargeError
from ..base import Apply
from ..communicator import ALONE, Communicator
from ..mpi_communicator import MpiCommunicator, world_communicator
from . import options
from .lifetimes import Lifetimes
from .reasons import petsc_error_in, refusal
from .scalars import from_scalars, real_form, to_scalars, writable_view
from .startup import libraries

Value = TypeVar("Value")

_collector = CycleCollector()


class Session:
    """What it makes is the caller's to destroy, through ``lifetimes``. A ``kind`` of values is float or complex."""

    def __init__(self, group: Communicator | None = None) -> None:
        """By default, on all ranks."""
        self.petsc, self.slepc = libraries(group)
        #: PETSc's own kind.
        self.scalar: type = complex if np.dtype(self.petsc.ScalarType).kind == "c" else float
        ranks = group or world_communicator()
        self.comm, self.petsc_comm = ALONE, self.petsc.COMM_SELF
        if isinstance(ranks, MpiCommunicator) and ranks.size > 1:
            self.comm, self.petsc_comm = ranks, self.petsc.Comm(ranks.mpi_comm)
        self.lifetimes, self.callbacks = Lifetimes(self.comm), Callbacks(self.comm)
        self._began = time.process_time()
        after_analysis(self._close)

    def width(self, kind: type) -> int:
        """How many of PETSc's scalars one value takes."""
        return 2 if kind is complex and self.scalar is float else 1

    def vector(self, values: Array) -> Any:
        """A Vec of this rank's ``values``. It shares their memory wherever ``to_scalars`` gives a view."""
        scalars = to_scalars(values, self.scalar)
        return self.petsc.Vec().createWithArray(scalars, (scalars.size, None), comm=self.petsc_comm)

    def matrix(self, rows: Sparse) -> Any:
        """A square AIJ Mat, of which the ranks hold consecutive ``rows``. Complex ones may take their real form."""
        width = self.width(complex if np.iscomplexobj(rows.data) else float)
        self.require_indices(max(width * rows.shape[1], width**2 * self.comm.max(rows.nnz)), "entries in a matrix")
        rows.sort_indices()
        rows, index = real_form(rows) if width == 2 else rows, self.petsc.IntType
        parts = (rows.indptr, index), (rows.indices, index), (rows.data, self.scalar)
        csr = tuple(part.astype(kind, copy=False) for part, kind in parts)
        return self.petsc.Mat().createAIJ((rows.shape, rows.shape), bsize=width, csr=csr, comm=self.petsc_comm)

    def shell(self, apply: Apply, shape: tuple[int, ...], kind: type = complex) -> Any:
        """A Mat that calls ``apply``, for use under ``run``."""
        sizes = (self.width(kind) * math.prod(shape), None)
        self.require_indices(self.comm.sum(float(sizes[0])), "unknowns")
        context = _Shell(apply, shape, kind, self.callbacks)
        return self.petsc.Mat().createPython((sizes, sizes), context, comm=self.petsc_comm).setUp()

    def precondition(self, pc: Any, apply: Apply, shape: tuple[int, ...], kind: type = complex) -> None:
        pc.setType("python")
        pc.setPythonContext(_Shell(apply, shape, kind, self.callbacks))

    def run(
        self,
        action: Callable[[], object],
        *,
        defaults: options.Options | None = None,
        overrides: options.Options | None = None,
    ) -> None:
        """A call that reads PETSc's options, or calls us back. What fails in it is raised as one of our errors."""
        try:
            with options.lent(self.petsc, defaults or {}, overrides or {}):
                action()
        except (self.petsc.Error, SystemError) as error:
            if not self.callbacks.failures:
                if (cause := petsc_error_in(error, self.petsc)) is None:
                    raise
                raise refusal(cause, options.given(self.petsc)) from None
        if self.callbacks.failures:
            raise self.callbacks.failures.pop()

    def require_indices(self, count: float, what: str) -> None:
        if count > (limit := np.iinfo(self.petsc.IntType).max):
            raise TooLargeError(
                f"{int(count):,} {what} are more than the {limit:,} that this PETSc can count. "
                "Use one that was configured --with-64-bit-indices, a smaller network, or a looser tol"
            )

    def _close(self, failure: BaseException | None) -> None:
        """A ``failure`` that leaves the other ranks behind ends the program, and must not wait for them here."""
        has_work = self.lifetimes.keeps_any or self.callbacks.has_failed
        if has_work and self.comm.all_arrive(patiently=failure is None):
            self.lifetimes.destroy_all()
            # An exception from a shell holds that call's vectors. Once it is dropped, they wait here.
            self.petsc.garbage_cleanup(self.petsc_comm)
        _collector.after(time.process_time() - self._began)


class Callbacks:
    """An exception that crossed PETSc would come out as an error code. It is kept here until PETSc has returned."""

    def __init__(self, comm: Communicator) -> None:
        self._comm, self.failures, self.has_failed = comm, list[BaseException](), False

    def attempt(self, action: Callable[[], Value]) -> Value | None:
        """None if it fails, or if an earlier one has."""
        if self.failures:
            return None
        try:
            return action()
        except BaseException as error:
            self.failures.append(error)
            self.has_failed = True
            self._comm.end_unless_shared(error)
            return None


class _Shell:
    """Context of a PETSc Python matrix or preconditioner."""

    def __init__(self, apply: Apply, shape: tuple[int, ...], kind: type, callbacks: Callbacks) -> None:
        self._apply, self._shape, self._kind, self._callbacks = apply, shape, kind, callbacks
        self._calls = itertools.count(1)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._callbacks.attempt(lambda: self._multiply(writable_view(x.array_r), y.array_w))
        # The identity soon ends any Krylov method. NaN would leave SLEPc's objects in a state that cannot be freed.
        if self._callbacks.failures:
            y.array_w[:] = x.array_r

    apply = mult

    def _multiply(self, x: Array, y: Array) -> None:
        progress.note("iteration {}", next(self._calls))
        is_widened = self._kind is float and np.iscomplexobj(y)
        image = np.empty(self._shape) if is_widened else from_scalars(y, self._kind, self._shape)
        self._apply(from_scalars(x, self._kind, self._shape), image)
        if is_widened:
            y[:] = image.ravel()
