"""Time stepping by Taylor series of high order.

The equations are linear with trigonometric coefficients, so each Taylor coefficient of the motion follows
from the earlier ones by one sparse product. That costs about five products per radian at ten digits, and
treats modulated damping and mass like everything else.
"""

import copy
import math
import sys
from functools import cached_property, partial

import numpy as np

from ...core.arrays import Array, aligned_zeros
from ...core.resources import in_parallel
from ...errors import ConvergenceError
from ...kernels import taylor as kernels
from ...kernels.taylor import Entries, Workspace
from ...models.base.equation import MASS, Term, at_phases
from ...models.base.storage import SMALL_SITES
from ...models.views.bounds import Bounds
from ...models.views.subdomain import Subdomain
from ..base.inverse_mass import InverseMass

_RADIANS_PER_STEP = 6.0  # longer steps lose digits to cancellation
_MODULATION_RADIANS_PER_STEP = 1.5
_MOST_TERMS = 48
_MOST_STEPS = 1_000_000
# The most columns that the kernels advance side by side.
_WIDEST_BLOCK = 16
#: Up to this many sites, a mass that is not diagonal is inverted as a dense matrix.
DENSE_MASS_SITES = 150
# The dense inverses of a modulated mass are formed in batches of this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 4_000_000
# Half-length steps with this many terms reach rounding, unless a mass is deeply modulated.
_AMPLE_TERMS = 32
# Up to this many multiplications for a whole map, such steps take less time than calibrating.
_MOST_AMPLE_WORK = 3e5
# On fewer sites, a period takes too little time to gain from a second kernel.
_PAIRED_SITES = 100
_CACHED_SITES = 4000  # beyond this, threads share the sites of one solution


class Propagator:
    """Advances states of shape (degree, own site, column): q, and for degree 2 also q'.

    ``tol`` is the relative error allowed per period, and ``frequency`` that of the fastest drive. The step and the
    order are fixed once, on a random state, so that the propagator is exactly linear. Under MPI, calls are collective.

    A caller that ``will_check`` its results may instead get ample steps at a guess, and must ``calibrate`` if those are
    not ``accurate_enough``.
    """

    def __init__(
        self, subdomain: Subdomain, *, tol: float = 1e-12, frequency: float = 0.0, will_check: bool = False
    ) -> None:
        self.subdomain, self.equation, self.tol, self.frequency = subdomain, subdomain.equation, tol, frequency
        self._bounds = Bounds.of(subdomain)
        self._tones = sorted({tone for _, tone in subdomain.rows.onsite if tone})
        self._rates = np.array(self._tones, float) * self.equation.w
        self._is_small = subdomain.comm.size == 1 and self.equation.size <= SMALL_SITES
        self._static, self._modulated = self._entries(modulated=False), self._entries(modulated=True)
        lead = subdomain.rows.onsite[self.equation.degree, 0]
        self._lead = np.array(lead if self.equation.diagonal_lead else [], float)
        most_sites = _CACHED_SITES if self.equation.diagonal_lead else DENSE_MASS_SITES
        self._compiled = subdomain.comm.size == 1 and self.equation.size <= most_sites
        fastest = max(self._bounds.fastest + self._bounds.most_friction, abs(frequency)) / _RADIANS_PER_STEP
        quickest_tone = self._rates.max(initial=0) / _MODULATION_RADIANS_PER_STEP
        self.steps = max(1, math.ceil(self.equation.period * max(fastest, quickest_tone)))
        if not (self._compiled or self.equation.diagonal_lead):
            self._inverse_mass = InverseMass(subdomain, kept=8 * self.steps)
        self._fewest_steps, self.is_calibrated = self.steps, False
        if not (will_check and self._is_small and self._guess()):
            self.calibrate()

    def calibrate(self) -> None:
        if not self.is_calibrated:
            self.steps = self._fewest_steps
            while not self._find_terms():
                self.steps = math.ceil(1.5 * self.steps)
            self.is_calibrated = True

    def accurate_enough(self, error: float) -> bool:
        """Whether this relative error in a period is what calibrated steps aim at, or mere rounding."""
        return error <= max(self._allowed(self._fewest_steps), sys.float_info.epsilon * (2 + 2 * self._bounds.radians))

    @property
    def tables(self) -> tuple[Entries, Entries, Array, Array, int]:
        """The equation, as the kernels take it."""
        return self._static, self._modulated, self._rates, self._lead, self.equation.degree

    @property
    def work_per_period(self) -> float:
        """Multiplications for one column on this rank."""
        return self.steps * self.terms * (len(self._static.column) + self._depth * len(self._modulated.column))

    def advance(
        self, state: Array, start: float, stop: float, *, drive: Array | None = None, frequency: float = 0.0
    ) -> Array:
        """The real ``state`` at ``start``, moved to ``stop``.

        ``drive``, of shape (own site, column), adds the force drive·e^{-i·frequency·t} + c.c.
        """
        steps = math.ceil(abs(stop - start) / self.equation.period * self.steps - 1e-9)
        if steps <= 0:
            return np.array(state, float)
        step, columns = (stop - start) / steps, state.shape[2]
        large = self.equation.size > _CACHED_SITES
        width = columns if columns <= 2 else 8 if columns <= 8 or large else _WIDEST_BLOCK
        moved, count, degree = np.empty(state.shape), self.subdomain.count, self.equation.degree
        units = np.array([1, step])[:degree, None, None]

        def move(first_block: int, last_block: int) -> None:
            work = self.workspace(self.terms, width, driven=drive is not None)
            for first in range(first_block * width, last_block * width, width):
                block, used = slice(first, first + width), min(width, columns - first)
                work.series[:degree] = 0
                work.series[:degree, :count, :used] = state[:, :, block] * units
                if drive is not None:
                    work.force[:, :, :used] = drive[:, block].real, drive[:, block].imag
                if self._compiled:
                    self._take_steps(start, step, steps, frequency, work)
                else:
                    for number in range(steps):
                        self._expand(work, start + number * step, step, frequency)
                        self._sum(work)
                moved[:, :, block] = work.series[:degree, :count, :used] / units

        blocks = -(-columns // width)
        in_parallel(move, blocks, self._compiled * self.work_per_period * steps / self.steps * blocks)
        return moved

    def finer(self) -> "Propagator":
        """A copy with more steps. It shares no rounding with the original, so their difference shows the error."""
        other = copy.copy(self)
        other.steps += 1 + self.steps // 4
        return other

    def segments(self, count: int) -> Array:
        """Shape (count, n, n): the matrices that move the state over equal parts of a period. For a single rank."""
        degree, sites, length = self.equation.degree, self.equation.size, self.equation.period / count
        if not self._compiled:
            start = np.eye(degree * sites).reshape(degree, sites, -1)
            return np.array([np.concatenate(self.advance(start, k * length, (k + 1) * length)) for k in range(count)])
        steps, maps = -(-self.steps // count), np.empty((count, degree * sites, degree * sites))
        step, work = length / steps, self.workspace(self.terms, 8)
        kernels.segment_maps(
            *self.tables, step, steps, self.inverse_masses(0.0, step, count * steps), maps, work, (0,) * 8
        )
        units = np.repeat([1, step][:degree], sites)
        return maps * units / units[:, None]

    def rate(self, work: Workspace, time: float, step: float, frequency: float) -> Array:
        """h times the rate of change of the state (q, h·q') that begins the series, which has one term more."""
        self._expand(work, time, step, frequency)
        rates = work.series[1:, : self.subdomain.count]
        rates[1:] *= 2
        return rates

    def batches(self, start: float, step: float, steps: int) -> list[tuple[float, int]]:
        """Starts and lengths of runs of steps whose ``inverse_masses`` fit in memory."""
        batch = max(1, _NUMBERS_AT_ONCE // self.equation.size**2) if len(self._mass_tones) > 1 else steps
        return [(start + first * step, min(batch, steps - first)) for first in range(0, steps, batch)]

    def _take_steps(self, start: float, step: float, steps: int, frequency: float, work: Workspace) -> None:
        lanes = (0,) * work.series.shape[2]
        if self._has_paired_terms:
            kernels.take_paired_steps(*self.tables[:4], start, step, steps, frequency, work, lanes)
            return
        for time, count in self.batches(start, step, steps):
            inverses = self.inverse_masses(time, step, count)
            kernels.take_steps(*self.tables, time, step, count, frequency, inverses, work, lanes)

    @cached_property
    def _has_paired_terms(self) -> bool:
        """Whether only the stiffness is modulated or couples sites, on enough of them to repay compiling a kernel."""
        if self.equation.size < _PAIRED_SITES or self.equation.degree == 1 or not self.equation.diagonal_lead:
            return False
        static = self._static
        rows = np.repeat(np.arange(self.subdomain.count), np.diff(static.start))
        return not (self._modulated.order.any() or static.order[static.column != rows].any())

    @cached_property
    def _mass_tones(self) -> dict[int, Array]:
        """The mass's tones as dense matrices; empty if the mass is diagonal."""
        rows = self.subdomain.rows
        terms = () if self.equation.diagonal_lead else rows.onsite
        return {tone: rows.dense((order, tone)) for order, tone in terms if order == MASS}

    def inverse_masses(self, start: float, step: float, steps: int) -> Array:
        if not self._mass_tones:
            return np.empty((0, 0, 0))
        times = start + step * np.arange(steps if len(self._mass_tones) > 1 else 1)
        return np.linalg.inv(at_phases(self._mass_tones, self.equation.w * times))

    def workspace(self, terms: int, width: int, *, depth: int = 0, driven: bool = False) -> Workspace:
        return Workspace(
            aligned_zeros((terms, len(self.subdomain.known_sites), width)),
            np.empty((len(self._modulated.column), depth or self._depth)),
            np.ones(self.subdomain.count),
            np.zeros((2, self.subdomain.count if driven else 0, width)),
            np.empty((2 * len(self._rates), depth or self._depth)),
            np.empty((0 if self.equation.diagonal_lead else len(self.subdomain.known_sites), width)),
        )

    def _expand(self, work: Workspace, time: float, step: float, frequency: float = 0.0) -> None:
        """Fill the series of one step, stopping after each term for the halo and the mass matrix."""
        subdomain, series, degree = self.subdomain, work.series, self.equation.degree
        kernels.expand_coefficients(self._modulated, self._rates, self._lead, degree, time, step, work)
        drive, lanes = complex(2 * np.exp(-1j * frequency * time)), (0,) * series.shape[2]
        for n in range(-degree, len(series) - degree):
            term = series[n + degree]
            if n >= 0:
                arguments = (self._static, self._modulated, degree, n, step, drive, work)
                cost = 8 * (work.varying.size + len(self._static.column))
                in_parallel(partial(kernels.next_term, *arguments, lanes), subdomain.count, cost)
                drive *= -1j * frequency * step / (n + 1)
                if not self.equation.diagonal_lead:
                    term[: subdomain.count] = self._inverse_mass(term[: subdomain.count], time / self.equation.period)
            if subdomain.comm.size > 1 and n + degree + 1 < len(series):  # no site reads the last term
                term[subdomain.count :] = subdomain.halo(term[: subdomain.count])

    def _sum(self, work: Workspace) -> None:
        series = work.series
        in_parallel(lambda a, b: kernels.sum_series(series, len(series), a, b), self.subdomain.count, series.size)

    def _guess(self) -> bool:
        """Take ample steps. False if they would cost too much."""
        self.steps, self.terms = 2 * self.steps, _AMPLE_TERMS
        step = self.equation.period / self.steps
        allowed = min(self._allowed(self.steps), 1e-17) / self._tone_share(step)
        self._depth = _terms_of_exponential(self._rates.max(initial=0) * step, allowed)
        return self.work_per_period * (1 + math.ceil(self.equation.size / 4)) <= _MOST_AMPLE_WORK

    def _allowed(self, steps: int) -> float:
        """The error of each of that many steps."""
        # Under fast modulation a step changes the state very little, and it is that change which must be accurate.
        speed = max(self._bounds.slow_rate + self._bounds.most_friction, abs(self.frequency))
        change = min(1.0, max(speed * (self.equation.period / steps), 1e-7)) ** self.equation.degree
        return max(self.tol / steps**0.5, 1e-17) * change

    def _find_terms(self) -> bool:
        """Find how many terms each step needs. False if the steps are too long."""
        if self.steps > _MOST_STEPS:
            raise ConvergenceError(
                f"one period needs over {_MOST_STEPS:,} time steps: the fastest rate in the network, "
                f"{self._bounds.fastest + self._bounds.most_friction:.3g}, is too far above w = {self.equation.w:.3g}. "
                "Remove the stiffest or lightest elements, or check the units of w"
            )
        subdomain, degree, step = self.subdomain, self.equation.degree, self.equation.period / self.steps
        allowed = self._allowed(self.steps)
        self._depth = _terms_of_exponential(self._rates.max(initial=0) * step, allowed / self._tone_share(step))
        self.terms = _terms_of_exponential(self.frequency * step, allowed) + degree
        work = self.workspace(_MOST_TERMS, 2)
        random = np.random.default_rng([0, subdomain.first])
        probes = np.linspace(0, self.steps, min(self.steps, 8 * max(self._tones, default=1)), endpoint=False)
        for number in probes.astype(int):
            work.series[:degree, : subdomain.count] = (
                random.normal(size=(degree, subdomain.count, 2)) / subdomain.scale[:, None]
            )
            start = float(
                subdomain.comm.max((abs(work.series[0, : subdomain.count]) * subdomain.scale[:, None]).max(initial=0))
            )
            if self._compiled:  # a whole step leaves all but the first terms in place
                self._take_steps(number * step, step, 1, 0.0, work)
            else:
                self._expand(work, number * step, step)
            own = np.abs(work.series[:, : subdomain.count], out=work.series[:, : subdomain.count])
            own *= subdomain.scale[:, None]
            sizes = subdomain.comm.max(own.max(axis=(1, 2), initial=0))
            sizes[0] = start
            large = np.flatnonzero(~(sizes * np.maximum(np.arange(_MOST_TERMS), 1) <= allowed * sizes[0]))
            self.terms = max(self.terms, int(large[-1]) + 2)
            if self.terms > _MOST_TERMS - 2:
                return False
        return True

    def _tone_share(self, step: float) -> float:
        """How much the modulation can change a state in one step."""
        degree, speed = self.equation.degree, max(self._bounds.fastest, 1 / step)
        return (
            sum(2 * size * step * speed ** (order + 1 - degree) for (order, _), size in self._bounds.tones.items()) or 1
        )

    def _entries(self, *, modulated: bool) -> Entries:
        subdomain, known = self.subdomain, max(self.subdomain.count + len(self.subdomain.ghosts), 1)
        slots = {
            (order, tone): self._tones.index(tone) if tone else 0
            for order, tone in subdomain.rows.onsite
            if bool(tone) == modulated and (order, tone) != (self.equation.degree, 0)
        }
        merge = self._merged_densely if self._is_small else self._merged
        unique, merged = merge(slots, len(self._tones) if modulated else 1, known)
        row_and_order, column = np.divmod(unique, known)
        start = (row_and_order // 3).searchsorted(np.arange(subdomain.count + 1))
        amplitudes = merged.view(float) if modulated else merged.real.copy()
        return Entries(start, column.astype(np.int32), (row_and_order % 3).astype(np.int8), amplitudes)

    def _merged(self, slots: dict[Term, int], width: int, known: int) -> tuple[Array, Array]:
        """The flat places (row, order, column) at which these terms have entries, and a row of slots for each."""
        subdomain, own = self.subdomain, np.arange(self.subdomain.count)
        keys, places, values = [own[:0]], [own[:0]], [np.zeros(0)]
        for (order, tone), slot in slots.items():
            parts = [(own, own, subdomain.rows.onsite[order, tone])]
            if (order, tone) in subdomain.rows.bonds:
                row, column, value = subdomain.rows.bonds[order, tone]
                parts.append((row, subdomain.local(column), value))
            for row, column, value in parts:
                keys.append(((row.astype(np.int64) * 3 + order) * known + column)[value != 0])
                values.append(value[value != 0])
                places.append(np.full(len(keys[-1]), slot))
        unique, place = np.unique(np.concatenate(keys), return_inverse=True)
        merged = np.zeros((len(unique), width), complex)
        np.add.at(merged, (place, np.concatenate(places)), np.concatenate(values))
        return unique, merged

    def _merged_densely(self, slots: dict[Term, int], width: int, size: int) -> tuple[Array, Array]:
        table = np.zeros((size, 3, size, width), complex)
        for term, slot in slots.items():
            table[:, term[0], :, slot] = self.subdomain.rows.dense(term)
        (used,) = table.any(axis=3).ravel().nonzero()
        return used, table.reshape(3 * size**2, width)[used]


def _terms_of_exponential(argument: float, allowed: float) -> int:
    count, term = 1, abs(argument)
    while term > allowed:
        count += 1
        term *= abs(argument) / count
    return count
