"""A formula in one line, compiled for the units and types of its values."""

import re
import secrets
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from saltate import _signature
from saltate._errors import Diagnostic, refusal, warn
from saltate._function import Function, as_functions
from saltate._kernel import Description, Kernel, Recipe, Variable
from saltate._quantity import Quantity, Value, split
from saltate._units import unreserved, value_of

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()")
_REDUCTION = re.compile(r"\s*(sum|mean|min|max|any|all)\s*\((.*)\)\s*", re.DOTALL)
_TYPES = {"b": "boolean", "i": "integer", "u": "integer"}
_NUMBERS = {float: "1", int: "integer", bool: "boolean"}

Declaration = tuple[str, str, bool, bool]
"""A variable's name, its unit or type, whether it has one value, and whether it is stored as float32."""


class _Formula(NamedTuple):
    reduction: str | None
    expression: str
    names: frozenset[str]
    reserved: frozenset[str]
    """The names that the language has too, such as `e` and `cm`."""


def evaluate(expression: str, values: Mapping[str, Any] | None = None, /, **keywords: Any) -> Any:
    """Compute a formula on arrays: `evaluate("g*(v - E)", g=g, v=v, E="-70*mV")`, which returns a `Quantity`.

    Each name takes its unit and its type from its value, so plain numbers are dimensionless here. Values are keywords,
    or come from `values`, which may hold others too. They broadcast as NumPy's do. A formula that is `sum(...)`,
    `mean(...)`, `min(...)`, `max(...)`, `any(...)` or `all(...)` of one argument gives one value for all elements.

    Unless the formula has a variable of that name, `out` is an array for the result, and `functions`, `target` and
    `threads` are as for a `Kernel`. The 256 kernels that were used last are kept. Random numbers are not reproducible.
    """
    formula = _parse(expression)
    out, functions, target, threads = [
        None if option in formula.names else keywords.pop(option, None)
        for option in ("out", "functions", "target", "threads")
    ]
    if values is not None:
        keywords = {name: values[name] for name in sorted(formula.names) if name in values} | keywords
    text = formula.expression
    if hiding := formula.reserved.intersection(keywords):
        text, renamed = _rename(text, hiding)
        keywords = {renamed.get(name, name): value for name, value in keywords.items()}
    declarations = []
    for name, value in keywords.items():
        keywords[name], declaration = _declare(name, value)
        declarations.append(declaration)
    if functions is not None:
        functions = tuple(functions.items() if isinstance(functions, Mapping) else ((None, it) for it in functions))
    kernel, warnings = _compile(text, tuple(declarations), functions or (), target, threads)
    if warnings:
        warn(warnings)
    if formula.reduction is not None:
        if out is not None:
            raise refusal("model", f"`{formula.reduction}` gives one value, so it takes no `out`")
        return kernel._native.reduce(formula.reduction, keywords)
    if out is not None:
        keywords["out"] = out
    return kernel._native.call(keywords)


@lru_cache(maxsize=256)
def _parse(expression: str) -> _Formula:
    names = frozenset(_NAME.findall(re.sub("#.*", "", expression)))
    reserved = frozenset(name for name in names if name == "xi" or unreserved(name) != name)
    call = _REDUCTION.fullmatch(expression)
    if call is None or not _is_one_argument(call[2]):
        return _Formula(None, expression, names, reserved)
    return _Formula(call[1], call[2] if "\n" not in call[2] else f"({call[2]})", names, reserved)


@lru_cache(maxsize=256)
def _rename(expression: str, hiding: frozenset[str]) -> tuple[str, dict[str, str]]:
    """A value that is given hides the language's meaning of its name, so it is compiled under a free one."""
    renamed = {}
    for name in hiding:
        renamed[name] = name.replace("xi", "Xi") + "_"
        while renamed[name] in expression:
            renamed[name] += "_"
    return _NAME.sub(lambda found: renamed.get(found[0], found[0]), expression), renamed


def _is_one_argument(text: str) -> bool:
    """It is not in `max(a, b)`, nor in `max(a) + max(b)`."""
    depth = 0
    for character in text:
        depth += {"(": 1, ")": -1}.get(character, 0)
        if depth < 0 or (depth == 0 and character == ","):
            return False
    return True


def _declare(name: str, value: Any) -> tuple[Any, Declaration]:
    """A value as plain SI numbers, and the variable that suits it."""
    if type(value) in _NUMBERS:
        is_huge = type(value) is int and not -(2**63) <= value < 2**63
        return value, (name, "1" if is_huge else _NUMBERS[type(value)], True, False)
    numbers, unit = split(value)
    dtype = numbers.dtype
    if unit is None or unit == "1":
        unit = _TYPES.get(dtype.kind, "1")
    return numbers, (name, unit, numbers.ndim == 0, dtype.char == "f")


@lru_cache(maxsize=256)
def _compile(
    expression: str,
    declarations: tuple[Declaration, ...],
    functions: tuple[tuple[str | None, Any], ...],
    target: str | None,
    threads: int | None,
) -> tuple[Kernel, list[Diagnostic]]:
    variables = tuple(
        (name, Variable(unit, shared=shared, dtype=np.float32 if is_narrow else None))
        for name, unit, shared, is_narrow in declarations
    )
    known = tuple(as_functions([it] if name is None else {name: it})[0] for name, it in functions)
    kernel = Kernel._of(Recipe(Description(variables, expression=expression), known, target, threads))
    # A kernel that was dropped and is compiled again must not repeat its draws.
    kernel.seed = secrets.randbits(64)
    return kernel, kernel._native.warnings()


def apply_function(function: Function, arguments: Sequence[Value]) -> Quantity:
    """The direct call of a function."""
    rules = _signature.arguments_of(function._arguments, function._types)
    if len(arguments) != len(rules):
        signature = f"{function.name}({', '.join(function._arguments)})"
        raise refusal("type", f"`{signature}` cannot take {len(arguments)} argument{'s' * (len(arguments) != 1)}")
    values, declarations = {}, {}
    for rule, value in zip(rules, arguments, strict=True):
        name = f"{function.name}_{rule.name}"
        values[name], (_, unit, shared, is_narrow) = _declare(name, value)
        if rule.unit not in (None, "integer", "boolean") and split(value)[1] is None:
            declared = value_of(rule.unit)[1]
            unit = unit if declared == "1" else declared
        if rule.float_only and unit in ("integer", "boolean"):
            unit = "1"
        declarations[name] = (name, unit, shared, is_narrow)
    call = f"{function.name}({', '.join(values)})"
    kernel, _ = _compile(call, tuple(declarations.values()), ((None, function),), None, None)
    result: Quantity = kernel._native.call(values)
    return result
