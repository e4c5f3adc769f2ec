"""How a force at any site and sideband moves one chosen site: a row of A(ω)⁻¹, from one solve with the transpose."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...core import progress
from ...core.arrays import Array
from ...core.resources import blas_threads
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.base.multiport import Multiport
from ...models.kinds.network import Network
from ...models.views.force import Force
from ..base.window import Window
from ..solve.response import ResponseProblem
from ..solve.window_search import respond
from .conversion import Conversion, labels_of

# A banded solver is given this many frequencies at once.
_BANDED_BATCH = 64


class Row(NamedTuple):
    labels: Array  # (sideband, 2)
    y: Array  # (chosen site, watched site, sideband)
    error: float


def transposed(network: Network) -> Network:
    """The network whose harmonic operator is the transpose: it runs backwards in time, with its couplings reversed."""
    given = network.matrices
    terms = {(order, tone): given.get((order, -tone), matrix.conj()).T for (order, tone), matrix in given.items()}
    for tone in network.damping_modulation:  # d/dt(C y) = C y' + C' y
        terms[STIFFNESS, tone] = terms.get((STIFFNESS, tone), 0) - 1j * tone * network.w * terms[DAMPING, tone]
    parts = [Multiport(each.part.transposed(), each.sites) for each in network.multiports]
    changes = network.arguments({term: sp.csr_array(each) for term, each in terms.items()})
    return network.replace(**changes | ({"multiports": parts} if parts else {}))


#: A function of the chosen sites, the watched sites, the frequencies and ``tol`` that yields one row per frequency.
Rows = Callable[[Array, Array, Array, float], Iterator[Row]]


def rows_by_sidebands(conversion: Conversion, harmonics: Any) -> Rows:
    transpose = conversion.transposed()

    def rows(chosen: Array, watched: Array, frequencies: Array, tol: float) -> Iterator[Row]:
        loads = 1.0 * (np.arange(len(conversion.masses)) == chosen[:, None])
        found = transpose.respond(loads, watched, frequencies, tol, harmonics)
        return (Row(labels_of(found.box), *each) for each in zip(found.x, found.errors, strict=True))

    return rows


def rows_by_harmonics(problem: ResponseProblem) -> Rows:
    """The ``problem`` is that of the ``transposed`` network."""

    def rows(chosen: Array, watched: Array, frequencies: Array, tol: float) -> Iterator[Row]:
        forces = [Force(site[None], np.ones(1, complex), None) for site in chosen]
        together, worst = _BANDED_BATCH if problem.is_banded else 1, (0.0, 0.0, Window(0, 0))
        for first in progress.counted(range(0, len(frequencies), together), "batch"):
            with blas_threads(1):
                solved = respond(problem, forces, frequencies[first : first + together], problem.amplitudes, tol)
            worst = max(worst, (solved.error.max(), solved.truncation.max(), solved.window), key=lambda each: each[0])
            labels, y = labels_of((solved.window, Window(0, 0))), problem.displacement(solved.x)
            y = problem.comm.concatenate(y, axis=2)[:, :, watched]
            yield from (Row(labels, *each) for each in zip(y, solved.error, strict=True))
        problem.warn_if_inaccurate(worst[2], worst[1], worst[0], tol)

    return rows
