"""Networks of oscillators that repeat in one or two directions."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...errors import InputError
from ..base.equation import DAMPING, MASS, STIFFNESS, Term
from ..base.jumps import Jumps
from .cell import Cell, Couplings, Cut
from .coefficients import STATIC_FIELDS, TONE_FIELDS, as_arguments
from .network import Network


class PeriodicNetwork(Cell):
    """A unit cell with couplings to other cells. A Bloch wave has q(cell R) = q e^{ik·R}.

    Each coefficient of ``Network`` is given as ``{offset: matrix}``. The offset is a tuple of whole numbers,
    and entry (i, j) couples site i of a cell to site j of the cell at that offset. A bare matrix stands for
    offset zero. Where the opposite offset is left out, it is the transpose.

    Parameters
    ----------
    vectors
        The lattice vectors, one per periodic direction, as rows. By default the unit vectors.
    positions
        The sites' places in the cell, as rows, in the Cartesian coordinates of ``vectors``. By default the origin.
    modes_per_band
        How many consecutive Bloch modes count as one band, for a cell that is larger than its physics needs.
    centre
        A frequency in the middle of the bands, from which they are put in order around the quasi-energy circle.
        By default, the circle is cut in its widest gap.
    """

    kind: ClassVar[str] = "periodic"
    tone_fields = TONE_FIELDS

    def __init__(
        self,
        *,
        mass: Couplings,
        stiffness: Couplings,
        w: float | None = None,
        damping: Couplings | None = None,
        modulation: Mapping[int, Couplings] | None = None,
        damping_modulation: Mapping[int, Couplings] | None = None,
        mass_modulation: Mapping[int, Couplings] | None = None,
        vectors: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        reference_frequency: ArrayLike | None = None,
        modes_per_band: int = 1,
        centre: float | None = None,
        jumps: Jumps | None = None,
    ) -> None:
        given = {
            (MASS, 0): mass,
            (DAMPING, 0): 0.0 if damping is None else damping,
            (STIFFNESS, 0): stiffness,
        }
        for order, tones in enumerate((modulation, damping_modulation, mass_modulation)):
            if not isinstance(tones, Mapping | None):
                raise InputError(f"{TONE_FIELDS[order]} must be a dict of tone number to couplings")
            given |= {
                (order, checks.integer(f"a tone of {TONE_FIELDS[order]}", k, minimum=1)): v
                for k, v in (tones or {}).items()
            }
        named = {term: (_field(term), value) for term, value in given.items()}
        super().__init__(
            named, w=w, vectors=vectors, positions=positions, modes_per_band=modes_per_band, centre=centre, jumps=jumps
        )
        self._reference = None
        if reference_frequency is not None:
            self._reference = checks.array("reference_frequency", reference_frequency, shape=(self.size,))
        self.w = self.small_torus.w  # building the torus also checks the mass

    def arguments(self, terms: dict[Term, Any]) -> dict[str, Any]:
        return as_arguments(terms)

    def _sample(self, **arguments: Any) -> Network:
        return Sample(**arguments)

    def _per_site(self, copies: int) -> dict[str, Any]:
        return {"reference_frequency": None if self._reference is None else np.tile(self._reference, copies)}


class Sample(Cut):
    kind: ClassVar[str] = "sample"


def _field(term: Term) -> str:
    return f"{TONE_FIELDS[term[0]]}[{term[1]}]" if term[1] else STATIC_FIELDS[term[0]]
