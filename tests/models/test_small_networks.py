"""Networks of a few sites are kept dense. They must agree with the sparse ones, and never pay for sparse arithmetic."""

import json
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh
from hhspectral.errors import InputError
from hhspectral.models.base.description import encode
from hhspectral.models.base.storage import SMALL_SITES
from hhspectral.models.builders import assembly
from hhspectral.models.views.balance import balance
from hhspectral.models.views.blocks import Blocks
from hhspectral.models.views.passivity import only_loses_energy
from hhspectral.planning.traits import Traits


def random_arguments(seed):
    random = np.random.default_rng(seed)
    size, units = random.integers(2, 6), 10.0 ** (random.integers(4) * random.normal(size=5))

    def matrix(is_symmetric, share):
        links = np.triu(random.uniform(-0.2, 0.2, (size, size)) * (random.random((size, size)) < share), 1)
        back = 1 if is_symmetric else random.choice([0, -1, 9])
        whole = np.diag(random.uniform(1, 2, size)) + links + back * links.T
        return whole * np.outer(units[:size], units[:size])

    mass = matrix(True, random.choice([0, 0.7]))
    if seed % 4 == 0:
        mass[0] = mass[:, 0] = 0
    damping = random.choice([0, 0.1]) * (mass if seed % 3 else matrix(seed % 2, 0.5))
    tones = [{}, {"modulation": {1: 0.1j * matrix(True, 0.5)}}, {"mass_modulation": {2: (0.2 + 0j) * mass}}][
        seed % 5 % 3
    ]
    return {"mass": mass, "damping": damping, "stiffness": matrix(seed % 7 > 2, 0.7), "w": 1.3} | tones


def each_matrix(arguments, change):
    return {
        name: each_matrix(value, change) if isinstance(value, dict) else value if name == "w" else change(value)
        for name, value in arguments.items()
    }


@pytest.mark.parametrize("seed", range(40))
def test_a_small_network_has_the_traits_of_many_copies_of_it(seed):
    arguments = random_arguments(seed)
    small = hh.Network(**arguments)
    large = hh.Network(**each_matrix(arguments, lambda each: sp.block_diag([each] * SMALL_SITES)))

    def traits(network):
        balanced, bounds, blocks = balance(network), Traits(network, as_given=True).bounds, Blocks(network)
        return [
            *(network.is_massless, network.diagonal_lead, network.symmetric_stiffness, network.gyration is None),
            *(
                network.uniform_loss is None,
                network.uniform_loss or 0,
                only_loses_energy(network),
                balanced.changed,
                blocks.one_way,
            ),
            *(network.size / len(blocks.sites), bounds.lowest, bounds.fastest, bounds.most_friction, *bounds.bonds),
            *balanced.coordinate[: small.size],
            *balanced.network.stiffness.toarray()[: small.size, : small.size].ravel(),
        ]

    assert traits(small) == pytest.approx(traits(large), rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_descriptions_are_those_of_the_sparse_matrices(seed):
    arguments = random_arguments(seed)
    sparse = each_matrix(arguments, sp.coo_array)
    for network in (hh.Network(**arguments), hh.Network(**sparse), pickle.loads(pickle.dumps(hh.Network(**sparse)))):
        stored = json.loads(network.description)["parameters"]
        assert {name: stored[name] for name in sparse} == {name: encode(value) for name, value in sparse.items()}
        network.stiffness.check_format()


def ring(scale=1.0):
    parts = []
    for node in (1, 2, 3):
        swing = hh.Waveform.cosine(0.2, phase=2.1 * (node - 1))
        parts += [hh.Capacitor(node, 0, 4.7e-9 * scale, modulation=swing), hh.Inductor(node, 0, 1e-7 / node)]
        parts += [hh.Inductor(node, node % 3 + 1, 3.3e-7), hh.Resistor(node, node % 3 + 1, 700 * node)]
    return parts


@pytest.mark.parametrize("strays", [0, 30])
def test_a_small_circuit_is_summed_to_the_same_bits(monkeypatch, strays):
    sizes = np.random.default_rng(0).uniform(1e-12, 1e-10, strays)
    parts = [*ring(), hh.Resistor(1, "bare", 9), *(hh.Capacitor(1, 2 + n % 2, size) for n, size in enumerate(sizes))]
    small = hh.Circuit(parts, ports=[hh.Port(2)], w=1e7, Q=40).network().description
    monkeypatch.setattr(assembly, "SMALL_SITES", 0)
    assert small == hh.Circuit(parts, ports=[hh.Port(2)], w=1e7, Q=40).network().description


@pytest.mark.parametrize("size", [2, SMALL_SITES + 1])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (lambda n: {"mass": np.eye(n) + np.eye(n, k=1)}, "mass must be symmetric"),
        (lambda n: {"mass": 2 - np.eye(n)}, "mass must be positive definite"),
        (lambda n: {"mass_modulation": {1: 0.5}}, "mass with mass_modulation"),
        (lambda n: {"mass": np.arange(n), "mass_modulation": {1: 0.1}}, "a site that has no mass"),
        (lambda n: {"damping": np.ones((n, n + 1))}, "damping must have shape"),
        (lambda n: {"damping": 1j}, "damping must be real"),
        (lambda n: {"modulation": {1: np.nan}}, "NaN or infinity"),
        (lambda n: {"modulation": {1: 0.1}, "w": None}, "give w"),
    ],
)
def test_bad_input_is_refused_alike(size, changes, words):
    with pytest.raises(InputError, match=words):
        hh.Network(**{"mass": 1, "stiffness": np.ones(size), "w": 1} | changes(size))


def test_a_loop_over_tiny_models_constructs_no_sparse_array(monkeypatch):
    def ask(scale):
        circuit = hh.Circuit(ring(scale), ports=[hh.Port(1)], w=1e7)
        stiffness = scale * np.array([[2, -0.3], [-0.3, 1e4]])
        pair = hh.Network(mass=[1, 1e4], damping=[0.1, 3e3], stiffness=stiffness, w=0.7, modulation={1: [0.1, 0]})
        modes = hh.CoupledModes(hamiltonian=[[scale - 0.1j, 0.3], [0.3, 2 - 0.2j]])
        hh.floquet_modes(pair)
        return [
            hh.scattering(circuit, frequency=np.linspace(6e7, 7e7, 11)).stability,
            hh.response_spectrum(pair, pump=0, frequency=[1.3, 1.4]).stability,
            hh.steady_state(modes, pump=0, frequency=2).stability,
        ]

    ask(1.0)
    made = []
    for kind in (sp.csr_array, sp.csc_array, sp.coo_array, sp.dia_array):
        monkeypatch.setattr(kind, "__init__", lambda *a, own=kind.__init__, **k: made.append(a) or own(*a, **k))
    assert ask(1.1) == ["stable"] * 3
    assert not made
