//! Which texts have which errors.

use crate::{DECLARED, verdict, with_statements};

#[track_caller]
fn statements(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(verdict(&with_statements(text)), *expected, "{text}");
    }
}

#[track_caller]
fn blocks(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(verdict(&format!("{DECLARED}{text}")), *expected, "{text}");
    }
}

#[test]
fn sides_must_match_in_dimension_and_scale() {
    statements(&[
        ("u = j*r", ""),
        ("u = tau", "unit@2"),
        ("w = j*r", "factor(0.001)@2"),
        ("u = u - w", "factor(1000)@2"),
        ("if (w >= u) {}", "factor(0.001)@2"),
        ("if (w && !tau) {} p = u > 1", ""),
        ("u = w + tau", "unit@2"),
        ("q[p + 1] = q[tau]", ""),
    ]);
}

#[test]
fn only_one_number_in_parentheses_converts() {
    statements(&[
        ("u = 3 u = u + (1 + 2)/3 - (-4) + 2^2", ""),
        ("w = (0.001)*u w = u/(1000)", ""),
        ("w = 0.001*u", "factor(0.001)@2"),
        ("w = (0.01)*u", "factor(0.1)@2"),
        ("u = (3)", "unit@2"),
        ("u = 3(volt)", "factor(1000)@2"),
    ]);
    blocks(&[("DEFINE K 1000 INITIAL { u = (K)*w u = K u = K(mV) }", "")]);
}

#[test]
fn exponents_and_arguments_of_unknown_functions_are_plain() {
    statements(&[
        ("p = exp(u/9(mV)) + 3^(celsius/10(degC)) printf(\"%g\", p)", ""),
        ("p = exp(u/9)", "unit@2"),
        ("p = exp(u/w)", "factor(0.001)@2"),
        ("u = fabs(u)", "unit@2"),
        ("u = -u^3/u^2 p = u^0", ""),
        ("p = u^-1", "unit@2"),
        ("p = u^2.0", "unit@2"),
        ("p = p^(2)", "factor(0.5)@2"),
        ("p = 2^u^0", ""),
    ]);
}

#[test]
fn locals_and_arguments_take_the_units_last_assigned() {
    statements(&[
        ("LOCAL a a = u u = a a = tau tau = a", ""),
        ("LOCAL a a = 1 u = a", "unit@2"),
        ("LOCAL a if (p) { a = u } else { a = w } u = a", "factor(1000)@2"),
        ("{ LOCAL u u = tau } u = j*r", ""),
    ]);
    blocks(&[
        ("LOCAL a INITIAL { a = u } BREAKPOINT { u = a }", ""),
        ("PROCEDURE f(a (mV)) { u = a a = tau tau = a }", ""),
        // modlunit lets `u` hide the global for the rest of the file.
        ("PROCEDURE f(u (ms), b) {} INITIAL { u = j*r w = (0.001)*u }", ""),
    ]);
}

#[test]
fn calls_match_their_declarations() {
    let declared = "\nFUNCTION f(a (mV), b) (ms) { f = tau } FUNCTION_TABLE g(a (mV)) (ms)";
    for (call, expected) in [
        ("tau = f(u, 1) + g(u)", ""),
        ("tau = f(w, 1)", "factor(1000)@2"),
        ("tau = f(u, u)", "unit@2"),
        ("u = g(u)", "unit@2"),
        ("tau = f(u)", "type@2"),
        ("tau = f(u, 1, 2)", "type@2"),
        ("net_send(tau, u) at_time(tau) state_discontinuity(u, j)", ""),
        ("net_move(u)", "unit@2"),
        ("p = nrn_ghk(u, 1, 2, 2)/1(millicoul/cm3)", ""),
    ] {
        assert_eq!(verdict(&format!("{DECLARED}INITIAL {{ {call} }}{declared}")), expected, "{call}");
    }
    blocks(&[
        ("FUNCTION f() (ms) { f = u }", "unit@2"),
        ("NET_RECEIVE(a (mV)) { p = flag FOR_NETCONS(b) { u = b } }", ""),
        ("NET_RECEIVE(a (mV)) { FOR_NETCONS(b (volt)) {} }", "unit@2"),
        ("NET_RECEIVE(a) { FOR_NETCONS(b, c) {} }", "type@2"),
    ]);
}

#[test]
fn derivatives_and_start_values_follow_their_states() {
    blocks(&[
        ("STATE { x (mV) } DERIVATIVE d { x' = u/tau x'' = x0/tau^2 }", ""),
        ("STATE { x[2] } DERIVATIVE d { x'[0] = 1/tau }", ""),
        ("STATE { x } DERIVATIVE d { x' = p }", "unit@2"),
        ("INDEPENDENT { s FROM 0 TO 1 WITH 1 (mV) } STATE { x } DERIVATIVE d { x' = 1/u }", ""),
        ("DERIVATIVE d { u' = 1 }", "name@2"),
    ]);
}

#[test]
fn units_blocks_define_names_in_order() {
    blocks(&[
        ("PARAMETER { a (uV) } UNITS { (uV) = (microvolt) }", ""),
        ("UNITS { (a) = (b)\n(b) = (volt) }", "unit@2"),
        ("UNITS { (a) = (a) }", "unit@2"),
        ("UNITS { (mV) = (millivolt) }", "unit@2"),
        ("UNITS { (ms) = (millisec) }", "unit@2"),
        ("UNITS { F = (faraday) (kilocoulomb) } INITIAL { j = (1e9)*F/tau }", ""),
        ("UNITS { F = (faraday) (volt) }", "unit@2"),
        ("UNITS { k = (volt) -> (mV) } INITIAL { u = k*w }", ""),
    ]);
}

#[test]
fn reactions_balance_amounts_and_rates() {
    let scheme = |text: &str| {
        let declared = "STATE { A (mM) B (mM) } PARAMETER { k1 (/ms) k2 (/mM-ms) size (micron2) D (micron2/ms) }";
        verdict(&format!("{DECLARED}{declared} KINETIC k {{ {text} }}"))
    };
    for (text, expected) in [
        ("~ 2A <-> B (k2, k1) ~ A + B -> (k2) ~ A << (B*k1) ~ A <-> B (1, 2) A = f_flux*tau", ""),
        ("~ 2A <-> B (k1, k1)", "unit@2"),
        ("~ A <-> B (k1, (10)*k1)", "unit@2"),
        ("~ A <-> B (k1*size, k1*size) COMPARTMENT size {A B}", ""),
        ("COMPARTMENT size {A} ~ A <-> B (1, 1)", "unit@2"),
        ("COMPARTMENT size {A} COMPARTMENT size {A}", "model@2"),
        ("CONSERVE A + 2B = 1(/liter)", "factor(1000)@2"),
        ("COMPARTMENT i, size {A} LONGITUDINAL_DIFFUSION i, D*size {A}", ""),
        ("LONGITUDINAL_DIFFUSION D*size {A} COMPARTMENT size {A}", "unit@2"),
        ("~ A << (u)\nCOMPARTMENT size {A} LONGITUDINAL_DIFFUSION D {A}", "unit@3 unit@2"),
        ("UNITSOFF u = tau\n~ A -> (k2)", "unit@3"),
        ("~ A = B", "syntax@2"),
    ] {
        assert_eq!(scheme(text), expected, "{text}");
    }
}

#[test]
fn a_neuron_block_brings_conventions() {
    blocks(&[
        ("ASSIGNED { v (volt) }", ""),
        ("NEURON { SUFFIX a }\nASSIGNED { v (volt) }", "unit@3"),
        ("NEURON { SUFFIX a }\nPROCEDURE f(v (mV)) { tau = t }", "unit@2"),
        ("UNITSOFF NEURON { SUFFIX a } UNITSON ASSIGNED { v }", ""),
        ("NEURON { SUFFIX a USEION k READ ek, ki WRITE ik } ASSIGNED { ek (mV) ki (mM) ik (mA/cm2) }", ""),
        ("NEURON { POINT_PROCESS a NONSPECIFIC_CURRENT j }", "unit@1"),
        ("NEURON { SUFFIX a NONSPECIFIC_CURRENT j } BREAKPOINT { LOCAL g CONDUCTANCE g }", ""),
        ("NEURON { SUFFIX a USEION k READ ena }", "name@2"),
    ]);
}

#[test]
fn names_are_used_as_declared() {
    blocks(&[
        ("STATE { u }", "name@2"),
        ("PARAMETER { t (ms) }", "name@2"),
        ("PARAMETER { step }", "name@2"),
        ("INITIAL { q = 1\np[0] = 1 }", "type@2 type@3"),
        ("FUNCTION f() { f = 1 } INITIAL { p = f }", "name@2"),
        ("DEFINE N 2 PARAMETER { N }", "syntax@2 name@2"),
    ]);
}

#[test]
fn errors_come_by_round_and_then_by_place() {
    blocks(&[
        ("INITIAL { u = tau }\nPARAMETER { a (nS) }\nUNITS { (V) = (volt) }", "unit@4 unit@3 unit@2"),
        ("UNITS { (V) = (volt) }\nINITIAL { u = }\nSTATE { u }", "unit@2 syntax@3 name@4"),
        ("NEURON { SUFFIX a }\nPARAMETER { a (nS)\nv (uV) }", "unit@4 unit@3"),
    ]);
}

#[test]
fn an_error_does_not_breed_others() {
    blocks(&[
        ("PARAMETER { a (nS) b (nS) } INITIAL { u = a*b + u }", "unit@2"),
        ("NEURON { SUFFIX a }\nINITIAL { u = v\nu = v*2 }", "unit@2"),
        ("INITIAL { LOCAL a a = u + tau\nj = a }", "unit@2"),
        ("INITIAL { f(u)\nf(u) }\nPROCEDURE f(a) { u = a }", "unit@2"),
        ("PARAMETER { a = = 1 (mV) }\nINITIAL { u = a }", "syntax@2"),
        ("INITIAL { LOCAL a\na = u +* 2\nu = a\nu = tau }", "syntax@3 unit@5"),
        ("INITIAL { if (p p) {\nu = 1\n} else {\nu = 2 } }", "syntax@2"),
        ("INITIAL { u = 1\nBREAKPOINT { u = tau }", "syntax@3 unit@3"),
    ]);
}

#[test]
fn all_of_the_language_is_read() {
    let text = "TITLE any: (thing\n? remark\nCOMMENT { \" ENDCOMMENT DEFINE N 2
        NEURON { THREADSAFE ARTIFICIAL_CELL a REPRESENTS NCIT:C17145 RANDOM draw GLOBAL b EXTERNAL c POINTER d
            USEION x READ xi WRITE xo CHARGE -1 REPRESENTS [CHEBI:29103] BBCOREPOINTER e }
        CONSTANT { b = -.5e-1 } PARAMETER { c = N <0, 1e9> f[N] (1) } ASSIGNED { xi (milli/liter) xo (milli/liter) }
        STATE { y FROM 0 TO 1 START 0.5 <1e-3> z }
        EQUATION { SOLVE k STEADYSTATE sparse SOLVE k METHOD matexp }
        AFTER STEP { MUTEXLOCK PROTECT b = 1. MUTEXUNLOCK }
        KINETIC k SOLVEFOR y, z { ~y<->z(1,2) } NONLINEAR n { ~ y*y = z ~+ y = 1 } DISCRETE s { y = y@1 LAG y BY b }
        PROCEDURE p() (ms) { TABLE b DEPEND c FROM -b TO 1 WITH N VERBATIM } ENDVERBATIM
            FROM i = 0 TO (N - 1)*2 BY 2 { f[INT(b/2)] = random_uniform(draw) }
            IF (b) {} ELSE IF (c) { WHILE (b != c || b <= 1) { printf(\"a: ?\") } } else {} }
        NET_RECEIVE(w) { INITIAL { w = 0 } WATCH (b > c) 1, (b < c) N } DESTRUCTOR {}\u{1a} not read";
    assert_eq!(verdict(text), "");
    statements(&[
        ("p = 1 LOCAL a", "syntax@2"),
        ("p = +1", "syntax@2"),
        ("q[-1] = 0", "syntax@2"),
        ("SOLVE a METHOD gear", "syntax@2"),
        ("~ p <-> p (1, 1)", "syntax@2"),
    ]);
}
