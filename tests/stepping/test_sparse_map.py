import numpy as np
import pytest
import scipy.sparse as sp
from oracles import relative

import hhspectral as hh
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.stepping.maps.repetition import representatives
from hhspectral.stepping.maps.sparse_map import sparse_map
from hhspectral.stepping.periods.envelope_stepper import period_stepper
from hhspectral.stepping.periods.taylor_stepper import TaylorStepper

LATTICE = hh.HofstadterLattice(nx=60, ny=50, theta="1/5", omega0=2012.5)
ONE_SITE = np.zeros((60, 50))
ONE_SITE[31, 22] = 1


def one_way_ring(size=3000):
    """Only a bond that leads out of site 1500 differs, so that its own equation does not show it."""
    values = np.where(np.arange(size - 1) == 1500, 3.0, 1.0)
    stiffness = sp.diags_array([np.full(size, 100.0), values, [1.0]], offsets=[0, -1, size - 1])
    return hh.Network(mass=1, stiffness=stiffness, w=7, modulation={1: np.exp(2j * np.pi * np.arange(size) / 3)})


MODELS = {
    "open": LATTICE,
    "torus": LATTICE.replace(boundary="periodic"),
    "coupled signs": LATTICE.replace(omega0=254),
    "holes": LATTICE.replace(missing=[(30, 20), (0, 7)]),
    "a faint defect": LATTICE.replace(frequency_offsets=1e-4 * ONE_SITE),
    "a weak spring": LATTICE.replace(omega0=254, coupling_factors=1 - np.array([0.5, 0])[:, None, None] * ONE_SITE),
    "one way": one_way_ring(),
}


@pytest.mark.parametrize("name", MODELS)
def test_repeated_columns_give_the_map_at_every_site(name):
    network = MODELS[name].network()
    subdomain = Subdomain(network)
    stepper, exact = period_stepper(network, subdomain, 1e-8), TaylorStepper(network, subdomain, 1e-12)
    start = np.exp(2j * np.pi * np.random.default_rng(0).random((network.size, 2)))
    moved = sparse_map(stepper, 2000).apply(stepper.coordinates(exact.canonical(start)))
    assert stepper.is_split == (network.w == 50 and MODELS[name].omega0 > 1000)
    assert abs(stepper.canonical(stepper.dressed(moved)) - exact.canonical(exact.apply(start))).max() < 1e-7
    assert len(representatives(subdomain, stepper.rows, stepper.links, 4)[0]) < network.size / 3


def test_the_distinct_columns_do_not_grow_with_the_lattice():
    counts = []
    for side in (50, 100):
        network = LATTICE.replace(nx=side, ny=side, theta=0.2).network()
        stepper = period_stepper(network, Subdomain(network), 1e-12)
        counts.append(len(representatives(stepper.subdomain, stepper.rows, stepper.links, 8)[0]))
    assert counts[0] == counts[1]


def test_sites_without_bonds():
    network = hh.Network(mass=1, stiffness=np.linspace(1e4, 1.1e4, 300), w=1, modulation={1: 10})
    stepper, start = period_stepper(network, Subdomain(network), 1e-10), np.ones((300, 2), complex)
    assert stepper.is_split
    assert relative(sparse_map(stepper, 10).apply(start), stepper.apply(start)) < 1e-10


@pytest.mark.parametrize("w", [1, 300])
def test_bonds_too_faint_to_reach_a_neighbour(w):
    stiffness = 1e4 * sp.eye_array(300) + 1e-12 * (sp.eye_array(300, k=1) + sp.eye_array(300, k=-1))
    network = hh.Network(mass=1, stiffness=stiffness, w=w, modulation={1: 10})
    stepper, start = period_stepper(network, Subdomain(network), 1e-10), np.ones((300, 2), complex)
    assert relative(sparse_map(stepper, 10).apply(start), stepper.apply(start)) < 1e-10
