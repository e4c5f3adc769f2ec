"""Nonlinear states as the variables of a result, and back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..backends.communicator import ALONE, Communicator
from ..core import checks
from ..core.arrays import Array
from ..core.labels import AMPLITUDE, FREQUENCY, INTENSITY, NUMBER, SPEED
from ..core.results import OWN_SITES, PerSite
from ..errors import InputError
from ..models.kinds.model import Model, layout_of
from .basis import Motion
from .system import System
from .tangent import State
from .tones import Tones

# A state that repeats after n periods needs some 4n harmonics, whose samples take 100 GB at this n.
_LONGEST_REPEAT = 10_000


def variables_of(states: Sequence[State], *leading: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """For a ``Delivery``, with their coordinates. Without a ``leading`` axis, there is one state."""

    def stacked(values: list[Any]) -> Array:
        return np.array(values) if leading else np.asarray(values[0])

    labels = np.concatenate([each.motion.basis.labels for each in states])
    top, (low, high) = labels[:, 0].max(), (labels[:, 1].min(initial=0), labels[:, 1].max(initial=0))
    boxes, drifts = np.zeros((len(states), states[0].system.count, top + 1, high - low + 1), complex), []
    for box, state in zip(boxes, states, strict=True):
        basis, x = state.motion.basis, state.motion.x
        own = np.arange(len(basis)) != (1 if basis.drifts else -1)
        box[:, basis.labels[own, 0], basis.labels[own, 1] - low] = x[:, own]
        drifts.append(state.rates[0] * x[:, 1].real if basis.drifts else np.zeros(len(x)))
    amplitudes, is_periodic = stacked([_amplitude(each) for each in states]), states[0].tones.is_periodic
    axes, boxes = (*leading, "site", "harmonic", "sideband"), boxes if leading else boxes[0]
    comm, (axes, boxes) = states[0].system.comm, (axes[:-1], boxes[..., 0]) if is_periodic else (axes, boxes)
    swings = [2 * comm.norm(each.motion.x[:, each.motion.basis.constants :]) for each in states]
    variables = {
        "amplitude": AMPLITUDE(
            PerSite((*leading, "site"), amplitudes, arranged=True, large=bool(leading)), "bulky" if leading else "table"
        ),
        "total_intensity": INTENSITY((leading, comm.sum((abs(amplitudes) ** 2).sum(axis=-1))), "headline"),
        "swing": AMPLITUDE((leading, stacked(swings)), name="swing"),
        "displacement": AMPLITUDE(PerSite(axes, boxes, large=True), "bulky"),
    }
    if any(each.motion.basis.drifts for each in states):
        variables["drift"] = SPEED(PerSite((*leading, "site"), stacked(drifts), large=bool(leading)))
    coords = {"harmonic": NUMBER(np.arange(top + 1), "detail")}
    return variables, coords | ({} if is_periodic else {"sideband": NUMBER(np.arange(low, high + 1), "detail")})


def tone_variables(states: Sequence[State], *leading: str) -> dict[str, Any]:
    """What the labels of the ``displacement`` mean: as attributes, or along a ``leading`` axis."""

    def along(values: list[Any]) -> Any:
        return (leading, values) if leading else values[0]

    found = {
        "fundamental": FREQUENCY(along([each.rates[0] * (not each.tones.is_static) for each in states])),
        "subharmonic": along([each.tones.subharmonic for each in states]),
    }
    spacing = FREQUENCY(along([each.rates[1] for each in states]))
    return found if states[0].tones.is_periodic else found | {"sideband_spacing": spacing}


def tone_labels(tones: Tones) -> list[int]:
    """Of the modulation and then the drives, in pairs, before the period is divided."""
    axis, labels = int(tones.modulation[1] != 0), np.array([tones.modulation, *tones.drives])
    labels[:, axis] //= tones.subharmonic
    return labels.ravel().tolist()


@dataclass(frozen=True, eq=False)
class Stored:
    """A state, read from a result. ``displacement`` has shape (site, harmonic, sideband from ``lowest`` on)."""

    tones: Tones
    rates: Array
    displacement: Array
    lowest: int
    drift: Array

    @classmethod
    def of(cls, field: str, result: xr.Dataset, size: int, comm: Communicator = ALONE) -> "Stored":
        """On this rank's sites of a model of that ``size``. Collective."""
        require_state(field, result)
        result = _on_own_sites(field, result, size, comm)
        if extra := set(result.displacement.dims) - {"site", "harmonic", "sideband"}:
            raise InputError(f"{field} holds many states: choose one, as with .isel({extra.pop()}=0)")
        known = {name: result[name].item() if name in result else result.attrs.get(name, 0) for name in _TONE_NAMES}
        modulation, *drives = map(tuple, np.reshape(result.attrs["tone_labels"], (-1, 2)).tolist())
        box = result.displacement if "sideband" in result.dims else result.displacement.expand_dims(sideband=[0])
        box = box.transpose("site", "harmonic", "sideband").fillna(0)
        return cls(
            Tones(tuple(drives), modulation).divided(int(known["subharmonic"])),
            np.array([known["fundamental"], known["sideband_spacing"]], float),
            box.values,
            int(box.sideband[0]),
            result["drift"].values if "drift" in result else np.zeros(len(box)),
        )

    def gathered(self, comm: Communicator) -> "Stored":
        return replace(self, displacement=comm.concatenate(self.displacement), drift=comm.concatenate(self.drift))

    def state(self, system: System, tol: float) -> State:
        rates = np.array([self.rates[0] or system.network.w, self.rates[1]])
        return State(system, self.tones, rates, self.motion(system, "state"), tol)

    def motion(self, system: System, field: str) -> Motion:
        if len(self.displacement) != system.count:
            raise InputError(f"{field} has {len(self.displacement)} sites, but the model has {system.count}")
        used = np.argwhere(system.comm.max(self.displacement.any(axis=0))) + np.array([0, self.lowest])
        odd = self.tones.is_odd and (used[:, 0] % 2).all() and all(law.is_odd for law in system.laws)
        first = [] if self.tones.is_static else [(1, 0)]
        basis = system.basis(
            [*map(tuple, used.tolist()), *first], odd=bool(odd and not system.comm.max(self.drift.any()))
        )
        h, m = basis.labels.T - np.array([[0], [self.lowest]])
        x = np.ascontiguousarray(self.displacement[:, h, m], complex)
        if basis.drifts:
            x[:, 1] = self.drift / (self.rates[0] or system.network.w)
        return Motion(basis, x)

    def alpha(self, reference: Array) -> Array:
        """q + i q'/ω̃ at t = 0, for that ``reference`` frequency ω̃."""
        harmonics, sidebands = np.indices(self.displacement.shape[1:])
        rates = harmonics * self.rates[0] + (sidebands + self.lowest) * self.rates[1]
        q = 2 * self.displacement.real.sum(axis=(1, 2)) - self.displacement[:, 0, -self.lowest].real
        v = 2 * (self.displacement.imag * rates).sum(axis=(1, 2)) + self.drift
        return q + 1j * v / reference


_TONE_NAMES = ("fundamental", "sideband_spacing", "subharmonic")


def require_state(field: str, result: Any) -> None:
    if not isinstance(result, xr.Dataset) or "tone_labels" not in result.attrs:
        raise InputError(f"{field} must be the steady state of a nonlinear model, or one point of a continuation")
    if "displacement" not in result:
        raise InputError(
            f'{field} has no displacement. Find that state with gather="own" or gather=True, or load its file'
        )


def holds_a_part(result: Any) -> bool:
    """Whether it is a result of which other ranks have the other sites."""
    return isinstance(result, xr.Dataset) and OWN_SITES in result.attrs and result.attrs["ranks"] > 1


def _on_own_sites(field: str, result: xr.Dataset, size: int, comm: Communicator) -> xr.Dataset:
    first, last = comm.cuts(size)[comm.rank : comm.rank + 2].tolist()
    if not holds_a_part(result):
        if result.sizes["site"] != size:
            raise InputError(f"{field} has {result.sizes['site']} sites, but the model has {size}")
        return result if comm.size == 1 else result.isel(site=slice(first, last))
    if comm.max(not np.array_equal(result.site, np.arange(first, last))):
        raise InputError(
            f"{field} holds only one rank's sites, and not those that this rank has of the model's {size}. Use it on "
            "the ranks that found it, or load the file of out="
        )
    return result


class Guess(NamedTuple):
    """On this rank's sites. An earlier state has ``rates`` of its own."""

    motion: Motion
    rates: Array | None = None


def guessed(
    model: Model, system: System, ranks: Communicator, tones: Tones, guess: Any, subharmonic: Any
) -> tuple[Tones, Guess | None]:
    """The tones, divided as the ``subharmonic`` or the ``guess`` says; and the guess on those. For all ``ranks``."""
    times = (
        None if subharmonic is None else checks.integer("subharmonic", subharmonic, minimum=1, maximum=_LONGEST_REPEAT)
    )
    if tones.is_static and times not in (None, 1):
        raise InputError("subharmonic needs a drive or a modulation")
    if isinstance(guess, xr.Dataset):
        stored = Stored.of("guess", guess, system.network.size, ranks)
        stored = stored if system.comm.size == ranks.size else stored.gathered(ranks)
        return _moved(stored, stored.motion(system, "guess"), tones.divided(times or stored.tones.subharmonic))
    if times is None and guess is not None and not tones.drives and not tones.is_static:
        times = 2  # what a modulation alone excites most strongly
    tones = tones.divided(times or 1)
    if guess is None:
        return tones, None
    values = layout_of(model).flatten(guess, "guess", float if tones.is_static else complex)[system.own]
    label = (0, 0) if tones.is_static else tones.drives[0] if tones.drives and tones.subharmonic == 1 else (1, 0)
    label = (0, 1) if tones.modulation[1] and tones.subharmonic > 1 else label
    basis = system.basis([label], odd=tones.is_odd and label[0] % 2 == 1)
    x = np.zeros((len(values), len(basis)), complex)
    x[:, basis.place(label)] = values
    return tones, Guess(Motion(basis, x))


def _moved(stored: Stored, motion: Motion, tones: Tones) -> tuple[Tones, Guess]:
    """Each harmonic keeps its relation to the first drive, or if there was none, to the modulation."""
    old = stored.tones
    if old == tones:
        return tones, Guess(motion, None if tones.is_static else stored.rates)
    before, after = (
        (old.drives[0], tones.drives[0]) if old.drives and tones.drives else (old.modulation, tones.modulation)
    )
    unit = np.array(after) / max(before[0], 1)
    if not old.is_static and (not old.is_periodic or (unit % 1).any() or not unit.any()):
        raise InputError("guess has other tones than this steady state, and its harmonics have no place in it")
    relabel = np.array([unit, [0, 0]], int)
    return tones, Guess(motion.relabelled(relabel, odd=motion.basis.is_odd and relabel[0, 0] % 2 == 1, speed=1.0))


def _amplitude(state: State) -> Array:
    """Of α = q + i q'/ω̃ at whole periods of the modulation, the part that turns as the first drive does."""
    basis, tones, network = state.motion.basis, state.tones, state.system.network
    carrier = tones.drives[0] if tones.drives else (int(not tones.is_static), 0)
    apart, step = basis.both_signs - carrier, np.array(tones.modulation)
    if step.any():
        axis = int(step[1] != 0)
        apart = apart - np.outer(apart[:, axis] // step[axis], step)
    chosen = ~apart.any(axis=1) & (np.arange(len(apart)) != (1 if basis.drifts else -1))
    x = basis.two_sided(state.motion.x)[:, chosen]
    rates = basis.both_signs[chosen] @ state.rates
    return x.sum(axis=1) + x @ rates / network.reference_frequency(state.system.sites)
