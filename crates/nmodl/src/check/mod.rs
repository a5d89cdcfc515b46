//! The check of units, in modlunit's three rounds: declarations, names, statements.

mod conventions;
mod culprits;
mod declarations;
mod expressions;
mod kinetic;
mod mismatch;
mod names;
mod repairs;
mod scope;
mod statements;
mod suspects;
mod term;
mod unit_names;
mod unknown_units;

use std::cell::OnceCell;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_diagnostics::{Diagnostic, Kind};

use crate::findings::{Findings, Round};
use crate::sources::{Library, Sources, Span};
use crate::syntax::{self, tree::Tree};
use crate::unit::spelled::Spelled;

/// Checks the main file of a library.
pub fn run(library: &mut Library) -> (Sources, Findings) {
    let (mut sources, mut findings) = (Sources::new(library), Findings::default());
    let tree = syntax::parse(&mut sources, library, &mut findings);
    let mut checker = Checker {
        sources: &sources,
        tree: &tree,
        findings: &mut findings,
        unit_names: unit_names::UnitNames::default(),
        globals: declarations::Globals::default(),
        scope: scope::Scope::default(),
        switch: statements::Switch::default(),
        scheme: kinetic::Scheme::default(),
        usage: FxHashMap::default(),
        blamed: FxHashSet::default(),
        flow: OnceCell::new(),
    };
    checker.declare_all();
    checker.check_names();
    checker.check_statements();
    drop(checker);
    (sources, findings)
}

/// The units of a value.
#[derive(Clone, Debug)]
enum Units<'a> {
    /// A number without units, which matches anything.
    Bare,
    /// What an error left behind. It matches anything, and so does whatever is made from it.
    Unknown,
    Known(Spelled<'a>),
}

impl<'a> Units<'a> {
    fn plain() -> Self {
        Self::Known(Spelled::number(1.0))
    }

    fn known(&self) -> Option<&Spelled<'a>> {
        if let Self::Known(spelled) = self { Some(spelled) } else { None }
    }

    /// What these become in a variable, where nothing is bare.
    fn stored(self) -> Self {
        if let Self::Bare = self { Self::plain() } else { self }
    }

    /// These times a power of `other`, unless an exponent overflows.
    fn checked_times(&self, other: &Self, power: i32) -> Option<Self> {
        match (self, other) {
            (Self::Unknown, _) | (_, Self::Unknown) => Some(Self::Unknown),
            (_, Self::Bare) => Some(self.clone()),
            (Self::Bare, Self::Known(_)) => Self::plain().checked_times(other, power),
            (Self::Known(left), Self::Known(right)) => left.times(right, power).map(Self::Known),
        }
    }

    fn times(&self, other: &Self, power: i32) -> Self {
        self.checked_times(other, power).unwrap_or(Self::Unknown)
    }
}

struct Checker<'a> {
    sources: &'a Sources,
    tree: &'a Tree,
    findings: &'a mut Findings,
    unit_names: unit_names::UnitNames<'a>,
    globals: declarations::Globals<'a>,
    scope: scope::Scope<'a>,
    switch: statements::Switch,
    scheme: kinetic::Scheme<'a>,
    usage: FxHashMap<&'a str, names::Usage>,
    /// Places that an error has blamed, so that another use of them adds none.
    blamed: FxHashSet<Span>,
    /// Traced at the first missing factor.
    flow: OnceCell<suspects::Flow<'a>>,
}

impl<'a> Checker<'a> {
    fn text(&self, span: Span) -> &'a str {
        self.sources.text(span)
    }

    fn error(&self, kind: Kind, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(kind, message).at(self.sources.at(span))
    }

    /// Reports an error that needs no more than a message.
    fn complain(&mut self, round: Round, kind: Kind, span: Span, message: impl Into<String>) {
        self.findings.report(round, span, self.error(kind, span, message));
    }
}
