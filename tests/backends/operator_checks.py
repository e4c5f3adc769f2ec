"""Run under mpirun by test_operators_on_ranks.py. Our operators as a Mat, and the files that PETSc writes."""

import contextlib
import gc
import weakref

import numpy as np
import pytest
from devices import wye
from mpi4py import MPI
from operator_models import MODELS, dense_floquet, dense_harmonic, line_circuit
from oracles import SMALL, energies, mismatch, relative
from petsc4py import PETSc
from slepc4py import SLEPc

import hhspectral as hh

WORLD = MPI.COMM_WORLD
IS_REAL = np.dtype(PETSc.ScalarType).kind != "c"
ON_PETSC = {"backend": "petsc"}


def in_scalars(matrix):
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]) if IS_REAL else matrix


def whole(vector):
    return np.concatenate(WORLD.allgather(vector.array_r.copy()))


def check_mat(mat, expected, *, diagonal=True):
    """By products with a random vector, on the scale of each row's own entries. Destroys the ``mat``."""
    expected, (x, y) = in_scalars(expected), mat.createVecs()
    assert mat.getSize() == expected.shape
    values = np.random.default_rng(0).normal(size=len(expected) * (1 if IS_REAL else 2)).view(PETSc.ScalarType)
    x.array[:] = values[slice(*mat.getOwnershipRange())]
    for product, matrix in [
        (mat.mult, expected),
        (mat.multTranspose, expected.T),
        (mat.multHermitian, expected.T.conj()),
    ]:
        product(x, y)
        assert (abs(whole(y) - matrix @ values) <= 1e-12 * abs(matrix).sum(axis=1) + 1e-14).all()
    if diagonal:
        mat.getDiagonal(y)
        assert abs(whole(y) - expected.diagonal()).max() <= 1e-13 * abs(expected).max()
    for each in (x, y, mat):
        each.destroy()


def check_entries():
    for name, model in (MODELS | {"lattice": SMALL}).items():
        network, harmonics = model.network(), range(-1, 3)
        parts = dense_floquet(network, harmonics)
        is_standard = np.allclose(parts["right"], np.eye(len(parts["right"])))
        for assembled in (False, True):
            options = {"harmonics": (-1, 2), "assembled": assembled, **ON_PETSC}
            mat = hh.harmonic_operator(model, frequency=2.05, **options)
            assert (mat.getAttr("harmonics"), mat.getAttr("frequency")) == ((-1, 2), 2.05), name
            sites = network.size * (WORLD.rank + 1) // WORLD.size - network.size * WORLD.rank // WORLD.size
            assert mat.getLocalSize()[0] == sites * len(harmonics) * (1 + IS_REAL)
            check_mat(mat, dense_harmonic(network, 2.05, harmonics))
            for part, expected in parts.items():
                if not (is_quotient := part == "operator" and not is_standard) or not assembled:
                    check_mat(hh.floquet_operator(model, part=part, **options), expected, diagonal=not is_quotient)


def check_ksp(model, **options):
    drive = np.exp(1j * np.arange(model.network().size))
    shaped = drive.reshape(SMALL.nx, SMALL.ny) if model is SMALL else drive
    state = hh.steady_state(model, drive=shaped, tol=1e-9, check_stability=False, backend="scipy", **options)
    options |= ON_PETSC | {"harmonics": state.harmonics}
    mat, stored = (hh.harmonic_operator(model, assembled=each, **options) for each in (False, True))
    if model is SMALL:  # the Mats must outlast this
        hh.steady_state(model, drive=shaped, check_stability=False, **options)
    x, load = mat.createVecs()
    forces = np.outer(drive, state.harmonic == 0).ravel().view(PETSc.ScalarType)
    load.array[:] = forces[slice(*load.getOwnershipRange())]
    ksp = PETSc.KSP().create(PETSc.COMM_WORLD)
    ksp.setOperators(mat, stored)
    ksp.getPC().setType("lu")
    ksp.getPC().setFactorSolverType("mumps")
    ksp.setTolerances(rtol=1e-11)
    ksp.solve(load, x)
    assert relative(whole(x).view(complex), state.displacement.values.ravel()) < 1e-8
    for each in (ksp, x, load, mat, stored):
        each.destroy()


def check_eps(model, *parts, **options):
    mats = [hh.floquet_operator(model, part=part, **options, **ON_PETSC) for part in parts]
    eps, expected = SLEPc.EPS().create(PETSc.COMM_WORLD), energies(hh.floquet_modes(model, backend="scipy"))
    eps.setOperators(*mats)
    eps.setDimensions(4, 40)
    if options:
        eps.setTarget(0.01)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.getST().setType("sinvert")
    eps.solve()
    found = np.array([eps.getEigenvalue(n) for n in range(4)])
    assert mismatch(found, np.append(expected, expected.conj()) if IS_REAL else expected, model.w) < 1e-7
    for each in (eps, *mats):
        each.destroy()


def check_a_network_held_by_rows():
    size = 24
    first, last = (size * each // WORLD.size for each in (WORLD.rank, WORLD.rank + 1))
    own, hop = np.diag(np.linspace(1, 2, size)), np.eye(size, k=1)
    for mass, rwa in [(own, True), (own + 0.1 * (hop + hop.T), False)]:
        given = {"mass": mass, "stiffness": 9 * own @ own - hop - hop.T, "damping": 0.1 * own + 0.02 * hop}
        network = hh.Network(**given, modulation={1: 0.3j * own}, w=2)
        by_rows = {name: hh.LocalRows(each[first:last]) for name, each in given.items()}
        held = hh.Network(**by_rows, modulation={1: hh.LocalRows(0.3j * own[first:last])}, w=2)
        calls = [(hh.harmonic_operator, {"frequency": 2.9}), (hh.floquet_operator, {"part": "krein"})]
        for operator, options in [*calls, (hh.floquet_operator, {"part": "left", "rwa": rwa})]:
            mat = operator(held, **options, **ON_PETSC)
            expected = operator(network, harmonics=mat.getAttr("harmonics"), assembled=True, backend="scipy", **options)
            check_mat(mat, expected.toarray())


def check_nothing_is_kept():
    gc.disable()
    mat = hh.floquet_operator(SMALL, **ON_PETSC)
    x, y = mat.createVecs()
    mat.multTranspose(x, y)
    operator = weakref.ref(mat.getPythonContext()._operator)
    for each in (x, y, mat):
        each.destroy()
    assert operator() is None
    gc.enable()


def check_a_group_of_its_own():
    with hh.communicator(MPI.COMM_SELF):
        mat = hh.harmonic_operator(SMALL, detuning=WORLD.rank, harmonics=1, **ON_PETSC)
    assert mat.getLocalSize() == mat.getSize()
    mat.destroy()
    if WORLD.size > 1:
        with pytest.raises(hh.InputError, match="differs from rank 0 in harmonics"):
            hh.floquet_operator(SMALL, harmonics=WORLD.rank)


def check_files():
    values = np.random.default_rng(1).normal(size=(6, 6 if IS_REAL else 12)).view(PETSc.ScalarType)
    values = (values + values.T) * (abs(np.subtract.outer(range(6), range(6))) != 2)
    for kind, block in [("aij", 1), ("baij", 2), ("sbaij", 1), ("sbaij", 2), ("dense", 1)]:
        mat = PETSc.Mat().create()
        mat.setSizes((6, 6), block)
        mat.setType(kind)
        mat.setUp()
        for row in range(*mat.getOwnershipRange()):
            for column in np.flatnonzero(values[row]):
                if kind != "sbaij" or column >= row:
                    mat[row, column] = values[row, column]
        mat.assemble()
        x, vector = mat.createVecs()
        x.set(1)
        mat.mult(x, vector)
        assert relative(whole(vector), values.sum(axis=1)) < 1e-14
        x.destroy()
        mat.getDiagonal(vector)
        mat.setName("K")
        vector.setName("d")
        binary, text = PETSc.Viewer().createBinary("K.dat", "w"), PETSc.Viewer().createASCII("K.m")
        text.pushFormat(PETSc.Viewer.Format.ASCII_MATLAB)
        if kind == "dense":
            binary.pushFormat(PETSc.Viewer.Format.NATIVE)
        for viewer in (binary, text):
            mat.view(viewer)
            vector.view(viewer)
            viewer.destroy()
        WORLD.barrier()
        for name, diagonal in [("K.dat", "Vec_0"), ("K.m", "d")]:
            is_half = (kind, name) == ("sbaij", "K.dat")
            with pytest.warns(hh.InputWarning, match="half of a symmetric") if is_half else contextlib.nullcontext():
                assert (hh.read_matrix(name).toarray() == values).all(), (kind, name)
            assert (hh.read_matrix(name, variable=diagonal).diagonal() == values.diagonal()).all()
        WORLD.barrier()
        mat.destroy()
        vector.destroy()


if __name__ == "__main__":
    check_files()
    check_entries()
    check_ksp(SMALL, detuning=1.7)
    check_ksp(SMALL, detuning=1.7, rwa=True)
    check_ksp(wye(), frequency="1.03 GHz")
    check_ksp(line_circuit(), frequency="1.033 GHz")
    check_eps(MODELS["static"], "operator")
    check_eps(MODELS["coupled and modulated mass"], "left", "right", assembled=True)
    check_eps(MODELS["coupled modes"], "operator", assembled=True)
    check_a_network_held_by_rows()
    check_nothing_is_kept()
    check_a_group_of_its_own()
    forgotten = PETSc.KSP().create()  # ending without destroying these must not crash
    forgotten.setOperators(
        *(hh.floquet_operator(SMALL, harmonics=1, assembled=each, **ON_PETSC) for each in (False, True))
    )
    print("the operators are right")
