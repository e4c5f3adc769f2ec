"""Modes followed through a parameter."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import backends
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array, fold
from ..core.labels import FREQUENCY, NUMBER, RATE, Dimension, labelled
from ..core.progress import watched
from ..core.results import PerSite
from ..core.types import PathName
from ..errors import AccuracyWarning, InputError, warn
from ..floquet.base.selection import Selection
from ..floquet.following.follower import Followed, Row, Wishes
from ..models.kinds.model import Sweepable, model_with, parameters_of, solvable_network
from ..models.kinds.network import Network
from ..planning.runner import answer
from ..planning.traits import Traits
from ..questions.following import FollowingJob
from ..sweeps.grid import axis_labels, axis_values
from ..sweeps.runner import check_count
from .delivery import Delivery
from .modes import selection_of

# A gyroscopic model with a parameter of one of these names is a rotor. Each has the speed, in rad/time, of its unit.
_SPEEDS = {"speed": 1.0, "spin": 1.0, "omega": 1.0, "ω": 1.0, "rpm": np.pi / 30}
# A summary lists the quasi-energies of up to this many modes.
_MOST_IN_A_ROW = 12
# The parameter cannot have the name of one of the result's variables.
_TAKEN = ("mode", "quasi_energy", "unfolded", "growth_rate", "krein", "whirl", "error", "path", "visit", "collision")
# Nor, with shapes, one of these.
_TAKEN_BY_SHAPES = ("u", "v", "x", "y", "site")
_VAGUE = (
    "a given value lies where two modes merge, or some modes are far slower or more damped than the others. The "
    "variable error has each one's"
)


@watched("following modes")
def follow_modes(
    model: Sweepable,
    *,
    over: Mapping[str, ArrayLike],
    near: complex | None = None,
    count: int | None = None,
    orders: ArrayLike | None = None,
    min_gap: float | None = None,
    resolution: float = 1e-9,
    tol: float = 1e-6,
    shapes: bool = False,
    backend: str = "auto",
    out: PathName | None = None,
) -> xr.Dataset:
    """Modes followed through a parameter by their shapes, and the collisions at which they begin or cease to grow.

    Steps are added between the given values wherever a mode could be mistaken, or a collision be missed.

    Parameters
    ----------
    model
        A model, or a function that builds one from keyword arguments, as for ``sweep``.
    over
        ``{name: values}``, for one parameter. The values rise or fall, at any spacing.
    near, count
        Follow the ``count`` modes (default 10) that are nearest to this quasi-energy at the first value, as in
        ``floquet_modes``. By default, all modes.
    orders
        Also find the critical speeds, at which a frequency is one of these multiples of the parameter. The default is
        1 for a static gyroscopic model whose parameter is called speed, spin, omega or rpm, and otherwise none.
    min_gap
        An avoided crossing that is narrower than this frequency is crossed, and each mode keeps its shape. Through a
        wider one, each keeps its branch. The default is ``tol`` in the same measure as ``resolution``.
    resolution
        The slowest growth that must be found, as a share of w or of a slower site's frequency. Without modulation, as
        a share of the mode's own frequency.
    tol
        Relative error of the quasi-energies.
    shapes
        Whether the result holds ``u`` and ``v``, with phases that change smoothly.
    out
        A NetCDF file to write.

    Returns
    -------
    Per value and mode: ``quasi_energy``, folded as in ``floquet_modes`` unless nothing is modulated; ``unfolded``,
    the same but continuous across the zone's edge; ``growth_rate``, ``krein`` and ``error``; with gyroscopic forces,
    ``whirl``, which is +1 (forward) where they raise the frequency; and ``in_doubt``, true where the mode may have been
    mistaken since the value before. ``resolved`` is false where a collision may have been missed there.

    ``collision`` has each value at which a followed mode, or one that it meets, begins or ceases to grow, in rising
    order. ``collision_modes`` has the mode that grows and its partner: −1 for one that is not followed, and the same
    number twice where it has none. ``collision_begins`` says that growth sets in as the parameter rises, and
    ``collision_is_edge`` that no other known mode grows there. There are also ``collision_frequency`` and
    ``collision_error``; ``critical_speed``, with ``critical_mode`` and ``critical_order``; and, at every value in
    ``path`` that was visited, ``path_frequency``, ``path_growth_rate`` and ``path_krein``.
    """
    arguments, tol = dict(locals()), checks.tolerance(tol)
    line = _Line(model, over, _TAKEN + _TAKEN_BY_SHAPES * bool(shapes))
    target, count, _ = selection_of(line.network_at(line.values[0]), near, count, None)
    multiples = line.orders(orders)
    wishes = Wishes(
        values=line.values,
        resolution=checks.positive("resolution", resolution),
        min_gap=None if min_gap is None else checks.positive("min_gap", min_gap),
        tol=tol,
        slopes=tuple((multiples * line.speed).tolist()),
        keeps_shapes=bool(shapes),
    )
    engine = backends.select_for("follow_modes", arguments | {"model": line.first})
    comm, first = engine.comm, line.network_at(line.values[0])
    delivery = Delivery(line.first, comm, True if shapes else None, out)
    job = FollowingJob(
        traits=Traits(first, comm, evenly=True),
        backend=engine,
        network_at=line.network_at,
        folds=line.folds,
        wishes=wishes,
        wanted=Selection(target, count, None),
        near=0.0 if near is None else complex(near).real,
    )
    found = answer(job)
    given = _stacked([found.path[each] for each in found.given])
    _warn(found, line, [*job.doubts], tol)
    variables = _variables(found, line, given) | _collisions(found, line) | _critical_speeds(found, line, multiples)
    for name, half in (
        zip("uv", np.split(np.array(found.shapes).swapaxes(1, 2), 2, axis=2), strict=True) if shapes else ()
    ):
        variables[name] = NUMBER(PerSite((line.name, "mode", "site"), half, arranged=True, large=True), "bulky")
    attrs = {
        "over": line.name,
        "backend": engine.name,
        "ranks": comm.size,
        "w": FREQUENCY(first.w if line.folds and not np.ptp(given.w) else None),
        "near": FREQUENCY(None if target is None else [job.near, target.imag]),
        "orders": multiples.tolist() or None,
        "speed_per_unit": line.speed if multiples.size else None,
        "tol": tol,
        "resolution": resolution,
        "evaluations": len(found.path),
        "error_estimate": RATE(np.nanmax(given.errors)),
    }
    coords = {line.name: line.dimension((line.name, line.values)), "mode": np.arange(given.errors.shape[1])}
    coords["visit"] = NUMBER(("visit", np.arange(len(found.path))), "detail")
    return delivery.result("follow_modes", variables, coords, **attrs)


class _Line:
    """The parameter, and the models along it."""

    def __init__(self, model: Any, over: Any, taken: tuple[str, ...]) -> None:
        if not isinstance(over, Mapping) or len(over) != 1:
            raise InputError('over must be a dict of one parameter name to its values, such as {"speed": [0, 50, 100]}')
        check_count(over)
        ((self.name, values),), self._model = over.items(), model
        if self.name not in (known := parameters_of(model)):
            raise InputError(f"over: {self.name} is not a parameter of the model, which has {', '.join(known)}")
        if self.name in taken:
            raise InputError(f"over: the result has a variable of its own called {self.name}. Rename the parameter")
        self.values = checks.grid(self.name, axis_labels(axis_values(self.name, values)))
        if not ((np.diff(self.values) > 0).all() or (np.diff(self.values) < 0).all()):
            raise InputError(f"the values of {self.name} must be in order, with no repeats")
        #: That of the parameter, if its name tells.
        usual = Dimension(labelled(xr.Dataset({self.name: 0}))[self.name].attrs.get("units", "1"))
        self.dimension = FREQUENCY if self.name == "network.speed" else usual
        self.speed = _SPEEDS.get(self.name.lower().split(".")[-1], 1.0)
        self.first = model_with(model, {self.name: float(self.values[0])})
        self._first = solvable_network(self.first, "follow_modes").gathered()
        others = (self._built(value) for value in self.values[:0:-1].tolist())
        #: Whether anything is modulated. If not, w means nothing, and is left out.
        self.folds = self._first.is_modulated or any(each.is_modulated for each in others)
        self._first = self._as_solved(self._first)

    def network_at(self, value: float) -> Network:
        if value == self.values[0]:
            return self._first
        network = self._built(float(value))
        if (network.size, network.degree) != (self._first.size, self._first.degree):
            raise InputError(
                f"over: {self.name} changes the model's sites, from {self._first.size:,} to {network.size:,} at "
                f"{value:g}, so shapes cannot be compared. Use sweep"
            )
        if network.is_modulated and not self.folds:
            raise InputError(f"the model is modulated at {self.name} = {value:g}, and at none of the given values")
        return self._as_solved(network)

    def orders(self, given: Any) -> Array:
        if given is None:
            is_rotor = not self.folds and self.name.lower().split(".")[-1] in _SPEEDS and self._first.degree == 2
            return np.ones(
                int(is_rotor and self.network_at(self.values[abs(self.values).argmax()]).gyration is not None)
            )
        multiples = np.atleast_1d(checks.array("orders", given))
        if multiples.ndim != 1 or (multiples <= 0).any():
            raise InputError("orders must be a list of positive numbers, such as [1, 2]")
        return np.unique(multiples)

    def _built(self, value: float) -> Network:
        try:
            return solvable_network(model_with(self._model, {self.name: value}), "follow_modes").gathered()
        except InputError as error:
            raise InputError(f"at {self.name} = {value:.9g}: {error}") from error

    def _as_solved(self, network: Network) -> Network:
        has_idle_w = not self.folds and "w" in network.variable() and network.parameters()["w"] is not None
        return network.replace(w=None) if has_idle_w else network


def _stacked(rows: Sequence[Row]) -> Any:
    return Row(*map(np.array, zip(*rows, strict=True)))  # type: ignore[arg-type]


def _variables(found: Followed, line: _Line, given: Any) -> dict[str, Any]:
    axes, path, real = (line.name, "mode"), _stacked(found.path), given.energies.real
    if line.folds:  # a mode that is locked to the zone's edge is on its upper side
        slack = np.minimum(given.errors, 1e-6 * given.w[:, None]) + 1e-15 * abs(real)
        real = np.minimum(fold(real - slack, given.w[:, None]) + slack, given.w[:, None] / 2)
    variables: dict[str, Any] = {
        "quasi_energy": FREQUENCY((axes, real), "table", *["row"] * (real.shape[1] <= _MOST_IN_A_ROW)),
        "unfolded": FREQUENCY((axes, given.energies.real)),
        "growth_rate": RATE((axes, given.energies.imag + 0.0), "headline"),
        "krein": (axes, given.krein),
        "error": RATE((axes, given.errors), "error"),
        "in_doubt": (axes, np.array(found.in_doubt)),
        "resolved": (line.name, np.array(found.obstacles) == ""),
        "path": line.dimension(("visit", path.value), "bulky"),
        "path_frequency": FREQUENCY((("visit", "mode"), path.energies.real), "bulky"),
        "path_growth_rate": RATE((("visit", "mode"), path.energies.imag + 0.0), "bulky"),
        "path_krein": NUMBER((("visit", "mode"), path.krein), "bulky"),
    }
    if line.folds:
        variables["path_w"] = FREQUENCY(("visit", path.w), "bulky")
    if path.whirl.any():
        variables |= {"whirl": (axes, given.whirl), "path_whirl": NUMBER((("visit", "mode"), path.whirl), "bulky")}
    return variables


def _collisions(found: Followed, line: _Line) -> dict[str, Any]:
    def column(field: str, kind: type) -> tuple[str, Array]:
        return "collision_number", np.array([getattr(each, field) for each in found.collisions], kind)

    return {
        "collision": line.dimension(column("value", float)),
        "collision_modes": NUMBER((("collision_number", "partner"), column("modes", int)[1].reshape(-1, 2)), "row"),
        "collision_frequency": FREQUENCY(column("frequency", float)),
        "collision_begins": column("begins", bool),
        "collision_is_edge": column("is_alone", bool),
        "collision_error": line.dimension(column("error", float), "error"),
    }


def _critical_speeds(found: Followed, line: _Line, orders: Array) -> dict[str, Any]:
    if not orders.size:
        return {}
    values, modes, slopes = np.reshape(sorted(found.crossings), (-1, 3)).T
    return {
        "critical_speed": line.dimension(("critical_number", values)),
        "critical_mode": ("critical_number", modes.astype(int)),
        "critical_order": ("critical_number", orders[abs(slopes[:, None] - orders * line.speed).argmin(axis=1)]),
    }


def _warn(found: Followed, line: _Line, doubts: list[str], tol: float) -> None:
    def before(places: Array) -> str:
        more = f", and at {len(places) - 1} more values" * (len(places) > 1)
        return f"on the way to {line.name} = {line.values[places[0]]:.6g}{more}"

    if (in_doubt := np.array(found.in_doubt)).any():
        modes = np.flatnonzero(in_doubt.any(axis=0)).tolist()
        warn(
            f"the identity of mode{'s' * (len(modes) > 1)} {', '.join(map(str, modes[:8]))}{', …' * (len(modes) > 8)} "
            f"is in doubt {before(np.flatnonzero(in_doubt.any(axis=1)))}: the model jumps there, or its modes have "
            "all but merged or vanish within a period. The variable in_doubt marks each place",
            AccuracyWarning,
        )
    if (places := np.flatnonzero(np.array(found.obstacles) != "")).size:
        warn(
            f"a collision or an avoided crossing may be hidden {before(places)}: {found.obstacles[places[0]]}. "
            "Give more values there, follow fewer modes, or raise resolution and min_gap",
            AccuracyWarning,
        )
    has_warned = warn_if_short(np.concatenate(found.shortfalls), tol, (*doubts, _VAGUE)[0], of="the quasi-energies")
    for doubt in doubts[has_warned:][:1]:
        warn(doubt, AccuracyWarning)
