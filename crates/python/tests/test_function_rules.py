"""Functions' unit and type rules, the decorator, Brian's functions, and code for single targets."""

import pickle
import shutil

import numpy as np
import pint
import pytest

import saltate
from saltate import Cpp, Function, Kernel, Model, Quantity, evaluate

NEEDS_CPP = pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
GAIN = Quantity(50, "Hz/nA")


@pytest.fixture
def brian():
    return pytest.importorskip("brian2")


@saltate.function(current="amp", result="Hz")
def rate(current):
    """A linear rate."""
    return current * GAIN


def test_a_decorated_function_is_called_by_formulas_and_on_quantities():
    for function in (rate, pickle.loads(pickle.dumps(rate)), pickle.loads(pickle.dumps(rate))):
        assert evaluate("rate(x)", x="2*nA", functions=[function]).to("Hz") == pytest.approx(100)
        np.testing.assert_allclose(function(Quantity([[1], [3]], "nA")).to("Hz"), [[50], [150]])
    assert rate(1e-9).to("Hz") == rate(1 * pint.UnitRegistry().nA).to("Hz") == pytest.approx(50)
    assert (rate.name, rate.__doc__) == ("rate", "A linear rate.")
    with pytest.raises(saltate.Error, match="amp"):
        rate("1*mV")
    with pytest.raises(saltate.Error, match=r"`rate\(current\)` cannot take 2"):
        rate(1, 2)


@pytest.mark.parametrize(
    "units", [{"low": "x", "high": "x"}, {"x": "high", "low": "x"}, {"x": "low", "low": "high", "high": "x"}]
)
def test_arguments_share_a_unit_whichever_way_they_say_so(units):
    limit = saltate.function(result="x", **units)(lambda_named("limit", lambda x, low, high: np.clip(x, low, high)))
    assert str(limit("5*volt", "0*volt", "2*volt")) == "2.0 volt"
    assert limit("1*ms", "0*ms", "2*ms").unit == "second"
    with pytest.raises(saltate.Error):
        limit("5*volt", "0*volt", "2*amp")


def lambda_named(name, code):
    code.__name__ = name
    return code


def test_a_rule_computes_the_unit_or_refuses():
    def rule(a, b):
        return None if b == "volt" else (a**2 / b) ** 0.5 * "amp"

    mix = Function("mix", {"a": None, "b": None}, rule, "sqrt(a**2/b)*amp")
    assert mix("3*metre", "4*second**2").to("metre*amp/second") == 1.5
    with pytest.raises(saltate.Error, match="mix"):
        mix(1, "1*volt")
    with pytest.raises(saltate.Error) as raised:
        Function("broken", {"a": None}, lambda a: a + 1, np.sqrt)(1)
    assert isinstance(raised.value.__cause__, TypeError)


def test_types_are_kept():
    for code in ("2*x", lambda x: 2 * x):
        twice = Function("twice", {"x": "1"}, "1", code, types={"result": "highest"})
        assert [repr(twice(x).item()) for x in (2**60 + 1, 1.5)] == [str(2**61 + 2), "3.0"]
    odd = Function("odd", {"n": 1}, bool, lambda n: n % 2 == 1, types={"n": int})
    assert odd([1, 2]).tolist() == [True, False]
    with pytest.raises(saltate.Error, match="integer"):
        odd(1.5)
    half = Function("half", {"x": 1}, 1, "x/2", types={"x": "float"})
    assert half(3) == 1.5
    with pytest.raises(saltate.Error, match="float"):
        evaluate("half(n)", n=3, functions=[half])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "volt"}, "no rule for the unit of its result"),
        ({"y": "volt", "result": 1}, "`y` has a unit, but is no argument"),
        ({"x": "mV", "result": 1}, "volt"),
        ({"x": pint.UnitRegistry().mV, "result": 1}, "declare volt"),
        ({"x": "volt", "result": 1, "types": {"x": "integer"}}, "cannot be volt"),
        ({"result": 1, "types": {"x": "highest"}}, "must be one of"),
    ],
)
def test_wrong_rules_are_refused_at_once(options, message):
    with pytest.raises(saltate.Error, match=message):
        saltate.function(**options)(lambda_named("f", lambda x: x))


def test_a_body_uses_constants_and_other_functions():
    drive = Function.timed_array("drive", Quantity([1, 2], "nA"), "1*ms")
    total = Function("total", {"t": "second"}, "Hz", "f(drive(t)) + f0", constants={"f0": "7*Hz"}, functions={
        "f": rate, "drive": drive})  # fmt: skip
    np.testing.assert_allclose(total(Quantity([0, 1.5], "ms")).to("Hz"), [57, 107])
    assert Function.binomial("all_of", 9, 1)() == 9


def test_an_argument_of_a_callable_may_have_the_name_of_a_unit():
    assert Function("f", {"cm": None, "e": "cm"}, "e", np.add)("1*farad", "2*farad").to("farad") == 3


def test_each_target_takes_its_own_code():
    function = Function("f", {"x": "1"}, "1", "x").implement("jit", "2*x")
    function = function.implement("ndarray", lambda x, index: x + index, with_element=True)
    assert evaluate("f(x)", x=[5, 5], functions=[function], target="jit").tolist() == [10, 10]
    assert evaluate("f(x)", x=[5, 5], functions=[function], target="ndarray").tolist() == [5, 6]
    lacking = Function("f", {"x": "1"}, "1", np.sin).unavailable("jit", "it needs whole arrays")
    with pytest.raises(saltate.Error, match="it needs whole arrays"):
        evaluate("f(x)", x=1, functions=[lacking], target="jit")


def test_dynamic_code_is_made_for_its_caller():
    steps = Function("steps", {"t": "second"}, "1")
    steps = steps.implement_dynamically("jit", lambda caller, dt: f"t/({float(dt)}*second)")
    for dt in (0.5, 0.25):
        assert Kernel({"x": "second"}, expression="steps(x)", functions=[steps], dt=dt)(x=1) == 1 / dt


@NEEDS_CPP
def test_cpp_comes_with_its_dependencies(tmp_path):
    (tmp_path / "scale.h").write_text("inline double scale() { return SCALE; }")
    code = "double f(double x) { return scale()*inner(x) + offsets[1] + e_to(0.0); }"
    cpp = Cpp(
        code,
        headers=['"scale.h"'],
        include_dirs=[tmp_path],
        define_macros=[("SCALE", 10)],
        dependencies={"inner": Function("twice", {"x": "1"}, "1", "2*x"), "e_to": "exp"},
        namespace={"offsets": [0, 0.5]},
    )
    function = Function("f", {"x": "1"}, "1", cpp)
    assert evaluate("g(x)", x=[1, 2], functions={"g": function}).tolist() == [21.5, 41.5]
    with pytest.raises(saltate.Error, match="`f`"):
        evaluate("f(x)", x=1, functions=[function], target="jit")


def test_the_decorator_takes_brians_units_and_makes_them_numbers(brian):
    rest = -70 * brian.mV

    @saltate.function(v=brian.mV, result=lambda v: v / brian.second)
    @brian.declare_types(v="float")
    def leak(v):
        return (rest - v) / 0.01

    assert leak(-60 * brian.mV).to("volt/second") == pytest.approx(-1)


def test_brians_functions_are_taken_as_they_are(brian):
    @brian.check_units(v=brian.volt, n=1, result=brian.amp)
    @brian.declare_types(n="integer")
    def current(v, n):
        return (v - 1 * brian.mV) * n * brian.nS

    @brian.check_units(x=None, y="x", result=lambda x, y: x * y)
    def product(x, y):
        return x * y

    table = {"groups": {"cells": {"size": 3, "equations": "I : amp", "init": "I = current(3*mV, i)"}}}
    found = Model(table).with_functions(current).start().get("cells", "I")
    np.testing.assert_allclose(found.to("pA"), [0, 2, 4])
    assert evaluate("product(a, a)", a="3*metre", functions=[product]).to("metre**2") == 9
    drive = brian.TimedArray([1, 2] * brian.mV, dt=1 * brian.ms)
    assert evaluate("drive(1*ms)", functions={"drive": drive}).to("mV") == 2
    draws = evaluate("x + draw()", x=np.zeros(50), functions={"draw": brian.BinomialFunction(8, 0.5)})
    assert len(set(draws.tolist())) > 1
    with pytest.raises(TypeError, match="declares no units"):
        evaluate("f(1)", functions=[np.sin])


@NEEDS_CPP
def test_brians_cpp_implementation_serves_the_cpp_target(brian):
    code = "double shifted(double x) { return x + _namespaceshift[0]; }"

    @brian.implementation("cpp", code, namespace={"shift": np.array([2.0])}, headers=["<cmath>"])
    @brian.check_units(x=brian.volt, result=brian.volt)
    def shifted(x):
        return x + 1 * brian.volt

    found = [evaluate("shifted(5*volt)", functions=[shifted], target=it).item() for it in (None, "cpp")]
    assert found == [6, 7]
