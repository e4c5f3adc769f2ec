"""Small random networks from hard families, as plain arrays in units where the frequencies are about 1."""

from dataclasses import dataclass, field, replace

import numpy as np

import hhspectral as hh


@dataclass
class Plain:
    """K, C and M as {tone ≥ 0: matrix}. The package sees them in other units: see ``network``."""

    K: dict
    C: dict
    M: dict
    w: float
    frequency: float
    rate_unit: float = 1.0
    coordinate_unit: np.ndarray | float = 1.0
    equation_unit: np.ndarray | float = 1.0
    reference_frequency: np.ndarray | None = None
    #: Sites whose equations are known to form the diagonal of a triangular system.
    blocks: list = field(default_factory=list)

    @property
    def size(self):
        return len(self.M[0])

    def converted(self, matrix, order):
        rows, columns = (np.broadcast_to(each, self.size) for each in (self.equation_unit, self.coordinate_unit))
        return self.rate_unit ** (2 - order) * rows[:, None] * matrix * columns

    def arguments(self):
        fields = {"w": self.w * self.rate_unit}
        for order, (tones, mean, modulation) in enumerate(
            [
                (self.K, "stiffness", "modulation"),
                (self.C, "damping", "damping_modulation"),
                (self.M, "mass", "mass_modulation"),
            ]
        ):
            fields[mean] = self.converted(tones[0], order)
            fields[modulation] = {tone: self.converted(matrix, order) for tone, matrix in tones.items() if tone}
        given = self.reference_frequency
        return fields | {"reference_frequency": None if given is None else given * self.rate_unit}

    def network(self):
        return hh.Network(**self.arguments())

    def part(self, sites):
        return Plain(
            *({k: m[np.ix_(sites, sites)] for k, m in each.items()} for each in (self.K, self.C, self.M)), self.w, 0
        )


def decades(random, low, high, size=None):
    return 10 ** random.uniform(low, high, size)


def symmetric(random, size):
    matrix = random.normal(size=(size, size))
    return (matrix + matrix.T) / 2


def turned(random, values):
    """A symmetric matrix with these eigenvalues."""
    axes = np.linalg.qr(random.normal(size=(len(values),) * 2))[0]
    matrix = axes * values @ axes.T
    return (matrix + matrix.T) / 2


def phases(random, size):
    return np.diag(np.exp(2j * np.pi * random.random(size)))


def ordinary(random, size=None, *, coupling=0.1, lossless=0.25):
    size = size or int(random.integers(1, 5))
    mass = np.diag(random.uniform(0.7, 1.4, size))
    loss = decades(random, -3, -0.7) * (random.random() > lossless)
    damping = loss * (mass if random.random() < 0.5 else np.diag(random.uniform(0.3, 2, size)))
    stiffness = {0: np.diag(random.uniform(0.6, 1.6, size)) + coupling * symmetric(random, size)}
    for tone in [1, 2][: int(random.integers(1, 3))]:
        stiffness[tone] = decades(random, -2.3, -0.8) * (phases(random, size) + 0.3 * symmetric(random, size))
    return Plain(stiffness, {0: damping}, {0: mass}, decades(random, -0.4, 0.6), random.uniform(0.3, 2))


def strong_coupling(random):
    plain = ordinary(random, int(random.integers(2, 6)))
    plain.K[0] = turned(random, decades(random, -1.5, 1.3, plain.size))
    if random.random() < 0.5:
        plain.M[0] = turned(random, decades(random, -0.7, 0.5, plain.size))
    return plain


def slow_modulation(random):
    return replace(ordinary(random, int(random.integers(1, 3))), w=decades(random, -4, -1))


def fast_modulation(random):
    plain = replace(ordinary(random), w=decades(random, 1, 5))
    if random.random() < 0.4:  # strong enough to act at that speed, as on Kapitza's pendulum
        plain.K[1] = plain.K[1] * plain.w
    return plain


def deep_modulation(random):
    plain, which = ordinary(random, int(random.integers(1, 4))), random.permutation(3)[: int(random.integers(1, 4))]
    if 0 in which:
        plain.K[1] = decades(random, -0.5, 0.7) * phases(random, plain.size)
    if 1 in which:
        plain.C |= {
            0: random.uniform(0.05, 0.6) * np.eye(plain.size),
            1: random.uniform(0.05, 0.6) * phases(random, plain.size),
        }
    if 2 in which:
        plain.M[1] = random.uniform(0.2, 0.45) * plain.M[0] * phases(random, plain.size)
    return plain


def overdamped(random):
    plain = ordinary(random, int(random.integers(1, 4)))
    plain.C[0] = np.diag(decades(random, -1, 2.3, plain.size))
    plain.C[0][0, 0] = random.choice([decades(random, 0.4, 2.3), 2 * np.sqrt(plain.K[0][0, 0] * plain.M[0][0, 0])])
    return plain


def gain(random):
    plain = ordinary(random, coupling=0.25)
    plain.C[0] = np.diag(decades(random, -3, -0.7) * random.uniform(-0.6, 1.5, plain.size))
    if plain.size == 2 and random.random() < 0.6:  # balanced gain and loss, on identical sites
        plain.M[0], plain.C[0] = np.eye(2), np.diag([1, -1]) * random.uniform(0.02, 0.3)
        plain.K = {0: np.array([[1, 0.2], [0.2, 1]]), 1: 0.02 * np.eye(2)}
    return plain


def gyroscopic(random):
    plain = ordinary(random, int(random.integers(2, 5)), lossless=0.5)
    spin = decades(random, -1, 0.6) * random.normal(size=(plain.size,) * 2)
    plain.C[0] = plain.C[0] + spin - spin.T
    plain.K[0] = plain.K[0] * random.choice([1, 1, -0.3])
    return plain


def non_reciprocal(random):
    kind, size = random.integers(3), int(random.integers(2, 13))
    if kind == 0:
        plain = ordinary(random, int(random.integers(2, 5)))
        plain.K[0] = plain.K[0] + decades(random, -2.5, -0.5) * random.normal(size=(plain.size,) * 2)
        return plain
    size = size if kind == 1 else min(size, 5)
    back = 0 if kind == 1 else decades(random, -6, -1)
    stiffness = np.eye(size) - random.uniform(0.1, 0.4) * np.eye(size, k=-1) - back * np.eye(size, k=1)
    plain = ordinary(random, 1, lossless=0.1)
    tones = {0: stiffness} | ({1: 0.02 * np.eye(size)} if random.random() < 0.7 else {})
    blocks = [[site] for site in range(size)] * (back == 0)
    frequency = random.choice([1.0, plain.frequency]) if plain.C[0].any() else plain.frequency
    return Plain(tones, {0: plain.C[0].item() * np.eye(size)}, {0: np.eye(size)}, plain.w, frequency, blocks=blocks)


def free_modes(random):
    """A chain that is tied to nothing. Its springs are whole numbers of 64ths, so that this is exact."""
    plain = ordinary(random, int(random.integers(2, 5)), lossless=0.4)
    links = np.diff(np.eye(plain.size), axis=0)

    def springs(low, high):
        return links.T * random.integers(low, high, len(links)) / 64 @ links

    plain.K = {0: springs(20, 90)} | ({1: springs(1, 8) + 1j * springs(-8, 8)} if random.random() < 0.8 else {})
    if random.random() < 0.3:
        plain.C[0] = springs(1, 5)
    return plain


def negative_stiffness(random):
    """Paul traps and inverted pendula. The mean is negative, zero, or zero but for rounding."""
    plain = ordinary(random, int(random.integers(1, 3)), coupling=0.02, lossless=0.6)
    mean = random.choice([-decades(random, -3, -0.3), 1.4e-17, 0.0, -3e-16])
    plain.K = {
        0: plain.K[0] * (1 - np.eye(plain.size)) + mean * np.eye(plain.size),
        1: np.diag(random.uniform(0.1, 1.6, plain.size)),
    }
    return replace(plain, w=2.0)


def mixed_scales(random):
    plain = random.choice([ordinary, strong_coupling, gyroscopic, gain, deep_modulation])(random)
    plain.rate_unit = decades(random, -6, 11)
    plain.coordinate_unit = plain.equation_unit = decades(random, -8, 3) * decades(random, -4, 4, plain.size)
    if np.count_nonzero(plain.M[0]) == plain.size and random.random() < 0.4:
        plain.equation_unit = decades(random, -6, 6, plain.size)
    if random.random() < 0.3:
        plain.reference_frequency = decades(random, -8, 8, plain.size)
    return plain


def degenerate(random):
    plain = ordinary(random, int(random.integers(2, 6)), lossless=0.5)
    split, one = random.choice([0, 1, 1]) * decades(random, -12, -3), np.eye(plain.size)
    plain.K = {0: one + split * symmetric(random, plain.size), 1: decades(random, -2, -0.8) * one}
    plain.M[0], plain.C[0] = one, plain.C[0][0, 0] * one
    if random.random() < 0.3:  # near an exceptional point
        skew = np.zeros_like(one)
        skew[0, 1], skew[1, 0] = 0.1, decades(random, -10, -3) * random.choice([1, -1])
        plain.K[0] = plain.K[0] + skew
    return plain


def high_q(random):
    plain = ordinary(random, int(random.integers(1, 4)))
    loss = decades(random, -9, -5)
    plain.C[0] = loss * (plain.M[0] if random.random() < 0.5 else np.diag(random.uniform(1, 2, plain.size)))
    plain.K = {0: plain.K[0]} | (
        {1: decades(random, -9, -2) * phases(random, plain.size)} if random.random() < 0.8 else {}
    )
    natural = np.sqrt(random.choice(np.linalg.eigvals(np.linalg.solve(plain.M[0], plain.K[0])).real))
    plain.w = random.choice([plain.w, 2 * natural])
    return replace(plain, frequency=natural * (1 + loss * random.normal()) + random.choice([0, 0, 1]) * plain.w)


def special_drives(random):
    plain = random.choice([ordinary, deep_modulation, fast_modulation, overdamped])(random)
    return replace(plain, frequency=random.choice([0, 0.5, 1]) * plain.w)


def many_sites(random):
    """Enough that the package iterates, and no longer checks itself against a direct solve or the dense map."""
    plain = ordinary(random, int(random.integers(33, 41)), coupling=decades(random, -2.5, -1))
    near = abs(np.subtract.outer(*[range(plain.size)] * 2)) <= 1
    plain.K = {tone: matrix * near for tone, matrix in plain.K.items()}
    plain.w, kind = max(plain.w, 0.7), random.integers(6)
    if kind == 0:
        plain.w = decades(random, 1, 4)
    elif kind == 1:
        plain.K[0] = plain.K[0] + decades(random, -2.5, -1) * np.eye(plain.size, k=-1)
    elif kind == 2:
        plain.C[0] = np.diag(decades(random, -2.5, -1) * random.uniform(-0.1, 2, plain.size))
    elif kind == 3:
        plain.rate_unit = decades(random, -6, 11)
        plain.coordinate_unit = plain.equation_unit = decades(random, -4, 4, plain.size)
    elif kind == 4:
        plain.C[0] = decades(random, -8, -4) * plain.M[0]
    return plain


FAMILIES = (
    strong_coupling,
    slow_modulation,
    fast_modulation,
    deep_modulation,
    overdamped,
    gain,
    gyroscopic,
    non_reciprocal,
    free_modes,
    negative_stiffness,
    mixed_scales,
    degenerate,
    high_q,
    special_drives,
    many_sites,
)
