import numpy as np
import pytest
from honeycomb import honeycomb
from hypothesis import given
from hypothesis import strategies as st
from one_way_chain import chain, transmission
from oracles import TORUS, energies, mismatch

import hhspectral as hh


def lattice(theta, ratio=40.25, **changes):
    return hh.HofstadterLattice(theta=theta, omega0=50 * ratio, **{"gamma": 0} | changes)


def forward(modes):
    """The half of a finite model's modes that the bands report."""
    return energies(modes)[np.lexsort((-modes.growth_rate.values, -modes.krein.values))[: modes.sizes["mode"] // 2]]


@pytest.mark.parametrize(
    ("theta", "chern", "first"),
    [
        ("1/3", [-1, 2, -1], [0, 1, 2]),
        ("1/5", [-1, -1, 4, -1, -1], [0, 1, 2, 3, 4]),
        ("1/4", [-1, 2, -1], [0, 1, 3]),
        ("2/3", [1, -2, 1], [0, 1, 2]),
    ],
)
def test_the_integers(theta, chern, first):
    found = hh.chern_numbers(lattice(theta))
    assert (found.chern.values.tolist(), found.first_band.values.tolist()) == (chern, first)
    assert (found.berry_curvature.mean(("k1", "k2")) * 2 * np.pi).values == pytest.approx(chern)


def test_at_two_fifths_the_narrow_gaps_open_with_faster_modulation():
    """At w = 50 the outer pairs of bands overlap, so only the sums +2 − 3 are defined."""
    found = hh.chern_numbers(lattice("2/5"))
    assert found.chern.values.tolist() == [-1, 2, -1]
    assert found.single_chern.isnull().values.tolist() == [True, True, False, True, True]
    assert "closed" in found.single_reason.values[0]
    assert hh.chern_numbers(hh.HofstadterLattice(theta="2/5", w=200, omega0=200 * 80.25)).chern.values.tolist() == [
        2,
        -3,
        2,
        -3,
        2,
    ]


@pytest.mark.parametrize(
    ("ratio", "outer", "inner"), [(40.25, 1.19, 0.37), (10.25, 0.66, 0.10), (7.25, 0.07, 0), (6.25, 0, 0)]
)
def test_gaps_on_a_six_by_six_grid(ratio, outer, inner):
    levels = hh.bloch_bands(lattice("1/5", ratio), grid=6).detuning.values.reshape(36, 5, 5)
    gaps = np.maximum(levels[:, 1:3].min(axis=(0, 2)) - levels[:, :2].max(axis=(0, 2)), 0)
    assert gaps == pytest.approx([outer, inner], abs=0.03)


@pytest.mark.parametrize(("ratio", "count"), [(9.25, [-1, np.nan, np.nan, 1]), (6.25, [np.nan] * 4)])
def test_edge_states_and_chern_numbers_go_with_their_gap(ratio, count):
    np.testing.assert_array_equal(hh.chern_numbers(lattice("1/5", ratio), grid=8).chern_below, count)
    np.testing.assert_array_equal(hh.ribbon_spectrum(lattice("1/5", ratio), width=15, points=32).chiral_modes, count)


def test_an_unstable_band_is_undefined():
    found = hh.chern_numbers(lattice("1/5", 5.08), grid=6)
    assert not found.stable
    assert float(found.max_growth_rate) == pytest.approx(1.5796504, abs=1e-5)
    assert np.isnan(found.chern[-1])
    assert "unstable" in found.reason.values[-1]


def test_a_thin_resonance_between_grid_points_is_found():
    """Pairs of opposite wave vectors resonate where 2ω(k) = w; the growth rate is depth/(2ω)."""
    cell = hh.PeriodicNetwork(
        mass=1, stiffness={(0,): 102, (1,): -1}, modulation={1: 1e-3}, w=2 * np.sqrt(102 - 2 * np.cos(1.0))
    )
    bands = hh.bloch_bands(cell, grid=64)
    assert (bands.growth_rate == 0).all()
    assert not bands.stable
    assert float(bands.max_growth_rate) == pytest.approx(1e-3 / cell.w, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "cells"),
    [
        (TORUS.replace(nx=10, ny=15), (2, 3)),
        (TORUS.replace(nx=10, ny=10, omega0=2012.5, gamma=0.1, loss="friction"), (2, 2)),
    ],
)
def test_bloch_modes_are_those_of_the_periodic_lattice(model, cells):
    assert mismatch(energies(hh.bloch_bands(model, grid=cells)), forward(hh.floquet_modes(model)), 50) < 1e-8


def test_the_skew_cell_is_the_same_lattice():
    model = lattice("1/3", 8.25, nx=15, ny=3, boundary="periodic")
    bands = hh.bloch_bands(model, path=[[0, 0], [4 * np.pi / 3, 0]], points=3)
    assert mismatch(energies(bands), forward(hh.floquet_modes(model)), 50) < 1e-8


@given(seed=st.integers(0, 10**6))
def test_bloch_modes_of_any_cell_are_those_of_its_ring(seed):
    random = np.random.default_rng(seed)
    cell = hh.PeriodicNetwork(
        mass={0: np.diag(random.uniform(1, 2, 2)), 1: 0.03 * random.random((2, 2))},
        stiffness={
            0: np.diag(random.uniform(80, 120, 2)),
            1: random.normal(size=(2, 2)),
            2: random.normal(size=(2, 2)),
        },
        modulation={1: {0: 2j * random.random(2), 1: random.normal(size=(2, 2)) * (1 + 1j)}},
        w=random.uniform(5, 9),
    )
    assert (
        mismatch(
            energies(hh.bloch_bands(cell, grid=5)),
            forward(hh.floquet_modes(cell.finite(5, periodic=True))),
            cell.w,
        )
        < 1e-8
    )


def test_an_unmodulated_chain_has_its_textbook_band():
    bands = hh.bloch_bands(hh.PeriodicNetwork(mass=1, stiffness={(0,): 5, (1,): -2}, w=20))
    assert bands.quasi_energy.values[:, 0] == pytest.approx(np.sqrt(5 - 4 * np.cos(bands.k.values)), abs=1e-10)


@pytest.mark.parametrize(
    ("theta", "size", "below"),
    [("1/3", 15, [-1, 1]), ("1/5", 20, [-1, -2, 2, 1]), ("2/5", 15, [-1, 1]), ("1/4", 20, [-1, 1])],
)
def test_the_ribbon_and_the_bott_index_agree(theta, size, below):
    counts = hh.ribbon_spectrum(lattice(theta), points=48).chiral_modes
    assert counts.dropna("gap").values.tolist() == below
    assert hh.real_space_chern(lattice(theta, nx=size, ny=size, boundary="periodic")).invariant.values.tolist() == below


def test_a_ribbon_along_x_has_its_clockwise_mode_on_the_bottom_edge_going_left():
    ribbon = hh.ribbon_spectrum(lattice("1/3", s=3), width=12, along=0, points=48)
    assert ribbon.chiral_modes.values.tolist() == [-1, 1]
    in_gap = (
        (ribbon.detuning > ribbon.gap_low[1] + 0.2)
        & (ribbon.detuning < ribbon.gap_high[1] - 0.2)
        & (ribbon.edge < -0.7)
    )
    assert np.median(np.diff(ribbon.detuning.where(in_gap).max("mode").dropna("k"))) < 0


def test_the_marker_of_an_open_disordered_sample():
    sample = hh.disordered(
        lattice("1/3", nx=15, ny=15, missing=[(1, 2)]), seed=0, frequency=0.3, coupling=0.05, phase=0.05
    )
    found = hh.real_space_chern(sample)
    assert found.invariant.values == pytest.approx([-1, 1], abs=0.05)
    assert found.marker.sum(("x", "y")).values == pytest.approx([0, 0], abs=1e-6)


def test_an_ensemble_is_seeded_and_loses_its_topology_in_strong_disorder():
    model = lattice("1/3", 10.25, s=3, nx=9, ny=9, boundary="periodic")
    found = hh.disorder_ensemble(model, samples=3, seed=5, frequency=[0.3, 9], phase=0.05, detuning=-1.7)
    assert found.invariant.values[0].ravel().tolist() == [-1, -1, -1]
    assert not (found.invariant[1] == -1).any()
    again = hh.real_space_chern(hh.disordered(model, seed=6, frequency=0.3, phase=0.05), detuning=-1.7)
    assert float(found.spacing[0].sel(seed=6)[0]) == pytest.approx(float(again.spacing[0]), abs=1e-9)


@pytest.mark.parametrize("handedness", [1, -1])
def test_the_honeycomb(handedness):
    cell = honeycomb(handedness=handedness)
    assert hh.chern_numbers(cell).chern.values.tolist() == [-handedness, handedness]
    assert hh.ribbon_spectrum(cell, width=24, points=160).chiral_modes.item() == -handedness
    sample = hh.disordered(cell.finite(12, periodic=True), seed=1, frequency=0.02, coupling=0.01, phase=0.1)
    assert hh.real_space_chern(sample).invariant.item() == -handedness


def test_cones_between_grid_points_count_as_closed():
    found = hh.chern_numbers(honeycomb(depth=0), grid=8)
    assert np.isnan(found.chern).all()
    assert "closed" in found.reason.item()


def test_a_phase_diagram():
    found = hh.phase_diagram(honeycomb, over={"detuning": [0, 0.3], "handedness": [1, -1]})
    assert found.chern_below.values[..., 0].tolist() == [[-1, 1], [0, 0]]
    assert found.stable.all()


def test_the_chain_has_one_way_gaps():
    rightwards, leftwards = transmission(np.array([10.57, 12.4]))
    assert rightwards[0] - leftwards[0] > 20
    assert abs(rightwards[1] - leftwards[1]) < 3
    assert np.diff(
        hh.scattering(chain(0, 0.01).finite(4), frequency=10.57, ports=[hh.Port(0, 1), hh.Port(11, 1)]).gain.values[
            0, [0, 1], [1, 0]
        ]
    ) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hh.chern_numbers(lattice(2**-0.5)), "theta must be a fraction"),
        (lambda: hh.chern_numbers(lattice("1/3", hall_force=0.1)), "hall_force"),
        (lambda: hh.chern_numbers(lattice("1/3", missing=[(0, 0)])), "missing"),
        (lambda: hh.chern_numbers(chain()), "two directions"),
        (lambda: hh.steady_state(chain(), pump=0, frequency=1), "finite"),
        (lambda: hh.bloch_bands(chain(), path=[[0, 0], [1, 1]]), "path"),
        (lambda: hh.PeriodicNetwork(mass=1, stiffness={(0,): 1, (1, 0): 1}, w=1), "offset"),
        (lambda: hh.PeriodicNetwork(mass=-1, stiffness={(0,): 1}, w=1), "mass"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(hh.InputError, match=message):
        call()


def triangular(**more):
    springs = {(1, 0): 0.05, (0, 1): 0.04, (1, 1): 0.03}
    k = np.meshgrid(*[np.linspace(0, 2 * np.pi, 1500)] * 2)
    squares = 1 + sum(2 * size * (1 - np.cos(x * k[0] + y * k[1])) for (x, y), size in springs.items())
    stiffness = {(0, 0): 1 + 2 * sum(springs.values())} | {offset: -size for offset, size in springs.items()}
    return hh.PeriodicNetwork(mass=1, stiffness=stiffness, **more), np.sqrt(squares.max())


def test_the_outermost_band_edges_are_followed_between_grid_points():
    cell, top = triangular(w=50)
    bands = hh.bloch_bands(cell)
    assert [bands.band_low.item() + bands.centre, bands.band_high.item() + bands.centre] == pytest.approx(
        [1, top], abs=1e-6
    )


@pytest.mark.parametrize(("excess", "verdict"), [(-5e-4, "unstable"), (1e-4, "unstable"), (5e-4, "stable")])
def test_a_resonance_with_the_very_top_of_a_band(excess, verdict):
    """A mode that is Δ from w/2 grows at √(g² − Δ²), with g = depth/w."""
    w = 2 * triangular(w=1)[1] + excess
    bands = hh.bloch_bands(triangular(w=w, modulation={1: 2e-4})[0])
    assert bands.stability == verdict
    assert float(bands.max_growth_rate) == pytest.approx(
        max((2e-4 / w) ** 2 - max(excess / 2, 0) ** 2, 0) ** 0.5, rel=0.01
    )


def test_the_strongest_point_of_a_resonant_curve_is_found():
    """Along the curve 2ω(k) = w, the depth of the modulation varies."""
    tone = {(1, 0): 1e-4, (0, 1): -3e-4, (1, 1): 2e-4}
    cell = hh.PeriodicNetwork(
        mass=1, stiffness={(0, 0): 102, (1, 0): -1, (0, 1): -0.7}, modulation={1: tone}, w=2 * 101.3**0.5
    )
    kx = np.linspace(-np.pi, np.pi, 100_001)
    kx = kx[abs(0.7 - 2 * np.cos(kx)) <= 1.4]
    ky = np.arccos((0.7 - 2 * np.cos(kx)) / 1.4)
    depth = abs(sum(2 * size * np.cos(x * kx + y * ky) for (x, y), size in tone.items())).max()
    assert float(hh.bloch_bands(cell).max_growth_rate) == pytest.approx(depth / cell.w, rel=1e-3)


def test_bands_of_equal_signature_flutter_where_they_cross():
    inside = np.array([[3, 1e-3], [-1e-3, 3.37]])
    bands = hh.bloch_bands(hh.PeriodicNetwork(mass=1, damping=1e-4, stiffness={(0,): inside, (1,): [-0.5, 0.5]}, w=20))
    assert bands.stability == "unstable"
    assert float(bands.max_growth_rate) == pytest.approx(1e-3 / (2 * 3.185**0.5) - 5e-5, rel=1e-3)


def test_a_modulated_acoustic_branch_is_stable():
    bands = hh.bloch_bands(
        hh.PeriodicNetwork(mass=1, stiffness={(0,): 2, (1,): -1}, modulation={1: {0: 0.2, 1: -0.1}}, w=9)
    )
    assert bands.stability == "stable"
    assert bands.growth_bound <= bands.growth_resolution < 1e-4
