"""PETSc's files, written here from their layout. tests/backends/operator_checks.py has a real PETSc write them."""

import gzip
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import hhspectral as hh
from hhspectral.io.matrices.petsc_binary import read_petsc_rows

pytestmark = pytest.mark.usefixtures("folder")
K = np.array([[2, -1, 0, 0.5], [-1, 3, -1, 0], [0, -1, 4, 0], [0.5, 0, 0, 7]])
H = K + 1j * np.array([[0, -2, 0, 1], [2, 0, 0, 0], [0, 0, 0, 0], [-1, 0, 0, 0]])
SPARSE = """%Mat Object: 2 MPI processes
%  type: mpiaij
  % Size = 3 3
  % Nonzeros = 3
  zzz = zeros(4,4);
  zzz = [
  1 1  2.0000000000000000e+00 0.0000000000000000e+00
  1 2  -1.0000000000000000e+00 -2.0000000000000000e+00
  2 1  5.0000000000000000e-01 1.0000000000000000e+00
  3 3  0.0000000000000000e+00 0.0000000000000000e+00
  ];
 K = spconvert(zzz);
"""
DENSE = """%Mat Object: 1 MPI process
%  type: seqdense
% Size = 2 2
M = zeros(2,2);
M = [
2.0e+00 + 0.0e+00i -1.0e+00 + -2.0e+00i
3.0e+00 + 1.0e-03i 4.0e+00 + 0.0e+00i
];
"""
VECTOR = "%Vec Object: 1 MPI process\n%  type: seq\nb = [\n2.0e+00\n-1.0e+00 - 2.0e+00i\n5.0e-01 + 1.0e+00i\n];\n"


def packed(integers, values, index=4, scalars=None):
    values = np.asarray(values)
    kind = np.dtype(scalars or np.result_type(values, float)).newbyteorder(">")
    return np.hstack(integers).astype(f">i{index}").tobytes() + values.astype(kind).tobytes()


def mat(matrix, **build):
    rows = sp.csr_array(matrix)
    return packed([1211216, rows.shape, rows.nnz, np.diff(rows.indptr), rows.indices], rows.data, **build)


def vec(values, **build):
    return packed([1211214, len(values)], values, **build)


def read(content, name="K.dat", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return hh.read_matrix(name, **options).toarray()


def upper_blocks(matrix, block):
    """What an SBAIJ matrix stores."""
    row, column = np.indices(matrix.shape) // block
    return sp.bsr_array(matrix * (column >= row), blocksize=(block, block)).tocsr()


@pytest.mark.parametrize("index", [4, 8])
@pytest.mark.parametrize("matrix", [K, H, K + 0j], ids=["real", "complex", "real in a complex build"])
def test_every_layout_and_build(matrix, index):
    assert (read(mat(matrix, index=index), "K.mat") == matrix).all()
    assert (read(gzip.compress(mat(matrix, index=index))) == matrix).all()
    assert (read(vec(matrix[0], index=index)) == np.diag(matrix[0])).all()
    uneven = matrix + np.eye(4, k=2)
    assert (read(packed([1211216, 4, 4, -1], uneven, index=index)) == uneven).all()


def test_rarer_scalars_are_not_misread():
    with pytest.warns(hh.InputWarning, match="single precision"):
        assert (read(mat(K, scalars="float32")) == K).all()
    assert (read(mat(K, scalars="float32"), scalars="float32") == K).all()
    values = np.random.default_rng(0).normal(size=(5, 10)).view(complex).astype("complex64")
    with pytest.raises(hh.InputError, match="complex64"):
        read(mat(values, scalars="complex64"))
    assert (read(mat(values, scalars="complex64"), scalars="complex64") == values).all()
    quadruple_tenth = bytes.fromhex("3ffb999999999999999999999999999a")
    quadruple_fifteenth = bytes.fromhex("3ffb1111111111111111111111111111")
    for value in (quadruple_tenth, quadruple_fifteenth):
        with pytest.raises(hh.InputError, match="quadruple"):
            read(packed([1211214, 1], []) + value)
    with pytest.raises(hh.InputError, match="read as complex128, but its length"):
        read(mat(K), scalars="complex128")


def test_several_objects():
    index_set = packed([1211218, 2, 1, 0], [])
    assert (read(mat(H) + vec(H[0]) + index_set) == H).all()
    both = mat(K) + vec(K[1]) + mat(2 * K)
    assert (read(both, variable="Mat_1") == 2 * K).all()
    assert (read(both, variable="Vec_0") == np.diag(K[1])).all()
    with pytest.raises(hh.InputError, match=r"holds Mat_0, Vec_0, Mat_1\. Name one"):
        read(both)
    as_long_as_complex = mat(K) + vec(np.ones(9))
    assert len(as_long_as_complex) == len(mat(H))
    assert (read(as_long_as_complex) == K).all()
    with pytest.raises(hh.InputError, match="cut short"):
        read((mat(K) + vec(np.ones(12)))[: len(mat(H))])


@pytest.mark.parametrize("block", [1, 2])
def test_the_half_that_a_symmetric_matrix_stores(block):
    with pytest.warns(hh.InputWarning, match="half of a symmetric"):
        assert (read(mat(upper_blocks(K, block))) == K).all()
    assert (read(mat(half := upper_blocks(H, block)), triangle="hermitian") == H).all()
    assert (read(mat(half), triangle="one-way") == half.toarray()).all()
    with pytest.raises(hh.InputError, match="only an upper triangle"):
        read_petsc_rows(Path("K.dat"), 0, 2)
    with pytest.warns(hh.InputWarning, match="act one way"):
        assert (read(mat(np.triu(K, 1))) == np.triu(K, 1)).all()
    assert (read(mat(sp.bsr_array(K, blocksize=(block, block)).tocsr())) == K).all()


def test_a_symmetric_matrix_whose_diagonal_blocks_are_half_empty():
    whole = K + np.kron(np.eye(2), [[0, 2], [2, 0]])
    half = upper_blocks(whole, 2)
    half[1, 0] = 0
    assert (read(mat(half), triangle="symmetric") == whole).all()
    rows = "".join(f"{i + 1} {j + 1} {value * ((i, j) != (1, 0))}\n" for (i, j), value in np.ndenumerate(whole))
    assert (
        read(f"%Mat Object: 2 MPI processes\n%  type: mpisbaij\nzzz = [\n{rows}];\nK = spconvert(zzz);") == whole
    ).all()


def test_a_file_that_is_cut_anywhere_is_refused():
    whole = mat(K, index=8)
    for length in range(len(whole)):
        if length != len(mat(K, index=8, scalars="float32")):
            with pytest.raises(hh.InputError):
                read(whole[:length])
    for length in range(len(SPARSE) - 2):
        with pytest.raises(hh.InputError):
            read(SPARSE[:length])


@pytest.mark.parametrize(
    ("integers", "values", "words"),
    [
        ([1211216, 2**31 - 1, 2**31 - 1, 2**31 - 1], [1.0], "cut short"),
        ([1211216, 2**30, 2**30, -1], [1.0], "cut short"),
        ([1211216, -2, -2, -1], [1.0] * 4, "damaged"),
        ([1211216, 1, 2**31 - 1, 1, 1, 0], [1.0], "outside the limits"),
        ([1211216, 2, 2, 2, 3, -1, 0, 1], [1.0, 1.0], "do not add up"),
        ([1211216, 2, 2, 2, 1, 1, 0, 2], [1.0, 1.0], "outside its 2 columns"),
        ([1211216, 2, 2, 2, 2, 0, 1, 1], [1.0, 1.0], "twice"),
        ([1211214, 2], [1.0, np.nan], "NaN"),
        ([1211221, 2], [1.0], "no Mat, Vec or IS"),
        ([1211218, 1, 0], [], "no matrix or vector"),
    ],
)
def test_absurd_files_are_refused_in_little_memory(integers, values, words):
    read(mat(K))
    tracemalloc.start()
    try:
        with pytest.raises(hh.InputError, match=words):
            read(packed(integers, values))
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@given(st.integers(0, 1000), st.integers(4, 30), st.sampled_from([4, 8]), st.booleans())
def test_any_range_of_rows(seed, size, index, is_complex):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < 0.3) * (1 + 2j if is_complex else 1)
    matrix[-1, 0] = 1
    first, last = sorted(random.integers(0, size + 1, 2))
    dense = packed([1211216, size, size, -1], matrix, index=index)
    Path("K.dat").write_bytes(vec(matrix[:, 0], index=index) + mat(matrix, index=index) + dense)
    for variable, whole in {"Mat_0": matrix, "Mat_1": matrix, "Vec_0": np.diag(matrix[:, 0])}.items():
        assert np.array_equal(
            read_petsc_rows(Path("K.dat"), first, last, variable=variable).toarray(), whole[first:last]
        )


def test_matlab_text():
    text = f"Solving with n = 3\n{SPARSE}{DENSE}{VECTOR}{VECTOR.replace('2.0e+00', '7')}".replace("\n", "\r\n")
    assert read(text, variable="K").tolist() == [[2, -1 - 2j, 0], [0.5 + 1j, 0, 0], [0, 0, 0]]
    assert read(text, variable="M").tolist() == [[2, -1 - 2j], [3 + 1e-3j, 4]]
    assert read(text, variable="b").diagonal().tolist() == [2, -1 - 2j, 0.5 + 1j]
    assert read(text, variable="b (2)")[0, 0] == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SPARSE + DENSE, "holds K, M. Name one"),
        (SPARSE + "K = 2 * K;\n", "line 13: PETSc writes no such statement"),
        (SPARSE.replace("zeros(4,", "zeros(5,"), "5 rows are declared"),
        (SPARSE.replace("2 1  5", "1 1  5"), "line 9: this entry was given before"),
        (SPARSE.replace("2 1  5", "4 1  5"), "line 9: rows and columns count from 1 to 3"),
        (SPARSE.replace("= 3 3", "= 99999999999 3"), "outside the limits"),
        (DENSE.replace("= 2 2", "= 2 3"), "shape"),
        ("Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 2.)\n", "rounds the entries"),
        ("-matload_block_size 1\n", r"\.info"),
    ],
)
def test_text_that_cannot_be_trusted(text, words):
    with pytest.raises(hh.InputError, match=words):
        read(text)


def test_coefficients_in_a_model_file():
    Path("system.dat").write_bytes(mat(K + 0j) + mat(0.1 * H))
    Path("mass.dat").write_bytes(vec([1, 2, 3, 4], scalars="float32"))
    Path("m.toml").write_text(
        'format = 1\n[network]\nmass = { file = "mass.dat", scalars = "float32" }\n'
        'stiffness = { file = "system.dat", variable = "Mat_0" }\n'
        '[modulation]\nfrequency = "2 Hz"\n[[modulation.terms]]\nmatrix = { file = "system.dat", variable = "Mat_1" }\n'
    )
    network = hh.read_model("m.toml").network()
    assert (network.stiffness.toarray() == K).all()
    assert network.mass.diagonal().tolist() == [1, 2, 3, 4]
    assert (network.modulation[1].toarray() == 0.1 * H).all()
    with pytest.raises(hh.InputError, match=r"stiffness must be .* hh\.read_matrix"):
        hh.Network(mass=1, stiffness="system.dat")
