"""Parts that are known by their S-matrix against frequency, such as transmission lines and measured blocks."""

import math
from typing import Any, ClassVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ...core.arrays import Array, Sparse
from .description import Describable


class Scatterer(Describable):
    """A circuit element with ports, each between two nodes."""

    label: str
    terminals: tuple[tuple[str, str], ...]
    impedances: Array
    #: The angular frequencies between which S is known.
    band: tuple[float, float] = (0.0, math.inf)
    is_passive: bool = True

    def scattering(self, frequencies: Array) -> Array:
        """S with shape (frequency, out, in), for e^{-iωt} with ω ≥ 0. Outside the ``band`` it keeps its end values."""
        raise NotImplementedError

    def transposed(self) -> "Scatterer":
        """The part with Sᵀ in place of S. The default suits a reciprocal part."""
        return self


class Multiport(Describable):
    """A ``part`` whose ports lie between these ``sites`` (port, 2), with −1 for the ground.

    The network's damping includes a matched load on each port, so the part adds only the waves that it sends back.
    """

    kind: ClassVar[str] = "multiport"

    def __init__(self, part: Scatterer, sites: ArrayLike) -> None:
        self.part, self.sites = part, np.array(sites, int)

    def incidence(self, size: int) -> Sparse:
        """The matrix (port, site) that turns the sites' voltages into each port's V/√Z."""
        port, end = np.nonzero(self.sites >= 0)
        values = (1 - 2 * end) / np.sqrt(self.part.impedances[port])
        return sp.csr_array((values, (port, self.sites[port, end])), shape=(len(self.sites), size))

    def parameters(self) -> dict[str, Any]:
        return {"part": self.part, "sites": self.sites}
