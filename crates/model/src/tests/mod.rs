//! Tests that go from the text of a model to its plan.

mod passes;
mod schedule;

use saltate_check::Audience;
use saltate_diagnostics::{Diagnostic, Kind, Source};

use crate::Compiled;

fn compile(text: &str) -> Compiled {
    let no_files =
        |_: &str, _: crate::file::Request<'_>| Err(Diagnostic::error(Kind::Io, "these models have no data files"));
    let (model, diagnostics) = crate::file::read(&Source::new("model", text), &no_files);
    assert!(diagnostics.is_empty(), "{diagnostics:#?}");
    let (compiled, diagnostics) = crate::compile(&model.unwrap(), &[Audience::Portable]);
    compiled.unwrap_or_else(|| panic!("{diagnostics:#?}"))
}
