"""A circulator with no magnet: three LC resonators in a ring, modulated 120° apart."""

import numpy as np

import hhspectral as hh


def circulator(depth: float = 0.2) -> hh.Circuit:
    elements = []
    for number, (node, following) in enumerate(("ab", "bc", "ca")):
        varactor = hh.Waveform.cosine(depth, phase=f"{120 * number} deg")
        elements.append(hh.Capacitor(node, "0", "4.7 nF", modulation=varactor))
        elements += [hh.Inductor(node, "0", "100 nH"), hh.Inductor(node, following, "330 nH")]
    return hh.Circuit(elements, ports=[hh.Port(node, "50 ohm") for node in "abc"], modulation_frequency="2 MHz", Q=1000)


if __name__ == "__main__":
    result = hh.scattering(circulator(), frequency=np.linspace(hh.angular("9.3 MHz"), hh.angular("11.3 MHz"), 201))
    best = result.isel(frequency=int(np.argmax(result.isolation.values[:, 1, 0])))
    print(f"at {float(best.frequency_hz) / 1e6:.2f} MHz, 1 → 2 passes {best.gain.values[1, 0]:.1f} dB", end=" ")
    print(f"and 2 → 1 passes {best.gain.values[0, 1]:.1f} dB")
    hh.plot(result, "circulator.png")
    hh.write_netlist(circulator(), "circulator.cir", pump="a", frequency="10.31 MHz", current=1e-3, duration=1e-5)
