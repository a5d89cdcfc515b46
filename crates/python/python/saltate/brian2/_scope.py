"""Brian's expressions and statements in the names of a model.

The text stays as the user wrote it, with its units. Brian says what each name means, and the name is replaced only
where it would mean something else to Saltate.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from brian2 import BinomialFunction, Function, Subgroup, TimedArray
from brian2.core.variables import ArrayVariable, AuxiliaryVariable, Constant, Subexpression

from saltate.brian2._draft import Draft, built_in_value, seconds, unit_of
from saltate.brian2._translate import Unsupported, binomial_parameters, built_in_name, literal

NAME = re.compile(r"(?<![\w.])(?!(?:and|or|not|True|False)\b)[A-Za-z_]\w*")
_ASSIGNMENT = re.compile(r"([A-Za-z_]\w*)\s*((?:\*\*|//|[-+*/%])?=)(?!=)\s*(.*)")
_SIDES = {"_presynaptic_idx": "pre", "_postsynaptic_idx": "post"}
_CLOCK_NAMES = {"t": "t", "dt": "dt", "timestep": "t_in_timesteps"}


def lines_of(code: str) -> Iterator[str]:
    """The statements of some code, without comments."""
    for line in code.splitlines():
        yield from filter(None, map(str.strip, line.partition("#")[0].split(";")))


class Names:
    """What names mean in the code of a group, which may be a subgroup. `more` has the code's own variables."""

    def __init__(self, group: Any, namespace: Mapping[str, Any], more: Any = None) -> None:
        self.group, self._namespace = group, namespace
        self._tables = [group.variables] if more is None else [more, group.variables]

    def own(self, name: str) -> tuple[Any, str]:
        """A variable of the group and the name of its index, or None."""
        for variables in self._tables:
            if name in variables:
                return variables[name], variables.indices[name]
        return None, ""

    def resolve(self, name: str) -> Any:
        variable = self.own(name)[0]
        if variable is not None:
            return variable
        try:
            return self.group._resolve_external(name, self._namespace, user_identifier=False)
        except KeyError:
            return None


class Scope(Names):
    """Translates the code of one task."""

    def __init__(self, draft: Draft, group: Any, namespace: Mapping[str, Any], more: Any = None) -> None:
        super().__init__(group, namespace, more)
        self.draft = draft
        self.part, self.subject = draft.subject(group)
        self._start = group.start if isinstance(group, Subgroup) else 0
        self._names: dict[str, str] = {}

    def expression(self, text: str) -> str:
        return NAME.sub(lambda found: self.name(found[0]), " ".join(lines_of(text)))

    def statements(self, code: str) -> str:
        lines = []
        for line in lines_of(code):
            if not (found := _ASSIGNMENT.fullmatch(line)):
                raise Unsupported(f"`{line}` is no assignment")
            target, operator, value = found.groups()
            value = self.expression(value)
            variable = self.own(target)[0]
            if variable is None or isinstance(variable, AuxiliaryVariable):
                self._names[target] = self.draft.claim(target, ("temporary", target))
            else:
                self.mark_written(target)
            lines.append(f"{self.name(target)} {operator} {value}")
        return "\n".join(lines)

    def mark_written(self, name: str) -> None:
        variable, index = self.own(name)
        if not isinstance(variable, ArrayVariable) or variable.read_only:
            raise Unsupported(f"it writes `{name}`, which is read-only")
        owner = self.draft.owner_of(variable)
        is_direct = owner is (self.part.ends[_SIDES[index]][0] if index in _SIDES else self.part)
        if variable.conditional_write is not None and not is_direct:
            raise Unsupported(f"it writes `{name}`, a link to a variable that is held while refractory")
        owner.column(variable).is_written = True

    def name(self, name: str) -> str:
        if name not in self._names:
            self._names[name] = self._translate(name)
        return self._names[name]

    def variable(self, name: str) -> str:
        """Like `name`, but always a variable or a subexpression of the part, as a monitor needs."""
        ours = self.name(name)
        if ours in self.part.equations or any(ours == it.name for it in self.part.columns.values()):
            return ours
        # Synapses can record a variable of their groups by its plain name, which a variable of their own cannot have.
        return self.part.subexpression(f"_{name}" if self.part.ends else name, ours, self.resolve(name))

    def unknown(self, name: str) -> str:
        raise Unsupported(f"`{name}` is not defined")

    def _translate(self, name: str) -> str:
        variable, index = self.resolve(name), self.own(name)[1]
        if self.part.ends and name in ("i", "j", "N", "N_pre", "N_post", "N_incoming", "N_outgoing"):
            return name
        if isinstance(variable, Constant):
            return self._constant(name, variable)
        if isinstance(variable, Function):
            return self._function(name, variable)
        if isinstance(variable, Subexpression):
            wanted = f"_{name}" if index in _SIDES else name
            return self.part.subexpression(wanted, self.expression(variable.expr), variable)
        if isinstance(variable, ArrayVariable) and index:
            return self._array(name, variable, index)
        if isinstance(variable, AuxiliaryVariable) and (name == "xi" or name.startswith("xi_")):
            self.draft.is_random = True
            return name
        return self.unknown(name)

    def _constant(self, name: str, constant: Any) -> str:
        unit, number = unit_of(constant.dim), literal(constant)
        if constant.owner is None and built_in_value(name) == (constant.value, unit):
            return name
        text = number if unit == "1" else f"{number}*({unit})"
        if constant.owner is not None:
            return f"({text})"  # It is a size or an offset, which a user of the model has no reason to set.
        return self.draft.define("constants", name, text, text)

    def _function(self, name: str, function: Any) -> str:
        self.draft.is_random |= not function.stateless
        if built_in := built_in_name(function):
            return built_in
        if type(function) is TimedArray:
            known = self.draft.table.get("timed_arrays", {})
            ours = self.draft.claim(name, ("timed_arrays", function.id))
            if ours not in known:
                table = self.draft.file(ours, function.values, unit_of(function.dim)) | {"dt": seconds(function.dt)}
                self.draft.define("timed_arrays", name, function.id, table)
            return ours
        if type(function) is not BinomialFunction:
            raise Unsupported(f"it calls `{name}`, which is not one of Brian's own functions")
        given = binomial_parameters(name, function)
        if "loc" in given:
            body = f"{float(given['loc'])!r} + {float(given['scale'])!r}*randn()"
            return self.draft.define("functions", name, body, {"returns": "1", "body": body})
        table = {"n": int(given["n"]), "p": float(given["p"]), "approximate": False}
        return self.draft.define("binomials", name, tuple(table.values()), table)

    def _array(self, name: str, variable: Any, index: str) -> str:
        if variable.scalar:
            return self._shared(name, variable)
        if index in _SIDES:
            side = _SIDES[index]
            end, start = self.part.ends[side]
            if end.owns(variable) and variable.name == "i":
                own_index = "i" if side == "pre" else "j"
                return f"({own_index} + {start})" if start else own_index
            ours = end.column(variable).name if end.owns(variable) else end.link(f"_{name}", variable, None)
            return f"{ours}_{side}"
        if index in ("_idx", "_sub_idx") and self.part.owns(variable):
            # In a subgroup, `i` would count from its start. So the place in the whole group is a column like any other.
            is_index = variable.name == "i" and not self._start
            return "i" if is_index else self.part.column(variable).name
        if index in ("_idx", "_sub_idx", "0"):
            return self.part.link(name, variable, None)
        through, its_index = self.own(index)
        if not isinstance(through, ArrayVariable) or its_index not in ("_idx", "_sub_idx"):
            raise Unsupported(f"`{name}` is reached through more than one index")
        return self.part.link(name, variable, through)

    def _shared(self, name: str, variable: Any) -> str:
        own_clock = self.part.group.clock.variables
        for theirs, ours in _CLOCK_NAMES.items():
            if own_clock.get(theirs) is variable:
                return ours
        if variable.read_only and variable.constant:  # Such as the step of another clock.
            self.draft.structures.append(variable)
            value = Constant(name, np.asarray(variable.get_value()[0]), variable.dim, owner=variable.owner)
            return self._constant(name, value)
        if variable.read_only:
            raise Unsupported(f"`{name}` belongs to another clock or to a monitor")
        if self.part.owns(variable):
            return self.part.column(variable).name
        for side, (end, _) in self.part.ends.items():
            if end.owns(variable):
                return f"{end.column(variable).name}_{side}"
        return self.part.link(name, variable, None)
