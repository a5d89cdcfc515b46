"""What each kind of code object does in a step, around its kernel.

The functions that are made here run in every step, so they look nothing up that they could hold.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from brian2.core.variables import ArrayVariable
from brian2.utils.stringtools import get_identifiers
from numpy.typing import NDArray

from saltate.brian2._translate import KernelDraft

Step = Callable[[], object]


class Job(NamedTuple):
    """What Brian asks for."""

    generator: Any
    scalar: list[Any]
    """The statements that run once, first."""
    vector: list[Any]
    """The statements that run for each element."""
    options: Mapping[str, Any]
    """What Brian gives to its template."""

    @property
    def variables(self) -> Any:
        """Brian's variables, by their names in the code."""
        return self.generator.variables

    def value(self, name: str) -> Any:
        """A constant, or an array that never moves."""
        return self.variables[name].get_value()

    def storage(self, variable: Any) -> Any:
        """The array of a variable, or the object that holds it if it can grow."""
        return self.generator.device.get_value(variable, access_data=False)

    def size(self, name: str = "N") -> Callable[[], int]:
        """The number of neurons is a constant. That of synapses is in an array."""
        value: NDArray[np.int64] = np.asarray(self.value(name))
        return value.item

    def events(self) -> Any:
        """The array with the indices of a step's events, and their number in its last place."""
        return self.options["eventspace_variable"].get_value()


class Compiled(NamedTuple):
    """What a code object runs."""

    text: str
    step: Step
    after_run: Step | None = None


def compile_job(job: Job, finish: Callable[[Job, KernelDraft], Compiled]) -> Compiled:
    """`finish` makes the step from the job's kernel. Raises `Unsupported` or `saltate.Error` where there is none."""
    variables = job.variables
    writes_array = any(isinstance(variables.get(it.var), ArrayVariable) for it in job.scalar)
    names = {name for statement in job.scalar for name in get_identifiers(statement.expr)}
    if not writes_array and all(getattr(variables.get(name), "stateless", True) for name in names):
        # The compiler sees that these statements give the same for each element, and runs them once.
        draft = KernelDraft(job.generator, {})
        draft.add(job.scalar + job.vector)
        return finish(job, draft)

    # Brian takes a power of integers for an integer, but it can be a fraction.
    temporaries = [it for it in job.scalar if not isinstance(variables.get(it.var), ArrayVariable)]
    has_power = any("**" in str(it.expr) and np.dtype(it.dtype).kind == "i" for it in temporaries)
    kept = {
        it.var: np.zeros(1, float if has_power and np.dtype(it.dtype).kind == "i" else it.dtype) for it in temporaries
    }
    first, draft = KernelDraft(job.generator, kept), KernelDraft(job.generator, kept)
    first.add(job.scalar)
    draft.add(job.vector)
    once, (text, rest, after_run) = first.compile().run, finish(job, draft)

    def step() -> None:
        once(1)
        rest()

    return Compiled(f"{first.text}\n{text}", step, after_run)


def _state_update(job: Job, draft: KernelDraft) -> Compiled:
    run, size = draft.compile().run, job.size()
    return Compiled(draft.text, lambda: run(size()))


def _threshold(job: Job, draft: KernelDraft) -> Compiled:
    size, events = int(job.value("N")), job.events()
    run, selected = draft.compile(draft.keep("_cond", np.zeros(size, np.bool_)))
    mark = None
    if job.options["_uses_refractory"]:
        marks = KernelDraft(job.generator, {})
        marks.assign(marks.name("not_refractory"), "False")
        marks.assign(marks.name("lastspike"), marks.name("t"))
        mark = marks.compile().run

    def step() -> None:
        events[-1] = count = run(size)
        if count:
            fired = events[:count]
            fired[...] = selected()
            if mark:
                mark(fired)

    def after_run() -> None:
        events[-1] = 0

    return Compiled(draft.text, step, after_run)


def _reset(job: Job, draft: KernelDraft) -> Compiled:
    run, events = draft.compile().run, job.events()

    def step() -> None:
        if count := events.item(-1):
            run(events[:count])

    return Compiled(draft.text, step)


def _synaptic_path(job: Job, draft: KernelDraft) -> Compiled:
    run, queue = draft.compile().run, job.variables["_queue"]
    peek, advance = queue.peek, queue.advance

    def step() -> None:
        if len(synapses := peek()):
            run(synapses)
        advance()

    return Compiled(draft.text, step)


def _summed_variable(job: Job, draft: KernelDraft) -> Compiled:
    target, start = job.options["_target_var"], job.options["_target_start"]
    total = draft.array("_total", target, through=draft.array("_total_index", job.options["_index_var"]))
    draft.assign(total, f"{total} + {draft.name('_synaptic_var')}")
    run, size, targets = draft.compile().run, job.size(), job.size(job.options["_target_size_name"])
    totals = job.storage(target)

    def step() -> None:
        totals[start : start + targets()] = 0
        run(size())

    return Compiled(draft.text, step)


# `run_regularly`, Poisson input and the subexpressions that are constant over a step are state updates too.
TEMPLATES: dict[str, Callable[[Job, KernelDraft], Compiled]] = {
    "stateupdate": _state_update,
    "threshold": _threshold,
    "reset": _reset,
    "synapses": _synaptic_path,
    "summed_variable": _summed_variable,
}
