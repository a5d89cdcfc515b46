"""A model that is running."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from os import PathLike, fsdecode
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate import _native
from saltate._errors import Error, refusal, warn
from saltate._function import Function, FunctionSet
from saltate._quantity import Quantity, Value, expression, split, widened
from saltate._results import Rates, Result, Spikes, Traces

if TYPE_CHECKING:
    from saltate._model import Model

Tasks = Mapping[str, Callable[["Simulation"], object]]
"""A callable for each host task of a model."""


class Simulation:
    """The state of a model at some step, made by `Model.start`. A run in pieces gives the same bits as one run.

    It pickles with its model and its whole state.
    """

    def __init__(self, native: _native.Simulation, functions: tuple[Function, ...], compiled: FunctionSet) -> None:
        self._native, self._host_functions, self._functions = native, functions, compiled
        self._is_in_task = self._should_stop = False

    def run(self, duration: Value | None = None, *, tasks: Tasks | None = None) -> None:
        """Go on for a time, by default the model's `duration`. Other threads run meanwhile.

        The durations of all runs add up, and their total is rounded up to whole steps. Ctrl-C stops a run, and the
        next one goes on from there. `tasks` has a callable for each of the model's `host_tasks`. It is called with
        this simulation at its place in the step, and may read it, write it and `stop` it.
        """
        self._run(duration, None, tasks)

    def _run(self, duration: Value | None, watch: Callable[[], None] | None, tasks: Tasks | None = None) -> None:
        if self._is_in_task:
            raise refusal("model", "a host task cannot start another run")
        tasks = tasks or {}
        if missing := [name for name in self._native.host_tasks() if name not in tasks]:
            cure = f"pass `tasks={{{missing[0]!r}: function}}` to `run`"
            raise refusal("model", f"nothing is there to do the host task `{missing[0]}`", cure)
        end = self._native.time_after(None if duration is None else expression(duration, "second"))
        on_progress = None if watch is None else lambda _: watch()
        self._should_stop = False
        with self._functions:
            # An end that has passed lets the step in hand finish.
            while (name := self._native.advance(0.0 if self._should_stop else end, on_progress)) is not None:
                self._is_in_task = True
                try:
                    tasks[name](self)
                finally:
                    self._is_in_task = False

    def stop(self) -> None:
        """In a host task: end the run after this step."""
        if not self._is_in_task:
            raise refusal("model", "only a host task can stop a run")
        self._should_stop = True

    def reconfigure(self, model: "Model") -> None:
        """Go on from the same state with another model: other constants, another `dt`, parts switched on or off, more
        connection rules, or more parts and monitors.

        The state is carried over by names, and `init` does not run again. If this fails, nothing has changed.
        """
        compiled = FunctionSet(model._functions)
        with compiled:
            warnings = self._native.reconfigure(model._native.with_functions(compiled.native))
        self._host_functions, self._functions = model._functions, compiled
        warn(warnings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint: the model and the whole state. It replaces an earlier file atomically."""
        self._native.save(path)

    @staticmethod
    def load(path: str | PathLike[str], *, target: str | None = None, threads: int | None = None) -> "Simulation":
        """Go on from a checkpoint, with the model in it. For one with added functions, use `Model.resume`."""
        checkpoint = _native.Checkpoint(fsdecode(path))
        return Simulation._resume(checkpoint.model(), (), checkpoint, target, threads)

    @staticmethod
    def _resume(
        model: _native.Model,
        functions: Iterable[Function],
        checkpoint: _native.Checkpoint,
        target: str | None,
        threads: int | None,
    ) -> "Simulation":
        compiled = FunctionSet(functions := tuple(functions))
        with compiled:
            native = model.with_functions(compiled.native).resume(checkpoint, compiled.target(target), threads or 0)
        return Simulation(native, functions, compiled)

    @property
    def steps(self) -> int:
        """The number of steps that are done."""
        return self._native.steps()

    @property
    def dt(self) -> Quantity:
        """The length of a step."""
        return Quantity(self._native.dt(), "second")

    @property
    def time(self) -> Quantity:
        """The time that has passed. In a host task, it is the time of the step in hand."""
        return Quantity(self._native.time(), "second")

    def set_seed(self, seed: int) -> None:
        """Draw the random numbers of later steps from another seed."""
        self._native.set_seed(seed)

    @property
    def variables(self) -> dict[str, list[str]]:
        """For each group and each set of synapses, the names that `get` takes."""
        return {part: self._native.variables(part) for part in self._native.parts()}

    def get(self, part: str, variable: str) -> Quantity:
        """A copy of a variable: a value for each element, or one if it is shared."""
        return Quantity._of_si(*self._native.get(part, variable))

    def set(self, part: str, variable: str, values: Value) -> None:
        """Set a variable to one value, or to a value for each element. Plain numbers are in SI units.

        Text is evaluated for each element, as in `init`, so it can use `i`, `rand()` and the model's names.
        """
        if isinstance(values, str):
            with self._functions:
                self._native.assign(part, variable, values)
            return
        numbers, unit = split(values)
        if numbers.ndim > 1:
            raise refusal("type", f"`{variable}` takes an array with one axis, not {numbers.ndim}")
        with self._functions:
            self._native.set(part, variable, widened(numbers), unit)

    def fired(self, group: str, event: str = "spike") -> NDArray[np.int64]:
        """The elements of a group that fired when an event was last tested."""
        return self._native.fired(group, event)

    def set_fired(self, group: str, elements: ArrayLike, event: str = "spike") -> None:
        """Replace them by these indices. This is how a host task fires an event whose condition is "host"."""
        indices = np.atleast_1d(elements)
        if indices.ndim > 1 or (indices.size and indices.dtype.kind not in "iu"):
            cure = "`np.flatnonzero` gives the indices of a mask"
            raise refusal("type", "the elements that fired are a list of whole numbers", cure)
        self._native.set_fired(group, event, indices.astype(np.int64))

    def take_spikes(self, group: str) -> Spikes:
        """The spikes of a group or of a spike monitor since they were last taken."""
        indices, times, values = self._native.take_spikes(group)
        return Spikes(indices, Quantity._of_si(*times), {name: Quantity._of_si(*each) for name, each in values})

    def take_traces(self, part: str) -> Traces:
        """What a part or a state monitor has recorded since that was last taken."""
        times, values = self._native.take_traces(part)
        return Traces(Quantity._of_si(*times), {name: Quantity._of_si(*trace) for name, trace in values})

    def take_rates(self, monitor: str) -> Rates:
        """What a rate monitor has recorded since that was last taken."""
        times, rates = self._native.take_rates(monitor)
        return Rates(Quantity._of_si(*times), Quantity._of_si(*rates))

    def copy(self) -> "Simulation":
        """A simulation that goes on from the same state on its own."""
        return Simulation(self._native.copy(), self._host_functions, self._functions)

    def __copy__(self) -> "Simulation":
        return self.copy()

    def __deepcopy__(self, memo: object) -> "Simulation":
        return self.copy()

    def __getstate__(self) -> dict[str, Any]:
        with self._functions:
            checkpoint = self._native.to_bytes()
        return {"checkpoint": checkpoint, "functions": self._host_functions, "target": self._native.target()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checkpoint = _native.Checkpoint(state["checkpoint"])
        resumed = self._resume(checkpoint.model(), state["functions"], checkpoint, state["target"], None)
        self.__dict__.update(resumed.__dict__)

    def _take_result(self) -> Result:
        variables, monitors, spikes = self.variables, self._native.monitors(), {}
        for part in variables:
            with suppress(Error):  # Synapses have no spikes, and a group may not keep its own.
                spikes[part] = self.take_spikes(part)
        spikes |= {name: self.take_spikes(name) for name, kind in monitors if kind == "spikes" and name not in spikes}
        traces = {name: self.take_traces(name) for name, kind in monitors if kind == "state"}
        rates = {name: self.take_rates(name) for name, kind in monitors if kind == "rate"}
        final = {part: {name: self.get(part, name) for name in names} for part, names in variables.items()}
        return Result(spikes, traces, final, rates)

    def __repr__(self) -> str:
        return f"<Simulation at step {self.steps}>"
