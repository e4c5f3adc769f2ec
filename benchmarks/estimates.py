"""How near the estimates of ``explain`` are to what the methods take. Arguments select jobs by part of their name.

A job's estimate is the sum over the methods that its result says were tried. Each job runs in a process of its own,
so that the peak of memory is its own too. Linux only, since that peak is reset after the model is built.
"""

import json
import re
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

from common import PAPER, in_fresh_process, report, timed
from jobs import JOBS, square

import hhspectral as hh
from hhspectral.planning.costs import OPERATIONS_PER_SECOND

# Below this, what a process takes is set by its libraries and its allocator.
LEAST_BYTES = 1e8
# A job that is quicker than this is timed again, now that its kernels are loaded.
REPEATED_SECONDS = 8


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(name: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    hh.steady_state(square(PAPER, 6))
    analysis, model, options = JOBS[name]()
    Path("/proc/self/clear_refs").write_text("5")
    before = megabytes("VmRSS")
    seconds, found = timed(partial(analysis, model, **options))
    memory = (megabytes("VmHWM") - before) * 2**20
    for _ in range(2 if seconds < REPEATED_SECONDS else 0):
        analysis, model, options = JOBS[name]()
        seconds = min(seconds, timed(partial(analysis, model, **options))[0])
    plan = hh.explain(analysis, model, **options)
    tried = [
        step
        for question in plan.questions
        for step in question.steps
        if step.cost and f"{question.name.split(' (')[0]}: {step.method} " in found.methods_tried
    ]
    return {
        "methods": [step.method for step in tried],
        "seconds": (plan.parts * sum(step.cost.work for step in tried) / OPERATIONS_PER_SECOND, seconds),
        "bytes": (max(step.cost.memory for step in tried), memory),
    }


def miss(estimated: float, measured: float, least: float = 0.0) -> float:
    ratio = max(estimated, least) / max(measured, least)
    return max(ratio, 1 / ratio)


def main(wanted: list[str]) -> None:
    times, memories = [], []
    print(f"{'job':<34}{'estimated, s':>13}{'measured':>10}{'estimated, MB':>15}{'measured':>10}  methods")
    for name in (each for each in JOBS if not wanted or any(part in each for part in wanted)):
        found = in_fresh_process(__file__, {"name": name})
        (guess, seconds), (room, memory) = found["seconds"], found["bytes"]
        figures = f"{guess:13.3g}{seconds:10.3g}{room / 1e6:15.0f}{memory / 1e6:10.0f}"
        print(f"{name:<34}{figures}  {', '.join(found['methods'])}", flush=True)
        times.append((miss(guess, seconds), name))
        memories.append((miss(room, memory, LEAST_BYTES), name))
    report(f"worst factor in time, for {max(times)[1]}", max(times)[0], at_most=5)
    report(f"worst factor in memory, for {max(memories)[1]}", max(memories)[0], at_most=5)
    large = square(PAPER, 300)
    for model in (large, hh.disordered(large, seed=0, frequency=0.1)):
        calls = (
            (hh.steady_state, {}),
            (hh.floquet_modes, {"near": 1.0}),
            (hh.stability, {}),
            (hh.evolve, {"detuning": 0}),
        )
        seconds = max(timed(lambda call=call, model=model: hh.explain(call[0], model, **call[1]))[0] for call in calls)
        report(f"explain at 300 x 300{', with disorder' * (model is not large)}, at most, s", seconds, at_most=3)


if __name__ == "__main__":
    if sys.argv[1:] and sys.argv[1].startswith("{"):
        print(json.dumps(measure(json.loads(sys.argv[1])["name"])))
    else:
        main(sys.argv[1:])
