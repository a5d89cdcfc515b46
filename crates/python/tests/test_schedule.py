"""Monitors, host tasks, changes between runs and checkpoints."""

import pickle

import numpy as np
import pytest

import saltate


def cells(size=3, equations="dx/dt = slope/ms : 1", **keys):
    return {"constants": {"slope": 1}, "groups": {"cells": {"size": size, "equations": equations, **keys}}}


def test_a_result_has_each_kind_of_monitor():
    monitors = {
        "upper": {"source": "cells[1:]", "kind": "spikes", "variables": ["x"]},
        "rate": {"source": "cells", "kind": "rate"},
        "slow": {"source": "cells", "variables": ("x",), "record": np.array([False, True, False]), "dt": 0.0002},
        "listed": {"source": "cells", "variables": ["x"], "record": [2], "times": [0.0001, 0.0003]},
    }
    table = cells(threshold="i == t_in_timesteps", record_spikes=False) | {"monitors": monitors}
    result = saltate.Model(table).run("0.4*ms")
    assert list(result.spikes) == ["upper"] and result.spikes["upper"].indices.tolist() == [0, 1]
    assert result.spikes["upper"].variables["x"] == pytest.approx([0.2, 0.3])
    assert result.rates["rate"].rates.to("kHz") == pytest.approx([10 / 3] * 3 + [0])
    assert np.asarray(result.traces["slow"]["x"]) == pytest.approx(np.array([[0], [0.2]]))
    assert result.traces["listed"].times.to("ms") == pytest.approx([0.1, 0.3])


def test_plain_numbers_in_the_keys_of_synapses_are_si():
    loops = {
        "source": "cells",
        "target": "cells",
        "connections": [{"i": np.array([0]), "j": np.array([1])}, {"j": "i"}],
        "on_pre": "x += 1",
        "delay": 0.002,
        "pathways": {"late": {"code": "x += 1"}},
        "values": {"delay_late": [0.001, 0.002, 0.003, 0.004]},
    }
    simulation = saltate.Model(cells(threshold="False") | {"synapses": {"loops": loops}}).start()
    assert simulation.get("loops", "delay").to("ms") == pytest.approx(2)
    assert simulation.get("loops", "delay_late").to("ms") == pytest.approx([1, 2, 3, 4])


def test_arrays_stand_for_data_files():
    table = cells(2, "v : volt\nflag : boolean", values={"v": {"file": "v", "unit": "mV"}, "flag": {"file": "flag"}})
    files = {"v": np.array([1, 2, 3, 4], np.float32)[::2], "flag": np.array([0, 7], np.uint8).view(bool)}
    simulation = pickle.loads(pickle.dumps(saltate.Model(table, files=files))).start()
    assert simulation.get("cells", "v").to("mV") == pytest.approx([1, 3])
    assert simulation.get("cells", "flag").tolist() == [False, True]
    with pytest.raises(saltate.Error, match="has a unit"):
        saltate.Model(table, files=files | {"v": saltate.Quantity([1, 2], "mV")})


def test_a_host_task_reads_writes_and_stops():
    simulation = saltate.Model(cells() | {"host_tasks": {"halve": {"dt": "1*ms"}}}).start()
    times = []

    def halve(running):
        times.append(float(running.time.to("ms")))
        running.set("cells", "x", running.get("cells", "x") / 2)
        if len(times) == 3:
            running.stop()

    with pytest.raises(saltate.Error, match="host task `halve`"):
        simulation.run("1*second")
    simulation.run("1*second", tasks={"halve": halve})
    assert times == pytest.approx([0, 1, 2]) and simulation.steps == 21
    assert simulation.get("cells", "x") == pytest.approx(0.85)


def test_the_exception_of_a_host_task_passes_and_the_run_goes_on():
    simulation = saltate.Model(cells() | {"host_tasks": {"task": {}}}).start()
    with pytest.raises(ZeroDivisionError):
        simulation.run("1*ms", tasks={"task": lambda running: 1 / (running.steps - 4)})
    with pytest.raises(saltate.Error, match="middle of a step"):
        pickle.dumps(simulation)
    simulation.run("0.6*ms", tasks={"task": lambda _: None})
    assert simulation.steps == 10 and simulation.get("cells", "x") == pytest.approx(1)
    with pytest.raises(saltate.Error, match="another run"):
        simulation.run("1*ms", tasks={"task": lambda running: running.run("1*ms")})


def test_a_host_task_fires_an_event():
    model = saltate.Model(cells(threshold="host", reset="x = 0") | {"host_tasks": {"fire": {}}})
    result = model.run("0.3*ms", tasks={"fire": lambda running: running.set_fired("cells", [running.steps])})
    assert result.spikes["cells"].indices.tolist() == [0, 1, 2]
    assert result.final["cells"]["x"] == pytest.approx([0.2, 0.1, 0])
    with pytest.raises(saltate.Error, match="flatnonzero"):
        model.start().set_fired("cells", [True, False, True])


def test_the_model_changes_between_runs():
    model = saltate.Model(cells())
    simulation = model.start()
    for changed in (model, model.with_active({"cells": False}), model.with_parameters({"slope": 10, "dt": 0.0005})):
        simulation.reconfigure(changed)
        simulation.run("1*ms")
    assert simulation.get("cells", "x") == pytest.approx(11) and simulation.steps == 6


def test_a_checkpoint_and_a_pickle_go_on_with_the_same_bits(network, bits, tmp_path):
    expected = bits(network.run())
    simulation = network.start()
    simulation.run("11*ms")
    simulation.save(path := tmp_path / "state")
    resumed = [saltate.Simulation.load(path), network.resume(path, target="ndarray", threads=2)]
    for each in [*resumed, pickle.loads(pickle.dumps(simulation))]:
        each.run("19*ms")
        assert bits(each._take_result()) == expected
    with pytest.raises(saltate.Error, match="another model"):
        network.with_parameters({"tau": "11*ms"}).resume(path)


def test_a_pickled_simulation_keeps_its_functions():
    model = saltate.Model(cells(1, "x : 1", every_step="x = root(x + 2)"))
    simulation = model.with_functions(saltate.Function("root", {"y": "1"}, "1", np.sqrt)).start()
    simulation.run("0.1*ms")
    resumed = pickle.loads(pickle.dumps(simulation))
    resumed.run("0.1*ms")
    assert resumed.get("cells", "x") == pytest.approx(np.sqrt(np.sqrt(2) + 2))
