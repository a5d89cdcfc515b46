"""A network's simulation, which lasts over its runs while only values change.

Between runs, Brian's arrays hold the state, but for the spikes in flight. During a run the simulation holds it, and an
array is brought up to date when Python looks at it.
"""

import sys
import weakref
from collections.abc import Iterable, Mapping
from typing import Any

from saltate import _native
from saltate.brian2._draft import Draft
from saltate.brian2._mirrors import EventMirror, Mirror, MonitorMirror, QueueMirror, column_mirror
from saltate.brian2._prepare import fingerprint
from saltate.brian2._translate import draw_seed


def _count_references(arrays: Mapping[Any, Any], key: Any) -> int:
    return sys.getrefcount(arrays[key])


_UNSHARED = _count_references({0: object()}, 0)


class Session:
    """It keeps none of Brian's objects alive, since their names and their memory depend on that."""

    def __init__(self, draft: Draft, runners: Iterable[Any], inputs: object, threads: int | None) -> None:
        self.simulation: _native.Simulation = draft.model()._start(0, None, threads)[0]._native
        self.task_names = draft.tasks
        self._inputs, self._is_random = inputs, draft.is_random
        self._structures = [(it, fingerprint(it.get_value())) for it in dict.fromkeys(draft.structures)]
        by_name, simulation = {it.name: it for it in runners}, self.simulation

        self._mirrors: dict[Any, Mirror] = {it.variable: column_mirror(simulation, it) for it in draft.columns()}
        self._mirrors |= {it.variable: EventMirror(simulation, it) for it in draft.events.values()}
        self._monitors = []
        for recording in draft.recordings:
            monitor = by_name[recording.monitor]
            self._monitors.append(mirror := MonitorMirror(simulation, recording, weakref.proxy(monitor)))
            filled = ["N", "t", "i", "count", "rate", *recording.names]
            self._mirrors |= {monitor.variables[name]: mirror for name in filled if name in monitor.variables}
        self._distinct = list(dict.fromkeys(self._mirrors.values()))
        self._queues = [QueueMirror(simulation, it, by_name[it.pathway]) for it in draft.queues]
        self._has_spikes_in_flight = False

        self._seen: dict[Mirror, Any] = {}
        self._shared: set[Any] = set()

    def serves(self, inputs: object) -> bool:
        """Whether the network would be translated to the same model again."""
        return inputs == self._inputs and all(fingerprint(it.get_value()) == known for it, known in self._structures)

    def begin_run(self, time: float, calls_python: bool) -> None:
        self.simulation.set_time(time)
        if self._is_random:
            self.simulation.set_seed(draw_seed())
        for mirror in self._distinct:
            mirror.push()
        if not self._has_spikes_in_flight:
            for queue in self._queues:
                queue.push()
            self._has_spikes_in_flight = True
        self._shared = set(filter(self._is_shared, self._mirrors)) if calls_python else set()

    def end_run(self) -> None:
        for mirror in self._distinct:
            if mirror not in self._seen:
                mirror.pull()
        self._seen.clear()

    def empty_monitors(self) -> None:
        """Move what has been recorded to Brian's arrays, so that a long run does not hold it twice at its end."""
        for monitor in self._monitors:
            monitor.pull()

    def copy_spikes_in_flight(self) -> None:
        """Put them in Brian's queues."""
        if self._has_spikes_in_flight:
            for queue in self._queues:
                queue.pull()

    def forget_spikes_in_flight(self) -> None:
        """The next run takes those of Brian's queues."""
        self._has_spikes_in_flight = False

    def mirrored(self, variables: Iterable[Any]) -> list[Any]:
        return [it for it in variables if it in self._mirrors]

    def look(self, variable: Any) -> None:
        """Python is about to read or write an array in the middle of a run."""
        mirror = self._mirrors.get(variable)
        if mirror is not None and mirror not in self._seen:
            self._seen[mirror] = variable
            mirror.pull()

    def enter_python(self, variables: list[Any] | None) -> None:
        """`variables` are all that the code can reach without asking the device, if that is known."""
        for variable in self._shared if variables is None else variables:
            self.look(variable)

    def leave_python(self) -> None:
        for mirror, variable in self._seen.items():
            mirror.push()
            if variable not in self._shared and self._is_shared(variable):
                self._shared.add(variable)
        self._seen.clear()

    @staticmethod
    def _is_shared(variable: Any) -> bool:
        """Whether Python can reach an array without the device's noticing, as through a view that the script keeps."""
        device = variable.device
        return not hasattr(device, "running") or _count_references(device.arrays, variable) > _UNSHARED
