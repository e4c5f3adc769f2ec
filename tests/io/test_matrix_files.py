import gzip
import io
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sp

import hhspectral as hh
from hhspectral.io.matrices import binary, reading

K = np.array([[4.5, -1, 0], [-1, 3, -2], [0, -2, 5]])
UNEVEN = K + np.eye(3, k=2)
LOWER = "1 1 4.5\n2 1 -1\n2 2 3\n3 2 -2\n3 3 5\n"
BANNER = "%%MatrixMarket matrix coordinate real general\n"
BOEING = f"""{"A symmetric matrix, in fields that touch":72}KEY
             4             1             1             2             0
RSA                        3             3             5             0
(4I2)           (5I1)           (1P,3D10.3)
 1 3 5 6
12233
 4.500D+00-1.000D+00 3.000D+00
-2.000D+00 5.000D+00
"""
ABAQUS = "-1,1, -1,1,  4.5e+00\n2,1, -1,1, -1.0e+00\n2,1, 2,1,  3.0e+00\n10,6, 2,1, -2.0e+00\n10,6, 10,6,  5.0e+00\n"


def model(network, more=""):
    Path("m.toml").write_text(f"format = 1\n[network]\n{network}\n{more}")
    return hh.read_model("m.toml")


def matlab_73(name, **variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            if sp.issparse(value):
                item = file.create_group(key)
                item.update(data=value.data, ir=value.indices.astype(np.uint64), jc=value.indptr.astype(np.uint64))
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            else:
                item = file.create_dataset(key, data=value.T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def gzipped(name):
    text = io.BytesIO()
    scipy.io.mmwrite(text, sp.coo_array(UNEVEN))
    Path(name).write_bytes(gzip.compress(text.getvalue()))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("K.mat", lambda name: scipy.io.savemat(name, {"K": sp.csc_array(UNEVEN), "scale": 2.0, "note": "text"})),
        ("K.mat", lambda name: scipy.io.savemat(name, {"K": UNEVEN}, do_compression=True)),
        ("K.mat", lambda name: scipy.io.savemat(name, {"K": UNEVEN}, format="4")),
        ("K.mat", lambda name: matlab_73(name, K=UNEVEN)),
        ("K.mat", lambda name: matlab_73(name, K=sp.csc_array(UNEVEN))),
        ("K.npy", lambda name: np.save(name, np.asfortranarray(UNEVEN).astype(">f4"))),
        ("K.mtx.gz", gzipped),
        ("K.rua", lambda name: scipy.io.hb_write(name, sp.csc_matrix(UNEVEN))),
    ],
)
def test_files_that_other_programs_write(folder, name, write):
    write(name)
    assert model(f'mass = 2\nstiffness = "{name}"').network().stiffness.toarray().tolist() == UNEVEN.tolist()


@pytest.mark.parametrize("text", [BOEING, ABAQUS, "** Assembled\n*MATRIX, TYPE=STIFFNESS\n" + ABAQUS])
def test_formats_that_list_one_triangle(folder, text):
    Path("K.mtx").write_text(text)
    assert hh.read_matrix("K.mtx").toarray().tolist() == K.tolist()


def test_abaqus_matrices_share_their_freedoms(folder):
    Path("K.mtx").write_text(ABAQUS)
    Path("C.mtx").write_text("10,6, 10,6, 0.25\n")
    device = model('mass = 1\nstiffness = "K.mtx"\ndamping = "C.mtx"')
    assert (device.names, device.network().damping.diagonal().tolist()) == (("-1:1", "2:1", "10:6"), [0, 0, 0.25])


@pytest.mark.parametrize(("head", "unstated"), [(BANNER + "3 3 5\n", np.tril(K)), ("3 3 5\n", K), ("", K)])
def test_a_lone_triangle_is_noticed_and_the_file_says_what_it_means(folder, head, unstated):
    Path("K.mtx").write_text(head + LOWER)
    with pytest.warns(hh.InputWarning, match="only one side.*triangle"):
        assert hh.read_matrix("K.mtx").toarray().tolist() == unstated.tolist()
    for network, meant in (
        ('stiffness = "K.mtx"\ntriangle = "symmetric"', K),
        ('stiffness = {file = "K.mtx", triangle = "one-way"}\ntriangle = "symmetric"', np.tril(K)),
    ):
        assert model(f"mass = 1\n{network}").network().stiffness.toarray().tolist() == meant.tolist()


def test_one_matlab_file_with_everything(folder):
    scipy.io.savemat("beam.mat", {"K": K, "M": np.array([1, 2, 3]), "xy": np.arange(6).reshape(3, 2)})
    with pytest.raises(hh.InputError, match=r"holds K, M, xy.*variable"):
        hh.read_matrix("beam.mat")
    keys = {"mass": "M", "stiffness": "K", "positions": "xy"}
    device = model("\n".join(f'{key} = {{file = "beam.mat", variable = "{name}"}}' for key, name in keys.items()))
    assert device.network().mass.diagonal().tolist() == [1, 2, 3]
    assert device.positions.tolist() == [[0, 1], [2, 3], [4, 5]]


def test_matrices_and_positions_inline(folder):
    terms = '[modulation]\nfrequency = "3 rad/s"\nterms = [{matrix = [0.1, 0]}]'
    device = model(
        "mass = 2\nstiffness = [[4, -1], [-1, 3]]\ndamping = [0.1, 0.2]\npositions = [[0, 1], [5, 2]]", terms
    )
    same = hh.Network(mass=2, stiffness=[[4, -1], [-1, 3]], damping=[0.1, 0.2], w=3, modulation={1: [0.1, 0]})
    state = hh.steady_state(device, pump=0, frequency=1.0)
    assert state.amplitude.values == pytest.approx(hh.steady_state(same, pump=0, frequency=1.0).amplitude.values)
    assert hh.model_of(state).positions[:, 0].tolist() == state.site_x.values.tolist() == [0, 5]


def test_positions_from_the_table_of_sites(folder):
    Path("sites.csv").write_text("name,stiffness,x (mm),y (mm)\na,1,0,2\nb,2,10,4\n")
    assert model('sites = "sites.csv"\npositions = "sites.csv"').positions.tolist() == [[0, 0.002], [0.01, 0.004]]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("mass = 1\nstiffness = [[1, 2], [3]]", "network.stiffness.*rows differ"),
        ("mass = [1, 1]\nstiffness = [1, 2, 3]", "network.stiffness must have shape"),
        ("mass = 1\nstiffness = [1, 2]\npositions = [1, 2, 3]", "positions must be 2 rows"),
        ("mass = 1\nstiffness = 1\nQ = 5\nmodal_Q = 5", "not both"),
        ("mass = 1\nstiffness = 1\nmodal_Q = -5", "modal_Q must be positive"),
        ("mass = 1\nstiffness = 1\nrayleigh = {Q = 5, beta = 1}", "rayleigh takes"),
        ("mass = 1\nstiffness = 1\nrayleigh = {Q = 5, frequencies = [1, 2]}", "Hz or rad/s"),
        ('mass = 1\nstiffness = {fil = "K.mtx"}', "network.stiffness.fil; did you mean 'file'"),
    ],
)
def test_bad_matrices(folder, network, message):
    with pytest.raises(hh.InputError, match=message):
        model(network)


def test_limits_hold_after_unpacking(folder, monkeypatch):
    Path("K.mtx.gz").write_bytes(gzip.compress(b"%" * 3_000_000))
    scipy.io.savemat("K.mat", {"K": np.eye(2), "bulk": ["x" * 3_000_000]}, do_compression=True)
    monkeypatch.setattr(reading, "MAX_DATA_BYTES", 1_000_000)
    monkeypatch.setattr(binary.check_unpacked, "__defaults__", (1_000_000,))
    for name in ("K.mtx.gz", "K.mat"):
        with pytest.raises(hh.InputError, match="unpacks to more"):
            hh.read_matrix(name)


def test_binary_files_run_no_pickle_and_reach_no_other_file(folder):
    np.save("K.npy", np.array([{"a": 1}], object))
    matlab_73("other.mat", K=K)
    matlab_73("K.mat")
    with h5py.File("K.mat", "r+") as file:
        file["K"] = h5py.ExternalLink("other.mat", "K")
    for name, message in (("K.npy", "not an array of numbers"), ("K.mat", "outside the file")):
        with pytest.raises(hh.InputError, match=message):
            hh.read_matrix(name)


@pytest.mark.parametrize("name", ["K.mat", "K.npy", "K.mtx.gz", "K.rsa"])
def test_a_file_that_is_cut_short_is_refused(folder, name):
    scipy.io.savemat("K.mat", {"K": sp.csc_array(K)})
    np.save("K.npy", K)
    gzipped("K.mtx.gz")
    Path("K.rsa").write_text(BOEING)
    whole = Path(name).read_bytes()
    for length in range(1, len(whole) - 10, 7):
        Path(name).write_bytes(whole[:length])
        with pytest.raises(hh.InputError, match=name):
            hh.read_matrix(name)


def string(nodes):
    mass = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(nodes, nodes)) / (6 * nodes + 6)
    stiffness = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(nodes, nodes)) * (nodes + 1)
    scipy.io.mmwrite("M.mtx", mass)
    scipy.io.mmwrite("K.mtx", stiffness)
    squares, shapes = la.eigh(stiffness.toarray(), mass.toarray())

    def qualities(loss):
        damping = model(f'mass = "M.mtx"\nstiffness = "K.mtx"\n{loss}').network().damping
        return np.sqrt(squares) / np.diag(shapes.T @ damping @ shapes)

    return np.sqrt(squares), qualities


@pytest.mark.parametrize("nodes", [30, 500])
def test_the_modes_get_the_q_that_is_asked(folder, nodes):
    natural, qualities = string(nodes)
    assert qualities("modal_Q = [50, 70]") == pytest.approx(np.r_[50, np.full(nodes - 1, 70)], rel=1e-6)
    assert qualities("rayleigh = {Q = 50}")[:2] == pytest.approx([50, 50], rel=1e-6)
    at = f'["{natural[0]} rad/s", "{natural[4]} rad/s"]'
    assert qualities(f"rayleigh = {{Q = 50, frequencies = {at}}}")[[0, 4]] == pytest.approx([50, 50], rel=1e-6)
    assert qualities("rayleigh = {alpha = 0.5, beta = 0.01}") == pytest.approx(1 / (0.5 / natural + 0.01 * natural))


@pytest.mark.parametrize("nodes", [30, 500])
def test_q_on_the_diagonal_keeps_its_meaning_and_warns_of_the_modes_own(folder, nodes):
    _, qualities = string(nodes)
    meant = qualities("diagonal_Q = 50")
    with pytest.warns(hh.InputWarning, match=f"Q = {meant[0]:.3g}, {meant[1]:.3g}.*modal_Q"):
        assert qualities("Q = 50") == pytest.approx(meant)


def test_a_rigid_motion_gets_no_modal_damping():
    free = np.array([[1.0, -1], [-1, 1]])
    assert hh.modal_damping(1, free, Q=10).toarray() == pytest.approx(free / np.sqrt(2) / 10)
