//! Arithmetic that would mislead: integers that overflow, and guards beside NaN.

use saltate::diagnostics::Kind;
use saltate::units::ms;
use saltate::{Function, Kernel, Method, Scalar, Target, evaluate, evaluate_with_warnings};

use crate::{QUICK, assert_close, assert_refused};

#[test]
fn a_power_of_constants_that_does_not_fit_is_a_float() {
    for (text, expected) in [
        ("10**18", Scalar::Integer(10_i64.pow(18))),
        ("(-2)**63", Scalar::Integer(i64::MIN)),
        ("(-1)**9000000001", Scalar::Integer(-1)),
        ("2**63", Scalar::Float(2f64.powi(63))),
        ("10**23", Scalar::Float(1e23)),
        ("1/10**(20 + 3)", Scalar::Float(1.0 / 1e23)),
        ("(-2)**201", Scalar::Float(-(2f64.powi(201)))),
        ("(-3)**9007199254740993", Scalar::Float(f64::NEG_INFINITY)),
    ] {
        let (value, warnings) = evaluate_with_warnings(text).unwrap();
        assert_eq!((value.si, warnings), (expected, Vec::new()), "{text}");
    }
    let kernel = Kernel::builder().constant("n", 23).input("k", "integer").expression("k*10**n");
    let values = kernel.compile(Target::Jit).unwrap().call().with("k", &[6_i64]).unwrap().evaluate().unwrap();
    assert_eq!(values.iter_si().next(), Some(Scalar::Float(6.0 * 1e23)));
}

#[test]
fn any_other_overflow_of_constants_gets_one_warning() {
    let least = "(-9223372036854775807 - 1)";
    for text in [
        "10**18*10*10*10",
        "2**62 + 2**62",
        "-2**62 - 2**62 - 1",
        &format!("-{least}"),
        &format!("abs({least})"),
        &format!("{least}//-1"),
        "int(1e19)",
        "int(inf)",
        "timestep(1e30*second, ms)",
    ] {
        let (_, warnings) = evaluate_with_warnings(text).unwrap();
        assert!(matches!(&warnings[..], [only] if only.message().contains("overflows")), "{text}: {warnings:?}");
    }
    assert_eq!(evaluate_with_warnings(&format!("int({least}) + 2**62")).unwrap().1, []);
    let cube = Function::builder("cube").argument("k", "integer").returns("integer").body("k**3").build().unwrap();
    let kernel = Kernel::builder().function(cube).expression("cube(10**7)").compile(Target::Ndarray).unwrap();
    assert_eq!(kernel.warnings().len(), 1);
    let huge = Function::builder("huge").argument("x", "1").returns("1").body("2**62*4*x").build().unwrap();
    let kernel = Kernel::builder().function(huge).expression("huge(i)").compile(Target::Ndarray).unwrap();
    assert_eq!(kernel.warnings()[0].location().unwrap().text(), "2**62*4");
}

#[test]
fn a_guard_makes_its_whole_product_zero() {
    let x = [-1.0, 0.0, f64::NAN, 4.0];
    let scaled = Function::builder("scaled").argument("a", "1").argument("b", "1").returns("1").body("a*b");
    let description = Kernel::builder().input("x", "1").constant("off", false).function(scaled.build().unwrap());
    let description = description.equations("on = int(x > 0) : 1").statements("gate = 2*int(x > 0)");
    for (text, last) in [
        ("sqrt(x)*int(x > 0)", 2.0),
        ("int(x > 0)*sqrt(x)/x", 0.5),
        ("-int(x > 0)*3*(1/x)", -0.75),
        ("sqrt(x)*(2*int(x >= 0))*int(x != 0)/x", 1.0),
        ("int(x > 0)/x + int(off)*inf", 0.25),
        ("on*sqrt(x)", 2.0),
        ("gate/x", 0.5),
        ("scaled(int(x > 0), sqrt(x))", 2.0),
    ] {
        for target in QUICK.into_iter().chain((last == 1.0).then_some(Target::Cpp)) {
            let kernel = description.clone().expression(text).compile(target).unwrap();
            let values = kernel.call().with("x", &x).unwrap().evaluate().unwrap().into_quantity();
            assert_eq!(values.si().to_vec(), [0.0, 0.0, 0.0, last], "{text} on {target}");
        }
    }
    for (text, expected) in [("-int(1 > 2)*log(-1)/0", "0"), ("1/int(False)", "inf"), ("int(2 > 1)*inf", "inf")] {
        assert_eq!(evaluate(text).unwrap().to_string(), expected, "{text}");
        let constant = Kernel::builder().constant("c", text).expression("c").compile(Target::Ndarray).unwrap();
        assert_eq!(constant.call().evaluate().unwrap().iter_si().next(), Some(evaluate(text).unwrap().si));
    }
}

#[test]
fn a_guard_holds_under_every_method() {
    use Method::*;
    for method in [Exact, ExponentialEuler, Euler, Rk2, Rk4, Heun, Milstein] {
        let noise = if matches!(method, Euler | Heun | Milstein) { "+ int(tau > 1*second)*xi/sqrt(tau)" } else { "" };
        let equations = format!("dv/dt = int(tau > 0*ms)*(2 - v)/tau {noise} : 1\ntau : second");
        let kernel =
            Kernel::builder().equations(&equations).dt(0.001 * ms).method(method).compile(Target::Jit).unwrap();
        let mut v = [1.0; 3];
        kernel.call().with("v", &mut v).unwrap().with("tau", &[0.0, f64::NAN, 1e-3]).unwrap().run().unwrap();
        assert_close(&v, &[1.0, 1.0, 1.001], 1e-6);
    }
}

#[test]
fn a_guard_does_not_change_the_default_method() {
    let method = |equations: &str| {
        let description = Kernel::builder().input("on", "boolean").equations(equations).dt(1.0 * ms);
        description.compile(Target::Ndarray).unwrap().method().unwrap()
    };
    assert_eq!(method("dx/dt = -x/ms + int(on)*(1 - x)/ms : 1"), Method::Exact);
    assert_eq!(method("dx/dt = int(on)*(y - x)/ms : 1\ndy/dt = int(on)*(x - y)/ms : 1"), Method::Euler);
    assert_eq!(method("dx/dt = -int(x > 0)*x/ms : 1"), Method::Euler);
}

#[test]
fn a_lone_value_has_no_element_and_no_step() {
    assert_refused(evaluate("2*i"), Kind::Name, "index of an element");
    assert_refused(evaluate("(t_in_timesteps)"), Kind::Name, "number of a step");
}
