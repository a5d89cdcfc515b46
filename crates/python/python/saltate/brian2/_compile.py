"""Chooses which tasks of a network are compiled: all that can be."""

from collections.abc import Mapping, Sequence
from typing import Any

from brian2 import Network
from brian2.core.clocks import Clock

from saltate._errors import Error
from saltate.brian2._draft import Draft
from saltate.brian2._prepare import Prepared, Preparer, has_known_clock
from saltate.brian2._tasks import UPDATERS, Task, Translator, schedule
from saltate.brian2._translate import Unsupported, reason_of


class Compiler:
    """`known` has the objects that do something in a step, in Brian's order. It notes there why one is not compiled."""

    def __init__(self, network: Network, known: Mapping[Any, Prepared], preparer: Preparer) -> None:
        self._known, self._preparer = known, preparer
        self._moving_indices: set[Any] = set()
        self._tasks = schedule(network, list(known))
        self._dt = min((it.clock.dt_ for it in known if isinstance(it.clock, Clock)), default=1e-4)

    def draft(self) -> Draft | None:
        """A draft of all tasks that have a translation, or None if there are none."""
        if not all(map(has_known_clock, self._known)):
            self.give_up("the network has a clock of an unknown class")
        while candidates := self._candidates():
            translator = self._translate(candidates)
            if len(self._candidates()) == len(candidates) and not self._finds_moving_indices(translator.draft):
                for task in self._tasks:
                    if self._known[task.runner].host_reason:
                        translator.add_host(task)
                return translator.draft
        return None

    def leave_out_faulty(self) -> bool:
        """Find the tasks that Saltate's checker refuses, and say whether there are any."""
        candidates = self._candidates()
        return len(self._accepted([], candidates)) < len(candidates)

    def give_up(self, reason: str) -> None:
        for known in self._known.values():
            known.host_reason = known.host_reason or reason

    def _finds_moving_indices(self, draft: Draft) -> bool:
        calls_python = any(known.host_reason for known in self._known.values())
        written = {column.variable for column in draft.columns() if column.is_written}
        free = (it for it in draft.structures if not (it.constant or it.read_only))
        found = {it for it in free if calls_python or it in written}
        self._moving_indices |= found
        return bool(found)

    def _candidates(self) -> list[Task]:
        return [task for task in self._tasks if not self._known[task.runner].host_reason]

    def _translate(self, tasks: Sequence[Task]) -> Translator:
        translator = Translator(self._dt, self._preparer.namespace)
        translator.draft.moving_indices = self._moving_indices
        for task in tasks:
            known = self._known[task.runner]
            try:
                translator.add(task._replace(statements=known.statements))
            except Unsupported as reason:
                known.host_reason = str(reason)
        return translator

    def _accepted(self, good: list[Task], tasks: list[Task]) -> list[Task]:
        """`good` and those of `tasks` that pass the check beside them, found by bisection."""
        try:
            errors = [it for it in self._translate(good + tasks).draft.model().check() if it.severity == "error"]
        except Error as error:
            errors = list(error.diagnostics)
        if not errors:
            return good + tasks
        if len(tasks) > 1:
            half = len(tasks) // 2
            return self._accepted(self._accepted(good, tasks[:half]), tasks[half:])
        runner = tasks[0].runner
        known = self._known[runner]
        if isinstance(runner, UPDATERS) and known.statements is None:
            self._preparer.ask_for_statements(runner, known)
        else:
            known.host_reason = reason_of(Error("", errors))
        return good
