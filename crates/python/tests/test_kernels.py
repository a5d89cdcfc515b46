import tracemalloc

import numpy as np
import pytest

import saltate
from saltate import Kernel, Quantity, Variable

TARGETS = pytest.mark.parametrize("target", ["jit", "ndarray"])


@TARGETS
def test_an_expression_gives_a_quantity(target):
    kernel = Kernel({"g": "siemens", "v": "volt"}, expression="g*(E - v)", constants={"E": "10*mV"}, target=target)
    current = kernel.bind(g=Quantity([1, 2], "nS"), v=[0.0, 0.02]).evaluate()
    assert current.unit == "amp"
    np.testing.assert_allclose(current.to("pA"), [10, -20])


@TARGETS
def test_equations_advance_the_callers_array_and_select(target):
    variables = {"tau": Variable("second", shared=True)}
    kernel = Kernel(variables, equations="dv/dt = -v/tau : volt", condition="v < 1*volt", dt="1*ms", target=target)
    v = np.array([3.0, 1.0, 1.5])
    call = kernel.bind(v=v, tau="10*ms")
    assert call.run().tolist() == [1]
    call.set(tau=0.002)
    assert call.run().tolist() == [1, 2]
    np.testing.assert_allclose(v, np.exp(-0.6) * np.array([3.0, 1.0, 1.5]))
    assert call.step == 2


def test_a_run_copies_no_array():
    x = np.zeros(1_000_000)
    kernel = Kernel({"x": "1"}, statements="x += i")
    tracemalloc.start()
    kernel.bind(x=x).run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 10 and x[-1] == len(x) - 1


@TARGETS
def test_indices_guards_and_narrow_columns(target):
    variables = {
        "j": Variable("integer", dtype=np.int32),
        "open": Variable("boolean", through="j"),
        "g": Variable("1", dtype=np.float32, through="j", written_only_if="open"),
    }
    g, j = np.zeros(3, np.float32), np.array([2, 0, 2, 1], np.int32)
    call = Kernel(variables, statements="g += i + 1", target=target).bind(g=g, j=j, open=[True, False, True])
    call.run()
    assert g.tolist() == [2, 0, 4]
    call.run([1, 1])
    assert g.tolist() == [6, 0, 4]
    j[0] = 3
    for _ in range(2):
        with pytest.raises(saltate.Error, match="`j` is 3 at 0"):
            call.run()
    assert g.tolist() == [6, 0, 4]


def neighbours(**options):
    return {"j": "integer", "x": "1", "other": Variable(**{"unit": "1", "through": "j", "in_array_of": "x", **options})}


@TARGETS
def test_two_names_in_one_array_act_as_a_loop_would(target):
    generator = np.random.default_rng(0)
    x, j = generator.normal(size=100), (np.arange(100) + generator.integers(1, 4, size=100)) % 100
    expected = x.copy()
    for i in range(100):
        expected[i] += np.tanh(expected[j[i]])
        expected[j[i]] *= 0.5
    call = Kernel(neighbours(), statements="x += tanh(other); other *= 0.5", target=target).bind(x=x, j=j)
    call.run()
    np.testing.assert_allclose(x, expected)
    j[5] = 100
    with pytest.raises(saltate.Error, match="`other` has 100 values, but `j` is 100 at 5"):
        call.run()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"in_array_of": "y"}, "no array for `y`"),
        ({"in_array_of": "other"}, "no array of its own"),
        ({"dtype": np.float32}, "differ in their unit or their storage"),
        ({"unit": "volt"}, "differ in their unit or their storage"),
        ({"unit": "integer", "in_array_of": "j"}, "an index must be alone"),
    ],
)
def test_an_array_is_shared_only_among_equals(options, message):
    with pytest.raises(saltate.Error, match=message):
        Kernel(neighbours(**options), statements="x += 1")


def test_random_numbers_depend_on_the_seed_and_the_step():
    x = np.zeros(20)
    call = Kernel({"x": "1"}, statements="x = rand()").bind(x=x)

    def draw(seed, step):
        call.seed, call.step = seed, step
        call.run()
        return x.tobytes()

    assert draw(1, 5) == draw(1, 5)
    assert len({draw(1, 5), draw(2, 5), draw(1, 6)}) == 3


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.zeros(4, np.float32), "stored as float64, but this array holds float32"),
        (np.zeros(4, ">f8"), "stored as float64"),
        (np.zeros(8)[::2], "contiguous"),
        (np.zeros(33, np.uint8)[1:].view(np.float64), "aligned"),
        (read_only(np.zeros(4)), "read-only"),
        ([0.0] * 4, "needs a NumPy array"),
        (Quantity([0] * 4, "ms"), "is in volt, but these values are in second"),
        (np.zeros(5), "has 4 values, but `x` has 5"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(x, message):
    kernel = Kernel({"x": "volt", "y": "volt"}, statements="x += y")
    with pytest.raises(saltate.Error, match=message):
        kernel.bind(x=x, y=np.ones(4)).run()
    assert not np.any(x)


def test_written_arrays_may_not_overlap():
    kernel, memory = Kernel({"x": "1", "y": "1"}, statements="x += y"), np.ones(8)
    with pytest.raises(saltate.Error, match="share memory"):
        kernel.bind(x=memory[:4], y=memory[3:7])
    kernel.bind(x=memory[:4], y=memory[4:]).run()
    assert memory.tolist() == [2] * 4 + [1] * 4


def test_an_array_that_changes_after_binding_is_looked_at_again():
    x = np.zeros(2)
    call = Kernel({"x": "1"}, statements="x += 1").bind(x=x)
    call.run()
    x.resize(100_000, refcheck=False)
    call.run()
    assert (x[0], x[-1]) == (2, 1)
    x.flags.writeable = False
    with pytest.raises(saltate.Error, match="read-only"):
        call.run()


@pytest.mark.parametrize("elements", [[0, 3], [0, -1], [2**32], [0.0], [True], [[0]]])
def test_elements_that_do_not_exist_are_refused(elements):
    x = np.zeros(3)
    with pytest.raises(saltate.Error, match="element"):
        Kernel({"x": "1"}, statements="x = 1").bind(x=x).run(elements)
    assert not x.any()
