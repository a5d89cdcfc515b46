"""Arrays that know their unit, and the forms in which a value can be given."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate import _foreign, _unit_rules
from saltate._errors import ModelWarning, refusal
from saltate._units import value_of

Value: TypeAlias = ArrayLike
"""An expression such as "10*ms", a quantity of Saltate's or of another library's, or plain numbers."""

_PLAIN_NUMBERS = {bool, int, float, np.bool_, np.int64, np.float64}


class Quantity(np.ndarray[Any, np.dtype[Any]]):
    """A NumPy array of SI numbers, with their unit: `Quantity([-70, -60], "mV")`.

    Slices, copies and pickles keep the unit. Single elements and the results of arithmetic are plain SI numbers, but
    with a quantity of Brian's they are Brian's. Adding, comparing or storing another dimension is an error.
    """

    _unit: str = "1"

    def __new__(cls, values: ArrayLike, unit: str | None = None) -> Self:
        numbers, own = split(values)
        if unit is None:
            return cls._of_si(np.array(numbers, None if own in (None, "1") else np.float64), own or "1")
        if own not in (None, "1"):
            raise refusal("unit", f"these values are in {own} already")
        scale, si_unit = _scale(unit)
        return cls._of_si(np.array(numbers if (scale, si_unit) == (1, "1") else numbers * float(scale)), si_unit)

    @classmethod
    def _of_si(cls, numbers: NDArray[Any], unit: str) -> Self:
        quantity = numbers.view(cls)
        quantity._unit = unit
        return quantity

    @property
    def unit(self) -> str:
        """The SI unit, such as "volt"; "1" if there is none."""
        return self._unit

    def to(self, unit: str) -> NDArray[np.float64]:
        """The plain numbers in another unit of the same dimension, such as "mV"."""
        scale, si_unit = _scale(unit)
        if si_unit != self.unit:
            raise refusal("unit", f"values in {self.unit} cannot be given in {unit}")
        return np.asarray(self, dtype=np.float64) / scale

    def to_brian(self) -> Any:
        """The same memory as a quantity of Brian's, whose arithmetic keeps units."""
        brian = import_module("brian2")
        return brian.Quantity(np.asarray(self), dim=_foreign.brian_dimension(self.unit))

    def to_pint(self, registry: Any = None) -> Any:
        """The same memory as a quantity of pint's, in a `UnitRegistry` or else in the application's."""
        if registry is None:
            registry = import_module("pint").get_application_registry()
        return registry.Quantity(np.asarray(self), _foreign.pint_unit(self.unit))

    @property
    def dim(self) -> Any:
        """The dimension as Brian reads it from any array. It exists once Brian is imported."""
        if "brian2" not in sys.modules:
            raise AttributeError("a Quantity has `dim` only once Brian is imported")
        return _foreign.brian_dimension(self.unit)

    def __array_finalize__(self, source: Any) -> None:
        if type(source) is not np.ndarray and self.dtype.kind == "f":
            self._unit = getattr(source, "_unit", "1")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        # A library asks for this to give its result the type of its argument, whatever it did to the unit.
        return array[()] if return_scalar else np.asarray(array)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        outputs = options.get("out", ())
        if method == "__call__" and not any(isinstance(it, Quantity) for it in outputs):
            for other in inputs:
                if isinstance(other, Quantity) or type(other) in _PLAIN_NUMBERS:
                    continue
                if _foreign.is_brian(other):
                    return ufunc(*_converted(inputs, Quantity.to_brian), **options)
                if (registry := _foreign.pint_registry(other)) is not None:
                    quantities = [registry.Quantity(1, it) if isinstance(it, registry.Unit) else it for it in inputs]
                    return ufunc(*_converted(quantities, Quantity.to_pint, registry), **options)
        operands = [_operand(it) for it in inputs]
        _unit_rules.check_ufunc(ufunc, method, operands, [_operand(it) for it in outputs])
        return getattr(ufunc, method)(*(numbers for numbers, _ in operands), **_plain(options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        for group in _unit_rules.matching_arguments(function, arguments, options):
            _unit_rules.common_unit(map(_operand, _leaves(group)), f"`{function.__name__}` cannot mix")
        if isinstance(out := options.get("out"), Quantity):
            _unit_rules.check_function(function, [_operand(it) for it in _leaves(arguments)], out.unit)
        return super().__array_function__(function, (np.ndarray,), _plain(arguments), _plain(options))

    def _matching(self, value: Any, action: str) -> Any:
        """The SI numbers of a value that must have this unit, if it has any."""
        numbers, unit = _operand(value)
        _unit_rules.common_unit([(None, self.unit), (numbers, unit)], action)
        return numbers

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[key] = self._matching(value, "one array cannot hold")

    def fill(self, value: Any) -> None:
        np.asarray(self).fill(self._matching(value, "one array cannot hold"))

    def put(self, indices: Any, values: Any, mode: Any = "raise") -> None:
        np.asarray(self).put(indices, self._matching(values, "one array cannot hold"), mode)

    def searchsorted(self, v: Any, side: Any = "left", sorter: Any = None) -> Any:
        return np.asarray(self).searchsorted(self._matching(v, "cannot compare"), side, sorter)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:
        # Only floats can have a unit, and to call other numbers dimensionless would be wrong.
        keeps_unit = self.unit == "1" or np.dtype(dtype).kind == "f"
        return np.ndarray.astype(self if keeps_unit else np.asarray(self), dtype, *arguments, **options)

    def view(self, *arguments: Any, **options: Any) -> Any:
        seen = super().view(*arguments, **options)
        # The same bytes in another dtype are other numbers.
        return np.asarray(seen) if isinstance(seen, Quantity) and seen.dtype != self.dtype else seen

    def dot(self, other: Any, out: Any = None) -> Any:
        return np.dot(self, other, out=out)

    def argsort(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).argsort(*arguments, **options)

    def argpartition(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).argpartition(*arguments, **options)

    def argmin(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).argmin(*arguments, **options)

    def argmax(self, *arguments: Any, **options: Any) -> Any:
        return np.asarray(self).argmax(*arguments, **options)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Quantity, (np.asarray(self), self.unit)

    def __repr__(self) -> str:
        numbers = np.array2string(np.asarray(self), separator=", ", prefix="Quantity(")
        return f"Quantity({numbers}, {self.unit!r})"

    def __str__(self) -> str:
        return str(np.asarray(self)) + ("" if self.unit == "1" else f" {self.unit}")


def _scale(unit: Any) -> tuple[float, str]:
    """The SI value of a unit, which is text or another library's."""
    return value_of(unit if isinstance(unit, str) else expression(unit))


def _converted(values: Iterable[Any], convert: Callable[..., Any], *arguments: Any) -> list[Any]:
    return [convert(it, *arguments) if isinstance(it, Quantity) else it for it in values]


def _leaves(values: Any) -> Iterator[Any]:
    if type(values) in (list, tuple):
        for value in values:
            yield from _leaves(value)
    else:
        yield values


def _operand(value: Any) -> _unit_rules.Operand:
    """As `split`, but what has no unit is left as it is, for NumPy to judge."""
    if isinstance(value, Quantity):
        return np.asarray(value), value.unit
    if type(value) in _PLAIN_NUMBERS or type(value) is np.ndarray:
        return value, None
    if type(value) in (list, tuple):
        return split(value) if any(_operand(it)[1] for it in _leaves(value)) else (value, None)
    if converted := _foreign.convert(value):
        return np.asarray(converted[0]), converted[1]
    return value, None


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) or _foreign.pint_registry(value) is not None:
        return _operand(value)[0]
    return value


def split(value: Value) -> tuple[NDArray[Any], str | None]:
    """The SI numbers of a value, and their unit if it has one. An array that holds SI numbers is not copied."""
    if isinstance(value, Quantity):
        return np.asarray(value), value.unit
    if isinstance(value, str):
        number, own = value_of(value)
        return np.asarray(number), own
    numbers: Any = value
    unit = None
    if type(value) is np.ndarray and value.dtype == object and value.ndim:
        return split(value.tolist())
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= _PLAIN_NUMBERS:
            items = [split(item) for item in value]
            numbers, unit = [item for item, _ in items], _unit_of_list(items)
    elif type(value) is not np.ndarray and type(value) not in _PLAIN_NUMBERS:
        numbers, unit = _foreign.convert(value) or (value, None)
        if "numpy.ma" in sys.modules and np.ma.is_masked(numbers):
            message = "the mask of a masked array is ignored: use `filled` to say what stands for the masked values"
            warnings.warn(message, ModelWarning, stacklevel=2)
    try:
        array = np.asarray(numbers)
    except ValueError as error:
        raise refusal("type", "these values do not make an array") from error
    if array.dtype.kind not in "biuf":
        raise refusal("type", f"expected an expression, a quantity or numbers, not {type(value).__name__}")
    return array, unit


def _unit_of_list(items: list[tuple[NDArray[Any], str | None]]) -> str | None:
    if all(unit is None for _, unit in items):
        return None
    # Beside a quantity, a plain number is more likely a forgotten unit than an SI value.
    return _unit_rules.common_unit([(numbers, unit or "1") for numbers, unit in items], "one list cannot hold") or "1"


def widened(numbers: NDArray[Any]) -> NDArray[Any]:
    """A flat array of one of the language's three types."""
    if numbers.dtype == np.bool_:
        # To NumPy any byte but 0 is true, while Rust allows only 1.
        return np.not_equal(numbers.reshape(-1).view(np.uint8), 0)
    if numbers.dtype.kind == "u" and numbers.dtype.itemsize == 8 and numbers.max(initial=0) >= 2**63:
        raise refusal("type", f"an integer has 64 bits with a sign, so it cannot be {numbers.max()}")
    return np.require(numbers, np.float64 if numbers.dtype.kind == "f" else np.int64, ["C", "A"]).reshape(-1)


def expression(value: Value, plain_unit: str = "1") -> str:
    """One value as an expression of the language, bit for bit. A plain number is taken to be in `plain_unit`."""
    if isinstance(value, str):
        return value
    numbers, unit = split(value)
    if numbers.size != 1:
        raise refusal("type", f"expected one value, not {numbers.size}")
    number, unit = repr(widened(numbers).item()).replace("nan", "(inf - inf)"), unit or plain_unit
    return number if unit == "1" else f"{number}*({unit})"
