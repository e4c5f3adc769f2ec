"""The modes of a static network that is Hermitian but for a loss which leaves its natural modes uncoupled.

Its *levels* are the real λ with K x = λ M x. With the damping c = a + bλ, each gives two modes, the roots of
ε² + icε = λ. Those lie on a circle about −i/b, or, if they are overdamped, on the imaginary axis. Coupled modes have
one mode for each level, ε = λ − iγ.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...models.kinds.network import Network
from ...models.views.own_rows import PRECISE_ROUNDING, OwnRows
from ...models.views.proportional import rayleigh_damping
from .krein import Modes

#: A motion x may be rigid if its energy xᴴKx is below this share of |x|ᵀ|K||x|, in which nothing cancels.
RIGID = 5e-16
# It counts as rigid only if all other levels are this many times higher. Those of a very fine beam run on from it.
_RIGID_GAP = 1e3
_ROUNDING = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Levels:
    values: Array
    #: Columns on this rank's sites, orthonormal under the mass.
    vectors: Array
    #: The c of each, or γ for coupled modes.
    damping: Array
    errors: Array

    def __getitem__(self, chosen: Array) -> "Levels":
        return Levels(*(part[..., chosen] for part in vars(self).values()))

    def __add__(self, other: "Levels") -> "Levels":
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return Levels(*(np.concatenate(each, axis=-1) for each in parts))


@dataclass(frozen=True)
class Dispersion:
    degree: int
    #: a, or γ for coupled modes.
    of_mass: float
    of_stiffness: float = 0.0

    @classmethod
    def of(cls, network: Network) -> "Dispersion | None":
        """None unless the static ``network`` has levels."""
        if network.degree == 1:
            return None if network.uniform_loss is None else cls(1, network.uniform_loss)
        factors = rayleigh_damping(network)
        return None if factors is None else cls(2, *factors)

    def damping(self, values: Array) -> Array:
        return self.of_mass + self.of_stiffness * values

    def energies(self, values: Array, damping: Array | None = None) -> Array:
        """With shape (root, level)."""
        damping = self.damping(values) if damping is None else damping
        if self.degree == 1:
            return (values - 1j * damping)[None]
        square = values - damping**2 / 4
        root = np.sqrt(abs(square))
        fast = damping / 2 + np.copysign(root, damping)
        slow = values / np.where(fast == 0, 1, fast)
        return np.where(square > 0, np.array([root, -root]) - 0.5j * damping, -1j * np.array([slow, fast]))

    def moves(self, energies: Array, changes: Array) -> Array:
        """How far these ``changes`` of the levels move their ``energies``."""
        if self.degree == 1:
            return changes[None]
        pushes = changes * abs(1 - 1j * self.of_stiffness * energies)
        return pushes / np.sqrt(abs(energies[0] - energies[1]) ** 2 + pushes + 1e-300)

    def turning_points(self, places: Array, height: float | None) -> Array:
        """Levels that include each local minimum of a mode's distance from the points ``places`` + i·``height``.

        With no height, the distance is that between the real parts.
        """
        a, b = self.of_mass, self.of_stiffness
        if self.degree == 1:
            return places
        opening, rate = np.sqrt(max(1 - a * b, 0)), height or 0.0
        with np.errstate(all="ignore"):
            if height is not None:
                places = places * opening / abs(1 - 1j * b * (places + 1j * height))
            # A place of zero gives the two levels that are critically damped.
            squares = np.minimum(np.append(places, 0) ** 2, (opening / b) ** 2)
            root = 1 + np.sqrt(np.maximum(1 - b * (a + b * squares), 0))
            on_circle = squares + np.array([(a + b * squares) / root, root / b]) ** 2
            points = np.append(on_circle, [0, -rate * (rate + a) / np.float64(1 + b * rate)])
        return points[np.isfinite(points)]

    def modes(self, levels: Levels, chosen: Array, mass: OwnRows, impedances: Array) -> Modes:
        """``chosen`` counts through the flattened ``energies``. ``impedances`` are those of this rank's sites."""
        every = self.energies(levels.values, levels.damping)
        energies, q = every.ravel()[chosen], levels.vectors[:, chosen % max(len(levels.values), 1)]
        errors = self.moves(every, levels.errors).ravel()[chosen] + 4 * _ROUNDING * abs(energies)
        if self.degree == 1:
            shapes, krein = np.concatenate([q + 0j, 0 * q]), np.ones(len(chosen), int)
        else:
            roots = np.sqrt(impedances)[:, None]
            momentum = (mass @ q) / roots * energies
            shapes = np.concatenate([roots * q + momentum, roots * q - momentum])
            shapes /= np.sqrt(mass.comm.sum((abs(shapes) ** 2).sum(axis=0)))
            krein = (np.sign(energies.real) * (abs(energies.real) > errors)).astype(int)
        headroom = errors * ((krein == 0) | bool(self.of_stiffness))
        return Modes(energies, shapes, krein, errors, headroom, np.full(len(chosen), np.nan))


def forces_of(matrix: OwnRows, vectors: Array, harmless: Array | float) -> tuple[Array, Array, Array]:
    """For each column: A x; the rounding of xᴴAx; and |x|ᵀ|A||x|. More digits are used unless that is ``harmless``."""
    parts = matrix.uncancelled(vectors)
    # The rows are rounded independently, so their errors add in squares.
    sizes, spreads = matrix.comm.sum(parts.sum(axis=0)), 3 * np.sqrt(matrix.comm.sum((parts**2).sum(axis=0)))
    if np.isrealobj(vectors) and (_ROUNDING * spreads > harmless).any():
        return matrix.precisely(vectors), PRECISE_ROUNDING * spreads, sizes
    return matrix @ vectors, _ROUNDING * spreads, sizes


def are_rigid(values: Array, noise: Array, others: Array) -> Array:
    """Which levels are zero but for their ``noise``. ``others`` are about where the nearest further ones lie."""
    small = abs(values) <= noise
    beyond = abs(np.append(values[~small], others[abs(others) > noise[small].max(initial=0)])).min(initial=np.inf)
    return small & (beyond > _RIGID_GAP * abs(values[small]).max(initial=0))


def settled(
    dispersion: Dispersion, damping: OwnRows | None, values: Array, vectors: Array, errors: Array, rigid: Array
) -> Levels:
    """The levels with their damping, and with those that are ``rigid`` at exactly zero."""
    friction = dispersion.damping(values)
    if damping is not None and dispersion.of_stiffness:
        # On a fine mesh, the entries of C give a to only a few digits. Its projection on a mode has them all.
        forces, _, sizes = forces_of(damping, vectors, 0.0)
        friction = damping.comm.sum((vectors * forces).sum(axis=0))
        friction[rigid & (abs(friction) <= RIGID * sizes + abs(dispersion.of_stiffness) * errors)] = 0
    return Levels(np.where(rigid, 0, values), vectors, friction, np.where(rigid, 0, errors))
