"""The Floquet modes: all of them, or those near a quasi-energy."""

from . import condensed, dense, searches, static
from .job import MODES, FoundModes, ModesJob, every_mode

__all__ = ["MODES", "FoundModes", "ModesJob", "every_mode"]

MODES.add(
    condensed.ByCondensing(),
    static.ByLevelSearch(),
    static.ByAllLevels(),
    static.ByStaticSearch(),
    *searches.SEARCHES,
    dense.ByDenseMap(),
    dense.ByImplicitSteps(),
    dense.ByFirstOrderMap(),
    dense.ByReducedModel(),
    dense.ByTones(),
)
