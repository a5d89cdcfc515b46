"""A network as a model file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from brian2 import Group, Network, NeuronGroup, Synapses, get_device, second
from brian2.core.magic import MagicNetwork
from brian2.core.namespace import get_local_namespace
from brian2.core.variables import ArrayVariable
from brian2.units.fundamentalunits import fail_for_dimension_mismatch

from saltate._errors import Diagnostic, Error
from saltate.brian2._compile import Compiler
from saltate.brian2._device import SaltateDevice
from saltate.brian2._draft import Draft, seconds, unit_of
from saltate.brian2._prepare import Preparer
from saltate.brian2._run import prepare
from saltate.brian2._translate import Unsupported

_START_VALUES = {"lastspike": -10000.0, "not_refractory": True}


def export(
    network: Network,
    folder: str | PathLike[str],
    *,
    duration: Any = None,
    seed: int | None = None,
    namespace: Mapping[str, Any] | None = None,
) -> Path:
    """Write a network that is at time 0 as `model.toml` and its data files, and give the path of the model file.

    Names are looked up as `run` would. If anything cannot be in a model file, `saltate.Error` names it and nothing is
    written.
    """
    device = get_device()
    if not isinstance(device, SaltateDevice):
        raise _refusal(['export needs the device: call set_device("saltate") first'])
    if duration is not None:
        fail_for_dimension_mismatch(duration, second, "'duration' must be a time")
    namespace = get_local_namespace(1) if namespace is None else namespace
    if isinstance(network, MagicNetwork):
        network._update_magic_objects(level=1)
    try:
        draft = _draft(network, Preparer(device, namespace))
    finally:
        if isinstance(network, MagicNetwork):
            network.objects.clear()

    settings: dict[str, Any] = {} if duration is None else {"duration": seconds(duration)}
    table = settings | ({} if seed is None else {"seed": str(seed)}) | draft.finish()
    text = tomli_w.dumps(table, multiline_strings=True)
    path = Path(folder, "model.toml")
    path.parent.mkdir(parents=True, exist_ok=True)
    for name, values in draft.files.items():
        np.save(path.parent / name, values)
    path.write_text(text, encoding="utf-8")
    return path


def _refusal(messages: list[str]) -> Error:
    diagnostics = [Diagnostic("error", "model", message) for message in messages]
    return Error("\n".join(map(str, diagnostics)), diagnostics)


def _draft(network: Network, preparer: Preparer) -> Draft:
    if network.t_ != 0:
        raise _refusal(
            [f"a model starts at time 0, and this network is at {network.t}: export it before its first run"]
        )
    objects = network.sorted_objects
    tasks = prepare(network, objects, preparer)
    compiler = Compiler(network, tasks, preparer)
    while compiler.draft() and compiler.leave_out_faulty():
        pass
    obstacles = {it.name: known.host_reason for it, known in tasks.items() if known.host_reason}
    draft = compiler.draft()
    if draft:
        for group in (it for it in objects if isinstance(it, NeuronGroup | Synapses)):
            try:
                _add_unused_variables(draft, group)
            except Unsupported as reason:
                obstacles.setdefault(group.name, str(reason))
    if obstacles or not draft:
        named = [f"`{name}` cannot be exported: {reason}" for name, reason in obstacles.items()]
        raise _refusal(named or ["nothing in this network runs, so there is nothing to export"])
    _add_start_values(draft)
    if errors := [it for it in draft.model().check() if it.severity == "error"]:
        raise Error("\n".join(map(str, errors)), errors)
    return draft


def _add_unused_variables(draft: Draft, group: Group) -> None:
    part = draft.part(group)
    for name, variable in group.variables.items():
        is_state = isinstance(variable, ArrayVariable) and not variable.read_only and not variable.name.startswith("_")
        if is_state and name != "delay" and part.owns(variable):
            part.column(variable)


def _add_start_values(draft: Draft) -> None:
    for part in draft.parts.values():
        for variable, column in part.columns.items():
            values = variable.get_value()
            if np.any(values != _START_VALUES.get(column.name, 0)):
                numbers = draft.file(f"{part.name}.{column.name}", values, unit_of(variable.dim))
                part.table.setdefault("values", {})[column.name] = numbers
