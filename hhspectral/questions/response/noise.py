"""The response of some outputs to noise at every site and sideband."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from ...harmonic.base.faults import Faults, report
from ...harmonic.signals.adjoint import Rows, rows_by_harmonics, rows_by_sidebands
from ...harmonic.signals.conversion import Conversion
from ...harmonic.signals.fluctuations import Baths
from ...harmonic.signals.noise_spectra import Spectra
from ...harmonic.solve.response import ResponseProblem
from ...harmonic.solve.system import Solving
from ...models.kinds.network import Network
from .job import Response, ResponseJob

Found = dict[str, Array]


@dataclass(kw_only=True, eq=False)
class NoiseJob(ResponseJob[Found]):
    """Its ``traits`` are those of the transposed network, which is driven at each output in turn."""

    #: The network before it was transposed.
    original: Network
    baths: Baths
    port_sites: Array
    #: Those whose motion is wanted.
    sites: Array

    def in_words(self) -> str:
        return f"the noise of {len(self.forces)} outputs at {len(self.frequencies):,} frequencies"

    def problem(self, solving: Solving) -> ResponseProblem:
        return ResponseProblem(self.traits, self.backend, solving, self.fixed_window, self.circuit, self.original)

    def by_sidebands(self, conversion: Conversion) -> Response[Found]:
        found, faults = self._spectra(rows_by_sidebands(conversion, self.harmonics), conversion.rates)
        report(found["error"], faults, self.tol, self.cause_by_sidebands)
        return self.response(found, {"method": "direct"})

    def by_harmonics(self, problem: ResponseProblem) -> Response[Found]:
        return self.by_rows(rows_by_harmonics(problem), problem, problem.system.method)

    def by_rows(self, rows: Rows, problem: ResponseProblem, method: str) -> Response[Found]:
        found, faults = self._spectra(rows, np.array([problem.network.w, 0.0]))
        worst = np.nan_to_num(found["error"]).argmax()
        report(found["error"], faults, self.tol, problem.cause(found["truncation"][worst], found["error"][worst]))
        problem.warn_if_beyond_data(self.tol)
        return self.response(found, {"method": method})

    def _spectra(self, rows: Rows, rates: Array) -> tuple[Found, Faults]:
        spectra = Spectra(rows, rates, self.baths, self.port_sites, self.traits.degree)
        return spectra.at(self.frequencies, self.sites, self.tol)
