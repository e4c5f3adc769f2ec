"""Arguments that settle stability without an eigenproblem."""

from ...core.attempts import GaveUp
from ...core.resources import blas_threads
from ...floquet.base.verdict import Growth, proved_bound
from ...floquet.bounds.adiabatic import adiabatic_bound
from ...floquet.bounds.energy import energy_bound, energy_obstacle
from ...floquet.bounds.riccati import riccati_bound, riccati_obstacle
from ...floquet.krylov.growth_search import BYTES_PER_SITE
from ...models.kinds.coupled_modes import CoupledModes
from ...models.views.passivity import only_loses_energy, rotating_wave_is_passive
from ...planning.costs import SETTING_UP, Cost, Factors
from ...planning.limits import DENSE_MAP_SITES, FEW_SITES
from ...planning.method import Method, Stage, Turn
from ...stepping.envelope.choice import may_split
from ..shared.dense import why_not_explicit, why_not_plain
from ..shared.estimates import energy_bound_cost, meter_of, periods_of_one_state
from .dense import ByTones
from .job import GrowthJob, why_not_periodic

_RWA = "rwa=True was asked for"
_NO_RATE = "it gives no rate"
_UNEVEN_LOSS = "the loss is not uniform, or the network is not reciprocal"
# Lanczos needs about this many periods to show that the invariant has one sign.
_LANCZOS_PERIODS = 150


class Proof(Method[GrowthJob, Growth]):
    def stage(self, job: GrowthJob) -> Stage:
        return Stage.PROOF


def _why_not_plain_and_whole(job: GrowthJob) -> str:
    return _RWA if job.traits.rwa else why_not_plain(job.traits)


def exactly(job: GrowthJob, periods: int | None = None) -> Growth:
    rate = 0.0 - (job.traits.network.uniform_loss or 0.0)
    return Growth(rate, rate, rate, "invariant", error=0.0, periods=periods)


class Hermitian(Proof):
    name = "Hermitian"
    proves = "that the growth rate is exactly −γ"
    asked_as = ("auto", "map", "implicit")

    def refusal(self, job: GrowthJob) -> str:
        if job.traits.degree != 1:
            return "it is for coupled modes"
        return _UNEVEN_LOSS if job.traits.network.uniform_loss is None else ""

    def cost(self, job: GrowthJob) -> Cost:
        return Cost(1e5 + 100.0 * job.traits.size)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        return exactly(job)


class Passive(Proof):
    name = "passive"
    proves = "that the energy cannot rise"
    asked_as = ("auto", "map", "implicit")

    def stage(self, job: GrowthJob) -> Stage:
        return Stage.PROOF if job.verdict_only else Stage.STAND_IN

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if not (traits.is_static or traits.rwa or traits.degree == 1 or traits.modulates_only_damping):
            return "the modulation can do work"
        if not job.verdict_only and job.asked in ByTones.asked_as and not ByTones().refusal(job):
            return "it gives no rate, and the waveform's tones do"
        return why_not_periodic(job) or (
            "" if traits.network.symmetric_stiffness or traits.degree == 1 else "the network is not reciprocal"
        )

    def cost(self, job: GrowthJob) -> Cost:
        return Cost(5e5 + 500.0 * job.traits.size + (Factors.of(job.traits).work if job.traits.is_mesh else 0))

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        network = job.traits.network
        if isinstance(network, CoupledModes):
            bound = network.growth_range()[1]
        elif rotating_wave_is_passive(network, job.traits.comm) if job.traits.rwa else only_loses_energy(network):
            bound = 0.0
        else:
            raise GaveUp("the stiffness and the damping are not shown to stay positive")
        if not bound <= job.enough:
            raise GaveUp(f"its bound on the rate is {bound:.3g}")
        return proved_bound(bound, "passive")


class Screen(Proof):
    name = "screen"
    proves = "an upper bound on the rate"
    asked_as = ("auto", "screen")

    def refusal(self, job: GrowthJob) -> str:
        if not job.verdict_only:
            return _NO_RATE
        return _why_not_plain_and_whole(job) or riccati_obstacle(job.traits.balanced.network, job.traits.subdomain)

    def cost(self, job: GrowthJob) -> Cost:
        traits = job.traits
        kinds = traits.kinds_of_site * (1 + traits.bonds_per_site / 2) * (1 + 16 * traits.bounds.bandwidth)
        return Cost(SETTING_UP + 3e3 * traits.subdomain.count + 500 * kinds, 1e3 * traits.subdomain.count)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        bound = riccati_bound(job.traits.balanced.network, job.traits.subdomain, job.disturbance or 0.0)
        if not bound < job.enough:
            raise GaveUp(f"its bound on the rate is {bound:.3g}")
        return proved_bound(bound, "screen")


class Adiabatic(Proof):
    name = "adiabatic"
    proves = "that the growth rate is −γ, but for the measured coupling between the signs of frequency"
    asked_as = ("auto", "search")

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if reason := why_not_periodic(job) or _why_not_plain_and_whole(job):
            return reason
        if not job.verdict_only and job.is_left_to_the_dense_map:
            return f"up to {DENSE_MAP_SITES} sites, the dense map also gives the fastest mode"
        if (loss := traits.network.uniform_loss) is None or loss < 0:
            return _UNEVEN_LOSS if loss is None else "the network has gain"
        if traits.is_static:
            return "there is no modulation"
        return "" if may_split(traits.subdomain) else "the sites are not all far faster than the modulation"

    def cost(self, job: GrowthJob) -> Cost:
        work = periods_of_one_state(job.traits, 1e-5 if job.verdict_only else 1e-10, 10).work
        return Cost(2 * SETTING_UP + work, 2e3 * job.traits.subdomain.count)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        with blas_threads(1):
            return adiabatic_bound(job.traits.balanced.network, job.traits.subdomain, sharp=not job.verdict_only)[0]


class Invariant(Proof):
    name = "invariant"
    proves = "that the growth rate is exactly −γ, but for a chance of 1e-6"
    asked_as = ("auto", "search")

    def refusal(self, job: GrowthJob) -> str:
        network = job.traits.network
        if reason := why_not_periodic(job) or _RWA * job.traits.rwa or why_not_explicit(job.traits):
            return reason
        if job.is_left_to_the_dense_map:
            return f"up to {DENSE_MAP_SITES} sites, the dense map is certain"
        if network.uniform_loss is None:
            return _UNEVEN_LOSS
        if not network.diagonal_lead or network.gyration is not None:
            return "the mass or the damping couples sites"
        return "a stiff mesh has modes all round the unit circle" if job.asked == "auto" and job.traits.is_stiff else ""

    def cost(self, job: GrowthJob) -> Cost:
        work = periods_of_one_state(job.traits, job.tol / 30, _LANCZOS_PERIODS).work
        return Cost(2 * SETTING_UP + work, BYTES_PER_SITE * job.traits.subdomain.count)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        with blas_threads(1):
            is_definite = job.search.has_definite_invariant()
        if job.search.periods:  # it usually knows within a few
            turn.spent += periods_of_one_state(job.traits, job.tol / 30, job.search.periods).work
        if not is_definite:
            raise GaveUp("the two signatures are not shown to keep to opposite halves of the unit circle")
        return exactly(job, job.search.periods)


class Energy(Method[GrowthJob, Growth]):
    """It gives no rate, so it stands after the methods that do, and overtakes them where they are slow."""

    name = "energy"
    proves = "an upper bound on the rate, from the most energy that the modulation can add"
    on_one_rank = True
    is_metered = True

    def refusal(self, job: GrowthJob) -> str:
        traits = job.traits
        if not job.verdict_only:
            return _NO_RATE
        if traits.size <= FEW_SITES:
            return f"up to {FEW_SITES} sites, all modes cost no more"
        if traits.degree == 1 or traits.rwa or traits.is_static or traits.network.multiports:
            return "it is for modulated oscillators, with no lines or blocks"
        if traits.is_plain and not traits.is_mesh and not riccati_obstacle(traits.balanced.network, traits.subdomain):
            return "the screen's bound is tighter"
        return why_not_periodic(job) or energy_obstacle(traits.network)

    def cost(self, job: GrowthJob) -> Cost:
        return energy_bound_cost(job.traits)

    def run(self, job: GrowthJob, turn: Turn) -> Growth:
        with blas_threads(1):
            bound = energy_bound(job.traits.network, meter_of(job.traits.alone, turn.spend))
        if not bound <= job.enough:
            raise GaveUp(f"its bound on the rate is {bound:.3g}")
        return proved_bound(bound, "energy")
