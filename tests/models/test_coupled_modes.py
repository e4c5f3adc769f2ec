"""First-order models, against plain integration and dense solves."""

import numpy as np
import pytest
from oracles import energies, mismatch, relative
from scipy.integrate import solve_ivp

import hhspectral as hh


def random_modes(seed, size, carrier=0.0):
    """With uneven loss and complex, non-symmetric tones; and its H at any time, less the carrier."""
    random = np.random.default_rng(seed)
    near = abs(np.subtract.outer(range(size), range(size))) <= 1
    mean, first, second = (
        random.normal(size=(3, size, size, 2)).view(complex)[..., 0] * near * [[[0.4]], [[0.3]], [[0.1]]]
    )
    mean = mean + mean.conj().T - 1j * np.diag(random.uniform(0.1, 0.4, size))
    tones = {1: first, -1: first.conj().T, 2: second, -2: 0.5 * second.conj().T}
    model = hh.CoupledModes(
        hamiltonian=mean + carrier * np.eye(size), modulation={1: first, 2: second, -2: tones[-2]}, w=2.3
    )
    return model, tones | {0: mean}


def integrated(tones, start, duration, drive=0, omega=0.0):
    def rate(time, a):
        hamiltonian = sum(matrix * np.exp(-2.3j * tone * time) for tone, matrix in tones.items())
        return (-1j * (hamiltonian @ a.reshape(start.shape) + drive * np.exp(-1j * omega * time))).ravel()

    return (
        solve_ivp(rate, (0, duration), start.ravel() + 0j, "DOP853", rtol=1e-12, atol=1e-13)
        .y[:, -1]
        .reshape(start.shape)
    )


@pytest.mark.parametrize(("size", "carrier"), [(1, 0), (3, 0), (3, 2.3e5), (14, -23), (40, 0)])
def test_every_analysis_agrees_with_integration(size, carrier, backend):
    model, tones = random_modes(size, size, carrier)
    period_map, drive = integrated(tones, np.eye(size), model.period), np.arange(1, size + 1) * 1j
    exact = 1j * np.log(np.linalg.eigvals(period_map)) / model.period
    modes = hh.floquet_modes(model, backend=backend)
    assert modes.sizes["mode"] == size
    assert mismatch(energies(modes), exact, model.w) < 1e-8
    assert relative(period_map @ modes.u.values.T, modes.u.values.T * modes.multiplier.values) < 1e-7
    assert hh.stability(model, backend=backend).growth_rate == pytest.approx(exact.imag.max(), abs=1e-8)

    forced = integrated(tones, np.zeros(size), model.period, drive, 0.4)
    amplitude = np.linalg.solve(np.exp(-0.4j * model.period) * np.eye(size) - period_map, forced)
    state = hh.steady_state(model, drive=drive, frequency=carrier + 0.4, backend=backend)
    assert relative(state.amplitude, amplitude) < 1e-6
    spectrum = hh.response_spectrum(model, drive=drive, frequency=carrier + np.linspace(-0.4, 1.2, 21), backend=backend)
    assert spectrum.total_intensity[10] == pytest.approx(np.vdot(amplitude, amplitude).real, rel=1e-4)
    run = hh.evolve(model, initial=drive.imag, drive=drive, frequency=carrier + 0.4, periods=2.5)
    turned = run.alpha[-1] * np.exp(2.5j * carrier * model.period)
    assert relative(turned, integrated(tones, drive.imag, 2.5 * model.period, drive, 0.4)) < 1e-6


def test_a_run_settles_to_the_steady_state():
    model = random_modes(0, 3)[0]
    assert (
        relative(
            hh.evolve(model, pump=1, frequency=0.4).amplitude, hh.steady_state(model, pump=1, frequency=0.4).amplitude
        )
        < 1e-5
    )


def test_shift_invert_finds_the_modes_of_the_map(backend):
    model = random_modes(1, 60, carrier=11)[0]
    everything = energies(hh.floquet_modes(model))
    found = hh.floquet_modes(model, near=0.3 - 0.2j, count=5, method="shift-invert", backend=backend)
    assert mismatch(energies(found), everything[np.argsort(abs(everything - (0.3 - 0.2j)))[:5]], model.w) < 1e-7
    found = hh.floquet_modes(model, between=(0.1, 0.3), method="shift-invert", backend=backend)
    assert found.sizes["mode"] == ((everything.real >= 0.1) & (everything.real < 0.3)).sum() > 0


@pytest.mark.parametrize("shape", [hh.Waveform.cosine(0), hh.Waveform.square(1e-3)])
def test_an_optical_cavity_between_two_lines(shape):
    centre, rate = 1.2e15, 2e9
    cavity = hh.modulated(hh.CoupledModes(hamiltonian=centre - 1e9j, w=3e10), shape, pattern=1e6)
    detunings = np.linspace(-4e9, 4e9, 5)
    result = hh.scattering(cavity, frequency=centre + detunings, ports=[hh.Port(0, damping=rate)] * 2)
    through = rate / (rate + 1e9 + 1j * detunings)
    assert result.S.sel(harmonic=0).values[:, :, 0] == pytest.approx(np.column_stack([through - 1, through]), abs=1e-6)


def test_a_lossless_model_keeps_its_photons():
    model = random_modes(2, 3)[0]
    closed = model.replace(
        hamiltonian=(model.hamiltonian + model.hamiltonian.conj().T) / 2, modulation={1: model.modulation[1]}
    )
    result = hh.scattering(closed, frequency=[-0.5, 0.3], ports=[hh.Port(0, damping=0.5), hh.Port(2, damping=0.2)])
    assert (abs(result.S) ** 2).sum(["harmonic", "output"]).values == pytest.approx(1, abs=1e-6)
    assert hh.stability(closed).growth_rate == 0


def test_a_map_finds_where_gain_and_loss_break_their_symmetry():
    def dimer(gain, coupling):
        return hh.CoupledModes(hamiltonian=[[1j * gain - 0.01j, coupling], [coupling, -1j * gain - 0.01j]])

    chart = hh.stability_map(dimer, over={"gain": [0.1, 0.3, 1.5], "coupling": [0.95, 1.0]}, workers=1)
    assert chart.growth_rate[2, 1] == pytest.approx(1.25**0.5 - 0.01)
    assert chart.stable[0].all()


def test_a_periodic_model_has_the_haldane_phase(folder):
    hop, turn = np.array([[0, 1], [0, 0]]), np.diag([0.2j, -0.2j])
    blocks = {(0, 0): hop + hop.T + 50 * np.eye(2), (1, 0): hop.T + turn, (0, 1): hop.T - turn, (1, -1): -turn}
    cell = hh.CoupledModes(hamiltonian=blocks, positions=[[0, 0], [1 / 3, 1 / 3]])
    bands, k = hh.bloch_bands(cell, path=[[0.3, 1.1]]), np.array([0.3, 1.1])
    half = sum(block * np.exp(1j * k @ offset) for offset, block in blocks.items() if any(offset))
    assert bands.quasi_energy.values[0] == pytest.approx(
        np.linalg.eigvalsh(blocks[0, 0] + half + half.conj().T), abs=1e-9
    )
    hh.save(chern := hh.chern_numbers(cell), "chern.nc")
    assert abs(chern.chern.values).tolist() == [1, 1]
    assert hh.ribbon_spectrum(hh.model_of(hh.load("chern.nc")), width=10, points=32).chiral_modes == chern.chern[0]
    assert (
        hh.real_space_chern(hh.disordered(cell.finite(6, periodic=True), seed=1, frequency=0.1)).invariant
        == chern.chern[0]
    )


@pytest.mark.parametrize("shaking", [0, 0.1])
def test_a_chain_that_hops_further_one_way_has_the_modes_of_an_even_one(shaking):
    chain = hh.CoupledModes(
        hamiltonian=np.eye(60, k=1) + 0.3 * np.eye(60, k=-1) - 0.1j * np.eye(60), modulation={1: shaking}, w=5
    )
    assert (
        mismatch(energies(hh.floquet_modes(chain)), 2 * 0.3**0.5 * np.cos(np.pi * np.arange(1, 61) / 61) - 0.1j, 5)
        < 1e-9
    )
    assert hh.stability(chain).stability == "stable"


def test_a_free_run_takes_no_more_steps_for_an_optical_carrier():
    slow, fast = (
        hh.evolve(
            hh.CoupledModes(hamiltonian=carrier + np.arange(20.0), modulation={1: 0.1}, w=9),
            initial=np.ones(20),
            periods=2,
        )
        for carrier in (0, 1e5)
    )
    assert fast.steps_per_period == slow.steps_per_period
