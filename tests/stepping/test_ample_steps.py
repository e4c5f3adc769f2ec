"""A tiny network's map is first tried with ample steps, which are calibrated only if they fall short."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hhspectral as hh
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.maps.period_map import PeriodMap


@pytest.mark.parametrize(("depth", "coupling", "is_ample"), [(0.2, 0, True), (0.2, 0.3, True), (0.97, 0, False)])
def test_the_map_is_within_its_error_either_way(depth, coupling, is_ample):
    mass, stiffness = np.array([[1, coupling], [coupling, 1.5]]), np.array([[2, -0.4], [-0.4, 3]])
    network = hh.Network(mass=mass, stiffness=stiffness, damping=0.1, w=2, mass_modulation={1: depth / 2 * mass})

    def rate(time, flat):
        q, p = flat.reshape(2, 2, 4)
        velocity = np.linalg.solve(mass * (1 + depth * np.cos(2 * time)), p)
        return np.ravel([velocity, -stiffness @ q - 0.1 * velocity])

    exact = solve_ivp(rate, (0, np.pi), np.eye(4).ravel(), "DOP853", rtol=1e-13, atol=1e-13).y[:, -1].reshape(4, 4)
    units = np.sqrt(network.impedance(np.arange(2)))
    units = np.append(units, 1 / units)
    period_map = PeriodMap(Subdomain(network), 1e-12)
    matrix, error = period_map.columns()
    assert period_map._propagator.is_calibrated != is_ample
    assert abs(matrix - exact * units[:, None] / units).max() < error + 3e-12
    assert error < 1e-10
