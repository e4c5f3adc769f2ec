"""Strings and beams whose coefficients are constant in each piece of the period, with their exact growth rates."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import hhspectral as hh


@dataclass
class SteppedMesh:
    mass: sp.csr_array
    stiffness: sp.csr_array
    #: Springs between neighbours, as a function of their strengths.
    slope: sp.csr_array
    damping: sp.csr_array | None = None
    w: float = 1.0
    #: Held for equal times.
    levels: tuple = (1.0, -1.0)
    #: What the levels multiply, by the coefficient that it is added to.
    patterns: dict = field(default_factory=dict)

    def tension(self, weights=1.0):
        return sp.csr_array(self.slope.T @ sp.diags_array(weights * np.ones(self.slope.shape[0])) @ self.slope)

    def natural_modes(self):
        softness, shapes = la.eigh(self.mass.toarray(), self.stiffness.toarray())
        return softness[::-1] ** -0.5, (shapes / np.sqrt(softness))[:, ::-1]

    def network(self):
        network = hh.Network(mass=self.mass, damping=self.damping, stiffness=self.stiffness, w=self.w)
        for on, pattern in self.patterns.items():
            network = hh.modulated(network, hh.Waveform.from_samples(self.levels, hold=True), on=on, pattern=pattern)
        return network

    def exact_rate(self, modes=slice(None)):
        """With all but those natural ``modes`` held still."""
        frequencies, shapes = (each[..., modes] for each in self.natural_modes())
        period, roots = 2 * np.pi / self.w, np.sqrt(frequencies)
        total, units = np.eye(2 * len(roots)), np.append(roots, 1 / roots)
        for level in self.levels:
            mass, damping, stiffness = (
                shapes.T @ ((getattr(self, name) + level * self.patterns.get(name, 0 * self.mass)) @ shapes)
                for name in ("mass", "damping", "stiffness")
            )
            inverse = la.inv(mass)
            generator = np.block([[0 * mass, inverse], [-stiffness, -damping @ inverse]]) * units[:, None] / units
            total = la.expm(generator * period / len(self.levels)) @ total
        return np.log(abs(la.eigvals(total)).max()) / period


def _slope(size):
    return sp.csr_array(sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(size + 1, size)) * (size + 1) / np.pi)


def string(size, **changes):
    """With a consistent mass. Its frequencies are about 1, 2, 3, …"""
    slope, mass = _slope(size), sp.diags_array([1 / 6, 2 / 3, 1 / 6], offsets=[-1, 0, 1], shape=(size, size))
    return SteppedMesh(sp.csr_array(mass), sp.csr_array(slope.T @ slope), slope, **changes)


def beam(size, **changes):
    """Simply supported. Its frequencies are about 1, 4, 9, …, and a ``tension`` of −1 buckles it."""
    slope = _slope(size)
    bending = sp.csr_array(slope.T @ slope @ slope.T @ slope)
    return SteppedMesh(sp.eye_array(size, format="csr"), bending, slope, **changes)


def random_mesh(seed):
    """Most are tuned to a sum of two frequencies, and damped about as much as that resonance can gain."""
    random = np.random.default_rng(seed)
    size = int(random.integers(50, 90))
    mesh = (string, beam)[seed % 2](size)
    frequencies, depth = mesh.natural_modes()[0], 10 ** random.uniform(-1.7, -0.4)
    total = frequencies[random.integers(3)] + frequencies[int(10 ** random.uniform(0, 1.5)) - 1]
    mesh.w = total / (2 * round(total / random.uniform(1, 4) / 2) + 1)
    place = abs(np.linspace(0, 1, size + 1) - random.uniform()) < random.choice([0.03, 0.2, 1])
    sites = sp.diags_array(1.0 * place[:-1])
    mesh.patterns = [
        {"stiffness": depth * mesh.tension(place)},
        {"stiffness": depth * mesh.tension(np.cos(7 * np.linspace(0, 1, size + 1)))},
        {"stiffness": depth * sites},
        {"stiffness": depth * mesh.stiffness},
        {"mass": depth * sites / 3},
    ][random.integers(5)]
    mesh.levels = [(1, -1), (1, -1), (1, -0.5, -0.5), (1, 0.3, -1, -0.3)][random.integers(4)]
    loss = depth * mesh.w / np.pi * 10 ** random.uniform(-2, 0.3)
    mesh.damping = [
        loss * mesh.mass,
        loss * (mesh.mass + mesh.stiffness / 4) / 2,
        loss * mesh.stiffness / 30,
        loss * (mesh.stiffness / 10 + 5 * sp.diags_array(np.eye(size)[size // 3])),
    ][random.integers(4)]
    if random.uniform() < 0.2:
        mesh.patterns["damping"] = 0.5 * mesh.damping
    return mesh
