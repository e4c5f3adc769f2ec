import numpy as np
import pytest
from oracles import SMALL, random_network

import hhspectral as hh

MEDIUM = hh.HofstadterLattice(nx=14, ny=13)


def one_by_one(model, axis, values, **options):
    return np.array(
        [
            float(hh.steady_state(model, **{axis: value}, tol=1e-9, check_stability=False, **options).total_intensity)
            for value in values
        ]
    )


@pytest.mark.parametrize(
    ("lattice", "options", "method"),
    [
        (MEDIUM, {}, "map"),
        (MEDIUM.replace(omega0=2012, loss="friction", missing=[(3, 3)]), {"tol": 1e-7}, "map"),
        (MEDIUM.replace(nx=8, ny=6, gamma=0.003), {}, "map"),
        (SMALL, {}, "map"),
        (MEDIUM, {"method": "iterative"}, "iterative"),
        (MEDIUM, {"rwa": True}, "map"),
        (MEDIUM, {"rwa": True, "method": "iterative"}, "iterative"),
        (MEDIUM.replace(omega0=2e4), {}, "map"),
        (MEDIUM.replace(omega0=2000, w=50, theta="3/98"), {}, "map"),
        (SMALL, {"method": "direct", "tol": 1e-8}, "direct"),
        pytest.param(
            MEDIUM.replace(nx=8), {"backend": "petsc", "method": "iterative"}, "iterative", marks=pytest.mark.petsc
        ),
    ],
)
def test_every_point_is_within_its_error(lattice, options, method):
    detuning = np.linspace(-4, 4, 401)
    spectrum = hh.response_spectrum(lattice, detuning=detuning, **options)
    exact = one_by_one(lattice, "detuning", detuning[1::10], rwa=options.get("rwa", False))
    assert spectrum.method == method
    assert (abs(spectrum.total_intensity.values[1::10] / exact - 1) < spectrum.error.values[1::10] + 2e-9).all()
    assert spectrum.error.values.max() <= options.get("tol", 1e-4)
    assert spectrum.attrs.get("solves", 0) < 150


@pytest.mark.parametrize("method", ["auto", "iterative"])
def test_a_wide_unsorted_sweep_of_a_general_network(method):
    network, frequency = (
        random_network(2, 6),
        np.random.default_rng(0).permutation(np.r_[np.linspace(3, 16, 90), 3]),
    )
    spectrum = hh.response_spectrum(network, drive=np.arange(6) * 1j, frequency=frequency, method=method)
    assert spectrum.frequency.values.tolist() == frequency.tolist()
    assert spectrum.total_intensity.values == pytest.approx(
        one_by_one(network, "frequency", frequency, drive=np.arange(6) * 1j), rel=1e-4
    )


def test_a_violently_unstable_lattice_still_gets_right_numbers_and_a_flag():
    lattice, detuning = hh.HofstadterLattice(nx=5, ny=2, theta=0.01), np.linspace(-4, 4, 21)
    with pytest.warns(hh.InstabilityWarning):
        spectrum = hh.response_spectrum(lattice, detuning=detuning)
    assert spectrum.stability == "unstable"
    assert spectrum.total_intensity.values == pytest.approx(one_by_one(lattice, "detuning", detuning), rel=1e-4)


def test_one_map_gives_an_unstable_spectrum_and_its_verdict():
    lattice, detuning = MEDIUM.replace(theta="2/98"), np.linspace(-4, 4, 41)
    with pytest.warns(hh.InstabilityWarning):
        spectrum = hh.response_spectrum(lattice, detuning=detuning)
    assert "growth: the response's own map" in spectrum.methods_tried
    assert spectrum.growth_rate == pytest.approx(float(hh.stability(lattice).growth_rate), rel=1e-7)
    exact = one_by_one(lattice, "detuning", detuning[::10])
    assert (abs(spectrum.total_intensity.values[::10] / exact - 1) < spectrum.error.values[::10] + 2e-9).all()


@pytest.mark.parametrize(("check", "first"), [(True, "one-period map"), (False, "sites iteration")])
def test_the_plan_counts_the_verdict_that_the_map_spares(check, first):
    lattice, detuning = hh.HofstadterLattice(nx=28, ny=28, theta="2/98", gamma=0.02), np.linspace(-4, 4, 201)
    assert f"1. {first}" in str(hh.explain(hh.response_spectrum, lattice, detuning=detuning, check_stability=check))


def test_a_band_with_no_sharp_resonance_takes_few_solves():
    lattice, detuning = MEDIUM.replace(gamma=0.5), np.linspace(6, 12, 201)
    spectrum = hh.response_spectrum(lattice, detuning=detuning, method="iterative")
    exact = one_by_one(lattice, "detuning", detuning[3::20])
    assert spectrum.solves <= 10
    assert (abs(spectrum.total_intensity.values[3::20] / exact - 1) < spectrum.error.values[3::20] + 2e-9).all()


def test_the_butterfly_flags_and_masks():
    lattice, detuning = hh.HofstadterLattice(nx=10, ny=4), np.linspace(-3, 3, 17)
    with pytest.warns(hh.InstabilityWarning, match="1 of 5"):
        found = hh.butterfly(lattice, theta=[0, 0.02, 0.03, "1/4", 1], detuning=detuning)
    assert found.total_intensity.dims == ("theta", "detuning")
    assert found.stable.values.tolist() == [False, False, True, True, False]
    assert (
        found.masked.values.tolist()
        == found.total_intensity.isnull().all("detuning").values.tolist()
        == [True, False, False, False, True]
    )
    assert found.total_intensity[2].values == pytest.approx(
        one_by_one(lattice.replace(theta=0.03), "detuning", detuning), rel=1e-4
    )
