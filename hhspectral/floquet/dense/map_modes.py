"""All the Floquet modes of a network, from dense matrices.

Each block of the network is balanced and solved alone. Without modulation, that is one eigenproblem with no time
stepping. With it, the matrix is the one-period map, or its positive-frequency half if the two signs of frequency keep
apart. Where the map's error swamps ("drowns") small multipliers, its factors are used: maps over parts of a period.
"""

import dataclasses
import math
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from ...core.resources import blas_threads, require_memory
from ...models.kinds.network import Network
from ...models.views.balance import balance
from ...models.views.blocks import Blocks
from ...models.views.passivity import only_loses_energy
from ...models.views.subdomain import Subdomain
from ...stepping.maps.period_map import HalfMap, PeriodMap, generator, require_room_for_map
from ..base.eigenvalues import (
    circle_distance,
    condition_number,
    eigen_with_errors,
    partners,
    plane_distance,
)
from ..base.krein import Modes, classify, without_growth
from ..base.verdict import resolution_of
from .free_motion import FreeMotion, free_motion
from .graded import Product, exponent_errors
from .multipliers import Multipliers, bogoliubov, energies_of

# Factors are tried where the map's error, relative to a multiplier, is this many times what was asked.
_DROWNING = 1e3
# Limits the time spent on factors: their number times rows³.
_MOST_FACTOR_WORK = 8e9
# Limits the memory of the factors: their number times rows².
_MOST_FACTOR_ENTRIES = 2e7
# If fewer factors than this are affordable, the whole map's result is kept.
_FEWEST_FACTORS = 4
# Where the whole map overflows, each factor spans at most about this many e-foldings.
_LARGEST_EXPONENT = 100
# From this many rows on, eigenvectors cost more than all else. From this many sites on, BLAS may use threads.
_LARGE_MAP = 200


def map_tolerance(tol: float) -> float:
    """Multipliers that are about to merge lose half their digits, so the map is computed to tol²."""
    return min(max(tol**2, 1e-14), 1e-8)


def all_modes(network: Network, accuracy: float, *, rwa: bool = False, growth_only: bool = False) -> Modes:
    """With ``growth_only`` there are no shapes, and only the modes that could be the fastest are made accurate."""
    blocks, solved, parts = Blocks(network), dict[bytes, Modes](), []
    if not growth_only:
        require_room_for_map(network.size, 2 * network.size)
    with blas_threads(1 if network.size < _LARGE_MAP else None):
        if len(blocks.sites) == 1:
            modes = _block_modes(network, accuracy, rwa, growth_only)
            return dataclasses.replace(modes, shapes=modes.shapes[:0].copy()) if growth_only else modes
        for sites in blocks.sites:
            part = blocks.part(sites)
            if (name := part.description.encode()) not in solved:
                solved[name] = _block_modes(part, accuracy, rwa, growth_only)
            shapes = np.zeros((0 if growth_only else 2 * network.size, 2 * len(sites)), complex)
            if not growth_only:
                shapes[np.append(sites, network.size + sites)] = solved[name].shapes
            parts.append(dataclasses.replace(solved[name], shapes=shapes))
        modes = Modes.joined(parts)
        if blocks.one_way and not growth_only:
            return dataclasses.replace(modes, shapes=_shapes_downstream(blocks, modes.energies, accuracy, rwa))
    return modes


def _block_modes(block: Network, accuracy: float, rwa: bool, growth_only: bool) -> Modes:
    balanced = balance(block, evenly=True, rwa=rwa)
    network = balanced.network
    whole = Subdomain(network)
    if modes := _by_half_map(network, whole, accuracy, rwa):
        return modes if growth_only else dataclasses.replace(modes, shapes=balanced.shapes(modes.shapes))
    problem, free = _Eigenproblem(network, whole, accuracy, rwa), None if rwa else free_motion(network)
    if growth_only and not free and (quick := problem.rates_alone()):
        return quick
    modes = problem.modes(None if free is None else free.rest, growth_only)
    if free:
        if not growth_only and free.rest.size:  # the shapes of the rest lack their share of the free displacements
            every = problem.modes(None, False)
            partner = partners(modes.energies, every.energies, problem.distance)
            modes = dataclasses.replace(modes, shapes=every.shapes[:, partner])
        modes = Modes.joined([modes, _free_modes(free, problem)])
    if modes.highest.max() > 0 and not rwa and only_loses_energy(network):
        modes = without_growth(modes)
    return modes if growth_only else dataclasses.replace(modes, shapes=balanced.shapes(modes.shapes))


def _by_half_map(network: Network, whole: Subdomain, accuracy: float, rwa: bool) -> Modes | None:
    if not (network.is_modulated or rwa) or not (half := HalfMap.of(whole, accuracy, rwa=rwa)):
        return None
    loss, period, (u, v) = network.uniform_loss, network.period, (half.lift[: network.size], half.lift[network.size :])
    norms = None if loss is None else (u.conj().T @ u - v.conj().T @ v).toarray()
    found = Multipliers.of(half.matrix, half.error, period, norms=norms, loss=loss)
    if _drowns(found.values, half.error, accuracy):
        return None
    found = found.with_vectors(half.lift @ found.vectors)
    return found.with_mirror_images().classified(loss)


def _drowns(multipliers: Array, error: float, accuracy: float) -> bool:
    return bool(error > _DROWNING * max(accuracy, 1e-12) * abs(multipliers).min())


def _free_modes(free: FreeMotion, problem: "_Eigenproblem") -> Modes:
    """The free motions as modes at ε = 0, with the free displacements as their shapes.

    A conserved momentum has no shape of its own, unless damping stops the drift that it causes.
    """
    zeros, shapes = np.zeros(free.count), bogoliubov(free.displacements + 0j)
    if not shapes.size:
        whole = problem.modes(None, False)
        shapes = whole.shapes[:, np.argsort(problem.distance(np.zeros(1), whole.energies)[0])]
    return Modes(
        zeros + 0j, shapes[:, np.arange(free.count) % shapes.shape[1]], zeros.astype(int), zeros, zeros, zeros + np.nan
    )


def _shapes_downstream(blocks: Blocks, energies: Array, accuracy: float, rwa: bool) -> Array:
    """Shapes that include what each mode drives through the one-way couplings."""
    balanced, size = balance(blocks.network, rwa=rwa), blocks.network.size
    problem = _Eigenproblem(balanced.network, Subdomain(balanced.network), accuracy, rwa)
    # In this order the matrix is block triangular, which LAPACK keeps exactly.
    order = np.argsort(-np.tile(blocks.numbers, 2), kind="stable")
    found, vectors = problem.eigenvectors(np.eye(2 * size)[:, order])
    return balanced.shapes(bogoliubov(vectors[:, partners(energies, found, problem.distance)]))


class _Eigenproblem:
    """The dense eigenproblem of a balanced network. A ``basis`` restricts it to the span of orthonormal columns."""

    def __init__(self, network: Network, whole: Subdomain, accuracy: float, rwa: bool) -> None:
        self._network, self._whole, self._accuracy, self._rwa = network, whole, accuracy, rwa
        self._static = not network.is_modulated and not rwa
        self.distance = plane_distance if self._static else circle_distance(network.w)
        if self._static:
            self._matrix = generator(network)
            self._error = float(20 * np.finfo(float).eps * np.linalg.norm(self._matrix, axis=0).max())
        else:
            self._map = PeriodMap(whole, accuracy, rwa=rwa)
            self._matrix, self._error = self._map.columns()

    def rates_alone(self) -> Modes | None:
        """Modes without shapes, for a large reciprocal network. None if the verdict needs the eigenvectors."""
        network = self._network
        if (
            self._static
            or len(self._matrix) < _LARGE_MAP
            or not (np.isfinite(self._error) and network.symmetric_stiffness)
        ):
            return None
        multipliers, loss = np.linalg.eigvals(self._matrix), network.uniform_loss
        fastest, error = multipliers[np.argmax(abs(multipliers))], self._error
        if loss is None or abs(abs(fastest) - math.exp(-loss * network.period)) > error:
            error *= 2 * condition_number(self._matrix, fastest if fastest.imag else fastest.real)
        energies, errors, _ = energies_of(multipliers, np.full(len(multipliers), error), network.period)
        # Two multipliers that are about to merge would move by the square root of the error.
        merging = max(math.sqrt(self._error * abs(self._matrix).max()), error)
        headroom = energies_of(multipliers, np.full(len(multipliers), merging), network.period)[2]
        if loss is not None:
            energies.imag[abs(energies.imag + loss) <= errors] = -loss
        modes = Modes(
            energies,
            np.zeros((0, len(errors))),
            np.zeros(len(errors), int),
            errors,
            headroom,
            np.full(len(errors), np.nan),
        )
        clear = (
            modes.highest.max() <= resolution_of(network)
            or energies.imag.max() > 10 * merging / abs(fastest) / network.period
        )
        return modes if clear and error < 1e-4 * abs(fastest) else None

    def modes(self, basis: Array | None, growth_only: bool) -> Modes:
        network, size = self._network, len(self._matrix)
        if basis is not None and not basis.size:
            return Modes.none(size)

        def shapes(vectors: Array) -> Array:
            return bogoliubov(vectors if basis is None else basis @ vectors)

        def doubt(modes: Modes) -> float:
            return float(modes.highest.max() - modes.lowest.max() if growth_only else modes.errors.max())

        if self._static:
            rates, vectors, errors = eigen_with_errors(_on(basis, self._matrix), self._error)
            # Without modulation nothing folds: modes a multiple of w apart do not meet.
            return classify(1j * rates, shapes(vectors), errors, 8 * abs(rates).max() + 1e-300, network.uniform_loss)
        modes = None
        if np.isfinite(self._error):
            found = Multipliers.of(_on(basis, self._matrix), self._error, network.period)
            modes = found.with_vectors(shapes(found.vectors)).classified(network.uniform_loss)
            wanted = modes.highest >= modes.lowest.max() if growth_only else slice(None)
            if not (_drowns(found.values[wanted], self._error, self._accuracy) and doubt(modes) > 0):
                return modes
        if modes is not None and self._count < _FEWEST_FACTORS:
            return modes
        factors = _on(basis, self._precise_map.factors(self._count))
        product = Product(factors)
        errors = (
            exponent_errors(product, factors, _on(basis, self._precise_map.factors(self._count, finer=True)))
            / network.period
        )
        energies = product.exponents / network.period
        refined = classify(energies, shapes(product.vectors()), errors, network.w, network.uniform_loss)
        return refined if modes is None or doubt(refined) < doubt(modes) else modes

    def eigenvectors(self, basis: Array) -> tuple[Array, Array]:
        """Quasi-energies, with no errors, and their vectors."""
        if np.isfinite(self._error):
            values, vectors = np.linalg.eig(_on(basis, self._matrix))
            if self._static:
                return 1j * values, basis @ vectors
            if not _drowns(values, self._error, self._accuracy) or self._count < _FEWEST_FACTORS:
                return energies_of(values, 0 * abs(values), self._network.period)[0], basis @ vectors
        product = Product(self._precise_map.factors(self._count))
        return product.exponents / self._network.period, product.vectors()

    @cached_property
    def _precise_map(self) -> PeriodMap:
        return PeriodMap(self._whole, 1e-15, rwa=self._rwa)

    @cached_property
    def _count(self) -> int:
        """The number of factors: one per time step if that is affordable, and always enough that none overflows."""
        size, steps = len(self._matrix), self._map.propagator.steps
        affordable = int(min(_MOST_FACTOR_WORK / size**3, _MOST_FACTOR_ENTRIES / size**2, max(steps, _FEWEST_FACTORS)))
        count = affordable if np.isfinite(self._error) else max(affordable, math.ceil(6 * steps / _LARGEST_EXPONENT))
        require_memory(48.0 * count * size**2, "Following a motion that changes so much in one period", "Raise w.")
        return count


def _on(basis: Array | None, matrices: Array) -> Array:
    return matrices if basis is None else basis.T @ matrices @ basis
