import numpy as np
import pytest
from auto07p import Auto, settled_orbit
from swings import DUFFING, PARAMETRON, Written, motion_of

import hhspectral as hh
from hhspectral.newton.bifurcations import Stretch

SPRINGS = np.array([[1.05, -0.05], [-0.05, 1.05]])
PAIR = hh.nonlinear(hh.Network(mass=1, damping=0.02, stiffness=SPRINGS), cubic=0.2)


@pytest.fixture(scope="module")
def curve():
    return hh.continuation(DUFFING, drive=[0.09], over={"frequency": (0.5, 1.6)})


def assert_same(ours, theirs):
    for kind, values in theirs.items():
        assert ours[kind].values == pytest.approx(values, abs=1e-6), kind


@pytest.mark.auto
def test_duffing_against_auto(curve, folder):
    orbit = settled_orbit(lambda q, v, c: 0.18 * c - 0.05 * v - q - 0.1 * q**3, 1, 0.5, 50)
    found, _ = Auto(folder, "0.18d0*C - 0.05d0*V - Q - 0.1d0*Q**3", orbit, (0.5, 1.6)).run()
    assert len(found["fold"]) == 2
    assert_same(curve, found)


@pytest.mark.auto
def test_parametron_against_auto(folder):
    orbit = settled_orbit(lambda q, v, c: 0 * q, 1, 1.8, 1)
    auto = Auto(folder, "-0.01d0*V - (1 - 0.05d0*C)*Q - Q**3 - 0.3d0*Q**2*V", orbit, (1.8, 2.2))
    (found, labels), ours = auto.run(), hh.continuation(PARAMETRON, over={"w": (1.8, 2.2)}, step=0.04)
    assert len(labels) == 2
    assert_same(ours, found | {"fold": auto.run(labels[0], NMX=60)[0]["fold"][:1]})
    doubled = ours.isel(point=ours.branch.values == 1)
    assert (set(ours.branch.values), set(doubled.subharmonic.values)) == ({0, 1}, {2})
    assert doubled.w.values[[0, -1]] == pytest.approx(found["period_doubling"], abs=1e-6)


@pytest.mark.auto
def test_tori_against_auto(folder):
    orbit = settled_orbit(lambda q, v, c: [0.06 * c, 0] - 0.02 * v - SPRINGS @ q - 0.2 * q**3, 2, 0.9, 150)
    equation = "[0.06d0, 0d0]*C - 0.02d0*V - 1.05d0*Q + 0.05d0*Q(2:1:-1) - 0.2d0*Q**3"
    found, _ = Auto(folder, equation, orbit, (0.9, 1.4)).run()
    assert (len(found["fold"]), len(found["torus"])) == (6, 3)
    assert_same(hh.continuation(PAIR, drive=[0.03, 0], over={"frequency": (0.9, 1.4)}, step=0.04), found)


def test_a_cascade_of_period_doublings():
    """The values are AUTO's."""
    well = hh.nonlinear(hh.Network(mass=1, damping=0.1, stiffness=1), quadratic=-1)
    found = hh.continuation(well, pump=0, frequency=0.85, over={"f": (0.045, 0.055)}, step=0.1)
    assert found.period_doubling.values[:2] == pytest.approx([0.050250514, 0.053678207], abs=1e-7)
    assert sorted(set(found.subharmonic.values)) == [1, 2, 4]


def test_a_broken_symmetry_is_followed_back_to_where_it_ends():
    found = hh.continuation(PAIR, drive=[0.02, -0.02], over={"frequency": (0.95, 1.3)}, step=0.05)
    first, last = found.branch_point.values
    for branch in (1, 2):
        own = found.isel(point=found.branch.values == branch)
        assert own.frequency.values[[0, -1]] == pytest.approx([first, last])
        assert np.ptp(abs(own.amplitude.values), axis=1).max() > 1
    for point in np.flatnonzero(found.bifurcation == "branch point"):
        state = hh.steady_state(
            PAIR,
            drive=[0.02, -0.02],
            frequency=found.frequency[point],
            guess=found.isel(point=point),
            check_stability=False,
        )
        written = Written(
            np.eye(2),
            lambda t, q, v, w=state.frequency: (
                0.02 * v + SPRINGS @ q + 0.2 * q**3 - 0.04 * np.cos(w * t) * np.array([1, -1])
            ),
        )
        assert abs(hh.floquet_modes(hh.linearised(state)).growth_rate).min() < 1e-6
        assert written.departure(state, 6) < 1e-6


def test_runs_settle_on_stable_points_and_leave_unstable_ones(curve):
    middle = curve.isel(point=np.flatnonzero(curve["stability"] == "unstable")[8])
    drive, rate = {"drive": [0.09], "frequency": float(middle.frequency)}, float(middle.growth_rate)
    assert float(hh.stability(hh.linearised(middle)).growth_rate) == pytest.approx(rate, abs=1e-7)
    exact = hh.steady_state(DUFFING, **drive, guess=middle, tol=1e-11, check_stability=False)
    (q, v), ends = motion_of(exact), []
    for push in (1e-6, -1e-6):
        run = hh.evolve(DUFFING, **drive, initial=(q + push + 1j * v)[0], periods=20, tol=1e-8)
        away = abs(run.alpha.values[:, 0] - (q + 1j * v).item())
        assert np.log(away[20] / away[15]) / float(run.time[20] - run.time[15]) == pytest.approx(rate, rel=1e-2)
        ends.append(
            hh.evolve(DUFFING, **drive, initial=(q + 1e4 * push + 1j * v)[0], periods=160, tol=1e-5).amplitude.item()
        )
    stable = [hh.steady_state(DUFFING, **drive, guess=guess).amplitude.item() for guess in (None, [1.4])]
    assert sorted(ends, key=abs) == pytest.approx(stable, abs=1e-4)


def test_a_range_that_ends_among_three_states_shows_them_all():
    found = hh.continuation(DUFFING, drive=[0.09], over={"frequency": (1.05, 1.2)}, step=0.1)
    assert sorted(found["stability"].values[found.frequency == 1.2]) == ["stable", "stable", "unstable"]


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_any_parameter(method, backend):
    """Doubling the drive is the same as four times the cubic."""
    options = {"pump": 0, "frequency": 1.2, "step": 0.1, "check_stability": False, "method": method, "backend": backend}
    by_drive = hh.continuation(DUFFING, over={"f": (0, 0.3)}, **options)
    by_model = hh.continuation(lambda k: DUFFING.replace(cubic=k), f=0.09, over={"k": (0.01, 0.7)}, **options)
    assert by_model.fold.values == pytest.approx(0.1 * (by_drive.fold.values / 0.09) ** 2, rel=1e-5)
    assert by_drive.sizes["fold_number"] == 2


def test_a_static_fold_under_bias():
    found = hh.continuation(
        hh.nonlinear(DUFFING.model, quadratic=-1), bias=[1], over={"bias": (0, 0.3)}, guess=[0], step=0.1
    )
    assert found.fold.values == pytest.approx([0.25])


def test_it_keeps_what_it_has(monkeypatch, folder, capsys):
    with pytest.warns(hh.AccuracyWarning, match="reached 10 points"):
        assert (
            hh.continuation(DUFFING, drive=[0.09], over={"frequency": (0.5, 1.6)}, most_points=10).sizes["point"] == 10
        )
    events, calls = Stretch.events, iter(range(5, -1, -1))

    def interrupted(self):
        if not next(calls):
            raise KeyboardInterrupt
        return events(self)

    monkeypatch.setattr(Stretch, "events", interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        hh.continuation(DUFFING, drive=[0.09], over={"frequency": (0.5, 1.6)}, out="part.nc", progress=True)
    assert hh.load("part.nc").sizes["point"] == stop.value.partial.sizes["point"] == 6
    assert hh.load("part.nc").stopped == "it was interrupted"
    assert "points" in capsys.readouterr().err


def test_unstable_parts_are_dashed(curve):
    from matplotlib.figure import Figure

    lines = hh.plot(curve, figure=Figure()).axes[0].lines
    assert [line.get_linestyle() for line in lines[:3]] == ["-", "--", "-"]
    assert sorted(lines[1].get_xdata()[[0, -1]]) == sorted(curve.fold.values)


@pytest.mark.parametrize(
    ("over", "words"),
    [({}, "one parameter"), ({"cubik": (0, 1)}, "cubic"), ({"f": (1, 1)}, "ends"), ({"f": 1}, "pair")],
)
def test_a_bad_range_is_named(over, words):
    with pytest.raises(hh.InputError, match=words):
        hh.continuation(DUFFING, pump=0, frequency=1, over=over)
