import itertools
import json
import os
import subprocess

import numpy as np
import pytest
from oracles import REFERENCE, ROOT
from processes import ENVIRONMENT, python

import hhspectral as hh
from hhspectral.backends import select
from hhspectral.backends.base import EigenProblem

pytestmark = pytest.mark.petsc
TINY = ["--nx", "6", "--ny", "5", "--omega0", "200", "--w", "20", "--gamma", "0.5"]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_agree_with_dense_results(ranks, folder):
    path = os.pathsep.join([str(ROOT / "tests" / "support"), str(ROOT / "examples")])
    assert (
        "all ranks agree"
        in python(ROOT / "tests" / "backends" / "mpi_checks.py", ranks, ranks=ranks, PYTHONPATH=path).stdout
    )


def test_the_command_line_speaks_once(folder):
    flags = [*TINY, "--pump", "2,2", "--detuning", "1.7", "--json", "--out", "a.nc", "--plot", "a.png"]
    printed = json.loads(python("-m", "hhspectral", "steady", *flags, ranks=2).stdout)
    assert (printed["backend"], printed["ranks"]) == ("petsc", 2)
    assert printed["total_intensity"] == pytest.approx(REFERENCE["steady_state"][0]["total_intensity"])
    assert sorted(os.listdir()) == ["a.nc", "a.png"]
    assert json.loads(python("-m", "hhspectral", "stability", "a.nc", "--json", ranks=2).stdout)["stable"]


def test_petsc_options_pass_through():
    steady = python(
        "-m",
        "hhspectral",
        "steady",
        *TINY,
        "-ksp_monitor",
        "-ksp_gmres_restart",
        "7",
        "-ksp_view",
        "-log_view",
        ranks=2,
    ).stdout
    assert all(words in steady for words in ("KSP Residual norm", "restart=7", "KSPSolve"))
    modes = python("-m", "hhspectral", "modes", *TINY, "--near", "1", "--count", "2", "-eps_view").stdout
    assert all(words in modes for words in ("krylovschur", "sinvert"))


def test_watching_a_solve_does_not_change_its_method():
    flags = ["steady", "--nx", "6", "--ny", "5", "-ksp_monitor", "-ksp_view"]
    printed = python("-m", "hhspectral", *flags).stdout
    assert all(words in printed for words in ("KSP Residual norm", "type: richardson"))
    assert "gmres" not in printed


def test_newtons_method_is_snes(cli):
    cli("init duffing")
    printed = python("-m", "hhspectral", "steady", "duffing.toml", "-snes_monitor", ranks=2).stdout
    assert "SNES Function norm" in printed
    assert "0.4175205" in printed


def test_a_loose_petsc_tolerance_cannot_give_a_wrong_answer():
    printed = python(
        "-m",
        "hhspectral",
        "steady",
        *TINY,
        "--pump",
        "2,2",
        "--detuning",
        "1.7",
        "--json",
        "-ksp_rtol",
        "0.1",
    ).stdout
    assert json.loads(printed)["total_intensity"] == pytest.approx(REFERENCE["steady_state"][0]["total_intensity"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("tol = -1", "tol must be"),
        ("SiteModes.prolonged = lambda *_: 1 / 0", "ZeroDivisionError"),
        ("SiteModes.prolonged = lambda *_: hh.angular('soon')", "not 'soon'"),
    ],
    ids=["before", "inside PETSc", "our own error inside PETSc"],
)
def test_an_error_on_one_rank_ends_them_all(fault, message):
    code = "import hhspectral as hh\nfrom hhspectral.harmonic.preconditioners.two_level import SiteModes\n"
    code += f"tol = 1e-6\nif hh.rank() == 1: {fault}\n"
    code += "hh.steady_state(hh.HofstadterLattice(nx=6, ny=6), tol=tol)"
    assert message in python("-c", code, ranks=2, fails=True).stderr


def test_bad_input_is_reported_once():
    assert python("-m", "hhspectral", "steady", "--pump", "99,0", ranks=2, fails=True).stderr.count("is outside") == 1


@pytest.mark.parametrize(
    ("script", "arguments", "words"),
    [
        ("edge_state.py", [30], "on 2 rank(s)"),
        ("own_matrices.py", [51], "1300 of 2601 sites"),
        ("krein_modes.py", [6], "Krein"),
        ("follow_edge_modes.py", [14], "carried basis on 2 rank(s)"),
        ("growth_scan.py", [10], "5.4: stable"),
        ("butterfly.py", [5, 5], "3 of 5 fluxes"),
    ],
)
def test_examples(script, arguments, words, folder):
    assert words in python(ROOT / "mpi_examples" / script, *arguments, ranks=2).stdout


def test_the_slurm_script_with_mpirun_for_srun(folder):
    (folder / "srun").write_text('#!/bin/sh\nshift\nexec mpirun -n 2 "$@"\n')
    (folder / "srun").chmod(0o755)
    (folder / "edge_state.py").symlink_to(ROOT / "mpi_examples" / "edge_state.py")
    path = os.pathsep.join([str(folder), os.path.dirname(os.sys.executable), os.environ["PATH"]])
    subprocess.run(
        ["bash", ROOT / "mpi_examples" / "edge_state.slurm", "20"],
        env=ENVIRONMENT | {"PATH": path},
        check=True,
        timeout=300,
    )
    assert hh.load("edge_state.nc").ranks == 2


@pytest.mark.parametrize("start", ["communicator", "own PETSc"])
def test_groups_of_ranks_work_apart(start, folder):
    assert "the groups agree" in python(ROOT / "tests" / "backends" / "group_checks.py", start, ranks=3).stdout


@pytest.mark.parametrize("kind", ["fgmres", "gcr", "bcgs"])
def test_another_krylov_method(kind):
    flags = ["--pump", "2,2", "--detuning", "1.7", "--json", "-ksp_type", kind]
    printed = json.loads(python("-m", "hhspectral", "steady", *TINY, *flags, ranks=2 * (kind == "fgmres")).stdout)
    assert (printed["method"], printed["warnings"]) == ("iterative", [])
    assert printed["total_intensity"] == pytest.approx(REFERENCE["steady_state"][0]["total_intensity"])


@pytest.mark.parametrize(
    "flags",
    [
        "steady -ksp_type nonsense",
        "steady -pc_type ilu",
        "modes --near 1 -eps_type nonsense",
        "steady -options_file absent",
    ],
)
def test_an_option_that_petsc_rejects_is_named(flags):
    done = python("-m", "hhspectral", *flags.split(), *TINY, fails=True)
    assert done.returncode == 2
    assert flags.split()[-1] in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("calls", [0, 3, 12, 25])
@pytest.mark.parametrize("solver", ["krylov", "largest", "nearest"])
def test_an_error_in_an_operator_crosses_petsc_whole(solver, calls):
    levels, count = np.linspace(1, 2, 300).astype(complex), itertools.count()

    def failing(x, y):
        if next(count) == calls:
            raise hh.ResonanceError("from the operator")
        y[:] = levels * x

    backend, start = select("petsc"), np.ones_like(levels)
    problem = EigenProblem(levels.shape, failing, solve=failing if solver == "nearest" else None)
    with pytest.raises(hh.ResonanceError, match="from the operator"):
        if solver == "krylov":
            backend.krylov(levels.shape, failing, failing, 10, "")(start, 1e-14, 1000)
        else:
            backend.eigensolve(problem, start, 3, 10, 1e-12, 100)


def test_more_unknowns_than_petsc_can_count():
    with pytest.raises(hh.TooLargeError, match="64-bit-indices"):
        select("petsc").krylov((2**40, 2**23), print, print, 10, "")


def test_messages_may_exceed_the_limit_of_plain_pickles():
    """With mpi4py's block size lowered, small messages take the path of those above 2 GiB."""
    code = """
import numpy as np
from mpi4py.util import pkl5
from hhspectral.backends import world
pkl5._bigmpi.blocksize, comm, sizes = 1024, world(), []
split = type(pkl5._bigmpi).__call__
type(pkl5._bigmpi).__call__ = lambda self, buffer: sizes.append(len(buffer)) or split(self, buffer)
assert comm.concatenate(np.full(5000, comm.rank)).sum() == 5000
assert [part[0] for part in comm.exchange([np.full(5000, comm.rank)] * 2)] == [0, 1]
assert comm.on_rank(1, lambda: np.ones(5000)).sum() == 5000
print("large" * (max(sizes, default=0) >= 40_000))
"""
    assert "large" in python("-c", code, ranks=2).stdout
