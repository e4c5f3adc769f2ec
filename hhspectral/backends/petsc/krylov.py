"""KSP on shell operators. With real scalars, it iterates on the real form."""

import numpy as np

from ...core.arrays import Array
from ..base import Apply, KrylovResult
from . import options, reasons
from .scalars import from_scalars
from .session import Session

_RIGHT_PRECONDITIONED = ("fgmres", "pipefgmres", "gcr", "pipegcr", "fbcgs", "fbcgsr", "pipebcgs", "qmrcgs")
_WITH_GAIN = ("gmres", "fgmres", "lgmres", "dgmres", "pgmres")


class Krylov:
    """A ``KrylovSolver``, for values of this ``kind``: float or complex."""

    def __init__(
        self,
        session: Session,
        shape: tuple[int, ...],
        operator: Apply,
        preconditioner: Apply,
        restart: int,
        prefix: str,
        kind: type = complex,
    ) -> None:
        self._session, self._shape, self._kind = session, shape, kind
        self._operator, self._preconditioner = operator, preconditioner
        petsc, own = session.petsc, session.lifetimes.as_long_as(self)
        ksp = self._ksp = own(petsc.KSP().create(session.petsc_comm))
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(own(session.shell(operator, shape, kind)))
        ksp.setType("gmres")
        ksp.setGMRESRestart(restart)
        is_right = options.given(petsc).get(f"{prefix}ksp_type") in _RIGHT_PRECONDITIONED
        ksp.setPCSide(petsc.PC.Side.RIGHT if is_right else petsc.PC.Side.LEFT)
        ksp.setComputeSingularValues(True)
        session.precondition(own(ksp.getPC()), preconditioner, shape, kind)

    def __call__(self, b: Array, tol: float, most_iterations: int) -> KrylovResult:
        session, ksp = self._session, self._ksp
        ksp.setTolerances(rtol=tol, atol=0.0, max_it=most_iterations)
        session.run(ksp.setFromOptions)
        scalars: Array = np.zeros(session.width(self._kind) * b.size, session.scalar)
        with session.lifetimes.temporary() as own:
            vectors = own(session.vector(np.asarray(b, self._kind))), own(session.vector(scalars))
            session.run(lambda: ksp.solve(*vectors))
        reasons.report(session.petsc, ksp, most_iterations)
        x, iterations = from_scalars(scalars, self._kind, self._shape), ksp.getIterationNumber()
        if not np.isfinite(residual := self._residual(b, x)):
            return KrylovResult(x, iterations, 0.0, np.inf)
        gain = ksp.computeExtremeSingularValues()[1] if iterations and ksp.getType() in _WITH_GAIN else 1.0
        return KrylovResult(x, iterations, min(gain, 1.0) if gain >= 0 else 1.0, residual)

    def _residual(self, b: Array, x: Array) -> float:
        """The preconditioned one, which a user's choice of method may not have measured."""
        if self._ksp.getNormType() == self._session.petsc.KSP.NormType.PRECONDITIONED:
            return self._ksp.getResidualNorm()
        image, correction = np.empty((2, *self._shape), self._kind)
        self._operator(x, image)
        self._preconditioner(b - image, correction)
        return self._session.comm.norm(correction)
