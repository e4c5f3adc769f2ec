"""Direct solves for a circuit whose elements differ by very many decades.

At each harmonic, the unknowns are the fluxes across the branches of the strongest spanning tree, and the equations are
the currents across the cuts that those branches define. Only weaker branches cross such a cut, so no element is ever
added to a far larger one and then needed again. The accuracy therefore does not depend on the spread of the values.
"""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.base.multiport import Scatterer
from ...models.circuits.branches import Branches
from ..base.rounding import GUARD, UNIT_ROUNDOFF, rounding_load, rounding_weight
from ..base.window import Window
from ..base.zero_sideband import STEP
from .band_lu import BandLU, diagonal_of, empty_bands
from .multiports import at_either_sign

# The blocks are dense, so a solve is not tried if it would take more operations than this: about a second.
_MOST_OPERATIONS = 2e10
# The most rounds of iterative refinement.
_MOST_REFINEMENTS = 4
# A residual up to this many times the rounding of its own row needs no refinement.
_SETTLED = 8.0
# At most this many trees are kept for later frequencies.
_KEPT_TREES = 64

#: By tone: the harmonics that it reaches, those that it reads, and per harmonic a block of A and one of |A|.
Blocks = list[tuple[slice, slice, Array, Array]]


class TreeSolver:
    """Takes all sites, in the circuit's own units. With ``transposed``, it is Aᵀ, and the ``parts`` have Sᵀ."""

    def __init__(self, branches: Branches, parts: Sequence[Scatterer], w: float, *, transposed: bool) -> None:
        self._branches, self._parts, self._w, self._transposed = branches, parts, w, transposed
        self._roots = np.sqrt(np.concatenate([[], *(each.impedances for each in parts)]))
        self._block, self._trees = branches.size + len(self._roots), dict[bytes, Array]()
        self._terms: dict[int, list[tuple[int, Array, Array]]] = {}
        for (order, tone), matrix in branches.terms.items():
            used = np.flatnonzero(matrix.diagonal())
            for signed in {tone, -tone} if used.size else ():
                values = matrix[used][:, used].toarray()
                self._terms.setdefault(signed, []).append(
                    (order, used, values.conj() if (signed < 0) != transposed else values)
                )

    def fits(self, window: Window) -> bool:
        return 8.0 * len(window) * self._block * self._half(window) ** 2 <= _MOST_OPERATIONS

    def solve(self, loads: Array, window: Window, frequency: float) -> tuple[Array, float]:
        """Shape (3, load, site, harmonic): the solution, its last correction and the effect of rounding; the residual.

        They are NaN if the equations are singular.
        """
        steps, size = window.harmonics * self._w, self._branches.size
        rates = frequency + steps
        paths = np.array([self._paths(each) for each in np.argsort(-self._branches.strengths(rates), kind="stable")])
        # Near 0 Hz it is the limit that is wanted, and rounding that sideband's frequency does not move it.
        blocks = self._blocks(paths, rates, steps * (abs(rates) > STEP * self._w))
        b = np.zeros((len(window), self._block, len(loads)), complex)
        b[:, :size] = paths.swapaxes(1, 2) @ loads.T
        own = next(sizes for rows, columns, _, sizes in blocks if rows == columns).diagonal(axis1=1, axis2=2)
        own = np.where(np.arange(self._block) < size, own, 1.0)  # a wave is of one size with the next
        scales = np.where(own > 0, own, 1.0)[..., None] ** -0.5
        scales[:, size:] *= np.where(rates != 0, abs(rates), 1.0)[:, None, None] ** -0.5
        with np.errstate(all="ignore"):
            found, forces, residual = self._refined(blocks, b, scales, own, window)
            if not (abs(residual) <= _SETTLED * UNIT_ROUNDOFF * forces).all() and np.isfinite(forces).all():
                # Pivots are best chosen against what each row really carries, which only a solution shows.
                carried = (forces / (scales * forces).max(axis=(0, 1))).max(axis=2, keepdims=True)
                again = self._refined(blocks, b, 1 / np.maximum(carried, 1e-100 / scales), own, window)
                if _backward_error(*again[1:]) < _backward_error(forces, residual):
                    found, forces, residual = again
            found = paths @ found[:, :, :size]
        # The sums along the paths are rounded too, which shows wherever two sites are subtracted again.
        found[2] += rounding_load(abs(found[0]).T, 1).T
        return found.transpose(0, 3, 2, 1), float(np.linalg.norm(scales * residual) / np.linalg.norm(scales * b))

    def _half(self, window: Window) -> int:
        return self._block * min(max(self._terms) + 1, len(window)) - 1

    def _paths(self, by_strength: Array) -> Array:
        if (key := by_strength.tobytes()) not in self._trees:
            if len(self._trees) >= _KEPT_TREES:
                self._trees.clear()
            self._trees[key] = self._branches.tree(by_strength)
        return self._trees[key]

    def _blocks(self, paths: Array, rates: Array, steps: Array) -> Blocks:
        (count, size, _), ends, blocks = paths.shape, self._branches.ends, Blocks()
        grounded = np.concatenate([paths, np.zeros((count, 1, size))], axis=1)
        cuts = grounded[:, ends[:, 0]] - grounded[:, ends[:, 1]]  # (harmonic, branch, branch of the tree)
        for tone, terms in self._terms.items():
            if abs(tone) >= count:
                continue
            rows, columns = slice(max(tone, 0), count + min(tone, 0)), slice(max(-tone, 0), count - max(tone, 0))
            inner, outer = (rows, columns) if self._transposed else (columns, rows)
            block = np.zeros((count - abs(tone), self._block, self._block), complex)
            sizes, target, source = np.zeros(block.shape), rates[outer], rates[inner]
            for order, used, values in terms:
                weight = (
                    1 + 0 * source if order == STIFFNESS else -1j * source if order == DAMPING else -target * source
                )
                left, right = cuts[rows, used].swapaxes(1, 2), cuts[columns, used]
                block[:, :size, :size] += weight[:, None, None] * (left @ (values @ right))
                sizes[:, :size, :size] += rounding_weight(order, target, source, steps[inner])[:, None, None] * (
                    abs(left) @ (abs(values) @ abs(right))
                )
            if not tone and self._parts:
                self._add_waves(block, sizes, cuts, rates)
            blocks.append((rows, columns, block, sizes))
        return blocks

    def _add_waves(self, block: Array, sizes: Array, cuts: Array, rates: Array) -> None:
        """The waves that lines and blocks send back are further unknowns, as in ``MultiportSolver``."""
        size, inside, first = self._branches.size, self._branches.inside, 0
        across = cuts[:, inside : inside + len(self._roots)] / self._roots[:, None]
        block[:, :size, size:], sizes[:, :size, size:] = -2 * across.swapaxes(1, 2), 2 * abs(across).swapaxes(1, 2)
        for part in self._parts:
            matrices, last = at_either_sign(part, rates), first + len(part.impedances)
            own, voltages = slice(size + first, size + last), -1j * rates[:, None, None] * across[:, first:last]
            block[:, own, :size], sizes[:, own, :size] = -matrices @ voltages, abs(matrices) @ abs(voltages)
            block[:, own, own] = np.eye(last - first) + matrices
            sizes[:, own, own] = abs(block[:, own, own])
            first = last

    def _refined(self, blocks: Blocks, b: Array, scales: Array, own: Array, window: Window) -> tuple[Array, ...]:
        """The three vectors of ``solve`` on the tree, with |A| |x| + |b| and the last residual."""
        try:
            factors = self._factors(blocks, scales, 0 * own, window)
        except ZeroDivisionError:
            try:
                factors = self._factors(blocks, scales, GUARD * own, window)
            except ZeroDivisionError:
                return np.full((3, *b.shape), np.nan + 0j), np.nan * b.real, np.nan * b

        def inverse(loads: Array) -> Array:
            return factors.solve((scales * loads).reshape(-1, b.shape[2])).reshape(b.shape)

        x = inverse(b)
        for _ in range(_MOST_REFINEMENTS):
            residual, forces = b.copy(), abs(b)
            for rows, columns, block, sizes in blocks:
                residual[rows] -= block @ x[columns]
                forces[rows] += sizes @ abs(x[columns])
            x += (correction := inverse(residual))
            if (abs(residual) <= _SETTLED * UNIT_ROUNDOFF * forces).all():
                break
        return np.array([x, correction, inverse(rounding_load(forces.T).T)]), forces, residual

    def _factors(self, blocks: Blocks, scales: Array, guard: Array, window: Window) -> BandLU:
        half, places = self._half(window), np.arange(self._block)
        band = empty_bands(len(window), self._block, half=half)
        for rows, columns, block, _ in blocks:
            below = (rows.start - columns.start) * self._block + places[:, None] - places
            band[columns, places, diagonal_of(below, half)] = scales[rows] * block
        band[..., diagonal_of(np.array(0), half)] += scales[..., 0] * guard
        return BandLU(band)


def _backward_error(forces: Array, residual: Array) -> float:
    return float((abs(residual) / np.maximum(forces, 1e-300)).max())
