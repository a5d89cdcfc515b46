//! A bound on the errors of one input. Each may search all names for a cure, so their cost would grow in the square.

use crate::{Diagnostic, Kind};

/// The most errors, and the most warnings, that one model gets.
const MOST_REPORTED: usize = 200;

/// Whether so much is wrong that checking can stop. If so, there is an error among the diagnostics.
pub fn is_flooded(diagnostics: &[Diagnostic]) -> bool {
    diagnostics.len() >= MOST_REPORTED && diagnostics.last().is_some_and(Diagnostic::is_error)
}

/// Puts diagnostics in the order of their file, each once. Of a flood it keeps the first, and says so.
pub fn tidy(diagnostics: &mut Vec<Diagnostic>) {
    let is_flood = diagnostics.len() >= MOST_REPORTED;
    diagnostics.sort_by_key(|diagnostic| diagnostic.location().map(|location| location.bytes().start));
    diagnostics.dedup();
    if is_flood {
        let notice = Diagnostic::warning(Kind::Limit, "there are too many errors or warnings to report them all");
        let mut counts = [0, 0];
        diagnostics.retain(|diagnostic| {
            let count = &mut counts[usize::from(diagnostic.is_error())];
            *count += 1;
            *count <= MOST_REPORTED && diagnostic.message() != notice.message()
        });
        let file = diagnostics.iter().find_map(Diagnostic::file).map(str::to_owned);
        diagnostics.push(file.into_iter().fold(notice, Diagnostic::in_file));
    }
}
