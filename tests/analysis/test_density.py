"""Densities of states, against all the modes of small samples and the bands of large tori."""

import gc
import json

import numpy as np
import pytest
import scipy.sparse as sp
from densities import KINDS, bells, chain, chern_insulator, laplacian, lattice, modes_of, shares
from matplotlib.figure import Figure
from oracles import SMALL, TORUS
from swings import DUFFING

import hhspectral as hh
from hhspectral.analysis import density
from hhspectral.floquet.expansion import motions
from hhspectral.floquet.expansion.blocks import BlockMatrix


def assert_within(found, name, expected):
    assert (abs(found[name].values.squeeze() - expected) <= found[f"{name}_error"].values.squeeze() + 1e-9).all(), name


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_is_within_its_errors(kind):
    build, levels, resolution, series = KINDS[kind]
    model = build()
    (energies, krein, weights, w), size = modes_of(model), model.network().size
    each = bells(levels, energies, resolution, w)
    local, top = each[:, krein > 0] @ weights[krein > 0], each[:, krein > 0].sum(axis=1).argmax()
    options = {"frequency": levels, "resolution": resolution, "maps": levels[top]}
    exact = hh.density_of_states(model, vectors=size, sites=[(3, 4) if hasattr(model, "nx") else 31], **options)
    random = hh.density_of_states(model, refine=exact, vectors=8, seed=3, **options)
    for found in (exact, random):
        assert found.method == f"{series} series"
        assert_within(found, "density", local.mean(axis=1))
        assert_within(found, "negative_density", each[:, krein < 0].sum(axis=1) / size)
        assert_within(found, "share_below", shares(levels, energies[krein > 0], resolution, w))
        miss = np.linalg.norm(found.density_map.values.ravel() - local[top]) / np.linalg.norm(local[top])
        assert miss < 2 * found.map_error
    assert_within(exact, "local_density", local[:, 31])
    assert np.median(exact.density_error[exact.density > 0.1 * exact.density.max()]) < 0.03 * exact.density.max()
    is_both = np.minimum(*(each[:, krein == sign].sum(axis=1) for sign in (1, -1))) * resolution * np.sqrt(2 * np.pi)
    assert (exact.overlap[is_both > 0.5].all(), exact.overlap[is_both < 0.2].any()) == (True, False)


@pytest.mark.parametrize("kind", ["modulated coupled modes", "gyroscopes"])
def test_a_map_that_is_not_sparse_is_integrated(kind, monkeypatch):
    build, levels, resolution, _ = KINDS[kind]
    options = {"frequency": levels, "resolution": 4 * resolution, "vectors": 8}
    sparse = hh.density_of_states(build(), **options)
    monkeypatch.setattr(motions, "_MOST_COLUMNS", 4)
    integrated = hh.density_of_states(build(), **options)
    assert "sparse map gave up" in integrated.methods_tried
    assert integrated.density.values == pytest.approx(sparse.density.values, abs=1e-3)


def test_a_large_torus_has_the_density_of_its_bands():
    torus, band = hh.HofstadterLattice(nx=90, ny=90, theta="1/3", s=3, boundary="periodic"), np.linspace(-4, 4, 161)
    found = hh.density_of_states(torus, detuning=band, resolution=0.15, vectors=8)
    levels = hh.bloch_bands(torus, grid=30, check_stability=False).detuning.values.ravel()
    expected = bells(band, levels, 0.15, torus.w).mean(axis=1)
    assert_within(found, "density", expected)
    assert np.max(abs(found.density - expected) / found.density_error.max()) > 0.05  # so the error is not inflated
    gaps = found.sel(detuning=[-1.35, 1.35], method="nearest")
    assert_within(gaps, "share_below", [1 / 3, 2 / 3])
    assert gaps.share_below_error.max() < 0.01


def test_the_default_levels_cover_the_modes_in_any_units():
    for scale in (1e-6, 1e9):
        found = hh.density_of_states(
            hh.Network(mass=1e-3, stiffness=1e-3 * scale**2 * (laplacian(50) + sp.eye_array(50)))
        )
        assert float(found.density.integrate("frequency")) == pytest.approx(1, abs=1e-3)
        assert float((found.density * found.frequency).integrate("frequency")) == pytest.approx(1.68 * scale, rel=0.01)


@pytest.mark.parametrize("model", [hh.Network(mass=1, stiffness=4), hh.CoupledModes(hamiltonian=2 * np.eye(3))])
def test_a_single_level(model):
    found = hh.density_of_states(model, frequency=[1.9, 2, 5], resolution=0.1)
    assert found.density.values == pytest.approx(bells(found.frequency.values, np.array([2]), 0.1, 1e9)[:, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "level"),
    [
        (hh.Network(mass=0.05, stiffness=[8000, 8000], damping=0.2), 400),
        (hh.CoupledModes(hamiltonian=-2 * np.eye(3)), -2),
    ],
)
def test_a_single_level_sets_the_default_resolution(model, level):
    found = hh.density_of_states(model)
    assert found.resolution == pytest.approx(abs(level) / 80, rel=1e-3)
    assert float((found.density * found.frequency).integrate("frequency")) == pytest.approx(level, rel=1e-3)


def test_a_sample_of_a_cell_counts_detunings_from_its_bands():
    found = hh.density_of_states(chern_insulator(carrier=50).finite(4, periodic=True), detuning=[0], resolution=0.1)
    assert (found.centre, found.share_below.item()) == pytest.approx((50, 0.5), abs=1e-3)


@pytest.fixture
def products(monkeypatch):
    counted, step = [], BlockMatrix.step
    monkeypatch.setattr(BlockMatrix, "step", lambda *arguments: counted.append(1) or step(*arguments))
    return counted


def test_refining_repeats_no_product(products, folder):
    model, levels = chain(), np.linspace(0, 3, 31)
    direct = hh.density_of_states(model, frequency=levels, resolution=0.02, vectors=24, seed=4)
    whole = len(products)
    rough = hh.density_of_states(model, frequency=levels, resolution=0.1, vectors=16, seed=4)
    fine = hh.density_of_states(model, refine=rough, resolution=0.02, out="fine.nc")
    more = hh.density_of_states(model, refine=hh.load("fine.nc"), vectors=24)
    hh.density_of_states(model, refine=more, frequency=[1.234], resolution=0.05)
    assert len(products) == 2 * whole
    assert more.density.values == pytest.approx(direct.density.values, abs=1e-12)
    assert abs(hh.density_of_states(model, refine=fine, seed=5).density - fine.density).max() > 0.01
    kept = id(rough)
    del rough
    gc.collect()
    assert kept not in density._unfinished


def test_a_map_that_is_too_rough_is_built_again():
    rough = hh.density_of_states(SMALL, detuning=[0, 1], resolution=1)
    assert "too rough" in hh.density_of_states(SMALL, refine=rough, resolution=0.05).methods_tried


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (SMALL.replace(loss="friction"), hh.InputError, "loss is uneven.*floquet_modes"),
        (hh.CoupledModes(hamiltonian=[[0, 1], [0.5, 0]]), hh.InputError, "not reciprocal"),
        (hh.Network(mass=[1, 0], stiffness=[[2, -1], [-1, 2]]), hh.InputError, "no mass"),
        (DUFFING, hh.InputError, "linearised"),
        (TORUS.replace(omega0=254, gamma=0), hh.ConvergenceError, "grows.*stability"),
        (chain(ground=-0.5), hh.ConvergenceError, "grows.*stability"),
    ],
)
def test_where_the_series_does_not_hold_it_says_why(model, error, words):
    with pytest.raises(error, match=words):
        hh.density_of_states(model, frequency=[0, 1], resolution=0.1)


def test_slow_growth_is_marked_and_warned_of():
    model, levels = chain(modulation={1: 0.02}, w=3), np.linspace(0, 3, 61)
    found = hh.density_of_states(model, frequency=levels, resolution=0.03, vectors=70)
    energies, krein, _, w = modes_of(model)
    assert (krein == 0).any()
    assert_within(found, "density", bells(levels, energies, 0.03, w) @ (krein + 1) / 140)
    assert found.overlap.sel(frequency=1.5)
    with pytest.warns(hh.InstabilityWarning, match="keeps growing"):
        hh.density_of_states(hh.Network(mass=1, stiffness=1, modulation={1: 0.02}, w=2), resolution=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resolution": 0}, "resolution"),
        ({"resolution": 30}, "resolution must be at most"),
        ({"resolution": 1e-9, "detuning": 0}, "resolution 1e-09 would take"),
        ({"vectors": 0}, "vectors"),
        ({"seed": -1}, "seed"),
        ({"sites": [(99, 0)]}, "sites"),
        ({"sites": 3}, "sites must be a list"),
        ({"maps": [np.nan]}, "maps"),
        ({"detuning": 0, "frequency": 1}, "not both"),
        ({"refine": "a.nc"}, "refine must be"),
    ],
)
def test_bad_input_names_its_field(options, words):
    with pytest.raises(hh.InputError, match=words):
        hh.density_of_states(SMALL, **options)


def test_another_models_result_is_not_refined():
    with pytest.raises(hh.InputError, match="another model"):
        hh.density_of_states(chain(ground=2), refine=hh.density_of_states(chain()))


def test_the_picture_shades_the_overlap():
    found = hh.density_of_states(lattice(2000, n=4), sites=[(0, 0)], maps=[0])
    axes = hh.plot(found, figure=Figure(layout="constrained")).axes
    assert [each.get_text()[:8] for each in axes[0].get_legend().get_texts()] == ["Krein +1", "Krein −1", "both: ma"]
    assert axes[0].lines[1].get_ydata() == pytest.approx(found.negative_density.values)


def test_a_model_in_hertz_is_drawn_per_hertz(cli, folder):
    rates = 'omega0 = "2.0125 MHz"\nw = "50 kHz"\nJ = "1 kHz"\ngamma = "0 Hz"'
    (folder / "a.toml").write_text(f"format = 1\n[lattice]\nnx = 4\nny = 4\n{rates}\n")
    cli("density a.toml --resolution 200Hz --out a.nc")
    axes = hh.plot(hh.load("a.nc"), figure=Figure()).axes[0]
    levels, values = axes.lines[0].get_data()
    assert (axes.get_ylabel(), values.sum() * (levels[1] - levels[0])) == (
        "density (1/kHz)",
        pytest.approx(1, abs=1e-3),
    )


def test_the_command_takes_a_model_file(cli, folder):
    (folder / "a.toml").write_text(
        "format = 1\n[lattice]\nnx = 4\nny = 4\n[drive]\ndetunings = {start = -9, stop = 9, points = 2}\n"
    )
    found = json.loads(cli("density a.toml --sites 0,0;1,1 --frequency-disorder 0.1 --json").out)
    assert found["share_below"] == pytest.approx([0, 1], abs=1e-3)
