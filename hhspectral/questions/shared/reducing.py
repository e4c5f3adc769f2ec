"""When a network may be reduced to its lower modes. The tables of modes, growth and motion all ask that."""

from ...models.base.jumps import CUT
from ...planning.limits import FEW_SITES
from ...planning.traits import Traits
from .dense import HAS_MULTIPORTS, IS_FIRST_ORDER


def why_not_reduced(traits: Traits, *, insisted: bool) -> str:
    if traits.rwa:
        return "rwa=True was asked for"
    if traits.network.multiports:
        return HAS_MULTIPORTS
    if traits.degree == 1:
        return IS_FIRST_ORDER
    if traits.is_massless or (insisted and not traits.has_steps):
        return ""
    if not traits.is_stiff or (traits.has_steps and traits.size <= FEW_SITES):
        return "the network is not a stiff mesh, so all its modes matter"
    return ""


def why_not_reduced_spectrum(traits: Traits, *, insisted: bool) -> str:
    if (jumps := traits.network.jumps) and len(jumps.starts) > CUT:
        return f"the waveform has over {CUT} steps"
    return why_not_reduced(traits, insisted=insisted)
