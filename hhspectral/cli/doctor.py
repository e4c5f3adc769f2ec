"""What is installed."""

import json
import platform
import shutil
import subprocess
import sys

import click

from .._version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "xarray", "h5netcdf", "matplotlib", "scikit-rf", "mpi4py")
_PROBE = """
from hhspectral import BackendError
from hhspectral.backends.petsc.startup import describe
try:
    print(describe())
except BackendError as error:
    print(f"not usable: {error}")
"""


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def doctor(as_json: bool) -> None:
    """Say what is installed, and which backends work."""
    from importlib import metadata

    from ..core.resources import available_memory, cores, launched_ranks, launcher_hides_size, threads

    facts = {"hhspectral": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        try:
            facts[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            facts[name] = "not installed"
    facts |= {name: shutil.which(name) or "not found" for name in ("mpirun", "ngspice")}
    facts |= {
        "cores": f"{cores()}, using {threads()} thread(s)",
        "free memory": f"{available_memory() / 1e9:.1f} GB",
    }
    is_launched = launched_ranks() or launcher_hides_size()
    facts |= {
        "scipy backend": "ready",
        "petsc backend": "not checked: run doctor without mpirun" if is_launched else _petsc(),
    }
    click.echo(json.dumps(facts) if as_json else "\n".join(f"{name:<15}{value}" for name, value in facts.items()))


def _petsc() -> str:
    """Asked in another process, since a mismatched MPI library can crash the one that loads it."""
    try:
        done = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, text=True, timeout=60, check=False)
    except subprocess.TimeoutExpired:
        return "not usable: starting MPI did not finish within a minute"
    last_lines = (done.stdout if done.returncode == 0 else done.stderr).strip().splitlines()[-1:]
    return (
        "".join(last_lines)
        if done.returncode == 0
        else f"not usable: loading it ended with status {done.returncode} {''.join(last_lines)}"
    )
