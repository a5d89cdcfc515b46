"""`python -m saltate.brian2 script.py` runs a Brian script on the device, with no line of it changed."""

import argparse
import os
import runpy
import sys

from brian2 import set_device

from saltate.brian2._device import SaltateDevice
from saltate.brian2._report import report
from saltate.brian2._standalone import take_over_other_devices


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m saltate.brian2", description="Run a Brian 2 script on Saltate.")
    parser.add_argument("--threads", type=int, metavar="N", help="the most threads to use; default: one for each core")
    parser.add_argument("--report", action="store_true", help="say at the end what ran where, and why")
    parser.add_argument("script")
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="what the script finds in sys.argv")
    options = parser.parse_args()
    if not os.path.exists(options.script):
        parser.error(f"there is no file {options.script}")
    if options.threads is not None and options.threads < 1:
        parser.error("--threads must be 1 or more")

    SaltateDevice.default_threads = options.threads
    take_over_other_devices()
    set_device("saltate")
    sys.argv = [options.script, *options.arguments]
    if not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(options.script))
    try:
        runpy.run_path(options.script, run_name="__main__")
    finally:
        if options.report:
            print(report(), file=sys.stderr)


if __name__ == "__main__":
    main()
