"""Which picture goes with which analysis."""

from collections.abc import Callable
from typing import Any

import xarray as xr

Picture = Callable[[xr.Dataset, Any], None]
Size = tuple[float, float]

SINGLE, WIDE, LARGE = (6.0, 4.8), (10.0, 4.3), (9.0, 7.0)
PICTURES: dict[str, tuple[Picture, Size]] = {}


def picture_of(*analyses: str, size: Size = SINGLE) -> Callable[[Picture], Picture]:
    """Marks ``picture(result, figure)`` as the one for results whose attribute ``analysis`` is among these."""

    def register(picture: Picture) -> Picture:
        PICTURES.update(dict.fromkeys(analyses, (picture, size)))
        return picture

    return register
