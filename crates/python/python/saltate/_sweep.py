"""Many runs of one model."""

import itertools
import operator
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from threading import Event

import numpy as np

from saltate._errors import warn
from saltate._model import Model
from saltate._quantity import Value
from saltate._simulation import Result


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
    # A partial hides its arguments from an executor that would look into them for its own tasks, as Dask's does.
    tasks = [partial(_run, model, settings, seed, duration, target) for settings, seed in points]
    outcomes = _run_here(tasks) if executor is None else _run_on(executor, tasks)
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
    if isinstance(values, np.ndarray):
        # With the ellipsis, an element of a quantity keeps its unit.
        return [values[index, ...] if hasattr(values, "unit") else values[index] for index in range(len(values))]
    return list(values)


def _run(
    model: Model,
    settings: Mapping[str, Value],
    seed: int | None,
    duration: Value | None,
    target: str | None,
    watch: Callable[[], None] | None = None,
) -> Result:
    simulation, _ = model.with_parameters(settings)._start(seed, target, threads=1)
    simulation._run(duration, watch)
    return simulation._take_result()


def _run_here(tasks: list[partial[Result]]) -> list[Result | Exception]:
    # A run releases the GIL, so threads will do. Only the main one hears Ctrl-C, and it tells the others.
    abandoned = Event()

    def watch() -> None:
        if abandoned.is_set():
            raise CancelledError

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        try:
            return _run_on(pool, [partial(task, watch) for task in tasks])
        finally:
            abandoned.set()


def _run_on(executor: Executor, tasks: list[partial[Result]]) -> list[Result | Exception]:
    futures: list[Future[Result]] = []
    try:
        for task in tasks:
            futures.append(_submit(executor, task))
        return [_outcome(future) for future in futures]
    except BaseException:
        for future in futures:
            future.cancel()
        raise


def _submit(executor: Executor, task: Callable[[], Result]) -> Future[Result]:
    try:
        return executor.submit(task)
    except Exception as error:  # An executor that breaks on the way must not take the finished points with it.
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed


def _outcome(future: Future[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        return error
