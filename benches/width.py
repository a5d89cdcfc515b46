#!/usr/bin/env python3
"""Time the JIT beside the kernels of width.cpp, at each vector width that this x86-64 processor has."""

import os
import shlex
import sys
import tempfile
from pathlib import Path

import harness
from harness import duration, times

COMPILER = [*shlex.split(os.environ.get("CXX") or "g++"), "-std=c++17", "-O2", "-march=native", "-ffp-contract=off"]
# The macro by which the compiler says that the processor has what a width needs.
WIDTHS = {128: "__FMA__", 256: "__AVX2__", 512: "__AVX512DQ__"}


def yardstick(bits: int, repeats: int) -> dict[str, tuple[float, int]]:
    """The seconds and the spikes of each model in width.cpp."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "width")
        harness.output_of([*COMPILER, f"-DLANES={bits // 64}", harness.HERE / "width.cpp", "-o", program])
        lines = harness.output_of([program, str(repeats)]).splitlines()
    return {name: (float(seconds), int(spikes)) for name, seconds, spikes in map(str.split, lines)}


def main() -> int:
    parser = harness.parser(__doc__, repeats=5)
    parser.add_argument("--most", type=float, metavar="RATIO", help="fail if Saltate takes more times as long")
    args = parser.parse_args()
    saltate = harness.saltate(args.saltate)
    macros = harness.output_of([*COMPILER, "-dM", "-E", "-x", "c++", os.devnull]).split()
    widths = [bits for bits, macro in WIDTHS.items() if macro in macros]
    if not widths:
        sys.exit("width.cpp needs an x86-64 processor with fused multiply-add")

    shortfalls = []
    seconds: dict[str, list[tuple[float, float]]] = {}
    for bits in widths:
        for name, (theirs, spikes) in yardstick(bits, args.repeats).items():
            command: harness.Command = [saltate, "run", *harness.models([name]), "--threads", "1", "--quiet"]
            runs = [harness.measure(command, {"SALTATE_SIMD": str(bits)}) for _ in range(args.repeats)]
            seconds.setdefault(name, []).append((theirs, min(run.steps for run in runs)))
            if runs[0].spikes != spikes:
                shortfalls.append(f"{name} has {runs[0].spikes} spikes at {bits} bits, and {spikes} in width.cpp")

    harness.print_heading("model", "code", *(f"{bits} bits" for bits in widths), "best over the best of `width.cpp`")
    for name, pairs in seconds.items():
        yardsticks, ours = zip(*pairs, strict=True)
        ratio = min(ours) / min(yardsticks)
        harness.print_row(f"`{name}`", "`width.cpp`", *map(duration, yardsticks), "")
        harness.print_row(f"`{name}`", "Saltate", *map(duration, ours), times(ratio))
        if args.most and ratio > args.most:
            shortfalls.append(f"{name} takes more than {args.most:g} times as long")
    return harness.verdict(shortfalls)


if __name__ == "__main__":
    sys.exit(main())
