"""Which method finds the modes that are wanted."""

import dataclasses
import math
from contextlib import suppress
from typing import Any

from ...backends.base import Backend
from ...core.labels import FREQUENCY
from ...errors import AccuracyWarning, InputError, warn
from ...harmonic.solve.system import FEW_SITES
from ...models.kinds.coupled_modes import CoupledModes
from ...models.kinds.model import cut_to_tones
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.bounds import Bounds
from ...models.views.reduction import Unreducible
from ...models.views.subdomain import Subdomain
from ..base.selection import Selection, wanted_among
from ..base.verdict import noticeable_error
from ..dense.implicit import EARNEST_SECONDS, every_mode, has_many_tones, is_slow_to_map, may_be_reduced, modes_up_to
from ..dense.low_modes import Covered
from ..dense.map_modes import DENSE_SITES, map_tolerance
from ..krylov.deflation import PencilTooSmall
from ..krylov.first_order_search import FirstOrderSearch
from ..krylov.map_search import FEWEST_SITES
from .selection import by_map, by_shift_invert

# A plain network's dense map is preferred, since it covers every mode, for as long as it takes under this.
_MAP_SECONDS = 10.0
# So is shift-invert, up to this many harmonics of each sign, and this many of those times sites.
_MOST_HARMONICS, _MOST_UNKNOWNS = 60, 200_000


def _needs_reducing(network: Network) -> bool:
    if not is_slow_to_map(network, _MAP_SECONDS):
        return False
    harmonics = Bounds.of(Subdomain(balance(network).network)).fastest / network.w
    return harmonics > min(_MOST_HARMONICS, _MOST_UNKNOWNS / network.size)


def _by_implicit_steps(
    network: Network, wanted: Selection, frequency: float, tol: float, *, insisted: bool
) -> tuple[Covered, str] | None:
    """The modes, and a warning if one is due; or None where the methods for plain networks are to take over.

    Where not all modes can be followed, they are chosen from those up to a little above the natural ``frequency``.
    """
    part = wanted.target is not None or wanted.interval is not None
    if network.is_plain and not (insisted or has_many_tones(network) or (part and _needs_reducing(network))):
        return None
    reducible = part and network.degree == 2 and not network.jumps
    found = every_mode(
        network, map_tolerance(tol), 5.0 if reducible else EARNEST_SECONDS if network.jumps else 10 * EARNEST_SECONDS
    )
    if not found and part and may_be_reduced(network):
        with suppress(Unreducible):
            found = modes_up_to(network, frequency, (wanted.count + 1) // 2, tol)
        found = found or (None if network.is_plain else every_mode(network, map_tolerance(tol), EARNEST_SECONDS))
    if not found:
        if not (insisted or network.is_massless or network.degree == 1):
            return None
        raise Unreducible(
            "too many of the network's modes matter to follow them. Ask with near= and count= for a few of the "
            "lowest, or use a smaller network"
        )
    chosen, doubt = wanted_among(found.modes, network, wanted, tol)
    if found.coordinates and (worst := found.modes.errors[chosen].max(initial=0)) > 10 * tol * min(
        network.w, found.covers
    ):
        doubt = f"the reduced model gives these quasi-energies only to {worst:.1e}. Ask for fewer modes, or raise tol"
    if found.ceiling > -math.inf and (not part or len(chosen) < wanted.count):
        doubt = (
            doubt or f"modes with a growth rate below {found.ceiling:.3g} vanish within one period, and are left out"
        )
    frequencies = None if found.frequencies is None else found.frequencies[chosen]
    return dataclasses.replace(found, modes=found.modes[chosen], frequencies=frequencies), doubt


def find_modes(
    network: Network, engine: Backend, wanted: Selection, highest: float, tol: float, method: str, rwa: bool
) -> tuple[Covered, dict[str, Any]]:
    """The modes, and how they were found. ``highest`` is the unfolded frequency that was asked for."""
    comm, part, details = engine.comm, wanted.target is not None or wanted.interval is not None, dict[str, Any]()
    if rwa and method == "implicit":
        raise InputError('rwa=True does not go with method="implicit"')
    if method == "shift-invert" and network.is_massless:
        raise InputError('method="shift-invert" needs a mass on every coordinate; leave method out')
    if rwa or method == "shift-invert":
        network = cut_to_tones(network, "rwa=True needs tones" if rwa else "shift-invert needs tones")
    if isinstance(network, CoupledModes) and (
        method == "shift-invert"
        or (
            method == "auto"
            and part
            and network.size > DENSE_SITES / 2
            and (network.size > 2 * DENSE_SITES or not network.jumps)
        )
    ):
        with suppress(PencilTooSmall):
            modes = FirstOrderSearch(
                cut_to_tones(network, "the model is too large for dense steps"), engine, tol
            ).select(wanted)
            if modes.errors.max(initial=0) > noticeable_error(network, tol):
                warn(
                    "these modes have all but merged, so that they are poorly resolved; see the variable error",
                    AccuracyWarning,
                )
            return Covered(modes), {
                "method": "shift-invert",
                "operator": "harmonics",
                "residual": modes.residuals.max(initial=0),
            }
    if not rwa and (method in ("auto", "implicit") or not network.is_plain):
        if found := comm.on_rank(
            0, lambda: _by_implicit_steps(network, wanted, highest, tol, insisted=method == "implicit")
        ):
            covered, doubt = found
            if doubt:
                warn(doubt, AccuracyWarning)
            if part and not covered.coordinates:
                covered = dataclasses.replace(
                    covered, modes=dataclasses.replace(covered.modes, residuals=covered.modes.errors / network.w)
                )
            details = (
                {"covers": FREQUENCY(covered.covers), "reduced_to": covered.coordinates} if covered.coordinates else {}
            )
            return covered, {"method": "implicit", **details} | (
                {"residual": covered.modes.residuals.max(initial=0)} if part else {}
            )
        network = cut_to_tones(network, "the network is too large for dense steps")
    searched_above = DENSE_SITES if wanted.target is None else FEWEST_SITES if rwa else 0
    if part and FEW_SITES < network.size <= DENSE_SITES and not rwa and is_slow_to_map(network, 0):
        searched_above, details = DENSE_SITES, {"operator": "period map"}  # a mesh has too many harmonics
    if method == "shift-invert" or (method == "auto" and part and network.size > searched_above):
        searched, details = by_shift_invert(network, engine, wanted, tol, rwa=rwa, insisted=method == "shift-invert")
        if searched is not None:
            return Covered(searched), details
    modes, doubt = comm.on_rank(0, lambda: by_map(network, wanted, tol, rwa))
    if doubt:
        warn(doubt, AccuracyWarning)
    if details:  # whoever asked for shift-invert still finds its variables
        modes = dataclasses.replace(modes, residuals=modes.errors / network.w)
        details["residual"] = modes.residuals.max(initial=0)
    return Covered(modes), details | {"method": "map"}
