"""From a validated model file to a model, and to the drive that it asks for."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..core import checks
from ..core.arrays import Array
from ..core.units import in_si, is_quantity, quantity, unit_factor
from ..errors import InputError
from ..models.base.layout import SiteLayout
from ..models.builders.modulation import modulated
from ..models.builders.nonlinear import nonlinear
from ..models.circuits.circuit import Circuit
from ..models.kinds.device import Device, Port
from ..models.kinds.periodic import PeriodicNetwork
from ..models.kinds.waveform import Waveform
from ..models.lattice.lattice import HofstadterLattice
from ..models.mechanics.pendula import pendula
from . import schema
from .circuit_tables import circuit_of
from .mode_tables import coupled_modes
from .network_matrices import MatrixSource
from .network_tables import NetworkTables
from .schema import at_key
from .table import Dialect
from .trace import Trace

_KINDS = ("lattice", "network", "pendula", "circuit", "cell", "modes")
LATTICE_FREQUENCIES = ("omega0", "w", "V", "J", "gamma", "hall_force")
MAX_POINTS = 1_000_000


class Builder:
    def __init__(self, document: schema.Document, folder: Path, own_frequency: Any = None) -> None:
        """``own_frequency`` is the file's modulation frequency, where that has been overridden."""
        self.document, self._folder = document, folder
        kinds = [kind for kind in _KINDS if getattr(document, kind) is not None]
        if len(kinds) != 1:
            raise InputError(f"give exactly one of the sections {', '.join(f'[{kind}]' for kind in _KINDS)}")
        #: Rad/s per bare number; None where a frequency must carry its unit.
        self.bare_frequency: float | None = None
        if document.frequency_unit is not None:
            self.bare_frequency = unit_factor("frequency_unit", document.frequency_unit, "frequency")
        elif document.lattice and not any(_has_unit(getattr(document.lattice, name)) for name in LATTICE_FREQUENCIES):
            self.bare_frequency = 1.0  # the paper's units, where J = 1
        self._dialect = Dialect(document.encoding, document.decimal, self.bare_frequency)
        self._w = self.frequency("modulation.frequency", document.modulation.frequency) if document.modulation else None
        self._matrices = MatrixSource(self._path, self._dialect, getattr(document.network, "triangle", None))
        self._trace_rates = [] if self._w is None else [checks.positive("modulation.frequency", self._w)]
        with suppress(InputError):  # a sweep over the frequency keeps the shape that the file's own one gives a trace
            self._trace_rates.insert(0, checks.positive("frequency", self.frequency("frequency", own_frequency)))
        self._terms = document.modulation.terms if document.modulation else []
        self._ports = []
        for number, line in enumerate(document.ports):
            with at_key(f"ports.{number}"):
                self._ports.append(Port(**line.given()))
        self.model = getattr(self, f"_{kinds[0]}")(getattr(document, kinds[0]))
        for number, forces in enumerate(document.nonlinear):
            with at_key(f"nonlinear.{number}"):
                self.model = _with_forces(self.model, forces)

    def drive(self) -> dict[str, Any]:
        """The file's [drive], as arguments."""
        drive, given = self.document.drive, self.document.drive.given()
        for name in given.keys() & {"detunings", "frequencies"}:
            given[name] = self.span(f"drive.{name}", getattr(drive, name))
        for name in given.keys() & {"detuning", "frequency", "f"}:
            read, field = in_si if name == "f" else self.frequency, f"drive.{name}"
            given[name] = (
                [read(field, each) for each in given[name]]
                if isinstance(given[name], list)
                else read(field, given[name])
            )
        if drive.bias is not None:
            given["bias"] = {
                tuple(each.site) if isinstance(each.site, list) else each.site: in_si("drive.bias", each.value)
                for each in drive.bias
            }
            if len(given["bias"]) < len(drive.bias):
                raise InputError("drive.bias names a site twice")
        return given

    def frequency(self, field: str, value: Any) -> float:
        return quantity(field, value, "frequency", bare=self.bare_frequency)

    def span(self, field: str, span: schema.Span) -> Array:
        points = checks.integer(f"{field}.points", span.points, minimum=1)
        if points > MAX_POINTS:
            raise InputError(f"{field}.points is above the limit of {MAX_POINTS:,}")
        return np.linspace(
            self.frequency(f"{field}.start", span.start), self.frequency(f"{field}.stop", span.stop), points
        )

    def _lattice(self, section: schema.Lattice) -> Any:
        if self.document.modulation:
            raise InputError("[modulation] does not go with [lattice], whose modulation is set by w, I0 and theta")
        given = section.given()
        given |= {name: self.frequency(f"lattice.{name}", given[name]) for name in LATTICE_FREQUENCIES if name in given}
        lacking = [name for name in ("omega0", "w", "J", "gamma" if "gamma" in given else "Q") if name not in given]
        if self.bare_frequency != 1.0 and lacking:
            raise InputError(f"a lattice in real units has no defaults: give {', '.join(lacking)}")
        if "frequency_offsets" in given:
            given["frequency_offsets"] = checks.array("frequency_offsets", given["frequency_offsets"]) * self.frequency(
                "frequency_offsets", 1
            )
        if "Q" in given:
            if "gamma" in given:
                raise InputError("give lattice.gamma or lattice.Q, not both")
            given["gamma"] = given.get("omega0", HofstadterLattice.omega0) / (
                2 * checks.positive("lattice.Q", given.pop("Q"))
            )
        lattice = HofstadterLattice(**given)
        return Device(lattice, ports=self._ports) if self._ports else lattice

    def _network(self, section: schema.Tables) -> Device:
        given = section.given().keys() - {"Q", "positions"}
        if section.sites is not None and given <= {"sites", "couplings"}:
            couplings = None if section.couplings is None else self._path(section.couplings)
            tables = NetworkTables.from_tables(self._path(section.sites), couplings, self._dialect, section.Q)
        elif {"mass", "stiffness"} <= given and not given & {"sites", "couplings"}:
            tables = NetworkTables.from_matrices(self._matrices.network(section), self._matrices.names)
        else:
            raise InputError(
                "[network] takes sites (and couplings) as tables, or else mass and stiffness (and damping) as matrices"
            )
        return self._modulated(tables, section.positions)

    def _pendula(self, section: schema.Pendula) -> Device:
        given = section.given()
        given.pop("positions", None)
        if section.frequency is not None:
            given["frequency"] = [
                f"{value!r} rad/s" for value in self._frequencies("pendula.frequency", section.frequency).tolist()
            ]
        with at_key("pendula"):
            return self._modulated(NetworkTables.from_device(pendula(**given)), section.positions)

    def _circuit(self, section: schema.Board) -> Circuit:
        if self._terms:
            raise InputError("modulation.terms does not go with [circuit]: give each element its own modulation")
        return circuit_of(section, self._ports, self._w, self._path, self._summed, self.document.encoding)

    def _cell(self, section: schema.Cell) -> PeriodicNetwork:
        if self._ports or any(term.on != "stiffness" or term.matrix is not None for term in self._terms):
            raise InputError(
                "[cell] takes no ports, and only modulation terms on the sites' stiffness; "
                "use PeriodicNetwork in Python for more"
            )
        natural = self._frequencies("cell.frequency", section.frequency)
        count = max(len(natural), len(section.positions or ()), np.size(section.mass))
        with at_key("cell"):
            sites = pendula(
                mass=section.mass,
                frequency=[f"{value!r} rad/s" for value in natural.tolist()],
                Q=section.Q,
                names=[*map(str, range(count))],
            )
        network, zero = self._modulated(NetworkTables.from_device(sites)).network(), (0,) * len(section.vectors)
        stiffness = {zero: network.stiffness}
        for number, coupling in enumerate(section.couplings):
            with at_key(f"cell.couplings.{number}"):
                i, j = (sites.site_index(site) for site in (coupling.first, coupling.second))
                value, offset = (
                    quantity("stiffness", coupling.stiffness, "stiffness"),
                    tuple(coupling.offset or zero),
                )
            for place, row, column, sign in (
                (zero, i, i, 1),
                (zero, j, j, 1),
                (offset, i, j, -1),
                (tuple(-n for n in offset), j, i, -1),
            ):
                stiffness[place] = stiffness.get(place, 0) + sp.csr_array(
                    ([sign * value], ([row], [column])), shape=(count, count)
                )
        coefficients = {
            "mass": network.mass,
            "damping": network.damping,
            "stiffness": stiffness,
            "modulation": network.modulation,
        }
        jumps = network.jumps and network.jumps.replace(offset=np.zeros((len(network.jumps), len(zero)), int))
        return PeriodicNetwork(
            **coefficients,
            jumps=jumps,
            w=self._w or 4 * network.w,
            vectors=section.vectors,
            positions=section.positions,
        )

    def _modes(self, section: schema.FirstOrder) -> Any:
        model = coupled_modes(section, self._w, self.frequency, self._summed)
        for number, term in enumerate(self._terms):
            with at_key(f"modulation.terms.{number}"):
                if term.matrix is not None or term.on != "stiffness" or not isinstance(term.add, str | float):
                    raise InputError("[modes] takes terms with add, the swing of each site's frequency")
                sites, shape = SiteLayout(model.size, names=section.names), self._waveform(term)
                chosen = [sites.index(each, "sites") for each in term.sites or range(model.size)]
                swing, step = self.frequency("add", term.add), quantity("phase_step", term.phase_step, "angle")
                for place, group in enumerate([[each] for each in chosen] if step else [chosen]):
                    model = modulated(
                        model, shape.advanced(place * step), pattern=swing * np.bincount(group, minlength=model.size)
                    )
        if section.vectors is None:
            return Device(model, names=section.names, ports=self._ports, positions=section.positions)
        if self._ports:
            raise InputError("periodic [modes] take no ports")
        return model

    def _summed(self, shapes: schema.Shape | list[schema.Shape]) -> Waveform:
        return sum(map(self._waveform, shapes if isinstance(shapes, list) else [shapes]), Waveform())

    def _modulated(self, tables: NetworkTables, positions: schema.MatrixValue | None = None) -> Device:
        for number, term in enumerate(self._terms):
            with at_key(f"modulation.terms.{number}"):
                step = quantity("phase_step", term.phase_step, "angle")
                if term.matrix is None:
                    self._modulate(tables, term, step)
                elif extra := term.model_fields_set - {"on", "matrix", "tone"}:
                    raise InputError(f"a matrix is the tone's whole amplitude, so {extra.pop()} does not go with it")
                else:
                    tables.add_tone(
                        term.on,
                        checks.integer("tone", 1 if term.tone is None else term.tone, minimum=1),
                        self._matrices.tone(term.matrix, tables.assembly.size),
                    )
        tables.check_all_used()
        return Device(
            tables.assembly.network(self._w),
            names=tables.names,
            ports=self._ports,
            positions=self._matrices.positions(positions),
        )

    def _modulate(self, tables: NetworkTables, term: schema.Term, step: float) -> None:
        if (swing := term.add) is None:
            tables.modulate(term.on, self._waveform(term), term.sites, step)
        elif isinstance(swing, float) or (isinstance(swing, str) and is_quantity(swing)):
            amount = quantity("add", swing, "stiffness" if term.on == "couplings" else term.on)
            tables.modulate(term.on, self._waveform(term), term.sites, step, amount)
        elif term.sites is not None or step:
            raise InputError("add as a matrix goes with neither sites nor phase_step")
        else:
            tables.add_pattern(term.on, self._waveform(term), self._matrices.tone(swing, tables.assembly.size))

    def _waveform(self, shape: schema.Shape) -> Waveform:
        kind = "samples" if shape.samples is not None else shape.shape or "cosine"
        allowed = {
            "cosine": {"shape", "tone"},
            "square": {"shape", "duty", "tones"},
            "kick": {"shape"},
            "samples": {"samples", "hold", "tones", "column", "period"},
        }[kind]
        if extra := (shape.model_fields_set & {"shape", "tone", "duty", "hold", "tones", "column", "period"}) - allowed:
            raise InputError(f"{extra.pop()} does not go with {kind}")
        if shape.depth is None and kind != "samples" and getattr(shape, "add", None) is None:
            raise InputError("give depth, or samples")
        depth = 1.0 if shape.depth is None else quantity("depth", shape.depth, "ratio")
        if kind == "cosine":
            return Waveform.cosine(depth, phase=shape.phase, tone=1 if shape.tone is None else shape.tone)
        if kind == "kick":
            return Waveform.kick(depth, phase=shape.phase)
        if kind == "square":
            return Waveform.square(depth, duty=0.5 if shape.duty is None else shape.duty, tones=shape.tones).advanced(
                shape.phase
            )
        if isinstance(shape.samples, str):
            trace = Trace(self._path(shape.samples), shape.column, self._dialect)
            period = (
                None if shape.period is None else checks.positive("period", quantity("period", shape.period, "time"))
            )
            found = trace.waveform(depth, period, self._trace_rates, hold=bool(shape.hold), tones=shape.tones)
        elif shape.column is not None or shape.period is not None:
            raise InputError("column and period are for samples in a file")
        else:
            found = Waveform.from_samples(
                depth * checks.grid("samples", shape.samples), hold=bool(shape.hold), tones=shape.tones
            )
        return found.advanced(shape.phase)

    def _frequencies(self, field: str, values: Any) -> Array:
        return np.array([self.frequency(field, value) for value in (values if isinstance(values, list) else [values])])

    def _path(self, name: str) -> Path:
        return self._folder / name.replace("\\", "/")


def _with_forces(model: Any, forces: schema.Forces) -> Any:
    given = forces.given()
    if forces.polynomial is not None:
        given["polynomial"] = {(each.position, each.velocity): each.coefficient for each in forces.polynomial}
        if len(given["polynomial"]) < len(forces.polynomial):
            raise InputError("polynomial lists a power twice")
    return nonlinear(model, **given)


def _has_unit(value: Any) -> bool:
    return isinstance(value, str) and value.strip()[-1:].isalpha()
