"""Run under mpirun by test_motion_on_ranks.py. Every rank makes every check, or those that the arguments name."""

import sys
import tracemalloc
import warnings

import by_rows as rows
import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from mpi4py import MPI
from oracles import relative

import hhspectral as hh
from hhspectral.backends import world
from hhspectral.newton.system import System

warnings.simplefilter("error", hh.errors.HHSpectralWarning)
COMM = world()
DRIVE = {"pump": 17, "frequency": 1.1, "f": 0.1, "method": "iterative"}


def sheet(nx, ny, **changes):
    line = [sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(each, each)) for each in (ny, nx)]
    return hh.Network(
        **{"mass": 1, "stiffness": sp.eye_array(nx * ny) + 0.05 * sp.kronsum(*line), "damping": 0.3} | changes
    )


def same(found, expected, within):
    assert (found.keys(), found.sizes) == (expected.keys(), expected.sizes)
    for name in {"amplitude", "displacement", "swing", "total_intensity", "drive", "bias"} & {*expected}:
        assert relative(found[name].fillna(0), expected[name].fillna(0)) < within, name


# The second law lies on the first rank alone, and the third joins two ranks where no spring does.
MODEL = hh.nonlinear(hh.nonlinear(sheet(5, 7), cubic=0.2), nonlinear_damping=0.5, sites=[3, 10])
MODEL = hh.nonlinear(MODEL, quadratic=0.3, bonds=[(16, 34)])


def check_what_each_rank_gets():
    options = DRIVE | {"pump": None, "drive": np.linspace(0, 0.3, 35), "bias": {30: 0.03}, "tol": 1e-4}
    alone = hh.steady_state(MODEL, backend="scipy", **options | {"method": "direct"})
    own = hh.steady_state(MODEL, gather="own", out="own.nc", **options)
    assert (own.stability, own.growth_bound) == ("stable", pytest.approx(alone.growth_bound, rel=1e-3))
    whole = hh.load("own.nc")
    same(whole, alone, 1e-4)
    xr.testing.assert_allclose(own, whole.isel(site=own.site))

    options["check_stability"] = False
    small = hh.steady_state(MODEL, guess=own, gather=False, out="small.nc", **options)
    assert "displacement" not in small
    assert small.newton_steps < own.newton_steps
    direct = hh.steady_state(MODEL, guess=own, **options | {"method": "direct"})
    for again in (small, hh.load("small.nc"), direct):
        assert relative(again.amplitude, alone.amplitude) < 1e-4
    assert "displacement" in direct.keys() & hh.load("small.nc").keys()
    with pytest.raises(hh.InputError, match=r'no displacement.*gather="own"'):
        hh.steady_state(MODEL, guess=small, **options)
    with pytest.raises(hh.InputError, match="only one rank's sites"):
        hh.steady_state(MODEL, guess=own, backend="scipy", **options)
    starts = [hh.evolve(MODEL, initial=each, periods=0.01).alpha[0] for each in (own, whole)]
    assert relative(*starts) < 1e-9
    stiffness = [hh.linearised(each).network().modulation[1].toarray() for each in (own, whole)]
    assert relative(*stiffness) < 1e-9


def check_two_tones_and_a_curve():
    model = hh.nonlinear(sheet(3, 3), cubic=0.05)
    options = DRIVE | {"pump": 4, "f": 0.01, "tol": 1e-2}
    pair = options | {"frequency": [1.1, 1.1 * 2**0.1], "harmonics": (1, 1)}
    shared, alone = hh.steady_state(model, **pair), hh.steady_state(model, **pair | {"method": "direct"})
    same(shared, alone, 1e-3)
    assert shared.growth_bound == pytest.approx(alone.growth_bound, rel=1e-4)
    options |= {"frequency": None, "over": {"frequency": (1.1, 1.11)}, "most_points": 2, "harmonics": 1}
    with pytest.warns(hh.AccuracyWarning, match="reached"):
        small = hh.continuation(model, gather=False, out="curve.nc", **options)
    with pytest.warns(hh.AccuracyWarning, match="reached"):
        alone = hh.continuation(model, **options | {"method": "direct"})
    assert not {"displacement", "amplitude"} & {*small}
    same(hh.load("curve.nc"), alone, 1e-3)


def check_that_floating_parts_are_found():
    size = 12
    springs = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size)).toarray()
    springs[-1, -1] = 1
    for wall, floats in ((2, False), (1, True)):  # only the first site is tied down, if any
        springs[0, 0] = wall
        chain = hh.nonlinear(hh.Network(mass=1, damping=0.3, stiffness=springs), cubic=0.1, bonds="all")
        assert System(chain.network(), COMM).floating.any == floats
    options = {
        "pump": 0,
        "frequency": 0.7,
        "f": 0.05,
        "bias": {11: 0.1},
        "method": "iterative",
        "check_stability": False,
    }
    assert hh.steady_state(chain, **options).drift.values == pytest.approx(np.full(size, 0.1 / (0.3 * size)), rel=1e-5)


def check_that_a_wrong_derivative_is_an_error_on_all():
    model = hh.nonlinear(sheet(3, 3), force=lambda q: q**3, derivative=lambda q: 2.9 * q**2, sites=[0])
    with pytest.raises(hh.InputError, match="derivative does not fit"):
        hh.steady_state(model, **DRIVE | {"pump": 0, "f": 0.01, "check_stability": False})


def by_rows(matrix):
    return hh.LocalRows(matrix[slice(*COMM.cuts(matrix.shape[0])[COMM.rank : COMM.rank + 2])])


def check_a_network_that_is_held_by_rows():
    given = rows.oscillators()
    given["stiffness"] += 0.01 * sp.diags_array(given["mass"][:-60], offsets=60)  # springs that pull one way only
    whole, held = hh.Network(**given), hh.Network(**rows.distributed(given, by_rows))
    springs = sp.triu(abs(whole.stiffness) + abs(whole.stiffness.T), 1).nnz
    for forces in (
        {"cubic": rows.uneven(3, 0, 1, springs), "pendulum": 2.0, "bonds": "all"},
        {"pendulum": [1.0, 2, 3], "bonds": [(1299, 1300), (1351, 1299), (5, 2600)]},
        {"pendulum": 1.0, "sites": [7, 3]},
    ):
        laws = zip(*(hh.nonlinear(each, **forces).network().laws for each in (held, whole)), strict=True)
        for own, law in laws:
            found, expected = own.on_own_sites(COMM, rows.SIZE), law.whole().on_own_sites(COMM, rows.SIZE)
            np.testing.assert_equal(found.parameters(), expected.parameters())

    force, options = np.exp(0.3j * np.arange(rows.SIZE)), {"frequency": 10.1, "tol": 1e-3}
    given = rows.oscillators() | {"w": None, "modulation": None}
    whole, held = hh.Network(**given), hh.Network(**rows.distributed(given, by_rows))
    models = [hh.nonlinear(each, cubic=3e3 * given["mass"]) for each in (held, whole)]
    own = hh.steady_state(models[0], drive=by_rows(force), gather="own", out="held.nc", **options)
    alone = hh.steady_state(models[1], drive=force, backend="scipy", **options)
    assert (own.stability, own.stability_method) == (alone.stability, alone.stability_method)
    assert "work by rows" not in own.methods_tried
    assert relative(hh.load("held.nc").amplitude, alone.amplitude) < 1e-3
    assert hh.model_of(hh.load("held.nc")).description == models[1].description
    assert hh.linearised(own).network().share
    weak = {"pump": 1300, "frequency": 10.15, "check_stability": False}
    shared, serial = (
        hh.steady_state(hh.linearised(own), **weak),
        hh.steady_state(hh.linearised(alone), backend="scipy", **weak),
    )
    assert relative(shared.amplitude, serial.amplitude) < 1e-3
    runs = [
        hh.evolve(model, initial=start, periods=0.05, tol=1e-3, backend=name)
        for model, start, name in zip(models, (own, alone), ("auto", "scipy"), strict=True)
    ]
    assert relative(*(each.alpha for each in runs)) < 2e-3


def check_that_memory_falls_with_the_ranks():
    """A rank needs what it would for a lattice of its own sites alone."""

    def state(linear):
        model = hh.nonlinear(hh.nonlinear(linear, pendulum=1.0), cubic=0.1, bonds="all")
        assert hh.steady_state(model, **DRIVE, tol=1e-3, gather="own", backend="petsc").stability == "stable"

    def system(lattice):
        System(hh.nonlinear(lattice, pendulum=1.0).network(), world())

    def peak(task, model):
        tracemalloc.start()
        task(model)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    state(sheet(8 * COMM.size, 30))  # loads the kernels
    for task, build in ((state, sheet), (system, lambda nx, ny: hh.HofstadterLattice(nx=nx, ny=ny))):
        with hh.communicator(MPI.COMM_SELF):
            alone = peak(task, build(26, 52))
        assert peak(task, build(26 * COMM.size, 52)) < 1.15 * alone


for name, each in [*globals().items()]:
    if name.startswith("check_") and name in (sys.argv[1:] or [name]):
        each()
print(f"{COMM.size} ranks agree")
