"""Writes docs/python-reference.md from the docstrings of the installed package."""

import ast
import dataclasses
import inspect
import itertools
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import saltate

PAGE = Path(__file__).parents[2] / "docs" / "python-reference.md"
HEAD = """# Python reference

Every name of the package `saltate`. `crates/python/test.sh reference` writes this page from the docstrings.
[Formulas](formulas.md) and [Python](python.md) show them in use.
"""


def signature(function: Any) -> str:
    """Its parameters without their annotations, whose text changes with the version of NumPy."""
    parameters = [it for it in inspect.signature(function).parameters.values() if it.name not in ("self", "cls")]
    bare = [it.replace(annotation=it.empty) for it in parameters if not it.name.startswith("_")]
    return str(inspect.Signature(bare)).replace("<factory>", "{}")


def attributes() -> dict[str, dict[str, str]]:
    """For each class, its annotated attributes with the string that follows each, which Python does not keep."""
    found: dict[str, dict[str, str]] = {}
    for path in sorted(Path(saltate.__file__).parent.glob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if not isinstance(node, ast.ClassDef) or node.name not in saltate.__all__:
                continue
            for statement, following in itertools.zip_longest(node.body, node.body[1:]):
                if isinstance(statement, ast.AnnAssign) and not (name := ast.unparse(statement.target)).startswith("_"):
                    text = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
                    found.setdefault(node.name, {})[name] = inspect.cleandoc(text)
    return found


def item(heading: str, text: str) -> str:
    return f"- `{heading}`" + ("\n\n" + textwrap.indent(text, "  ") if text else "")


def members(owner: type) -> Iterator[str]:
    """What the package itself defines and documents. The rest overrides a method of NumPy's or Python's."""
    seen = set()
    for base in owner.__mro__:
        if not base.__module__.startswith("saltate"):
            continue
        # A native class lists its members in an order that differs from process to process.
        for name in sorted(vars(base)) if base.__module__ == "saltate._native" else vars(base):
            member = vars(base)[name]
            own = getattr(member, "__func__", member)
            is_data = isinstance(member, property) or inspect.isgetsetdescriptor(member)
            if name in seen or (name.startswith("_") and name != "__call__") or not (is_data or inspect.isroutine(own)):
                continue
            seen.add(name)
            if not own.__doc__:
                continue
            holder = owner.__name__ if isinstance(member, staticmethod | classmethod) else owner.__name__.lower()
            heading = holder if name == "__call__" else f"{holder}.{name}"
            yield item(heading if is_data else heading + signature(own), inspect.cleandoc(own.__doc__))


def constructor(owner: type) -> str | None:
    """The signature of a class that users make themselves."""
    made = vars(owner).get("__init__") or getattr(vars(owner).get("__new__"), "__func__", None)
    is_given = dataclasses.is_dataclass(owner) or "_native" not in str(getattr(made, "__annotations__", ""))
    return signature(made) if inspect.isfunction(made) and is_given else None


def render() -> str:
    parts, fields = [HEAD.rstrip()], attributes()
    for name in sorted(saltate.__all__, key=lambda name: (name.lower(), name)):
        value = getattr(saltate, name)
        is_class = inspect.isclass(value)
        parts.append(f"## `{name}`" if is_class else f"## `{name}()`")
        if parameters := constructor(value) if is_class else signature(value):
            parts.append(f"`{name}{parameters}`")
        parts.append(inspect.cleandoc(value.__doc__))
        if is_class:
            parts += [item(f"{name.lower()}.{field}", text) for field, text in fields.get(name, {}).items()]
            parts += members(value)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8", newline="\n")
