"""A hunt for cliffs: each question on pairs of models that differ in one thing. Arguments select pairs by name.

It lists every pair whose costs differ over 4 times, or of which one side alone warns or is refused, with the methods on
each side. Costs are CPU time on one thread, at the default settings. Each job runs in a fork, so that one that takes
too long can be stopped. Not for Windows.
"""

import functools
import math
import multiprocessing
import os
import resource
import signal
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

os.environ |= {"HHSPECTRAL_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import numpy as np
from cliff_models import Sample
from common import report

import hhspectral as hh
from hhspectral.planning import limits

CLIFF = 4
# A job is stopped after this many CPU seconds.
LONGEST = int(os.environ.get("LONGEST", "20"))
# A job that is quicker than this is run again, since it may have had to compile a kernel.
REPEATED_SECONDS = 4.0


def spectrum(sample: Sample, points: int = 41) -> Any:
    return hh.response_spectrum(sample.model(), pump=sample.sites // 2, frequency=np.linspace(*sample.band, points))


def scattering(sample: Sample, points: int = 11) -> Any:
    ports = [hh.Port(site, damping=0.1) for site in (0, sample.sites // 2, sample.sites - 1)]
    return hh.scattering(sample.model(), ports=ports, frequency=np.linspace(*sample.band, points))


def chart(sample: Sample) -> Any:
    over = {"depth": [0.1, 0.2, 0.3], "carrier": sample.carrier + np.linspace(0, 0.5, 8)}
    return hh.stability_map(lambda **at: replace(sample, **at).model(), over=over, workers=1)


ON_NETWORKS: dict[str, Callable[[Sample], Any]] = {
    "steady state": lambda each: hh.steady_state(each.model(), pump=each.sites // 2, frequency=each.frequency),
    "spectrum": spectrum,
    "scattering": scattering,
    "modes": lambda each: hh.floquet_modes(each.model(), near=each.frequency, count=4),
    "stability": lambda each: hh.stability(each.model()),
    "evolve": lambda each: hh.evolve(each.model(), pump=each.sites // 2, frequency=each.frequency, periods=10),
}
QUESTIONS = ON_NETWORKS | {
    "bands": lambda each: hh.bloch_bands(each.cell(), points=31),
    "chart": chart,
    **{f"spectrum at {n}": functools.partial(spectrum, points=n) for n in range(1, 100)},
    **{f"scattering at {n}": functools.partial(scattering, points=n) for n in range(1, 100)},
}
LARGE = {
    "weak lattice": Sample(),
    "moderate lattice": Sample(carrier=10.25, bonds=0.2),
    "mesh": Sample(is_mesh=True, carrier=2.3),
}
SMALL = {
    "bands": Sample(sites=4, carrier=3.25, bonds=0.1),
    "chart": Sample(sites=3, dimension=1, carrier=1.2, bonds=0.1),
}
CHANGES: dict[str, dict[str, Any]] = {
    "first order": {"order": 1},
    "static": {"wave": "none"},
    "square wave": {"wave": "square"},
    "one massless node": {"has_massless_node": True},
    "disorder": {"is_disordered": True},
    "uneven loss": {"has_uneven_loss": True},
    "a chain": {"dimension": 1},
    "a solid": {"dimension": 3},
}


class Pair(NamedTuple):
    name: str
    one: tuple[str, Sample]
    other: tuple[str, Sample]


class Cost(NamedTuple):
    seconds: float
    methods: str
    complaints: str


def limits_on(*things: str) -> list[int]:
    return sorted({value for name, value in vars(limits).items() if name.endswith(things) and isinstance(value, int)})


def pairs() -> Iterator[Pair]:
    bases = [(question, kind, base) for kind, base in LARGE.items() for question in ON_NETWORKS]
    for question, kind, base in bases + [(question, "small model", base) for question, base in SMALL.items()]:
        for change, fields in CHANGES.items():
            changed = replace(base, **fields)
            is_possible = not (changed.is_mesh and changed.order == 1) and (
                question != "bands" or changed.dimension < 3
            )
            if changed != base and is_possible:
                yield Pair(f"{question}, {kind}: {change}", (question, base), (question, changed))
    weak = LARGE["weak lattice"]
    kinds = {"weak lattice": weak, "coupled modes": replace(weak, order=1), "mesh": LARGE["mesh"]}
    for kind, base in kinds.items():
        for size in limits_on("_SITES", "_COUPLED_MODES"):
            # A limit may be the last size of one method, or the first of the next.
            below, above = replace(base, sites=size - 1), replace(base, sites=size + 1)
            for question in ON_NETWORKS:
                yield Pair(f"{question}, {kind}: across {size} sites", (question, below), (question, above))
        for count in limits_on("_POINTS"):
            for question in ("spectrum", "scattering"):
                below_count, above_count = ((f"{question} at {n}", base) for n in (count - 1, count + 1))
                yield Pair(f"{question}, {kind}: across {count} points", below_count, above_count)
    for question, base in SMALL.items():
        for size in (each for each in limits_on("_SITES", "_COUPLED_MODES") if each <= 64):
            below, above = replace(base, sites=size - 1), replace(base, sites=size + 1)
            yield Pair(f"{question}, small model: across {size} sites", (question, below), (question, above))


def measured(question: str, sample: Sample) -> Cost:
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            steps = QUESTIONS[question](sample).attrs.get("methods_tried", "").splitlines()
            complaints = ", ".join(sorted({each.category.__name__ for each in caught}))
        except hh.errors.HHSpectralError as error:
            steps, complaints = [], f"refused: {error}"
    methods = "; ".join(each.removesuffix(" answered")[:90] for each in steps)
    return Cost(time.process_time() - started, methods, complaints)


@functools.cache
def cost(question: str, sample: Sample) -> Cost:
    def work() -> None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (LONGEST, 3 * LONGEST))
        found = measured(question, sample)
        resource.setrlimit(resource.RLIMIT_CPU, (3 * LONGEST, 3 * LONGEST))
        sender.send(min(found, measured(question, sample)) if found.seconds < REPEATED_SECONDS else found)

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    sender.close()
    try:
        return receiver.recv()
    except EOFError:
        child.join()
        return Cost(math.inf, "", f"stopped after {LONGEST} s" if child.exitcode == -signal.SIGXCPU else "failed")
    finally:
        child.join()


def load_kernels() -> None:
    """So that no fork has to."""
    for question in ON_NETWORKS:
        for base in LARGE.values():
            for sites in (5, 40 if base.is_mesh else 170):
                measured(question, replace(base, sites=sites))
    for question, base in SMALL.items():
        measured(question, base)


def main(words: list[str]) -> None:
    load_kernels()
    chosen, cliffs = [each for each in pairs() if any(word in each.name for word in words or [""])], 0
    for pair in chosen:
        quicker, slower = sorted(sides := (cost(*pair.one), cost(*pair.other)))
        if slower.seconds > CLIFF * min(quicker.seconds, LONGEST) or bool(quicker.complaints) != bool(
            slower.complaints
        ):
            cliffs += 1
            lines = (f"{each.seconds:10.3g} s  {each.methods}  {each.complaints}" for each in sides)
            print(pair.name, *lines, sep="\n", flush=True)
    report(f"pairs that are listed, of {len(chosen)}", cliffs)


if __name__ == "__main__":
    main(sys.argv[1:])
