"""One call of `run`."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from brian2 import Group, Network, SpikeGeneratorGroup, prefs, second
from brian2.core.clocks import Clock
from brian2.core.magic import MagicNetwork
from brian2.core.network import TextReport
from brian2.groups.group import CodeRunner
from brian2.groups.neurongroup import Thresholder

from saltate._errors import Error
from saltate.brian2._compile import Compiler
from saltate.brian2._prepare import Prepared, Preparer
from saltate.brian2._report import Placement, record
from saltate.brian2._session import Session
from saltate.brian2._translate import reason_of

# How often, in seconds, the monitors are emptied into Brian's arrays.
_RECORDING_PERIOD = 2.0


def prepare(network: Network, objects: list[Any], preparer: Preparer) -> dict[Any, Prepared]:
    """Check the active objects, and give those that do something in a step."""
    network.check_dependencies()
    known = {it: preparer.prepare(it) for it in objects if it.active}
    return {it: prepared for it, prepared in known.items() if prepared.is_task}


@contextmanager
def _known_schedule(network: Network) -> Iterator[None]:
    """Brian takes longer to look up its default schedule than Saltate takes for a short run."""
    is_default = network._schedule is None
    if is_default:
        network._schedule = prefs["core.network.default_schedule"]
    try:
        yield
    finally:
        if is_default:
            network._schedule = None


def _reporter(report: Any) -> Callable[..., object] | None:
    if report is None or callable(report):
        return report  # type: ignore[no-any-return]
    if not isinstance(report, str):
        raise TypeError(f"'report' takes the name of a stream or a function, not a value of type {type(report)}.")
    if report not in ("text", "stdout", "stderr"):
        raise ValueError(f"'report' takes 'text', 'stdout', 'stderr' or a function, not '{report}'.")
    return TextReport(sys.stderr if report == "stderr" else sys.stdout)  # type: ignore[no-any-return]


class Run:
    def __init__(self, device: Any, network: Network, duration: Any, namespace: Mapping[str, Any]) -> None:
        self._device, self._network, self._duration = device, network, duration
        self._start, self._end = network.t, network.t + duration
        with _known_schedule(network):
            self._objects = network.sorted_objects
        network._clocks = {it.clock for it in self._objects}
        for clock in network._clocks:
            clock.set_interval(self._start, self._end)
        self._clocks = [
            (it, getattr(it, "dt_", None), it.variables["timestep"].get_value(), it.variables["t"].get_value())
            for it in network._clocks
        ]

        preparer = Preparer(device, namespace)
        self._tasks = prepare(network, self._objects, preparer)
        self._check_network(namespace)
        self._session = self._find_session(preparer)
        self._hosted = {it.name: it for it, known in self._tasks.items() if known.host_reason}
        for it in self._hosted.values():
            if self._tasks[it].inputs is not None:  # The others are prepared in full each time.
                preparer.prepare_for_host(it)
        self._seconds = dict.fromkeys(self._hosted, 0.0)
        self._copying_seconds = 0.0
        self._report: Callable[..., object] | None = None
        self._began = self._next_report = self._next_recording = self._deadline = self._period = math.inf

    def _check_network(self, namespace: Mapping[str, Any]) -> None:
        """Brian's checks of the network as a whole. It prepares only active objects, so none is for that time."""
        active = [it for it in self._objects if it._active]
        try:
            for it in active:
                it.__dict__["_active"] = False
            with _known_schedule(self._network):
                self._network.before_run(namespace)
        finally:
            for it in active:
                it.__dict__["_active"] = True

    def _find_session(self, preparer: Preparer) -> Session | None:
        sessions = self._device.sessions
        steps = {clock.id: dt for clock, dt, _, _ in self._clocks}
        inputs = (list(self._tasks.values()), steps, self._device.threads)
        if session := sessions.get(self._network):
            if session.serves(inputs):
                return session  # type: ignore[no-any-return]
            session.copy_spikes_in_flight()
            del sessions[self._network], session
        compiler = Compiler(self._network, self._tasks, preparer)
        while draft := compiler.draft():
            try:
                session = sessions[self._network] = Session(draft, self._tasks, inputs, self._device.threads)
                return session
            except Error as error:
                if not compiler.leave_out_faulty():
                    compiler.give_up(reason_of(error))
        return None

    def perform(self, report: Any, report_period: Any, profile: bool) -> None:
        network, device = self._network, self._device
        if not self._objects:
            return
        self._report, self._period, self._began = _reporter(report), float(report_period), time.time()
        self._next_recording = self._began + _RECORDING_PERIOD
        if device._maximum_run_time is not None:
            self._deadline = self._began + float(device._maximum_run_time)
        if self._report:
            self._next_report = self._began + self._period
            self._report(0 * second, 0.0, self._start, self._duration)

        Network._globally_running = True
        try:
            compiled_seconds = self._run_compiled(self._session, profile) if self._session else self._run_on_host()
        finally:
            Network._globally_running = False
            self._record_placements()

        # As on Brian's standalone device, this is without the copying of the state before and after the steps.
        device._last_run_time = time.time() - self._began - self._copying_seconds
        device._last_run_completed_fraction = self._fraction() if self._duration > 0 else 1.0
        for it in self._objects:
            if isinstance(it, Group):
                it._check_for_invalid_states()
        if self._report:
            self._report(
                device._last_run_time * second, device._last_run_completed_fraction, self._start, self._duration
            )
        with _known_schedule(network):
            if isinstance(network, MagicNetwork):
                # Its own method would collect the garbage of the whole heap.
                Network.after_run(network)
                network.objects.clear()
            else:
                network.after_run()
        times = compiled_seconds | self._seconds
        network._profiling_info = [(name, value * second) for name, value in times.items()] if profile else None

    def _fraction(self) -> float:
        return (self._network.t_ - float(self._start)) / float(self._end - self._start)  # type: ignore[no-any-return]

    def _is_stopped(self) -> bool:
        return self._network._stopped or Network._globally_stopped  # type: ignore[no-any-return]

    def _is_due(self) -> bool:
        return time.time() > min(self._next_report, self._next_recording, self._deadline)

    def _attend(self) -> None:
        """Do what is due by the wall clock."""
        now = time.time()
        if now > self._deadline:
            self._network._stopped = True
        if now > self._next_recording:
            self._next_recording = now + _RECORDING_PERIOD
            if self._session:
                self._session.empty_monitors()
        if self._report and now > self._next_report:
            self._next_report = now + self._period
            self._report((now - self._began) * second, self._fraction(), self._start, self._duration)

    def _set_clocks(self, now: float) -> None:
        """Put each clock at its first tick from a time on."""
        self._network.t_ = now
        for clock, dt, step, t in self._clocks:
            if dt:
                step[0] = tick = math.ceil(now / dt - Clock.epsilon_dt)
                t[0] = tick * dt
            else:
                times = clock.variables["times"].get_value()
                step[0] = tick = times.searchsorted(now * (1 - 1e-12))
                t[0] = times[tick]

    def _run_on_host(self) -> dict[str, float]:
        """The steps of a network in which nothing is compiled."""
        network = self._network
        while True:
            first, ticking = network._nextclocks()
            network.t_ = first.variables["t"].item()
            if self._is_due():
                self._attend()
            if self._is_stopped():
                return {}
            if first.variables["timestep"].item() >= first._i_end:
                network.t_ = float(self._end)
                return {}
            for name, it in self._hosted.items():
                if it.clock in ticking:
                    began = time.perf_counter()
                    it.run()
                    self._seconds[name] += time.perf_counter() - began
            for clock in ticking:
                clock.advance()

    def _run_compiled(self, session: Session, profile: bool) -> dict[str, float]:
        simulation, device = session.simulation, self._device
        simulation.set_profiling(profile)
        before = simulation.profile() if profile else {}
        with self._copying():
            session.begin_run(float(self._start), calls_python=bool(self._hosted or self._report))
        outer = device.running
        try:
            device.running = (*outer, session)
            self._take_steps(session)
        except BaseException:
            # The simulation may be in the middle of a step, so the next run starts a new one.
            session.copy_spikes_in_flight()
            del device.sessions[self._network]
            self._set_clocks(simulation.time())
            raise
        finally:
            device.running = outer
            with self._copying():
                session.end_run()
        if self._is_stopped():
            self._set_clocks(simulation.next_step_time())
        else:
            self._network.t_ = float(self._end)
            for clock, dt, step, t in self._clocks:
                step[0] = clock._i_end
                t[0] = step[0] * dt if dt else clock.variables["times"].get_value()[step[0]]
        self._leave_events_as_brian_does()
        if not profile:
            return {}
        seconds = {it.name: 0.0 for it in self._tasks}
        for task, value in simulation.profile().items():
            if task in session.task_names:
                seconds[session.task_names[task]] += value - before.get(task, 0.0)
        return seconds

    @contextmanager
    def _copying(self) -> Iterator[None]:
        began = time.time()
        yield
        self._copying_seconds += time.time() - began

    def _take_steps(self, session: Session) -> None:
        simulation, end, is_interrupted = session.simulation, float(self._end), False
        reached_time = -math.inf
        reached = {name: self._reached_by(it, session) for name, it in self._hosted.items()}

        def watch(_: float) -> bool:
            nonlocal is_interrupted
            is_interrupted = self._is_stopped() or self._is_due()
            return is_interrupted

        while True:
            # A step that has begun is finished, whatever the end.
            name = simulation.advance(0.0 if self._is_stopped() else end, watch)
            if name is not None:
                began = time.perf_counter()
                self._set_clocks(simulation.time())
                session.enter_python(reached[name])
                self._hosted[name].run()
                session.leave_python()
                self._seconds[name] += time.perf_counter() - began
            elif is_interrupted and not self._is_stopped() and reached_time < simulation.next_step_time():
                is_interrupted = False
                reached_time = simulation.next_step_time()
                self._set_clocks(min(reached_time, end))
            else:
                return
            if self._is_due():
                session.enter_python(None if self._report else [])
                self._attend()
                session.leave_python()

    def _reached_by(self, it: Any, session: Session) -> list[Any] | None:
        """The mirrored arrays that a host task holds, if it is known to hold no others."""
        if not isinstance(it, CodeRunner) or self._tasks[it].inputs is None:
            return None
        return session.mirrored(variable for code in it.code_objects for variable in code.variables.values())

    def _leave_events_as_brian_does(self) -> None:
        for it, known in self._tasks.items():
            if known.host_reason:
                continue
            if isinstance(it, Thresholder):
                it.group.variables[f"_{it.event}space"].get_value()[-1] = 0
            elif isinstance(it, SpikeGeneratorGroup) and self._network.t_ > float(self._start):
                last, period = it.clock.variables["timestep"].item() - 1, it.variables["_period_bins"].item()
                fired = it.variables["_timebins"].get_value().searchsorted(last % period if period else last, "right")
                it.variables["_lastindex"].get_value()[0] = fired

    def _record_placements(self) -> None:
        for it, known in self._tasks.items():
            template = it.template if isinstance(it, CodeRunner) else type(it).__name__
            if known.host_reason:
                known.seconds += self._seconds[it.name]
                record(Placement(it.name, template, "host", known.host_reason, known.seconds))
            else:
                reason = "compiled" if known.statements is None else "compiled from Brian's solution of the equations"
                record(Placement(it.name, template, "saltate", reason))
