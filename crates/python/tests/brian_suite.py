"""Runs Brian's own tests, and counts where their code ran.

The first argument says what runs them: `device`, `target` (the default), or `standalone` for the device that stands
in for cpp_standalone. The others go to pytest.
"""

import inspect
import re
import sys
from collections import Counter

import brian2
import pytest
from brian2.devices.device import all_devices

from saltate.brian2 import _code_object, _run, _standalone
from saltate.brian2._steps import TEMPLATES

arguments = sys.argv[1:]
mode = arguments.pop(0) if arguments[:1] in (["device"], ["target"], ["standalone"]) else "target"
placements, by_test = [], {}
(_code_object if mode == "target" else _run).record = placements.append


class Counting:
    def pytest_collection_modifyitems(self, items):
        # Most of those that are independent of the target test units and parsing, and take half of the time.
        if mode == "device":
            tests = [it for it in items if isinstance(it, pytest.Function)]
            items[:] = [
                it
                for it in tests
                if not it.get_closest_marker("codegen_independent") or "run(" in inspect.getsource(it.function)
            ]

    def pytest_runtest_logreport(self, report):
        by_test.setdefault(report.nodeid, set()).update(placements)
        placements.clear()


main = pytest.main
pytest.main = lambda argv, plugins: "--doctest-modules" not in argv and main(argv, [*plugins, Counting()])
options = {"test_codegen_independent": False, "additional_args": arguments}
if mode == "target":
    passed = brian2.test(["saltate"], **options)
elif mode == "device":
    # Each test asks for "runtime". Many of those that Brian calls independent of the target run a network too.
    all_devices["runtime"] = all_devices["saltate"]
    passed = brian2.test(["saltate"], **options | {"test_codegen_independent": True})
else:
    _standalone.take_over_other_devices()
    passed = brian2.test([], test_standalone="cpp_standalone", **options)

found = [it for test in by_test.values() for it in test]
if mode == "target":
    found = [it for it in found if it.template in TEMPLATES]
else:
    running = [test for test in by_test.values() if test]
    hosting = sum(any(it.target == "host" for it in test) for test in running)
    print(f"\n{len(running)} tests ran a network, and {hosting} of them had a host task.")
print(f"{sum(it.target == 'saltate' for it in found)} of {len(found)} objects that compute in a step ran compiled.")
reasons = Counter(re.sub(r"`\w+`", "X", it.reason) for it in found if it.target != "saltate")
examples = {re.sub(r"`\w+`", "X", it.reason): name for name, test in by_test.items() for it in test}
for reason, count in reasons.most_common():
    print(f"{count:6}  {reason}, as in {examples[reason].rpartition('/')[2]}")
sys.exit(not passed)
