"""Seeded models of which one property at a time can be changed. All rates are in units of w."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

import hhspectral as hh


@dataclass(frozen=True)
class Sample:
    """A lattice of resonators; or, with ``is_mesh``, finite elements whose first frequency is the ``carrier``."""

    sites: int = 1000
    dimension: int = 2
    order: int = 2
    is_mesh: bool = False
    #: "cosine", "square" or "none".
    wave: str = "cosine"
    has_massless_node: bool = False
    is_disordered: bool = False
    has_uneven_loss: bool = False
    carrier: float = 20.25
    bonds: float = 0.02
    depth: float = 0.3
    loss: float = 0.02

    @property
    def frequency(self) -> float:
        """One at which the model resonates."""
        return 1.37 * self.carrier if self.is_mesh else self.carrier + 0.7 * self.bonds

    @property
    def band(self) -> tuple[float, float]:
        return (0.8 * self.carrier, 2 * self.carrier) if self.is_mesh else (self.carrier - 0.45, self.carrier + 0.45)

    @property
    def side(self) -> int:
        return math.ceil(self.sites ** (1 / self.dimension) - 1e-9)

    def springs(self) -> sp.csr_array:
        """With fixed ends. The last row of the grid may be short, so that any number of sites will do."""
        chain = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(self.side, self.side))
        whole = chain
        for _ in range(self.dimension - 1):
            whole = sp.kronsum(whole, chain)
        return sp.csr_array(whole)[: self.sites][:, : self.sites]

    def model(self) -> Any:
        random, springs, one = np.random.default_rng(0), self.springs(), sp.eye_array(self.sites)
        detunings, unevenness = random.uniform(-1, 1, (2, self.sites))
        loss = sp.diags_array(self.loss * (1 + 0.5 * self.has_uneven_loss * unevenness))
        detuning = sp.diags_array(self.is_disordered * detunings)
        stripes = sp.diags_array((-1.0) ** (np.arange(self.sites) // 2))
        hopping = self.bonds * (springs - 2 * self.dimension * one + detuning)
        if self.order == 1:
            return self._modulated(hh.CoupledModes(hamiltonian=self.carrier * one + hopping - 1j * loss, w=1), stripes)
        if self.is_mesh:
            stiffness = (self.carrier * (self.side + 1) / np.pi) ** 2 / self.dimension * springs
            mass = one - springs / (6 * self.dimension) + 0.1 * detuning
            matrices, pattern = [mass, 2 * loss + 1e-3 * stiffness, stiffness], stiffness / 3
        else:
            matrices = [one, 2 * loss, self.carrier**2 * one + 2 * self.carrier * hopping]
            pattern = 2 * self.carrier * stripes
        if self.has_massless_node:  # a second spring between the first two sites, with a bare joint in its middle
            *matrices, pattern = (sp.block_diag([each, [[0.0]]], format="csr") for each in (*matrices, pattern))
            halves = sp.coo_array(([1, -1, 1, -1], ([0, 0, 1, 1], [0, self.sites, 1, self.sites])))
            matrices[2] = matrices[2] + abs(matrices[2][0, 1]) * (halves.T @ halves)
        return self._modulated(
            hh.Network(**dict(zip(("mass", "damping", "stiffness"), matrices, strict=True)), w=1), pattern
        )

    def _modulated(self, model: Any, pattern: Any) -> Any:
        return (
            model
            if self.wave == "none"
            else hh.modulated(model, getattr(hh.Waveform, self.wave)(self.depth), pattern=pattern)
        )

    def cell(self) -> Any:
        """A chain of the ``sites``, which repeats along each of the ``dimension`` axes."""
        chain = Sample(**vars(self) | {"dimension": 1, "wave": "none"})
        inside, size = chain.model(), self.sites + self.has_massless_node
        last, own = self.sites - 1, sp.diags_array((np.arange(size) < self.sites) * 1.0)
        bond, zero = -self.bonds * (2 * self.carrier if self.order == 2 else 1), (0,) * self.dimension
        steps = [tuple(each) for each in np.eye(self.dimension, dtype=int).tolist()]
        across = {steps[0]: sp.coo_array(([bond], ([last], [0])), shape=(size, size))} | dict.fromkeys(
            steps[1:], bond * own
        )
        pattern = own @ sp.diags_array((-1.0) ** (np.arange(size) // 2))
        if self.order == 1:
            return self._modulated(hh.CoupledModes(hamiltonian={zero: inside.hamiltonian} | across, w=1), pattern)
        cell = hh.PeriodicNetwork(
            mass=inside.mass, damping=inside.damping, stiffness={zero: inside.stiffness} | across, w=1
        )
        return self._modulated(cell, 2 * self.carrier * pattern)
