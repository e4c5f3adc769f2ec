"""Lattices with bonds of 0.2 w and a modulation of 0.4 w, and static spectra, against plain SciPy and a release.

python moderate_coupling.py [--release CHECKOUT_OF_9afbad1] [--side 100] [--large-side 500]
"""

import argparse
import json
import os
import sys

import numpy as np
import scipy.sparse as sp
from common import in_fresh_process, peak_gigabytes, relative_error, report, timed

import hhspectral as hh

OWN, BONDS, DEPTH, FREQUENCY = 10.25, 0.2, 0.4, 10.5


def neighbours(side: int) -> sp.csr_array:
    chain = sp.eye_array(side, k=1) + sp.eye_array(side, k=-1)
    return sp.csr_array(sp.kronsum(chain, chain))


def middle(side: int) -> int:
    return side // 2 * (side + 1)


def oscillators(side: int, loss: float = 0.02, disorder: float = 0.0) -> hh.Network:
    own = OWN + disorder * np.random.default_rng(0).uniform(-1, 1, side**2)
    phases = np.exp(0.5j * np.pi * np.indices((side, side)).sum(axis=0).ravel())
    stiffness = sp.diags_array(own**2) - 2 * BONDS * OWN * neighbours(side)
    modulation = {1: sp.diags_array(DEPTH * OWN * phases)}
    return hh.Network(mass=1, damping=2 * loss, stiffness=stiffness, modulation=modulation, w=1)


def steady_state(side: int, **options: float) -> tuple[np.ndarray, list[int]]:
    """With the default check of stability."""
    state = hh.steady_state(oscillators(side, **options), pump=middle(side), frequency=FREQUENCY)
    return state.amplitude.values, state.attrs["harmonics"]


def by_chebyshev(side: int, window: list[int], loss: float = 0.02, tol: float = 1e-6) -> np.ndarray:
    """The harmonic equations over 2ω_m are Hermitian but for −iγ, so a Chebyshev series inverts them."""
    model, harmonics = oscillators(side, loss), np.arange(window[0], window[1] + 1)
    rates, step = FREQUENCY + harmonics, sp.eye_array(len(harmonics), k=-1)
    whole = sp.kron(model.stiffness, sp.eye_array(len(rates))) - sp.diags_array(np.tile(rates**2, side**2))
    whole = whole + sp.kron(model.modulation[1], step) + sp.kron(model.modulation[1].conj(), step.T)
    scale = sp.diags_array(np.tile((2 * rates) ** -0.5, side**2))
    whole = sp.csr_array(scale @ whole @ scale)
    own = whole.diagonal().real
    reach = abs(whole).sum(axis=1) - abs(own)
    low, high = (own - reach).min(), (own + reach).max()
    matrix = sp.csr_array((whole - (high + low) / 2 * sp.eye_array(len(own))) * (4 / (high - low)))
    z = (2j * loss - high - low) / (high - low)
    ratio = min(z + np.sqrt(z * z - 1), z - np.sqrt(z * z - 1), key=abs)
    older = scale @ np.kron(np.arange(side**2) == middle(side), harmonics == 0) + 0j
    total, latest, weight = older / 2, matrix @ older / 2, ratio
    while abs(weight) > tol:
        total += weight * latest
        older, latest, weight = latest, matrix @ latest - older, weight * ratio
    x = scale @ total * 8 / ((high - low) * (ratio - 1 / ratio))
    return x.reshape(side**2, -1) @ (1 + rates / OWN)


def by_lanczos(hamiltonian: sp.csr_array, site: int, energies: np.ndarray, loss: float, steps: int = 500) -> np.ndarray:
    """The intensity from the continued fraction of the local Green's function."""
    latest, older, beside, terms = np.zeros(hamiltonian.shape[0], hamiltonian.dtype), 0, 0, []
    latest[site] = 1
    for _ in range(steps):
        image = hamiltonian @ latest - beside * older
        own = np.vdot(latest, image).real
        image -= own * latest
        beside = np.linalg.norm(image)
        older, latest = latest, image / beside
        terms.append((own, beside))
    green = 0
    for own, beside in terms[::-1]:
        green = 1 / (energies + 1j * loss - own - beside**2 * green)
    return -green.imag / loss


def measured(job: dict) -> dict:
    steady_state(36, **job["options"])
    seconds, (amplitude, _) = timed(lambda: steady_state(job["side"], **job["options"]))
    return {"seconds": seconds, "intensity": np.vdot(amplitude, amplitude).real, "gigabytes": peak_gigabytes()}


def in_release(checkout: str, job: dict) -> dict:
    earlier = os.environ.get("PYTHONPATH", "")
    os.environ["PYTHONPATH"] = checkout
    try:
        return in_fresh_process(__file__, job)
    finally:
        os.environ["PYTHONPATH"] = earlier


def main(release: str | None, side: int, large_side: int) -> None:
    steady_state(36)
    seconds, (amplitude, window) = timed(lambda: steady_state(side), 3)
    plain, exact = timed(lambda: by_chebyshev(side, window))
    report(f"steady state of {side} × {side}, seconds", seconds)
    report("  difference from a Chebyshev series in SciPy", relative_error(amplitude, exact), at_most=3e-6)
    report("  times faster than that", plain / seconds, at_least=1)
    for options in ({}, {"disorder": 0.2}, {"loss": 0.002}) if release else ():
        job = {"side": side, "options": options}
        now, before = in_fresh_process(__file__, job), in_release(release, job)
        faster = before["seconds"] / now["seconds"]
        report(f"  times faster than the release, {options or 'as it is'}", faster, at_least=None if options else 10)
        report("    difference in the intensity", abs(now["intensity"] / before["intensity"] - 1), at_most=4e-6)
    large = in_fresh_process(__file__, {"side": large_side, "options": {}})
    report(f"steady state of {large_side} × {large_side}, seconds", large["seconds"])
    report("  gigabytes", large["gigabytes"], at_most=6)

    band, options = FREQUENCY + np.linspace(-0.5, 0.49, 101), {"check_stability": False}
    ports = [hh.Port(middle(side) + each, damping=0.3) for each in (0, 3)]
    spectrum, _ = timed(lambda: hh.response_spectrum(oscillators(side), pump=middle(side), frequency=band, **options))
    waves, _ = timed(lambda: hh.scattering(oscillators(side), ports=ports, frequency=band, **options))
    report("a spectrum of 101 points over all of w, in steady states", spectrum / seconds)
    report("an S-matrix of two ports at those points, in steady states", waves / seconds)

    hops, energies = -neighbours(2 * side), np.linspace(-4, 4, 201)
    turned = sp.triu(hops).multiply(np.exp(0.5j * np.pi * (np.arange(4 * side**2) // (2 * side)))[:, None])
    for name, hamiltonian in (("real", hops), ("complex", sp.csr_array(turned + turned.conj().T))):
        model, site = hh.CoupledModes(hamiltonian=hamiltonian - 0.05j * sp.eye_array(4 * side**2)), middle(2 * side)
        plain, exact = timed(lambda h=hamiltonian, s=site: by_lanczos(h, s, energies, 0.05), 3)
        seconds, found = timed(lambda m=model, s=site: hh.response_spectrum(m.replace(), pump=s, frequency=energies), 3)
        report(f"static spectrum of {2 * side} × {2 * side}, {name} hops, seconds", seconds)
        report("  difference from Lanczos in SciPy", abs(found.total_intensity.values / exact - 1).max(), at_most=1e-4)
        report("  times faster than that", plain / seconds)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        print(json.dumps(measured(json.loads(sys.argv[1]))))
    else:
        parser = argparse.ArgumentParser(description=__doc__)
        parser.add_argument("--release")
        parser.add_argument("--side", type=int, default=100)
        parser.add_argument("--large-side", type=int, default=500)
        main(**vars(parser.parse_args()))
