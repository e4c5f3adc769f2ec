"""Answers by other methods than the package's: Magnus steps and sparse LU in extended precision, and mpmath.

Each is computed twice, at two resolutions, and comes with the difference as its own error.
"""

import itertools

import mpmath
import numpy as np
import scipy.sparse as sp
from oracles import distances
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import splu

LONG = np.longdouble
# Larger matrices are left in double precision.
_MANY = 24
PI = 4 * np.arctan(LONG(1))
_NODES = 0.5 + np.sqrt(LONG(15)) / 10 * np.array([-1, 0, 1])


def at_times(tones, w, times):
    total = np.broadcast_to(tones[0], (*times.shape, *tones[0].shape)).astype(times.dtype)
    for tone, matrix in tones.items():
        if tone:
            angle = (tone * times.dtype.type(w) * times)[..., None, None]
            total = total + 2 * (matrix.real * np.cos(angle) + matrix.imag * np.sin(angle))
    return total


def generators(plain, times):
    """A in (q, p)' = A (q, p)."""
    stiffness, damping, mass = (at_times(each, plain.w, times) for each in (plain.K, plain.C, plain.M))
    inverse = np.linalg.inv(mass.astype(float)).astype(times.dtype)
    inverse = inverse @ (2 * np.eye(plain.size) - mass @ inverse)
    return np.block([[0 * inverse, inverse], [-stiffness, -damping @ inverse]])


def step_changes(generator, start, length, steps, kind=None):
    """exp(Ω) − 1 for each step of the sixth-order Magnus method."""
    kind = kind or (LONG if steps < 3000 and generator(np.zeros(1)).shape[-1] <= _MANY else np.float64)
    step = kind(length / steps)
    early, middle, late = (generator(kind(start) + step * (np.arange(steps) + kind(node))) for node in _NODES)
    one, two, three = (
        step * middle,
        np.sqrt(kind(15)) * step / 3 * (late - early),
        10 * step / 3 * (late - 2 * middle + early),
    )

    def commutator(a, b):
        return a @ b - b @ a

    inner = commutator(one, two)
    exponent = (
        one + three / 12 + commutator(-20 * one - three + inner, two - commutator(one, 2 * three + inner) / 60) / 240
    )
    change = term = exponent
    for power in range(2, 30):
        term = term @ exponent / power
        change = change + term
        if abs(term).max() < 1e-19 * min(abs(change).max(), 1):
            break
    return change


def pairwise(matrices, join):
    while len(matrices) > 1:
        even = len(matrices) // 2 * 2
        matrices = np.concatenate([join(matrices[1:even:2], matrices[:even:2]), matrices[even:]])
    return matrices[0]


def total_change(changes):
    with np.errstate(all="ignore"):
        return pairwise(changes, lambda later, earlier: later + earlier + later @ earlier)


def steps_for(plain, length, frequency=0.0):
    fastest = abs(np.linalg.eigvals(generators(plain, np.linspace(0, 2 * np.pi / plain.w, 9)))).max()
    tones = max(*plain.K, *plain.C, *plain.M) * plain.w * (3 if len(plain.M) > 1 else 1)
    coarse = 0.6 if plain.w < 0.02 * fastest or fastest * length > 500 else 0.12
    return int(length * max(fastest / coarse, 12 * max(tones, abs(frequency)))) + 8


def precise(value):
    return mpmath.mpf(float(value)) + mpmath.mpf(float(value - LONG(float(value))))


def eigenvalues(matrix):
    if len(matrix) > _MANY:
        return [mpmath.mpc(each) for each in np.linalg.eigvals(matrix.astype(float))]
    return mpmath.eig(mpmath.matrix([[precise(each) for each in row] for row in matrix]), left=False, right=False)


def graded_logarithms(changes):
    """log λ from the characteristic polynomial, whose coefficients are the traces of the compound matrices."""
    size = changes.shape[1]
    factors = np.concatenate([changes, np.zeros((-len(changes) % 4, size, size))]).astype(float) + np.eye(size)
    factors = factors[3::4] @ factors[2::4] @ factors[1::4] @ factors[::4]
    coefficients = [mpmath.mpf(1)]
    for order in range(1, size + 1):
        subsets, scale = np.array(list(itertools.combinations(range(size), order))), [0.0]

        def join(later, earlier, scale=scale):
            product = later @ earlier
            sizes = abs(product).max(axis=(1, 2), keepdims=True)
            scale[0] += np.log(sizes).sum()
            return product / sizes

        minors = np.linalg.det(factors[:, subsets[:, None, :, None], subsets[None, :, None, :]]).astype(LONG)
        trace = np.trace(pairwise(minors, join))
        coefficients.append((-1) ** order * precise(trace) * mpmath.exp(precise(LONG(scale[0]))))
    # The roots fall into groups of similar size, at the corners of Newton's polygon.
    logs = [float(mpmath.log(abs(each))) if each else -1e30 for each in coefficients]

    def is_corner(k):
        before = min((logs[k] - logs[j]) / (k - j) for j in range(k))
        return before - max((logs[j] - logs[k]) / (j - k) for j in range(k + 1, size + 1)) > 40

    found = []
    for first, last in itertools.pairwise([0, *filter(is_corner, range(1, size)), size]):
        scale = (logs[last] - logs[first]) / (last - first)
        part = [
            each / coefficients[first] * mpmath.exp(-mpmath.mpf(scale) * n)
            for n, each in enumerate(coefficients[first : last + 1])
        ]
        companion = mpmath.matrix(np.eye(last - first, k=-1).tolist())
        for n, each in enumerate(part[1:]):
            companion[0, n] = -each
        roots = [companion[0, 0]] if last - first == 1 else mpmath.eig(companion, left=False, right=False)
        found += [mpmath.log(root) + scale for root in roots]
    return found


def quasi_energies(plain):
    """All 2N, and their errors."""
    if plain.blocks:
        return tuple(np.tile(each, len(plain.blocks)) for each in quasi_energies(plain.part(plain.blocks[0])))
    period, runs = 2 * PI / LONG(plain.w), []
    with mpmath.workdps(80):
        if not max(*plain.K, *plain.C, *plain.M):
            found = np.array([complex(1j * each) for each in eigenvalues(generators(plain, np.zeros(1, LONG))[0])])
            return found, np.where(abs(found) < 1e-7, 1e-8, 1e-15)
        for factor in (1, 1.3):
            changes = step_changes(
                lambda times: generators(plain, times), 0, period, int(factor * steps_for(plain, float(period)))
            )
            total = total_change(changes)
            roots = [1 + each for each in eigenvalues(total)] if abs(total).max() < 1e8 else [0]
            drowned = min(map(abs, roots)) < 1e-6 * max(1, abs(total).max()) or not abs(total).max() < 1e8
            logs = graded_logarithms(changes) if drowned else map(mpmath.log, roots)
            runs.append(np.array([complex(1j * each / precise(period)) for each in logs]))
    table = distances(runs[1], runs[0], plain.w)
    return runs[1], 2 * table[linear_sum_assignment(table)] + 1e-15 * abs(runs[1])


def harmonic_response(plain, forces, frequency):
    """X(force, site, harmonic) and the harmonics."""
    tone = max(*plain.K, *plain.C, *plain.M)
    rates = abs(np.linalg.eigvals(generators(plain, np.linspace(0, 2 * np.pi / plain.w, 9))).imag).max()
    most = int(1.2 * (rates + abs(frequency)) / plain.w + 20 * tone) * bool(tone)
    while True:
        harmonics = np.arange(-most, most + 1)
        omega = LONG(frequency) + LONG(plain.w) * harmonics
        parts = []
        for order, tones in enumerate((plain.K, plain.C, plain.M)):
            for k, matrix in [*tones.items(), *((-k, matrix.conj()) for k, matrix in tones.items() if k)]:
                source = omega - k * LONG(plain.w)
                parts.append((k, matrix, (1 + 0 * source, -1j * source, -omega * source)[order]))
        matrix = sum(
            sp.kron(sp.diags_array(weight.astype(complex)) @ sp.eye_array(len(omega), k=-k), block)
            for k, block, weight in parts
        )
        b = np.zeros((len(omega), plain.size, len(forces)), np.clongdouble)
        b[most], factors, x = np.transpose(forces), splu(sp.csc_matrix(matrix)), 0 * b
        for _ in range(4):
            padded = np.pad(x, [(tone, tone), (0, 0), (0, 0)])
            residual = b - sum(
                weight[:, None, None] * (block @ padded[tone - k : tone - k + len(x)]) for k, block, weight in parts
            )
            correction = factors.solve(residual.reshape(-1, len(forces)).astype(complex)).reshape(x.shape)
            x = x + correction
        sizes = abs(x).max(axis=(1, 2)) * (1 + abs(omega))
        if not tone or max(sizes[: 2 * tone].max(), sizes[-2 * tone :].max()) < 1e-16 * abs(x).max():
            return x.astype(complex).transpose(2, 1, 0), harmonics, float(abs(correction).max() / abs(x).max())
        most *= 2


def trajectory(plain, start, force, frequency, times):
    """(q, q') at each time, from (q, q') at t = 0 under force·e^{-iωt} + c.c., and the error."""
    size = plain.size

    def generator(moments):
        matrix = np.zeros((len(moments), 2 * size + 1, 2 * size + 1), moments.dtype)
        matrix[:, :-1, :-1] = generators(plain, moments)
        angles = moments.dtype.type(frequency) * moments[:, None]
        matrix[:, size:-1, -1] = 2 * (force.real * np.cos(angles) + force.imag * np.sin(angles))
        return matrix

    masses, runs = at_times(plain.M, plain.w, times), []
    for factor in (1, 1.3):
        states = [np.concatenate([start[0], masses[0] @ start[1], [1]]).astype(LONG)]
        for begin, end in itertools.pairwise(times):
            steps = int(factor * steps_for(plain, end - begin, frequency))
            states.append(
                states[-1] + total_change(step_changes(generator, begin, LONG(end) - begin, steps)) @ states[-1]
            )
        q, p = np.array(states, float)[:, :-1].reshape(len(times), 2, size).transpose(1, 0, 2)
        runs.append(np.array([q, np.linalg.solve(masses, p[..., None])[..., 0]]))
    return runs[1], 2 * abs(runs[1] - runs[0]).max() / abs(runs[1]).max()


def spectra_along(plain, change, values):
    """Quasi-energies and Krein norms with ``change(values)`` added to the mean stiffness, in double precision."""
    size, period = plain.size, 2 * np.pi / plain.w
    extra = np.zeros((len(values), 2 * size, 2 * size), complex)
    extra[:, size:, :size] = -change(values)
    changes = step_changes(
        lambda times: generators(plain, times.astype(float))[:, None] + extra,
        0,
        period,
        steps_for(plain, period),
        np.float64,
    )
    roots, vectors = np.linalg.eig(total_change(changes))
    q, p = vectors[:, :size], vectors[:, size:] + (plain.C[0] - plain.C[0].T) @ vectors[:, :size] / 4
    with np.errstate(all="ignore"):
        return 1j * np.log(1 + roots) / period, -(q.conj() * p).imag.sum(axis=1)


def largest_growth(plain, change, low, high):
    """Along a line, by a scan that zooms in on every close approach of two modes, and on the fastest growth."""
    lines, best = [np.linspace(low, high, 81)], -np.inf
    for level in range(5):
        energies = spectra_along(plain, change, np.concatenate(lines))[0].reshape(len(lines), len(lines[0]), -1)
        rates = np.nan_to_num(energies.imag, nan=-np.inf).max(axis=2)
        places = np.sort(np.nan_to_num(energies.real), axis=2)
        gaps = np.diff(places, append=places[..., :1] + plain.w).min(axis=2)
        best, centres = max(best, rates.max()), []
        for line, rate, gap in zip(lines, rates, gaps, strict=True):
            padded = np.pad(gap, 1, constant_values=np.inf)
            dips = np.flatnonzero((gap <= padded[2:]) & (gap <= padded[:-2]))
            chosen = (
                {int(rate.argmax()), *dips[np.argsort(gap[dips])[:12]]}
                if not level
                else {int(rate.argmax() if np.ptp(rate) > 0.01 * np.ptp(gap) else gap.argmin())}
            )
            centres += [(line[n], line[1] - line[0]) for n in chosen]
        lines = [np.linspace(max(centre - step, low), min(centre + step, high), 13) for centre, step in centres]
    return best
