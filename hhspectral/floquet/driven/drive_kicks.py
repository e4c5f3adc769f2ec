"""What one period of a drive builds up from rest, as a smooth function of its frequency."""

import itertools
import math

import numpy as np
from numpy.polynomial import chebyshev

from ...core.arrays import Array
from ...core.resources import in_parallel
from ...models.views.bounds import Bounds
from ...stepping.envelope.integrator import Drive
from ...stepping.periods.stepper import PeriodStepper

# The polynomial in λ has at most this many nodes. What it then misses is reported as error.
_MOST_NODES = 32


class Kicks:
    """g(ω) = Σ_j samples[j] · weights(ω)[j], by Chebyshev interpolation of the slowly varying g e^{iωT/2}.

    g(ω) is the state after one period of drive from rest. A split stepper follows only u; ``held`` is the part v, of
    the other sign of frequency, that the drive sustains, at the same nodes.
    """

    def __init__(self, stepper: PeriodStepper, force: Array, frequencies: Array) -> None:
        """``force`` is divided by √Z, as the stepper takes it. Gives up if the stepper cannot follow the drive."""
        network, self.tol, self._comm = stepper.network, max(stepper.tol / 10, 1e-14), stepper.subdomain.comm
        self.frequencies, self._period = frequencies, network.period
        self.multipliers = np.exp(-1j * frequencies * network.period)
        self._centre = (frequencies.max() + frequencies.min()) / 2
        self._half = max(frequencies.max() - self._centre, 1e-3 * network.w)
        count = next(
            n for n in itertools.count(2) if 2 * (self._half * self._period / 4) ** n / math.factorial(n) < self.tol
        )
        self._nodes = self._centre + self._half * chebyshev.chebpts1(count)
        drives, rest = [Drive(force, each) for each in self._nodes], np.zeros((len(force), 2), complex)
        driven = stepper.for_drives([drives[0], drives[-1]], self.tol)

        def run(first: int, last: int) -> list[Array]:
            return [
                driven.advance(rest, 0, 1, drive)[:, : 2 - stepper.is_split].ravel() for drive in drives[first:last]
            ]

        work = 0 if self._comm.size > 1 else count * len(force) * (2 * Bounds.of(stepper.subdomain).radians + 100)
        self.samples = np.array([each for part in in_parallel(run, count, 10 * work) for each in part])
        self.held = np.array([driven.dressed(rest, 0, drive)[:, 1] for drive in drives])
        self.size = max(map(self._comm.norm, self.samples))
        #: The error of g, relative to ``size``.
        self.error = 2 * max(self.tol, driven.left_out)

    def smooth_weights(self, frequencies: Array) -> Array:
        at_nodes, wanted = (
            chebyshev.chebvander((values - self._centre) / self._half, len(self._nodes) - 1)
            for values in (self._nodes, frequencies)
        )
        return np.linalg.solve(at_nodes.T, wanted.T)

    def weights(self, frequencies: Array) -> Array:
        return self.smooth_weights(frequencies) * np.exp(0.5j * self._period * (self._nodes[:, None] - frequencies))

    def in_multiplier(self) -> tuple[Array, Array, Array, Array]:
        """g as a polynomial in λ, in Newton's form: nodes, coefficients, products per frequency, and the errors.

        The nodes are in Leja order, which keeps the form stable.
        """
        places = np.concatenate([self.frequencies, self._centre + self._half * chebyshev.chebpts2(65)])
        multipliers, rest = np.exp(-1j * places * self._period), self.weights(places)
        nodes, coefficients, products = list[complex](), list[Array](), [np.ones(len(places), complex)]
        # The samples are nearly parallel, so errors are measured on the vectors that they make.
        metric = np.linalg.qr(np.concatenate(self._comm.gather(np.linalg.qr(self.samples.T, mode="r"))), mode="r")
        while len(nodes) < 2 or (
            len(nodes) < _MOST_NODES and np.linalg.norm(metric @ rest, axis=0).max() > self.tol * self.size
        ):
            place = int(np.argmax(abs(products[-1])))
            nodes.append(multipliers[place])
            coefficients.append(rest[:, place] / products[-1][place])
            rest -= np.outer(coefficients[-1], products[-1])
            products.append(products[-1] * (multipliers - nodes[-1]))
        asked = slice(len(self.frequencies))
        errors = np.linalg.norm(metric @ rest[:, asked], axis=0)
        return (
            np.array(nodes),
            np.array(coefficients) @ self.samples,
            np.array(products[:-1])[:, asked],
            errors,
        )
