"""Brian's arrays as mirrors of what a simulation holds. Each can be read from the simulation and written to it."""

from typing import Any, Protocol

import numpy as np
from brian2 import SpikeGeneratorGroup
from numpy.typing import NDArray

from saltate import _native
from saltate.brian2._draft import Column, Event, Queue, Recording, whole_of


class Mirror(Protocol):
    def pull(self) -> None:
        """Bring Brian's array up to date."""

    def push(self) -> None:
        """Give the simulation what Python has changed."""


def _array(variable: Any) -> NDArray[Any]:
    """Like `get_value`, without telling the device that Python looks."""
    stored = variable.device.arrays[variable]
    return stored.data if variable.dynamic else stored  # type: ignore[no-any-return]


class ColumnMirror:
    def __init__(self, simulation: _native.Simulation, column: Column) -> None:
        self._simulation, self._column = simulation, column
        self._size = len(_array(column.variable))

    def _values(self) -> NDArray[Any]:
        # Synapses that are added during a run join in the next.
        return _array(self._column.variable)[: self._size]

    def pull(self) -> None:
        if self._column.is_written:
            self._simulation.read_into(self._column.part, self._column.name, self._values())

    def push(self) -> None:
        self._simulation.update(self._column.part, self._column.name, self._values())


class RoundedTimeMirror(ColumnMirror):
    """`lastspike` or `lastupdate` where Brian has 32 bits. The simulation keeps all 64 until Python changes a value."""

    def pull(self) -> None:
        self._values()[...] = self._simulation.read(self._column.part, self._column.name)

    def push(self) -> None:
        values, exact = self._values(), self._simulation.read(self._column.part, self._column.name)
        merged = np.where(values == exact.astype(np.float32), exact, values)
        self._simulation.update(self._column.part, self._column.name, merged)


def column_mirror(simulation: _native.Simulation, column: Column) -> ColumnMirror:
    is_rounded = column.name in ("lastspike", "lastupdate") and column.variable.dtype == np.float32
    return (RoundedTimeMirror if is_rounded else ColumnMirror)(simulation, column)


class EventMirror:
    """It keeps no reference to its array, which would look like a view that the script keeps."""

    def __init__(self, simulation: _native.Simulation, event: Event) -> None:
        self._simulation, self._event, self._known = simulation, event, b""

    def pull(self) -> None:
        space, fired = _array(self._event.variable), self._simulation.fired(self._event.part, self._event.name)
        space[: len(fired)], space[-1] = fired, len(fired)
        self._known = space[: len(fired)].tobytes()

    def push(self) -> None:
        space = _array(self._event.variable)
        fired = space[: space[-1]]
        if fired.tobytes() != self._known:
            self._simulation.set_fired(self._event.part, self._event.name, np.sort(fired).astype(np.int64))
            self._known = fired.tobytes()


class MonitorMirror:
    def __init__(self, simulation: _native.Simulation, recording: Recording, monitor: Any) -> None:
        self._simulation, self._recording, self._monitor = simulation, recording, monitor

    def pull(self) -> None:
        monitor, (name, kind, names) = self._monitor, self._recording
        times, indices, recorded = self._simulation.take_recorded(name, "trace" if kind == "state" else kind)
        if not len(times):
            return
        variables = monitor.variables
        new = {theirs: recorded[ours] for theirs, ours in names.items()}
        if kind == "rate":
            (new["rate"],) = recorded.values()
        elif kind == "state":
            new = {key: values.reshape(len(times), -1) for key, values in new.items() if monitor.n_indices}
        else:
            counts = _array(variables["count"])
            counts += np.bincount(indices, minlength=len(counts)).astype(counts.dtype)
            new["i"] = indices
            if isinstance(source := whole_of(monitor.source), SpikeGeneratorGroup):
                order = _order_of_given_spikes(source, times, indices + monitor.source.start)
                new = {key: values[order] for key, values in new.items()}
        new["t"] = times
        start = int(_array(variables["N"])[0])
        monitor.resize(start + len(times))
        _array(variables["N"])[0] = start + len(times)
        for key, values in new.items():
            if kind != "spikes" or key in monitor.record_variables:
                _array(variables[key])[start:] = values

    def push(self) -> None:
        pass


def _order_of_given_spikes(group: Any, times: NDArray[Any], indices: NDArray[Any]) -> NDArray[Any]:
    """Within a step, Brian has given spikes in the order of their exact times, and Saltate in that of their indices."""
    steps, period = np.rint(times / group.clock.dt_).astype(np.int64), _array(group.variables["_period_bins"]).item()
    bins = _array(group.variables["_timebins"])
    first, last = (0, len(bins)) if period else (bins.searchsorted(steps[0]), bins.searchsorted(steps[-1], "right"))
    keys = bins[first:last].astype(np.int64) * len(group) + _array(group.variables["neuron_index"])[first:last]
    if np.all(keys[1:] > keys[:-1]):
        return np.arange(len(times))
    by_key = np.argsort(keys)
    places = keys[by_key].searchsorted((steps % period if period else steps) * len(group) + indices)
    return np.lexsort((by_key[places.clip(max=len(keys) - 1)], steps))


class QueueMirror:
    """The spikes in flight. Brian's queue is a ring with a list of synapses for each step to come."""

    def __init__(self, simulation: _native.Simulation, queue: Queue, pathway: Any) -> None:
        self._simulation, self._names, self._queue = simulation, (queue.part, queue.name), pathway.queue
        self._dt = pathway.source.clock.dt_

    def pull(self) -> None:
        _, steps, synapses = self._simulation.in_flight(*self._names)
        slots = np.split(synapses, np.cumsum(np.bincount(steps))[:-1])
        self._queue._restore_from_full_state((0, [slot.tolist() for slot in slots]))

    def push(self) -> None:
        # With no synapses, this only moves the spikes to their slots after a change of the step.
        self._queue.prepare(np.zeros(0), self._dt, np.zeros(0, np.int32))
        now, ring = self._queue._full_state()
        slots = ring[now:] + ring[:now]
        steps = np.repeat(np.arange(len(slots), dtype=np.int64), [len(slot) for slot in slots])
        synapses = np.concatenate([np.array(slot, np.int64) for slot in slots])
        self._simulation.set_in_flight(*self._names, self._dt, steps, synapses)
