"""Writing a file so that it is either complete or untouched."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.types import PathName
from ..errors import InputError


def check_writable(path: PathName, field: str = "out") -> Path:
    """Fail before a long calculation, not after it."""
    target = Path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"{field}: {target} is {'a folder' if target.is_dir() else 'not a regular file'}")
    if not target.parent.is_dir():
        raise InputError(f"{field}: the folder {target.parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{field}: the folder {target.parent} is not writable")
    return target


def draft_of(target: Path) -> Path:
    """A new name in the same folder, and with the same suffix, by which some writers choose their format."""
    return target.resolve().with_name(f".{target.stem[:100]}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")


def publish(draft: Path, target: Path) -> None:
    with open(draft, "rb+") as file:
        os.fsync(file.fileno())
    os.replace(draft, target.resolve())


@contextmanager
def atomic(path: PathName, field: str = "out") -> Iterator[Path]:
    """Yield a path to write to. It replaces ``path`` only if the block succeeds."""
    target = check_writable(path, field)
    draft = draft_of(target)
    try:
        yield draft
        publish(draft, target)
    finally:
        draft.unlink(missing_ok=True)
