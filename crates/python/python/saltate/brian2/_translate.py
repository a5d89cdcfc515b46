"""Brian's statements as a kernel on Brian's arrays.

Brian has checked the units, so the kernel works in plain numbers. Each name gets a prefix, which keeps it apart from
the names of Saltate's language.
"""

import ast
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import BinomialFunction, TimedArray
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.variables import ArrayVariable, Constant, DynamicArrayVariable
from brian2.utils.stringtools import get_identifiers
from numpy.typing import NDArray

from saltate import _native
from saltate._errors import Error
from saltate._kernel import Description, Variable
from saltate._quantity import expression

# By identity, since a script can give a function of its own one of these names.
_BUILT_IN = {id(function): (name, function) for name, function in DEFAULT_FUNCTIONS.items()}
_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "1"}
_CHOICE = _native.Function.choice("choose")


class Unsupported(Exception):
    """Why some code cannot be a kernel."""


def reason_of(error: Exception) -> str:
    """Why some code was not compiled, in one line."""
    if isinstance(error, Error):
        return next((it.message for it in error.diagnostics if it.severity == "error"), str(error))
    return str(error)


def built_in_name(function: Any) -> str | None:
    """The name of one of Brian's own functions, or None for any other."""
    return _BUILT_IN[id(function)][0] if id(function) in _BUILT_IN else None


def literal(constant: Any) -> str:
    """One of Brian's constants as a plain number or boolean. Brian keeps the value of a boolean as an integer."""
    if isinstance(constant.value, complex):
        raise Unsupported(f"`{constant.name}` is a complex number")
    return str(bool(constant.value)) if constant.is_boolean else expression(np.asarray(constant.value))


def binomial_parameters(name: str, function: Any) -> Mapping[str, Any]:
    """`loc` and `scale` where a normal distribution stands in, else `n` and `p`. Only Brian's sampler holds them."""
    known = inspect.getclosurevars(function.implementations["numpy"].get_code(None)).nonlocals
    if not ({"loc", "scale"} <= known.keys() or {"n", "p"} <= known.keys()):
        raise Unsupported(f"`{name}` has a sampler of its own")
    return known


def draw_seed() -> int:
    """A seed from NumPy's generator, which is what Brian seeds, stores and restores."""
    return int(np.random.random_sample() * 2.0**53)


class BoundKernel(NamedTuple):
    """A kernel with its arrays."""

    run: Callable[[int | NDArray[np.int32]], int]
    """Runs it on the first so many elements, or on a list of them, and counts those that it selects."""
    selected: Callable[[], NDArray[np.uint32]]


class KernelDraft:
    """A kernel in the making. `generator` is Brian's, and knows the variables of the code object."""

    def __init__(self, generator: Any, kept: Mapping[str, NDArray[Any]]) -> None:
        """`kept` has an array of one value for each temporary that one kernel hands to the next."""
        self._generator, self._kept = generator, kept
        self._guards: dict[str, str] = generator.get_conditional_write_vars()
        self._lines: list[str] = []
        self._declared: dict[str, Variable] = {}
        self._sources: dict[str, Any] = {}
        self._arrays: dict[Any, dict[tuple[bool, str | None], str]] = {}
        self._written: set[str] = set()
        self._fractions: set[str] = set()
        self._constants: dict[str, str] = {}
        self._functions: dict[str, _native.Function] = {}
        self._dt: str | None = None
        self._is_random = False

    @property
    def text(self) -> str:
        return "\n".join(self._lines)

    def add(self, statements: Iterable[Any]) -> None:
        """Append some of Brian's statements."""
        for statement in statements:
            target, value = self.name(statement.var), self._value(statement)
            if statement.op not in ("=", ":="):
                value = f"{target} {statement.op[:-1]} ({value})"
            if target not in self._declared:
                # In Brian a temporary keeps its first type; in Saltate it would take that of each value.
                kind = np.dtype(statement.dtype).kind
                if kind in "iu" and self._may_be_fraction(statement):
                    self._fractions.add(statement.var)
                    self.assign(target, value)
                    continue
                value = {"b": value, "f": f"1.0*({value})"}.get(kind, f"int({value})")
            elif statement.var in self._guards:
                guard = self.name(self._guards[statement.var])
                self._declared[target] = replace(self._declared[target], written_only_if=guard)
            self.assign(target, value)

    def _may_be_fraction(self, statement: Any) -> bool:
        """Brian takes any power of integers for an integer, but `10**order` is a fraction where `order` is negative."""
        return "**" in str(statement.expr) or not self._fractions.isdisjoint(get_identifiers(str(statement.expr)))

    def assign(self, target: str, value: str) -> None:
        """Append a statement in the kernel's own names."""
        self._lines.append(f"{target} = {value}")
        self._written.add(target)

    def name(self, name: str) -> str:
        """The kernel's name for one of Brian's, which is declared if it has to be."""
        variable, ours = self._generator.variables.get(name), f"b_{name}"
        if isinstance(variable, ArrayVariable):
            index = self._generator.variable_indices[name]
            if variable.scalar or index == "0":
                return self.array(name, variable, shared=True)
            return self.array(name, variable, through=None if index == "_idx" else self._index(index))
        if isinstance(variable, Constant):
            self._constants[ours] = literal(variable)
        elif name in self._kept:
            self._declare(ours, self._kept[name].dtype, self._kept[name], shared=True, through=None)
        return ours

    def array(self, name: str, variable: Any, *, shared: bool = False, through: str | None = None) -> str:
        """The kernel's name for an array at some index. Brian can have several, such as `v` and `v_post`."""
        names, place = self._arrays.setdefault(variable, {}), (shared, through)
        if place not in names:
            ours = names[place] = f"b_{name}"
            if not isinstance(variable, DynamicArrayVariable):
                source = variable.get_value()[: 1 if shared else None]
            elif variable.needs_reference_update:
                raise Unsupported(f"`{name}` grows in each step")
            else:
                source = variable  # Its memory moves as it grows, so the call watches its size.
            self._declare(ours, variable.dtype, source, shared, through)
        return names[place]

    def _index(self, name: str) -> str:
        if not isinstance(self._generator.variables.get(name), ArrayVariable):
            raise Unsupported(f"its index `{name}` is not an array")
        return self.name(name)

    def _declare(self, name: str, dtype: Any, source: Any, shared: bool, through: str | None) -> None:
        unit = _TYPES.get(np.dtype(dtype).kind, "1")
        self._declared[name] = Variable(unit, dtype=dtype, shared=shared, through=through)
        self._sources[name] = source

    def _value(self, statement: Any) -> str:
        # Brian works out what an expression comes to for each value of its booleans. For a refractory cell, that moves
        # the exponentials of an exact step out of the loop. A kernel computes every case, so they must be cheap.
        cases = statement.boolean_simplified_expressions
        if cases and sum(statement.complexities.values()) <= statement.complexity_std + 2:
            return self._choice([(dict(values), text) for values, text in cases.items()])
        return self._expression(statement.expr)

    def _choice(self, cases: list[tuple[dict[str, bool], str]]) -> str:
        open_names = [name for name, value in cases[0][0].items() if any(it[name] != value for it, _ in cases)]
        if not open_names:
            return self._expression(cases[0][1])
        self._functions["choose"], name = _CHOICE, open_names[0]
        if_true, if_false = (self._choice([it for it in cases if it[0][name] == value]) for value in (True, False))
        return f"choose({self.name(name)}, {if_true}, {if_false})"

    def _expression(self, text: str) -> str:
        return ast.unparse(_Renamer(self).visit(ast.parse(str(text).strip(), mode="eval")))

    def call(self, name: str, arguments: list[str]) -> str:
        """A call of one of Brian's functions."""
        function, ours = self._generator.variables.get(name), f"b_{name}"
        self._is_random |= not getattr(function, "stateless", True)
        if built_in := built_in_name(function):
            ours = built_in
            if ours == "timestep":
                arguments = [f"({argument})*second" for argument in arguments]
        elif type(function) is TimedArray:
            if ours not in self._functions:
                self._functions[ours] = _native.Function.timed_array(ours, function.values, function.dt)
            # How a time is rounded to a row depends on the caller's step.
            self._dt = expression(float(self._generator.owner.clock.dt_), "second")
            arguments = [f"({arguments[0]})*second", *arguments[1:]]
        elif type(function) is BinomialFunction:
            known = binomial_parameters(name, function)
            if "loc" in known:
                return f"({float(known['loc'])!r} + {float(known['scale'])!r}*randn())"
            self._functions[ours] = _native.Function.exact_binomial(ours, int(known["n"]), float(known["p"]))
        else:
            raise Unsupported(f"it calls `{name}`, which is not one of Brian's own functions")
        return f"{ours}({', '.join(arguments)})"

    def _share_written_arrays(self) -> None:
        """An array that is written can be lent only once, however many indices reach it."""
        for names in self._arrays.values():
            if self._written.intersection(names.values()):
                owner, *guests = sorted(names.values(), key=lambda name: self._declared[name].shared)
                for guest in guests:
                    self._declared[guest] = replace(self._declared[guest], in_array_of=owner)
                    del self._sources[guest]

    def keep(self, name: str, values: NDArray[Any]) -> str:
        """Give a temporary an array, so that the kernel's condition or its caller can see it."""
        ours = self.name(name)
        self._declare(ours, values.dtype, values, shared=False, through=None)
        return ours

    def compile(self, condition: str | None = None) -> BoundKernel:
        """The finished kernel, which selects the elements where `condition` holds."""
        self._share_written_arrays()
        description = Description(
            tuple(self._declared.items()),
            tuple(self._constants.items()),
            tuple(self._functions.values()),
            statements=self.text,
            condition=condition,
            dt=self._dt,
            name="brian",  # Each call has a seed of its own, and as in Brian, the draws depend on that alone.
        )
        kernel = _native.Kernel(description, "jit")
        call = _native.Call(kernel, list(self._sources.items()), trusts_indices=True)
        # Arrays that do not fit the kernel are found now, while NumPy can still take over.
        call.run(0)
        if not self._is_random:
            return BoundKernel(call.run, call.selected)
        run = call.run
        return BoundKernel(lambda elements: run(elements, draw_seed()), call.selected)


class _Renamer(ast.NodeTransformer):
    def __init__(self, draft: KernelDraft) -> None:
        self._draft = draft

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Name(self._draft.name(node.id))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        arguments = [ast.unparse(self.visit(argument)) for argument in node.args]
        # A name is written as it is, and a call's text needs no parentheses either.
        return ast.Name(self._draft.call(ast.unparse(node.func), arguments))
