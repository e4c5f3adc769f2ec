"""The scattering matrix, with its sidebands."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from .. import backends
from ..core import checks
from ..core.labels import DECIBELS, FREQUENCY, HERTZ, NUMBER, OHMS, RADIANS_PER_SECOND
from ..core.progress import watched
from ..core.results import result
from ..core.types import Quantities
from ..core.units import angular_grid
from ..errors import InputError
from ..models.circuits.circuit import as_circuit
from ..models.kinds.device import Device, Port, has_ports
from ..models.kinds.model import Model
from ..models.views.force import Force
from ..newton.linearised import SmallSignal
from ..questions.response import WavesJob, respond_to

_FLOOR_DB = -400.0


@watched("scattering")
def scattering(
    model: Model,
    *,
    frequency: Quantities,
    ports: Iterable[Port] | None = None,
    tol: float = 1e-6,
    harmonics: int | tuple[int, int] | None = None,
    check_stability: bool = True,
    method: str = "auto",
    backend: str = "auto",
) -> xr.Dataset:
    """The S-matrix: waves out, at ω + m w, for a unit wave in at each ``frequency`` ω (rad/s, or text with a unit).

    S follows the engineering convention e^{+jωt}, as Touchstone files and scikit-rf do. ``ports`` are attached
    to a model that has none of its own. ``tol`` is the error of all the waves that leave, relative to the wave that
    enters, or to themselves if they are larger. The other options are those of ``steady_state``.

    Returns
    -------
    ``S(frequency, harmonic, output, input)``. For harmonic 0, ``gain`` = 20 log10 |S| and ``isolation``, the gain
    from input to output less that back, both in dB. ``error`` per frequency. About a state with two tones, S also
    has the axis ``sideband``, in steps of the attribute ``sideband_spacing``.
    """
    arguments = dict(locals())
    model = with_ports(model, ports)
    if not has_ports(model):
        raise InputError("the model has no ports: give ports=[Port(site, impedance), …], or [[ports]] in its file")
    frequencies, tol = angular_grid("frequency", frequency), checks.tolerance(tol)
    small = SmallSignal(model, "scattering", multiports=True)
    network, state = small.network, small.two_tones
    engine = backends.select_for("scattering", arguments | {"model": model})
    if network.degree == 2:
        checks.positive("frequency", frequencies.min())
    roots = np.array([port.impedance for port in model.ports]) ** -0.5
    # A unit wave on a line of admittance G drives its site with the force, or current, 2√G; and a mode with i√G.
    pushes = roots[:, None] * (2 + 0j if network.degree == 2 else 1j)
    sites = np.asarray(model.port_sites)[:, None]
    drives = [Force(site, push, None) for site, push in zip(sites, pushes, strict=True)]
    conversion = small.conversion(method)
    job = WavesJob.of(
        network,
        engine,
        check=check_stability and (small.growth_job(engine) if state else True),
        conversion=conversion,
        forces=drives,
        frequencies=frequencies,
        port_sites=model.port_sites,
        roots=roots,
        tol=tol,
        harmonics=harmonics,
        asked=method,
        circuit=as_circuit(model),
    )
    (outgoing, errors, window, sidebands), details = respond_to(job)
    matrix = outgoing.transpose(0, 3, 2, 1).conj().reshape(len(frequencies), len(window), -1, len(roots), len(roots))
    direct = matrix[:, -window.low, -sidebands.low]
    direct -= np.eye(len(roots))
    gain = 20 * np.log10(np.maximum(abs(direct), 10 ** (_FLOOR_DB / 20)))
    axes = ("frequency", "harmonic", *["sideband"] * bool(state), "output", "input")
    pairs = ("frequency", "output", "input")
    variables = {
        "S": NUMBER((axes, matrix if state else matrix[:, :, 0]), "table"),
        "gain": DECIBELS((pairs, gain), "headline"),
        "isolation": DECIBELS((pairs, gain - gain.transpose(0, 2, 1))),
        "error": NUMBER(("frequency", errors), "error"),
    }
    names = np.array(model.port_names, object)
    coords = {
        "frequency": RADIANS_PER_SECOND(frequencies),
        "frequency_hz": HERTZ(("frequency", frequencies / (2 * np.pi))),
        "harmonic": NUMBER(window.harmonics, "detail"),
        "output": names,
        "input": names,
        "impedance": OHMS(("output", roots**-2)),
    }
    coords |= {"sideband": NUMBER(sidebands.harmonics, "detail")} if state else {}
    attrs = {
        "backend": engine.name,
        "ranks": engine.comm.size,
        "w": FREQUENCY(conversion.rates[0] if conversion else network.w),
        "sideband_spacing": FREQUENCY(state.rates[1] if state else None),
        "convention": "exp(+jωt)",
        "tol": tol,
    }
    return result("scattering", model, variables, coords, error_estimate=np.fmax.reduce(errors), **attrs, **details)


def with_ports(model: Model, ports: Iterable[Port] | None) -> Model:
    if ports is None:
        return model
    if getattr(model, "ports", ()):
        raise InputError("ports: the model already has ports of its own")
    return model.replace(ports=ports) if isinstance(model, Device) else Device(model, ports=ports)
