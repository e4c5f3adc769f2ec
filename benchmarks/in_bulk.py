"""Small things in bulk, against NumPy scripts that step all their points at once. ``--small`` is a quick trial.

The scripts neither check their error, nor prove a gap, nor look between their points.
"""

import sys
from collections.abc import Callable

import numpy as np
from common import report, timed

import hhspectral as hh
from hhspectral.core.resources import single_threaded

IS_SMALL = "--small" in sys.argv
REPEATS = 1 if IS_SMALL else 3
LATTICE, ORBITALS = np.array([[1, 0], [0.5, 3**0.5 / 2]]), np.array([[1, 1], [2, 2]]) / 3
LIGHT = 4.0


def by_rk4(generator: Callable[[float], np.ndarray], steps: int) -> np.ndarray:
    """The maps of dy/dφ = generator(φ) y over a period."""
    h, end = 2 * np.pi / steps, generator(0.0)
    maps = np.eye(end.shape[-1])
    for phase in h * np.arange(steps):
        start, middle, end = end, generator(phase + h / 2), generator(phase + h)
        k1 = start @ maps
        k2 = middle @ (maps + h / 2 * k1)
        k3 = middle @ (maps + h / 2 * k2)
        maps = maps + h / 6 * (k1 + 2 * k2 + 2 * k3 + end @ (maps + h * k3))
    return maps


def steps_for(error: Callable[[int], float], tol: float) -> int:
    """The fewest steps that reach ``tol``, to within a quarter."""
    steps = 16
    while error(steps) > tol:
        steps += steps // 4
    return steps


def graphene_hops(phases: np.ndarray) -> dict:
    """Under circular light: by offset, H at each phase."""
    hops: dict = {}
    for row, column, offset in [(0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (0, 1))]:
        bond = (ORBITALS[column] + offset - ORBITALS[row]) @ LATTICE * 3**0.5
        hop = -np.exp(1j * (bond[0] * np.cos(phases) + bond[1] * np.sin(phases)))
        hops.setdefault(offset, np.zeros((len(phases), 2, 2), complex))[:, row, column] += hop
        hops.setdefault((-offset[0], -offset[1]), np.zeros((len(phases), 2, 2), complex))[:, column, row] += hop.conj()
    return hops


def chern_by_links(points: int = 96, steps: int = 40) -> float:
    """With the closed form of each step of a two-band model. The map is [[a, −b*], [b, a*]]."""
    k, h = np.meshgrid(*[np.arange(points) * 2 * np.pi / points] * 2, indexing="ij"), 2 * np.pi / LIGHT / steps
    hops, a, b = graphene_hops((np.arange(steps) + 0.5) * 2 * np.pi / steps), 1, 0
    waves = {offset: np.exp(1j * (k[0] * offset[0] + k[1] * offset[1])) for offset in hops}
    for step in range(steps):
        hop = sum(waves[offset] * each[step, 0, 1] for offset, each in hops.items())
        cosine, sine = np.cos(h * abs(hop)), -1j * h * np.sinc(h * abs(hop) / np.pi)
        a, b = cosine * a + sine * hop * b, sine * hop.conj() * a + cosine * b
    u = np.linalg.eigh(np.array([[-a.imag, -1j * b.conj()], [1j * b, a.imag]]).transpose(2, 3, 0, 1))[1][..., 0]
    x, y = ((u.conj() * np.roll(u, -1, axis)).sum(-1) for axis in (0, 1))
    return np.angle(x * np.roll(y, -1, 0) / np.roll(x, -1, 1) / y).sum() / (2 * np.pi)


def graphene() -> None:
    tones = {offset: np.fft.ifft(each, axis=0) for offset, each in graphene_hops(np.arange(32) * np.pi / 16).items()}
    mean, *others = ({offset: each[tone] for offset, each in tones.items()} for tone in range(7))
    model = hh.CoupledModes(
        hamiltonian=mean, modulation=dict(enumerate(others, 1)), w=LIGHT, vectors=LATTICE, positions=ORBITALS @ LATTICE
    )
    hh.chern_numbers(model)
    (seconds, found), (baseline, plain) = (
        timed(lambda: hh.chern_numbers(model), REPEATS),
        timed(chern_by_links, REPEATS),
    )
    assert abs(found.chern[0]) == abs(round(plain)) == 3
    report("Chern numbers of irradiated graphene, proved, seconds", seconds)
    report("  times as long as the link method on 96 × 96 points", seconds / baseline, at_most=20)


def bands() -> None:
    """A square lattice with four oscillators to a cell, whose modulation turns round the cell."""
    points, w = 12 if IS_SMALL else 48, 1.3
    pair, step, one = np.array([[0, 1], [1, 0]]), np.eye(2, k=-1), np.eye(2)
    springs = {(0, 0): 10.2 * np.eye(4) - 0.3 * (np.kron(pair, one) + np.kron(one, pair))}
    springs |= {(1, 0): -0.3 * np.kron(step, one), (0, 1): -0.3 * np.kron(one, step)}
    swing = 0.3 * np.diag(1j ** np.array([0, 1, 3, 2]))
    cell = hh.PeriodicNetwork(mass=1, stiffness=springs, modulation={1: swing}, w=w)
    k = 2 * np.pi / points * np.indices((points, points)).reshape(2, -1).T

    def levels(k: np.ndarray, steps: int) -> np.ndarray:
        hops = sum(np.exp(1j * k @ offset)[:, None, None] * springs[offset] for offset in [(1, 0), (0, 1)])
        mean = np.eye(8, k=4) - np.pad(springs[0, 0] + hops + hops.conj().swapaxes(1, 2), [(0, 0), (4, 0), (0, 4)])
        tone = np.pad(-2 * swing, [(4, 0), (0, 4)])
        maps = by_rk4(lambda phase: (mean + (tone * np.exp(-1j * phase)).real) / w, steps)
        return -np.angle(np.linalg.eigvals(maps)) * w / (2 * np.pi)

    def error(found: np.ndarray) -> float:
        return abs((found[:, :, None] - exact[:, None] + w / 2) % w - w / 2).min(axis=2).max()

    hh.bloch_bands(cell, points=4, check_stability=False)
    seconds, found = timed(lambda: hh.bloch_bands(cell, grid=points, check_stability=False), REPEATS)
    exact = levels(k[13:16], 8000)
    steps = steps_for(lambda steps: error(levels(k[13:16], steps)), 1e-6 * w)
    baseline, _ = timed(lambda: levels(k, steps), REPEATS)
    report(f"bands of four oscillators on {points} × {points} points, with edges and gaps, seconds", seconds)
    report("  our error", error(found.quasi_energy.values.reshape(-1, 4)[13:16]))
    report(
        f"  times faster than RK4 with {steps} steps, which reaches 1e-6",
        baseline / seconds,
        at_least=None if IS_SMALL else 1,
    )


def rotor(speed: float, asymmetry: float) -> hh.Network:
    """An asymmetric shaft in anisotropic bearings, with a gyroscopic term."""
    damping, turning = [[0.02, 0.1 * speed], [-0.1 * speed, 0.02]], asymmetry / 2 * np.array([[1, 1j], [1j, -1]])
    return hh.Network(mass=1, damping=damping, stiffness=[0.8, 1.2], w=2 * speed, modulation={1: turning})


def chart() -> None:
    points = 8 if IS_SMALL else 50
    over = {"asymmetry": np.linspace(0.01, 0.4, points), "speed": np.linspace(0.3, 1.6, points)}
    asymmetry, speed = (each[..., None, None] for each in np.meshgrid(*over.values(), indexing="ij"))
    mean = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-0.8, 0, -0.02, 0], [0, -1.2, 0, -0.02]])
    mean = (mean + speed * np.pad([[0, -0.1], [0.1, 0]], (2, 0))) / (2 * speed)
    tone = np.pad(-np.array([[1, 1j], [1j, -1]]), [(2, 0), (0, 2)])

    def rates(steps: int) -> np.ndarray:
        maps = by_rk4(lambda phase: mean + asymmetry / (2 * speed) * (tone * np.exp(-1j * phase)).real, steps)
        return np.log(abs(np.linalg.eigvals(maps)).max(axis=-1)) * speed[..., 0, 0] / np.pi

    hh.stability_map(rotor, over={"asymmetry": [0.1], "speed": [0.9, 1.0]}, workers=1)
    seconds, found = timed(lambda: hh.stability_map(rotor, over=over, workers=1), REPEATS)
    exact = rates(2000)
    steps = steps_for(lambda steps: abs(rates(steps) - exact).max(), 1e-6)
    baseline, building = timed(lambda: rates(steps), REPEATS)[0], timed(lambda: rotor(1.0, 0.1), 301)[0]
    report(f"a rotor's chart of {points} × {points} points, with its thin tongues and their edges, seconds", seconds)
    report("  our error", abs(found.growth_rate.values - exact).max())
    report("  models solved for each point", found.evaluations / points**2)
    report("  share of the time that building them takes", found.evaluations * building / seconds)
    report(
        f"  times as long as RK4 with {steps} steps, which reaches 1e-6",
        seconds / baseline,
        at_most=None if IS_SMALL else 30,
    )


if __name__ == "__main__":
    with single_threaded():
        graphene()
        bands()
        chart()
