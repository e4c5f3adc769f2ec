import csv
import json
import os
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import xarray as xr
from oracles import REFERENCE, SMALL
from processes import python

import hhspectral as hh
from hhspectral.cli.commands import ANALYSES

TINY = "--nx 6 --ny 5 --omega0 200 --w 20 --gamma 0.5"
CELL = "--theta 1/3 --s 3 --omega0 2012.5 --gamma 0"
# Each command's flags, and one thing that its result must say.
DIMERS = """format = 1
frequency_unit = "rad/s"
[modes]
frequency = 10
vectors = [[1]]
positions = [[0], [0.5]]
couplings = [{first = 0, second = 1, rate = 0.5}, {first = 1, second = 0, offset = [1], rate = 1}]
"""
CASES = {
    "steady": (
        f"{TINY} --pump 2,2 --detuning 1.7",
        "total_intensity",
        pytest.approx(REFERENCE["steady_state"][0]["total_intensity"]),
    ),
    "modes": (
        "--nx 5 --ny 5 --theta 1/5 --omega0 270 --gamma 0 --boundary periodic --near 12 --count 2",
        "krein",
        [1, 1],
    ),
    "stability": ("--nx 10 --ny 4 --theta 0.02", "growth_rate", pytest.approx(0.3866364)),
    "spectrum": (f"{TINY} --detuning -1:1:3", "detuning", [-1, 0, 1]),
    "butterfly": ("--nx 5 --ny 4 --theta 0,0.02,1/4 --detuning -3:3:20", "stable", [False, False, True]),
    "effective": ("--nx 1 --ny 1 --detuning 0", "total_intensity", pytest.approx(100)),
    "effective-bands": ("--theta 2/5", "chern", [2, -3, 2, -3, 2]),
    "effective-distance": ("--nx 1 --ny 1", "intensity_ratio", pytest.approx(1, abs=0.1)),
    "evolve": (
        "--nx 8 --ny 6 --packet 1.7 --periods 6 --animate a.gif",
        "growth_rate",
        pytest.approx(-0.1, abs=0.02),
    ),
    "edge": ("--nx 12 --ny 10 --gamma 0.3 --detuning 1.7", "chirality", pytest.approx(-0.85, abs=0.15)),
    "hall-shift": ("--force 0.5 --detuning -2.7", "shift", pytest.approx(1.998338, abs=1e-5)),
    "hall-chern": ("--band 0", "chern", pytest.approx(-0.948, abs=0.002)),
    "quasi-energies": (
        "--nx 5 --ny 5 --theta 1/5 --gamma 0 --boundary periodic --ratio 5.08,5.4",
        "stable",
        [False, True],
    ),
    "stability-map": (
        "--nx 1 --ny 1 --theta 1/5 --over omega0=268,281,293 --over I0=0.49,0.5",
        "stable",
        [[True] * 2, [False] * 2, [True] * 2],
    ),
    "follow": ("--nx 1 --ny 1 --theta 1/5 --over omega0=268,293", "collision_begins", [True, False]),
    "bands": (f"{CELL} --path 0,0;1,0 --points 9", "gap_open", [True, True]),
    "chern": (CELL, "chern", [-1, 2, -1]),
    "unfold": (f"{CELL} --points 4", "krein", [[1] * 9] * 4),
    "winding": (CELL, "winding", [-1, 1, 0]),
    "wilson": (f"{CELL} --points 3 --tol 0.01", "first_band", [0, 1, 2]),
    "zak": ("dimers.toml", "zak_phase", pytest.approx([-np.pi / 2] * 2, abs=1e-5)),
    "end-modes": ("dimers.toml", "zero_modes", [1, 1]),
    "pump": (
        "dimers.toml --set modes.couplings.0.rate=1 --set modulation.frequency=0.05rad/s --set "
        "modulation.terms=[{add=0.8,phase=1.57,phase_step=3.14}] --set modes.couplings.0.modulation={depth=0.8}",
        "charge",
        [-1, 1],
    ),
    "wave-numbers": ("dimers.toml --frequency 10,11", "frequency", [10, 11]),
    "ribbon": (f"{CELL} --width 15", "chiral_modes", [-1, 1]),
    "real-space-chern": (f"{CELL} --nx 19 --ny 15", "invariant", pytest.approx([-1, 1], abs=0.1)),
    "density": (
        f"{CELL} --nx 6 --ny 6 --boundary periodic --detuning -1.35,1.35 --resolution 0.1 --sites 1,1 --maps 0",
        "share_below",
        pytest.approx([1 / 3, 2 / 3], abs=1e-3),
    ),
    "ensemble": (
        f"{CELL} --nx 9 --ny 9 --boundary periodic --samples 1 --phase-disorder 0,0.1",
        "invariant",
        [[[-1, 1]]] * 2,
    ),
    "phase-diagram": (f"{CELL} --over omega0=2012.5 --over I0=0.4,0.5", "chern_below", [[[-1, 1]] * 2]),
    "scatter": (
        "circulator.toml --frequency 10MHz,10.31MHz --touchstone a.s3p",
        "frequency_hz",
        pytest.approx([1e7, 1.031e7]),
    ),
    "noise": ("josephson.toml --frequency 4.75GHz", "gain", [[[pytest.approx(13.3023, abs=1e-4)]]]),
    "continuation": ("duffing.toml --over frequency=1.1:1.13 --step 0.2", "fold", [pytest.approx(1.1157, abs=1e-6)]),
    "compression": (
        "josephson.toml --signal 4.7GHz --power -150 --tol 1e-3",
        "small_signal_gain",
        pytest.approx(0.7108, abs=1e-3),
    ),
}


@pytest.mark.parametrize("name", [analysis.name for analysis in ANALYSES])
def test_every_analysis_prints_writes_and_draws(name, cli):
    flags, key, expected = CASES[name]
    for starter in ("circulator", "duffing", "josephson"):
        cli(f"init {starter}")
    Path("dimers.toml").write_text(DIMERS)
    printed = json.loads(cli(f"{name} {flags} --json --out a.nc --csv a.csv --plot a.png").out)
    assert printed[key] == expected
    assert hh.load("a.nc")[key].values.tolist() == printed[key]
    assert matplotlib.image.imread("a.png").std() > 0.05
    assert printed["analysis"].replace("_", " ") in cli("show a.nc --plot b.png").out
    assert (matplotlib.image.imread("a.png") == matplotlib.image.imread("b.png")).all()


@pytest.mark.parametrize(
    "kind", ["lattice", "pendula", "network", "circulator", "amplifier", "cell", "duffing", "josephson"]
)
def test_a_starter_runs_the_commands_in_its_comments(kind, cli, folder):
    cli(f"init {kind}")
    text = (folder / f"{kind}.toml").read_text()
    commands = [
        line.removeprefix("#   hhspectral ") for line in text.splitlines() if line.startswith("#   hhspectral ")
    ]
    assert commands
    assert all(not cli(command).err for command in commands)
    assert "overwrites nothing" in cli(f"init {kind}", 2).err


def test_flags_override_the_file_and_a_result_can_be_rerun(cli):
    cli("init lattice")
    first = json.loads(
        cli(
            "steady lattice.toml --nx 14 --ny 4 --V 7 --missing 3,1 --set lattice.gamma=0.5 --f 2 --out a.nc --json"
        ).out
    )
    lattice = hh.HofstadterLattice(nx=14, ny=4, omega0=200, w=20, V=7, gamma=0.5, missing=[(3, 1)])
    assert hh.model_of(hh.load("a.nc")) == lattice
    assert first["total_intensity"] == float(hh.steady_state(lattice, pump=(12, 0), detuning=1.7, f=2).total_intensity)
    assert json.loads(cli("steady a.nc --json").out)["total_intensity"] == first["total_intensity"]
    assert json.loads(cli("stability a.nc --gamma 0.7 --json").out)["growth_rate"] == pytest.approx(-0.7, abs=0.01)


def test_a_result_with_a_drive_vector_can_be_rerun(cli):
    state = hh.steady_state(SMALL.network(), drive=np.arange(15) * 1j, frequency=201.0, out="a.nc")
    assert json.loads(cli("steady a.nc --json").out)["total_intensity"] == pytest.approx(
        float(state.total_intensity), rel=1e-12
    )


def test_a_rerun_pumps_the_same_site_where_names_are_numbers(cli):
    pair = hh.pendula(mass=[1, 2], frequency="1 Hz", Q=10, names=["1", "2"], springs=[("1", "2", 1)])
    state = hh.steady_state(pair, pump="2", frequency="1 Hz", rwa=True, out="a.nc")
    assert json.loads(cli("steady a.nc --json").out)["total_intensity"] == float(state.total_intensity)


def test_a_sweep_over_a_key_of_the_file(cli):
    cli("init pendula")
    command = (
        "sweep stability pendula.toml --set modulation.terms.0.depth=0.05 --over modulation.frequency=1.5Hz,1.9936Hz"
    )
    assert json.loads(cli(f"{command} --json --out a.nc --plot a.png").out)["stable"] == [True, False]
    assert "other parameters" in cli(f"{command} --tol 1e-5 --out a.nc", 2).err


def test_design_writes_its_table_and_netlist(cli, folder):
    printed = cli(
        "design --frequency 1MHz --Q 2000 --theta 1/3 --s 3 --nx 4 --ny 3 --evaluations 4 "
        "--table t.csv --netlist n.cir --plot d.png"
    )
    assert "paper minimum Q" in printed.out
    assert len((folder / "t.csv").read_text().splitlines()) == 13
    assert (folder / "n.cir").read_text().count("\nC") == 12


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("steady --theta 0", "theta"),
        ("steady --pump 30,2", "pump (30, 2) is outside"),
        ("steady --gamma nan", "gamma"),
        ("steady --I0 0.5 --V 3", "not both"),
        ("steady --detunnig 1", "--detuning"),
        ("steady nothing.toml", "nothing.toml does not exist"),
        ("steady --plot a.txt", "must end in"),
        ("steady --out no/a.nc", "does not exist"),
        ("steady circulator.toml --out circulator.toml", "overwrite"),
        ("steady circulator.toml --frequency 1e7", "Hz or rad/s"),
        ("steady circulator.toml --nx 3", "--set"),
        ("scatter circulator.toml --touchstone a.s2p", ".s3p"),
        ("spectrum --detuning 1:2", "START:STOP:COUNT"),
        ("chern -ksp_monitor", "PETSc"),
        ("sweep steady --over gama=1,2", "did you mean gamma"),
        ("show circulator.toml", "not a NetCDF"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(command, message, cli, folder):
    cli("init circulator")
    before = (folder / "circulator.toml").read_bytes()
    printed = cli(command, 2)
    assert message in printed.err
    assert printed.err.count("\n") == 1
    assert (os.listdir(), (folder / "circulator.toml").read_bytes()) == (["circulator.toml"], before)


def test_warnings_reach_both_kinds_of_reader(cli):
    printed = cli("steady --nx 10 --ny 4 --theta 0.02 --json")
    assert printed.err.startswith("warning: the system is unstable")
    assert "unstable" in json.loads(printed.out)["warnings"][0]


def test_names_stay_text(cli, folder):
    names = ["=cmd|' /C calc'!A0", "$\\bad$ \x1b[2J"]
    pair = hh.pendula(mass=1, frequency="1 Hz", Q=10, names=names, springs=[(*names, 1)])
    hh.steady_state(pair, pump=names[0], frequency="1 Hz", out="a.nc")
    assert "\x1b" not in cli("show a.nc --csv a.csv --plot a.png").out
    with open("a.csv", newline="") as file:
        assert [row["site_name"] for row in csv.DictReader(file)] == ["'" + names[0], names[1]]


def test_a_failed_write_leaves_the_old_file(folder):
    state = hh.steady_state(SMALL, out="a.nc")
    with pytest.raises(TypeError):
        hh.save(state.assign_attrs(bad={}), "a.nc")
    assert os.listdir() == ["a.nc"]
    xr.testing.assert_identical(hh.load("a.nc"), state)


def test_reproduce_one_figure_at_a_time(cli, folder):
    cli("reproduce chern-table --out paper")
    cli("reproduce krein --out paper")
    page = (folder / "paper" / "index.html").read_text()
    assert "<td>-0.841</td><td>-0.803</td>" in page
    assert "22 growing modes" in page
    (folder / "index.html").write_text("mine")
    assert "would be lost" in cli("reproduce krein --out .", 2).err


def test_doctor(cli):
    assert json.loads(cli("doctor --json").out)["numpy"] == np.__version__


def test_importing_and_solving_start_no_mpi():
    code = "import sys, hhspectral as hh; hh.steady_state(hh.HofstadterLattice(nx=3, ny=3)); print(*sys.modules)"
    assert not {"mpi4py", "petsc4py", "slepc4py", "matplotlib"} & set(python("-c", code).stdout.split())


@pytest.mark.parametrize(
    ("fake", "message"),
    [
        ("raise ImportError('absent')", "could not be loaded"),
        ("init = print\nclass PETSc: ScalarType = 'float32'", "are float32, but hhspectral needs double precision"),
    ],
)
def test_an_unusable_petsc_says_how_to_get_the_right_one(folder, fake, message):
    (folder / "petsc4py.py").write_text(fake)
    (folder / "slepc4py.py").write_text("")
    code = "import hhspectral as hh, hhspectral.backends.petsc.startup as s, types\n"
    code += "s.world_communicator = hh.backends.Communicator\n"
    code += "s.started_mpi = lambda: types.SimpleNamespace(COMM_WORLD=hh.backends.ALONE)\n"
    code += "hh.stability(hh.HofstadterLattice(), backend='petsc')"
    error = python("-c", code, fails=True).stderr
    assert message in error
    assert "environment.yml" in error
    assert "install-petsc-debian.sh" in error


def test_a_sweep_over_a_frequency_of_a_lattice_in_its_own_units(cli):
    printed = cli("sweep stability --nx 1 --ny 1 --omega0 2012.5 --over lattice.gamma=1,2 --json").out
    assert json.loads(printed)["growth_rate"] == [-1, -2]


def test_a_sweep_keeps_to_the_branch_of_a_saved_state_and_resumes(cli):
    duffing = hh.nonlinear(hh.Network(mass=1, damping=0.05, stiffness=1), cubic=0.1)
    hh.save(hh.steady_state(duffing, pump=0, f=0.09, frequency=1.2, guess=[1.3]), "high.nc")
    command = "sweep steady high.nc --over f=0.09,0.1 --out a.nc --json"
    first, again = (json.loads(cli(command).out) for _ in range(2))
    assert first["swing"] == again["swing"] == pytest.approx([2.5, 2.53], abs=0.05)
