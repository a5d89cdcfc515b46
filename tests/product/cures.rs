//! Help must lead to what was meant, and never to another model that passes the check.

use saltate::kernel::KernelBuilder;
use saltate::{Kernel, Target};

fn described() -> KernelBuilder {
    Kernel::builder().input("u", "volt").input("I", "amp").input("tau", "second").input("k", "1").dt("1*ms")
}

fn first_help(description: KernelBuilder) -> String {
    description.compile(Target::Ndarray).unwrap_err().diagnostics()[0].help().unwrap_or_default().to_owned()
}

fn help(expression: &str) -> String {
    first_help(described().expression(expression))
}

#[test]
fn a_divisor_gets_its_parentheses() {
    for (text, cure) in [
        ("exp(u/18*mV)", "`/(18*mV)`"),
        ("exp(-(u + 5*mV)/18*mV*k)", "`/(18*mV)`"),
        ("1 + u/18*mV", "`/(18*mV)`"),
        ("exp(u**2/2*mV**2)", "`/(2*mV**2)`"),
        ("exp(t/2*tau)", "`/(2*tau)`"),
        ("exp(u/5*mV - u/8*mV)", "`/(5*mV)` and `/(8*mV)`"),
        ("exp(u/18*mV*k*I)", "`/(18*mV)`"),
        ("u/tau > I/cm**2/1*uF/cm**2", "`/(1*uF/cm**2)`"),
        ("1/10*ms > 1/2*Hz", "`/(10*ms)`"),
        ("exp(u/18)", "`/(18*mV)` or `/(18*volt)`?"),
    ] {
        assert!(help(text).ends_with(cure), "{text}: {}", help(text));
    }
    for (slope, cure) in [
        ("-v/10*ms", "`/(10*ms)`"),
        ("-v/10*ms + I/200*pF", "`/(10*ms)` and `/(200*pF)`"),
        ("u*sqrt(2/10*ms)*xi", "`/(10*ms)`"),
        ("-v/10", "`/(10*ms)` or `/(10*second)`?"),
    ] {
        let help = first_help(described().equations(&format!("dv/dt = {slope} : volt")));
        assert!(help.ends_with(cure), "{slope}: {help}");
    }
}

#[test]
fn no_cure_is_code_that_only_silences_the_check() {
    for text in ["u + I", "u > k", "exp(u*u)", "exp(u*I/tau)", "I + u/tau"] {
        assert!(!help(text).contains('`'), "{text}: {}", help(text));
    }
    assert!(help("u > -0.065").ends_with("`-0.065*mV` or `-0.065*volt`"));
}

#[test]
fn a_name_from_elsewhere_keeps_its_meaning() {
    for (text, cure) in [
        ("u/hour", "an hour is `(3600*second)`"),
        ("5*min", "a minute is `(60*second)`"),
        ("5*mg", "did you mean `mgram`?"),
        ("5*kg", "did you mean `kilogram`?"),
        ("5*ns", "did you mean `nsecond` or `nS`?"),
        ("5*mHz", "did you mean `mhertz`?"),
        ("5*MV", "did you mean `Mvolt`?"),
        ("5*pM", "did you mean `pmolar`?"),
        ("5*ml", "did you mean `mlitre`?"),
        ("5*kPa", "did you mean `kpascal`?"),
        ("5*nm2", "did you mean `nmetre2`?"),
        ("5*kOhms", "did you mean `kohm`?"),
        ("5*milliseconds", "did you mean `ms`?"),
        ("5*milisecond", "did you mean `msecond`?"),
        ("5*msecnd", "did you mean `msecond`?"),
        ("5*secnd", "did you mean `second`?"),
        ("5*mV/s", "did you mean `second`?"),
        ("5*V", "did you mean `volt`?"),
        ("-V/tau", ""),
        ("k*radius", ""),
        ("asinh(k)", "did you mean `arcsinh`?"),
        ("cot(k)", "did you mean `1/tan(x)`?"),
        ("exp2(k)", "did you mean `2.0**x`?"),
    ] {
        assert_eq!(help(text), cure, "{text}");
    }
}

#[test]
fn a_missing_operator_is_not_mended_into_another_number() {
    for (text, cure) in [
        ("u/18 mV", "`(18*mV)`"),
        ("k/2(k + 1)", "whole divisor"),
        ("k/tau(k + 1)", "`(tau*(k + 1))`"),
        ("1 500", "without spaces"),
        ("1 e-3", "without spaces"),
        ("u(t)", "`u` alone"),
        ("source.u", "`u_pre`"),
    ] {
        assert!(help(text).contains(cure), "{text}: {}", help(text));
    }
}
