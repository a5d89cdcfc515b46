//! What the fuzz targets share.

mod run;

use saltate::diagnostics::Diagnostic;

pub use run::run_model;

/// Rendering is slow, and the first few show most.
const MOST_RENDERED: usize = 2;

/// Diagnostics say something, and can be shown without steering a terminal.
pub fn show(diagnostics: &[Diagnostic]) {
    assert!(diagnostics.iter().all(|diagnostic| !diagnostic.message().is_empty()));
    for diagnostic in diagnostics.iter().take(MOST_RENDERED) {
        assert!(!diagnostic.to_string().contains('\x1b'));
    }
}

/// A refusal has at least one error.
pub fn show_refusal(diagnostics: &[Diagnostic]) {
    assert!(diagnostics.iter().any(Diagnostic::is_error), "a refusal without an error: {diagnostics:?}");
    show(diagnostics);
}
