import pickle

import numpy as np
import pytest

import saltate
from saltate import Function, Kernel, Model, Quantity

MODEL = {"groups": {"cells": {"size": 5, "equations": "v : volt", "every_step": "v = f(i*nA)"}}}


def resistor(current):
    return current * 1e6


def with_f(code):
    return Model(MODEL).with_functions(Function("f", {"I": "amp"}, "volt", code))


@pytest.mark.parametrize("target", [None, "jit", "ndarray"])
@pytest.mark.parametrize("code", ["I*Mohm", resistor, lambda current: Quantity(current, "Mvolt")])
def test_a_model_calls_an_expression_or_python(code, target):
    np.testing.assert_allclose(with_f(code).run("1*ms", target=target).final["cells"]["v"].to("mV"), range(5))


def test_a_model_pickles_with_its_functions():
    result = pickle.loads(pickle.dumps(with_f(resistor))).run("1*ms")
    np.testing.assert_allclose(result.final["cells"]["v"].to("mV"), range(5))


def test_python_gets_arrays_of_the_elements_concerned():
    seen = []
    note = Function("note", {"n": "integer"}, "integer", lambda n: seen.append(n) or -n, stateful=True)
    x = np.arange(10)
    Kernel({"x": "integer"}, statements="x = note(x)", functions=[note]).bind(x=x).run([7, 2, 4])
    assert np.concatenate(seen).tolist() == [7, 2, 4]
    assert x.tolist() == [0, 1, -2, 3, -4, 5, 6, -7, 8, 9]

    seen.clear()
    negated = Function("note", {"n": "integer"}, "integer", lambda n: seen.append(n) or -n)
    Kernel({"x": "integer"}, expression="note(x)", functions=[negated]).bind(x=x).evaluate()
    assert [array.tolist() for array in seen] == [x.tolist()]


@pytest.mark.parametrize(
    ("code", "message", "cause"),
    [
        (lambda current: 1 // 0, "`f` failed: ZeroDivisionError", ZeroDivisionError),
        (lambda current: np.zeros(2), "2 values for 5 elements", type(None)),
        (lambda current: Quantity(current, "ms"), "must be in volt, not second", saltate.Error),
        (lambda current: None, "not NoneType", saltate.Error),
    ],
)
def test_a_failing_function_stops_the_run(code, message, cause):
    with pytest.raises(saltate.Error, match=message) as raised:
        with_f(code).run("1*ms")
    assert isinstance(raised.value.__cause__, cause)


def test_ctrl_c_inside_a_function_stays_what_it_is():
    def interrupted(current):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        with_f(interrupted).run("1*ms")


def test_a_wrong_definition_is_refused_at_once():
    with pytest.raises(saltate.Error) as raised:
        Function("f", {"I": "amp"}, "volt", "I")
    assert raised.value.diagnostics[0].kind == "unit"
