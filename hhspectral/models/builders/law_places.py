"""Where the forces of ``nonlinear`` act. On a large network, each rank makes only the elements that touch its sites."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends import ALONE, Communicator, by_rows
from ...core.arrays import Array
from ...errors import InputError
from ..base.laws import Law, Sine
from ..kinds.network import Network
from .assembly import GROUND


class Placed(NamedTuple):
    """The ``ends`` of some elements, and their ``numbers`` among the ``total``."""

    ends: Array
    numbers: Array
    total: int


@dataclass(frozen=True)
class Places:
    """The ``listed`` ends; or if there are none, every site or every spring. Its methods are collective."""

    network: Network
    on_bonds: bool
    listed: Array | None = None

    @property
    def count(self) -> int | None:
        """None for the springs, which have to be counted."""
        if self.listed is not None:
            return len(self.listed)
        return None if self.on_bonds else self.network.size

    def touching(self, comm: Communicator) -> Placed:
        """This rank's sites."""
        sites = self._own_sites(comm)
        if self.listed is not None:
            numbers = np.flatnonzero(np.isin(self.listed, sites).any(axis=1))
            return Placed(self.listed[numbers], numbers, len(self.listed))
        if self.on_bonds:
            return self._springs(comm)
        return Placed(np.column_stack([sites, np.full(len(sites), GROUND)]), sites, self.network.size)

    def pulls(self, ends: Array, comm: Communicator) -> dict[int, Array]:
        """By tone, the linear stiffness of these elements."""
        if not self.on_bonds:
            return self.network.own_stiffness(ends[:, 0])
        sites, cuts, (one, other), pulls = self._own_sites(comm), comm.cuts(self.network.size), ends.T, {}
        # Where the first end is another rank's, its entry is read from the transpose, which is stacked below.
        is_own = (one >= cuts[comm.rank]) & (one < cuts[comm.rank + 1])
        place = np.where(is_own, one, other + len(sites)) - cuts[comm.rank], np.where(is_own, other, one)
        for tone, rows in self.network.stiffness_rows(sites).items():
            both = rows if comm.size == 1 else by_rows.stacked([rows, by_rows.transposed(comm, cuts, rows)])
            pulls[tone] = -np.asarray(both[place]).ravel() if len(ends) else np.zeros(0, rows.dtype)
        return pulls

    def _own_sites(self, comm: Communicator) -> Array:
        return np.arange(*comm.cuts(self.network.size)[comm.rank : comm.rank + 2])

    def _springs(self, comm: Communicator) -> Placed:
        """They are numbered by their lower site, and then by the higher one."""
        cuts, sizes = comm.cuts(self.network.size), abs(self.network.stiffness_rows(self._own_sites(comm))[0])
        first, turned = cuts[comm.rank], sizes.T if comm.size == 1 else by_rows.transposed(comm, cuts, sizes)
        own = sp.coo_array(sp.triu(sizes + turned, first + 1, "csr"))
        counts = comm.gather(own.nnz)
        if not sum(counts):
            raise InputError("bonds must select at least one pair of different sites, and each only once")
        if comm.size == 1:
            return Placed(np.column_stack([own.row, own.col]), np.arange(own.nnz), own.nnz)
        own.data = 1 + sum(counts[: comm.rank]) + np.arange(own.nnz)
        arriving = by_rows.transposed(comm, cuts, own.tocsr()).tocoo()
        is_foreign = arriving.col < first
        lower = np.concatenate([arriving.col[is_foreign], own.row + first])
        higher = np.concatenate([arriving.row[is_foreign] + first, own.col])
        order = np.argsort(numbers := np.append(arriving.data[is_foreign], own.data) - 1)
        return Placed(np.column_stack([lower, higher])[order], numbers[order], sum(counts))


def require_one_for_each(field: str, values: Array, count: int | None) -> None:
    if count is not None and values.shape not in ((), (count,)):
        raise InputError(f"{field} must be one number, or {count}: one for each site or bond")


class LawOnDemand(Law):
    """Stands for a law of that ``type``, with the coefficient ``values`` that the user gave as ``field``."""

    def __init__(self, type: type[Law], places: Places, field: str, values: Array, *arguments: Any) -> None:
        require_one_for_each(field, values, places.count)
        self._type, self._places, self._coefficient, self._arguments = type, places, (field, values), arguments
        vars(self)["kind"] = type.kind  # it is described, and so restored, as the law itself

    def on_own_sites(self, comm: Communicator, size: int) -> Law:
        (ends, numbers, count), (field, given) = self._places.touching(comm), self._coefficient
        require_one_for_each(field, given, count)
        values = given[numbers] if given.ndim else np.broadcast_to(given, len(ends))
        if self._type is not Sine:
            return self._type(ends, {0: values}, *self._arguments)
        pulls = self._places.pulls(ends, comm)
        if not (tones := [tone for tone, each in pulls.items() if by_rows.anywhere(comm, each.any())]):
            raise InputError("pendulum turns a linear pull into a sine, but there is no pull on those sites or bonds")
        return Sine(ends, {tone: pulls[tone] for tone in sorted({0, *tones})}, values)

    def whole(self) -> Law:
        return self.on_own_sites(ALONE, self._places.network.size)

    def gathered(self) -> Law:
        places = dataclasses.replace(self._places, network=self._places.network.gathered())
        return LawOnDemand(self._type, places, *self._coefficient, *self._arguments)

    def parameters(self) -> dict[str, Any]:
        return self.whole().parameters()
