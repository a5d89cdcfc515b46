import pickle

import numpy as np
import pint
import pytest

import saltate
from saltate import Quantity


def test_it_holds_si_numbers_and_converts_them():
    v = Quantity([-70, -60], "mV")
    assert (v.unit, v.tolist()) == ("volt", pytest.approx([-0.07, -0.06]))
    np.testing.assert_allclose(v.to("uvolt"), [-70000, -60000])
    with pytest.raises(saltate.Error, match="volt cannot be given in ms"):
        v.to("ms")
    with pytest.raises(saltate.Error, match="in volt already"):
        Quantity(v, "mV")


def test_only_what_selects_values_keeps_the_unit():
    v = Quantity([[3, 1], [2, 4]], "volt")
    for kept in (v[0], v[v > 1], v.T, v.copy(), v.reshape(-1)):
        assert kept.unit == "volt"
    for plain in (v * v, v + 1, v.var(), v.prod(0), v.cumprod(), v.dot(v), v @ v, np.diff(v), v[0, 0], v.argsort()):
        assert getattr(plain, "unit", "1") == "1"


@pytest.mark.parametrize("unit", ["1", "mV", "gram", "mM", "siemens/meter**2", "second**-0.5", "amp*mole/kelvin"])
def test_a_pickle_keeps_the_unit_and_every_bit(unit):
    quantity = Quantity(np.random.default_rng(0).normal(size=5), unit)
    for again in (pickle.loads(pickle.dumps(quantity)), eval(f"Quantity({quantity.tolist()}, {quantity.unit!r})")):
        assert (again.unit, again.tobytes()) == (quantity.unit, quantity.tobytes())


def test_a_released_pickle_loads():
    stored = b"csaltate\nQuantity\n(cnumpy\narray\n((lF-0.07\natRVvolt\ntR."
    assert repr(pickle.loads(stored)) == "Quantity([-0.07], 'volt')"


@pytest.mark.parametrize(
    "code",
    [
        *(f"v {operator} t" for operator in ("+", "-", "%", "<", ">=", "==", "!=")),
        *(f"v {operator}= t" for operator in "+-*/"),
        *(f"np.{name}(v, t)" for name in ("maximum", "hypot", "arctan2", "allclose", "copyto", "linspace")),
        "v + Quantity([1, 2])",
        "v + [t[:1], t[1:]]",
        "v + 1*pint.UnitRegistry().ms",
        "v **= 2",
        "v[:1] *= t[:1]",
        "v[:] = t",
        "v[0] = 1*pint.UnitRegistry().ms",
        "v.fill(t[0, ...])",
        "v.put([0, 1], t)",
        "v.clip(t)",
        "v.searchsorted(t)",
        "np.sqrt(v, out=v)",
        "np.exp(v, out=v)",
        "np.cumprod(v, out=v)",
        "v.cumprod(out=v)",
        "np.add(t, t, out=v)",
        "np.add.at(v, [0, 1], t)",
        "np.concatenate([t[:1], t[:1]], out=v)",
        "np.where([True, False], v, t)",
        "np.interp(v, t, t)",
    ],
)
def test_another_dimension_is_refused_and_nothing_is_written(code):
    v, t = Quantity([3, 4], "volt"), Quantity([1, 2], "second")
    with pytest.raises((saltate.Error, pint.DimensionalityError)):
        exec(code, globals() | {"v": v, "t": t})
    assert (v.unit, v.tolist()) == ("volt", [3, 4])


def test_what_keeps_the_dimension_is_plain_arithmetic():
    v, t = Quantity([3.25, 4], "volt"), Quantity([1, 2], "second")
    assert type(v * t) is type(v + v) is type(v + 1) is type(v + Quantity(0)) is np.ndarray
    assert (v.round().tolist(), v.std(), v.clip(0, 3.5).tolist()) == ([3, 4], 0.375, [3.25, 3.5])
    assert np.column_stack([t, v]).tolist() == np.c_[t, v].tolist() == [[1, 3.25], [2, 4]]
    assert np.interp(t, t, v).tolist() == v.tolist()
    alias = v
    alias += Quantity(750, "mV")
    np.multiply(v, Quantity(2), out=v)
    v[1] = 5 * pint.UnitRegistry().kV
    assert (v.unit, v.tolist()) == ("volt", [8, 5000])
    for plain in (v.astype(int), v.view(np.int64), v.argsort(), v.argmax(keepdims=True), v.__array_wrap__(np.ones(2))):
        assert type(plain) is np.ndarray


def test_it_mixes_with_brian():
    brian = pytest.importorskip("brian2")
    v = Quantity([-70, -60], "mV")
    for current in (v * brian.nS, brian.nS * v, v * (1 * brian.nS), v.to_brian() * brian.nS):
        np.testing.assert_allclose(current / brian.pA, [-70, -60])
        assert brian.have_same_dimensions(current, brian.amp)
    assert brian.is_dimensionless(v / brian.mV) and (v > -65 * brian.mV).tolist() == [False, True]
    assert brian.have_same_dimensions(5 * brian.mV + v, brian.volt)
    for mixed in (lambda: v + brian.ms, lambda: 1 * brian.ms + v, lambda: 1 * brian.ms < v):
        with pytest.raises(brian.DimensionMismatchError):
            mixed()
    with pytest.raises(saltate.Error):
        v[:] = 1 * brian.ms


def test_it_converts_to_pint():
    registry, noise = pint.UnitRegistry(), Quantity([1, 2], "mV/sqrt(second)")
    np.testing.assert_allclose(noise.to_pint().m_as("mV/s**0.5"), [1, 2])
    np.testing.assert_allclose((noise * registry.nS).m_as("pA/s**0.5"), [1, 2])
    assert Quantity(noise.to_pint(registry)).unit == noise.unit
