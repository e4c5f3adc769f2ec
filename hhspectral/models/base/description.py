"""Models as JSON text, so that a result can carry the model that made it."""

import base64
import importlib
import json
import pkgutil
from collections.abc import Collection
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from .storage import entries_of

DESCRIPTION_VERSION = 1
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

    def variable(self) -> Collection[str]:
        """The names that a sweep may vary."""
        return self.parameters().keys()

    def replace(self, **changes: object) -> Self:
        """A copy with some parameters changed."""
        parameters = self.parameters()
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


def still_alive(description: str) -> Any:
    """The model object with this description, caches included, if it is still in memory. Otherwise None."""
    return _described.get(description)


def restore(description: str) -> Any:
    """The model that ``description`` describes."""
    try:
        fields = json.loads(description)
        if fields["version"] > DESCRIPTION_VERSION:
            raise InputError(f"model has version {fields['version']}, which needs a newer hhspectral")
        return _decode_model(fields)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"model is not a valid description ({error!r})") from None


def _encode_model(model: Describable) -> dict[str, Any]:
    parameters = {name: value if type(value) in _PLAIN else encode(value) for name, value in model.parameters().items()}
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


def encode(value: Any) -> Any:
    """Numbers, arrays, models and containers of them, as data that ``json`` can write."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, Describable):
        return {"model": _encode_model(value)}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {"items": [encode(item) for item in value.items()]}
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
