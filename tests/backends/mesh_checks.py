"""Run under mpirun: the responses of a mesh, on a basis whose rows are split between the ranks."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import membrane, relative

import hhspectral as hh
from hhspectral.backends import world
from hhspectral.harmonic.solve.mesh.basis import Basis

warnings.simplefilter("error")
ANSWERED, UNCHECKED = "response: grown basis answered", {"check_stability": False}
rows, start = [], Basis.start
Basis.start = lambda self, count: rows.append(len(self.shapes)) or start(self, count)

drum = membrane(30, depth=0.04)
force = np.random.default_rng(0).normal(size=2 * drum.size).view(complex)
state = hh.steady_state(drum, drive=force, frequency=5.3, **UNCHECKED)
assert (state.methods_tried, state.backend, state.ranks) == (ANSWERED, "petsc", world().size)
assert rows[0] <= -(-drum.size // world().size)
exact = hh.steady_state(drum, drive=force, frequency=5.3, tol=1e-9, backend="scipy", method="iterative", **UNCHECKED)
assert relative(state.displacement.reindex_like(exact, fill_value=0), exact.displacement) < 1e-6
assert relative(state.amplitude, exact.amplitude) <= state.error_estimate <= 1e-6

# A spring that acts one way, from the last rank to the first; and ports that some ranks do not hold.
band = np.linspace(4.1, 6.3, 9)
one_way = sp.csr_array(([0.01], ([45], [800])), shape=(900, 900))
network = drum.replace(stiffness=drum.stiffness + one_way)
options = {"ports": [hh.Port(130, damping=0.3), hh.Port(215, damping=0.1)], "tol": 1e-4, **UNCHECKED}
found = hh.scattering(network, frequency=band, **options)
assert found.methods_tried == ANSWERED
direct = hh.scattering(network, frequency=band[4], backend="scipy", method="iterative", **options).S[0]
assert abs(found.S[4].reindex_like(direct, fill_value=0) - direct).max() <= found.error[4] + 1e-5

with pytest.warns(hh.AccuracyWarning, match="too few"):
    short = hh.steady_state(network, pump=700, frequency=5.3, harmonics=1, **UNCHECKED)
assert short.methods_tried == ANSWERED

if hh.rank() == 0:
    print("all ranks agree")
