"""Model files: TOML, with tables and matrices beside it."""

import copy
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.progress import watched
from ..core.types import PathName
from ..errors import InputError
from ..models.kinds.model import Model, Periodic
from .builders import Builder
from .schema import MODEL_FORMAT, validated
from .spice.reading import NETLIST_SUFFIXES
from .text import read_text

MAX_FILE_BYTES, MAX_NESTING = 20_000_000, 16
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^\\]|\\.)*?"""|\'\'\'.*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#[^\n]*', re.DOTALL
)
# Setting one of these drops the other from the file.
_ALTERNATIVES = (("I0", "V"), ("gamma", "Q"), ("detuning", "frequency"), ("length", "frequency"))


@watched("reading the model")
def read_model(path: PathName, overrides: Mapping[str, object] | None = None) -> Model | Periodic:
    """The model in a TOML file or a SPICE netlist.

    ``overrides`` replace keys, as in ``{"modulation.terms.0.depth": 0.2}``; or a netlist's parameters, by their names.
    """
    return ModelFile.read(path).build(overrides or {}).model


class ModelFile:
    def __init__(self, data: dict[str, Any], path: Path | None = None) -> None:
        self.data, self.path = data, path

    @classmethod
    def read(cls, path: PathName) -> "ModelFile":
        text = read_text(Path(path), limit=MAX_FILE_BYTES)
        # A model file may have any name.
        if Path(path).suffix.lower() in NETLIST_SUFFIXES and not re.search(r"(?m)^[ \t\"']*format[ \t\"']*=", text):
            return cls({"format": MODEL_FORMAT, "circuit": {"netlist": Path(path).name}}, Path(path))
        try:
            return cls(parse_toml(text), Path(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def build(self, overrides: Mapping[str, Any]) -> Builder:
        try:
            data = copy.deepcopy(self.data)
            for key, value in overrides.items():
                _set(data, f"circuit.parameters.{key}" if self._is_netlist and "." not in key else key, value)
            modulation = self.data.get("modulation")
            own_frequency = modulation.get("frequency") if isinstance(modulation, dict) else None
            return Builder(validated(data), self.path.parent if self.path else Path(), own_frequency)
        except InputError as error:
            named = self.path is None or str(error).startswith(f"{self.path.name}, ")
            raise InputError(str(error) if named else f"{self.path}: {error}") from None

    @property
    def _is_netlist(self) -> bool:
        return self.path is not None and self.data.get("circuit") == {"netlist": self.path.name}


def parse_toml(text: str) -> dict[str, Any]:
    """The parser recurses, and is quadratic in a dotted key's length, so nesting is checked before it runs."""
    bare, depth = _STRINGS_AND_COMMENTS.sub(lambda match: "s" + "\n" * match[0].count("\n"), text), 0
    for match in re.finditer(rf"[\[\]{{}}]|(?:\.[\w \t-]++){{{MAX_NESTING}}}", bare):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(match[0], MAX_NESTING + 1)
        if depth > MAX_NESTING:
            raise InputError(
                f"line {bare.count(chr(10), 0, match.start()) + 1}: nested deeper than the limit of {MAX_NESTING}"
            )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = text.split("\n")[int(line[1]) - 1].strip()[:100] if line else ""
        hint = (
            ' Text, and a number with a unit, need straight quotes, as in "1 MHz"; decimals take a point'
            if "=" in shown
            else ""
        )
        raise InputError(f"not valid TOML: {error}{f': {shown}' if shown else ''}.{hint}") from None


def _set(data: Any, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    try:
        for step in parents:
            data = data[int(step)] if isinstance(data, list) else data.setdefault(step, {})
        if isinstance(data, list):
            data[int(last)] = value
            return
        for pair in _ALTERNATIVES:
            if last in pair:
                data.pop(pair[1 - pair.index(last)], None)
        data[last] = value
    except (ValueError, IndexError, AttributeError, TypeError):
        raise InputError(f"{key} does not lead to a key of the model; lists count from 0") from None
