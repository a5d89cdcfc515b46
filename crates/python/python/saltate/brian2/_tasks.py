"""Each kind of Brian's objects as a task of a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from brian2 import EventMonitor, PopulationRateMonitor, Quantity, SpikeGeneratorGroup, StateMonitor, prefs
from brian2.core.clocks import Clock
from brian2.groups.group import CodeRunner
from brian2.groups.neurongroup import Resetter, Thresholder
from brian2.groups.neurongroup import StateUpdater as GroupUpdater
from brian2.synapses.synapses import StateUpdater as SynapsesUpdater
from brian2.synapses.synapses import SummedVariableUpdater, SynapticPathway

from saltate.brian2._draft import Draft, Queue, Recording, Table, referent, seconds, type_of
from saltate.brian2._methods import System
from saltate.brian2._scope import Names, Scope, lines_of
from saltate.brian2._translate import Unsupported

UPDATERS = (GroupUpdater, SynapsesUpdater)
_SLOTS = ["start", "groups", "thresholds", "synapses", "resets", "end"]
_HELD = "int(not_refractory)*"


class Task(NamedTuple):
    """An object that does something in a step."""

    runner: Any
    when: str
    order: int
    """Its rank among all tasks. Ranks are even, which leaves room for an object that becomes two tasks."""
    statements: str | None = None
    """Brian's solution of its differential equations, where Saltate's own methods do not serve."""


def schedule(network: Any, runners: Sequence[Any]) -> list[Task]:
    """The tasks of objects that are in Brian's order."""
    has_usual_slots = network.schedule == _SLOTS
    return [Task(it, it.when if has_usual_slots else "start", 2 * rank) for rank, it in enumerate(runners)]


def derivatives(equations: Any) -> dict[str, str]:
    """The right sides as the user wrote them, without the factor by which Brian holds a refractory variable."""
    texts = {}
    for name, text in equations.diff_eq_expressions:
        is_held = "unless refractory" in equations[name].flags and text.code.startswith(f"{_HELD}(")
        texts[name] = text.code[len(_HELD) + 1 : -1] if is_held else text.code
    return texts


def own_method(group: Any, equations: Any, choice: Any, namespace: Mapping[str, Any]) -> str | None:
    """Saltate's method that does what Brian would with a group's equations."""
    if type(group.clock) is not Clock:
        return None
    return System(derivatives(equations), Names(group, namespace).resolve, group.clock.dt_).method(choice)


def solves_at_events(synapses: Any, namespace: Mapping[str, Any]) -> bool:
    """Whether some synapses have event-driven equations, and Saltate solves them as Brian would."""
    equations = getattr(synapses, "event_driven", None)
    if equations is None or not equations.identifiers.isdisjoint({"t", "dt"}):
        return False
    return own_method(synapses, equations, "exact", namespace) == "exact"


class Translator:
    """Adds tasks to a draft."""

    scope_class = Scope

    def __init__(self, dt: float, namespace: Mapping[str, Any]) -> None:
        self.draft, self._namespace = Draft(dt, lambda it: solves_at_events(it, namespace)), namespace

    def add(self, task: Task) -> None:
        """Raises `Unsupported` where there is no such task in a model, and then the draft is of no further use."""
        self.draft.tasks[translator_of(task.runner)(self, task)] = task.runner.name

    def add_host(self, task: Task) -> None:
        timing = self._timing(task, self.draft.dt)
        self.draft.table.setdefault("host_tasks", {})[task.runner.name] = timing

    def scope(self, group: Any, more: Any = None) -> Scope:
        return self.scope_class(self.draft, referent(group), self._namespace, more)

    def _timing(self, task: Task, default_dt: float | None = None) -> Table:
        clock = self.draft.clock(task.runner.name, task.runner.clock, default_dt)
        return {"when": task.when, "order": task.order} | clock

    def _timing_in(self, task: Task, group: Any) -> Table:
        """The timing of a task that is on the clock of a group unless it says otherwise."""
        if task.runner.clock is group.clock:
            return {"when": task.when, "order": task.order}
        return self._timing(task, getattr(group.clock, "dt_", None))

    def _block(self, task: Task) -> str:
        runner = task.runner
        return self._add_block(task, self.scope(runner.group, getattr(runner, "variables", None)), runner.abstract_code)

    def _add_block(self, task: Task, scope: Scope, code: str) -> str:
        table = {"group": scope.subject, "code": scope.statements(code)} | self._timing_in(task, scope.group)
        if table["code"]:
            self.draft.table.setdefault("run_regularly", {})[task.runner.name] = table
        return str(task.runner.name)

    def _update(self, task: Task) -> str:
        scope = self.scope(task.runner.group)
        part, group = scope.part, scope.group
        if part.is_refractory:
            if prefs.legacy.refractory_timing:
                raise Unsupported("the preference `legacy.refractory_timing` is set")
            period = group._refractory
            part.table["refractory"] = (
                seconds(period) if isinstance(period, Quantity) else scope.expression(str(period))
            )
            part.schedule("update", self._timing_in(task, group))
        if task.statements is not None:
            return self._add_block(task._replace(order=task.order + 1), scope, task.statements)
        if group.equations.diff_eq_names:
            part.table["method"] = own_method(group, group.equations, task.runner.method_choice, self._namespace)
            self.add_equations(scope, group.equations, " (clock-driven)" if part.ends else "")
            part.schedule("update", self._timing_in(task, group))
        return f"{part.name}.update"

    def add_equations(self, scope: Scope, equations: Any, flag: str) -> None:
        for name, text in derivatives(equations).items():
            variable, ours = scope.resolve(name), scope.name(name)
            scope.mark_written(name)
            flags = flag if variable.conditional_write is None else " (unless refractory)"
            scope.part.equations[ours] = f"d{ours}/dt = {scope.expression(text)} : {type_of(variable)}{flags}"

    def _threshold(self, task: Task) -> str:
        scope, event = self.scope(task.runner.group), task.runner.event
        scope.part.event(event, scope.expression(scope.group.events[event]))
        name = "threshold" if event == "spike" else event
        scope.part.schedule(name, self._timing_in(task, scope.group))
        return f"{scope.part.name}.{name}"

    def _reset(self, task: Task) -> str:
        scope, event = self.scope(task.runner.group), task.runner.event
        name = "reset" if event == "spike" else f"on_{event}"
        if code := scope.statements(scope.group.event_codes[event]):
            scope.part.event(event)
            if event == "spike":
                scope.part.table["reset"] = code
            else:
                scope.part.table.setdefault("run_on_event", {})[event] = code
            scope.part.schedule(name, self._timing_in(task, scope.group))
        return f"{scope.part.name}.{name}"

    def _given_spikes(self, task: Task) -> str:
        group, part = task.runner, self.draft.part(task.runner)
        indices, steps, period = (group.variables[name] for name in ("neuron_index", "_timebins", "_period_bins"))
        self.draft.structures += [indices, steps, period]
        pairs = np.column_stack([indices.get_value(), steps.get_value() * group.clock.dt_])
        spikes = self.draft.file(f"{part.name}.spikes", pairs) if len(pairs) else {"i": [], "t": []}
        part.table["spikes"] = spikes | {"unit": "second"}
        if period.item():
            part.table["spikes"]["period"] = seconds(period.item() * group.clock.dt_)
        part.table.pop("threshold", None)
        part.event("spike")
        part.schedule("threshold", self._timing_in(task, group))
        return f"{part.name}.threshold"

    def _pathway(self, task: Task) -> str:
        pathway = task.runner
        scope, side = self.scope(pathway.synapses, pathway.variables), pathway.prepost
        part = scope.part
        if part.solves_at_events:
            self.add_equations(scope, scope.group.event_driven, " (event-driven)")
            part.column(scope.group.variables["lastupdate"])
        part.ends[side][0].event(pathway.event)
        name = pathway.objname if pathway.objname not in ("pre", "post") else side
        table = {"side": side, "event": pathway.event, "when": task.when, "order": task.order}
        table["code"] = scope.statements(pathway.code if task.statements is None else task.statements)
        if not table["code"]:
            raise Unsupported("it has no statements")

        self.draft.structures.append(pathway._delays)
        delays = pathway._delays.get_value()
        if len(delays) and delays.min() != delays.max():
            numbers = self.draft.file(f"{part.name}.{name}.delay", delays, "second")
            part.table.setdefault("values", {})["delay" if name == "pre" else f"delay_{name}"] = numbers
        elif len(delays) and delays[0]:
            table["delay"] = seconds(delays[0])
        part.table.setdefault("pathways", {})[name] = table
        self.draft.queues.append(Queue(pathway.name, part.name, name))
        return f"{part.name}.{name}"

    def _sum(self, task: Task) -> str:
        runner = task.runner
        scope = self.scope(runner.group)
        name, text = scope.name(runner.target_varname), scope.expression(runner.expression.code)
        scope.mark_written(runner.target_varname)
        scope.part.equations[name] = f"{name} = {text} : {type_of(runner.target_var)} (summed)"
        scope.part.schedule(name, self._timing_in(task, runner.target))
        return f"{scope.part.name}.{name}"

    def _monitor(self, task: Task, kind: str, variables: Sequence[str], **keys: Any) -> str:
        monitor = task.runner
        scope = self.scope(monitor.source)
        names = {name: scope.variable(name) for name in variables}
        table = {"source": scope.subject, "kind": kind, "variables": list(dict.fromkeys(names.values())) or None}
        if kind != "state":
            scope.part.event(keys.get("event", "spike"))
        table |= keys | self._timing_in(task, scope.group)
        self.draft.table.setdefault("monitors", {})[monitor.name] = {k: v for k, v in table.items() if v is not None}
        self.draft.recordings.append(Recording(monitor.name, kind, names))
        return str(monitor.name)

    def _state_monitor(self, task: Task) -> str:
        monitor = task.runner
        indices = monitor.variables["_indices"]
        is_all = np.array_equal(indices.get_value(), np.arange(len(monitor.source)))
        record = None if is_all else self.draft.structure(f"{monitor.name}.record", indices) if len(indices) else []
        return self._monitor(task, "state", list(monitor.record_variables), record=record)

    def _event_monitor(self, task: Task) -> str:
        variables = sorted(task.runner.record_variables - {"i", "t"})
        return self._monitor(task, "spikes", variables, event=task.runner.event)

    def _rate_monitor(self, task: Task) -> str:
        return self._monitor(task, "rate", [])


_TRANSLATORS: list[tuple[Any, str, Callable[[Translator, Task], str]]] = [
    (UPDATERS, "stateupdate", Translator._update),
    (Thresholder, "threshold", Translator._threshold),
    (Resetter, "reset", Translator._reset),
    (SpikeGeneratorGroup, "spikegenerator", Translator._given_spikes),
    (SynapticPathway, "synapses", Translator._pathway),
    (SummedVariableUpdater, "summed_variable", Translator._sum),
    (StateMonitor, "statemonitor", Translator._state_monitor),
    (EventMonitor, "spikemonitor", Translator._event_monitor),
    (PopulationRateMonitor, "ratemonitor", Translator._rate_monitor),
    # `run_regularly`, Poisson input, and the subexpressions that are constant over a step.
    (CodeRunner, "stateupdate", Translator._block),
]


def translator_of(runner: Any) -> Callable[[Translator, Task], str]:
    """What adds an object's task to a draft, and gives its name there."""
    for kind, template, translate in _TRANSLATORS:
        if isinstance(runner, kind) and runner.template == template:
            return translate
    if runner.template == "spatialstateupdate":
        raise Unsupported("it solves the cable equation")
    raise Unsupported(f"a model has no task for Brian's template `{runner.template}`")


def without_refractoriness(code: str) -> str:
    """The abstract code of a group's state updater, less the statement that Saltate adds itself."""
    return "\n".join(line for line in lines_of(code) if not line.startswith("not_refractory = "))
