"""Plain dense calculations, which share no numerical code with the package."""

import json
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import splu

import hhspectral as hh

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
BAND = 2e6 * np.pi * np.linspace(9.3, 11.3, 40)
SMALL = hh.HofstadterLattice(nx=5, ny=3, theta="1/4", omega0=200, w=20, gamma=0.5)
TORUS = hh.HofstadterLattice(nx=5, ny=5, theta="1/5", omega0=254, gamma=0, boundary="periodic")


def coefficients(network):
    """K, C and M, each as {tone of either sign: dense matrix}."""
    pairs = [
        (network.stiffness, network.modulation),
        (network.damping, network.damping_modulation),
        (network.mass, network.mass_modulation),
    ]
    return [
        {0: static.toarray()}
        | {k: m.toarray() for k, m in tones.items()}
        | {-k: m.toarray().conj() for k, m in tones.items()}
        for static, tones in pairs
    ]


def dense_steady_state(network, force, frequency, harmonics):
    """X(site, harmonic)."""
    size, harmonics = network.size, list(harmonics)
    stiffness, damping, mass = coefficients(network)
    matrix = np.zeros((len(harmonics), size, len(harmonics), size), complex)
    for row, m in enumerate(harmonics):
        for column, n in enumerate(harmonics):
            here, there = frequency + m * network.w, frequency + n * network.w
            matrix[row, :, column] = (
                stiffness.get(m - n, 0) - 1j * there * damping.get(m - n, 0) - here * there * mass.get(m - n, 0)
            )
    b = np.zeros((len(harmonics), size), complex)
    b[harmonics.index(0)] = force
    return np.linalg.solve(matrix.reshape(b.size, -1), b.ravel()).reshape(b.shape).T


def integrate(network, start, duration, force=None, frequency=0.0):
    """Columns (q, p) moved by DOP853."""
    terms, size = coefficients(network), network.size

    def rate(time, state):
        stiffness, damping, mass = (
            sum(m * np.exp(-1j * k * network.w * time) for k, m in each.items()).real for each in terms
        )
        q, p = state.reshape(2, size, -1)
        velocity = np.linalg.solve(mass, p)
        push = 0 if force is None else 2 * (force * np.exp(-1j * frequency * time)).real[:, None]
        return np.concatenate([velocity, push - stiffness @ q - damping @ velocity]).ravel()

    return solve_ivp(rate, (0, duration), start.ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1].reshape(start.shape)


def dense_quasi_energies(network):
    multipliers = np.linalg.eigvals(integrate(network, np.eye(2 * network.size), network.period))
    return 1j * np.log(multipliers.astype(complex)) / network.period


def energies(modes):
    return (modes.quasi_energy + 1j * modes.growth_rate).values.ravel()


def distances(first, second, w):
    step = np.asarray(first)[:, None] - np.asarray(second)
    return np.hypot((step.real + w / 2) % w - w / 2, step.imag)


def mismatch(found, expected, w):
    """The largest error when each found value is paired with a different expected one, modulo w."""
    assert 0 < len(found) <= len(expected), "the pairing would leave some found values unchecked"
    table = distances(found, expected, w)
    return table[linear_sum_assignment(table)].max()


def relative(value, reference):
    """The error in the 2-norm. NaN marks a missing site, so the two must have it in the same places."""
    value, reference = np.asarray(value), np.asarray(reference)
    present = ~np.isnan(reference)
    assert value.shape == reference.shape
    assert (np.isnan(value) != present).all(), "NaN where the reference has a number, or the reverse"
    assert present.any()
    return np.linalg.norm((value - reference)[present]) / np.linalg.norm(reference[present])


def random_network(seed, size=4, *, lossy=True, everything=True):
    """Non-diagonal mass and damping, with two tones on the stiffness and one on each of them."""
    random = np.random.default_rng(seed)

    def symmetric(scale, dtype=float):
        matrix = random.normal(size=(size, size)) + (1j * random.normal(size=(size, size)) if dtype is complex else 0)
        return scale * (matrix + matrix.T) / 2 * (abs(np.subtract.outer(range(size), range(size))) <= 1)

    more = {
        "mass_modulation": {1: symmetric(0.02, complex)},
        "damping_modulation": {1: symmetric(0.03 * lossy, complex)},
    }
    return hh.Network(
        mass=np.diag(random.uniform(1, 2, size)) + symmetric(0.1 * everything),
        damping=lossy * (np.diag(random.uniform(0.8, 1.5, size)) + symmetric(0.1 * everything)),
        stiffness=np.diag(random.uniform(90, 130, size)) + symmetric(5),
        w=random.uniform(2.5, 6),
        modulation={1: symmetric(2, complex), 3: symmetric(1, complex)},
        **(more if everything else {}),
    )


def mathieu(a=1.0, q=0.1, damping=0.0):
    """y'' + (a − 2q cos 2t) y = 0."""
    return hh.Network(mass=1, stiffness=a, damping=damping, w=2, modulation={1: -q})


def strongly_coupled():
    size = 80
    stiffness = sp.diags_array([-400.0, 900.0, -400.0], offsets=[-1, 0, 1], shape=(size, size))
    return hh.Network(
        mass=1, damping=0.02, stiffness=stiffness, w=1.3, modulation={1: 25 * np.exp(0.7j * np.arange(size))}
    )


def fast_network(seed, ratio=None, size=None):
    """Weakly bonded sites, ``ratio`` times faster than w, with a random choice of every kind of term, in wild units."""
    random = np.random.default_rng([7, seed])
    size, w = size or int(random.integers(1, 9)), 10 ** random.uniform(-3, 3)
    carrier = w * (ratio or round(2 * 10 ** random.uniform(0.5, 2.5)) / 2 + random.choice([0, 0.13]))
    rate, uniform = w * 10 ** random.uniform(-2, -0.3), random.random() < 0.5

    def bonds(chance, sign=1, dtype=float):
        values = random.normal(size=(size, size)) + (1j * random.normal(size=(size, size)) if dtype is complex else 0)
        upper = np.triu(values * (random.random((size, size)) < 2.5 / size), 1) * (random.random() < chance)
        return upper + sign * upper.T

    def tone(depth, chance):
        onsite = np.diag(np.exp(2j * np.pi * random.random(size))) * depth
        return (onsite + bonds(0.3, dtype=complex) * min(rate / carrier, depth) / 2) * (random.random() < chance)

    depth = min(10 ** random.uniform(-2, 0.3) * w / carrier, 0.15)
    mass = np.eye(size) + bonds(0.3) * rate / carrier
    stiffness = np.diag((carrier + w * random.integers(-1, 2, size) * random.choice([0, 0.01, 1])) ** 2)
    stiffness = stiffness + carrier * rate * (bonds(0.9) + 0.3 * bonds(0.4 * (not uniform), -1))
    loss = random.choice([0, 1]) * w * 10 ** random.uniform(-3, -1)
    damping = 2 * loss * (mass if uniform else np.diag(random.random(size)) + 0.1 * bonds(0.3))
    damping = damping + rate * bonds(0.4 * (not uniform or not loss), -1)
    unit = 10 ** random.uniform(-3, 3, size) * 10 ** random.uniform(-5, 5) if random.random() < 0.5 else np.ones(size)
    units = np.outer(unit, unit)
    return hh.Network(
        mass=mass * units,
        damping=damping * units,
        stiffness=stiffness * units,
        w=w,
        modulation={1: tone(depth, 1) * carrier**2 * units, 3: tone(depth, 0.3) * carrier**2 * units},
        mass_modulation={1: tone(depth, 0.3 * (not uniform or not loss)) * units},
        damping_modulation={2: tone(depth, 0.3 * (not uniform)) * carrier * 0.1 * units},
    )


def membrane(side, *, depth=0.2, loss=0.1, w=2.0):
    """A unit square of bilinear elements with consistent mass, and a patch whose tension is modulated."""
    h, inside = 1 / (side + 1), abs((np.arange(side + 1) + 0.5) / (side + 1) - 0.35) < 0.15

    def line(weights):
        slope, mean = (
            sp.diags_array(pair, offsets=[0, -1], shape=(side + 1, side)) for pair in ([1.0, -1.0], [0.5, 0.5])
        )
        stiffness = slope.T @ sp.diags_array(weights / h) @ slope
        return stiffness, mean.T @ sp.diags_array(weights * h) @ mean + stiffness * h**2 / 12

    (k, m), (patch_k, patch_m) = line(np.ones(side + 1)), line(1.0 * inside)
    mass, patch = sp.kron(m, m), sp.kron(patch_k, patch_m) + sp.kron(patch_m, patch_k)
    return hh.Network(
        mass=mass, damping=loss * mass, stiffness=sp.kron(k, m) + sp.kron(m, k), w=w, modulation={1: depth / 2 * patch}
    )


def sparse_steady_state(network, force, frequency, harmonics):
    """As ``dense_steady_state``, for a network whose stiffness alone is modulated."""
    harmonics = np.array(harmonics)
    omega, steps = frequency + harmonics * network.w, harmonics[:, None] - harmonics
    terms = [
        (network.stiffness, steps == 0),
        (network.damping, np.diag(-1j * omega)),
        (network.mass, np.diag(-(omega**2))),
    ]
    for tone, matrix in network.modulation.items():
        terms += [(matrix, steps == tone), (matrix.conj(), steps == -tone)]
    whole = sum(sp.kron(matrix, sp.csr_array(pattern + 0j), format="csc") for matrix, pattern in terms)
    factors = splu(whole, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    return factors.solve(np.kron(force, harmonics == 0) + 0j).reshape(network.size, -1)
