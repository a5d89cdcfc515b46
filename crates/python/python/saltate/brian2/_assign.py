"""Assignments from strings, such as `group.v["i < 10"] = "rand()*mV"`, as kernels."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from saltate.brian2._steps import Compiled, Job, compile_job
from saltate.brian2._translate import KernelDraft, Unsupported

ASSIGNMENTS = ("group_variable_set", "group_variable_set_conditional")


def compile_assignment(generator: Any, scalar: Mapping[Any, Any], vector: Mapping[Any, Any]) -> Compiled:
    """`scalar` and `vector` have Brian's statements for each block of its template."""
    block = "statement" if "statement" in vector else None
    job = Job(generator, scalar[block], vector[block], {})
    _require_independent_elements(job)
    if block is None:
        indices = job.value("_group_idx")
        if len(indices) and (indices[0] < 0 or indices[-1] >= job.size()() or np.any(indices[1:] <= indices[:-1])):
            raise Unsupported("its indices are not ascending and in range")
        return _on(job, lambda: indices)
    if generator.abstract_code["condition"] == "_cond = True":
        return _on(job, job.size())

    selection = [np.zeros(0, np.uint32)]

    def select(job: Job, draft: KernelDraft) -> Compiled:
        size = job.size()()
        run, selected = draft.compile(draft.keep("_cond", np.zeros(size, np.bool_)))

        def step() -> None:
            run(size)
            selection[0] = selected()

        return Compiled(draft.text, step)

    condition = compile_job(Job(generator, scalar["condition"], vector["condition"], {}), select)
    assignment = _on(job, lambda: selection[0].view(np.int32))
    return Compiled(f"{condition.text}\n{assignment.text}", lambda: (condition.step(), assignment.step()))


def _on(job: Job, elements: Callable[[], Any]) -> Compiled:
    def finish(job: Job, draft: KernelDraft) -> Compiled:
        if not job.vector:
            return Compiled("", lambda: None)
        run = draft.compile().run
        return Compiled(draft.text, lambda: run(elements()))

    return compile_job(job, finish)


def _require_independent_elements(job: Job) -> None:
    """Brian reads for all elements before it writes, where a kernel takes them in turn."""
    read, written, _ = job.generator.array_read_write(job.vector)
    indices = job.generator.variable_indices
    for name in written:
        others = {indices[it] for it in read if job.variables[it] is job.variables[name]}
        if indices[name] not in ("_idx", "_sub_idx") or others - {indices[name]}:
            raise Unsupported(f"several elements reach one value of `{name}`")
