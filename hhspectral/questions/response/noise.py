"""The response of some outputs to noise at every site and sideband."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...harmonic.signals.adjoint import Rows, rows_by_harmonics, rows_by_sidebands
from ...harmonic.signals.conversion import Conversion
from ...harmonic.signals.fluctuations import Baths
from ...harmonic.signals.noise_spectra import Spectra
from ...harmonic.solve.response import ResponseProblem
from .job import Response, ResponseJob

Found = dict[str, Array]


@dataclass(kw_only=True, eq=False)
class NoiseJob(ResponseJob[Found]):
    """Its ``traits`` are those of the transposed network, which is driven at each output in turn."""

    baths: Baths
    port_sites: Array
    #: Those whose motion is wanted.
    sites: Array

    def in_words(self) -> str:
        return f"the noise of {len(self.forces)} outputs at {len(self.frequencies):,} frequencies"

    def by_sidebands(self, conversion: Conversion) -> Response[Found]:
        return self._spectra(rows_by_sidebands(conversion, self.harmonics), conversion.rates, "direct")

    def by_harmonics(self, problem: ResponseProblem) -> Response[Found]:
        return self._spectra(rows_by_harmonics(problem), np.array([problem.network.w, 0.0]), problem.system.method)

    def _spectra(self, rows: Rows, rates: Array, method: str) -> Response[Found]:
        spectra = Spectra(rows, rates, self.baths, self.port_sites, self.traits.degree)
        return self.response(spectra.at(self.frequencies, self.sites, self.tol), {"method": method})
