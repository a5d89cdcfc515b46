"""Differential equations for a solver of the host's."""

from collections.abc import Mapping

from saltate._errors import warn
from saltate._function import Functions, as_functions
from saltate._kernel import Description, Kernel, Recipe, Variable, declarations, definitions
from saltate._quantity import Value


class Equations:
    """Differential equations whose right-hand side and Jacobian your own solver or fitter needs. It pickles.

    `variables` gives a unit or a `Variable` for each name that the equations do not define, and `t` is the time. The
    other options are those of `Kernel`. Each kernel only reads the states, and returns an array of SI numbers whose
    units are its `unit`. `Kernel.for_solver` gives it the form that SciPy takes.
    """

    def __init__(
        self,
        equations: str,
        variables: Mapping[str, str | Variable] | None = None,
        *,
        constants: Mapping[str, Value] | None = None,
        functions: Functions = (),
        target: str | None = None,
        threads: int | None = None,
    ) -> None:
        description = Description(declarations(variables), definitions(constants), equations=equations)
        self._right_hand_side = Kernel._of(
            Recipe(description, as_functions(functions), target, threads).derived("right_hand_side", ())
        )
        warn(self._right_hand_side._native.warnings())

    @property
    def states(self) -> list[str]:
        """The variables that have a differential equation, in the order of the equations."""
        return self._right_hand_side._native.states()

    def right_hand_side(self) -> Kernel:
        """A kernel for the rate of change of the states. Its result has a row for each."""
        return self._right_hand_side

    def jacobian(self, *names: str) -> Kernel:
        """A kernel for the derivatives of the right-hand side by the states, or else by the variables that are named.

        The first axis of its result goes through the equations, and the second through those variables.
        """
        recipe = self._right_hand_side._recipe
        recipe = recipe._replace(description=recipe.description._replace(derivations=()))
        return Kernel._of(recipe.derived("jacobian", names))
