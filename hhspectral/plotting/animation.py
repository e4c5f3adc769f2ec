"""A lattice's motion as a GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure

from ..core import checks
from ..core.results import require_whole
from ..core.types import PathName
from ..errors import InputError
from ..io.atomic import atomic, check_writable
from ..io.kinds import PICTURE
from .sites import site_map
from .style import brightness

_MOST_FRAMES = 120


def check_animation_name(path: PathName) -> None:
    if check_writable(path, "animate", PICTURE).suffix.lower() != ".gif":
        raise InputError(f"animate: {Path(path).name} must end in .gif")


def write_animation(result: xr.Dataset, path: PathName, fps: int) -> None:
    require_whole(result, "result")
    if not isinstance(result, xr.Dataset) or result.attrs.get("analysis") != "evolve" or "x" not in result.dims:
        raise InputError("animate needs the result of evolve on a lattice")
    check_animation_name(path)
    frames = abs(result.alpha[:: -(-result.sizes["time"] // _MOST_FRAMES)]) ** 2
    figure, writer = (
        Figure((4.4, 3.7), layout="constrained"),
        PillowWriter(checks.integer("fps", fps, minimum=1)),
    )
    axes = figure.subplots()
    image = site_map(axes, frames[0], "|α|², relative to the frame's peak", norm=brightness(1))
    with atomic(path, "animate", PICTURE) as draft, writer.saving(figure, draft, dpi=80):
        for frame in frames:
            image.set_data(frame.values.T / max(np.nanmax(frame.values), 1e-300))
            axes.set_title(f"t = {float(frame.time):.3g}")
            writer.grab_frame()
            figure.set_layout_engine("none")  # so that the picture does not jitter as the title changes
