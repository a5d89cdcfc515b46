#!/usr/bin/env python3
"""Run large inputs at one size and at ten times that, and inputs past the limits, under a cap of 4 GB and 20 s.

It prints the CPU time and the peak memory of each whole command, and fails if one does not end as it should.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import harness
from harness import duration, figure

MOST_BYTES = 4_000_000 * 1024
MOST_SECONDS = 20

Lines = Iterator[str]


def group(equations: Iterable[str], keys: str = "", size: int = 10, seconds: float = 0.001) -> Lines:
    yield f"duration = '{seconds}*second'\n[groups.g]\nsize = {size}\nequations = '''"
    yield from equations
    yield f"'''\n{keys}"


def long_sum(terms: int) -> Lines:
    return group([f"dv/dt = ({'v + ' * terms}1)/second : 1"])


def coupled(count: int) -> Lines:
    return group(f"dx{k}/dt = (x{(k + 1) % count} - 2*x{k})/(10*ms) : 1" for k in range(count))


def subexpressions(count: int) -> Lines:
    return group([f"dv/dt = -s{count}/ms : 1\ns0 = v : 1", *(f"s{k + 1} = s{k}*s{k} : 1" for k in range(count))])


def unknown_names(count: int) -> Lines:
    return group(f"dx{k}/dt = y{k}/ms : 1" for k in range(count))


def cells(size: int) -> Lines:
    return group(["dv/dt = -v/ms : 1"], size=size)


def all_to_all(size: int) -> Lines:
    synapses = "[synapses.s]\nsource = 'g'\ntarget = 'g'\nequations = 'w : 1'\non_pre = 'v += w'"
    return group(["v : 1"], f"threshold = 'v > 1'\n{synapses}", size)


def given_spikes(rows: int) -> Lines:
    with open("spikes.csv", "w") as file:
        file.writelines(f"{row % 1000},{row // 1000}.5\n" for row in range(rows))
    yield "duration = '1*ms'\ngroups.g = { size = 1000, spikes = { file = 'spikes.csv', unit = 'ms' } }"


def recorded(steps: int) -> Lines:
    return group(["v : 1"], "threshold = 'i % 10 == 0'\nrecord = ['v']", 1000, steps / 10_000)


def mechanism(statements: int) -> Lines:
    yield "ASSIGNED { v (volt) i (milliamp) r (ohm) }\nBREAKPOINT {"
    yield from ["v = (0.001)*i*r"] * statements
    yield "}"


def parentheses(depth: int) -> Lines:
    return group([f"dv/dt = {'(' * depth}v{')' * depth}/ms : 1"])


def doubling(levels: int) -> Lines:
    yield from group(["v : 1"], f"init = 'v = f{levels}(i)'")
    for k in range(levels + 1):
        yield f"[functions.f{k}]\nargs = ['x : 1']\nreturns = '1'"
        yield f"body = 'f{k - 1}(f{k - 1}(x))'" if k else "body = 'x + 1'"


@dataclass(frozen=True)
class Case:
    name: str
    lines: Callable[[int], Lines]
    sizes: tuple[int, ...]
    # The kind of error that it must end in, if any.
    error: str = ""
    command: str = "run m.toml --threads 1 --target TARGET"


GROWING = [
    Case("terms of a sum", long_sum, (100_000, 1_000_000)),
    Case("coupled equations", coupled, (2_000, 20_000)),
    Case("subexpressions that use the last twice", subexpressions, (8_000, 80_000)),
    Case("cells", cells, (10_000_000, 100_000_000)),
    Case("cells, all to all", all_to_all, (3_000, 9_487)),
    Case("rows of CSV", given_spikes, (300_000, 3_000_000)),
    Case(
        "steps of 1,000 cells, written and plotted",
        recorded,
        (5_000, 50_000),
        "",
        f"{Case.command} --out o --plot m.png",
    ),
    Case("unknown names", unknown_names, (2_000, 20_000), "name", "check m.toml"),
    Case("statements of NMODL", mechanism, (10_000, 100_000), "", "check m.mod"),
]

REFUSED = [
    Case("nested parentheses", parentheses, (200_000,), "limit"),
    Case("levels of functions that double", doubling, (50,), "limit"),
    Case("cells", cells, (10**12,), "limit"),
    Case("cells", cells, (10**9,), "limit"),
    Case("cells, all to all", all_to_all, (3_000_000,), "limit"),
    Case("terms of a sum", long_sum, (4_000_000,), "limit"),
]


def cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))


def measure(program: str, case: Case, words: list[str]) -> tuple[float, int]:
    """The seconds and the bytes that a command takes."""
    with open("errors", "w") as errors:
        process = subprocess.Popen([program, *words], stdout=subprocess.DEVNULL, stderr=errors, preexec_fn=cap)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode, said = os.waitstatus_to_exitcode(status), Path("errors").read_text()
    if process.returncode != int(bool(case.error)) or case.error and not said.startswith(f"error[{case.error}]"):
        sys.exit(f"{case.name}: `{' '.join(words)}` ended with status {process.returncode}\n{said[:500]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024


def print_table(program: str, cases: list[Case], repeats: int) -> None:
    harness.print_heading("input", "size", "`jit`", "`ndarray`")
    for case in cases:
        for size in case.sizes:
            with open(case.command.split()[1], "w") as file:
                file.writelines(f"{line}\n" for line in case.lines(size))
            figures = []
            for target in ["jit", "ndarray"] if "TARGET" in case.command else ["jit"]:
                words = case.command.replace("TARGET", target).split()
                seconds, peak = min(measure(program, case, words) for _ in range(repeats))
                figures.append(f"{duration(seconds)}, {figure(peak / 1e6)} MB")
            harness.print_row(case.name if size == case.sizes[0] else "", f"{size:,}", *[*figures, ""][:2])


def main() -> None:
    args = harness.parser(__doc__, repeats=1).parse_args()
    program = harness.saltate(args.saltate)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print_table(program, GROWING, args.repeats)
        print()
        print_table(program, REFUSED, args.repeats)


if __name__ == "__main__":
    main()
