"""Scattering results for scikit-rf, and through it as Touchstone files."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core import checks
from ..core.types import PathName
from ..errors import BackendError, InputError
from .atomic import atomic
from .kinds import TOUCHSTONE
from .text import inert

if TYPE_CHECKING:
    import skrf


def to_skrf(result: xr.Dataset, *, harmonic: int = 0) -> "skrf.Network":
    """One sideband of a ``scattering`` result as a ``skrf.Network``, against the input frequency."""
    library = _scikit_rf()
    if not isinstance(result, xr.Dataset) or result.attrs.get("analysis") != "scattering":
        raise InputError("result must come from scattering")
    if checks.integer("harmonic", harmonic) not in result.harmonic.values:
        raise InputError(
            f"harmonic must be within {result.harmonic.values[0]}…{result.harmonic.values[-1]}, not {harmonic}"
        )
    ordered = result.isel(frequency=np.unique(result.frequency.values, return_index=True)[1])
    notes = [f"hhspectral {result.version}: harmonic {harmonic}, stability {result.stability}"]
    notes += [f"number {number} is {inert(name)}" for number, name in enumerate(result.output.values, 1)]
    return library.Network(
        frequency=library.Frequency.from_f(ordered.frequency_hz.values, unit="Hz"),
        s=ordered.S.sel(harmonic=harmonic).values,
        z0=np.tile(result.impedance.values, (ordered.sizes["frequency"], 1)),
        name="hhspectral",
        comments="\n".join(notes),
    )


def write_touchstone(result: xr.Dataset, path: PathName, *, harmonic: int = 0) -> None:
    """The suffix must be .sNp for N ports; or .ts, which also allows ports of different impedance."""
    network = to_skrf(result, harmonic=harmonic)
    check_touchstone(path, result.impedance.values)
    version = {"version": "2.0"} if Path(path).suffix.lower() == ".ts" else {}
    text = network.write_touchstone(return_string=True, skrf_comment=False, **version)
    with atomic(path, "touchstone", TOUCHSTONE) as draft:
        draft.write_text(text, encoding="ascii")


def _scikit_rf() -> Any:
    try:
        import skrf
    except ImportError:
        raise BackendError("Touchstone export needs scikit-rf: pip install scikit-rf") from None
    return skrf


def check_touchstone(path: PathName, impedances: Any) -> None:
    """Whether such a file can be written, so that a command can fail before its work."""
    writer = _scikit_rf().Network.write_touchstone
    if Path(path).suffix.lower() == ".ts" and "version" not in inspect.signature(writer).parameters:
        raise BackendError("a .ts file needs scikit-rf 2.1 or later: pip install --upgrade scikit-rf")
    allowed = [".ts"] if np.ptp(impedances) > 1e-12 * max(impedances) else [f".s{len(impedances)}p", ".ts"]
    if Path(path).suffix.lower() not in allowed:
        raise InputError(
            f"touchstone: for these ports the file's name must end in {' or '.join(allowed)}, not {Path(path).name}"
        )
