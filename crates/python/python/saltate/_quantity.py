"""Arrays that know their unit, and the forms in which a value can be given."""

from functools import lru_cache
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate import _native
from saltate._errors import refusal

Value: TypeAlias = ArrayLike
"""An expression such as "10*ms", a quantity of Saltate's or of Brian's, or plain numbers."""

_BASE_UNITS = {"m": "metre", "kg": "kilogram", "s": "second", "A": "amp", "K": "kelvin", "mol": "mole", "cd": "candle"}


class Quantity(np.ndarray[Any, np.dtype[Any]]):
    """A NumPy array of SI numbers, with their unit: `Quantity([-70, -60], "mV")`.

    Slices, copies and pickles keep the unit. Single elements and the results of arithmetic are plain SI numbers.
    """

    _unit: str

    def __new__(cls, values: ArrayLike, unit: str = "1") -> Self:
        numbers, own = split(values)
        if own not in (None, "1"):
            raise refusal("unit", f"these values are in {own} already")
        scale, si_unit = _evaluate(unit)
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
        scale, si_unit = _evaluate(unit)
        if si_unit != self.unit:
            raise refusal("unit", f"values in {self.unit} cannot be given in {unit}")
        return np.asarray(self, dtype=np.float64) / scale

    def __array_finalize__(self, source: Any) -> None:
        # What is not a float, such as the result of `argsort`, has no unit.
        self._unit = getattr(source, "_unit", "1") if self.dtype.kind == "f" else "1"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*_plain(inputs), **_plain(options))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return super().__array_function__(function, (np.ndarray,), _plain(arguments), _plain(options))

    def dot(self, other: Any, out: Any = None) -> Any:
        """The product of the plain numbers."""
        return np.dot(self, other, out)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Quantity, (np.asarray(self), self.unit)

    def __repr__(self) -> str:
        numbers = np.array2string(np.asarray(self), separator=", ", prefix="Quantity(")
        return f"Quantity({numbers}, {self.unit!r})"

    def __str__(self) -> str:
        return str(np.asarray(self)) + ("" if self.unit == "1" else f" {self.unit}")


def _plain(value: Any) -> Any:
    if isinstance(value, Quantity):
        return np.asarray(value)
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if type(value) is dict:
        return {key: _plain(item) for key, item in value.items()}
    return value


_evaluate = lru_cache(maxsize=256)(_native.evaluate)


def split(value: Value) -> tuple[NDArray[Any], str | None]:
    """The SI numbers of a value, not copied if they are an array, and their unit if the value has one."""
    if isinstance(value, str):
        number, unit = _evaluate(value)
        return np.asarray(number), unit
    try:
        numbers = np.asarray(value)
    except ValueError as error:
        raise refusal("type", "these values do not make an array") from error
    if numbers.dtype.kind not in "biuf":
        raise refusal("type", f"expected an expression, a quantity or numbers, not {type(value).__name__}")
    if isinstance(value, Quantity):
        return numbers, value.unit
    # One of Brian's quantities.
    if exponent_of := getattr(getattr(value, "dim", None), "get_dimension", None):
        powers = (f"{name}**{float(exponent_of(symbol))}" for symbol, name in _BASE_UNITS.items())
        return numbers, _evaluate("*".join(powers))[1]
    if isinstance(value, list | tuple) and any(isinstance(it, Quantity) or hasattr(it, "dim") for it in value):
        raise refusal("type", "a list of quantities loses their units: give one quantity with all the values")
    return numbers, None


def widened(numbers: NDArray[Any]) -> NDArray[Any]:
    """A flat array of one of the language's three types."""
    if numbers.dtype == np.uint64 and numbers.max(initial=0) >= 2**63:
        raise refusal("type", f"an integer has 64 bits with a sign, so it cannot be {numbers.max()}")
    dtype = {"b": np.bool_, "f": np.float64}.get(numbers.dtype.kind, np.int64)
    return np.require(numbers, dtype, ["C", "A"]).reshape(-1)


def expression(value: Value, plain_unit: str = "1") -> str:
    """One value as an expression of the language, bit for bit. A plain number is taken to be in `plain_unit`."""
    if isinstance(value, str):
        return value
    numbers, unit = split(value)
    if numbers.size != 1:
        raise refusal("type", f"expected one value, not {numbers.size}")
    number, unit = repr(widened(numbers).item()).replace("nan", "(inf - inf)"), unit or plain_unit
    return number if unit == "1" else f"{number}*({unit})"
