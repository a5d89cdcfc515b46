#!/usr/bin/env python3
"""Time each model's steps on one thread, on two, and with the default, which chooses for itself."""

import harness
from harness import duration, times

FLAGS: list[list[str]] = [["--threads", "1"], ["--threads", "2"], []]


def main() -> None:
    parser = harness.parser(__doc__, repeats=5)
    parser.add_argument("models", nargs="*", metavar="MODEL")
    parser.add_argument("--target", default="jit", choices=["jit", "ndarray", "cpp"])
    args = parser.parse_intermixed_args()
    models, saltate = harness.models(args.models), harness.saltate(args.saltate)

    harness.print_heading("model", "one thread", "two threads", "default", "gain of two", "gain of the default")
    for model in models:
        command = [saltate, "run", str(model), "--target", args.target, "--quiet"]
        # The three take turns, so that a slow spell of the machine meets them alike.
        rounds = [[harness.measure(command + flags).steps for flags in FLAGS] for _ in range(args.repeats)]
        one, two, default = map(min, zip(*rounds, strict=True))
        harness.print_row(
            f"`{model.stem}`", *map(duration, (one, two, default)), times(one / two), times(one / default)
        )


if __name__ == "__main__":
    main()
