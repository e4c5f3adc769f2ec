"""The Floquet modes of a stiff equation, up to some frequency, on ever larger reduced models until they agree."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.base.equation import DAMPING, MASS
from ...models.base.timeline import Timeline
from ...models.views.reduction import NaturalModes, Reduced
from ...planning.costs import SETTING_UP, dense_eigenpairs
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.krein import Modes
from .dense_modes import Level, classified
from .free_motion import free_states

#: A reduced model may have spurious modes, so growth counts only above this many times its error.
CLEAR_GROWTH = 4
#: At most this many reduced models are tried.
MOST_LEVELS = 6
# From one model to the next, the tolerance of the basis and the width of the steps shrink by these factors.
_FINER_BASIS = 0.3
_FINER_STEPS = 0.85
# Whatever the budget, no model is followed through a period that takes more work than this.
_MOST_LEVEL_WORK = 1.2e11
#: Choosing the steps, and finding the free motions, cost about as much as this many eigenproblems.
EIGENPROBLEMS_TO_PREPARE = 3


@dataclass(frozen=True)
class Covered:
    """Modes with their shapes on the sites. Each has a natural frequency, which is at most ``covers``."""

    modes: Modes
    covers: float = math.inf
    frequencies: Array | None = None
    #: The size of the reduced model, if one was used.
    coordinates: int | None = None
    #: Modes that all but vanish within a period are left out. They grow no faster than this.
    ceiling: float = -math.inf
    #: The index of the reduced model that gave the modes. For a similar problem, ``low_modes`` may start at level − 1.
    level: int = 0


def site_shapes(timeline: Timeline, roots: Array, q: Array, velocity: Array) -> Array:
    """Columns (u, v) of unit length, from the motion just before t = 0. ``roots`` are √Z."""
    damping, roots = timeline.mean(DAMPING), roots[:, None]
    momentum = timeline.at(MASS, -1e-13) @ velocity + (damping - damping.conj().T) @ q / 4
    shapes = np.concatenate(
        [q, 0 * q] if timeline.degree == 1 else [roots * q + sign * 1j * momentum / roots for sign in (1, -1)]
    )
    return shapes / np.maximum(np.linalg.norm(shapes, axis=0), 1e-300)


class Compared(NamedTuple):
    """Some modes of a reduced model, with errors from the model before it. Their shapes are in its coordinates."""

    found: Covered
    reduced: Reduced
    #: Shape (coordinate, mode); each column adds up to 1.
    shares: Array
    #: The displacements and velocities at t = 0.
    motion: tuple[Array, Array]
    earlier: Reduced


def low_modes(
    natural: NaturalModes,
    roots: Array,
    loss: float | None,
    cover: float,
    *,
    tol: float,
    count: int | None = None,
    start: int = 0,
) -> Covered:
    """The modes with natural frequencies up to ``cover``; or the ``count`` lowest, which ``cover`` must reach.

    ``tol`` is for the quasi-energies, relative to the smaller of w and ``cover``. The modes' ``residuals`` are their
    shapes' errors.
    """
    last = converged(natural, loss, cover, tol=tol, count=count, start=start)
    q, velocity = (last.reduced.basis @ each for each in last.motion)
    shapes, misses = site_shapes(natural.timeline, roots, q, velocity), _outside(natural, last.earlier.basis, q)
    return dataclasses.replace(last.found, modes=dataclasses.replace(last.found.modes, shapes=shapes, residuals=misses))


def converged(
    natural: NaturalModes,
    loss: float | None,
    cover: float,
    *,
    tol: float,
    count: int | None = None,
    start: int = 0,
    is_enough: Callable[[Modes], bool] = lambda modes: False,
) -> Compared:
    """The first model whose modes are good to ``tol``, or that ``is_enough``; failing that, the largest."""
    timeline = natural.timeline
    scale, tops = (
        min(timeline.w, cover) if timeline.is_modulated else cover,
        tops_for_tones(timeline, cover, tol)[start:],
    )
    for last in ever_better(natural, loss, cover, tops, tol=tol, count=count, start=start):
        if is_enough(last.found.modes) or last.found.modes.errors.max(initial=0) <= tol * scale:
            break
    return last


def tops_for_tones(timeline: Timeline, cover: float, tol: float) -> list[float]:
    """Each tone beyond the ``cover`` carries less of its modes."""
    stride = max(timeline.highest_tone(), 1) * timeline.w if timeline.is_modulated else cover / 10
    first, more = max(-0.6 * math.log10(tol) - 0.6, 1), 1 if tol < 1e-4 else 0.5
    return [1.1 * cover + (first + more * n) * stride for n in range(MOST_LEVELS)]


def ever_better(
    natural: NaturalModes,
    loss: float | None,
    cover: float,
    tops: Iterable[float],
    *,
    tol: float,
    count: int | None = None,
    start: int = 0,
    faster_than: float = math.inf,
) -> Iterator[Compared]:
    """Yield for each model after the first, at least once. They hold the natural modes up to the ``tops``.

    The modes are those of ``low_modes``, and any whose rate is ``faster_than`` that.
    """
    timeline, finest = natural.timeline, min(3 * tol**0.5, 0.03)
    w, earlier, has_yielded = timeline.w if timeline.is_modulated else None, None, False
    levels = ((top, finest * _FINER_BASIS**n) for n, top in enumerate(tops, start))
    for number, reduced in enumerate(natural.ever_larger(cover, levels), start):
        try:
            motion, width = _paid_motion(natural, reduced, cover, tol, _FINER_STEPS**number)
        except GaveUp:
            if has_yielded:
                return
            raise
        level = Level.of(motion, width, free := free_states(motion))
        if earlier:
            frequencies = _frequencies(reduced, _shares(motion, reduced, level.states))
            # A deep modulation mixes so much of the higher coordinates into a mode that even the lowest may be above.
            highest = max(cover, 1.001 * frequencies.min(initial=math.inf)) if timeline.is_sudden else cover
            chosen = (
                np.flatnonzero((frequencies <= highest) | (level.energies.imag > faster_than))
                if count is None
                else np.argsort(frequencies)[: max(count - (free.count if free else 0), 0)]
            )
            part = dataclasses.replace(
                level, energies=level.energies[chosen], rounding=level.rounding[chosen], states=level.states[:, chosen]
            )
            solved = classified(motion, part, part.errors(earlier[0], w), loss, free, whole=False)
            modes, shares = solved.modes, _shares(motion, reduced, solved.states)
            ceiling = level.ceiling if len(modes.errors) < 2 * (reduced.frequencies < 0.8 * cover).sum() else -math.inf
            found = Covered(modes, cover, _frequencies(reduced, shares), len(reduced.roots), ceiling, number)
            yield Compared(found, reduced, shares, motion.motion(solved.states), earlier[1])
            has_yielded = True
        earlier = level, reduced
    if not has_yielded:
        raise GaveUp("no two reduced models could be compared")


def _paid_motion(
    natural: NaturalModes, reduced: Reduced, cover: float, tol: float, share: float
) -> tuple[DenseMotion, float]:
    """The model's motion and the width of its steps, once the work of finding its modes has been charged."""
    timeline, task = reduced.timeline, f"following the modes up to {reduced.top:.3g}"
    natural.meter.spend(5 * SETTING_UP + (1 + EIGENPROBLEMS_TO_PREPARE) * dense_eigenpairs(2 * timeline.size), task)
    motion, width = DenseMotion(timeline, reduced.roots, reduced.top), share
    if timeline.is_modulated:
        if not motion.by_exponentials:
            stride = max(timeline.highest_tone(), 1) * timeline.w
            width *= min(motion.width(tol) * reduced.top / (cover + stride), 3.5)
        if (work := motion.work(width)) > _MOST_LEVEL_WORK:
            raise GaveUp(f"{task} through a period would take too long")
        natural.meter.spend(work, task)
    return motion, width


def _shares(motion: DenseMotion, reduced: Reduced, states: Array) -> Array:
    weights = abs(motion.basis @ states[: motion.size] * reduced.roots[:, None]) ** 2
    weights += abs(motion.inverse.conj().T[:, : motion.heavy] @ states[motion.size :] / reduced.roots[:, None]) ** 2
    return weights / np.maximum(weights.sum(axis=0), 1e-300)


def _frequencies(reduced: Reduced, shares: Array) -> Array:
    """Each mode's natural frequency: the mean over the reduced coordinates, weighted by its share in each."""
    return np.minimum(reduced.frequencies, 3 * reduced.top) @ shares


def _outside(natural: NaturalModes, basis: Array, q: Array) -> Array:
    """The share of each column that the earlier, smaller basis could not hold."""
    rest = q - basis @ (basis.conj().T @ (natural.energy @ q))
    return np.linalg.norm(rest, axis=0) / np.maximum(np.linalg.norm(q, axis=0), 1e-300)
