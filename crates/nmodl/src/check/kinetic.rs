//! Reaction schemes: amounts, fluxes and rates.

use rustc_hash::FxHashMap;
use saltate_diagnostics::{Diagnostic, Kind};

use super::mismatch::{Context, Side};
use super::{Checker, Units};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Arrow, Block, Expression, Geometry, Reaction, Species};

/// What is known of the KINETIC block being checked.
#[derive(Default)]
pub struct Scheme<'a> {
    /// For each species, its name in a COMPARTMENT, and that compartment's size.
    compartments: FxHashMap<&'a str, (Span, Side<'a>)>,
    /// The units of the last reaction's flux.
    flux: Option<Units<'a>>,
    /// Whether a statement could not be read, which may have been a COMPARTMENT.
    pub is_damaged: bool,
}

impl<'a> Scheme<'a> {
    pub fn flux(&self) -> Units<'a> {
        self.flux.clone().unwrap_or_else(Units::plain)
    }
}

impl<'a> Checker<'a> {
    /// A COMPARTMENT holds for the whole block, so a first pass collects them, and checks diffusion as it goes.
    /// As in modlunit, LOCALs keep the units that it gives them.
    pub(super) fn kinetic_block(&mut self, body: &'a Block) {
        let (off, mark) = (self.switch.off, self.scope.enter());
        self.bind_locals(&body.locals);
        (self.switch.is_rehearsal, self.scheme.is_damaged) = (true, false);
        body.statements.iter().for_each(|statement| self.statement(statement, &[]));
        (self.switch.is_rehearsal, self.switch.off) = (false, off);
        body.statements.iter().for_each(|statement| self.statement(statement, &[]));
        self.scheme.compartments = FxHashMap::default();
        self.scope.leave(mark);
    }

    /// The value after COMPARTMENT or LONGITUDINAL_DIFFUSION, in the first pass only.
    fn size(&mut self, geometry: &'a Geometry) -> Option<Side<'a>> {
        geometry.counter.into_iter().for_each(|counter| self.bind_counter(counter));
        let mut size = self.evaluate(&geometry.size);
        size.units = size.units.stored();
        self.switch.is_rehearsal.then_some(size)
    }

    pub(super) fn compartment(&mut self, geometry: &'a Geometry) {
        let Some(size) = self.size(geometry) else { return };
        for &species in &geometry.species {
            let name = self.text(species);
            if let Some((first, _)) = self.scheme.compartments.insert(name, (species, size.clone())) {
                let error = self.error(Kind::Model, species, format!("`{name}` is in two COMPARTMENTs"));
                self.findings.report(
                    Round::Statements,
                    species,
                    error.with_label(self.sources.at(first), "first here"),
                );
            }
        }
    }

    pub(super) fn diffusion(&mut self, geometry: &'a Geometry) {
        let Some(rate) = self.size(geometry).filter(|_| !self.scheme.is_damaged) else { return };
        for &species in &geometry.species {
            let name = self.text(species);
            let Some((_, size)) = self.scheme.compartments.get(name).cloned() else {
                let error =
                    (self.error(Kind::Unit, species, format!("`{name}` diffuses, and is in no earlier COMPARTMENT")))
                        .with_help(format!("put `COMPARTMENT area {{{name}}}` before this, with an area in (micron2)"));
                self.findings.report(Round::Statements, species, error);
                continue;
            };
            let rules = [
                (&rate, rate.span, "micron4/ms", "an area times a diffusion constant"),
                (&size, species, "micron2", "the COMPARTMENT of what diffuses, a volume for each length,"),
            ];
            for (side, at, units, what) in rules {
                let wanted = self.fixed_units(units);
                let (Some(wanted), Some(found)) = (wanted.known(), side.units.known()) else { continue };
                if self.switch.off.is_none() && !wanted.unit.matches(found.unit) && self.blamed.insert(side.span) {
                    let found = self.unit_names.describe(found);
                    let error = (self.error(Kind::Unit, at, format!("{what} must be in ({wanted}), and is {found}")))
                        .with_label((at != side.span).then(|| self.sources.at(side.span)), found);
                    self.findings.report(Round::Statements, at, error);
                }
            }
        }
    }

    /// The units of a species, and those of its amount.
    fn species_units(&mut self, species: &'a Species) -> (Units<'a>, Side<'a>) {
        let units = self.place_units(&species.place);
        let amount = match self.scheme.compartments.get(self.text(species.place.name)) {
            Some((_, size)) => units.times(&size.units, 1),
            None if self.scheme.is_damaged => Units::Unknown,
            None => units.clone(),
        };
        (units, Side::of_place(&species.place, amount))
    }

    pub(super) fn reaction(&mut self, reaction: &'a Reaction) {
        if self.switch.is_rehearsal {
            return;
        }
        let mut amounts = Vec::new();
        let products = [&reaction.reactants, &reaction.products].map(|side| {
            side.iter().fold(Units::plain(), |product, species| {
                let (units, amount) = self.species_units(species);
                amounts.push((species.place.name, amount));
                product.times(&units, species.coefficient.map_or(1, |coefficient| coefficient.value as i32))
            })
        });
        let rates: Vec<Side<'a>> = reaction.rates.iter().map(|rate| self.evaluate(rate)).collect();
        let flux = self.common_amount(&amounts).times(&self.time_units(), -1);
        let sides = [(&reaction.reactants, "the forward rate"), (&reaction.products, "the backward rate")];
        for ((rate, product), (side, what)) in rates.iter().zip(products).zip(sides) {
            let (Some(first), Some(last)) = (side.first(), side.last()) else { continue };
            let (wanted, what) = match reaction.arrow {
                Arrow::Inflow => (flux.clone(), "the flux"),
                Arrow::BothWays | Arrow::Outflow => (flux.times(&product, -1), what),
            };
            self.match_sides(
                Context::Rate(what),
                &Side::prescribed(first.place.span.to(last.place.span), wanted),
                rate,
            );
        }
        self.scheme.flux = Some(flux);
    }

    /// The units in which all species of a reaction are counted.
    fn common_amount(&mut self, amounts: &[(Span, Side<'a>)]) -> Units<'a> {
        let known = |(name, side): &(Span, Side<'a>)| Some((*name, side.units.known()?.clone()));
        let Some(known) = amounts.iter().map(known).collect::<Option<Vec<_>>>() else { return Units::Unknown };
        let Some((first, wanted)) = known.first() else { return Units::Unknown };
        let Some((other, found)) = known.iter().find(|(_, found)| !wanted.unit.matches(found.unit)) else {
            return Units::Known(wanted.clone());
        };
        let (wanted, found) = (self.unit_names.describe(wanted), self.unit_names.describe(found));
        let message = format!(
            "the amount of `{}` is {wanted}, and that of `{}` is {found}",
            self.text(*first),
            self.text(*other)
        );
        let mut error = Diagnostic::error(Kind::Unit, message)
            .with_label(self.sources.at(*other), found)
            .with_label(self.sources.at(*first), wanted)
            .with_note("an amount is in the units of its species, times those of its COMPARTMENT")
            .with_help("give the species COMPARTMENTs that make their amounts alike");
        for (_, size) in [first, other].iter().filter_map(|&&name| self.scheme.compartments.get(self.text(name))) {
            let words = size.units.known().map(|units| format!("a size that is {}", self.unit_names.describe(units)));
            error = error.with_label(self.sources.at(size.span), words.unwrap_or_default());
        }
        self.findings.report(Round::Statements, *other, self.with_declarations(error, &[*first, *other]));
        Units::Unknown
    }

    pub(super) fn conserve(&mut self, species: &'a [Species], total: &'a Expression) {
        let Some((first, others)) = species.split_first() else { return };
        let (_, mut sum) = self.species_units(first);
        for next in others {
            let (_, amount) = self.species_units(next);
            sum.units = self.match_sides(Context::Sum, &sum, &amount);
            sum.span = sum.span.to(amount.span);
        }
        let total = self.evaluate(total);
        self.match_sides(Context::Equation, &sum, &total);
    }
}
