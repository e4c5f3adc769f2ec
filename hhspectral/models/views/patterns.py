"""A coefficient's changes in time, as a few real matrices that each have a waveform."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ..base.timeline import Square, Timeline

# Two matrices are equal if they differ by this share of the entries in each row.
_ROUNDING = 1e-12
# With this many vectors, even the smallest matrices are told apart.
_PROBES = 3
# A tone's period is sampled this many times.
_SAMPLES_PER_TONE = 128


class Print(NamedTuple):
    """A matrix times some random vectors, and the same with nothing cancelled."""

    values: Array
    sizes: Array

    def equals(self, other: "Print") -> bool:
        return bool((abs(self.values - other.values) <= _ROUNDING / 100 * self.sizes).all())

    def combination(self, *others: "Print") -> Array | None:
        """The factors with which the ``others`` add up to this matrix, if any do."""
        columns, sizes = (np.stack(each, axis=1) for each in zip(*others, strict=True))
        lengths = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        factors = np.linalg.lstsq(columns / lengths, self.values, rcond=1e-13)[0] / lengths
        factors[(sizes * abs(factors) <= _ROUNDING * self.sizes.max()).all(axis=0)] = 0
        is_exact = abs(columns @ factors - self.values) <= _ROUNDING * (self.sizes + sizes @ abs(factors))
        return factors if is_exact.all() else None


class Probe:
    """Takes prints of matrices, in the units in which a positive matrix with that ``diagonal`` has a unit one."""

    def __init__(self, diagonal: Array) -> None:
        self._scale = abs(diagonal)[:, None] ** -0.5
        self._vectors = self._scale * np.random.default_rng(0).normal(size=(len(diagonal), _PROBES))

    def __call__(self, matrix: Square) -> Print:
        return Print(
            *((self._scale * each).ravel() for each in (matrix @ self._vectors, abs(matrix) @ abs(self._vectors)))
        )


class Pattern(NamedTuple):
    matrix: Square
    #: Its factor at each of the ``instants``.
    waveform: Array


def instants(timeline: Timeline) -> tuple[Array, Array]:
    """Phases through one period, with both ends of every piece; and the piece of each."""
    density = _SAMPLES_PER_TONE * timeline.highest_tone() / (2 * np.pi)
    parts = [
        np.linspace(start, end, 2 + math.floor(density * (end - start)))
        for start, end in zip(timeline.starts, timeline.ends, strict=True)
    ]
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), [*map(len, parts)])


def most_nearly_real(tone: Square) -> tuple[float, Square, Square | None]:
    """θ, A and B of tone = e^{iθ} (A + iB), with the least B. That is None where all entries swing in step."""
    angle = float(np.angle((tone * tone).sum())) / 2
    turned = tone * np.exp(-1j * angle)
    is_real = (abs(turned.imag).sum(axis=1) <= _ROUNDING * abs(turned).sum(axis=1)).all()
    return angle, turned.real, None if is_real else turned.imag


def patterns_of(timeline: Timeline, order: int, probe: Probe) -> list[Pattern]:
    """The coefficient less its mean and its kicks. Matrices that are multiples of each other are joined."""
    (phases, pieces), parts = instants(timeline), list[Pattern]()
    for (each, tone), matrix in timeline.tones.items():
        if each == order and tone > 0:
            angle, real, imaginary = most_nearly_real(matrix)
            parts.append(Pattern(real, 2 * np.cos(tone * phases - angle)))
            parts += [] if imaginary is None else [Pattern(imaginary, 2 * np.sin(tone * phases - angle))]
    parts += [Pattern(level, 1.0 * (pieces == piece)) for piece, level in enumerate(timeline.stepped.get(order, []))]
    joined = list[tuple[Print, Pattern]]()
    # The strongest go first, since a level that should be zero is only rounding.
    for own, part in sorted(((probe(each.matrix), each) for each in parts), key=lambda each: -each[0].sizes.max()):
        for known, pattern in joined:
            if (own.sizes <= _ROUNDING * known.sizes).all():
                break
            if (factor := own.combination(known)) is not None:
                pattern.waveform[:] += factor[0] * part.waveform
                break
        else:
            joined.append((own, part))
    return [pattern for _, pattern in joined]
