"""A model file's [modes]: coupled modes, from their own frequencies and a list of couplings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core import checks
from ..core.units import quantity
from ..errors import InputError
from ..models.builders.modulation import modulated
from ..models.kinds.cell import Offset, opposite
from ..models.kinds.coupled_modes import CoupledModes
from ..models.kinds.waveform import Waveform
from . import schema


def coupled_modes(
    section: schema.FirstOrder,
    w: float | None,
    frequency: Callable[[str, Any], float],
    waveform: Callable[[Any], Waveform],
) -> Any:
    """A coupling adds rate · e^{i(phase − tone·wt)} a†_first a_second, and its adjoint."""
    own, losses = (
        np.array([frequency(f"modes.{name}", each) for each in np.array(given, object).ravel()])
        for name, given in (("frequency", section.frequency), ("loss", section.loss or "0 Hz"))
    )
    size = max(len(own), len(losses), len(section.names or ()), len(section.positions or ()))
    if {len(own), len(losses)} - {1, size}:
        raise InputError(f"modes.frequency and modes.loss must each be one value, or {size}")
    zero = (0,) * len(section.vectors or ())
    tones: dict[int, dict[Offset, Any]] = {
        0: {zero: sp.diags_array(np.broadcast_to(own - 1j * losses, size).copy(), format="csr")}
    }
    shaped = []
    for number, hop in enumerate(section.couplings):
        key, offset = f"modes.couplings.{number}", tuple(hop.offset or zero)
        if not (0 <= min(hop.first, hop.second) <= max(hop.first, hop.second) < size) or len(offset) != len(zero):
            raise InputError(f"{key}: first and second must be 0…{size - 1}, and an offset needs one entry per vector")
        if hop.tone is not None and hop.modulation is not None:
            raise InputError(f"{key}: give tone or modulation, not both")
        rate = frequency(f"{key}.rate", hop.rate) * np.exp(1j * quantity(f"{key}.phase", hop.phase, "angle"))
        forth = sp.csr_array(([rate], ([hop.first], [hop.second])), shape=(size, size))
        blocks = {opposite(offset): 0 * forth if hop.tone else forth.conj().T}
        blocks[offset] = blocks.get(offset, 0) + forth
        if hop.modulation is not None:
            shaped.append((waveform(hop.modulation), blocks))
        total = tones.setdefault(0 if hop.tone is None else checks.integer(f"{key}.tone", hop.tone, minimum=1), {})
        total |= {place: total.get(place, 0) + block for place, block in blocks.items()}
    given = {tone: blocks if zero else blocks[zero] for tone, blocks in tones.items()}
    periodic: dict[str, Any] = {"vectors": section.vectors} if zero else {}
    model: Any = CoupledModes(hamiltonian=given.pop(0), modulation=given, w=w, positions=section.positions, **periodic)
    for shape, blocks in shaped:
        model = modulated(model, shape, pattern=blocks if zero else blocks[zero])
    return model
