"""Quicker ways to what two of Brian's functions give. They take longer than a short run does, and have no hook."""

import functools
import sys
import weakref
from collections.abc import Mapping
from typing import Any

from brian2 import BrianObject
from brian2.codegen import translation
from brian2.core import magic

_make_statements = translation.make_statements


def _objects_in_namespace(level: int) -> set[Any]:
    """Brian's own function reads the source of every frame on the stack."""
    frame = sys._getframe(level + 1)
    values = [*frame.f_globals.values(), *frame.f_locals.values()]
    kinds = {kind for kind in set(map(type, values)) if issubclass(kind, BrianObject)}
    return {weakref.ref(it) for it in values if type(it) in kinds}


@functools.wraps(_make_statements)  # Brian reaches the cache through an attribute of the function.
def _statements_of(code: str, variables: Mapping[str, Any], *arguments: Any, **options: Any) -> Any:
    """Brian makes the key of its cache from all the variables that it is given, so it gets only those of the code."""
    names = translation.get_identifiers_recursively([code], variables)
    return _make_statements(code, {name: it for name, it in variables.items() if name in names}, *arguments, **options)


def install() -> None:
    magic.get_objects_in_namespace = _objects_in_namespace
    translation.make_statements = _statements_of
