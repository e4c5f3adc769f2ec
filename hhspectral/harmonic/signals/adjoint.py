"""How a force at any site and sideband moves one chosen site: a row of A(ω)⁻¹, from one solve with the transpose."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.base import Backend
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

_TOGETHER = 64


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


class Adjoint:
    """By the ``conversion``, if one is given, and otherwise as any driven response is found."""

    def __init__(
        self, network: Network, conversion: Conversion | None, backend: Backend, *, method: str, harmonics: Any
    ) -> None:
        self._size, self._harmonics, self._conversion = network.size, harmonics, conversion and conversion.transposed()
        self.rates = conversion.rates if conversion else np.array([network.w, 0.0])
        if not conversion:
            self._problem = ResponseProblem(transposed(network), backend, method=method, harmonics=harmonics)

    @property
    def method(self) -> str:
        return "direct" if self._conversion else self._problem.system.method_used

    def rows(self, chosen: Array, watched: Array, frequencies: Array, tol: float) -> Iterator[Row]:
        """One for each frequency."""
        if self._conversion:
            loads = 1.0 * (np.arange(self._size) == chosen[:, None])
            found = self._conversion.respond(loads, watched, frequencies, tol, self._harmonics)
            yield from (Row(labels_of(found.box), *each) for each in zip(found.x, found.errors, strict=True))
            return
        problem, forces = self._problem, [Force(site[None], np.ones(1, complex), None) for site in chosen]
        together, worst = _TOGETHER if problem.is_banded else 1, (0.0, 0.0, Window(0, 0))
        for first in progress.counted(range(0, len(frequencies), together), "batch"):
            with blas_threads(1):
                solved = respond(problem, forces, frequencies[first : first + together], problem.amplitudes, tol)
            worst = max(worst, (solved.error.max(), solved.truncation.max(), solved.window), key=lambda each: each[0])
            labels, y = labels_of((solved.window, Window(0, 0))), problem.displacement(solved.x)
            y = problem.comm.concatenate(y, axis=2)[:, :, watched]
            yield from (Row(labels, *each) for each in zip(y, solved.error, strict=True))
        problem.warn_if_inaccurate(worst[2], worst[1], worst[0], tol)
