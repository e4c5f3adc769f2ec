"""The nonlinear analyses, as ``explain`` and the record of methods show them. Each has one method."""

from contextlib import AbstractContextManager

from ..harmonic.solve.system import likelier_preconditioner
from ..planning.costs import SETTING_UP, Cost
from ..planning.explanation import remark
from ..planning.method import Job
from ..planning.only_method import only_method
from ..planning.traits import Traits
from ..questions.growth import GrowthJob
from ..questions.shared.estimates import harmonics_of_a_response
from ..questions.shared.harmonic_solvers import solve_cost
from ..stepping.implicit.radau import step_work
from .jacobian import suits_blocks
from .steady import TYPICAL_BASIS, Solver
from .tangent import LINEAR_SOLVES

# About how many Jacobians it takes to reach a state from rest, and to go on to the next one along a branch.
_JACOBIANS_FROM_REST = 20
_JACOBIANS_PER_POINT = 2


def finding_states(solver: Solver, *, check: bool, further_points: float = 0) -> AbstractContextManager[None]:
    """One from rest, and that many more, each from the last."""
    traits = Traits(solver.system.network, solver.backend.comm)

    def estimate() -> Cost:
        jacobians, block = _JACOBIANS_FROM_REST + _JACOBIANS_PER_POINT * further_points, len(TYPICAL_BASIS.both_signs)
        method = solver.solving.jacobians.method
        may_choose = method == "auto" and traits.comm.size == 1
        if method == "direct" or (may_choose and suits_blocks(solver.system, TYPICAL_BASIS)):
            each = 4e5 + solver.system.pattern.operations(block) / 22
            return Cost(
                5 * SETTING_UP + jacobians * each,
                3 * solver.system.pattern.bytes(block),
                "with a block LU of each Jacobian",
            )
        kind = likelier_preconditioner(traits, insisted=True)
        linear = solve_cost(kind, traits, max(harmonics_of_a_response(traits, solver.tol), block))
        work = LINEAR_SOLVES * jacobians / _JACOBIANS_FROM_REST * (linear.setting_up + linear.each_solve)
        return Cost(5 * SETTING_UP + work, 3 * linear.memory, "with an iteration on each Jacobian")

    def then() -> list[Job]:
        return [GrowthJob.check(traits, solver.backend, purpose="of the linear part").beside(estimate().work)] * check

    remark(
        "How many steps Newton's method takes, and the plan of any later question, depend on the state that it finds."
    )
    proves = "a state that solves the equations, with its error"
    return only_method("nonlinear state", "Newton's method", proves, traits, estimate, then=then)


def following_in_time(linear: Traits, radians: float) -> AbstractContextManager[None]:
    def estimate() -> Cost:
        sites = linear.size / linear.comm.size
        return Cost(
            SETTING_UP + 3 * radians * (3e5 + step_work(min(linear.size, 30), is_real=True) + 2e4 * sites),
            2e4 * sites,
        )

    proves = "the motion, from runs that agree"
    return only_method("nonlinear motion", "implicit steps", proves, linear, estimate)
