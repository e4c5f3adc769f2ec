"""Newton's method, by SNES."""

from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.attempts import note_stop
from ...errors import InputError
from ..base import NEWTON_RESTART, Equations, Linearisation
from . import options, reasons
from .scalars import from_scalars
from .session import Session

# The equations say when they are finished, long before this.
_MOST_STEPS = 1000
# Whether a step may be taken whole is how the caller knows that it has stayed on its branch.
_WHOLE_STEPS = {"snes_linesearch_type": "basic", "snes_linesearch_damping": 1}


def newton(session: Session, equations: Equations, start: Array) -> None:
    with session.lifetimes.temporary() as own:
        snes = own(session.petsc.SNES().create(session.petsc_comm))
        ksp = own(snes.getKSP())
        steps = _Steps(session, equations, ksp, start.shape)
        snes.setFunction(steps.residual, own(session.vector(np.zeros(start.shape))))
        snes.setJacobian(steps.linearise, own(session.shell(steps.multiply, start.shape, float)))
        session.precondition(own(ksp.getPC()), steps.invert, start.shape, float)
        snes.setConvergenceTest(steps.test)
        snes.setTolerances(max_it=_MOST_STEPS)
        snes.setMaxKSPFailures(_MOST_STEPS)
        session.run(snes.setFromOptions, overrides=_WHOLE_STEPS)
        if snes.getType() != "newtonls":
            raise InputError(
                f"PETSc cannot work with the option -snes_type {snes.getType()}: only newtonls takes whole Newton "
                "steps, which show that a state has stayed on its branch"
            )
        if ignored := options.given_among(session.petsc, _WHOLE_STEPS):
            note_stop("SNES", f"took whole steps, whatever {options.spelled(ignored)} asks")
        session.run(lambda: snes.solve(None, own(session.vector(start.copy()))))
        reasons.report(session.petsc, snes, _MOST_STEPS)


class _Steps:
    """The equations, as SNES calls them."""

    def __init__(self, session: Session, equations: Equations, ksp: Any, shape: tuple[int, ...]) -> None:
        self._session, self._equations, self._ksp, self._shape = session, equations, ksp, shape
        self._attempt = session.callbacks.attempt
        self._jacobian: Linearisation

    def residual(self, _: Any, y: Any, out: Any) -> None:
        found = self._attempt(lambda: self._equations.residual(self._values(y)))
        out.array_w[:] = 0.0 if found is None else found.ravel()

    def linearise(self, _: Any, y: Any, *__: Any) -> None:
        self._attempt(lambda: self._prepare(self._equations.linearise(self._values(y))))

    def multiply(self, x: Array, out: Array) -> None:
        if self._jacobian.operator is None:
            given = options.spelled(options.given(self._session.petsc))
            raise InputError(f"PETSc cannot work with the options {given}: they multiply by a factorised Jacobian")
        self._jacobian.operator(x, out)

    def invert(self, x: Array, out: Array) -> None:
        self._jacobian.inverse(x, out)

    def test(self, snes: Any, steps: int, _: Any) -> int:
        is_finished = steps and self._attempt(lambda: self._is_finished(snes))
        codes = snes.ConvergedReason
        return codes.CONVERGED_ITS if is_finished or self._session.callbacks.failures else codes.CONVERGED_ITERATING

    def _prepare(self, jacobian: Linearisation) -> None:
        self._jacobian, ksp = jacobian, self._ksp
        ksp.setType("gmres" if jacobian.operator else "preonly")
        ksp.setGMRESRestart(NEWTON_RESTART)
        ksp.setTolerances(rtol=jacobian.tol, atol=0.0, max_it=jacobian.patience)
        if jacobian.operator:
            self._session.run(ksp.setFromOptions)

    def _is_finished(self, snes: Any) -> bool:
        iterations = 0
        if self._jacobian.operator:
            has_converged = reasons.report(self._session.petsc, self._ksp, self._jacobian.patience) > 0
            iterations = self._ksp.getIterationNumber() if has_converged else self._jacobian.patience
        with self._session.lifetimes.temporary() as own:
            step = -self._values(own(snes.getSolutionUpdate()))
        return self._equations.is_finished(step, iterations)

    def _values(self, vector: Any) -> Array:
        return from_scalars(vector.array_r, float, self._shape).copy()
