"""Setting up the search for a nonlinear steady state, and the choice among its branches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import backends
from ..backends.base import Backend
from ..backends.communicator import Communicator
from ..core import checks
from ..core.resources import require_room
from ..errors import InputError
from ..floquet.base.verdict import Growth
from ..harmonic.base.window import MAX_HARMONICS
from ..harmonic.solve.response import envelope_of
from ..harmonic.solve.system import METHODS
from ..models.kinds.model import cut_to_tones
from ..models.kinds.network import Network
from ..planning.traits import Traits
from .balance import Problem
from .basis import Basis, Motion
from .excitation import Excitation
from .homotopies import Solving, from_guess, from_rest, from_unstable, polished
from .jacobian import Jacobians, suits_blocks
from .path import Point
from .stored import Guess
from .system import System
from .tangent import State, crossing
from .tones import Label, Tones

# An unstable state is left for the one into which it grows at most this many times in a row.
_MOST_ESCAPES = 3
# Newton's method holds at least twenty complex copies of a motion.
_BYTES_PER_AMPLITUDE = 320
# Harmonics of a typical state, by which a network is judged too large for each rank to solve by itself.
TYPICAL_BASIS = Basis(((1, 0, 15),), False, 3)
# Only a network of up to this many sites can suit a direct solve whatever its shape.
_SMALL_SITES = 1000
# A larger one must be so narrow that a cut through it meets fewer sites than this.
_NARROW_SITES = 8


@dataclass(frozen=True, eq=False)
class Found:
    problem: Problem
    point: Point
    branch: str
    growth: Growth | None = None

    @property
    def motion(self) -> Motion:
        return (self.point.best or self.point.place).motion


def _system_of(network: Network, comm: Communicator, method: str) -> System:
    """This rank's share; or all of it, where the Jacobian is to be factorised."""
    if comm.size == 1:
        return System(network)
    if method == "direct":
        return System(network.gathered())
    if method == "auto" and (network.size <= _SMALL_SITES or Traits(network, comm).graph.separator < _NARROW_SITES):
        if suits_blocks(whole := System(network.gathered()), TYPICAL_BASIS):
            return whole
        del whole
    shared = System(network, comm)
    return System(network.gathered()) if shared.floating.any else shared


class Solver:
    """Ranks share a large network. One that suits a direct solve is solved by each of them alone."""

    def __init__(self, network: Network, backend: Backend, *, tol: float, method: str, harmonics: Any) -> None:
        checks.choice("method", method, METHODS)
        self.tol, self._harmonics = tol, harmonics
        #: The ranks that were called, even where each then works alone.
        self.ranks = backend.comm
        self.system = _system_of(
            cut_to_tones(network, "a nonlinear state is found from its harmonics"), self.ranks, method
        )
        if self.system.comm.size < self.ranks.size:
            with backends.alone():
                backend = backends.select(backend.name)
        self.backend, self.solving = backend, Solving(Jacobians(backend, method), tol, harmonics is not None)

    def find(self, excitation: Excitation, tones: Tones, guess: Guess | None, system: System | None = None) -> Found:
        """From the ``guess``, or else from rest."""
        system = system or self.system
        problem = excitation.problem(system, tones)
        basis = self.first_basis(
            problem, odd=excitation.is_odd(system, tones) and (guess is None or guess.motion.basis.is_odd)
        )
        if guess is not None:
            start = guess.motion.on(basis if self.solving.fixed else basis | guess.motion.basis)
            motion, branch = from_guess(problem, start, self.solving, guess.rates), "from the guess"
            rest = problem.on(motion.basis).residual(0 * motion.x)
            if system.norm(motion.x) < 1e-6 * system.norm(start.x) and not system.comm.norm(rest):
                motion = Motion(motion.basis, 0 * motion.x)
        else:
            rest = np.zeros((system.count, len(basis)), complex)
            motion, folds = from_rest(problem, Motion(basis, rest), self.solving)
            branch = "from rest" + f", past {folds} folds" * bool(folds)
        return Found(problem, polished(problem, motion, self.solving), branch)

    def settled(self, found: Found, excitation: Excitation, *, may_leave: bool) -> Found:
        """With its growth. If it ``may_leave``, a state is given up for the one into which its instability grows."""
        for attempt in range(_MOST_ESCAPES + 1):
            problem, growth = found.problem, self.state(found.problem, found.motion).growth(self.backend)
            found = Found(problem, found.point, found.branch, growth)
            if not may_leave or growth.verdict != "unstable" or attempt == _MOST_ESCAPES:
                break
            if not (times := crossing(growth.quasi_energy, growth.rate, problem.tones, problem.rates)):
                break
            problem = excitation.problem(problem.system, problem.tones.divided(times))
            start = self.unsymmetric(found.point.place.motion, times)
            if (motion := from_unstable(problem, start, growth.rate, self.solving)) is None:
                break
            if excitation.is_odd(problem.system, problem.tones):
                motion = self.odd_if_it_is(motion)
            event = "period doubled" if times == 2 else "symmetry broken"
            found = Found(problem, polished(problem, motion, self.solving), f"{found.branch}, then {event}")
        return found

    def state(self, problem: Problem, motion: Motion) -> State:
        return State(problem.system, problem.tones, problem.rates, motion, self.tol)

    def unsymmetric(self, motion: Motion, times: int) -> Motion:
        """With room for every harmonic of a period that is so many ``times`` as long."""
        moved = motion.relabelled(np.diag([times, 1]), odd=False, speed=1 / times)
        return moved.on(moved.basis.with_labels((h, 0) for h in range(moved.basis.extent[0] + 1)))

    def odd_if_it_is(self, motion: Motion) -> Motion:
        squares, odd = self.system.squares(motion.x)[0], motion.basis.labels[:, 0] % 2 == 1
        if squares[~odd].sum() > 1e-10 * squares.sum():
            return motion
        return motion.on(motion.basis.with_labels(map(tuple, motion.basis.labels[odd].tolist()), odd=True))

    def first_basis(self, problem: Problem, *, odd: bool) -> Basis:
        system, tones = problem.system, problem.tones
        if tones.is_static:
            return system.basis([], odd=False)
        if self._harmonics is not None:
            return self._fixed_basis(problem, odd)
        labels: list[Label] = [(1, 0), *tones.drives]
        if system.network.is_modulated and tones.drives:
            linear = Traits(system.network, self.backend.comm)
            for drive in tones.drives:
                rungs = envelope_of(linear, float(drive @ problem.rates)).for_drive(self.tol / 10).harmonics
                found = drive + np.outer(rungs, tones.modulation)
                labels += map(tuple, np.where(found[:, :1] < 0, -found, found).tolist())
        basis = system.basis(labels, odd=odd)
        return basis.widened(system.stride(tones)) if len(basis) < 5 else basis

    def _fixed_basis(self, problem: Problem, odd: bool) -> Basis:
        tones, given = problem.tones, self._harmonics
        if tones.is_periodic:
            top, width = checks.integer("harmonics", given, minimum=1), 0
        else:
            pair = checks.pair("harmonics", given, "(harmonics, sidebands) for two tones")
            top, width = (checks.integer("harmonics", each, minimum=1) for each in pair)
        if any(h > top or abs(m) > width for h, m in tones.drives):
            raise InputError(f"harmonics = {given} leaves out the drive's own frequency")
        if (count := (2 * top + 1) * (2 * width + 1)) > MAX_HARMONICS:
            raise InputError(f"harmonics spans {count:,}, above the limit of {MAX_HARMONICS:,}")
        rows = range(odd, top + 1, 1 + odd)
        amplitudes = problem.system.network.size // problem.system.comm.size * len(rows) * (2 * width + 1)
        require_room(amplitudes, _BYTES_PER_AMPLITUDE, "amplitudes", "Lower harmonics, or leave it out.")
        return problem.system.basis([(h, m) for h in rows for m in (-width, width)], odd=odd)
