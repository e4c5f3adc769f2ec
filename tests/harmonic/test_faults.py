"""A frequency without an answer is named with its true cause, and leaves the others standing."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from processes import python
from scipy.constants import k as BOLTZMANN
from scipy.optimize import brentq

import hhspectral as hh

QUICK = {"check_stability": False}


@pytest.mark.parametrize(("size", "method"), [(3, "auto"), (60, "auto"), (60, "iterative"), (320, "auto")])
def test_a_spectrum_across_an_undamped_mode(size, method, backend):
    springs = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    band = np.append(2 * np.sin(np.pi / (size + 1)), np.linspace(0.011, 0.4, 12))
    options = {"pump": 0, "method": method, "backend": backend} | QUICK
    with pytest.warns(hh.AccuracyWarning, match=f"NaN at 1 of 13 frequencies: .*{band[0]:.12g}"):
        found = hh.response_spectrum(hh.Network(mass=1, stiffness=springs), frequency=band, **options)
    motions = [np.linalg.inv(springs.toarray() - each**2 * np.eye(size))[0] * (1 + each / 2**0.5) for each in band[1:]]
    assert found.total_intensity.values[1:] == pytest.approx(np.square(motions).sum(axis=1), rel=1e-4)
    assert np.isnan([found.total_intensity[0], found["error"][0]]).all() and found.error_estimate < 1e-4


def test_noise_across_an_undamped_mode():
    network = hh.Network(mass=1, stiffness=[4, 9], damping=[0, 0.1])
    with pytest.warns(hh.AccuracyWarning, match="frequency 2 is on an undamped resonance"):
        found = hh.noise(network, frequency=[1, 2, 3], temperature=300).displacement_spectrum.values[:, 1]
    assert found / (0.4 * 300 * BOLTZMANN) == pytest.approx([1 / 64.01, np.nan, 1 / 0.09], nan_ok=True)


def test_a_mode_of_a_stepped_spring():
    def mismatch(frequency):
        """Meissner's equation, with half a period on each spring."""
        rates = 2 * np.sqrt([1.1, 0.9])
        turns, ratio = rates * np.pi / 7, rates[0] / rates[1]
        return np.cos(turns).prod() - (ratio + 1 / ratio) / 2 * np.sin(turns).prod() - np.cos(2 * np.pi * frequency / 7)

    mode = brentq(mismatch, 1.9, 2.1, xtol=1e-16, rtol=1e-15)
    network = hh.modulated(hh.Network(mass=1, stiffness=4, w=7), hh.Waveform.square(0.1))
    with pytest.warns(hh.AccuracyWarning, match="NaN at 1 of 3 .* undamped resonance"):
        found = hh.response_spectrum(network, pump=0, frequency=[1, mode, 2.5])
    assert np.isnan(found.total_intensity.values).tolist() == [False, True, False]
    with pytest.raises(hh.ResonanceError):
        hh.steady_state(network, pump=0, frequency=mode)


def test_a_mode_that_no_port_sees_leaves_s_defined(backend):
    network = hh.Network(mass=1, stiffness=[[3, -1, -1], [-1, 4, 0], [-1, 0, 4]])
    found = hh.scattering(network, ports=[hh.Port(0, 1.0)], frequency=[2.0], backend=backend, **QUICK)
    assert found.S.item() == pytest.approx(-1)  # the two sides absorb all motion of the middle


@pytest.mark.parametrize(
    ("network", "frequency", "exact"),
    [
        (hh.Network(mass=1, stiffness=1, damping=1e-14), 1.0, 1e14j),
        (hh.Network(mass=1, stiffness=3e13 * np.array([[1, -1], [-1, 1]])), 1.3, -0.5 / 1.69),
    ],
    ids=["sharp", "stiff"],
)
def test_an_answer_that_rounding_limits_comes_with_its_error(network, frequency, exact, backend):
    with pytest.warns(hh.AccuracyWarning, match="rounding limits"):
        state = hh.steady_state(network, pump=0, frequency=frequency, backend=backend, **QUICK)
    assert abs(state.displacement.values[0, 0] / exact - 1) <= state.error_estimate < 0.1


@pytest.mark.parametrize(
    ("network", "frequency", "words"),
    [
        (hh.Network(mass=1, stiffness=1e20 * np.array([[1, -1], [-1, 1]]), damping=0.1), 1.3, "leaves no digit"),
        (hh.Network(mass=1, stiffness=0, damping=1), 0.0, "no spring resists"),
    ],
)
def test_other_causes_are_not_called_resonances(network, frequency, words):
    with pytest.raises(hh.ConvergenceError, match=words):
        hh.steady_state(network, pump=0, frequency=frequency, **QUICK)


MIXER = hh.Resistor("a", "b", 9, modulation=hh.Waveform.cosine(0.2))


@pytest.mark.parametrize(
    ("analysis", "part", "options"),
    [
        (hh.response_spectrum, MIXER, {"pump": "a", "harmonics": 1}),
        (hh.noise, MIXER, {"temperature": 9, "harmonics": 1}),
        (hh.response_spectrum, hh.Switch("a", "b", closed=(0, 0.5), on=9), {"pump": "a"}),
    ],
)
def test_an_error_above_tol_is_warned_of_in_the_users_terms(analysis, part, options):
    circuit = hh.Circuit([part, hh.Capacitor("b", "0", 1e-9)], ports=[hh.Port("a")], w=1e7)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = analysis(circuit, frequency=[1.3e7], tol=2e-14, **options | QUICK)
    assert [f"{found.error_estimate:.1e}, above tol = 2e-14" in str(each.message) for each in said] == [True]


ON_RANKS = """
import numpy as np, scipy.sparse as sp, hhspectral as hh
options = {"backend": "petsc", "check_stability": False}
chain = hh.Network(mass=1, stiffness=sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60)))
for network, mode in ((chain, 2 * np.sin(np.pi / 61)), (hh.Network(mass=1, stiffness=[4, 9]), 2)):
    found = hh.response_spectrum(network, pump=0, frequency=[mode, 0.2, 0.25, 0.3, 0.35], **options)
    assert found.ranks == 2 and np.isnan(found.total_intensity.values).tolist() == [True] + [False] * 4
mixer = hh.Resistor("b", 0, 80, modulation=hh.Waveform.cosine(0.3))
circuit = hh.Circuit([hh.Capacitor("a", "b", 1e3), mixer], ports=[hh.Port("a")], w=1e7)
found = hh.noise(circuit, frequency=[1e7, 1.3e7], temperature=300, **options)
assert abs(found.spectrum / (300 * 1.380649e-23) - 1).max() < 1e-6
"""


@pytest.mark.petsc
def test_ranks_agree_on_faults_and_on_the_tree():
    python("-c", ON_RANKS, ranks=2)
