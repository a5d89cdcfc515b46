"""The units and types of a function's arguments and result, from the many ways of writing them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from saltate import _foreign, _native
from saltate._errors import refusal
from saltate._quantity import split
from saltate._units import exponents, unit_of

_TYPE_NAMES = {bool: "boolean", np.bool_: "boolean", int: "integer", float: "float"}


@dataclass(frozen=True, eq=False)
class Dimension:
    """What a function's unit rule computes with: `lambda length, time: length / time**2`.

    It multiplies, divides and compares with another, or with a unit such as "volt". `str` gives its SI unit.
    """

    unit: str
    """The SI unit, such as "volt"; "1" if there is none."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "unit", _si_unit(self.unit))

    def __mul__(self, other: Any) -> "Dimension":
        return Dimension(unit_of(np.add(exponents(self.unit), exponents(_si_unit(other))).tolist()))

    def __truediv__(self, other: Any) -> "Dimension":
        return self * Dimension(other) ** -1

    def __rmul__(self, other: Any) -> "Dimension":
        return self.__mul__(other)

    def __rtruediv__(self, other: Any) -> "Dimension":
        return (self**-1).__mul__(other)

    def __pow__(self, power: float) -> "Dimension":
        return Dimension(unit_of([exponent * power for exponent in exponents(self.unit)]))

    def __eq__(self, other: object) -> bool:
        return other is not None and self.unit == _si_unit(other)

    def __hash__(self) -> int:
        return hash(self.unit)

    def __str__(self) -> str:
        return self.unit

    # Brian's units are arrays, which would otherwise take the operator for themselves.
    __array_ufunc__ = None


def _si_unit(unit: Any) -> str:
    if isinstance(unit, Dimension):
        return unit.unit
    if _foreign.is_brian(unit):
        return _foreign.unit_of_brian(unit.dim)
    return split(unit)[1] or "1"


class Argument(NamedTuple):
    """An argument's rules. With neither `unit` nor `like`, any unit will do."""

    name: str
    unit: str | None
    """An unscaled unit, or "integer" or "boolean"."""
    like: str | None
    """An earlier argument whose unit it must have."""
    float_only: bool


class Rules(NamedTuple):
    """A function as the native half reads it."""

    name: str
    arguments: list[Argument]
    returns: str
    unit_rule: Callable[[list[str]], str | None] | None
    highest: bool
    stateful: bool
    constant_over: float | None
    constants: list[tuple[str, str]]
    functions: list[_native.Function]


def unit_text(unit: Any) -> str | None:
    """A declared unit as text, or None for any unit."""
    if unit is None or isinstance(unit, str):
        return unit
    if isinstance(unit, type) and unit in _TYPE_NAMES:
        return "1" if unit is float else _TYPE_NAMES[unit]
    # In Brian's declarations only the dimension counts. Elsewhere `mV` would seem to promise numbers in millivolts.
    if not isinstance(unit, Dimension) and not _foreign.is_brian(unit) and np.any(split(unit)[0] != 1):
        raise refusal("unit", f"a function computes in SI units, so declare {_si_unit(unit)} and not {unit}")
    return _si_unit(unit)


def is_rule(returns: Any) -> bool:
    """Whether the unit of a result is computed."""
    return callable(returns) and not isinstance(returns, type)


def type_names(types: Mapping[str, Any], arguments: Mapping[str, Any]) -> dict[str, str]:
    """Each declared type by its name."""
    names = {key: _TYPE_NAMES.get(declared, declared) for key, declared in types.items()}
    for key, name in names.items():
        if key != "result" and key not in arguments:
            raise refusal("name", f"`{key}` has a type, but is no argument")
        known = ("boolean", "integer", "float", "highest" if key == "result" else "any")
        if name not in known:
            raise refusal("type", f"the type of `{key}` must be one of {', '.join(known)}, not {name!r}")
    return names


def with_type(name: str, unit: str | None, declared: str | None) -> str | None:
    """The unit, or the type where that is "integer" or "boolean"."""
    if declared not in ("integer", "boolean"):
        return unit
    if unit not in (None, "1", declared):
        raise refusal("unit", f"`{name}` is an integer or a boolean, so it cannot be {unit}")
    return declared


def arguments_of(units: Mapping[str, str | None], types: Mapping[str, str]) -> list[Argument]:
    """The arguments' rules. Of those that share a free unit the first leads, however they refer to each other."""
    leaders: dict[str, str] = {}
    arguments = []
    for name in units:
        chain = [name]
        while (unit := units[chain[-1]]) in units and unit not in chain:
            chain.append(str(unit))
        like = None
        if unit is None or unit in chain:
            group = chain[-1] if unit is None else min(chain[chain.index(unit) :])
            leader, unit = leaders.setdefault(group, name), None
            like = None if leader == name else leader
        elif len(chain) > 1 and unit in ("integer", "boolean"):
            unit = "1"
        arguments.append(Argument(name, with_type(name, unit, types.get(name)), like, types.get(name) == "float"))
    return arguments


def unit_rule(rule: Callable[..., Any], raised: list[BaseException]) -> Callable[[list[str]], str | None]:
    """A user's rule as one from text to text. What it raises refuses the units, and is kept in `raised`."""

    def apply(units: list[str]) -> str | None:
        try:
            result = rule(*map(Dimension, units))
            return None if result is None else _si_unit(result)
        except BaseException as error:
            raised.append(error)
            return None

    return apply
