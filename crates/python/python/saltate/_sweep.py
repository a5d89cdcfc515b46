"""Many runs of one model."""

import itertools
import operator
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Event
from typing import Any

import numpy as np

from saltate._errors import warn
from saltate._function import Function
from saltate._model import Model, as_settings
from saltate._quantity import Quantity, Value, expression, split
from saltate._results import Result


@dataclass(frozen=True, eq=False)
class Point:
    """One run of a sweep. It has either a result or an error."""

    parameters: Mapping[str, Value]
    seed: int | None
    """None stands for the model's own."""
    result: Result | None
    error: Exception | None


def sweep(
    model: Model,
    parameters: Mapping[str, Iterable[Value]] | Iterable[Mapping[str, Value]],
    seeds: Iterable[int] | None = None,
    executor: Executor | None = None,
    *,
    duration: Value | None = None,
    target: str | None = None,
) -> list[Point]:
    """Run a model with each set of parameters and each seed, and return the points in order, seeds changing fastest.

    `parameters` gives each name its values, and every combination is run; or it lists the combinations. The names are
    those of `Model.with_parameters`. The runs share this machine's cores, unless there is an `executor`; the results
    are the same. A run that fails leaves its error in its point, and the others go on.
    """
    all_seeds = [None] if seeds is None else [operator.index(seed) for seed in seeds]
    points = list(itertools.product(_combinations(parameters), all_seeds))
    warn(found for found in model.check() if found.severity == "warning")
    tasks = [_task(settings, seed, duration, target) for settings, seed in points]
    outcomes = _run_here(model, tasks) if executor is None else _run_on(executor, model, tasks)
    return [
        Point(settings, seed, None, outcome) if isinstance(outcome, Exception) else Point(settings, seed, outcome, None)
        for (settings, seed), outcome in zip(points, outcomes, strict=True)
    ]


def _combinations(
    parameters: Mapping[str, Iterable[Value]] | Iterable[Mapping[str, Value]],
) -> list[dict[str, Value]]:
    if not isinstance(parameters, Mapping):
        return [dict(settings) for settings in parameters]
    axes = [_axis(name, values) for name, values in parameters.items()]
    return [dict(zip(parameters, values, strict=True)) for values in itertools.product(*axes)]


def _axis(name: str, values: Iterable[Value]) -> list[Value]:
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"a sweep needs a list of values for {name!r}, not {values!r}")
    if isinstance(values, Quantity):
        # With the ellipsis, an element keeps its unit.
        return [values[index, ...] for index in range(len(values))]
    if hasattr(values, "__array__") and np.asarray(getattr(values, "magnitude", values)).dtype.kind in "biuf":
        numbers, unit = split(values)  # type: ignore[arg-type]
        items = list(values)
        # The elements of some arrays with a unit are bare numbers.
        if unit is not None and items and split(items[0])[1] != unit:
            return _axis(name, Quantity._of_si(numbers, unit))
        return items
    return list(values)


class _SharedModel:
    """The model of a sweep on its way to workers. It is written as text once, and read once in each process."""

    def __init__(self, model: Model, text: str | None = None) -> None:
        self.model, self._text = model, text

    def __reduce__(self) -> tuple[Any, ...]:
        if self._text is None:
            self._text = self.model.to_toml()
        return _receive, (self._text, self.model._functions)


_read_model = lru_cache(maxsize=1)(Model.from_toml)


def _receive(text: str, functions: tuple[Function, ...]) -> _SharedModel:
    return _SharedModel(_read_model(text).with_functions(*functions), text)


@dataclass(frozen=True)
class _Task:
    """One point, with its values as text, so that a worker needs no library of units."""

    settings: Mapping[str, str]
    seed: int | None
    duration: str | None
    target: str | None
    # Dask takes equal tasks for one, but a Python function may make their results differ.
    identity: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, shared: _SharedModel, watch: Callable[[], None] | None = None) -> Result:
        simulation, _ = shared.model.with_parameters(self.settings)._start(self.seed, self.target, threads=1)
        simulation._run(self.duration, watch)
        return simulation._take_result()


def _task(
    settings: Mapping[str, Value], seed: int | None, duration: Value | None, target: str | None
) -> _Task | Exception:
    try:
        return _Task(as_settings(settings), seed, None if duration is None else expression(duration, "second"), target)
    except Exception as error:
        return error


def _run_here(model: Model, tasks: list[_Task | Exception]) -> list[Result | Exception]:
    # A run releases the GIL, so threads will do. Only the main one hears Ctrl-C, and it tells the others.
    abandoned = Event()

    def watch() -> None:
        if abandoned.is_set():
            raise CancelledError

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        try:
            return _gather(tasks, lambda task: pool.submit(task, _SharedModel(model), watch))
        finally:
            abandoned.set()


def _run_on(executor: Executor, model: Model, tasks: list[_Task | Exception]) -> list[Result | Exception]:
    shared, client = _SharedModel(model), _dask_client(executor)
    if client is None:
        return _gather(tasks, lambda task: executor.submit(partial(task, shared)))
    try:
        # As the result of a task, the model goes to the cluster once, and outlives the loss of a worker.
        on_cluster = client.submit(_identity, shared, pure=False)
    except Exception as error:
        return [error] * len(tasks)
    return _gather(tasks, lambda task: executor.submit(task, on_cluster))


def _dask_client(executor: Executor) -> Any:
    client = getattr(executor, "_client", executor)
    return client if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client) else None


def _identity(shared: _SharedModel) -> _SharedModel:
    return shared


def _gather(tasks: list[_Task | Exception], submit: Callable[[_Task], Future[Result]]) -> list[Result | Exception]:
    pending: list[Future[Result] | Exception] = []
    try:
        for task in tasks:
            try:
                pending.append(task if isinstance(task, Exception) else submit(task))
            except Exception as error:  # An executor that breaks must not take the finished points with it.
                pending.append(error)
        return [_outcome(future) for future in pending]
    except BaseException:
        for future in pending:
            if not isinstance(future, Exception):
                future.cancel()
        raise


def _outcome(future: Future[Result] | Exception) -> Result | Exception:
    try:
        return future if isinstance(future, Exception) else future.result()
    except Exception as error:
        return error
