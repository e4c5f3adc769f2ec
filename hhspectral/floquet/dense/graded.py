"""Multipliers that span any number of decades, from the maps over short parts of a period.

Their product would overflow, or drown its small eigenvalues in the rounding of the large ones. So it is never
formed. An orthonormal basis is carried round the period instead, until it returns to itself but for rotations
within groups of similar growth. Each group is then a small eigenproblem at its own scale.
"""

import itertools

import numpy as np

from ...core.arrays import Array
from ...kernels.products import orthogonal_sweep
from ..base.eigenvalues import across_clusters, circle_distance, displacements

# Within a group, growth over the period may differ by this many e-foldings before more sweeps are worth making.
_NARROW_GROUP = 7.0
# The basis splits into groups where one period mixes the two sides by less than this.
_SEPARATED = 1e-13
# A sweep carries the basis once round the period. Sweeps × factors × rows is held to about this budget.
_SWEEP_BUDGET = 40_000
# This many sweeps are allowed even if they exceed the budget.
_FEWEST_SWEEPS = 4
# No more sweeps than this are made even if the budget allows them.
_MOST_SWEEPS = 40
# The rounding error assumed in a factor, relative to its largest entry.
_FACTOR_ROUNDING = 4e-15
# The effect of that rounding is measured on this many randomly perturbed products.
_PERTURBATIONS = 2
# Safety factor on how far the exponents were seen to move.
_SAMPLE_MARGIN = 5


class Product:
    """The eigenproblem of a product of ``factors``, of which the first acts first.

    ``exponents`` are i·log λ, that is εT. ``errors`` hold only the rounding of the groups' small eigenproblems.
    """

    def __init__(self, factors: Array, start: Array | None = None) -> None:
        size, factors = factors.shape[1], np.ascontiguousarray(factors)
        self.basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0] if start is None else start
        for left in range(int(np.clip(_SWEEP_BUDGET / len(factors) / size, _FEWEST_SWEEPS, _MOST_SWEEPS)), 0, -1):
            end, self._scales, self._triangle, growth = orthogonal_sweep(factors, np.ascontiguousarray(self.basis))
            self._turn = self.basis.T @ end
            cuts = [0, *(cut for cut in range(1, size) if abs(self._turn[cut:, :cut]).max() < _SEPARATED), size]
            self._groups = [slice(*ends) for ends in itertools.pairwise(cuts)]
            if left == 1 or all(np.ptp(growth[group]) < _NARROW_GROUP for group in self._groups):
                break
            self.basis = end
        exponents, errors, self._within = zip(*map(self._solve, self._groups), strict=True)
        self.exponents, self.errors = np.concatenate(exponents), np.concatenate(errors)

    def vectors(self) -> Array:
        """Unit eigenvectors, by substitution into the groups that grow faster."""
        vectors = np.zeros((len(self.basis),) * 2, complex)
        for group, within in zip(self._groups, self._within, strict=True):
            vectors[group, group], above = within, slice(group.start)
            for mode in range(group.start, group.stop) if group.start else ():
                logs = -1j * self.exponents[mode] - self._scales[above]
                ratios = np.exp(np.minimum(logs.real, 300) + 1j * logs.imag) * (1 + 1e-15)
                shifted = self._triangle[above, above] - ratios[:, None] * self._turn[above, above].T
                vectors[above, mode] = -np.linalg.solve(shifted, self._triangle[above, group] @ vectors[group, mode])
        vectors = self.basis @ (vectors / abs(vectors).max(axis=0))
        return vectors / np.linalg.norm(vectors, axis=0)

    def _solve(self, group: slice) -> tuple[Array, Array, Array]:
        rows = self._triangle[group, group]
        sizes = np.maximum(abs(rows).max(axis=1), 1e-300)
        scales = self._scales[group] + np.log(sizes)
        block = self._turn[group, group] * np.exp(scales - scales.max()) @ (rows / sizes[:, None])
        values, vectors = np.linalg.eig(block)
        values = np.where(values == 0, 1e-300, values) + 0j
        drowned = 10 * np.finfo(float).eps * abs(values).max() / abs(values)
        return 1j * (np.log(values) + scales.max()), np.where(drowned < 0.1, drowned, np.inf), vectors


def exponent_errors(product: Product, factors: Array, finer: Array) -> Array:
    """The exponents' errors, from how they move with the ``finer`` factors, and with randomly rounded ones."""
    random, distance = np.random.default_rng(1), circle_distance(2 * np.pi)
    rounding = _FACTOR_ROUNDING * abs(factors).max(axis=(1, 2), keepdims=True)
    samples = [finer, *(factors + rounding * random.normal(size=factors.shape) for _ in range(_PERTURBATIONS))]
    moves = displacements(product.exponents, [Product(each, product.basis).exponents for each in samples], distance)
    errors = _SAMPLE_MARGIN * moves + _FACTOR_ROUNDING * (len(factors) + abs(product.exponents))
    return across_clusters(product.exponents, errors, distance) + product.errors
