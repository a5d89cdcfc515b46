"""The device that stands in for `cpp_standalone`.

A standalone script describes a program, which `build` runs and `device.run` runs again from its start, with other
start values if it is given any. So this device keeps a log of all that changes an array, and plays it again.
"""

import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import brian2
import numpy as np
from brian2 import Function, SpikeGeneratorGroup, TimedArray, second
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.magic import MagicNetwork
from brian2.core.namespace import DEFAULT_UNITS, get_local_namespace
from brian2.core.variables import DynamicArrayVariable, VariableView
from brian2.devices.device import all_devices
from brian2.synapses.synapses import SynapticPathway
from brian2.units.fundamentalunits import fail_for_dimension_mismatch

from saltate.brian2 import _pickling
from saltate.brian2._device import SaltateDevice, device
from saltate.brian2._draft import referent
from saltate.brian2._translate import built_in_name

_CHANGING_TEMPLATES = ("group_variable_set", "synapses_create")


class _Run(NamedTuple):
    """A call of `run`, with all that the script may change before the program starts."""

    network: Any
    objects: set[Any]
    attributes: list[tuple[Any, dict[str, Any]]]
    start: float
    duration: Any
    options: dict[str, Any]


class StandaloneDevice(SaltateDevice):
    """Like Brian's, it pickles with its objects, so that a pool of processes can run it."""

    def __init__(self) -> None:
        super().__init__()
        self._log: list[tuple[str, tuple[Any, ...]]] = []
        self._is_logging = True
        self.has_been_run = False
        self.project_dir: str | None = None

    def spike_queue(self, source_start: int, source_end: int) -> Any:
        return _pickling.Queue(source_start, source_end)

    def reinit(self) -> None:
        super().reinit()
        self._log.clear()
        self.has_been_run = False

    def build(
        self, directory: str | None = "output", *, compile: bool = True, run: bool = True, **options: Any
    ) -> None:
        """Run the program, unless `run` has done so. Nothing is written or compiled."""
        self.project_dir = directory
        if compile and run and not self.build_on_run:
            self.run(run_args=options.get("run_args"))

    def run(
        self,
        directory: str | None = None,
        results_directory: str | None = None,
        with_output: bool = True,
        run_args: Mapping[Any, Any] | Sequence[str] | None = None,
    ) -> None:
        """Run the program from its start. `run_args` are set before its first `run`, or at `apply_run_args`."""
        settings = self._settings(run_args or {})
        names = [name for name, _ in self._log]
        place = next((names.index(it) for it in ("_mark_run_args", "_repeat_run") if it in names), len(names))
        tables = [(values, values.copy()) for values, _, _ in settings if isinstance(values, np.ndarray)]
        with self._unlogged():
            self._empty_queues()
            try:
                for name, arguments in self._log[:place]:
                    getattr(self, name)(*arguments)
                for target, indices, values in settings:
                    (target if isinstance(target, np.ndarray) else target.get_value())[indices] = values
                for name, arguments in self._log[place:]:
                    getattr(self, name)(*arguments)
            finally:
                for values, original in tables:
                    values[...] = original
        self.has_been_run = True

    def apply_run_args(self) -> None:
        self._note("_mark_run_args")

    def run_network(
        self,
        network: Any,
        duration: Any,
        report: Any = None,
        report_period: Any = 10 * second,
        namespace: Mapping[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        namespace = get_local_namespace(level + 3) if namespace is None else namespace
        if isinstance(report, str) and report not in ("text", "stdout", "stderr"):
            report = "text"  # Any other text is C++.
        options = {"report": report, "report_period": report_period, "profile": profile}
        options["namespace"] = {name: value for name, value in namespace.items() if _can_be_in_a_model(name, value)}
        objects = network.sorted_objects
        attributes = [(it, _attributes(it)) for it in objects]
        self._note("_repeat_run", _Run(network, set(network.objects), attributes, network.t_, duration, options))
        with self._unlogged():
            if self.build_on_run:
                super().run_network(network, duration, **options)
                self.has_been_run = True
                return
            # The script goes on as if the run had been made.
            network.t_ = float(network.t + duration)
            for it in objects:
                it.clock.set_interval(network.t, network.t)
                it._network = it._network or network.id
                if isinstance(it, SpikeGeneratorGroup):
                    it._spikes_changed = False
            if isinstance(network, MagicNetwork):
                network.objects.clear()

    def add_array(self, var: Any) -> None:
        super().add_array(var)
        if isinstance(var, DynamicArrayVariable):
            self._note("_empty", var, var.size)

    def resize(self, var: Any, new_size: Any) -> None:
        super().resize(var, new_size)
        self._note("_resize", var, new_size)

    def init_with_zeros(self, var: Any, dtype: Any) -> None:
        super().init_with_zeros(var, dtype)
        self._note("init_with_zeros", var, dtype)

    def init_with_arange(self, var: Any, start: int, dtype: Any) -> None:
        super().init_with_arange(var, start, dtype)
        self._note("init_with_arange", var, start, dtype)

    def fill_with_array(self, var: Any, arr: Any) -> None:
        super().fill_with_array(var, arr)
        self._note("fill_with_array", var, np.array(arr))

    def seed(self, seed: int | None = None) -> None:
        super().seed(seed)
        self._note("seed", seed)

    def variableview_set_with_index_array(self, view: Any, item: Any, value: Any, check_units: bool) -> None:
        VariableView.set_with_index_array.original_function(view, item, value, check_units)
        self._note("_store", view.variable, _indices(view, item), np.array(value))

    def code_object(self, owner: Any, **arguments: Any) -> Any:
        if not self._is_logging or not arguments["template_name"].startswith(_CHANGING_TEMPLATES):
            return super().code_object(owner=owner, **arguments)

        def run_once() -> None:
            with self._unlogged():
                self._execute(owner, arguments)
            # Brian's own functions do not pickle, so the log has their names.
            variables = {name: built_in_name(it) or it for name, it in arguments["variables"].items()}
            self._note("_execute", referent(owner), arguments | {"variables": variables})

        return run_once

    def _note(self, method: str, *arguments: Any) -> None:
        """The log names methods and holds no closures, since scripts pickle the device for other processes."""
        if self._is_logging:
            self._log.append((method, arguments))

    @contextmanager
    def _unlogged(self) -> Iterator[None]:
        was_logging, self._is_logging = self._is_logging, False
        try:
            yield
        finally:
            self._is_logging = was_logging

    def _mark_run_args(self) -> None:
        pass

    def _empty(self, variable: Any, size: Any) -> None:
        variable.resize((0, *size[1:]) if isinstance(size, tuple) else 0)
        variable.resize(size)

    def _resize(self, variable: Any, size: Any) -> None:
        variable.resize(size)

    def _store(self, variable: Any, indices: Any, values: Any) -> None:
        variable.get_value()[indices] = values

    def _execute(self, owner: Any, arguments: dict[str, Any]) -> None:
        logged = arguments["variables"].items()
        variables = {name: DEFAULT_FUNCTIONS[it] if isinstance(it, str) else it for name, it in logged}
        super().code_object(owner=owner, **arguments | {"variables": variables})()

    def _repeat_run(self, run: _Run) -> None:
        run.network.t_, run.network.objects = run.start, set(run.objects)
        for it, attributes in run.attributes:
            it.__dict__.update(attributes)
            if hasattr(it.clock, "_old_dt"):
                it.clock._old_dt = None
        super().run_network(run.network, run.duration, **run.options)

    def _empty_queues(self) -> None:
        for run in (arguments[0] for name, arguments in self._log if name == "_repeat_run"):
            self.forget_spikes_in_flight(run.network)
            for it, _ in run.attributes:
                if isinstance(it, SynapticPathway):
                    it.queue._restore_from_full_state(None)

    def _settings(self, run_args: Mapping[Any, Any] | Sequence[str]) -> list[tuple[Any, Any, Any]]:
        """For each argument, the variable or the values of a timed array, the indices, and what to put there."""
        if not isinstance(run_args, Mapping):
            return [self._setting_from_text(text) for text in run_args]
        settings = []
        for key, value in run_args.items():
            if not isinstance(key, VariableView | TimedArray):
                raise TypeError(f"A key of run_args is a variable or a TimedArray, not {type(key).__name__}.")
            fail_for_dimension_mismatch(value, key.dim, f"The value for '{key.name}' has the wrong unit")
            if isinstance(key, TimedArray):
                settings.append((key.values, ..., np.asarray(value)))
            else:
                settings.append((key.variable, _indices(key, slice(None)), np.asarray(value)))
        return settings

    def _setting_from_text(self, text: str) -> tuple[Any, Any, Any]:
        """`group.variable=value`, where the value is a number in SI units or the name of a file of raw numbers."""
        name, _, value = text.partition("=")
        runs = [arguments[0] for method, arguments in self._log if method == "_repeat_run"]
        known = {
            f"{it.name}.{key}": variable
            for run in runs
            for it, _ in run.attributes
            for key, variable in getattr(it, "variables", {}).items()
        }
        for run in runs:
            tables = (it for it in run.options["namespace"].values() if isinstance(it, TimedArray))
            known |= {f"{it.name}.values": it.values for it in tables}
        if name not in known:
            raise KeyError(f"run_args names '{name}', which is no variable of the network.")
        target = known[name]
        if os.path.isfile(value):
            return target, ..., np.fromfile(value, target.dtype).reshape(getattr(target, "shape", -1))
        return (
            target,
            ...,
            {"true": 1.0, "false": 0.0}[value.lower()] if value.lower() in ("true", "false") else float(value),
        )


def _indices(view: Any, item: Any) -> Any:
    is_whole = isinstance(item, slice) and item == slice(None) and view.index_var == "_idx"
    return ... if view.variable.scalar or is_whole else view.indexing(item, view.index_var)


def _can_be_in_a_model(name: str, value: Any) -> bool:
    if (callable(value) or name in DEFAULT_UNITS) and value is getattr(brian2, name, None):
        return False  # A model has these without a namespace, and they do not pickle as they are.
    is_number = isinstance(value, numbers.Number | np.generic) or (isinstance(value, np.ndarray) and value.ndim == 0)
    return (
        is_number or isinstance(value, Function) or (callable(value) and "_arg_units" in getattr(value, "__dict__", ()))
    )


def _attributes(it: Any) -> dict[str, Any]:
    """What a run reads of an object besides its arrays."""
    names = ("_active", "when", "order", "_spike_time", "_neuron_index", "_spikes_changed", "_previous_dt")
    attributes = {name: it.__dict__[name] for name in names if name in it.__dict__}
    if isinstance(it.namespace, dict):
        attributes["namespace"] = dict(it.namespace)
    return attributes


def take_over_other_devices() -> None:
    """From now on, a script that asks for one of Brian's own devices gets Saltate."""
    _pickling.install()
    all_devices["runtime"] = device
    all_devices["cpp_standalone"] = StandaloneDevice()
