"""The device beside Brian's NumPy target."""

import gc
import os
import signal
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest

b2 = pytest.importorskip("brian2", reason="Brian needs Python 3.12 or later")

from brian2 import Hz, Network, NeuronGroup, StateMonitor, Synapses, ms, mV, second, um  # noqa: E402
from brian2.stateupdaters.base import StateUpdateMethod  # noqa: E402

import saltate.brian2  # noqa: E402
from saltate.brian2 import _run  # noqa: E402


@pytest.fixture(autouse=True)
def on_the_device():
    b2.prefs.codegen.target = "numpy"
    b2.prefs.logging.warn_for_unused_objects = False
    b2.set_device("saltate")
    yield
    b2.set_device("runtime")
    b2.defaultclock.dt = 0.1 * ms


def hosted(network):
    """The reason for each host task of a network."""
    names = {it.name for it in network.sorted_objects}
    return {it.name: it.reason for it in saltate.brian2.report() if it.name in names and it.target == "host"}


def arrays(network):
    found = {"t": np.array(network.t_)}
    for it in network.sorted_objects:
        for name, variable in getattr(it, "variables", {}).items():
            if getattr(variable, "array", False) and not name.startswith("_") and name != "times":
                found[it.name, name] = variable.get_value().copy()
    return found


def agree(script, hosts=0):
    """`script` yields its network after each run. Its objects are named, so that both sides take them in one order."""
    b2.set_device("runtime")
    expected = [arrays(network) for network in script()]
    b2.set_device("saltate")
    b2.defaultclock.dt = 0.1 * ms
    for want, network in zip(expected, script(), strict=True):
        got = arrays(network)
        assert list(got) == list(want)
        for key, values in want.items():
            assert got[key].dtype == values.dtype
            tolerance = (1e-4 if values.dtype == np.float32 else 1e-9) * np.abs(values.astype(float)).max(initial=0)
            np.testing.assert_allclose(got[key], values, rtol=0, atol=tolerance + 1e-15, err_msg=str(key))
    assert len(hosted(network)) == hosts, hosted(network)


def cells(size=12, more="", name="cells", **options):
    equations = "dv/dt = (1.5 + 0.1*i + g - v)/(3*ms) : 1 (unless refractory)\ndg/dt = -g/(2*ms) : 1\n" + more
    options = {"threshold": "v > 1", "reset": "v = 0", "refractory": 1 * ms, "method": "exact"} | options
    return NeuronGroup(size, equations, name=name, **options)


def loops(source, target, *arguments, name="loops", **options):
    synapses = Synapses(source, target, *arguments, name=name, **options)
    synapses.connect("(i + 2*j) % 3 == 0")
    return synapses


def runs(*objects, **namespace):
    network = Network(objects)
    for duration in (7 * ms, 0 * ms, 5.55 * ms):
        network.run(duration, namespace=namespace)
        yield network


def subgroups_and_monitors():
    group = cells(more="level = v + 0.1*i : 1\ns : 1 (shared)")
    group[3:9].run_regularly("g += 0.01*(i + level)/N", dt=0.25 * ms, when="end", name="kick")
    group.run_regularly("s += t/ms", name="count")
    synapses = loops(group[2:], group[4:10], "w : 1", on_pre="g_post += w*(1 + level_pre) + 0.001*s_pre")
    synapses.w, synapses.delay = "0.01*(i + j)", "0.1*ms*j"
    yield from runs(
        group,
        synapses,
        b2.SpikeMonitor(group[5:], variables="level", name="spikes"),
        b2.SpikeMonitor(group, record=False, name="counts"),
        b2.PopulationRateMonitor(group[1:6], name="rate"),
        StateMonitor(group[2:], ["v", "level", "s"], [3, 0], dt=0.7 * ms, when="after_groups", name="trace"),
        StateMonitor(synapses, ["w", "v_post"], True, name="weights"),
    )


def events_and_links():
    group = cells(events={"high": "g > 0.05"}, dt=0.2 * ms)
    group.run_on_event("high", "g *= 0.5; v += 0.01")
    group.set_event_schedule("high", when="end")
    other = cells(5, "u : 1 (linked)\nk : integer\nx : 1 (linked)\ndy/dt = (u + x)/ms : 1", "other", method="rk4")
    other.k = "4 - i"
    part = group[6:11]
    other.u, other.x = b2.linked_var(group, "v", index="k"), b2.linked_var(part, "g")
    paths = {"fast": "g_post += 0.04", "slow": "g_post -= 0.01"}
    synapses = loops(group, group, on_pre=paths, on_event={"slow": "high"}, delay={"slow": 1 * ms}, dt=0.2 * ms)
    yield from runs(group, other, synapses, b2.EventMonitor(group, "high", variables="v", name="highs"))


def plasticity_and_glia():
    group, glia = cells(), NeuronGroup(4, "dc/dt = (y - c)/ms : 1\ny : 1", method="euler", name="glia")
    equations = "da/dt = -a/tau : 1 (event-driven)\ndx/dt = (z - x)/tau : 1 (clock-driven)\nz : 1\nw : 1"
    synapses = loops(group, group, equations, on_pre="a += 1; x += 0.1; g += 0.01*w", on_post="w += a", method="exact")
    synapses.post.delay = "0.2*ms*(i % 3)"
    up = Synapses(synapses, glia, "y_post = x_pre : 1 (summed)", name="up")
    up.connect(j="i % 4")
    down = Synapses(glia, synapses, "z_post = 0.1*c_pre : 1 (summed)", name="down")
    down.connect(i="j % 4")
    yield from runs(group, glia, synapses, up, down, tau=4 * ms)


def given_spikes_and_listed_times():
    source = b2.SpikeGeneratorGroup(4, [3, 1, 0, 2], [1.01, 1.05, 0, 2.5] * ms, period=3 * ms, name="source")
    group = cells(dtype=np.float32)
    group.run_at("g += wave(t, i % 2)", [0.35, 2, 9] * ms, name="pulses")
    synapses = loops(source, group, on_pre="g += 0.1", delay=2 * ms)
    wave = b2.TimedArray([[1, 2], [3, 4], [5, 6]], dt=1 * ms)
    for network in runs(source, group, synapses, b2.SpikeMonitor(source, name="spikes"), wave=wave):
        yield network
        if network.t < 8 * ms:
            source.set_spikes([2, 2], [7.5, 9] * ms)


def the_last_spike_in_the_queue_wins():
    source = b2.SpikeGeneratorGroup(3, [0, 1, 2], [2, 1, 0] * ms, name="source")
    target = NeuronGroup(1, "v : 1", name="target")
    synapses = Synapses(source, target, on_pre="v = i + 1", name="feed")
    synapses.connect()
    synapses.delay = "(i + 1)*ms"
    yield from runs(source, target, synapses)


def names_that_mean_something_else_to_saltate():
    equations = "dj/dt = (gas_constant - j + delay/ms)/N_pre : 1\nlastspike : second\nhost = 2*j : 1"
    group = NeuronGroup(3, equations, threshold="host > 1", reset="j = 0; lastspike = t", method="euler", name="odd")
    twin = NeuronGroup(
        3, "dx/dt = (gas_constant - x)/ms : 1", method="euler", name="twin", namespace={"gas_constant": 7}
    )
    yield from runs(group, twin, gas_constant=3, delay=1 * ms, N_pre=2 * ms)


def methods_that_brian_chooses_or_supplies():
    own = b2.ExplicitStateUpdater("k = dt*f(x, t)\nx_new = x + 0.5*k + 0.5*dt*f(x + k, t + dt)")
    models = {
        "oscillator": "dx/dt = (y + 1)/ms : 1\ndy/dt = -x/ms : 1",
        "coupled": "dx/dt = (y + 1 - 2*x)/ms : 1\ndy/dt = (x - 2*y)/ms : 1",
        "integrator": "dx/dt = y/ms : 1\ndy/dt = (1 - y)/ms : 1",
        "driven": "dx/dt = (t/ms - x)/ms : 1",
        "chain": "dx/dt = (y - x)/ms : 1\ndy/dt = (1 - y)/(2*ms) : 1",
    }
    yield from runs(cells(method=own), [NeuronGroup(1, model, name=name) for name, model in models.items()])


def changes_between_runs():
    group = cells(more="dx/dt = (gain*wave(t) - x)/ms : 1", method="euler")
    synapses = loops(group, group, "w : 1", on_pre="g += w")
    synapses.w, synapses.delay = 0.05, 4 * ms
    spikes = b2.SpikeMonitor(group, name="spikes")
    network, names = Network(group, synapses, spikes), {"gain": 1, "wave": b2.TimedArray([1.0, 2.0], dt=10 * ms)}
    changes = [
        network.store,
        lambda: names.update(gain=2.5),
        lambda: names["wave"].values.fill(3),
        lambda: setattr(synapses, "delay", "0.4*ms*(i % 5)"),
        network.restore,
        lambda: setattr(spikes, "active", False),
        lambda: setattr(synapses.pre, "active", False),
        lambda: setattr(synapses.pre, "active", True),
        lambda: setattr(b2.defaultclock, "dt", 0.05 * ms),
        lambda: synapses.connect(j="i"),
        lambda: setattr(synapses, "w", "0.01*j"),
        lambda: setattr(group.thresholder["spike"], "when", "end"),
        lambda: None,
    ]
    for change in changes:
        network.run(4 * ms, namespace=names)
        yield network
        change()


@pytest.mark.parametrize(
    "script",
    [
        subgroups_and_monitors,
        events_and_links,
        plasticity_and_glia,
        given_spikes_and_listed_times,
        the_last_spike_in_the_queue_wins,
        names_that_mean_something_else_to_saltate,
        methods_that_brian_chooses_or_supplies,
        changes_between_runs,
    ],
)
def test_a_compiled_network_agrees_with_brian(script):
    agree(script)


def network_operations():
    group = cells()
    spikes, view = b2.SpikeMonitor(group, name="spikes"), group.g_[:]

    def steer(t):
        group.v[0] = 0.01 * spikes.num_spikes + 0.1 * len(group.spikes) + t / second + group.v[3]
        group.v["i == 1"] = "0.9*v"
        view[5] += 0.01 * view[4] + 0.01

    synapses = loops(group, group, on_pre="g += 0.05")
    yield from runs(group, synapses, spikes, b2.NetworkOperation(steer, dt=0.45 * ms, when="end", name="steer"))


@b2.check_units(x=1, result=1)
def squashed(x):
    return np.tanh(x)


def python_in_a_threshold():
    group = cells(threshold="squashed(v) > 0.7")
    synapses = loops(group, group, on_pre="g += 0.05", delay=1 * ms)
    yield from runs(group, synapses, b2.SpikeMonitor(group, name="spikes"), squashed=squashed)


def python_in_a_pathway():
    group = cells()
    equations = "da/dt = -a/(2*ms) : 1 (event-driven)"
    synapses = loops(group, group, equations, on_pre="g += 0.1*squashed(a)", on_post="a += 1", delay=2 * ms)
    yield from runs(group, synapses, squashed=squashed)


def python_in_the_equations():
    yield from runs(cells(more="dx/dt = squashed(v)/ms : 1", method="rk2"), squashed=squashed)


def an_object_of_its_own_class():
    class Leak(b2.BrianObject):
        def before_run(self, run_namespace):
            self.values = group.variables["v"].get_value()

        def run(self):
            self.values *= 0.99

    group = cells()
    yield from runs(group, Leak(when="end", name="leak"))


def nothing_to_compile():
    group = NeuronGroup(2, "n : integer", dtype={"n": np.int8}, name="narrow")
    group.run_regularly("n += 1", dt=0.3 * ms, name="count")
    yield from runs(group)


def a_cable():
    tree = b2.Cylinder(diameter=2 * um, length=100 * um, n=5)
    tree.L, tree.R = b2.Cylinder(diameter=1 * um, length=80 * um, n=4), b2.Cylinder(diameter=1 * um, length=20 * um)
    tree.L.L = b2.Section(diameter=[1, 0.8, 0.5] * um, length=[20, 30] * um, n=2)
    equations = """Im = 1e-4*siemens/cm**2*(1 + m)*(-70*mV - v) : amp/meter**2
                   dm/dt = (exp(v/(50*mV)) - m)/ms : 1
                   I : amp (point current)"""
    neuron = b2.SpatialNeuron(tree, equations, method="exponential_euler", name="neuron")
    neuron.v, neuron.I[7] = -70 * mV, 0.01 * b2.nA
    yield from runs(neuron, StateMonitor(neuron, "v", [0, 11], name="trace"))


@pytest.mark.parametrize(
    "script",
    [
        network_operations,
        python_in_a_threshold,
        python_in_a_pathway,
        python_in_the_equations,
        an_object_of_its_own_class,
        nothing_to_compile,
        a_cable,
    ],
)
def test_one_host_task_leaves_the_rest_compiled(script):
    agree(script, hosts=1)


def test_a_run_needs_neither_sympys_solver_nor_a_collection(monkeypatch):
    group = cells()
    synapses = loops(group, group, "da/dt = -a/ms : 1 (event-driven)", on_pre="a += 1")
    monkeypatch.setattr(StateUpdateMethod, "apply_stateupdater", None)
    monkeypatch.setattr(sys.modules["brian2.synapses.synapses"], "linear", None)
    monkeypatch.setattr(gc, "collect", None)
    b2.run(5 * ms)
    assert synapses.a[:].any() and not b2.magic_network.objects


def test_a_second_run_keeps_the_simulation_until_a_constant_changes(monkeypatch):
    sessions, session = [], _run.Session
    monkeypatch.setattr(_run, "Session", lambda *arguments: sessions.append(0) or session(*arguments))
    group = cells(reset="v = low")
    network = Network(group, loops(group, group, on_pre="g += 0.1"))
    network.store()
    for low in (0.0, 0.0, 0.0, 0.5):
        network.restore()
        group.v = 0.3
        network.run(1 * ms, namespace={"low": low, "unused": len(sessions)})
    assert len(sessions) == 2


def test_the_device_keeps_no_group_alive():
    def simulate():
        group = cells()
        synapses, spikes = loops(group, group, on_pre="g += 0.1"), b2.SpikeMonitor(group)
        b2.run(1 * ms)
        return [weakref.ref(it) for it in (group, synapses, spikes)]

    gc.disable()
    try:
        references = simulate()
        Network().run(0 * ms)
        assert [it() for it in references] == [None] * 3
    finally:
        gc.enable()


def test_seed_and_restore_decide_the_draws():
    group = NeuronGroup(1000, "dx/dt = xi/sqrt(ms) : 1\nn : 1", method="euler")
    network = Network(group, b2.PoissonInput(group, "n", 100, 50 * Hz, 1))
    network.store()

    def rerun(seed=None, **options):
        network.restore(**options)
        if seed:
            b2.seed(seed)
        network.run(4 * ms)
        return group.x[:].tobytes() + group.n[:].tobytes()

    assert rerun(restore_random_state=True) == rerun(restore_random_state=True)
    assert rerun(1) == rerun(1) and len({rerun(1), rerun(2), rerun()}) == 3
    assert (group.x[:].std(), group.n[:].mean()) == pytest.approx((2, 20), rel=0.15) and not hosted(network)


def test_a_seed_repeats_its_draws_at_another_time():
    group = NeuronGroup(50, "dx/dt = xi/sqrt(ms) : 1\nn : 1\nslow : 1", method="euler")
    group.run_regularly("slow += rand()", dt=0.5 * ms)
    network = Network(group, b2.PoissonInput(group, "n", 100, 500 * Hz, 1))

    def trial(seed):
        group.x = group.n = group.slow = 0
        b2.seed(seed)
        network.run(2 * ms)
        return np.array([group.x[:], group.n[:], group.slow[:]])

    first, other, again = trial(1), trial(2), trial(1)
    assert np.array_equal(first, again) and not np.all(first == other, axis=1).any() and not hosted(network)


def test_a_seed_repeats_its_draws_for_objects_with_other_names():
    def trial(name):
        b2.seed(5)
        group = b2.PoissonGroup(30, 500 * Hz, name=name)
        spikes = b2.SpikeMonitor(group)
        Network(group, spikes).run(5 * ms)
        return spikes.i[:].tolist()

    assert trial("first") == trial("second_") and len(trial("third")) > 30


def test_stop_ends_the_run_after_the_step():
    group = NeuronGroup(1, "dx/dt = 1/ms : 1", method="euler")
    network = Network(group, b2.NetworkOperation(lambda t: b2.stop() if t > 0.45 * ms else None))
    network.run(1 * second)
    assert (network.t_, group.x[0], b2.defaultclock.t_) == pytest.approx((0.0006, 0.6, 0.0006))


def test_ctrl_c_stops_a_run_which_can_go_on():
    group = NeuronGroup(1, "dx/dt = 1/second : 1", method="euler")
    network, timer = Network(group), threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    network.run(1e6 * second, report=lambda _, done, *__: done or timer.start())
    network.run(1 * ms)
    assert 0 < network.t_ < 1e6 and group.x[0] == pytest.approx(network.t_)


def test_an_exception_in_a_host_task_leaves_the_state_of_that_moment():
    group = NeuronGroup(1, "dx/dt = 1/ms : 1", method="euler")
    operation = b2.NetworkOperation(lambda t: 1 / int(t < 0.45 * ms))
    network = Network(group, operation)
    with pytest.raises(ZeroDivisionError):
        network.run(1 * ms)
    operation.active = False
    network.run(1 * ms)
    assert (network.t_, group.x[0]) == pytest.approx((0.0015, 1.5))


def test_a_monitor_of_delays_says_why_it_runs_on_the_host():
    group = cells()
    synapses = b2.Synapses(group, group, on_pre="v += 0", name="links")
    synapses.connect()
    synapses.delay = "j*ms"
    network = Network(group, synapses, b2.StateMonitor(synapses.pre, "delay", record=[1], name="delays"))
    network.run(0.2 * ms)
    assert hosted(network) == {"delays": "it uses a variable of the pathway `links_pre`"}
    assert network["delays"].delay_[0] == pytest.approx([0.001, 0.001])


def test_progress_profile_and_report():
    fractions, network = [], Network(cells(), b2.NetworkOperation(lambda: None, name="idle"))
    network.run(2 * ms, report=lambda _, done, *__: fractions.append(done), report_period=0 * ms, profile=True)
    assert fractions == sorted(fractions) and (fractions[0], fractions[-1]) == (0, 1) and len(fractions) > 2
    seconds = dict(network.profiling_info)
    assert seconds.keys() == {"idle", "cells_stateupdater", "cells_spike_thresholder", "cells_spike_resetter"}
    assert seconds["cells_stateupdater"] > 0
    (idle,) = (it for it in saltate.brian2.report() if it.name == "idle")
    assert (idle.target, idle.reason) == ("host", "it is a network operation") and idle.seconds > 0


@pytest.mark.parametrize(
    ("equation", "options", "cause", "note"),
    [
        ("dv/dt = -v : volt", {}, b2.DimensionMismatchError, "error[unit]"),
        ("dv/dt = -volts/ms : volt", {}, KeyError, "`volt`"),
        ("dv/dt = v**2/ms : 1", {"method": "exact"}, b2.stateupdaters.base.UnsupportedEquationsException, "linear"),
        ("v : volt", {"threshold": "v > 1", "reset": "v = 0*mV"}, b2.DimensionMismatchError, "error[unit]"),
        ("v : volt", {"threshold": "v > mV", "reset": "v = 0"}, b2.DimensionMismatchError, ""),
    ],
)
def test_a_mistake_raises_brians_exception_with_a_note(equation, options, cause, note):
    with pytest.raises(b2.BrianObjectException) as caught:
        Network(NeuronGroup(1, equation, **options)).run(1 * ms, namespace={})
    assert isinstance(caught.value.__cause__, cause)
    assert note in "".join(getattr(caught.value, "__notes__", []))


RULES = [
    {"j": "i", "skip_if_invalid": True},
    {"condition": "x_pre < x_post and i != j", "n": "1 + i % 2"},
    {"j": "k for k in range(i - 2, i + 3, 2) if k != 3 and x_pre > 2*um", "skip_if_invalid": True},
    {"i": "j // 2 + k for k in range(limit)", "n": 2},
    {"condition": "twice_pre > x_post", "p": "int(j > 1)"},
    {"j": "k for k in sample(2, 5, size=3)"},
]


@pytest.mark.parametrize("rule", RULES)
def test_connect_makes_brians_synapses(rule):
    def pairs():
        group = NeuronGroup(12, "x : metre\ntwice = 2*x : metre")
        group.x = "(i*7 % 12)*um"
        synapses = Synapses(group[2:], group[3:9], multisynaptic_index="number", name="ruled")
        for _ in range(2):
            synapses.connect(**rule, namespace={"limit": 2})
        return [getattr(synapses, name)[:].tolist() for name in ("i", "j", "number", "N_incoming")]

    ours = pairs()
    assert [it for it in saltate.brian2.report() if it.name.startswith("ruled_synapses")][-1].target == "saltate"
    assert ours[0]
    b2.set_device("runtime")
    assert ours == pairs()


def test_connect_draws_by_the_seed_and_leaves_mistakes_to_brian():
    group = NeuronGroup(200, "")

    def targets(seed):
        b2.seed(seed)
        synapses = Synapses(group, group)
        synapses.connect(p=0.1)
        return synapses.j[:].tolist()

    assert targets(1) == targets(1) != targets(2) and 3600 < len(targets(3)) < 4400
    with pytest.raises(b2.BrianObjectException) as caught:
        Synapses(group, group).connect(j="i + 1")
    assert isinstance(caught.value.__cause__, IndexError)


def test_assignments_from_strings_are_compiled():
    group = NeuronGroup(6, "x : 1\ns : 1 (shared)\nu : 1 (linked)")
    group.u = b2.linked_var(group, "x", index=[5, 4, 3, 2, 1, 0])
    group.s = "3"
    group.x = "i*s"
    group.x["x > 10"] = "-x"
    group.x[[0, 2]] = "x + 1"
    assert group.x[:].tolist() == [1, 3, 7, 9, -12, -15] and saltate.brian2.report()[-1].target == "saltate"
    group.x = "u"
    assert group.x[:].tolist() == [-15, -12, 9, 7, 3, 1]


@pytest.mark.parametrize("target", ["jit", "ndarray", "cpp"])
def test_an_exported_network_gives_the_same_bits(target, tmp_path):
    group = cells(more="unused : volt\nlevel = v + gain*g : 1", events={"high": "g > 0.05"})
    group.v, group.unused = "0.05*i", 3 * mV
    group[2:7].run_regularly("g += 0.01*i", dt=0.25 * ms)
    synapses = loops(group[3:], group, "w : 1", on_pre={"pre": "g += w", "late": "w *= 0.9"}, on_event={"late": "high"})
    synapses.w, synapses.delay, synapses.late.delay = "0.01*j", "0.1*ms*i", 1 * ms
    spikes, trace = b2.SpikeMonitor(group, name="spikes"), StateMonitor(group, "level", [4, 1], name="trace")
    network, gain = Network(group, synapses, spikes, trace), 2.0  # noqa: F841
    path = saltate.brian2.export(network, tmp_path / "model", duration=10 * ms)
    network.run(10 * ms)
    result = saltate.Model.load(path).run(target=target)
    assert np.array_equal(result.final["cells"]["v"], group.v[:]) and result.final["cells"]["unused"][0] == 0.003
    assert np.array_equal(result.final["loops"]["w"], synapses.w[:])
    assert np.array_equal(result.traces["trace"]["level"], trace.level.T)
    assert np.array_equal(result.spikes["spikes"].indices, spikes.i[:]) and len(spikes.i)


def test_export_names_what_it_cannot_write(tmp_path):
    network = Network(cells(reset="v = squashed(v)"), b2.NetworkOperation(lambda: None, name="idle"))
    with pytest.raises(saltate.Error, match=r"(?s)`idle`.*network operation.*`cells_spike_resetter`.*`squashed`"):
        saltate.brian2.export(network, tmp_path / "model")
    assert not list(tmp_path.iterdir())


STANDALONE = """
import sys
from brian2 import *
set_device("cpp_standalone", build_on_run=False)
drive = TimedArray([1.0], dt=1*ms)
equations = "dx/dt = gain*drive(t)/ms : 1\\ngain : 1\\nn : 1\\nr : 1"
cells = NeuronGroup(2, equations, threshold="True", method="euler", name="cells")
cells.r = "rand()"
cells.gain = 1
loops = Synapses(cells, cells, on_pre="n += 1", delay=0.5*ms)
loops.connect()
trace = StateMonitor(cells, "x", 0)
run(1*ms)
cells.x = "10*x"
cells.gain[1] = 0
run(1*ms)
device.build(run=False)
draws = set()
for arguments in (None, {cells.gain: 2}, {drive: [3.0]}, ["cells.gain=4"], None):
    device.run(run_args=arguments)
    draws.add(cells.r[0])
    print(*cells.x[:].round(6), cells.n[0], len(loops), len(trace.t))
print(len(draws), sys.argv[1:])
"""


def test_the_launcher_takes_over_a_standalone_script(tmp_path):
    (tmp_path / "script.py").write_text(STANDALONE)
    command = [sys.executable, "-m", "saltate.brian2", "--report", "script.py", "--flag"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    rows = [f"{11.0 * gain} {10.0 * gain} 30.0 4 20" for gain in (1, 2, 3, 4, 1)]
    assert done.stdout.splitlines() == [*rows, "5 ['--flag']"], done.stderr
    assert "cells_stateupdater" in done.stderr and [it.name for it in tmp_path.iterdir()] == ["script.py"]


PICKLED = """
import pickle
from brian2 import *
from brian2.devices import device_module

set_device("cpp_standalone", build_on_run=False)
seed(3)
cells = NeuronGroup(5, "dv/dt = (I - v)/(5*ms) : 1\\nI : 1", threshold="v > 1", reset="v = 0", name="cells")
cells.v = "rand()*exp(-1)"
noise = PoissonGroup(20, 300*Hz)
inputs = Synapses(noise, cells[1:], "w : 1", on_pre="v += w", on_post="w *= 1.01")
inputs.connect(p=0.5)
inputs.w, inputs.delay = "0.1*rand()", "3*ms*rand()"
spikes, trace = SpikeMonitor(cells, name="spikes"), StateMonitor(cells, "v", True, name="trace")
network = Network(collect())
network.run(20*ms)
device.build(run=False)

def show(owner, network):
    device_module.active_device = owner
    owner.run(run_args={network["cells"].I: 1.5})
    print(network["spikes"].num_spikes, network["trace"].v.sum())

before = pickle.dumps((get_device(), network))
show(get_device(), network)
after = pickle.dumps((get_device(), network))
show(*pickle.loads(before))
show(*pickle.loads(after))
"""


def test_a_standalone_device_pickles_with_its_network(tmp_path):
    (tmp_path / "script.py").write_text(PICKLED)
    command = [sys.executable, "-m", "saltate.brian2", "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    rows = done.stdout.splitlines()
    assert len(rows) == 3 and len(set(rows)) == 1 and int(rows[0].split()[0]) > 10, done.stderr


def test_a_seed_gives_two_assignments_the_same_draws():
    group = NeuronGroup(5, "a : 1\nb : 1")
    for name in "ab":
        b2.seed(1)
        setattr(group, name, "rand()")
    assert group.a[:].tolist() == group.b[:].tolist() and group.a[:].std() > 0


def test_a_refractory_group_needs_no_threshold():
    group = NeuronGroup(1, "dv/dt = 1/ms : 1 (unless refractory)", refractory=1 * ms, method="euler")
    group.lastspike = 0 * ms
    network = Network(group)
    network.run(3 * ms)
    assert group.v[0] == pytest.approx(2) and not hosted(network)


def test_a_shared_subexpression_may_read_a_link():
    def script():
        drive = NeuronGroup(1, "dx/dt = 1/ms : 1", method="euler", name="drive")
        group = cells(more="x : 1 (linked)\nb = tanh(x) : 1 (shared)\ndy/dt = b/ms : 1", method="euler")
        group.x = b2.linked_var(drive, "x")
        yield from runs(drive, group)

    agree(script)


def test_synapses_record_a_variable_of_their_target_without_python():
    def script():
        group = cells()
        synapses = loops(group, group, on_pre="v += 0.1")
        return runs(group, synapses, b2.StateMonitor(synapses, ["v", "v_pre"], [0, 3], name="trace"))

    agree(script)
