"""Runs Brian's own tests on the target, and counts where their code objects ran. The arguments go to pytest."""

import re
import sys
from collections import Counter

import brian2

from saltate.brian2 import _code_object
from saltate.brian2._steps import TEMPLATES

placements = []
_code_object.record = placements.append
passed = brian2.test(codegen_targets=["saltate"], test_codegen_independent=False, additional_args=sys.argv[1:])

in_step = [it for it in placements if not it.template.startswith(("group_", "synapses_create"))]
computing = [it for it in in_step if it.template in TEMPLATES]
compiled = sum(it.target == "saltate" for it in computing)
print(f"\n{compiled} code objects ran compiled: of {len(computing)} that have a kernel, and {len(in_step)} in steps.")
reasons = Counter(re.sub("`[a-z_0-9]+`,", "a function", it.reason) for it in in_step if it.target == "numpy")
for reason, count in reasons.most_common():
    print(f"{count:6}  {reason}")
sys.exit(not passed)
