"""Ctrl-C stops the whole job, and what it cut off never counts as finished."""

import ctypes
import itertools
import json
import signal
import time

import pytest
from processes import python

import hhspectral as hh
from hhspectral.core.failures import guarded
from hhspectral.newton.bifurcations import Stretch


@pytest.fixture(autouse=True)
def listening():
    """A shell starts its background jobs with SIGINT ignored."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def at_the_fourth_step(monkeypatch):
    events, calls = Stretch.events, itertools.count(1)

    def interrupted(self):
        if next(calls) == 4:
            signal.raise_signal(signal.SIGINT)
        return events(self)

    monkeypatch.setattr(Stretch, "events", interrupted)


def test_a_command_hands_over_its_part_of_a_curve_and_ends_with_130(cli, folder, at_the_fourth_step):
    cli("init duffing")
    printed = cli("continuation duffing.toml --over frequency=0.5:1.6 --out a.nc --csv a.csv --json", status=130)
    assert "it was interrupted" in json.dumps(json.loads(printed.out))
    assert (hh.load("a.nc").stopped, hh.load("a.nc").sizes["point"]) == ("it was interrupted", 4)
    assert len((folder / "a.csv").read_text().splitlines()) == 5


def test_a_sweep_stops_and_computes_the_cut_off_point_again(folder, at_the_fourth_step):
    def top(model, frequency):
        curve = hh.continuation(model, pump=0, frequency=frequency, over={"f": (0.1, 1.0)}, step=0.1)
        return float(curve.swing.max())

    def run():
        model = hh.nonlinear(hh.Network(mass=1, damping=0.5, stiffness=1), cubic=1e-9)
        return hh.sweep(top, model, over={"frequency": [1.0, 2.0]}, out="a.nc", workers=1)

    with pytest.raises(KeyboardInterrupt) as stop:
        run()
    assert not hasattr(stop.value, "partial") and not (folder / "a.nc").exists()
    assert run().value.values == pytest.approx([2 / abs(1 - w**2 - 0.5j * w) for w in (1, 2)], rel=1e-5)


@pytest.mark.parametrize("seconds", [0, 20])
def test_an_interrupt_that_python_drops_in_a_callback_is_raised_again(seconds):
    finished = []

    def job():
        ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
        for _ in range(100 * seconds):
            time.sleep(0.01)
        finished.append(seconds)

    with pytest.raises(KeyboardInterrupt):
        guarded(job)()
    assert 20 not in finished


def test_a_command_does_not_wait_for_its_other_threads():
    code = """
import sys, time
from hhspectral.cli import entry
from hhspectral.core.resources import in_parallel

def part(first, last):
    if not first:
        raise KeyboardInterrupt
    time.sleep(20)
    print("waited")

entry.command_line.command("job")(lambda: in_parallel(part, 2, 1e9))
sys.exit(entry.program())
"""
    done = python("-c", code, "job", fails=True, HHSPECTRAL_THREADS="2")
    assert (done.returncode, done.stdout) == (130, "")


def test_an_interrupt_in_compiled_code_is_no_failed_point():
    def point(model, n):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    with pytest.raises(KeyboardInterrupt):
        hh.sweep(point, hh.Network(mass=1, stiffness=1), over={"n": [1, 2]})
