"""Thermal and vacuum noise, at a device's ports or in the motion of its sites."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import hbar as HBAR
from scipy.constants import k as BOLTZMANN

from .. import backends
from ..core import checks
from ..core.accuracy import warn_if_short
from ..core.arrays import Array
from ..core.labels import DECIBELS, FREQUENCY, HERTZ, NUMBER, RADIANS_PER_SECOND, Dimension
from ..core.progress import watched
from ..core.results import result
from ..core.types import Quantities, Quantity, Site
from ..core.units import angular_grid, quantity
from ..errors import InputError
from ..harmonic.base.entries import Toned
from ..harmonic.signals.adjoint import transposed
from ..harmonic.signals.fluctuations import Baths, mean_energy
from ..models.base.equation import DAMPING, MASS, STIFFNESS
from ..models.base.layout import suggestion
from ..models.circuits.circuit import as_circuit
from ..models.kinds.device import Port
from ..models.kinds.model import Model, cut_to_tones, layout_of
from ..models.kinds.network import Network
from ..models.views.force import Force
from ..newton.linearised import SmallSignal
from ..planning.limits import FEW_SITES
from ..questions.response import NoiseJob, respond_to
from .scattering import scattering, with_ports

_KELVIN, _WATTS_PER_HERTZ, _DENSITY = map(Dimension, ("K", "W/Hz", "coordinate^2/Hz"))
_LEAST_GAIN = 1e-40
# No analysis takes a smaller tol.
_FINEST_TOL = 1e-14


@watched("noise")
def noise(
    model: Model,
    *,
    frequency: Quantities,
    temperature: Quantity,
    port_temperatures: Mapping[str | int, Quantity] | None = None,
    ports: Iterable[Port] | None = None,
    sites: Sequence[Site] | None = None,
    tol: float = 1e-6,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """The noise of a linear or linearised model in SI units, from all its losses and ports, at every sideband.

    ``temperature`` is in kelvin, and ``port_temperatures`` gives some ports, by name, another one. Spectra are
    one-sided, per hertz, and include the vacuum's half quantum. The other options are those of ``scattering``.

    Returns
    -------
    For each ``output`` port: the ``spectrum`` in W/Hz, the same in ``photons``, and ``squeezing``, the least noise of
    any quadrature of this frequency and its ``idler_frequency``, in dB above the vacuum. For each ``input`` too:
    ``gain``; what the device adds, referred to the input, as ``added_photons`` and ``noise_temperature``; the
    ``noise_figure`` for a source at that port's temperature; and the ``quantum_efficiency``, 1/(1 + 2 · added_photons).
    For the ``sites``, by default all of a small model that has no ports: the ``displacement_spectrum``.
    """
    arguments = dict(locals())
    model, frequencies, tol = with_ports(model, ports), angular_grid("frequency", frequency), checks.tolerance(tol)
    checks.positive("frequency", frequencies.min())
    small, names = SmallSignal(model, "noise", multiports=True), list(getattr(model, "port_names", ()))
    network, temperatures = small.network, _temperatures(temperature, port_temperatures, names)
    engine, chosen = backends.select_for("noise", arguments | {"model": model}), _sites(model, sites, bool(names))
    if network.jumps and (network.jumps.order == DAMPING).any():
        options = {name: arguments[name] for name in ("tol", "harmonics", "check_stability", "method", "backend")}
        found, details = _of_switches(model, network, frequencies, temperatures, chosen, options)
    else:
        network, conversion = cut_to_tones(network, "noise is summed over sidebands"), small.conversion(method)
        circuit = None if small.network.jumps else as_circuit(model)
        network = network if circuit or conversion else network.by_rows(engine.comm)
        parts = conversion.parts if conversion else [_held_coefficients(network)]
        port_sites = getattr(model, "port_sites", chosen[:0])
        admittances = np.array([1 / each.impedance for each in getattr(model, "ports", ())])
        baths = Baths(network, parts, port_sites, admittances, temperatures, circuit.branches if circuit else None)
        job = NoiseJob.of(
            network if conversion else transposed(network),
            engine,
            check=check_stability and small.growth_job(engine),
            conversion=conversion,
            forces=[Force(site[None], np.ones(1, complex), None) for site in np.append(port_sites, chosen)],
            frequencies=frequencies,
            circuit=circuit,
            original=network,
            baths=baths,
            port_sites=port_sites,
            sites=chosen,
            tol=tol,
            harmonics=harmonics,
            asked=method,
        )
        found, details = respond_to(job)
    variables = _port_variables(found, frequencies, temperatures[:-1]) if names else {}
    coords: dict[str, Any] = {
        "frequency": RADIANS_PER_SECOND(frequencies),
        "frequency_hz": HERTZ(("frequency", frequencies / (2 * np.pi))),
    }
    coords |= dict.fromkeys(("output", "input"), np.array(names, object)) if names else {}
    if chosen.size:
        roles = [] if names else ["table", "headline"]
        variables["displacement_spectrum"] = _DENSITY((("frequency", "site"), found["motion"]), *roles)
        labels = {name: ("site", values) for name, values in layout_of(model).labels_at(chosen).items()}
        coords |= {"site": NUMBER(chosen, "detail")} | labels
    variables["error"] = NUMBER(("frequency", found["error"]), "error")
    attrs = {"backend": engine.name, "ranks": engine.comm.size, "temperature": _KELVIN(temperatures[-1]), "tol": tol}
    return result("noise", model, variables, coords, **attrs, error_estimate=np.nanmax(found["error"]), **details)


def _held_coefficients(network: Network) -> Toned:
    sites = network.held_sites
    own = Toned.of_rows(network.rows(sites), (1, 0))
    return dataclasses.replace(own, entries=own.entries._replace(row=own.entries.row + int(sites[0])))


def _sites(model: Model, sites: Any, has_ports: bool) -> Array:
    layout = layout_of(model)
    if sites is None and (has_ports or layout.size <= FEW_SITES):
        return np.arange(0 if has_ports else layout.size)
    if isinstance(sites, str) or not isinstance(sites, Collection) or not len(sites):
        raise InputError("sites must be a list of those whose motion is wanted, unless the model has ports")
    return np.array([layout.index(each, "sites") for each in sites])


def _temperatures(inside: Any, given: Any, names: list[str]) -> Array:
    """Of the ports, and then of the rest."""

    def kelvin(field: str, value: Any) -> float:
        return checks.non_negative(field, quantity(field, value, "temperature"))

    values = np.full(len(names) + 1, kelvin("temperature", inside))
    if not isinstance(given, Mapping | None):
        raise InputError('port_temperatures must be a dict of port name to kelvin, such as {"1": 290}')
    for name, value in (given or {}).items():
        if str(name) not in names:
            raise InputError(f"port_temperatures: there is no port called {name!r}{suggestion(str(name), names)}")
        values[names.index(str(name))] = kelvin("port_temperatures", value)
    return values


def _of_switches(
    model: Model, network: Network, frequencies: Array, temperatures: Array, sites: Array, options: dict[str, Any]
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Switches do no work. So where all is equally warm, each port gives out what it would without them."""
    thermal = BOLTZMANN * temperatures[-1]
    quantum = (HBAR * max(frequencies.max(), network.w) / thermal) ** 2 if thermal else np.inf
    if sites.size or np.ptp(temperatures) or network.varies(STIFFNESS) or network.varies(MASS) or quantum > 1e-4:
        raise InputError(
            "model: the noise of switches is known only at the ports, where nothing else is modulated, and all is at "
            "one temperature far above ħω/k. Otherwise give the resistance a smooth waveform"
        )
    tol, finer = options["tol"], max(options["tol"] / 4, _FINEST_TOL)  # a gain is the square of S
    options = options | {"tol": finer}
    found = scattering(model, frequency=frequencies, **options)
    errors = 2 * found["error"].values + quantum / 12
    if found.error_estimate <= finer:  # or else it has warned already
        warn_if_short(np.nanmax(errors), tol, "the noise of switches is known only far above ħω/k. Raise tol")
    quanta = np.outer(mean_energy(frequencies, temperatures[-1]) / (HBAR * frequencies), np.ones(len(temperatures) - 1))
    quanta[np.isnan(errors)] = np.nan
    spectra = {"quanta": quanta, "least": quanta, "gain": 10 ** (found.gain.values / 10), "idler": np.nan * frequencies}
    details = {name: found.attrs[name] for name in ("method", "stability")}
    return spectra | {"error": errors}, details


def _port_variables(found: dict[str, Array], frequencies: Array, temperatures: Array) -> dict[str, Any]:
    quantum, gain = HBAR * frequencies[:, None], np.maximum(found["gain"], _LEAST_GAIN)
    entering, referred = (
        (mean_energy(frequencies[:, None], temperatures) / quantum)[:, None],
        found["quanta"][..., None] / gain,
    )
    added, ports, pairs = np.maximum(referred - entering, 0), ("frequency", "output"), ("frequency", "output", "input")
    return {
        "spectrum": _WATTS_PER_HERTZ((ports, found["quanta"] * quantum)),
        "photons": NUMBER((ports, found["quanta"])),
        "squeezing": DECIBELS((ports, 10 * np.log10(np.maximum(2 * found["least"], _LEAST_GAIN)))),
        "idler_frequency": FREQUENCY(("frequency", found["idler"])),
        "gain": DECIBELS((pairs, 10 * np.log10(gain))),
        "noise_figure": DECIBELS((pairs, 10 * np.log10(1 + added / entering)), "table", "headline"),
        "noise_temperature": _KELVIN((pairs, added * quantum[..., None] / BOLTZMANN)),
        "added_photons": NUMBER((pairs, added)),
        "quantum_efficiency": NUMBER((pairs, 1 / (1 + 2 * added))),
    }
