"""Richardson's iteration by KSP, which keeps only two vectors of its own."""

import re
from collections.abc import Callable
from typing import Any

from ...core.arrays import Array
from ..base import Apply
from . import options, reasons
from .session import Session

# These only watch a solve. Any other option is meant for GMRES, or for a method of the user's choice.
_WATCHING = re.compile(r"ksp_(monitor|view|converged_reason|converged_rate)\w*")


def users_tuning(session: Session, prefix: str) -> str:
    given = options.given(session.petsc)
    own = (name for name in given if name.startswith((f"{prefix}ksp_", f"{prefix}pc_")))
    return options.spelled({name: given[name] for name in own if not _WATCHING.fullmatch(name.removeprefix(prefix))})


def relax(
    session: Session,
    operator: Apply,
    preconditioner: Apply,
    b: Array,
    x: Array,
    is_finished: Callable[[], bool],
    prefix: str,
    *,
    from_zero: bool,
) -> float:
    petsc, verdicts = session.petsc, session.petsc.KSP.ConvergedReason

    def test(*_: Any) -> int:
        has_ended = session.callbacks.attempt(is_finished) or session.callbacks.failures
        return verdicts.CONVERGED_ITS if has_ended else verdicts.CONVERGED_ITERATING

    with session.lifetimes.temporary() as own:
        ksp = own(petsc.KSP().create(session.petsc_comm))
        ksp.setOptionsPrefix(prefix or None)
        ksp.setOperators(own(session.shell(operator, b.shape)))
        ksp.setType("richardson")
        # With this norm, the residual is not looked at again once the preconditioner has had it.
        ksp.setNormType(petsc.KSP.NormType.UNPRECONDITIONED)
        ksp.setInitialGuessNonzero(not from_zero)
        ksp.setConvergenceTest(test)
        session.precondition(own(ksp.getPC()), preconditioner, b.shape)
        vectors = own(session.vector(b)), own(session.vector(x))
        session.run(ksp.setFromOptions)
        session.run(lambda: ksp.solve(*vectors))
        reasons.report(petsc, ksp, ksp.max_it)
        return ksp.getResidualNorm()
