"""The three classes that make a target for Brian. Each extends that of the NumPy target, to which it can fall back.

Brian asks a generator for code, hands that to a template with further options, and makes a code object of the result.
Only the template knows enough to choose between a kernel and NumPy, so the generator's work is put off until then.
"""

import dis
import sys
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from brian2.codegen.generators.numpy_generator import NumpyCodeGenerator
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.codegen.templates import CodeObjectTemplate
from brian2.core.functions import Function, FunctionImplementationContainer

from saltate._errors import Error
from saltate.brian2._assign import ASSIGNMENTS, compile_assignment
from saltate.brian2._cable import compile_cable
from saltate.brian2._connect import compile_rule
from saltate.brian2._copying import COPIERS
from saltate.brian2._report import Placement, record
from saltate.brian2._steps import TEMPLATES, Compiled, Job, Step, compile_job
from saltate.brian2._translate import Unsupported, built_in_name, reason_of

# By the start of the template's name.
_NOT_WORTH_COMPILING = {
    ("spikemonitor", "statemonitor", "ratemonitor"): "a monitor only copies values",
    ("synapses_create_array",): "it only copies lists of indices",
    ("group_",): "it reads variables once",
    ("synapses_push_spikes",): "it only hands spikes to Brian's queue",
    ("spikegenerator",): "it only looks spikes up",
}
_LANGUAGES = {"cython": "Cython", "cpp": "C++"}


class _Generator(NumpyCodeGenerator):  # type: ignore[misc]
    def translate(self, code: Mapping[str | None, str], dtype: Any) -> Any:
        self.abstract_code = code
        return super().translate(code, dtype)

    def translate_statement_sequence(self, scalar: Any, vector: Any) -> tuple[Any, Any, dict[str, Any]]:
        for statements in (*scalar.values(), *vector.values()):
            self.array_read_write(statements)  # It raises Brian's errors about shared variables.
        return {None: ""}, {None: ""}, {"_put_off": (self, scalar, vector)}


class _Code(dict[str, str]):
    """The text of each block, as Brian shows it in its log, with what else the code object needs."""

    compiled: Compiled | None = None
    copier: Step | None = None
    reason = "compiled"

    def __getattr__(self, block: str) -> str:
        if block not in self:
            raise AttributeError(block)
        return self[block]


class _Template(CodeObjectTemplate):  # type: ignore[misc]
    """It knows what NumPy's template needs from its text alone, since Jinja takes long to compile one."""

    def __init__(self, name: str) -> None:
        templater = NumpyCodeObject.templater
        try:
            source = templater.env.loader.get_source(templater.env, name + templater.extension)[0]
        except LookupError as error:
            raise AttributeError(name) from error
        super().__init__(None, source)
        self._name = name

    def __call__(self, _scalar: Any, _vector: Any, *, _put_off: tuple[Any, Any, Any], **options: Any) -> _Code:
        generator, scalar, vector = _put_off
        code, job = _Code(), Job(generator, scalar.get(None), vector.get(None), options)
        try:
            if self._name in TEMPLATES:
                code.compiled = compile_job(job, TEMPLATES[self._name])
            elif self._name == "spatialstateupdate":
                code.compiled = compile_job(job, compile_cable)
            elif self._name in ASSIGNMENTS:
                code.compiled = compile_assignment(generator, scalar, vector)
            elif self._name == "synapses_create_generator":
                code.compiled = compile_rule(job)
            else:
                reasons = (why for names, why in _NOT_WORTH_COMPILING.items() if self._name.startswith(names))
                raise Unsupported(next(reasons, f"there is no kernel for Brian's template `{self._name}`"))
            code["run"] = code.compiled.text
            return code
        except (Unsupported, Error) as error:
            code.reason = reason_of(error).replace("`b_", "`")
        _refuse_foreign_functions(generator.variables)
        scalar_code, vector_code, more = NumpyCodeGenerator.translate_statement_sequence(generator, scalar, vector)
        code.update(getattr(NumpyCodeObject.templater, self._name)(scalar_code, vector_code, **options, **more))
        if self._name in COPIERS:
            with suppress(Unsupported, Error):
                code.copier = COPIERS[self._name](job)
        return code


class _Templater:
    def __getattr__(self, name: str) -> _Template:
        template = self.__dict__[name] = _Template(name)
        return template


def _refuse_foreign_functions(variables: Mapping[str, Any]) -> None:
    for name, function in variables.items():
        if not isinstance(function, Function) or built_in_name(function):
            continue
        languages = [language for key, language in _LANGUAGES.items() if key in function.implementations]
        if languages and getattr(function, "_runs_its_python_code", False) and not _returns_a_value(function.pyfunc):
            raise NotImplementedError(
                f"The function '{name}' has only {' and '.join(languages)} code, which Saltate cannot run. "
                "Give it a body in Python, or an implementation for 'numpy'."
            )


def _returns_a_value(function: Any) -> bool:
    """False for a stub, whose body is `pass` or only raises."""
    code = getattr(getattr(function, "_orig_func", function), "__code__", None)
    if code is None:
        return function is not None
    for before, instruction in pairwise(dis.get_instructions(code)):
        if instruction.opname == "RETURN_CONST" and instruction.argval is not None:
            return True
        if instruction.opname == "RETURN_VALUE" and (before.opname, before.argval) != ("LOAD_CONST", None):
            return True
    return False


class _PlainFunctions:
    """Lets a function that has nothing but its Python code run on NumPy.

    Brian wraps such a function only for the very class `NumpyCodeObject`, and refuses it for others before any of
    their methods is called. The one thing that it asks of the class, while it looks for an implementation, is this
    attribute. So the function is found in the frame that asks, and gets the wrapper that Brian would give it.
    """

    def __get__(self, instance: object, owner: type) -> None:
        implementations: Any = sys._getframe(1).f_locals.get("self")
        if isinstance(implementations, FunctionImplementationContainer):
            function = implementations._function
            if function.pyfunc is not None and NumpyCodeObject not in implementations:
                implementations.add_numpy_implementation(function.pyfunc)
                function._runs_its_python_code = True


class SaltateCodeObject(NumpyCodeObject):  # type: ignore[misc]
    """Runs as a Saltate kernel where that pays and is possible, and on NumPy otherwise.

    Pass it as `codeobj_class` to choose the target for one object alone.
    """

    class_name = "saltate"
    generator_class = _Generator
    templater = _Templater()
    original_generator_class = _PlainFunctions()

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        compiled = self.code.compiled
        self._step: Step | None = compiled.step if compiled else self.code.copier
        # The device reports its tasks, and not the code objects inside them.
        if not getattr(self.device, "is_preparing", False):
            record(Placement(self.name, self.template_name, "saltate" if compiled else "numpy", self.code.reason))

    def __call__(self, **values: Any) -> Any:
        if self._step is None:
            return super().__call__(**values)
        self._step()
        return None

    def compile_block(self, block: str) -> Any:
        if compiled := self.code.compiled:
            return {"run": compiled.step, "after_run": compiled.after_run}.get(block)
        return super().compile_block(block)

    def run_block(self, block: str) -> Any:
        if not self.code.compiled:
            return super().run_block(block)
        if action := self.compiled_code[block]:
            action()
        return None
