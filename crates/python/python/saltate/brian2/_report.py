"""Where each of Brian's code objects ran."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Placement:
    """Where one code object runs, or on the device one object, and why."""

    name: str
    """Brian's name for it, which starts with that of its owner."""
    template: str
    """Brian's name for its kind, such as "stateupdate", "threshold" or "synapses"."""
    target: Literal["saltate", "numpy", "host"]
    """On the device, "host" is a task for which the simulation pauses while Brian runs it."""
    reason: str
    seconds: float | None = None
    """How long a host task has taken, in all runs since its object last changed."""


class Report(tuple[Placement, ...]):
    """Placements, which print as a table."""

    __slots__ = ()

    def __repr__(self) -> str:
        rows = [("code object", "target", "reason"), *((it.name, it.target, _reason(it)) for it in self)]
        width = max(len(name) for name, _, _ in rows)
        return "\n".join(f"{name:{width}}  {target:7}  {reason}" for name, target, reason in rows)


def _reason(placement: Placement) -> str:
    return placement.reason if placement.seconds is None else f"{placement.reason} ({placement.seconds:.3f} s)"


# Brian uses the name of a code object again once that is gone, so this does not grow with the number of runs.
_placements: dict[str, Placement] = {}


def record(placement: Placement) -> None:
    _placements.pop(placement.name, None)
    _placements[placement.name] = placement


def report() -> Report:
    """What has run where, oldest first. Of those that share a name, the latest."""
    return Report(_placements.values())
