"""PETSc's solvers against dense algebra, on matrices that are hard for the real form. They hold on any build."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from oracles import dense_quasi_energies, distances, energies, relative

import hhspectral as hh
from hhspectral.backends import ALONE, select
from hhspectral.backends.base import EigenProblem
from hhspectral.backends.petsc.real_modes import complex_modes
from hhspectral.backends.petsc.scalars import real_form

SIZE, TOL = 90, 1e-9
#: The eigenvalues nearest to the shift, counted from it.
NEAREST = {
    "complex": [0.1 + 0.05j, -0.13j, -0.2 + 0.02j, 0.25 - 0.1j],
    "real": [0.1, -0.15, 0.2, 0.26],
    "all but real": [0.1 + 1e-12j, -0.15 + 1e-10j, 0.2 - 1e-8j, 0.26 + 1e-6j],
    "conjugate pairs": [0.1 + 0.05j, 0.1 - 0.05j, 0.2j, -0.2j],
    "nearly conjugate pairs": [0.1 + 0.05j, 0.1 - 0.05j + 1e-10, 0.2j, -0.2j + 1e-7],
    "degenerate": [0.1, 0.1, 0.1, 0.2j, 0.2j],
    "degenerate conjugate pairs": [0.1 + 0.1j, 0.1 + 0.1j, 0.1 - 0.1j, 0.1 - 0.1j],
    "about to collide": [0.1 + 1e-5, 0.1 - 1e-5, 0.2 + 1e-5j, 0.2 - 1e-5j],
}


def complex_normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0]


def with_nearest(nearest, rng):
    """Not normal; and neighbours that are about to collide have nearly one shape."""
    others = (1 + rng.random(SIZE - len(nearest))) * np.exp(2j * np.pi * rng.random(SIZE - len(nearest)))
    triangle = np.diag([*nearest, *others])
    for place, gap in enumerate(abs(np.diff(nearest))):
        triangle[place, place + 1] = 0.01 * (1e-6 < gap < 1e-4)
    shapes = np.eye(SIZE) + 0.02 * complex_normal(rng, SIZE, SIZE)
    return shapes @ triangle @ la.inv(shapes)


def times(matrix):
    return lambda x, out: np.matmul(matrix, x, out=out)


def same_values(found, right):
    return len(found) == len(right) and np.allclose(np.poly(found), np.poly(right), rtol=1e-6, atol=1e-10)


def test_the_real_form_acts_on_a_view():
    rng = np.random.default_rng(0)
    matrix, x = sp.csr_array(complex_normal(rng, 4, 6) * (rng.random((4, 6)) < 0.5)), complex_normal(rng, 6)
    assert (real_form(matrix) @ x.view(float)).view(complex) == pytest.approx(matrix @ x)


@pytest.mark.parametrize("kind", NEAREST)
def test_the_modes_of_a_real_form_are_each_kept_once(kind):
    """LAPACK gives every copy, also the second one of a real eigenvalue, which SLEPc meets only by rounding."""
    matrix = with_nearest(NEAREST[kind], np.random.default_rng(1))
    values, vectors = la.eig(real_form(sp.csr_array(matrix)).toarray())
    near = [n for n in np.argsort(abs(values)) if abs(values[n]) < 0.5 and values[n].imag >= 0]
    parts = [np.ascontiguousarray(part.T).view(complex) for part in (vectors.real, vectors.imag)]
    found, shapes = complex_modes(((values[n], parts[0][n], parts[1][n]) for n in near), 99, TOL, ALONE)
    assert same_values(found, NEAREST[kind])
    assert max(la.norm(matrix @ shape - value * shape) for value, shape in zip(found, shapes, strict=True)) < 1e-7


@pytest.mark.petsc
@pytest.mark.parametrize("has_metric", [False, True])
@pytest.mark.parametrize("kind", NEAREST)
def test_runs_with_the_known_modes_projected_out_find_each_mode_once(kind, has_metric):
    rng, backend, shift = np.random.default_rng(2), select("petsc"), 3 - 0.7j
    matrix = with_nearest(NEAREST[kind], rng) + shift * np.eye(SIZE)
    metric = np.diag(1 + has_metric * rng.random(SIZE))
    inverse, known, values = la.inv(metric @ matrix - shift * metric), np.zeros((SIZE, 0), complex), []
    while True:
        rest = np.eye(SIZE) - known @ known.conj().T
        solve = times(rest @ inverse)
        problem = EigenProblem((SIZE,), times(metric @ matrix), times(metric) if has_metric else None, solve, shift)
        found, vectors = backend.eigensolve(problem, rest @ complex_normal(rng, SIZE), 3, 17, TOL, 200)
        assert len(found) >= 2
        if not (near := np.flatnonzero(abs(found - shift) < 0.5)).size:
            break
        values += list(found[near] - shift)
        known = la.qr(np.column_stack([known, *(vectors[n] for n in near)]), mode="economic")[0]
    assert same_values(values, NEAREST[kind])
    assert same_values(la.eigvals(known.conj().T @ matrix @ known) - shift, NEAREST[kind])


@pytest.mark.petsc
@pytest.mark.parametrize("largest", [[5 - 2j], [-5], [5 + 2j, 5 - 2j]])
def test_the_largest_eigenvalue_keeps_the_sign_of_its_phase(largest):
    rng = np.random.default_rng(3)
    matrix = with_nearest(largest, rng)
    problem, start = EigenProblem((SIZE,), times(matrix)), complex_normal(rng, SIZE)
    (value,), (vector,) = select("petsc").eigensolve(problem, start, 1, 10, TOL, 50)
    assert abs(np.array(largest) - value).min() < 1e-7
    assert relative(matrix @ vector, value * vector) < 1e-7


@pytest.mark.petsc
@pytest.mark.parametrize(
    "changes",
    [{"gamma": 0}, {"gamma": 0.3}, {"gamma": 0, "omega0": 254}],
    ids=["real and degenerate", "with uniform loss", "pairs that grow and decay"],
)
def test_the_modes_of_a_torus(changes):
    torus = hh.HofstadterLattice(nx=5, ny=5, theta="1/5", boundary="periodic", omega0=400).replace(**changes)
    exact = dense_quasi_energies(torus.network())
    near = exact[np.argmax(exact.imag)].real + 0.01
    found = energies(hh.floquet_modes(torus, near=near, count=12, method="shift-invert", tol=1e-8, backend="petsc"))
    aim = [near - 1j * torus.gamma]
    nearest = np.sort(distances(exact, aim, torus.w)[:, 0])[:12]
    assert np.sort(distances(found, aim, torus.w)[:, 0]) == pytest.approx(nearest, abs=1e-6)
    copies = (distances(found, found, torus.w) < 1e-6).sum(axis=1)
    assert (copies <= (distances(found, exact, torus.w) < 1e-6).sum(axis=1)).all()


@pytest.mark.petsc
@pytest.mark.parametrize("packages", [None, ["superlu_dist"], []], ids=["the best", "SuperLU_DIST", "PETSc's own"])
@pytest.mark.parametrize("diagonal", [5.0, 5 + 0j, 5j], ids=["real", "real in value", "imaginary pivots"])
def test_factors_take_any_load(diagonal, packages, monkeypatch):
    if packages is not None:
        monkeypatch.setattr("hhspectral.backends.petsc.factors.parallel_lu_packages", lambda _: packages)
    rng, backend = np.random.default_rng(4), select("petsc")
    dense = diagonal * np.eye(20) + rng.normal(size=(20, 20)) * (rng.random((20, 20)) < 0.2) * (1 - np.eye(20))
    solve = backend.factorise(sp.csr_array(dense), "")
    for loads in (complex_normal(rng, 20), complex_normal(rng, 20, 3)):
        for load in (loads, loads.real):
            found, right = solve(load), np.linalg.solve(dense, load)
            assert (found.dtype, found.shape) == (right.dtype, right.shape)
            assert relative(found, right) < 1e-13
    with pytest.raises(ZeroDivisionError):
        backend.factorise(sp.csr_array(np.full((2, 2), diagonal)), "")
