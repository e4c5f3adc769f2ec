"""Inductors that share flux. Their currents are L⁻¹ times their fluxes, with L the matrix of inductances."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...errors import InputError
from ..base.equation import STIFFNESS
from ..base.matrices import is_positive_definite
from ..builders.assembly import GROUND, Assembly
from .elements import Element, Inductor, MutualInductance

# The largest group of mutually coupled inductors. Each group's inductance matrix is inverted densely.
_MOST_WINDINGS = 3000


def coupled_inductors(elements: Sequence[Element], mutuals: Sequence[MutualInductance]) -> dict[str, Element]:
    """The inductors that the ``mutuals`` refer to, by name."""
    wanted, found = {name for each in mutuals for name in (each.first, each.second)}, dict[str, Element]()
    for element in elements:
        if element.name is not None and element.name in wanted:
            if element.name in found:
                raise InputError(f"two elements are named {element.name!r}")
            if not isinstance(element, Inductor) or element.modulation:
                raise InputError(f"{element.name!r} has a mutual inductance, so it must be an unmodulated inductor")
            found[element.name] = element
    for name in sorted(wanted - found.keys()):
        raise InputError(f"a mutual inductance names {name!r}, but no inductor has that name")
    return found


def stamp_windings(
    assembly: Assembly,
    places: Mapping[str | None, Sequence[int]],
    windings: Mapping[str, Element],
    mutuals: Sequence[MutualInductance],
) -> None:
    """``places`` gives the two sites of each winding, by its name."""
    place, pairs = {name: number for number, name in enumerate(windings)}, dict[tuple[int, int], float]()
    for each in mutuals:
        first, second = sorted((place[each.first], place[each.second]))
        if (first, second) in pairs:
            raise InputError(f"{each.label} is given twice")
        pairs[first, second] = each.k
    upper = sp.csr_array((list(pairs.values()), tuple(zip(*pairs, strict=True))), shape=(len(place),) * 2)
    factors, group = upper + upper.T + sp.eye_array(len(place)), connected_components(upper, directed=False)[1]
    names, roots = list(windings), np.sqrt([each.value for each in windings.values()])
    ends = np.array([places[name] for name in windings])
    for chosen in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        whose = f"the {len(chosen)} inductors that are coupled with {names[chosen[0]]!r}"
        if len(chosen) > _MOST_WINDINGS:
            raise InputError(f"{whose} are more than the limit of {_MOST_WINDINGS:,}")
        if not is_positive_definite(block := factors[chosen][:, chosen]):
            raise InputError(f"{whose} could store negative energy: their values of k do not fit together")
        inverse = np.linalg.inv(block.toarray()) / np.outer(roots[chosen], roots[chosen])
        nodes, values = ends[chosen].ravel(), np.kron((inverse + inverse.T) / 2, [[1, -1], [-1, 1]])
        row, column = np.nonzero(np.outer(nodes != GROUND, nodes != GROUND))
        assembly.add_entries(STIFFNESS, nodes[row], nodes[column], values[row, column])
