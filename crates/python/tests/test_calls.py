"""`kernel(x=...)`, `evaluate` and reductions."""

import copy
import pickle
import shutil
import subprocess

import numpy as np
import pint
import pytest

import saltate
from saltate import Function, Kernel, Quantity, Variable, evaluate
from saltate._evaluate import _compile

TARGETS = pytest.mark.parametrize("target", ["jit", "ndarray"])


def test_evaluate_takes_units_and_types_from_its_values():
    current = evaluate("g*(v - E)", g=2 * pint.UnitRegistry().nS, v=Quantity([[1], [2]], "mV"), E=["0*mV", "1*mV"])
    np.testing.assert_allclose(current.to("pA"), [[2, 0], [4, 2]])
    exact = evaluate("n//2 + k", n=np.array([2**62 + 2]), k=1)
    assert (exact.dtype, exact.tolist()) == (np.int64, [2**61 + 2])
    assert evaluate("x > 1 and on", x=[1, 2], on=True).tolist() == [False, True]
    assert repr(evaluate("2*x", x=10**30)) == "Quantity(2.e+30, '1')"
    with pytest.raises(saltate.Error) as raised:
        evaluate("v + 1", v=Quantity([1], "mV"))
    assert raised.value.diagnostics[0].kind == "unit"


def test_a_name_of_the_formula_is_no_option():
    table = {"y": [3, 4], "target": 1, "out": 2, "t": 5, "note": "not a number"}
    assert evaluate("(y - target)*out + t", table, t=1).tolist() == [5, 7]
    assert evaluate("y - target", y=[3], target=1).tolist() == [2]


def test_a_value_hides_the_languages_own_name():
    assert evaluate("e*1e1 + e_ + cm*sign(sign) + xi", e=1, e_=200, cm=3000, sign=-5, xi=0.5) == -2789.5
    assert evaluate("e + cm/metre") == np.e + 0.01


def test_evaluate_keeps_a_bounded_number_of_kernels():
    _compile.cache_clear()
    for value in (np.ones(3), np.ones((2, 5)), 2.0, 3.0, Quantity([1], "mV")):
        evaluate("2*x", x=value)
    assert _compile.cache_info().misses == 3
    assert [int(evaluate(f"x + {n}", x=1, target="ndarray")) for n in range(300)] == list(range(1, 301))
    assert _compile.cache_info().currsize == 256


def test_each_call_draws_anew_and_a_seed_repeats_them():
    x = np.zeros((2, 3))
    assert len({evaluate("x + rand()", x=x).tobytes() for _ in range(3)}) == 3
    kernel = Kernel({"x": "1"}, expression="x + rand()")
    first, second = kernel(x=x), kernel(x=x)
    kernel.step = 0
    assert first.tolist() == kernel(x=x).tolist() != second.tolist()
    assert first.ravel().tolist() == kernel.bind(x=x).evaluate().tolist()


@TARGETS
def test_a_call_advances_strided_states_in_place(target):
    equations = "dx/dt = y/second : 1\ndy/dt = a/second : 1\na : 1"
    kernel = Kernel(equations=equations, condition="x > 2", dt=1, method="euler", target=target)
    table = np.array([[0.0, 1], [1, 2], [2, 3]])
    assert kernel(x=table[:, 0], y=table[:, 1], a=10).tolist() == [1, 2]
    assert table.tolist() == [[1, 11], [3, 12], [5, 13]]


def test_out_takes_the_result():
    kernel = Kernel({"v": "volt"}, expression="2*v")
    for out in (np.zeros((2, 3), np.float32), np.zeros((3, 4)).T[::-2], Quantity(np.zeros((2, 3)), "volt")):
        assert kernel(v=[1, 2, 3], out=out) is out and out.tolist() == [[2, 4, 6]] * 2
    flags = np.full(2, 7, np.uint8)
    evaluate("x > 1", x=[1, 2], out=flags.view(bool))
    assert flags.tolist() == [0, 1]
    assert kernel(v=np.ones((3, 4), order="F"), out=None).flags.f_contiguous


def repeated(array):
    return np.lib.stride_tricks.as_strided(array, (4,), (0,))


@pytest.mark.parametrize("functions", [[Function("f", {"v": "volt"}, "volt", code)] for code in ("v", lambda v: v)])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda memory: {"v": np.ones(3), "out": memory[:4]}, "shape"),
        (lambda memory: {"v": np.ones((2, 4)), "out": memory[:4]}, "shape"),
        (lambda memory: {"v": memory[:4], "out": memory[:4]}, "share memory"),
        (lambda memory: {"v": memory[3:7], "out": memory[3::-1]}, "share memory"),
        (lambda memory: {"v": 1, "out": repeated(memory)}, "share memory"),
        (lambda memory: {"v": Quantity(1, "ms"), "out": memory}, "is in volt"),
        (lambda memory: {"v": 1, "out": Quantity._of_si(memory, "amp")}, "is in volt"),
        (lambda memory: {"v": 1, "out": memory.view(np.int64)}, "i64|int64"),
        (lambda memory: {"v": 1, "out": np.broadcast_to(memory, 8)}, "read-only"),
        (lambda memory: {"v": 1, "out": [0.0]}, "NumPy array"),
        (lambda memory: {"v": 1j, "out": memory}, "complex"),
        (lambda memory: {"out": memory}, "`v`"),
        (lambda memory: {"v": 1, "w": 1, "out": memory}, "takes no `w`"),
    ],
)
def test_a_call_that_is_refused_writes_nothing(values, message, functions):
    memory, kernel = np.zeros(8), Kernel({"v": "volt"}, expression="f(v) + volt", functions=functions)
    with pytest.raises(saltate.Error, match=message):
        kernel(**values(memory))
    assert not memory.any() and kernel.step == 0


def test_odd_arrays_are_read_rightly():
    record = np.zeros(3, [("flag", "u1"), ("x", "f8")])
    record["x"] = [1, 2, 3]
    for x in (record["x"], *(np.array([1, 2, 3], dtype) for dtype in (">f8", ">i2", np.float16, np.longdouble))):
        assert evaluate("2*x", x=x).tolist() == [2, 4, 6]
    assert evaluate("int(b)", b=np.array([255, 9, 0], np.uint8).view(bool)[::-1]).tolist() == [0, 1, 1]
    assert evaluate("x + y", x=np.ones((0, 3))[:, ::-2], y=[1, 2]).shape == (0, 2)
    assert evaluate("x + 1", x=np.ones((1,) * 30 + (2, 2)).T).shape == (2, 2) + (1,) * 30
    with pytest.raises(saltate.Error, match="9223372036854775808"):
        evaluate("x", x=np.array([2**63], np.uint64))
    with pytest.raises((saltate.Error, MemoryError, ValueError)):
        evaluate("x + y", x=np.broadcast_to(1.0, (2**30, 1)), y=np.broadcast_to(1.0, 2**30))


def test_a_kernel_with_indices_can_be_called():
    kernel = Kernel({"j": "integer", "x": Variable("1", through="j")}, expression="x")
    assert kernel(j=[2, 0], x=[5, 6, 7]).tolist() == [7, 5]


def test_a_python_function_sees_no_half_written_array():
    x, seen = np.zeros((2, 2)), []
    spy = Function("spy", {"y": "1"}, "1", lambda y: seen.append(x.sum()) or y + 1)
    Kernel({"x": "1"}, statements="x = spy(x)", functions=[spy], target="jit")(x=x.T)
    assert (seen, x.tolist()) == ([0] * 4, [[1, 1], [1, 1]])
    with pytest.raises(saltate.Error) as raised:
        evaluate("f(x)", x=x, functions=[Function("f", {"y": "1"}, "1", lambda y: 1 // 0)])
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


@TARGETS
def test_reductions_keep_their_units(target):
    v = Quantity([[1, 5], [-3, 9]], "volt")
    found = {name: evaluate(f"{name}(2*v)", v=v, target=target) for name in ("sum", "mean", "min", "max")}
    assert [str(it) for it in found.values()] == ["24.0 volt", "6.0 volt", "-6.0 volt", "18.0 volt"]
    kernel = Kernel({"v": "volt"}, expression="v > 0*volt", target=target)
    assert [kernel.reduce(name, v=v).item() for name in ("any", "all", "sum")] == [True, False, 3]
    assert evaluate("max(x, 2)", x=[1, 3]).tolist() == [2, 3]
    with pytest.raises(saltate.Error, match="median"):
        kernel.reduce("median", v=v)


def test_neither_threads_nor_the_target_change_a_bit():
    x = np.random.default_rng(0).normal(size=(700, 600))
    options = [{"threads": 1}, {"threads": 3}, {"target": "ndarray"}]
    assert len({evaluate("sum(exp(x))", x=x, **it).tobytes() for it in options}) == 1
    assert len({evaluate("exp(x)", x=x, **it).tobytes() for it in options}) == 1


def test_a_kernel_pickles_with_its_functions_and_its_step():
    twice = Function("twice", {"x": "1"}, "1", "2*x")
    variables = {"x": Variable("1", dtype=np.float32)}
    kernel = Kernel(variables, expression="twice(x)*a + rand()*t", constants={"a": "3*ms"}, functions=[twice], dt=1)
    kernel.seed, kernel.step = 5, 7
    copies = [pickle.loads(pickle.dumps(kernel)), copy.deepcopy(kernel), kernel]
    assert len({it(x=[1, 2]).tobytes() for it in copies}) == 1


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_a_kernel_as_cpp(tmp_path):
    text = Kernel(equations="dv/dt = 2*volt/second : volt", dt="250*ms").to_cpp("advance")
    comment = text[: text.index("#")]
    assert "volt" in comment and "dt" in comment
    main = "int main() { double v[] = {1.0}; advance(0, 1, v); return v[0] != 1.5; }"
    (tmp_path / "main.cpp").write_text(f"{text}\n{main}\n")
    subprocess.run("c++ -std=c++17 main.cpp -o main && ./main", shell=True, cwd=tmp_path, check=True)
