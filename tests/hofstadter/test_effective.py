import numpy as np
import pytest
from oracles import REFERENCE, SMALL

import hhspectral as hh


@pytest.mark.parametrize(("s", "theta"), [(5, 0.25), (3, 0.4), (2, 0.3), (4, 0.7)])
def test_the_bessel_sums_are_the_time_average(s, theta):
    lattice = hh.HofstadterLattice(nx=7, ny=2, theta=theta, s=s, I0=1.2, hall_force=0.3)
    x, y = lattice.positions()
    angle, phase = 2 * np.pi * np.arange(256)[:, None] / 256, 2 * np.pi * theta * (x + y + 2)
    frame = np.exp(
        1j * (angle * (x % s) + lattice.V / lattice.w * (np.sin(angle + phase) + np.sin((s - 1) * angle - phase)))
    )
    springs = lattice.network().stiffness.toarray() / 2
    expected = (springs - np.diag(springs.diagonal())) * (frame.T @ frame.conj()) / 256 - np.diag(0.3 * (y - 0.5))
    assert hh.effective_hamiltonian(lattice, order="full").toarray() == pytest.approx(expected, abs=1e-11)
    force = np.eye(14)[0] * lattice.pump_force() * frame[:, 0].mean()
    response = hh.effective_response(lattice, pump=(0, 0), detuning=0.4, order="full").amplitude.values.ravel()
    assert response == pytest.approx(np.linalg.solve(expected - (0.4 + 0.1j) * np.eye(14), force), abs=1e-9)


def test_the_leading_order_is_the_largest_term_big_step_included():
    lattice = SMALL.replace(nx=7, I0=0.1)
    leading, full = (hh.effective_hamiltonian(lattice, order=order).toarray() for order in ("leading", "full"))
    assert abs(leading[abs(leading) > 1e-9]) == pytest.approx(1)
    assert abs(leading - full).max() < 1e-3


def test_the_full_system_approaches_the_effective_one():
    """At fixed I0 the corrections fall as 1/w and as w²/ω0."""
    lattices = [
        hh.HofstadterLattice(nx=7, ny=6, gamma=0.5, w=w, omega0=omega0)
        for w, omega0 in ((50, 2e3), (500, 2e6), (5000, 2e9))
    ]
    found = [
        float(hh.effective_distance(each, detuning=1.0, order="full", check_stability=False).amplitude_distance)
        for each in lattices[:2]
    ]
    assert found[1] < found[0] / 5
    rotating = hh.steady_state(lattices[2].replace(omega0=2e5), detuning=1.0, rwa=True).amplitude
    assert float(abs(rotating - hh.effective_response(lattices[2], detuning=1.0, order="full").amplitude).max()) < 2e-3


def test_bands_are_those_of_the_periodic_hamiltonian():
    lattice = hh.HofstadterLattice(nx=10, ny=10, theta="2/5", boundary="periodic")
    levels, bands = (
        np.linalg.eigvalsh(hh.effective_hamiltonian(lattice).toarray()).reshape(5, 20),
        hh.effective_bands(lattice),
    )
    assert (levels.min(axis=1) >= bands.band_low - 1e-9).all()
    assert (levels.max(axis=1) <= bands.band_high + 1e-9).all()


@pytest.mark.hofstadtertools
@pytest.mark.parametrize(("p", "q"), [(1, 3), (1, 4), (1, 5), (2, 5), (3, 7)])
def test_bands_and_chern_numbers_agree_with_hofstadtertools(p, q):
    from HT.functions.band_structure import berry_curv
    from HT.models.hofstadter import Hofstadter

    model, count = Hofstadter(p, q, lat="square", theta=(1, 2)), 25
    reciprocal = model.unit_cell()[3]
    steps = np.linspace(0, 1, count)
    values, vectors = np.linalg.eigh([[model.hamiltonian(np.array([i, j]) @ reciprocal) for j in steps] for i in steps])
    ours = hh.effective_bands(hh.HofstadterLattice(theta=f"{p}/{q}"))
    if q % 2:  # their grid holds the extremes only then
        assert ours.band_low.values == pytest.approx(values.min(axis=(0, 1)), abs=1e-9)
        assert ours.band_high.values == pytest.approx(values.max(axis=(0, 1)), abs=1e-9)
    vectors, theirs = vectors.transpose(2, 3, 0, 1), []
    for first, last in zip(ours.first_band.values, ours.last_band.values, strict=True):
        fluxes = [
            berry_curv(vectors, first, i, j, last - first + 1) for i in range(count - 1) for j in range(count - 1)
        ]
        theirs.append(sum(fluxes) / (2 * np.pi))
    # Their flux has the other sign, which physics fixes here through the direction of the Hall shift.
    assert ours.chern.values == pytest.approx(-np.array(theirs), abs=1e-6)


@pytest.mark.parametrize("row", REFERENCE["hall"], ids=lambda row: f"{row['model']['theta']:.2f}-{row['band']}")
def test_hall_reference(row):
    found = hh.hall_chern(hh.HofstadterLattice(**row["model"]), band=row["band"])
    assert float(found.chern) == pytest.approx(row["chern"], abs=0.002)
    assert found.gamma.values == pytest.approx(row["gammas"], abs=1e-3)
    assert found.detuning == pytest.approx(row["detuning"], abs=1e-3)
    assert float(found.exact_chern) == round(row["chern"])


@pytest.mark.parametrize(("theta", "band"), [("1/3", 1), ("1/4", 1), ("2/5", 0)])
def test_a_band_too_wide_for_the_hall_method(theta, band):
    with pytest.warns(hh.AccuracyWarning, match="too wide"):
        assert np.isnan(hh.hall_chern(hh.HofstadterLattice(theta=theta), band=band).chern)


def test_a_lattice_too_small_for_the_hall_method():
    with pytest.warns(hh.AccuracyWarning, match="edge"):
        hh.hall_chern(hh.HofstadterLattice(nx=5, ny=5))


def test_the_hall_shift_is_to_the_right():
    assert float(hh.hall_shift(hh.HofstadterLattice(), detuning=-2.7, force=0.5)["shift"]) == pytest.approx(
        13.970275 - 11.971937, abs=1e-5
    )
