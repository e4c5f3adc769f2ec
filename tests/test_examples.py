"""Each example runs as a script, and the numbers that it prints are right."""

import re
import runpy

import matplotlib.image
import numpy as np
import pytest
from circulator import circulator
from one_way_chain import SPRING, W
from oracles import ROOT, dense_steady_state


def amplifier(threshold, *_):
    """A weak pump at twice the resonance overcomes the loss at a depth of 2/Q."""
    assert threshold == pytest.approx(2 / 50, rel=2e-3)


def ring(megahertz, _from, _to, forward, _back_from, _back_to, backward):
    network, omega = circulator().network(), 2e6 * np.pi * megahertz
    flux = [dense_steady_state(network, force, omega, range(-12, 13))[:, 12] for force in np.eye(3)[:2]]
    assert forward == pytest.approx(20 * np.log10(2 * omega / 50 * abs(flux[0][1])), abs=0.1)
    assert forward > -2
    assert max(backward, 20 * np.log10(2 * omega / 50 * abs(flux[1][0]))) < -20


def honeycomb(lower, upper, gap, edge_modes):
    """Haldane's phase, with as many edge modes as the Chern number below the gap."""
    assert (abs(lower), lower + upper, edge_modes) == (1, 0, lower)
    assert gap > 0


def one_way_chain(frequency, rightwards, leftwards):
    """The dip is where the modulation's wave takes a wave of the plain chain to another."""
    k = np.linspace(-np.pi, np.pi, 20001)
    here, there = (np.sqrt(100 + 2 * SPRING * (1 - np.cos(each))) for each in (k, k + 2 * np.pi / 3))
    matched = abs(there - here - W) < 1e-3
    assert abs(np.append(here[matched], there[matched]) - frequency).min() < 0.1
    assert abs(rightwards - leftwards) > 15
    assert max(rightwards, leftwards) < 0


PHYSICS = {"amplifier": amplifier, "circulator": ring, "honeycomb": honeycomb, "one_way_chain": one_way_chain}


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_an_example_prints_the_right_physics(script, folder, capsys):
    runpy.run_path(str(script), run_name="__main__")
    PHYSICS[script.stem](*map(float, re.findall(r"-?\d+\.?\d*|\bnan\b", capsys.readouterr().out)))
    assert matplotlib.image.imread(f"{script.stem}.png").std() > 0.05
