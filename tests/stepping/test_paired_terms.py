"""On a lattice, the Taylor series finds two terms in one pass, if only the stiffness is modulated or couples sites."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp

import hhspectral as hh
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.taylor.propagator import Propagator

SITES = 104


@pytest.mark.parametrize("lossy_bonds", [0.0, 0.02])
def test_a_driven_period_agrees_with_runge_kutta(lossy_bonds):
    random = np.random.default_rng(1)

    def chain(own, bonds):
        above, below = bonds * random.normal(size=(2, SITES - 1))
        return sp.diags_array([below, own, above], offsets=[-1, 0, 1], format="csr")

    mass, stiffness = random.uniform(0.5, 2, SITES), chain(random.uniform(5, 30, SITES), 1.0)
    damping = chain(0.3 * random.integers(0, 2, SITES), lossy_bonds)
    tones = {tone: chain(random.normal(size=SITES), 0.3) * np.exp(1j * tone) for tone in (1, 3)}
    network = hh.Network(mass=mass, stiffness=stiffness, damping=damping, w=2, modulation=tones)
    start, drive = random.normal(size=(2, SITES, 2)), random.normal(size=(SITES, 2, 2)) @ [1, 1j]

    def rate(time, flat):
        q, velocity = flat.reshape(start.shape)
        swing = sum(each @ q * np.exp(-2j * tone * time) for tone, each in tones.items())
        force = 2 * (drive * np.exp(-3.3j * time) - swing).real - stiffness @ q - damping @ velocity
        return np.ravel([velocity, force / mass[:, None]])

    exact = solve_ivp(rate, (0.2, 3), start.ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[:, -1].reshape(start.shape)
    propagator = Propagator(Subdomain(network), tol=1e-11, frequency=3.3)
    assert propagator._has_paired_terms == (not lossy_bonds)
    for _ in ("even", "odd"):
        assert abs(propagator.advance(start, 0.2, 3, drive=drive, frequency=3.3) - exact).max() < 1e-9
        propagator.terms += 1
