#!/usr/bin/env python3
"""Time Saltate beside Brian 2 on the same model files, and print how many times faster it is.

It builds Saltate, and installs Brian under target/. A model whose spike count disagrees with Brian's fails,
however fast it is.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import harness
import report
from report import Comparison, Results

RANDOM = re.compile(r"\b(rand|randn|poisson|xi\w*)\b|^p = |^\[binomials", re.MULTILINE)
# The two programs draw different random numbers.
SPIKE_TOLERANCE, RANDOM_SPIKE_TOLERANCE = 0.001, 0.25


def model_and_floor(text: str) -> tuple[str, float]:
    name, _, floor = text.partition("=")
    return name, float(floor or 0)


def arguments() -> argparse.Namespace:
    parser = harness.parser(__doc__)
    add = parser.add_argument
    add("models", nargs="*", type=model_and_floor, metavar="MODEL[=RATIO]", help="with a ratio that must be reached")
    add("--target", default="jit", choices=["jit", "ndarray", "cpp"], help="Saltate's target")
    add("--peer", default="cpp_standalone", choices=list(report.PEERS), help="Brian's target")
    add("--threads", type=harness.positive, default=1, help="for both programs")
    add("--python", metavar="PATH", help="a Python that has Brian (default: install one)")
    add("--mean", type=float, default=0, metavar="RATIO", help="the geometric mean that must be reached")
    add("--compile", type=float, default=0, metavar="RATIO", help="what each model's compile ratio must reach")
    add("--save", type=Path, metavar="FILE", help="add the results to a JSON file, for report.py")
    return parser.parse_intermixed_args()


def compare(model: Path, saltate: str, python: str, args: argparse.Namespace) -> Comparison:
    threads = ["--threads", str(args.threads)]
    with tempfile.TemporaryDirectory() as cache:
        reference = [python, str(harness.HERE / "brian_reference.py"), "--target", args.peer, "--cython-cache", cache]
        brian = harness.measure([*reference, model, "--repeats", str(args.repeats), *threads])
        command: harness.Command = [saltate, "run", model, "--target", args.target, "--quiet", *threads]
        runs = [harness.measure(command, {"SALTATE_CACHE_DIR": cache}) for _ in range(args.repeats)]
    # Later runs on the C++ target find their program in the cache.
    compiling = runs[:1] if args.target == "cpp" else runs
    return {
        "brian": {
            "steps": brian.steps,
            "compile": brian.compile,
            "whole": brian.compile + brian.setup + brian.steps,
            "spikes": brian.spikes,
        },
        "saltate": {
            "steps": min(run.steps for run in runs),
            "compile": min(run.compile for run in compiling),
            "whole": min(run.whole for run in compiling),
            "spikes": runs[0].spikes,
        },
    }


def spikes_agree(model: Path, comparison: Comparison) -> bool:
    tolerance = RANDOM_SPIKE_TOLERANCE if RANDOM.search(model.read_text()) else SPIKE_TOLERANCE
    ours, theirs = comparison["saltate"]["spikes"], comparison["brian"]["spikes"]
    return abs(ours - theirs) <= tolerance * theirs


def main() -> int:
    args = arguments()
    models = harness.models([name for name, _ in args.models])
    floors = [floor for _, floor in args.models] or [0] * len(models)
    saltate, python = harness.saltate(args.saltate), harness.python_with(harness.BRIAN, args.python)
    version = harness.output_of([python, "-c", "from importlib.metadata import version; print(version('brian2'))"])
    results: Results = {
        "setting": {
            "target": args.target,
            "peer": args.peer,
            "brian": version.strip(),
            "threads": args.threads,
            "processor": harness.processor(),
        },
        "models": {},
    }
    saved = report.load(args.save) if args.save and args.save.exists() else results
    if saved["setting"] != results["setting"]:
        sys.exit(f"{args.save} holds results of another setting: {report.caption(saved['setting'])}")

    shortfalls = []
    report.print_heading()
    for model, floor in zip(models, floors, strict=True):
        comparison = results["models"][model.stem] = compare(model, saltate, python, args)
        report.print_comparison(model.stem, comparison)
        if not spikes_agree(model, comparison):
            shortfalls.append(f"{model.stem} gives other spikes than Brian")
        elif args.save:
            saved["models"][model.stem] = comparison
            report.save(saved, args.save)
        if report.ratio(comparison, "steps") < floor:
            shortfalls.append(f"{model.stem} runs less than {floor:g} times as fast")
        if report.ratio(comparison, "compile") < args.compile:
            shortfalls.append(f"{model.stem} compiles less than {args.compile:g} times as fast")
    report.print_ending(results)
    if report.mean(results, "steps") < args.mean:
        shortfalls.append(f"the mean is less than {args.mean:g}")
    return harness.verdict(shortfalls)


if __name__ == "__main__":
    sys.exit(main())
