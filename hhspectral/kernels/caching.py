"""Where compiled code is kept, and how it is loaded."""

import functools
import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from .._version import __version__
from ..models.views.subdomain import Coefficients
from .internals import FunctionCache, rtsys


def cached(compiled: Any, function: Any) -> Any:
    """Beside the package, in the user's cache, in a temporary folder, or else not at all."""
    with suppress(Exception):  # a cache only saves time, so no failure of it may cost an answer
        try:
            compiled._cache = _Cache(function)
        except RuntimeError:  # Numba found nowhere to write
            numba.config.CACHE_DIR = _private_folder()  # type: ignore[attr-defined]
            compiled._cache = _Cache(function)
    return compiled


@functools.cache
def _sources() -> str:
    """A digest of all that goes into compiled code. Numba itself watches only a kernel's own file."""
    digest = hashlib.sha256(f"{__version__} {Coefficients.__module__} {Coefficients._fields}".encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Numba compares this before it unpickles an index, which may name classes that have since moved.
        # It is read first, so that a Numba without it keeps no code, and never stale code.
        self._cache_file._version += f" {_sources()}"

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # on a full disk, the code still serves this run
            super().save_overload(sig, data)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for context in (_ForLoading(target_context), target_context):
            with suppress(Exception):  # what cannot be loaded is compiled again
                return super().load_overload(sig, context)
        return None


class _ForLoading:
    """A context that does not import all of Numba's compiler, which finished code has no use for."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def _private_folder() -> str:
    """The cache holds code that is run, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir()) / f"hhspectral-kernels-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if user is not None and (status.st_uid != user or status.st_mode & 0o077):
        raise PermissionError(folder)
    return str(folder)
