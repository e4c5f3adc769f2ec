"""Every kind of model gets what its structure settles, and no number that was not established."""

import contextlib
import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from free_families import hermitian_modes, static_shaft, stepped, tanks_with_strays
from oracles import energies, mismatch

import hhspectral as hh


@pytest.mark.parametrize("periodic", [False, True])
def test_a_static_hermitian_sample_has_one_signature_and_its_chern_numbers(periodic):
    inside, phases = np.eye(3, k=1) + np.eye(3, k=-1), np.diag(np.exp(2j * np.pi * np.arange(3) / 3))
    cell = hh.CoupledModes(
        hamiltonian={(0, 0): inside, (1, 0): np.eye(3, k=-2), (0, 1): phases},
        vectors=[[3, 0], [0, 1]],
        positions=[[0, 0], [1, 0], [2, 0]],
    )
    modes = hh.floquet_modes(sample := cell.finite((6, 18), periodic=periodic))
    assert (set(modes.krein.values), set(modes.growth_rate.values)) == ({1}, {0})
    assert abs(hh.real_space_chern(sample).invariant.values) == pytest.approx([1, 1], abs=0.02)


def free_bar(size, digits, seed, sag=0.0):
    """Its stiffness as a text file would hold it. ``sag`` is a negative spring to the ground."""
    stretch = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
    stiffness = sp.csr_array(
        stretch.T @ sp.diags_array(np.random.default_rng(seed).uniform(2e6, 7e6, size - 1)) @ stretch
    )
    stiffness.setdiag(stiffness.diagonal() - sag)
    stiffness.data = np.array([float(f"{each:.{digits}g}") for each in stiffness.data])
    return stiffness


@pytest.mark.parametrize(
    ("size", "digits", "unit"), [(30, 12, 1), (30, 8, 1), (30, 6, 1), (30, 12, 4.448), (3000, 10, 1)]
)
def test_growth_within_the_precision_of_an_export_is_not_instability(size, digits, unit):
    stiffness = unit * next(each for seed in range(20) if (each := free_bar(size, digits, seed)).sum() < 0)
    with pytest.warns(hh.AccuracyWarning, match=f"within the input's precision.* {digits} digits"):
        found = hh.stability(hh.Network(mass=2, stiffness=stiffness, damping=1e-7 * stiffness))
    assert found.stability == "undecided"
    assert np.isnan(found.growth_rate)


@pytest.mark.parametrize("rounded", ["decimals", "damping"])
def test_nor_is_that_from_fixed_decimals_or_a_rounded_damping(rounded):
    def rounded_bar(seed):
        stretch = np.diff(np.eye(6), axis=0)
        exact = stretch.T @ (10 ** np.random.default_rng(seed).uniform(3, 8, (5, 1)) * stretch)
        return exact.round(3) if rounded == "decimals" else free_bar(6, 8, seed).toarray()

    matrix = next(each for seed in range(20) if (each := rounded_bar(seed)).sum() < -1e-4)
    tied = {"stiffness": matrix} if rounded == "decimals" else {"stiffness": 1, "damping": matrix}
    with pytest.warns(hh.AccuracyWarning, match="within the input's precision"):
        assert hh.stability(hh.Network(mass=1, **tied)).stability == "undecided"


@pytest.mark.parametrize("depth", [0, 0.2])
@pytest.mark.parametrize("size", [5, 40])
def test_coupled_modes_that_feed_each_other_one_way(size, depth):
    levels, loss = np.linspace(0, 1, size) * (size < 10) - 0.01j, 0.01
    hamiltonian = np.diag(levels) + np.eye(size, k=1)
    model = hh.CoupledModes(hamiltonian=hamiltonian, modulation={1: depth * np.eye(size)}, w=3)
    modes, verdict = hh.floquet_modes(model), hh.stability(model)
    assert (verdict.stability, float(verdict.growth_rate)) == ("stable", pytest.approx(-loss, abs=1e-10))
    assert mismatch(energies(modes), levels, 3) < 1e-10
    assert abs(hamiltonian @ modes.u.values.T - modes.u.values.T * energies(modes)).max() < 1e-8


@pytest.mark.parametrize("resistance", [1e-2, 1e-4])
def test_the_order_of_parts_in_series_changes_no_growth_rate(resistance):
    def tank(upper, lower):
        varactor = hh.Capacitor("a", 0, 1e-12, modulation=hh.Waveform.cosine(0.1))
        return hh.Circuit([varactor, upper[0]("a", "b", upper[1]), lower[0]("b", 0, lower[1])], w=6.3e10)

    def generator(time, _):
        return np.array([[0, -1], [1 / (1 + 0.1 * np.cos(6.3 / 10**0.5 * time)), -resistance / 1000**0.5]])

    exact = stepped(generator, 6.3 / 10**0.5)[0].imag.max() * 10**10.5
    for parts in itertools.permutations([(hh.Resistor, resistance), (hh.Inductor, 1e-9)]):
        assert float(hh.stability(tank(*parts)).growth_rate) == pytest.approx(exact, rel=1e-5)


def test_growth_beyond_that_precision_is_instability():
    found = hh.stability(hh.Network(mass=2, stiffness=free_bar(30, 12, 0, sag=0.5)))
    assert (found.stability, float(found.growth_rate)) == ("unstable", pytest.approx(0.5, rel=1e-4))
    exact = hh.stability(hh.Network(mass=1, stiffness=[[1, -1.000001], [-1.000001, 1]]))
    assert (exact.stability, float(exact.growth_rate)) == ("unstable", pytest.approx(0.001))


@pytest.mark.parametrize("depth", [0, 0.15])
@pytest.mark.parametrize("first_order", [False, True])
def test_a_chain_whose_skin_effect_spans_thousands_of_decades(first_order, depth, backend):
    size, skew = 2500, 2.0
    hops = 0.1 * sp.diags_array([np.exp(skew), np.exp(-skew)], offsets=[1, -1], shape=(size, size))
    levels = 0.2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    if first_order:
        model = hh.CoupledModes(hamiltonian=hops, modulation={1: depth * hops, -1: depth * hops}, w=7)
    else:
        model, levels = (
            hh.Network(mass=1, stiffness=hops + sp.eye_array(size), w=7, modulation={1: depth * 1e-9}),
            np.sqrt(1 + levels),
        )
    modes = hh.floquet_modes(model, near=levels[900] + 1e-6, count=3, backend=backend)
    assert mismatch(energies(modes), levels[899:902], 7) < 1e-8
    assert abs(modes.u[:, 1] / modes.u[:, 0]).values == pytest.approx(
        2 * np.exp(-skew) * abs(np.cos(np.pi * np.array([901, 900, 902]) / (size + 1))), rel=1e-5
    )


@pytest.mark.large
def test_a_large_static_rotor_gets_the_rate_of_its_seal():
    size, turn = 455, np.array([[0, 1], [-1, 0]])
    tension = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)) * 2.0**14
    stiffness = sp.kron(tension, np.eye(2)) + sp.kron(sp.eye_array(size), 0.125 * turn)
    found = hh.stability(hh.Network(mass=1, damping=0.02, stiffness=stiffness))
    lowest = 2.0**16 * np.sin(np.pi / (2 * size + 2)) ** 2
    assert found.stability == "unstable"
    assert float(found.growth_rate) == pytest.approx(np.roots([1, 0.02, lowest + 0.125j]).real.max(), abs=1e-6)


def test_a_pumped_ladder_of_massless_nodes_is_followed_whole_in_the_check_of_a_response():
    """The masses at its ends feel the 120 springs between them as one."""
    count, w = 120, 2.9
    stretch, depths = np.diff(np.eye(count + 1), axis=0), 0.3 * np.exp(1j * np.linspace(0, 2, count))
    ends = np.isin(np.arange(count + 1), [0, count]) * 1.0
    model = hh.Network(
        mass=ends,
        damping=0.2 * ends,
        stiffness=count * stretch.T @ stretch + np.diag(ends),
        modulation={1: count * stretch.T @ (depths[:, None] / 2 * stretch)},
        w=w,
    )

    def generator(time, _):
        spring = 1 / np.mean(1 / (1 + (depths * np.exp(-1j * w * time)).real))
        return np.array([[0, 1], [-1 - 2 * spring, -0.2]])

    state = hh.steady_state(model, pump=0, frequency=0.7)
    assert (state.stability, state.methods_tried.splitlines()[-1]) == ("stable", "growth: implicit steps answered")
    assert state.growth_rate == pytest.approx(stepped(generator, w)[0].imag.max(), abs=1e-7)


@pytest.mark.parametrize("grounded", [False, True])
def test_a_slow_mode_is_right_beside_a_stray_that_is_ten_decades_faster(grounded):
    tank = [hh.Capacitor("a", 0, 2e-3), hh.Inductor("a", 0, 0.5), hh.Resistor("a", "b", 500)]
    stray = [hh.Capacitor("b", 0, 1e-14), hh.Inductor("b", "c", 1e-9), hh.Resistor("c", 0, 0.05)]
    modes = hh.floquet_modes(hh.Circuit(tank + stray + [hh.Capacitor("c", 0, 1e-13)] * grounded))
    exact = 1j * np.roots([2e-3, 1 / 500.05, 2])
    assert abs(energies(modes)[:, None] - exact).min(axis=0) == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize(("swing", "verdict"), [(0.09, "stable"), (0.6, "unstable")])
def test_a_modulated_damping_is_passive_only_while_it_stays_positive(swing, verdict, hold):
    wave = hh.Waveform.from_samples([swing, -swing], hold=True) if hold else hh.Waveform.cosine(swing)
    model = hh.modulated(hh.Network(mass=1, damping=0.1, stiffness=1, w=2), wave, pattern=1.0, on="damping")
    with pytest.warns(hh.InstabilityWarning) if verdict == "unstable" else contextlib.nullcontext():
        state = hh.steady_state(model, pump=0, frequency=0.7)
    assert (state.stability, state.stability_method == "passive") == (verdict, verdict == "stable")


def test_a_damped_mode_that_rounding_hides_is_not_called_undamped():
    with pytest.raises(hh.ResonanceError, match=r"so sharp that rounding leaves no digit.*carrier"):
        hh.steady_state(hh.CoupledModes(hamiltonian=[[2e15 - 1j]]), drive=[1], frequency=2e15)


def test_a_mode_whose_error_is_above_tol_gets_a_warning():
    merged = hh.CoupledModes(hamiltonian=[[1j, 1, 0], [1, 0, 1], [0, 1, -1j]] * (1 + (2**0.5 - 1) * np.eye(3)))
    with pytest.warns(hh.AccuracyWarning, match="error of the quasi-energies .* above tol = 1e-06 for 3 of 3"):
        modes = hh.floquet_modes(merged)
    assert (abs(energies(modes)) < modes.error).all()
    assert hh.floquet_modes(merged, tol=1e-3).error_estimate < 1e-3


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("family", [hermitian_modes, static_shaft, tanks_with_strays])
def test_a_negligible_modulation_changes_no_answer(family, seed):
    random = np.random.default_rng(seed)
    known = next(each for _ in range(50) if (each := family(random)).w is None and len(each.energies) < 50)
    network = known.model.network()
    w = 2.7 * (known.unit or abs(known.energies[known.energies != 0]).min())
    if family is tanks_with_strays:  # strays that ring through a period would take millions of steps
        w = abs(known.energies).max() / 30
    nudge = 1e-12 * (known.unit * np.eye(network.size) if known.unit else network.stiffness)
    static, nudged = (hh.stability(network.replace(w=w, **tones)) for tones in ({}, {"modulation": {1: nudge}}))
    assert nudged.stability == static.stability
    assert float(nudged.growth_rate) == pytest.approx(float(static.growth_rate), abs=1e-6 * w)


@pytest.mark.parametrize("seed", range(6))
def test_oscillators_in_the_rotating_wave_approximation_are_coupled_modes(seed):
    random, rate, w = np.random.default_rng(seed), 40.0, 3.0
    size = int(random.integers(2, 20))
    bonds = 0.3 * random.normal(size=(size, size)) / size**0.5
    bonds += bonds.T * random.choice([1, 0.5])
    np.fill_diagonal(bonds, 0)
    tone, loss = np.diag(0.4 * np.exp(2j * np.pi * random.random(size))), random.uniform(0.3, 0.6, size)
    modes = hh.CoupledModes(hamiltonian=bonds + np.diag(rate - 1j * loss), modulation={1: tone}, w=w)
    stiffness = 2 * rate * bonds + rate**2 * np.eye(size)
    network = hh.Network(mass=1, damping=2 * loss, stiffness=stiffness, modulation={1: 2 * rate * tone}, w=w)
    first, second = hh.floquet_modes(modes), hh.floquet_modes(network, rwa=True)
    assert mismatch(energies(first), energies(second)[second.krein.values == 1], w) < 1e-8
    assert float(hh.stability(modes).growth_rate) == pytest.approx(float(hh.stability(network, rwa=True).growth_rate))
    drive = {"pump": 0, "frequency": rate + 0.2}
    shapes = [
        hh.steady_state(modes, **drive).amplitude.values,
        hh.steady_state(network, rwa=True, **drive).amplitude.values,
    ]
    assert shapes[0] / shapes[0][0] == pytest.approx(shapes[1] / shapes[1][0], abs=1e-5)
