"""Saltate's diagnostics, as notes on Brian's exceptions."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from brian2.core.variables import ArrayVariable
from brian2.groups.group import CodeRunner

from saltate.brian2._scope import Scope
from saltate.brian2._tasks import UPDATERS, Task, Translator


class _LenientScope(Scope):
    def unknown(self, name: str) -> str:
        # The checker can then offer a name that is like it.
        for other, variable in self.group.variables.items():
            if isinstance(variable, ArrayVariable) and not variable.read_only and not other.startswith("_"):
                self.name(other)
        return name


class _LenientTranslator(Translator):
    scope_class = _LenientScope


def add_diagnostics(error: Exception, it: Any, namespace: Mapping[str, Any]) -> None:
    """Add what Saltate's checker finds in the object that Brian refused."""
    # The object is known to be faulty, in any way at all, and nothing may take the place of Brian's exception.
    with suppress(Exception):
        translator = _LenientTranslator(it.clock.dt_, namespace)
        if isinstance(it, CodeRunner) and not isinstance(it, UPDATERS):
            translator.add(Task(it, "start", 0))
        else:
            scope = translator.scope(it.group if isinstance(it, UPDATERS) else it)
            translator.add_equations(scope, scope.group.equations, "")
            for name in scope.group.equations.subexpr_names:
                scope.name(name)
            if isinstance(it, UPDATERS) and it.method_choice in ("exact", "linear", "exponential_euler", "euler"):
                scope.part.table["method"] = it.method_choice
            else:
                scope.part.table.pop("method", None)
        for diagnostic in translator.draft.model().check():
            if diagnostic.severity == "error":
                error.add_note(f"Saltate says:\n{diagnostic}")
