"""What makes a library function a command."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import hhspectral as hh

from ...io.kinds import Kind
from ..options import Flag

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Extra:
    """A further file that a command can write."""

    flag: Flag
    kind: Kind
    check: Callable[[str, Any], None]  # of the path and the model, before the work
    write: Callable[[xr.Dataset, str], None]


@dataclass(frozen=True)
class Analysis:
    name: str
    #: A function, or the name of a public one, which is then not imported until it runs.
    target: str | Callable[..., xr.Dataset]
    help: str
    flags: tuple[Flag, ...]
    #: Arguments that the file's [drive] may supply, and its key for each.
    from_file: dict[str, str] = field(default_factory=dict)
    #: Used where neither a flag nor the file gives them.
    defaults: dict[str, Any] = field(default_factory=dict)
    #: Whether the function is itself a sweep, and whether it takes --over.
    resumable: bool = False
    takes_over: bool = False
    #: Whether --over gives it the values of one parameter, and not just the ends of a range.
    takes_values: bool = False
    #: Whether it takes a nonlinear model as linearised about its steady state.
    linearises: bool = False
    extra: Extra | None = None

    @property
    def function(self) -> Callable[..., xr.Dataset]:
        return getattr(hh, self.target) if isinstance(self.target, str) else self.target
