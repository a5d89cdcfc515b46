"""Kernels on the caller's own arrays."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from saltate import _native
from saltate._arguments import VariableInfo
from saltate._errors import refusal, warn
from saltate._function import Function, Functions, FunctionSet, as_functions
from saltate._quantity import Quantity, Value, split
from saltate._quantity import expression as as_expression

Reduction = Literal["sum", "mean", "min", "max", "any", "all"]


@dataclass(frozen=True)
class Variable:
    """A variable of a kernel, and how its array holds it."""

    unit: str
    """An unscaled unit such as "volt", or "integer" or "boolean"."""
    _: KW_ONLY
    dtype: DTypeLike | None = None
    """float64, float32, int64, int32, uint32 or bool; by default the widest of its type. Arithmetic has 64 bits."""
    shared: bool = False
    """Whether it has one value for all elements."""
    through: str | None = None
    """An integer variable that gives its index. Elements that share an index act one after another."""
    written_only_if: str | None = None
    """A boolean variable without which it keeps its value."""
    in_array_of: str | None = None
    """Another variable whose array it lies in, so that one array is reached at two indices. Only that one is bound."""

    def __post_init__(self) -> None:
        if self.dtype is not None:
            object.__setattr__(self, "dtype", np.dtype(self.dtype).name)


class Description(NamedTuple):
    """A kernel as the native half reads it."""

    variables: tuple[tuple[str, Variable], ...]
    constants: tuple[tuple[str, str], ...] = ()
    functions: tuple[_native.Function, ...] = ()
    equations: str | None = None
    statements: str | None = None
    expression: str | None = None
    condition: str | None = None
    method: str | None = None
    dt: str | None = None
    name: str | None = None
    derivations: tuple[tuple[str, tuple[str, ...]], ...] = ()


class Recipe(NamedTuple):
    """All that a kernel is compiled from, in a form that pickles. The description has no native functions yet."""

    description: Description
    functions: tuple[Function, ...]
    target: str | None
    threads: int | None

    def derived(self, derivation: str, names: tuple[str, ...]) -> Self:
        derivations = (*self.description.derivations, (derivation, names))
        return self._replace(description=self.description._replace(derivations=derivations))


def declarations(variables: Mapping[str, str | Variable] | None) -> tuple[tuple[str, Variable], ...]:
    return tuple((name, it if isinstance(it, Variable) else Variable(it)) for name, it in (variables or {}).items())


def definitions(constants: Mapping[str, Value] | None) -> tuple[tuple[str, str], ...]:
    return tuple((name, as_expression(value)) for name, value in (constants or {}).items())


class Kernel:
    """Compiled code for one formula, some statements, or a step of some equations. It pickles.

    For each element it advances its `equations` by `dt`, runs its `statements`, computes its `expression` and tests
    its `condition`, in that order. Any of the four may be left out. `variables` gives a unit or a `Variable` for each
    name that the equations do not define. `constants` are compiled in.

    `name` names its stream of random numbers, which otherwise follows from its description. `target` is "jit",
    "ndarray" or "cpp". `threads` is the most that a large call may use, by default one for each core; `bind` uses one.
    Neither of those two changes a result.
    """

    def __init__(
        self,
        variables: Mapping[str, str | Variable] | None = None,
        *,
        equations: str | None = None,
        statements: str | None = None,
        expression: str | None = None,
        condition: str | None = None,
        constants: Mapping[str, Value] | None = None,
        functions: Functions = (),
        dt: Value | None = None,
        method: str | None = None,
        target: str | None = None,
        name: str | None = None,
        threads: int | None = None,
    ) -> None:
        description = Description(
            declarations(variables),
            definitions(constants),
            equations=equations,
            statements=statements,
            expression=expression,
            condition=condition,
            method=method,
            dt=None if dt is None else as_expression(dt, "second"),
            name=name,
        )
        self._compile(Recipe(description, as_functions(functions), target, threads))
        warn(self._native.warnings())

    @classmethod
    def _of(cls, recipe: Recipe) -> Self:
        kernel = cls.__new__(cls)
        kernel._compile(recipe)
        return kernel

    def _compile(self, recipe: Recipe) -> None:
        if recipe.threads is not None and recipe.threads < 1:
            raise refusal("model", f"a kernel needs at least one thread, not {recipe.threads}")
        self._recipe, functions = recipe, FunctionSet(recipe.functions)
        description = recipe.description._replace(functions=tuple(functions.native))
        with functions:
            self._native = _native.Kernel(description, functions.target(recipe.target), functions, recipe.threads or 0)
        is_indirect = any(it.through or it.in_array_of for _, it in description.variables)
        self._call = None if is_indirect else self._native.call

    def __call__(self, /, **values: Value | None) -> Any:
        """Run the kernel once: `kernel(v=v, E="-70*mV")`. Plain numbers are in SI units.

        The values broadcast as NumPy's do, and may have any strides and dtype. What the kernel writes must be an array
        of its variable's dtype and of the full shape. Nothing is written if anything is refused.

        It returns a `Quantity` of the broadcast shape for an expression, or the array that was given as `out`.
        Derivatives of several units come as one array of SI numbers. Otherwise it returns the flat indices where the
        condition holds.
        """
        if self._call is not None:
            return self._call(values)
        # Arrays that are reached through indices have lengths of their own, so nothing can broadcast.
        call = Call(self)
        call._set(values)
        call.seed, call.step = self.seed, self.step
        outcome = call.run() if self._native.unit() is None else call.evaluate()
        self.step = call.step
        return outcome

    def reduce(self, reduction: Reduction, /, **values: Value) -> Quantity:
        """The "sum", "mean", "min", "max", "any" or "all" of the expression over all elements, with no array between.

        It takes values as a call does. The order of a sum is fixed, so neither threads nor the target change a bit.
        """
        return self._native.reduce(reduction, values)

    def bind(self, /, **values: Value) -> "Call":
        """A call of the kernel that keeps its values between runs, at step 0 of seed 0. See `Call.set`."""
        call = Call(self)
        call._set(values)
        return call

    def derivative(self, *names: str) -> "Kernel":
        """A kernel for the derivative of the expression by a variable, with its unit. More names give a higher one."""
        return Kernel._of(self._recipe.derived("derivative", _some(names)))

    def gradient(self, *names: str) -> "Kernel":
        """A kernel for the derivatives of the expression by some variables. Its result has a row for each."""
        return Kernel._of(self._recipe.derived("gradient", _some(names)))

    def for_solver(self, /, **parameters: Value) -> Callable[[float, NDArray[Any]], NDArray[np.float64]]:
        """A right-hand side or a Jacobian of `Equations` as `f(t, y)`, which SciPy's `solve_ivp` takes.

        `y` has the states in their order. All are SI numbers. `parameters` are the values of the other variables.
        """
        states, call = self._native.states(), self._native.call
        if not states or not self._native.outputs()[0]:
            raise refusal("model", "only a right-hand side or a Jacobian of `Equations` suits a solver")
        if taken := [name for name in parameters if name in (*states, "t")]:
            raise refusal("name", f"`{taken[0]}` comes from the solver, so it is no parameter")
        # Units are checked and converted once, and not in each of the solver's calls.
        units = {it.name: it.unit for it in self._variables}
        fixed = {name: _in_si(value, units.get(name)) for name, value in parameters.items()}
        has_time = "t" in units

        def function(t: float, y: NDArray[Any]) -> NDArray[np.float64]:
            if len(y) != len(states):
                raise refusal("model", f"`y` has {len(y)} values for the states {', '.join(states)}")
            values = dict(zip(states, y, strict=True), **fixed)
            if has_time:
                values["t"] = t
            outputs: NDArray[np.float64] = call(values)
            return outputs

        return function

    def to_cpp(self, name: str = "kernel") -> str:
        """The kernel as one self-contained C++17 function of this name, whose comment states the units and `dt`."""
        functions = FunctionSet(self._recipe.functions)
        with functions:
            return _native.kernel_to_cpp(self._recipe.description._replace(functions=tuple(functions.native)), name)

    @property
    def unit(self) -> Any:
        """The SI unit of the expression, or None. For several derivatives, a list or a list of rows of their units."""
        shape, units = self._native.outputs()
        return np.reshape(units, shape).tolist() if shape else self._native.unit()

    @property
    def seed(self) -> int:
        """The seed of the random numbers for calling the kernel itself, at first 0. A `Call` has its own."""
        return self._native.seed

    @seed.setter
    def seed(self, seed: int) -> None:
        self._native.seed = seed

    @property
    def step(self) -> int:
        """The number of the kernel's next call. Each adds one, which moves `t` on and draws new random numbers."""
        return self._native.step

    @step.setter
    def step(self, step: int) -> None:
        self._native.step = step

    @property
    def _variables(self) -> list[VariableInfo]:
        return [VariableInfo(*fields) for fields in self._native.variables()]

    def __getstate__(self) -> dict[str, Any]:
        description, functions, target, threads = self._recipe
        options = {"target": target, "threads": threads, "seed": self.seed, "step": self.step}
        return {"description": description._asdict(), "functions": functions} | options

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._compile(
            Recipe(Description(**state["description"]), state["functions"], state["target"], state["threads"])
        )
        self.seed, self.step = state["seed"], state["step"]

    def __repr__(self) -> str:
        return f"<Kernel of {', '.join(it.name for it in self._variables) or 'no variables'}>"


def _some(names: tuple[str, ...]) -> tuple[str, ...]:
    if not names:
        raise TypeError("name the variables to differentiate by")
    return names


def _in_si(value: Value, wanted: str | None) -> Any:
    """Plain numbers if the unit is right. A wrong one is left for the call to refuse."""
    numbers, unit = split(value)
    if unit not in (None, wanted):
        return value
    return numbers.item() if numbers.ndim == 0 else numbers


class Call(_native.Binding):
    """A kernel with its arrays, made by `Kernel.bind`. A run that is refused has written nothing."""

    def set(self, /, **values: Value) -> None:
        """Bind values to variables, in place of any that they had. Plain numbers are in SI units.

        A NumPy array is used in place, so it must be contiguous and have the variable's dtype. What the kernel only
        reads can also be a list or a scaled quantity, which is copied; or, if it is shared, a number or an expression
        such as "10*ms".
        """
        self._set(values)

    def evaluate(self) -> Quantity:
        """Run the kernel on all elements, and return the values of its expression in a flat array."""
        return Quantity._of_si(*self._evaluate())
