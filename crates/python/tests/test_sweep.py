import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import saltate
from saltate import Quantity, sweep

# The second time constant is a mistake.
PARAMETERS = {"tau": ["10*ms", "10*mV", "20*ms"], "drive": Quantity([25, 35], "mV")}
SEEDS = [3, 4]


@pytest.fixture
def outcomes(bits):
    return lambda points: [bits(it.result) if it.result else it.error.diagnostics[0].message for it in points]


def test_points_come_in_order_and_equal_single_runs(network, bits):
    points = sweep(network, PARAMETERS, SEEDS)
    found = [(it.parameters["tau"], round(float(it.parameters["drive"].to("mV"))), it.seed) for it in points]
    assert found == [(tau, drive, seed) for tau in PARAMETERS["tau"] for drive in (25, 35) for seed in SEEDS]
    for point in points:
        if point.parameters["tau"] == "10*mV":
            assert point.result is None and point.error.diagnostics[0].kind == "unit"
        else:
            assert point.error is None
            assert bits(point.result) == bits(network.with_parameters(point.parameters).run(seed=point.seed))


def test_combinations_can_be_listed(network, bits):
    points = sweep(network, [{}, {"cells.size": 9}], duration="2*ms")
    assert [len(point.result.final["cells"]["v"]) for point in points] == [50, 9]
    assert bits(points[0].result) == bits(network.run("2*ms"))


def test_one_value_is_no_axis(network):
    with pytest.raises(TypeError, match="list of values for 'tau'"):
        sweep(network, {"tau": "10*ms"})


def test_processes_give_the_same_bits(network, outcomes):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert outcomes(sweep(network, PARAMETERS, SEEDS, pool)) == outcomes(sweep(network, PARAMETERS, SEEDS))


def test_an_executor_that_breaks_loses_no_finished_point(network):
    class ForOneTask(ThreadPoolExecutor):
        def submit(self, task):
            future = super().submit(task)
            self.shutdown()
            return future

    first, second = sweep(network, {}, SEEDS, ForOneTask())
    assert isinstance(first.result, saltate.Result) and isinstance(second.error, RuntimeError)


def test_ctrl_c_ends_all_runs():
    model = saltate.Model({"groups": {"cells": {"size": 1, "equations": "n : integer", "every_step": "n += 1"}}})
    handler, threads = signal.signal(signal.SIGINT, signal.default_int_handler), set(threading.enumerate())
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            sweep(model, {}, range(8), duration="1e6*second")
    finally:
        signal.signal(signal.SIGINT, handler)
    assert set(threading.enumerate()) <= threads | {timer}


def test_a_dask_cluster_gives_the_same_bits_also_when_a_worker_is_ended(network, outcomes, tmp_path):
    ended = tmp_path / "ended"

    class EndOneWorker(WorkerPlugin):
        """Ends the first worker that takes up its third point, while it holds results and has more in its queue."""

        started = 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started == 3 and not os.path.exists(ended):
                ended.write_text(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)

    local = outcomes(sweep(network, PARAMETERS, SEEDS))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        assert len(workers - {os.getpid()}) == 2
        assert outcomes(sweep(network, PARAMETERS, SEEDS, client.get_executor(pure=False))) == local

        client.register_plugin(EndOneWorker())
        assert outcomes(sweep(network, PARAMETERS, SEEDS, client.get_executor(pure=False))) == local
        assert int(ended.read_text()) in workers
        client.wait_for_workers(2, timeout=60)
        assert int(ended.read_text()) not in client.run(os.getpid).values()


def test_equal_points_are_separate_runs_and_the_model_is_written_once(monkeypatch):
    fresh = saltate.Function("fresh", {}, "integer", lambda: int.from_bytes(os.urandom(7)), stateful=True)
    table = {"duration": 0.001, "groups": {"cells": {"size": 1, "equations": "n : integer", "init": "n = fresh()"}}}
    model, written, to_toml = saltate.Model(table).with_functions(fresh), [], saltate.Model.to_toml
    monkeypatch.setattr(saltate.Model, "to_toml", lambda self: written.append(self) or to_toml(self))
    options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **options) as client:
        points = sweep(model, [{}] * 4, executor=client.get_executor())
    assert len({int(point.result.final["cells"]["n"][0]) for point in points}) == 4
    assert len(written) == 1
