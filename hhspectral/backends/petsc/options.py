"""PETSc's database of options. It is the user's: what we add is there only while one of our solvers reads it."""

import atexit
import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...core.backend_options import petsc_options, split_options

#: By name, without the dash. A plain flag has the value None.
Options = Mapping[str, Any]


def spelled(options: Options) -> str:
    return " ".join(f"-{name} {'' if value is None else value}".strip() for name, value in options.items())


def given(petsc: Any) -> dict[str, Any]:
    """All that the user has set, in the database or on the command line."""
    return petsc.Options().getAll() | _missed(petsc)


def given_among(petsc: Any, names: Iterable[str]) -> dict[str, Any]:
    options = given(petsc)
    return {name: options[name] for name in names if name in options}


@contextmanager
def lent(petsc: Any, defaults: Options, overrides: Options) -> Iterator[None]:
    """Inside, the database holds the command line's options, our ``defaults`` under them, and ``overrides`` on top."""
    database = petsc.Options()
    added = {name: value for name, value in defaults.items() if not database.hasName(name)}
    added |= {**_missed(petsc), **overrides}
    before = {name: database.getString(name) or None for name in added if database.hasName(name)}
    try:
        for name, value in added.items():
            database.setValue(name, value)
        yield
    finally:
        for name in added:
            if name in before:
                database.setValue(name, before[name])
            else:
                database.delValue(name)


def start_late_log(petsc: Any) -> None:
    """PETSc looks for -log_view when it starts, and again when it ends, so that one cannot be lent."""
    if "log_view" in (missed := _missed(petsc)):
        petsc.Log.begin()
        atexit.register(petsc.Options().setValue, "log_view", missed["log_view"])


def _missed(petsc: Any) -> dict[str, Any]:
    """The command line's options, if PETSc was started without them. They yield to what the program has set since."""
    if not (words := tuple(petsc_options()[1:])):
        return {}
    database = petsc.Options()
    inherited = _parsed(petsc, tuple(split_options(os.environ.get("PETSC_OPTIONS", "").split())[1]))
    return {
        name: value
        for name, value in _parsed(petsc, words).items()
        if not database.hasName(name) or value != inherited.get(name, value) == database.getString(name)
    }


@functools.cache
def _parsed(petsc: Any, words: tuple[str, ...]) -> dict[str, Any]:
    apart = petsc.Options().create()  # not the global database; it also reads any -options_file
    try:
        apart.insertString(" ".join(words))
        return apart.getAll()
    finally:
        apart.destroy()
