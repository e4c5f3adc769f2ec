"""The growth of large static networks, against their exact levels."""

import numpy as np
import pytest
from static_models import energies_of, membrane

import hhspectral as hh


@pytest.mark.parametrize("rows", [7, 36])
@pytest.mark.parametrize(
    ("free", "softening", "damping"),
    [
        (False, 0, (0.2, 0)),
        (False, 0, (0.2, 1e-3)),
        (False, 0, (20, 0)),  # the lowest modes are overdamped
        (False, 0, (6, 0.5)),  # all are, and the highest creep the slowest
        (False, 0, (-0.1, 1e-3)),
        (False, 60, (0.2, 0)),
        (True, 0, (0, 1e-3)),
        (True, 0, (0, 0)),
    ],
)
def test_the_fastest_mode_of_a_membrane(rows, free, softening, damping):
    stiffness, mass, levels = membrane(rows, rows + 1, free)
    stiffness, exact = stiffness - softening * mass, energies_of(levels - softening, *damping)
    network = hh.Network(mass=mass, stiffness=stiffness, damping=damping[0] * mass + damping[1] * stiffness)
    found, rate = hh.stability(network), exact.imag.max()
    route = "symmetric eigenproblem" if rows == 7 else "Hermitian shift-invert"
    assert found.methods_tried == f"growth: {route} answered"
    assert found.stability == ("unstable" if rate > 0 else "stable")
    assert abs(found.growth_rate - rate) <= found.error_estimate + 1e-11
    assert found.error_estimate < 1e-8
    if "growing_modes" in found or damping[0] >= 0:
        assert found.growing_modes == np.sum(exact.imag > 0)
