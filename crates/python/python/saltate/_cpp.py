"""A function's C++ text."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from saltate import _native
from saltate._quantity import Value, split

_Paths = Sequence[str | os.PathLike[str]]


@dataclass(frozen=True, eq=False)
class Cpp:
    """C++ that defines a function: `Cpp("double side(double volume) { return std::cbrt(volume); }")`.

    Floats are `double`, integers `int64_t` and booleans `bool`, all in SI units. The options have Brian's names.
    """

    code: str = ""
    """Definitions at file scope. They may be empty, where the language or a header has the function."""
    _: KW_ONLY
    name: str = ""
    """What to call, where that is not the function's own name, such as "std::tgamma"."""
    macros: str = ""
    """Lines of `#define`, which go ahead of the code."""
    dependencies: Mapping[str, Any] = field(default_factory=dict)
    """The functions that the code calls, under the names that it uses. A built-in one can be given by its name."""
    namespace: Mapping[str, Value] = field(default_factory=dict)
    """Arrays that the code sees as `const double*`."""
    headers: Sequence[str] = ()
    """What to include, each with its `<>` or quotes."""
    sources: _Paths = ()
    """Further files of C or C++ to compile."""
    define_macros: Sequence[tuple[str, object]] = ()
    """Pairs of a name and a value, defined for the code and the further files."""
    libraries: Sequence[str] = ()
    """What to link, named as for `-l`."""
    include_dirs: _Paths = ()
    """Where to look for headers."""
    library_dirs: _Paths = ()
    """Where to look for libraries when linking."""
    runtime_library_dirs: _Paths = ()
    """Where to look for libraries when running."""


class CppText(NamedTuple):
    """C++ as the native half reads it."""

    support: str
    symbol: str
    macros: str
    requests: list[tuple[str, str]]
    dependencies: list[tuple[str, _native.Function]]
    tables: list[tuple[str, list[float]]]


REQUESTS = ("headers", "sources", "libraries", "include_dirs", "library_dirs", "runtime_library_dirs")


def cpp_text(cpp: Cpp, compile_function: Callable[[Any], _native.Function]) -> CppText:
    requests = [("define_macros", f"{name}={1 if value is None else value}") for name, value in cpp.define_macros]
    for request in REQUESTS:
        values = getattr(cpp, request)
        requests += [(request, os.fspath(it)) for it in ([values] if isinstance(values, str | os.PathLike) else values)]
    dependencies = [
        (name, _native.Function.builtin(it) if isinstance(it, str) else compile_function(it))
        for name, it in cpp.dependencies.items()
    ]
    tables = [(name, split(it)[0].astype(np.float64).ravel().tolist()) for name, it in cpp.namespace.items()]
    return CppText(cpp.code, cpp.name, cpp.macros, requests, dependencies, tables)
