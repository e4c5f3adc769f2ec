import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from circulator import circulator
from oracles import random_network

import hhspectral as hh

TABLES = """format = 1
[network]
sites = "sites.csv"
couplings = "couplings.csv"
[modulation]
frequency = "3 Hz"
[[modulation.terms]]
depth = 0.1
"""
SITES = "name,mass (g),frequency (Hz),Q,phase (deg)\nnörd,12.5,40.25,150,0\nsüd,1250.5,41,150,90\n"
COUPLINGS = "from,to,stiffness\nnörd,süd,37.5\nsüd,wall,2.5\n"
MATRICES = 'format = 1\n[network]\nmass = "M.mtx"\nstiffness = "K.mtx"\n'
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def write(files):
    for name, content in files.items():
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def from_tables(change=lambda text: text, **files):
    write(
        {
            "m.toml": files.get("toml", TABLES),
            "sites.csv": change(files.get("sites", SITES)),
            "couplings.csv": change(files.get("couplings", COUPLINGS)),
        }
    )
    return hh.read_model("m.toml")


def from_matrix(stiffness):
    write(
        {
            "m.toml": MATRICES,
            "M.mtx": "%%MatrixMarket matrix array real general\n2 1\n1\n2\n",
            "K.mtx": stiffness,
        }
    )
    return hh.read_model("m.toml").network().stiffness.toarray().tolist()


def test_tables_in_real_units(folder):
    device = from_tables()
    mass, natural, network = np.array([0.0125, 1.2505]), 2 * np.pi * np.array([40.25, 41]), device.network()
    assert (device.names, network.w) == (("nörd", "süd"), pytest.approx(6 * np.pi))
    assert network.stiffness.toarray() == pytest.approx(
        np.diag(mass * natural**2) + np.array([[37.5, -37.5], [-37.5, 40]])
    )
    assert network.damping.diagonal() == pytest.approx(mass * natural / 150)
    assert network.modulation[1].diagonal() == pytest.approx(0.05 * mass * natural**2 * np.array([1, -1j]))


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "decimal commas": european,
    "thousands": lambda text: european(text).replace("1250,5", "1.250,5"),
    "excel's separator line": lambda text: "sep=;\n" + european(text),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted": lambda text: "".join(
        ",".join(f' "{cell}" ' for cell in line.split(",")) + "\n" for line in text.splitlines()
    ),
    "headers": lambda text: (
        text.replace("name,", " NAME ,").replace("frequency (Hz)", "Frequency_hz").replace("from,to", "From , To")
    ),
    "title and empty rows": lambda text: "My ring, version 2\n,,\n\n" + text.replace("\n", "\n,,\n\n"),
    "full-width": lambda text: text.replace("12.5", "１２．５").replace("(g)", "（g）"),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "decomposed accents": lambda text: text.replace("\nnörd,s", "\nno\u0308rd,s"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_tables_as_people_save_them(folder, way):
    assert from_tables(SAVED_AS[way]).description == from_tables().description


def test_code_pages(folder):
    clean = from_tables().description
    with pytest.warns(hh.InputWarning, match="line 2.*Windows-1252"):
        assert from_tables(lambda text: text.encode("cp1252")).description == clean
    cyrillic = from_tables(
        lambda text: text.replace("nörd", "север").replace("süd", "юг").encode("cp1251"),
        toml='encoding = "cp1251"\n' + TABLES,
    )
    assert cyrillic.names == ("север", "юг")
    assert from_tables(toml=TABLES.replace("\n", "\r\n").encode("utf-16")).description == clean


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            {"sites": european(SITES).replace("1250,5", "1.250")},
            r"sites.csv, line 3, column mass: '1.250' is ambiguous",
        ),
        ({"couplings": "from\tto\tstiffness\nnörd\tsüd\t1,250\n"}, r"couplings.csv, line 2.*ambiguous"),
        ({"sites": SITES.replace("12.5", "12,5")}, r"sites.csv, line 2: 6 values under 5 headings"),
        ({"sites": SITES.replace(" (Hz)", "")}, r"line 2, column frequency.*Hz or rad/s"),
        ({"sites": SITES.replace("mass", "masss")}, r"line 1: unknown column.*did you mean 'mass'"),
        ({"sites": SITES.replace("name", "nmae")}, r"line 1: the header lacks the column 'name'"),
        ({"sites": SITES.replace("süd", "nörd")}, r"line 3.*also on line 2"),
        ({"sites": SITES.replace("12.5", "-1")}, r"line 2, column mass: must be positive"),
        ({"sites": SITES.replace("41", "NaN")}, r"line 3, column frequency"),
        ({"sites": SITES.replace("41", "")}, r"line 3, column frequency: the cell is empty"),
        ({"sites": SITES + "Total,1263,81,300,90"}, r"line 4.*summary row"),
        ({"couplings": "from,to,stiffness\n"}, r"no rows"),
        ({"sites": SITES + '"open'}, r"line 4.*quotation"),
        ({"sites": b"PK\x03\x04\x00\x00\x14" + bytes(range(1, 100))}, r"not a text file"),
        ({"couplings": COUPLINGS.replace("wall", "sud")}, r"couplings.csv, line 3.*did you mean 'süd'"),
        ({"couplings": COUPLINGS + "süd,nörd,1\n"}, r"line 4.*also coupled on line 2"),
        (
            {"toml": TABLES.replace("depth", "dept")},
            r"unknown key modulation.terms.0.dept; did you mean 'depth'",
        ),
        ({"toml": TABLES.replace("[network]", "[netwrok]")}, r"did you mean 'network'"),
        ({"toml": TABLES.replace('"3 Hz"', "3")}, r"modulation.frequency.*Hz or rad/s"),
        ({"toml": TABLES.replace('"3 Hz"', "3 Hz")}, r"line 6.*quotes"),
        ({"toml": TABLES.replace("0.1", "true")}, r"modulation.terms.0.depth"),
        ({"toml": TABLES.replace("format = 1", "format = 2")}, r"format = 2"),
        ({"toml": TABLES.replace("format = 1", "")}, r"format = 1"),
        ({"toml": TABLES.split("[modulation]")[0]}, r"phase column that nothing uses"),
        ({"toml": TABLES + "duty = 0.3"}, r"duty does not go with cosine"),
        ({"toml": TABLES + 'shape = "square"\ntones = 100000'}, r"limit"),
        ({"toml": TABLES + "a = " + "[" * 5000}, r"line 9: nested deeper"),
        ({"toml": TABLES + "a" + ".a" * 50000 + " = 1"}, r"nested deeper"),
        ({"toml": TABLES.replace("sites.csv", "/dev/zero")}, r"not a regular file"),
    ],
)
def test_what_is_wrong_is_named(folder, files, message):
    with pytest.raises(hh.InputError, match=f"^m.toml: .*{message}"):
        from_tables(**files)


def test_a_stated_decimal_mark_settles_it(folder):
    device = from_tables(
        toml='decimal = ","\n' + TABLES,
        sites=european(SITES),
        couplings="from;to;stiffness\nnörd;süd;1.250\n",
    )
    assert device.network().stiffness[0, 1] == -1250


def test_a_file_above_the_size_limit(folder):
    with open("big.toml", "wb") as file:
        file.truncate(10**8)
    with pytest.raises(hh.InputError, match="limit"):
        hh.read_model("big.toml")


@pytest.mark.parametrize(
    "text",
    [
        BANNER + "% a comment\n2 2 4\n1 1 4.5\n1 2 -1\n2 1 -1\n2 2 3\n",
        "%%MatrixMarket matrix coordinate real symmetric\n\n2 2 3\n1 1 4.5\n2 1 -1\n\n2 2 3",
        "%%matrixmarket MATRIX Coordinate Real Symmetric\r\n2 2 3\r\n1\t1\t0.45D+01\r\n1 2 -1\r\n2 2 3\r\n".encode(
            "utf-16"
        ),
        "%%MatrixMarket matrix array real general\n2 2\n4,5\n-1\n-1\n3\n",
        "%%MatrixMarket matrix array real symmetric\n2 2\n4.5\n-1\n3\n".encode("utf-8-sig"),
    ],
)
def test_matrix_market_in_any_storage(folder, text):
    assert from_matrix(text) == [[4.5, -1], [-1, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BANNER + "2000000000 2000000000 1\n1 1 1\n", "line 2.*limits"),
        (BANNER + "2 2 99999999999\n1 1 1\n", "line 2.*declared"),
        (BANNER + "2 2 1\n0 1 1\n", "line 3.*count from 1"),
        (BANNER + "2 2 1\n1 1 1x\n", "line 3.*not a number"),
        (BANNER + "2 2 1\n1 1 nan\n", "line 3.*NaN"),
        (BANNER.replace("general", "symmetric") + "2 2 2\n1 2 1\n2 1 1\n", "line 4.*mirror"),
        (BANNER.replace("real", "pattern") + "2 2 1\n1 1\n", "line 1.*field"),
        (BANNER + "3 3 1\n1 1 1\n", "like the mass"),
        ("1 2\n3 4\n", "line 1"),
    ],
)
def test_bad_matrix_market(folder, text, message):
    with pytest.raises(hh.InputError, match=f"K.mtx.*{message}"):
        from_matrix(text)


def test_matrices_with_a_full_mass_and_complex_tones(folder):
    original = random_network(0)
    sp.save_npz("M.npz", original.mass)
    sp.save_npz("K3.npz", original.modulation[3].tocoo())
    scipy.io.mmwrite("K.mtx", original.stiffness)
    scipy.io.mmwrite("C.mtx", original.damping.toarray())
    scipy.io.mmwrite("K1.mtx", original.modulation[1])
    terms = '[{matrix = "K1.mtx"}, {matrix = "K3.npz", tone = 3}, {on = "mass", samples = "trace.csv"}]'
    write(
        {
            "m.toml": MATRICES.replace("M.mtx", "M.npz")
            + f'damping = "C.mtx"\n[modulation]\nfrequency = "2 rad/s"\nterms = {terms}'
        }
    )
    write({"trace.csv": "value (%),time\n10.0,0\n0,1\n-10,2\n0,3\n"})
    read = hh.read_model("m.toml").network()
    pairs = [
        (read.mass, original.mass),
        (read.stiffness, original.stiffness),
        (read.damping, original.damping),
        (read.mass_modulation[1], 0.05 * original.mass),
    ]
    for ours, theirs in [*pairs, *((read.modulation[tone], original.modulation[tone]) for tone in (1, 3))]:
        assert ours.toarray() == pytest.approx(theirs.toarray(), rel=1e-14)


def test_npz_files_run_no_pickle_and_allocate_nothing_they_do_not_hold(folder):
    write({"m.toml": MATRICES.replace("M.mtx", "M.npz")})
    np.savez("M.npz", shape=np.array([{"a": 1}, 2], object))
    with pytest.raises(hh.InputError, match=r"M\.npz"):
        hh.read_model("m.toml")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile("M.npz", "w") as archive:
        archive.writestr("data.npy", header.getvalue())
    with pytest.raises(hh.InputError, match="declares more"):
        hh.read_model("m.toml")


def test_the_circuit_starter_is_the_example(cli):
    cli("init circulator")
    read, built = hh.read_model("circulator.toml").network(), circulator().network()
    assert all(
        abs(read.matrices[term] - matrix).max() <= 1e-14 * abs(matrix).max() for term, matrix in built.matrices.items()
    )


def test_a_lattice_in_real_units_and_overrides(folder):
    write({"m.toml": 'format = 1\n[lattice]\nomega0 = "2 MHz"\nw = "50 kHz"\nJ = "1 kHz"\nQ = 1e4\nnx = 4'})
    lattice = hh.read_model("m.toml", {"lattice.ny": 3})
    assert (lattice.nx, lattice.ny, lattice.gamma / lattice.J) == (4, 3, pytest.approx(0.1))
    paper = hh.steady_state(hh.HofstadterLattice(nx=4, ny=3), detuning=1.0).total_intensity
    assert float(hh.steady_state(lattice, detuning="1 kHz", f=lattice.J).total_intensity) == pytest.approx(
        float(paper), rel=2e-6
    )
    with pytest.raises(hh.InputError, match=r"lattice\.w.*Hz or rad/s"):
        hh.read_model("m.toml", {"lattice.w": 50})
