import numpy as np
import pytest
from oracles import SMALL, relative
from scipy.optimize import brentq
from swings import DUFFING, PARAMETRON, Written, motion_of, random_model

import hhspectral as hh

pytestmark = pytest.mark.filterwarnings("ignore:.*two tones has no period")


def one(forces):
    return Written(np.eye(1), forces)


def duffing(frequency, f=0.09):
    return one(lambda t, q, v: 0.05 * v + q + 0.1 * q**3 - 2 * f * np.cos(frequency * t))


@pytest.mark.parametrize("seed", range(9))
def test_random_models_obey_their_equations(seed):
    model, drive, written = random_model(seed)
    state, period = hh.steady_state(model, **drive), 2 * np.pi / drive["frequency"]
    assert written.departure(state, 2 * period) < 1e-6
    assert relative(hh.steady_state(model, **drive, method="iterative").amplitude, state.amplitude) < 1e-6
    if "sideband" not in state.dims:
        rate = float(hh.stability(hh.linearised(state)).growth_rate)
        assert rate * period == pytest.approx(written.growth_rate(state) * period, abs=1e-5)
    run = hh.evolve(model, **drive, initial=state, periods=1, every=0.25)
    assert relative(run.alpha.real, motion_of(state, run.time.values)[0]) < 2e-6


def test_the_branch_is_named_and_a_guess_selects_another(backend):
    states = [
        hh.steady_state(DUFFING, drive=[0.09], frequency=1.2, guess=guess, backend=backend) for guess in (None, [1.3])
    ]
    assert [each.branch for each in states] == ["from rest", "from the guess"]
    assert [float(each.swing) for each in states] == pytest.approx([0.4175, 2.5095], abs=1e-4)
    jumped = hh.steady_state(DUFFING, drive=[0.09], frequency=1.1, backend=backend)
    assert (jumped.branch, jumped.stability) == ("from rest, past 2 folds", "stable")
    assert duffing(1.1).departure(jumped, 10) < 1e-6
    nearby = hh.steady_state(DUFFING, drive=[0.09], frequency=1.22, guess=states[1])
    assert float(nearby.swing) > float(states[1].swing)


@pytest.mark.parametrize(("quality", "strength"), [(1e5, 1e-3), (np.inf, 0.1), (20, 1e3)])
def test_from_rest_at_a_strong_pump(quality, strength):
    model, frequency = hh.nonlinear(hh.Network(mass=1, damping=1 / quality, stiffness=1), cubic=1), 1 + 1 / quality
    state = hh.steady_state(model, pump=0, f=strength, frequency=frequency, check_stability=False)
    written = one(lambda t, q, v: v / quality + q + q**3 - 2 * strength * np.cos(frequency * t))
    assert written.departure(state, 1) < 1e-5
    assert state.displacement.sel(harmonic=1).real > 0  # in step with the drive, as only the upper branch is


def test_a_parametron_doubles_its_period_above_threshold():
    state = hh.steady_state(PARAMETRON)
    assert (state.subharmonic, state.fundamental, state.stability) == (2, 1, "stable")
    written = one(lambda t, q, v: 0.01 * v + (1 - 0.05 * np.cos(2 * t)) * q + q**3 + 0.3 * q**2 * v)
    assert written.departure(state, 10) < 1e-6
    assert state.growth_rate == pytest.approx(written.growth_rate(state), abs=1e-6)
    assert float(hh.steady_state(PARAMETRON.replace(w=2.05)).swing) == 0
    assert float(hh.steady_state(PARAMETRON.replace(w=2.05), guess=[0.1 + 0.11j]).swing) > 0.2


def test_a_third_subharmonic_from_a_guess():
    model = hh.nonlinear(hh.Network(mass=1, damping=0.01, stiffness=1), cubic=1)
    state = hh.steady_state(model, pump=0, f=1, frequency=3.6, subharmonic=3, guess=[0.35])
    assert abs(state.displacement.sel(harmonic=1)) > 0.3
    assert one(lambda t, q, v: 0.01 * v + q + q**3 - 2 * np.cos(3.6 * t)).departure(state, 6) < 1e-6


def test_a_bias_and_a_double_well():
    state = hh.steady_state(DUFFING, bias=[2.0])
    assert state.displacement.real.item() == pytest.approx(brentq(lambda q: q + 0.1 * q**3 - 2, 0, 2))
    assert hh.linearised(state).network().stiffness[0, 0] == pytest.approx(
        1 + 0.3 * state.displacement.real.item() ** 2
    )
    well = hh.steady_state(hh.nonlinear(hh.Network(mass=1, damping=0.1, stiffness=-1), cubic=4))
    assert (abs(well.displacement.item()), well.branch) == (pytest.approx(0.5), "from rest, then symmetry broken")


def test_a_bias_carries_a_loop_over_its_hysteresis():
    loop = hh.nonlinear(hh.nonlinear(hh.Network(mass=1, damping=1, stiffness=1), pendulum=1), quadratic=0.01)
    state = hh.steady_state(loop, bias=[1.3])
    q = state.displacement.real.item()
    assert (np.sin(q) + 0.01 * q**2, state.branch) == (pytest.approx(1.3), "from rest, past 2 folds")


def test_two_drives():
    state = hh.steady_state(DUFFING, pump=0, frequency=[0.9, 2**0.5], f=[0.05, 0.2])
    written = one(lambda t, q, v: 0.05 * v + q + 0.1 * q**3 - 0.1 * np.cos(0.9 * t) - 0.4 * np.cos(2**0.5 * t))
    assert written.departure(state, 30) < 1e-6
    locked = hh.steady_state(DUFFING, drive=[[0.05], [0.2]], frequency=[0.9, 1.5])
    assert (locked.fundamental, locked.stability, "sideband" in locked.dims) == (pytest.approx(0.3), "stable", False)


def test_a_verdict_that_was_not_established_is_undecided():
    with pytest.warns(hh.InstabilityWarning, match="two tones"):
        state = hh.steady_state(DUFFING, pump=0, frequency=[1.0, 2**0.5], f=0.1)
    with pytest.warns(hh.AccuracyWarning, match="undecided"):
        assert hh.stability(hh.linearised(state)).stability == state.stability == "undecided"
    with pytest.raises(hh.InputError, match="no period"):
        hh.floquet_modes(hh.linearised(state))


def test_a_kink_is_sampled_until_it_is_resolved():
    model = hh.nonlinear(
        hh.Network(mass=1, damping=0.1, stiffness=1),
        force=lambda q: 3 * np.maximum(q - 0.3, 0),
        derivative=lambda q: 3.0 * (q > 0.3),
    )
    state = hh.steady_state(model, pump=0, f=0.1, frequency=1.1, tol=1e-4)
    written = one(lambda t, q, v: 0.1 * v + q + 3 * np.maximum(q - 0.3, 0) - 0.2 * np.cos(1.1 * t))
    times = 2 * np.pi / 1.1 * np.append(np.linspace(50, 51, 16, endpoint=False), 51)
    assert relative(motion_of(state, times)[0], written.run([0.1], [0.1], times, 1e-9)[0]) < 1e-4
    assert 0 < state.aliasing < 1e-4


def test_drag_of_ones_own():
    model = hh.nonlinear(
        hh.Network(mass=1, damping=0.01, stiffness=1),
        force=lambda q, v: 0.2 * v**3 / (1 + q**2),
        derivative=lambda q, v: (-0.4 * q * v**3 / (1 + q**2) ** 2, 0.6 * v**2 / (1 + q**2)),
    )
    written = one(lambda t, q, v: 0.01 * v + q + 0.2 * v**3 / (1 + q**2) - 0.2 * np.cos(t))
    state = hh.steady_state(model, pump=0, f=0.1, frequency=1)
    assert written.departure(state, 7) < 1e-6
    assert state.growth_rate == pytest.approx(written.growth_rate(state), abs=1e-6)


def test_a_wrong_derivative_is_found_out():
    model = hh.nonlinear(DUFFING.model, force=lambda q: 0.1 * q**3, derivative=lambda q: 0.29 * q**2)
    with pytest.raises(hh.InputError, match="derivative does not fit force"):
        hh.steady_state(model, pump=0, f=0.09, frequency=0.8)


def test_a_free_chain_drifts_or_keeps_its_momentum():
    springs = np.array([[1.0, -1], [-1, 1]])
    for friction, bias in ((0.2, [0.05, 0]), (0.0, [0.05, -0.05])):
        damping = 0.1 * springs + np.diag([0, friction])
        model = hh.nonlinear(hh.Network(mass=[1, 2], damping=damping, stiffness=springs), quadratic=0.2, bonds="all")
        state = hh.steady_state(model, pump=0, f=0.1, frequency=1.1, bias=bias)

        def forces(t, q, v, damping=damping, bias=bias):
            return springs @ q + damping @ v + 0.2 * springs[0] * (q[0] - q[1]) ** 2 - bias - [0.2 * np.cos(1.1 * t), 0]

        assert Written(np.diag([1.0, 2]), forces).departure(state, 10) < 1e-6
        assert state.drift.values == pytest.approx([0.25 * bool(friction)] * 2, abs=1e-7)
    with pytest.raises(hh.InputError, match="without end"):
        hh.steady_state(model, bias=[1, 0])


def test_a_lattice_of_real_pendula(backend):
    lattice, drive = SMALL.replace(nx=3, ny=2), {"pump": (1, 0), "detuning": 1.7, "backend": backend}
    model, linear, network = hh.nonlinear(lattice, pendulum=1), hh.steady_state(lattice, **drive), lattice.network()
    weak = hh.steady_state(model, f=1e-4, **drive)
    assert (relative(weak.amplitude / 1e-4, linear.amplitude) < 2e-6, weak.stability) == (True, "stable")
    state = hh.steady_state(model, f=0.3, tol=1e-5, method="iterative", **drive)
    assert relative(state.amplitude / 0.3, linear.amplitude) > 0.1
    own, (first, last) = (
        lattice.omega_tilde(*lattice.positions()),
        (each.diagonal() for each in network.modulation.values()),
    )
    springs, damping = network.stiffness.toarray() - np.diag(own), network.damping.diagonal()
    load = 2 * lattice.pump_force(0.3) * np.eye(6)[lattice.site_index((1, 0))]

    def forces(t, q, v):
        pull = own + 2 * (first * np.exp(-1j * lattice.w * t) + last * np.exp(-4j * lattice.w * t)).real
        return pull * np.sin(q) + springs @ q + damping * v - load * np.cos(state.frequency * t)

    assert Written(np.diag(1 / own), forces).departure(state, 1.0) < 1e-4


def test_a_lattice_settles_from_rest_on_its_state():
    model, drive = hh.nonlinear(SMALL.replace(nx=2, ny=2, gamma=2), pendulum=1), {"detuning": 1.7, "f": 1}
    run = hh.evolve(model, **drive, periods=60, tol=1e-5)
    assert (
        relative(run.alpha[-1].real.values.ravel(), motion_of(hh.steady_state(model, **drive), run.time[-1])[0][0])
        < 1e-4
    )


def test_too_few_harmonics_warn_with_the_true_error():
    exact = hh.steady_state(DUFFING, pump=0, f=0.09, frequency=1.0)
    with pytest.warns(hh.AccuracyWarning, match="too few"):
        short = hh.steady_state(DUFFING, pump=0, f=0.09, frequency=1.0, harmonics=1)
    error = np.linalg.norm((short.displacement.reindex_like(exact).fillna(0) - exact.displacement).values)
    assert 1 < short.error_estimate / (error / np.linalg.norm(exact.displacement)) < 2


def test_a_far_harmonic_on_a_sharp_resonance_is_kept():
    network = hh.Network(mass=1, damping=[0.1, 1e-5], stiffness=[[1, -0.01], [-0.01, 81]])
    state = hh.steady_state(hh.nonlinear(network, cubic=0.5, sites=[0]), pump=0, f=0.3, frequency=1)
    exact = hh.steady_state(hh.nonlinear(network, cubic=0.5, sites=[0]), pump=0, f=0.3, frequency=1, harmonics=31)
    assert abs(exact.displacement.sel(site=1, harmonic=9)) > 1e-5
    assert abs(state.displacement - exact.displacement).max() < 1e-6


def test_failure_says_how_far_it_got():
    with pytest.raises(hh.ConvergenceError, match=r"up to 0\.2[0-4]\d* times"):
        hh.steady_state(hh.nonlinear(DUFFING.model, quadratic=-1), bias=[1.0])


def test_an_escape_from_the_well_blows_up():
    with pytest.warns(hh.InstabilityWarning, match="blew up"):
        assert hh.evolve(hh.nonlinear(DUFFING.model, quadratic=-1), initial=[1.5], duration=50, every=0.2).blew_up


def test_a_state_is_saved_with_its_model(folder):
    model = hh.nonlinear(DUFFING, force=np.tanh, derivative=lambda q: np.cosh(q) ** -2, sites=[0])
    state = hh.steady_state(model, pump=0, f=0.09, frequency=1.2, out="state.nc")
    again = hh.linearised(hh.load("state.nc"))
    assert again.network().description == hh.linearised(state).network().description
    assert hh.model_of(hh.stability(again)).network().w == again.w
    forgotten = state.assign_attrs(model=state.model.replace("tanh ", "other "))
    with pytest.raises(hh.InputError, match="function of your own"):
        hh.linearised(forgotten)


@pytest.mark.parametrize(
    "analysis",
    [
        hh.stability,
        hh.floquet_modes,
        lambda model: hh.response_spectrum(model, pump=0, frequency=[1]),
        lambda model: hh.scattering(model, ports=[hh.Port(0)], frequency=[1]),
        lambda model: hh.noise(hh.modulated(model.replace(w=3), hh.Waveform.cosine(0.1)), frequency=[1], temperature=1),
        lambda model: hh.stability(hh.disordered(model, seed=1, frequency=0.1)),
    ],
)
def test_no_linear_analysis_drops_the_forces(analysis):
    with pytest.raises(hh.InputError, match="linearised"):
        analysis(DUFFING)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "at least one force"),
        ({"cubic": [1, 2]}, "cubic"),
        ({"cubic": np.nan}, "cubic"),
        ({"polynomial": {1: 2}}, "degrees from 2"),
        ({"pendulum": True}, "length"),
        ({"force": np.sin}, "derivative"),
        ({"cubic": 1, "sites": [3]}, "sites"),
        ({"cubic": 1, "bonds": [(0, 0)]}, "bonds"),
    ],
)
def test_bad_forces_are_named(given, words):
    with pytest.raises(hh.InputError, match=words):
        hh.nonlinear(DUFFING.model, **given)


def test_an_error_just_above_tol_comes_with_a_warning():
    def runs(tol):
        yield lambda: hh.evolve(DUFFING.model, initial=[1], periods=3, method="rk4", steps_per_period=12, tol=tol)
        yield lambda: hh.steady_state(DUFFING, drive=[0.09], frequency=0.8, harmonics=1, tol=tol)
        yield lambda: hh.continuation(
            DUFFING, drive=[0.09], over={"frequency": (0.7, 0.8)}, harmonics=1, step=0.2, tol=tol
        )

    for number, run in enumerate(runs(1e-9)):
        with pytest.warns(hh.AccuracyWarning, match="estimated error"):
            error = run().error_estimate
        with pytest.warns(hh.AccuracyWarning, match="above tol"):
            [*runs(error / 1.5)][number]()
