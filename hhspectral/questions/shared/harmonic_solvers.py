"""The ways to solve the harmonic equations. The tables of responses and of modes both hold them."""

from typing import NamedTuple

from ...core.attempts import GaveUp
from ...harmonic.base.footprint import solve_bytes
from ...harmonic.direct.chain import is_chain
from ...harmonic.preconditioners.chebyshev import LARGE, SMALLEST, most_steps
from ...harmonic.solve.system import Kind, Solving, likelier_preconditioner, why_not_mean, why_not_sites
from ...planning import limits
from ...planning.costs import Factors
from ...planning.traits import Traits

# GMRES takes about this many iterations with a preconditioner that suits the network.
_USUAL_ITERATIONS = 9
#: For the message that a direct solve does not fit in memory.
AFTER_A_STALL = ", which was begun since the iteration did not converge"


class SolveCost(NamedTuple):
    """On one window, at one frequency."""

    setting_up: float
    each_solve: float
    memory: float
    #: Of one step, where the solve is an iteration.
    each_iteration: float = 0.0


def why_not_iterate(traits: Traits) -> str:
    """Why elimination is better than the likelier preconditioner, where the choice is free."""
    if likelier_preconditioner(traits, insisted=False) == "sites" or traits.has_many_tones:
        return ""
    if traits.is_static:
        return "without modulation, the preconditioner would itself be the direct solve"
    return "a strongly coupled chain is a narrow band, which elimination suits" if is_chain(traits) else ""


def why_not_preconditioner(kind: Kind, traits: Traits, *, insisted: bool) -> str:
    return (why_not_sites if kind == "sites" else why_not_mean)(traits, insisted=insisted)


def iterating(kind: Kind, traits: Traits, failures: dict[str, GaveUp], *, insisted: bool) -> Solving:
    """With as much patience as what may come next allows."""
    other: Kind = "mean" if kind == "sites" else "sites"
    if not why_not_preconditioner(other, traits, insisted=insisted) and not any(other in name for name in failures):
        return Solving(kind, limits.USUAL_ITERATIONS)
    return Solving(kind) if insisted else Solving(kind, limits.USUAL_ITERATIONS, rests_on_memory=True)


def stall_among(failures: dict[str, GaveUp]) -> GaveUp | None:
    stalls = [failure for name, failure in failures.items() if name.endswith("iteration")]
    return stalls[-1] if stalls else None


def solve_cost(kind: Kind, traits: Traits, harmonics: int) -> SolveCost:
    size, ranks, tones = traits.size, traits.comm.size, max(len(traits.bounds.tones), 1)
    unknowns, bandwidth = size * harmonics / ranks, traits.bounds.bandwidth
    product = 5e4 + unknowns * (2 + 2 * tones + traits.bonds_per_site)
    if kind in ("band", "multiport"):
        half = size * (bandwidth + 1)
        return SolveCost(
            0.7 * unknowns * half**2 if kind == "band" else 2e6 + 20 * unknowns * half,
            8 * unknowns * half,
            200 * unknowns * half,
        )
    if kind == "sparse":
        # The harmonics are one more dimension, across which the factorisation can cut where it is long.
        block = min(harmonics, (harmonics * max(bandwidth, 1) * traits.graph.separator * 4) ** 0.5)
        factors = Factors.of(traits, block)
        share = harmonics / block / ranks
        return SolveCost(
            factors.work * share + 60 * product,
            3 * (factors.solve * share + product),
            factors.bytes * share + 300 * unknowns,
        )
    # One that is not the likelier is tried only after a stall, and will hardly be quick then.
    is_likelier = kind == likelier_preconditioner(traits, insisted=False)
    iterations, memory = (
        _USUAL_ITERATIONS if is_likelier else limits.USUAL_ITERATIONS,
        solve_bytes(size / ranks, harmonics),
    )
    if kind == "mean":
        factors = Factors.of(traits)
        each = 2 * iterations * (product + harmonics * factors.solve / ranks)
        memory += harmonics * factors.bytes / ranks
        return SolveCost(harmonics * factors.work / ranks, each, memory, each / iterations)
    iterations += round(20 * traits.bounds.bond_rate / traits.network.w)
    steps = 5 * traits.bounds.bond_rate / max(traits.bounds.least_friction / 2, 1e-12 * traits.network.w)
    # The coarse operator's own error, of about bonds²/w, shows once the loss is below it.
    iterations += min(round(steps * traits.bounds.bond_rate / traits.network.w / 100), 3 * _USUAL_ITERATIONS)
    memory = solve_bytes(size / ranks, harmonics, by_gmres=iterations > 2 * _USUAL_ITERATIONS)
    # The polynomial is usually shorter than ``steps``, since Gershgorin's bound on the bands is wide.
    if size >= SMALLEST and steps < 3 * most_steps(size):
        setting_up, coarse = 2e3 * size / ranks + steps * size / ranks, steps * size / ranks
    elif size < LARGE:  # the graph is not worth measuring
        setting_up, coarse = 3e3 * size, 300.0 * size
    else:
        factors = Factors.of(traits, hops=2)
        setting_up, coarse, memory = factors.work / ranks, factors.solve / ranks, memory + factors.bytes / ranks
    smoothing = product * (1.5 + bandwidth / 4)
    return SolveCost(setting_up + 4 * smoothing, iterations * (smoothing + coarse), memory, smoothing + coarse)
