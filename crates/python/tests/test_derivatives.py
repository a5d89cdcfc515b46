import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import saltate
from saltate import Equations, Function, Kernel, Quantity

ROBERTSON = """
    dx/dt = -a*x + c*y*z : 1
    dy/dt = a*x - c*y*z - b*y**2 : 1
    dz/dt = b*y**2 : 1
"""


def central(function, values, name):
    step = 1e-6 * np.abs(values[name])
    above, below = (np.asarray(function(**values | {name: values[name] + sign * step})) for sign in (1, -1))
    return (above - below) / (2 * step)


@pytest.mark.parametrize("target", ["jit", "ndarray"])
@pytest.mark.parametrize("text", ["gate(v, half)*v**2", "hypot(v, half)*erf(v/half)", "where(v > half, v, half**2/v)"])
def test_derivatives_agree_with_finite_differences(text, target):
    gate = Function("gate", {"v": "volt", "half": "volt"}, "1", "1/(1 + exp((half - v)/(5*mV)))")
    kernel = Kernel({"v": "volt", "half": "volt"}, expression=text, functions=[gate], target=target)
    values = {"v": np.array([[0.01], [0.03]]), "half": np.array([0.015, 0.02, 0.025])}
    gradient = kernel.gradient("v", "half")(**values)
    for row, name in zip(gradient, values, strict=True):
        np.testing.assert_allclose(row, central(kernel, values, name), rtol=1e-6, atol=1e-12)
        np.testing.assert_allclose(np.asarray(kernel.derivative(name)(**values)), row, rtol=1e-14)
    mixed = np.asarray(kernel.derivative("v", "half")(**values))
    np.testing.assert_allclose(mixed, central(kernel.derivative("v"), values, "half"), rtol=1e-5, atol=1e-7)


def test_a_derivative_has_its_unit():
    current = Kernel({"g": "siemens", "v": "volt"}, expression="g*v")
    assert str(pickle.loads(pickle.dumps(current.derivative("v")))(g=2, v=3)) == "2.0 siemens"
    assert (current.unit, current.gradient("g", "v").unit) == ("amp", ["volt", "siemens"])
    spring = Equations("dx/dt = u : metre\ndu/dt = -k*x : metre/second", {"k": "Hz**2"})
    assert spring.states == ["x", "u"] and spring.jacobian().unit[0] == [Quantity(1, "Hz").unit, "1"]
    assert spring.jacobian("k")(x=[1, 2], u=0, k=3).tolist() == [[[0, 0]], [[-1, -2]]]


def test_what_has_no_derivative_is_named():
    opaque = Function("opaque", {"x": "1"}, "1", np.sin)
    with pytest.raises(saltate.Error, match="opaque"):
        Kernel({"x": "1"}, expression="opaque(x)", functions=[opaque]).derivative("x")
    with pytest.raises(saltate.Error, match="`y`"):
        Kernel({"x": "1"}, expression="x").derivative("y")


def test_scipy_solves_a_stiff_system():
    equations, rates = Equations(ROBERTSON, dict.fromkeys("abc", "Hz")), {"a": 0.04, "b": "30*MHz", "c": 1e4}
    equations = pickle.loads(pickle.dumps(equations))
    fun, jac = equations.right_hand_side().for_solver(**rates), equations.jacobian().for_solver(**rates)
    solution = solve_ivp(fun, (0, 40), [1, 0, 0], "Radau", jac=jac, rtol=1e-8, atol=1e-12)

    def by_hand(t, y):
        slow, fast = -0.04 * y[0] + 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [slow, -slow - fast, fast]

    expected = solve_ivp(by_hand, (0, 40), [1, 0, 0], "Radau", rtol=1e-8, atol=1e-12)
    assert solution.njev > 0
    np.testing.assert_allclose(solution.y[:, -1], expected.y[:, -1], rtol=1e-6)
    np.testing.assert_allclose(jac(0, [1, 2, 3])[1], [0.04, -3e4 - 12e7, -2e4])
    assert fun(0, np.ones((3, 5))).shape == (3, 5)
    with pytest.raises(saltate.Error, match="2 values for the states x, y, z"):
        fun(0, [1, 2])
    with pytest.raises(saltate.Error, match="`a` is in"):
        equations.jacobian().for_solver(**rates | {"a": "1*ms"})(0, [1, 2, 3])


def test_a_solver_gives_the_time():
    fun = Equations("dx/dt = 2*t/second**2 : 1").right_hand_side().for_solver()
    assert solve_ivp(fun, (0, 3), [0]).y[0, -1] == pytest.approx(9)


def test_scipy_fits_a_curve():
    curve = Kernel({"t": "second", "a": "volt", "tau": "second"}, expression="a*exp(-t/tau)")
    t, slopes = np.linspace(0, 0.1, 30), curve.gradient("a", "tau")
    measured = 2 * np.exp(-t / 0.03)
    fit = least_squares(
        lambda p: curve(t=t, a=p[0], tau=p[1]) - measured, [1, 0.01], lambda p: slopes(t=t, a=p[0], tau=p[1]).T
    )
    np.testing.assert_allclose(fit.x, [2, 0.03], rtol=1e-6)
