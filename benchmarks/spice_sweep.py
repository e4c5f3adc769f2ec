"""A 101-point sweep against ngspice's settled transient, each right to 1%; and one of 1001 against NumPy.

Also an optimiser's loop, in which each circuit is built anew. ``spice_sweep.py loop`` runs that alone.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import relative_error, report, timed

import hhspectral as hh

sys.path += [str(Path(__file__).parents[1] / name) for name in ("tests/support", "examples")]
import spice
from circulator import circulator

HARMONICS = range(-8, 9)


def compare(name: str, circuit: hh.Circuit, frequency: np.ndarray, decay: float) -> None:
    """ngspice drives one port per run, with the quickest of a few settings that is right at the sampled points."""
    pump, period, sampled = circuit.ports[0].site, 2 * np.pi / circuit.w, frequency[[30, 50, 70]]
    exact = [
        spice.voltages(hh.steady_state(circuit, pump=pump, frequency=each, harmonics=40), circuit.w, HARMONICS)
        for each in sampled
    ]
    settings = sorted(itertools.product((40, 60, 90, 130, 200, 300, 450), (5, 7)), key=np.prod)
    with tempfile.TemporaryDirectory() as folder:
        for steps, decays in settings:
            options = {
                "pump": pump,
                "current": 1,
                "settle": decays / decay,
                "record": 4 * period,
                "harmonics": HARMONICS,
            }
            runs, errors = [], []
            for each, voltages in zip(sampled, exact, strict=True):
                runs.append(
                    timed(
                        lambda f=each, o=options, s=steps: spice.simulate(
                            circuit, Path(folder), frequency=f, steps_per_cycle=s, **o
                        )
                    )
                )
                errors.append(relative_error(runs[-1][1], voltages))
                if errors[-1] > 0.01:
                    break
            else:
                break
    baseline = np.mean([time for time, _ in runs]) * len(frequency) * len(circuit.ports)
    seconds, found = timed(lambda: hh.scattering(circuit, frequency=frequency, tol=1e-2), 11)
    reference = hh.scattering(circuit, frequency=frequency, tol=1e-7).S.sel(harmonic=0)
    report(f"{name}: all of S at 101 frequencies, with the stability check, seconds", seconds)
    report("  its largest error", float(abs(found.S.sel(harmonic=0) - reference).max()), at_most=0.01)
    report(f"  ngspice at {steps} steps a cycle for {decays} decay times, seconds", baseline)
    report("  its largest error", max(errors), at_most=0.01)
    report("  times faster", baseline / seconds, at_least=1000)


def batched_numpy(circuit: hh.Circuit, frequency: np.ndarray, low: int, high: int) -> np.ndarray:
    """S, for a circuit whose capacitors are modulated by one tone, with a port on each node."""
    network, count = circuit.network(), high - low + 1
    own, above = np.eye(count), np.eye(count, k=-1)
    swing = network.mass_modulation[1].toarray()
    mass = np.kron(own, network.mass.toarray()) + np.kron(above, swing) + np.kron(above.T, swing.conj())
    stiffness, damping = (np.kron(own, each.toarray()) for each in (network.stiffness, network.damping))
    omega = frequency[:, None] + np.repeat(np.arange(low, high + 1) * network.w, network.size)
    middle, admittance = slice(-low * network.size, (1 - low) * network.size), 1 / circuit.ports[0].impedance
    matrices = stiffness - omega[:, None] * (1j * damping + omega[:, :, None] * mass)
    loads = np.eye(len(mass))[None, :, middle]
    waves = (-2j * admittance * omega[:, :, None] * np.linalg.solve(matrices, loads)).conj() - loads
    return waves.reshape(len(frequency), count, network.size, -1)


def against_numpy(circuit: hh.Circuit, frequency: np.ndarray) -> None:
    """NumPy is told the narrowest window that gives 1e-6, and makes no check."""
    exact = batched_numpy(circuit, frequency, -20, 20)
    windows = sorted(itertools.product(range(-9, 0), range(1, 10)), key=np.ptp)
    for what, shown, tol in (("every sideband", slice(None), 1e-6), ("harmonic 0 alone", slice(20, 21), 1e-2)):

        def error(values: np.ndarray, low: int, shown: slice = shown) -> float:
            padded = np.pad(values, [(0, 0), (20 + low, 21 - low - values.shape[1]), (0, 0), (0, 0)])
            return float(abs(padded - exact)[:, shown].max())

        window = next(each for each in windows if error(batched_numpy(circuit, frequency, *each), each[0]) < 1e-6)
        baseline, _ = timed(lambda window=window: batched_numpy(circuit, frequency, *window), 21)
        seconds, found = timed(
            lambda tol=tol: hh.scattering(circuit, frequency=frequency, tol=tol, check_stability=False), 21
        )
        report(f"circulator: {what} at {len(frequency)} frequencies, seconds", seconds)
        report("  its largest error", error(found.S.values, found.harmonics[0]), at_most=1e-6)
        report(f"  batched numpy.linalg.solve on the harmonics {window}, seconds", baseline)
        report("  times faster", baseline / seconds, at_least=1)


def ring(values: np.ndarray, w: float) -> hh.Circuit:
    """Each row of ``values`` has a node's capacitance and inductance, and the inductance to the next node."""
    count, parts = len(values), []
    for node, (capacitance, inductance, link) in enumerate(values, 1):
        swing = hh.Waveform.cosine(0.2, phase=2 * np.pi * node / count)
        parts += [hh.Capacitor(node, 0, capacitance, modulation=swing), hh.Inductor(node, 0, inductance)]
        parts += [hh.Inductor(node, node % count + 1, link)]
    return hh.Circuit(parts, ports=[hh.Port(node + 1, 50) for node in range(count)], w=w)


def ring_by_numpy(values: np.ndarray, w: float, frequency: np.ndarray, reach: int) -> np.ndarray:
    """S at harmonic 0, from the admittances on the harmonics −reach…reach."""
    (capacitance, inductance, link), nodes = values.T, np.eye(len(values))
    own, above, across = np.eye(2 * reach + 1), np.eye(2 * reach + 1, k=-1), nodes - np.roll(nodes, 1, axis=1)
    swing = np.diag(0.1 * capacitance * np.exp(2j * np.pi * np.arange(1, len(nodes) + 1) / len(nodes)))
    charge = np.kron(own, np.diag(capacitance)) + np.kron(above, swing) + np.kron(above.T, swing.conj())
    current = np.kron(own, np.diag(1 / inductance) + across.T / link @ across)
    rate = 1j * (frequency[:, None] + np.repeat(np.arange(-reach, reach + 1) * w, len(nodes)))
    admittance = rate[:, :, None] * charge + current / rate[:, None] + np.eye(len(charge)) / 50
    middle = slice(reach * len(nodes), (reach + 1) * len(nodes))
    return np.linalg.solve(admittance, np.eye(len(charge))[None, :, middle])[:, middle] / 25 - nodes


def in_a_loop(nodes: int) -> None:
    """NumPy is told the narrowest window that has every sideband to 1e-6. It checks and labels nothing."""
    w, frequency = 4e6 * np.pi, 2e6 * np.pi * np.linspace(10.2, 10.4, 11)
    draws = [4.7e-9, 1e-7, 3.3e-7] * (1 + 0.005 * np.random.default_rng(0).normal(size=(100, nodes, 3)))
    sizes = abs(hh.scattering(ring(draws[0], w), frequency=frequency).S).max(["frequency", "output", "input"])
    reach = int(abs(sizes.harmonic[sizes > 1e-6]).max())

    def ours(values: np.ndarray) -> np.ndarray:
        return hh.scattering(ring(values, w), frequency=frequency).S.sel(harmonic=0).values

    seconds, found = timed(lambda: [ours(each) for each in draws], 5)
    baseline, plain = timed(lambda: [ring_by_numpy(each, w, frequency, reach) for each in draws], 5)
    report(f"ring of {nodes}: built, checked and scattered at 11 frequencies, seconds", seconds / len(draws))
    report("  its largest error", float(abs(np.array(found) - plain).max()), at_most=1e-6)
    report(f"  batched numpy.linalg.solve on the harmonics ±{reach}, seconds", baseline / len(draws))
    report("  times slower", seconds / baseline, at_most=8)


def main() -> None:
    for nodes in (3, 8):
        in_a_loop(nodes)
    if sys.argv[1:] == ["loop"]:
        return
    device = circulator()
    against_numpy(device, 2e6 * np.pi * np.linspace(9.3, 11.3, 1001))
    compare("circulator", device, 2e6 * np.pi * np.linspace(9.3, 11.3, 101), -float(hh.stability(device).growth_rate))
    lattice = hh.HofstadterLattice(nx=4, ny=4, omega0=200, w=20, gamma=0.2)
    board = hh.lattice_circuit(lattice).replace(ports=[hh.Port("0,0", "10 kohm"), hh.Port("0,3", "10 kohm")])
    compare("4 × 4 lattice", board, lattice.omega_bar() + np.linspace(-4, 4, 101), lattice.gamma)


if __name__ == "__main__":
    main()
