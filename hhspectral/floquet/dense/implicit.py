"""All the modes of networks for which the ordinary Taylor-series map is unsuitable or too slow.

Those networks are massless in part, switched, kicked, stiff, or of first order.
"""

import dataclasses
from functools import cached_property

import numpy as np

from ...core.meter import Spend
from ...core.resources import blas_threads, require_memory
from ...models.views.passivity import only_loses_energy
from ...planning.costs import dense_eigenpairs
from ...planning.traits import Traits
from ...stepping.base.scaled import Scaled
from ...stepping.implicit.dense_motion import DenseMotion
from ...stepping.implicit.radau import STAGES, step_work
from ..base.krein import without_growth
from .dense_modes import dense_modes
from .low_modes import EIGENPROBLEMS_TO_PREPARE, Covered, site_shapes

# Up to this many sites, finding the true rates of the motion costs little, and the estimate of work uses them.
_MEASURED_SITES = 144
# Below this many sites, threads slow dense algebra down.
THREADED_SITES = 60
#: For the message that the budget does not cover it.
FOLLOWING = "following all the motion through a period"
# On a stiff network an exponential takes many squarings, and so this many times the usual work.
_STIFF_EXPONENTIALS = 4


class _Motion(DenseMotion):
    """It charges for each map, once the work that was ``paid`` in advance is used up."""

    spend: Spend | None = None
    paid = 0.0

    def map(self, width: float) -> Scaled:
        if self.spend:
            self.paid -= self.work(width) + dense_eigenpairs(self.dimension, is_complex=not self.timeline.is_real)
            if self.paid < 0:
                self.spend(-self.paid, f"{FOLLOWING} once more")
                self.paid = 0.0
        return super().map(width)


class DenseSteps:
    """Steps all of a network's motion through a period with dense matrices, to ``accuracy``, resolving ``frequency``.

    With ``by_steps``, constant pieces are stepped too, where one matrix exponential would otherwise do.
    """

    def __init__(self, traits: Traits, accuracy: float, frequency: float = 0.0, *, by_steps: bool = False) -> None:
        self.traits, self.accuracy, self._frequency, self._by_steps = traits.alone, accuracy, frequency, by_steps
        network = traits.network
        self._pieces = len(network.jumps.starts) if network.jumps else 1
        self._tones = {tone for _, tone in network.matrices}
        self._is_stepped = by_steps or (
            network.is_modulated and bool(network.is_massless or network.timeline.highest_tone())
        )

    @property
    def bytes(self) -> float:
        matrices = 2 * len(self._tones) + 3 + self._pieces + (4 * STAGES**2 if self._is_stepped else 30)
        return 16.0 * self.traits.size**2 * matrices

    @cached_property
    def motion(self) -> _Motion:
        """The dense equations of motion of the balanced network."""
        network = self.traits.balanced.network
        require_memory(self.bytes, f"Following {network.size:,} sites with dense matrices", "Use a smaller network.")
        return _Motion(network.timeline, np.sqrt(network.impedance(np.arange(network.size))))

    @cached_property
    def work(self) -> float:
        """The work of integrating at the few resolutions that an error estimate needs. It builds the ``motion``."""
        if self.traits.is_static and not self._by_steps:
            return 0.0
        if not self._is_stepped:
            return self.motion.work(1.0)
        width = self.motion.width(self.accuracy, self._frequency)
        return 3 * self.motion.work(width, self._frequency, by_steps=self._by_steps)

    @property
    def likely_work(self) -> float:
        """``work`` where that is cheap to find; otherwise a low estimate that does not build the ``motion``."""
        traits = self.traits
        if traits.size <= _MEASURED_SITES or (traits.is_static and not self._by_steps):
            return self.work
        if not self._is_stepped:
            return 5 * self._pieces * step_work(traits.degree * traits.size // 4 + 1, is_real=traits.degree == 2)
        steps = max(traits.bounds.slow_rate * traits.network.period / 6, 1) if traits.is_plain else 1
        return 4 * self._pieces * steps * step_work(traits.size, is_real=traits.degree == 2)

    @property
    def likely_work_of_modes(self) -> float:
        """With the eigenproblems, and with the fewest steps that a tone allows."""
        if not self._is_stepped:
            return self._effort * self.likely_work + 3 * self._eigenproblem
        traits, tone = self.traits, max(self._tones) * (not self.traits.has_steps)
        fewest = 6 * (tone + min(tone, 4)) * step_work(traits.size, is_real=traits.degree == 2)
        is_known = traits.size <= _MEASURED_SITES or (traits.is_massless and not self._has_few_massless)
        return max(self.likely_work, fewest * (not is_known)) + (2 + EIGENPROBLEMS_TO_PREPARE) * self._eigenproblem

    @property
    def _effort(self) -> float:
        return _STIFF_EXPONENTIALS if not self._is_stepped and self.traits.is_stiff else 1.0

    @property
    def _has_few_massless(self) -> bool:
        """Steps condense the others away."""
        return bool(np.count_nonzero(self.traits.network.mass.diagonal()) > 0.8 * self.traits.size)

    @property
    def _eigenproblem(self) -> float:
        return dense_eigenpairs(self.traits.degree * self.traits.size, is_complex=self.traits.degree == 1)

    def modes(self, spend: Spend | None = None) -> Covered:
        """``spend`` is told of all work before it is done."""
        if spend:
            spend(self._eigenproblem * (EIGENPROBLEMS_TO_PREPARE if self._is_stepped else 1), "choosing the steps")
            work = self.work * self._effort + 2 * self._eigenproblem
            spend(work, FOLLOWING)
            self.motion.spend, self.motion.paid = spend, work
        balanced, network, motion = self.traits.balanced, self.traits.network, self.motion
        with blas_threads(1 if network.size < THREADED_SITES else None):
            solved = dense_modes(motion, balanced.network.uniform_loss, self.accuracy)
        roots = np.sqrt(network.impedance(np.arange(network.size)))
        q, velocity = balanced.ungauged(*(balanced.coordinate[:, None] * each for each in motion.motion(solved.states)))
        modes = dataclasses.replace(solved.modes, shapes=site_shapes(network.timeline, roots, q, velocity))
        return Covered(without_growth(modes) if only_loses_energy(network) else modes, ceiling=solved.ceiling)
