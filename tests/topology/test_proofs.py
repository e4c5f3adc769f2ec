"""Nothing hides between the points of a grid."""

import numpy as np
import pytest
from lattices import dimers

import hhspectral as hh
from hhspectral.questions.bloch import BlochJob, bloch_problem
from hhspectral.topology.strain import strains

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def two_bands(mass, speed=0.1, shift=(0.3, 0.75)):
    """d = (v sin k₁, v sin k₂, mass + cos k₁ + cos k₂). Its degree is 1 for −2 < mass < 0, and 0 below."""
    hops = [(Z - 1j * speed * each) / 2 for each in (X, Y)]
    return shifted({(0, 0): mass * Z, (1, 0): hops[0], (0, 1): hops[1]}, shift)


def shifted(blocks, shift):
    return {offset: block * np.exp(1j * np.dot(offset, shift)) for offset, block in blocks.items()}


@pytest.mark.parametrize(("mass", "chern"), [(-1.999, 1), (-2.001, 0)])
def test_a_pocket_between_grid_points_counts(mass, chern):
    model = hh.CoupledModes(hamiltonian=two_bands(mass))
    found = hh.chern_numbers(model, grid=4, min_gap=1e-4)
    assert found.chern.values.tolist() == [chern, -chern]
    assert found.gap_proved.all()
    assert (found.berry_curvature.mean(("k1", "k2")) * 2 * np.pi).values == pytest.approx([chern, -chern], abs=1e-9)
    assert hh.winding_numbers(model, min_gap=1e-4).winding.values.tolist() == [chern, 0]


def test_a_pump_counts_a_pocket():
    blocks = two_bands(-1.98, 0.5)
    model = hh.CoupledModes(hamiltonian={0: blocks[0, 0], 1: blocks[1, 0]}, modulation={1: blocks[0, 1]}, w=1e-3)
    assert hh.pumped_charge(model, min_gap=1e-3).charge.values.tolist() == [1, -1]


def test_a_winding_number_when_both_gaps_are_narrow():
    """The bands reach ±3.99, and so all but fill the circle. Shaking both alike changes no mode."""
    model = hh.CoupledModes(hamiltonian=two_bands(-1.99, 0.3), modulation={1: 0.1}, w=8, centre=0)
    assert hh.winding_numbers(model, min_gap=1e-3).winding.values.tolist() == [1, 0]


def test_a_strong_kick_winds_as_its_mean_does():
    """It turns the two modes up to 5.4 radians apart."""
    still = hh.CoupledModes(hamiltonian={(0, 0): np.zeros((2, 2))}, w=1, centre=0)
    blocks = {offset: each / 7 for offset, each in two_bands(-1, 1).items()}
    kicked = hh.modulated(still, hh.Waveform.kick(1, phase=2), pattern=blocks)
    assert hh.winding_numbers(kicked).winding.values.tolist() == [1, 0]


@pytest.mark.parametrize(("depth", "is_open"), [(1.02, False), (0.9, True)])
def test_a_gap_that_closes_in_a_narrow_dip_is_not_open(depth, is_open):
    """The levels are ±|1 − depth · dip + ripple|. The dip is Fejér's kernel; the ripple leads a search astray."""
    terms, place = 16, 2 * np.pi * 3.5 / 12
    blocks = {(n, 0): -depth * (1 - n / terms) / terms * np.exp(-1j * n * place) * Z for n in range(terms)}
    blocks[0, 0] = blocks[0, 0] + Z
    blocks[1, 0] = blocks[1, 0] + 0.1 * np.exp(-1j * place) * Z
    blocks[0, 0], blocks[0, 1] = blocks[0, 0] - 0.2 * Z, 0.001 * Z
    found = hh.bloch_bands(hh.CoupledModes(hamiltonian=blocks), points=3)
    assert found.gap_open.item() == found.direct_gap_open.item() == found.gap_proved.item() == is_open
    assert found.gap_width.item() == pytest.approx(max(2 * (0.998 - depth), 0), abs=1e-5)


def test_a_common_dispersion_does_not_hide_a_tiny_gap():
    blocks = {offset: 1e-5 * each + np.eye(2) * any(offset) for offset, each in two_bands(-1, 1).items()}
    assert hh.chern_numbers(hh.CoupledModes(hamiltonian=blocks), min_gap=0).chern.values.tolist() == [1, -1]


def test_a_gap_that_is_not_proved_gives_no_integer(monkeypatch):
    monkeypatch.setattr("hhspectral.floquet.bloch.problem._MOST_POINTS", {2: 0})
    model = hh.CoupledModes(hamiltonian=two_bands(-1, 0.03))
    found = hh.chern_numbers(model, grid=4)
    assert np.isnan(found.chern).all()
    assert not found.gap_proved.item()
    assert "finer grid" in found.reason.values[0]
    assert hh.chern_numbers(model, grid=48).chern.values.tolist() == [1, -1]


@pytest.mark.parametrize("seed", range(4))
def test_a_strain_below_one_keeps_the_gap_open_by_as_much(seed):
    random = np.random.default_rng(seed)
    blocks = {offset: random.normal(size=(4, 4, 2)) @ [1, 1j] for offset in [(0, 0), (1, 0), (0, 1), (1, -2)]}
    blocks[0, 0] = blocks[0, 0] + blocks[0, 0].conj().T
    cell = hh.CoupledModes(hamiltonian=blocks, positions=random.random((4, 2)), centre=0)
    problem, k, reach = bloch_problem(BlochJob.of(cell, 1e-6)), random.uniform(0, 7, (60, 2)), np.array([0.1, 0.06])
    strain = strains(problem, problem.series, problem.modes(k), np.full(3, np.nan), np.arange(3), reach)

    def gaps(k):
        half = sum(
            np.exp(1j * k @ offset)[..., None, None] * each / (1 + (not any(offset))) for offset, each in blocks.items()
        )
        return np.diff(np.linalg.eigvalsh(half + half.conj().swapaxes(-1, -2)))

    nearby = gaps(k + reach * random.choice([-1, -0.5, 0.5, 1], (40, 1, 2))).min(axis=0)
    assert (strain < 1).mean() > 0.3
    assert (nearby >= (1 - strain) * gaps(k)).all()


@pytest.mark.parametrize("seed", range(4))
def test_a_shift_of_k_changes_no_invariant(seed):
    random = np.random.default_rng([7, seed])
    blocks = two_bands(random.choice([-2, 0, 2]) + random.uniform(-0.05, 0.05), random.uniform(0.1, 0.5), (0, 0))
    blocks[1, 1] = 0.003 * random.normal(size=(2, 2, 2)) @ [1, 1j]
    tone, shift = {(0, 0): 0.2 * X, (1, 0): 0.1 * Z, (-1, 0): 0.1 * Z}, random.uniform(-np.pi, np.pi, 2)

    def invariants(shift):
        shaken = {"modulation": {1: shifted(tone, shift)}, "w": 30} if seed % 2 else {}
        model = hh.CoupledModes(hamiltonian=shifted(blocks, shift), **shaken)
        chern, winding = hh.chern_numbers(model, min_gap=1e-5), hh.winding_numbers(model, min_gap=1e-5)
        along = hh.CoupledModes(hamiltonian=shifted(blocks, shift * [1, 0]))
        chain = hh.CoupledModes(hamiltonian=shifted({(0,): blocks[0, 0] + Z + 0.01 * Y, (1,): blocks[1, 0]}, shift[:1]))
        loops = hh.wilson_loops(along, points=3, min_gap=1e-5, tol=1e-6), hh.zak_phases(chain, min_gap=1e-5)
        phases = [np.exp(1j * each.zak_phase.values.ravel()) for each in loops]
        return np.concatenate([chern.chern, chern.gap_open, winding.winding, *phases])

    assert invariants(shift) == pytest.approx(invariants(0 * shift), abs=1e-5)


def test_the_zak_phase_just_beside_a_transition():
    for outer, phase in ((1 - 1e-4, 1), (1 + 1e-4, -1)):
        chain = hh.CoupledModes(hamiltonian={0: X, 1: outer * np.exp(0.4j) * np.tril(X)})
        assert np.exp(1j * hh.zak_phases(chain, min_gap=0).zak_phase.values) == pytest.approx([phase] * 2, abs=1e-6)


def test_a_band_that_is_overdamped_somewhere_has_no_zak_phase():
    springs = {0: [[3, -1], [-1, 3]], 1: [[0, 0], [-2, 0]]}
    found = hh.zak_phases(hh.PeriodicNetwork(mass=1, damping=0.2, stiffness=springs))
    assert "zero frequency" in found.reason.values[0]
    assert found.zak_phase.values == pytest.approx([np.nan, np.pi], nan_ok=True, abs=1e-6)


@pytest.mark.parametrize("analysis", [hh.bloch_bands, hh.bloch_modes, hh.zak_phases, hh.end_modes])
def test_an_error_above_tol_is_warned_of(analysis):
    with pytest.warns(hh.AccuracyWarning, match="above tol"):
        analysis(dimers(1, 0.5, modulation={1: 0.3}, w=3.1, carrier=1000), tol=1e-13)


def test_a_free_chain_has_a_level_of_exactly_zero():
    found = hh.bloch_bands(hh.PeriodicNetwork(mass=1, stiffness={0: 2, 1: -1}), points=11, tol=1e-9)
    assert found.quasi_energy.values[:, 0] == pytest.approx(2 * abs(np.sin(found.k.values / 2)), abs=1e-11)


@pytest.mark.parametrize("hop", [3, 10])
def test_hops_that_skip_cells_are_followed(hop):
    bands = hh.bloch_bands(hh.PeriodicNetwork(mass=1, stiffness={0: 5, hop: -1}, w=9, modulation={1: 1e-5}), points=41)
    assert bands.stability == "stable"
    assert bands.quasi_energy.values.ravel() == pytest.approx(np.sqrt(5 - 2 * np.cos(hop * bands.k.values)), abs=1e-8)


def test_a_hop_over_three_cells_triples_the_chern_number():
    wound = hh.CoupledModes(hamiltonian={(3, 0): (Z - 1j * X) / 2, (0, 1): (Z - 1j * Y) / 2, (0, 0): -Z})
    assert hh.chern_numbers(wound).chern.values.tolist() == [3, -3]


@pytest.mark.parametrize("masses", [(2e-3, 7e-3), (1, 1), (1, 30)])
def test_an_acoustic_band_has_its_zak_phase_in_any_units(masses):
    springs = {0: [[3e6, -1e6], [-1e6, 3e6]], 1: [[0, 0], [-2e6, 0]]}
    found = hh.zak_phases(hh.PeriodicNetwork(mass=masses, stiffness=springs)).zak_phase.values
    bond = 1 + 2 * np.exp(-1j * np.linspace(0, 2 * np.pi, 20_000, endpoint=False))
    matrices = np.array([[3 + 0 * bond, -bond], [-bond.conj(), 3 + 0 * bond]]).T / np.sqrt(np.outer(masses, masses))
    vectors = np.linalg.eigh(matrices)[1]
    exact = np.angle((vectors.conj() * np.roll(vectors, -1, axis=0)).sum(axis=1).prod(axis=0))
    assert abs(found) == pytest.approx(abs(exact), abs=1e-5)


def test_a_ribbon_that_cannot_fit_is_refused_by_its_width():
    with pytest.raises(hh.TooLargeError, match="width 300,000"):
        hh.ribbon_spectrum(hh.CoupledModes(hamiltonian=two_bands(-1)), width=300_000)
