//! Matching two sides, and what to say when they do not match.

use saltate_diagnostics::{Diagnostic, Kind};

use super::repairs::Repair;

use super::suspects::Suspect;
use super::term::Term;
use super::{Checker, Units};
use crate::cure::Stage;
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::Place;
use crate::unit::Unit;
use crate::unit::spelled::write_number;

/// Functions whose results would have units, if modlunit let their arguments have them.
pub const KEEP_UNITS: [&str; 6] = ["fabs", "sqrt", "pow", "floor", "ceil", "fmod"];

/// Why two sides must match.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Context {
    Assignment,
    Equation,
    Sum,
    Comparison,
    /// With the name of the function in the call.
    Argument(Span),
    Exponent,
    Base,
    /// In a reaction, with what the value is called. UNITSOFF does not cover it, and a scale is no `factor` error.
    Rate(&'static str),
}

#[derive(Clone)]
pub struct Side<'a> {
    pub span: Span,
    pub units: Units<'a>,
    /// The expression, where it is one.
    pub term: Option<Term<'a>>,
    /// The variable, where it is one outside any expression.
    pub name: Option<Span>,
    /// Whether `span` is the name of an argument that is declared without units.
    pub lacks_units: bool,
}

impl<'a> Side<'a> {
    pub fn prescribed(span: Span, units: Units<'a>) -> Self {
        Self { span, units, term: None, name: None, lacks_units: false }
    }

    pub fn of(term: Term<'a>, all: &[Units<'a>]) -> Self {
        Self { term: Some(term), ..Self::prescribed(term.span(), all[term.index].clone()) }
    }

    pub fn of_place(place: &Place, units: Units<'a>) -> Self {
        Self { name: Some(place.name), ..Self::prescribed(place.span, units) }
    }

    pub fn of_argument(name: Span, units: Units<'a>, has_units: bool) -> Self {
        Self { lacks_units: !has_units, ..Self::prescribed(name, units) }
    }

    pub fn lone_factor(&self) -> Option<Term<'a>> {
        self.term?.lone_factor()
    }

    fn names(&self) -> Vec<Span> {
        self.term.map_or_else(|| self.name.into_iter().collect(), Term::names)
    }
}

impl<'a> Checker<'a> {
    /// Checks that `right` is in the units of `left`, and gives the units of their sum.
    pub(super) fn match_sides(&mut self, context: Context, left: &Side<'a>, right: &Side<'a>) -> Units<'a> {
        self.match_or_repair(context, left, right, None)
    }

    /// `preferred` is a repair that the caller knows to be better than any other.
    fn match_or_repair(
        &mut self,
        context: Context,
        left: &Side<'a>,
        right: &Side<'a>,
        preferred: Option<Repair>,
    ) -> Units<'a> {
        let (wanted, found) = match (&left.units, &right.units) {
            (Units::Known(wanted), Units::Known(found)) if !wanted.unit.matches(found.unit) => (wanted, found),
            (Units::Bare, _) => return right.units.clone(),
            _ => return left.units.clone(),
        };
        let is_reported = matches!(context, Context::Rate(_)) || self.switch.admits(right.span);
        if !is_reported || left.lacks_units && !self.blamed.insert(left.span) {
            return left.units.clone();
        }
        let factor = found.unit.factor_to(wanted.unit).filter(|factor| factor.is_normal());
        let repair = preferred.or_else(|| self.repair(context, left, right, factor));
        let writes_factor = repair.as_ref().is_some_and(|repair| repair.cure.stage == Stage::Factor);
        let suspect = factor.filter(|_| writes_factor).and_then(|factor| self.suspect(left, right, factor));
        let repair = repair.filter(|_| suspect.is_none());
        let units = match &repair {
            Some(repair) if repair.changes_left => right.units.clone(),
            None if factor.is_none() => Units::Unknown,
            _ => left.units.clone(),
        };

        let [wanted_words, found_words] =
            [(left, wanted), (right, found)].map(|(side, units)| match side.lone_factor() {
                Some(_) => "a conversion factor".to_owned(),
                None => self.unit_names.describe(units),
            });
        let message = match context {
            Context::Assignment => {
                format!("`{}` is {wanted_words}, and its value is {found_words}", self.short(left.span))
            }
            Context::Equation => format!("the left side is {wanted_words}, and the right side is {found_words}"),
            Context::Sum => format!("one term is {wanted_words}, and the next is {found_words}"),
            Context::Comparison => format!("a value that is {wanted_words} is compared with one that is {found_words}"),
            Context::Argument(function) => {
                format!("this argument of `{}` must be {wanted_words}, and is {found_words}", self.text(function))
            }
            Context::Exponent => format!("an exponent must be dimensionless, and this is {found_words}"),
            Context::Base => format!("the base of this power must be dimensionless, and is {found_words}"),
            Context::Rate(what) => format!("{what} must be {wanted_words}, and is {found_words}"),
        };
        let mut error = match factor.filter(|_| !matches!(context, Context::Rate(_))) {
            Some(factor) => {
                Diagnostic::error(Kind::Factor, heading(left, right, factor) + &message).with_factor(factor)
            }
            None => Diagnostic::error(Kind::Unit, message),
        };
        error = error.with_label(self.sources.at(right.span), found_words);
        if left.span != right.span {
            error = error.with_label(self.sources.at(left.span), wanted_words);
        }
        let error = self.with_declarations(error, &[left.names(), right.names()].concat());
        let error = match (&repair, suspect.zip(factor)) {
            (Some(Repair { cure, note: Some(note), .. }), _) => {
                error.with_note(*note).with_help(cure.help(self.sources))
            }
            (Some(Repair { cure, .. }), _) => error.with_help(cure.help(self.sources)),
            (None, Some((Suspect { span, description }, factor))) => {
                error.with_label(self.sources.at(span), "may be the factor").with_help(format!(
                    "{description} may already convert this value, so no factor is written. If it does, write that \
                     conversion as a number in parentheses. If not, multiply by ({})",
                    write_number(factor)
                ))
            }
            (None, None) => error.with_optional_help(self.guess(context, left, right)),
        };
        self.findings.report_with_cure(Round::Statements, right.span, error, repair.map(|repair| repair.cure));
        units
    }

    /// Checks that a value is dimensionless with a scale of 1, and tells whether the check can go on as if it were.
    pub(super) fn require_plain(&mut self, context: Context, term: Term<'a>, all: &[Units<'a>]) -> bool {
        let Units::Known(found) = &all[term.index] else { return true };
        if found.unit.matches(Unit::ONE) {
            return true;
        }
        let keeps_units = match context {
            Context::Argument(function) => KEEP_UNITS.contains(&self.text(function)),
            _ => context == Context::Base,
        };
        let (side, plain) = (Side::of(term, all), Side::prescribed(term.span(), Units::plain()));
        let is_reported = self.switch.off.is_none() && !self.switch.is_rehearsal;
        let has_dimension = !found.unit.dimension().is_dimensionless();
        let repair = (is_reported && has_dimension).then(|| match context {
            Context::Argument(function) if self.text(function) == "printf" => self.divide_by_units(term, found),
            _ if keeps_units => None,
            _ => self.attach_units(term, found, all),
        });
        self.match_or_repair(context, &plain, &side, repair.flatten());
        if let (true, Context::Argument(function)) = (is_reported && has_dimension && keeps_units, context) {
            self.blamed.insert(function);
        }
        !is_reported || !has_dimension && context == Context::Base
    }

    /// A place's text, if it is short.
    fn short(&self, span: Span) -> &'a str {
        let text = self.text(span);
        if text.len() > 40 || text.contains(['\n', '\r']) { text.split('[').next().unwrap_or(text) } else { text }
    }
}

/// What starts the message of an error of scale.
fn heading(left: &Side, right: &Side, factor: f64) -> String {
    let has_factor = |term: Term| term.factors().iter().any(|(term, _)| term.conversion_factor().is_some());
    if left.lone_factor().or(right.lone_factor()).is_some() {
        String::new()
    } else if right.term.is_some_and(has_factor) {
        "wrong conversion factor: ".to_owned()
    } else {
        format!("missing conversion factor ({}): ", write_number(factor))
    }
}
