import os
import shutil
import stat

import pytest
from oracles import ROOT, SMALL
from processes import python

import hhspectral as hh
from hhspectral.core.resources import memory_left_in_cgroups


@pytest.mark.parametrize(
    ("listing", "base", "limit", "key"),
    [
        ("0::/slurm/job/step", "", "memory.max", "anon"),
        ("5:cpu:/x\n4:memory:/slurm/job/step", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_memory_is_limited_by_the_jobs_own_group_and_its_parents(tmp_path, listing, base, limit, key):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(listing)
    for group, ceiling, used in (
        ("", 9000, 50),
        ("slurm/job", 1000, 300),
        ("slurm/job/step", "max", 100),
        ("other", 5, 0),
    ):
        place = tmp_path / "sys/fs/cgroup" / base / group
        place.mkdir(parents=True, exist_ok=True)
        (place / limit).write_text(f"{ceiling}\n")
        (place / "memory.stat").write_text(f"file 7\n{key} {used}\n")
    assert memory_left_in_cgroups(tmp_path) == 700


@pytest.mark.parametrize(
    "variables", [{"PMI_SIZE": "1"}, {"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}, {"PMIX_RANK": "0"}]
)
def test_a_single_task_needs_no_petsc(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert hh.steady_state(SMALL).backend == "scipy"


def test_an_install_with_nowhere_to_cache(folder):
    """Even root cannot make a folder where a file is in the way."""
    shutil.copytree(ROOT / "hhspectral", "hhspectral", ignore=shutil.ignore_patterns("__pycache__"))
    for blocked in ("hhspectral/kernels/__pycache__", "home"):
        (folder / blocked).write_text("")
    code = "import numpy as np, hhspectral as hh; from hhspectral.kernels.graph import distances_from as hops\n"
    code += "print(hh.__file__, hops(np.array([0, 1, 2]), np.array([1, 0]), 0))"
    homeless = {
        "HOME": str(folder / "home"),
        "XDG_CACHE_HOME": str(folder / "home"),
        "NUMBA_CACHE_DIR": "",
        "TMPDIR": str(folder),
    }
    assert python("-c", code, **homeless).stdout.strip() == f"{folder}/hhspectral/__init__.py [0 1]"
    cache = folder / f"hhspectral-kernels-{os.getuid()}"
    assert stat.S_IMODE(cache.stat().st_mode) == 0o700
    assert list(cache.rglob("*.nbi"))
    shutil.rmtree(cache)
    cache.mkdir()
    cache.chmod(0o777)
    assert python("-c", code, **homeless).stdout.endswith("[0 1]\n")
    assert not list(cache.iterdir())
