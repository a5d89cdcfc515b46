import copy
import os
import pickle
import signal
import threading
import tomllib

import numpy as np
import pytest

import saltate
from saltate import Model, Quantity


def cells(equations, size=3, **keys):
    return Model({"groups": {"cells": {"size": size, "equations": equations, **keys}}})


def test_a_decay_follows_its_closed_form():
    result = cells("dv/dt = -v/(10*ms) : volt", init="v = i*mV", record=["v"]).run("5*ms")
    trace = result.traces["cells"]
    assert (trace["v"].shape, trace["v"].unit, trace.times.unit) == ((50, 3), "volt", "second")
    np.testing.assert_allclose(trace["v"].to("mV"), np.outer(np.exp(-trace.times.to("ms") / 10), [0, 1, 2]))
    np.testing.assert_allclose(result.final["cells"]["v"].to("mV"), np.exp(-0.5) * np.arange(3))


def test_spikes_come_with_their_indices_and_times():
    spikes = cells("", threshold="timestep(t, dt) == 10*(3 - i)").run("5*ms").spikes["cells"]
    assert (len(spikes), spikes.indices.dtype, spikes.indices.tolist()) == (3, np.int64, [2, 1, 0])
    np.testing.assert_allclose(spikes.times.to("ms"), [1, 2, 3])


def test_a_file_a_text_and_a_dict_give_the_same_model(tmp_path, network, network_text, bits):
    (tmp_path / "network.toml").write_text(network_text)
    expected = network.run()
    assert len(expected.spikes["cells"]) > 100
    assert bits(Model.load(tmp_path / "network.toml").run()) == bits(expected)
    assert bits(Model(tomllib.loads(network_text)).run()) == bits(expected)


def test_a_dict_takes_arrays_and_quantities():
    model = Model(
        {
            "dt": Quantity(1, "ms"),
            "seed": None,
            "constants": {"gain": np.float32(2)},
            "timed_arrays": {"stimulus": {"data": Quantity([1, 2], "mV"), "dt": "1*ms"}},
            "groups": {
                "input": {"size": np.int64(2), "spikes": {"i": np.array([1, 0]), "t": Quantity([0, 1], "ms")}},
                "cells": {
                    "size": 2,
                    "equations": "v : volt",
                    "every_step": "v += gain*stimulus(t)",
                    "values": {"v": Quantity([10, 20], "mV")},
                },
            },
        }
    )
    result = model.run(0.002)
    np.testing.assert_allclose(result.final["cells"]["v"].to("mV"), [16, 26])
    assert result.spikes["input"].indices.tolist() == [1, 0]


def test_the_target_and_the_threads_change_no_bit_and_the_seed_does(network, bits):
    expected = bits(network.run())
    assert bits(network.run(target="ndarray", threads=1)) == expected
    assert bits(network.run(seed=1)) == expected
    assert bits(network.run(seed=2)) != expected


def test_a_run_in_pieces_and_a_copy_equal_one_run(network):
    whole, pieces = network.run(), network.start()
    pieces.run("10*ms")
    early, twin = pieces.take_spikes("cells"), copy.deepcopy(pieces)
    for simulation in (pieces, twin):
        simulation.run(Quantity(20, "ms"))
        assert (simulation.steps, simulation.time.to("ms")) == (300, pytest.approx(30))
        assert np.array_equal(simulation.get("cells", "v"), whole.final["cells"]["v"])
        indices = np.concatenate([early.indices, simulation.take_spikes("cells").indices])
        assert np.array_equal(indices, whole.spikes["cells"].indices)


def test_variables_are_set_and_read_in_their_own_types():
    simulation = cells("v : volt\nn : integer\nb : boolean").start()
    for value in ("5*mV", 0.005, Quantity(5, "mV"), [0.005] * 3, np.full(6, 0.005)[::2]):
        simulation.set("cells", "v", 0)
        simulation.set("cells", "v", value)
        assert simulation.get("cells", "v").tolist() == [0.005] * 3
    simulation.set("cells", "n", [1, 2, 2**62 + 1])
    simulation.set("cells", "b", [True, False, True])
    assert simulation.get("cells", "n").tolist() == [1, 2, 2**62 + 1]
    assert simulation.get("cells", "b").dtype == bool
    assert simulation.variables == {"cells": ["v", "n", "b"]}


@pytest.mark.parametrize(
    ("variable", "value", "kind"),
    [
        ("v", "5*ms", "unit"),
        ("v", [1, 2], "model"),
        ("v", np.ones((3, 1)), "type"),
        ("v", [Quantity(1, "ms")] * 3, "unit"),
        ("v", [[1], [2, 3]], "type"),
        ("v", None, "type"),
        ("n", 0.5, "type"),
        ("n", np.uint64(2**63), "type"),
        ("w", 1, "name"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_and_changes_nothing(variable, value, kind):
    simulation = cells("v : volt\nn : integer").start()
    with pytest.raises(saltate.Error) as raised:
        simulation.set("cells", variable, value)
    assert raised.value.diagnostics[0].kind == kind
    assert not simulation.get("cells", "v").any() and not simulation.get("cells", "n").any()


def test_an_error_carries_the_rendered_diagnostic_and_pickles():
    model = Model.from_toml("[groups.cells]\nsize = 1\nequations = 'dv/dt = -v : volt'", path="cells.toml")
    with pytest.raises(saltate.Error) as raised:
        model.run("1*ms")
    (diagnostic,) = model.check()
    assert (diagnostic.severity, diagnostic.kind, diagnostic.file, diagnostic.line) == (
        "error",
        "unit",
        "cells.toml",
        3,
    )
    assert "cells.toml:3:" in str(diagnostic) and "dv/dt = -v" in str(diagnostic)
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert (str(error), error.diagnostics) == (str(diagnostic), (diagnostic,))


def test_a_warning_points_at_the_caller():
    with pytest.warns(saltate.ModelWarning, match="nothing reads it") as caught:
        cells("v : volt", every_step="vv = 1*mV").run("1*ms")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Model.load("no such file.toml"), "no such file.toml"),
        (lambda: Model({"groups": {"cells": {"size": object()}}}), "groups.cells.size.*not object"),
        (lambda: Model({"groups": {1: {}}}), "keys"),
        (lambda: cells("v : 1").run(), "no `duration`"),
        (lambda: cells("v : 1").run("1*mV"), "must be in second"),
        (lambda: cells("v : 1").run(-1), "duration"),
        (lambda: cells("v : 1").start(target="gpu"), "no target `gpu`"),
        (lambda: cells("v : 1").with_parameters({"tau": 1}), "no constant `tau`"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(saltate.Error, match=message):
        mistake()


def test_parameters_make_a_new_model(network):
    changed = network.with_parameters({"cells.size": 8, "drive": Quantity(0, "mV"), "dt": 0.001}).run()
    assert changed.traces["cells"]["v"].shape == (30, 2)
    assert len(changed.final["cells"]["v"]) == 8
    assert len(network.start().get("cells", "v")) == 50


def test_a_pickled_model_needs_no_data_file(tmp_path):
    values = np.random.default_rng(0).normal(size=4)
    np.save(tmp_path / "v.npy", values)
    (tmp_path / "m.toml").write_text('[groups.cells]\nsize = 4\nequations = "v : 1"\nvalues.v = { file = "v.npy" }')
    pickled = pickle.dumps(Model.load(tmp_path / "m.toml"))
    (tmp_path / "v.npy").unlink()
    assert np.array_equal(pickle.loads(pickled).start().get("cells", "v"), values)


def test_a_run_lets_other_threads_work_and_stops_on_ctrl_c():
    simulation = cells("n : integer", every_step="n += 1").start()
    # The timer can fire only if the run lets go of the GIL.
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            simulation.run("1e6*second")
    finally:
        signal.signal(signal.SIGINT, handler)
    stopped_at = simulation.steps
    assert 0 < stopped_at < 10**10
    simulation.run("1*ms")
    assert simulation.get("cells", "n").tolist() == [stopped_at + 10] * 3
