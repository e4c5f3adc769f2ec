"""A network's sites and springs, read from tables or matrices, for modulation terms to act on."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..core import checks
from ..core.arrays import Array, Sparse
from ..errors import InputError
from ..models.base.equation import DAMPING, MASS, STIFFNESS
from ..models.base.layout import named_index
from ..models.builders.assembly import GROUND, Assembly
from ..models.circuits.elements import GROUND_NAMES
from ..models.kinds.device import Device
from ..models.kinds.waveform import ORDERS, Waveform
from .table import Dialect, Table

_MODULATION_COLUMNS = {"depth": "ratio", "phase": "angle"}
_SITE_COLUMNS = {
    "name": "text",
    "mass": "mass",
    "stiffness": "stiffness",
    "frequency": "frequency",
    "damping": "damping",
    "Q": "ratio",
}
_COUPLING_COLUMNS = {
    "from": "text",
    "to": "text",
    "stiffness": "stiffness",
    "damping": "damping",
    "mass": "mass",
}


@dataclass
class _Elements:
    """What a term with one value of ``on`` modulates. A table may give each element its own depth and phase."""

    order: int
    first: Array
    second: Array
    values: Array
    depth: Array | float = 1.0
    phase: Array | float = 0.0


@dataclass
class NetworkTables:
    assembly: Assembly
    names: list[str] | None
    targets: dict[str, _Elements]
    #: Tables whose depth or phase column no term has used yet, by what uses them.
    unused: dict[str, Path] = field(default_factory=dict)
    #: Matrices from files, which a term on all sites scales whole.
    whole: dict[str, sp.coo_array] = field(default_factory=dict)

    @classmethod
    def from_tables(
        cls, sites_path: Path, couplings_path: Path | None, dialect: Dialect, Q: float | None
    ) -> "NetworkTables":
        sites = Table(sites_path, _SITE_COLUMNS | _MODULATION_COLUMNS, ("name",), dialect)
        names, numbers = _names(sites)
        if ("stiffness" in sites) == ("frequency" in sites) or ("damping" in sites) + ("Q" in sites) + (
            Q is not None
        ) > 1:
            raise InputError(
                f"{sites_path} needs one of the columns stiffness and frequency, "
                "and at most one of damping, Q and network.Q"
            )
        mass = sites.numbers("mass", None if "mass" in sites else 1.0, least="positive")
        stiffness = (
            sites.numbers("stiffness")
            if "stiffness" in sites
            else mass * sites.numbers("frequency", least="non-negative") ** 2
        )
        quality = (
            sites.numbers("Q", least="positive")
            if "Q" in sites
            else np.inf
            if Q is None
            else checks.positive("network.Q", Q)
        )
        damping = sites.numbers("damping", 0.0, least="non-negative") + np.sqrt(mass * abs(stiffness)) / quality
        tables, own, ground = (
            cls(Assembly(len(names)), names, {}),
            np.arange(len(names)),
            np.full(len(names), GROUND),
        )
        for on, values in (("mass", mass), ("stiffness", stiffness), ("damping", damping)):
            tables._add(on, _Elements(ORDERS[on], own, ground, values), sites)
        if couplings_path is not None:
            table = Table(couplings_path, _COUPLING_COLUMNS | _MODULATION_COLUMNS, ("from", "to"), dialect)
            first, second = _ends(table, numbers)
            tables._add(
                "couplings",
                _Elements(
                    STIFFNESS,
                    first,
                    second,
                    table.numbers("stiffness", None if "stiffness" in table else 0.0),
                ),
                table,
            )
            for order, name in ((DAMPING, "damping"), (MASS, "mass")):
                tables.assembly.add(order, first, second, table.numbers(name, 0.0, least="non-negative"))
        return tables

    @classmethod
    def from_matrices(cls, matrices: dict[str, Sparse], names: list[str] | None) -> "NetworkTables":
        whole = {on: sp.coo_array(matrix) for on, matrix in matrices.items()}
        tables = cls._of(whole, names, own_stiffness=matrices["stiffness"].diagonal())
        tables.whole = whole
        return tables

    @classmethod
    def from_device(cls, device: Device) -> "NetworkTables":
        """Of pendula, whose own stiffness is what their springs leave of each row's sum."""
        network = device.network()
        matrices = {on: getattr(network, on).tocoo() for on in ORDERS}
        return cls._of(matrices, list(device.names or ()), own_stiffness=network.stiffness.sum(axis=1))

    @classmethod
    def _of(cls, matrices: dict[str, sp.coo_array], names: list[str] | None, own_stiffness: Array) -> "NetworkTables":
        size = len(own_stiffness)
        tables, springs = cls(Assembly(size), names, {}), sp.triu(matrices["stiffness"], 1, "coo")
        for on, matrix in matrices.items():
            tables.assembly.add_entries(ORDERS[on], matrix.row, matrix.col, matrix.data)
            values = own_stiffness if on == "stiffness" else matrix.diagonal()
            tables.targets[on] = _Elements(ORDERS[on], np.arange(size), np.full(size, GROUND), values)
        tables.targets["couplings"] = _Elements(STIFFNESS, springs.row, springs.col, -springs.data)
        return tables

    def modulate(
        self, on: str, waveform: Waveform, sites: list[int | str] | None, phase_step: float, amount: float | None = None
    ) -> None:
        """``phase_step`` advances each element over the one before it. Each swings by its own value, or ``amount``."""
        if amount is None and on in ("damping", "mass"):
            waveform.warn_if_negative(f"the {on}")
        if on == "damping":
            self.targets.setdefault(
                on, dataclasses.replace(self.targets["mass"], order=DAMPING, values=np.zeros(self.assembly.size))
            )
        if on not in self.targets or not (self.targets[on].values.any() or (amount and self.targets[on].values.size)):
            raise InputError(f"the model has no {on} to modulate")
        if on in self.whole and sites is None and not phase_step and amount is None:
            matrix = self.whole[on]
            self.assembly.modulate_entries(ORDERS[on], matrix.row, matrix.col, matrix.data, waveform)
            return
        target = self.targets[on]
        chosen = np.arange(len(target.values))
        if sites is not None:
            numbers = {name: number for number, name in enumerate(self.names or map(str, range(self.assembly.size)))}
            chosen = np.array([named_index(numbers, str(site), "sites") for site in sites], int)
            if on == "couplings":
                chosen = np.flatnonzero(np.isin(target.first, chosen) & np.isin(target.second, chosen))
            if not chosen.size or len(np.unique(chosen)) < len(chosen):
                raise InputError(f"sites must name each site once, and select at least one of the {on}")
        phases = (target.phase + 0 * target.values)[chosen] + phase_step * np.arange(len(chosen))
        self.assembly.modulate(
            target.order,
            target.first[chosen],
            target.second[chosen],
            (target.depth * (target.values if amount is None else np.full(len(target.values), amount)))[chosen],
            waveform,
            phases,
        )
        self.unused.pop("couplings" if on == "couplings" else "sites", None)

    def add_pattern(self, on: str, waveform: Waveform, matrix: Sparse) -> None:
        entries = matrix.tocoo()
        if entries.data.imag.any():
            raise InputError("add must be real; give a complex tone as matrix")
        self.assembly.modulate_entries(ORDERS.get(on, STIFFNESS), entries.row, entries.col, entries.data.real, waveform)

    def add_tone(self, on: str, tone: int, matrix: Sparse) -> None:
        entries = matrix.tocoo()
        self.assembly.add_entries(ORDERS.get(on, STIFFNESS), entries.row, entries.col, entries.data, tone=tone)

    def check_all_used(self) -> None:
        for what, path in self.unused.items():
            on = "couplings" if what == "couplings" else "stiffness"
            raise InputError(
                f"{path} has a depth or phase column that nothing uses. "
                f'Add [[modulation.terms]] with on = "{on}" and depth = 1'
            )

    def _add(self, on: str, elements: _Elements, table: Table) -> None:
        self.assembly.add(elements.order, elements.first, elements.second, elements.values)
        elements.depth, elements.phase = (
            table.numbers("depth", 0.0) if "depth" in table else 1.0,
            table.numbers("phase", 0.0),
        )
        self.targets[on] = elements
        if "depth" in table or "phase" in table:
            self.unused["couplings" if on == "couplings" else "sites"] = table.path


def _names(sites: Table) -> tuple[list[str], dict[str, int]]:
    names, numbers = sites.text("name"), dict[str, int]()
    if names[-1].casefold().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
        raise InputError(
            f"{sites.where(-1, 'name')}: {names[-1]!r} looks like a summary row. Delete it, or rename the site"
        )
    for row, name in enumerate(names):
        if name in numbers:
            raise InputError(f"{sites.where(row, 'name')}: {name!r} is also on line {sites.lines[numbers[name]]}")
        numbers[name] = row
    return names, numbers


def _ends(table: Table, numbers: dict[str, int]) -> tuple[Array, Array]:
    if not any(name in table for name in ("stiffness", "damping", "mass")):
        raise InputError(f"{table.path} needs a column stiffness, damping or mass")
    known = dict.fromkeys(("wall", *GROUND_NAMES[1:]), GROUND) | numbers
    first, second = (
        np.array(
            [
                known[name] if name in known else named_index(known, name, table.where(row, end))
                for row, name in enumerate(table.text(end))
            ],
            int,
        )
        for end in ("from", "to")
    )
    seen: dict[frozenset[int], int] = {}
    for row, pair in enumerate(map(frozenset, zip(first.tolist(), second.tolist(), strict=True))):
        if len(pair) == 1:
            raise InputError(f"{table.where(row, 'to')}: a coupling needs two different ends")
        if seen.setdefault(pair, row) != row and GROUND not in pair:
            raise InputError(
                f"{table.where(row, 'to')}: these two sites are also coupled on line {table.lines[seen[pair]]}. "
                "List each pair once"
            )
    return first, second
