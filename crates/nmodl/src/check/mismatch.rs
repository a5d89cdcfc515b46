//! Matching two sides, and what to say when they do not match.

use saltate_diagnostics::{Diagnostic, Kind};

use super::conventions::declare_units;
use super::declarations::Meaning;
use super::repairs::Repair;
use super::scope::BindingKind;
use super::term::Term;
use super::{Checker, Units};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{NodeKind, Place, Role};
use crate::unit::spelled::{Spelled, write_number};

/// So many declarations are shown with an error.
const MOST_DECLARATIONS: usize = 4;

/// Functions whose results would have units, if modlunit let their arguments have them.
const KEEP_UNITS: [&str; 7] = ["fabs", "sqrt", "pow", "floor", "ceil", "fmod", "printf"];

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
    name: Option<Span>,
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
        let units = match &repair {
            Some(repair) if repair.changes_left => right.units.clone(),
            None if factor.is_none() => Units::Unknown,
            _ => left.units.clone(),
        };
        let (wanted_words, found_words) = (self.unit_names.describe(wanted), self.unit_names.describe(found));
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
                Diagnostic::error(Kind::Factor, format!("a factor of {} is missing: {message}", write_number(factor)))
                    .with_factor(factor)
            }
            None => Diagnostic::error(Kind::Unit, message),
        };
        error = error.with_label(self.sources.at(right.span), found_words);
        if left.span != right.span {
            error = error.with_label(self.sources.at(left.span), wanted_words);
        }
        let error = self.with_declarations(error, [left.names(), right.names()].concat());
        let error = match &repair {
            Some(Repair { cure, note: Some(note), .. }) => error.with_note(*note).with_help(cure.help(self.sources)),
            Some(Repair { cure, .. }) => error.with_help(cure.help(self.sources)),
            None => error.with_optional_help(self.guess(context, left, right)),
        };
        self.findings.report_with_cure(Round::Statements, right.span, error, repair.map(|repair| repair.cure));
        units
    }

    /// Checks that a value is dimensionless with a scale of 1, and tells whether the check can go on as if it were.
    pub(super) fn require_plain(&mut self, context: Context, term: Term<'a>, all: &[Units<'a>]) -> bool {
        let Units::Known(found) = &all[term.index] else { return true };
        if found.unit.matches(crate::unit::Unit::ONE) {
            return true;
        }
        let keeps_units = match context {
            Context::Argument(function) => KEEP_UNITS.contains(&self.text(function)),
            _ => context == Context::Base,
        };
        let (side, plain) = (Side::of(term, all), Side::prescribed(term.span(), Units::plain()));
        let is_reported = self.switch.off.is_none() && !self.switch.is_rehearsal;
        let has_dimension = !found.unit.dimension().is_dimensionless();
        let repair = (is_reported && has_dimension && !keeps_units).then(|| self.attach_units(term, found, all));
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

    /// Marks where names got their units. Those that have none come last, as most of them are right to.
    pub(super) fn with_declarations(&self, mut error: Diagnostic, names: Vec<Span>) -> Diagnostic {
        let mut declarations: Vec<(bool, Span, String)> = Vec::new();
        for declaration in names.iter().filter_map(|&name| self.declaration(self.text(name))) {
            if !declarations.contains(&declaration) {
                declarations.push(declaration);
            }
        }
        declarations.sort_by_key(|&(is_plain, ..)| is_plain);
        for (_, span, words) in declarations.into_iter().take(MOST_DECLARATIONS) {
            error = error.with_label(self.sources.at(span), words);
        }
        let is_declared = |name| self.scope.get(name).is_some() || self.globals.source_of(name).is_some();
        match names
            .iter()
            .map(|&name| self.text(name))
            .find(|&name| !is_declared(name) && !self.globals.is_implied(name))
        {
            Some(name) => error.with_note(format!("`{name}` is not declared, so it is dimensionless")),
            None => error,
        }
    }

    /// Whether a name has no units, where that was settled, and the words for it.
    fn declaration(&self, name: &str) -> Option<(bool, Span, String)> {
        let written = |name: &str, units: Span| (false, units.with_parentheses(), format!("the units of `{name}`"));
        let without = |name: &str, at: Span| (true, at, format!("`{name}` has no units"));
        match self.scope.get(name).map(|binding| (binding, binding.kind, binding.assigned)) {
            Some((binding, _, Some((target, _)))) => Some((
                false,
                target,
                format!("`{name}` is {} from here", self.unit_names.describe(binding.units.known()?)),
            )),
            Some((_, BindingKind::Argument(Some(units)), _)) => Some(written(name, units)),
            Some((_, BindingKind::Result, _)) | None => {
                let global = self.globals.source_of(name)?;
                let (name, units) = (self.text(global.name), global.written_units());
                Some(units.map_or_else(|| without(name, global.name), |id| written(name, self.units_span(id))))
            }
            Some((binding, ..)) => Some(without(name, binding.name)),
        }
    }

    /// The token after which a name could be given units, if it has none and is of a sort that often lacks them.
    pub(super) fn slot_for_units(&self, name: &str) -> Option<Span> {
        match self.scope.get(name) {
            Some(binding) => {
                (binding.kind == BindingKind::Argument(None) && binding.assigned.is_none()).then_some(binding.name)
            }
            None => match self.globals.get(name)?.meaning {
                Meaning::Variable(role, variable) if role != Role::State && variable.units.is_none() => {
                    Some(variable.before_units)
                }
                _ => None,
            },
        }
    }

    /// Advice where no cure is certain.
    fn guess(&self, context: Context, left: &Side<'a>, right: &Side<'a>) -> Option<String> {
        let (wanted, found) = (left.units.known()?, right.units.known()?);
        let lacking = wanted.times(found, -1).filter(|lacking| lacking.unit.scale().is_normal())?;
        let declare = |name: &str, slot: Span, units: &Spelled<'a>| {
            let cure = declare_units(name, slot, &self.unit_names.spell_exactly(units)?);
            Some(format!("perhaps {}", cure.help(self.sources)))
        };
        let unitless = |side: &Side<'a>| -> Vec<(&str, Span, i32)> {
            let factors = side.term.map(Term::factors).unwrap_or_default().into_iter();
            let names = factors.filter_map(|(term, power)| match term.kind() {
                NodeKind::Place(place) => Some((place.name, power)),
                _ => None,
            });
            let names = names.chain(side.name.map(|name| (name, 1))).map(|(name, power)| (self.text(name), power));
            names.filter_map(|(name, power)| Some((name, self.slot_for_units(name)?, power))).collect()
        };
        let raised = |power| Spelled::number(1.0).times(&lacking, power);
        let divisors: Vec<_> = unitless(right).into_iter().filter(|&(.., power)| power < 0).collect();
        match (context, &unitless(left)[..], &divisors[..], &unitless(right)[..]) {
            _ if left.lacks_units => declare(self.text(left.span), left.span, found),
            (Context::Base, ..) => {
                Some("only an exponent written as a whole number, as in `x^2`, raises units".to_owned())
            }
            (Context::Argument(function), ..) if KEEP_UNITS.contains(&self.text(function)) => {
                let units = self.unit_names.spell(found);
                Some(format!("divide it by `1({units})`, and multiply the result by the units that it should have"))
            }
            (_, &[(name, slot, power)], ..) => declare(name, slot, &raised(-power)?),
            (_, _, &[(name, slot, power)], _) | (_, _, _, &[(name, slot, power)]) => {
                declare(name, slot, &raised(power)?)
            }
            _ => Some(format!(
                "a factor in ({}) is missing; a number can carry units, as in `1({0})`",
                self.unit_names.spell(&lacking)
            )),
        }
    }
}
