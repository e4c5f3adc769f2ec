"""The Floquet modes of a stiff equation, up to some frequency, on ever larger reduced models until they agree."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...core.attempts import GaveUp
from ...models.base.equation import DAMPING, MASS
from ...models.base.timeline import Timeline
from ...models.views.reduction import NaturalModes, Reduced
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.krein import Modes
from .dense_modes import Level, classified
from .free_motion import free_states

#: A reduced model may have spurious modes, so growth counts only above this many times its error.
CLEAR_GROWTH = 4
# At most this many reduced models are tried.
_MOST_LEVELS = 6
# From one model to the next, the tolerance of the basis and the width of the steps shrink by these factors.
_FINER_BASIS = 0.3
_FINER_STEPS = 0.85
# Whatever the budget, no model is followed through a period that takes more work than this.
_MOST_LEVEL_WORK = 1.2e11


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


def low_modes(
    natural: NaturalModes,
    roots: Array,
    loss: float | None,
    cover: float,
    *,
    tol: float,
    count: int | None = None,
    spend: Callable[[float, str], None] = lambda work, task: None,
    until_unstable: bool = False,
    start: int = 0,
) -> Covered:
    """The modes with natural frequencies up to ``cover``; or the ``count`` lowest, which ``cover`` must reach.

    ``tol`` is for the quasi-energies, relative to the smaller of w and ``cover``. The modes' ``residuals`` are their
    shapes' errors. ``spend`` is told each model's work beforehand, and may raise ``GaveUp``.
    """
    timeline, found, earlier = natural.timeline, None, None
    w = timeline.w if timeline.is_modulated else None
    stride, finest = max(timeline.highest_tone(), 1) * w if w else cover / 10, min(3 * tol**0.5, 0.03)
    first, more = max(-0.6 * math.log10(tol) - 0.6, 1), 1 if tol < 1e-4 else 0.5
    levels = [(1.1 * cover + (first + more * n) * stride, finest * _FINER_BASIS**n) for n in range(start, _MOST_LEVELS)]
    for number, reduced in enumerate(natural.ever_larger(cover, levels), start):
        motion, task = (
            DenseMotion(reduced.timeline, reduced.roots, reduced.top),
            f"following the modes up to {reduced.top:.3g}",
        )
        width = (min(motion.width(tol) * reduced.top / (cover + stride), 3.5) if w else 1) * _FINER_STEPS**number
        try:
            if (work := motion.work(width) if w else 0.0) > _MOST_LEVEL_WORK:
                raise GaveUp(f"{task} through a period would take too long")
            spend(work, task)
        except GaveUp:
            if found:
                break
            raise
        level = Level.of(motion, width, free := free_states(motion))
        if earlier:
            frequencies = _frequencies(motion, reduced, level.states)
            chosen = (
                np.flatnonzero(frequencies <= cover)
                if count is None
                else np.argsort(frequencies)[: max(count - (free.count if free else 0), 0)]
            )
            part = Level(level.energies[chosen], level.rounding[chosen], level.states[:, chosen], level.ceiling)
            solved = classified(motion, part, part.errors(earlier[0], w), loss, free, whole=False)
            q, velocity = (reduced.basis @ each for each in motion.motion(solved.states))
            misses = _outside(natural, earlier[1], q)
            modes = dataclasses.replace(
                solved.modes, shapes=site_shapes(timeline, roots, q, velocity), residuals=misses
            )
            ceiling = level.ceiling if len(modes.errors) < 2 * (reduced.frequencies < 0.8 * cover).sum() else -math.inf
            found = Covered(
                modes, cover, _frequencies(motion, reduced, solved.states), len(reduced.roots), ceiling, number
            )
            grows = until_unstable and (modes.energies.imag > CLEAR_GROWTH * modes.errors).any()
            if grows or modes.errors.max(initial=0) <= tol * min(w or cover, cover):
                break
        earlier = level, reduced.basis
    if not found:
        raise GaveUp("no two reduced models could be compared")
    return found


def _frequencies(motion: DenseMotion, reduced: Reduced, states: Array) -> Array:
    """Each mode's natural frequency: the mean over the reduced coordinates, weighted by its share in each."""
    weights = abs(motion.basis @ states[: motion.size] * reduced.roots[:, None]) ** 2
    weights += abs(motion.inverse.conj().T[:, : motion.heavy] @ states[motion.size :] / reduced.roots[:, None]) ** 2
    return np.minimum(reduced.frequencies, 3 * reduced.top) @ weights / np.maximum(weights.sum(axis=0), 1e-300)


def _outside(natural: NaturalModes, basis: Array, q: Array) -> Array:
    """The share of each column that the earlier, smaller basis could not hold."""
    rest = q - basis @ (basis.conj().T @ (natural.energy @ q))
    return np.linalg.norm(rest, axis=0) / np.maximum(np.linalg.norm(q, axis=0), 1e-300)
