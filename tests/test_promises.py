"""Programs and files from earlier releases keep working."""

import inspect
import json
import re
import shutil
import typing
from typing import Any

import numpy as np
import pytest
import xarray as xr
from interface import flags, python_interface
from one_of_each import contents, result_of
from oracles import DATA, REFERENCE, SMALL

import hhspectral as hh
from hhspectral.models.base import description
from hhspectral.sweeps.checkpoint import Checkpoint

FORMATS = DATA / "formats"


def released(name):
    return json.loads((DATA / "interface" / f"{name}.json").read_text(encoding="utf-8"))


def test_every_released_call_means_the_same():
    now = python_interface()
    for name, before in released("python").items():
        positional = [each for each in before if not each.startswith("*")]
        assert now[name][: len(positional)] == positional, name
        # An argument that had to be given may have got a default.
        assert set(before) <= {*now[name], *(each.split("=")[0] for each in now[name])}, name
        assert all("=" in each or each.startswith("**") for each in set(now[name]) - set(before)), name


def test_every_released_flag_means_the_same():
    now = flags()
    for name, before in released("flags").items():
        assert set(before) <= set(now[name]), name
        assert not [each for each in set(now[name]) - set(before) if "!" in each], name


@pytest.mark.parametrize("name", released("results"))
def test_every_result_keeps_its_variables(name):
    assert set(released("results")[name]) <= set(contents(result_of(name)))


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


EVERY_KIND = json.loads((FORMATS / "descriptions-1-every-kind.json").read_text())


@pytest.mark.parametrize("name", EVERY_KIND)
def test_a_stored_model_of_every_kind_opens_whole(name):
    sample = EVERY_KIND[name]
    model = hh.model_of(xr.Dataset(attrs={"model": json.dumps(sample["model"])}))
    assert json.loads(model.description) == sample["model"]
    if "frequency" in sample:  # a user's own force is stored by name alone
        model = model.finite(2) if hasattr(model, "finite") else model
        drive = np.full((3, 2) if name == "lattice" else model.network().size, sample["force"])
        state = hh.steady_state(model, drive=drive, frequency=sample["frequency"], check_stability=False)
        assert float(state.total_intensity) == pytest.approx(sample["total_intensity"], rel=1e-5, abs=0)


def test_every_kind_of_model_has_a_stored_sample():
    assert set(description.all_kinds()) == set(re.findall(r'"kind": "([^"]+)"', json.dumps(EVERY_KIND)))


def test_a_result_whose_model_was_written_by_rows():
    state = hh.load(FORMATS / "result-1-by-rows.nc")
    model = hh.model_of(state)
    assert model.stiffness.toarray().tolist() == (100 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1)).tolist()
    assert model.reference_frequency(np.arange(5)).tolist() == [8, 9, 10, 11, 12]
    again = hh.steady_state(model, pump=0, frequency=state.frequency)
    assert again.amplitude.values == pytest.approx(state.amplitude.values, rel=1e-6)


def test_a_model_whose_disorder_is_stored_by_its_seed():
    model = hh.model_of(xr.Dataset(attrs={"model": (FORMATS / "description-2-seeded.json").read_text()}))
    assert model == hh.disordered(hh.HofstadterLattice(nx=60, ny=50), seed=7, frequency=0.3, coupling=0.1, phase=0.2)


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


@pytest.mark.parametrize(
    ("name", "command"), json.loads((FORMATS / "checkpoints-1" / "commands.json").read_text()).items()
)
def test_every_kind_of_sweep_resumes_from_version_1(name, command, cli, monkeypatch):
    """Each sample lacks its last point. Checkpoints know a function by its name, so this also guards those names."""
    shutil.copytree(FORMATS / "checkpoints-1" / name, "resumed.nc.checkpoint")
    cli(f"{command} --out fresh.nc")
    computed, add = [], Checkpoint.add
    monkeypatch.setattr(Checkpoint, "add", lambda self, *point: computed.append(point) or add(self, *point))
    cli(f"{command} --out resumed.nc")
    assert len(computed) == 1
    resumed, fresh = (
        hh.load(f"{each}.nc").drop_vars(["error", "error_estimate"], errors="ignore") for each in ("resumed", "fresh")
    )
    added = ["winding", "zone_edge_winding", "direct_gap", "zone_edge_gap_width"] * (name == "phase-diagram")
    added += ["boundary", "parameter"] * (name == "stability-map")
    if name in ("ensemble", "real-space-chern"):  # the points of version 1 have none
        resumed, added = resumed.drop_vars("estimate"), [*added, "estimate"]
    if "cell_growth_rate" in resumed:  # it is the largest found, and version 1 searched less of a cell
        assert (resumed.cell_growth_rate <= fresh.cell_growth_rate + 1e-8).all()
        resumed, added = resumed.drop_vars("cell_growth_rate"), [*added, "cell_growth_rate"]
    xr.testing.assert_allclose(resumed, fresh.drop_vars(added), atol=1e-8)


def test_a_result_from_before_there_were_labels_is_shown_in_its_units(cli):
    hh.save(hh.load(FORMATS / "result-1.nc").assign_attrs(units="SI"), "a.nc")
    assert "1.7 rad/s = 0.2705634 Hz" in cli("show a.nc").out
    assert json.loads(cli("show a.nc --json").out)["omitted"] == ["displacement"]


def test_no_public_argument_is_typed_any():
    classes = [each for name in hh.__all__ if isinstance(each := getattr(hh, name), type)]
    functions = [getattr(hh, name) for name in hh.__all__]
    functions += [getattr(each, name) for each in classes for name in dir(each) if name[0] != "_" or name == "__init__"]
    annotations = [
        (each, hint) for each in filter(inspect.isfunction, functions) for hint in each.__annotations__.values()
    ]
    assert len(annotations) > 300
    # NumPy 1 gives an array's shape as Any.
    annotations = [(each, hint) for each, hint in annotations if typing.get_origin(hint) is not np.ndarray]
    assert [each.__qualname__ for each, hint in annotations if Any in (hint, *typing.get_args(hint)[:1])] == []


def test_checkpoint_version_2(folder, monkeypatch):
    shutil.copytree(FORMATS / "checkpoint-2", "a.nc.checkpoint")
    computed, add = [], Checkpoint.add
    monkeypatch.setattr(
        Checkpoint, "add", lambda self, index, record: computed.append(index) or add(self, index, record)
    )
    found = hh.sweep(
        hh.stability, hh.read_model(FORMATS / "model-1-inline.toml"), over={"tol": [1e-6, 1e-5]}, out="a.nc"
    )
    assert computed == [1]
    assert found.growth_rate.values == pytest.approx([-(200**0.5) / 100] * 2)
    assert hh.model_of(found).positions.tolist() == [[0], [0.3]]


def test_a_nonlinear_model_file_and_its_stored_state():
    """The gain is that of JosephsonCircuits.jl."""
    model, state = hh.read_model(FORMATS / "model-1-nonlinear.toml"), hh.load(FORMATS / "result-1-nonlinear.nc")
    assert [len(each.network().laws) for each in (model, hh.model_of(state))] == [3, 1]
    gain = hh.scattering(hh.linearised(state), frequency="4.75 GHz").gain.item()
    assert gain == pytest.approx(13.30233784, abs=1e-4)
