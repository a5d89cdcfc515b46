"""A model that is running, and what comes out of it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from saltate import _native
from saltate._errors import Error, refusal
from saltate._function import FunctionSet
from saltate._quantity import Quantity, Value, expression, split, widened


@dataclass(frozen=True, eq=False)
class Spikes:
    """The spikes of a group, ordered by time and then by index."""

    indices: NDArray[np.int64]
    times: Quantity

    def __len__(self) -> int:
        return len(self.indices)


class Traces(Mapping[str, Quantity]):
    """What a part has recorded, by name, with a row for each of `times` and a column for each recorded element."""

    times: Quantity

    def __init__(self, times: Quantity, values: Mapping[str, Quantity]) -> None:
        self.times, self._values = times, dict(values)

    def __getitem__(self, name: str) -> Quantity:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Traces of {list(self)} at {len(self.times)} times>"


@dataclass(frozen=True, eq=False)
class Result:
    """All that a run leaves."""

    spikes: Mapping[str, Spikes]
    """For each group."""
    traces: Mapping[str, Traces]
    """For each part that records."""
    final: Mapping[str, Mapping[str, Quantity]]
    """The variables of each part at the end."""


class Simulation:
    """The state of a model at some step, made by `Model.start`. A run in pieces gives the same bits as one run."""

    def __init__(self, native: _native.Simulation, functions: FunctionSet) -> None:
        self._native, self._functions = native, functions

    def run(self, duration: Value | None = None) -> None:
        """Go on for a time, by default the model's `duration`. Other threads run meanwhile.

        Ctrl-C stops it at the end of a step, from which it can go on.
        """
        self._run(duration, None)

    def _run(self, duration: Value | None, watch: Callable[[], None] | None) -> None:
        with self._functions:
            self._native.run(None if duration is None else expression(duration, "second"), watch)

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
        """The time that has passed."""
        return Quantity(self.steps * self._native.dt(), "second")

    @property
    def variables(self) -> dict[str, list[str]]:
        """For each group and each set of synapses, the names that `get` takes."""
        return {part: self._native.variables(part) for part in self._native.parts()}

    def get(self, part: str, variable: str) -> Quantity:
        """A copy of a variable: a value for each element, or one if it is shared."""
        return Quantity._of_si(*self._native.get(part, variable))

    def set(self, part: str, variable: str, values: Value) -> None:
        """Set a variable to one value, or to a value for each element. Plain numbers are in SI units.

        Text is evaluated for each element, as in `init`, so it can use `i` and `rand()`.
        """
        if isinstance(values, str):
            with self._functions:
                self._native.set_text(part, variable, values)
            return
        numbers, unit = split(values)
        if numbers.ndim > 1:
            raise refusal("type", f"`{variable}` takes an array with one axis, not {numbers.ndim}")
        with self._functions:
            self._native.set(part, variable, widened(numbers), unit)

    def take_spikes(self, group: str) -> Spikes:
        """The spikes of a group since they were last taken."""
        indices, times = self._native.take_spikes(group)
        return Spikes(indices, Quantity._of_si(*times))

    def take_traces(self, part: str) -> Traces:
        """What a part has recorded since that was last taken."""
        times, values = self._native.take_traces(part)
        return Traces(Quantity._of_si(*times), {name: Quantity._of_si(*trace) for name, trace in values})

    def copy(self) -> "Simulation":
        """A simulation that goes on from the same state on its own."""
        return Simulation(self._native.copy(), self._functions)

    def __copy__(self) -> "Simulation":
        return self.copy()

    def __deepcopy__(self, memo: object) -> "Simulation":
        return self.copy()

    def _take_result(self) -> Result:
        variables, spikes = self.variables, {}
        for part in variables:
            with suppress(Error):  # A set of synapses has none.
                spikes[part] = self.take_spikes(part)
        traces = {part: recorded for part in variables if (recorded := self.take_traces(part))}
        final = {part: {name: self.get(part, name) for name in names} for part, names in variables.items()}
        return Result(spikes, traces, final)

    def __repr__(self) -> str:
        return f"<Simulation at step {self.steps}>"
