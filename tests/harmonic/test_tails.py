"""The bound on the harmonics beyond a window, against its equations written out in full."""

import itertools

import numpy as np
import pytest

import hhspectral as hh
from hhspectral.harmonic.base.window import Envelope, Window
from hhspectral.planning.traits import Traits


def written_out(envelope, window, side, sizes, reach):
    bounds, beyond = envelope.bounds, window.edge(side) + side * np.arange(1, reach + 1)

    def at(harmonic):
        return envelope.frequency + harmonic * bounds.w

    def couplings(targets, sources):
        table = np.zeros((len(targets), len(sources)))
        for (i, m), (j, n) in itertools.product(enumerate(targets), enumerate(sources)):
            spring, friction, mass = (bounds.tones.get((order, abs(m - n)), 0) for order in range(3))
            table[i, j] = spring + abs(at(n)) * friction + abs(at(n) * at(m)) * mass
        return table

    stiffness = np.hypot(bounds.stiffness_at(at(beyond), envelope.spread), envelope.resonant_stiffness(at(beyond)))
    passes = stiffness > couplings(beyond, range(beyond.min() - 9, beyond.max() + 10)).sum(axis=1)
    matrix = np.diag(stiffness) - couplings(beyond, beyond) * passes
    return np.linalg.solve(matrix, couplings(beyond, window.harmonics) @ sizes), passes


@pytest.mark.parametrize("tones", [(1,), (1, 2), (2, 5)], ids=str)
@pytest.mark.parametrize("side", [-1, 1])
def test_tails_solve_their_equations_on_each_of_several_windows(tones, side):
    swings = {"modulation": 0.1, "damping_modulation": 0.01, "mass_modulation": 0.02}
    given = {name: {tone: size / tone for tone in tones} for name, size in swings.items()}
    network = hh.Network(mass=1, damping=0.05, stiffness=[4, 5], w=0.6, **given)
    envelope, random = Envelope(Traits(network).bounds, 2.1, 0.05), np.random.default_rng(0)
    for window in (Window(0, 0), Window(-2, 3), Window(-900, -890), Window(-4, 1)):
        sizes = random.random((len(window), 2))
        (tail, passes), expected = (f(envelope, window, side, sizes, 25) for f in (Envelope._tail, written_out))
        assert tail == pytest.approx(expected[0], rel=1e-9, abs=1e-14)
        assert (passes == expected[1]).all()
