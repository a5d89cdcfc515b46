//! The one error type.

use std::fmt;

use saltate_diagnostics::{Diagnostic, Kind, Location, Style, list, nearest, render_all};
use saltate_ir::Fault;
use saltate_units::QuantityError;

/// What can fail in Saltate gives this.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Every mistake that was found, with the warnings beside them. It displays as the command line shows it.
///
/// ```
/// use saltate::diagnostics::Kind;
///
/// let error = saltate::evaluate("3*mV + 2*ms").unwrap_err();
/// assert_eq!(error.kind(), Kind::Unit);
/// assert_eq!(error.diagnostics()[0].location().unwrap().text(), "2*ms");
/// ```
#[derive(Clone, PartialEq)]
pub struct Error {
    /// At least one is an error.
    diagnostics: Vec<Diagnostic>,
}

impl Error {
    pub(crate) fn new(kind: Kind, message: impl Into<String>) -> Self {
        Diagnostic::error(kind, message).into()
    }

    /// `outcome`, or an error that holds `diagnostics`. Warnings come back with a success.
    pub(crate) fn check<T>((outcome, diagnostics): (Option<T>, Vec<Diagnostic>)) -> Result<(T, Vec<Diagnostic>)> {
        match outcome {
            Some(value) if !diagnostics.iter().any(Diagnostic::is_error) => Ok((value, diagnostics)),
            _ => Err(Self { diagnostics }),
        }
    }

    /// The error for a `name` that is none of `known`. `missing` is how its message starts: "there is no group".
    pub(crate) fn unknown<'a>(missing: &str, name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Self {
        let help = (nearest(name, known.clone()).map(|near| format!("did you mean `{near}`?")))
            .or_else(|| (1..=12).contains(&known.clone().count()).then(|| format!("there is {}", list(known, "and"))));
        Diagnostic::error(Kind::Name, format!("{missing} `{}`", name.escape_debug())).with_optional_help(help).into()
    }

    /// A target's failure, at the function that caused it if that is among `functions`.
    pub(crate) fn fault(fault: &Fault, functions: &[(String, Location)]) -> Self {
        let (first, details) = fault.message().split_once('\n').unwrap_or((fault.message(), ""));
        let place = functions.iter().find(|(name, _)| Some(name.as_str()) == fault.function());
        let kind = if fault.function().is_some() { Kind::Model } else { Kind::Io };
        let error = Diagnostic::error(kind, first).at(place.map(|(_, location)| location.clone()));
        if details.trim().is_empty() { error } else { error.with_note(details.trim_end()) }.into()
    }

    /// The errors and the warnings.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// The errors and the warnings.
    pub fn into_diagnostics(self) -> Vec<Diagnostic> {
        self.diagnostics
    }

    /// The kind of the first error.
    pub fn kind(&self) -> Kind {
        self.diagnostics.iter().find(|diagnostic| diagnostic.is_error()).map_or(Kind::Model, Diagnostic::kind)
    }

    /// Each diagnostic with its excerpts and its cure.
    pub fn render(&self, style: Style) -> String {
        render_all(&self.diagnostics, style)
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self { diagnostics: vec![diagnostic] }
    }
}

impl From<QuantityError> for Error {
    fn from(error: QuantityError) -> Self {
        Self::new(if error.dimensions().is_some() { Kind::Unit } else { Kind::Type }, error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(Style::Plain))
    }
}

/// The same text as `Display`, since this is what `unwrap` and an `Err` from `main` show.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for Error {}
