"""A `Function` from a plain Python function."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from saltate import _foreign
from saltate._cpp import Cpp
from saltate._errors import refusal
from saltate._function import Function
from saltate._quantity import Quantity, Value, split


def function(
    *,
    result: Any = None,
    types: Mapping[str, Any] | None = None,
    stateful: bool = False,
    constant_over: Value | None = None,
    cpp: Cpp | str | None = None,
    **units: Any,
) -> Callable[[Callable[..., Any]], Function]:
    """A decorator that makes a `Function` of a Python function: `@function(I="amp", result="Hz")`.

    The keywords give the units of the arguments and of the `result`, as Brian's `check_units` takes them or as
    `Function` does. An argument that is left out may have any unit. `types` is what Brian's `declare_types` takes.
    `cpp` is the code for C++. The function gets arrays of SI numbers, and to it a quantity that it names, such as
    Brian's `mV`, is an SI number too.
    """

    def decorate(code: Callable[..., Any]) -> Function:
        parameters = inspect.signature(code).parameters
        names = [name for name, it in parameters.items() if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD)]
        for name, it in parameters.items():
            if name not in names and (it.kind is it.VAR_POSITIONAL or it.default is it.empty):
                raise TypeError(f"expressions pass a fixed number of arguments by position, so `{it}` cannot be one")
        if unknown := [name for name in units if name not in names]:
            raise refusal("name", f"`{unknown[0]}` has a unit, but is no argument of `{code.__name__}`")
        made = Function(
            code.__name__,
            {name: units.get(name) for name in names},
            result,
            _WithoutUnits(code),
            stateful=stateful,
            types=declared_types(code, names) | dict(types or {}),
            constant_over=constant_over,
        )
        if cpp is not None:
            made = made.implement("cpp", Cpp(cpp) if isinstance(cpp, str) else cpp)
        made.__doc__ = code.__doc__
        return made

    return decorate


def declared_types(code: Any, names: list[str]) -> dict[str, str]:
    """What Brian's `declare_types` has noted on a function."""
    types = dict(zip(names, getattr(code, "_arg_types", ()), strict=False))
    return types | {"result": getattr(code, "_return_type", "float")}


class _WithoutUnits:
    """A Python function to which the quantities among its globals and in its closure are SI numbers."""

    def __init__(self, original: Callable[..., Any]) -> None:
        self.original = original
        self._names = set(_names_in(original.__code__)) if isinstance(original, FunctionType) else set()

    def __call__(self, *arrays: Any) -> Any:
        original = self.original
        if not isinstance(original, FunctionType):
            return original(*arrays)
        # They are looked up in each call, as Python does.
        named = {name: original.__globals__.get(name) for name in self._names}
        bare = {name: _bare(value) for name, value in named.items() if _is_quantity(value)}
        cells = tuple(map(_bare_cell, original.__closure__ or ()))
        scope = original.__globals__ | bare if bare else original.__globals__
        copy = FunctionType(original.__code__, scope, original.__name__, original.__defaults__, cells)
        copy.__kwdefaults__ = original.__kwdefaults__
        return copy(*arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle finds a function by its name, which the decorator has given to the `Function` around it.
        original: Any = self.original
        holder = getattr(sys.modules.get(original.__module__), original.__qualname__, None)
        if isinstance(holder, Function) and getattr(holder._code, "original", None) is original:
            self.original.__qualname__ += "._code.original"
        return _WithoutUnits, (original,)

    def __repr__(self) -> str:
        return repr(self.original)


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_quantity(value: Any) -> bool:
    return isinstance(value, Quantity) or (isinstance(value, np.ndarray) and _foreign.is_brian(value))


def _bare(quantity: Any) -> Any:
    return split(quantity)[0][()]


def _bare_cell(cell: CellType) -> CellType:
    with suppress(ValueError):  # The cell may be empty.
        if _is_quantity(cell.cell_contents):
            return CellType(_bare(cell.cell_contents))
    return cell
