"""The operator kernel against this machine's memory bandwidth and arithmetic peak, on one core."""

import numba
import numpy as np
from common import PAPER, report, timed

from hhspectral.core.resources import single_threaded
from hhspectral.harmonic.base.operator import HarmonicOperator
from hhspectral.harmonic.base.window import Window
from hhspectral.models.views.subdomain import Subdomain


@numba.njit(fastmath=True)
def scale(x: np.ndarray, out: np.ndarray) -> None:
    """STREAM's "scale": one array read and one written, like the operator."""
    for i in range(len(x)):
        out[i] = 1.5 * x[i]


with single_threaded():
    operator = HarmonicOperator(Subdomain(PAPER.replace(nx=500, ny=500).network()), Window(-25, 22), 2100.0)
    x, out = np.ones((2, *operator.shape), complex)
    seconds, _ = timed(lambda: operator.apply(x, out), 21)
    stream, _ = timed(lambda: scale(x.view(float).ravel(), out.view(float).ravel()), 21)
    square = np.ones((2000, 2000))
    peak = 2 * 2000**3 / timed(lambda: square @ square, 5)[0]
table = operator.subdomain.table
traffic = 2 * x.nbytes + sum(part.nbytes for part in table)
# Per harmonic: 4 operations for a real entry, 8 for a complex one, and 8 more for each of the two weighted terms.
entries = np.concatenate([table.onsite.ravel(), table.value])
operations = (4 * entries.size + 4 * np.count_nonzero(entries.imag) + 2 * 8 * len(x)) * x.shape[1]
bandwidth = 2 * x.nbytes / stream
report("memory bandwidth, GB/s", bandwidth / 1e9)
report("arithmetic peak (dgemm), Gflop/s", peak / 1e9)
report("operator at 500 × 500, ns per site and harmonic", 1e9 * seconds / x.size)
report("  share of the bandwidth", traffic / seconds / bandwidth)
report("  share of the arithmetic peak", operations / seconds / peak)
print("the roofline's limit is", "bandwidth" if traffic / bandwidth > operations / peak else "arithmetic")
