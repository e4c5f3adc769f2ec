"""What people read: summaries, units, and advice."""

import csv
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import hhspectral as hh
from hhspectral.cli.advice import with_flags
from hhspectral.harmonic.base.footprint import Footprint

TINY = "--nx 6 --ny 5 --omega0 200 --w 20 --gamma 0.5 --pump 2,2 --detuning 1.7"
TANK = """format = 1
{top}
[pendula]
mass = 1
frequency = {frequency}
Q = 50
"""


def names(summary):
    return [re.split(r"\s{2,}", line.strip())[0] for line in summary.splitlines()[1:] if line]


def test_the_answer_comes_first_and_the_method_only_when_asked_for(cli):
    plain, verbose = (names(cli(f"steady {TINY} {flag}").out) for flag in ("", "--verbose"))
    assert plain[:3] == verbose[:3] == ["total intensity", "error estimate", "stability"]
    assert not {"backend", "ranks", "rwa"} & {*plain}
    assert {"backend", "ranks", "rwa", "iterations", *plain} <= {*verbose}
    assert {"backend", "ranks", "rwa"} <= json.loads(cli(f"steady {TINY} --json").out).keys()
    assert "rotating wave" in cli(f"steady {TINY} --rwa").out


@pytest.mark.parametrize(
    ("top", "frequency", "unit", "size"),
    [
        ('frequency_unit = "rad/s"', "30", "rad/s", 1),
        ("", '"30 rad/s"', "rad/s", 1),
        ('frequency_unit = "kHz"', "30", "kHz", 2e3 * np.pi),
        ("", '"30 MHz"', "MHz", 2e6 * np.pi),
    ],
)
def test_tables_and_pictures_use_the_models_own_unit(top, frequency, unit, size, cli):
    Path("a.toml").write_text(TANK.format(top=top, frequency=frequency))
    printed = cli(f"spectrum a.toml --pump 0 --frequency 29{unit}:31{unit}:3 --out a.nc --csv a.csv").out
    assert f"at frequency 30 {unit}" in printed
    assert re.search(rf"frequency \({unit}\).*\n  29 .*\n  30 .*\n  31 ", printed)
    assert cli("show a.nc --csv b.csv --csv-units").out == printed
    assert f"30 {unit}" in cli(f"steady a.nc --frequency 30{unit}").out
    (axes,) = hh.plot(hh.load("a.nc"), "a.png").axes
    assert (axes.get_xlabel(), [*axes.lines[0].get_xdata()]) == (f"frequency ({unit})", pytest.approx([29, 30, 31]))
    (plain, *rows), (named, *same) = (csv.reader(Path(name).read_text().splitlines()) for name in ("a.csv", "b.csv"))
    assert (plain[:2], named[:2]) == (
        ["frequency", "total_intensity"],
        ["frequency (rad/s)", "total_intensity (coordinate^2)"],
    )
    assert rows == same
    assert float(rows[1][0]) == pytest.approx(30 * size)


def test_advice_names_the_commands_own_flags(cli):
    flags = ["--method", "--no-rwa", "--near", "--harmonics"]
    assert (
        with_flags('Use method="auto" or "direct", or rwa=False', flags) == "Use --method auto or direct, or --no-rwa"
    )
    assert with_flags("with near= and count=, or set harmonics=", flags) == "with --near and count=, or set --harmonics"
    assert with_flags("tol = 1e-6, gamma=0.1", ["--tol", "--gamma"]) == "tol = 1e-6, gamma=0.1"
    assert "--rwa needs --method map" in cli("stability --nx 3 --ny 3 --rwa --method search", 2).err


def test_a_method_that_is_advised_works(monkeypatch):
    """Neither the couplings nor the modulation are weak. With any memory, no advice leads in a circle."""
    line = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(9, 9))
    stiffness, phases = 3 * sp.kronsum(line, line) + 4 * sp.eye_array(81), np.random.default_rng(0).random(81)
    network = hh.Network(
        mass=1, damping=0.004, stiffness=stiffness, w=0.3, modulation={1: 1.8 * np.exp(2j * np.pi * phases)}
    )

    def failure(method):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hh.FallbackWarning)
            try:
                hh.steady_state(network, pump=3, frequency=2.9, method=method, check_stability=False)
            except (hh.ConvergenceError, hh.TooLargeError) as error:
                return str(error)
        return ""

    monkeypatch.setenv("HHSPECTRAL_MEMORY_GB", "0.008")
    assert "method" not in failure("iterative")
    monkeypatch.setenv("HHSPECTRAL_MEMORY_GB", "1")
    assert 'Use method="auto" or "direct"' in failure("iterative")
    assert failure("auto") == failure("direct") == ""
    # As when the first window fits, and a wider one does not.
    require = Footprint.require_direct
    monkeypatch.setattr(
        Footprint, "require_direct", lambda self, why: setattr(self, "_memory", 0) or require(self, why)
    )
    assert "since neither the bonds nor the modulation are weak" in (message := failure("auto"))
    assert "method" not in message
    # As when the stall is not foreseen.
    monkeypatch.setattr("hhspectral.questions.response.harmonic_balance.why_it_would_stall", lambda *_: "")
    assert "since the iteration did not converge" in (message := failure("auto"))
    assert "method" not in message


def test_a_target_in_the_complex_plane_is_shown_in_the_models_unit(cli):
    cli("init pendula")
    assert re.search(r"0.9979792 .*near +0.99, ", cli("modes pendula.toml --near 0.99Hz --count 1").out, re.DOTALL)
