"""Pendula joined by springs, in SI units."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import g as GRAVITY

from ...core import checks
from ...core.arrays import Array
from ...core.types import Quantities, Quantity
from ...core.units import quantity, stated_frequency
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS
from ..base.layout import named_index
from ..builders.assembly import GROUND, Assembly
from ..circuits.circuit import modulation_rate
from ..kinds.device import Device, Port
from ..kinds.waveform import Waveform, waveform_of


def pendula(
    *,
    mass: Quantities,
    length: Quantities | None = None,
    frequency: Quantities | None = None,
    Q: ArrayLike | None = None,
    springs: Iterable[Sequence[int | Quantity | Waveform]] = (),
    modulation: Waveform | Mapping[int | str, Waveform] | None = None,
    modulation_frequency: str | None = None,
    w: float | None = None,
    names: Sequence[str] | None = None,
    ports: Iterable[Port] = (),
    inverted: bool | Sequence[bool] = False,
) -> Device:
    """Pendula that are joined by springs, in SI units.

    m z'' + (m ω/Q) z' + m ω² (1 + m(t)) z + springs = force, for small horizontal displacements z.

    Parameters
    ----------
    mass, length, frequency, Q
        One value for all, or one per pendulum. Give ``length`` (ω² = g/length), or ``frequency`` as text with
        its unit, such as "0.9 Hz". Q is ω/(2γ); without it there is no loss.
    springs
        (first, second, stiffness), optionally followed by a ``Waveform`` that modulates that spring.
    modulation
        The relative change of ω², such as a vertically shaken pivot gives: for all, or as ``{pendulum: Waveform}``.
    modulation_frequency, w
        Text with its unit; or the same as a number, in rad/s.
    inverted
        For all, or per pendulum: it stands on its pivot, so that ω² changes its sign. A pivot that is shaken by
        a·cos wt has the depth a w²/g.
    """
    if (length is None) == (frequency is None):
        raise InputError("give length or frequency, and not both")
    springs = list(springs)
    count = max(
        np.array(each, object).size
        for each in (mass, length, frequency, Q, inverted, 0 if names is None else list(names))
    )
    if count == 1 and names is None:  # identical pendula: the springs say how many
        ends = [end for spring in springs if isinstance(spring, Sequence) for end in spring[:2]]
        count += max(
            (int(end) for end in ends if isinstance(end, int | np.integer) and 0 <= end <= len(ends)),
            default=0,
        )
    labels = [str(name) for name in (range(count) if names is None else names)]
    numbers = {name: number for number, name in enumerate(labels)}

    def each(field: str, values: Any, kind: str) -> Array:
        if np.size(values) not in (1, count) or np.ndim(values) > 1:
            raise InputError(f"{field} must be one value, or {count}: one per pendulum")
        listed = np.broadcast_to(np.array(values, object), count)
        if kind == "frequency":
            return np.array([stated_frequency(field, value) for value in listed])
        return np.array([checks.positive(field, quantity(field, value, kind)) for value in listed])

    def number(field: str, site: Any) -> int:
        return named_index(numbers, str(site), field)

    masses, sites, assembly = each("mass", mass, "mass"), np.arange(count), Assembly(count)
    natural = (
        each("frequency", frequency, "frequency")
        if length is None
        else np.sqrt(GRAVITY / each("length", length, "length"))
    )
    assembly.add(MASS, sites, GROUND, masses)
    if np.shape(inverted) not in ((), (1,), (count,)) or np.asarray(inverted).dtype != bool:
        raise InputError(f"inverted must be true or false, or {count} such values")
    pulls = masses * natural**2 * np.where(inverted, -1, 1)
    assembly.add(STIFFNESS, sites, GROUND, pulls)
    if Q is not None:
        assembly.add(DAMPING, sites, GROUND, masses * natural / each("Q", Q, "ratio"))
    for spring in springs:
        if not isinstance(spring, Sequence) or len(spring) not in (3, 4) or str(spring[0]) == str(spring[1]):
            raise InputError(f"springs must hold (first, second, stiffness) for two different pendula, not {spring!r}")
        stiffness = checks.non_negative("springs", quantity("springs", spring[2], "stiffness"))
        place = (STIFFNESS, number("springs", spring[0]), number("springs", spring[1]), stiffness)
        assembly.add(*place)
        for waveform in spring[3:]:
            assembly.modulate(*place, waveform_of("a spring's modulation", waveform))
    shapes = modulation if isinstance(modulation, Mapping) else dict.fromkeys(labels if modulation else (), modulation)
    for site, shape in shapes.items():
        index = number("modulation", site)
        assembly.modulate(STIFFNESS, index, GROUND, pulls[index], waveform_of("modulation", shape))
    rate = modulation_rate(modulation_frequency, w, needed=assembly.is_modulated)
    return Device(assembly.network(rate), names=labels, ports=ports)
