"""The distributed backend: PETSc's KSP and SLEPc's EPS, on shell operators."""

import itertools
import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core import progress
from ..core.arrays import Array, Sparse
from ..errors import ConvergenceError, TooLargeError
from .base import NEWTON_RESTART, Apply, Backend, EigenProblem, Equations, KrylovResult, KrylovSolver, Linearisation
from .communicator import ALONE, Communicator
from .mpi_communicator import MpiCommunicator, world_communicator
from .petsc_startup import libraries, refusal

_RIGHT_PRECONDITIONED = ("fgmres", "pipefgmres", "gcr", "pipegcr", "fbcgs", "fbcgsr", "pipebcgs", "qmrcgs")
_defaults: set[str] = set()
_WITH_GAIN = ("gmres", "fgmres", "lgmres", "dgmres", "pgmres")


class _Shell:
    """Context of a PETSc Python matrix or preconditioner."""

    def __init__(self, apply: Apply, shape: tuple[int, ...], failures: list[BaseException], comm: Any) -> None:
        self._apply, self._shape, self._failures, self._comm = apply, shape, failures, comm
        self._calls = itertools.count(1)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        # An exception that crossed PETSc would come out as an error code. It is kept for the caller, and
        # the identity soon ends any Krylov method. NaN would leave SLEPc's objects in a state that cannot be freed.
        if not self._failures:
            progress.note("iteration {}", next(self._calls))
            try:
                self._apply(_writable_view(x.array_r).reshape(self._shape), y.array_w.reshape(self._shape))
                return
            except BaseException as error:
                self._failures.append(error)
                self._comm.end_unless_shared(error)
        y.array_w[:] = x.array_r

    apply = mult


def _writable_view(values: Array) -> Array:
    """Kernels only read their input, but Numba would compile them again for a read-only array."""
    interface = values.__array_interface__ | {"data": (values.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, base=values))


def _on_reals(apply: Apply) -> Apply:
    """PETSc's scalars are complex. With real operators and loads, its vectors stay real."""

    def widened(x: Array, out: Array) -> None:
        apply(np.ascontiguousarray(x.real), image := np.empty(x.shape))
        out[...] = image

    return widened


def _check_mumps(status: int, prefix: str) -> None:
    if status in (-2, -6, -10):  # no entries at all; singular in structure; singular in value
        raise ZeroDivisionError("the matrix is singular")
    if status < 0:
        raise ConvergenceError(
            f"MUMPS failed with INFOG(1) = {status}, most often for lack of memory. Use more ranks or machines, "
            f"or raise -{prefix}mat_mumps_icntl_14"
        )


class PetscBackend(Backend):
    name = "petsc"

    def __init__(self, group: Communicator | None = None) -> None:
        """By default, on all ranks."""
        self._petsc, self._slepc = libraries(group)
        ranks = group or world_communicator()
        self.comm, self._petsc_comm = ALONE, self._petsc.COMM_SELF
        if isinstance(ranks, MpiCommunicator) and ranks.size > 1:
            self.comm, self._petsc_comm = ranks, self._petsc.Comm(ranks.mpi_comm)
        self._failures: list[BaseException] = []

    def krylov(
        self, shape: tuple[int, ...], operator: Apply, preconditioner: Apply, restart: int, prefix: str
    ) -> KrylovSolver:
        ksp = self._new_ksp(prefix)
        ksp.setOperators(self._shell(operator, shape))
        ksp.setType("gmres")
        ksp.setGMRESRestart(restart)
        left = (self._petsc.Options(prefix or None).getString("ksp_type", "gmres") or "") not in _RIGHT_PRECONDITIONED
        ksp.setPCSide(self._petsc.PC.Side.LEFT if left else self._petsc.PC.Side.RIGHT)
        ksp.setComputeSingularValues(True)
        self._precondition(ksp, preconditioner, shape)

        def solve(b: Array, tol: float, most_iterations: int) -> KrylovResult:
            ksp.setTolerances(rtol=tol, atol=0.0, max_it=most_iterations)
            self._run(ksp.setFromOptions)
            x = np.zeros(shape, complex)
            self._run(lambda: ksp.solve(self._wrap(b), self._wrap(x)))
            iterations = ksp.getIterationNumber()
            gain = ksp.computeExtremeSingularValues()[1] if iterations and ksp.getType() in _WITH_GAIN else 1.0
            residual = ksp.getResidualNorm()
            if ksp.getPCSide() != self._petsc.PC.Side.LEFT:  # then the norm is that of the plain residual
                image, correction = np.empty((2, *shape), complex)
                operator(x, image)
                preconditioner(b - image, correction)
                residual = self.comm.norm(correction)
            return KrylovResult(x, iterations, min(gain, 1.0) if gain >= 0 else 1.0, residual)

        return solve

    def solve_linearised(self, jacobian: Linearisation, b: Array) -> tuple[Array, int]:
        if jacobian.operator is None:
            jacobian.inverse(b, x := np.empty_like(b))
            return x, 0
        krylov = self.krylov(b.shape, _on_reals(jacobian.operator), _on_reals(jacobian.inverse), NEWTON_RESTART, "")
        found = krylov(b + 0j, jacobian.tol, jacobian.patience)
        return found.x.real.copy(), found.iterations

    def newton(self, equations: Equations, start: Array) -> None:
        self.release()
        snes, shape, now = self._petsc.SNES().create(self._petsc_comm), start.shape, dict[str, Any]()
        ksp, reasons = snes.getKSP(), self._petsc.SNES.ConvergedReason

        def guarded(action: Callable[[], object]) -> Any:
            try:
                return None if self._failures else action()
            except BaseException as error:  # as in a shell
                self._failures.append(error)
                self.comm.end_unless_shared(error)

        def residual(_: Any, y: Any, out: Any) -> None:
            found = guarded(lambda: equations.residual(y.array_r.real.reshape(shape).copy()))
            out.array_w[:] = 0.0 if found is None else found.ravel()

        def linearise(_: Any, y: Any, *__: Any) -> None:
            if jacobian := guarded(lambda: equations.linearise(y.array_r.real.reshape(shape).copy())):
                now["jacobian"] = jacobian
                ksp.setType("gmres" if jacobian.operator else "preonly")
                ksp.setGMRESRestart(NEWTON_RESTART)
                ksp.setTolerances(rtol=jacobian.tol, atol=0.0, max_it=jacobian.patience)
                if jacobian.operator:
                    ksp.setFromOptions()

        def test(_: Any, steps: int, __: Any) -> int:
            step = -snes.getSolutionUpdate().array_r.real.reshape(shape) if steps else start
            iterations = ksp.getIterationNumber() if steps and not self._failures and now["jacobian"].operator else 0
            now["finished"] = steps and guarded(lambda: equations.is_finished(step, iterations))
            return reasons.CONVERGED_ITS if now["finished"] or self._failures else reasons.CONVERGED_ITERATING

        snes.setFunction(residual, self._wrap(np.zeros(shape, complex)))
        snes.setJacobian(linearise, self._shell(_on_reals(lambda x, out: now["jacobian"].operator(x, out)), shape))
        self._precondition(ksp, _on_reals(lambda x, out: now["jacobian"].inverse(x, out)), shape)
        snes.setConvergenceTest(test)
        snes.setTolerances(max_it=1000)
        snes.setMaxKSPFailures(1000)
        # Whether a step may be taken whole is how the caller knows that it has stayed on its branch.
        self._default_option("snes_linesearch_type", "basic")
        try:
            self._run(snes.setFromOptions)
            self._run(lambda: snes.solve(None, self._wrap(start + 0j)))
        finally:
            snes.destroy()

    def factorise(self, rows: Sparse, prefix: str) -> Callable[[Array], Array]:
        petsc = self._petsc
        progress.note("factorising {:,} unknowns", rows.shape[1])
        self._require_indices(max(rows.shape[1], self.comm.max(rows.nnz)), "entries in a matrix")
        rows.sort_indices()
        sizes = (rows.shape[0], rows.shape[1])
        structure = (
            rows.indptr.astype(petsc.IntType),
            rows.indices.astype(petsc.IntType),
            rows.data.astype(complex, copy=False),
        )
        matrix = petsc.Mat().createAIJ((sizes, sizes), csr=structure, comm=self._petsc_comm)
        ksp = self._new_ksp(prefix)
        ksp.setOperators(matrix)
        ksp.setType("preonly")
        pc = ksp.getPC()
        package = next((name for name in ("mumps", "superlu_dist") if petsc.Sys.hasExternalPackage(name)), None)
        if package:
            pc.setType("lu")
            pc.setFactorSolverType(package)
            # Room for delayed pivots: the operators are indefinite.
            self._default_option(f"{prefix}mat_mumps_icntl_14", 60)
        else:
            pc.setType("lu" if self.comm.size == 1 else "redundant")
        self._run(ksp.setFromOptions)
        self._run(ksp.setUp)
        if pc.getType() == "lu" and pc.getFactorSolverType() == "mumps":
            _check_mumps(pc.getFactorMatrix().getMumpsInfog(1), prefix)

        is_real = not self.comm.max(np.iscomplexobj(rows.data))

        def solve_one(b: Array) -> Array:
            x = np.zeros(b.shape, complex)
            self._run(lambda: ksp.solve(self._wrap(np.ascontiguousarray(b, complex)), self._wrap(x)))
            return x

        def solve(b: Array) -> Array:
            if not is_real or np.iscomplexobj(b):
                return solve_one(b) if b.ndim == 1 else np.stack([*map(solve_one, b.T)], axis=1)
            if b.ndim == 1:
                return solve_one(b).real.copy()
            # PETSc's scalars are complex, so one solve serves two real loads.
            sizes = np.sqrt(self.comm.sum((b * b).sum(axis=0)))
            pairs = np.zeros((len(b), b.shape[1] + b.shape[1] % 2))
            pairs[:, : b.shape[1]] = b / np.where(sizes > 0, sizes, 1)
            return solve(pairs.view(complex)).view(float)[:, : b.shape[1]] * sizes

        return solve

    def eigensolve(
        self, problem: EigenProblem, start: Array, count: int, basis: int, tol: float, restarts: int
    ) -> tuple[Array, list[Array]]:
        slepc, shape = self._slepc, problem.shape
        eps = slepc.EPS().create(self._petsc_comm)
        metric = self._shell(problem.metric, shape) if problem.metric else None
        eps.setOperators(self._shell(problem.operator, shape), metric)
        eps.setProblemType(slepc.EPS.ProblemType.GNHEP if metric else slepc.EPS.ProblemType.NHEP)
        eps.setDimensions(count, basis)
        eps.setTolerances(tol, restarts)
        eps.setInitialSpace([self._wrap(start.copy())])
        if problem.solve:
            eps.setTarget(problem.shift)
            eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
            transform = eps.getST()
            transform.setType("sinvert")
            transform.setMatMode(slepc.ST.MatMode.SHELL)
            transform.getKSP().setType("preonly")
            self._precondition(transform.getKSP(), problem.solve, shape)
        try:
            self._run(eps.setFromOptions)
            self._run(eps.solve)
            found = range(min(eps.getConverged(), count))
            vectors = [np.empty(shape, complex) for _ in found]
            return np.array([eps.getEigenpair(n, self._wrap(vectors[n])) for n in found], complex), vectors
        finally:
            eps.destroy()

    def release(self) -> None:
        # Objects that Python has dropped wait here to be destroyed by all ranks together.
        self._petsc.garbage_cleanup(self._petsc_comm)

    def _run(self, action: Callable[[], Any]) -> None:
        try:
            action()
        except self._petsc.Error as error:
            if not self._failures:
                given = self._petsc.Options().getAll()
                raise refusal(error, {name: value for name, value in given.items() if name not in _defaults}) from None
        if self._failures:
            raise self._failures.pop()

    def _require_indices(self, count: float, what: str) -> None:
        if count > (limit := np.iinfo(self._petsc.IntType).max):
            raise TooLargeError(
                f"{int(count):,} {what} are more than the {limit:,} that this PETSc can count. "
                "Use one that was configured --with-64-bit-indices, a smaller network, or a looser tol"
            )

    def _default_option(self, name: str, value: Any) -> None:
        options = self._petsc.Options()
        if not options.hasName(name):
            options[name] = value
            _defaults.add(name)

    def _new_ksp(self, prefix: str) -> Any:
        self.release()
        ksp = self._petsc.KSP().create(self._petsc_comm)
        ksp.setOptionsPrefix(prefix or None)
        return ksp

    def _precondition(self, ksp: Any, apply: Apply, shape: tuple[int, ...]) -> None:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Shell(apply, shape, self._failures, self.comm))

    def _shell(self, apply: Apply, shape: tuple[int, ...]) -> Any:
        self._require_indices(self.comm.sum(math.prod(shape)), "unknowns")
        sizes = (math.prod(shape), None)
        context = _Shell(apply, shape, self._failures, self.comm)
        matrix = self._petsc.Mat().createPython((sizes, sizes), context, comm=self._petsc_comm)
        matrix.setUp()
        return matrix

    def _wrap(self, values: Array) -> Any:
        return self._petsc.Vec().createWithArray(values.reshape(-1), (values.size, None), comm=self._petsc_comm)
