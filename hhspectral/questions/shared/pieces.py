"""When explicit steps follow a network through its steps and kicks."""

from ...models.views.pieces import why_no_pieces
from ...planning import limits
from ...planning.traits import Traits
from .dense import HAS_STEPS


def why_not_through_steps(traits: Traits) -> str:
    """Nothing for a network that has none."""
    if not (jumps := traits.network.jumps):
        return ""
    if traits.rwa:
        return HAS_STEPS
    if traits.size <= limits.FEW_SITES:
        return f"up to {limits.FEW_SITES} sites, dense matrices are quicker across steps"
    if len(jumps.starts) > limits.MOST_PIECES:
        return f"the period has over {limits.MOST_PIECES} pieces"
    return why_no_pieces(traits.network)
