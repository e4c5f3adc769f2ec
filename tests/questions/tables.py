"""Every table of methods, found by importing each module of the package that holds them."""

import importlib
import pkgutil

from hhspectral import questions
from hhspectral.planning.method import Table

_MODULES = [
    importlib.import_module(each.name) for each in pkgutil.iter_modules(questions.__path__, "hhspectral.questions.")
]
TABLES = list(dict.fromkeys(each for module in _MODULES for each in vars(module).values() if isinstance(each, Table)))
