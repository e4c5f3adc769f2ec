"""Our operators, for users' own solvers."""

from functools import reduce
from operator import or_

import numpy as np

from .. import backends
from ..backends.export import Exported
from ..core import checks
from ..core.progress import watched
from ..core.resources import require_memory
from ..core.types import Quantity, Site
from ..errors import InputError
from ..harmonic.base.window import Envelope, Window, mode_windows
from ..harmonic.solve.response import follows_the_solution
from ..models.base.equation import MASS
from ..models.kinds.model import Model, cut_to_tones, default_drive_of, layout_of, solvable_network
from ..models.kinds.network import Network
from ..models.views.force import Force
from ..models.views.subdomain import Subdomain
from ..operators.floquet import BogoliubovPencil, FirstOrderPencil
from ..operators.harmonic import harmonic_sum
from ..operators.quotient import USE_THE_PENCIL, Quotient
from ..planning.traits import Traits

_PARTS = ("operator", "left", "right", "krein")
# No solution is there to confirm a default window, so it aims a hundred times below the analyses' usual tol.
_WINDOW_TOL = 1e-8
# Up to this swing of the mass, ``Bounds`` knows the fastest frequency.
_DEEPEST_MASS = 0.9
_NO_STEPS = "an operator in harmonics cannot take them exactly"
# A vector and its image, without which the operator is of no use.
_BYTES_PER_UNKNOWN = 32


@watched("harmonic operator")
def harmonic_operator(
    model: Model,
    *,
    frequency: Quantity | None = None,
    detuning: Quantity | None = None,
    pump: Site | None = None,
    harmonics: int | tuple[int, int] | None = None,
    rwa: bool = False,
    assembled: bool = False,
    backend: str = "auto",
) -> Exported:
    """The operator A of harmonic balance, for a solver of your own.

    With the ``drive`` at harmonic 0, and zeros elsewhere, A X = drive gives the ``displacement`` of ``steady_state``.
    Harmonic m of a site is unknown number site · H + m − low, among H harmonics from low to high. Nothing checks that
    the window is wide enough, or that the motion is stable.

    Parameters
    ----------
    frequency, detuning
        The drive's angular frequency ω, or for a lattice ω − ω̄ (default 0).
    pump
        The site of a lattice from whose ω̄ the ``detuning`` counts. Without it, that is as under a ``drive``.
    harmonics
        n for −n…n, or (low, high). By default, from a bound on how fast they fall off, where there is one.
    rwa
        Drop the counter-rotating terms.
    assembled
        Store the entries, as a factorisation needs. Otherwise the operator is matrix-free.

    Returns
    -------
    On SciPy a ``LinearOperator`` or a sparse array, with the attributes ``harmonics``, as (low, high), and
    ``frequency``. On PETSc a distributed ``Mat``, which has them through ``getAttr``, and is yours to destroy. With
    real scalars that is the real form, in which each unknown's real and imaginary parts stand side by side.
    """
    arguments = dict(locals())
    network = solvable_network(model, "harmonic_operator", multiports=True)
    if rwa and network.multiports:
        raise InputError(f"{network.multiports[0].part.label} does not go with rwa=True")
    if pump is not None:
        layout_of(model).index(pump, "pump")
    origin = default_drive_of(model).origin(pump, rwa=rwa)
    omega = Force(np.arange(0), np.zeros(0), origin).frequency(frequency=frequency, detuning=detuning)
    window = None if harmonics is None else Window.parse(harmonics)
    engine = backends.select_for("harmonic_operator", arguments)
    network = cut_to_tones(network, _NO_STEPS)
    if window is None:
        window = _window_of_a_drive(Traits(network, engine.comm, rwa=rwa), omega)
    operator = harmonic_sum(network, _subdomain(network, engine, window, rwa), window, omega)
    return engine.export(
        operator.assemble() if assembled else operator, harmonics=(window.low, window.high), frequency=omega
    )


@watched("Floquet operator")
def floquet_operator(
    model: Model,
    *,
    harmonics: int | tuple[int, int] | None = None,
    part: str = "operator",
    rwa: bool = False,
    assembled: bool = False,
    backend: str = "auto",
) -> Exported:
    """The operator whose eigenvalues are the quasi-energies ε, growth rate included, for a solver of your own.

    Each mode appears once for each harmonic, at ε + m w. Copies that reach the edge of the window are wrong. With the
    default window, those between −w/2 and w/2 are right. A static model has one harmonic, and nothing is folded.

    Oscillators have the Bogoliubov form, with the unknowns (u, v) = √(Z/2) (q ± i q'/ω̃) on each site. Harmonic m is
    unknown number (2 · site + 0 for u or 1 for v) · H + m − low, among H harmonics from low to high. Coupled modes, and
    ``rwa``, have u alone, at site · H + m − low.

    Parameters
    ----------
    harmonics
        n for −n…n, or (low, high). By default, all that the modes between −w/2 and w/2 occupy.
    part
        The modes obey L z = ε B z, where B is the identity unless the mass is coupled, modulated or singular.
        "operator" is B⁻¹L, "left" is L, and "right" is B. "krein" is the Hermitian G for which the sign of zᴴ G z is
        the Krein signature.
    rwa
        Drop the counter-rotating terms.
    assembled
        Store the entries, as a factorisation needs. Otherwise the operator is matrix-free.

    Returns
    -------
    As ``harmonic_operator``, with no ``frequency``. The real form also has the conjugate of each eigenvalue.
    """
    arguments = dict(locals())
    network, part = solvable_network(model, "floquet_operator"), checks.choice("part", part, _PARTS)
    if part == "operator" and network.is_massless:
        raise InputError(f"some motions have no mass, so B is singular and there is no operator B⁻¹L. {USE_THE_PENCIL}")
    window = None if harmonics is None else Window.parse(harmonics, with_zero=False)
    engine = backends.select_for("floquet_operator", arguments)
    network = cut_to_tones(network, _NO_STEPS)
    if window is None:
        window = _window_of_modes(Traits(network, engine.comm, rwa=rwa, evenly=True))
    subdomain = _subdomain(network, engine, window, rwa)
    is_first_order = subdomain.equation.degree == 1
    pencil = FirstOrderPencil(subdomain, window) if is_first_order else BogoliubovPencil(network, subdomain, window)
    span = (window.low, window.high)
    if part == "operator" and not pencil.is_standard:
        if assembled:
            raise InputError(f"with a coupled or modulated mass the operator B⁻¹L is not sparse. {USE_THE_PENCIL}")
        weights = network.reference_frequency(subdomain.sites).repeat(2 * len(window))
        return engine.export(Quotient(pencil.left(), pencil.right(), weights), harmonics=span)
    operator = {"right": pencil.right, "krein": pencil.krein}.get(part, pencil.left)()
    return engine.export(operator.assemble() if assembled else operator, harmonics=span)


def _subdomain(network: Network, engine: backends.Backend, window: Window, rwa: bool) -> Subdomain:
    comm = engine.comm
    require_memory(
        _BYTES_PER_UNKNOWN * len(window) * network.size / comm.size,
        f"A product on {network.size:,} sites and {len(window):,} harmonics",
        "Give fewer harmonics, or use more machines",
        available=comm.memory_per_rank(),
    )
    return Traits(network, comm, rwa=rwa, as_given=True).subdomain


def _window_of_a_drive(traits: Traits, frequency: float) -> Window:
    if traits.is_static:
        return Window(0, 0)
    if follows_the_solution(traits):
        raise InputError(
            "give harmonics: any of this model's could resonate, so only a solution shows how many are needed. "
            "The result of steady_state has that window, as its attribute harmonics"
        )
    return _envelope(traits, frequency).for_drive(_WINDOW_TOL)


def _window_of_modes(traits: Traits) -> Window:
    if traits.is_static:
        return Window(0, 0)
    if traits.is_massless:
        raise InputError("give harmonics: some motions have no mass, so nothing bounds the frequencies of the modes")
    ends = (_envelope(traits, side * traits.network.w / 2) for side in (-1, 1))
    return reduce(or_, (window for end in ends for window in mode_windows(end, _WINDOW_TOL)))


def _envelope(traits: Traits, frequency: float) -> Envelope:
    if 2 * sum(size for (order, _), size in traits.bounds.tones.items() if order == MASS) > _DEEPEST_MASS:
        raise InputError("give harmonics: the mass is modulated so deeply that nothing bounds how fast they fall off")
    return Envelope(traits.bounds, frequency)
