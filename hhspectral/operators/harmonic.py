"""The harmonic-balance operator that takes the displacement to the force.

(A X)_m = Σ_k [K_k − i ω_{m−k} C_k − ω_m ω_{m−k} M_k] X_{m−k},   ω_m = ω + m w.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..core.arrays import Array
from ..errors import InputError, InputWarning, warn
from ..harmonic.base.window import Window
from ..harmonic.direct.multiports import at_either_sign, is_outside_data
from ..models.base.multiport import Multiport
from ..models.kinds.network import Network
from ..models.views.subdomain import Subdomain
from .coefficients import signed_terms
from .shifted_sum import Shifted, ShiftedSum

# Nearer than this to a short, a part's admittance swallows half the digits of the coefficients beside it.
_NEAREST_SHORT = 1e-8


def harmonic_sum(network: Network, subdomain: Subdomain, window: Window, frequency: float) -> ShiftedSum:
    """The ``subdomain`` is of the network, or of its rotating-wave model."""
    target, terms = frequency + window.harmonics * network.w, []
    is_rotating = subdomain.equation.degree < network.degree
    # The rotating-wave model takes 2√Z X to force/√Z. The drive of coupled modes stands beside H a.
    scale = np.sqrt(2 * network.impedance(subdomain.sites)) if is_rotating else None
    sign = -1 if network.degree == 1 else 1
    for (order, tone), matrix in signed_terms(subdomain, scale).items():
        source = frequency + (window.harmonics - tone) * network.w
        terms.append(Shifted(matrix, tone, sign * (np.ones(len(window)), -1j * source, -target * source)[order]))
    for multiport in network.multiports:
        terms += _returned_waves(multiport, subdomain, target)
    return ShiftedSum(terms, len(window), subdomain.cuts, subdomain.comm)


def _returned_waves(multiport: Multiport, subdomain: Subdomain, frequencies: Array) -> Iterator[Shifted]:
    """A part sends back the waves a = S (V/√Z − a), which drive the currents 2a/√Z."""
    part, incidence = multiport.part, multiport.incidence(subdomain.equation.size)
    if (outside := is_outside_data(part, frequencies)).any():
        warn(
            f"the sideband at {abs(frequencies[outside][0]) / (2 * np.pi):.6g} Hz is outside the data of {part.label}, "
            "which keeps its end values there",
            InputWarning,
        )
    scattering = at_either_sign(part, frequencies) * (frequencies != 0)[:, None, None]  # a still flux has no voltage
    loop = np.eye(incidence.shape[0]) + scattering
    if (shorts := np.linalg.svd(loop, compute_uv=False)[:, -1] < _NEAREST_SHORT).any():
        raise InputError(
            f"{part.label} has no admittance matrix at {abs(frequencies[shorts][0]) / (2 * np.pi):.6g} Hz, where it "
            "is a short or a through, so there is no operator on the sites. Move the frequency, or use steady_state"
        )
    weights = 2j * frequencies[:, None, None] * np.linalg.solve(loop, scattering)
    for out, into in np.ndindex(loop.shape[1:]):
        coupling = sp.csr_array(incidence[[out]].T @ incidence[[into]])
        yield Shifted(coupling[subdomain.first : subdomain.last], 0, weights[:, out, into])
