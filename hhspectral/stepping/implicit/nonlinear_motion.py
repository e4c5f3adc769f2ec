"""A nonlinear network in time, by Radau collocation with many stages.

The unknowns of a step are the velocities at its nodes, so a coordinate needs no mass. A step spans several radians, and
all its nodes are evaluated at once. Its equations are iterated with the Jacobian's mean over the step, which splits
into one problem on the sites for each eigenvalue of the rule.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import legendre

from ...core import progress
from ...core.arrays import Array
from ...errors import ConvergenceError
from ...models.base.equation import DAMPING, MASS, STIFFNESS
from ...models.views.elements import NonlinearPart
from .radau import collocation
from .stage_blocks import block_solver

# The number of collocation nodes in a step.
_STAGES = 16
# Up to this many sites, matrices are held dense.
_DENSE_SITES = 48
_NODES, _SERIES, _INTEGRAL = collocation(_STAGES)
_DERIVATIVE = np.linalg.inv(_INTEGRAL)
_ROOTS, _AXES = np.linalg.eig(_INTEGRAL)
# The rule's eigenvalues come in conjugate pairs, so only one of each pair is solved for.
_UPPER = _ROOTS.imag > 0
_TO_AXES = np.linalg.inv(_AXES)[_UPPER].T  # from values at the nodes to the rule's eigenvectors
_FROM_AXES = 2 * _AXES[:, _UPPER].T  # back to the nodes; the 2 stands for the conjugate partners
_ROOTS = _ROOTS[_UPPER]
# After a step that takes more iterations than this, the Jacobian is computed afresh.
_QUICK_ITERATIONS = 8
# After a step that takes more iterations than this, the step length does not grow.
_SLOW_ITERATIONS = 16
# After a step that takes more iterations than this, the next step is shorter.
_SHORTENING_ITERATIONS = _SLOW_ITERATIONS + 6
# A step that takes no more iterations than this, and has a tiny error, is followed by a much longer one.
_EASY_ITERATIONS = 4
# From this iteration on, a step is rejected if its correction doubles.
_DIVERGENCE_CHECKED_FROM = 4
# A step that has not converged before this iteration is rejected.
_MOST_ITERATIONS = 30
# The run stops if one cycle of the motion takes more steps than this.
_MOST_STEPS_PER_CYCLE = 5000
# The first two steps are this share of a cycle; they take a massless coordinate to where the forces put it.
_FIRST_STEP = 1e-9
# The run stops if a step falls below this share of a cycle, or of the time so far if that is longer.
_SHORTEST_STEP = 1e-13
# A run that stops after growing by this factor has blown up; with less growth, stopping is an error.
_BLOW_UP_GROWTH = 30.0
# The run stops once the motion has grown by this factor.
_LARGEST_GROWTH = 1e100


class NonlinearMotion:
    """``load(times)`` is the force (own site, time). ``rate`` is roughly the motion's angular frequency. Collective."""

    def __init__(self, part: NonlinearPart, load: Callable[[Array], Array], rate: float) -> None:
        network, self._part, self._comm = part.network, part, part.comm
        self._network, self._load, self._cycle = network, load, 2 * np.pi / rate
        self._held: Callable[[Any], Any] = (
            (lambda each: each.toarray()) if network.size <= _DENSE_SITES else sp.csr_array
        )
        self._scale, self._terms = part.scale[:, None], []
        for order in (STIFFNESS, DAMPING, MASS):
            tones = {tone: part.matrix((order, tone)) for each, tone in part.rows.onsite if each == order and tone}
            parts = [part.matrix((order, 0)), *(2 * half for each in tones.values() for half in (each.real, each.imag))]
            self._terms.append((np.array([*tones]), [*map(self._held, parts)], self._held(sp.vstack(parts, "csr"))))
        self._laws = [(each.law, self._held(each.incidence), self._held(each.spread)) for each in part.elements]
        self.steps = 0

    def run(self, q: Array, v: Array, times: Array, accuracy: float) -> tuple[Array, Array]:
        """q and q' at the sorted ``times``, as far as the motion stays finite."""
        found, done, size = np.empty((2, len(times), len(q))), int(np.searchsorted(times, 0, "right")), 0.0
        found[0, :done], found[1, :done] = q, v
        time, length, is_stale, since, self.steps = 0.0, _FIRST_STEP * self._cycle, True, (0.0, 0, 0.0), 0
        motion = np.repeat(q[:, None], _STAGES, 1), np.repeat(v[:, None], _STAGES, 1)
        momentum, inverses = self._forces(self._phases(np.zeros(_STAGES)), *motion)[1][:, 0], dict[float, Any]()
        iterated = max(accuracy * min(self._cycle / times[-1], 1) / 10, 1e-13)
        pushed = self._cycle * self._size(self._load(self._cycle * _NODES) / self._part.weights[:, None]) / 100
        while done < len(times):
            progress.note("t = {:.4g} of {:.4g}", time, times[-1])
            nodes, displacement = time + length * _NODES, self._size(q[:, None])
            size = max(size, 1e-6 * displacement / self._cycle)
            # At the very start, a motion from rest has no size of its own to measure errors by.
            phases, size = self._phases(nodes), max(size, pushed * (time < 1e-3 * self._cycle))
            if is_stale:
                means, inverses = self._means(phases, *motion), {}
            if length not in inverses:
                inverses[length] = self._inverse(means, length)
            goal = iterated if self.steps > 1 else 1e-4
            # A massless coordinate's velocity is a derivative, which magnifies the rounding of its position.
            noise = 1e-13 * displacement / length * self._network.is_massless
            step = self._step(
                q, momentum, phases, self._load(nodes), length, inverses[length], size + noise / goal, goal
            )
            series = step and step[1] @ _SERIES.T
            reached = step and max(size, math.sqrt(self._comm.sum(self._part.masses @ step[1] ** 2).max()))
            error = step and self._size(series[:, -2:]) / (accuracy * reached + noise or 1.0)
            if step is None or (self.steps > 1 and error > 1):
                length, is_stale = length * (0.5 if step is None or error > 100 else 2**-0.25), step is None
                if length < _SHORTEST_STEP * max(self._cycle, time):
                    return self._given_up(found[:, :done], time, size > _BLOW_UP_GROWTH * since[2] > 0)
                continue
            motion, momentum, iterations, self.steps = step[:2], step[2], step[3], self.steps + 1
            upto = int(np.searchsorted(times, time + length, "right"))
            if upto > done:
                places = 2 * (times[done:upto] - time) / length - 1
                found[0, done:upto] = q + length / 2 * legendre.legval(places, legendre.legint(series.T, lbnd=-1)).T
                found[1, done:upto], done = legendre.legval(places, series.T).T, upto
            q, time, size, is_stale = (
                motion[0][:, -1],
                time + length,
                reached * (time > 1e-3 * self._cycle),
                iterations > _QUICK_ITERATIONS,
            )
            if time > since[0] + self._cycle:
                since = time, self.steps, since[2]
            if not since[2] and time > self._cycle / 100:
                since = *since[:2], size
            if size > _LARGEST_GROWTH * (since[2] or math.inf) or self.steps > since[1] + _MOST_STEPS_PER_CYCLE:
                return self._given_up(found[:, :done], time, size > _BLOW_UP_GROWTH * since[2] > 0)
            if self.steps > 1:
                length *= self._growth(error if self.steps > 2 else 0.0, iterations)
        return found[0], found[1]

    def _with_ghosts(self, q: Array, v: Array) -> list[Array]:
        return [q, v] if self._comm.size == 1 else np.hsplit(self._part.with_ghosts(np.hstack([q, v])), 2)

    def _size(self, values: Array) -> float:
        return self._comm.norm(self._scale * values)

    @staticmethod
    def _growth(error: float, iterations: int) -> float:
        """The factor for the next step's length. It takes few distinct values, so that factorisations are reused."""
        if iterations > _SLOW_ITERATIONS:
            return 2**-0.25 if iterations > _SHORTENING_ITERATIONS else 1.0
        return 4.0 if error < 1e-6 and iterations <= _EASY_ITERATIONS else 2**0.25 if error < 0.05 else 1.0

    def _given_up(self, found: Array, time: float, has_grown: bool) -> tuple[Array, Array]:
        if not has_grown:
            raise ConvergenceError(
                f"the motion cannot be followed beyond t = {time:.6g}, where the steps become vanishingly short. A "
                "force may jump or have no value there: smooth it, or raise tol"
            )
        return found[0], found[1]

    def _step(
        self,
        q: Array,
        momentum: Array,
        phases: Any,
        load: Array,
        length: float,
        inverse: Callable[[Array], Array],
        size: float,
        accuracy: float,
    ) -> Any:
        """q and q' at the nodes, the last momentum and the number of iterations; None if these do not converge."""
        v, integral, derivative, last = (
            np.zeros((len(q), _STAGES)),
            length * _INTEGRAL.T,
            _DERIVATIVE.T / length,
            math.inf,
        )
        for iteration in range(1, _MOST_ITERATIONS):
            with np.errstate(all="ignore"):
                forces, momenta = self._forces(phases, positions := q[:, None] + v @ integral, v)
                change = inverse((momenta - momentum[:, None]) @ derivative + forces - load)
                moved, whole = self._size(change), self._size(v)
            whole = max(whole, 4 * size)
            if moved <= accuracy * whole or (last <= moved <= 1e-9 * whole):  # or stalled at rounding level
                impulse = (load - forces) @ integral[:, -1]
                # In a very short step, the forces are known far better than the velocities.
                return positions, v, momentum + impulse if length < 1e-3 * self._cycle else momenta[:, -1], iteration
            if not moved < (math.inf if iteration < _DIVERGENCE_CHECKED_FROM else 2 * last):
                return None
            v, last = v - change, moved
        return None

    def _phases(self, times: Array) -> tuple[Array, list[Array | None], list[Array]]:
        """wt; per order, the weight of each part of its coefficient; and the laws' strengths."""
        phases, weights = self._network.w * times, list[Array | None]()
        for tones, _, _ in self._terms:
            angles = np.outer(tones, phases)
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(times)) if tones.size else None
            weights.append(None if waves is None else np.vstack([np.ones(len(times)), waves]))
        return phases, weights, [law.strength_at(phases, slice(None)) for law, _, _ in self._laws]

    def _forces(self, phases: Any, q: Array, v: Array) -> tuple[Array, Array]:
        """Return the forces and the momenta at the nodes."""
        parts, shape, (q, v) = [], q.shape, self._with_ghosts(q, v)
        for (_, _, stack), weights, given in zip(self._terms, phases[1], (q, v, v), strict=True):
            image = stack @ given
            parts.append(image if weights is None else np.einsum("tsn,tn->sn", image.reshape(-1, *shape), weights))
        totals = [parts[STIFFNESS] + parts[DAMPING], parts[MASS]]
        for (law, incidence, spread), strength in zip(self._laws, phases[2], strict=True):
            u = incidence @ q
            totals[law.is_charge] += spread @ (
                strength * law.shape(u, incidence @ v if law.needs_velocity else u, slice(None))
            )
        return totals[0], totals[1]

    def _means(self, phases: Any, q: Array, v: Array) -> list[Any]:
        """K, C and M of the equation linearised about this motion, averaged over the step."""
        q, v = self._with_ghosts(q, v)
        means = [
            parts[0]
            if weights is None
            else sum(weight * part for weight, part in zip(weights @ _INTEGRAL[-1], parts, strict=True))
            for (_, parts, _), weights in zip(self._terms, phases[1], strict=True)
        ]
        for (law, incidence, spread), strength in zip(self._laws, phases[2], strict=True):
            slopes = law.slopes(incidence @ q, incidence @ v, slice(None))
            for order, slope in zip((STIFFNESS, MASS if law.is_charge else DAMPING), slopes, strict=True):
                if slope is not None:
                    means[order] = means[order] + spread @ (incidence * ((strength * slope) @ _INTEGRAL[-1])[:, None])
        return means

    def _inverse(self, means: list[Any], length: float) -> Callable[[Array], Array]:
        stiffness, damping, mass = means
        solve = block_solver(
            [mass / (length * root) + damping + length * root * stiffness for root in _ROOTS], self._part
        )
        return lambda b: (solve(b @ _TO_AXES) @ _FROM_AXES).real
