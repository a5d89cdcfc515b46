//! Kernels on arrays of any shape, strides and type, with reductions and threads.

use ndarray::{Array1, Array2, ArrayD, ArrayViewMutD, Axis, IxDyn, ShapeBuilder, Slice, array, s};
use rand::prelude::*;
use saltate::diagnostics::Kind;
use saltate::kernel::{Broadcast, Operand, Reduction, Storage, Variable};
use saltate::units::{mV, ms};
use saltate::{Kernel, Scalar, Target};

use crate::{QUICK, assert_refused};

fn formula(expression: &str, target: Target) -> Kernel {
    Kernel::builder().input("a", "1").input("b", "1").expression(expression).compile(target).unwrap()
}

fn floats(call: &mut Broadcast<'_>) -> ArrayD<f64> {
    call.evaluate().unwrap().into_quantity().si().to_owned()
}

/// An array that a view of some shape is cut from, with gaps, reversed axes and either order.
struct Backing<T> {
    array: ArrayD<T>,
    steps: Vec<isize>,
}

impl<T> Backing<T> {
    fn random(rng: &mut StdRng, shape: &[usize], is_fortran: bool, make: fn(u8) -> T) -> Self {
        let has_gaps = rng.random_bool(0.4);
        let steps: Vec<isize> =
            shape.iter().map(|_| if has_gaps { *[1, 2, -1, -2].choose(rng).unwrap() } else { 1 }).collect();
        let lengths: Vec<usize> = shape.iter().zip(&steps).map(|(length, step)| length * step.unsigned_abs()).collect();
        Self { array: ArrayD::from_shape_simple_fn(IxDyn(&lengths).set_f(is_fortran), || make(rng.random())), steps }
    }

    fn view(&mut self) -> ArrayViewMutD<'_, T> {
        self.array.slice_each_axis_mut(|axis| Slice::new(0, None, self.steps[axis.axis.index()]))
    }
}

#[test]
fn random_shapes_strides_and_types_give_what_a_plain_loop_gives() {
    let mut rng = StdRng::seed_from_u64(16);
    let description = Kernel::builder().input("a", "1").input("b", "1").input("k", "integer").state("v", "1");
    let kernels: Vec<Vec<Kernel>> = ["v = v*2 + a", "v = v*2 + a + i"]
        .map(|text| {
            QUICK.map(|it| description.clone().statements(text).expression("v - b*k").compile(it).unwrap()).into()
        })
        .into();
    for round in 0..300 {
        let mut shape: Vec<usize> =
            (0..rng.random_range(0..6)).map(|_| *[1, 2, 3, 3, 5].choose(&mut rng).unwrap()).collect();
        match shape.len() {
            1..=3 if round % 7 == 0 => *shape.choose_mut(&mut rng).unwrap() = 1100,
            1.. if round % 29 == 0 => *shape.choose_mut(&mut rng).unwrap() = 0,
            _ => {}
        }
        let [of_a, of_b, of_k] = [(); 3].map(|()| {
            let skipped = if rng.random() { 0 } else { rng.random_range(0..=shape.len()) };
            shape[skipped..].iter().map(|&length| if rng.random_bool(0.3) { 1 } else { length }).collect::<Vec<_>>()
        });
        let orders = [(); 5].map(|()| if round % 3 == 0 { true } else { rng.random_bool(0.3) });
        let mut a = Backing::random(&mut rng, &of_a, orders[0], f64::from);
        let mut b = Backing::random(&mut rng, &of_b, orders[1], |it| f32::from(it) / 4.0);
        let mut k = Backing::random(&mut rng, &of_k, orders[2], |it| it as i8);
        let mut v = Backing::random(&mut rng, &shape, orders[3], f64::from);
        let mut out = Backing::random(&mut rng, &shape, orders[4], f32::from);
        let (a, b, k, counts) = (a.view(), b.view(), k.view(), round % 4 == 1);

        let indices = ArrayD::from_shape_vec(&shape[..], (0..v.view().len()).map(|it| it as f64).collect()).unwrap();
        let new_v = &v.view() * 2.0 + &a + indices * f64::from(counts);
        let expected = &new_v - &(&b.mapv(f64::from) * &k.mapv(f64::from));
        let call = kernels[usize::from(counts)][round / 4 % 2].broadcast().with("a", a).unwrap();
        let mut call = call.with("b", b.view()).unwrap().with("k", k.view()).unwrap().with("v", v.view()).unwrap();
        assert_eq!(call.shape().unwrap(), shape);
        match round % 5 {
            0 | 1 => assert_eq!(floats(&mut call), expected, "{round}"),
            2 => assert_eq!(call.reduce(Reduction::Sum).unwrap().si.to_f64(), expected.sum(), "{round}"),
            _ => {
                call.with_result(out.view()).unwrap().run().unwrap();
                assert_eq!(out.view(), expected.mapv(|it| it as f32), "{round}");
                assert_eq!(v.view(), new_v, "{round}");
                continue;
            }
        }
        drop(call);
        assert_eq!(v.view(), new_v, "{round}");
    }
}

#[test]
fn single_values_go_with_any_shape_and_fortrans_order_is_kept() {
    for target in Target::available() {
        let kernel = formula("a - b", target);
        let (table, bytes) = (array![[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], array![0_u8, 255]);
        let mut call = kernel.broadcast().with("a", 5).unwrap().with("b", true).unwrap();
        assert_eq!(floats(&mut call), ndarray::arr0(4.0).into_dyn());
        call.set("a", table.t()).unwrap();
        call.set("b", Operand::truths(bytes.view())).unwrap();
        let values = floats(&mut call);
        assert!(values.t().is_standard_layout());
        assert_eq!(values, array![[1.0, 3.0], [2.0, 4.0], [3.0, 5.0]].into_dyn());
        let mut out = [0.0; 3000];
        let mut call = call.unbind().with("a", 2.5).unwrap().with("b", &[u64::MAX]).unwrap();
        call.set_result(Operand::shaped_mut(&mut out, &[1000, 3]).unwrap()).unwrap();
        call.run().unwrap();
        drop(call);
        assert_eq!(out, [2.5 - u64::MAX as f64; 3000]);
    }
}

#[test]
fn whatever_does_not_fit_is_refused_before_anything_is_written() {
    let description = Kernel::builder().state("v", "volt").parameter("gain", "1").input("on", "boolean");
    let description = description.variable(Variable::new("k", "integer").stored_as(Storage::I32));
    let kernel = description.statements("v += gain*mV*on").expression("k").compile(Target::Jit).unwrap();
    let new = || kernel.broadcast();
    assert_refused(new().with("v", &mut (array![1.0] * ms)), Kind::Unit, "in volt");
    assert_refused(new().with("v", 1.0 * mV), Kind::Type, "mutably");
    assert_refused(new().with("v", &[1.0]), Kind::Type, "mutably");
    assert_refused(new().with("v", &mut [1.0_f32]), Kind::Type, "f32");
    assert_refused(new().with("k", &[1.0, 2.0]), Kind::Type, "these values are f64");
    assert_refused(new().with("k", &[1_i64, 1 << 40]), Kind::Type, "cannot hold 1099511627776");
    assert_refused(new().with("k", 0.5), Kind::Type, "cannot hold 0.5");
    assert_refused(new().with("on", &[0_u8, 1]), Kind::Type, "u8");
    assert_refused(new().with("gain", &[1.0, 2.0]), Kind::Model, "one value");
    assert_refused(new().with_result(&mut [0_i32]), Kind::Type, "the result is stored as i64");
    assert_refused(new().set_at(4, 1.0), Kind::Name, "index 4");
    assert_refused(new().run(), Kind::Model, "no values");
    assert_refused(Operand::shaped(&[1.0], &[2, 3]), Kind::Model, "[2, 3]");

    let (mut v, on) = (Array2::<f64>::zeros((2, 3)), Array2::from_elem((3, 2), true));
    let mut call = new().with("v", &mut v).unwrap().with("gain", 1).unwrap().with("k", 1).unwrap();
    call.set("on", &on).unwrap();
    assert_refused(
        call.evaluate(),
        Kind::Model,
        "`on` has the shape [3, 2], which does not broadcast with the [2, 3] of `v`",
    );
    call.set("on", Operand::shaped(&[true; 4], &[4, 1, 1]).unwrap()).unwrap();
    assert_refused(call.evaluate(), Kind::Model, "`v` is written, so it needs the whole shape [4, 2, 3]");
    call.set("on", true).unwrap();
    assert_refused(call.run(), Kind::Model, "the result has no array");
    drop(call);
    assert_eq!(v.sum(), 0.0);

    let (long, product) = (Array1::<f64>::zeros(100_000), formula("a*b", Target::Jit));
    let mut call = product.broadcast().with("a", &long).unwrap().with("b", long.view().insert_axis(Axis(1))).unwrap();
    assert_refused(call.evaluate(), Kind::Limit, "elements");
    let indirect = Kernel::builder().input("j", "integer").variable(Variable::new("x", "1").through("j"));
    assert_refused(indirect.compile(Target::Jit).unwrap().broadcast().run(), Kind::Model, "through");
}

#[test]
fn reductions_have_their_units_and_their_types() {
    let v: Vec<f64> = (0..5000).map(|it| f64::from(it - 1000) / 1024.0).collect();
    let reduce = |text: &str, reduction: &str, values: &[f64]| {
        let kernel = Kernel::builder().input("v", "volt").expression(text).compile(Target::Jit).unwrap();
        kernel.broadcast().with("v", values).unwrap().reduce(reduction.parse().unwrap())
    };
    for (text, reduction, shown) in [
        ("v*1024", "sum", "7.4975 Mvolt"),
        ("v*1024", "mean", "1.4995 kvolt"),
        ("v*1024", "min", "-1 kvolt"),
        ("-abs(v)*1024 - 1*volt", "max", "-1 volt"),
        ("v", "sum", "7.32177734375 kvolt"),
        ("v", "min", "-976.5625 mV"),
        ("v", "all", "False"),
        ("v", "any", "True"),
        ("v > 0", "sum", "3999"),
        ("v < 0", "mean", "0.2"),
        ("v > 0", "min", "False"),
        ("v > 0", "max", "True"),
        ("i == 4999", "any", "True"),
        ("i < 4999", "all", "False"),
        ("i < 5000", "all", "True"),
        ("i", "sum", "12497500"),
        ("(2**62 + i) > 0", "sum", "5000"),
        ("7 - i", "min", "-4992"),
        ("7 - i", "max", "7"),
        ("i", "all", "False"),
        ("where(i == 3000, inf, -inf)", "max", "inf"),
    ] {
        assert_eq!(reduce(text, reduction, &v).unwrap().to_string(), shown, "{reduction} of {text}");
    }
    assert_eq!(reduce("2**62 + 0*i", "mean", &v).unwrap().si, Scalar::Float(2f64.powi(62)));
    for (reduction, at) in [("min", 0), ("max", 2047), ("min", 4999), ("sum", 17)] {
        assert!(reduce(&format!("where(i == {at}, log(-1), i)"), reduction, &v).unwrap().si.to_f64().is_nan());
    }
    let none = ["sum", "any", "all"].map(|reduction| reduce("v", reduction, &[]).unwrap().to_string());
    assert_eq!(none, ["0 volt", "False", "True"]);
    assert!(reduce("v", "mean", &[]).unwrap().si.to_f64().is_nan());
    assert_refused(reduce("v", "min", &[]), Kind::Model, "no elements");
}

#[test]
fn a_sum_is_pairwise() {
    // Added one by one, these would be off by 1e-11.
    let (kernel, count) = (formula("a*b", Target::Jit), 1 << 20);
    let (ones, tenths) = (Array2::<u8>::ones((1 << 10, 1)), vec![0.1; 1 << 10]);
    let sum = kernel.broadcast().with("a", &ones).unwrap().with("b", &tenths).unwrap().reduce(Reduction::Sum).unwrap();
    assert!((sum.si.to_f64() / (0.1 * f64::from(count)) - 1.0).abs() <= 2.0 * f64::EPSILON);

    // An array that is summed as it stands gives the same bits, stretched or not, and on threads too.
    let (copy, whole) = (formula("b", Target::Jit), vec![0.1; 1 << 20]);
    let mut call = copy.broadcast().with("a", &ones).unwrap().with("b", &tenths).unwrap();
    call.set_threads(2);
    assert_eq!(call.reduce(Reduction::Sum).unwrap(), sum);
    assert_eq!(call.with("a", 1).unwrap().with("b", &whole).unwrap().reduce(Reduction::Sum).unwrap(), sum);
}

#[test]
fn neither_threads_nor_targets_nor_layouts_change_a_bit() {
    // Each term counts as costly, so that few elements are enough for three threads.
    let terms: Vec<String> = (1..=12).map(|n| format!("sin({n}*x)")).collect();
    let description = Kernel::builder().input("x", "1").state("v", "1").parameter("gain", "1").condition("v > 0.999");
    let description = description.statements("v = gain*rand()").expression(&format!("v*({})", terms.join(" + ")));
    let x = Array2::from_shape_fn((201, 203), |(row, column)| (row * 203 + column) as f64 / 7.0);
    let transposed = x.t().as_standard_layout().into_owned();
    let outcome = |target: Target, threads: usize, is_strided: bool| {
        let (kernel, mut v) = (description.compile(target).unwrap(), Array2::<f64>::zeros((201, 406)));
        let mut out = x.clone();
        let mut call = kernel.broadcast().with("gain", 1.0).unwrap().with_result(&mut out).unwrap();
        call.set("x", if is_strided { transposed.t() } else { x.view() }).unwrap();
        call.set("v", if is_strided { v.slice_mut(s![.., ..;2]) } else { v.slice_mut(s![.., ..203]) }).unwrap();
        call.set_threads(threads);
        let (selected, sum) = (call.run().unwrap().to_vec(), call.reduce(Reduction::Sum).unwrap());
        drop(call);
        (selected, sum, out, v.fold(0, |bits, value| bits ^ value.to_bits()))
    };
    let expected = outcome(Target::Jit, 1, false);
    assert!(expected.0.len() > 10 && expected.0.is_sorted());
    for (target, threads, is_strided) in [(Target::Jit, 3, false), (Target::Jit, 0, true), (Target::Cpp, 2, false)] {
        assert!(outcome(target, threads, is_strided) == expected, "{target} on {threads}");
    }
}

/// `x` is reduced where it lies, and any other expression block by block.
#[test]
fn a_finished_array_reduces_as_a_computed_one() {
    let compile = |unit, text| Kernel::builder().input("x", unit).expression(text).compile(Target::Jit).unwrap();
    let floats = [compile("1", "x"), compile("1", "where(i >= 0, x, 1.0)")];
    let truths = [compile("boolean", "x"), compile("boolean", "x and i >= 0")];
    let reductions = ["sum", "mean", "min", "max", "any", "all"].map(|name| name.parse::<Reduction>().unwrap());
    for (len, odd) in [(1, 0), (70, 3), (70, 40), (70, 69), (20_000, 0), (20_000, 2048), (20_000, 19_999)] {
        let one_differs =
            |usual: f64, other: f64| Vec::from_iter((0..len).map(|at| if at == odd { other } else { usual }));
        let reduce =
            |kernel: &Kernel, x: Operand<'_>, how| kernel.broadcast().with("x", x).unwrap().reduce(how).unwrap().si;
        for (usual, other) in [(0.1, -3.0), (0.1, 0.0), (0.0, 0.1), (0.0, -0.0), (-0.0, 0.0), (-1.0, -0.5)] {
            let x = one_differs(usual, other);
            let expected = [x.iter().min_by(|a, b| a.total_cmp(b)), x.iter().max_by(|a, b| a.total_cmp(b))];
            for how in reductions {
                let [finished, computed] = floats.each_ref().map(|kernel| reduce(kernel, (&x).into(), how).to_bits());
                assert_eq!(finished, computed, "{how} of {len} with {other} at {odd}");
                if let Some(at) = [Reduction::Min, Reduction::Max].iter().position(|&it| it == how) {
                    assert_eq!(finished, expected[at].unwrap().to_bits(), "{how} of {len} with {other} at {odd}");
                }
            }
        }
        for (usual, other) in [(0.0, 2.0), (128.0, 0.0), (1.0, 255.0), (0.0, 0.0)] {
            let bytes = ndarray::Array::from_iter(one_differs(usual, other).into_iter().map(|it| it as u8));
            let count = bytes.iter().filter(|&&byte| byte != 0).count();
            let booleans = bytes.mapv(|byte| byte != 0);
            for kernel in &truths {
                let both = |how| [Operand::truths(bytes.view()), (&booleans).into()].map(|x| reduce(kernel, x, how));
                assert_eq!(both(Reduction::Sum), [Scalar::Integer(count as i64); 2]);
                assert_eq!(both(Reduction::Any), [Scalar::Boolean(count > 0); 2]);
                assert_eq!(both(Reduction::All), [Scalar::Boolean(count == len); 2]);
            }
        }
    }
}

#[test]
fn a_reduction_does_not_cut_short_what_else_the_kernel_does() {
    let description = Kernel::builder().state("v", "1").variable(Variable::new("count", "integer").shared());
    let kernel = description.statements("v += 1; count += 1").expression("v > 0").compile(Target::Jit).unwrap();
    let (mut v, mut count) = (vec![0.0; 5000], [0_i64]);
    let call = kernel.broadcast().with("v", &mut v).unwrap().with("count", &mut count);
    assert_eq!(call.unwrap().reduce(Reduction::Any).unwrap().si, Scalar::Boolean(true));
    assert_eq!((v[4999], count), (1.0, [5000]));
}

#[test]
fn only_long_polynomials_that_feed_no_jump_are_fused() {
    fn written(x: f64) -> f64 {
        0.9 - ((0.3 * x + 0.7) * x - 1.1) * x
    }
    type Formula = fn(f64) -> f64;
    let cases: [(&str, Formula); 5] = [
        ("0.9 - ((0.3*a + 0.7)*a - 1.1)*a", |x| (-0.3_f64.mul_add(x, 0.7).mul_add(x, -1.1)).mul_add(x, 0.9)),
        ("0.9 + a*(-1.1 + a*(0.7 + a*0.3))", |x| 0.3_f64.mul_add(x, 0.7).mul_add(x, -1.1).mul_add(x, 0.9)),
        ("(0.3*a + 0.7)*a - 1.1", |x| (0.3 * x + 0.7) * x - 1.1),
        ("floor(2.0**60*(0.9 - ((0.3*a + 0.7)*a - 1.1)*a))", |x| (2_f64.powi(60) * written(x)).floor()),
        ("((0.3*a + 0.7)*b - 1.1)*a + 0.9", |x| ((0.3 * x + 0.7) * x - 1.1) * x + 0.9),
    ];
    let x = Array1::linspace(-2.0, 2.0, 101);
    assert_ne!(x.mapv(cases[0].1), x.mapv(written));
    for (text, expected) in cases {
        for target in QUICK {
            let mut y = Array1::<f64>::zeros(x.len());
            let call = formula(text, target).broadcast().with("a", &x).unwrap().with("b", &x).unwrap();
            call.with_result(&mut y).unwrap().run().unwrap();
            assert_eq!(y, x.mapv(expected), "{text}");
        }
    }
}
