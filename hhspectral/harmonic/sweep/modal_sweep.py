"""A mesh's steady states at many frequencies, from its lowest natural modes and the static response of the others.

Ever larger reduced models, on ever wider windows, are solved until two agree. In modal coordinates the unmodulated
network is nearly diagonal, so each solve is a few dense products.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backends.gmres import Gmres
from ...core import progress
from ...core.arrays import Array
from ...models.base.timeline import Timeline
from ...models.kinds.network import Network
from ...models.views.force import Force
from ...models.views.reduction import NaturalModes
from ..base.readouts import Readout
from ..base.window import Window
from ..solve.on_window import TAIL_WEIGHT
from ..solve.response import ResponseProblem

# At most this many reduced models are tried, each larger than the last.
_MOST_LEVELS = 5
# The most GMRES iterations for one frequency of a reduced model.
_MOST_ITERATIONS = 200
# A model is abandoned once its failed frequencies exceed this number plus a quarter of those passed so far.
_TOLERATED_FAILURES = 8


class Swept(NamedTuple):
    """The solutions are ``basis`` @ ``coefficients`` (frequency, drive, coordinate, harmonic)."""

    basis: Array
    window: Window
    coefficients: Array

    def solutions(self, point: int, sites: slice) -> Array:
        parts = np.ascontiguousarray(self.coefficients[point]).view(float)
        return (self.basis[sites] @ parts).view(complex)


def by_modes(
    problem: ResponseProblem, drives: list[Force], readout: Readout, frequencies: Array, tol: float
) -> Iterator[tuple[int, tuple[Array, Window, float, float]]]:
    """Yield (index, (kept readout, window, error, truncation)) for each frequency that reaches ``tol``."""
    network, comm, own = problem.balanced.network, problem.comm, slice(problem.subdomain.first, problem.subdomain.last)
    loads = np.array([each.between(0, network.size) * problem.balanced.equation for each in drives]).T
    found = set[int]()
    levels = _levels(network, loads, frequencies, tol, found)
    earlier: Swept | None = None
    while len(found) < len(frequencies) and (swept := comm.on_rank(0, partial(next, levels, None))):
        window = swept.window
        for n, frequency in enumerate(frequencies.tolist()):
            if n in found or not (
                earlier and np.isfinite(swept.coefficients[n]).all() and np.isfinite(earlier.coefficients[n]).all()
            ):
                continue
            x, envelope = swept.solutions(n, own), problem.envelope(frequency)
            outputs, norms = readout.outputs(x, window, frequency), problem.harmonic_norms(x)
            motion = np.maximum(np.linalg.norm(norms, axis=0), 1e-300)
            reference = readout.reference(outputs, motion)
            change = outputs - readout.outputs(
                window.embed(earlier.solutions(n, own), earlier.window), window, frequency
            )
            sizes = (
                norms
                / motion
                * problem.magnification(readout, window, frequencies[[n]], motion[None], reference[None])[0]
            )
            lost = float(envelope.lost(window, sizes).max()) if len(window) > 1 else 0.0
            error = float((readout.norms(change) / reference).max()) + TAIL_WEIGHT * lost
            if error <= tol and not (len(window) > 1 and envelope.may_hide_a_resonance(window, sizes.max(axis=1), tol)):
                found.add(n)
                yield n, (readout.kept(outputs, window), window, error, TAIL_WEIGHT * lost)
        earlier = swept


def _levels(network: Network, loads: Array, frequencies: Array, tol: float, done: Collection[int]) -> Iterator[Swept]:
    """Yield the sweep on ever larger models, skipping the indices in ``done``, which the caller may add to."""
    highest, tone = float(abs(frequencies).max()), network.timeline.highest_tone()
    reaches = [tone * math.ceil(max(-1.2 * math.log10(tol), 3) * 1.3**number) for number in range(_MOST_LEVELS)]
    levels = [
        (1.15 * highest + (reach + 1) * network.w if tone else highest * (1.3 + 0.2 * number), 2 * tol * 0.2**number)
        for number, reach in enumerate(reaches)
    ]
    cover = highest + tone * network.w
    for reach, reduced in zip(
        reaches, NaturalModes(network.timeline, cover).ever_larger(cover, levels, loads), strict=False
    ):
        window, forces = Window(-reach, reach), reduced.basis.T @ loads
        solved, failures = np.full((len(frequencies), *forces.T.shape, len(window)), np.nan + 0j), 0
        for n in progress.counted([each for each in range(len(frequencies)) if each not in done], "frequency"):
            solved[n] = [_solve(reduced.timeline, window, frequencies[n], force, tol / 100) for force in forces.T]
            if (failures := failures + np.isnan(solved[n]).any()) > _TOLERATED_FAILURES + n / 4:
                return
        yield Swept(reduced.basis, window, solved)


def _solve(timeline: Timeline, window: Window, frequency: float, force: Array, tol: float) -> Array:
    """Solve a reduced model at one frequency. The result is NaN if the solve fails."""
    rates, count = -1j * (frequency + window.harmonics * timeline.w), len(window)
    if count == 1:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(sum(rates[0] ** order * timeline.mean(order) for order in range(3)), force[:, None])
        return np.full((timeline.size, 1), np.nan + 0j)
    own = np.sum([np.outer(timeline.mean(order).diagonal(), rates**order) for order in range(3)], axis=0)
    own = own - 1e-9j * abs(own).max(axis=1, keepdims=True) * (abs(own) < 1e-9 * abs(own).max(axis=1, keepdims=True))

    def apply(x: Array, out: Array) -> None:
        out[:] = 0
        for (order, tone), matrix in timeline.tones.items():
            target, source = slice(max(tone, 0), count + min(tone, 0)), slice(max(-tone, 0), count - max(tone, 0))
            part = x[:, source] * (1, rates[source], rates[source] * rates[target])[order]
            out[:, target] += matrix @ part if tone else (matrix @ part.view(float)).view(complex)

    b = np.zeros(own.shape, complex)
    b[:, -window.low] = force
    result = Gmres(b.shape, apply, lambda r, out: np.divide(r, own, out=out), _MOST_ITERATIONS)(
        b, tol / 10, _MOST_ITERATIONS
    )
    sound = result.residual <= tol * np.linalg.norm(result.x) * result.least_gain * 30
    return result.x if sound else np.nan * b
