"""A quick call of every analysis, for the tests that hold of all results."""

import functools

from circulator import circulator
from josephson import PUMP, resonant
from lattices import dimers, five_steps, rice_mele
from oracles import SMALL, TORUS, mathieu
from swings import DUFFING

import hhspectral as hh

CELL = hh.HofstadterLattice(nx=9, ny=9, theta="1/3", s=3, omega0=2012.5, gamma=0, boundary="periodic")
ONE = TORUS.replace(nx=1, ny=1, boundary="open", omega0=270, gamma=0.1)

CALLS = {
    "steady_state": lambda: hh.steady_state(SMALL, detuning=1.0),
    "steady_state of a circuit": lambda: hh.steady_state(circulator(), drive=[1, 0, 0], frequency="10 MHz"),
    "response_spectrum": lambda: hh.response_spectrum(SMALL, detuning=[0, 1]),
    "scattering": lambda: hh.scattering(circulator(), frequency=["10 MHz", "11 MHz"]),
    "floquet_modes": lambda: hh.floquet_modes(SMALL),
    "floquet_modes near": lambda: hh.floquet_modes(SMALL, near=1.0, count=2),
    "stability": lambda: hh.stability(SMALL),
    "stability by search": lambda: hh.stability(TORUS, method="search"),
    "stability_map": lambda: hh.stability_map(mathieu, over={"a": [0.5, 1.0], "q": [0.1, 0.2]}),
    "follow_modes": lambda: hh.follow_modes(lambda a: mathieu(a, 0.2), over={"a": [0.5, 1.5]}),
    "evolve": lambda: hh.evolve(SMALL, detuning=1.0, periods=3),
    "sweep": lambda: hh.sweep(hh.steady_state, SMALL, over={"omega0": [200, 201], "detuning": [0, 1]}),
    "butterfly": lambda: hh.butterfly(ONE, theta=[0, 0.25], detuning=[0, 1]),
    "quasi_energy_scan": lambda: hh.quasi_energy_scan(ONE, ratio=[5.3, 5.4]),
    "edge_observables": lambda: hh.edge_observables(hh.steady_state(SMALL)),
    "hall_shift": lambda: hh.hall_shift(SMALL, detuning=-2.7, force=0.1),
    "hall_chern": lambda: hh.hall_chern(hh.HofstadterLattice()),
    "effective_response": lambda: hh.effective_response(SMALL),
    "effective_response as a spectrum": lambda: hh.effective_response(SMALL, detuning=[0, 1]),
    "effective_bands": lambda: hh.effective_bands(SMALL, grid=4),
    "effective_distance": lambda: hh.effective_distance(SMALL),
    "bloch_bands": lambda: hh.bloch_bands(CELL, points=7),
    "bloch_bands on a grid": lambda: hh.bloch_bands(CELL, grid=3),
    "chern_numbers": lambda: hh.chern_numbers(CELL),
    "bloch_modes": lambda: hh.bloch_modes(rice_mele(2.0), points=3),
    "winding_numbers": lambda: hh.winding_numbers(five_steps(0.5, 0.2)),
    "zak_phases": lambda: hh.zak_phases(dimers(1, 0.5)),
    "end_modes": lambda: hh.end_modes(dimers(0.5, 1)),
    "pumped_charge": lambda: hh.pumped_charge(rice_mele()),
    "wave_numbers": lambda: hh.wave_numbers(dimers(1, 0.5), frequency=[10, 11]),
    "ribbon_spectrum": lambda: hh.ribbon_spectrum(CELL, width=15),
    "real_space_chern": lambda: hh.real_space_chern(CELL),
    "real_space_chern of an open sample": lambda: hh.real_space_chern(CELL.replace(nx=19, ny=15, boundary="open")),
    "density_of_states": lambda: hh.density_of_states(CELL, vectors=8, sites=[(1, 2)], maps=[0.0]),
    "disorder_ensemble": lambda: hh.disorder_ensemble(CELL, samples=1, phase=[0.0, 0.1]),
    "phase_diagram": lambda: hh.phase_diagram(CELL, over={"omega0": [2012.5], "I0": [0.5]}),
    "steady_state of a nonlinear model": lambda: hh.steady_state(resonant(), **PUMP, bias={2: 1e-9}),
    "continuation": lambda: hh.continuation(DUFFING, pump=0, f=0.09, over={"frequency": (1.1, 1.13)}, step=0.2),
    "compression": lambda: hh.compression(resonant(), signal="4.7 GHz", power=[-150], tol=1e-3, **PUMP),
    "noise": lambda: hh.noise(circulator(), frequency=["10 MHz", "11 MHz"], temperature=290, sites=["a"]),
    "design": lambda: hh.design(frequency="1 MHz", Q=2000, theta="1/3", s=3, nx=4, ny=3, evaluations=4),
}


@functools.cache
def result_of(name):
    return CALLS[name]()


def contents(result):
    """Each variable and coordinate with its axes and its kind of value, and then the attributes."""
    kinds = {"O": "U"}
    variables = [
        f"{name}({', '.join(values.dims)}) {kinds.get(values.dtype.kind, values.dtype.kind)}"
        for name, values in result.variables.items()
    ]
    return variables + [f"attribute {name}" for name in result.attrs]
