"""Models that are not plain, or are stiff, each with its exact modes. The references share no code with the solvers."""

import itertools
from dataclasses import dataclass

import mpmath
import numpy as np
import scipy.linalg as la
from families import decades
from oracles import distances
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment
from separable import Grid, mesh

import hhspectral as hh


@dataclass
class Known:
    model: object
    energies: np.ndarray
    #: The reference's own errors.
    errors: np.ndarray
    #: Against which an error counts; without it, each mode's own frequency.
    unit: float | None = None
    w: float | None = None
    #: Where they are certain, and otherwise NaN.
    signatures: np.ndarray | float = np.nan


def stepped(generator, w, breaks=(0, 1)):
    """The quasi-energies of x' = ``generator``(t, piece) x, with their errors, from two runs."""
    period, runs = 2 * np.pi / w, []
    for accuracy in (2e-12, 1e-13):
        state = np.eye(size := len(generator(0.0, 0))) + 0j
        for piece, ends in enumerate(itertools.pairwise(np.multiply(breaks, period))):

            def rate(time, flat, piece=piece):
                return (generator(time, piece) @ flat.reshape(size, size)).ravel()

            state = solve_ivp(rate, ends, state.ravel(), "DOP853", rtol=accuracy, atol=accuracy).y[:, -1]
        runs.append(1j * np.log(la.eigvals(state.reshape(size, size))) / period)
    table = distances(runs[1], runs[0], w)
    return runs[1], 2 * table[linear_sum_assignment(table)] + 1e-12 * w


def roots_of(mass, damping, stiffness, rate):
    """Each ε with det(K − iεC − ε²M) = 0, in 60 digits. The entries may be mpmath's."""
    with mpmath.workdps(60):
        m, c, k = (mpmath.matrix(each.tolist()) for each in (mass, damping, stiffness))
        shift, size = mpmath.mpf(rate), len(mass)
        inverse = mpmath.inverse(k + shift * c + shift**2 * m)
        lower = np.hstack([(-inverse * m).tolist(), (-inverse * (c + 2 * shift * m)).tolist()])
        companion = mpmath.matrix(np.vstack([np.eye(size, 2 * size, size), lower]).tolist())
        values = mpmath.eig(companion, left=False, right=False)
        found = np.array([complex(1j * (shift + 1 / each)) for each in values if abs(each * shift) > 1e-17])
    return np.where(abs(found) < 1e-20 * rate, 0, found)


def _complex(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


def _coupled(random, mean, tone, signatures):
    """In a random unit of time, and perhaps on an optical carrier."""
    unit, w = decades(random, -3, 9), random.uniform(1, 6)
    carrier = random.choice([0, 0, 7.3, 1e5])
    hamiltonian = unit * (mean + carrier * np.eye(len(mean)))
    mean = (hamiltonian - unit * carrier * np.eye(len(mean))) / unit
    if tone is None:
        with mpmath.workdps(30):
            is_small = len(mean) <= 8
            levels = mpmath.eig(mpmath.matrix(mean.tolist()), left=False, right=False) if is_small else la.eigvals(mean)
        levels = np.ravel(np.array(levels[0] if len(mean) == 1 and isinstance(levels, tuple) else levels, complex))
        errors = np.full(len(mean), 1e-15 * carrier + (1e-15 if is_small else 1e-11))
        return Known(
            hh.CoupledModes(hamiltonian=hamiltonian), unit * (levels + carrier), unit * errors, unit, None, signatures
        )

    def generator(time, _):
        return -1j * (mean + tone * np.exp(-1j * w * time) + tone.conj().T * np.exp(1j * w * time))

    levels, errors = stepped(generator, w)
    model = hh.CoupledModes(hamiltonian=hamiltonian, modulation={1: unit * tone}, w=unit * w)
    return Known(model, unit * (levels + carrier), unit * (errors + 1e-15 * carrier), unit, unit * w, signatures)


def hermitian_modes(random):
    """Half of them are lattices with a flux, whose levels are degenerate or nearly so."""
    if random.random() < 0.5:
        size = int(random.integers(1, 25))
        mean = (part := _complex(random, size, size) / size**0.5) + part.conj().T
    else:
        side, flux = int(random.integers(2, 7)), random.choice([0, 1 / 2, 1 / 3, 1 / 4])
        hop = np.roll(np.eye(side), 1, axis=1) if random.random() < 0.5 else np.eye(side, k=1)
        part = np.kron(hop, np.eye(side)) + np.kron(np.diag(np.exp(2j * np.pi * flux * np.arange(side))), hop)
        mean = part + part.conj().T
    tone = np.diag(_complex(random, len(mean)) * random.choice([1e-9, 0.3])) if random.random() < 0.5 else None
    return _coupled(random, mean - 1j * random.choice([0, 0.05]) * np.eye(len(mean)), tone, 1.0)


def leaky_modes(random):
    """With gain and loss, and couplings that are not reciprocal."""
    size = int(random.integers(1, 17))
    mean = _complex(random, size, size) / size**0.5 * random.choice([1, 0.05]) - 1j * random.choice([0, 1.5]) * np.eye(
        size
    )
    mean += (part := _complex(random, size, size) / size**0.5) + part.conj().T
    return _coupled(
        random, mean, 0.3 * _complex(random, size, size) / size**0.5 if random.random() < 0.5 else None, np.nan
    )


def one_sided_chain(random):
    """Hatano and Nelson's. The skew moves no level, and a factor that averages to 1 moves no quasi-energy."""
    size, skew, loss = int(decades(random, 0.5, 2.4)), random.uniform(0.05, 4), random.choice([0.01, 0.3])
    hops = np.exp(skew) * np.eye(size, k=1) + np.exp(-skew) * np.eye(size, k=-1)
    w = random.uniform(5, 9) if random.random() < 0.5 else None
    tones = {"modulation": {1: 0.2 * hops, -1: 0.2 * hops}, "w": w} if w else {}
    levels = 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1)) - 1j * loss
    return Known(hh.CoupledModes(hamiltonian=hops - 1j * loss * np.eye(size), **tones), levels, np.zeros(size), 1.0, w)


def tanks_with_strays(random):
    """A chain of tanks, each with a stray that is up to ten decades faster. Its equations are written in 60 digits."""
    slow, parts = decades(random, 1, 6), []
    for tank in range(int(random.integers(1, 3))):
        top, middle, foot, level = 3 * tank + 1, 3 * tank + 2, 3 * tank + 3, decades(random, 0, 2)
        rate, fast = slow * random.uniform(0.5, 2), slow * decades(random, 2, 9)
        parts += [("C", top, 0, 1 / (rate * level)), ("L", top, 0, level / rate)]
        parts += [("R", top, middle, level * decades(random, 1, 3)), ("C", middle, 0, 1 / (fast * 100))]
        parts += [("L", middle, foot, 100 / fast), ("R", foot, 0, decades(random, -1, 1))]
        parts += [("C", foot, 0, 1 / (fast * 10))] * (random.random() < 0.5) + [("L", top, 1, 9 * level / rate)] * tank
    size = max(max(each[1:3]) for each in parts)
    with mpmath.workdps(60):
        matrices = {kind: np.full((size + 1, size + 1), mpmath.mpf(0)) for kind in "CRL"}
        for kind, first, second, value in parts:
            stamp = np.array([[1, -1], [-1, 1]]) * (mpmath.mpf(value) if kind == "C" else 1 / mpmath.mpf(value))
            matrices[kind][np.ix_([first, second], [first, second])] += stamp
    energies = roots_of(*(matrices[kind][1:, 1:] for kind in "CRL"), slow)
    kinds = {"C": hh.Capacitor, "R": hh.Resistor, "L": hh.Inductor}
    return Known(hh.Circuit([kinds[kind](*rest) for kind, *rest in parts]), energies, 1e-15 * abs(energies))


def _springs(random, size):
    bonds = np.triu(random.uniform(0, 1, (size, size)) * (random.random((size, size)) < 0.7), 1)
    return np.diag((bonds + bonds.T).sum(axis=1) + random.uniform(0.3, 2, size)) - bonds - bonds.T


def _companion(stiffness, damping):
    return np.block([[0 * damping, np.eye(len(damping))], [-stiffness, -damping]])


def massless_nodes(random):
    """Pumped springs that meet at nodes with neither mass nor damping, which the reference condenses out."""
    heavy, light, w = int(random.integers(1, 4)), int(random.integers(1, 6)), random.uniform(1, 4)
    size, loss = heavy + light, random.choice([0, 0.01, 0.1])
    stiffness, weights = _springs(random, size), 1.0 * (np.arange(size) < heavy)
    tone = (
        np.diag(0.12 * np.exp(2j * np.pi * random.random(size)))
        + random.uniform(0, 0.1) * 1j * _springs(random, size) / size
    )

    def generator(time, _):
        now = stiffness + 2 * (tone * np.exp(-1j * w * time)).real
        condensed = now[:heavy, :heavy] - now[:heavy, heavy:] @ la.solve(now[heavy:, heavy:], now[heavy:, :heavy])
        return _companion(condensed, loss * np.eye(heavy))

    units, time = np.diag(10 ** random.uniform(-3, 3, size)), decades(random, -9, 2)
    scaled = [
        units @ each @ units for each in (np.diag(weights) * time**2, np.diag(loss * weights) * time, stiffness, tone)
    ]
    model = hh.Network(mass=scaled[0], damping=scaled[1], stiffness=scaled[2], modulation={1: scaled[3]}, w=w / time)
    return Known(model, *(each / time for each in stepped(generator, w)), 1 / time, w / time)


def switched_springs(random):
    size, pieces, w = int(random.integers(1, 7)), int(random.integers(2, 6)), random.uniform(0.7, 4)
    stiffness, pattern, levels = (
        _springs(random, size),
        _springs(random, size) / size,
        random.uniform(-0.5, 0.5, pieces),
    )
    damping = np.diag(random.uniform(0, 1, size) * random.choice([0, 0.01, 0.3]))
    mean = hh.Network(mass=1, damping=damping, stiffness=stiffness, w=w)
    model = hh.modulated(mean, hh.Waveform.from_samples(levels, hold=True), pattern=pattern)
    breaks = np.linspace(0, 1, pieces + 1)
    return Known(model, *stepped(lambda _, n: _companion(stiffness + levels[n] * pattern, damping), w, breaks), 1.0, w)


def static_shaft(random):
    """Pinned at both ends and bending in two planes, with spin and a seal all along it. Its modes are sines."""
    size, length = int(decades(random, 0.7, 2.1)), decades(random, -1, 1)
    second = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)) * 2.0 ** round(2 * np.log2(size / length))
    levels = (4 * second[0, 0] / 2 * np.sin(np.pi * np.arange(1, size + 1) / (2 * size + 2)) ** 2) ** 2
    lowest, turn = levels[0] ** 0.5, np.array([[0, 1], [-1, 0]])
    loss, spin, seal = (
        lowest * random.choice([0.01, 0.1]),
        lowest * random.choice([0, 0.3]),
        levels[0] * random.choice([0, 1 / 32]),
    )
    one = np.eye(size)
    model = hh.Network(
        mass=1,
        damping=np.kron(one, loss * np.eye(2) + spin * turn),
        stiffness=np.kron(second @ second, np.eye(2)) + np.kron(one, seal * turn),
    )
    rates = np.concatenate([np.roots([1, loss + 1j * spin, level + 1j * seal]) for level in levels])
    return Known(model, 1j * np.append(rates, rates.conj()), 1e-13 * abs(np.tile(rates, 2)))


def modulated_mesh(random):
    shape = [(int(random.integers(4, 30)),), tuple(random.integers(2, 7, 2))][random.integers(2)]
    rates = {"lowest": random.uniform(0.3, 1), "depth": random.uniform(0.02, 0.3), "loss": decades(random, -2.5, -1)}
    lattice = mesh(Grid(*shape), w=decades(random, -3, 3), **rates)
    energies = lattice.modes[0]
    return Known(lattice.model(), energies, np.full(len(energies), 1e-8 * lattice.w), lattice.w, lattice.w)


FAMILIES = (
    hermitian_modes,
    leaky_modes,
    one_sided_chain,
    tanks_with_strays,
    massless_nodes,
    switched_springs,
    static_shaft,
    modulated_mesh,
)
