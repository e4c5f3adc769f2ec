"""The jobs of the other scripts here, and some tiny ones, as (analysis, model, options). Each is built when called."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import PAPER

import hhspectral as hh

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from circulator import circulator
from drum import centre, drum
from josephson import WAVE_PUMP, travelling_wave

Job = tuple[Callable[..., Any], Any, dict[str, Any]]
FIFTH = hh.HofstadterLattice(theta="1/5", omega0=2012.5, gamma=0)
IN_A_GAP = PAPER.omega_bar() - 1.9 - PAPER.omega0
RADIO = 2e6 * np.pi * np.linspace(9.3, 11.3, 1001)
UNCHECKED = {"check_stability": False}


def square(lattice: hh.HofstadterLattice, side: int, **changes: Any) -> hh.HofstadterLattice:
    return lattice.replace(nx=side, ny=side, **changes)


def mathieu(a: float = 1.3, q: float = 0.1, damping: float = 0.0) -> hh.Network:
    return hh.Network(mass=1, stiffness=a, damping=damping, w=2, modulation={1: -q})


def on_drum(analysis: Callable[..., Any], side: int, **options: Any) -> Job:
    model = drum(side)
    return analysis, model.network(), options | ({"pump": centre(model)} if "frequency" in options else {})


def board() -> Job:
    lattice = hh.HofstadterLattice(nx=4, ny=4, omega0=200, w=20, gamma=0.2)
    circuit = hh.lattice_circuit(lattice).replace(ports=[hh.Port("0,0", "10 kohm"), hh.Port("0,3", "10 kohm")])
    return hh.scattering, circuit, {"frequency": lattice.omega_bar() + np.linspace(-3, 3, 101), "tol": 1e-2}


def duffing_chain(**options: Any) -> Job:
    stiffness = 1.1 * np.eye(100) - 0.05 * (np.eye(100, k=1) + np.eye(100, k=-1))
    chain = hh.nonlinear(hh.Network(mass=1, damping=0.05, stiffness=stiffness), cubic=0.1)
    return hh.continuation, chain, {"pump": 0, "f": 0.09, "over": {"frequency": (0.5, 1.6)}, **options}


def amplifier() -> Job:
    state = hh.steady_state(travelling_wave(), **WAVE_PUMP, **UNCHECKED)
    return hh.scattering, hh.linearised(state), {"frequency": 2e9 * np.pi * np.linspace(1, 14, 131), **UNCHECKED}


JOBS: dict[str, Callable[[], Job]] = {
    "one oscillator: steady state": lambda: (hh.steady_state, mathieu(damping=0.1), {"pump": 0, "frequency": 1.0}),
    "one oscillator: stability": lambda: (hh.stability, mathieu(), {}),
    "one oscillator: modes": lambda: (hh.floquet_modes, mathieu(), {}),
    "one oscillator: 10 periods": lambda: (hh.evolve, mathieu(), {"initial": [1], "periods": 10}),
    "circulator at one frequency": lambda: (hh.scattering, circulator(), {"frequency": RADIO[:1]}),
    "circulator at 1001": lambda: (hh.scattering, circulator(), {"frequency": RADIO, **UNCHECKED}),
    "4 x 4 LC lattice at 101": board,
    "Mathieu chart": lambda: (
        hh.stability_map,
        mathieu,
        {"over": {"q": np.linspace(0.01, 5, 100), "a": np.linspace(-2, 10, 100)}, "workers": 1},
    ),
    "steady state, 25": lambda: (hh.steady_state, square(PAPER, 25), {"detuning": -2.7}),
    "steady state, 100": lambda: (hh.steady_state, square(PAPER, 100), {"detuning": -2.7, **UNCHECKED}),
    "steady state, 300": lambda: (hh.steady_state, square(PAPER, 300), {"detuning": -2.7, **UNCHECKED}),
    "steady state, 300, little loss": lambda: (
        hh.steady_state,
        square(PAPER, 300, gamma=0.01),
        {"detuning": -2.7, **UNCHECKED},
    ),
    "spectrum, 25": lambda: (hh.response_spectrum, square(PAPER, 25), {"detuning": np.linspace(-4, 4, 401)}),
    "butterfly, 8 fluxes": lambda: (
        hh.butterfly,
        PAPER,
        {"theta": np.linspace(0.1, 0.9, 8), "detuning": np.linspace(-4, 4, 201), "workers": 1},
    ),
    "500 periods, 25": lambda: (hh.evolve, square(PAPER, 25), {"detuning": -2.7, "periods": 500}),
    "all modes, 25": lambda: (hh.floquet_modes, square(PAPER, 25, gamma=0), {}),
    "20 modes, 25": lambda: (hh.floquet_modes, square(PAPER, 25, gamma=0), {"near": IN_A_GAP, "count": 20}),
    "10 modes in a band, 50": lambda: (hh.floquet_modes, square(FIFTH, 50), {"near": 8.63}),
    "10 modes in a band, 100": lambda: (hh.floquet_modes, square(FIFTH, 100), {"near": 8.63}),
    "10 modes in a gap, 200": lambda: (hh.floquet_modes, square(FIFTH, 200), {"near": 9.57}),
    "bands": lambda: (hh.bloch_bands, FIFTH.replace(), {"grid": 24}),
    "Chern numbers": lambda: (hh.chern_numbers, FIFTH.replace(), {"grid": 24}),
    "stable torus, 200": lambda: (hh.stability, square(FIFTH, 200, omega0=270, boundary="periodic"), {}),
    "unstable torus, 60": lambda: (hh.stability, square(FIFTH, 60, omega0=254, boundary="periodic"), {}),
    "unstable lattice, 200": lambda: (hh.stability, square(FIFTH, 200, omega0=254), {}),
    "membrane, 40,000": lambda: on_drum(hh.steady_state, 201, frequency=5.0, tol=1e-5, **UNCHECKED),
    "membrane, 10,000: checked": lambda: on_drum(hh.steady_state, 101, frequency=5.0),
    "membrane, 10,000: spectrum": lambda: on_drum(
        hh.response_spectrum, 101, frequency=np.linspace(4, 8, 101), **UNCHECKED
    ),
    "membrane, 10,000: modes": lambda: on_drum(hh.floquet_modes, 101, near=4.44, count=10),
    "membrane, 10,000: verdict": lambda: on_drum(hh.stability, 101),
    "real pendula, 100": lambda: (
        hh.steady_state,
        hh.nonlinear(square(PAPER, 100), pendulum=1.0),
        {"pump": (50, 0), "detuning": 1.7, "f": 0.01},
    ),
    "100 Duffing oscillators": lambda: duffing_chain(**UNCHECKED),
    "amplifier: pump": lambda: (hh.steady_state, travelling_wave(), WAVE_PUMP | UNCHECKED),
    "amplifier: S": amplifier,
}
