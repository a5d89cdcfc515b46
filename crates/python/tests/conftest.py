import pytest

import saltate

NETWORK = """
duration = "30*ms"
seed = 1

[constants]
tau = "10*ms"
drive = "30*mV"

[groups.cells]
size = 50
equations = "dv/dt = (drive - v)/tau + 2*mV*xi/sqrt(tau) : volt"
threshold = "v > 15*mV"
reset = "v = 0*mV"
init = "v = 15*mV*rand()"
record = ["v"]
record_indices = [0, 7]

[synapses.loops]
source = "cells"
target = "cells"
equations = "w : volt"
on_pre = "v += w"
connect = "i != j"
p = 0.2
init = "w = 0.1*mV*rand(); delay = 1*ms"
"""


@pytest.fixture
def network_text():
    return NETWORK


@pytest.fixture
def network():
    return saltate.Model.from_toml(NETWORK)


@pytest.fixture
def bits():
    """Everything in a result, in a form that is equal only if every bit and unit is."""

    def of(result):
        arrays = {}
        for part, spikes in result.spikes.items():
            arrays |= {(part, "spikes", "i"): spikes.indices, (part, "spikes", "t"): spikes.times}
        for part, traces in result.traces.items():
            arrays |= {(part, "trace", name): trace for name, trace in [*traces.items(), ("t", traces.times)]}
        for part, variables in result.final.items():
            arrays |= {(part, "final", name): values for name, values in variables.items()}
        return {key: (it.dtype.str, it.shape, getattr(it, "unit", None), it.tobytes()) for key, it in arrays.items()}

    return of
