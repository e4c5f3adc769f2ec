"""What a matrix file may declare, and unpack to."""

from pathlib import Path

from ...errors import InputError
from ..text import MAX_DATA_BYTES

MAX_ROWS = 20_000_000
MAX_BINARY_BYTES = 4 * MAX_DATA_BYTES


def check_shape(where: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= MAX_ROWS:
        raise InputError(
            f"{where}: a matrix of {' × '.join(map(str, shape))} is outside the limits of 1 to {MAX_ROWS:,} rows"
        )


def check_unpacked(path: Path, size: float, limit: int = MAX_BINARY_BYTES) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to more than the limit of {limit / 1e9:g} GB")
