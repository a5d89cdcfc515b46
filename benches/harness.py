"""What the benchmark scripts share: the programs to time, the models, one timed run, and tables."""

import argparse
import ast
import json
import math
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
BUILT_IN_MODELS = ROOT / "crates/saltate/models/benchmarks"
FURTHER_MODELS = HERE / "models"

BRIAN = "brian2==2.10.1"
NEURON = "neuron==9.0.2"

Command = Sequence[str | Path]


def parser(description: str | None, repeats: int = 3) -> argparse.ArgumentParser:
    """A parser with the flags that every script takes."""
    result = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--saltate", metavar="PATH", help="the program to time (default: build it with cargo)")
    result.add_argument("--repeats", type=positive, default=repeats, help="take the least time of so many runs")
    return result


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def output_of(command: Command, environment: Mapping[str, str] | None = None) -> str:
    """What a command prints. Its failure ends the script."""
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, env={**os.environ, **(environment or {})})
    except OSError as error:
        sys.exit(f"cannot run {command[0]}: {error.strerror}")
    if done.returncode != 0:
        sys.exit(f"{command[0]} failed with status {done.returncode}")
    return done.stdout


def saltate(given: str | None) -> str:
    """The program that the user named, or else a release build of this checkout."""
    if given:
        return os.path.abspath(shutil.which(given) or given)
    manifest = ROOT / "Cargo.toml"
    output_of(["cargo", "build", "--release", "-p", "saltate", "--manifest-path", manifest, "--target-dir", TARGET])
    return str(TARGET / "release/saltate")


def python_with(requirement: str, given: str | None) -> str:
    """The Python that the user named, or else that of a virtual environment under target/ with a package in it."""
    if given:
        return given
    environment = TARGET / "peers" / requirement.replace("==", "-")
    python, finished = environment / "bin/python", environment / "installed"
    if not finished.exists():
        print(f"installing {requirement} into {environment}", file=sys.stderr)
        output_of([recent_python(), "-m", "venv", "--clear", environment])
        output_of([python, "-m", "pip", "install", "--quiet", requirement, "setuptools"])
        finished.touch()
    return str(python)


def recent_python() -> str:
    """A Python that is new enough for Brian."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for name in (sys.executable, "python3.12", "python3.13", *map(str, sorted(pyenv.glob("versions/*/bin/python")))):
        probe = [name, "-c", "import sys; sys.exit(sys.version_info < (3, 12))"]
        if shutil.which(name) and subprocess.run(probe, capture_output=True).returncode == 0:
            return name
    sys.exit("Python 3.12 or later was not found: run this script with one")


def models(names: Sequence[str]) -> list[Path]:
    """The files of some models, each given by its name or its path, or else of all."""
    known = [file for folder in (BUILT_IN_MODELS, FURTHER_MODELS) for file in sorted(folder.glob("*.toml"))]
    by_name = {file.stem: file for file in known}
    files = [by_name.get(name, Path(name)) for name in names]
    for file in files:
        if not file.is_file():
            sys.exit(f"there is no model {file}; name a file, or one of {', '.join(by_name)}")
    return files or known


@dataclass(frozen=True)
class Run:
    """What one run of a model took, in seconds and bytes, and what it made."""

    compile: float
    setup: float
    steps: float
    whole: float
    peak_memory: int
    spikes: int
    synapses: int


def measure(command: Command, environment: Mapping[str, str] | None = None) -> Run:
    """Runs a command that writes the outputs of `saltate run` to the folder after `--out`."""
    with tempfile.TemporaryDirectory() as folder:
        out, start = Path(folder), time.perf_counter()
        try:
            process = subprocess.Popen(
                [*command, "--out", out], stdout=subprocess.DEVNULL, env={**os.environ, **(environment or {})}
            )
        except OSError as error:
            sys.exit(f"cannot run {command[0]}: {error.strerror}")
        _, status, usage = os.wait4(process.pid, 0)
        whole, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        if process.returncode != 0:
            sys.exit(f"{command[0]} failed with status {process.returncode}")
        summary = json.loads((out / "run.json").read_text())
        return Run(
            compile=summary["compile_seconds"],
            setup=summary["setup_seconds"],
            steps=summary["run_seconds"],
            whole=whole,
            peak_memory=usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
            spikes=sum(map(npy_size, out.glob("*/spikes/i.npy"))),
            synapses=sum(map(npy_size, out.glob("*/final/j.npy"))),
        )


def npy_size(file: Path) -> int:
    with file.open("rb") as stream:
        major_version = stream.read(8)[6]
        length = int.from_bytes(stream.read(2 if major_version == 1 else 4), "little")
        return int(math.prod(ast.literal_eval(stream.read(length).decode())["shape"]))


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"^model name\s*: (.*)", info.read_text(), re.MULTILINE) if info.exists() else None
    return f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores"


def figure(value: float) -> str:
    """A positive number with three digits, or all those before its point."""
    return f"{value:,.{max(0, 2 - math.floor(math.log10(value))) if value > 0 else 0}f}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1000)} ms"


def times(ratio: float) -> str:
    return f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 3 else 2}f}\N{MULTIPLICATION SIGN}"


def print_heading(*cells: str) -> None:
    """Begins a Markdown table in which all columns but the first hold numbers."""
    print_row(*cells)
    print_row("---", *["---:"] * (len(cells) - 1))


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def verdict(shortfalls: Iterable[str]) -> int:
    """Reports what fell short of the bounds that the user set, and gives the exit status."""
    found = list(shortfalls)
    for shortfall in found:
        print(f"short: {shortfall}", file=sys.stderr)
    return int(bool(found))
