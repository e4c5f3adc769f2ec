"""Followed modes against closed forms, SciPy's characteristic values, `stability`, and all modes at each point."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from oracles import TORUS, mathieu
from scipy.special import mathieu_a, mathieu_b

import hhspectral as hh
from hhspectral.core.arrays import fold
from hhspectral.errors import AccuracyWarning, InputError

TURN = np.array([[0, 1], [-1, 0]])


def pair(coupling):
    return lambda a: hh.Network(mass=1, stiffness=[[1 + a, coupling], [coupling, 1 - a]])


def disc(speed, friction=0.0, inner=0.0, w=None):
    """It tilts about two axes, with a polar inertia of 0.6."""
    damping, stiffness = 0.6 * speed * TURN + (friction + inner) * np.eye(2), 4 * np.eye(2) + inner * speed * TURN
    return hh.Network(mass=1, damping=damping, stiffness=stiffness, w=w)


def chain(size, **options):
    return 2 * sp.eye_array(size) - sp.eye_array(size, k=1) - sp.eye_array(size, k=-1)


def misses(followed, point, modes):
    """From each followed quasi-energy to the nearest of the ``modes``."""
    own = followed.isel({followed.over: point})
    real = fold(own.quasi_energy.values[:, None] - modes.quasi_energy.values, modes.w)
    return np.hypot(real, own.growth_rate.values[:, None] - modes.growth_rate.values).min(axis=1)


@pytest.mark.parametrize(("q", "values", "tongues"), [(1, [-1, 11, 40], 6), (0.1, [20, 2.5, 2.4, -0.5], 4)])
def test_mathieu_tongues_open_and_close_at_the_characteristic_values(q, values, tongues):
    """The thinnest is 1e-7 wide, and no given value lies in one."""
    found = hh.follow_modes(lambda a: mathieu(a, q), over={"a": values})
    edges = [mathieu_a(0, q), *(each(n, q) for n in range(1, tongues + 1) for each in (mathieu_b, mathieu_a))]
    assert found.collision.values == pytest.approx(edges, abs=1e-8)
    assert found.collision_begins.values.tolist() == [False] + [True, False] * tongues
    assert (np.sort(found.collision_modes) == [0, 1]).all()
    assert found.collision_is_edge.all()
    # Through all those edges of the zone, the mode of positive signature has stayed near √a.
    last = found.sel(a=max(values))
    assert last.unfolded.values == pytest.approx(last.krein.values * max(values) ** 0.5, abs=2e-3)
    assert last.quasi_energy.values == pytest.approx(fold(last.unfolded.values, 2))


def test_the_papers_collisions_agree_with_stability():
    torus = TORUS.replace(gamma=0)
    found = hh.follow_modes(torus, over={"omega0": [263, 270]})
    assert found.collision_is_edge.values.tolist() == [False, True]
    assert not found.in_doubt.any()
    for value, begins, is_edge in zip(found.collision, found.collision_begins, found.collision_is_edge, strict=True):
        outside, inside = (
            hh.stability(torus.replace(omega0=value.item() + step)) for step in (-1e-5, 1e-5)[:: 1 if begins else -1]
        )
        assert inside.growing_modes > outside.growing_modes
        assert bool(outside.stable) == is_edge
    assert (found.krein.values[-1][found.collision_modes].prod(axis=1) == -1).all()


@pytest.mark.parametrize("values", [[-0.5, 0.4], [-0.5, 0, 0.4]])
@pytest.mark.parametrize(
    ("coupling", "options", "crosses"),
    [(0, {}, True), (1e-9, {}, True), (1e-4, {}, False), (1e-4, {"min_gap": 0.01}, True)],
)
def test_an_avoided_crossing_is_told_from_an_exact_one_on_any_grid(coupling, options, crosses, values):
    found = hh.follow_modes(pair(coupling), over={"a": values}, near=0.5**0.5, count=1, **options)
    assert found.quasi_energy.values[-1, 0] == pytest.approx((1.4 if crosses else 0.6) ** 0.5)
    assert found.collision.size == 0


@pytest.mark.parametrize("w", [None, 1.0])
def test_a_campbell_diagram_from_a_degenerate_rest(w):
    speeds = np.array([0, 1, 1.5, 6])
    found = hh.follow_modes(lambda speed: disc(speed, w=w), over={"speed": speeds}, orders=[1, 2], shapes=True)
    upper = found.isel(mode=[2, 3])
    assert sorted(upper.whirl.values[-1]) == [-1, 1]
    whirl = upper.whirl.values[-1]
    exact = np.hypot(2, 0.3 * speeds)[:, None] + 0.3 * speeds[:, None] * whirl
    assert upper.quasi_energy.values == pytest.approx(exact, abs=1e-12)
    signs, orders = found.whirl.values[-1][found.critical_mode], found.critical_order.values
    assert found.critical_speed.values == pytest.approx(2 / np.sqrt(orders**2 - 0.6 * orders * signs), abs=1e-8)
    assert found.critical_speed.size == 4
    # A forward whirl turns from the first axis to the second, as the gyroscopic matrix says that the disc does.
    q = (upper.u + upper.v).values[-1]
    assert q[:, 1] / q[:, 0] == pytest.approx(1j * whirl)


def test_inner_friction_makes_one_mode_grow_with_no_partner():
    found = hh.follow_modes(lambda speed: disc(speed, 0.01, 0.04), over={"speed": [0, 20]})
    # The forward frequency is then 0.8 of the speed.
    assert found.collision.values == pytest.approx([2 / (0.8 * 0.2) ** 0.5], abs=1e-8)
    grows, partner = found.collision_modes.values[0]
    assert (partner, found.whirl.values[-1, grows]) == (grows, 1)


def test_coupled_modes_come_out_of_a_collision_on_the_far_side():
    def build(a):
        return hh.CoupledModes(hamiltonian=1e4 * np.eye(2) + a * np.diag([1, -1]) + 0.01 * TURN)

    found = hh.follow_modes(build, over={"a": [1, 0.3, -2]})
    assert found.collision.values == pytest.approx([-0.01, 0.01], abs=1e-8)
    assert found.quasi_energy.values[:, 0] - 1e4 == pytest.approx([-1, -0.3, 2], abs=1e-3)


def test_a_tongue_that_is_only_grazed():
    top = mathieu_a(1, 0.02) - 1e-5
    found = hh.follow_modes(lambda x: mathieu(top + (x - 0.37) ** 2, 0.02), over={"x": [0, 1]})
    assert found.collision.values == pytest.approx(0.37 + 1e-5**0.5 * np.array([-1, 1]), abs=1e-8)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("centre", [0.004, 0.36])
def test_an_edge_is_grazed_from_either_side_even_in_the_first_step(side, centre):
    def build(x):
        detuning = 0.02 + side * ((x - centre) ** 2 - 1e-8) / (1 + 50 * (x - centre) ** 2) / 2
        return hh.CoupledModes(hamiltonian=np.eye(2) + detuning * np.diag([1, -1]) + 0.02 * TURN)

    found = hh.follow_modes(build, over={"x": [0, 1]})
    assert found.collision.values == pytest.approx([centre - 1e-4, centre + 1e-4], abs=1e-9)
    assert found.collision_begins.values.tolist() == [side > 0, side < 0]


def test_a_thin_tongue_with_orthogonal_shapes_in_its_middle_takes_few_steps():
    found = hh.follow_modes(
        lambda d: hh.CoupledModes(hamiltonian=d * np.diag([1, -1]) + 1e-4 * TURN), over={"d": [-1, 0.7]}
    )
    assert found.collision.values == pytest.approx([-1e-4, 1e-4], abs=1e-9)
    assert found.evaluations < 70


def test_given_values_where_modes_merge():
    found = hh.follow_modes(lambda load: hh.Network(mass=1, stiffness=[1 - load, 3]), over={"load": [0, 1, 2]})
    assert found.collision.values == pytest.approx([1], abs=1e-8)
    assert sorted(found.growth_rate.values[-1]) == pytest.approx([-1, 0, 0, 1])


def test_w_as_the_parameter_with_loss_and_steps():
    def swing(w):
        rest = hh.Network(mass=1, stiffness=1, damping=0.01, w=w)
        return hh.modulated(rest, hh.Waveform.square(0.2))

    found = hh.follow_modes(swing, over={"w": [2.6, 1.5]})
    assert found.collision.size == 2
    for value, begins in zip(found.collision.values, found.collision_begins.values, strict=True):
        assert [bool(hh.stability(swing(value + step)).stable) for step in (-1e-7, 1e-7)] == [begins, not begins]
    assert abs(found.unfolded.values) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(2))
def test_a_random_network_is_followed_alike_both_ways_and_nothing_grows_unannounced(seed):
    random = np.random.default_rng(seed)
    fixed, slope, tone = (each + each.T for each in random.normal(size=(3, 3, 3)))
    damping = np.diag(random.random(3)) * 2e-3 * (seed % 2)

    def build(a):
        stiffness = np.diag([2, 3, 5]) + 0.1 * fixed + a * (np.eye(3) + 0.1 * slope)
        return hh.Network(mass=1, stiffness=stiffness, damping=damping, modulation={1: 0.05 * tone}, w=2.5)

    values = np.sort(np.append([0, 3], 3 * random.random(8)))
    up, down = hh.follow_modes(build, over={"a": values}), hh.follow_modes(build, over={"a": [3, 0]})
    assert up.collision.size
    assert up.collision.values == pytest.approx(down.collision.values, abs=1e-7)
    ends = [each.sel(a=[0, 3]).quasi_energy.values.T for each in (up, down)]
    assert np.array(sorted(map(tuple, ends[0]))) == pytest.approx(np.array(sorted(map(tuple, ends[1]))), abs=1e-9)
    edges = up.collision.values[up.collision_is_edge]
    for value in 3 * random.random(20):
        assert bool(hh.stability(build(value)).stable) == (up.growth_rate[0].max() <= 0) ^ ((edges < value).sum() % 2)


def test_a_searched_mode_meets_one_that_is_not_followed():
    """The first and second modes of a string resonate together in a tongue far thinner than a step."""
    size, places = 160, np.linspace(-1, 1, 160)

    def string(w):
        return hh.Network(
            mass=1, stiffness=2 * chain(size) + sp.diags_array(wells), modulation={1: 0.002 * places}, w=w
        )

    wells = np.where(abs(places) < 0.05, 1.0, 5.0)
    first, second = np.linalg.eigvalsh(string(1.0).stiffness.toarray())[:2] ** 0.5
    found = hh.follow_modes(string, over={"w": first + second + np.array([-0.02, 0.03])}, near=first, count=1)
    assert found.method == "a search at each point"
    assert found.collision_modes.values.tolist() == [[0, -1], [0, -1]]
    assert found.collision.values == pytest.approx(first + second, abs=1e-3)
    for value in found.collision.values:
        rates = [
            hh.floquet_modes(string(value + step), near=first, count=2).growth_rate.max() for step in (-1e-7, 1e-7)
        ]
        assert min(rates) == 0 < max(rates)
    assert found.unfolded.values == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize("kink", [False, True])
def test_a_carried_basis_gives_the_modes_of_each_point(kink):
    """With a kink, the maps at a few nodes say nothing about those between."""
    lattice = hh.HofstadterLattice(nx=13, ny=12)

    def build(depth):
        return lattice.replace(I0=depth, J=1 + 0.02 * kink * (abs(depth - 0.511) < 0.002))

    values = [0.5, 0.505, 0.511, 0.52]
    found = hh.follow_modes(build, over={"depth": values}, near=lattice.omega_bar() - 1.9, count=4, shapes=True)
    assert found.method == "carried basis"
    modes = hh.floquet_modes(build(values[2]))
    assert (misses(found, 2, modes) <= np.minimum(found.error[2], 1e-6)).all()
    overlaps = sum(np.einsum("mxy,nxy->mn", found[name].values[2].conj(), modes[name].values) for name in "uv")
    assert abs(overlaps).max(axis=1) == pytest.approx(1, abs=1e-5)


def test_a_jump_in_the_model_puts_the_identity_in_doubt():
    def build(a):
        axes = np.array([[1, 1], [-1, 1]]) / 2**0.5 if a > 0.3 else np.eye(2)
        return hh.CoupledModes(hamiltonian=sp.block_diag([axes @ np.diag([1, 2]) @ axes.T, [[5]]]))

    with pytest.warns(AccuracyWarning, match="identity of modes 0, 1 is in doubt on the way to a = 0.5"):
        found = hh.follow_modes(build, over={"a": [0, 0.25, 0.5, 1]})
    assert np.argwhere(found.in_doubt.values).tolist() == [[2, 0], [2, 1]]


def test_a_step_with_no_models_inside_is_not_resolved():
    def build(a):
        if a % 1:
            raise InputError("a must be whole")
        return mathieu(a + 0.5, 0.1)

    with pytest.warns(AccuracyWarning) as caught:
        assert hh.follow_modes(build, over={"a": [0, 1]}).resolved.values.tolist() == [True, False]
    assert re.search("may be hidden on the way to a = 1.*must be whole", str(caught[-1].message))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"over": {"nx": [2, 3]}}, "changes the model's sites"),
        ({"over": {"gamma": [0, 2, 1]}}, "in order"),
        ({"over": {"gamma": [0], "w": [1]}}, "one parameter"),
        ({"over": {"loss_rate": [0]}}, "not a parameter"),
        ({"over": {"w": [1, -1]}}, "at w = -1"),
        ({"count": 2}, "count needs near"),
        ({"orders": [0]}, "orders must"),
        ({"min_gap": -1}, "min_gap"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        hh.follow_modes(hh.HofstadterLattice(nx=2, ny=2), **{"over": {"gamma": [0, 1]}} | options)


ROTOR = """format = 1
[network]
mass = 1
stiffness = [4, 4]
gyroscopic = [[0, 0.6], [-0.6, 0]]
speed = "60 rpm"
"""


def test_a_rotor_in_a_model_file(cli, folder):
    (folder / "rotor.toml").write_text(ROTOR)
    assert hh.read_model("rotor.toml").network().damping.toarray() == pytest.approx(1.2 * np.pi * TURN)
    summary = cli("follow rotor.toml --over network.speed=0rpm:60rpm:3 --out a.nc --plot a.png").out
    assert re.search(r"critical speed \(rpm\).*\n +15\.0987", summary)
    assert "collision modes" not in summary
    assert hh.load("a.nc").critical_speed.values == pytest.approx(2 / np.sqrt([1.6, 0.4]))
    for old, new, words in (("-0.6", "0.6", "antisymmetric"), ('speed = "60 rpm"', "", "network.speed goes with")):
        (folder / "rotor.toml").write_text(ROTOR.replace(old, new))
        with pytest.raises(InputError, match=words):
            hh.read_model("rotor.toml")
