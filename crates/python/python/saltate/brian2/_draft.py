"""A Saltate model in the making, with the way back from its columns, events and monitors to Brian's arrays.

A part has only the variables that compiled code uses. All others stay in Brian's arrays alone.
"""

import re
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from brian2 import Group, Subgroup, Synapses
from brian2.core.clocks import Clock
from brian2.synapses.synapses import SynapticPathway
from numpy.typing import NDArray

from saltate import _native
from saltate._errors import Error
from saltate._model import Model
from saltate._quantity import expression
from saltate.brian2._translate import _BUILT_IN, Unsupported

Table = dict[str, Any]

_BASE_UNITS = ("metre", "kilogram", "second", "amp", "kelvin", "mole", "candle")
_RESERVED = {
    *("t", "dt", "t_in_timesteps", "i", "j", "N", "N_incoming", "N_outgoing", "xi", "host"),
    *("delay", "lastspike", "lastupdate", "not_refractory"),
    *(name for name, _ in _BUILT_IN.values()),
}
_STORAGES = {"float64": None, "int64": None, "bool": None, "float32": "float32", "int32": "int32"}


@cache
def unit_of(dimension: Any) -> str:
    """One of Brian's dimensions as an unscaled unit."""
    powers = [f"{name}**{float(power)}" for name, power in zip(_BASE_UNITS, dimension._dims, strict=True) if power]
    return _native.evaluate("*".join(powers))[1] if powers else "1"


def type_of(variable: Any) -> str:
    """What follows the colon in a variable's equation."""
    kind = np.dtype(variable.dtype).kind
    return {"b": "boolean", "i": "integer", "u": "integer"}.get(kind) or unit_of(variable.dim)


@cache
def built_in_value(name: str) -> tuple[float, str] | None:
    """The value and the unit of a name that Saltate knows as a unit or a constant."""
    try:
        return _native.evaluate(name)
    except Error:
        return None


def seconds(time: float) -> str:
    return expression(float(time), "second")


def referent(it: Any) -> Any:
    """The object behind one of the weak proxies that Brian hands around."""
    return it.__repr__.__self__


def whole_of(group: Any) -> Any:
    return referent(group.source if isinstance(group, Subgroup) else group)


@dataclass
class Column:
    """One of Brian's arrays as a variable of a part."""

    variable: Any
    part: str
    name: str
    is_written: bool = False
    """Whether compiled code writes it."""


class Event(NamedTuple):
    variable: Any
    """Brian's array of the elements that fired, with their number in its last place."""
    part: str
    name: str


class Recording(NamedTuple):
    monitor: str
    kind: str
    names: dict[str, str]
    """The model's name for each of the monitor's variables."""


class Queue(NamedTuple):
    pathway: str
    """Brian's name for it."""
    part: str
    name: str


@dataclass
class Part:
    """A group or a set of synapses."""

    draft: "Draft"
    """A weak proxy. A cycle would keep Brian's objects alive, and their names taken, until garbage is collected."""
    group: Any
    name: str
    table: Table
    equations: dict[str, str] = field(default_factory=dict)
    columns: dict[Any, Column] = field(default_factory=dict)
    derived: dict[Any, str] = field(default_factory=dict)
    """The names of its links and subexpressions, by what defines them."""
    ends: dict[str, tuple["Part", int]] = field(default_factory=dict)
    """For "pre" and "post", the part at that end of its synapses and the first element that they may reach."""
    solves_at_events: bool = False
    """Whether Saltate solves its event-driven equations, and so keeps `lastupdate`."""

    @property
    def is_refractory(self) -> bool:
        return getattr(self.group, "_refractory", False) is not False

    def owns(self, variable: Any) -> bool:
        try:
            return variable.owner is not None and variable.owner.id == self.group.id
        except (ReferenceError, AttributeError):
            return False

    def column(self, variable: Any) -> Column:
        """The column of one of its own arrays."""
        if variable in self.columns:
            return self.columns[variable]
        built_in = ("lastspike", "not_refractory") if self.is_refractory else ("lastupdate",) * self.solves_at_events
        if variable.name in built_in:
            name = variable.name
            self.table.setdefault("keep", []).append(name)
        else:
            name = self._declare(variable)
        self.columns[variable] = Column(variable, self.name, name, is_written=variable.name in built_in)
        return self.columns[variable]

    def _declare(self, variable: Any) -> str:
        dtype = np.dtype(variable.dtype).name
        if dtype not in _STORAGES:
            raise Unsupported(f"`{variable.name}` is stored as {dtype}")
        if variable.get_value().shape != (1 if variable.scalar else len(self.group),):
            raise Unsupported(f"`{variable.name}` does not have a value for each element")
        name, unit = self.claim(variable.name), type_of(variable)
        if storage := _STORAGES[dtype]:
            self.table.setdefault("dtype", {})[name] = storage
        if variable.conditional_write is None:
            self.equations[name] = f"{name} : {unit}" + " (shared)" * variable.scalar
        elif self.is_refractory and variable.conditional_write is self.group.variables["not_refractory"]:
            # Only a differential equation can have this flag. The real one takes its place, if it is compiled.
            self.equations[name] = f"d{name}/dt = 0*({unit})/second : {unit} (unless refractory)"
            self.table.setdefault("method", "euler")
        else:
            raise Unsupported(f"`{variable.name}` is written under a condition of its own")
        return name

    def claim(self, wanted: str) -> str:
        """A new name for a variable. Brian lets synapses share none with their groups, unless it begins with `_`."""
        meaning = (self.name, wanted) if wanted.startswith("_") else "variable"
        return self.draft.claim(wanted, meaning, self.equations)

    def subexpression(self, wanted: str, text: str, variable: Any) -> str:
        # A link is never shared in a model, even if all elements reach one value.
        inputs = (self.equations[name] for name in re.findall(r"\w+", text) if name in self.equations)
        is_shared = variable.scalar and all(equation.endswith("(shared)") for equation in inputs)
        definition = f"{text} : {type_of(variable)}" + " (shared)" * is_shared
        if definition not in self.derived or not wanted.startswith("_"):
            name = self.derived.get((wanted, definition)) or self.claim(wanted)
            self.derived[definition] = self.derived[wanted, definition] = name
            self.equations[name] = f"{name} = {definition}"
        return self.derived[definition]

    def link(self, wanted: str, variable: Any, index: Any | None) -> str:
        """The name of a link to an array, through an array of indices or else one to one."""
        if (variable, index) not in self.derived:
            source = self.draft.owner_of(variable)
            link: Table = {"source": source.name, "variable": source.column(variable).name}
            if index is not None:
                if index in self.draft.moving_indices:
                    raise Unsupported(f"the index `{index.name}` of its link may change, as it is not `constant`")
                link["index"] = self.draft.structure(f"{self.name}.{wanted}.index", index)
            name = self.derived[variable, index] = self.claim(wanted)
            self.equations[name] = f"{name} : {type_of(variable)} (linked)"
            self.table.setdefault("links", {})[name] = link
        return self.derived[variable, index]

    def event(self, name: str, condition: str | None = None) -> None:
        """Declare an event. Until it gets a condition, the host fires it."""
        if isinstance(self.group, Synapses) or f"_{name}space" not in self.group.variables:
            raise Unsupported(f"`{self.name}` keeps its event `{name}` in a way of its own")
        self.draft.events[self.name, name] = Event(self.group.variables[f"_{name}space"], self.name, name)
        table, key = (self.table, "threshold") if name == "spike" else (self.table.setdefault("events", {}), name)
        if name == "spike":
            self.table["record_spikes"] = False
        if "spikes" not in self.table or name != "spike":
            table[key] = condition or table.get(key, "host")

    def schedule(self, task: str, timing: Table) -> None:
        self.table.setdefault("schedule", {})[task] = timing


class Draft:
    """A model's table and data files."""

    def __init__(self, dt: float, solves_at_events: Callable[[Any], bool]) -> None:
        self.dt, self._solves_at_events = dt, solves_at_events
        self.table: Table = {"dt": seconds(dt)}
        self.files: dict[str, NDArray[Any]] = {}
        self.parts: dict[Any, Part] = {}
        self.events: dict[tuple[str, str], Event] = {}
        self.recordings: list[Recording] = []
        self.queues: list[Queue] = []
        self.structures: list[Any] = []
        """Brian's arrays whose values are compiled in."""
        self.moving_indices: set[Any] = set()
        """The arrays that cannot be compiled in, since a run may change them."""
        self.tasks: dict[str, str] = {}
        """Brian's name for each of the model's compiled tasks."""
        self.is_random = False
        self._meanings: dict[str, Any] = {}

    def claim(self, wanted: str, meaning: Any, taken: Any = ()) -> str:
        """A name that is close to Brian's, and has no other meaning anywhere in the model or the language."""
        stem = wanted.strip("_") or "x"
        if stem[0].isdigit() or stem.startswith(("xi_", "delay_")) or stem in ("xi", "delay"):
            stem = f"own_{stem}"
        name, number = stem, 0
        while True:
            is_free = name not in _RESERVED and not name.endswith(("_pre", "_post")) and name not in taken
            if is_free and not built_in_value(name) and self._meanings.setdefault(name, meaning) == meaning:
                return name
            number += 1
            name = f"{stem}_{number}"

    def define(self, section: str, wanted: str, meaning: Any, definition: Any) -> str:
        """Add a constant or a function, and give its name."""
        name = self.claim(wanted, (section, meaning))
        self.table.setdefault(section, {})[name] = definition
        return name

    def file(self, name: str, values: NDArray[Any], unit: str = "1") -> Table:
        """The numbers in a data file. Its name differs from all others by more than case."""
        stem, number = name.replace("._", "."), 1
        known = {it.lower() for it in self.files}
        path = f"{stem}.npy"
        while path.lower() in known:
            number += 1
            path = f"{stem}.{number}.npy"
        self.files[path] = values
        return {"file": path} if unit == "1" else {"file": path, "unit": unit}

    def structure(self, name: str, variable: Any, offset: int = 0) -> Table:
        """An array of indices as numbers."""
        self.structures.append(variable)
        return self.file(name, variable.get_value() - offset if offset else variable.get_value())

    def clock(self, name: str, clock: Any, default_dt: float | None) -> Table:
        """The keys that put something on a clock."""
        if type(clock) is Clock:
            return {} if clock.dt_ == default_dt else {"dt": seconds(clock.dt_)}
        return {"times": self.file(f"{name}.times", clock.variables["times"].get_value()[:-1], "second")}

    def owner_of(self, variable: Any) -> Part:
        try:
            owner = referent(variable.owner)
        except ReferenceError:
            raise Unsupported(f"the group of `{variable.name}` is gone") from None
        return self.part(owner)

    def subject(self, group: Any) -> tuple[Part, str]:
        """The part of a group or subgroup, and how the model names those elements."""
        part = self.part(whole_of(group))
        is_cut = isinstance(group, Subgroup) and len(group) != len(part.group)
        return part, f"{part.name}[{group.start}:{group.stop}]" if is_cut else part.name

    def part(self, group: Any) -> Part:
        if not isinstance(group, Group) or isinstance(group, Subgroup) or "N" not in group.variables:
            raise Unsupported(f"`{getattr(group, 'name', group)}` is no group of neurons or synapses")
        if isinstance(group, SynapticPathway):
            raise Unsupported(f"it uses a variable of the pathway `{group.name}`")
        if group.id in self.parts:
            return self.parts[group.id]
        name = group.name
        while any(it.name == name for it in self.parts.values()):
            name += "_"  # A link can reach a group outside the network, whose name need not be unique.
        part = Part(weakref.proxy(self), group, name, self.clock(name, group.clock, self.dt))
        if isinstance(group, Synapses):
            self._connect(part)
        elif group.variables["N"].array:
            raise Unsupported(f"`{group.name}` changes its size")
        else:
            part.table["size"] = len(group)
        self.parts[group.id] = part
        if part.is_refractory:
            part.table["refractory"] = "True"
            part.table |= {"threshold": "host", "record_spikes": False}
            # Until they are compiled, it is Brian that begins and ends the refractory periods.
            part.schedule("update", {"active": False})
            part.schedule("threshold", {"active": False})
            part.column(group.variables["lastspike"])
            part.column(group.variables["not_refractory"])
        return part

    def _connect(self, part: Part) -> None:
        synapses = part.group
        for side, key, index in (("pre", "source", "i"), ("post", "target", "j")):
            group, variable = getattr(synapses, key), synapses.variables[f"_synaptic_{side}"]
            end, part.table[key] = self.subject(group)
            part.ends[side] = (end, getattr(group, "start", 0))
            numbers = self.structure(f"{part.name}.{index}", variable, part.ends[side][1])
            part.table[index] = numbers if len(synapses) else []
        part.table["delivery_order"] = "queue"
        part.solves_at_events = self._solves_at_events(synapses)

    def columns(self) -> list[Column]:
        return [column for part in self.parts.values() for column in part.columns.values()]

    def finish(self) -> Table:
        """The model's table."""
        sections: Table = {"groups": {}, "synapses": {}}
        for part in self.parts.values():
            equations = {"equations": "\n".join(part.equations.values()) + "\n"} if part.equations else {}
            sections["synapses" if part.ends else "groups"][part.name] = equations | part.table
        # As in Brian, a seed gives the same draws whenever a run starts, and whatever its objects are called.
        first: Table = {"sequential_draws": True} if self.is_random else {}
        first |= {key: self.table[key] for key in ("dt", "constants") if key in self.table}
        return first | {key: parts for key, parts in sections.items() if parts} | self.table

    def model(self) -> Model:
        return Model(self.finish(), files=self.files)
