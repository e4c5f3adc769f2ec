"""Putting a waveform on a model."""

from typing import Any, cast, overload

import numpy as np

from ...core import checks
from ..base.equation import STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.matrices import as_matrix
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
    model = gathered(model)
    target = model if isinstance(model, Cell) else network_to_change(model)
    order, waveform = (
        ORDERS[checks.choice("on", on, tuple(ORDERS)[: 3 if target.degree == 2 else 1])],
        waveform_of("waveform", waveform),
    )
    terms: dict[Term, Any] = (
        target.couplings if isinstance(target, Cell) else {term: {(): each} for term, each in target.matrices.items()}
    )
    if pattern is None:
        blocks = terms[order, 0] if isinstance(target, Cell) else {(): _without_lines(model, target).matrices[order, 0]}
        if order != STIFFNESS:
            waveform.warn_if_negative(f"the {on}")
    elif isinstance(target, Cell):
        blocks = target.by_offset("pattern", pattern)
    else:
        blocks = {(): as_matrix("pattern", pattern, target.size, float if target.degree == 2 else complex)}
    sizes = {0: waveform.mean} | waveform.tones
    if target.degree == 1:
        sizes |= {-tone: size.conjugate() for tone, size in waveform.tones.items()}
    changed, jumps = dict[Term, Any](terms), [target.jumps]
    for tone, size in sizes.items():
        old = terms.get((order, tone), {})
        changed[order, tone] = old | {offset: old.get(offset, 0) + size * block for offset, block in blocks.items()}
    for offset, block in blocks.items():
        entries = block.tocoo()
        if table := jumps_of(waveform, order, entries.row, entries.col, entries.data):
            jumps.append(table.replace(offset=np.tile(np.array(offset, int), (len(table), 1))))
    if isinstance(target, Cell):
        return target.replace(**target.arguments(changed), jumps=Jumps.joined(jumps))
    arguments = target.arguments({term: each[()] for term, each in changed.items()})
    return with_network(cast(Model, model), target.replace(**arguments, jumps=Jumps.joined(jumps)))


def _without_lines(model: Any, network: Network) -> Network:
    """Waves are measured against the impedances of the ports, so those must not change in time."""
    if not getattr(model, "ports", ()):
        return network
    return network.with_lines(
        -np.bincount(model.port_sites, [1 / port.impedance for port in model.ports], network.size)
    )
