"""The code objects that only copy values in a step: monitors, and the push of spikes into a queue.

Brian's NumPy code for one of them costs more than the kernels of a few thousand cells, so the usual cases are done here
in fewer calls. Each function raises `Unsupported` or `saltate.Error` for a case that it leaves to Brian.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from brian2.core.variables import ArrayVariable, DynamicArrayVariable
from numpy.typing import NDArray

from saltate.brian2._steps import Job, Step
from saltate.brian2._translate import KernelDraft

Reader = Callable[[NDArray[np.integer[Any]]], Any]


def _reader(job: Job, name: str) -> Reader | None:
    """What gives a monitored variable at some elements, if that takes no formula and no further index."""
    variable, index = job.variables[f"_source_{name}"], job.generator.variable_indices[f"_source_{name}"]
    if not isinstance(variable, ArrayVariable):
        return None
    if isinstance(variable, DynamicArrayVariable):
        return (lambda elements: variable.get_value()[elements]) if index == "_idx" else None
    values: NDArray[Any] = variable.get_value()
    if index == "0":
        return lambda _: values.item(0)
    if index != "_idx":
        return None
    if variable.read_only and np.array_equal(values, np.arange(len(values))):
        return lambda elements: elements
    return values.__getitem__


class _Recorder(NamedTuple):
    """What a monitor copies."""

    compute: Callable[[Any], object] | None
    """The kernel that must run on the elements first, if some variable takes a formula or a further index."""
    columns: list[tuple[Any, Any, Reader]]
    """Each variable that the monitor fills, with its storage and its reader."""


def _recorder(job: Job, records: Mapping[str, Any], size: int) -> _Recorder:
    readers = {name: _reader(job, name) for name in records}
    buffers = {name: np.zeros(size, records[name].dtype) for name, read in readers.items() if read is None}
    compute = None
    if buffers:
        draft = KernelDraft(job.generator, {})
        for name, values in buffers.items():
            draft.keep(f"_to_record_{name}", values)
        copied = {f"_to_record_{name}" for name in records if name not in buffers}
        draft.add(it for it in job.scalar + job.vector if it.var not in copied)
        compute = draft.compile().run
    columns = [(it, job.storage(it), readers[name] or buffers[name].__getitem__) for name, it in records.items()]
    return _Recorder(compute, columns)


def _own_events(job: Job, events: NDArray[np.int32]) -> Callable[[int], NDArray[np.int32]]:
    """What gives those of a step's so many events that are in the monitor's source, which may be a subgroup."""
    start, stop = job.value("_source_start"), job.value("_source_stop")
    if stop - start == len(events) - 1:
        return lambda count: events[:count]
    is_inside = np.zeros(len(events), np.bool_)
    is_inside[start:stop] = True
    return lambda count: (fired := events[:count])[is_inside[fired]]


def _spike_monitor(job: Job) -> Step:
    events, total, first = job.events(), job.value("N"), job.value("_source_start")
    compute, columns = _recorder(job, job.options["record_variables"], len(events) - 1)
    own_events = _own_events(job, events)
    draft = KernelDraft(job.generator, {})
    counts = draft.array("count", job.variables["count"])
    draft.assign(counts, f"{counts} + 1")
    add_to_counts = draft.compile().run

    def step() -> None:
        if (count := events.item(-1)) and len(elements := own_events(count)):
            start = total.item()
            total[0] = end = start + len(elements)
            if compute:
                compute(elements)
            for variable, storage, read in columns:
                storage.resize(end)
                variable.size = end
                storage.data[start:] = read(elements)
            add_to_counts(elements - first if first else elements)

    return step


def _appender(job: Job, name: str) -> Callable[[int, float], None]:
    """What gives a monitor's variable a new length, and a value in its last place."""
    variable = job.variables[name]
    storage = job.storage(variable)

    def append(length: int, value: float) -> None:
        storage.resize(length)
        variable.size = length
        storage[-1] = value

    return append


def _state_monitor(job: Job) -> Step:
    total = job.generator.owner.variables["N"].get_value()
    time, elements = job.value("_clock_t").item, job.value("_indices").astype(np.intp)
    compute, columns = _recorder(job, job.options["_recorded_variables"], len(job.generator.owner.source))
    append_time = _appender(job, "t")

    def step() -> None:
        total[0] = rows = total.item() + 1
        append_time(rows, time())
        if compute:
            compute(elements)
        for variable, storage, read in columns:
            storage.resize_along_first(rows)
            variable.size = (rows, len(elements))
            storage[-1] = read(elements)

    return step


def _rate_monitor(job: Job) -> Step:
    events, total, size = job.value("_spikespace"), job.value("N"), job.value("_num_source_neurons")
    own_events = _own_events(job, events)
    time, dt = job.value("_clock_t").item, job.value("_clock_dt").item
    append_time, append_rate = _appender(job, "t"), _appender(job, "rate")

    def step() -> None:
        total[0] = length = total.item() + 1
        append_time(length, time())
        append_rate(length, len(own_events(events.item(-1))) / dt() / size)

    return step


def _push_spikes(job: Job) -> Step:
    events, push = job.events(), job.generator.owner.queue.push

    def step() -> None:
        if count := events.item(-1):
            push(events[:count])

    return step


COPIERS: dict[str, Callable[[Job], Step]] = {
    "spikemonitor": _spike_monitor,
    "statemonitor": _state_monitor,
    "ratemonitor": _rate_monitor,
    "synapses_push_spikes": _push_spikes,
}
