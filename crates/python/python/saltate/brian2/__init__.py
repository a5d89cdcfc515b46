"""A code-generation target for Brian 2.10. Importing this module makes it known to Brian:

import saltate.brian2
prefs.codegen.target = "saltate"
"""

try:
    from brian2.codegen.targets import codegen_targets
except ModuleNotFoundError as error:
    error.add_note("saltate.brian2 needs Python 3.12 or later, and `pip install 'saltate[brian]'`")
    raise

from saltate.brian2._code_object import SaltateCodeObject
from saltate.brian2._report import Placement, Report, report

__all__ = ["Placement", "Report", "SaltateCodeObject", "report"]

codegen_targets.add(SaltateCodeObject)
