#!/usr/bin/env python3
"""Time Brian 2 on the target "saltate" beside its Cython target, on the same model files.

`crates/python/test.sh bench` builds the package and runs this. Each target gets a new process and an empty cache. A
model whose spike counts disagree fails, however fast it is.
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
    if target == "saltate":
        importlib.import_module("saltate.brian2")
    importing = time.perf_counter() - start
    brian2.prefs.codegen.runtime.cython.cache_dir = cache
    arrays, summary = brian_reference.simulate(table, model.parent, target)
    spikes = sum(len(values) for key, values in arrays.items() if key.endswith("/spikes/i"))
    return Timing(importing + summary["compile_seconds"] + summary["setup_seconds"], summary["run_seconds"], spikes)


def compare(model: Path, repeats: int, duration: str | None) -> list[Timing]:
    """Cython's timing, then Saltate's. They take turns, so that a machine's slow spell meets both."""
    with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1) as first, ProcessPoolExecutor(1) as second:
        processes = {"cython": first, "saltate": second}
        rounds = [
            [
                process.submit(time_here, model, target, cache, duration).result()
                for target, process in processes.items()
            ]
            for _ in range(repeats)
        ]
    return [runs[0]._replace(steps=min(run.steps for run in runs)) for runs in zip(*rounds, strict=True)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="a name or a file (default: the built-in ones)")
    parser.add_argument("--repeats", type=harness.positive, default=3, help="take the least time of so many runs")
    parser.add_argument("--duration", metavar="EXPR", help="in place of each model's own")
    args = parser.parse_args()
    models = harness.models(args.models) if args.models else sorted(harness.BUILT_IN_MODELS.glob("*.toml"))

    shortfalls = []
    harness.print_heading("model", "steps: Cython", "Saltate", "ratio", "to the first step: Cython", "Saltate", "ratio")
    for model in models:
        theirs, ours = compare(model, args.repeats, args.duration)
        cells = []
        for slow, fast in ((theirs.steps, ours.steps), (theirs.first_step, ours.first_step)):
            cells += [harness.duration(slow), harness.duration(fast), harness.times(slow / fast)]
        harness.print_row(f"`{model.stem}`", *cells)
        tolerance = RANDOM_SPIKE_TOLERANCE if RANDOM.search(model.read_text()) else SPIKE_TOLERANCE
        if abs(ours.spikes - theirs.spikes) > tolerance * theirs.spikes:
            shortfalls.append(f"{model.stem} gives {ours.spikes} spikes, and {theirs.spikes} with Cython")
        if ours.steps > theirs.steps:
            shortfalls.append(f"{model.stem} is slower than with Cython")
    print(f"\n{harness.processor()}")
    return harness.verdict(shortfalls)


if __name__ == "__main__":
    sys.exit(main())
