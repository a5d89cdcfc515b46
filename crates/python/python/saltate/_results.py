"""What comes out of a simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saltate._quantity import Quantity


@dataclass(frozen=True, eq=False)
class Spikes:
    """The spikes of a group, or the events that a monitor saw, ordered by time and then by index."""

    indices: NDArray[np.int64]
    times: Quantity
    variables: Mapping[str, Quantity] = field(default_factory=dict)
    """What a monitor records with them, with a value for each."""

    def __len__(self) -> int:
        return len(self.indices)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of the first release have no variables.
        self.__dict__.update({"variables": {}} | state)


class Traces(Mapping[str, Quantity]):
    """Recorded variables by name, with a row for each of `times` and a column for each recorded element."""

    times: Quantity

    def __init__(self, times: Quantity, values: Mapping[str, Quantity]) -> None:
        self.times, self._values = times, dict(values)

    def __getitem__(self, name: str) -> Quantity:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Traces of {list(self)} at {len(self.times)} times>"


@dataclass(frozen=True, eq=False)
class Rates:
    """A population rate: the spikes of each step, divided by the time step and by the number of elements."""

    times: Quantity
    rates: Quantity

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True, eq=False)
class Result:
    """All that a run leaves."""

    spikes: Mapping[str, Spikes]
    """For each group that keeps its spikes, and each spike monitor."""
    traces: Mapping[str, Traces]
    """For each part that records, and each state monitor."""
    final: Mapping[str, Mapping[str, Quantity]]
    """The variables of each part at the end."""
    rates: Mapping[str, Rates] = field(default_factory=dict)
    """For each rate monitor."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of the first release have no rates.
        self.__dict__.update({"rates": {}} | state)
