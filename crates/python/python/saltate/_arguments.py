"""The values of a kernel's call that need more than a glance. The native half calls these."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from saltate._errors import ModelWarning, refusal
from saltate._quantity import Value, split, widened

_MASK_HELP = "`np.flatnonzero` gives the indices of a mask"


class VariableInfo(NamedTuple):
    name: str
    unit: str
    dtype: str
    shared: bool
    used: bool
    written: bool
    is_index: bool


def _numbers(variable: VariableInfo, value: Value) -> tuple[NDArray[Any], bool]:
    """The SI numbers of a value, and whether they are the array that the caller holds and no conversion of it."""
    name, (numbers, unit) = variable.name, split(value)
    if unit not in (None, variable.unit):
        raise refusal("unit", f"`{name}` is in {variable.unit}, but these values are in {unit}")
    held = value if isinstance(value, np.ndarray) else getattr(value, "magnitude", None)
    is_own = isinstance(held, np.ndarray) and (numbers.size == 0 or np.may_share_memory(numbers, np.asarray(held)))
    if variable.written and not is_own:
        needed = f"an array that is in {unit}, unscaled" if isinstance(held, np.ndarray) else "a NumPy array"
        raise refusal("type", f"`{name}` is written by the kernel, so it needs {needed}")
    return numbers, is_own


def to_bind(fields: tuple[Any, ...], value: Value) -> NDArray[Any]:
    """The array that a `Call` keeps for a value."""
    variable = VariableInfo(*fields)
    name, (numbers, is_own) = variable.name, _numbers(variable, value)
    if variable.is_index and numbers.dtype == np.bool_:
        raise refusal("type", f"`{name}` takes indices, not a mask", _MASK_HELP)
    if is_own:
        return numbers
    if numbers.ndim == 0 and not variable.shared:
        message = f"`{name}` has a value for each element, so it needs an array"
        raise refusal("model", message, "a call such as `kernel(x=1.0)` takes one value for any input")
    with np.errstate(invalid="ignore"):
        stored = numbers.astype(variable.dtype, order="C")
    if stored.dtype.kind != "f" and not np.array_equal(stored, numbers):
        raise refusal("type", f"`{name}` is stored as {variable.dtype}, which cannot hold these values")
    return stored


def to_broadcast(fields: tuple[Any, ...], value: Value) -> NDArray[Any]:
    """An array whose values native code can address."""
    variable = VariableInfo(*fields)
    numbers, _ = _numbers(variable, value)
    dtype = numbers.dtype
    is_exotic = dtype.kind == "f" and dtype.itemsize not in (4, 8)
    has_whole_strides = all(stride % dtype.itemsize == 0 for stride in numbers.strides)
    if variable.written or (dtype.isnative and not is_exotic and numbers.flags.aligned and has_whole_strides):
        return numbers
    return np.array(numbers, np.float64 if is_exotic else dtype.newbyteorder("="), order="C")


def indices(elements: ArrayLike) -> NDArray[np.int64]:
    found = np.asarray(elements)
    if found.ndim != 1 or (found.size and found.dtype.kind not in "iu"):
        help = _MASK_HELP if found.dtype == np.bool_ else None
        raise refusal("type", "the elements of a run must be a list of integer indices", help)
    return widened(found).astype(np.int64, copy=False)


def check_shapes(shapes: Sequence[tuple[str, Sequence[int]]]) -> None:
    """Arrays with several axes are paired in their flat order, which is only what was meant if their shapes agree."""
    doubts = []
    for (name, shape), (other, its) in itertools.combinations(shapes, 2):
        if math.prod(shape) != math.prod(its) or [*[1] * len(its), *shape] == [*[1] * len(shape), *its]:
            continue  # Unequal sizes are refused when they run.
        message = f"`{name}` has the shape {tuple(shape)}, but `{other}` has {tuple(its)}"
        first, second = ([length for length in it if length != 1] for it in (shape, its))
        if len(first) > 1 and len(second) > 1 and first != second:
            raise refusal("model", message)
        doubts.append(message)
    if doubts:
        warnings.warn(f"{doubts[0]}: `bind` pairs them in their flat order", ModelWarning, stacklevel=3)


def share_values(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two arrays have memory in common. If that is too hard to tell, they may."""
    try:
        return np.shares_memory(np.asarray(first), np.asarray(second), max_work=100_000)
    except np.exceptions.TooHardError:
        return True
