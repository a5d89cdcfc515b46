"""`connect` with a condition, a probability or a generator, as a small model whose synapses are read back."""

from typing import Any

import numpy as np
from brian2 import Function
from brian2.core.variables import ArrayVariable, Constant, Subexpression
from brian2.devices.device import get_device

from saltate._model import Model
from saltate.brian2._scope import NAME
from saltate.brian2._steps import Compiled, Job
from saltate.brian2._translate import Unsupported, built_in_name, draw_seed, literal

_SIDES = {"_raw_pre_idx": "pre", "_raw_post_idx": "post"}
_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "1"}


class _Rule:
    """Brian checks no units in a generator, so the model works in plain numbers."""

    def __init__(self, job: Job) -> None:
        self._job, self._options = job, job.options
        self.files: dict[str, Any] = {}
        self.constants: dict[str, str] = {}
        self.groups: dict[str, dict[str, Any]] = {
            side: {"size": int(np.asarray(job.value(f"N_{side}")).item()), "equations": "", "values": {}}
            for side in ("pre", "post")
        }
        self.offsets = {"pre": job.value("_source_offset"), "post": job.value("_target_offset")}
        self.is_random = self._options["iterator_func"] == "sample"
        self._inner = "k"

    def keys(self) -> dict[str, Any]:
        options = self._options
        limits, result = options["iterator_kwds"], options["result_index"]
        count = self._job.generator.abstract_code["update"].rpartition("_n = ")[2].strip()
        keys: dict[str, Any] = {} if count == "1" else {"n": self._text(count)}
        is_over_all_targets = (limits["low"], limits["high"], limits["step"], result) == ("0", "N_post", "1", "j")
        if is_over_all_targets and options["element"] == options["inner_variable"] and not limits.get("size"):
            # The runtime has faster ways for a plain condition than to try each pair.
            self._inner = "j"
            keys |= {} if options["if_expression"] == "True" else {"connect": self._text(options["if_expression"])}
            return keys | ({"p": self._text(limits["p"])} if limits.get("p") else {})
        if options["result_index_used"] and not options["skip_if_invalid"]:
            # Brian refuses such an index even if the condition is false, and a model only if it is true.
            raise Unsupported("its condition reads a variable at an index that may be out of range")
        arguments = [self._text(limits[key]) for key in ("low", "high", "step")]
        arguments += [f"{key}={self._text(limits[key])}" for key in ("p", "size") if limits.get(key)]
        generator = f"{self._text(options['element'])} for k in {options['iterator_func']}({', '.join(arguments)})"
        if options["if_expression"] != "True":
            generator += f" if {self._text(options['if_expression'])}"
        return keys | {result: generator, "skip_if_invalid": bool(options["skip_if_invalid"])}

    def _text(self, text: str) -> str:
        return NAME.sub(lambda found: self._name(found[0]), text)

    def _name(self, name: str) -> str:
        if name == self._options["inner_variable"]:
            return self._inner
        if name in ("i", "j", "N_pre", "N_post"):
            return name
        variable = self._job.variables.get(name)
        if isinstance(variable, Function):
            self.is_random |= not variable.stateless
            if built_in_name(variable) not in (None, "timestep"):
                return str(built_in_name(variable))
        elif isinstance(variable, Subexpression):
            return f"({self._text(variable.expr)})"
        elif isinstance(variable, Constant) or (isinstance(variable, ArrayVariable) and variable.scalar):
            value = variable if isinstance(variable, Constant) else Constant(name, variable.get_value()[0])
            self.constants[f"b_{name}_"] = literal(value)
            return f"b_{name}_"
        elif isinstance(variable, ArrayVariable) and self._job.generator.variable_indices[name] in _SIDES:
            side, ours = _SIDES[self._job.generator.variable_indices[name]], f"b_{name}_"
            group, path = self.groups[side], f"{len(self.files)}.npy"
            if ours not in group["values"]:
                self.files[path] = variable.get_value()[self.offsets[side] :][: group["size"]]
                group["equations"] += f"{ours} : {_TYPES[np.dtype(variable.dtype).kind]}\n"
                group["values"][ours] = {"file": path}
            return f"{ours}_{side}"
        raise Unsupported(f"a rule of a model cannot use `{name}`")


def compile_rule(job: Job) -> Compiled:
    """The pairs are found at once. So an index out of range raises `saltate.Error` here, and is left to Brian."""
    rule = _Rule(job)
    keys = rule.keys()
    device = get_device()
    if rule.is_random and not hasattr(device, "running"):
        raise Unsupported("a seed gives the synapses that it gives on NumPy")
    synapses = {"source": "pre", "target": "post"} | keys
    table = {"constants": rule.constants, "groups": rule.groups, "synapses": {"rule": synapses}}
    seed = draw_seed() if rule.is_random else 0
    made = Model(table, files=rule.files)._start(seed, None, getattr(device, "threads", 1))[0]._native
    pairs = {"pre": made.read("rule", "i"), "post": made.read("rule", "j")}
    owner = job.generator.owner

    def add_synapses() -> None:
        before = len(owner)
        owner._resize(before + len(pairs["pre"]))
        for side, indices in pairs.items():
            added = owner.variables[f"_synaptic_{side}"].get_value()[before:]
            np.add(indices, rule.offsets[side], out=added, casting="unsafe")
        owner._update_synapse_numbers(before)

    return Compiled("\n".join(f"{key} = {value}" for key, value in keys.items()), add_synapses)
