"""A compiler for equations with physical units.

`evaluate` computes a formula on NumPy arrays, and `Kernel` compiles one to keep. `Model` simulates groups of neurons
and their synapses, and `sweep` runs many of those. `saltate.brian2` runs Brian 2 scripts.

The names in `__all__` are the promised interface.
"""

from saltate import _native
from saltate._cpp import Cpp
from saltate._decorator import function
from saltate._equations import Equations
from saltate._errors import Diagnostic, Error, ModelWarning
from saltate._evaluate import evaluate
from saltate._function import Function
from saltate._kernel import Call, Kernel, Variable
from saltate._model import Model
from saltate._nmodl import check_nmodl
from saltate._quantity import Quantity
from saltate._results import Rates, Result, Spikes, Traces
from saltate._signature import Dimension
from saltate._simulation import Simulation
from saltate._sweep import Point, sweep

__version__: str = _native.VERSION

__all__ = [
    "Call",
    "Cpp",
    "Diagnostic",
    "Dimension",
    "Equations",
    "Error",
    "Function",
    "Kernel",
    "Model",
    "ModelWarning",
    "Point",
    "Quantity",
    "Rates",
    "Result",
    "Simulation",
    "Spikes",
    "Traces",
    "Variable",
    "check_nmodl",
    "evaluate",
    "function",
    "sweep",
]

# Pickles and tracebacks then hold the promised names, and not those of private modules.
for _name in __all__:
    globals()[_name].__module__ = __name__
