"""The model that a command works on: a file or the paper's lattice, with the flags applied."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.progress import watched
from ..core.units import in_si, quantity, units_of
from ..errors import InputError
from ..io.builders import LATTICE_FREQUENCIES, MAX_POINTS
from ..io.model_file import ModelFile, parse_toml
from ..io.netcdf import load, model_of
from ..io.schema import MODEL_FORMAT
from ..models.circuits.circuit import Circuit
from ..models.kinds.cell import Cell
from ..models.kinds.derived import original_of
from ..models.kinds.model import network_of
from ..newton.linearised import Linearised
from .lattice_flags import LATTICE_FLAGS

_FREQUENCY = re.compile(r'[\d.]\s*([kMGT]?(?:Hz|rad/s)|rpm)"')
_HDF5_MARK = b"\x89HDF"
_SWEPT_FREQUENCIES = (
    *LATTICE_FREQUENCIES,
    "detuning",
    "frequency",
    "force",
    "near",
    "rate",
    "pump_frequency",
    "signal",
    "speed",
)


def literal(text: str) -> Any:
    """A flag's text as TOML would read it, or else as text."""
    try:
        return parse_toml(f"value = {text}")["value"] if "\n" not in text else text
    except InputError:
        return text


def site(text: str) -> Any:
    """ "x,y", a number or a name."""
    parts = [literal(part) for part in text.strip("()[]").split(",")]
    return parts if len(parts) == 2 and all(isinstance(part, int) for part in parts) else text


class Source:
    def __init__(self, path: str | None, lattice_flags: dict[str, Any], settings: tuple[str, ...]) -> None:
        self._overrides = {key: literal(value) for key, value in (assignment("--set", each) for each in settings)}
        #: What the file says about the drive, for the flags that are left out.
        self.defaults: dict[str, Any] = {}
        self._file: ModelFile | None = None
        if path is not None and _is_result(Path(path)):
            self._from_result(load(path, lazy=True), lattice_flags)
            return
        self._file = ModelFile.read(path) if path else ModelFile({"format": MODEL_FORMAT, "lattice": {}})
        if lattice_flags and "lattice" not in self._file.data:
            flag = next(iter(lattice_flags)).replace("_", "-")
            raise InputError(f"--{flag} is for a [lattice]. Change other models with --set KEY=VALUE")
        self._overrides |= {f"lattice.{name}": value for name, value in lattice_flags.items()}
        built = self._file.build(self._overrides)
        self.model, self._bare, self.defaults = built.model, built.bare_frequency, built.drive()
        self.real_units = self._bare != 1.0 or built.document.frequency_unit is not None
        self.frequency_unit = built.document.frequency_unit or _usual_unit([self._file.data, self._overrides])

    @property
    def is_nonlinear(self) -> bool:
        return not isinstance(self.model, Cell | Linearised) and bool(network_of(self.model).laws)

    def frequency(self, flag: str, text: Any) -> float:
        return quantity(flag, text, "frequency", bare=self._bare)

    def place(self, text: str) -> Any:
        names = getattr(self.model, "names", None)
        if isinstance(original_of(self.model), Circuit) or (names and text in names):
            return text
        return literal(text) if text.isdecimal() else site(text)

    @staticmethod
    def strengths(flag: str, text: str) -> Any:
        values = [in_si(flag, each) for each in text.split(",")]
        return values if len(values) > 1 else values[0]

    def biases(self, flag: str, text: str) -> dict[Any, float]:
        pairs = [(self.place(name), in_si(flag, value)) for name, value in self.assignments(flag, text).items()]
        return {tuple(where) if isinstance(where, list) else where: value for where, value in pairs}

    @staticmethod
    def assignments(flag: str, text: str) -> dict[str, str]:
        return dict(assignment(flag, each) for each in text.split(";"))

    def values(self, flag: str, text: str, *, frequencies: bool = False) -> list[Any]:
        """START:STOP:COUNT, or a list with commas."""

        def one(word: str) -> Any:
            if frequencies:
                return self.frequency(flag, word)
            return checks.fraction("theta", word) if "theta" in flag else literal(word.strip())

        if ":" not in text:
            return [one(word) for word in text.split(",")]
        if text.count(":") != 2:
            raise InputError(f"{flag} must be START:STOP:COUNT or a list with commas, not {text!r}")
        start, stop, count = text.split(":")
        if checks.integer(f"{flag}'s count", literal(count), minimum=1) > MAX_POINTS:
            raise InputError(f"{flag}'s count is above the limit of {MAX_POINTS:,}")
        ends = [one(start), one(stop)]
        points = np.linspace(*(in_si(flag, end) for end in ends), int(literal(count)))  # type: ignore[call-overload]
        return (
            points.astype(int) if all(isinstance(end, int) for end in ends) and not (points % 1).any() else points
        ).tolist()

    def swept(self, over: tuple[str, ...]) -> tuple[Any, dict[str, list[Any]]]:
        """The model and the axes for a sweep. A name with a dot is a key of the file."""
        axes = {}
        for name, text in (assignment("--over", each) for each in over):
            name = name.replace("-", "_")
            if name.startswith("drive."):
                raise InputError(f"--over {name}: name the drive's own argument, as in --over {name.split('.')[1]}=…")
            if name in axes:
                raise InputError(f"--over names {name} twice")
            axes[name] = self.values(f"--over {name}", text, frequencies=name.split(".")[-1] in _SWEPT_FREQUENCIES)
        keys = [name for name in axes if "." in name]
        if not keys:
            return self.model, axes
        if self._file is None:
            raise InputError(f"--over {keys[0]} needs a model file, not a result")
        return _Rebuilt(self._file, self._overrides, keys, self.model.description, self._bare == 1.0), axes

    def _from_result(self, result: xr.Dataset, flags: dict[str, Any]) -> None:
        with result:
            self.model = model_of(result)
            self.real_units = not units_of(self.model).natural or result.attrs.get("units") == "SI"
            self._bare = None if self.real_units else 1.0
            self.frequency_unit = result.attrs.get("frequency_unit")
            kept = ("pump", "f", "rwa", "detuning" if "detuning" in result.attrs else "frequency")
            self.defaults = {name: np.asarray(result.attrs[name]).tolist() for name in kept if name in result.attrs}
            for axis, name in (("frequency", "frequencies"), ("detuning", "detunings")):
                if axis in result.dims:
                    self.defaults[name] = result[axis].values
            self.defaults |= {name: result[name].values for name in ("drive", "bias") if name in result.data_vars}
            if "second_frequency" in result.attrs:
                self.defaults["frequency"] = [result.attrs["frequency"], result.attrs["second_frequency"]]
                self.defaults.pop("detuning", None)
            if "temperature" in result.attrs:
                self.defaults["temperature"] = float(result.attrs["temperature"])
            if result.attrs.get("analysis") == "steady_state" and "tone_labels" in result.attrs:
                self.defaults["guess"] = result.load()
        changes = flags | {key.removeprefix("lattice."): value for key, value in self._overrides.items()}
        changes |= {name: self.frequency(name, changes[name]) for name in LATTICE_FREQUENCIES if name in changes}
        if "Q" in changes and "omega0" in self.model.parameters():
            changes["gamma"] = changes.get("omega0", self.model.omega0) / (2 * checks.positive("Q", changes.pop("Q")))
        self.model = self.model.replace(**changes) if changes else self.model


@watched("reading the model")
def source_from(flags: dict[str, Any]) -> Source:
    """Remove the model's flags from ``flags``."""
    # click makes every name lower case.
    names = {f"lattice_{name}".lower(): name for name in (*LATTICE_FLAGS, "missing")}
    given = {
        names[key.lower()]: value
        for key in list(flags)
        if key.lower() in names and (value := flags.pop(key)) not in (None, ())
    }
    lattice = {
        name: [site(each) for each in text] if name == "missing" else _number_or_text(text)
        for name, text in given.items()
    }
    if "," in given.get("boundary", ""):
        lattice["boundary"] = [word.strip() for word in given["boundary"].split(",")]
    for one, other in (("I0", "V"), ("gamma", "Q")):
        if one in lattice and other in lattice:
            raise InputError(f"give --{one} or --{other}, not both")
    return Source(flags.pop("model"), lattice, flags.pop("settings"))


def _number_or_text(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


class _Rebuilt:
    """A model file as a function of some of its keys."""

    def __init__(
        self, file: ModelFile, overrides: dict[str, Any], keys: list[str], description: str, in_radians: bool
    ) -> None:
        # Swept frequencies arrive in rad/s. A unit on one would take a lattice out of its own units.
        self._unit = None if in_radians else "rad/s"
        self._file, self._overrides, self.swept_keys, self.description = file, overrides, keys, description

    def __call__(self, **values: Any) -> Any:
        stated = {
            key: f"{value!r} {self._unit}"
            for key, value in values.items()
            if key.split(".")[-1] in _SWEPT_FREQUENCIES and self._unit
        }
        fluxes = {key: str(value) for key, value in values.items() if key.endswith(".theta")}
        return self._file.build(self._overrides | values | stated | fluxes).model


def assignment(flag: str, text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip():
        raise InputError(f"{flag} must be NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()


def _usual_unit(data: Any) -> str | None:
    """Of the frequencies that are written in it."""
    written = Counter(_FREQUENCY.findall(json.dumps(data, default=str)))
    return written.most_common(1)[0][0] if written else None


def _is_result(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_HDF5_MARK)) == _HDF5_MARK
