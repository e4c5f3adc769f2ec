"""Models as JSON text, so that a result can carry the model that made it."""

import base64
import dataclasses
import importlib
import json
import pkgutil
from collections.abc import Callable, Collection
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from .seeded import SeededValues
from .shared import MOST_WHOLE_SITES, NeedsWhole, Shared, SharedMatrix
from .storage import entries_of

DESCRIPTION_VERSION = 1
#: Of a description in which some arrays are given by their seed, or are set aside.
OUTLINE_VERSION = 2
_ARRAY_TYPES = ("<f8", "<c16", "<i8", "|b1")
_JSON = json.JSONEncoder(check_circular=False)
_PLAIN = frozenset({str, float, int, bool, type(None)})
_kinds: dict[str, type["Describable"]] = {}
_described: WeakValueDictionary[str, "Describable"] = WeakValueDictionary()


class Describable:
    """A model that can be rebuilt from its keyword arguments. A subclass that sets ``kind`` can be restored."""

    kind: ClassVar[str]
    #: Arguments that ``parameters`` leaves out while unused, because checkpoints identify a model by its parameters.
    optional: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _kinds[cls.kind] = cls

    def parameters(self) -> dict[str, Any]:
        """The constructor's keyword arguments."""
        raise NotImplementedError

    def held_parameters(self) -> dict[str, Any]:
        """The same, but that arrays which are drawn on demand stay undrawn."""
        return self.parameters()

    def variable(self) -> Collection[str]:
        """The names that a sweep may vary."""
        return self.held_parameters().keys()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed."""
        parameters = self.held_parameters()
        for name in changes.keys() - parameters.keys() - {*self.optional}:
            raise InputError(f"{name} is not a parameter of this model, which has {', '.join(parameters)}")
        return _kinds[self.kind](**(parameters | changes))  # type: ignore[return-value]

    def _used(self) -> dict[str, Any]:
        """The ``optional`` arguments that are neither None nor empty, by name."""
        return {name: value for name in self.optional if (value := getattr(self, name)) is not None and len(value)}

    @cached_property
    def description(self) -> str:
        """JSON that ``restore`` turns back into this model, bit for bit."""
        text = _JSON.encode({"version": DESCRIPTION_VERSION, **_encode_model(self)})
        _described[text] = self
        return text

    def outline(self, *, sparing: bool) -> str:
        """For a result on several ranks: a description without the arrays that no rank holds whole.

        With ``sparing``, it is without the other large ones too.
        """
        brief = _Brief(sparing)
        text = brief.text_of(self)
        if brief.aside:
            return Outline(text, self, [each for each in brief.aside if isinstance(each, Shared)])
        _described[text] = self
        return text if brief.is_used else self.description


class Outline(str):
    """A description with its large arrays aside. Their ``source`` is the model, or a function to read it."""

    source: Describable | Callable[[], Describable]
    #: Those of the arrays of which each rank holds a part.
    shared: list[Shared]

    def __new__(cls, text: str, source: Any = None, shared: Any = ()) -> Self:
        outline = super().__new__(cls, text)
        outline.source, outline.shared = source, list(shared)
        return outline

    def __deepcopy__(self, _: Any) -> Self:
        return self

    @property
    def model(self) -> Describable:
        return self.source if isinstance(self.source, Describable) else self.source()

    def for_a_file(self) -> str:
        """With only the ``shared`` arrays set aside."""
        return _Brief(sparing=False).text_of(self.model)


class _Brief:
    def __init__(self, sparing: bool) -> None:
        self._sparing, self.aside, self.is_used = sparing, list[Any](), False

    def text_of(self, model: Describable) -> str:
        fields = _encode_model(model, self)
        return _JSON.encode({"version": OUTLINE_VERSION if self.is_used else DESCRIPTION_VERSION, **fields})

    def of(self, value: Any) -> dict[str, Any] | None:
        """What stands for the value, if it is not to be written out."""
        is_array = isinstance(value, np.ndarray) or sp.issparse(value)
        if isinstance(value, SeededValues):
            self.is_used = True
            return {"seeded": encode(dataclasses.astuple(value))}
        if isinstance(value, Shared) or (self._sparing and is_array and value.size > MOST_WHOLE_SITES):
            self.is_used = True
            self.aside.append(value)
            shape = value.shape if is_array or isinstance(value, SharedMatrix) else [len(value)]
            return {"aside": len(self.aside) - 1, "shape": list(shape)}
        return None


def still_alive(description: str) -> Any:
    """The model object with this description, caches included, if it is still in memory. Otherwise None."""
    return description.model if isinstance(description, Outline) else _described.get(description)


def restore(description: str) -> Any:
    """The model that ``description`` describes."""
    if isinstance(description, Outline):
        return description.model
    try:
        fields = json.loads(description)
        if fields["version"] > OUTLINE_VERSION:
            raise InputError(f"model has version {fields['version']}, which needs a newer hhspectral")
        return _decode_model(fields)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"model is not a valid description ({error!r})") from None


def _encode_model(model: Describable, brief: _Brief | None = None) -> dict[str, Any]:
    given = model.held_parameters() if brief else model.parameters()
    parameters = {name: value if type(value) in _PLAIN else encode(value, brief) for name, value in given.items()}
    return {"kind": model.kind, "parameters": parameters}


def _decode_model(fields: dict[str, Any]) -> Any:
    kinds = _kinds if fields["kind"] in _kinds else all_kinds()
    return kinds[fields["kind"]](**{name: decode(value) for name, value in fields["parameters"].items()})


def all_kinds() -> dict[str, type[Describable]]:
    """Every class that can be restored, by its ``kind``. A class is known only once its module is imported."""
    root = __name__.partition(".")[0]
    models = importlib.import_module(f"{root}.models")
    names = [each.name for each in pkgutil.walk_packages(models.__path__, f"{root}.models.")]
    for name in (*names, f"{root}.newton.linearised"):
        importlib.import_module(name)
    return _kinds


def encode(value: Any, brief: _Brief | None = None) -> Any:
    """Numbers, arrays, models and containers of them, as data that ``json`` can write."""
    if type(value) in _PLAIN:
        return value
    if brief and (short := brief.of(value)):
        return short
    if isinstance(value, Shared):
        raise NeedsWhole
    if isinstance(value, Describable):
        return {"model": _encode_model(value, brief)}
    if isinstance(value, list | tuple):
        return [encode(item, brief) for item in value]
    if isinstance(value, dict):
        return {"items": [encode(item, brief) for item in value.items()]}
    if isinstance(value, sp.csr_array) and value.ndim == 2:  # its entries are found far sooner than by tocoo
        row, column, data = entries_of(value)
        return {"sparse": encode([data, row, column]), "shape": list(value.shape)}
    if sp.issparse(value):
        entries = value.tocoo()
        return {"sparse": encode([entries.data, entries.row, entries.col]), "shape": list(entries.shape)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "UO":
        return {"text": value.astype(str).ravel().tolist(), "shape": list(value.shape)}
    if isinstance(value, np.ndarray):
        dtype = {"f": "<f8", "c": "<c16", "b": "|b1"}.get(value.dtype.kind, "<i8")
        text = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"array": text, "dtype": dtype, "shape": list(value.shape)}
    if isinstance(value, np.generic):
        return encode(value.item())
    if isinstance(value, complex):
        return {"complex": [value.real, value.imag]}
    return str(value) if isinstance(value, Fraction) else value


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(decode(item) for item in value)
    if not isinstance(value, dict):
        return value
    if "model" in value:
        return _decode_model(value["model"])
    if "seeded" in value:
        return SeededValues(*decode(value["seeded"]))
    if "aside" in value:
        raise InputError("model: its arrays were left out of this copy of the result. hh.save and out= keep them")
    if "sparse" in value:
        data, row, column = decode(value["sparse"])
        return sp.coo_array((data, (row, column)), shape=tuple(value["shape"]))
    if "array" in value and value["dtype"] in _ARRAY_TYPES:
        return np.frombuffer(base64.b64decode(value["array"]), value["dtype"]).reshape(value["shape"])
    if "text" in value:
        return np.array(value["text"], str).reshape(value["shape"])
    if "complex" in value:
        return complex(*value["complex"])
    return dict(decode(value["items"]))
