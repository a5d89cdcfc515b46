"""The code objects that only copy values in a step: monitors, and the push of spikes into a queue.

Brian's NumPy code for one of them costs more than the kernels of a few thousand cells, so the usual cases are done here
in fewer calls. Each function gives None for a case that it leaves to Brian.
"""

from collections.abc import Callable, Mapping
from typing import Any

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


def _columns(job: Job, records: Mapping[str, Any]) -> list[tuple[Any, Any, Reader]] | None:
    """Each variable that a monitor fills, with its storage and its reader."""
    columns = []
    for name, variable in records.items():
        if (read := _reader(job, name)) is None:
            return None
        columns.append((variable, job.storage(variable), read))
    return columns


def _spike_monitor(job: Job) -> Step | None:
    events, total, columns = job.events(), job.value("N"), _columns(job, job.options["record_variables"])
    if columns is None or len(job.value("count")) != len(events) - 1:
        return None
    draft = KernelDraft(job.generator, {})
    counts = draft.array("count", job.variables["count"])
    draft.assign(counts, f"{counts} + 1")
    add_to_counts = draft.compile().run

    def step() -> None:
        if count := events.item(-1):
            elements, start = events[:count], total.item()
            total[0] = end = start + count
            for variable, storage, read in columns:
                storage.resize(end)
                variable.size = end
                storage.data[start:] = read(elements)
            add_to_counts(elements)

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


def _state_monitor(job: Job) -> Step | None:
    total = job.generator.owner.variables["N"].get_value()
    time, elements = job.value("_clock_t").item, job.value("_indices").astype(np.intp)
    columns, append_time = _columns(job, job.options["_recorded_variables"]), _appender(job, "t")
    if columns is None:
        return None

    def step() -> None:
        total[0] = rows = total.item() + 1
        append_time(rows, time())
        for variable, storage, read in columns:
            storage.resize_along_first(rows)
            variable.size = (rows, len(elements))
            storage[-1] = read(elements)

    return step


def _rate_monitor(job: Job) -> Step | None:
    events, total, size = job.value("_spikespace"), job.value("N"), job.value("_num_source_neurons")
    if size != len(events) - 1:
        return None
    time, dt = job.value("_clock_t").item, job.value("_clock_dt").item
    append_time, append_rate = _appender(job, "t"), _appender(job, "rate")

    def step() -> None:
        total[0] = length = total.item() + 1
        append_time(length, time())
        append_rate(length, events.item(-1) / dt() / size)

    return step


def _push_spikes(job: Job) -> Step:
    events, push = job.events(), job.generator.owner.queue.push

    def step() -> None:
        if count := events.item(-1):
            push(events[:count])

    return step


COPIERS: dict[str, Callable[[Job], Step | None]] = {
    "spikemonitor": _spike_monitor,
    "statemonitor": _state_monitor,
    "ratemonitor": _rate_monitor,
    "synapses_push_spikes": _push_spikes,
}
