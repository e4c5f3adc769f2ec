"""The Jacobian of the harmonic equations: factorised by blocks, or preconditioned by the linear network's solvers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.base import Apply, Backend
from ..core.arrays import Array
from ..core.attempts import GAVE_UP, note
from ..core.resources import available_memory, require_room
from ..errors import FallbackWarning, warn
from ..harmonic.base.entries import places_of
from ..harmonic.base.window import Window
from ..harmonic.direct.block_lu import BlockSolver
from ..harmonic.solve.solver import HarmonicSolver
from ..harmonic.solve.system import HarmonicSystem, Solving, likelier_preconditioner
from ..models.kinds.network import Network
from ..planning.limits import FEW_SITES
from ..planning.traits import Traits
from .balance import Balance, Tangent
from .basis import Basis
from .system import System

#: The limit on iterations in one linear solve. A solve that reaches it has stalled.
PATIENCE = 200
# A direct solve may always take this many operations, however few the unknowns.
_QUICK_OPERATIONS = 3e9
# A direct solve is allowed this many more operations per unknown, as the cost of iterating instead.
_OPERATIONS_PER_UNKNOWN = 3e5
# After a solve with more iterations than this, the preconditioner is rebuilt.
_SLOW_ITERATIONS = 20
# After this many stalled solves, iteration gives way to a direct solve where that is possible.
_MOST_STALLS = 3
# Before any block is filled, each pair of harmonics takes this much to say which tone joins them.
_BYTES_PER_PAIR = 64


class Jacobian(NamedTuple):
    """Functions of arrays (own site, harmonic)."""

    product: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    is_exact: bool


def suits_blocks(system: System, basis: Basis, share: float = 1.0) -> bool:
    """For a single rank."""
    block, allowed = (
        len(basis.both_signs),
        share * (_QUICK_OPERATIONS + _OPERATIONS_PER_UNKNOWN * system.count * len(basis)),
    )
    return 8.0 * block**3 * system.count < allowed and system.pattern.operations(block) < allowed


class Jacobians:
    """What one calculation keeps from each Jacobian to the next."""

    def __init__(self, backend: Backend, method: str) -> None:
        self.backend, self.method, self.iterations, self.count = backend, method, 0, 0
        self._has_iterated, self._stalls, self._is_stale = False, 0, False
        self._linear: HarmonicSystem | None = None
        self._ladders: dict[tuple[object, ...], tuple[float, Apply]] = {}
        self._room: Array | None = None

    @property
    def method_used(self) -> str:
        return "iterative" if self._has_iterated and self.method != "direct" else "direct"

    def at(self, balance: Balance, x: Array) -> Jacobian:
        """It stays valid until the next one. Raises ZeroDivisionError if it is singular."""
        tangent, system, basis = balance.tangent(x), balance.system, balance.basis
        self.count += 1
        may_choose = self.method == "auto" and system.comm.size == 1
        if self.method == "direct" or basis.drifts or (may_choose and suits_blocks(system, basis)):
            return self._factorised(balance, tangent)
        self._has_iterated, self._last = True, balance
        return Jacobian(lambda x: balance.product(tangent, x), self._preconditioner(balance, tangent), False)

    def has_converged(self, iterations: int) -> bool:
        """Whether a solve that took this many did."""
        self.iterations, self._is_stale = self.iterations + iterations, self._is_stale or iterations > _SLOW_ITERATIONS
        if iterations < PATIENCE:
            return True
        self._stalls += 1
        system = self._last.system
        may_fall_back = self._stalls >= _MOST_STALLS and self.method == "auto" and system.comm.size == 1
        if may_fall_back and self._factors_fit():
            self.method = "direct"
            note("Jacobian", "iteration", GAVE_UP, f"it stalled {self._stalls} times")
            if system.count > FEW_SITES:
                warn(
                    "the linear network is a poor preconditioner for so strong a nonlinearity. Using direct solves "
                    'instead; method="direct" goes straight to them',
                    FallbackWarning,
                )
        return False

    @property
    def advice(self) -> str:
        """For a failure."""
        if self._stalls < _MOST_STALLS or self.method == "direct":
            return ""
        if self._last.system.comm.size > 1:
            return (
                ' The iteration on the Jacobian stalled; method="direct" does without it, if one rank has the memory.'
            )
        fits = self._factors_fit()
        return " The iteration on the Jacobian stalled" + ('; method="direct" does without it.' if fits else ".")

    def _factors_fit(self) -> bool:
        """For a single rank."""
        return 2 * self._last.system.pattern.bytes(len(self._last.basis.both_signs)) < available_memory()

    def _factorised(self, balance: Balance, tangent: Tangent) -> Jacobian:
        system, basis, pattern = balance.system, balance.basis, balance.system.pattern
        pairs = len(basis.both_signs) ** 2
        require_room(pairs, _BYTES_PER_PAIR, "pairs of harmonics", "Use fewer harmonics, or a looser tol.")
        parts = balance.linear + [part for each in balance.tones_of(tangent).values() for part in balance.parts(each)]
        whole, size = [(entries, each._replace(stop=each.start[1:])) for entries, each in parts], len(basis.both_signs)
        self._room = pattern.room(size, self._room)
        solver = BlockSolver(pattern, whole, size, system.scale, self._room)

        def inverse(b: Array) -> Array:
            x = solver.solve(basis.two_sided(b)[None])[0][0]
            # Both signs are averaged, since rounding lets them differ along a nearly singular direction.
            mirror = np.concatenate([x[:, : basis.constants], x[:, len(basis) :]], axis=1)
            return (x[:, : len(basis)] + mirror.conj()) / 2

        return Jacobian(lambda x: balance.forces_of(parts, x), inverse, True)

    def _preconditioner(self, balance: Balance, tangent: Tangent) -> Callable[[Array], Array]:
        """The modulation joins the harmonics into ladders, each of which is a linear problem at one frequency."""
        basis, network = balance.basis, balance.system.network
        if self._linear is None or self._is_stale:
            network = self._with_mean(balance, tangent) if self._linear or not network.well_scaled else network
            traits = Traits(network, balance.system.comm, as_given=True)
            self._linear = HarmonicSystem(traits, self.backend, Solving(likelier_preconditioner(traits, insisted=True)))
            self._ladders, self._is_stale = {}, False
        step, ladders, kept = np.array(balance.tones.modulation), [], dict[tuple[object, ...], tuple[float, Apply]]()
        for base, window in _ladders(basis, step):
            frequency, key = float(base @ balance.rates), (*base.tolist(), window)
            if key not in self._ladders or abs(self._ladders[key][0] - frequency) > 0.1 * abs(frequency):
                if not (solve := HarmonicSolver(self._linear, window, frequency).approximate_inverse):
                    raise ZeroDivisionError
                self._ladders[key] = frequency, solve
            kept[key] = self._ladders[key]
            ladders.append((places_of(base + np.outer(window.harmonics, step), basis.both_signs), kept[key][1]))
        self._ladders = dict(list(self._ladders.items())[-2 * len(kept) :]) | kept

        def inverse(b: Array) -> Array:
            x, count = np.empty_like(b), len(basis)
            for places, solve in ladders:
                mirrored = places >= count
                own = np.where(mirrored, places - count + basis.constants, places)
                load = np.take(b, own, axis=1)
                load[:, mirrored], load[:, places < 0] = load[:, mirrored].conj(), 0
                solve(load, found := np.empty_like(load))
                x[:, own[mirrored]] = found[:, mirrored].conj()
                x[:, own[~mirrored & (places >= 0)]] = found[:, ~mirrored & (places >= 0)]
            x.imag[:, : basis.constants] = 0
            return x

        return inverse

    @staticmethod
    def _with_mean(balance: Balance, tangent: Tangent) -> Network:
        """The linear network, with the time average of the laws' slopes."""
        system, rows = balance.system, balance.system.linear_rows()
        for (_, order), mean in balance.tones_of(tangent, np.zeros((1, 2), int)).items():
            rows[order, 0] = rows[order, 0] + system.rows_of(mean.entries, mean.entries.values[:, 0].real)
        return system.network_with(rows, system.network.w)


def _ladders(basis: Basis, step: Array) -> list[tuple[Array, Window]]:
    """A label on each, and the rungs around it that the basis holds, with either sign."""
    if not step.any():
        return [(label, Window(0, 0)) for label in basis.labels]
    axis, labels, found, seen = int(step[1] != 0), basis.both_signs, [], set[tuple[int, ...]]()
    rungs = labels[:, axis] // step[axis]
    feet = labels - np.outer(rungs, step)
    for number in range(len(basis)):
        if tuple(foot := feet[number]) not in seen:
            seen |= {tuple(foot), tuple(-foot - -foot[axis] // step[axis] * step)}
            own = rungs[(feet == foot).all(axis=1)]
            found.append((foot, Window(min(int(own.min()), 0), max(int(own.max()), 0))))
    return found
