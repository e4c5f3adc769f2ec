"""Seeded circuits under a drive: with strays over many decades, with switches, and with lines and blocks."""

import circuit_references as references
import numpy as np
from circuit_references import Box, Netlist, Part
from scipy.constants import k as BOLTZMANN

import hhspectral as hh

TOL = 1e-6
# Of the references, beside the harmonics that they leave out.
OWN_ERROR = 1e-12
# The references keep this many harmonics on each side.
REACH = 11
# So hot that ħω/kT leaves no trace.
KELVIN = 1e4
IDEAL_BLOCKS = (
    [[-1]],
    [[1]],
    [[0]],
    [[0, 1], [1, 0]],
    [[0, -1], [-1, 0]],
    [[-1, 0], [0, 1]],
    [[0, 0], [1, 0]],
    [[0, 0, 1], [1, 0, 0], [0, 1, 0]],
)


def _part(kind, ends, rate, decades):
    """Its impedance at ``rate`` is that many decades above 50 Ω."""
    impedance = 50 * 10.0**decades
    return Part(kind, *map(int, ends), {"R": impedance, "L": impedance / rate, "C": 1 / (impedance * rate)}[kind])


def _pair(random, size):
    return random.choice(size + 1, 2, replace=False)


def _connected(random, size, rate, wide):
    """A random graph. With the chance ``wide``, an element is up to 13 decades from the rest."""
    pairs = [(node, random.integers(node > 1, node)) for node in range(1, size + 1)]
    pairs += [_pair(random, size) for _ in range(random.integers(size + 2))]
    parts = [
        _part(random.choice([*"RLC"]), ends, rate, random.uniform(-1, 1) * (13 if random.random() < wide else 1))
        for ends in pairs
    ]
    nodes = random.choice(size, min(size, random.integers(1, 3)), replace=False) + 1
    ports = [(int(node), float(random.choice([50, 50, 5, 600]))) for node in nodes]
    return Netlist(size, parts, ports, rate * 10 ** random.uniform(-0.7, 0.3))


def _pumped(random, netlist):
    for n in random.choice(len(netlist.parts), random.integers(1, 3)):
        netlist.parts[n] = netlist.parts[n]._replace(depth=random.uniform(0.02, 0.25), phase=random.uniform(-3, 3))
    return netlist


def strays(random, rate):
    return _connected(random, int(random.choice([2, 3, 4, 5, 6, 8, 14, 55])), rate, 0.4)


def pumped_strays(random, rate):
    return _pumped(random, _connected(random, int(random.choice([2, 2, 3, 3, 4, 5])), rate, 0.35))


def lines_and_blocks(random, rate, most=6):
    netlist = _connected(random, size := int(random.integers(2, most + 1)), rate, 0.15)
    for _ in range(random.integers(1, 4)):
        kind, impedance, delay = random.integers(3), float(random.choice([50, 75, 10])), 0.0
        if kind == 0:  # often a whole number of quarter waves long
            matrix = np.array([[0, 1], [1, 0]]) * random.choice([1, 1, 0.8])
            delay = random.choice([np.pi / 2, np.pi, 2 * np.pi, 10 ** random.uniform(-4, 1)]) / rate
        elif kind == 1:
            matrix = np.array(IDEAL_BLOCKS[random.integers(len(IDEAL_BLOCKS))], float)
        else:
            matrix = random.normal(size=(2, 2, 2)) @ [1, 1j]
            matrix *= random.uniform(0.5, 1) / np.linalg.norm(matrix, 2)
        if len(matrix) <= size:
            nodes = tuple(int(each) + 1 for each in random.choice(size, len(matrix), replace=False))
            netlist.boxes.append(Box(nodes, matrix, impedance, delay))
    return netlist


def pumped_lines(random, rate):
    return _pumped(random, lines_and_blocks(random, rate, 3))


def switches(random, rate):
    size = int(random.integers(2, 4))
    parts = [_part("C", (size, 0), rate, random.uniform(-2, 0.5))]
    for node in range(2, size + 1):
        start = random.integers(4) / 8
        closed, off = (start, start + random.integers(1, 5) / 8), 10 ** random.uniform(5, 12)
        parts.append(
            Part("R", int(random.integers(1, node)), node, 10 ** random.uniform(-1, 1.5), closed=closed, off=off)
        )
    for kind in (kinds := random.choice([*"RRCCCL"], random.integers(3), replace=False)):
        # A stray would ring with a coil, for more cycles than a quick case can follow.
        decades = random.uniform(-1, 1) if "L" in kinds else random.uniform(-7, 10)
        parts.append(_part(kind, _pair(random, size), rate, decades))
    if random.random() < 0.3:  # a supercapacitor or a wire in series with the first capacitor
        parts[0] = parts[0]._replace(first=size + 1)
        parts.append(_part(random.choice([*"RC"]), (size, size := size + 1), rate, random.uniform(-13, -4)))
    return Netlist(size, parts, [(1, 50.0), (size, 200.0)][: random.integers(1, 3)], rate * random.uniform(0.5, 2))


def circuit_of(netlist):
    elements = []
    for part in netlist.parts:
        ends = part.first, part.second
        if part.closed:
            elements.append(hh.Switch(*ends, closed=part.closed, on=part.value, off=part.off))
            continue
        waveform = hh.Waveform.cosine(part.depth, phase=part.phase) if part.depth else None
        kind = {"R": hh.Resistor, "L": hh.Inductor, "C": hh.Capacitor}[part.kind]
        elements.append(kind(*ends, part.value, modulation=waveform, reciprocal=bool(waveform) and part.kind != "C"))
    for nodes, matrix, impedance, delay in netlist.boxes:
        if delay:
            elements.append(
                hh.TransmissionLine(*nodes, impedance=impedance, delay=delay, loss=-20 * np.log10(matrix[0, 1]))
            )
        else:
            elements.append(hh.Block(nodes, frequencies=[0, 1e15], S=[matrix.conj()] * 2, impedances=impedance))
    ports = [hh.Port(str(node), impedance) for node, impedance in netlist.ports]
    return hh.Circuit(elements, ports=ports, w=netlist.w if netlist.is_modulated else None)


def _frequencies(random, netlist, rate, *, with_zero):
    """A band, and the places in it that are judged. One may put a sideband on 0 Hz."""
    span = 0.5 if netlist.is_modulated else 3
    band = np.append(rate, rate * 10 ** random.uniform(-span, span, random.choice([0, 2, 11])))
    is_real = all(np.isrealobj(each.matrix) for each in netlist.boxes)  # or else S jumps at 0 Hz
    if with_zero and is_real and netlist.is_modulated and random.random() < 0.5:
        band[0] = random.integers(1, 3) * netlist.w
    return band, range(min(len(band), 1 if netlist.is_modulated or netlist.size > 20 else 3))


def _call(trial, analysis, netlist, **options):
    """Where nothing does work, the circuit cannot be unstable."""
    does_work = any(each.depth and (each.kind != "R" or netlist.boxes) for each in netlist.parts)
    found = trial.call(analysis, circuit_of(netlist), tol=TOL, check_stability=not does_work, **options)
    if found.stability == "unstable":
        trial.faults.append("a passive circuit is unstable")
    if np.isnan(found.get("error", 0)).any():
        raise hh.ConvergenceError(trial.warned[0])
    return found


def _reach(netlist):
    return REACH * netlist.is_modulated


def _rim(values):
    """The share of the outermost harmonics, which are along the first axis."""
    return OWN_ERROR + (len(values) > 1) * 3 * np.linalg.norm(values[[0, -1]]) / max(np.linalg.norm(values), 1e-300)


def scattering(trial, netlist, rate, random, **options):
    band, places = _frequencies(random, netlist, rate, with_zero=True)
    found = _call(trial, hh.scattering, netlist, frequency=band, **options)
    for n in places:
        if any(each.closed for each in netlist.parts):
            orders = [-2, -1, 0, 1]
            exact, own = references.switched_scattering(netlist, band[n], orders)[..., None], OWN_ERROR
        else:
            orders = range(-_reach(netlist), _reach(netlist) + 1)
            own = _rim(exact := references.scattering(netlist, band[n], _reach(netlist)))
        matrix = found.S[n].reindex(harmonic=orders, fill_value=0).values[..., : exact.shape[2]]
        miss, size = (np.linalg.norm(each, axis=(0, 1)) for each in (matrix - exact, exact))
        trial.compare("S", miss / np.maximum(size, 1), found["error"].values[n], TOL, own)


def _amplitudes(netlist, frequency, node):
    """Shape (harmonic, site), with the sites in the circuit's order; and the least size of which digits are asked."""
    circuit, ((volts,), _, rates) = (
        circuit_of(netlist),
        references.voltages(netlist, frequency, [node], _reach(netlist)),
    )
    fluxes = (volts / (-1j * rates[:, None]))[:, [int(name) - 1 for name in circuit.names]]
    references_of_sites = circuit.network().reference_frequency(np.arange(netlist.size))
    return fluxes * (1 + rates[:, None] / references_of_sites), 1e-6 / frequency * bool(netlist.boxes)


def steady_state(trial, netlist, rate, random, **options):
    frequency, node = rate * 10 ** random.uniform(-0.5, 0.5), netlist.ports[0][0]
    found = _call(trial, hh.steady_state, netlist, pump=str(node), frequency=frequency, **options)
    parts, least = _amplitudes(netlist, frequency, node)
    miss = np.linalg.norm(found.amplitude.values - parts.sum(axis=0)) / max(np.linalg.norm(parts.sum(axis=0)), least)
    trial.compare("amplitude", miss, found.error_estimate, TOL, _rim(parts))


def spectrum(trial, netlist, rate, random, **options):
    (band, places), node = _frequencies(random, netlist, rate, with_zero=False), netlist.ports[0][0]
    found = _call(trial, hh.response_spectrum, netlist, pump=str(node), frequency=band, **options)
    for n in places:
        parts, least = _amplitudes(netlist, band[n], node)
        exact = np.linalg.norm(parts.sum(axis=0)) ** 2
        miss = abs(found.total_intensity.values[n] - exact) / max(exact, least**2)
        trial.compare("intensity", miss, found["error"].values[n], TOL, 2 * _rim(parts))


def noise(trial, netlist, rate, random, **options):
    """With switches, lines or blocks all is equally warm, and so each port gives out kT."""
    band, places = _frequencies(random, netlist, rate, with_zero=True)
    is_even = bool(netlist.boxes) or any(each.closed for each in netlist.parts)
    if is_even:
        netlist.parts = [each if each.kind == "R" else each._replace(depth=0.0) for each in netlist.parts]
    outside = KELVIN * (np.ones if is_even else lambda count: random.uniform(0.2, 3, count))(len(netlist.ports))
    temperatures = {"temperature": KELVIN, "port_temperatures": dict(enumerate(outside, 1))}
    found = _call(trial, hh.noise, netlist, frequency=band, **temperatures, **options)
    if any(each.closed for each in netlist.parts):
        exact = abs(references.switched_scattering(netlist, band[0], [0])[0]) ** 2
        trial.compare(
            "gain", abs(10 ** (found.gain.values[0, :, 0] / 10) - exact), found["error"].values[0], TOL, OWN_ERROR
        )
    for n in range(len(band)) if is_even else places:
        parts = (
            outside[None]
            if is_even
            else references.noise_temperatures(netlist, band[n], _reach(netlist), KELVIN, outside)
        )
        miss = abs(found.spectrum.values[n] / BOLTZMANN / parts.sum(axis=0) - 1)
        trial.compare("noise", miss, found["error"].values[n], TOL, 1e-9 + _rim(abs(parts) ** 0.5))


# Their number is prime, so that every kind meets every backend in turn.
KINDS = (
    *[(family, judge) for family in (strays, pumped_strays) for judge in (scattering, steady_state, spectrum, noise)],
    *[(lines_and_blocks, judge) for judge in (scattering, steady_state, spectrum, noise)],
    (pumped_lines, scattering),
    (pumped_lines, noise),
    (switches, scattering),
    (switches, scattering),
    (switches, noise),
)


def case(seed, backend):
    """Its name, and a function that judges it in a trial."""
    random, (family, judge) = np.random.default_rng([23, seed]), KINDS[seed % len(KINDS)]
    netlist = family(random, rate := 10 ** random.uniform(2, 8))
    name = f"{family.__name__} of {netlist.size} nodes {judge.__name__} {backend}"
    return name, lambda trial: judge(trial, netlist, rate, random, backend=backend)
