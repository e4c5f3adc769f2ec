import importlib.util
import os
import shutil

import pytest
from hypothesis import settings

# The tests already run on every core, and BLAS crawls when its threads must wait for one.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")

# CI names the outside programs that must be there, so that a test cannot be skipped unnoticed.
REQUIRED = os.environ.get("HHSPECTRAL_REQUIRE", "").split(",")
AVAILABLE = {
    "petsc": lambda: importlib.util.find_spec("slepc4py") and shutil.which("mpirun"),
    "ngspice": lambda: shutil.which("ngspice"),
    "auto": lambda: shutil.which("auto-07p") and shutil.which("gfortran"),
    "hofstadtertools": lambda: importlib.util.find_spec("HT"),
}


def pytest_runtest_setup(item):
    for name, available in AVAILABLE.items():
        if item.get_closest_marker(name) and not available():
            (pytest.fail if name in REQUIRED else pytest.skip)(f"{name} is not installed")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and "petsc" in REQUIRED and item.get_closest_marker("petsc"):
        report.outcome, report.longrepr = "failed", f"an MPI test may not be skipped here: {report.longrepr}"
    return report


@pytest.fixture(params=["scipy", pytest.param("petsc", marks=pytest.mark.petsc)])
def backend(request):
    return request.param


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    """Runs a command in this process, checks its exit status, and returns what it printed."""
    from hhspectral.cli import main

    def run(command, status=0):
        capsys.readouterr()
        returned = main(command.split() if isinstance(command, str) else command)
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run
