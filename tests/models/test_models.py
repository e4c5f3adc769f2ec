from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import SMALL, random_network

import hhspectral as hh
from hhspectral.models.base.description import restore


def test_derived_values_are_the_papers():
    lattice = hh.HofstadterLattice(theta=1 / 4, omega0=2000, w=50, I0=0.5, s=5, gamma=0.1)
    assert (lattice.V, lattice.Omega_x, lattice.Omega_y) == pytest.approx((17.7, 4.4, 1.1), abs=0.05)
    assert lattice.omega_bar((12, 12)) == pytest.approx(2100 - 312.5 * 17 / 8000 - 5.5337**2 / 1000, abs=1e-5)
    assert list(lattice.regime().values()) == pytest.approx([8, 250 / 4.398, 11.35], rel=1e-3)


@pytest.mark.parametrize("theta", [0.25, Fraction(1, 4), "1/4", " 1 / 4", "0.25"])
def test_flux_in_any_form(theta):
    assert abs(SMALL.replace(theta=theta).network().modulation[1] - SMALL.network().modulation[1]).max() < 1e-13


def test_whichever_strength_was_given_stays_fixed():
    by_amplitude = SMALL.replace(V=SMALL.V)
    assert pytest.approx(0.5) == by_amplitude.I0
    assert by_amplitude.replace(theta="1/3").V == SMALL.V
    assert SMALL.replace(theta="1/3").I0 == 0.5


def test_network_entries_follow_the_equations():
    offsets = np.arange(20.0).reshape(5, 4) / 10
    lattice = SMALL.replace(
        ny=4, boundary=("open", "periodic"), missing=[(2, 1)], loss="friction", frequency_offsets=offsets
    )
    network, site = lattice.network(), lattice.site_index((2, 0))
    frequency = 200 - 2 * lattice.Omega_x - 2 * lattice.Omega_y + 2 * 20 + offsets[2, 0]
    row = np.zeros(19)
    row[site] = frequency + 4 * lattice.Omega_x + 4 * lattice.Omega_y  # the spring to the missing site is kept
    row[[lattice.site_index((1, 0)), lattice.site_index((3, 0))]] = -2 * lattice.Omega_x
    row[lattice.site_index((2, 3))] = -2 * lattice.Omega_y
    assert network.stiffness.toarray()[site] == pytest.approx(row)
    assert network.mass[site, site] == pytest.approx(1 / frequency)
    assert network.damping.diagonal() == pytest.approx(2 * 0.5 / 200)  # one friction coefficient for all
    assert network.uniform_loss is None


@pytest.mark.parametrize("s", [1, 2, 3, 5])
def test_modulation_in_time(s):
    lattice, time = SMALL.replace(s=s), 0.037
    phase = 2 * np.pi / 4 * (sum(lattice.positions()) + 2)
    expected = 2 * lattice.V * (np.cos(20 * time + phase) + (s - 1) * np.cos((s - 1) * 20 * time - phase))
    network = lattice.network()
    assert (network.matrix_at(0, time) - network.stiffness).diagonal() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"theta": 0}, "theta.*V is infinite"),
        ({"theta": "1/1"}, "theta"),
        ({"theta": "1/0"}, "theta"),
        ({"theta": np.nan}, "theta"),
        ({"omega0": np.nan}, "omega0"),
        ({"omega0": 5}, "omega0.*negative mass"),
        ({"gamma": -0.1}, "gamma"),
        ({"w": 0}, "w must be positive"),
        ({"nx": 2.5}, "nx"),
        ({"I0": 0.5, "V": 3}, "I0 or V"),
        ({"I0": 2.404825557695773}, "I0"),
        ({"boundary": "periodic"}, "nx must be a multiple of 20"),
        ({"boundary": ("open", "periodic")}, "ny must be a multiple of 4"),
        ({"boundary": "periodic", "theta": 2**-0.5}, "theta must be a fraction"),
        ({"boundary": "round"}, "boundary"),
        ({"boundary": ("open", "periodic"), "ny": 4, "hall_force": 1}, "hall_force"),
        ({"missing": [(9, 0)]}, "missing.*outside"),
        ({"frequency_offsets": np.zeros((3, 5))}, "frequency_offsets"),
        ({"gama": 1}, "gama"),
    ],
)
def test_bad_lattice(changes, message):
    with pytest.raises(hh.InputError, match=message):
        SMALL.replace(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mass": [1, -1]}, "mass must be positive.*site 1"),
        ({"mass": [[1, 2], [2, 1]]}, "mass must be positive definite"),
        ({"mass": [[1, 0.2], [0, 1]]}, "mass must be symmetric"),
        ({"damping": [1j, 0]}, "damping must be real"),
        ({"stiffness": sp.csr_array([[np.nan, 0], [0, 1]])}, "stiffness contains NaN"),
        ({"stiffness": [1j, 1]}, "stiffness must be real"),
        ({"stiffness": np.eye(3)}, "stiffness must have shape"),
        ({"modulation": {0: 1}}, "modulation"),
        ({"modulation": {10**6: 1}}, "limit"),
        ({"mass_modulation": {1: 0.6}}, "mass_modulation"),
    ],
)
def test_bad_network(changes, message):
    with pytest.raises(hh.InputError, match=message):
        hh.Network(**{"mass": [1, 1], "stiffness": [1, 2], "w": 1} | changes)


def test_a_network_keeps_its_own_copy():
    stiffness = sp.csr_array(np.diag([1.0, 2.0]))
    network = hh.Network(mass=1, stiffness=stiffness, w=1)
    stiffness.data[:] = 9
    assert network.stiffness.diagonal().tolist() == [1, 2]


@pytest.mark.parametrize(
    "model",
    [
        hh.disordered(SMALL.replace(missing=[(1, 1)], V=6), seed=1, frequency=1, coupling=0.1, phase=0.2),
        SMALL.network(),
        random_network(0),
        SMALL.unit_cell().finite((1, 2)),
        hh.lattice_circuit(SMALL).replace(ports=[hh.Port("0,0", name="in")]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_description_restores_the_model_exactly(model):
    before, after = model.network(), restore(model.description).network()
    assert before.matrices.keys() == after.matrices.keys()
    assert all((before.matrices[term] != after.matrices[term]).nnz == 0 for term in before.matrices)
    assert (before.reference_frequency(np.arange(4)) == after.reference_frequency(np.arange(4))).all()


@pytest.mark.parametrize("size", [3, 40])
def test_a_matrix_that_is_edited_before_the_first_analysis_counts(size):
    network = hh.Network(mass=1, damping=0.1, stiffness=np.full(size, 1.0), w=3)
    network.stiffness[0, 0] = 4
    state = hh.steady_state(network, pump=0, frequency=1.5)
    assert complex(state.displacement.sel(harmonic=0)[0]) == pytest.approx(1 / (4 - 1.5**2 - 0.15j))
