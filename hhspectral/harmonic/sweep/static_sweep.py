"""Spectra and S-matrices of a static network, from one Lanczos run for each drive.

A point's error is its residual over the least stiffness that the network can have there, which is a bound. Points
that a run leaves short of the tolerance are left to another method.
"""

import numpy as np

from ...core.arrays import Array
from ...models.views.bounds import Bounds
from ...models.views.force import Force
from ..base.readouts import Readout
from ..base.rounding import UNIT_ROUNDOFF
from ..base.window import Window
from ..solve.response import ResponseProblem
from .frequency_sweep import Point
from .static_operator import StaticOperator, least_stiffness, own_friction

_STATIC = Window(0, 0)
_NO_SITES = np.zeros(0, int)
# A run aims at this share of the tolerance, since it knows the size of the response only roughly.
_AIM = 0.5
# The most bytes of solutions, or of their weights, that are held at once.
_BYTES_AT_ONCE = 2e9


def steps_needed(bounds: Bounds, frequencies: Array, tol: float) -> Array:
    """About how many a Hermitian run takes at each frequency: as many as a Chebyshev series over the spectrum."""
    centre, radius = (bounds.highest + bounds.lowest) / 2, max((bounds.highest - bounds.lowest) / 2, 1e-300)
    loss = bounds.least_friction * abs(frequencies) ** (bounds.degree - 1)
    with np.errstate(all="ignore"):
        rates = abs(np.arccosh((frequencies**bounds.degree - centre + 1j * loss) / radius).real)
        return np.where(least_stiffness(bounds, frequencies) > 0, 8 + np.log(10 / tol) / rates, np.inf)


def weighs_sites_alike(problem: ResponseProblem, frequencies: Array) -> bool:
    """Whether the intensity is a multiple of the mass-weighted norm. Collective."""
    weights = _site_weights(problem, problem.amplitudes, frequencies[[0, -1]])
    largest, least = (problem.comm.max((sign * weights).max(axis=1, initial=-np.inf)) for sign in (1, -1))
    return bool((largest + least <= 1e-13 * largest).all())


def _site_weights(problem: ResponseProblem, readout: Readout, frequencies: Array) -> Array:
    """Shape (frequency, output): the size of each output for a unit mass-weighted motion of every site."""
    return abs(_outputs(readout, 1 / problem.subdomain.scale + 0j, frequencies))


def _outputs(readout: Readout, x: Array, frequencies: Array) -> Array:
    """Shape (frequency, output), for ``x`` of shape (frequency, own site), or the same at all frequencies."""
    return readout.outputs(
        np.broadcast_to(x, (len(frequencies), x.shape[-1]))[..., None], _STATIC, frequencies[:, None]
    )


class StaticSweep:
    """The ``frequencies`` are in rising order. A run takes at most ``most_steps``. Collective."""

    def __init__(self, problem: ResponseProblem, frequencies: Array, tol: float, most_steps: int) -> None:
        self._problem, self._frequencies, self._tol, self._most_steps = problem, frequencies, tol, most_steps
        self._subdomain, self._comm, bounds = problem.subdomain, problem.comm, problem.system.bounds
        self._stiffness = least_stiffness(bounds, frequencies)
        self._speeds = frequencies ** (bounds.degree - 1)
        # The relative change in a response from rounding the coefficients.
        largest = abs(frequencies) ** bounds.degree + max(bounds.highest, -bounds.lowest)
        self._rounding = 2 * UNIT_ROUNDOFF * largest / self._stiffness

    def intensities(self, drive: Force) -> dict[int, Point]:
        """By the place of their frequency, the points that reach the tolerance."""
        operator = StaticOperator(self._subdomain, _NO_SITES)
        load = self._problem.loads([drive], _STATIC)[0, :, 0] / self._subdomain.scale
        is_lossy = operator.shifts(self._frequencies).imag.all()
        is_quadrature = operator.is_even and is_lossy and weighs_sites_alike(self._problem, self._frequencies)
        with np.errstate(all="ignore"):
            values, errors = (self._by_quadrature if is_quadrature else self._by_states)(operator, load)
        return self._points(values[:, None, None], errors + self._rounding)

    def waves(self, drives: list[Force], readout: Readout, port_sites: Array) -> dict[int, Point]:
        """Each drive acts on the site of its port. The lines' own loss is put back after the runs."""
        subdomain, frequencies, (sites, port) = (
            self._subdomain,
            self._frequencies,
            np.unique(port_sites, return_inverse=True),
        )
        operator, is_own = StaticOperator(subdomain, sites), (sites >= subdomain.first) & (sites < subdomain.last)
        own = sites[is_own] - subdomain.first

        def shared(values: Array) -> Array:
            everywhere = np.zeros((len(sites), *values.shape[1:]), values.dtype)
            everywhere[is_own] = values
            return self._comm.sum(everywhere)

        loads = shared(self._problem.loads(drives, _STATIC)[:, own, 0].T / subdomain.scale[own, None])
        lines = shared(own_friction(subdomain)[own] - operator.bounds.least_friction) * operator.is_even
        gains = _outputs(readout, 1 / subdomain.scale + 0j, frequencies)
        # From a force that is out of balance to the error in the waves.
        harm = np.linalg.norm(gains, axis=1) / self._stiffness
        shifts, per_residual = operator.shifts(frequencies), operator.force_per_residual(frequencies)
        green, residuals = np.empty((len(shifts), len(sites), len(sites)), complex), np.empty((len(shifts), len(sites)))
        with np.errstate(all="ignore"):
            for number, site in enumerate(sites):
                run, _ = operator.lanczos((subdomain.sites == site) + 0j)
                goals = _AIM * self._tol / (harm * per_residual * run.size * 2 * len(sites) * abs(loads).max())
                run.run(shifts, lambda left, _, goals=goals: left <= goals, self._most_steps, own)  # type: ignore[misc]
                for part in self._batches(3 * run.steps):
                    weights, left, rounding = run.weights(shifts[part])
                    green[part, :, number], residuals[part, number] = shared(run.watched(weights)).T, left + rounding
            # The forces on the ports' sites, with the drag of their lines.
            drag = -1j * self._speeds[:, None, None] * lines[:, None]
            forces = np.linalg.solve(np.eye(len(sites)) + drag * np.nan_to_num(green), loads[None])
            outgoing = (gains[:, :, None] * (green @ forces)[:, port]).transpose(0, 2, 1)
            lost = harm * per_residual * np.einsum("fs,fsd->df", residuals, abs(forces))
            errors = (lost.T / np.maximum(np.linalg.norm(outgoing, axis=2), 1)).max(axis=1)
        return self._points(outgoing[..., None], errors + self._rounding)

    def _by_quadrature(self, operator: StaticOperator, load: Array) -> tuple[Array, Array]:
        """‖x‖² = Im bᴴx / Im s, and the error of bᴴx is that of the residual squared. So half the steps do."""
        shifts, (run, factor) = operator.shifts(self._frequencies), operator.lanczos(load)
        bound = 1 / (self._stiffness * abs(shifts.imag))

        def is_solved(residuals: Array, values: Array) -> Array:
            return bound * residuals**2 <= 2 * _AIM * self._tol * values.imag / shifts.imag

        run.run(shifts, is_solved, self._most_steps, _NO_SITES)
        squares, errors = np.empty((2, len(shifts)))
        for part in self._batches(3 * run.steps):
            weights, residuals, rounding = run.weights(shifts[part])
            squares[part] = (abs(weights) ** 2).sum(axis=0)
            errors[part] = bound[part] * residuals**2 / (2 * squares[part])
            errors[part] += rounding / (self._stiffness[part] * np.sqrt(squares[part]))
        parts = self._problem.amplitudes.parts(1 / self._subdomain.scale[:, None] + 0j, _STATIC, 0.0)
        constant, slope = self._comm.sum(np.sum(parts, axis=1)) / self._subdomain.equation.size
        return abs(factor * (constant + slope * self._frequencies)) ** 2 * squares, errors

    def _by_states(self, operator: StaticOperator, load: Array) -> tuple[Array, Array]:
        frequencies, readout, comm = self._frequencies, self._problem.amplitudes, self._comm
        shifts, (run, factor) = operator.shifts(frequencies), operator.lanczos(load)
        harm = readout.largest_output(frequencies) / self._stiffness
        per_residual = operator.force_per_residual(frequencies) * run.size * abs(factor) / comm.norm(load)
        drag = operator.bounds.most_friction * abs(self._speeds)
        ends = np.sqrt(comm.sum(_site_weights(self._problem, readout, frequencies[[0, -1]]) ** 2 @ abs(load) ** 2))
        unevenness = (readout.largest_output(frequencies[[0, -1]]) * comm.norm(load) / ends).max()

        def is_solved(residuals: Array, values: Array) -> Array:
            # The response is at least its overlap with the load, and at least what the power that it takes implies.
            values = values / frequencies if operator.has_velocities else values
            least = np.fmax(abs(values), np.sqrt(abs(values.imag) / np.where(drag > 0, drag, np.inf)))
            return unevenness * per_residual * residuals <= _AIM * self._tol * self._stiffness * least

        run.run(shifts, is_solved, self._most_steps, _NO_SITES)
        sizes, errors = np.empty((2, len(shifts)))
        for part in self._batches(3 * run.steps + 4 * int(comm.max(len(load)))):
            x = run.solutions(factor * run.weights(shifts[part])[0], len(load))
            residuals = (operator.forces(x, frequencies[part]) - load[:, None]).view(float)
            squares = comm.sum(np.einsum("sf,sf->f", residuals, residuals))
            x /= self._subdomain.scale[:, None]
            sizes[part] = readout.norms(_outputs(readout, x.T, frequencies[part]))
            errors[part] = harm[part] * np.sqrt(squares[::2] + squares[1::2]) / sizes[part]
        return sizes**2, errors

    def _batches(self, numbers_each: int) -> list[Array]:
        count, room = len(self._frequencies), min(_BYTES_AT_ONCE, self._problem.system.memory / 2)
        return np.array_split(np.arange(count), min(int(16 * numbers_each * count // room) + 1, count))

    def _points(self, values: Array, errors: Array) -> dict[int, Point]:
        return {n: Point(values[n], _STATIC, errors[n], 0.0) for n in np.flatnonzero(errors <= self._tol).tolist()}
