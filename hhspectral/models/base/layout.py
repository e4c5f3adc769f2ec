"""How a model's sites are named and arranged, in arguments and in results."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core import checks
from ...core.arrays import Array
from ...core.datasets import on_demand
from ...core.labels import LENGTH, NUMBER
from ...core.types import Site
from ...errors import InputError

# The search for a misspelt name looks at no more than this many known names.
_MOST_CANDIDATES = 20_000
# Only this many characters of a misspelt name are compared.
_LONGEST_WORD = 100


class SiteLayout:
    """``size`` sites along the axis ``site``, optionally with ``names``, and with ``positions`` as rows."""

    dims: tuple[str, ...] = ("site",)

    def __init__(self, size: int, *, names: Iterable[str] | None = None, positions: ArrayLike | None = None) -> None:
        self.size = checks.integer("size", size, minimum=1)
        self.names = None if names is None else tuple(str(name) for name in names)
        if self.names is not None and not len(self.names) == len(set(self.names)) == size:
            raise InputError(f"names must be {size} different names, one per site")
        self.positions = None if positions is None else checks.array("positions", positions)
        if self.positions is not None:
            if self.positions.shape not in ((size,), (size, 1), (size, 2), (size, 3)):
                raise InputError(
                    f"positions must be {size} rows of one to three coordinates, not {self.positions.shape}"
                )
            self.positions = self.positions.reshape(size, -1)

    @staticmethod
    def grid(nx: int, ny: int, *, missing: Iterable[Sequence[int]] = ()) -> "GridLayout":
        """Sites (x, y) in order of x and then y, less the ``missing`` ones. Results have the axes x and y."""
        return GridLayout(nx, ny, missing)

    def index(self, site: Site, field: str = "site") -> int:
        """The network's number for a site. Where the names are themselves numbers, a name wins."""
        if self.is_name(site):
            return named_index(self._numbers, str(site), field)
        number = checks.integer(field, site)
        if not 0 <= number < self.size:
            raise InputError(f"{field} {number} is outside the network, whose sites are 0…{self.size - 1}")
        return number

    def is_name(self, site: Site) -> bool:
        return self.names is not None and (isinstance(site, str) or str(site) in self._numbers)

    def arrange(self, values: Array) -> Array:
        """Turn a last axis over the network's sites into the axes ``dims``."""
        return values

    def flatten(self, values: ArrayLike, field: str, dtype: type) -> Array:
        """A user's values, one per site, in the network's order."""
        return checks.array(field, values, shape=(self.size,), dtype=dtype)

    def labels(self) -> dict[str, Array]:
        """Coordinates along the axis ``site``."""
        labels = {} if self.names is None else {"site_name": np.array(self.names, object)}
        if self.positions is not None:
            labels |= {f"site_{axis}": values for axis, values in zip("xyz", self.positions.T, strict=False)}
        return labels

    def labels_at(self, sites: Array) -> dict[str, Array]:
        return {name: np.asarray(values)[sites] for name, values in self.labels().items()}

    def coords(self, *, flat: bool = False, lazily: bool = False) -> dict[str, Any]:
        """The coordinates of the axes ``dims``. With ``flat``, those of the axis ``site`` are always included.

        ``lazily``, those that follow from a site's number take no memory until they are read.
        """
        return _along_sites(pd.RangeIndex(self.size) if lazily else np.arange(self.size), self.labels())

    def coords_between(self, first: int, last: int) -> dict[str, Any]:
        """Those of the sites from ``first`` up to, but not including, ``last``."""
        return _along_sites(sites := np.arange(first, last), self.labels_at(sites))

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names or ())}


class GridLayout(SiteLayout):
    """Sites on an nx × ny grid. Nothing is stored per site, so that every rank of a large run can hold the layout."""

    dims = ("x", "y")

    def __init__(self, nx: int, ny: int, missing: Iterable[Sequence[int]] = ()) -> None:
        self.nx, self.ny = checks.integer("nx", nx, minimum=1), checks.integer("ny", ny, minimum=1)
        if not isinstance(missing, Iterable):
            raise InputError(f"missing must be a list of (x, y) pairs, not {missing!r}")
        self.missing = tuple(sorted({self.inside("missing site", site) for site in missing}))
        if len(self.missing) == self.nx * self.ny:
            raise InputError("missing removes every site")
        self._holes = np.array([x * self.ny + y for x, y in self.missing], dtype=int)
        super().__init__(self.nx * self.ny - len(self._holes))

    def inside(self, field: str, site: Site) -> tuple[int, int]:
        x, y = (checks.integer(field, value) for value in checks.pair(field, site, "(x, y)"))
        if not (0 <= x < self.nx and 0 <= y < self.ny):
            raise InputError(
                f"{field} ({x}, {y}) is outside the lattice, where x is 0…{self.nx - 1} and y is 0…{self.ny - 1}"
            )
        return x, y

    def index(self, site: Site, field: str = "site") -> int:
        x, y = self.inside(field, site)
        index = int(self.numbers_at(np.array([x]), np.array([y]))[0])
        if index < 0:
            raise InputError(f"{field} ({x}, {y}) is a missing site")
        return index

    def numbers_at(self, x: Array, y: Array) -> Array:
        """Site numbers, and −1 for a missing site."""
        cells = x * self.ny + y
        if not self._holes.size:
            return cells
        before = np.searchsorted(self._holes, cells)
        missing = self._holes[np.minimum(before, len(self._holes) - 1)] == cells
        return np.where(missing, -1, cells - before)

    def places(self, sites: Array | None = None) -> tuple[Array, Array]:
        """x and y of some sites, or of all."""
        sites = np.arange(self.size) if sites is None else sites
        skipped = np.searchsorted(self._holes - np.arange(len(self._holes)), sites, side="right")
        return np.divmod(sites + skipped, self.ny)

    def arrange(self, values: Array) -> Array:
        """Turn a last axis over the network's sites into the axes (x, y), with NaN at missing sites."""
        if not self.missing:
            return values.reshape(*values.shape[:-1], self.nx, self.ny)
        grid = np.full((*values.shape[:-1], self.nx, self.ny), np.nan, np.result_type(values, float))
        grid[(..., *self.places())] = values
        return grid

    def flatten(self, values: ArrayLike, field: str, dtype: type) -> Array:
        if np.shape(values) == (self.nx, self.ny):
            grid = np.array(values)
            for x, y in self.missing:
                if grid[x, y] != 0 and grid[x, y] == grid[x, y]:  # NaN marks a missing site in results
                    raise InputError(f"{field} is not zero at the missing site ({x}, {y})")
            values = grid[self.places()]
        return super().flatten(values, field, dtype)

    def labels(self) -> dict[str, Array]:
        return self.labels_at(np.arange(self.size))

    def labels_at(self, sites: Array) -> dict[str, Array]:
        return dict(zip(("site_x", "site_y"), self.places(sites), strict=True))

    def coords(self, *, flat: bool = False, lazily: bool = False) -> dict[str, Any]:
        axes = {"x": NUMBER(np.arange(self.nx), "detail"), "y": NUMBER(np.arange(self.ny), "detail")}
        if not (flat and lazily):
            return axes | (super().coords() if flat else {})
        labels = {f"site_{name}": on_demand(self.size, partial(self._along, axis)) for axis, name in enumerate("xy")}
        return axes | _along_sites(pd.RangeIndex(self.size), labels)

    def coords_between(self, first: int, last: int) -> dict[str, Any]:
        return self.coords() | super().coords_between(first, last)

    def _along(self, axis: int, sites: Array) -> Array:
        return self.places(sites)[axis]


def _along_sites(numbers: Any, labels: Mapping[str, Any]) -> dict[str, Any]:
    return {"site": NUMBER(numbers, "detail")} | {
        name: LENGTH(("site", values)) if _kind_of(values) == "f" else ("site", values)
        for name, values in labels.items()
    }


def _kind_of(values: Any) -> str:
    return (values if hasattr(values, "dtype") else np.asarray(values)).dtype.kind


def named_index(numbers: Mapping[str, int], name: str, field: str) -> int:
    if name not in numbers:
        raise InputError(f"{field}: there is no site called {name!r}{suggestion(name, numbers)}")
    return numbers[name]


def suggestion(word: str, known: Iterable[str]) -> str:
    """A "did you mean" ending for an error message, or an empty string if no known word is close."""
    folded = {each.casefold(): each for each, _ in zip(known, range(_MOST_CANDIDATES), strict=False)}
    close = difflib.get_close_matches(word.casefold()[:_LONGEST_WORD], folded, 1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""
