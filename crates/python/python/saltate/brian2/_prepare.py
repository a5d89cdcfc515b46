"""Brian's preparation of each object, as far as a compiled run needs it.

Brian still checks every object, so its errors and warnings stay as they are. But it solves no equations and generates
no code for what Saltate compiles, and an object is not checked again while nothing that it depends on has changed.
"""

import numbers
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import BrianObject, BrianObjectException, NetworkOperation, SpikeGeneratorGroup, TimedArray, prefs
from brian2.codegen.translation import get_identifiers_recursively
from brian2.core.clocks import Clock, EventClock
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Subexpression
from brian2.groups.group import CodeRunner
from brian2.groups.neurongroup import Resetter, Thresholder
from brian2.synapses.synapses import SynapticPathway
from brian2.utils.logger import get_logger
from numpy.typing import NDArray

from saltate import _native
from saltate.brian2._code_object import SaltateCodeObject
from saltate.brian2._explain import add_diagnostics
from saltate.brian2._scope import NAME
from saltate.brian2._tasks import UPDATERS, own_method, solves_at_events, translator_of, without_refractoriness
from saltate.brian2._translate import Unsupported

_HOOKS = ("run", "before_run", "after_run", "update_abstract_code", "create_code_objects", "create_default_code_object")
_BRIANS_OBJECTS = tuple(f"brian2.{it}." for it in ("core", "groups", "input", "monitors", "spatialneuron", "synapses"))


def fingerprint(values: NDArray[Any]) -> int:
    """What is equal for two arrays only if their bits are, but for a chance of one in 2**128."""
    return _native.digest(np.ascontiguousarray(values).reshape(-1).view(np.uint8))


@dataclass(eq=False)
class Prepared:
    """What is known of an object. It does not keep the object alive."""

    outside_names: tuple[str, ...] = ()
    """The names that its code takes from a namespace."""
    inputs: object = None
    is_task: bool = False
    host_reason: str | None = None
    """Why it is not compiled."""
    statements: str | None = None
    """See `Task.statements`."""
    seconds: float = 0.0
    """How long it has run as a host task."""


class LazyCodeObject:
    """Stands for the code object of a compiled task, and makes it if the script asks for it."""

    def __init__(self, device: Any, make: Callable[[], Any]) -> None:
        self._device, self._make, self._made = device, make, None

    def _real(self) -> Any:
        self._made = self._made or self._make()
        return self._made

    def before_run(self) -> None:
        if not self._device.only_checks:
            self._real().before_run()

    def after_run(self) -> None:
        if self._made:
            self._made.after_run()

    def __call__(self, **values: Any) -> Any:
        return self._real()(**values)

    def __reduce__(self) -> tuple[Any, ...]:
        """An object that was unpickled is prepared anew, so it needs no code."""
        return type(None), ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real(), name)


class Preparer:
    """Prepares the objects of one run."""

    def __init__(self, device: Any, namespace: Mapping[str, Any]) -> None:
        self._device, self.namespace = device, namespace
        self._values: dict[int, object] = {}
        self._preferences = (prefs["legacy.refractory_timing"], DEFAULT_FUNCTIONS["rand"], DEFAULT_FUNCTIONS["randn"])

    def prepare(self, it: Any) -> Prepared:
        known: Prepared | None = self._device.prepared.get(it)
        if reason := _foreign(it):
            self.prepare_for_host(it)
            is_task = _is_overridden(it, "run") or isinstance(it, NetworkOperation) or bool(it.code_objects)
            known = known if known and known.host_reason == reason and known.is_task == is_task else None
            known = self._device.prepared[it] = known or Prepared(is_task=is_task, host_reason=reason)
        elif known is None or known.inputs != self._inputs(it, known.outside_names):
            with self._as_brian_reports(it):
                known = self._check(it)
            known.outside_names = _outside_names(it)
            known.inputs = self._inputs(it, known.outside_names)
            self._device.prepared[it] = known
        return known

    def prepare_for_host(self, it: Any) -> None:
        with self._as_brian_reports(it):
            it.before_run(self.namespace)

    def ask_for_statements(self, updater: Any, known: Prepared) -> None:
        """Have Brian solve the equations of a state updater."""
        with self._as_brian_reports(updater):
            self._solve(updater, known)

    @contextmanager
    def _as_brian_reports(self, it: Any) -> Iterator[None]:
        try:
            self._device.is_preparing = True
            yield
        except Exception as cause:
            error = BrianObjectException("An error occurred when preparing an object.", it)
            add_diagnostics(error, it, self.namespace)
            raise error from cause
        finally:
            self._device.is_preparing = False

    def _check(self, it: Any) -> Prepared:
        if not isinstance(it, CodeRunner):
            it.before_run(self.namespace)
            return Prepared()
        known = Prepared(is_task=True)
        try:
            translator_of(it)
        except Unsupported as reason:
            known.host_reason = str(reason)
            return known
        if isinstance(it, UPDATERS):
            self._check_updater(it, known)
            return known
        with self._device.checking():
            it.before_run(self.namespace)
        if isinstance(it, SynapticPathway):
            self._device.pathways.add(it)
            if it.synapses.event_driven is not None and not solves_at_events(it.synapses, self.namespace):
                known.statements = it.abstract_code
            if (
                not it.synapses._connect_called
                or len({end.clock.dt_ for end in (it.source, it.synapses, it.target)}) > 1
            ):
                it.initialise_queue()  # It raises Brian's error about the first, and warns of the second.
        return known

    def _check_updater(self, updater: Any, known: Prepared) -> None:
        group, choice = updater.group, updater.method_choice
        updater.code_objects.clear()
        is_refractory = getattr(group, "_refractory", False) is not False
        if is_refractory:
            updater._get_refractory_code(self.namespace)
        known.is_task = is_refractory or bool(group.equations.diff_eq_names)
        if known.is_task:
            names = {name: self.namespace[name] for name in _outside_names(updater) if name in self.namespace}
            proxy = weakref.proxy(updater)
            updater.codeobj = LazyCodeObject(self._device, lambda: proxy.create_default_code_object(names))
            updater.code_objects.append(updater.codeobj)
        if not group.equations.diff_eq_names:
            return
        # This warns of names that mean two things.
        texts = [text.code for _, text in group.equations.diff_eq_expressions]
        used = get_identifiers_recursively(texts, group.variables) | group.equations.diff_eq_names
        group.resolve_all(sorted(used), self.namespace)
        method = own_method(group, group.equations, choice, self.namespace)
        if method is None or set(updater.method_options or ()) - ({"simplify"} if method == "exact" else set()):
            self._solve(updater, known)
        elif not isinstance(choice, str):
            message = f"The group '{group.name}' names no integration method, so it gets '{method}'."
            get_logger("brian2.stateupdaters.base").info(message, "method_choice")

    def _solve(self, updater: Any, known: Prepared) -> None:
        updater.update_abstract_code(self.namespace)
        known.statements = without_refractoriness(updater.abstract_code)
        known.host_reason = _foreign(updater)  # The GSL methods bring a class of code objects.

    def _inputs(self, it: Any, names: tuple[str, ...]) -> object:
        """What is equal in two runs if the object would be prepared and translated in the same way."""
        group = it.group if isinstance(it, CodeRunner) else it
        own = getattr(group, "namespace", None) or {}
        values = [(self._value(own.get(name)), self._value(self.namespace.get(name))) for name in names]
        clocks = [getattr(each.clock, "dt_", None) for each in (it, group)]
        state: object = None
        if isinstance(it, SpikeGeneratorGroup):
            state = (it._spikes_changed, it._previous_dt)
        elif isinstance(it, UPDATERS):
            state = (it.method_choice, repr(it.method_options))
        return values, clocks, _texts(it), state, len(getattr(group, "variables", ())), self._preferences

    def _value(self, value: Any) -> object:
        if isinstance(value, numbers.Number | np.generic):
            return type(value), repr(value)
        if isinstance(value, np.ndarray):
            return (value.dtype, value.tobytes(), getattr(value, "dim", None)) if value.ndim == 0 else None
        if isinstance(value, TimedArray):
            if id(value) not in self._values:
                self._values[id(value)] = (value.id, value.dt, fingerprint(value.values))
            return self._values[id(value)]
        try:
            return weakref.ref(value) if callable(value) else None
        except TypeError:
            return None


def _is_overridden(it: Any, method: str) -> bool:
    if method in it.__dict__:
        return True
    found = getattr(type(it), method, None)
    return found is not None and not getattr(found, "__module__", "").startswith(_BRIANS_OBJECTS)


def _foreign(it: BrianObject) -> str | None:
    """Why only the object itself knows what it does in a step."""
    if isinstance(it, NetworkOperation):
        return "it is a network operation"
    for method in _HOOKS:
        if _is_overridden(it, method):
            return f"its class `{type(it).__name__}` has a `{method}` of its own"
    if not isinstance(it, CodeRunner):
        return "it has code objects of its own" if it.code_objects else None
    if it.codeobj_class not in (None, SaltateCodeObject):
        return f"it asks for `{it.codeobj_class.__name__}`"
    return None


def has_known_clock(it: Any) -> bool:
    return type(it.clock) in (Clock, EventClock)


def _texts(it: Any) -> list[str]:
    """The code that the script can change between runs."""
    if isinstance(it, UPDATERS):
        period = getattr(it.group, "_refractory", "")
        return [period if isinstance(period, str) else repr(np.asarray(period).tolist())]
    if isinstance(it, Thresholder):
        return [str(it.group.events[it.event])]
    if isinstance(it, Resetter):
        return [str(it.group.event_codes[it.event])]
    if isinstance(it, SynapticPathway):
        return [it.code]
    return [it.abstract_code] if isinstance(it, CodeRunner) else []


def _outside_names(it: Any) -> tuple[str, ...]:
    group = it.group if isinstance(it, CodeRunner) else it
    variables = getattr(group, "variables", {})
    left = {name for text in _texts(it) for name in NAME.findall(text)}
    if isinstance(it, SynapticPathway):
        left |= getattr(group.event_driven, "identifiers", set())
    elif isinstance(it, UPDATERS) or not isinstance(it, CodeRunner):
        left |= getattr(getattr(group, "equations", None), "identifiers", set())
        left |= {"rates"} & variables.keys()
    seen = set()
    while left:
        seen.add(name := left.pop())
        if isinstance(variables.get(name), Subexpression):
            left |= variables[name].identifiers - seen
    fixed = (variables, DEFAULT_UNITS, DEFAULT_FUNCTIONS, DEFAULT_CONSTANTS)
    return tuple(name for name in seen if not any(name in names for names in fixed))
