import os
from pathlib import Path

import h5netcdf
import pytest
from oracles import SMALL
from processes import python

import hhspectral as hh

TINY = "--nx 3 --ny 3"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("steady network.toml --csv sites.csv", "sites.csv"),
        ("steady network.toml --csv ./link.csv", "link.csv"),
        ("steady network.toml --out couplings.csv", "couplings.csv"),
        ("steady traced.toml --csv trace.csv", "an input of this run"),
        ("steady traced.toml --csv hard.csv", "an input of this run"),
        (f"steady {TINY} --csv couplings.csv", "not an exported table"),
        (f"steady {TINY} --csv network.toml", "not an exported table"),
        (f"steady {TINY} --csv result.nc", "not an exported table"),
        (f"steady {TINY} --out network.toml", "not a result"),
        (f"steady {TINY} --out weather.nc", "not a result"),
        (f"sweep stability {TINY} --over gamma=1,2 --out weather.nc --restart", "not a result"),
        (f"steady {TINY} --plot paper.pdf", "not a picture"),
        ("scatter circulator.toml --touchstone measured.s3p", "not a Touchstone file from"),
        ("netlist circulator.toml --out mine.cir", "not a netlist from"),
        ("show result.nc --csv result.nc", "overwrite"),
    ],
)
def test_no_output_replaces_an_input_or_a_file_of_another_kind(cli, command, message):
    cli("init network")
    cli("init circulator")
    hh.steady_state(SMALL, out="result.nc")
    Path("trace.csv").write_text("value\n0.1\n0\n-0.1\n0\n")
    terms = (
        '[modulation]\nfrequency = "9 rad/s"\nterms = [{samples = "trace.csv"}]\n[drive]\npump = 0\nfrequency = "1 Hz"'
    )
    Path("traced.toml").write_text(f"format = 1\n[network]\nmass = 1\nstiffness = 1\n{terms}")
    os.symlink("sites.csv", "link.csv")
    os.link("trace.csv", "hard.csv")
    h5netcdf.File("weather.nc", "w").close()
    for name, text in {"paper.pdf": "%PDF-1.5", "measured.s3p": "# Hz S RI R 50", "mine.cir": "My board"}.items():
        Path(name).write_text(text)
    before = contents()
    assert message in cli(command, 2).err
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "steady network.toml --out a.nc --csv a.csv --plot a.pdf",
        "modes network.toml --csv a.txt --plot a.svg",
        f"evolve {TINY} --kick 1,1 --periods 2 --plot a.jpg --animate a.gif",
        "scatter circulator.toml --frequency 10MHz --touchstone a.s3p --plot a.png",
        "scatter circulator.toml --frequency 10MHz --touchstone a.ts --plot a.eps",
        "netlist circulator.toml --out a.cir",
    ],
)
def test_an_earlier_output_may_be_replaced(cli, command):
    cli("init network")
    cli("init circulator")
    cli(command)
    first = {path: path.stat().st_ino for path in Path().glob("a.*")}
    cli(command)
    assert first
    assert all(path.stat().st_ino != inode for path, inode in first.items())


def test_a_write_that_runs_out_of_room_is_an_error_and_leaves_the_earlier_file(folder):
    hh.steady_state(SMALL, out="a.nc")
    before = contents()
    code = "import resource, sys; from hhspectral.cli import main\n"
    code += "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000,) * 2)\n"
    done = python("-c", code + "sys.exit(main('steady --nx 9 --ny 9 --out a.nc'.split()))", fails=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "a.nc was not written" in done.stderr
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("stability-map --nx 1 --ny 1 --over gamma=-2,-1 --over I0=0.4,0.5 --out a.nc", "every point"),
        ("butterfly --nx 20 --ny 4 --boundary periodic --theta 0,1/3,1/7 --detuning 0", "every point"),
        ("sweep stability --over gamma=0:1:1000000 --over I0=0.1:1:1000000", "limit of 10,000,000"),
        ("stability-map --over gamma=0:1:100000 --over I0=0.1:1:100000", "limit of 10,000,000"),
        ("ensemble --samples 1000000000000", "limit of 10,000,000"),
    ],
)
def test_a_sweep_that_gives_nothing_fails(cli, command, message):
    assert message in cli(command, 2).err
    assert os.listdir() == []
