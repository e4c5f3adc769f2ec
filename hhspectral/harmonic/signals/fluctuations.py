"""The noise that a network's losses put into it.

Whatever damps also shakes: a damping C exerts a force with the one-sided spectrum 4 C Θ, where Θ = (ħω/2) coth(ħω/2kT)
is the mean energy of a mode, with that of the vacuum. A modulated damping joins the sidebands that its tones join.
"""

from collections.abc import Sequence

import numpy as np
from scipy.constants import hbar as HBAR
from scipy.constants import k as BOLTZMANN

from ...core.arrays import Array
from ...errors import InputError
from ...models.base.equation import DAMPING, STIFFNESS
from ...models.base.storage import SMALL_SITES, Square, is_dense
from ...models.builders.assembly import GROUND
from ...models.circuits.branches import Branches
from ...models.kinds.network import Network
from ..base.entries import Toned, entries_of, mixing_of, sources_of
from ..direct.block_lu import Parts, product
from ..direct.multiports import at_either_sign

# Groups of outputs are taken in batches of about this many numbers, to limit memory.
_NUMBERS_AT_ONCE = 100_000
# Rows, columns, the number of each entry's tone, the values, and the labels of those tones.
_Loss = tuple[Array, Array, Array | int, Array, Array]


def mean_energy(frequencies: Array, temperature: Array | float) -> Array:
    quantum, thermal = HBAR / 2 * abs(frequencies), BOLTZMANN * temperature
    with np.errstate(all="ignore"):
        return np.where(quantum > 1e-9 * thermal, quantum / np.tanh(quantum / thermal), thermal)


class Baths:
    """The losses inside a network, all at one temperature, and the lines at its ports, each at its own.

    ``parts`` are the network's coefficients, or this rank's rows of them. A *sensitivity* (..., site, sideband) says
    how an output follows the force on each of the ``sites``. For coupled modes the spectra count quanta, as the
    amplitudes do.
    """

    def __init__(
        self,
        network: Network,
        parts: Sequence[Toned],
        ports: Array,
        admittances: Array,
        temperatures: Array,
        branches: Branches | None = None,
    ) -> None:
        """``temperatures`` holds one for each port, followed by that of the internal losses.

        With a circuit's ``branches``, each resistor acts on the flux across it, so a tiny one swallows no other.
        """
        self._network, self._temperatures = network, temperatures
        # The force that a unit wave on each port's line exerts; it is proportional to √G, for the admittance G.
        self.pushes = np.sqrt(admittances) * (2 if network.degree == 2 else 1j)
        self._incidences = [each.incidence(network.size) for each in network.multiports]
        losses = self._of_sites(parts, ports) if branches is None else _of_resistors(branches)
        used = np.unique(np.concatenate([each for row, column, *_ in losses for each in (row, column)]))
        self._losses = [
            Toned(entries_of(used.searchsorted(row), used.searchsorted(column), STIFFNESS, tone, values), tones)
            for row, column, tone, values, tones in losses
        ]
        self.sites, self._across = used, None
        if branches is not None:
            ends = branches.ends[branches.lossy]
            self.sites = np.unique(ends[ends != GROUND])
            incidence = branches.incidence.toarray() if network.size <= SMALL_SITES else branches.incidence
            self._across = incidence[used][:, self.sites]
        self.port_places = np.searchsorted(self.sites, ports)
        #: The labels that were last asked for, and the losses on those.
        self._mixed: tuple[Array, Parts] | None = None

    def _of_sites(self, parts: Sequence[Toned], ports: Array) -> list[_Loss]:
        """The network's losses, less the matched loads of its ports and multiports."""
        order, factor = (DAMPING, 4) if self._network.degree == 2 else (STIFFNESS, 2j)
        losses = list[_Loss]()
        for part in parts:
            row, column, _, tone, values = (each[part.entries.order == order] for each in part.entries)
            losses.append((row, column, tone, factor * values, part.tones))
        loads = abs(self.pushes) ** 2 * (self._network.comm.rank == 0)  # only once in the sum over the ranks
        losses.append((ports, ports, 0, -loads, np.zeros((1, 2), int)))
        for lines in ((each.T @ each).tocoo() for each in self._incidences):
            losses.append((lines.row, lines.col, 0, -4 * lines.data, np.zeros((1, 2), int)))
        return losses

    def spectrum(self, frequencies: Array, temperature: Array | float) -> Array:
        energy = mean_energy(frequencies, temperature)
        return energy if self._network.degree == 2 else energy / (HBAR * np.maximum(abs(frequencies), 1e-300))

    def correlations(self, inside: Array, waves: Array, labels: Array, frequencies: Array) -> Array:
        """Noise correlations (group, output, output), from sensitivities to forces ``inside`` and to port ``waves``.

        Those have the shape (group, output, site or port, sideband).
        """
        step = max(_NUMBERS_AT_ONCE // max(int(self._network.comm.max(inside[0].size)), 1), 1)
        roots = np.sqrt(self.spectrum(frequencies, self._temperatures[:, None]))
        if self._mixed is None or not np.array_equal(labels, self._mixed[0]):
            self._mixed = labels, [(each.entries, mixing_of(sources_of(each.tones, labels))) for each in self._losses]
        groups, parts = (slice(first, first + step) for first in range(0, len(inside), step)), self._mixed[1]
        found = [self._correlated(inside[n] * roots[-1], waves[n] * roots[:-1], parts, frequencies) for n in groups]
        return np.concatenate(found)

    def _correlated(self, inside: Array, waves: Array, parts: Parts, frequencies: Array) -> Array:
        felt = inside if self._across is None else _applied(self._across, inside)
        pushed = np.array([[product(parts, each) for each in group] for group in np.ascontiguousarray(felt.conj())])
        total = self._network.comm.sum(np.einsum("gasm,gbsm->gab", felt, pushed))
        total = (total + total.conj().swapaxes(1, 2)) / 2
        if self._incidences:
            total += [self._from_multiports(group, frequencies) for group in inside]
        outside = np.einsum("gapm,gbpm->gab", waves, waves.conj())
        ported = (abs(inside[:, :, self.port_places] * self.pushes[:, None]) ** 2).sum(axis=(2, 3))
        if (total.diagonal(0, 1, 2).real < -1e-6 * (ported + outside.diagonal(0, 1, 2).real)).any():
            raise InputError(
                "model: its damping is negative somewhere, and the noise of an active part is not known. Model the "
                "gain by the pump that causes it"
            )
        return total + outside

    def _from_multiports(self, inside: Array, frequencies: Array) -> Array | float:
        """The multiports' part of the correlations: each emits noise in proportion to the power that it absorbs."""
        total: Array | float = 0.0
        for multiport, incidence in zip(self._network.multiports, self._incidences, strict=True):
            matrices = at_either_sign(multiport.part, frequencies).transpose(0, 2, 1)
            voltages = np.einsum("ps,asm->mpa", incidence[:, self.sites].toarray(), inside)
            entering = np.linalg.pinv(np.eye(matrices.shape[1]) + matrices, 1e-7) @ voltages
            for sign, waves in ((4, entering), (-4, matrices @ entering)):
                total = total + sign * np.einsum("mpa,mpb->ab", waves, waves.conj())
        return total


def _applied(matrix: Square, stacks: Array) -> Array:
    return matrix @ stacks if is_dense(matrix) else np.array([[matrix @ each for each in group] for group in stacks])


def _of_resistors(branches: Branches) -> list[_Loss]:
    """The losses of a circuit's own resistors, numbered by branch."""
    tones = {}
    for (order, tone), matrix in branches.terms.items():
        if order == DAMPING:
            tones[tone] = 4 * matrix.diagonal()[: branches.inside]
            tones[-tone] = tones[tone].conj()
    number, branch = np.nonzero(values := np.array(list(tones.values())))
    return [(branch, branch, number, values[number, branch], np.outer(list(tones), (1, 0)))]
