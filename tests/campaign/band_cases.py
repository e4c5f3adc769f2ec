"""Seeded bands with narrow gaps at arbitrary k, whose invariants have closed forms.

Each model has the modes of H(k) = d(k)·σ at t = 0. The Chern number of the lower one is the degree of d, and its phase
round a loop is half the solid angle of d.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import unitary_group

import hhspectral as hh

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The bonds of Rudner's drive, in turn. Each site's motion goes round clockwise, so that on the edge runs the other way.
ROUND_TRIP, ROUND_TRIP_WINDING = ((0, 0), (-1, 0), (-1, -1), (0, -1)), -1


@dataclass(frozen=True)
class Texture:
    """d = (v₁ sin x₁, v₂ sin x₂, mass + cos x₁ + cos x₂), with x = folds · k + shift. A chain has k₂ = 0."""

    dimension: int
    speeds: np.ndarray
    mass: float
    folds: np.ndarray
    shift: np.ndarray
    tilt: float
    basis: np.ndarray

    def d(self, k):
        x = self.folds * k + self.shift
        return np.concatenate([self.speeds * np.sin(x), self.mass + np.cos(x).sum(axis=-1, keepdims=True)], axis=-1)

    def blocks(self):
        """Of H, by offset. The ``tilt`` moves both bands alike."""
        blocks = {(0,) * self.dimension: self.mass * PAULI[2]}
        for axis in range(2):
            block = (PAULI[2] - 1j * self.speeds[axis] * PAULI[axis]) / 2 * np.exp(1j * self.shift[axis])
            block = block + self.tilt / 2 * np.eye(2) * (axis == 0)
            for sign, each in ((1, block), (-1, block.conj().T)):
                offset = tuple(int(sign * self.folds[axis]) * (n == axis) for n in range(self.dimension))
                blocks[offset] = blocks.get(offset, 0) + each
        return {offset: self.basis @ each @ self.basis.conj().T for offset, each in blocks.items()}

    @property
    def top(self):
        """No level is further from zero."""
        return abs(self.mass) + 2 + self.tilt

    @property
    def chern(self):
        """d points straight up only where both sines vanish."""
        signs = sum(a * b for a in (1, -1) for b in (1, -1) if self.mass + a + b > 0)
        return int(signs * np.sign(self.speeds.prod()) * self.folds.prod())

    def phase(self, along, other):
        """Of the lower band, and its error. The loop is a polygon on the sphere."""

        def half_solid_angle(points):
            k = np.where(np.arange(2) == along, np.linspace(0, 2 * np.pi, points + 1)[:, None], other)
            d, pole = self.d(k), np.array([0.48, 0.6, 0.64])
            d /= np.linalg.norm(d, axis=1, keepdims=True)
            a, b = d[:-1], d[1:]
            return np.arctan2(np.cross(a, b) @ pole, 1 + (a + b) @ pole + (a * b).sum(axis=1)).sum()

        rough, middle, fine = np.unwrap([half_solid_angle(2**n) for n in (13, 14, 15)])
        return (4 * fine - middle) / 3, abs(4 * fine - 5 * middle + rough) / 3 + 1e-11


@dataclass(frozen=True)
class Case:
    model: object
    #: How far a level moves for a unit change of H, at least.
    scale: float
    #: Whether the bands of H lie above those of its mirror image in time, H(−k)*.
    is_doubled: bool = False
    #: What the motion within a period adds to every winding number.
    winding: int = 0


def static_modes(texture, random):
    blocks, zero, unit = texture.blocks(), (0,) * texture.dimension, 10 ** random.uniform(-3, 3)
    blocks[zero] = blocks[zero] + (random.uniform(-5, 50) - 0.05j * random.integers(2)) * np.eye(2)
    return Case(hh.CoupledModes(hamiltonian={offset: unit * each for offset, each in blocks.items()}), unit)


def modulated_modes(texture, random):
    """H is seen from a frame in which the first site turns once in a period."""
    blocks, w = texture.blocks(), texture.top * random.uniform(4.2, 10)
    still = {offset: each * np.eye(2) + np.diag([w, 0]) * (not any(offset)) for offset, each in blocks.items()}
    return Case(
        hh.CoupledModes(hamiltonian=still, modulation={1: {r: np.triu(b, 1) for r, b in blocks.items()}}, w=w), 1
    )


def stepped_modes(texture, random):
    """Four steps carry each site's motion round a square and back, and H acts in the fifth."""
    model, turn = hh.CoupledModes(hamiltonian={(0, 0): np.zeros((2, 2))}, w=1), random.uniform(0.5, 1.4) / texture.top
    hop, blocks = np.array([[0, 1.25], [0, 0]]), {r: 2.5 / np.pi * turn * each for r, each in texture.blocks().items()}
    patterns = [{offset: hop if any(offset) else hop + hop.T} for offset in ROUND_TRIP]
    for step, pattern in zip(np.eye(5), [*patterns, blocks], strict=True):
        model = hh.modulated(model, hh.Waveform.steps(step), pattern=pattern)
    return Case(model, turn / (2 * np.pi), winding=ROUND_TRIP_WINDING)


def static_oscillators(texture, random, **modulation):
    """The real and imaginary parts of z'' + i g z' + (ω₀² + H) z = 0. The spin g parts the two senses of rotation."""
    carrier = modulation.pop("carrier", random.uniform(3, 30))
    spin, turn = 1.5 * texture.top / (carrier - 1), np.array([[0, -1], [1, 0]])
    blocks = {r: each + carrier**2 * np.eye(2) * (not any(r)) for r, each in texture.blocks().items()}
    stiffness = {r: np.kron(np.eye(2), each.real) + np.kron(turn, each.imag) for r, each in blocks.items()}
    model = hh.PeriodicNetwork(mass=1, stiffness=stiffness, damping=spin * np.kron(turn, np.eye(2)), **modulation)
    return Case(model, 0.4 / carrier, is_doubled=True)


def modulated_oscillators(texture, random):
    """All springs to the ground swing alike, so each mode of H obeys Mathieu's equation, away from its resonances."""
    carrier = random.uniform(15, 30)
    w = carrier / (random.integers(3) + 0.25)
    return static_oscillators(
        texture, random, carrier=carrier, w=w, modulation={1: random.uniform(0.01, 0.1) * carrier**2}
    )


def per_band(case, own, mirrored):
    return np.array([*([mirrored, -mirrored] if case.is_doubled else []), own, -own])


def expect(trial, what, found, right, reasons=()):
    if not np.array_equal(found, right, equal_nan=True):
        trial.faults.append(
            f"{what} {np.asarray(found).tolist()}, not {np.asarray(right).tolist()}. {max(reasons, default='')}"
        )


def chern(trial, case, texture, random, min_gap):
    found = trial.call(hh.chern_numbers, case.model, grid=int(random.integers(4, 14)), min_gap=min_gap)
    expect(
        trial, "Chern numbers", found.chern.values, per_band(case, texture.chern, -texture.chern), found.reason.values
    )


def winding(trial, case, texture, random, min_gap):
    found = trial.call(hh.winding_numbers, case.model, min_gap=min_gap)
    right = np.cumsum(per_band(case, texture.chern, -texture.chern)) + case.winding
    expect(trial, "winding numbers", found.winding.values, right, found.reason.values)


def zak(trial, case, texture, random, min_gap):
    found = trial.call(hh.zak_phases, case.model, min_gap=min_gap)
    compare_phases(trial, case, texture, found, 0, 0.0, 1e-6)


def wilson(trial, case, texture, random, min_gap):
    along = int(random.integers(2))
    found = trial.call(hh.wilson_loops, case.model, along=along, points=4, min_gap=min_gap)
    for line in range(3):
        compare_phases(trial, case, texture, found.isel(k=line), along, found.k.item(line), 1e-4)


def compare_phases(trial, case, texture, found, along, other, tol):
    (own, error), (mirrored, more) = (texture.phase(along, each) for each in (other, -other))
    right = per_band(case, own, mirrored)
    expect(trial, "reasons", found.reason.values == "", np.ones(len(right), bool), found.reason.values)
    if not trial.faults:
        miss = abs(np.angle(np.exp(1j * (found.zak_phase.values - right))))
        trial.compare("phase", miss, found.error.values, tol, max(error, more))


def closed(trial, case, texture, random, min_gap):
    found = trial.call(hh.chern_numbers if texture.dimension == 2 else hh.zak_phases, case.model)
    expect(trial, "first bands", found.first_band.values, [0, 2] if case.is_doubled else [0])


# Their numbers share no factor, so every pair comes up.
KINDS = (static_modes, modulated_modes, static_oscillators, modulated_oscillators, stepped_modes)
ANALYSES = (chern, winding, zak, wilson, chern, winding, closed, zak, chern)


def texture_of(random, dimension, miss, *, is_tilted, is_folded):
    """Its gap closes if the mass changes by ``miss``. And a lower bound on that gap."""
    speeds, shift = 10 ** random.uniform(-1.2, 0, 2) * random.choice([-1, 1], 2), random.uniform(-np.pi, np.pi, 2)
    mass = random.choice([-2, 2, 0] if dimension == 2 else [-2, 0]) + miss
    if dimension == 1:
        shift[1] = miss * random.choice([0, 0.3, -1])
    folds, tilt = random.choice([1, 1, 1, 1 + is_folded], 2), random.uniform(0, 1.5) * is_tilted
    texture = Texture(dimension, speeds, mass, folds, shift, tilt, unitary_group.rvs(2, random_state=random))
    return texture, min(abs(miss), abs(speeds).min() * abs(miss) ** 0.5) / 2


def case(seed, backend):
    """Its name, and a function that judges it in a trial. Bands take no backend."""
    random, kind, judge = np.random.default_rng([23, seed]), KINDS[seed % len(KINDS)], ANALYSES[seed % len(ANALYSES)]
    dimension = 1 if judge is zak else int(random.integers(1, 3)) if judge is closed else 2
    kind = modulated_modes if kind is stepped_modes and dimension == 1 else kind
    miss = random.choice([-1, 1]) * 10 ** random.uniform(-2.7, -0.7) * (judge is not closed)
    # A winding number needs a level that is free of bands.
    is_tilted = judge is not winding and random.random() < 0.4
    texture, gap = texture_of(random, dimension, miss, is_tilted=is_tilted, is_folded=kind is not stepped_modes)

    def judged(trial):
        built = kind(texture, random)
        judge(trial, built, texture, random, built.scale * gap / 3)

    return f"{kind.__name__} in {dimension}-D, {miss:.1e} from closing, {judge.__name__}", judged
