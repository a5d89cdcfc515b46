"""A value keeps its meaning on the way in, wherever it is taken."""

import itertools

import astropy.table
import astropy.units as astro
import numpy as np
import pint
import pytest
import quantities as neo
import unyt

import saltate
from saltate import Function, Kernel, Model, Quantity, Variable

PINT, CGS = pint.UnitRegistry(), pint.UnitRegistry(system="cgs")


@pytest.fixture(params=["pint", "cgs", "neo", "unyt", "astropy", "brian"])
def units(request):
    if request.param == "brian":
        return pytest.importorskip("brian2")
    return {"pint": PINT, "cgs": CGS, "neo": neo, "unyt": unyt, "astropy": astro}[request.param]


def cells(size=2, equations="v : volt", **keys):
    return {"groups": {"cells": {"size": size, "equations": equations, **keys}}}


def final(model, name="v"):
    return model.run("0.1*ms").final["cells"][name]


def test_a_model_takes_foreign_quantities(units):
    for values in (np.array([-70, -60]) * units.mV, [-70 * units.mV, -60 * units.mV]):
        assert final(Model(cells(values={"v": values}))).to("mV") == pytest.approx([-70, -60])
        simulation = Model(cells()).start()
        simulation.set("cells", "v", values)
        assert simulation.get("cells", "v").to("mV") == pytest.approx([-70, -60])
    model = Model({"dt": 0.5 * units.ms, "constants": {"E": 3 * units.mV}} | cells(init="v = E"))
    assert final(model).to("mV") == pytest.approx([3, 3])
    assert final(model.with_parameters({"E": 4 * units.mV})).to("mV") == pytest.approx([4, 4])
    simulation = model.start()
    simulation.run(2 * units.ms)
    assert simulation.steps == 4
    with pytest.raises(saltate.Error, match="second"):
        simulation.set("cells", "v", 1 * units.ms)


def test_a_sweep_takes_foreign_quantities(units):
    model = Model({"constants": {"E": "0*mV"}} | cells(init="v = E"))
    points = saltate.sweep(model, {"E": np.array([1, 2]) * units.mV}, duration=1 * units.ms)
    assert [point.result.final["cells"]["v"].to("mV")[0] for point in points] == pytest.approx([1, 2])


def test_kernels_and_functions_take_foreign_quantities(units):
    drop = Function("drop", {"v": "volt"}, "volt", lambda v: np.ones(len(v)) * units.mV)
    kernel = Kernel(
        {"v": "volt", "tau": Variable("second", shared=True)},
        expression="(v + E + drop(v))*dt/tau",
        constants={"E": 10 * units.mV},
        dt=2 * units.ms,
        functions=[drop],
    )
    call = kernel.bind(v=np.array([1, 2]) * units.mV, tau=1 * units.ms)
    assert call.evaluate().to("mV") == pytest.approx([24, 26])


def test_a_written_array_must_be_in_si_units():
    kernel = Kernel({"v": "volt"}, statements="v += 1*volt")
    for volt, millivolt in [(PINT.V, PINT.mV), (neo.V, neo.mV), (unyt.V, unyt.mV), (astro.V, astro.mV)]:
        v = np.ones(2) * volt
        kernel.bind(v=v).run()
        assert Quantity(v).tolist() == [2, 2]
        with pytest.raises(saltate.Error, match="unscaled"):
            kernel.bind(v=np.ones(2) * millivolt)


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        (PINT.Quantity(37, "degC"), "310.15*kelvin"),
        (unyt.unyt_quantity(37, "degC"), "310.15*kelvin"),
        (unyt.unyt_quantity(212, "degF"), "373.15*kelvin"),
        (37 * astro.deg_C, "310.15*kelvin"),
        (2 * PINT.mmol / PINT.liter, "2*mM"),
        (2 * neo.mM, "2*mM"),
        (unyt.unyt_quantity(2, "mmol/L"), "2*mM"),
        (2 * astro.mmol / astro.L, "2*mM"),
        *((180 * library.degree, "pi") for library in (PINT, neo, unyt, astro)),
        *((50 * library.percent, "0.5") for library in (PINT, neo, unyt, astro)),
        *((4 * library.mV / library.s**0.5, "4*mV/sqrt(second)") for library in (PINT, neo, unyt, astro)),
        *((library.ms, "ms") for library in (PINT, neo, unyt, astro)),
        (PINT.Quantity(10, "dBm"), "10*mwatt"),
        (astropy.table.Column([5.0], unit="km"), "5000*metre"),
        (astropy.table.Column([5.0]), "5"),
        ([[0, 2 * PINT.mV], [Quantity(3, "mV"), "4*mV"]], Quantity([[0, 2], [3, 4]], "mV")),
    ],
)
def test_awkward_units(value, meant):
    found, meant = Quantity(value), Quantity(meant)
    assert found.unit == meant.unit
    np.testing.assert_allclose(np.asarray(found), np.asarray(meant))


class Labelled(np.ndarray):
    units = "mV"


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones(2).view(Labelled), "a unit that Saltate cannot read"),
        ([np.ones(()).view(Labelled)] * 2, "a unit that Saltate cannot read"),
        ([1 * PINT.mV, 1 * PINT.ms], "cannot hold values in volt and values in second"),
        ([1 * PINT.mV, 1], "dimensionless"),
        (37 * neo.degC, "kelvin"),
        (1 * astro.pixel, "no dimension of the SI"),
    ],
)
def test_what_cannot_be_converted_is_refused(value, message):
    with pytest.raises(saltate.Error, match=message):
        Model(cells()).start().set("cells", "v", value)
    with pytest.raises(saltate.Error, match=message):
        Model(cells(values={"v": value}))
    with pytest.raises(saltate.Error, match=message):
        Kernel({"v": "volt"}, expression="v").bind(v=value)


def test_a_lost_mask_gets_a_warning():
    with pytest.warns(saltate.ModelWarning, match="mask"):
        Model(cells()).start().set("cells", "v", np.ma.array([1.0, 2.0], mask=[True, False]))


def test_plain_numbers_in_a_dict_are_si():
    equations = """
        dv/dt = (drive(t)*volt
                 - v)/second : volt (unless refractory)  # with: a colon
        g : siemens/(metre**2) (constant)
        n : integer
    """
    values = {"v": [0.25, 0.5], "g": {"data": np.array([1, 2])}, "n": [3, 4]}
    table = cells(2, equations, values=values, threshold="v > 0*volt", refractory=0.002)
    table["groups"]["cells"] |= {"record": ["v"], "record_every": np.float64(0.001)}
    table["groups"]["cue"] = {"size": 1, "spikes": {"i": [0], "t": [0.0015]}}
    table["synapses"] = {"feed": {"source": "cue", "target": "cells", "on_pre": "n += 1", "values": {"delay": [0, 1]}}}
    table |= {"duration": 0.003, "dt": 0.0005, "timed_arrays": {"drive": {"data": [0, 1], "dt": 0.001}}}
    result = Model(table).run()
    assert result.traces["cells"]["v"].shape == (3, 2)
    assert result.spikes["cue"].times.to("ms") == pytest.approx([1.5])
    assert result.spikes["cells"].times.to("ms") == pytest.approx([0, 0, 2, 2])
    assert result.final["cells"]["v"].to("volt") == pytest.approx([0.25, 0.5], abs=0.01)
    assert (result.final["cells"]["g"].tolist(), result.final["cells"]["n"].tolist()) == ([1, 2], [4, 4])


def test_a_mask_is_no_list_of_indices():
    table = cells(3, "x : 1", init="x = 7*i", record=["x"], record_indices=[True, False, True])
    assert Model(table).run("0.1*ms").traces["cells"]["x"].tolist() == [[0, 14]]
    with pytest.raises(saltate.Error, match="2 values for 3 elements"):
        Model(cells(3, record=["v"], record_indices=np.ones(2, bool)))
    with pytest.raises(saltate.Error, match="not a mask"):
        Model(cells() | {"synapses": {"s": {"source": "cells", "target": "cells", "i": [True], "j": [0]}}})
    with pytest.raises(saltate.Error, match="not a mask"):
        Model({"groups": {"cue": {"size": 2, "spikes": {"i": np.ones(1, bool), "t": [0]}}}})
    with pytest.raises(saltate.Error, match="not a mask"):
        Kernel({"j": "integer", "x": Variable("1", through="j")}, expression="x").bind(j=[True, False])


BYTES = np.tile(np.array([0, 2, 1, 128, 255], np.uint8), 13)


@pytest.mark.parametrize("target", ["jit", "ndarray"])
def test_every_byte_but_zero_is_true_in_a_kernel(target):
    raw, x = np.zeros_like(BYTES), np.zeros(len(BYTES))
    call = Kernel({"b": "boolean", "x": "1"}, statements="x = int(b) + 2*int(not b)", target=target)
    call = call.bind(b=raw.view(bool), x=x)
    call.run()
    raw[:] = BYTES
    call.run()
    assert x.tolist() == [2, 1, 1, 1, 1] * 13 and raw.tolist() == BYTES.tolist()
    Kernel({"b": "boolean"}, statements="b = not b", target=target).bind(b=raw.view(bool)).run()
    assert raw.tolist() == [1, 0, 0, 0, 0] * 13


def test_every_byte_but_zero_is_true_in_a_model():
    flags = Function("flags", {"n": "integer"}, "boolean", lambda n: BYTES.view(bool)[n])
    table = cells(65, "a : boolean\nb : boolean\nn : integer", every_step="n = int(a) + int(b) + int(flags(i))")
    table["groups"]["cells"]["values"] = {"a": BYTES.view(bool)}
    simulation = Model(table).with_functions(flags).start()
    simulation.set("cells", "b", BYTES.view(bool))
    simulation.run("0.1*ms")
    assert simulation.get("cells", "n").tolist() == [0, 3, 3, 3, 3] * 13


@pytest.mark.parametrize(("first", "second"), [((2, 3), (3, 2)), ((1, 2, 3), (3, 2))])
def test_shapes_that_disagree_are_not_paired(first, second):
    kernel = Kernel({"a": "1", "b": "1"}, expression="a - b")
    with pytest.raises(saltate.Error, match="shape"):
        kernel.bind(a=np.ones(first)).set(b=np.ones(second))
    assert kernel.bind(a=np.ones(first), b=np.ones(6)).evaluate().shape == (6,)


def test_a_row_with_a_column_gets_a_warning():
    with pytest.warns(saltate.ModelWarning, match="flat order"):
        Kernel({"a": "1", "b": "1"}, expression="a - b").bind(a=np.ones((6, 1)), b=np.ones((1, 6)))


def test_a_name_gives_a_kernel_its_own_random_numbers():
    def draws(name):
        return Kernel({"x": "1"}, expression="x + rand()", name=name).bind(x=np.zeros(5)).evaluate().tolist()

    assert draws("a") == draws("a") != draws("b")


@pytest.mark.parametrize("text", ["i*ms", "rand()*ms", "(1 + randn())*ms", "poisson(3)*ms"])
def test_text_for_each_element_is_refused_where_there_is_none(text):
    kernel = Kernel({"tau": Variable("second", shared=True)}, expression="tau")
    for attempt in (lambda: kernel.bind(tau=text), lambda: Quantity(1, text), lambda: Model(cells()).run(text)):
        with pytest.raises(saltate.Error):
            attempt()


@pytest.mark.parametrize("target", ["jit", "ndarray"])
@pytest.mark.parametrize("arguments", [{}, {"n": "integer"}])
def test_a_stateful_function_that_gives_one_number_is_called_for_each_element(target, arguments):
    counter = itertools.count()
    draw = Function("draw", arguments, "integer", lambda *_: next(counter), stateful=True)
    model = Model(cells(4, "n : integer", init=f"n = draw({'i' * len(arguments)})")).with_functions(draw)
    assert model.start(target=target).get("cells", "n").tolist() == [0, 1, 2, 3]


def test_a_model_is_written_as_cpp(tmp_path):
    model = Model({"duration": 0.001} | cells(init="v = twice(i*volt)"))
    text = "double twice(double x) { return x + x; }"
    model.with_functions(Function("twice", {"x": "volt"}, "volt", saltate.Cpp(text))).write_cpp(tmp_path)
    assert (tmp_path / "Makefile").is_file() and any(text in it.read_text() for it in tmp_path.rglob("*.cpp"))
    with pytest.raises(saltate.Error, match="twice"):
        model.with_functions(Function("twice", {"x": "volt"}, "volt", np.add)).write_cpp(tmp_path / "other")
