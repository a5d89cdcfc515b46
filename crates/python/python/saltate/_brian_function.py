"""A `Function` from one of Brian's, with its units, its types and its C++."""

import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from saltate import _foreign, _signature
from saltate._cpp import REQUESTS, Cpp
from saltate._decorator import declared_types
from saltate._errors import refusal
from saltate._function import Function
from saltate._quantity import Quantity


def from_brian(function: Any, name: str | None) -> Function:
    if "brian2" not in sys.modules or not hasattr(function, "_arg_units"):
        raise TypeError(f"{function!r} declares no units: decorate it with `saltate.function`, or make a `Function`")
    brian = sys.modules["brian2"]
    python = getattr(function, "pyfunc", function)
    own_name: str = getattr(function, "name", None) or getattr(python, "__name__", None) or name or "function"
    if isinstance(function, brian.TimedArray):
        values = Quantity._of_si(np.asarray(function.values, np.float64), _foreign.unit_of_brian(function.dim))
        return Function.timed_array(name or own_name, values, function.dt)

    names = getattr(function, "_arg_names", None) or getattr(python, "_arg_names", None)
    names = list(names or [f"x{position}" for position in range(len(function._arg_units))])
    units = dict(zip(names, function._arg_units, strict=False))
    returns, with_element = function._return_unit, getattr(function, "auto_vectorise", False)
    made = Function(
        name or own_name,
        units,
        _Rule(returns) if _signature.is_rule(returns) else returns,
        stateful=not getattr(function, "stateless", True),
        types=declared_types(function, list(units)),
    )
    # The container's own look-up would also create what it lacks.
    implementations = getattr(getattr(function, "implementations", None), "_implementations", {})
    for_numpy, code = implementations.get("numpy"), None
    # Brian adds a wrapper of its own when it first runs a function, which is no different from ours.
    if for_numpy and not for_numpy.dynamic and not for_numpy.get_code(None).__module__.startswith("brian2.core"):
        code = for_numpy.get_code(None)
    elif python is not None:
        code = _WithUnits(python, list(units.values()))
    if code is not None:
        made = made.implement("jit", code, with_element=with_element)
        made = made.implement("ndarray", code, with_element=with_element)
    if (for_cpp := implementations.get("cpp")) is None:
        return made
    if for_cpp.dynamic:
        return made.unavailable("cpp", "its C++ is made for one of Brian's groups")
    return made.implement("cpp", _cpp(for_cpp, own_name), with_element=with_element)


@dataclass(frozen=True)
class _Rule:
    """A rule that computes with Brian's dimensions."""

    rule: Any

    def __call__(self, *dimensions: _signature.Dimension) -> Any:
        import_module("brian2")
        return self.rule(*(_foreign.brian_dimension(it.unit) for it in dimensions))


@dataclass(frozen=True, eq=False)
class _WithUnits:
    """Calls a Python function as Brian's NumPy target does: with a quantity for each argument that has a fixed unit."""

    function: Any
    units: list[Any]

    def __call__(self, *arrays: Any) -> Any:
        brian = import_module("brian2")
        arguments = list(arrays)
        for position, unit in enumerate(self.units):
            if _foreign.is_brian(unit):
                arguments[position] = brian.Quantity(arrays[position], dim=unit.dim)
        return getattr(self.function, "_orig_func", self.function)(*arguments)


def _cpp(implementation: Any, own_name: str) -> Cpp:
    code = implementation.get_code(None) or ""
    parts = code if isinstance(code, dict) else {"support_code": code}
    requests = dict(implementation.compiler_kwds)
    if unknown := [key for key in requests if key not in (*REQUESTS, "define_macros")]:
        raise refusal("name", f"the C++ target knows no request `{unknown[0]}`")
    built_in = {id(it): key for key, it in sys.modules["brian2"].DEFAULT_FUNCTIONS.items()}
    dependencies = {key: built_in.get(id(it)) or from_brian(it, key) for key, it in implementation.dependencies.items()}
    return Cpp(
        parts.get("support_code", ""),
        name=implementation.name or own_name,
        macros=parts.get("hashdefine_code", ""),
        dependencies=dependencies,
        namespace={f"_namespace{key}": it for key, it in (implementation.get_namespace(None) or {}).items()},
        **requests,
    )
