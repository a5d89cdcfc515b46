"""What a network needs to pickle, as it does on Brian's standalone device, where it has no arrays and no queues."""

import copyreg
import weakref
from typing import Any

import numpy as np
from brian2.memory.dynamicarray import DynamicArray, DynamicArray1D
from brian2.synapses.cythonspikequeue import SpikeQueue

from saltate.brian2._draft import referent


class Queue(SpikeQueue):  # type: ignore[misc]
    """Brian's queue in a form that pickles. Only Cython code needs its capsule, and a standalone script has none."""

    def get_capsule(self) -> None:
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Queue, self._state_tuple[:2]


def _reduce_dynamic_array(array: Any) -> tuple[Any, ...]:
    return _dynamic_array, (np.array(array.data),)


def _dynamic_array(values: Any) -> Any:
    is_flat = values.ndim == 1
    array = (
        DynamicArray1D(len(values), dtype=values.dtype) if is_flat else DynamicArray(values.shape, dtype=values.dtype)
    )
    array.data[...] = values
    return array


def _reduce_proxy(proxy: Any) -> tuple[Any, ...]:
    """Pickle alone would make a second object of it, and one that is empty where objects refer to each other."""
    return _proxy, (referent(proxy),)


def _proxy(it: Any) -> Any:
    """A code object comes back as None."""
    return None if it is None else weakref.proxy(it)


def install() -> None:
    for shape in ((0,), (0, 0)):
        copyreg.pickle(type(_dynamic_array(np.zeros(shape))), _reduce_dynamic_array)
    for kind in weakref.ProxyTypes:
        copyreg.pickle(kind, _reduce_proxy)
