"""Charts of meshes from reduced models, against fine scans of the same meshes on their lowest natural modes."""

import numpy as np
import pytest
import scipy.sparse as sp
from stepped_meshes import beam

import hhspectral as hh
from hhspectral.models.views import reduction

MESH = beam(320)
LOAD = -MESH.tension(np.linspace(0, 2, 321))
SHAPES = MESH.natural_modes()[1][:, :6]


def column(shape, *, on_modes=False):
    """A beam under a load that grows along it, so that its modes are coupled."""
    mass, stiffness, pattern = (
        SHAPES.T @ (each @ SHAPES) if on_modes else each for each in (MESH.mass, MESH.stiffness, LOAD)
    )
    if on_modes:
        mass, stiffness, pattern = ((each + each.T) / 2 for each in (mass, stiffness, pattern))

    def model(w, load):
        still = hh.Network(mass=mass, damping=0.004 * mass + 0.001 * stiffness, stiffness=stiffness, w=w)
        return hh.modulated(still, shape(load), pattern=pattern)

    return model


@pytest.mark.parametrize(
    ("shape", "over"),
    [
        (hh.Waveform.cosine, {"w": [4.3, 4.7, 5.4], "load": [0.15]}),
        (hh.Waveform.cosine, {"w": [2.2], "load": [0, 0.25, 0.5]}),
        (hh.Waveform.square, {"w": [1.5, 1.6, 1.76], "load": [0.15]}),
    ],
    ids=["a combination of two modes", "from no load", "a third of that, under steps"],
)
def test_a_tongue_between_the_points_is_found(shape, over):
    found, small = hh.stability_map(column(shape), over=over, workers=1), column(shape, on_modes=True)
    assert "chart: reduced models answered" in found.methods_tried
    assert found.resolved.all()
    along = max(over, key=lambda name: len(over[name]))
    points, fixed = np.array(over[along]), {name: values[0] for name, values in over.items()}

    def rates(values):
        return np.array([float(hh.stability(small(**fixed | {along: each})).growth_rate) for each in values])

    assert found.growth_rate.values.ravel() == pytest.approx(rates(points), abs=3e-5)
    fine = np.linspace(points[0], points[-1], 41)
    grows = rates(fine) > 0
    cells = np.unique(abs(fine[grows, None] - points).argmin(axis=1))
    assert 0 < len(cells) < len(points)
    assert np.flatnonzero(~found.stable.values.ravel()).tolist() == cells.tolist()
    edges = np.sort(found.boundary.sel(parameter=along))
    assert edges == pytest.approx(fine[1:][np.diff(grows)], abs=np.ptp(points) / 20)


@pytest.mark.parametrize(("side", "depth"), [(16, 0.005), (36, 0.005), (36, 0.01)], ids=["mild", "stiff", "nearer"])
def test_a_membrane_whose_gain_is_below_its_loss_is_stable(side, depth):
    """The first tongue lies between the points. Its gain is 1.2 times the depth, and the least loss is 0.016."""
    line, seen = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side)), set()
    tension = (side + 1) ** 2 * sp.kronsum(line, 1.3 * line)
    damping = 0.01 * sp.eye_array(side**2) + 1e-3 * tension

    def model(w, depth):
        seen.add(w)
        return hh.modulated(hh.Network(mass=1, damping=damping, stiffness=tension, w=w), hh.Waveform.cosine(depth))

    found = hh.stability_map(model, over={"w": [9.3, 9.8], "depth": [depth]}, workers=1)
    assert "chart: reduced models answered" in found.methods_tried
    assert (found.stability == "stable").all()
    lowest = 2.3 * (2 * (side + 1) * np.sin(np.pi / 2 / (side + 1))) ** 2
    assert found.growth_rate.values == pytest.approx(-(0.01 + 1e-3 * lowest) / 2, rel=1e-2)
    assert len(seen) <= (2 if depth < 0.01 else 30)


def test_the_stiffness_is_factorised_once_for_all_points(monkeypatch):
    factorised, factorise = [], reduction.factorise
    monkeypatch.setattr(reduction, "factorise", lambda matrix: factorised.append(1) or factorise(matrix))
    found = hh.stability_map(column(hh.Waveform.cosine), over={"w": [2.9, 3.0], "load": [0.05, 0.1]}, workers=1)
    assert found.stable.all()
    assert len(factorised) == 1
