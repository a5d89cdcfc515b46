#!/usr/bin/env python3
"""Run `cuba` at growing sizes, with 80 inputs for each cell, and print its set-up time and peak memory.

The results are written, as that must fit in the same memory: the largest size needs 1.4 GB in the temporary folder.
"""

import sys

import harness
from harness import duration, figure

SIZES = [4_000, 40_000, 400_000, 1_000_000]


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("sizes", nargs="*", type=harness.positive, default=SIZES, metavar="CELLS")
    parser.add_argument("--target", default="jit", choices=["jit", "ndarray"])
    parser.add_argument("--most", type=float, metavar="BYTES", help="fail if a synapse takes more at the last size")
    args = parser.parse_intermixed_args()
    command = [harness.saltate(args.saltate), "run", str(*harness.models(["cuba"])), "--target", args.target]
    command += ["--threads", "1", "--duration", "100*ms", "--quiet"]

    harness.print_heading("cells", "synapses", "set-up", "for each synapse", "peak memory", "for each synapse")
    for size in args.sizes:
        runs = [harness.measure([*command, "--set", f"cells.size={size}"]) for _ in range(args.repeats)]
        setup, peak = min(run.setup for run in runs), max(run.peak_memory for run in runs)
        synapses = runs[0].synapses
        harness.print_row(
            f"{size:,}",
            f"{synapses:,}",
            duration(setup),
            f"{figure(setup / synapses * 1e9)} ns",
            f"{figure(peak / 1e6)} MB",
            f"{figure(peak / synapses)} bytes",
        )
    return harness.verdict(
        [f"a synapse takes over {args.most:g} bytes"] if args.most and peak > args.most * synapses else []
    )


if __name__ == "__main__":
    sys.exit(main())
