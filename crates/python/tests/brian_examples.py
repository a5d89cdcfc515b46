"""Runs the scripts in Brian's `examples/` on the device, with their runs cut short.

The first argument is that folder, and any others are parts of the paths to run. A script passes if it reaches its end
or its third run without an exception. One that fails is tried on Brian's NumPy target too, since many analyse spikes
that a short run does not have, or need a package that is not installed.
"""

import os
import runpy
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

STEPS, RUNS, SECONDS = 200, 3, 120
# It ends a script after its last run. Unlike a class of ours, it also comes back from a pool of processes.
Enough = InterruptedError


def run_here(mode, script):
    import brian2
    import matplotlib.figure
    import matplotlib.pyplot

    import saltate.brian2
    from saltate.brian2 import _standalone

    runs, run = [], brian2.Network.run

    def short_run(network, duration, *arguments, level=0, **options):
        if len(runs) == RUNS:
            raise Enough
        runs.append(duration)
        run(network, min(duration, STEPS * brian2.defaultclock.dt), *arguments, level=level + 1, **options)

    brian2.Network.run = short_run
    matplotlib.pyplot.show = brian2.show = matplotlib.figure.Figure.savefig = lambda *_, **__: None
    if mode == "device":
        _standalone.take_over_other_devices()
        brian2.set_device("saltate")
    else:
        brian2.prefs.codegen.target = "numpy"
        brian2.set_device = type(brian2.get_device()).build = lambda *_, **__: None
    sys.argv, sys.path[0] = [script], os.getcwd()
    with suppress(Enough):
        runpy.run_path(script, run_name="__main__")
    print("\nhost tasks:", "; ".join(sorted({it.reason for it in saltate.brian2.report() if it.target == "host"})))


def run_apart(mode, script):
    """Whether it passed, and its last line."""
    command = [sys.executable, os.path.abspath(__file__), "--here", mode, script.name]
    environment = os.environ | {"MPLBACKEND": "Agg"}
    try:
        done = subprocess.run(command, cwd=script.parent, env=environment, capture_output=True, timeout=SECONDS)
    except subprocess.TimeoutExpired:
        return False, f"not done in {SECONDS} s"
    said = done.stderr if done.returncode else done.stdout
    return not done.returncode, ["", *said.decode(errors="replace").strip().splitlines()][-1][:200]


def main(folder, *parts):
    outcomes = Counter()
    for script in sorted(Path(folder).rglob("*.py")):
        if parts and not any(part in str(script) for part in parts):
            continue
        passed, said = run_apart("device", script)
        if passed:
            outcome = "compiled" if said == "host tasks:" else "with host tasks"
        else:
            outcome = "FAILED" if run_apart("numpy", script)[0] else "fails on NumPy too"
        outcomes[outcome] += 1
        print(f"{script.relative_to(folder)}: {outcome}  {said.removeprefix('host tasks:')}", flush=True)
    print(dict(outcomes))
    return bool(outcomes["FAILED"]) or not outcomes


if __name__ == "__main__":
    sys.exit(run_here(*sys.argv[2:]) if sys.argv[1] == "--here" else main(*sys.argv[1:]))
