"""Kernels on the caller's own arrays."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from saltate import _native
from saltate._errors import ModelWarning, refusal, warn
from saltate._function import Function, FunctionSet
from saltate._quantity import Quantity, Value, split, widened
from saltate._quantity import expression as as_expression

T = TypeVar("T")
_MASK_HELP = "`np.flatnonzero` gives the indices of a mask"


@dataclass(frozen=True)
class Variable:
    """A variable of a kernel, and how its array holds it."""

    unit: str
    """An unscaled unit such as "volt", or "integer" or "boolean"."""
    _: KW_ONLY
    dtype: DTypeLike | None = None
    """float64, float32, int64, int32, uint32 or bool; by default the widest of its type. Arithmetic has 64 bits."""
    shared: bool = False
    """Whether it has one value for all elements."""
    through: str | None = None
    """An integer variable that gives its index. Elements that share an index act one after another."""
    written_only_if: str | None = None
    """A boolean variable without which it keeps its value."""
    in_array_of: str | None = None
    """Another variable whose array it lies in, so that one array is reached at two indices. Only that one is bound."""

    def __post_init__(self) -> None:
        if self.dtype is not None:
            object.__setattr__(self, "dtype", np.dtype(self.dtype).name)


class Description(NamedTuple):
    """A kernel as the native half reads it."""

    variables: tuple[tuple[str, Variable], ...]
    constants: tuple[tuple[str, str], ...] = ()
    functions: tuple[_native.Function, ...] = ()
    equations: str | None = None
    statements: str | None = None
    expression: str | None = None
    condition: str | None = None
    method: str | None = None
    dt: str | None = None
    name: str | None = None


class _VariableInfo(NamedTuple):
    unit: str
    dtype: str
    shared: bool
    written: bool


class Kernel:
    """Compiled code for one formula, some statements, or a step of some equations.

    For each element it advances its `equations` by `dt`, runs its `statements`, computes its `expression` and tests
    its `condition`, in that order. Any of the four may be left out. `variables` gives a unit or a `Variable` for each
    name that the equations do not define. `constants` are compiled in. `name` names its stream of random numbers.
    """

    def __init__(
        self,
        variables: Mapping[str, str | Variable] | None = None,
        *,
        equations: str | None = None,
        statements: str | None = None,
        expression: str | None = None,
        condition: str | None = None,
        constants: Mapping[str, Value] | None = None,
        functions: Iterable[Function] = (),
        dt: Value | None = None,
        method: str | None = None,
        target: str | None = None,
        name: str | None = None,
    ) -> None:
        self._functions, self._has_expression = FunctionSet(functions), expression is not None
        description = Description(
            tuple((name, Variable(it) if isinstance(it, str) else it) for name, it in (variables or {}).items()),
            tuple((name, as_expression(value)) for name, value in (constants or {}).items()),
            tuple(self._functions.native),
            equations,
            statements,
            expression,
            condition,
            method,
            None if dt is None else as_expression(dt, "second"),
            name,
        )
        self._native = _native.Kernel(description, self._functions.target(target))
        self._variables = {found[0]: _VariableInfo(*found[1:]) for found in self._native.variables()}
        self._indices = {it.through for _, it in description.variables}
        self._indirect = {name for name, it in description.variables if it.through}
        self._indirect |= {it.in_array_of for _, it in description.variables if it.in_array_of}
        warn(self._native.warnings())

    def bind(self, /, **values: Value) -> "Call":
        """A call of the kernel with values for its variables, at step 0 of seed 0. See `Call.set`."""
        call = Call(self)
        call.set(**values)
        return call

    def _array(self, name: str, value: Value) -> NDArray[Any]:
        if name not in self._variables:
            raise refusal("name", f"the kernel takes no `{name}`; it takes {', '.join(self._variables) or 'nothing'}")
        wanted, (numbers, unit) = self._variables[name], split(value)
        if unit not in (None, wanted.unit):
            raise refusal("unit", f"`{name}` is in {wanted.unit}, but these values are in {unit}")
        if name in self._indices and numbers.dtype == np.bool_:
            raise refusal("type", f"`{name}` takes indices, not a mask", _MASK_HELP)
        if _is_own_memory(numbers, value):
            return numbers
        if wanted.written and unit is not None and np.ndim(numbers):
            raise refusal(
                "unit", f"`{name}` is written by the kernel, so it needs an array that is in {unit}, unscaled"
            )
        if wanted.written:
            raise refusal("type", f"`{name}` is written by the kernel, so it needs a NumPy array")
        if numbers.ndim == 0 and not wanted.shared:
            raise refusal("model", f"`{name}` has a value for each element, so it needs an array")
        with np.errstate(invalid="ignore"):
            stored = numbers.astype(wanted.dtype)
        if stored.dtype.kind != "f" and not np.array_equal(stored, numbers):
            raise refusal("type", f"`{name}` is stored as {wanted.dtype}, which cannot hold these values")
        return stored


class Call:
    """A kernel with its arrays, made by `Kernel.bind`. A run that is refused has written nothing."""

    seed: int
    """The seed of the random numbers. A draw depends on the seed, the step and the element."""
    step: int
    """The number of the next run. Each run adds one, which moves `t` on and draws new random numbers."""

    def __init__(self, kernel: Kernel) -> None:
        self.seed = self.step = 0
        self._kernel = kernel
        self._arrays: dict[str, NDArray[Any]] = {}
        self._native = self._bound(self._arrays)

    def set(self, /, **values: Value) -> None:
        """Bind values to variables, in place of any that they had. Plain numbers are in SI units.

        A NumPy array is used in place, so it must be contiguous and have the variable's dtype. What the kernel only
        reads can also be a list, or, if it is shared, a number or an expression such as "10*ms".
        """
        arrays = self._arrays | {name: self._kernel._array(name, value) for name, value in values.items()}
        _check_shapes({name: it.shape for name, it in arrays.items() if name not in self._kernel._indirect})
        native = self._bound(arrays)
        native.check()
        self._arrays, self._native = arrays, native

    def run(self, elements: ArrayLike | None = None) -> NDArray[np.int64]:
        """Run the kernel on all elements, or on some indices in turn. Return those where its condition holds."""
        if self._kernel._has_expression:
            raise refusal("model", "the kernel has an expression, so use `evaluate`")
        indices = None if elements is None else _indices(elements)

        def run(native: _native.Call) -> NDArray[np.int64]:
            native.run(indices, self.seed, self.step)
            return native.selected().astype(np.int64)

        return self._perform(run)

    def evaluate(self) -> Quantity:
        """Run the kernel on all elements, and return the values of its expression."""
        return Quantity._of_si(*self._perform(lambda native: native.evaluate(self.seed, self.step)))

    def _bound(self, arrays: Mapping[str, NDArray[Any]]) -> _native.Call:
        return _native.Call(self._kernel._native, list(arrays.items()), trusts_indices=False)

    def _perform(self, action: Callable[[_native.Call], T]) -> T:
        if not self._kernel._functions.calls_python:
            outcome = action(self._native)
        else:
            # Python code could reach the arrays while the kernel has them to itself, so it works on copies.
            copies = {name: array.copy() for name, array in self._arrays.items()}
            with self._kernel._functions:
                outcome = action(self._bound(copies))
            for name, copy in copies.items():
                if self._kernel._variables[name].written:
                    self._arrays[name][...] = copy
        self.step += 1
        return outcome


def _is_own_memory(numbers: NDArray[Any], value: Any) -> bool:
    """Whether the numbers are the array that the caller holds, and no conversion of it."""
    held = value if isinstance(value, np.ndarray) else getattr(value, "magnitude", None)
    return isinstance(held, np.ndarray) and (numbers.size == 0 or np.may_share_memory(numbers, np.asarray(held)))


def _check_shapes(shapes: Mapping[str, tuple[int, ...]]) -> None:
    """Elements are paired in their flat order, which is only what was meant if no two shapes disagree."""
    tables = [(name, shape) for name, shape in shapes.items() if len(shape) > 1 and np.prod(shape) > 1]
    for (name, shape), (other, its) in zip(tables, tables[1:], strict=False):
        if (1,) * len(its) + shape != (1,) * len(shape) + its:
            message = f"`{name}` has the shape {shape}, but `{other}` has {its}"
            if max(shape) < np.prod(shape) and max(its) < np.prod(its) and _squeezed(shape) != _squeezed(its):
                raise refusal("model", message)
            warnings.warn(f"{message}: they are paired in their flat order", ModelWarning, stacklevel=3)


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]


def _indices(elements: ArrayLike) -> NDArray[np.int64]:
    indices = np.asarray(elements)
    if indices.ndim != 1 or (indices.size and indices.dtype.kind not in "iu"):
        raise refusal("type", "the elements of a run must be a list of integer indices", _MASK_HELP)
    return widened(indices).astype(np.int64, copy=False)
