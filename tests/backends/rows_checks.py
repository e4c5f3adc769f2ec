"""Run under mpirun by test_rows.py. Networks held by rows, against the same ones whole on SciPy."""

import json
import sys
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from by_rows import SIDE, SIZE, coupled_modes, distributed, line, mesh, oscillators, springs, static, uneven
from oracles import energies, relative
from petsc4py import PETSc

import hhspectral as hh
from hhspectral.backends import by_rows, world
from hhspectral.models.base import shared
from hhspectral.models.views.balance import balance
from hhspectral.models.views.blocks import Blocks
from hhspectral.models.views.subdomain import Subdomain
from hhspectral.planning.graph import Graph
from hhspectral.planning.method import Method, Stage
from hhspectral.questions.response.job import RESPONSE
from hhspectral.stepping.base.inverse_mass import InverseMass
from hhspectral.stepping.base.links import Links

warnings.simplefilter("error", hh.HHSpectralWarning)
comm = world()
OWN = slice(*comm.cuts(SIZE)[comm.rank : comm.rank + 2])
UPPER = sp.triu(springs(), 1, "csr")
gathers, gather = [], shared._gathered
shared._gathered = lambda value, on_all: (
    gathers.extend([on_all] * len(shared.shared_in(value))) or gather(value, on_all)
)


def users_rows(size):
    """Far from even, and none at all on rank 1."""
    cuts = [0, *[size // 7 * 2] * (comm.size - 1), size] if comm.size > 2 else [0, size, size]
    return slice(*cuts[comm.rank : comm.rank + 2])


def as_petsc(values, kind="aij"):
    if np.iscomplexobj(values) and PETSc.ScalarType is np.float64:
        return as_petsc(values.real, kind), as_petsc(values.imag, kind)
    size, own = values.shape[0], values[users_rows(values.shape[0])]
    if values.ndim == 1:
        return PETSc.Vec().createWithArray(own.astype(PETSc.ScalarType), size=(len(own), size))
    rows = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data.astype(PETSc.ScalarType)
    matrix = PETSc.Mat().createAIJ(((own.shape[0], size),) * 2, csr=rows)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
    return matrix if kind == "aij" else matrix.convert(kind)


def as_rows(values):
    return hh.LocalRows(values[users_rows(values.shape[0])])


def both(given, spread=as_rows):
    kind = hh.CoupledModes if "hamiltonian" in given else hh.Network
    return kind(**distributed(given, spread)), kind(**given)


def compared(analysis, pair, *, may_gather=False, **options):
    gathers.clear()
    found = analysis(pair[0], **options)
    assert not any(gathers) if may_gather else not gathers
    expected = comm.on_rank(0, lambda: analysis(pair[1], backend="scipy", **options))
    assert found.attrs.get("stability") == expected.attrs.get("stability")
    return found, expected


def check_input():
    given = oscillators()
    for kind in ("aij", "baij", "sbaij"):
        network = hh.Network(**given | {"stiffness": (stiffness := as_petsc(mesh()["stiffness"], kind))})
        assert (stiffness.getType(), stiffness.getRefCount()) == (f"mpi{kind}", 1)
        stiffness.destroy()
        assert not (network.gathered().stiffness - mesh()["stiffness"]).nnz
    small = hh.Network(mass=as_petsc(np.ones(9)), stiffness=as_petsc(springs(3), "dense"))
    assert not (small.stiffness - springs(3)).nnz
    cuts = comm.cuts(SIZE)[::-1][comm.rank : comm.rank + 2]
    backwards = hh.LocalRows(given["stiffness"][cuts[1] : cuts[0]], first=cuts[1])
    network, whole = hh.Network(**given | {"stiffness": backwards}), hh.Network(**given)
    assert network.gathered().description == whole.description
    if comm.rank == 1:  # none of this may wait for the others
        assert (repr(network), network.uniform_loss) == (repr(whole), whole.uniform_loss)
        with pytest.raises(hh.InputError, match="gathered"):
            _ = network.stiffness
        with pytest.raises(hh.InputError, match="gathered"):
            hh.steady_state(network, pump=0, frequency=10, backend="scipy")

    spoilt, last = np.ones(SIZE), np.arange(SIZE) == SIZE - 1
    spoilt[-1] = np.nan
    for change, words in [
        ({"mass": as_rows(spoilt)}, "mass contains NaN"),
        ({"mass": as_rows(1 - 2.0 * last)}, f"is -1 at site {SIZE - 1}"),
        ({"mass": as_rows(sp.csr_array(sp.eye_array(SIZE) + 0.1 * sp.eye_array(SIZE, k=SIZE - 1)))}, "symmetric"),
        ({"mass": as_rows(sp.csr_array(springs() - sp.eye_array(SIZE)))}, "positive definite"),
        ({"mass": as_rows(np.ones(SIZE)), "mass_modulation": {1: 0.6 * last}}, "mass_modulation"),
        ({"damping": as_rows(1j * last)}, "damping must be real"),
        ({"damping": as_rows(np.ones(SIZE + 1)), "mass": as_rows(np.ones(SIZE))}, "damping must have"),
        ({"stiffness": as_rows(springs()[:-1])}, "stiffness must be square"),
        ({"stiffness": hh.LocalRows(np.ones(SIZE // comm.size), first=0)}, "row 0 is given by two"),
        ({"stiffness": PETSc.Mat().createAIJ((SIZE, SIZE), nnz=1)}, "stiffness is not assembled"),
        ({"stiffness": as_rows(springs()), "damping": comm.rank}, "differs from rank 0 in damping"),
    ]:
        with pytest.raises(hh.InputError, match=words):
            hh.Network(**given | change)


def check_traits():
    loops = sp.csr_array(springs() + 0.4 * UPPER)
    one_way = sp.csr_array(sp.kron(sp.eye_array(SIDE), springs()[:SIDE, :SIDE]) + 0.3 * sp.eye_array(SIZE, k=SIDE))
    lopsided = coupled_modes()["hamiltonian"] + 0.02 * UPPER
    for given in (
        static(mesh()),
        *(oscillators() | {"stiffness": each} for each in (loops, one_way)),
        {"hamiltonian": lopsided},
    ):
        network, whole = both(given)
        names = ["w", "uniform_loss", "symmetric_stiffness"]
        names += ["typical_rate"] if whole.degree == 2 else ["carrier", "spread", "bulk_spread", "typical_bonds"]
        assert [getattr(network, name) for name in names] == [getattr(whole, name) for name in names]
        assert Graph.of(network) == Graph.of(whole)
        assert sorted(Blocks(network).sizes) == sorted(Blocks(whole).sizes)
        assert Blocks(network).one_way == (given.get("stiffness") is one_way)
        for term, matrix in balance(whole, evenly=True).network.matrices.items():
            assert abs(balance(network, evenly=True).network.held_terms[term].own - matrix[OWN]).max() < 1e-11

    values = np.round(uneven(4, -3, 3), 1) + 1j * uneven(5, -1, 1)
    for place in (0, 700, SIZE - 1):
        assert by_rows.ranked(comm, values[OWN], place) == np.sort(values)[place]

    # In this numbering, the shortest paths cross between the ranks again and again.
    order = np.argsort(np.arange(SIZE) // SIDE % 7, kind="stable")
    network, whole = both({"mass": mesh()["mass"][order][:, order], "stiffness": 1.0})
    links, serial = Links(subdomain := Subdomain(network, comm)), Links(Subdomain(whole))
    np.testing.assert_array_equal(links.ball_sizes, serial.ball_sizes)
    np.testing.assert_array_equal(links.own_colours(), serial.own_colours()[OWN])
    centres = np.arange(comm.rank) * 900
    for found, expected in zip(links.balls(centres, 5), serial.balls(centres, 5), strict=True):
        np.testing.assert_array_equal(found, expected)
    velocities = np.stack([values, 0 * values, 1e-200 * values], axis=1)
    found = InverseMass(subdomain, kept=1)((whole.mass @ velocities)[OWN], 0.0)
    np.testing.assert_allclose(found, velocities[OWN], rtol=1e-11)


def check_analyses():
    pair, drive = both(oscillators(), as_petsc), np.exp(1j * np.arange(SIZE))
    ports = [hh.Port(3, damping=1.0), hh.Port(SIZE - 60, damping=2.0)]
    _, expected = compared(hh.steady_state, pair, drive=drive, frequency=10.1)
    state = hh.steady_state(pair[0], drive=as_petsc(drive), frequency=10.1, gather="own", out="rows.nc")
    assert relative(state.amplitude, expected.amplitude[OWN]) < 1e-6
    assert hh.model_of(state) is pair[0]
    assert hh.load("rows.nc").model == pair[1].description
    with hh.load("rows.nc", lazy=True) as stored:
        assert hh.model_of(stored).description == pair[1].description
    with pytest.raises(hh.InputError, match="left out"):
        hh.model_of(state.assign_attrs(model=str.__str__(state.model)))
    hh.steady_state(pair[1], pump=0, frequency=10.1, gather=False, out="whole.nc")
    assert hh.load("whole.nc").model == pair[1].description

    found, expected = compared(hh.noise, pair, ports=ports, sites=[1300], temperature=1, frequency=[10.1])
    for name in ("photons", "displacement_spectrum"):
        assert relative(found[name], expected[name]) < 1e-6
    found, expected = compared(hh.scattering, both(coupled_modes()), ports=ports, frequency=[50.2])
    assert relative(found.S.sel(harmonic=0), expected.S.sel(harmonic=0)) < 1e-6
    for given, near in ((coupled_modes(), 50.2), (static(mesh()), 4.4)):
        found, expected = compared(hh.floquet_modes, both(given), near=near, count=2)
        assert energies(found) == pytest.approx(energies(expected), abs=1e-8)
    found, expected = compared(hh.steady_state, both(mesh()), may_gather=True, pump=1300, frequency=5.3)
    assert (found.preconditioner, found.stability) == ("basis", "stable")
    assert relative(found.amplitude, expected.amplitude) < 1e-6

    found, expected = compared(hh.evolve, pair, pump=1300, frequency=10.1, periods=1)
    assert relative(found.alpha, expected.alpha) < 1e-5

    network, whole = both(static(oscillators()))
    swept = hh.sweep(hh.steady_state, network, over={"frequency": [10.0, 10.1]}, pump=5, keep=["total_intensity"])
    expected = hh.steady_state(whole, pump=5, frequency=10.1, backend="scipy")
    assert relative(swept.total_intensity[1], expected.total_intensity) < 1e-6


def check_what_needs_the_whole():
    network, whole = both(static(oscillators()))
    options = {"drive": np.ones(SIZE), "frequency": 10.1, "check_stability": False}
    expected = hh.steady_state(whole, backend="scipy", **options)

    class NeedsAll(Method):
        name, proves = "needs all", "nothing"

        def refusal(self, job):
            return f"it has {job.traits.network.stiffness.nnz} entries"

        def stage(self, job):
            return Stage.PROOF

        cost = run = None

    RESPONSE.add(NeedsAll())
    state = hh.steady_state(network, **options)
    RESPONSE.remove("needs all")
    assert "work by rows gave up" in state.methods_tried
    assert relative(state.amplitude, expected.amplitude) < 1e-6

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HHSPECTRAL_MEMORY_GB", "0.001")
        with pytest.raises(hh.TooLargeError, match="Gathering a network of 2,601 sites"):
            network.gathered()
        patch.setenv("HHSPECTRAL_MEMORY_GB", "0.2")
        patch.setattr(shared, "_COPIES_IN_GATHERING", 10_000)
        with pytest.raises(hh.ConvergenceError, match="Gathering a network of 2,601 sites on one rank"):
            hh.floquet_modes(network)
        with pytest.raises(hh.TooLargeError, match="More ranks do not help"):
            hh.steady_state(network, gather=True, harmonics=1500, **options)

    # Every other site is a massless joint.
    masses = 1.0 * (np.arange(81) % 2 == 0)
    given = {"mass": masses, "stiffness": line(81) + sp.diags_array(100 * masses), "damping": 0.5 * masses}
    joints = hh.Network(**given, w=2.5, modulation={1: masses})
    found, expected = compared(hh.steady_state, (joints, joints), pump=40, frequency=10.1)
    assert "condensed answered" in found.methods_tried
    assert relative(found.displacement, expected.displacement) < 1e-6
    found, expected = compared(hh.floquet_modes, (joints, joints), near=0.1, count=1, tol=1e-9)
    assert relative(abs(found.u), abs(expected.u)) < 1e-5


def check_disorder():
    lattice = hh.disordered(hh.HofstadterLattice(nx=SIDE, ny=SIDE), seed=3, frequency=0.3, coupling=0.1, phase=0.2)
    noise = np.random.default_rng(3).uniform(-1, 1, (4, SIDE, SIDE))
    faults = {
        "frequency_offsets": 0.3 * noise[0],
        "phase_offsets": 0.2 * noise[1],
        "coupling_factors": 1 + 0.1 * noise[2:],
    }
    expected, sites = hh.HofstadterLattice(nx=SIDE, ny=SIDE, **faults), np.array([0, 1, 2400, 7])
    for term in lattice.network().rows(sites).onsite:
        assert not (lattice.network().rows(sites).matrix(term, SIZE) - expected.network().matrices[term][sites]).nnz
    assert lattice == expected
    np.testing.assert_array_equal(lattice.coupling_factors, expected.coupling_factors)
    for given in (oscillators(), coupled_modes()):
        changed = [
            hh.modulated(hh.disordered(each, seed=1, frequency=0.1, coupling=0.2, phase=0.3), hh.Waveform.cosine(0.01))
            for each in both(given)
        ]
        for term, matrix in changed[1].matrices.items():
            assert abs(changed[0].held_terms[term].own - matrix[OWN]).max() < 1e-15 * abs(matrix).max()
    outline = lattice.outline(sparing=False)
    assert len(outline) < 1500
    assert json.loads(outline)["version"] == 2


for name in sys.argv[1:]:
    globals()[f"check_{name}"]()
sys.stdout.write("the rows make the whole\n")
