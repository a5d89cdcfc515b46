//! One error or warning.

use std::fmt;

use crate::{Location, Style};

/// Whether a diagnostic stops the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Severity {
    /// The input cannot be used.
    Error,
    /// The input can be used, and may not do what was meant.
    Warning,
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

/// What sort of mistake a diagnostic is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// The text does not follow the grammar.
    Syntax,
    /// A name is unknown, reserved or declared twice.
    Name,
    /// Dimensions do not fit.
    Unit,
    /// Booleans, integers and floats do not fit, or a call does not fit its function.
    Type,
    /// The parts are sound, and do not make a model together.
    Model,
    /// In NMODL, the dimensions fit and a conversion factor is missing or wrong.
    Factor,
    /// A file or another program could not be used.
    Io,
    /// The input is larger than Saltate or this computer can take.
    Limit,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Syntax => "syntax",
            Self::Name => "name",
            Self::Unit => "unit",
            Self::Type => "type",
            Self::Model => "model",
            Self::Factor => "factor",
            Self::Io => "io",
            Self::Limit => "limit",
        })
    }
}

/// A marked place, with what is said of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Label {
    /// What is marked.
    pub location: Location,
    /// The words beside the mark, which may be empty.
    pub message: String,
}

/// An error or a warning, with its places and its cure. It displays as the command line shows it.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic(Box<Details>);

// Boxed, so that a `Result` with a diagnostic stays small.
#[derive(Clone, Debug, PartialEq)]
struct Details {
    severity: Severity,
    kind: Kind,
    message: String,
    labels: Vec<Label>,
    file: Option<String>,
    help: Option<String>,
    notes: Vec<String>,
    factor: Option<f64>,
}

impl Diagnostic {
    /// An error with no place yet.
    pub fn error(kind: Kind, message: impl Into<String>) -> Self {
        Self::new(Severity::Error, kind, message.into())
    }

    /// A warning with no place yet.
    pub fn warning(kind: Kind, message: impl Into<String>) -> Self {
        Self::new(Severity::Warning, kind, message.into())
    }

    fn new(severity: Severity, kind: Kind, message: String) -> Self {
        let (labels, notes) = (Vec::new(), Vec::new());
        Self(Box::new(Details { severity, kind, message, labels, file: None, help: None, notes, factor: None }))
    }

    /// Marks a place. The first one marked is the diagnostic's own; `None` marks nothing.
    #[must_use]
    pub fn with_label(mut self, location: impl Into<Option<Location>>, message: impl Into<String>) -> Self {
        self.0.labels.extend(location.into().map(|location| Label { location, message: message.into() }));
        self
    }

    /// Marks a place without words.
    #[must_use]
    pub fn at(self, location: impl Into<Option<Location>>) -> Self {
        self.with_label(location, "")
    }

    /// Names the file at fault, where there is no text to point into.
    #[must_use]
    pub fn in_file(mut self, name: impl Into<String>) -> Self {
        self.0.file = Some(name.into());
        self
    }

    /// Proposes a cure; `None` proposes nothing.
    #[must_use]
    pub fn with_optional_help(mut self, help: Option<String>) -> Self {
        self.0.help = help.or(self.0.help.take());
        self
    }

    /// Proposes a cure.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Self {
        self.with_optional_help(Some(help.into()))
    }

    /// Adds background.
    #[must_use]
    pub fn with_note(mut self, note: impl Into<String>) -> Self {
        self.0.notes.push(note.into());
        self
    }

    /// Gives the conversion factor that would cure a [`Kind::Factor`] error.
    #[must_use]
    pub fn with_factor(mut self, factor: f64) -> Self {
        self.0.factor = Some(factor);
        self
    }

    /// Whether this is an error or a warning.
    pub fn severity(&self) -> Severity {
        self.0.severity
    }

    /// Whether this is an error.
    pub fn is_error(&self) -> bool {
        self.0.severity == Severity::Error
    }

    /// The sort of mistake.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The place at fault.
    pub fn location(&self) -> Option<&Location> {
        self.0.labels.first().map(|label| &label.location)
    }

    /// The name of the file at fault.
    pub fn file(&self) -> Option<&str> {
        self.location().map(|location| location.source().name()).or(self.0.file.as_deref())
    }

    /// Every marked place, the one at fault first.
    pub fn labels(&self) -> &[Label] {
        &self.0.labels
    }

    /// The likely cure.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// Background to the message.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// For [`Kind::Factor`], the number to write in parentheses.
    pub fn factor(&self) -> Option<f64> {
        self.0.factor
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(Style::Plain))
    }
}

impl std::error::Error for Diagnostic {}
