"""Handing over a result whose values per site may be spread over ranks: what ``gather`` and ``out`` mean."""

from typing import Any

import numpy as np
import xarray as xr

from ..backends import Communicator
from ..core.arrays import Array
from ..core.labels import NUMBER, Labelled
from ..core.resources import require_memory
from ..core.results import GATHER_LIMIT, OWN_SITES, WHOLE_AXES, PerSite, result
from ..core.types import Gather, PathName
from ..errors import InputError
from ..io.netcdf import check_destination, write_result
from ..models.base.shared import MOST_WHOLE_SITES
from ..models.kinds.model import Model, layout_of, network_of

# A variable is held this many times while it is gathered.
_COPIES = 2
# Making a model's description takes this many bytes for each of those of its matrices.
_DESCRIPTION_BYTES = 6


class Delivery:
    """Make it before the work, since it checks the arguments. Everything here is collective."""

    def __init__(self, model: Model, comm: Communicator, gather: Gather = None, out: PathName | None = None) -> None:
        if isinstance(gather, str) and gather != "own":
            raise InputError(f'gather must be True, False, "own" or None, not {gather!r}')
        self._model, self._comm, self._gather, self._out = model, comm, gather, out
        self.keeps_own = isinstance(gather, str)
        self._is_sparing = self.keeps_own or not (gather is None or gather)
        if out is not None:
            check_destination(out, comm)

    def require_room(self, values: float, large_values: float) -> None:
        """For what would be whole on each rank: the model, and so many complex values for each site."""
        comm, network = self._comm, network_of(self._model)
        if comm.size == 1 or network.size <= MOST_WHOLE_SITES:
            return
        per_site = 0 if self.keeps_own else values + large_values * bool(self._gather)
        described = 0 if self._is_sparing else _DESCRIPTION_BYTES * network.whole_bytes
        require_memory(
            16.0 * _COPIES * per_site * network.size + network.whole_bytes + described,
            f"The whole of the model and the result, {network.size:,} sites, on each of {comm.size} ranks,",
            'More ranks do not help: use gather="own" with out=, and give each rank only its own rows of a Network.',
            available=comm.memory_per_rank(),
        )

    def result(self, analysis: str, variables: dict[str, Any], coords: dict[str, Any], **attrs: Any) -> xr.Dataset:
        """As ``core.results.result``, but any variable may be a ``PerSite``. Adds the sites' axes, and writes."""
        given = {name: each for name, each in variables.items() if isinstance(_bare(each), PerSite)}
        layout, comm = layout_of(self._model), self._comm
        spread = {name for name, each in given.items() if self._is_spread(_bare(each), layout.size)}
        parts, attrs = None, attrs | {"sparing": self._is_sparing}
        if self.keeps_own:
            found = self._own(analysis, variables, spread, coords, attrs)
        else:
            left_out = self._left_out(given, spread)
            whole = {
                name: _relabelled(each, self._whole(_bare(each), name in spread)) if name in given else each
                for name, each in variables.items()
                if name not in left_out
            }
            is_flat = bool(left_out) or not all(_bare(each).arranged for each in given.values())
            sites = layout.coords(flat=is_flat, lazily=comm.size > 1 and bool(left_out)) if given else {}
            found = result(analysis, self._model, whole, sites | coords, **attrs)
            if left_out and self._out is not None:
                parts = self._own(
                    analysis,
                    {name: given[name] for name in left_out},
                    spread,
                    {},
                    {"ranks": comm.size, "sparing": True},
                    is_flat=True,
                )
        if self._out is not None:
            write_result(found, self._out, comm, parts)
        return found

    def _is_spread(self, variable: PerSite, size: int) -> bool:
        return self._comm.size > 1 and self._comm.sum(variable.values.shape[variable.axis]) == size

    def _left_out(self, given: dict[str, Any], spread: set[str]) -> list[str]:
        large = [name for name, each in given.items() if _bare(each).large]
        if self._gather is not None:
            return [] if self._gather else large
        large = [name for name in large if name in spread]
        return (
            large if large and self._comm.sum(sum(_bare(given[n]).values.nbytes for n in large)) > GATHER_LIMIT else []
        )

    def _whole(self, variable: PerSite, is_spread: bool) -> tuple[tuple[str, ...], Array]:
        values = self._comm.concatenate(variable.values, variable.axis) if is_spread else variable.values
        if not variable.arranged:
            return variable.dims, values
        layout = layout_of(self._model)
        return (*variable.dims[:-1], *layout.dims), layout.arrange(values)

    def _own(
        self,
        analysis: str,
        variables: dict[str, Any],
        spread: set[str],
        coords: dict[str, Any],
        attrs: dict[str, Any],
        *,
        is_flat: bool = False,
    ) -> xr.Dataset:
        layout, comm, own = layout_of(self._model), self._comm, dict(variables)
        first, last = comm.cuts(layout.size)[comm.rank : comm.rank + 2].tolist()
        sites: dict[str, Any] = {}
        for name, each in variables.items():
            if isinstance(part := _bare(each), PerSite):
                values = part.values if name in spread else part.values.take(np.arange(first, last), part.axis)
                is_on_grid = part.arranged and layout.dims == ("x", "y") and not is_flat
                marks = {WHOLE_AXES: "x y"} if is_on_grid else {}
                labels = each.attrs if isinstance(each, Labelled) else NUMBER(None).attrs
                own[name] = Labelled((part.dims, values), labels | marks)
                sites = sites or layout.coords_between(first, last)
        span = {OWN_SITES: [first, last]} if sites else {}
        return result(analysis, self._model, own, sites | coords, **attrs, **span)


def _bare(variable: Any) -> Any:
    return variable.value if isinstance(variable, Labelled) else variable


def _relabelled(variable: Any, value: Any) -> Any:
    return Labelled(value, variable.attrs) if isinstance(variable, Labelled) else value
