"""Coefficients that the user has spread over the ranks: PETSc's Mat and Vec, and ``LocalRows``."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from ...backends import ALONE, Communicator, by_rows, users_matrices, world
from ...backends.agreement import require_agreement
from ...core import checks
from ...core.types import Matrix
from ...errors import InputError
from .matrices import as_matrix
from .shared import Share, Shared, SharedMatrix, SharedValues, made_whole

Value = TypeVar("Value")
_USUAL = (np.ndarray, float, int, complex, list, str, type(None), sp.sparray)


class LocalRows:
    """This rank's consecutive rows of a matrix, with all their columns; or its part of a diagonal, or of a drive.

    The ranks' blocks follow each other in the order of the ranks, unless each gives the number of its ``first`` row.
    They may differ in length, and be empty.
    """

    def __init__(self, block: Matrix, *, first: int | None = None) -> None:
        self.block, self.first = block, first


def is_distributed(value: Any) -> bool:
    """Also for a dict of tones, and for a pair (real part, imaginary part)."""
    if isinstance(value, _USUAL):
        return False
    if isinstance(value, Mapping):
        return any(map(is_distributed, value.values()))
    return isinstance(value, LocalRows | Shared) or _is_pair(value) or users_matrices.is_petsc_array(value)


def taken_in(call: str, given: dict[str, Any], others: dict[str, Any]) -> dict[str, Any]:
    """The ``given`` arguments, with each distributed one copied: to this rank's share, or whole if it is small.

    Collective, unless all are sequential. The ranks must agree on the whole ones, and on the ``others``.
    """
    leaves = dict(_leaves(given))
    if not any(map(_is_spread, leaves.values())):
        return _mapped(given, lambda field, value: _read(field, value, ALONE))
    comm, outline = world(), {field: "rows" if is_distributed(value) else value for field, value in leaves.items()}
    for field, value in leaves.items():
        for part in value if _is_pair(value) else (value,):
            if users_matrices.is_petsc_array(part) and _is_spread(part):
                users_matrices.require_ranks(field, part, comm)
    require_agreement(comm, call, outline | others)
    return _mapped(given, lambda field, value: _read(field, value, comm))


def share_in(given: dict[str, Any]) -> Share | None:
    return next((value.share for _, value in _leaves(given) if isinstance(value, Shared)), None)


def as_shared_term(field: str, value: Any, share: Share, dtype: type) -> SharedMatrix:
    """Collective. From whatever ``taken_in`` returns, or a number, or a whole matrix."""
    if isinstance(value, Shared) and value.share != share:
        raise InputError(f"{field} must have {share.size} rows, not {value.share.size}")
    if isinstance(value, SharedValues):
        value = share.diagonal(value.own)
    elif np.isscalar(value):
        value = share.diagonal(checks.array(field, value, dtype=dtype))
    elif not isinstance(value, Shared):
        value = SharedMatrix(share, as_matrix(field, value, share.size, dtype)[share.first : share.last])
    return value.with_data(_on_all(share.comm, lambda: checks.array(field, value.data, dtype=dtype))).mark()


def as_shared_values(field: str, value: Any, share: Share, dtype: type) -> SharedValues:
    """Collective."""
    if not isinstance(value, Shared):
        own = checks.array(field, value, shape=(share.size,), dtype=dtype)[share.first : share.last].copy()
    elif isinstance(value, SharedValues) and value.share == share:
        own = _on_all(share.comm, lambda: checks.array(field, value.own, dtype=dtype))
    else:
        raise InputError(f"{field} must be a vector of {share.size} values, one per site")
    return SharedValues(share, own).mark()


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and any(map(is_distributed, value))


def _is_spread(value: Any) -> bool:
    if _is_pair(value):
        return any(map(_is_spread, value))
    if users_matrices.is_petsc_array(value):
        return not users_matrices.is_sequential(value)
    return isinstance(value, LocalRows | Shared)


def _leaves(given: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for field, value in given.items():
        if isinstance(value, Mapping):
            yield from ((f"{field}[{tone}]", each) for tone, each in value.items())
        else:
            yield field, value


def _mapped(given: dict[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    return {
        field: {tone: change(f"{field}[{tone}]", each) for tone, each in value.items()}
        if isinstance(value, Mapping)
        else change(field, value)
        for field, value in given.items()
    }


def _read(field: str, value: Any, comm: Communicator) -> Any:
    if _is_pair(value):
        return _joined(field, *(_read(field, part, comm) for part in value))
    if isinstance(value, Shared) or not is_distributed(value):
        return value
    comm = comm if _is_spread(value) else ALONE
    if not isinstance(value, LocalRows):
        _on_all(comm, lambda: _require_readable(field, value))
        first, block = users_matrices.own_block(value)
        value = LocalRows(block, first=first)
    block, start = _on_all(comm, lambda: _checked_block(field, value))
    first, size = _place_among(field, comm.gather((start, block.shape)), comm.rank)
    if comm.size == 1:
        return block
    kind = SharedMatrix if sp.issparse(block) else SharedValues
    spread = kind(Share(size, comm.rank, comm.size), by_rows.moved(comm, comm.cuts(size), block, first))
    return spread if Share.of(size, comm) else made_whole(spread)


def _joined(field: str, real: Any, imaginary: Any) -> Any:
    """Either part may also be the number 0."""
    parts = [each for each in (real, imaginary) if not (np.isscalar(each) and each == 0)]
    if len({(type(each), each.share if isinstance(each, Shared) else np.shape(each)) for each in parts}) > 1:
        raise InputError(f"{field}: its real and imaginary parts must be of the same kind and size, or one of them 0")
    if isinstance(parts[0], SharedValues):
        return SharedValues(parts[0].share, getattr(real, "own", 0) + 1j * getattr(imaginary, "own", 0))
    return real + 1j * imaginary


def _require_readable(field: str, value: Any) -> None:
    if reason := users_matrices.why_unreadable(value):
        raise InputError(f"{field} {reason}")


def _checked_block(field: str, rows: LocalRows) -> tuple[Any, int | None]:
    first = None if rows.first is None else checks.integer(f"the first row of {field}", rows.first, minimum=0)
    block: Any = rows.block
    block = block.toarray() if sp.issparse(block) and block.ndim == 1 else block
    if not sp.issparse(block):
        block = checks.array(field, block, dtype=complex if np.iscomplexobj(block) else float)
    if block.ndim not in (1, 2):
        raise InputError(f"{field}: LocalRows takes a block of rows, or a vector. A number needs no wrapping")
    if block.ndim == 2:
        block = sp.csr_array(block, copy=True)
        block.data = checks.array(field, block.data, dtype=complex if np.iscomplexobj(block.data) else float).copy()
        block.sum_duplicates()
    return block, first


def _place_among(field: str, blocks: list[tuple[int | None, tuple[int, ...]]], rank: int) -> tuple[int, int]:
    """This rank's first row, and the number of all, from each rank's first row and shape."""
    counts = [shape[0] for _, shape in blocks]
    size, in_turn = sum(counts), np.cumsum([0, *counts]).tolist()
    if (widths := {shape[1:] for _, shape in blocks}) not in ({()}, {(size,)}):
        found = " or ".join(sorted(str(each[0]) if each else "none" for each in widths))
        raise InputError(f"{field} must be square: the ranks give {size} rows in all, but they have {found} columns")
    firsts = [turn if first is None else first for (first, _), turn in zip(blocks, in_turn, strict=False)]
    expected = 0
    for first, count in sorted(each for each in zip(firsts, counts, strict=True) if each[1]):
        if first != expected:
            raise InputError(
                f"{field}: row {min(first, expected)} is given by {'no rank' if first > expected else 'two'}"
            )
        expected += count
    return firsts[rank], size


def _on_all(comm: Communicator, task: Callable[[], Value]) -> Value:
    """Bad input on any rank raises on all."""
    try:
        value, fault = task(), ""
    except (ValueError, TypeError) as error:
        value, fault = None, str(error)
    for rank, each in enumerate(comm.gather(fault)):
        if each:
            raise InputError(each + f" (on rank {rank})" * (comm.size > 1))
    return value  # type: ignore[return-value]
