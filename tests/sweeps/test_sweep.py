import os
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from oracles import SMALL, mathieu
from processes import ENVIRONMENT, command, python

import hhspectral as hh

SLOW_SWEEP = """
import os, signal, time, numpy as np, hhspectral as hh
from oracles import SMALL

# A shell starts its background jobs with SIGINT ignored, and their children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

def slow(model):
    time.sleep(0.4)
    with open("calls", "a") as calls:
        calls.write(f"{os.getpid()}\\n")
    return hh.steady_state(model, detuning=1.0)

hh.sweep(slow, SMALL, over={"gamma": np.linspace(0.3, 1, 24)}, out="sweep.nc", workers=2)
"""


def test_model_and_analysis_parameters_together():
    found = hh.sweep(hh.steady_state, SMALL, over={"theta": ["1/4", "1/3"], "detuning": [-1, 0, 2]}, pump=(1, 1))
    single = hh.steady_state(SMALL.replace(theta="1/3"), pump=(1, 1), detuning=2)
    assert found.amplitude.dims == ("theta", "detuning", "x", "y")
    assert found.amplitude[1, 2].values == pytest.approx(single.amplitude.values, abs=1e-12)
    assert (found["stability"] == "stable").all()


def test_results_of_different_sizes_are_padded():
    found = hh.sweep(
        hh.steady_state,
        SMALL,
        over={"nx": [2, 4], "tol": [1e-3, 1e-8]},
        pump=(0, 0),
        keep=["amplitude", "displacement"],
    )
    assert found.amplitude.notnull().sum(("x", "y")).values.tolist() == [[6, 6], [12, 12]]
    single = hh.steady_state(SMALL.replace(nx=4), pump=(0, 0), tol=1e-3).displacement
    assert found.displacement[1, 0].sel(harmonic=single.harmonic).values == pytest.approx(single.values, abs=1e-12)


def test_a_builder_function_and_a_plain_number():
    found = hh.sweep(lambda model: float(hh.stability(model).growth_rate), mathieu, over={"q": [0.01, 0.02]})
    assert found.value.values == pytest.approx([0.005, 0.01], rel=1e-3)


def test_one_failed_point_does_not_lose_the_rest(folder):
    with pytest.warns(hh.SweepWarning, match="1 of 3 points failed"):
        found = hh.sweep(hh.stability, SMALL, over={"gamma": [0.5, -1, 0.7]}, out="a.nc")
    assert found.growth_rate.notnull().values.tolist() == [True, False, True]
    assert "gamma must not be negative" in hh.load("a.nc").failure.values[1]


def test_mistakes_are_caught_before_the_work():
    with pytest.raises(hh.InputError, match="did you mean gamma"):
        hh.sweep(hh.stability, SMALL, over={"gama": [1]})
    with pytest.raises(hh.InputError, match=r"every point.*pump"):
        hh.sweep(hh.steady_state, SMALL, over={"gamma": [1, 2]}, pump=(9, 9))


def interrupted(stop_at, calls):
    def analysis(model):
        calls.append(model.gamma)
        if model.gamma == stop_at:
            raise KeyboardInterrupt
        return hh.stability(model)

    return analysis


def test_resuming_skips_what_is_done_and_survives_a_torn_line(folder):
    calls, over = [], {"gamma": [1, 2, 3, 4]}
    with pytest.raises(KeyboardInterrupt):
        hh.sweep(interrupted(4, calls), SMALL, over=over, out="a.nc")
    (journal,) = (folder / "a.nc.checkpoint").glob("*.journal")
    journal.write_bytes(journal.read_bytes()[:-40])
    with pytest.raises(hh.InputError, match=r"other parameters \(model\)"):
        hh.sweep(interrupted(0, calls), SMALL.replace(w=21), over=over, out="a.nc")
    resumed = hh.sweep(interrupted(0, calls), SMALL, over=over, out="a.nc")
    assert calls == [1, 2, 3, 4, 3, 4]
    xr.testing.assert_equal(resumed, hh.sweep(hh.stability, SMALL, over=over))
    assert os.listdir() == ["a.nc"]


def test_a_finished_file_is_reused_or_protected(folder):
    calls = []
    for _ in range(2):
        hh.sweep(interrupted(0, calls), SMALL, over={"gamma": [1]}, out="a.nc")
    with pytest.raises(hh.InputError, match=r"other parameters \(over\)"):
        hh.sweep(interrupted(0, calls), SMALL, over={"gamma": [2]}, out="a.nc")
    hh.sweep(interrupted(0, calls), SMALL, over={"gamma": [2]}, out="a.nc", restart=True)
    assert calls == [1, 2]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes_to_the_same_result(folder, how):
    (folder / "slow.py").write_text(SLOW_SWEEP)
    process = subprocess.Popen(command(["slow.py"]), env=ENVIRONMENT, stderr=subprocess.DEVNULL)
    deadline = time.monotonic() + 200
    while sum(each.read_bytes().count(b"\n") for each in folder.glob("*/*.journal")) < 6:
        assert time.monotonic() < deadline
        assert process.poll() is None
        time.sleep(0.05)
    workers = psutil.Process(process.pid).children()
    process.send_signal(how)
    assert process.wait(60)
    _, alive = psutil.wait_procs(workers, 10)
    assert workers
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
    assert not (folder / "sweep.nc").exists()
    (folder / "calls").unlink()
    python("slow.py")
    assert len((folder / "calls").read_text().split()) <= 18
    xr.testing.assert_equal(
        hh.load("sweep.nc"),
        hh.sweep(hh.steady_state, SMALL, over={"gamma": np.linspace(0.3, 1, 24)}, detuning=1.0),
    )


def test_progress_is_shown_when_asked(capsys):
    hh.sweep(hh.stability, SMALL, over={"gamma": [1, 2]})
    assert not capsys.readouterr().err
    hh.sweep(hh.stability, SMALL, over={"gamma": [1, 2]}, progress=True)
    assert "0/2" in capsys.readouterr().err


def test_a_living_run_owns_its_checkpoint_and_a_dead_one_does_not(folder):
    code = "import time, hhspectral as hh; from oracles import SMALL\n"
    code += "hh.sweep(lambda model, x: time.sleep(300 * x) or 1.0, SMALL, over={'x': [0, 1]}, out='a.nc', workers=1)"
    owner, deadline = subprocess.Popen(command(["-c", code]), env=ENVIRONMENT), time.monotonic() + 100
    try:
        while not list(folder.glob("*/*.journal")):
            assert time.monotonic() < deadline and owner.poll() is None
            time.sleep(0.05)
        with pytest.raises(hh.InputError, match="in use by another run"):
            hh.sweep(hh.stability, SMALL, over={"gamma": [1]}, out="a.nc", restart=True)
        assert list(folder.glob("*/*.journal"))
    finally:
        owner.kill()
        owner.wait()
    assert hh.sweep(hh.stability, SMALL, over={"gamma": [1]}, out="a.nc", restart=True).stable.all()
    assert os.listdir() == ["a.nc"]


def test_points_of_another_run_are_not_taken(folder):
    calls, over = [], {"gamma": [1, 2, 3]}
    for model, out in ((SMALL, "a.nc"), (SMALL.replace(w=21), "b.nc")):
        with pytest.raises(KeyboardInterrupt):
            hh.sweep(interrupted(2 + (out == "b.nc"), calls), model, over=over, out=out)
    (stray,) = (folder / "b.nc.checkpoint").glob("*.journal")
    stray.rename(folder / "a.nc.checkpoint" / "points-zzz.journal")
    calls.clear()
    resumed = hh.sweep(interrupted(0, calls), SMALL, over=over, out="a.nc")
    assert calls == [2, 3]
    xr.testing.assert_equal(resumed, hh.sweep(hh.stability, SMALL, over=over))


def test_a_huge_sweep_is_refused_before_its_values_are_listed():
    with pytest.raises(hh.InputError, match="1,000,000,000,000 points"):
        hh.sweep(hh.stability, SMALL, over={"nx": range(10**12)})
