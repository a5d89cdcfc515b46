//! What `fix_file` writes.

use std::fs;

use saltate_nmodl::{Cures, check_file, fix_file};

use crate::{brief, with_statements};

/// The text after a fix, which must leave nothing for a second one, and the errors that are left.
fn fixed(text: &str, cures: Cures) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.mod");
    fs::write(&path, text).unwrap();
    let fix = fix_file(&path, cures);
    assert_eq!(fs::read_to_string(&path).unwrap(), text);
    fix.write().unwrap();
    assert!(fix_file(&path, cures).files().is_empty(), "{text}");
    assert_eq!(fix.diagnostics(), check_file(&path));
    (fs::read_to_string(&path).unwrap(), brief(fix.diagnostics()))
}

#[test]
fn cures_that_keep_values_come_before_factors() {
    for (before, after) in [
        ("w = 0.001*j*r", "w = (0.001)*j*r"),
        ("w = 2*u/1000", "w = 2*u/(1000)"),
        ("w = 0.1*u*0.01", "w = (0.1)*u*(0.01)"),
        ("w = 1e-3*u + w", "w = (1e-3)*u + w"),
        ("LOCAL a a = 1e-3*u w = a w = a", "LOCAL a a = (1e-3)*u w = a w = a"),
        ("u = (5)\n u = (0.5)*u u = -(2) + u", "u = 5\n u = 0.5*u u = -2 + u"),
        ("u = u^(2)/u", "u = u^2/u"),
        (
            "p = exp(-(u + 5)/18) + exp(0.1*u) + exp(u/(9))",
            "p = exp(-(u + 5)/18(mV)) + exp(0.1(/mV)*u) + exp(u/(9(mV)))",
        ),
        ("p = 3^((celsius - 6.3)/10)", "p = 3^((celsius - 6.3)/10(degC))"),
        ("printf(\"%g %g\", tau, u + u)", "printf(\"%g %g\", tau/1(ms), (u + u)/1(mV))"),
        ("u = −2 × u\u{a0}− 1(mv)", "u = -2 * u - 1(mV)"),
    ] {
        for cures in [Cures::KeepingValues, Cures::WithFactors] {
            assert_eq!(fixed(&with_statements(before), cures), (with_statements(after), String::new()));
        }
    }
}

#[test]
fn factors_are_written_only_when_asked_for() {
    for (before, after) in [
        ("w = j*r", "w = (0.001)*j*r"),
        ("w = -u", "w = -(0.001)*u"),
        ("w = u - u", "w = (0.001)*(u - u)"),
        ("w = u + w", "w = (0.001)*(u + (1000)*w)"),
        ("w = (0.01)*u w = u/(10)", "w = (0.001)*u w = u/(1000)"),
        ("u = (1000)*u", "u = (1)*u"),
        ("p = exp(u/w)", "p = exp((0.001)*u/w)"),
        ("LOCAL a a = u/w p = 2^a + a^p", "LOCAL a a = u/w p = 2^((0.001)*a) + ((0.001)*a)^p"),
        ("tau = 1(min)/7(1|7)", "tau = (4.2e5)*1(min)/7(1|7)"),
    ] {
        let before = with_statements(before);
        assert_eq!(fixed(&before, Cures::KeepingValues).0, before);
        assert_eq!(fixed(&before, Cures::WithFactors), (with_statements(after), String::new()));
    }
}

#[test]
fn no_factor_is_written_where_something_may_already_be_it() {
    let declared = "PARAMETER { scale = 0.001 (1) per = 1000 half = 0.5 free big = 1e6 (ohm) unit = 0.001 (ohm) } \
        CONSTANT { kilo = 1e3 } DEFINE MILLI 1000 ASSIGNED { s g (ohm) }\nFUNCTION f() { f = 0.001 }";
    let text = |statements: &str| format!("{}{declared}", with_statements(statements));
    for (statements, suspect) in [
        ("w = scale*j*r", "`scale`"),
        ("w = j*r/per", "`per`"),
        ("w = j*r/kilo", "`kilo`"),
        ("w = j*r/MILLI", "`MILLI`"),
        ("w = free*u", "`free`"),
        ("w = j*unit", "`unit`"),
        ("w = 0.002*u", "the `0.002` on line 2"),
        ("w = 10^-3*u", "the `10^-3` on line 2"),
        ("w = u/20/25", "the `20` on line 2"),
        ("w = scale*u + scale*j*r", "`scale`"),
        ("w = f()*u", "the `0.001` on line 4"),
        ("s = 1e-3 w = s*u", "the `1e-3` on line 2"),
        ("g = 1e-3*r w = j*g", "the `1e-3` on line 2"),
        ("LOCAL a, b a = scale*r b = a*half w = j*b", "`scale`"),
        ("w = u w = w/1000", "the `1000` on line 2"),
        ("if (w > scale*u) { }", "`scale`"),
    ] {
        let text = text(statements);
        assert_eq!(fixed(&text, Cures::WithFactors).0, text);
        let help = saltate_nmodl::check_text("m.mod", &text)[0].help().unwrap().to_owned();
        assert!(help.starts_with(&format!("{suspect} may already")), "{statements}: {help}");
    }
    for (before, after) in [
        ("w = half*2*u", "w = (0.001)*half*2*u"),
        ("w = j*big", "w = (0.001)*j*big"),
        ("g = 1000 w = j*g", "g = 1000 w = (0.001)*j*g"),
        ("w = exp(p/1000)*(u + 100)", "w = (0.001)*exp(p/1000)*(u + 100)"),
    ] {
        assert_eq!(fixed(&text(before), Cures::WithFactors), (text(after), String::new()));
    }
}

#[test]
fn what_is_sound_or_uncertain_is_left_alone() {
    for statements in ["w = (0.001)*u", "u = 2*tau", "u = fabs(u/2)", "p = exp(2*u/p)", "UNITSOFF w = u", "w = u u = ("]
    {
        let text = with_statements(statements);
        assert_eq!(fixed(&text, Cures::WithFactors).0, text);
    }
    let ambiguous = "PARAMETER { a (MS) b (Na) c (cm^-2) d (cm−2) }";
    assert_eq!(fixed(ambiguous, Cures::WithFactors), (ambiguous.to_owned(), "unit@1 unit@1 unit@1 unit@1".to_owned()));
}

#[test]
fn declarations_are_completed_in_the_style_of_the_file() {
    for (before, after) in [
        (
            "STATE {\r\n\ta (mV) b (µS/cm²)\r\n}",
            "UNITS {\r\n\t(uS) = (microsiemens)\r\n\t(mV) = (millivolt)\r\n}\r\n\r\n\
             STATE {\r\n\ta (mV) b (uS/cm2)\r\n}",
        ),
        (
            "UNITS { : ours\n  (mM) = (millimolar)\n  (ms) = (millisec)\n}",
            "UNITS { : ours\n  (molar) = (1/liter)\n  (mM) = (millimolar)\n}",
        ),
        ("UNITS {} STATE { a (mol-degK) }", "UNITS { (mol) = (1) (degK) = (kelvin)} STATE { a (mol-degK) }"),
        (
            "NEURON { SUFFIX a } PARAMETER { v = 1 <0,1> } INITIAL { f(v) } PROCEDURE f(v) { v = exp(v/2) }",
            "NEURON { SUFFIX a } PARAMETER { v = 1 (millivolt) <0,1> } INITIAL { f(v) } \
             PROCEDURE f(v (millivolt)) { v = exp(v/2(millivolt)) }",
        ),
    ] {
        assert_eq!(fixed(before, Cures::KeepingValues), (after.to_owned(), String::new()));
    }
}

#[test]
fn each_change_has_its_file_and_its_place_before_the_fix() {
    let folder = tempfile::tempdir().unwrap();
    let (main, included) = (folder.path().join("m.mod"), folder.path().join("law.inc"));
    fs::write(&main, "ASSIGNED { u (mV) w (volt) }\nINITIAL { u = 1000*w }\nINCLUDE \"law.inc\"\n").unwrap();
    fs::write(&included, "BREAKPOINT {\n  w = u\n}\n").unwrap();
    let fix = fix_file(&main, Cures::WithFactors);
    let changes = fix.files().iter().flat_map(|file| file.changes().iter().map(move |change| (file.path(), change)));
    let listed: Vec<_> = changes
        .map(|(path, change)| (path, change.location().line(), change.location().column(), change.changes_values()))
        .collect();
    assert_eq!(listed, [(&*main, 1, 1, false), (&*main, 2, 15, false), (&*included, 2, 7, true)]);
    let name = included.display();
    let diff = format!("--- {name}\n+++ {name}\n@@ -1,3 +1,3 @@\n BREAKPOINT {{\n-  w = u\n+  w = (0.001)*u\n }}\n");
    assert_eq!(fix.files()[1].diff(), diff);

    let (main_before, edited) = (fs::read(&main).unwrap(), ": edited meanwhile");
    fs::write(&included, edited).unwrap();
    assert!(fix.write().unwrap_err().message().ends_with("it has changed since it was checked"));
    assert_eq!((fs::read(&main).unwrap(), fs::read(&included).unwrap()), (main_before, edited.into()));
}

#[cfg(unix)]
#[test]
fn a_fix_follows_links_and_keeps_permissions() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let folder = tempfile::tempdir().unwrap();
    let (real, link) = (folder.path().join("real.mod"), folder.path().join("link.mod"));
    fs::write(&real, with_statements("w = 0.001*u")).unwrap();
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();
    symlink(&real, &link).unwrap();
    fix_file(&link, Cures::KeepingValues).write().unwrap();
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&real).unwrap(), with_statements("w = (0.001)*u"));
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o640);
}
