"""The response at one frequency on a basis, and how far it is from the mesh's. None of this touches the mesh.

The error is the change since an earlier, smaller basis. That cannot show a sharp mode which neither basis holds. So
each harmonic's residual must also be so small that even a mode on resonance with it would stay below the tolerance.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from ....core.arrays import Array
from ...base.window import Window
from ..on_window import TAIL_WEIGHT
from .projected import Projected, times
from .solver import ProjectedSolver

#: No basis can reduce a change or a residual that is within this many times the effect of rounding.
NOISE = 3.0
# The share of the tolerance that a residual may stand for.
_RESIDUAL_SHARE = 0.8
# A harmonic whose smoothed residual is below this share of the force on it has met every mode that it drives.
_RESOLVED = 1e-3
# What a basis misses is rough: its energy is that of a smooth motion which is about this many times as large.
_ROUGHNESS = 8.0
# If the residual has hardly fallen since the earlier basis, the error is taken as up to this many times the change.
_MOST_CAUTION = 3.0
# The equations on the basis are solved to this share of what could matter.
_SOLVING_SHARE = 0.03
# But never more finely than this.
_FINEST_SOLVE = 1e-13
# The effect of rounding is found to this accuracy.
_ROUGH = 0.05
# A mode is near if rounding moves the response by this many times what the same force would move it statically.
_NEAR_A_MODE = 1e3
_TINY = 1e-300


class Trial(NamedTuple):
    """The solution on one basis. Apart from the first two, arrays have shape (force, harmonic)."""

    frequency: float
    window: Window
    #: Shape (shape, force, harmonic): the coefficients of the shapes.
    y: Array
    #: The error of the iteration that gave them, in the modes.
    doubt: Array
    sizes: Array
    #: The size of F⁻¹ times the residual.
    residuals: Array
    #: How many times the residual is too large.
    excess: Array
    #: The relative error that the residual leaves possible.
    error: float
    work: float

    @property
    def motion(self) -> Array:
        """The mass-weighted norm, for each force."""
        return np.maximum(np.linalg.norm(self.sizes, axis=1), _TINY)


class Doubts(NamedTuple):
    #: Three changes in the coefficients: since the earlier basis, by rounding, and by the iteration's error.
    changes: Array
    #: Their mass-weighted norms, with shape (change, force).
    sizes: Array
    is_near_a_mode: bool


def trial_on(model: Projected, frequency: float, window: Window, guess: Array | None, tol: float) -> Trial:
    rates, shift = model.resonances.rates(frequency + window.harmonics * model.terms.network.w), model.shift
    friction = model.resonances.least_friction(rates)
    stiffness = rates**2 + shift**2 + shift * np.minimum(friction, shift)
    # A mode that held more than its share of the residual would have been taken into the basis.
    gains = stiffness / (rates * friction) / np.sqrt(1 + model.resonances.count_below(rates))
    solver, accuracy = ProjectedSolver(model, frequency, window), _SOLVING_SHARE * tol / max(gains.max() / 10, 1)
    start = None if guess is None else model.from_shapes(guess)
    y, doubt, work = solver.respond(start, max(accuracy, _FINEST_SOLVE))
    sizes, (plain, smooth) = model.sizes(y), model.sensed(solver.motions(y), window)
    motion = np.maximum(np.linalg.norm(sizes, axis=1, keepdims=True), _TINY)
    noise = NOISE * model.sizes(model.rounding_load(y))
    allowed = np.maximum(_RESIDUAL_SHARE * tol * motion, np.linalg.norm(noise, axis=1, keepdims=True))
    magnified = np.maximum(solver.gains(y), 1)
    tuning = np.maximum(_keeping_the_tuning(model, allowed / magnified, sizes), noise)
    hiding = np.maximum(np.maximum(allowed / gains, _RESOLVED * sizes / magnified), noise) * shift**2 / stiffness
    excess = np.maximum(plain / np.minimum(allowed / TAIL_WEIGHT, tuning), smooth / hiding)
    error = float((excess * allowed / motion).max())
    return Trial(frequency, window, times(model.modes, y), doubt, sizes, plain, excess, error, work)


def _keeping_the_tuning(model: Projected, forces: Array, sizes: Array) -> Array:
    """The largest residual that leaves a resonance at a neighbouring harmonic where it is.

    The modulation shifts a mode by way of its sidebands. On a faint harmonic those are fainter still, so nothing else
    would ask for them. The shift goes as their error times the depth, or as the square of that error if that is less.

    ``forces`` are the errors that each harmonic can bear in the force on it.
    """
    largest = np.maximum(forces / (model.resonances.depth + 1e-100), np.sqrt(forces * sizes)) / _ROUGHNESS
    return minimum_filter1d(largest, 2 * model.terms.bandwidth + 1, mode="nearest")


def doubts_of(trial: Trial, model: Projected, earlier: Projected, tol: float) -> Doubts:
    solver, before = (ProjectedSolver(each, trial.frequency, trial.window) for each in (model, earlier))
    y, accuracy = model.from_shapes(trial.y), max(_SOLVING_SHARE * tol, _FINEST_SOLVE)
    rougher = before.respond(earlier.from_shapes(trial.y), accuracy).y
    then, now = (
        (each**2).sum(axis=1) for each in (earlier.sensed(before.motions(rougher), trial.window)[0], trial.residuals)
    )
    # Galerkin's error is about orthogonal to the change, and falls as the residual does.
    caution = np.sqrt(np.clip(now / np.maximum(then - now, _TINY), 1, _MOST_CAUTION**2))
    change = caution[:, None] * (y - model.from_shapes(times(earlier.modes, rougher)))
    load = model.rounding_load(y)
    changes = change, solver.solve(load, None, _ROUGH).y, trial.doubt
    sizes = np.linalg.norm([model.sizes(each) for each in changes], axis=2)
    is_near_a_mode = bool((sizes[1] > _NEAR_A_MODE * np.linalg.norm(model.sizes(load), axis=1)).any())
    return Doubts(np.array([times(model.modes, each) for each in changes]), sizes, is_near_a_mode)
