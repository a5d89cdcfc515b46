"""Tries an installed package as a user would. Run it with the Python of an environment that has `saltate[brian]`."""

import importlib.metadata
import importlib.resources
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import saltate

BRIAN_SCRIPT = """
from brian2 import *

cells = NeuronGroup(100, "dv/dt = (2 - v)/(10*ms) : 1", threshold="v > 1", reset="v = 0", method="exact")
counters = NeuronGroup(100, "n : 1")
synapses = Synapses(cells, counters, on_pre="n += 1", delay=1*ms)
synapses.connect(j="i")
spikes = SpikeMonitor(cells)
run(100*ms)
print(type(get_device()).__module__.split(".")[0], spikes.num_spikes, int(sum(counters.n[:])))
"""


def output(folder: Path, *command: str | Path) -> str:
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def check_files() -> None:
    assert all((importlib.resources.files(saltate) / name).is_file() for name in ("py.typed", "_native.pyi"))
    names = {file.name for file in importlib.metadata.files("saltate")}
    assert {"LICENSE-APACHE", "LICENSE-MIT"} <= names


def check_description(folder: Path) -> None:
    description = importlib.metadata.metadata("saltate")["Description"]
    assert not re.search(r"\]\((?!https://)", description), "an index cannot follow a relative link"
    example = re.search(r"```python\n(.*?)```", description, re.DOTALL)[1]
    assert output(folder, sys.executable, "-c", example) == example.rpartition("# ")[2].strip()


def check_command(folder: Path) -> None:
    output(folder, Path(sysconfig.get_path("scripts")) / "saltate", "new", "cuba", "--example", "cuba")
    assert len(saltate.Model.load(folder / "cuba.toml").run("20*ms").spikes) == 1


def check_brian(folder: Path) -> None:
    (folder / "script.py").write_text(BRIAN_SCRIPT)
    printed = output(folder, sys.executable, "-m", "saltate.brian2", "script.py")
    assert printed == "saltate 1400 1400", printed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        check_files()
        check_description(Path(name))
        check_command(Path(name))
        check_brian(Path(name))
    print(f"Saltate {importlib.metadata.version('saltate')} works in {sys.prefix}")
