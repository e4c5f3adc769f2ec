"""Gives every size that a user can set an absurd value, and prints each call that does not refuse it at once.

It runs in a process of its own, whose memory is limited.
"""

import resource
import signal
import tracemalloc
import warnings
from pathlib import Path

import psutil
from circulator import circulator
from lattices import dimers, five_steps, rice_mele
from one_of_each import CELL
from oracles import SMALL, mathieu
from swings import DUFFING

import hhspectral as hh
from hhspectral.cli.entry import command_line

SECONDS, BYTES = 3, 2e8
CHAIN, PLANE, PUMP, ONE = dimers(1, 0.5), five_steps(0.5, 0.2), rice_mele(), DUFFING.model
DRIVE, CURVE = {"pump": 0, "frequency": 1.2, "f": 0.09}, {"pump": 0, "f": 0.09, "over": {"frequency": (0.7, 0.8)}}
TANK = hh.Circuit([hh.Capacitor("a", "0", 1e-9), hh.Inductor("a", "0", 1e-7)])


def command(text, file=""):
    Path("m.toml").write_text(f'format = 1\nfrequency_unit = "rad/s"\n{file}')
    command_line.main(text.split(), standalone_mode=False, obj=[])


NETWORK = "[network]\nmass = 1\ndamping = 0.1\nstiffness = 1\n"
MODULATED = NETWORK + "[modulation]\nfrequency = 2\n[[modulation.terms]]\n"
MODES = "[modes]\nfrequency = [1, 2]\n"
CALLS = {
    "nx": lambda n: hh.steady_state(hh.HofstadterLattice(nx=n)),
    "nx and ny": lambda n: hh.steady_state(hh.HofstadterLattice(nx=n, ny=n)),
    "nx, stability": lambda n: hh.stability(hh.HofstadterLattice(nx=n)),
    "nx, spectrum": lambda n: hh.response_spectrum(hh.HofstadterLattice(nx=n), detuning=[0, 1]),
    "nx, evolve": lambda n: hh.evolve(hh.HofstadterLattice(nx=n), detuning=0, periods=1),
    "nx, effective": lambda n: hh.effective_response(hh.HofstadterLattice(nx=n)),
    "nx, hamiltonian": lambda n: hh.effective_hamiltonian(hh.HofstadterLattice(nx=n)),
    "nx, distance": lambda n: hh.effective_distance(hh.HofstadterLattice(nx=n)),
    "nx, hall": lambda n: hh.hall_chern(hh.HofstadterLattice(nx=n)),
    "nx, packet": lambda n: hh.edge_wave_packet(hh.HofstadterLattice(nx=n), detuning=1),
    "nx, circuit": lambda n: hh.lattice_circuit(hh.HofstadterLattice(nx=n)),
    "nx, components": lambda n: hh.write_components(hh.HofstadterLattice(nx=n), "a.csv"),
    "nx, disordered": lambda n: hh.disordered(hh.HofstadterLattice(nx=n), seed=0),
    "nx, modulated": lambda n: hh.modulated(hh.HofstadterLattice(nx=n), hh.Waveform.cosine(0.1)),
    "nx, nonlinear": lambda n: hh.nonlinear(hh.HofstadterLattice(nx=n), cubic=1),
    "nx, design": lambda n: hh.design(frequency="1 MHz", Q=2000, nx=n),
    "s, bands": lambda n: hh.bloch_bands(hh.HofstadterLattice(s=n)),
    "s, design": lambda n: hh.design(frequency="1 MHz", Q=2000, s=n),
    "theta, bands": lambda n: hh.bloch_bands(hh.HofstadterLattice(theta=f"{n * 2_345_671 // 10**7 + 1}/{n}")),
    "theta, effective": lambda n: hh.effective_bands(hh.HofstadterLattice(theta=f"{n * 2_345_671 // 10**7 + 1}/{n}")),
    "tone": lambda n: hh.Network(mass=1, stiffness=1, w=1, modulation={n: 1}),
    "tone of a cosine": lambda n: hh.Waveform.cosine(0.1, tone=n),
    "tones of a square": lambda n: hh.Waveform.square(0.1, tones=n),
    "tones of samples": lambda n: hh.Waveform.from_samples([0, 1, 0, -1], tones=n),
    "power": lambda n: hh.nonlinear(ONE, polynomial={n: 1}),
    "harmonics": lambda n: hh.steady_state(SMALL, harmonics=n),
    "nx, harmonic operator": lambda n: hh.harmonic_operator(hh.HofstadterLattice(nx=n)),
    "nx, Floquet operator": lambda n: hh.floquet_operator(hh.HofstadterLattice(nx=n), harmonics=1),
    "harmonics, operator": lambda n: hh.floquet_operator(SMALL, harmonics=n),
    "harmonics, spectrum": lambda n: hh.response_spectrum(SMALL, detuning=[0, 1], harmonics=n),
    "harmonics, scattering": lambda n: hh.scattering(circulator(), frequency="10 MHz", harmonics=n),
    "harmonics, noise": lambda n: hh.noise(circulator(), frequency="10 MHz", temperature=1, harmonics=n),
    "harmonics, nonlinear": lambda n: hh.steady_state(DUFFING, **DRIVE, harmonics=n),
    "harmonics within their limit": lambda n: hh.steady_state(DUFFING, **DRIVE, harmonics=20_000),
    "sidebands": lambda n: hh.steady_state(DUFFING, pump=0, frequency=[1, 2**0.5], f=[0.1, 0.1], harmonics=(3, n)),
    "sidebands within their limit": lambda n: hh.steady_state(
        DUFFING, pump=0, frequency=[1, 2**0.5], f=[0.1, 0.1], harmonics=(3, 10_000), method="direct"
    ),
    "harmonics, continuation": lambda n: hh.continuation(DUFFING, **CURVE, harmonics=n),
    "subharmonic": lambda n: hh.steady_state(DUFFING, **DRIVE, subharmonic=n),
    "subharmonic, guess": lambda n: hh.steady_state(DUFFING, **DRIVE, subharmonic=n, guess=[1]),
    "subharmonic, continuation": lambda n: hh.continuation(DUFFING, **CURVE, subharmonic=n),
    "count": lambda n: hh.floquet_modes(SMALL, near=1, count=n),
    "periods": lambda n: hh.evolve(SMALL, detuning=0, periods=n),
    "periods, nonlinear": lambda n: hh.evolve(DUFFING, **DRIVE, periods=n),
    "duration": lambda n: hh.evolve(SMALL, detuning=0, duration=n),
    "every": lambda n: hh.evolve(SMALL, detuning=0, periods=1, every=1 / n),
    "steps_per_period": lambda n: hh.evolve(SMALL, detuning=0, periods=1, method="rk4", steps_per_period=n),
    "bands": lambda n: hh.bloch_bands(CHAIN, bands=n),
    "grid, effective": lambda n: hh.effective_bands(SMALL, grid=n),
    "nx, modes": lambda n: hh.floquet_modes(hh.HofstadterLattice(nx=n)),
    "nx, marker": lambda n: hh.real_space_chern(hh.HofstadterLattice(nx=n)),
    "nx, density": lambda n: hh.density_of_states(hh.HofstadterLattice(nx=n)),
    "resolution": lambda n: hh.density_of_states(SMALL, detuning=0, resolution=1 / n),
    "finite": lambda n: CHAIN.finite(n),
    "finite plane": lambda n: PLANE.finite((2, n)),
    "ribbon": lambda n: PLANE.ribbon(n),
    "grid, bands": lambda n: hh.bloch_bands(PLANE, grid=n),
    "points, bands": lambda n: hh.bloch_bands(PLANE, points=n),
    "grid, modes": lambda n: hh.bloch_modes(PUMP, grid=n),
    "points, modes": lambda n: hh.bloch_modes(PUMP, points=n),
    "grid, chern": lambda n: hh.chern_numbers(CELL, grid=n),
    "grid, winding": lambda n: hh.winding_numbers(PLANE, grid=n),
    "grid, pump": lambda n: hh.pumped_charge(PUMP, grid=n),
    "grid, phases": lambda n: hh.phase_diagram(CELL, over={"omega0": [2012.5], "I0": [0.5]}, grid=n),
    "points, wilson": lambda n: hh.wilson_loops(CELL, points=n),
    "points, ribbon": lambda n: hh.ribbon_spectrum(CELL, points=n),
    "width": lambda n: hh.ribbon_spectrum(PLANE, width=n),
    "width, lattice": lambda n: hh.ribbon_spectrum(CELL, width=n),
    "cells": lambda n: hh.end_modes(CHAIN, cells=n),
    "samples": lambda n: hh.disorder_ensemble(CELL, samples=n),
    "over": lambda n: hh.sweep(hh.stability, SMALL, over={"gamma": range(n)}),
    "over, chart": lambda n: hh.stability_map(mathieu, over={"a": range(n), "q": [0]}),
    "detunings": lambda n: hh.response_spectrum(SMALL, detuning=range(n)),
    "detunings, effective": lambda n: hh.effective_response(SMALL, detuning=range(n)),
    "frequencies": lambda n: hh.scattering(circulator(), frequency=range(1, n)),
    "frequencies, waves": lambda n: hh.wave_numbers(CHAIN, frequency=range(1, n)),
    "fluxes": lambda n: hh.butterfly(SMALL, theta=range(n), detuning=[0]),
    "ratios": lambda n: hh.quasi_energy_scan(SMALL, ratio=range(n)),
    "--nx": lambda n: command(f"steady --nx {n}"),
    "--detuning": lambda n: command(f"spectrum --detuning 0:1:{n}"),
    "--over": lambda n: command(f"sweep stability --over gamma=0:1:{n}"),
    "--over twice": lambda n: command("stability-map --over gamma=0:1:100000 --over I0=0:1:100000"),
    "file: nx": lambda n: command("steady m.toml", f"[lattice]\nnx = {n}"),
    "file: points": lambda n: command(
        "spectrum m.toml", f"{NETWORK}[drive]\npump = 0\nfrequencies = {{start = 1, stop = 2, points = {n}}}"
    ),
    "file: tone": lambda n: command("stability m.toml", f"{MODULATED}depth = 0.1\ntone = {n}"),
    "file: tones": lambda n: command("stability m.toml", f'{MODULATED}shape = "square"\ndepth = 0.1\ntones = {n}'),
    "file: site": lambda n: command("modes m.toml", f"{MODES}[[modes.couplings]]\nfirst = 0\nsecond = {n}\nrate = 1"),
    "file: power": lambda n: command(
        "steady m.toml", f"{NETWORK}[[nonlinear]]\npolynomial = [{{position = {n}, coefficient = 1}}]"
    ),
}
#: Here a huge number is only a limit, so it may also give an answer.
LIMITS = {
    "depth": lambda n: hh.edge_observables(hh.steady_state(SMALL), depth=n),
    "periods, stability": lambda n: hh.stability(SMALL, periods=n),
    "most_points and switch": lambda n: hh.continuation(DUFFING, **CURVE, step=0.2, most_points=n, switch=n),
    "workers": lambda n: hh.sweep(lambda model, x: x, ONE, over={"x": [0, 1]}, workers=n),
    "steps_per_cycle": lambda n: hh.write_netlist(
        TANK, "a.cir", pump="a", frequency=1e8, duration=1, steps_per_cycle=n
    ),
}


class Late(BaseException):
    """Not an ``Exception``, which a sweep would take for a failed point."""


def fault_of(name, size):
    signal.setitimer(signal.ITIMER_PROF, SECONDS)
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    try:
        (CALLS | LIMITS)[name](size)
        fault = "" if name in LIMITS else "it was accepted"
    except (hh.InputError, hh.TooLargeError) as error:
        fault = str(error) if "ran out of memory" in str(error) or "NumPy could not" in str(error) else ""
    except (Exception, Late) as error:
        fault = repr(error)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return fault or "it was allocated first" * (tracemalloc.get_traced_memory()[1] - before > BYTES)


def late(*_):
    raise Late


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, late)
    for name in hh.__all__:  # so that neither importing nor compiling counts as time
        getattr(hh, name)
    for name in ("depth", "periods, stability", "most_points and switch"):
        LIMITS[name](20)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9,) * 2)
    tracemalloc.start()
    for name in CALLS | LIMITS:
        for size in (10**9, 10**18):
            if fault := fault_of(name, size):
                print(f"{name} = {size:.0e}: {fault}"[:190], flush=True)
