"""The quantities of other libraries, as SI numbers.

No library is imported for this: whoever holds one of its quantities has imported it. Each conversion names the SI
units that it wants, since a library's own base units are a setting that a program can change.
"""

import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from saltate._errors import Error, refusal
from saltate._units import BASE_SYMBOLS, exponents, unit_of

Converted = tuple[Any, str]
"""SI numbers and their unit. The numbers are the quantity's own memory if they were in SI units already."""

_PINT_DIMENSIONS = ("[length]", "[mass]", "[time]", "[current]", "[temperature]", "[substance]", "[luminosity]")
_PINT_UNITS = ("meter", "kilogram", "second", "ampere", "kelvin", "mole", "candela")
_NEO_CLASSES = (
    "UnitLength",
    "UnitMass",
    "UnitTime",
    "UnitCurrent",
    "UnitTemperature",
    "UnitSubstance",
    "UnitLuminousIntensity",
)
_UNYT_DIMENSIONS = ("(length)", "(mass)", "(time)", "(current_mks)", "(temperature)", "mol", "(luminous_intensity)")


def convert(value: Any) -> Converted | None:
    """A quantity or a unit of another library. It is None for what has no unit, and an error for an unknown kind."""
    if is_brian(value):
        return value, unit_of_brian(value.dim)
    for owner in type(value).__mro__:
        converter = _CONVERTERS.get(owner.__module__.partition(".")[0])
        if converter is None:
            continue
        try:
            return converter(value)
        except Error:
            raise
        except Exception as error:  # Each library has its own exceptions.
            raise refusal("unit", f"this {type(value).__name__} cannot be converted to SI units: {error}") from error
    # A labelled array may keep its unit in its dtype, as those of pandas do, or in the array that it wraps.
    wrapped = None if isinstance(value, np.ndarray | np.generic) else getattr(value, "data", None)
    for holder in (value, getattr(value, "dtype", None), wrapped):
        if any(getattr(holder, name, None) is not None for name in ("units", "unit", "dimensionality")):
            raise refusal(
                "unit",
                f"this {type(value).__name__} has a unit that Saltate cannot read",
                'give its numbers with their unit, as in `saltate.Quantity(np.asarray(values), "mV")`',
            )
    return None


def is_brian(value: Any) -> bool:
    """Whether it has one of Brian's dimensions, as its quantities, units and state variables do."""
    return "brian2" in sys.modules and hasattr(getattr(value, "dim", None), "get_dimension")


def unit_of_brian(dimension: Any) -> str:
    return unit_of([dimension.get_dimension(symbol) for symbol in BASE_SYMBOLS])


def brian_dimension(unit: str) -> Any:
    return sys.modules["brian2"].units.fundamentalunits.get_or_create_dimension(list(exponents(unit)))


def pint_registry(value: Any) -> Any:
    """The registry of one of pint's quantities or units, and None for anything else."""
    return getattr(value, "_REGISTRY", None) if "pint" in sys.modules else None


def pint_unit(unit: str) -> str:
    return _product(_PINT_UNITS, exponents(unit))


def _product(names: tuple[str, ...], powers: Any) -> str:
    factors = [f"{name}**{power:.17g}" for name, power in zip(names, powers, strict=True) if power]
    return "*".join(factors) or "dimensionless"


def _in_order(found: Mapping[str, Any], names: tuple[str, ...]) -> list[float]:
    if others := [name for name, power in found.items() if power and name not in names]:
        raise ValueError(f"{others[0]} is no dimension of the SI")
    return [float(found.get(name, 0)) for name in names]


def _scaled(numbers: Any, factor: float) -> Any:
    return numbers if factor == 1 else np.asarray(numbers, np.float64) * factor


def _from_pint(value: Any) -> Converted:
    registry = value._REGISTRY
    numbers, own = (value.magnitude, value.units) if hasattr(value, "magnitude") else (1.0, value)
    powers = _in_order(dict(own.dimensionality), _PINT_DIMENSIONS)
    si = _product(_PINT_UNITS, powers)
    # Two points tell an SI unit from one with a scale or an offset, as degrees Celsius have.
    if registry.Quantity(np.array([0.0, 1.0]), own).m_as(si).tolist() != [0, 1]:
        numbers = registry.Quantity(np.asanyarray(numbers, np.float64), own).m_as(si)
    return numbers, unit_of(powers)


def _from_neo(value: Any) -> Converted:
    library, own = sys.modules["quantities"], value.dimensionality
    if len(own) == 1 and own.string in ("degC", "degF"):
        raise ValueError(f"`quantities` takes {own.string} for a difference of temperatures, so give it in kelvin")
    powers = _in_order({type(unit).__name__: power for unit, power in own.simplified.items()}, _NEO_CLASSES)
    factor = library.Quantity(1.0, own).rescale(_product(BASE_SYMBOLS, powers))
    return _scaled(value.magnitude, float(factor.magnitude)), unit_of(powers)


def _from_unyt(value: Any) -> Converted:
    library, own = sys.modules["unyt"], value.units
    numbers = np.asarray(value) if isinstance(value, np.ndarray) else 1.0
    found = {str(name): power for name, power in own.dimensions.as_powers_dict().items() if name != 1}
    # To unyt an angle has a dimension, and a mole is a plain number.
    angle = float(found.pop("(angle)", 0))
    moles = [power for name, power in own.expr.as_powers_dict().items() if re.fullmatch(r"(.|da)?mol", str(name))]
    powers = _in_order(found | {"mol": sum(moles)}, _UNYT_DIMENSIONS)
    si = library.Unit(_product((*BASE_SYMBOLS, "rad"), [*powers, angle]), registry=own.registry)
    factor, offset = own.get_conversion_factor(si)
    numbers = _scaled(numbers, factor)
    return (np.asarray(numbers, np.float64) - offset if offset else numbers), unit_of(powers)


def _from_astropy(value: Any) -> Converted | None:
    library = sys.modules["astropy.units"]
    if isinstance(value, library.UnitBase):
        value = 1.0 * value
    if getattr(value, "unit", None) is None:  # A column of a table need not have one.
        return None
    numbers, own = value.value, value.unit
    if isinstance(own, library.FunctionUnitBase):
        return _from_astropy(value.physical)
    if own.physical_type == "temperature" and own != library.K:
        return own.to(library.K, np.asanyarray(numbers, np.float64), library.temperature()), "kelvin"
    base = own.decompose()
    found = {unit.name: power for unit, power in zip(base.bases, base.powers, strict=True) if unit.name != "rad"}
    return _scaled(numbers, base.scale), unit_of(_in_order(found, BASE_SYMBOLS))


_CONVERTERS: dict[str, Callable[[Any], Converted | None]] = {
    "pint": _from_pint,
    "quantities": _from_neo,
    "unyt": _from_unyt,
    "astropy": _from_astropy,
}
