"""Seeded hard cases against independent references. From the repository's root:

    PYTHONPATH=tests/support:examples python tests/campaign/campaign.py [--large | --kinds] COUNT [FIRST] [BACKEND ...]

The networks are plain, with up to 40 sites. With --large, they are lattices of 200 to 5,000. With --kinds, they are
the other kinds of model: coupled modes, circuits, switches, meshes and periodic cells.
Cases take the backends in turn. Each line of the output is a case that fell short, and the last ones are the counts.
"""

import sys
import time
from collections import Counter

import band_cases
import circuit_cases
import free_cases
import judges
import large_lattices
import numpy as np
from families import FAMILIES
from joblib import Parallel, delayed
from trial import Trial

import hhspectral as hh

# Their number shares no factor with that of the families, so every pair comes up.
ANALYSES = (
    *[judges.stability, judges.steady_state] * 3,
    *[judges.all_modes, judges.modes_near, judges.evolution] * 2,
    judges.modes_between,
    judges.spectrum,
    judges.scattering,
    judges.search,
    judges.stability_map,
    judges.bands,
    judges.modes_near,
)

KINDS = (free_cases, circuit_cases, free_cases, circuit_cases, band_cases)


def within_reach(analysis, plain):
    """These analyses take hundreds of spectra or periods, and so do their references."""
    if analysis not in (judges.stability_map, judges.bands, judges.search):
        return True
    fastest = abs(np.linalg.eigvals(np.linalg.solve(plain.M[0], plain.C[0]))).max()
    return plain.w > 0.3 * max(1, fastest) and (plain.size <= 3 or analysis is judges.search)


def run_case(seed, backend):
    """The case's name, what went wrong if anything, and the details."""
    random, family, analysis = (
        np.random.default_rng([10, seed]),
        FAMILIES[seed % len(FAMILIES)],
        ANALYSES[seed % len(ANALYSES)],
    )
    plain = next((each for _ in range(20) if within_reach(analysis, each := family(random))), None)
    if plain is None:
        plain, analysis = family(random), judges.stability
    name = f"{seed} {family.__name__} {analysis.__name__} {backend}"
    return name, *judged(lambda trial: analysis(trial, plain, random, backend))


def run_large_case(seed, backend):
    name, judge = large_lattices.case(seed, backend)
    return f"{seed} {name}", *judged(judge)


def run_case_of_a_kind(seed, backend):
    turn, source = seed // len(KINDS), KINDS[place := seed % len(KINDS)]
    name, judge = source.case(own := turn * KINDS.count(source) + KINDS[:place].count(source), backend)
    return f"{seed} ({source.__name__} {own}) {name}", *judged(judge)


def judged(judge):
    try:
        judge(trial := Trial())
    except hh.HHSpectralError as error:
        return "refusal", str(error)
    except Exception as error:
        return "crash", repr(error)
    return trial.outcome


def timed_case(run, seed, backend):
    start = time.perf_counter()
    return *run(seed, backend), time.perf_counter() - start


if __name__ == "__main__":
    run = {"--large": run_large_case, "--kinds": run_case_of_a_kind}.get(sys.argv[1], run_case)
    arguments = sys.argv[1 + (run is not run_case) :]
    count, first, backends = int(arguments[0]), int((arguments[1:] or [0])[0]), arguments[2:] or ["scipy"]
    rounds = len(FAMILIES) * len(ANALYSES)
    calls = (
        delayed(timed_case)(run, seed, backends[(seed + seed // rounds) % len(backends)])
        for seed in range(first, first + count)
    )
    outcomes = Counter()
    for name, outcome, details, seconds in Parallel(-1, return_as="generator_unordered")(calls):
        outcomes[outcome] += 1
        if outcome != "right" or seconds > 10:
            print(f"{name}: {outcome} in {seconds:.1f} s. {details[:200]}", flush=True)
    print(*(f"{number:6} {outcome}" for outcome, number in outcomes.most_common()), sep="\n")
    sys.exit(any(outcomes[each] for each in ("crash", "refusal", "wrong verdict", "unwarned error", "warned error")))
