"""Putting a waveform on a model."""

from typing import Any, cast, overload

import numpy as np

from ...core import checks
from ..base.equation import STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.local_rows import as_shared_term, taken_in
from ..base.matrices import as_matrix
from ..base.shared import held, made_whole
from ..base.storage import as_sparse
from ..kinds.cell import Cell, Couplings
from ..kinds.derived import gathered
from ..kinds.model import Model
from ..kinds.network import Network
from ..kinds.waveform import ORDERS, Waveform, jumps_of, waveform_of
from .altered import network_to_change, with_network


@overload
def modulated(model: Network, waveform: Waveform, *, on: str = ..., pattern: Couplings | None = ...) -> Network: ...
@overload
def modulated(model: Model, waveform: Waveform, *, on: str = ..., pattern: Couplings | None = ...) -> Model: ...
@overload
def modulated(model: Cell, waveform: Waveform, *, on: str = ..., pattern: Couplings | None = ...) -> Cell: ...
def modulated(
    model: Model | Cell, waveform: Waveform, *, on: str = "stiffness", pattern: Couplings | None = None
) -> Model | Cell:
    """The model or cell with m(t) × ``pattern`` added to its "stiffness", "damping" or "mass"; or to a Hamiltonian.

    By default the pattern is that whole matrix, without the lines of any ports. A cell takes it as
    ``{offset: matrix}``. A modulated mass means d/dt(M(t) q'). A device keeps its names and ports.
    """
    waveform = waveform_of("waveform", waveform)
    model = gathered(model) if waveform.is_sudden else model
    target = model if isinstance(model, Cell) else network_to_change(model)
    order = ORDERS[checks.choice("on", on, tuple(ORDERS)[: 3 if target.degree == 2 else 1])]
    terms: dict[Term, Any] = target.couplings if isinstance(target, Cell) else _at_no_offset(target)
    if pattern is None:
        blocks = terms[order, 0] if isinstance(target, Cell) else _at_no_offset(_without_lines(model, target))[order, 0]
        if order != STIFFNESS:
            waveform.warn_if_negative(f"the {on}")
    elif isinstance(target, Cell):
        blocks = target.by_offset("pattern", pattern)
    else:
        blocks = {(): _as_pattern(pattern, target)}
    sizes = {0: waveform.mean} | waveform.tones
    if target.degree == 1:
        sizes |= {-tone: size.conjugate() for tone, size in waveform.tones.items()}
    changed, jumps = dict[Term, Any](terms), [target.jumps]
    for tone, size in sizes.items():
        old = terms.get((order, tone), {})
        changed[order, tone] = old | {offset: old.get(offset, 0) + size * block for offset, block in blocks.items()}
    for offset, block in blocks.items():
        entries = held(block).tocoo()
        if table := jumps_of(waveform, order, entries.row, entries.col, entries.data):
            jumps.append(table.replace(offset=np.tile(np.array(offset, int), (len(table), 1))))
    if isinstance(target, Cell):
        return target.replace(**target.arguments(changed), jumps=Jumps.joined(jumps))
    arguments = target.arguments({term: each[()] for term, each in changed.items()})
    return with_network(cast(Model, model), target.replace(**arguments, jumps=Jumps.joined(jumps)))


def _at_no_offset(network: Network) -> dict[Term, Any]:
    return {term: {(): as_sparse(each)} for term, each in network.held_terms.items()}


def _as_pattern(pattern: Any, network: Network) -> Any:
    dtype = float if network.degree == 2 else complex
    pattern = taken_in("modulated", {"pattern": pattern}, {})["pattern"]
    if network.share:
        return as_shared_term("pattern", pattern, network.share, dtype)
    return as_matrix("pattern", made_whole(pattern), network.size, dtype)


def _without_lines(model: Any, network: Network) -> Network:
    """Waves are measured against the impedances of the ports, so those must not change in time."""
    if not getattr(model, "ports", ()):
        return network
    return network.with_lines_at(model.port_sites, np.array([-1 / port.impedance for port in model.ports]))
