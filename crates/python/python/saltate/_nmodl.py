"""NEURON's NMODL files."""

from os import PathLike

from saltate import _native
from saltate._errors import Diagnostic


def check_nmodl(path: str | PathLike[str], *, text: str | None = None) -> list[Diagnostic]:
    """The errors and warnings about the units of an NMODL file, and of those that it includes.

    With `text`, that is checked as if it were the file, which need not exist.
    """
    return _native.check_nmodl(path, text)
