"""Which of NumPy's operations need equal units, and what they leave in an array that has a unit."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from saltate._errors import refusal
from saltate._units import exponents, unit_of

Operand = tuple[Any, str | None]
"""Numbers with their unit. Plain numbers have None: they are SI values of whatever unit is needed."""

_COMPARISONS = {"equal", "not_equal", "less", "less_equal", "greater", "greater_equal"}
_SAME_IN_AND_OUT = {
    *("add", "subtract", "maximum", "minimum", "fmax", "fmin", "remainder", "fmod", "hypot", "clip", "nextafter"),
    *("negative", "positive", "absolute", "fabs", "conjugate", "floor", "ceil", "trunc", "rint"),
}
_SAME_IN = _COMPARISONS | _SAME_IN_AND_OUT | {"arctan2", "divmod"}
_POWERS: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(("multiply", "matmul", "vecdot", "dot", "outer"), (1, 1)),
    **dict.fromkeys(("divide", "floor_divide"), (1, -1)),
    **dict.fromkeys(("copysign", "ldexp"), (1, 0)),
    **{"sqrt": (0.5,), "cbrt": (1 / 3,), "square": (2,), "reciprocal": (-1,), "var": (2,), "nanvar": (2,)},
}
"""The power of each operand's unit in that of the result."""

_MATCHING: dict[str, list[dict[int, str]]] = {
    **dict.fromkeys(("isclose", "allclose"), [{0: "a", 1: "b", 3: "atol"}]),
    **dict.fromkeys(("array_equal", "array_equiv"), [{0: "a1", 1: "a2"}]),
    **dict.fromkeys(("union1d", "intersect1d", "setdiff1d", "setxor1d"), [{0: "ar1", 1: "ar2"}]),
    **dict.fromkeys(("linspace", "geomspace"), [{0: "start", 1: "stop"}]),
    **dict.fromkeys(("histogram", "histogram_bin_edges"), [{0: "a", 1: "bins", 2: "range"}]),
    "choose": [{1: "choices"}],
    "clip": [{0: "a", 1: "a_min", 2: "a_max", -1: "min", -2: "max"}],
    "copyto": [{0: "dst", 1: "src"}],
    "diff": [{0: "a", 3: "prepend", 4: "append"}],
    "digitize": [{0: "x", 1: "bins"}],
    "fill_diagonal": [{0: "a", 1: "val"}],
    "insert": [{0: "arr", 2: "values"}],
    "interp": [{0: "x", 1: "xp"}, {2: "fp", 3: "left", 4: "right"}],
    "isin": [{0: "element", 1: "test_elements"}],
    "place": [{0: "arr", 2: "vals"}],
    "put": [{0: "a", 2: "v"}],
    "put_along_axis": [{0: "arr", 2: "values"}],
    "putmask": [{0: "a", 2: "values"}],
    "searchsorted": [{0: "a", 1: "v"}],
    "select": [{1: "choicelist", 2: "default"}],
    "where": [{1: "x", 2: "y"}],
}
"""For a function, the groups of arguments that need one unit, by position and by name. A keyword's is negative.

Joining is not among them: it gives plain numbers, such as a table with a column of times and one of voltages.
"""

_KEEP_UNIT = {
    *("concatenate", "stack", "clip", "take", "compress", "choose", "round", "around", "trace", "ptp", "std", "nanstd"),
    *("sum", "cumsum", "mean", "median", "min", "max", "amin", "amax", "percentile", "quantile"),
    *("nansum", "nancumsum", "nanmean", "nanmedian", "nanmin", "nanmax", "nanpercentile", "nanquantile"),
}


def common_unit(operands: Iterable[Operand], complaint: str) -> str | None:
    """The one unit of some operands. Plain numbers and dimensionless zeros fit any."""
    common = None
    for numbers, unit in operands:
        if unit is None or (unit == "1" and numbers is not None and not np.any(numbers)):
            continue
        if common not in (None, unit):
            raise refusal("unit", f"{complaint} {_describe(common)} and {_describe(unit)}")
        common = unit
    return common


def _describe(unit: str | None) -> str:
    return "dimensionless values" if unit == "1" else f"values in {unit}"


def check_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Operand], outputs: Sequence[Operand]) -> None:
    """Refuse operands that differ where they must not, and a result that its array's unit would misname."""
    name = ufunc.__name__
    if method == "at":
        inputs, outputs = [inputs[0], *inputs[2:]], inputs[:1]
    elif method == "reduceat":
        inputs = inputs[:1]
    if name in _SAME_IN:
        common_unit(inputs, "cannot compare" if name in _COMPARISONS else f"`{name}` cannot mix")
    for _, unit in outputs:
        if unit is not None:
            _check_store(name, inputs, unit, keeps_unit=name in _SAME_IN_AND_OUT)


def check_function(function: Any, inputs: Sequence[Operand], unit: str) -> None:
    """Refuse a result that the unit of `out` would misname."""
    name = function.__name__
    _check_store(name, inputs[:1] if name in ("var", "nanvar") else inputs, unit, keeps_unit=name in _KEEP_UNIT)


def _check_store(name: str, inputs: Sequence[Operand], wanted: str, *, keeps_unit: bool) -> None:
    units = [unit for _, unit in inputs]
    if all(unit is None for unit in units):
        return
    powers = _POWERS.get(name)
    if name in ("power", "float_power") and len(inputs) == 2 and np.size(inputs[1][0]) == 1:
        powers = (float(np.asarray(inputs[1][0]).item()), 0)
    if keeps_unit:
        found = common_unit(inputs, f"`{name}` cannot mix") or wanted
    elif powers is not None and len(powers) == len(units):
        found = unit_of(np.dot(powers, [exponents(unit or "1") for unit in units]))
    else:
        found = "1" if name in _SAME_IN or set(units) <= {None, "1"} else "another unit"
    if found != wanted:
        raise refusal(
            "unit",
            f"`{name}` gives {_describe(found)}, which an array of {_describe(wanted)} cannot hold",
            "let it make a new array, as `a = a * b` does",
        )


def matching_arguments(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Iterator[list[Any]]:
    """Each group of a call's arguments that must have one unit."""
    for group in _MATCHING.get(function.__name__, ()):
        yield [arguments[at] if 0 <= at < len(arguments) else options.get(name) for at, name in group.items()]
