//! Each kind of message, as a user sees it.

fn shown(text: &str) -> String {
    let diagnostics = saltate_nmodl::check_text("m.mod", text.trim_start());
    diagnostics.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n\n")
}

macro_rules! messages {
    ($($name:ident: $text:literal)*) => {$(
        #[test]
        fn $name() {
            insta::with_settings!({ omit_expression => true, prepend_module_to_snapshot => false }, {
                insta::assert_snapshot!(shown($text));
            });
        }
    )*};
}

messages! {
    empty: ""
    factors: "
ASSIGNED {
    v (volt)
    i (milliamp)
    r (ohm)
}
BREAKPOINT {
    v = i*r : Ohm's law
    v = 0.001*i*r
    v = (1000)*i*r
    v = (5)
}"
    dimensions: "
UNITS { (mA) = (milliamp) (mV) = (millivolt) }
PARAMETER {
    g = 0.1 (mho)
    slope = 9
}
ASSIGNED {
    u (mV)
    i (mA/cm2)
}
BREAKPOINT {
    i = g*u
    i = 1(mA/cm2)*exp(u/slope)
    u = rest*2
}"
    plain_values: "
ASSIGNED { u (millivolt) celsius (degC) }
INITIAL { LOCAL a
    a = 3^((celsius - 6.3)/10)
    a = exp(u/18)
    a = sqrt(u)
    a = u^0.5
}"
    unknown_units: "
PARAMETER {
    a (mV)
    b (millimolar)
    c (DegC)
    d (µm)
    f (siemens/cm^2)
    g (coulumb)
    h (mV cm-2)
}"
    units_block: "
UNITS {
    (mM) = (millimolar)
    (molar) = (/liter)
    (ms) = (millisec)
    (C) = (degC)
    F = (faraday) (volt)
}"
    conventions: "
NEURON { POINT_PROCESS a NONSPECIFIC_CURRENT i }
ASSIGNED {
    v
    i (milliamp/cm2)
}
INITIAL { LOCAL a a = celsius }"
    reactions: "
STATE { A (/liter) B (/liter) }
PARAMETER { k (/ms) size (liter) }
KINETIC a { ~ 2A <-> B (k, k) }
KINETIC b {
    COMPARTMENT size {A}
    ~ A <-> B (1, 1)
}"
    hidden_by_unitsoff: "
ASSIGNED { u (volt) tau (ms) }
UNITSOFF
INITIAL {
    tau = exp(u) + u
    tau = 1
    u = tau
}"
    names: "
ASSIGNED { g a[2] }
STATE { a }
FUNCTION f(x) { f = g(x - 1) + g }
INITIAL { g = f(1, 2) }"
    syntax: "
PARAMETER { e = −70 }
BREAKPIONT { }
INITIAL {
    e = e**2
    e = (e +
        1
    e =\u{a0}2
    SOLVE a METHOD cnex
}
BREAKPOINT {
DERIVATIVE d { }
COMMENT"
}
