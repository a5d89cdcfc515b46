//! Checks the units of NEURON's NMODL files as `modlunit` does, and repairs them.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface, and it has these items as
//! `saltate::nmodl`.
//!
//! ```
//! let text = "ASSIGNED { v (volt) i (milliamp) r (ohm) }
//!     BREAKPOINT { v = i*r }";
//! let errors = saltate_nmodl::check_text("ohm.mod", text);
//! assert!(errors[0].help().unwrap().contains("v = (0.001)*i*r"));
//! ```

mod check;
mod cure;
mod find;
mod findings;
mod fix;
mod pasted;
mod sources;
mod syntax;
mod unit;

use std::path::Path;

use saltate_diagnostics::Diagnostic;
use saltate_files::text::Encoding;

pub use find::find_files;
pub use fix::{Change, Cures, Fix, FixedFile, fix_file};
use sources::Library;
pub use unit::{NeuronUnit, Unit};

/// Checks a file and those that it INCLUDEs. The `.mod` of its name may be left out.
///
/// Errors come in modlunit's order, so that the first is the one where it stops, and warnings come last.
/// A file that cannot be read gives one error.
pub fn check_file(path: impl AsRef<Path>) -> Vec<Diagnostic> {
    diagnose(Library::from_file(&find::with_extension(path.as_ref())))
}

/// Checks a text as if it were the file at `path`, which need not exist.
///
/// Diagnostics name that path, and INCLUDE reads files beside it. See [`check_file`] for their order.
pub fn check_text(path: impl AsRef<Path>, text: &str) -> Vec<Diagnostic> {
    diagnose(Library::from_text(path.as_ref(), text.to_owned(), Encoding::default()))
}

fn diagnose(library: Result<Library, Diagnostic>) -> Vec<Diagnostic> {
    match library {
        Ok(mut library) => {
            let (sources, findings) = check::run(&mut library);
            findings.into_diagnostics(&sources)
        }
        Err(error) => vec![error],
    }
}
