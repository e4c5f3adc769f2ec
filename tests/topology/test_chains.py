"""Zak phases, end modes, pumps, unfolded bands and complex wave numbers."""

import numpy as np
import pytest
import scipy.linalg as la
from devices import rod_cell
from lattices import dimers, five_steps, rice_mele
from scipy.special import jv

import hhspectral as hh


@pytest.mark.parametrize("first_order", [False, True])
def test_the_zak_phase_of_dimers_changes_by_pi(first_order):
    trivial, twisted = (dimers(*bonds, first_order=first_order) for bonds in ((1, 0.5), (0.5, 1)))
    assert hh.zak_phases(trivial).zak_phase.values == pytest.approx([np.pi / 2] * 2, abs=1e-6)  # on the strong bond
    assert hh.zak_phases(twisted).zak_phase.values == pytest.approx([-np.pi / 2] * 2, abs=1e-6)
    assert [hh.end_modes(each).zero_modes.values.tolist() for each in (trivial, twisted)] == [[0, 0], [1, 1]]
    assert np.isnan(hh.zak_phases(dimers(1, 1, first_order=first_order)).zak_phase).all()


@pytest.mark.parametrize(
    ("inner", "outer", "zero", "pi"), [(0.3, 0.1, 0, 0), (0.1, 0.3, 1, 0), (0.9, 0.5, 0, 1), (0.5, 0.9, 1, 1)]
)
def test_bonds_that_take_turns_give_zero_and_pi_modes(inner, outer, zero, pi):
    """Each bond turns its pair by that many π. There are 0 modes if outer > inner, and π modes if the two exceed 1."""
    chain = hh.CoupledModes(hamiltonian={0: 10.2 * np.eye(2)}, w=1)
    chain = hh.modulated(chain, hh.Waveform.steps([inner, 0]), pattern=[[0, 1], [1, 0]])
    chain = hh.modulated(chain, hh.Waveform.steps([0, outer]), pattern={1: [[0, 0], [1, 0]]})
    found = hh.end_modes(chain)
    assert found.zero == pytest.approx(10.2)
    assert (found.zero_modes.values.tolist(), found.pi_modes.values.tolist()) == ([zero] * 2, [pi] * 2)


def test_a_wilson_loop_winds_by_the_chern_number():
    model = five_steps(1.5, 0.1)
    phases = np.unwrap(hh.wilson_loops(model, points=24).zak_phase.values, axis=0)
    assert abs(phases[-1] - phases[0]) / (2 * np.pi) == pytest.approx(abs(hh.chern_numbers(model).chern.values))


@pytest.mark.parametrize("first_order", [False, True])
def test_a_pump_moves_a_band_by_its_invariant(first_order):
    model, cells = rice_mele(0.1, first_order=first_order), 160
    found = hh.pumped_charge(model)
    assert abs(found.charge.values).tolist() == [1, 1]
    chain = model.finite(cells, periodic=True)
    held = (chain.stiffness + 2 * chain.modulation[1].real).toarray().real
    lower = np.linalg.eigh(held)[1][:, :cells]
    start = lower @ lower[cells]  # one site's share of the lower band
    intensity = abs(hh.evolve(chain, initial=start, periods=1, tol=1e-4).alpha.values) ** 2
    centres = intensity @ np.arange(2 * cells) / 2 / intensity.sum(axis=1)
    assert centres[-1] - centres[0] == pytest.approx(found.charge[0].item(), abs=0.03)


def test_a_fast_pump_gets_a_warning():
    with pytest.warns(hh.AccuracyWarning, match="too fast"):
        hh.pumped_charge(rice_mele(2.0), grid=8)


@pytest.mark.parametrize("first_order", [False, True])
def test_a_frequency_modulation_has_bessels_sidebands(first_order):
    carrier, index = 600.3, 2.5
    if first_order:
        chain = hh.CoupledModes(hamiltonian={0: carrier, 1: 0.1}, modulation={1: index / 2}, w=1)
    else:
        chain = hh.PeriodicNetwork(
            mass=1, stiffness={0: carrier**2, 1: 0.2 * carrier}, modulation={1: index * carrier}, w=1
        )
    found = hh.bloch_modes(chain, path=[[1.0]]).isel(k=0, mode=0)
    orders = (found.frequency.values - carrier - 0.2 * np.cos(1)).round()
    assert found.weight.values == pytest.approx(jv(orders, index) ** 2, abs=1e-6 if first_order else 3e-3)
    assert found.weight.sum() == pytest.approx(1, abs=1e-5)


def plane_waves(k, depth=0.4, w=0.2):
    """The rod's frequencies ω, for waves e^{i(k + n)x − i(ω + n w)t}; and the weight of n = 0 in each."""
    n = np.arange(-8, 9)
    stiffness = np.outer(k + n, k + n) * (np.eye(17) + depth / 2 * (np.eye(17, k=1) + np.eye(17, k=-1)))
    values, vectors = la.eig(np.block([[-w * np.diag(n), np.eye(17)], [stiffness, -w * np.diag(n)]]))
    return values.real, abs(vectors[8]) ** 2 / (abs(vectors[:17]) ** 2).sum(axis=0)


def test_a_rods_unfolded_bands_are_those_of_plane_waves():
    found = hh.bloch_modes(rod_cell(), path=[[1.1 * np.pi]], bands=2, tol=1e-4).isel(k=0)
    frequencies, weights = plane_waves(0.55)
    for frequency, weight in zip(
        frequencies[chosen := (weights > 0.05) & (frequencies > 0)], weights[chosen], strict=True
    ):
        nearest = abs(found.frequency - frequency).argmin(...)
        assert (found.frequency[nearest], found.weight[nearest]) == (
            pytest.approx(frequency, abs=1e-3),
            pytest.approx(weight, abs=0.01),
        )
    assert chosen.sum() == 2


def test_a_rod_has_one_way_gaps_and_decays_in_them():
    branches = []
    for k in np.linspace(0.5, 0.7, 201):
        frequencies, weights = plane_waves(k)
        branches.append(np.sort(frequencies[np.argsort(-weights * (frequencies > 0))[:2]]))
    low, high = np.max(branches, axis=0)[0], np.min(branches, axis=0)[1]
    rod = rod_cell()
    waves = hh.wave_numbers(
        rod, frequency=[low - 0.002, low + 0.002, (low + high) / 2, high - 0.002, high + 0.002], tol=1e-5
    )
    gains = [waves.gain.where((waves.weight > 0.2) & (waves.direction == side)).min("wave").values for side in (1, -1)]
    assert (gains[0] < -0.05).tolist() == [False, True, True, True, False]
    assert abs(waves.gain.where((waves.weight > 0.9) & (waves.direction == -1)).max("wave")).max(skipna=False) < 1e-5

    sample, frequency = rod.finite(24), waves.frequency[2].item()
    absorbing = np.maximum(abs(np.linspace(-1, 1, 960)) - 0.6, 0)
    sample = sample.replace(damping=absorbing * sample.mass.diagonal() * 1.5)
    state = hh.steady_state(sample, pump=260, frequency=frequency, check_stability=False, tol=1e-5)
    cells = state.displacement.sel(harmonic=0).values.reshape(24, 40)[7:18].T
    # Weak sidebands of other waves travel on, so the factors from cell to cell are fitted.
    factors = np.linalg.eigvals(np.linalg.pinv(cells[:, :-1], 1e-7) @ cells[:, 1:])
    assert abs(np.log(abs(factors)) - gains[0][2]).min() < 1e-3


def test_a_static_chain_decays_outside_its_band():
    waves = hh.wave_numbers(hh.PeriodicNetwork(mass=1, stiffness={0: 5, 1: -1, 2: 0.1}), frequency=[1, 2, 3])
    assert 5 - 2 * np.cos(waves.k.values) + 0.2 * np.cos(2 * waves.k.values) == pytest.approx(
        np.repeat([[1], [4], [9]], 4, axis=1)
    )
    assert (waves.gain < 1e-9).all()
    assert (waves.direction * waves.k.real)[1].max() == pytest.approx(np.arccos((2 - np.sqrt(4 - 1.28)) / 0.8))


def test_a_travelling_pump_amplifies_and_a_standing_one_opens_a_momentum_gap():
    count, depth = 8, 0.02
    chain = hh.PeriodicNetwork(mass=1, stiffness={0: 2.5, 1: -1}, modulation={1: depth}, w=2 * np.sqrt(2.5))
    growth = hh.bloch_bands(chain, path=[[np.pi / 2]], check_stability=False).growth_rate.item()
    assert growth == pytest.approx(depth / (2 * np.sqrt(2.5)), rel=1e-3)
    waves = hh.wave_numbers(chain, frequency=[np.sqrt(2.5)], growth=growth)
    assert abs(waves.k.real).values == pytest.approx(np.pi / 2, abs=1e-3)

    ring = np.eye(count, k=1) + np.eye(count, k=-1)
    stiffness = {0: 2.5 * np.eye(count) - ring, 1: -np.eye(count, k=1 - count)}
    omega = np.sqrt(2.5 - 2 * np.cos(np.pi / 4))
    chain = hh.PeriodicNetwork(mass=1, stiffness=stiffness, modulation={1: depth * 1j ** np.arange(count)}, w=2 * omega)
    waves = hh.wave_numbers(chain, frequency=[omega])
    assert waves.gain.where(waves.direction == 1).max() == pytest.approx(
        count * depth / (2 * np.sin(np.pi / 4)), rel=0.01
    )
    assert abs(waves.gain.where(waves.direction == -1)).max() < 1e-6


def test_masses_on_alternating_springs_have_a_zak_phase_in_their_acoustic_band():
    for inner, outer, phase in ((2, 1, 0), (1, 2, np.pi)):
        chain = hh.PeriodicNetwork(mass=1, stiffness={0: [[3, -inner], [-inner, 3]], 1: [[0, 0], [-outer, 0]]})
        assert hh.zak_phases(chain).zak_phase.values == pytest.approx([phase] * 2, abs=1e-6)


@pytest.mark.parametrize("modulation", [{}, {"modulation": {1: {0: 0.2, 1: -0.1}}, "w": 9}])
def test_long_waves_run_the_way_of_their_wave_number(modulation):
    chain = hh.PeriodicNetwork(mass=1, stiffness={0: 2, 1: -1}, **modulation)
    waves = hh.wave_numbers(chain, frequency=np.geomspace(1e-7, 1e-3, 13)).isel(wave=[0, 1])
    assert (waves.direction * waves.k.real / waves.frequency).values == pytest.approx(1, abs=0.05)


def test_the_picture_of_wilson_loops_has_each_wannier_band():
    """Two copies of Rice and Mele's chain, mirror images of each other, have equal levels and opposite phases."""
    bond, split = np.kron(np.eye(2), [[0, 0], [1, 0]]), np.diag([0.5, -0.5, -0.5, 0.5])
    model = hh.CoupledModes(hamiltonian={(0, 0): split, (1, 0): bond, (0, 1): 0.1 * np.eye(4)})
    lines = hh.plot(hh.wilson_loops(model, points=5)).axes[0].lines
    half_solid_angle = np.pi * (1 - 0.5 / np.hypot(1, 0.5))
    for line in lines:
        assert line.get_ydata() == pytest.approx([-half_solid_angle, half_solid_angle] * 5, abs=1e-4)
    assert len(lines) == 2
