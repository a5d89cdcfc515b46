//! Tests of the public interface. Expected verdicts are those of modlunit 9.0.2, but where a test says otherwise.

mod files;
mod fixes;
mod limits;
mod manual;
mod messages;
mod rules;
mod units;

use saltate_diagnostics::Diagnostic;

/// Declarations that most tests share, on one line so that their own text starts on line 2.
const DECLARED: &str = "UNITS { (mV) = (millivolt) (mA) = (milliamp) (mM) = (milli/liter) } \
    ASSIGNED { u (mV) w (volt) j (mA) r (ohm) tau (ms) celsius (degC) p q[2] }\n";

/// The errors in brief, such as `unit@2 factor(0.001)@3`.
fn brief(diagnostics: &[Diagnostic]) -> String {
    let errors = diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).map(|error| {
        let factor = error.factor().map(|factor| format!("({})", factor as f32)).unwrap_or_default();
        format!("{}{factor}@{}", error.kind(), error.location().map_or(0, |location| location.line()))
    });
    errors.collect::<Vec<_>>().join(" ")
}

fn verdict(text: &str) -> String {
    brief(&saltate_nmodl::check_text("m.mod", text))
}

/// A file with the shared declarations and these statements.
fn with_statements(statements: &str) -> String {
    format!("{DECLARED}INITIAL {{ {statements} }}\n")
}
