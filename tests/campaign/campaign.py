"""Seeded hard cases against independent references. From the repository's root:

    PYTHONPATH=tests/support python tests/campaign/campaign.py COUNT [FIRST] [BACKEND ...]

Cases take the backends in turn. Each line of the output is a case that fell short, and the last ones are the counts.
"""

import sys
import time
from collections import Counter

import judges
import numpy as np
from families import FAMILIES
from joblib import Parallel, delayed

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
    trial, name = judges.Trial(), f"{seed} {family.__name__} {analysis.__name__} {backend}"
    try:
        analysis(trial, plain, random, backend)
    except hh.HHSpectralError as error:
        return name, "refusal", str(error)
    except Exception as error:
        return name, "crash", repr(error)
    if trial.faults:
        return name, "wrong verdict", trial.faults[0]
    if trial.misses:
        return name, "warned error" if trial.warned else "unwarned error", trial.misses[0]
    if trial.warned:
        return name, "due warning" if trial.warning_due else "needless warning", trial.warned[0]
    return name, "beyond the reference" if trial.unjudged else "right", ""


def timed_case(seed, backend):
    start = time.perf_counter()
    return *run_case(seed, backend), time.perf_counter() - start


if __name__ == "__main__":
    count, first, backends = int(sys.argv[1]), int((sys.argv[2:] or [0])[0]), sys.argv[3:] or ["scipy"]
    rounds = len(FAMILIES) * len(ANALYSES)
    calls = (
        delayed(timed_case)(seed, backends[(seed + seed // rounds) % len(backends)])
        for seed in range(first, first + count)
    )
    outcomes = Counter()
    for name, outcome, details, seconds in Parallel(-1, return_as="generator_unordered")(calls):
        outcomes[outcome] += 1
        if outcome != "right" or seconds > 10:
            print(f"{name}: {outcome} in {seconds:.1f} s. {details[:200]}", flush=True)
    print(*(f"{number:6} {outcome}" for outcome, number in outcomes.most_common()), sep="\n")
    sys.exit(any(outcomes[each] for each in ("crash", "refusal", "wrong verdict", "unwarned error", "warned error")))
