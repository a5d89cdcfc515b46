#!/usr/bin/env python3
"""Time Brian 2 on Saltate's device, or on its target, beside Brian's Cython target, on the same model files.

`crates/python/test.sh bench` builds the package and runs this. Each target gets a new process and an empty cache. A
model whose spike counts disagree fails, however fast it is. The device has one thread, and is also held against
Saltate on the model file itself.
"""

import argparse
import importlib
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import harness

RANDOM = re.compile(r"\b(rand|randn|poisson|xi\w*)\b|^p = |^\[binomials", re.MULTILINE)
# The two targets draw different random numbers.
SPIKE_TOLERANCE, RANDOM_SPIKE_TOLERANCE = 0.001, 0.25


class Timing(NamedTuple):
    """In seconds."""

    first_step: float
    steps: float
    spikes: int


def time_here(model: Path, target: str, cache: str, duration: str | None) -> Timing:
    import brian2

    import brian_reference

    brian2.BrianLogger.log_level_error()
    table = brian_reference.load(model) | ({"duration": duration} if duration else {})
    start = time.perf_counter()
    if target != "cython":
        importlib.import_module("saltate.brian2")
    if target == "device":
        brian2.set_device("saltate", threads=1)
    importing = time.perf_counter() - start
    brian2.prefs.codegen.runtime.cython.cache_dir = cache
    arrays, summary = brian_reference.simulate(table, model.parent, "cython" if target == "cython" else "saltate")
    spikes = sum(len(values) for key, values in arrays.items() if key.endswith("/spikes/i"))
    return Timing(importing + summary["compile_seconds"] + summary["setup_seconds"], summary["run_seconds"], spikes)


def time_model_file(model: Path, duration: str | None) -> Timing:
    import saltate

    start = time.perf_counter()
    simulation = saltate.Model.load(model).start(threads=1)
    started = time.perf_counter()
    simulation.run(duration)
    return Timing(started - start, time.perf_counter() - started, 0)


def compare(model: Path, ours: str, repeats: int, duration: str | None) -> list[Timing]:
    """Cython's timing, Saltate's, and the model file's. They take turns, so that a machine's slow spell meets all."""
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1) as first, ProcessPoolExecutor(1) as second:
        processes = {"cython": first, ours: second}
        rounds = [
            [
                process.submit(time_here, model, target, cache, duration).result()
                for target, process in processes.items()
            ]
            + [second.submit(time_model_file, model, duration).result()]
            for _ in range(repeats)
        ]
    return [runs[0]._replace(steps=min(run.steps for run in runs)) for runs in zip(*rounds, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="a name or a file (default: the built-in ones)")
    parser.add_argument("--repeats", type=harness.positive, default=3, help="take the least time of so many runs")
    parser.add_argument("--duration", metavar="EXPR", help="in place of each model's own")
    parser.add_argument("--on", choices=["device", "target"], default="device", help="how Brian uses Saltate")
    args = parser.parse_args()
    models = harness.models(args.models) if args.models else sorted(harness.BUILT_IN_MODELS.glob("*.toml"))

    shortfalls = []
    headings = ["steps: Cython", "Saltate", "ratio", "to the first step: Cython", "Saltate", "ratio"]
    harness.print_heading("model", *headings, "steps over the model file's")
    for model in models:
        theirs, ours, alone = compare(model, args.on, args.repeats, args.duration)
        cells = []
        for slow, fast in ((theirs.steps, ours.steps), (theirs.first_step, ours.first_step)):
            cells += [harness.duration(slow), harness.duration(fast), harness.times(slow / fast)]
        harness.print_row(f"`{model.stem}`", *cells, harness.times(ours.steps / alone.steps))
        tolerance = RANDOM_SPIKE_TOLERANCE if RANDOM.search(model.read_text()) else SPIKE_TOLERANCE
        if abs(ours.spikes - theirs.spikes) > tolerance * theirs.spikes:
            shortfalls.append(f"{model.stem} gives {ours.spikes} spikes, and {theirs.spikes} with Cython")
        if ours.steps > theirs.steps:
            shortfalls.append(f"{model.stem} is slower than with Cython")
    print(f"\n{harness.processor()}")
    return harness.verdict(shortfalls)


if __name__ == "__main__":
    sys.exit(main())
