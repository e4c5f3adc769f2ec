"""Pictures of results. Matplotlib is loaded only when one is drawn."""

from typing import TYPE_CHECKING

import xarray as xr

from ..core.types import PathName

if TYPE_CHECKING:
    from matplotlib.figure import FigureBase


def plot(result: xr.Dataset, path: PathName | None = None, *, figure: "FigureBase | None" = None) -> "FigureBase":
    """Draw any result, and return the figure.

    With ``path`` it is saved there, in the format of its suffix. Otherwise it is a pyplot figure, ready for
    ``plt.show()``. ``figure`` is a figure or subfigure of your own to draw in.
    """
    from .dispatch import draw

    return draw(result, path, figure)


def animate(result: xr.Dataset, path: PathName, *, fps: int = 15) -> None:
    """Write a lattice's ``evolve`` result as a GIF."""
    from .animation import write_animation

    write_animation(result, path, fps)
