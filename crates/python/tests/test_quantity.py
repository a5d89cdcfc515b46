import pickle

import numpy as np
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
