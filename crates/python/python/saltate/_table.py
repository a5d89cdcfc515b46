"""A model's dict, with its arrays and quantities, as the table of a model file."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from saltate._errors import Error, refusal
from saltate._quantity import expression, split
from saltate._units import value_of

Path = tuple[str, ...]
"""The keys that lead to a value."""

_PARTS = ("groups", "synapses")
# Of `dv/dt = ... : volt (flag)` or `v : volt`, the name and all that follows the colon.
_DECLARATION = re.compile(r"^\s*(?:d(\w+)\s*/\s*dt\s*=[^:]*|(\w+)\s*(?:=[^:]*)?):(.*)", re.MULTILINE)
_FLAGS = re.compile(r"(?<=[\w)])\s*\([\w\s,-]*\)\s*$")


def as_toml(model: Mapping[str, Any]) -> dict[str, Any]:
    """A table that holds nothing but TOML's own types."""
    return _table(model, ())


def _table(mapping: Mapping[str, Any], path: Path) -> dict[str, Any]:
    if not all(isinstance(key, str) for key in mapping):
        raise refusal("type", f"the keys of a model are strings, and not all of {list(mapping)} are")
    table = {key: _value(item, (*path, key)) for key, item in mapping.items() if item is not None}
    match path:
        case ():
            _in_seconds(table, "duration", "dt")
        case ("timed_arrays", _):
            _in_seconds(table, "dt")
            _lift_unit(table, "data")
        case ("groups", _, "spikes"):
            _in_seconds(table, "period")
            _refuse_mask(table, "i")
            _lift_unit(table, "t")
            if "t" in table:
                table.setdefault("unit", "second")
        case (kind, _, "values", _) if kind in _PARTS:
            _lift_unit(table, "data")
        case (kind, _) if kind in _PARTS:
            _complete_part(table)
        case ("synapses", _, "connections"):
            _refuse_mask(table, "i")
            _refuse_mask(table, "j")
        case ("synapses", _, "pathways", _):
            _in_seconds(table, "delay")
        case (_, _, "links", _):
            _refuse_mask(table, "index")
        case ("run_regularly" | "monitors" | "host_tasks", _) | (_, _, "schedule", _):
            _complete_task(table)
        case ("poisson_inputs", _):
            if type(table.get("rate")) in (int, float):
                table["rate"] = expression(table["rate"], "Hz")
    return table


def _value(value: Any, path: Path) -> Any:
    if isinstance(value, str):
        return str(value)
    if type(value) in (bool, int, float):
        return value
    if isinstance(value, Mapping):
        return _table(value, path)
    if isinstance(value, PathLike):
        return value.__fspath__()
    if isinstance(value, np.ndarray) and value.dtype.kind == "U":
        value = value.tolist()
    if isinstance(value, list | tuple) and _holds_no_numbers(path):
        return [_value(item, path) for item in value]
    try:
        numbers, unit = split(value)
    except Error as error:
        found = error.diagnostics[0]
        raise refusal(found.kind, f"in `{'.'.join(path)}`: {found.message}", found.help) from error.__cause__
    if unit is None:
        return numbers.tolist()
    if numbers.ndim == 0:
        return expression(value)
    return {"data": numbers.tolist(), "unit": unit}


def _holds_no_numbers(path: Path) -> bool:
    if path[-1] == "record" and path[0] == "monitors":
        return False
    return path[-1] in ("record", "args", "variables", "keep", "connections")


def _complete_task(task: dict[str, Any]) -> None:
    _in_seconds(task, "dt")
    if isinstance(task.get("times"), list):
        task["times"] = {"data": task["times"], "unit": "second"}
    if mask := _mask(task.get("record")):
        task["record"] = np.flatnonzero(mask).tolist()


def _complete_part(part: dict[str, Any]) -> None:
    _in_seconds(part, "record_every", "refractory", "dt", "delay")
    _refuse_mask(part, "i")
    _refuse_mask(part, "j")
    if mask := _mask(part.get("record_indices")):
        if type(size := part.get("size")) is int and size != len(mask):
            raise refusal("model", f"the mask in `record_indices` has {len(mask)} values for {size} elements")
        part["record_indices"] = np.flatnonzero(mask).tolist()
    if not isinstance(values := part.get("values"), dict):
        return
    units = _declared_units(str(part.get("equations", "")))
    units |= {f"delay_{name}": "second" for name in part.get("pathways", ())}
    for name, given in values.items():
        if name in units and isinstance(given, list):
            values[name] = {"data": given, "unit": units[name]}
        elif name in units and isinstance(given, dict) and "data" in given:
            given.setdefault("unit", units[name])


def _declared_units(equations: str) -> dict[str, str]:
    """The SI unit of each variable that has one. The compiler checks what is made of it, and reports what is amiss."""
    declared = {"delay": "second"}
    for state, parameter, rest in _DECLARATION.findall(re.sub("#.*", "", equations)):
        declared[state or parameter] = _FLAGS.sub("", rest).strip()
    units = {}
    for name, text in declared.items():
        try:
            unit = value_of(text)[1]
        except Error:
            continue
        if unit != "1":
            units[name] = unit
    return units


def _in_seconds(table: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if type(table.get(key)) in (int, float):
            table[key] = expression(table[key], "second")


def _lift_unit(table: dict[str, Any], key: str) -> None:
    """Move the unit of a quantity beside its numbers, where the model file has it."""
    quantity = table.get(key)
    if not isinstance(quantity, dict) or quantity.keys() != {"data", "unit"}:
        return
    if "unit" in table:
        raise refusal("unit", f"`{key}` is a quantity, so it takes no `unit`")
    table[key], table["unit"] = quantity["data"], quantity["unit"]


def _mask(numbers: Any) -> list[bool] | None:
    if isinstance(numbers, dict):
        numbers = numbers.get("data")
    return numbers if isinstance(numbers, list) and numbers and type(numbers[0]) is bool else None


def _refuse_mask(table: dict[str, Any], key: str) -> None:
    if _mask(table.get(key)):
        raise refusal("type", f"`{key}` takes indices, not a mask", "`np.flatnonzero` gives the indices of a mask")
