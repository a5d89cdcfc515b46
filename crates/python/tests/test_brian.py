import importlib

import numpy as np
import pytest

b2 = pytest.importorskip("brian2", reason="Brian needs Python 3.12 or later")

from brian2 import Hz, Network, NeuronGroup, Synapses, ms, mV, second  # noqa: E402

import saltate.brian2  # noqa: E402

STEP_TEMPLATES = {"stateupdate", "threshold", "reset", "synapses", "summed_variable"}


@pytest.fixture(autouse=True)
def on_saltate():
    b2.prefs.codegen.target = "saltate"
    b2.prefs.logging.warn_for_unused_objects = False


def placements(network):
    """Those of the step's code objects, but for monitors and queues."""
    known = {placement.name: placement for placement in saltate.brian2.report()}
    found = [known[code.name] for it in network.sorted_objects for code in it.code_objects]
    return [placement for placement in found if placement.template in STEP_TEMPLATES]


def run_compiled(network, duration):
    network.run(duration, namespace={})
    found = placements(network)
    assert found and [placement for placement in found if placement.target != "saltate"] == []


def driven(size, more="", **options):
    equations = "dv/dt = (1.5 + i*0.1 - v)/(3*ms) : 1 (unless refractory)\n" + more
    return NeuronGroup(size, equations, threshold="v > 1", reset="v = 0", refractory=1 * ms, method="exact", **options)


def connected(source, target, *arguments, condition="i != j", **options):
    synapses = Synapses(source, target, *arguments, **options)
    synapses.connect(condition)
    return synapses


def refractory_cells_with_delays():
    cells = driven(20)
    synapses = connected(cells[:15], cells[5:], on_pre="v += 0.02")
    synapses.delay = "(i + j)*0.1*ms"
    spikes, rate = b2.SpikeMonitor(cells[3:], variables="v"), b2.PopulationRateMonitor(cells)
    trace = b2.StateMonitor(cells, "v", [1, 8])
    return [cells, synapses, spikes, rate, trace], lambda: [spikes.i, spikes.t_, spikes.count, rate.rate_, trace.v]


def monitors():
    cells = driven(6, "s : 1 (shared)\nu = 2*v : 1\nn : integer")
    cells.s, cells.n = 3, "i"
    synapses = connected(cells, cells, "w : 1", on_pre="w += 1")
    spikes, counts = b2.SpikeMonitor(cells, variables=["v", "n", "s"]), b2.SpikeMonitor(cells, record=False)
    computed, rate = b2.SpikeMonitor(cells, variables="u"), b2.PopulationRateMonitor(cells[2:])
    plain, weights = b2.StateMonitor(cells, ["v", "n", "s"], 4), b2.StateMonitor(synapses, "w", [7, 0], dt=1 * ms)
    derived, reached = b2.StateMonitor(cells[1:], ["v", "u"], True), b2.StateMonitor(synapses, "v_pre", [20])

    def results():
        of_spikes = [spikes.i, spikes.t_, spikes.v, spikes.n, spikes.s, spikes.count, counts.count, computed.u]
        of_states = [plain.t_, plain.v, plain.n, plain.s, weights.t_, weights.w, derived.v, derived.u, reached.v_pre]
        return [*of_spikes, *of_states, rate.rate_, [counts.num_spikes, len(plain.t), len(rate.t)]]

    return [cells, synapses, spikes, counts, computed, rate, plain, weights, derived, reached], results


def plasticity():
    cells = driven(8)
    model = "w : 1\ndx/dt = -x/(5*ms) : 1 (event-driven)\ndy/dt = -y/(7*ms) : 1 (clock-driven)"
    paths = {"on_pre": "x += 0.01; w = clip(w - y, 0, 1)", "on_post": "y += 0.01; w = clip(w + x, 0, 1)"}
    synapses = connected(cells, cells, model, method="euler", **paths)
    synapses.w = 0.5
    return [cells, synapses], lambda: [synapses.w, synapses.x, synapses.y]


def gap_junctions_into_a_subgroup():
    cells = NeuronGroup(10, "dv/dt = gap/(10*ms) : 1\ngap : 1", method="rk2")
    cells.v, cells.gap = "i", 1
    junctions = connected(cells, cells[3:8], "gap_post = 0.1*(v_pre - v_post) : 1 (summed)")
    return [cells, junctions], lambda: [cells.v, cells.gap]


def both_ends_in_one_array():
    cells = driven(6, "x : 1\ny : 1")
    cells.y = "i + 1"
    synapses = connected(cells, cells, on_pre="x_pre += y_post; x_post -= 2*y_pre")
    return [cells, synapses], lambda: [cells.x]


def linked_variables():
    source, single = driven(4), driven(1)
    cells = NeuronGroup(8, "dx/dt = (a + b - x)/(5*ms) : 1\na : 1 (linked)\nb : 1 (linked)", method="euler", order=1)
    cells.a, cells.b = b2.linked_var(source, "v", index=np.arange(8) // 2), b2.linked_var(single, "v")
    return [source, single, cells], lambda: [cells.x]


def regular_operations():
    cells = NeuronGroup(6, "s : 1 (shared)\nx : 1\nn : integer\nb : boolean\nc = x*s : 1 (constant over dt)")
    part = cells[2:5]
    cells.run_regularly(
        "k = s + 1; s = k % 7; n = (n - i*i - 3) // 2 + n % 5; b = (n + i) % 2 == 0 or not n < 0", dt=1 * ms
    )
    part.run_regularly("x = sin(c/10) + i/N + int(b) + sign(n)*abs(n)**0.5 + floor(t/ms + 0.05)")
    return [cells, part], lambda: [cells.s, cells.x, cells.n, cells.b]


def timed_arrays():
    line = b2.TimedArray(np.arange(7) * mV, dt=1.5 * ms)
    table = b2.TimedArray(np.arange(12.0).reshape(4, 3) ** 2, dt=2 * ms)
    names = {"line": line, "table": table}
    cells = NeuronGroup(3, "dv/dt = (line(t)*table(t, i) - v)/(5*ms) : volt", method="rk4", namespace=names)
    return [cells], lambda: [cells.v_]


def events_of_ones_own():
    cells = NeuronGroup(5, "dx/dt = (i + 1)/(4.1*ms) : 1\nn : integer", events={"full": "x > 1.001"}, method="euler")
    cells.run_on_event("full", "x -= 1")
    synapses = connected(cells, cells, on_pre="n_post += 1", on_event="full")
    return [cells, synapses], lambda: [cells.x, cells.n]


def names_of_saltates_own():
    equations = "dchoose/dt = (b_x + faraday_constant + lambda_ - choose)/ms : 1\nb_x : 1"
    cells = NeuronGroup(2, equations, method="euler", namespace={"faraday_constant": -2, "lambda_": np.float32(0.5)})
    return [cells], lambda: [cells.choose]


@pytest.mark.parametrize(
    "make",
    [
        refractory_cells_with_delays,
        monitors,
        plasticity,
        gap_junctions_into_a_subgroup,
        both_ends_in_one_array,
        linked_variables,
        regular_operations,
        timed_arrays,
        events_of_ones_own,
        names_of_saltates_own,
    ],
)
def test_the_usual_code_is_compiled_and_agrees_with_numpy(make):
    objects, ours = make()
    run_compiled(Network(objects), 12 * ms)
    b2.prefs.codegen.target = "numpy"
    objects, theirs = make()
    Network(objects).run(12 * ms, namespace={})
    for found, expected in zip(ours(), theirs(), strict=True):
        assert np.any(expected[:])
        np.testing.assert_allclose(found[:], expected[:], rtol=1e-10, atol=1e-14)


def test_32_bit_columns():
    cells = NeuronGroup(3, "dv/dt = -v/(10*ms) : 1", dtype=np.float32, method="exact")
    cells.v = 1
    run_compiled(Network(cells), 10 * ms)
    assert cells.v.dtype == np.float32
    np.testing.assert_allclose(cells.v[:], np.exp(-1), rtol=1e-5)


def test_synapses_may_grow_between_runs_and_during_one():
    source, target = NeuronGroup(1, "", threshold="True"), NeuronGroup(1, "n : integer")
    synapses = Synapses(source, target, "dage/dt = 1 : second (clock-driven)", on_pre="n += 1", method="euler")
    synapses.connect(i=0, j=0)
    network = Network(source, target, synapses)
    run_compiled(network, 1 * ms)
    synapses.connect(i=0, j=0, n=999)
    run_compiled(network, 1 * ms)
    assert target.n[0] == 10 + 10_000

    network.add(b2.NetworkOperation(lambda t: t > 2.5 * ms and synapses.connect(i=0, j=0, n=50_000), dt=1 * ms))
    run_compiled(network, 2 * ms)
    np.testing.assert_allclose(synapses.age[[0, 1, -1]] / ms, [4, 3, 1])


def test_random_inputs_have_their_distributions():
    size, names = 4000, {"few": b2.BinomialFunction(10, 0.2), "many": b2.BinomialFunction(1000, 0.3)}
    equations = "dx/dt = xi/sqrt(ms) : 1\na : 1\nb : 1\nc : 1\nd : 1\ns : 1 (shared)\nr : 1"
    cells = NeuronGroup(size, equations, method="euler", namespace=names)
    cells.run_regularly("s = rand(); a = few(); b = many(); c = poisson(4); r = s")
    poisson = b2.PoissonGroup(size, 200 * Hz)
    spikes = b2.SpikeMonitor(poisson)
    b2.seed(1)
    run_compiled(Network(cells, b2.PoissonInput(cells, "d", 100, 50 * Hz, 1), poisson, spikes), 1 * ms)
    moments = [(cells.x, 0, 1), (cells.a, 2, 1.6), (cells.b, 300, 210), (cells.c, 4, 4), (cells.d, 5, 4.975)]
    for values, mean, variance in [*moments, (spikes.count, 0.2, 0.196)]:
        assert np.mean(values[:]) == pytest.approx(mean, abs=5 * np.sqrt(variance / size))
        assert np.var(values[:]) == pytest.approx(variance, rel=0.2)
    assert 0 < cells.s[:] < 1 and np.all(cells.r[:] == cells.s[:])


def test_seed_store_and_restore_keep_their_meaning():
    inputs, cells = b2.PoissonGroup(30, 500 * Hz), NeuronGroup(5, "x : 1")
    network = Network(inputs, cells, connected(inputs, cells, on_pre="x += randn()", delay=0.5 * ms))
    run_compiled(network, 1 * ms)
    network.store()

    def rerun(seed=None, **options):
        network.restore(**options)
        if seed:
            b2.seed(seed)
        run_compiled(network, 1 * ms)
        return cells.x[:].tobytes()

    assert rerun(restore_random_state=True) == rerun(restore_random_state=True)
    assert rerun(seed=1) == rerun(seed=1)
    assert len({rerun(seed=1), rerun(seed=2), rerun()}) == 3


def test_what_cannot_be_compiled_runs_on_numpy_and_says_why():
    @b2.check_units(x=second, result=1)
    def in_ms(x):
        return x / ms

    cells = NeuronGroup(2, "x : 1\nn : integer\ny : 1", dtype={"n": np.int8}, namespace={"in_ms": in_ms})
    for name, code in {"python": "x = in_ms(t)", "narrow": "n += 1", "plain": "y += 1"}.items():
        cells.run_regularly(code, name=name)
    network = Network(cells)
    network.run(1 * ms)
    assert (cells.x[0], cells.n[0], cells.y[0]) == (pytest.approx(0.9), 10, 10)
    found = {placement.name.split("_")[0]: placement for placement in placements(network)}
    assert [found[name].target for name in ("python", "narrow", "plain")] == ["numpy", "numpy", "saltate"]
    assert "`in_ms`" in found["python"].reason and "int8" in found["narrow"].reason


def test_one_object_can_choose_the_target():
    b2.prefs.codegen.target = "numpy"
    run_compiled(Network(driven(2, codeobj_class=saltate.brian2.SaltateCodeObject)), 1 * ms)


def test_brians_quantities_are_values():
    table = {"dt": 1 * ms, "groups": {"cells": {"size": 2, "equations": "v : volt", "values": {"v": [1, 2] * mV}}}}
    simulation = saltate.Model(table).start()
    simulation.run(3 * ms)
    assert (simulation.steps, simulation.get("cells", "v").tolist()) == (3, [0.001, 0.002])
    with pytest.raises(saltate.Error, match="second"):
        simulation.set("cells", "v", 1 * ms)


@pytest.mark.parametrize(
    ("formula", "namespace", "expected"),
    [
        ("10**order*c", {"order": -3}, 0.4),
        ("(10**order*2 + 1)*c", {"order": -1}, 480),
        ("2**n*c", {}, 100),
        ("c*10**order + 0*rand()", {"order": -2}, 4),
        ("c*flag", {"flag": True}, 400),
        ("c*int(not flag)", {"flag": np.False_}, 400),
        ("c*int(flag and c > 0)", {"flag": True}, 400),
    ],
)
def test_constants_keep_their_meaning(formula, namespace, expected):
    cells = NeuronGroup(1, "x : 1\nc : 1\nn : integer", namespace=namespace)
    cells.c, cells.n = 400, -2
    cells.run_regularly(f"x = {formula}")
    run_compiled(Network(cells), 0.1 * ms)
    assert cells.x[0] == pytest.approx(expected)


def test_monitors_of_subgroups_and_subexpressions_run_no_numpy_code(monkeypatch):
    objects, results = monitors()
    network = Network(objects, b2.SpikeMonitor(objects[0][2:5], variables="u"))
    network.run(0 * ms, namespace={})
    monkeypatch.setattr(b2.NumpyCodeObject, "__call__", None)
    network.run(10 * ms, namespace={})
    assert all(np.size(values) for values in results())


def test_a_function_with_only_cython_code_is_named():
    @b2.implementation("cython", "cdef double twice(double x):\n    return 2*x")
    @b2.check_units(x=1, result=1)
    def twice(x):
        raise NotImplementedError

    cells = NeuronGroup(1, "dv/dt = twice(v)/ms : 1", method="euler", namespace={"twice": twice})
    with pytest.raises(b2.BrianObjectException) as caught:
        Network(cells).run(1 * ms)
    assert "'twice' has only Cython code" in str(caught.value.__cause__)


def test_an_untested_version_of_brian_gets_a_warning(monkeypatch):
    monkeypatch.setattr(b2, "__version__", "2.99.0")
    with pytest.warns(UserWarning, match="this is Brian 2.99.0"):
        importlib.reload(saltate.brian2)
