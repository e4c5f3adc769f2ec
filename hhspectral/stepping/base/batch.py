"""Many small equations of one size, as dense arrays whose first axis runs over them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.resources import require_room
from ...models.base.equation import DAMPING, MASS, STIFFNESS, Term
from ...models.base.jumps import CUT, Jumps, jump_tones, sawtooth
from ...models.base.timeline import Timeline

# The inverse of a modulated mass is sampled at no more instants than this.
_MOST_INSTANTS = 2**14
# Its tones fall geometrically. Below this share half way to the last, they end in rounding.
_HALF_WAY = 1e-8
# Those below this share are the rounding of the transform.
_ROUNDING = 3e-16
# What is left of a tone without the jumps is rounding, if it is below this share of them.
_JUMP_ROUNDING = 1e-11


@dataclass(frozen=True)
class Batch:
    """Each is d/dt(M q') + C q' + K q = 0, with a mass on every motion; or i a' = K a, if K is the only coefficient.

    A coefficient is a sum of *waves*: 1, and then cos mwt and sin mwt for each m of the ``tones``.
    """

    w: Array
    tones: Array
    #: By order, with shape (model, wave, row, column). One that has no tones has only the first wave.
    waves: dict[int, Array]
    #: Shape (model, piece): the phases at which the pieces of the period begin.
    starts: Array
    #: By order, what the steps add, with shape (model, piece, row, column).
    stepped: dict[int, Array] = field(default_factory=dict)
    #: Of the same shape: the kick at the start of each piece, as in ``Timeline``.
    kicks: Array | None = None

    @classmethod
    def of(cls, terms: Mapping[Term, Array], w: Array, degree: int, *, is_real: bool) -> "Batch":
        """From a stack of matrices for each term. Unless the equations are real, tones come with both signs."""
        tones, waves = sorted({abs(tone) for _, tone in terms} - {0}), {}
        for order in range(3) if degree == 2 else (STIFFNESS,):
            mean = terms[order, 0].real if is_real else terms[order, 0] + 0j
            own = [(n, tone) for n, tone in enumerate(tones) if (order, tone) in terms or (order, -tone) in terms]
            waves[order] = np.zeros((len(w), 1 + 2 * len(tones) * bool(own), *mean.shape[1:]), mean.dtype)
            waves[order][:, 0] = mean
            for n, tone in own:
                parts = _cosine_and_sine(terms.get((order, tone), 0), None if is_real else terms.get((order, -tone), 0))
                waves[order][:, 1 + 2 * n], waves[order][:, 2 + 2 * n] = parts
        return cls(w, np.array(tones, int), waves, np.zeros((len(w), 1)))

    @classmethod
    def of_timeline(cls, timeline: Timeline) -> "Batch":
        """From one whose matrices are stacks."""
        mean = timeline.mean(STIFFNESS)
        smooth = cls.of(timeline.tones, np.full(len(mean), timeline.w), timeline.degree, is_real=timeline.is_real)
        kicks = [timeline.kicks.get(piece, 0 * mean) for piece in range(len(timeline.starts))]
        return dataclasses.replace(
            smooth,
            starts=np.tile(timeline.starts, (len(mean), 1)),
            stepped={order: np.stack(levels, axis=1) for order, levels in timeline.stepped.items()},
            kicks=np.stack(kicks, axis=1) if timeline.kicks else None,
        )

    @classmethod
    def with_jumps(cls, terms: Mapping[Term, Array], w: Array, degree: int, jumps: Sequence[Jumps]) -> "Batch":
        """From the stacked ``terms`` of networks, which include the first tones of their ``jumps``.

        The networks all have the same number of pieces.
        """
        mean, starts = terms[STIFFNESS, 0], np.array([each.starts for each in jumps])
        tones = np.array([tone for tone in range(-CUT * (degree == 1), CUT + 1) if tone])
        terms, stepped, kicks = dict(terms), {}, None
        for order in sorted({order for each in jumps for order in each.order.tolist()}):
            parts = np.array([_parts_of(each, order, tones, mean.shape[1]) for each in jumps])
            noise, average, cut, levels, impulses = np.split(parts, np.cumsum([1, 1, len(tones), starts.shape[1]]), 1)
            terms[order, 0] = terms[order, 0] - average[:, 0]
            for n, tone in enumerate(tones.tolist()):
                rest = terms.pop((order, tone), 0) - cut[:, n]
                if (is_kept := abs(rest) > _JUMP_ROUNDING * noise[:, 0].real).any():
                    terms[order, tone] = rest * is_kept
            stepped[order] = levels.real if degree == 2 else levels
            if impulses.any():
                kicks = (impulses.real if degree == 2 else impulses) * (2 * np.pi / w)[:, None, None, None]
        smooth = cls.of(terms, w, degree, is_real=degree == 2)
        return dataclasses.replace(smooth, starts=starts, stepped=stepped, kicks=kicks)

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, chosen: slice | Array) -> "Batch":
        own = self.mapped(lambda stack: stack[chosen])
        return dataclasses.replace(own, w=self.w[chosen], starts=self.starts[chosen])

    @property
    def degree(self) -> int:
        return 2 if MASS in self.waves else 1

    @property
    def size(self) -> int:
        return self.waves[STIFFNESS].shape[-1]

    def mapped(self, change: Callable[[Array], Array]) -> "Batch":
        """With that ``change`` made to every array of shape (model, …, row, column)."""
        waves, stepped = ({order: change(each) for order, each in part.items()} for part in (self.waves, self.stepped))
        kicks = None if self.kicks is None else change(self.kicks)
        return Batch(self.w, self.tones, waves, self.starts, stepped, kicks)

    def combined(self, weights: Array) -> "Batch":
        """One sum of all the equations for each row of ``weights``. They must have the same w and pieces."""
        first = np.zeros(len(weights), int)
        sums = self.mapped(lambda stack: np.tensordot(weights, stack, 1))
        return dataclasses.replace(sums, w=self.w[first], starts=self.starts[first])

    def held_at(self, phases: Array, w: float) -> "Batch":
        """Each smooth equation with its coefficients held still at its own phase, and with that nominal ``w``."""
        values = _values_of_waves(self.tones, phases)
        waves = {
            order: np.einsum("mw,mwrc->mrc", values[:, : each.shape[1]], each)[:, None]
            for order, each in self.waves.items()
        }
        return Batch(np.full(len(self), w), self.tones[:0], waves, self.starts)

    def generator(self, piece: int = 0) -> tuple[Array, Array]:
        """A in y' = A y within one piece, where y is q above M q', or a: its tones, and its waves."""
        parts = dict(self.waves)
        for order, levels in self.stepped.items():
            parts[order] = np.concatenate([parts[order][:, :1] + levels[:, piece, None], parts[order][:, 1:]], axis=1)
        if self.degree == 1:
            return self.tones, -1j * parts[STIFFNESS]
        stiffness, size, tones = parts[STIFFNESS], self.size, self.tones
        if parts[MASS].shape[1] == 1:
            speed = np.linalg.inv(parts[MASS])
            friction, places = parts[DAMPING] @ speed, np.arange(stiffness.shape[1])
        else:
            speed, friction = _per_modulated_mass(parts[MASS], parts[DAMPING], tones)
            places = np.append(0, (2 * tones[:, None] + [-1, 0]).ravel())[: stiffness.shape[1]]
            tones = np.arange(1, max(speed.shape[1] // 2, tones[-1]) + 1)
        waves = np.zeros((len(self), 1 + 2 * len(tones), 2 * size, 2 * size), np.result_type(stiffness, friction))
        waves[:, : speed.shape[1], :size, size:] = speed
        waves[:, places, size:, :size] = -stiffness
        waves[:, : friction.shape[1], size:, size:] = -friction
        return tones, waves

    def kick(self, piece: int) -> Array | None:
        """The logarithm of what the kick at the start of that piece does to y, if there is one."""
        if self.kicks is None or not (impulse := self.kicks[:, piece]).any():
            return None
        return -1j * impulse if self.degree == 1 else np.pad(-impulse, [(0, 0), (self.size, 0), (0, self.size)])

    def canonical(self, maps: Array) -> Array:
        """The ``maps`` (model, …, y, y) with the canonical momentum, which has half the gyroscopic force, for M q'."""
        if self.degree == 1:
            return maps
        damping, size = self.waves[DAMPING][:, 0], self.size
        if not (turning := (damping - damping.conj().swapaxes(1, 2)) / 4).any():
            return maps
        maps, turning = maps.copy(), np.expand_dims(turning, tuple(range(1, maps.ndim - 2)))
        maps[..., size:, :] += turning @ maps[..., :size, :]
        maps[..., :size] -= maps[..., size:] @ turning
        return maps


def waves_at(waves: Array, tones: Array, phases: Array) -> Array:
    """Shape (model, phase, row, column): the coefficient with these ``waves``, at each wt."""
    values = _values_of_waves(tones[: waves.shape[1] // 2], phases)
    return (values @ waves.reshape(*waves.shape[:2], -1)).reshape(len(waves), -1, *waves.shape[2:])


def _values_of_waves(tones: Array, phases: Array) -> Array:
    angles, values = phases[:, None] * tones, np.ones((len(phases), 1 + 2 * len(tones)))
    values[:, 1::2], values[:, 2::2] = np.cos(angles), np.sin(angles)
    return values


def _cosine_and_sine(forward: Any, backward: Any) -> tuple[Array, Array]:
    """From the factors of e^{-iφ} and of e^{iφ}. None stands for the conjugate."""
    if backward is None:
        return 2 * np.real(forward), 2 * np.imag(forward)
    return forward + backward, -1j * (forward - backward)


def _per_modulated_mass(mass: Array, damping: Array, tones: Array) -> tuple[Array, Array]:
    """The waves of M⁻¹ and of C M⁻¹, with every tone from 1 up to the last that is above rounding.

    They are NaN for a mass that comes so near to zero that its inverse has too many tones.
    """
    count = 2 ** int(np.ceil(np.log2(32 * tones[-1])))
    while True:
        require_room(count, 150.0 * mass[:, 0].size, "instants of a modulated mass", "Modulate it less deeply.")
        phases = 2 * np.pi * np.arange(count) / count
        masses = waves_at(mass, tones, phases)
        speeds = 1 / masses if mass.shape[-1] == 1 else np.linalg.inv(masses)
        parts = np.fft.ifft([speeds, waves_at(damping, tones, phases) @ speeds], axis=2)
        sizes = abs(parts).max(axis=(3, 4))
        shares = (sizes / np.maximum(sizes.max(axis=2, keepdims=True), 1e-300)).max(axis=0)
        shares = np.maximum(shares[:, 1 : count // 2], shares[:, : count // 2 : -1])
        is_resolved = shares[:, count // 4 :].max(axis=1) < _HALF_WAY
        if is_resolved.all() or 2 * count > max(_MOST_INSTANTS, 128 * tones[-1]):
            break
        count *= 2
    is_kept = np.maximum.accumulate(shares[:, ::-1], axis=1)[:, ::-1] > _ROUNDING
    kept = np.arange(1, max(is_kept[is_resolved].sum(axis=1).max(initial=0), 1) + 1)
    is_real = np.isrealobj(mass)
    waves = np.empty((2, len(mass), 1 + 2 * len(kept), *mass.shape[2:]), mass.dtype)
    waves[:, :, 0] = parts[:, :, 0].real if is_real else parts[:, :, 0]
    waves[:, :, 1::2], waves[:, :, 2::2] = _cosine_and_sine(parts[:, :, kept], None if is_real else parts[:, :, -kept])
    waves[:, :, 1:] *= is_kept[:, : len(kept)].repeat(2, axis=1)[..., None, None]
    waves[:, ~is_resolved] = np.nan
    return waves[0], waves[1]


def _parts_of(jumps: Jumps, order: int, tones: Array, size: int) -> Array:
    """A stack of the jumps of one order: their sizes, mean and ``tones``, and each piece's level, and then its kick."""
    starts, is_kick = jumps.starts[:, None], jumps.is_kick
    middles = (starts + np.append(starts[1:], 2 * np.pi)[:, None]) / 2
    weights = [
        np.exp(-1j * np.angle(jumps.value)),
        is_kick,
        jump_tones(jumps.phase, is_kick, tones),
        sawtooth(middles - jumps.phase) * ~is_kick,
        (abs(np.sin((jumps.phase - starts) / 2)) < 1e-12) & is_kick,
    ]
    values = np.vstack(weights) * (jumps.value * (jumps.order == order))
    parts = np.zeros((size * size, len(values)), complex)
    np.add.at(parts, jumps.row * size + jumps.column, values.T)
    return parts.T.reshape(-1, size, size)
