"""Which of Saltate's methods does what Brian would, found from the form of the equations and without SymPy."""

import ast
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.variables import Subexpression

from saltate.brian2._translate import built_in_name


class _Form(NamedTuple):
    """How an expression depends on the variables that are integrated."""

    states: frozenset[str] = frozenset()
    nonlinear_in: frozenset[str] = frozenset()
    """The states in which it is not linear even while the others hold still."""
    is_linear: bool = True
    varies: bool = False
    """Whether it changes within a step although the states do not."""
    reads_time: bool = False
    draws: bool = False
    has_noise: bool = False
    has_multiplicative_noise: bool = False


def _sum(*forms: _Form) -> _Form:
    return _Form(
        frozenset().union(*(it.states for it in forms)),
        frozenset().union(*(it.nonlinear_in for it in forms)),
        all(it.is_linear for it in forms),
        any(it.varies for it in forms),
        any(it.reads_time for it in forms),
        any(it.draws for it in forms),
        any(it.has_noise for it in forms),
        any(it.has_multiplicative_noise for it in forms),
    )


def _product(left: _Form, right: _Form) -> _Form:
    both = _sum(left, right)
    scales_noise = any(a.has_noise and (b.states or b.reads_time) for a, b in ((left, right), (right, left)))
    return both._replace(
        nonlinear_in=both.nonlinear_in | (left.states & right.states),
        is_linear=both.is_linear and not (left.states and right.states),
        has_multiplicative_noise=both.has_multiplicative_noise or scales_noise,
    )


def _function_of(*forms: _Form) -> _Form:
    both = _sum(*forms)
    return both._replace(nonlinear_in=both.states, is_linear=not both.states)


class System:
    """Some differential equations. `resolve` gives Brian's variable or function of a name, or None."""

    def __init__(self, derivatives: Mapping[str, str], resolve: Callable[[str], Any], dt: float) -> None:
        self._resolve, self._dt = resolve, dt
        self._named = {name: _Form(frozenset([name])) for name in derivatives}
        self._forms = {name: self._parse(text) for name, text in derivatives.items()}
        self._all = _sum(*self._forms.values())

    def method(self, choice: Any) -> str | None:
        """The method that Brian takes for a `method` argument, or None if only Brian's algebra can tell."""
        # Brian's methods draw their noise with whatever is called `randn`.
        if self._all.draws or (self._all.has_noise and not built_in_name(DEFAULT_FUNCTIONS["randn"])):
            return None
        is_named = isinstance(choice, str)
        if not is_named and not isinstance(choice, tuple | list):
            return None
        for method in [choice] if is_named else choice:
            name = method.lower().replace("linear", "exact") if isinstance(method, str) else ""
            fits = self._fits(name)
            if fits is None and is_named and name == "exact":
                fits = True  # With a name there is no choice to get wrong, and the numerical solution always exists.
            if fits is not False:
                return name if fits else None
        return None

    def _fits(self, method: str) -> bool | None:
        match method:
            case "exact":
                if self._all.has_noise or self._all.varies or not self._all.is_linear:
                    return False
                if self._has_cycle():
                    return None  # Brian refuses a system whose solution is written with complex numbers.
                return all(name in form.states for name, form in self._forms.items())
            case "exponential_euler":
                return not self._all.has_noise and all(name not in it.nonlinear_in for name, it in self._forms.items())
            case "euler":
                return not self._all.has_multiplicative_noise
            case "rk2" | "rk4":
                return not self._all.has_noise
            case "heun" | "milstein":
                return True
        return None

    def _has_cycle(self) -> bool:
        """Whether some variables drive each other. If none do, the system's matrix is triangular."""
        left = {name: form.states - {name} for name, form in self._forms.items()}
        while free := [name for name, inputs in left.items() if inputs.isdisjoint(left)]:
            for name in free:
                del left[name]
        return bool(left)

    def _parse(self, text: str) -> _Form:
        return self._form(ast.parse(text.strip(), mode="eval").body)

    def _form(self, node: ast.AST) -> _Form:
        match node:
            case ast.Name(id=name):
                if name not in self._named:
                    self._named[name] = self._of_name(name)
                return self._named[name]
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _sum(self._form(node.left), self._form(node.right))
            case ast.BinOp(op=ast.Mult()):
                return _product(self._form(node.left), self._form(node.right))
            case ast.BinOp(op=ast.Div()):
                return _product(self._form(node.left), _function_of(self._form(node.right)))
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=1)):
                return self._form(node.left)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._form(node.operand)
            case ast.Call(func=ast.Name(id=name)):
                return self._of_call(self._resolve(name), node.args)
        return _function_of(*(self._form(child) for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)))

    def _of_name(self, name: str) -> _Form:
        if name == "xi" or name.startswith("xi_"):
            return _Form(has_noise=True)
        if name == "t":
            return _Form(varies=True, reads_time=True)
        variable = self._resolve(name)
        return self._parse(variable.expr) if isinstance(variable, Subexpression) else _Form()

    def _of_call(self, function: Any, arguments: list[ast.expr]) -> _Form:
        forms = [_Form(draws=not getattr(function, "stateless", True))]
        for argument in arguments:
            is_time = isinstance(argument, ast.Name) and argument.id == "t"
            holds_still = is_time and function is not None and function.is_locally_constant(self._dt)
            forms.append(_Form(reads_time=True) if holds_still else self._form(argument))
        return _function_of(*forms)
