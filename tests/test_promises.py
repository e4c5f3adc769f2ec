"""Programs and files from earlier releases keep working."""

import inspect
import json
import shutil

import click
import numpy as np
import pytest
from oracles import DATA, REFERENCE, SMALL

import hhspectral as hh
from hhspectral.cli.entry import command_line

FORMATS = DATA / "formats"


def interface():
    """Each public name with its arguments, and each command with its flags."""
    names = {}
    for name in hh.__all__:
        thing = getattr(hh, name)
        is_exception = isinstance(thing, type) and issubclass(thing, Exception)
        names[name] = list(inspect.signature(thing).parameters) if callable(thing) and not is_exception else []
    for name, command in command_line.commands.items():
        names[f"hhspectral {name}"] = [
            flag
            for each in command.params
            if isinstance(each, click.Option)
            for flag in each.opts + each.secondary_opts
        ]
    return names


def test_nothing_public_is_lost():
    now = interface()
    for name, arguments in json.loads((DATA / "interface.json").read_text()).items():
        assert set(arguments) <= set(now[name]), name


def test_model_file_version_1():
    device = hh.read_model(FORMATS / "model-1.toml")
    network = device.network()
    assert (device.names, device.port_names, network.w) == (("a", "b"), ["in"], pytest.approx(6 * np.pi))
    assert network.stiffness.toarray().tolist() == [[104, -4], [-4, 125]]
    assert network.damping.diagonal().tolist() == [1.5, 0.5]
    assert network.modulation[1].diagonal() == pytest.approx([5, -6.05j])


def test_result_version_1():
    state = hh.load(FORMATS / "result-1.nc")
    assert float(state.total_intensity) == pytest.approx(REFERENCE["steady_state"][0]["total_intensity"])
    again = hh.steady_state(hh.model_of(state), pump=state.pump, detuning=state.detuning, harmonics=state.harmonics)
    assert again.displacement.values == pytest.approx(state.displacement.values, abs=1e-6)


@pytest.mark.parametrize(
    "sample", json.loads((FORMATS / "descriptions-1.json").read_text()), ids=lambda each: each["model"]["kind"]
)
def test_stored_models_version_1(sample):
    model = hh.model_of(hh.load(FORMATS / "result-1.nc").assign_attrs(model=json.dumps(sample["model"])))
    model = model.finite(3) if isinstance(model, hh.PeriodicNetwork) else model
    assert hh.floquet_modes(model).quasi_energy.values == pytest.approx(sample["quasi_energy"], rel=1e-7)


def test_checkpoint_version_1(folder, monkeypatch):
    shutil.copytree(FORMATS / "checkpoint-1", "a.nc.checkpoint")
    computed, replace = [], hh.HofstadterLattice.replace
    monkeypatch.setattr(
        hh.HofstadterLattice, "replace", lambda self, **new: computed.append(new) or replace(self, **new)
    )
    found = hh.sweep(hh.stability, SMALL, over={"gamma": [1, 2, 3]}, out="a.nc")
    assert computed == [{"gamma": 3}]
    assert found.growth_rate.values == pytest.approx([-1, -2, -3], abs=0.01)


def test_a_file_from_a_later_release_is_refused(folder):
    hh.save(hh.load(FORMATS / "result-1.nc").assign_attrs(result_format=2), "a.nc")
    with pytest.raises(hh.InputError, match="upgrade"):
        hh.load("a.nc")
