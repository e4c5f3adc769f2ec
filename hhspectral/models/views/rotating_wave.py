"""The rotating-wave approximation of a network."""

import numpy as np
import scipy.sparse as sp

from ...backends import by_rows
from ...backends.communicator import ALONE, Communicator
from ...core.arrays import Array, Sparse
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS, Bonds, Equation, Rows, Term
from ..kinds.coupled_modes import CoupledModes
from ..kinds.network import Network
from .pieces import Piece, pieces_of
from .subdomain import Subdomain


class RotatingWave(Equation):
    """−i α' + (H(t) − iΓ) α = force/√Z,  with H = (ω̃ + Z^{-1/2} K Z^{-1/2})/2 and α = √Z q + i p/√Z."""

    degree = 1

    def __init__(self, network: Network) -> None:
        tones = network.held_terms if network.share else network.rows(np.arange(1)).onsite
        if (
            network.is_massless
            or not network.diagonal_lead
            or any(order != STIFFNESS and tone for order, tone in tones)
        ):
            raise InputError("rwa=True needs a diagonal mass at every site, and modulation of the stiffness alone")
        self.network, self.size, self.w = network, network.size, network.w

    def borrow(self, sites: Array) -> None:
        self.network.borrow(sites)

    def rows(self, sites: Array) -> Rows:
        full, impedance = self.network.rows(sites), self.network.impedance(sites)
        frequency = self.network.reference_frequency(sites)
        onsite: dict[Term, Array] = {(DAMPING, 0): np.full(len(sites), -1j), (STIFFNESS, 0): frequency / 2}
        bonds: dict[Term, Bonds] = {}
        for (order, tone), values in full.onsite.items():
            if order == MASS:
                continue
            term, weight = (STIFFNESS, tone), 0.5 * (-1j * frequency if order == DAMPING else frequency**0)
            onsite[term] = onsite.get(term, 0) + weight * values / impedance
            if (order, tone) in full.bonds:
                row, column, value = full.bonds[order, tone]
                if order == DAMPING:
                    weight = -0.5j * np.sqrt(frequency[row] * self.network.reference_frequency(column))
                else:
                    weight = weight[row]
                scaled = Bonds(row, column, weight * value / np.sqrt(impedance[row] * self.network.impedance(column)))
                bonds[term] = Bonds(*map(np.append, bonds[term], scaled)) if term in bonds else scaled
        return Rows(sites, onsite, bonds)


class RealForm(Equation):
    """A first-order equation for time stepping, in the 2N real unknowns (Re α, Im α) · e^{i·carrier·t}.

    They are numbered rank by rank: the real parts on a rank's sites, then the imaginary ones. It has only its own rows.
    """

    degree = 1
    kept_together = 2

    def __init__(self, equation: Equation, carrier: float = 0.0, comm: Communicator = ALONE) -> None:
        size, cuts = equation.size, comm.cuts(equation.size)
        first, last = cuts[comm.rank : comm.rank + 2].tolist()
        rows, self.size, self.w, self._first = equation.rows(np.arange(first, last)), 2 * size, equation.w, 2 * first

        def real_form(energy: Sparse, loss: Sparse) -> Sparse:
            matrix = sp.block_array([[loss, -energy], [energy, loss]], format="csr")
            matrix.eliminate_zeros()
            if comm.size > 1:
                is_imaginary, site = np.divmod(matrix.indices, size)
                matrix.indices[:] = site + cuts[np.searchsorted(cuts, site, "right") - 1 + is_imaginary]
            return matrix

        lead = sp.eye_array(2 * (last - first), self.size, k=self._first, format="csr")
        self._own_rows: dict[Term, Sparse] = {(DAMPING, 0): lead}
        for order, tone in rows.onsite:
            if order == STIFFNESS and tone >= 0:
                matrix = rows.matrix((order, tone), size)
                mirror = rows.matrix((order, -tone), size).conj() if (order, -tone) in rows.onsite else matrix
                energy, loss = (matrix + mirror) / 2, (mirror - matrix) / 2j
                if not tone:
                    energy, loss = energy.real - carrier * sp.eye_array(last - first, size, k=first), loss.real
                self._own_rows[order, tone] = real_form(energy, loss)

    def rows(self, sites: Array) -> Rows:
        blocks, places = self._own_rows, sites - self._first
        if not np.array_equal(places, np.arange(blocks[DAMPING, 0].shape[0])):
            blocks = {term: each[places] for term, each in blocks.items()}
        return Rows.of_blocks(blocks, sites)


def first_order_form(network: Network, comm: Communicator = ALONE) -> RealForm:
    """The real equation for explicit time steps: coupled modes less their carrier, or else the rotating-wave model."""
    if isinstance(network, CoupledModes):
        return RealForm(network, network.carrier, comm)
    return RealForm(RotatingWave(network), 0.0, comm)


def first_order_pieces(model: CoupledModes, comm: Communicator = ALONE) -> list[Piece]:
    """The pieces of ``first_order_form``, where there are steps or kicks."""
    return [
        each._replace(
            equation=RealForm(each.equation, model.carrier, comm), kick=each.kick and RealForm(each.kick, 0.0, comm)
        )
        for each in pieces_of(model)
    ]


def growth_range(subdomain: Subdomain) -> tuple[float, float]:
    """Bounds on the growth rates of a ``RotatingWave``, by Gershgorin's discs of H − Hᴴ. Collective."""
    rows, comm, size = subdomain.rows, subdomain.comm, subdomain.equation.size
    centres, radii = rows.onsite[STIFFNESS, 0].imag, np.zeros(subdomain.count)
    for order, tone in rows.onsite:
        if order == STIFFNESS:
            matrix = rows.matrix((order, tone), size)
            turned = by_rows.transposed(comm, subdomain.cuts, matrix)
            skew = matrix - turned if tone else (matrix - turned.conj()) / 2
            radii += abs(skew).sum(axis=1) - abs(centres) * (not tone)
    return by_rows.smallest(comm, centres - radii), by_rows.largest(comm, centres + radii)
