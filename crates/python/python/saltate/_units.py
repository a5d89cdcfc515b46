"""Units as text, which is how they cross the border to the native half."""

from collections.abc import Sequence
from functools import lru_cache

from saltate import _native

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
