//! The built-in functions that Brian lacks: their units, their types, and their names in a user's hands.

use saltate::diagnostics::Kind;
use saltate::{Function, Kernel, Model, Scalar, Target, evaluate};

use crate::{assert_close, assert_refused, si};

const NAMES: &str =
    "where min max minimum maximum round arctan2 hypot log2 erf erfc arcsinh arccosh arctanh isnan isfinite";

#[test]
fn each_has_its_unit_and_its_type() {
    for (text, shown) in [
        ("where(1 > 2, 3*mV, 0)", "0 volt"),
        ("where(True, inf, 2*ms) > 1*second", "True"),
        ("where(True, 1, 2.5)", "1"),
        ("where(False, log(-1), True)", "1"),
        ("where(False, True, False)", "False"),
        ("min(inf, 3*mV)", "3 mV"),
        ("max(0, -3*mV) + maximum(1*mV, 2*mV)", "2 mV"),
        ("minimum(9007199254740993, 9007199254740994)", "9007199254740993"),
        ("isnan(max(1, log(-1))) and isnan(min(log(-1), 1))", "True"),
        ("round(2.5) + 10*round(3.5)", "42"),
        ("round(9007199254740993)", "9007199254740993"),
        ("round(2600*mV)", "3 volt"),
        ("hypot(3*um, 4*um)", "5 um"),
        ("arctan2(0, -1*mV) == pi", "True"),
        ("isfinite(2*ms) and isfinite(3) and not isfinite(inf*mV)", "True"),
    ] {
        assert_eq!(evaluate(text).unwrap().to_string(), shown, "{text}");
    }
    assert_eq!(evaluate("where(True, 1, 2.5)").unwrap().si, Scalar::Float(1.0));
    for text in ["where(True, mV, ms)", "min(1, mV)", "hypot(mV, 1)", "arctan2(mV, ms)", "erf(mV)", "log2(ms)"] {
        assert_refused(evaluate(text), Kind::Unit, " in ");
    }
    assert_refused(evaluate("where(1, 2, 3)"), Kind::Type, "!= 0");
    assert_refused(evaluate("max(1, 2, 3)"), Kind::Type, "max(a, max(b, c))");
    assert_refused(evaluate("1 if True else 2"), Kind::Syntax, "where(condition, a, b)");
}

#[test]
fn each_computes_the_function_of_its_name_on_every_target() {
    let x: f64 = 0.6;
    let cases = [
        ("log2(x)", x.log2()),
        ("erf(x)", 0.6038560908479259),
        ("erfc(x)", 0.3961439091520741),
        ("arcsinh(x)", x.asinh()),
        ("arccosh(1 + x)", (1.0 + x).acosh()),
        ("arctanh(x)", x.atanh()),
        ("arctan2(x, -2)", x.atan2(-2.0)),
        ("hypot(x, 2)", x.hypot(2.0)),
        ("round(x) + min(x, 0.5) + max(x, 2)", 3.5),
        ("where(isnan(x) or not isfinite(x), 1, x)", x),
    ];
    let terms: Vec<String> =
        cases.iter().enumerate().map(|(at, (text, _))| format!("int(i == {at})*({text})")).collect();
    let description = Kernel::builder().input("x", "1").expression(&terms.join(" + "));
    for target in Target::available() {
        let values = description.compile(target).unwrap().call().with("x", &[x; 10]).unwrap().evaluate().unwrap();
        assert_close(&values.into_quantity().si().to_vec(), &cases.map(|(_, value)| value), 1e-15);
    }
}

#[test]
fn a_name_of_the_users_keeps_its_meaning_without_a_word() {
    for name in NAMES.split(' ') {
        for (globals, equations, init) in [
            (String::new(), format!("{name} : 1"), format!("{name} = 7; y = {name}")),
            (String::new(), format!("{name} = 7 : 1"), format!("y = {name}")),
            (String::new(), String::new(), format!("{name} = 3; {name} += 4; y = {name}")),
            (format!("constants = {{ a = '{name}', {name} = 7 }}"), String::new(), format!("y = (a + {name})/2")),
            (
                format!("functions.{name} = {{ args = ['{name} : 1'], returns = '1', body = '{name} + 1' }}"),
                String::new(),
                format!("y = {name}(6)"),
            ),
        ] {
            let text =
                format!("{globals}\n[groups.g]\nsize = 1\nequations = '''y : 1\n{equations}'''\ninit = '{init}'");
            let model: Model = text.parse().unwrap();
            assert_eq!(model.check(), [], "{text}");
            assert_eq!(si(&model.compile(Target::Ndarray).unwrap().start().unwrap(), "g", "y"), [7.0], "{text}");
        }
    }
    let own = Function::builder("round").argument("x", "1").returns("1").body("floor(x + 0.5)").build().unwrap();
    let description = Kernel::builder().function(own).input("max", "1").expression("max(round(max), 0)");
    let kernel = description.compile(Target::Cpp).unwrap();
    let values = kernel.call().with("max", &[2.5, -4.0]).unwrap().evaluate().unwrap();
    assert_eq!((values.into_quantity().si().to_vec(), kernel.warnings()), (vec![3.0, 0.0], &[][..]));
}
