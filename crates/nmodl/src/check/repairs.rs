//! The edit that makes two sides match. One that keeps every value is preferred to one that writes a factor.

use super::conventions::declare_units;
use super::mismatch::{Context, Side};
use super::term::Term;
use super::{Checker, Units};
use crate::cure::{Cure, Stage};
use crate::syntax::tree::NodeKind;
use crate::unit::is_one;
use crate::unit::spelled::{Spelled, write_number};

const BARE_NUMBER: &str = "a number without parentheses is a quantity, and converts nothing";
const LONE_NUMBER: &str = "a number alone in parentheses is a conversion factor";

pub struct Repair {
    pub cure: Cure,
    pub note: Option<&'static str>,
    /// Whether the left side takes the units of the right.
    pub changes_left: bool,
}

impl Repair {
    fn new(cure: Cure, note: Option<&'static str>) -> Self {
        Self { cure, note, changes_left: false }
    }
}

/// A number among the factors of a term, and what it multiplies the term by.
type Multiplier<'a> = (Term<'a>, f64);

fn multipliers<'a>(term: Term<'a>, number_of: fn(Term<'a>) -> Option<f64>) -> Vec<Multiplier<'a>> {
    term.factors().into_iter().filter_map(|(term, power)| Some((term, number_of(term)?.powi(power)))).collect()
}

pub(super) fn is_power_of_ten(number: f64) -> bool {
    is_one(number / 10f64.powf(number.log10().round()))
}

/// One of `numbers` that equals `product`, or else all of those `together`, if they multiply to it.
fn making<'a>(product: f64, mut numbers: Vec<Multiplier<'a>>, together: fn(f64) -> bool) -> Option<Vec<Term<'a>>> {
    if let Some(&(term, _)) = numbers.iter().find(|(_, number)| is_one(product / number)) {
        return Some(vec![term]);
    }
    numbers.retain(|&(_, number)| number != 1.0 && together(number));
    let whole: f64 = numbers.iter().map(|(_, number)| number).product();
    (!numbers.is_empty() && is_one(product / whole)).then(|| numbers.into_iter().map(|(term, _)| term).collect())
}

impl<'a> Checker<'a> {
    /// `factor` is what the right side must be multiplied by, if the dimensions agree.
    pub(super) fn repair(
        &self,
        context: Context,
        left: &Side<'a>,
        right: &Side<'a>,
        factor: Option<f64>,
    ) -> Option<Repair> {
        let on_left = |repair: Repair| Repair { changes_left: true, ..repair };
        let term = right.term?;
        if let Some(lone) = term.lone_factor() {
            return self.drop_parentheses(&[lone]);
        }
        if let Some(lone) = left.lone_factor() {
            return self.drop_parentheses(&[lone]).map(on_left);
        }
        // As in `rates(v)`, where the argument of `rates` is called `v` too.
        if left.lacks_units && self.text(left.span) == self.text(right.span) {
            let units = self.unit_names.spell_exactly(right.units.known()?)?;
            return Some(Repair::new(declare_units(self.text(left.span), left.span, &units), None));
        }
        let factor = factor?;
        (self.change_parentheses(term, factor))
            .or_else(|| self.change_parentheses(left.term?, 1.0 / factor).map(on_left))
            .or_else(|| self.mark_in_local(term, factor))
            .or_else(|| Some(Repair::new(self.write_factor(context, term, factor), None)))
    }

    /// Cures a term whose value is right already, by telling its quantities from its conversion factors.
    fn change_parentheses(&self, term: Term<'a>, factor: f64) -> Option<Repair> {
        // A power of ten in parentheses was meant to convert, so if none is needed the value is wrong.
        let mut quantities = multipliers(term, Term::conversion_factor);
        quantities.retain(|&(_, number)| !is_power_of_ten(number));
        add_parentheses(term, factor).or_else(|| self.drop_parentheses(&making(1.0 / factor, quantities, |_| true)?))
    }

    /// Finds the number where a LOCAL got its value, as another factor here would convert twice.
    fn mark_in_local(&self, term: Term<'a>, factor: f64) -> Option<Repair> {
        term.factors().into_iter().find_map(|(term, power)| {
            let NodeKind::Place(place) = term.kind() else { return None };
            let (_, value) = self.scope.get(self.text(place.name))?.assigned?;
            add_parentheses(value, factor.powi(power))
        })
    }

    fn drop_parentheses(&self, factors: &[Term<'a>]) -> Option<Repair> {
        let claim = factors.first()?.span().to(factors.last()?.span());
        let number = self.text(factors.first()?.operand().span());
        let mut cure = Cure::new(Stage::Notation, format!("write {number} without parentheses"), claim);
        let text = self.sources.source(claim.file).text();
        let gap = |neighbour: Option<char>| if neighbour.is_some_and(char::is_alphanumeric) { " " } else { "" };
        for span in factors.iter().map(|factor| factor.span()) {
            let (before, after) = (&text[..span.bytes().start], &text[span.bytes().end..]);
            let last = span.bytes().len() - 1;
            cure = cure.replace(span.part(0..1), gap(before.chars().next_back()));
            cure = cure.replace(span.part(last..last + 1), gap(after.chars().next()));
        }
        Some(Repair::new(cure, Some(LONE_NUMBER)))
    }

    /// Corrects the one conversion factor of a term, or writes one before it.
    fn write_factor(&self, context: Context, term: Term<'a>, factor: f64) -> Cure {
        let mut present =
            term.factors().into_iter().filter_map(|(term, power)| Some((term, term.conversion_factor()?, power)));
        if let (Some((group, number, power)), None) = (present.next(), present.next()) {
            let (span, corrected) = (group.operand().span(), number * factor.powi(power));
            if corrected.is_normal() && !self.text(span).starts_with(char::is_alphabetic) {
                let corrected = write_number(corrected);
                let description = format!("change the conversion factor ({}) to ({corrected})", self.text(span));
                return Cure::new(Stage::Factor, description, term.span()).replace(span, corrected);
            }
        }
        let factor = write_number(factor);
        let cure = Cure::new(Stage::Factor, format!("multiply by the conversion factor ({factor})"), term.span());
        match context {
            Context::Base | Context::Exponent => cure.wrap(term.span(), format!("(({factor})*"), ")"),
            _ if term.is_looser_than_product() => cure.wrap(term.span(), format!("({factor})*("), ")"),
            _ => {
                let sign = usize::from(self.text(term.span()).starts_with('-'));
                cure.replace(term.span().part(sign..sign), format!("({factor})*"))
            }
        }
    }

    /// Makes a term plain where only its number is wanted, as in `printf`.
    pub(super) fn divide_by_units(&self, term: Term<'a>, found: &Spelled<'a>) -> Option<Repair> {
        let one = format!("1({})", self.unit_names.spell_exactly(found)?);
        let cure = Cure::new(Stage::Notation, format!("divide by {one}"), term.span());
        let (before, after) = if term.is_looser_than_product() { ("(", ")") } else { ("", "") };
        Some(Repair::new(cure.wrap(term.span(), before, &format!("{after}/{one}")), None))
    }

    /// Gives a number the units that make a term plain, as in `exp(v/18(mV))`, where one factor has them all.
    pub(super) fn attach_units(&self, term: Term<'a>, found: &Spelled<'a>, all: &[Units<'a>]) -> Option<Repair> {
        let factors = term.factors();
        let has_dimension =
            |term: Term| all[term.index].known().is_some_and(|units| !units.unit.dimension().is_dimensionless());
        let may_lack_units = |&(term, power): &(Term, i32)| matches!(term.kind(), NodeKind::Place(place) if power < 0 && self.slot_for_units(self.text(place.name)).is_some());
        if factors.iter().filter(|&&(term, _)| has_dimension(term)).count() != 1 || factors.iter().any(may_lack_units) {
            return None;
        }
        let is_number = |term: Term| term.bare_number().or(term.conversion_factor()).is_some();
        let divisor = factors.iter().rfind(|&&(term, power)| power < 0 && is_number(term));
        let &(number, power) = divisor.or(factors.iter().rfind(|(term, _)| term.bare_number().is_some()))?;
        // With units, a number in parentheses is no longer a conversion factor.
        let (number, found) = match number.conversion_factor() {
            Some(factor) => (number.operand(), found.times(&Spelled::number(factor), power)?),
            None => (number, found.clone()),
        };
        let units = self.unit_names.spell_exactly(&Spelled::number(1.0).times(&found, -power)?)?;
        let written = self.text(number.span());
        // NEURON's translator reads a name before a parenthesis as a call, even that of a DEFINE.
        (!written.starts_with(char::is_alphabetic)).then(|| {
            let cure = Cure::new(Stage::Notation, format!("give {written} its units, ({units})"), term.span());
            Repair::new(cure.replace(number.span().end(), format!("({units})")), None)
        })
    }
}

/// Puts parentheses around the numbers in a term that already multiply it by `factor`.
fn add_parentheses(term: Term, factor: f64) -> Option<Repair> {
    let numbers = making(factor, multipliers(term, Term::bare_number), is_power_of_ten)?;
    let cure = Cure::new(Stage::Notation, "put the conversion factor in parentheses".to_owned(), term.span());
    Some(Repair::new(numbers.iter().fold(cure, |cure, number| cure.wrap(number.span(), "(", ")")), Some(BARE_NUMBER)))
}
