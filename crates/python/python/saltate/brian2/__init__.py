"""Saltate for scripts of Brian 2. Importing this module makes a device and a code-generation target known to Brian:

import saltate.brian2
set_device("saltate")
"""

import warnings

try:
    import brian2
except ModuleNotFoundError as error:
    error.add_note("saltate.brian2 needs Python 3.12 or later, and `pip install 'saltate[brian]'`")
    raise

_TESTED_VERSIONS = ("2.10", "2.11")
# The warning comes first, in case the imports below fail on that version.
if ".".join(brian2.__version__.split(".")[:2]) not in _TESTED_VERSIONS:
    warnings.warn(
        f"Saltate is tested with Brian {' and '.join(_TESTED_VERSIONS)}, and this is Brian {brian2.__version__}",
        stacklevel=2,
    )

from brian2.codegen.targets import codegen_targets  # noqa: E402
from brian2.devices.device import all_devices  # noqa: E402

from saltate.brian2 import _device  # noqa: E402
from saltate.brian2._code_object import SaltateCodeObject  # noqa: E402
from saltate.brian2._export import export  # noqa: E402
from saltate.brian2._report import Placement, Report, report  # noqa: E402

__all__ = ["Placement", "Report", "SaltateCodeObject", "export", "report"]

codegen_targets.add(SaltateCodeObject)
all_devices["saltate"] = _device.device
