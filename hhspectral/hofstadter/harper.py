"""The Harper-Hofstadter model that the lattice approaches when ω0 ≫ sw ≫ Ω.

In the rotating-wave equation put α = β e^{-iχ}, where χ' is each site's own instantaneous frequency, and
average over a period. With a = 2(V/w) sin((φ_j − φ_l)/2) and φ̄ the mean of the two phases,

    H_jl = −Ω Σ_p J_n(a) J_p(a) (i e^{iφ̄})^{n−p},      n = S_l − S_j − (s − 1) p.

The leading order keeps the one term in which n or p is zero.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.special import jv

from ..core import checks
from ..core.arrays import Array, Sparse
from ..core.resources import require_room
from ..errors import InputError
from ..models.base.equation import STIFFNESS
from ..models.lattice.lattice import HofstadterLattice

ORDERS = ("leading", "full")
# The least that a site takes while the Hamiltonian is built.
_BYTES_PER_SITE = 400


@dataclass(frozen=True)
class HarperModel:
    lattice: HofstadterLattice
    order: str = "leading"

    def __post_init__(self) -> None:
        checks.choice("order", self.order, ORDERS)
        if self.lattice.s < 2:
            raise InputError("s must be at least 2 for the effective model: without a sawtooth there is no flux")

    def hamiltonian(self) -> Sparse:
        """H, with energies counted from ω̄, on the sites of the lattice's network."""
        lattice, network = self.lattice, self.lattice.network()
        require_room(network.size, _BYTES_PER_SITE, "sites", "Use a smaller lattice.")
        rows, (x, y) = network.all_rows(), lattice.positions()
        row, column, spring = rows.bonds[STIFFNESS, 0]
        phase, step = lattice.phase(x, y), x % lattice.s
        hopping = spring / 2 * self._average(phase[row], phase[column], step[column] - step[row])
        frequency = (rows.onsite[STIFFNESS, 0] + lattice.omega_tilde(x, y)) / 2
        onsite = sp.diags_array(frequency - lattice.omega0 - lattice.w * step)
        return sp.csr_array((hopping, (row, column)), shape=onsite.shape) + onsite

    def loss(self) -> Array:
        network = self.lattice.network()
        return network.damping.diagonal() / (2 * network.mass.diagonal())

    def drive_factor(self, site: int) -> complex:
        """The time average of e^{iχ} on the pumped site: J0(V/w)² at leading order."""
        lattice = self.lattice
        depth, phase = lattice.V / lattice.w, lattice.phase(*lattice.positions(np.array([site])))[0]
        p = self._orders(depth) if self.order == "full" else np.zeros(1)
        return complex((jv(-(lattice.s - 1) * p, depth) * jv(p, depth) * np.exp(-1j * lattice.s * p * phase)).sum())

    def _average(self, own: Array, other: Array, rise: Array) -> Array:
        big_step = self.lattice.s - 1
        argument, turn = (
            2 * self.lattice.V / self.lattice.w * np.sin((own - other) / 2),
            1j * np.exp(0.5j * (own + other)),
        )
        if self.order == "full":
            p = self._orders(abs(argument).max(initial=0))[:, None]
        else:
            p = np.where(abs(rise) > 1, np.sign(rise), 0)[None]
        n = rise - big_step * p
        return (jv(n, argument) * jv(p, argument) * turn ** (n - p)).sum(axis=0)

    @staticmethod
    def _orders(argument: float) -> Array:
        most = math.ceil(argument) + 12  # J_p is below rounding from here on
        return np.arange(-most, most + 1)


def harper_energies(lattice: HofstadterLattice, kx: Array, ky: Array) -> Array:
    """The q bands at leading order, from Harper's equation. They repeat in kx and in ky with period 2π/q."""
    flux = lattice.rational_flux
    q = flux.denominator
    kx, ky = (np.asarray(k)[..., None, None] for k in np.broadcast_arrays(kx, ky))
    hops = np.exp(1j * kx) * np.roll(np.eye(q), 1, axis=1) + np.eye(q) * np.exp(
        1j * (ky + 2 * np.pi * float(flux) * np.arange(q))
    )
    return np.linalg.eigvalsh(-lattice.J * (hops + np.swapaxes(hops, -1, -2).conj()))


def harper_band_edges(lattice: HofstadterLattice) -> tuple[Array, Array]:
    """Exact, since the energies depend on the wave vector only through cos(q kx) + cos(q ky)."""
    corners = np.array([0, np.pi / lattice.rational_flux.denominator])
    energies = harper_energies(lattice, corners, corners)
    return energies.min(axis=0), energies.max(axis=0)


def harper_chern_groups(lattice: HofstadterLattice) -> list[tuple[int, int, int]]:
    """(first band, last band, Chern number), from the Diophantine equation of Thouless and co-workers.

    Gap r has r ≡ p t (mod q) with |t| < q/2. For even q the middle gap is closed, and its two bands are grouped.
    """
    p, q = lattice.rational_flux.as_integer_ratio()
    gaps = [r for r in range(q + 1) if 2 * r != q]
    below = [-((r * pow(p, -1, q) + q // 2) % q - q // 2) for r in gaps]
    return [(gaps[n], gaps[n + 1] - 1, below[n + 1] - below[n]) for n in range(len(gaps) - 1)]
