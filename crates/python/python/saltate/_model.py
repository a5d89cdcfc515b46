"""Models."""

from collections.abc import Callable, Mapping
from os import PathLike, fsdecode
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import ArrayLike, NDArray

from saltate import _native
from saltate._errors import Diagnostic, refusal, warn
from saltate._function import Function, FunctionSet, as_functions
from saltate._quantity import Value, expression, split, widened
from saltate._results import Result
from saltate._simulation import Simulation, Tasks
from saltate._table import as_toml


class Model:
    """Groups of neurons and their synapses. It never changes, and it pickles with its data.

    `Model(table)` takes a dict with the keys of the model file. Arrays can stand for its lists, one quantity for an
    expression, and a quantity array for a list with its `unit`. Plain numbers are in SI units, but a plain constant or
    timed array has no unit.

    `files` has plain arrays that stand for the data files of those names. They are read much faster than long lists.
    """

    _native: _native.Model
    _functions: tuple[Function, ...] = ()

    def __init__(self, table: Mapping[str, Any], *, files: Mapping[str, ArrayLike] | None = None) -> None:
        if not isinstance(table, Mapping):
            raise TypeError("Model takes a dict: use Model.load for a file, and Model.from_toml for its text")
        arrays = {name: _as_data_file(name, array) for name, array in (files or {}).items()}
        self._native = _native.Model.with_arrays(tomli_w.dumps(as_toml(table), multiline_strings=True), arrays)

    @staticmethod
    def load(path: str | PathLike[str]) -> "Model":
        """Read a model file, and the data files that it names."""
        return _wrap(_native.Model.load(path))

    @staticmethod
    def from_toml(text: str, *, path: str | PathLike[str] = "model") -> "Model":
        """Read a text as if it were the model file at `path`, which need not exist."""
        return _wrap(_native.Model.from_toml(path, text))

    def to_toml(self) -> str:
        """The text of a model file that needs no data file. What `with_functions` added is not in it."""
        return self._native.to_toml()

    def with_parameters(self, parameters: Mapping[str, Value]) -> "Model":
        """The model with other values for constants, "dt", "PART.CONSTANT" or "GROUP.size"."""
        return _wrap(self._native.with_parameters(list(as_settings(parameters).items())), self._functions)

    def with_active(self, switches: Mapping[str, bool]) -> "Model":
        """The model with parts, monitors, blocks of statements, inputs or host tasks switched on or off, by name."""
        return _wrap(self._native.with_active(list(switches.items())), self._functions)

    def with_functions(self, *functions: Function | Callable[..., Any]) -> "Model":
        """The model with more functions, Saltate's or Brian's. Each takes the place of any that has its name."""
        by_name = {function.name: function for function in (*self._functions, *as_functions(functions))}
        return _wrap(self._native, tuple(by_name.values()))

    def check(self) -> list[Diagnostic]:
        """Every error and warning, found without running anything."""
        return self._native.with_functions(FunctionSet(self._functions).native).check()

    def write_cpp(self, folder: str | PathLike[str]) -> None:
        """Write a C++17 project that runs the model, and needs neither Saltate nor Python."""
        self._native.with_functions(FunctionSet(self._functions).native).write_cpp(folder)

    def start(self, *, seed: int | None = None, target: str | None = None, threads: int | None = None) -> Simulation:
        """Compile the model, and make its synapses and start values.

        `seed` takes the place of the model's. `target` is "jit", "ndarray" or "cpp". `threads` is the most to use, by
        default one for each core. Neither of those two changes a result.
        """
        simulation, warnings = self._start(seed, target, threads)
        warn(warnings)
        return simulation

    def resume(self, path: str | PathLike[str], *, target: str | None = None, threads: int | None = None) -> Simulation:
        """Go on from a checkpoint that `Simulation.save` or `saltate run` made of this model."""
        return Simulation._resume(self._native, self._functions, _native.Checkpoint(fsdecode(path)), target, threads)

    def run(
        self,
        duration: Value | None = None,
        *,
        seed: int | None = None,
        target: str | None = None,
        threads: int | None = None,
        tasks: Tasks | None = None,
    ) -> Result:
        """`start` the model, run it for a time, by default its `duration`, and return all that the run leaves."""
        simulation, warnings = self._start(seed, target, threads)
        warn(warnings)
        simulation.run(duration, tasks=tasks)
        return simulation._take_result()

    def _start(self, seed: int | None, target: str | None, threads: int | None) -> tuple[Simulation, list[Diagnostic]]:
        functions = FunctionSet(self._functions)
        model = self._native.with_functions(functions.native) if functions.native else self._native
        with functions:
            native, warnings = model.start(functions.target(target), seed, threads or 0)
        return Simulation(native, self._functions, functions), warnings

    def __getstate__(self) -> dict[str, Any]:
        return {"toml": self.to_toml(), "functions": self._functions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native, self._functions = _native.Model.from_toml("model", state["toml"]), state["functions"]


def _as_data_file(name: str, array: Any) -> NDArray[Any]:
    numbers, unit = split(array)
    if unit not in (None, "1"):
        raise refusal("unit", f"the array `{name}` has a unit", "give plain numbers, and their `unit` beside `file`")
    if numbers.dtype == np.int32 and numbers.flags.aligned:
        return numbers
    return widened(numbers).reshape(numbers.shape)


def _wrap(native: _native.Model, functions: tuple[Function, ...] = ()) -> Model:
    model = Model.__new__(Model)
    model._native, model._functions = native, functions
    return model


def as_settings(parameters: Mapping[str, Value]) -> dict[str, str]:
    """Each value of `Model.with_parameters` as an expression."""
    return {name: expression(value, "second" if name == "dt" else "1") for name, value in parameters.items()}
