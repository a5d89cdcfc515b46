//! The declarations behind a mismatch, and which of them is likely at fault.

use saltate_diagnostics::Diagnostic;

use super::Checker;
use super::conventions::declare_units;
use super::declarations::Meaning;
use super::mismatch::{Context, KEEP_UNITS, Side};
use super::scope::BindingKind;
use super::term::Term;
use crate::sources::Span;
use crate::syntax::tree::{NodeKind, Role};
use crate::unit::spelled::Spelled;

/// So many declarations are shown with an error.
const MOST_DECLARATIONS: usize = 4;

impl<'a> Checker<'a> {
    /// Marks where names got their units. Those that have none come last, as most of them are right to.
    pub(super) fn with_declarations(&self, mut error: Diagnostic, names: &[Span]) -> Diagnostic {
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
    pub(super) fn guess(&self, context: Context, left: &Side<'a>, right: &Side<'a>) -> Option<String> {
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
            _ if right.term.is_none() => {
                Some("an amount is in the units of its species, times those of its COMPARTMENT".to_owned())
            }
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
                "it lacks a factor in ({}); a number can carry units, as in `1({0})`",
                self.unit_names.spell(&lacking)
            )),
        }
    }
}
