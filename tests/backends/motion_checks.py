"""Run under mpirun by test_motion_on_ranks.py. Every rank makes every check, or those that the arguments name."""

import sys
import tracemalloc
import warnings

import by_rows as rows
import numpy as np
import pytest
import scipy.sparse as sp
from driven_lattices import lattice
from oracles import SMALL, integrate, relative

import hhspectral as hh
from hhspectral.backends import _meeting, world
from hhspectral.stepping.implicit import stage_blocks

warnings.simplefilter("error", hh.errors.HHSpectralWarning)
LARGE = {"model": lattice((51, 51), own=2.25), "pump": 0, "frequency": 2.3}
# Before anything else, so that MPI has not been started.
FIRST = hh.evolve(**LARGE, periods=1)
# An odd number of sites, so that the ranks' parts differ in size.
PLANE, SITES, COMM = (13, 15), 195, world()
START = np.random.default_rng(0).normal(size=(SITES, 2)) @ [1, 1j]
PAPER, SLOW = hh.HofstadterLattice(nx=13, ny=15, gamma=1.0), lattice(PLANE, own=2.25, bonds=0.05, loss=0.1, varied=0.3)
MODES, LINE = lattice(PLANE, shaken=0.05, varied=0.3), sp.eye_array(SITES, k=1)
DRIVEN = {"initial": START, "pump": 100, "frequency": 2.3}


def check(model, answered="explicit steps", within=1e-6, **options):
    shared, alone = (hh.evolve(model, backend=name, **options) for name in ("petsc", "scipy"))
    assert (shared.ranks, shared.backend, alone.ranks) == (COMM.size, "petsc", 1)
    assert f"{answered} answered" in shared.methods_tried, shared.methods_tried
    assert shared.keys() == alone.keys()
    assert shared.sizes == alone.sizes
    for name in {"alpha", "amplitude", "total_intensity"} & {*alone}:
        assert relative(shared[name], alone[name]) < within, name
    assert shared.error_estimate == pytest.approx(alone.error_estimate, rel=1e-3, abs=within / 10)
    return shared


def check_each_route():
    run = check(SLOW, periods=1.5, every=0.5, **DRIVEN)
    start = np.concatenate([START.real, SLOW.mass @ (START.imag * SLOW.reference_frequency(np.arange(SITES)))])
    end = integrate(SLOW, start[:, None], 1.5 * SLOW.period, np.eye(SITES)[100], 2.3)
    assert relative(run.alpha[-1].real, end[:SITES, 0]) < 1e-6

    assert check(PAPER, initial=START, detuning=1.7, periods=30, every=7.5).by_envelope
    ribbon = PAPER.replace(nx=65, ny=3, gamma=0.3)
    settled = check(ribbon, detuning=1.7)
    assert "one-period map" in settled.method
    assert relative(settled.amplitude, hh.steady_state(ribbon, detuning=1.7).amplitude) < 3e-6
    assert "one-period map" in check(lattice((SITES,), own=2.25, bonds=0.02), periods=60, **DRIVEN).method
    assert check(PAPER, initial=START, detuning=1.7, periods=30, every=7.5, rwa=True).by_envelope
    check(SLOW, periods=2, rwa=True, **DRIVEN)
    check(MODES, periods=2, **DRIVEN)
    check(SLOW, "RK4", within=1e-12, periods=1, method="rk4", steps_per_period=50, tol=1e-2, **DRIVEN)
    check(MODES, "RK4", within=1e-4, periods=0.2, method="rk4", tol=1e-4, **DRIVEN)
    for model, waveform in ((SLOW, hh.Waveform.steps([1e-4, -1e-4])), (MODES, hh.Waveform.kick(0.1))):
        check(hh.modulated(model, waveform, pattern=LINE + LINE.T), periods=2, **DRIVEN)
    one_way = SLOW.replace(stiffness=SLOW.stiffness + 1e-4 * LINE)
    assert check(one_way, within=1e-10, periods=2, **DRIVEN).error_estimate < 1e-6
    check(SLOW.replace(mass=SLOW.mass + 3e-5 * (LINE + LINE.T)), periods=1, **DRIVEN)


def check_chains_with_joints_and_dense_methods():
    def chain(size, masses, **more):
        springs = sp.diags_array([-1.0, 2.5, -1], offsets=[-1, 0, 1], shape=(size, size))
        return hh.Network(mass=masses, damping=0.1 * masses, stiffness=springs, w=1.5, **more)

    for size in (201, 401):
        masses = 1.0 - np.arange(size) % 2
        model = chain(size, masses, modulation={1: 0.1 * masses})
        check(model, "condensed", pump=size // 2, frequency=1.2, periods=2)
    check(chain(160, np.ones(160)), "implicit steps", pump=80, frequency=0.1, periods=1, method="implicit", tol=1e-2)
    check(SMALL, detuning=1.7, periods=3)


def check_a_blow_up():
    with pytest.warns(hh.InstabilityWarning, match="blew up"):
        run = check(lattice(PLANE, own=2.25, bonds=0.05, loss=-0.5), initial=START, periods=100, every=0.5)
    assert run.blew_up
    assert float(run.growth_rate) == pytest.approx(0.5, rel=0.1)


def check_nonlinear_runs():
    weak = hh.nonlinear(hh.nonlinear(SLOW, cubic=1e-4), cubic_damping=1e-6, bonds=[(0, 194), (96, 97), (3, 4)])
    check(weak, "implicit steps", periods=1, f=1e-3, bias={190: 1e-3}, **DRIVEN)
    springs = sp.diags_array([-40.0, 81, -40], offsets=[-1, 0, 1], shape=(SITES, SITES))
    stiff = hh.nonlinear(hh.Network(mass=1, damping=0.2, stiffness=springs), cubic=0.3, sites=[5])
    check(stiff, "implicit steps", periods=1, initial=np.cos(np.arange(SITES) / 20))
    with pytest.MonkeyPatch.context() as patch:  # whole problems are dealt out, so the steps are those of one rank
        patch.setattr(stage_blocks, "_WEAK_SHARE", 0)
        check(weak, "implicit steps", within=1e-10, periods=0.3, f=1e-3, **DRIVEN)


def check_what_each_rank_gets():
    options = DRIVEN | {"periods": 1, "every": 0.25}
    whole, own = (hh.evolve(SLOW, gather=each, **options) for each in (True, "own"))
    assert own.alpha.shape == (5, np.diff(COMM.cuts(SITES))[COMM.rank])
    np.testing.assert_array_equal(own.alpha, whole.alpha.isel(site=own.site))
    for gather in (False, "own"):
        run = hh.evolve(SLOW, gather=gather, out="run.nc", **options)
        assert ("alpha" in run) == bool(gather)
        np.testing.assert_array_equal(hh.load("run.nc").alpha, whole.alpha)
    later, expected = (hh.evolve(SLOW, initial=each.alpha[-1], periods=1) for each in (own, whole))
    assert (later.ranks, expected.ranks) == (COMM.size, 1)
    assert relative(later.alpha, expected.alpha) < 1e-6
    with pytest.raises(hh.InputError, match="own sites"):
        hh.evolve(SLOW, initial=own.alpha[-1, COMM.rank :], periods=1)
    with pytest.raises(hh.InputError, match="differs from rank 0 in periods"):
        hh.evolve(SLOW, initial=START, periods=1 + COMM.rank, backend="petsc")


def check_networks_that_are_held_by_rows():
    def by_rows(matrix):
        return hh.LocalRows(matrix[slice(*COMM.cuts(matrix.shape[0])[COMM.rank : COMM.rank + 2])])

    start = np.exp(1j * np.arange(rows.SIZE) ** 2.0)
    for kind, given, options in (
        (hh.Network, rows.oscillators(), {"frequency": 10.1, "periods": 0.5}),
        (hh.Network, rows.oscillators(), {"frequency": 10.1, "periods": 0.5, "rwa": True}),
        (hh.CoupledModes, rows.coupled_modes(), {"frequency": 50.2, "periods": 1}),
        (hh.Network, rows.mesh() | {"w": 300.0}, {"frequency": 5.0, "periods": 0.2}),
    ):
        shared = hh.evolve(
            kind(**rows.distributed(given, by_rows)), initial=by_rows(start), drive=by_rows(start), **options
        )
        alone = hh.evolve(kind(**given), initial=start, drive=start, backend="scipy", **options)
        assert shared.methods_tried.endswith("explicit steps answered")
        assert "work by rows" not in shared.methods_tried
        assert relative(shared.alpha, alone.alpha) < 1e-6


def check_calls_that_do_not_say_who_makes_them():
    assert FIRST.ranks == COMM.size
    _meeting._patience = 0.1
    if COMM.rank == 0:
        alone = hh.evolve(**LARGE, periods=1)
        assert (alone.ranks, alone.backend) == (1, "scipy")
        assert relative(FIRST.alpha, alone.alpha) < 1e-6
    COMM.sum(0)
    _meeting._patience = 60
    assert hh.evolve(**LARGE, periods=1 + COMM.rank).sizes["time"] == 2 + COMM.rank
    assert hh.evolve(**LARGE, periods=1).ranks == COMM.size
    from mpi4py import MPI

    with hh.communicator(MPI.COMM_WORLD.Split(COMM.rank > 0)):
        assert hh.evolve(**LARGE, periods=1 + (COMM.rank > 0)).ranks == world().size


def check_that_memory_falls_with_the_ranks():
    def peak(**options):
        tracemalloc.start()
        hh.evolve(**LARGE, periods=0.2, every=0.002, **options)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(gather="own") < 1.2 * peak(backend="scipy") / COMM.size


for name, each in [*globals().items()]:
    if name.startswith("check_") and name in (sys.argv[1:] or [name]):
        each()
print(f"{COMM.size} ranks agree")
