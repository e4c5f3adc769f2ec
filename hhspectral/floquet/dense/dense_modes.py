"""The Floquet modes of a ``DenseMotion``, with errors from the difference between two resolutions."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...stepping.base.scaled import Scaled
from ...stepping.implicit.dense_motion import DenseMotion
from ..base.eigenvalues import circle_distance, plane_distance
from ..base.krein import Modes, classify
from .free_motion import FreeMotion, free_states
from .multipliers import Multipliers

# A multiplier below this share of the map's size is lost in the map's rounding.
_LOST_IN_ROUNDING = 1e-10
# Each refinement multiplies the width of the steps by this.
_FINER_STEPS = 0.72
# The steps are refined at most this many times.
_MOST_LEVELS = 7


@dataclass(frozen=True)
class Level:
    """The eigenpairs at one resolution. The free motions are not among them."""

    energies: Array
    rounding: Array
    states: Array
    #: The modes that are left out grow no faster than this.
    ceiling: float = -math.inf

    @classmethod
    def of_map(
        cls,
        period_map: Scaled,
        period: float,
        radians: float,
        rest: Array | None = None,
        *,
        error: float = 0.0,
        loss: float | None = None,
    ) -> "Level":
        """The eigenpairs of a one-period map, on the span of ``rest`` if that is given.

        ``error`` is the matrix's, if known. Pass ``loss`` only if the map is unitary apart from that uniform decay.
        """
        found, size = _eigenpairs(period_map.matrix, period, radians, rest, error, loss)
        alive = abs(found.values) > _LOST_IN_ROUNDING * size
        energies, errors, _ = found[alive].energies()
        ceiling = -math.inf if alive.all() else (math.log(2 * _LOST_IN_ROUNDING * size) + period_map.logarithm) / period
        return cls(energies + 1j * period_map.logarithm / period, errors, found.vectors[:, alive], ceiling)

    @classmethod
    def of(cls, motion: DenseMotion, width: float, free: FreeMotion | None) -> "Level":
        rest, timeline = free.rest if free else None, motion.timeline
        if timeline.is_modulated:
            radians = motion.typical_rate * timeline.period if motion.by_exponentials else motion.radians()
            level = cls.of_map(motion.map(width), timeline.period, radians, rest)
            # A motion with no dynamics of its own is gone at once, and is no mode.
            whole = level.ceiling > -math.inf and len(level.energies) + (free.count if free else 0) >= len(
                motion.frozen().rates
            )
            return dataclasses.replace(level, ceiling=-math.inf) if whole else level
        frozen = motion.frozen(step=width)
        found = _eigenpairs(frozen.matrix, frozen.step, 0, rest)[0]
        found = found[frozen.is_finite(found.values)]
        errors = found.errors / abs(found.values) ** 2 / frozen.step
        return cls(1j * frozen.rates_of(found.values), errors, found.vectors)

    def errors(self, coarser: "Level", w: float | None) -> Array:
        """The quasi-energies' errors, from their distance to the ``coarser`` level's; modulo ``w`` if it is given."""
        distance = circle_distance(w) if w else plane_distance
        return self.rounding + 2 * distance(self.energies, coarser.energies).min(axis=1, initial=np.inf)


@dataclass(frozen=True)
class Solved:
    """``modes`` have their shapes in the state's coordinates; ``states`` are the same vectors, as states."""

    modes: Modes
    states: Array
    ceiling: float


def dense_modes(motion: DenseMotion, loss: float | None, accuracy: float) -> Solved:
    """All the modes. The steps are refined until each multiplier has that ``accuracy``, or stops improving."""
    free, timeline, best = free_states(motion), motion.timeline, math.inf
    by_steps = timeline.is_modulated and not motion.by_exponentials
    width = motion.width(accuracy / 10) if by_steps else 1.0
    level = Level.of(motion, width, free)
    for _ in range(_MOST_LEVELS):
        width *= _FINER_STEPS
        coarser, level = level, Level.of(motion, width, free)
        errors = level.errors(coarser, timeline.w if timeline.is_modulated else None)
        weights = np.exp((level.energies.imag - level.energies.imag.max(initial=-np.inf)) * timeline.period)
        worst = float(((errors - 3 * level.rounding) * weights).max(initial=0)) * timeline.period
        if not by_steps or worst <= accuracy or best / 3 < worst < 1e-6:
            break
        best = min(best, worst)
    return classified(motion, level, errors, loss, free)


def classified(
    motion: DenseMotion, level: Level, errors: Array, loss: float | None, free: FreeMotion | None, *, whole: bool = True
) -> Solved:
    """Give the ``level``'s modes their signatures, and append the free motions.

    ``whole`` says that the level holds the whole spectrum, and not a selection from it.
    """
    timeline, states = motion.timeline, level.states
    if free and states.size:
        states = _with_free_share(motion, level, free)
    turn = timeline.w if timeline.is_modulated else 8 * abs(level.energies).max(initial=0) + 1e-300
    shapes, known = motion.shapes(states), whole and level.ceiling == -math.inf
    modes = (
        classify(
            level.energies + motion.carrier, shapes, errors, turn, loss, residuals=None if known else np.nan * errors
        )
        if states.size
        else Modes.none(len(shapes))
    )
    if free:
        zeros, still = np.zeros(free.count), motion.shapes(free.displacements + 0j)
        still = (
            still[:, np.arange(free.count) % still.shape[1]]
            if still.size
            else np.zeros((len(still), free.count), complex)
        )
        modes = Modes.joined([modes, Modes(zeros + 0j, still, zeros.astype(int), zeros, zeros, zeros + np.nan)])
    return Solved(modes, motion.states(modes.shapes), level.ceiling)


def _with_free_share(motion: DenseMotion, level: Level, free: FreeMotion) -> Array:
    """The modes' states, with the part along the free displacements restored, so that they are true eigenvectors."""
    if motion.timeline.is_modulated:
        matrix, logarithm = motion.map(motion.width(1e-10))
        values = np.exp(-1j * level.energies * motion.timeline.period - logarithm)
    else:
        frozen = motion.frozen()
        matrix, logarithm, values = frozen.matrix, 0.0, 1 / (1 + 1j * frozen.step * level.energies)
    excess = free.displacements @ (free.displacements.conj().T @ (matrix @ level.states - level.states * values))
    gaps = values - math.exp(-min(logarithm, 700))
    return level.states + excess / np.where(gaps == 0, np.inf, gaps)


def _eigenpairs(
    matrix: Array, period: float, radians: float, rest: Array | None, error: float = 0.0, loss: float | None = None
) -> tuple[Multipliers, float]:
    """The eigenpairs, on the span of ``rest`` if that is given; and the largest column norm of the matrix."""
    size, rounding = float(np.linalg.norm(matrix, axis=0).max()), np.finfo(float).eps
    if rest is not None and not rest.size:
        return Multipliers(np.zeros(0, complex), rest + 0j, np.zeros(0), period), size
    part = matrix if rest is None else rest.conj().T @ matrix @ rest
    norms = None if loss is None else np.eye(len(part))
    found = Multipliers.of(part, error + 16 * rounding * size, period, norms=norms, loss=loss)
    vectors = found.vectors if rest is None else rest @ found.vectors
    return Multipliers(found.values, vectors, found.errors + rounding * radians * size, period), size
