"""A measured waveform, as an oscilloscope or a simulator saves it."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from ..errors import InputError, InputWarning, warn
from ..models.kinds.waveform import Waveform
from .table import Dialect, Table

_TIMES = ("time", "t", "second", "seconds")
_VALUES = (
    "value",
    "voltage",
    "volt",
    "volts",
    "signal",
    "amplitude",
    "ampl",
    *(f"{word}{n}" for word in ("ch", "channel") for n in range(1, 9)),
)
# A trace does not repeat if, whole periods later, it differs from itself by this share of its size.
_DIFFERENT, _FEWEST_PER_PERIOD = 0.35, 1.95


class _TraceTable(Table):
    def __init__(self, path: Path, values: tuple[str, ...], dialect: Dialect, *, timed: bool) -> None:
        self._values, self._timed = values, timed
        super().__init__(
            path,
            dict.fromkeys(values, "signal") | dict.fromkeys(_TIMES if timed else (), "time"),
            (),
            dialect,
            other_columns=True,
        )

    def _accepts(self, names: list[str]) -> bool:
        return bool(set(names) & set(self._values)) and (not self._timed or bool(set(names) & set(_TIMES)))


class Trace:
    def __init__(self, path: Path, column: str | None, dialect: Dialect) -> None:
        self._path, wanted = path, _VALUES if column is None else (column,)
        table, self._times, self._unreadable = None, None, ""
        with suppress(InputError):  # an instrument's preamble may name a channel too, but not beside the time
            table = _TraceTable(path, wanted, dialect, timed=True)
        if table is None:
            try:
                table = _TraceTable(path, wanted[:1], dialect, timed=False)
            except InputError as error:
                raise InputError(
                    f"{error}. A trace has a column {column or 'value, or time and a channel such as CH1'}"
                ) from None
        found = [name for name in wanted if name in table]
        if len(found) > 1 and found[0] != "value":
            raise InputError(f'{path} has the columns {", ".join(found)}. Choose one, as in column = "{found[0]}"')
        self._values, self._has_unit = table.numbers(found[0]), False
        if clock := next((name for name in _TIMES if name in table), None):
            try:
                self._times, self._has_unit = (
                    table.numbers(clock),
                    bool(table.unit(clock)) or clock.startswith("second"),
                )
            except InputError as error:
                self._unreadable = f"its times cannot be read ({error})"

    def waveform(
        self, depth: float, period: float | None, rates: list[float], *, hold: bool, tones: int | None
    ) -> Waveform:
        """The trace repeats with the stated ``period``, or else at the first of the angular ``rates`` that fits it."""
        periods, objection = [period] if period else [2 * np.pi / rate for rate in rates], self._unreadable
        if period and self._times is None:
            raise InputError(f"period needs a column time in {self._path}{objection and f', but {objection}'}")
        for each in periods if self._times is not None else ():
            if not (objection := self._objection(each)):
                phases = 2 * np.pi * (self._times / each % 1)  # type: ignore[operator]
                return Waveform.from_samples(depth * self._values, phases=phases, hold=hold, tones=tones)
        if period:
            raise InputError(f"{self._path}: {objection}")
        if objection and not self._counts_rows():
            warn(
                f"{self._path}: {objection}. So its rows are taken as one period, in equal steps. If they are "
                'not, give the times a unit, as in "time (ms)", or set period to that of the trace. If they are, '
                "delete the times",
                InputWarning,
            )
        return Waveform.from_samples(depth * self._values, hold=hold, tones=tones)

    def _counts_rows(self) -> bool:
        return self._times is not None and not self._has_unit and bool((np.diff(self._times) == 1).all())

    def _objection(self, period: float) -> str:
        """Why the times cannot be those of a waveform with this period, if they cannot."""
        times, values = np.asarray(self._times), self._values
        steps = np.diff(times)
        if not steps.size or steps.min() < 0 or not steps.any():
            return "its times do not rise from row to row"
        span, covered = times[-1] - times[0], (times[-1] - times[0] + steps.mean()) / period
        lasts = f"it lasts {covered:.4g} periods of {period:.4g} s"
        if span + 1.5 * steps.max() < period:
            return f"{lasts}, which is less than one"
        if steps.mean() * _FEWEST_PER_PERIOD > period:
            return f"{lasts}, too many for its {len(times)} rows"
        if self._counts_rows() and abs(covered - round(covered)) > 1e-6:
            return f"{lasts}, if the numbers of its rows are seconds"
        for lag in {1, max(int(span / period - 0.25), 1)}:
            early = times[times + lag * period <= times[-1] + 1e-3 * steps.mean()]
            change = np.interp(early + lag * period, times, values) - values[: len(early)]
            # A jump that falls between two rows differs a lot at a few of them, and says nothing.
            if len(early) > 1 and np.quantile(abs(change), 0.7) > _DIFFERENT * values.std():
                return f"{lasts}, but does not repeat with that period"
        return ""
