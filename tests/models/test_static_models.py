"""Where nothing is modulated, no w is needed."""

import numpy as np
import pytest
import scipy.linalg as la
from oracles import membrane

import hhspectral as hh


def test_a_network_gives_its_natural_frequencies_unfolded():
    mesh = membrane(5)
    network = hh.Network(mass=mesh.mass, stiffness=mesh.stiffness)
    exact = np.sqrt(la.eigvalsh(mesh.stiffness.toarray(), mesh.mass.toarray()))
    modes = hh.floquet_modes(network)
    assert np.sort(modes.quasi_energy.values)[25:] == pytest.approx(exact, rel=1e-10)
    assert hh.model_of(modes).w == network.w
    assert hh.floquet_modes(network.replace(stiffness=100 * mesh.stiffness)).quasi_energy.max() == pytest.approx(
        10 * exact[-1]
    )
    assert hh.stability(network).stable


def test_a_periodic_chain_gives_its_dispersion():
    chain = hh.PeriodicNetwork(mass=1, stiffness={0: 3, 1: -1})
    bands = hh.bloch_bands(chain, grid=16)
    assert bands.quasi_energy.values[:, 0] == pytest.approx(np.sqrt(3 - 2 * np.cos(bands.k1.values)))
    assert chain.finite(7).w == chain.w


def test_a_modulation_needs_w():
    with pytest.raises(hh.InputError, match="give w"):
        hh.Network(mass=1, stiffness=1, modulation={1: 0.1})
    with pytest.raises(hh.InputError, match="give w"):
        hh.modulated(hh.Network(mass=1, stiffness=1), hh.Waveform.cosine(0.1))
    with pytest.raises(hh.InputError, match="give w"):
        hh.PeriodicNetwork(mass=1, stiffness={0: 3, 1: -1}, modulation={1: 0.1})
