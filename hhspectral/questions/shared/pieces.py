"""When explicit steps follow a network through its steps and kicks."""

from ...models.views.pieces import why_no_pieces
from ...planning import limits
from ...planning.traits import Traits

HAS_STEPS = "it needs a smooth modulation, with no steps or kicks"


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


def why_no_map_through_steps(traits: Traits) -> str:
    """For a one-period map, which is then diagonalised, factorised or iterated."""
    if (reason := why_not_through_steps(traits)) or not traits.has_steps:
        return reason
    return "explicit steps do not suit a stiff mesh" * traits.is_stiff


def why_no_modes_through_steps(traits: Traits) -> str:
    if (reason := why_no_map_through_steps(traits)) or not traits.has_steps:
        return reason
    if traits.network.gyration is not None or len(traits.block_sizes) > 1:
        return "across steps, it needs a network that is all of one piece, with no gyroscopes"
    return ""
