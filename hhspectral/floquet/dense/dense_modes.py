"""The Floquet modes of a ``DenseMotion``, with errors from the difference between two resolutions."""

import dataclasses
import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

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
# A static network's eigenproblem is solved around at most this many rates.
_MOST_SCALES = 6
# A rate within this factor of one that was tried would do no better.
_NEAREST_SCALE = 30
# A mode that seems slower than this share of every rate tried may be nothing but rounding.
_FARTHEST_SCALE = 1e-9
# A unit is changed by at most this power of two. The column of a massless coordinate is mere rounding, and would ask
# for any.
_MOST_DOUBLINGS = 24
# A static network's matrix is solved for in uneven units. That rounds it up to this many times more than even ones do.
_UNEVEN_ROUNDING = 32


@dataclass(frozen=True)
class Level:
    """The eigenpairs at one resolution. The free motions are not among them."""

    energies: Array
    rounding: Array
    states: Array
    #: The modes that are left out grow no faster than this.
    ceiling: float = -math.inf
    #: The map that they belong to, unless the network is static.
    period_map: Scaled | None = None

    @classmethod
    def of_map(
        cls,
        period_map: Scaled,
        period: float,
        radians: float,
        free: FreeMotion | None = None,
        *,
        error: float = 0.0,
        loss: float | None = None,
    ) -> "Level":
        """The eigenpairs of a one-period map, without any ``free`` motions.

        ``error`` is the matrix's, if known. Pass ``loss`` only if the map is unitary apart from that uniform decay.
        """
        found, size = _eigenpairs(period_map.matrix, period, radians, free, error, loss)
        alive = abs(found.values) > _LOST_IN_ROUNDING * size
        energies, errors, _ = found[alive].energies()
        ceiling = -math.inf if alive.all() else (math.log(2 * _LOST_IN_ROUNDING * size) + period_map.logarithm) / period
        return cls(energies + 1j * period_map.logarithm / period, errors, found.vectors[:, alive], ceiling, period_map)

    @classmethod
    def of(cls, motion: DenseMotion, width: float, free: FreeMotion | None) -> "Level":
        timeline = motion.timeline
        if timeline.is_modulated:
            radians = motion.typical_rate * timeline.period if motion.by_exponentials else motion.radians()
            level = cls.of_map(motion.map(width), timeline.period, radians, free)
            # A motion with no dynamics of its own is gone at once, and is no mode.
            whole = level.ceiling > -math.inf and len(level.energies) + (free.count if free else 0) >= len(
                motion.frozen().rates
            )
            return dataclasses.replace(level, ceiling=-math.inf) if whole else level
        frozen = motion.frozen(step=width)
        found, size = _eigenpairs(frozen.matrix, frozen.step, 0, free)
        found = found[frozen.is_finite(found.values)]
        margin = np.clip(np.linalg.norm(frozen.matrix, axis=0).max() / (size or 1), 1, _UNEVEN_ROUNDING)
        errors = margin * found.errors / abs(found.values) ** 2 / frozen.step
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
    """All the modes. ``accuracy`` is that of a one-period map, and so about the square of what a mode needs."""
    free = free_states(motion)
    level, errors = (
        _refined(motion, free, accuracy) if motion.timeline.is_modulated else _static(motion, free, accuracy)
    )
    return classified(motion, level, errors, loss, free)


def _static(motion: DenseMotion, free: FreeMotion | None, accuracy: float) -> tuple[Level, Array]:
    """One eigenproblem resolves the modes within some decades of its own rate. So more are solved for the others."""

    def around(rate: float) -> tuple[Level, Array]:
        coarser, level = (Level.of(motion, width * motion.typical_rate / rate, free) for width in (1, _FINER_STEPS))
        order = np.argsort(abs(level.energies), kind="stable")
        ordered = Level(level.energies[order], level.rounding[order], level.states[:, order])
        return ordered, ordered.errors(coarser, None)

    tried, (best, errors) = [motion.typical_rate], around(motion.typical_rate)
    while len(tried) < _MOST_SCALES:
        sizes = abs(best.energies)
        rates = np.maximum(sizes[errors > accuracy**0.5 / 30 * sizes], _FARTHEST_SCALE * min(tried))
        rates = rates[abs(np.log(rates[:, None] / tried)).min(axis=1) > math.log(_NEAREST_SCALE)]
        if not rates.size:
            break
        tried.append(float(rates[0]))
        level, own = around(tried[-1])
        for group in _groups_by_size(abs(level.energies), own):
            if group.stop <= len(errors) and own[group].max() < errors[group].max():
                best.energies[group], best.states[:, group] = level.energies[group], level.states[:, group]
                errors[group] = own[group]
    return best, errors


def _groups_by_size(sizes: Array, errors: Array) -> list[slice]:
    """Runs of these sorted sizes that their errors keep apart, and which so hold the same modes in any eigenproblem."""
    with np.errstate(invalid="ignore"):
        highest = np.maximum.accumulate(sizes + errors)
        lowest = np.minimum.accumulate((sizes**2 / (sizes + errors))[::-1])[::-1]
    cuts = [0, *(1 + np.flatnonzero(highest[:-1] < lowest[1:])).tolist(), len(sizes)]
    return [slice(*ends) for ends in itertools.pairwise(cuts) if ends[1]]


def _refined(motion: DenseMotion, free: FreeMotion | None, accuracy: float) -> tuple[Level, Array]:
    """The steps are refined until each multiplier has that ``accuracy``, or stops improving."""
    timeline, best = motion.timeline, math.inf
    by_steps = not motion.by_exponentials
    width = motion.width(accuracy / 10) if by_steps else 1.0
    level = Level.of(motion, width, free)
    for _ in range(_MOST_LEVELS):
        width *= _FINER_STEPS
        coarser, level = level, Level.of(motion, width, free)
        errors = level.errors(coarser, timeline.w)
        weights = np.exp((level.energies.imag - level.energies.imag.max(initial=-np.inf)) * timeline.period)
        excess = errors - 3 * np.where(np.isfinite(level.rounding), level.rounding, 0)
        worst = float((excess * weights).max(initial=0)) * timeline.period
        if not by_steps or worst <= accuracy or best / 3 < worst < 1e-6:
            break
        best = min(best, worst)
    return level, errors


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
    if level.period_map:
        matrix, logarithm = level.period_map
        values = np.exp(-1j * level.energies * motion.timeline.period - logarithm)
    else:
        frozen = motion.frozen()
        matrix, logarithm, values = frozen.matrix, 0.0, 1 / (1 + 1j * frozen.step * level.energies)
    excess = free.displacements @ (free.displacements.conj().T @ (matrix @ level.states - level.states * values))
    gaps = values - math.exp(-min(logarithm, 700))
    return level.states + excess / np.where(gaps == 0, np.inf, gaps)


def _eigenpairs(
    matrix: Array, period: float, radians: float, free: FreeMotion | None, error: float = 0.0, loss: float | None = None
) -> tuple[Multipliers, float]:
    """The eigenpairs, without the ``free`` motions; and the size of the matrix, against which they are rounded."""
    units, rounding = np.ones(len(matrix)) if error else _even_units(matrix), np.finfo(float).eps
    matrix = matrix * units / units[:, None]
    size, rest = float(np.linalg.norm(matrix, axis=0).max()), free.rest_in(units) if free else None
    if rest is not None and not rest.size:
        return Multipliers(np.zeros(0, complex), rest + 0j, np.zeros(0), period), size
    part = matrix if rest is None else rest.conj().T @ matrix @ rest
    norms = None if loss is None else np.eye(len(part))
    found = Multipliers.of(part, error + 16 * rounding * size, period, norms=norms, loss=loss)
    vectors = units[:, None] * (found.vectors if rest is None else rest @ found.vectors)
    vectors = free.rest @ (free.rest.conj().T @ vectors) if free else vectors
    errors = found.errors + rounding * radians * size
    return Multipliers(found.values, vectors / np.linalg.norm(vectors, axis=0), errors, period), size


def _even_units(matrix: Array) -> Array:
    """Powers of two that even out its rows and columns. The state's own units may be decades from any mode's."""
    powers = np.log2(la.get_lapack_funcs("gebal", [matrix])(matrix, scale=True, permute=False)[3])
    return np.exp2(np.clip(powers - np.round(np.median(powers)), -_MOST_DOUBLINGS, _MOST_DOUBLINGS))
