//! The diagnostics of one check, their cures, and modlunit's order.

use saltate_diagnostics::{Diagnostic, Kind};

use crate::cure::Cure;
use crate::sources::{FileId, Sources, Span};

/// The most diagnostics given for one mechanism.
const MOST_SHOWN: usize = 500;

/// modlunit goes through a file several times, and stops at the first error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Round {
    /// Syntax, declarations and the lines of UNITS blocks.
    Reading,
    /// Names that follow from others: `t`, and the derivatives of STATEs.
    Implied,
    /// Names of units, arrays and NEURON's conventions.
    Names,
    /// Names that are used both as variables and as functions.
    Usage,
    /// Statements, whose errors keep the order in which they were found.
    Statements,
    /// Warnings.
    Last,
}

#[derive(Default)]
pub struct Findings {
    diagnostics: Vec<(Round, Span, Diagnostic)>,
    cures: Vec<(Round, Cure)>,
    /// How many errors statements have given. Those too late to be shown are not kept.
    in_statements: usize,
}

impl Findings {
    /// Adds a diagnostic, which within its round is sorted by `order`.
    pub fn report(&mut self, round: Round, order: Span, diagnostic: Diagnostic) {
        self.in_statements += usize::from(round == Round::Statements);
        if round != Round::Statements || self.in_statements <= MOST_SHOWN {
            self.diagnostics.push((round, order, diagnostic));
        }
    }

    pub fn report_with_cure(&mut self, round: Round, order: Span, diagnostic: Diagnostic, cure: Option<Cure>) {
        self.report(round, order, diagnostic);
        self.cures.extend(cure.map(|cure| (round, cure)));
    }

    /// The cures that can be trusted. Where some text could not be read, those are only the cures of reading.
    pub fn take_cures(&mut self) -> Vec<Cure> {
        let is_unread = |kind| matches!(kind, Kind::Syntax | Kind::Io | Kind::Limit);
        let unread = self.diagnostics.iter().any(|(_, _, diagnostic)| is_unread(diagnostic.kind()));
        let trusted = self.cures.drain(..).filter(|&(round, _)| !unread || round == Round::Reading);
        trusted.map(|(_, cure)| cure).collect()
    }

    pub fn into_diagnostics(mut self, sources: &Sources) -> Vec<Diagnostic> {
        let key = |round, span| (round, if round == Round::Statements { Vec::new() } else { sources.position(span) });
        self.diagnostics.sort_by_cached_key(|&(round, span, _)| key(round, span));
        let mut all: Vec<Diagnostic> = self.diagnostics.into_iter().map(|(_, _, diagnostic)| diagnostic).collect();
        let left_out = all.len().saturating_sub(MOST_SHOWN) + self.in_statements.saturating_sub(MOST_SHOWN);
        if left_out > 0 {
            let message = format!("{left_out} more errors and warnings are left out");
            all.truncate(MOST_SHOWN);
            all.push(Diagnostic::warning(Kind::Limit, message).in_file(sources.source(FileId::MAIN).name()));
        }
        all
    }
}
