"""Errors and warnings."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class Diagnostic:
    """An error or a warning. `str` shows it as the command line does. Lines and columns count from 1."""

    severity: Literal["error", "warning"]
    kind: str
    """What it is about, such as "syntax", "name", "unit", "type", "model", "factor", "io" or "limit"."""
    message: str
    file: str | None = None
    line: int | None = None
    column: int | None = None
    help: str | None = None
    factor: float | None = None
    """For the kind "factor", the number that the NMODL file needs in parentheses."""
    _rendered: str = field(default="", repr=False)

    def __str__(self) -> str:
        help = f"\n  = help: {self.help}" if self.help else ""
        return self._rendered or f"{self.severity}[{self.kind}]: {self.message}{help}"


class Error(Exception):
    """Every mistake that was found. `str` shows them as the command line does."""

    diagnostics: tuple[Diagnostic, ...]
    """The errors, with the warnings beside them."""

    def __init__(self, text: str, diagnostics: Iterable[Diagnostic] = ()) -> None:
        super().__init__(text)
        self.diagnostics = tuple(diagnostics)


class ModelWarning(UserWarning):
    """Something in a model or a kernel may not do what was meant."""


def refusal(kind: str, message: str, help: str | None = None) -> Error:
    """An error that has no place in any text."""
    diagnostic = Diagnostic("error", kind, message, help=help)
    return Error(str(diagnostic), [diagnostic])


def warn(diagnostics: Iterable[Diagnostic]) -> None:
    """Pass the compiler's warnings on, at the line that called the caller."""
    for diagnostic in diagnostics:
        warnings.warn(str(diagnostic), ModelWarning, stacklevel=3)
