"""Models against the methods that they take by themselves. Each is judged against an independent answer.

A route is the result's ``methods_tried``, without counts, reasons and the word "answered".
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import large_judges as exact
import numpy as np
import other_judges as other
from separable import Grid, M, cut_to_tones, mesh, oscillators, resonators

import hhspectral as hh


@dataclass
class Route:
    judge: Callable
    lattice: object
    methods: str
    options: dict = field(default_factory=dict)
    #: Part of the one warning that is due.
    warning: str = ""
    #: The methods under PETSc, where the route is to be tested there too.
    under_petsc: str = ""


def fast(*shape, **changes):
    """Weakly coupled oscillators far above w, as in the paper."""
    rates = {"carrier": 12.3, "bonds": 0.015, "depth": 0.3, "loss": 0.02}
    return oscillators(Grid(*shape, disorder=0.3), **rates | changes)


def slow(*shape, **changes):
    return fast(*shape, **{"carrier": 1.3, "depth": 0.2} | changes)


def strong(*shape):
    return slow(*shape, bonds=0.6, depth=0.1)


def drum(*shape, **changes):
    return mesh(Grid(*shape), **{"lowest": 2.3, "depth": 0.1, "loss": 0.02} | changes)


def pairs(*shape, **changes):
    rates = {"carrier": 7.0, "bonds": 0.015, "depth": 0.3, "loss": 0.02}
    return resonators(Grid(*shape, disorder=0.3), **rates | changes)


def switched(*shape):
    return fast(*shape, square=0.1, depth=0)


SWITCHED = slow(31, 32, square=0.02, depth=0)
# Explicit steps cross no jump where the mass couples sites, and find no modes there if the network is in two parts.
COUPLED_MASSES = slow(51, 50, square=0.02, depth=0)
COUPLED_MASSES.terms[M, 0] = (1, 1e-3)
TWO_SHEETS = slow(36, 35, square=0.02, depth=0)
TWO_SHEETS.terms = {term: tuple(np.multiply.outer(pair, np.eye(2))) for term, pair in TWO_SHEETS.terms.items()}
TWO_SHEETS.square = tuple(np.multiply.outer(TWO_SHEETS.square, np.diag([1, 0.5])))
COUPLED_MASSES, TWO_SHEETS = (cut_to_tones(each, 32) for each in (COUPLED_MASSES, TWO_SHEETS))
CUT = "cut off after 32 tones"
UNCHECKED, SHORT = {"check_stability": False}, {"periods": 3, "from_rest": True}
ON_SITES = "coarse operator: polynomial; response: sites iteration"
ON_SITES_BY_LU = "coarse operator: LU; response: sites iteration"
FROM_MAP = "response: one-period map; growth: the response's own map"
ON_MAP = f"steps: envelope; steps: driven envelope; {FROM_MAP}"
BY_SITES = "coarse operator: LU; modes: shift-invert by sites iteration"
BY_MAP = "steps: envelope; modes: shift-invert on the sparse map"
POLYNOMIAL = f"{ON_SITES}; growth: screen"
SEARCH = "growth: invariant gave up; steps: sparse map; fastest mode: shift-invert; growth: search"

RESPONSES = {
    "a few sites": Route(
        exact.steady_state,
        fast(4),
        "response: band LU; growth: screen",
        under_petsc="response: sparse LU; growth: screen",
    ),
    "a lattice": Route(exact.steady_state, fast(32, 33), f"{ON_SITES}; growth: screen"),
    "a large lattice": Route(exact.steady_state, fast(64, 65), POLYNOMIAL, under_petsc=POLYNOMIAL),
    "a static lattice": Route(exact.steady_state, fast(30, 31, depth=0), f"{ON_SITES}; growth: passive"),
    "coupled modes": Route(exact.steady_state, pairs(25, 26), f"{ON_SITES}; growth: Hermitian"),
    "coupled modes, uneven loss": Route(
        exact.steady_state, pairs(25, 26, imbalance=0.01), f"{ON_SITES_BY_LU}; growth: passive"
    ),
    "strong bonds": Route(
        exact.steady_state,
        strong(30, 31),
        "response: mean iteration; growth: screen gave up; "
        "growth: invariant gave up; steps: sparse map gave up; growth: search",
    ),
    "a mesh": Route(
        exact.steady_state,
        drum(40, 41, lowest=0.7),
        "response: mean iteration; growth: reduced model",
        under_petsc="response: mean iteration; growth: reduced model",
    ),
    "a static mesh": Route(
        exact.steady_state, drum(30, 31, lowest=0.7, depth=0), "response: sparse LU; growth: passive"
    ),
    "a string": Route(
        exact.steady_state,
        drum(400, lowest=0.15),
        "factors: along the chain; response: sparse LU; growth: reduced model",
    ),
    "a square wave": Route(exact.steady_state, switched(5, 6), "response: shooting", UNCHECKED),
    "a square wave with coupled masses": Route(
        exact.steady_state, COUPLED_MASSES, f"{ON_SITES}; response: cut to tones", UNCHECKED, CUT
    ),
    "spectrum of a small lattice": Route(exact.spectrum, fast(6, 7), ON_MAP),
    "spectrum of a lattice": Route(exact.spectrum, fast(32, 33), ON_MAP, under_petsc=ON_MAP),
    "spectrum with strong bonds": Route(exact.spectrum, strong(12, 13), f"decay: adiabatic gave up; {FROM_MAP}"),
    "spectrum of a mesh": Route(
        exact.spectrum, drum(30, 31, lowest=2), "response: grown basis; growth: reduced model", {"points": 12}
    ),
    "ports on a lattice": Route(exact.scattering, fast(20, 21), f"{ON_SITES}; growth: screen"),
    "noise of a lattice": Route(exact.noise, fast(20, 21), f"{ON_SITES}; growth: screen"),
    "nothing weak": Route(
        exact.steady_state,
        fast(26, 27, bonds=0.2, depth=0.4),
        "steps: envelope; steps: sparse map; response: period iteration; growth: screen",
    ),
    "coupled modes, nothing weak": Route(
        exact.steady_state,
        pairs(26, 27, bonds=0.2, depth=0.4),
        "steps: envelope; steps: driven envelope; response: period iteration; growth: Hermitian",
    ),
    "ports, nothing weak": Route(
        exact.scattering,
        pairs(24, 25, bonds=0.2, depth=0.4),
        "steps: envelope; steps: driven envelope; steps: sparse map; response: one-period map; growth: passive",
    ),
    "spectrum of coupled modes": Route(
        exact.spectrum,
        pairs(25, 26),
        "steps: envelope; steps: driven envelope; response: one-period map; growth: Hermitian",
    ),
    "spectrum of a static lattice": Route(
        exact.spectrum, fast(30, 31, depth=0), "response: Lanczos sweep; growth: passive"
    ),
    "ports on a static lattice": Route(
        exact.scattering, pairs(30, 31, depth=0), "response: Lanczos sweep; growth: passive"
    ),
    "a fine mesh": Route(
        exact.steady_state, drum(40, 41), "response: grown basis", UNCHECKED, under_petsc="response: grown basis"
    ),
    "a deep modulation of a mesh": Route(
        other.mathieu_modes,
        drum(30, 31, lowest=1.5, depth=0.3),
        "response: mean iteration gave up; response: basis after a stall",
    ),
    "a mesh with many low modes": Route(
        exact.steady_state, drum(30, 31, lowest=0.2, depth=0.05), "response: mean iteration; growth: energy"
    ),
    "a square wave on many sites": Route(
        exact.steady_state,
        SWITCHED,
        "response: sparse shooting; growth: invariant",
        under_petsc="response: sparse shooting; growth: invariant",
    ),
    "spectrum under a square wave": Route(
        exact.spectrum, SWITCHED, "decay: adiabatic gave up; response: one-period map; growth: invariant"
    ),
    "massless joints": Route(
        other.jointed_ring, None, f"{ON_SITES_BY_LU}; response: condensed; growth: screen", {"question": "response"}
    ),
    "a transmission line": Route(other.loaded_line, None, "response: multiport LU; growth: passive"),
    "a pumped line of junctions": Route(other.travelling_wave_gain, None, "response: blocks of sidebands"),
}

MODES = {
    "a small lattice": Route(exact.modes_near, fast(8, 9), BY_SITES, under_petsc=BY_SITES),
    "a plane": Route(exact.modes_near, fast(32, 33), BY_MAP, under_petsc=BY_MAP),
    "a plane with strong bonds": Route(exact.modes_near, strong(20, 21), "modes: shift-invert on the sparse map"),
    "a solid": Route(exact.modes_near, fast(10, 11, 12), BY_MAP, under_petsc=BY_MAP),
    "an interval": Route(exact.modes_between, fast(32, 33), BY_MAP),
    "an interval with signs that mix": Route(
        exact.modes_between,
        slow(32, 33),
        "growth (to bound a search): screen gave up; "
        "growth (to bound a search): invariant; modes: shift-invert on the sparse map",
    ),
    "coupled modes": Route(exact.modes_near, pairs(16, 17), BY_MAP, under_petsc=BY_MAP),
    "strongly coupled modes": Route(exact.modes_near, pairs(16, 17, bonds=0.5), BY_MAP),
    "a few strongly coupled sites": Route(
        exact.modes_near, slow(10, 12, carrier=6, bonds=1.5, depth=0.05), "modes: shift-invert by mean iteration"
    ),
    "a strongly coupled chain": Route(
        exact.modes_near, drum(200, lowest=0.02), "factors: along the chain; modes: shift-invert by sparse LU"
    ),
    "a static lattice": Route(
        exact.modes_near,
        fast(32, 33, depth=0),
        "modes: Hermitian shift-invert",
        under_petsc="modes: Hermitian shift-invert",
    ),
    "static, with uneven loss": Route(
        exact.modes_near, pairs(20, 21, depth=0, imbalance=0.005), "modes: static shift-invert"
    ),
    "a square wave on many sites": Route(
        exact.modes_near,
        SWITCHED,
        "modes: shift-invert on the sparse map",
        under_petsc="modes: shift-invert on the sparse map",
    ),
    "switched coupled modes": Route(exact.modes_near, pairs(16, 17, depth=0, square=0.1), BY_MAP),
    "a square wave on a few sites": Route(exact.all_modes, switched(4, 5), "modes: implicit steps"),
    "massless joints": Route(other.jointed_ring, None, f"{BY_SITES}; modes: condensed", {"question": "modes"}),
    "an iteration that stalls": Route(
        exact.modes_near, strong(6, 7), f"{BY_SITES} gave up; modes: shift-invert by sparse LU"
    ),
    "a static mesh": Route(exact.modes_near, drum(30, 31, lowest=0.7, depth=0), "modes: symmetric eigenproblem"),
    "a stiff mesh": Route(exact.modes_near, drum(30, 31), "modes: reduced model"),
    "all of a lattice": Route(exact.all_modes, fast(14, 15), "steps: envelope; steps: sparse map; modes: dense map"),
    "all coupled modes": Route(exact.all_modes, pairs(10, 11), "modes: first-order map"),
    "all under a square wave": Route(exact.all_modes, switched(14, 15), "modes: dense map"),
    "a square wave on two sheets": Route(
        exact.modes_near,
        TWO_SHEETS,
        "modes: shift-invert on the sparse map; modes: cut to tones",
        {"count": 2},
        CUT,
    ),
}

GROWTH = {
    "a small lattice": Route(exact.stability, fast(14, 15), "steps: envelope; steps: sparse map; growth: dense map"),
    "fast oscillators": Route(exact.stability, fast(32, 33), "steps: envelope; growth: adiabatic"),
    "signatures apart": Route(exact.stability, slow(32, 33), "growth: invariant", under_petsc="growth: invariant"),
    "a parametric resonance": Route(exact.stability, slow(32, 33, carrier=0.48), SEARCH, under_petsc=SEARCH),
    "a static lattice": Route(
        exact.stability, fast(32, 33, depth=0), "steps: envelope; growth: invariant gave up; growth: search"
    ),
    "coupled modes with gain": Route(exact.stability, pairs(10, 11, imbalance=0.03), "growth: first-order map"),
    "a square wave": Route(exact.stability, switched(14, 15), "growth: dense map"),
    "a static mesh": Route(exact.stability, drum(40, 41, depth=0, viscosity=1e-3), "growth: Hermitian shift-invert"),
    "a small static mesh": Route(exact.stability, drum(9, 10, depth=0), "growth: symmetric eigenproblem"),
    "a ladder with a massless node": Route(other.pumped_ladder, None, "growth: dense map with lent masses"),
    "a square wave on a few sites": Route(exact.stability, switched(4, 5), "growth: implicit steps"),
    "a square wave on many sites": Route(exact.stability, SWITCHED, "growth: invariant"),
    "massless joints": Route(other.jointed_ring, None, "growth: dense map; growth: condensed", {"question": "growth"}),
    "a stiff mesh": Route(exact.stability, drum(40, 41, lowest=0.7), "growth: reduced model"),
    "a square wave on two sheets": Route(
        exact.stability, TWO_SHEETS, "growth: invariant; growth: cut to tones", warning=CUT
    ),
}

MOTIONS = {
    "a few periods": Route(exact.evolution, slow(32, 33), "motion: explicit steps", SHORT),
    "many periods": Route(exact.evolution, slow(32, 33), "steps: sparse map; motion: explicit steps", {"periods": 300}),
    "fast oscillators": Route(
        exact.evolution,
        fast(32, 33),
        "steps: envelope; steps: driven envelope; motion: explicit steps",
        {"periods": 12, "from_rest": True},
    ),
    "coupled modes": Route(exact.evolution, pairs(12, 13), "motion: explicit steps", {"periods": 30}),
    "a square wave": Route(exact.evolution, switched(14, 15), "motion: explicit steps", SHORT),
    "a square wave on a few sites": Route(exact.evolution, switched(4, 5), "motion: implicit steps", SHORT),
    "massless joints": Route(
        other.jointed_ring, None, "motion: explicit steps; motion: condensed", {"question": "motion"}
    ),
    "a viscous string": Route(
        exact.evolution,
        drum(300, lowest=0.5, viscosity=0.003),
        "motion: reduced model",
        {"periods": 300, "from_rest": True, "tol": 1e-4},
    ),
    "RK4, which runs only on request": Route(exact.evolution, slow(14, 15), "motion: RK4", SHORT | {"method": "rk4"}),
    "a square wave with coupled masses": Route(
        exact.evolution, COUPLED_MASSES, "motion: explicit steps; motion: cut to tones", SHORT, CUT
    ),
}

BANDS = {
    "a cell of oscillators": Route(exact.bands, fast(3, 4), "steps: envelope; bands: map of a torus"),
    "a square wave": Route(exact.bands, switched(2, 3), "bands: maps on a grid"),
    "a cell with a massless node": Route(other.springs_in_series, None, "bands: implicit steps at each k"),
    "a stiff cell": Route(
        exact.bands,
        drum(60, lowest=0.5),
        "bands: reduced cell at each k",
        {"analysis": hh.bloch_bands},
        "not searched between them",
    ),
    "a pump": Route(other.rice_mele_gap, None, "bands: frozen modulation"),
}

CHARTS = {
    "one oscillator": Route(exact.stability_map, slow(1, carrier=np.sqrt(0.26)), "chart: Hill's trace"),
    "a small lattice": Route(
        exact.stability_map, slow(3, 4), "modes (at a point): in bulk; chart: following the modes"
    ),
    "a mesh": Route(exact.stability_map, drum(12, 13), "chart: reduced models"),
}

FOLLOWED = {
    "a small lattice": Route(
        exact.followed_modes, slow(2, 3), "modes (at a point): dense map; following: all modes at each point"
    ),
    "a static mesh": Route(
        exact.followed_modes,
        drum(14, 13, depth=0, w=1e3),
        "modes (at a point): symmetric eigenproblem; following: a search at each point",
    ),
    "a large lattice": Route(
        exact.followed_modes,
        fast(14, 13),
        "steps: envelope; steps: interpolated map; modes (at a point): shift-invert on the sparse map; "
        "following: carried basis",
    ),
}

_BY_QUESTION = {
    "response": RESPONSES,
    "modes": MODES,
    "growth": GROWTH,
    "motion": MOTIONS,
    "bands": BANDS,
    "chart": CHARTS,
    "following": FOLLOWED,
}
ROUTES = {f"{question}, {name}": route for question, routes in _BY_QUESTION.items() for name, route in routes.items()}
