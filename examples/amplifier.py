"""A parametric amplifier, up to the threshold where it oscillates by itself."""

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

import hhspectral as hh

CARRIER, Q = hh.angular("10 MHz"), 50.0


def amplifier(depth: float) -> hh.Circuit:
    """The 50 Ω port is the only loss, and gives the tank its Q."""
    impedance, pumped = 50 / Q, hh.Waveform.cosine(depth)
    tank = [
        hh.Capacitor("tank", "0", 1 / (CARRIER * impedance), modulation=pumped),
        hh.Inductor("tank", "0", impedance / CARRIER),
    ]
    return hh.Circuit(tank, ports=[hh.Port("tank", 50)], modulation_frequency="20 MHz")


def weak_pump_gain(depth: float, frequency: np.ndarray) -> np.ndarray:
    """In dB, from the rotating-wave equations of signal and idler."""
    gamma, pump, offset = CARRIER / (2 * Q), depth * CARRIER / 4, frequency - CARRIER
    return 20 * np.log10(abs((gamma**2 + offset**2 + pump**2) / ((gamma - 1j * offset) ** 2 - pump**2)))


if __name__ == "__main__":
    threshold = brentq(lambda depth: float(hh.stability(amplifier(depth)).growth_rate), 0.01, 0.1)
    print(f"threshold at depth {threshold:.5f}; weak-pump theory gives 2/Q = {2 / Q}")
    frequency, figure = CARRIER * np.linspace(0.985, 1.015, 301), Figure((6, 4.3), layout="constrained")
    axes = figure.subplots()
    for share in (0.5, 0.75, 0.9, 0.98):
        result = hh.scattering(amplifier(share * threshold), frequency=frequency)
        axes.plot(result.frequency_hz / 1e6, result.gain[:, 0, 0], label=f"{share:.0%} of threshold")
        axes.plot(result.frequency_hz / 1e6, weak_pump_gain(share * threshold, frequency), "k:", lw=1)
    axes.set(xlabel="frequency (MHz)", ylabel="gain (dB)", title="Parametric gain; dotted, the weak-pump formula")
    axes.legend()
    figure.savefig("amplifier.png", dpi=110)
