"""Functions for expressions to call."""

from collections.abc import Callable, Iterable, Mapping
from types import TracebackType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate import _native
from saltate._errors import Error, refusal
from saltate._quantity import split, widened


class Function:
    """A function for a model or a kernel to call: `Function("rate", {"I": "amp"}, "Hz", code)`.

    `arguments` and `returns` give unscaled units, or "integer" or "boolean". `code` is an expression in the arguments,
    which is inlined; or a Python callable, which takes an array of SI numbers for each argument and returns one.
    Say `stateful` if equal arguments may give different results.
    """

    def __init__(
        self,
        name: str,
        arguments: Mapping[str, str],
        returns: str,
        code: str | Callable[..., ArrayLike],
        *,
        stateful: bool = False,
    ) -> None:
        if not isinstance(code, str) and not callable(code):
            raise TypeError(f"the code of a function is an expression or a callable, not {type(code).__name__}")
        self._name, self._arguments, self._returns = name, dict(arguments), returns
        self._code, self._stateful = code, stateful
        FunctionSet([self])  # A mistake is reported where it is made.

    @property
    def name(self) -> str:
        """What expressions call it."""
        return self._name

    def __repr__(self) -> str:
        return f"Function({self._name!r}, {self._arguments!r}, {self._returns!r}, {self._code!r})"


class FunctionSet:
    """The functions of one simulation or kernel. As a context, it brings back what a Python function raised in it."""

    def __init__(self, functions: Iterable[Function]) -> None:
        self._raised: list[BaseException] = []
        self.calls_python = False
        self.native = [self._compile(function) for function in functions]

    def target(self, chosen: str | None) -> str:
        """By default the JIT; but the interpreter for Python functions, as it calls them with whole arrays."""
        return chosen or ("ndarray" if self.calls_python else "jit")

    def _compile(self, function: Function) -> _native.Function:
        name, arguments, returns, code = function._name, function._arguments, function._returns, function._code
        self.calls_python |= callable(code)
        # The adapter must not hold this set: the garbage collector cannot follow a cycle through native objects.
        native_code = code if isinstance(code, str) else _adapter(code, returns, function._stateful, self._raised)
        return _native.Function(name, list(arguments.items()), returns, native_code, function._stateful)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, Error) and self._raised:
            cause = self._raised[0]
            self._raised.clear()
            if not isinstance(cause, Exception):
                raise cause from None
            error.__cause__ = cause


def _adapter(
    code: Callable[..., ArrayLike], returns: str, stateful: bool, raised: list[BaseException]
) -> Callable[[int, tuple[NDArray[Any], ...]], NDArray[Any]]:
    def checked(arrays: Iterable[NDArray[Any]]) -> NDArray[Any]:
        numbers, unit = split(code(*arrays))
        if unit is not None and unit != split("1" if returns in ("integer", "boolean") else returns)[1]:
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
