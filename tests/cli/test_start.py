"""What a command loads, and what it says while it works."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from oracles import DATA, ROOT, SMALL, strongly_coupled
from processes import ENVIRONMENT, python

import hhspectral as hh
from hhspectral.core import progress


def loaded_by(code):
    return set(python("-c", f"{code}\nimport sys; print('\\n', *sys.modules)").stdout.splitlines()[-1].split())


def test_help_and_init_load_no_solver(folder):
    calls = (["--help"], ["--version"], ["init", "duffing"], ["sweep", "steady", "-h"], ["steady", "--no-such-flag"])
    loaded = loaded_by(f"from hhspectral.cli import main; assert [*map(main, {calls})] == [0, 0, 0, 0, 2]")
    assert "click" in loaded
    assert not loaded & {"scipy", "xarray", "numba", "pydantic", "matplotlib"}


def test_a_steady_state_loads_only_what_it_needs():
    hh.steady_state(hh.HofstadterLattice(nx=5, ny=4))  # so that its kernels are in the cache
    loaded = loaded_by("from hhspectral.cli import main; assert not main('steady --nx 5 --ny 4'.split())")
    assert "numba" in loaded
    assert not loaded & {"scipy.optimize", "matplotlib", "h5py", "joblib", "hhspectral.topology", "numba.np.linalg"}


def test_any_stored_model_is_restored_by_a_program_that_has_built_none():
    code = f"""
import hhspectral as hh
from hhspectral.models.base import description
hh.model_of(hh.load({str(DATA / "formats" / "result-1.nc")!r}))
kinds = set(description._kinds)
[getattr(hh, name) for name in hh.__all__]
assert kinds == set(description._kinds) and "linearised" in kinds
"""
    assert not python("-c", code).stderr


def test_names_are_there_before_they_are_loaded():
    code = "import hhspectral as hh; print(hh.errors.InputError.__name__, 'evolve' in dir(hh), hasattr(hh, 'nothing'))"
    assert python("-c", code).stdout.split() == ["InputError", "True", "False"]


def on_a_terminal(arguments, **variables):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, *arguments], env=ENVIRONMENT | variables, stderr=theirs, check=True, timeout=120)
    os.write(theirs, b"end")
    return os.read(ours, 10_000).decode().removesuffix("end")


def test_a_terminal_is_told_once_of_compiling_and_a_pipe_never(folder):
    code = "import numpy as np; from hhspectral.kernels.graph import distances_from as hops, colouring\n"
    code += "links = np.array([0, 1, 2]), np.array([1, 0]); hops(*links, 0); colouring(*links, 1, np.arange(2))"
    assert on_a_terminal(["-c", code], NUMBA_CACHE_DIR=str(folder)).count("Compiling") == 1
    assert on_a_terminal(["-c", code], NUMBA_CACHE_DIR=str(folder)) == ""
    assert python("-c", code, NUMBA_CACHE_DIR=str(folder / "other")).stderr == ""


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setenv("HHSPECTRAL_PROGRESS", "1")
    monkeypatch.setattr(progress, "_SILENT_SECONDS", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN", 1e-3)


def test_a_solve_shows_how_far_it_is_and_then_clears_its_line(eager, capsys):
    hh.evolve(hh.nonlinear(hh.Network(mass=1, damping=0.1, stiffness=1), cubic=1), pump=0, frequency=1.1, periods=60)
    lines = capsys.readouterr().err.split("\r")
    assert any(re.match(r"time evolution: \d+ s, t = [\d.]+ of 342.7", line) for line in lines)
    assert (lines[-2].strip(), lines[-1]) == ("", "")


def test_a_sweep_that_is_to_show_nothing_hides_its_solves(eager, capsys):
    hh.steady_state(SMALL)
    capsys.readouterr()
    hh.sweep(hh.steady_state, SMALL, over={"gamma": [0.3, 0.4, 0.5]}, progress=False)
    assert capsys.readouterr().err == ""


def test_an_error_ends_the_line(eager, capsys):
    with pytest.raises(hh.InputError):
        hh.steady_state(strongly_coupled())
    assert progress._line is None


def test_compiled_code_follows_an_edit_to_a_helper_in_another_file(folder):
    package = shutil.copytree(ROOT / "hhspectral", folder / "hhspectral", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels" / "trial.py").write_text(
        "from .compiling import kernel\nfrom .helper import helper\n@kernel\ndef trial():\n    return helper()\n"
    )
    for value in ("1", "22"):
        (package / "kernels" / "helper.py").write_text(
            f"from .compiling import inlined\n@inlined\ndef helper():\n    return {value}\n"
        )
        assert python("-c", "from hhspectral.kernels.trial import trial; print(trial())").stdout.strip() == value
    assert [*package.glob("kernels/__pycache__/trial*.nbi")]
