"""The steady state of a nonlinear model, and the linear model of small motions about it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..backends import ALONE, world
from ..backends.base import Backend
from ..core.accuracy import warn_if_short
from ..core.failures import guarded
from ..core.labels import FORCE, FREQUENCY
from ..core.resources import blas_threads
from ..core.results import PerSite
from ..errors import InputError
from ..io.netcdf import model_of
from ..models.base.description import still_alive
from ..models.builders.altered import Altered
from ..models.kinds.derived import gathered
from ..models.kinds.model import Model, model_with, network_of, solvable_network
from ..models.kinds.network import Network
from ..newton.excitation import Excitation, strengths_of
from ..newton.linearised import Linearised
from ..newton.path import Point
from ..newton.plans import finding_states
from ..newton.steady import Found, Solver
from ..newton.stored import Stored, guessed, holds_a_part, require_state, tone_labels, tone_variables, variables_of
from ..newton.system import System
from ..newton.tones import Tones
from ..questions.existence import reported
from .delivery import Delivery

DRIVE_ARGUMENTS = ("pump", "drive", "detuning", "frequency", "f", "bias")
_CURE = "It may swing in a way that never repeats: evolve shows that. For another branch, give a guess"


@guarded
def linearised(state: xr.Dataset | Model) -> Model:
    """The linear model of small motions about a nonlinear ``state``, with the sites and ports of the original.

    ``state`` is a result of ``steady_state``, or one point of a ``continuation``. For a model, the state is rest.
    The slope of the forces along the state is its modulation. Its ``w`` is twice the pump's frequency if the forces
    are odd and there is no bias. Every linear analysis takes it; with two tones, only ``scattering``, ``noise`` and
    ``stability`` do. For a state from ``gather="own"`` all ranks must call this, and each keeps only its own rows.
    """
    if not isinstance(state, xr.Dataset):
        if not network_of(state).laws:
            return state
        network = network_of(state := gathered(state))
        tones, size = Tones.of((), network.w if network.is_modulated else None), network.size
        rest = Stored(tones, np.array([network.w, 0.0]), np.zeros((size, 2, 1), complex), 0, np.zeros(size))
        return Linearised.about(state, rest, 1e-12)
    require_state("state", state)
    model: Any = still_alive(state.attrs.get("model", "")) or model_of(state)
    if (name := state.attrs.get("over")) and state.attrs["varies"] != "the drive":
        if state.attrs["varies"] != "the model":
            raise InputError("state: its model came from a function. Build that model, and use this point as a guess")
        model = model_with(model, {name: state[name].item()})
    network = solvable_network(model, "linearised", laws=True)
    comm = world() if holds_a_part(state) or network.share else ALONE
    stored, tol = Stored.of("state", state, network.size, comm), float(state.attrs["tol"])
    if comm.size > 1 and stored.tones.is_periodic and not (system := System(network, comm)).floating.any:
        return Altered(model, stored.state(system, tol).network)
    found = Linearised.about(gathered(model), stored.gathered(comm), tol)
    _ = found.state.slopes  # now, so that a force that this program does not know is reported here
    return found


def nonlinear_steady_state(model: Model, network: Network, engine: Backend, given: Mapping[str, Any]) -> xr.Dataset:
    """``given`` holds the arguments of ``steady_state``."""
    if given["rwa"]:
        raise InputError("rwa=True is for linear models. With harmonics=1, a nonlinear one keeps a single harmonic")
    drive, tol = {name: given[name] for name in DRIVE_ARGUMENTS}, given["tol"]
    delivery = Delivery(model, engine.comm, True if given["gather"] is None else given["gather"], given["out"])
    with blas_threads(1):
        solver = Solver(network, engine, tol=tol, method=given["method"], harmonics=given["harmonics"])
        excitation = Excitation.of(model, solver.system.comm, **drive).sounding()
        with finding_states(solver, check=given["check_stability"]):
            found = settled_state(
                model, solver, excitation, given["guess"], given["subharmonic"], given["check_stability"]
            )
    state, point, jacobians = solver.state(found.problem, found.motion), found.point, solver.solving.jacobians
    warn_if_short(point.error, tol, cause_of_error(point, given["harmonics"]))
    (variables, coords), system = variables_of([state]), solver.system
    if given["drive"] is not None and excitation.forces:
        forces = np.array([each.between(system.first, system.last) for each in excitation.forces])
        axes, forces = (("tone", "site"), forces) if len(forces) > 1 else (("site",), forces[0])
        variables["drive"] = FORCE(PerSite(axes, forces, arranged=True))
    if excitation.bias is not None:
        variables["bias"] = FORCE(PerSite(("site",), excitation.bias[system.own], arranged=True))
    return delivery.result(
        "steady_state",
        variables,
        coords,
        backend=engine.name,
        ranks=engine.comm.size,
        branch=found.branch,
        **drive_attributes(excitation, given),
        **tone_variables([state]),
        tone_labels=tone_labels(state.tones),
        tol=tol,
        method=jacobians.method_used,
        newton_steps=jacobians.count,
        iterations=jacobians.iterations,
        harmonics=state.motion.basis.extent[0],
        residual=point.solve_error,
        truncation=point.truncation,
        aliasing=point.aliasing,
        error_estimate=point.error,
        **(reported(found.growth, _CURE) if found.growth and given["check_stability"] else {"stability": "unchecked"}),
    )


def cause_of_error(point: Point, harmonics: Any = None) -> str:
    """With its cure."""
    if harmonics is not None and point.truncation > point.error / 2:
        return f"harmonics = {harmonics} are too few. Raise that, or leave it out to have them chosen"
    return "rounding limits the accuracy this close to a resonance or a fold. Raise tol, or add loss"


def settled_state(
    model: Model, solver: Solver, excitation: Excitation, guess: Any, subharmonic: Any, check_stability: bool
) -> Found:
    tones = Tones.of(*excitation.rates_in(solver.system))
    tones, start = guessed(model, solver.system, solver.ranks, tones, guess, subharmonic)
    found = solver.find(excitation, tones, start)
    # Without a drive, only an instability can start a motion.
    if check_stability or (start is None and not excitation.forces and not tones.is_static):
        found = solver.settled(found, excitation, may_leave=start is None)
    solver.state(found.problem, found.motion).check_derivatives()
    return found


def drive_attributes(excitation: Excitation, given: Mapping[str, Any]) -> dict[str, Any]:
    if not excitation.forces:
        return {"f": 0.0}
    first, (omega, *second) = excitation.forces[0], excitation.frequencies
    f = np.array([each if each.imag else each.real for each in strengths_of(given["f"]) if each] or [0.0])
    return {
        "frequency": FREQUENCY(omega),
        "second_frequency": FREQUENCY(second[0] if second else None),
        "detuning": FREQUENCY(None if first.origin is None else omega - first.origin),
        "pump": first.pump,
        "f": None if given["drive"] is not None or np.iscomplexobj(f) else f.tolist() if len(f) > 1 else f.item(),
    }
