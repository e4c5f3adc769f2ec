"""Putting a waveform on a model."""

from typing import Any, overload

import numpy as np

from ...core import checks
from ..base.equation import STIFFNESS, Term
from ..base.jumps import Jumps
from ..base.matrices import as_matrix
from ..kinds.cell import Cell, Couplings
from ..kinds.model import Model, network_of
from ..kinds.network import Network
from ..kinds.waveform import ORDERS, Waveform, jumps_of, waveform_of


@overload
def modulated(model: Model, waveform: Waveform, *, on: str = ..., pattern: Couplings | None = ...) -> Network: ...
@overload
def modulated(model: Cell, waveform: Waveform, *, on: str = ..., pattern: Couplings | None = ...) -> Cell: ...
def modulated(
    model: Model | Cell, waveform: Waveform, *, on: str = "stiffness", pattern: Couplings | None = None
) -> Network | Cell:
    """The network or cell with m(t) × ``pattern`` added to its "stiffness", "damping" or "mass"; or to a Hamiltonian.

    By default the pattern is that whole matrix. A cell takes it as ``{offset: matrix}``. A modulated mass means
    d/dt(M(t) q').
    """
    target = model if isinstance(model, Cell) else network_of(model)
    order, waveform = (
        ORDERS[checks.choice("on", on, tuple(ORDERS)[: 3 if target.degree == 2 else 1])],
        waveform_of("waveform", waveform),
    )
    terms: dict[Term, Any] = (
        target.couplings if isinstance(target, Cell) else {term: {(): each} for term, each in target.matrices.items()}
    )
    if pattern is None:
        blocks = terms[order, 0]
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
    if not isinstance(target, Cell):
        changed = {term: each[()] for term, each in changed.items()}
    return target.replace(**target.arguments(changed), jumps=Jumps.joined(jumps))
