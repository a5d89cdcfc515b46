#!/usr/bin/env python3
"""Time one `saltate check` of a folder of .mod files beside NEURON's modlunit on each of them.

NEURON's package starts modlunit through a Python script. This runs the program itself, which is much quicker.
"""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import harness
from harness import duration, times

FIND_NEURON = "from importlib.util import find_spec; print(find_spec('neuron').origin)"


def seconds_of(commands: Sequence[tuple[harness.Command, Path]], environment: dict[str, str]) -> tuple[float, int]:
    """The time of some commands, one after another and each in its folder, and how many found a fault."""
    environment, nothing, start = {**os.environ, **environment}, subprocess.DEVNULL, time.perf_counter()
    faults = sum(
        subprocess.call(command, cwd=folder, env=environment, stdin=nothing, stdout=nothing, stderr=nothing) != 0
        for command, folder in commands
    )
    return time.perf_counter() - start, faults


def main() -> int:
    parser = harness.parser(__doc__, repeats=10)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--python", metavar="PATH", help="a Python that has NEURON (default: install one)")
    parser.add_argument("--least", type=float, default=0, metavar="RATIO", help="the ratio that must be reached")
    args = parser.parse_args()
    files = sorted(args.folder.rglob("*.mod"))
    if not files:
        sys.exit(f"there is no .mod file in {args.folder}")
    saltate, python = harness.saltate(args.saltate), harness.python_with(harness.NEURON, args.python)
    neuron = Path(harness.output_of([python, "-c", FIND_NEURON]).strip()).parent / ".data"

    modlunit = [([str(neuron / "bin/modlunit"), file.name], file.parent) for file in files]
    check = [([saltate, "check", "."], args.folder)]
    contenders = {
        f"`modlunit` on each of {len(files)} files": (modlunit, {"NEURONHOME": str(neuron / "share/nrn")}),
        "`saltate check`, on one thread": (check, {"RAYON_NUM_THREADS": "1"}),
        "`saltate check`": (check, {}),
    }
    rounds = [[seconds_of(*contender) for contender in contenders.values()] for _ in range(args.repeats)]
    (theirs, refused), *_, (ours, _) = best = [min(runs) for runs in zip(*rounds, strict=True)]

    harness.print_heading("command", "time", "as fast")
    for name, (seconds, _) in zip(contenders, best, strict=True):
        harness.print_row(name, duration(seconds), times(theirs / seconds))
    # A modlunit that cannot start would refuse them all, and quickly.
    print(f"\nmodlunit accepts {len(files) - refused} of the files.")
    return harness.verdict([f"the ratio is less than {args.least:g}"] if theirs / ours < args.least else [])


if __name__ == "__main__":
    sys.exit(main())
