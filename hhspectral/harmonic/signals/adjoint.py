"""How a force at any site and sideband moves one chosen site: a row of A(ω)⁻¹, from one solve with the transpose."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ...backends.by_rows import values_at
from ...core.arrays import Array
from ...errors import ConvergenceError
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.base.multiport import Multiport
from ...models.kinds.network import Network
from ...models.views.force import Force
from ..base.readouts import Readout
from ..base.window import Window
from ..solve.batches import in_batches
from ..solve.response import ResponseProblem
from .conversion import Conversion, labels_of
from .losses import AcrossLosses

# A banded solver is given this many frequencies at once.
_BANDED_BATCH = 64


class Row(NamedTuple):
    labels: Array  # (sideband, 2)
    y: Array  # (chosen site, watched site, sideband)
    error: float
    #: The part of the error that comes from the sidebands that are left out.
    truncation: float


def transposed(network: Network) -> Network:
    """The network whose harmonic operator is the transpose: it runs backwards in time, with its couplings reversed."""
    given = network.held_terms
    terms = {(order, tone): given.get((order, -tone), matrix.conj()).T for (order, tone), matrix in given.items()}
    for tone in [tone for order, tone in given if order == DAMPING and tone]:  # d/dt(C y) = C y' + C' y
        terms[STIFFNESS, tone] = terms.get((STIFFNESS, tone), 0) - 1j * tone * network.w * terms[DAMPING, tone]
    parts = [Multiport(each.part.transposed(), each.sites) for each in network.multiports]
    changes = network.arguments(terms)
    return network.replace(**changes | ({"multiports": parts} if parts else {}))


#: A function of the chosen sites, the watched sites, the frequencies and ``tol`` that yields one row per frequency,
#: or why there is none.
Rows = Callable[[Array, Array, Array, float], Iterator[Row | ConvergenceError]]


def rows_by_sidebands(conversion: Conversion, harmonics: Any) -> Rows:
    transpose = conversion.transposed()

    def rows(chosen: Array, watched: Array, frequencies: Array, tol: float) -> Iterator[Row | ConvergenceError]:
        loads = 1.0 * (np.arange(len(conversion.masses)) == chosen[:, None])
        found = transpose.respond(loads, watched, frequencies, tol, harmonics)
        for n, error in enumerate(found.errors):
            yield found.faults.get(n) or Row(labels_of(found.box), found.x[n], error, error)

    return rows


def rows_by_harmonics(problem: ResponseProblem) -> Rows:
    """The ``problem`` is that of the ``transposed`` network."""

    def rows(chosen: Array, watched: Array, frequencies: Array, tol: float) -> Iterator[Row | ConvergenceError]:
        forces = [Force(site[None], np.ones(1, complex), None) for site in chosen]
        readout = _readout(problem, len(chosen))
        for solved in in_batches(problem, forces, frequencies, readout, tol, _BANDED_BATCH if problem.is_banded else 1):
            if isinstance(solved, ConvergenceError):
                yield solved
                continue
            labels, y = labels_of((solved.window, Window(0, 0))), problem.displacement(solved.x)
            y = values_at(problem.comm, problem.subdomain.cuts, y, watched, axis=2)
            for n, error in enumerate(solved.error):
                yield solved.faults.get(n) or Row(labels, y[n], error, solved.truncation[n])

    return rows


def _readout(problem: ResponseProblem, outputs: int) -> Readout:
    """The ports come first among the ``outputs``."""
    if not (circuit := problem.circuit):
        return problem.amplitudes
    lines = np.array([1 / port.impedance for port in circuit.ports] + [0.0] * (outputs - len(circuit.ports)))
    return AcrossLosses(problem.subdomain, circuit.branches, problem.balanced.coordinate, lines)
