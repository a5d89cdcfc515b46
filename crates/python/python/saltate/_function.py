"""Functions for expressions to call."""

import copy
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType, TracebackType
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate import _native, _signature
from saltate._cpp import Cpp, cpp_text
from saltate._errors import Error, refusal
from saltate._quantity import Quantity, Value, expression, split, widened
from saltate._units import unreserved, value_of

Code: TypeAlias = "str | Callable[..., ArrayLike] | Cpp | Function"
Functions: TypeAlias = "Iterable[Function | Callable[..., Any]] | Mapping[str, Any]"
"""Saltate's functions or Brian's, or a dict that gives each the name that expressions call it by."""


class _Implementation(NamedTuple):
    target: str
    code: Any
    with_element: bool = False


@dataclass(frozen=True)
class _Dynamic:
    make: Callable[..., Any]


@dataclass(frozen=True)
class _Unavailable:
    reason: str


class Function:
    """A function for a model or a kernel to call: `Function("rate", {"I": "amp"}, "Hz", code)`. It never changes.

    `arguments` gives each an unscaled unit, "integer", "boolean", None for any unit, or the name of another argument
    whose unit it shares. `returns` is one of those, or a rule that takes a `Dimension` for each argument and gives the
    result's, or None to refuse them. `types` may hold "boolean", "integer" or "float" for an argument, and for
    "result" also "highest", the highest type among the arguments.

    `code` is an expression in the arguments, `constants` and other `functions`, which is inlined on every target; or a
    Python callable, which takes an array of SI numbers for each argument and returns one; or `Cpp`. Say `stateful` if
    equal arguments may give different results. `constant_over` says that, as a function of `t`, it changes only at
    multiples of that time.
    """

    # A pickle may lack what was added after it was written.
    _types: Mapping[str, str] = MappingProxyType({})
    _constants: Mapping[str, str] = MappingProxyType({})
    _functions: tuple["Function", ...] = ()
    _constant_over: float | None = None
    _implementations: tuple[_Implementation, ...] = ()
    _ready_made: tuple[str, tuple[Any, ...]] | None = None

    def __init__(
        self,
        name: str,
        arguments: Mapping[str, Any],
        returns: Any,
        code: "Code | None" = None,
        *,
        stateful: bool = False,
        types: Mapping[str, Any] | None = None,
        constants: Mapping[str, Value] | None = None,
        functions: Functions = (),
        constant_over: Value | None = None,
    ) -> None:
        if returns is None:
            raise refusal("unit", f"`{name}` has no rule for the unit of its result", 'say "1" if it has none')
        self._name, self._code, self._stateful = name, code, stateful
        self._arguments = {key: _signature.unit_text(unit) for key, unit in arguments.items()}
        self._returns: Any = returns if _signature.is_rule(returns) else _signature.unit_text(returns)
        self._types = _signature.type_names(types or {}, self._arguments)
        self._constants = {key: expression(value) for key, value in (constants or {}).items()}
        self._functions = as_functions(functions)
        self._constant_over = None if constant_over is None else _seconds(constant_over)
        self._checked()

    @classmethod
    def timed_array(cls, name: str, values: Value, dt: Value) -> Self:
        """A table whose rows each hold for `dt`: `name(t)` for one axis, and `name(t, i)` for two."""
        numbers, unit = split(values)
        arguments = {"t": "second", "i": "1"} if numbers.ndim == 2 else {"t": "second"}
        table = (numbers.astype(np.float64), _seconds(dt), unit or "1")
        return cls._of_native(name, arguments, "timed_array", table)

    @classmethod
    def binomial(cls, name: str, n: int, p: Value, *, approximate: bool = True) -> Self:
        """`name()`, the successes in `n` trials. If `approximate`, large counts come from a normal distribution."""
        probability, unit = value_of(expression(p))
        if unit != "1":
            raise refusal("unit", f"a probability has no unit, but this is in {unit}")
        if not 0 <= n < 2**63 or abs(n - round(n)) > 1e-9 * n:
            raise refusal("type", f"the number of trials must be whole and not negative, not {n}")
        return cls._of_native(name, {}, "binomial" if approximate else "exact_binomial", (round(n), probability))

    @classmethod
    def from_brian(cls, function: Any, name: str | None = None) -> "Function":
        """What Brian's `check_units`, `declare_types` and `implementation` made, or its `TimedArray`.

        This is needed only for another name: such a function is accepted as it is wherever a `Function` is.
        """
        from saltate._brian_function import from_brian

        return from_brian(function, name)

    @classmethod
    def _of_native(cls, name: str, arguments: Mapping[str, str], maker: str, details: tuple[Any, ...]) -> Self:
        function = cls.__new__(cls)
        function._name, function._arguments, function._ready_made = name, dict(arguments), (maker, details)
        function._returns, function._code, function._stateful = None, None, False
        return function._checked()

    @property
    def name(self) -> str:
        """What expressions call it."""
        return self._name

    def implement(self, target: str, code: Code, *, with_element: bool = False) -> Self:
        """The function with other code for "jit", "ndarray" or "cpp": an expression, a callable, `Cpp` or a `Function`.

        With `with_element`, a callable or C++ gets the index of the element as one more argument.
        """
        return self._with(_Implementation(target, code, with_element))

    def implement_dynamically(
        self, target: str, make: Callable[[str, Quantity | None], Code], *, with_element: bool = False
    ) -> Self:
        """The same with code that `make` gives for each part or kernel that calls it, from its name and its `dt`."""
        return self._with(_Implementation(target, _Dynamic(make), with_element))

    def unavailable(self, target: str, reason: str) -> Self:
        """The function with no code of its own for a target. The reason is shown if it has no expression either."""
        return self._with(_Implementation(target, _Unavailable(reason)))

    def __call__(self, *arguments: Value) -> Quantity:
        """Apply it to values, whose units are checked and whose shapes broadcast. Plain numbers are in SI units."""
        from saltate._evaluate import apply_function

        return apply_function(self, arguments)

    def _with(self, implementation: _Implementation) -> Self:
        function = copy.copy(self)
        function._implementations = (*self._implementations, implementation)
        return function._checked()

    def _renamed(self, name: str) -> Self:
        if name == self._name:
            return self
        function = copy.copy(self)
        function._name = name
        # C++ text keeps defining the old name.
        function._code = _keeping_symbol(self._code, self._name)
        function._implementations = tuple(
            it._replace(code=_keeping_symbol(it.code, self._name)) for it in self._implementations
        )
        return function._checked()

    def _checked(self) -> Self:
        """A mistake is reported where it is made."""
        FunctionSet([self])
        return self

    def __repr__(self) -> str:
        if self._ready_made:
            return f"<Function {self._name}({', '.join(self._arguments)})>"
        return f"Function({self._name!r}, {self._arguments!r}, {self._returns!r}, {self._code!r})"


def _keeping_symbol(code: Any, name: str) -> Any:
    return replace(code, name=code.name or name) if isinstance(code, Cpp) else code


def _seconds(time: Value) -> float:
    seconds, unit = value_of(expression(time, "second"))
    if unit != "second":
        raise refusal("unit", f"a time is needed, but this is in {unit}")
    return seconds


def as_functions(functions: Functions) -> tuple[Function, ...]:
    """Each as a `Function`, under its name."""
    named = functions.items() if isinstance(functions, Mapping) else ((None, it) for it in functions)
    return tuple(
        it._renamed(name or it.name) if isinstance(it, Function) else Function.from_brian(it, name)
        for name, it in named
    )


class _Maker(NamedTuple):
    make: Callable[[str, float | None], Any]


class FunctionSet:
    """The functions of one simulation or kernel. As a context, it brings back what a Python function raised in it."""

    def __init__(self, functions: Functions) -> None:
        # What native code holds must not hold this set: the garbage collector cannot follow such a cycle.
        self._compiler = _Compiler()
        with self:
            self.native = [self._compiler.compile(function) for function in as_functions(functions)]

    @property
    def calls_python(self) -> bool:
        return self._compiler.calls_python

    def target(self, chosen: str | None) -> str:
        """The JIT if it serves; but the interpreter for Python functions, as it calls them with whole arrays."""
        preferred = ("ndarray", "jit", "cpp") if self.calls_python else ("jit", "ndarray", "cpp")
        return chosen or next((it for it in preferred if it in self._compiler.served_by_all), preferred[0])

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        raised = self._compiler.raised
        cause = raised[0] if raised else None
        raised.clear()
        if isinstance(error, Error) and cause is not None:
            if not isinstance(cause, Exception):
                raise cause from None
            error.__cause__ = cause


class _Compiler:
    """Makes native functions, and notes what they need."""

    def __init__(self, raised: list[BaseException] | None = None) -> None:
        self.raised = [] if raised is None else raised
        self.calls_python = False
        self.served_by_all = {"jit", "ndarray", "cpp"}
        self._done: dict[Function, _native.Function] = {}

    def compile(self, function: Function) -> _native.Function:
        if function not in self._done:
            self._done[function] = self._compile(function)
        return self._done[function]

    def _compile(self, function: Function) -> _native.Function:
        code, implementations = function._code, list(function._implementations)
        native: _native.Function
        if function._ready_made:
            maker, details = function._ready_made
            native = getattr(_native.Function, maker)(function._name, *details)
        else:
            native = self._with_rules(function, code if isinstance(code, str) else None)
        if code is not None and not isinstance(code, str):
            targets = ["cpp"] if isinstance(code, Cpp) else ["jit", "ndarray"] + ["cpp"] * isinstance(code, Function)
            implementations[:0] = [_Implementation(target, code) for target in targets]
        by_target = {it.target: it for it in implementations}
        for target, given, with_element in by_target.values():
            native = native.implement(target, self._native_code(function, given), with_element)
            self.calls_python |= target != "cpp" and isinstance(given, _Dynamic)
        if not isinstance(code, str) and not function._ready_made and by_target:
            self.served_by_all &= {it.target for it in by_target.values() if not isinstance(it.code, _Unavailable)}
        return native

    def _with_rules(self, function: Function, body: str | None) -> _native.Function:
        returns, result_type, rule = function._returns, function._types.get("result"), None
        names = list(function._arguments)
        if callable(returns):
            rule = _signature.unit_rule(function._returns, self.raised)
            returns = "1"
        elif returns in names:
            returns, rule = "1", operator.itemgetter(names.index(returns))
        elif returns == "highest":
            returns, result_type = "1", "highest"
        arguments = _signature.arguments_of(function._arguments, function._types)
        if body is None:
            # Outside an expression an argument's name only appears in messages, so it may be a unit's, such as `cm`.
            arguments = [
                it._replace(name=unreserved(it.name), like=it.like and unreserved(it.like)) for it in arguments
            ]
        rules = _signature.Rules(
            function._name,
            arguments,
            _signature.with_type("result", returns, result_type) or "1",
            rule,
            result_type == "highest",
            function._stateful,
            function._constant_over,
            list(function._constants.items()),
            [self.compile(it) for it in function._functions],
        )
        return _native.Function.with_rules(rules, body)

    def _native_code(self, function: Function, code: Any) -> Any:
        match code:
            case str():
                return self._with_rules(function, code)
            case Function():
                return self.compile(code)
            case Cpp():
                return cpp_text(code, lambda dependency: self.compile(*as_functions([dependency])))
            case _Unavailable(reason):
                return reason
            case _Dynamic(make):
                return _Maker(partial(_make_code, function, make, self.raised))
        if not callable(code):
            raise TypeError(f"the code of a function is an expression, a callable or Cpp, not {type(code).__name__}")
        self.calls_python = True
        is_fixed = isinstance(function._returns, str) and function._returns not in function._arguments
        return _adapter(code, function._returns if is_fixed else None, function._stateful, self.raised)


def _make_code(
    function: Function, make: Callable[..., Any], raised: list[BaseException], caller: str, dt: float | None
) -> Any:
    try:
        return _Compiler(raised)._native_code(function, make(caller, None if dt is None else Quantity(dt, "second")))
    except BaseException as error:
        raised.append(error)
        raise


def _adapter(
    code: Callable[..., ArrayLike], returns: str | None, stateful: bool, raised: list[BaseException]
) -> Callable[[int, tuple[NDArray[Any], ...]], NDArray[Any]]:
    def checked(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
        numbers, unit = split(code(*arrays))
        if unit is None or returns is None:
            return numbers
        if unit != value_of("1" if returns in ("integer", "boolean", "highest") else returns)[1]:
            raise refusal("unit", f"the result must be in {returns}, not {unit}")
        return numbers

    def call(length: int, arrays: tuple[NDArray[Any], ...]) -> NDArray[Any]:
        try:
            numbers = checked(arrays)
            if numbers.ndim == 0 and stateful:
                # One draw must not serve all elements.
                others = (checked(array[at : at + 1] for array in arrays) for at in range(1, length))
                numbers = np.hstack([numbers, *others])
            return widened(np.broadcast_to(numbers, length) if numbers.ndim == 0 else numbers)
        except BaseException as error:
            raised.append(error)
            raise

    return call
