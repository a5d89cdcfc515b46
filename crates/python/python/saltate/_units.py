"""Units as text, which is how they cross the border to the native half."""

from collections.abc import Sequence
from functools import lru_cache

from saltate import _native
from saltate._errors import Error

BASE_UNITS = ("metre", "kilogram", "second", "amp", "kelvin", "mole", "candle")
"""The seven base units, in the order of all lists of exponents."""
BASE_SYMBOLS = ("m", "kg", "s", "A", "K", "mol", "cd")

value_of = lru_cache(maxsize=1024)(_native.evaluate)
"""The SI value of a constant expression, and its unit. Equal dimensions give equal text."""

exponents = lru_cache(maxsize=256)(_native.exponents)
"""The exponent of each base unit in a unit."""


def unit_of(powers: Sequence[float]) -> str:
    """The unit that has these exponents."""
    factors = [f"{name}**{float(power)}" for name, power in zip(BASE_UNITS, powers, strict=True) if power]
    return value_of("*".join(factors) or "1")[1]


@lru_cache(maxsize=1024)
def unreserved(name: str) -> str:
    """The name, with an underscore after it if it is a unit's or a built-in constant's or function's."""
    for look_up in (value_of, _native.Function.builtin):
        try:
            look_up(name)
        except Error:
            continue
        return name + "_"
    return name
