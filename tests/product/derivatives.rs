//! Derivatives of expressions and equations, against finite differences.

use ndarray::array;
use saltate::diagnostics::Kind;
use saltate::function::{Audience, Implementation};
use saltate::kernel::{KernelBuilder, Storage, Variable};
use saltate::units::{mV, ms, nS};
use saltate::{Function, Kernel, Method, Target};

use crate::{QUICK, assert_close, assert_refused};

/// The result, or else the outputs, of a kernel at one point.
fn at(kernel: &Kernel, point: &[(&str, f64)]) -> Vec<f64> {
    let mut values: Vec<[f64; 1]> = point.iter().map(|&(_, value)| [value]).collect();
    let mut call = kernel.broadcast();
    for ((name, _), value) in point.iter().zip(&mut values) {
        call.set(name, value).unwrap();
    }
    match kernel.result() {
        Some(_) => call.evaluate().unwrap().iter_si().map(|value| value.to_f64()).collect(),
        None => call.evaluate_outputs().unwrap().into_iter().collect(),
    }
}

/// Central differences of each of a kernel's values by each of some variables, row by row.
fn differences(kernel: &Kernel, point: &[(&str, f64)], by: &[&str]) -> Vec<f64> {
    let column = |by: &&str| {
        let step = 1e-6 * point.iter().find(|(name, _)| name == by).unwrap().1;
        let [low, high] = [-step, step].map(|shift| {
            let moved = point.iter().map(|&(name, value)| (name, if name == *by { value + shift } else { value }));
            at(kernel, &moved.collect::<Vec<_>>())
        });
        high.iter().zip(low).map(|(high, low)| (high - low) / (2.0 * step)).collect()
    };
    let columns: Vec<Vec<f64>> = by.iter().map(column).collect();
    (0..columns[0].len()).flat_map(|row| columns.iter().map(move |column| column[row])).collect()
}

#[test]
fn an_expression_has_first_and_higher_derivatives() {
    let soft = Function::builder("soft").argument("z", "1").returns("1").body("log1p(exp(z))").build().unwrap();
    let in_rust = Implementation::scalar(|call| Ok(call.arguments[0].to_f64().exp().ln_1p()));
    let base = Kernel::builder().input("x", "1").parameter("y", "1").statements("square = x*x");
    let base = base.function(soft.implement(Audience::Rust, in_rust).unwrap());
    let point = [("x", 0.7), ("y", 1.9)];
    for text in [
        "soft(square*y)/hypot(x, y)",
        "x**y*arctan2(x, y) + erf(x*y)",
        "where(x > y, sqrt(x - y), max(square, 0.1)*y**3) + floor(x)",
        "int(x > 0)*log(x)*sin(y) + int(x < 0)*log(-x)",
        "exprel(x*y)*rand()",
    ] {
        for target in QUICK {
            let compile = |description: KernelBuilder| description.expression(text).compile(target).unwrap();
            let (plain, by_x) = (compile(base.clone()), compile(base.clone().derivative("x")));
            let gradient = compile(base.clone().gradient(["x", "y"]));
            assert_close(&at(&by_x, &point), &differences(&plain, &point, &["x"]), 1e-7);
            assert_close(&at(&gradient, &point), &differences(&plain, &point, &["x", "y"]), 1e-7);
            let mixed = compile(base.clone().derivative("x").derivative("y"));
            assert_close(&at(&mixed, &point), &differences(&by_x, &point, &["y"]), 1e-7);
        }
    }
}

const NEURON: &str = "
    dv/dt = (I*sin(t/ms) - g*n**4*(v + 77*mV))/(100*pF) : volt
    dn/dt = alpha*(1 - n) - 0.125*exp(-(v + 65*mV)/(80*mV))*n/ms : 1
    alpha = 0.1/exprel(-(v + 55*mV)/(10*mV))/ms : Hz
    g : siemens (shared)
    I : amp";

#[test]
fn equations_give_their_right_hand_side_and_its_jacobians() {
    let point = [("v", -0.06), ("n", 0.4), ("g", 3e-7), ("I", 1e-10), ("t", 1e-3)];
    let base = Kernel::builder().equations(NEURON);
    for target in Target::available() {
        let sides = base.clone().right_hand_side().compile(target).unwrap();
        assert_close(&at(&sides, &point)[..1], &[(1e-10 * 1f64.sin() - 3e-7 * 0.0256 * 0.017) / 1e-10], 1e-12);
        let by_state = base.clone().jacobian().compile(target).unwrap();
        assert_close(&at(&by_state, &point), &differences(&sides, &point, &["v", "n"]), 1e-7);
        if target == Target::Jit {
            let by_others = base.clone().jacobian_by(["g", "I", "t"]).compile(target).unwrap();
            assert_close(&at(&by_others, &point), &differences(&sides, &point, &["g", "I", "t"]), 1e-7);
            assert_eq!((by_others.output_shape(), sides.output_shape()), (&[2, 3][..], &[2][..]));
        }
        let outputs: Vec<String> = by_state.outputs().map(|it| format!("{} : {}", it.name, it.dimension)).collect();
        assert_eq!(outputs[..2], ["d(dv/dt)/dv : hertz", "d(dv/dt)/dn : volt/second"]);
        assert_eq!(by_state.states().collect::<Vec<_>>(), ["v", "n"]);
        assert!(by_state.variables().all(|variable| !variable.written) && by_state.method().is_none());
    }
}

#[test]
fn outputs_come_before_the_axes_of_the_call() {
    let equations = "dv/dt = -v*g/nS/ms : volt (unless refractory)\ndw/dt = v/mV/ms : 1";
    let description = Kernel::builder().input("g", "siemens").input("not_refractory", "boolean").equations(equations);
    let kernel = description.right_hand_side().compile(Target::Jit).unwrap();
    let (v, g) = (array![[1.0], [2.0]] * mV, array![1.0, 2.0, 4.0] * nS);
    let call = kernel.broadcast().with("v", &v).unwrap().with("g", &g).unwrap();
    let mut call = call.with("not_refractory", &[true, true, false]).unwrap();
    let (outputs, mut flat) = (call.evaluate_outputs().unwrap(), [0.0; 12]);
    call.write_outputs(&mut flat).unwrap();
    assert_eq!((outputs.shape(), outputs.as_slice().unwrap()), (&[2, 2, 3][..], &flat[..]));
    assert_close(&flat, &[-1.0, -2.0, 0.0, -2.0, -4.0, 0.0, 1e3, 1e3, 1e3, 2e3, 2e3, 2e3], 1e-14);
    assert_refused(call.write_outputs(&mut [0.0; 6]), Kind::Model, "12 values");
    assert_refused(call.evaluate(), Kind::Model, "evaluate_outputs");
}

#[test]
fn a_derivative_goes_through_a_step_of_the_equations() {
    let point = [("v", 0.3), ("tau", 2e-3)];
    for method in [Method::Exact, Method::ExponentialEuler, Method::Rk4] {
        let base = Kernel::builder().equations("dv/dt = (1 - v)/tau : 1\ntau : second").dt(1.0 * ms).method(method);
        let plain = base.clone().expression("v").compile(Target::Jit).unwrap();
        let gradient = base.expression("v").gradient(["v", "tau"]).compile(Target::Jit).unwrap();
        assert_close(&at(&gradient, &point), &differences(&plain, &point, &["v", "tau"]), 1e-7);
    }
}

#[test]
fn what_has_no_derivative_is_named() {
    let opaque = Function::builder("opaque").argument("z", "1").returns("1").build().unwrap();
    let opaque = opaque.implement(Audience::Rust, Implementation::scalar(|_| Ok(2.0))).unwrap();
    let base = Kernel::builder().input("x", "1").input("k", "integer").constant("c", 2).function(opaque);
    let by = |text: &str, name: &str| base.clone().expression(text).derivative(name).compile(Target::Ndarray);
    assert_refused(by("opaque(x)", "x"), Kind::Model, "`opaque` has no derivative");
    assert_eq!(at(&by("opaque(c)*x", "x").unwrap(), &[]), [2.0]);
    assert_refused(by("x", "X"), Kind::Name, "did you mean `x`");
    assert_refused(by("x", "k"), Kind::Type, "integer");
    assert_refused(by("c*x", "c"), Kind::Model, "as a parameter");
    let compile = |description: KernelBuilder| description.compile(Target::Ndarray);
    assert_refused(compile(base.clone().derivative("x")), Kind::Model, "no expression");
    assert_refused(compile(base.clone().jacobian()), Kind::Model, "no differential equations");
    assert_refused(
        compile(base.clone().equations("dv/dt = xi_a/sqrt(ms) : 1").right_hand_side()),
        Kind::Model,
        "`xi_a`",
    );
    assert_refused(compile(Kernel::builder().equations(NEURON).jacobian_by(["alpha"])), Kind::Model, "subexpression");
    let narrow = base.variable(Variable::new("u", "1").stored_as(Storage::F32)).statements("u = x");
    assert_refused(compile(narrow.expression("u").derivative("x")), Kind::Model, "`u` is written and read back");
}

#[test]
fn cpp_text_states_its_units_and_its_time_step() {
    let text = Kernel::builder().equations("dv/dt = -v/ms : volt").dt(0.5 * ms).to_cpp("step").unwrap().text;
    assert!(text.contains("//   v is in volt\n// The time step dt is 500 us, which is 0.0005 in second"), "{text}");
    let text = Kernel::builder().equations(NEURON).jacobian().to_cpp("jacobian").unwrap().text;
    assert!(text.contains("//   d(dv/dt)/dv is in hertz\n"), "{text}");
}
