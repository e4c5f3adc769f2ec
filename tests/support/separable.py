"""Large lattices with exact answers. The references share no numerical code with the package.

Every coefficient is I ⊗ A + L ⊗ B, for one bond matrix L and small matrices A and B. So each eigenvector of L moves by
itself, under a small equation, and all of those are integrated side by side.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal

import hhspectral as hh

K, C, M = range(3)


class Grid:
    """Springs on a chain, plane or solid with fixed ends. With ``disorder``, each slice has its own spring and pull."""

    def __init__(self, *shape, disorder=0.0, seed=0):
        random, self.shape, self.size = np.random.default_rng(seed), shape, int(np.prod(shape))
        matrices, values, self._axes = [], [], []
        for length in shape:
            springs = 1 + disorder * random.uniform(-1, 1, length + 1)
            diagonal = springs[1:] + springs[:-1] + disorder * random.random(length)
            matrices.append(sp.diags_array([-springs[1:-1], diagonal, -springs[1:-1]], offsets=[-1, 0, 1]))
            own, vectors = eigh_tridiagonal(diagonal, -springs[1:-1])
            values.append(own)
            self._axes.append(vectors)
        self.bonds = sp.csr_array(functools.reduce(lambda slower, faster: sp.kronsum(faster, slower), matrices))
        self.values = functools.reduce(np.add.outer, values).ravel()

    def to_modes(self, x, back=False):
        """Along the first axis."""
        y = x.reshape(*self.shape, -1)
        for axis, vectors in enumerate(self._axes):
            y = np.moveaxis(np.tensordot(vectors if back else vectors.T, y, (1, axis)), 0, axis)
        return y.reshape(x.shape)

    def to_sites(self, x):
        return self.to_modes(x, back=True)


@dataclass
class Separable:
    """``terms`` maps (K, C or M, tone ≥ 0) to (A, B). Without a mass, K is the Hamiltonian of coupled modes.

    ``square`` is such a pair too. It is added to K in the first half of each period, and taken off in the second.
    """

    grid: Grid
    terms: dict
    w: float
    square: tuple | None = None

    @property
    def degree(self):
        return 2 if (M, 0) in self.terms else 1

    @property
    def inner(self):
        return len(np.atleast_2d(self.terms[K, 0][0]))

    @property
    def size(self):
        return self.grid.size * self.inner

    @property
    def is_static(self):
        return self.square is None and not any(tone for _, tone in self.terms)

    def whole(self, pair):
        own, bonded = map(np.atleast_2d, pair)
        return sp.csr_array(sp.kron(sp.eye_array(self.grid.size), own) + sp.kron(self.grid.bonds, bonded))

    def model(self):
        means = {order: self.whole(pair) for (order, tone), pair in self.terms.items() if not tone}
        tones = {tone: self.whole(pair) for (_, tone), pair in self.terms.items() if tone}
        if self.degree == 1:
            model = hh.CoupledModes(hamiltonian=means[K], modulation=tones, w=self.w)
        else:
            model = hh.Network(mass=means[M], damping=means[C], stiffness=means[K], modulation=tones, w=self.w)
        if self.square is None:
            return model
        steps = hh.Waveform.from_samples([1.0, -1.0], hold=True)
        return hh.modulated(model, steps, pattern=self.whole(self.square))

    def small(self, pair):
        """Shape (mode of the grid, inner, inner)."""
        own, bonded = map(np.atleast_2d, pair)
        return own + self.grid.values[:, None, None] * bonded

    @functools.cached_property
    def blocks(self):
        """Of every term, with the tones of both signs."""
        found = {term: self.small(pair) for term, pair in self.terms.items()}
        mirrors = {(order, -tone): each.conj() for (order, tone), each in found.items() if tone}
        return found | {term: each.swapaxes(1, 2) if self.degree == 1 else each for term, each in mirrors.items()}

    @property
    def reference_frequency(self):
        return np.sqrt(self.whole(self.terms[K, 0]).diagonal() / self.whole(self.terms[M, 0]).diagonal())

    def modal(self, values):
        return self.grid.to_modes(np.reshape(values, (self.grid.size, self.inner)) + 0j)

    def integrate(self, start, times, push=None):
        """``start`` has shape (mode, q and any q', column). ``push(t)`` is the force, likewise."""
        inner, half, blocks = self.inner, np.pi / self.w, self.blocks
        square = 0 if self.square is None else self.small(self.square)
        lightness = np.linalg.inv(blocks[M, 0]) if self.degree == 2 else None

        def times_state(matrices, x):
            return matrices * x if inner == 1 else matrices @ x

        def rate(time, flat, sign):
            state, force = flat.reshape(start.shape), 0 if push is None else push(time)
            waves = (each * np.exp(-1j * tone * self.w * time) for (order, tone), each in blocks.items() if order == K)
            stiffness = sum(waves) + sign * square
            if self.degree == 1:
                return -1j * (times_state(stiffness, state) + force).ravel()
            q, v = state[:, :inner], state[:, inner:]
            force = force - times_state(stiffness, q) - times_state(blocks[C, 0], v)
            return np.concatenate([v, times_state(lightness, force)], axis=1).ravel()

        halves = half * np.arange(1, np.ceil(times[-1] / half - 1e-9)) if self.square else []
        state, now, found = start.ravel() + 0j, 0.0, {0.0: start}
        for end in np.union1d(times, halves):
            if end > now + 1e-9 * half:
                sign = (-1) ** int((now + end) / 2 / half)
                run = solve_ivp(rate, (now, end), state, "DOP853", [end], args=(sign,), rtol=1e-12, atol=1e-15)
                state = run.y[:, 0]
            found[end], now = state.reshape(start.shape), end
        return np.array([found[each] for each in times])

    @functools.cached_property
    def maps(self):
        size = self.degree * self.inner
        return self.integrate(np.tile(np.eye(size), (self.grid.size, 1, 1)), [2 * np.pi / self.w])[0]

    @functools.cached_property
    def modes(self):
        """The quasi-energies, and the signatures of those that do not grow against the loss."""
        multipliers, vectors = np.linalg.eig(self.maps)
        energies = 1j * np.log(multipliers) * self.w / (2 * np.pi)
        if self.degree == 1:
            return energies.ravel(), np.ones(energies.size)
        q, v = np.split(vectors, 2, axis=1)
        norms = -(q.conj() * (self.blocks[M, 0] @ v)).imag.sum(axis=1)
        return energies.ravel(), (np.sign(norms) * (abs(norms) > 1e-7)).ravel()

    def amplitudes(self, force, frequencies):
        """Shape (frequency, site), from z(T) = e^{-iωT} z(0)."""
        frequencies, period, load = np.asarray(frequencies), 2 * np.pi / self.w, self.modal(force)[:, :, None]
        rest = np.zeros((self.grid.size, self.degree * self.inner, len(frequencies)))
        built = self.integrate(rest, [period], lambda time: load * np.exp(-1j * frequencies * time))[0]
        turned = np.exp(-1j * frequencies * period)[:, None, None, None] * np.eye(rest.shape[1])
        states = np.linalg.solve(turned - self.maps, built.transpose(2, 0, 1)[..., None])[..., 0]
        return np.array([self._alpha(each) for each in states])

    def _alpha(self, state):
        parts = [self.grid.to_sites(each).ravel() for each in np.split(state, self.degree, axis=1)]
        return parts[0] if self.degree == 1 else parts[0] + 1j * parts[1] / self.reference_frequency

    def run(self, alpha, force, frequency, times):
        """Shape (time, site), for ``times`` that are whole periods."""
        load, parts = self.modal(force)[:, :, None], [alpha]
        if self.degree == 2:
            parts = [alpha.real, alpha.imag * self.reference_frequency]
        start, period = np.concatenate([*map(self.modal, parts)], axis=1)[..., None], 2 * np.pi / self.w
        # A real force is the sum of two waves.
        loads = np.concatenate([load, load.conj()][: self.degree], axis=2)
        rates = np.array([frequency, -frequency][: self.degree])
        kicks = self.integrate(0 * start * rates, [period], lambda time: loads * np.exp(-1j * rates * time))[0]
        counts, states = np.round(np.asarray(times) / period).astype(int), [start]
        assert np.allclose(counts * period, times)
        for count in range(counts[-1]):
            states.append(self.maps @ states[-1] + kicks @ np.exp(-1j * rates * count * period)[:, None])
        return np.array([self._alpha(states[count][..., 0]) for count in counts])

    def green(self, frequency, harmonics, sites):
        """Between sites that are each the first of their ``inner`` ones: shape (site, harmonic, site, harmonic)."""
        shapes, count = self._shapes_at(sites), len(harmonics)
        inverses = self._inverses(frequency, harmonics)[:, :: self.inner, :: self.inner]
        return np.einsum("la,lb,lmn->ambn", shapes, shapes, inverses.reshape(-1, count, count), optimize=True)

    def thermal_spectrum(self, frequency, harmonics, site):
        """Of one site's motion, over 4kT. For oscillators with ``inner`` 1."""
        rows = self._inverses(frequency, harmonics)[:, list(harmonics).index(0)]
        return (self._shapes_at([site])[:, 0] ** 2 * self.blocks[C, 0].ravel()) @ (abs(rows) ** 2).sum(axis=1)

    def _shapes_at(self, sites):
        return self.grid.to_modes(1.0 * (np.arange(self.grid.size)[:, None] == np.array(sites) // self.inner))

    def _inverses(self, frequency, harmonics):
        rates, count, inner = frequency + harmonics * self.w, len(harmonics), self.inner
        matrices = np.zeros((self.grid.size, count, inner, count, inner), complex)
        for (order, tone), block in self.blocks.items():
            pattern = np.eye(count, k=-tone) * (-1j * rates) ** order
            matrices += pattern[:, None, :, None] * block[:, None, :, None, :]
        matrices = matrices.reshape(self.grid.size, count * inner, -1)
        return np.linalg.inv(matrices if self.degree == 2 else np.diag(np.repeat(rates, inner)) - matrices)


def cut_to_tones(lattice, tones):
    """The same model, with its square wave. Its exact answers are those of that wave's first ``tones``."""
    pair = np.array(lattice.square)
    terms = lattice.terms | {(K, tone): tuple(2j / (np.pi * tone) * pair) for tone in range(1, tones + 1, 2)}
    cut = Separable(lattice.grid, terms, lattice.w)
    cut.model = lattice.model
    return cut


def oscillators(grid, *, carrier, bonds, depth, loss, w=1.0, square=0.0):
    """Identical oscillators. All rates are in units of w: ``depth`` is the swing of each one's frequency."""
    terms = {(M, 0): (1, 0), (C, 0): (2 * loss * w, 0), (K, 0): ((carrier * w) ** 2, 2 * carrier * bonds * w**2)}
    terms |= {(K, 1): (carrier * depth * w**2, 0.2j * carrier * depth * bonds * w**2)} if depth else {}
    return Separable(grid, terms, w, (2 * carrier * square * w**2, 0) if square else None)


def mesh(grid, *, lowest, depth, loss, viscosity=0.0, w=1.0, square=0.0):
    """Finite elements with a consistent mass and a modulated tension. ``lowest`` is the first frequency, over w."""
    tension, spread = (lowest * w) ** 2 / grid.values.min(), -1 / (6 * len(grid.shape))
    terms = {(M, 0): (1, spread), (C, 0): (2 * loss * w, 2 * loss * w * spread + viscosity * tension / w)}
    terms[K, 0] = (0, tension)
    terms |= {(K, 1): (0, depth / 2 * tension)} if depth else {}
    return Separable(grid, terms, w, (0, square * tension) if square else None)


def resonators(grid, *, carrier, bonds, depth, loss, imbalance=0.0, w=1.0, square=0.0):
    """Pairs of coupled modes, which the modulation mixes. ``imbalance`` moves loss from one of a pair to the other."""
    split, swap = np.diag([1.0, -1.0]), np.array([[0.0, 1.0], [1.0, 0.0]])
    own = (carrier - 1j * loss) * np.eye(2) + (0.31 - 1j * imbalance) * split + 0.1 * swap
    terms = {(K, 0): (w * own, w * bonds * np.diag([1, -0.6]))}
    terms |= {(K, 1): (w * depth / 2 * (split + np.array([[0, 0.8j], [0, 0]])), 0 * swap)} if depth else {}
    return Separable(grid, terms, w, (w * square * swap, 0 * swap) if square else None)
