"""Random formulas on random shapes, strides and dtypes, against NumPy. A case's number is its seed."""

import numpy as np
import pytest
from scipy import special

from saltate import evaluate

FLOATS = ["f8", "f8", "f4", "f2", ">f8"]
INTEGERS = ["i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", ">i4"]

# Each rule is a form and what NumPy computes for it. `f`, `n` and `b` stand for a float, an integer and a boolean.
SMOOTH = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "arctan", "arcsinh", "abs")}
RULES = {
    "f": {
        **{f"{name}({{f}})": function for name, function in SMOOTH.items()},
        "erf({f})": special.erf,
        "erfc({f})": special.erfc,
        "({f} + {f})": np.add,
        "({f} - {n})": np.subtract,
        "({f}*{f})": np.multiply,
        "({f}/(1 + {f}**2))": lambda a, b: a / (1 + b**2),
        "({n}/4)": lambda n: n / 4,
        "exp(-abs({f}))": lambda a: np.exp(-abs(a)),
        "log2(1 + abs({f}))": lambda a: np.log2(1 + abs(a)),
        "sqrt(1 + abs({f}))": lambda a: np.sqrt(1 + abs(a)),
        "arccosh(2 + abs({f}))": lambda a: np.arccosh(2 + abs(a)),
        "arctanh(0.5*sin({f}))": lambda a: np.arctanh(0.5 * np.sin(a)),
        "arctan2({f}, 1 + abs({f}))": lambda a, b: np.arctan2(a, 1 + abs(b)),
        "hypot({f}, {f})": np.hypot,
        "minimum({f}, {f})": np.minimum,
        "max({f}, {n})": np.maximum,
        "clip({f}, -1, 2)": lambda a: np.clip(a, -1, 2),
        "where({b}, {f}, {f})": np.where,
        # What jumps takes only exact arguments, since the last digit of any other may differ from NumPy's.
        "round({n}/2)": lambda n: np.round(n / 2),
        "floor({n}/4)": lambda n: np.floor(n / 4),
    },
    "n": {
        "({n} + {n})": np.add,
        "({n}*{n})": np.multiply,
        "(-{n})": np.negative,
        "({n}//3)": lambda n: n // 3,
        "({n} % 5)": lambda n: n % 5,
        "int({b})": lambda b: b.astype(np.int64),
        "min({n}, {n})": np.minimum,
        "where({b}, {n}, {n})": np.where,
    },
    "b": {
        "({n} < {n})": np.less,
        "({n} == {n})": np.equal,
        "({b} and {b})": np.logical_and,
        "({b} or {b})": np.logical_or,
        "(not {b})": np.logical_not,
        "isfinite({f})": np.isfinite,
        "isnan({f})": np.isnan,
    },
}
WIDE = {"f": np.float64, "n": np.int64, "b": np.bool_}


def laid_out(random, numbers):
    """The same values with their axes in any order, and with gaps and reversals."""
    order, steps = random.permutation(numbers.ndim), random.choice([1, 1, 2, -1, -3], numbers.ndim)
    memory = np.zeros([numbers.shape[axis] * abs(steps[axis]) for axis in order], numbers.dtype)
    view = memory.transpose(np.argsort(order))[(*(slice(None, None, step) for step in steps), ...)]
    view[...] = numbers
    return view


def operand(random, kind, full_shape):
    axes = full_shape[random.integers(len(full_shape) + 1) :] if random.random() < 0.4 else full_shape
    shape = [1 if random.random() < 0.2 else length for length in axes]
    dtype = np.dtype({"f": random.choice(FLOATS), "n": random.choice(INTEGERS), "b": "?"}[kind])
    numbers = random.uniform(-3, 3, shape) if kind == "f" else random.integers(-9 * (dtype.kind == "i"), 10, shape)
    numbers = np.asarray(numbers % 2 if kind == "b" else numbers).astype(dtype)
    if numbers.ndim == 0 and random.random() < 0.5:
        return numbers.item()
    return [numbers, np.array(numbers, order="F"), laid_out(random, numbers)][random.integers(3)]


def formula(random, kind, depth, shape, values):
    """Its text and NumPy's result. It adds its variables to `values`."""
    if depth == 0:
        name = f"{kind}_{random.integers(3)}"
        if name not in values:
            values[name] = operand(random, kind, shape)
        return name, np.asarray(values[name], WIDE[kind])
    form = random.choice(list(RULES[kind]))
    head, *holes = form.split("{")
    parts = [formula(random, hole[0], random.integers(depth // 2, depth), shape, values) for hole in holes]
    text = head + "".join(part + hole[2:] for (part, _), hole in zip(parts, holes, strict=True))
    return text, np.asarray(RULES[kind][form](*(result for _, result in parts)))


@pytest.mark.parametrize("seed", range(300))
def test_a_random_formula_gives_what_numpy_does(seed):
    random, values = np.random.default_rng(seed), {}
    shape = random.choice([0, 1, 2, 3, 5, 17], random.integers(5), p=[0.02, 0.13, 0.25, 0.25, 0.2, 0.15]).tolist()
    if len(shape) in (1, 2) and random.random() < 0.4:
        shape[random.integers(len(shape))] = int(random.integers(1000, 5000))
    text, expected = formula(random, random.choice(list("fffnb")), 4, shape, values)

    found = np.asarray(evaluate(text, values))
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype), text
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-10, err_msg=text)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=text)

    out = laid_out(random, np.zeros_like(found))
    evaluate(text, values, out=out, target="ndarray")
    assert out.tobytes() == found.tobytes(), text

    reduction = random.choice(["any", "all", "sum"] if found.dtype == bool else ["sum", "mean", "min", "max"])
    if found.size:
        reduced, wanted = evaluate(f"{reduction}({text})", values).item(), getattr(found, reduction)().item()
        assert type(reduced) is type(wanted), text
        assert reduced == pytest.approx(wanted, rel=0, abs=1e-14 * np.abs(found, dtype=float).sum()), text
